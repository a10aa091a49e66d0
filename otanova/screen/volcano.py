"""`plot_volcano`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from otanova._utils.arguments import check_count, check_fraction
from otanova.errors import OTAnovaError, listing, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_volcano(
    screen: pd.DataFrame,
    term: str | None = None,
    *,
    group: Any = None,
    alpha: float = 0.05,
    labels: int = 6,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw each response's effect against its p-value, and colour the hits by what changed most.

    Parameters
    ----------
    screen : pandas.DataFrame
        From `ot_screen`, or some of its rows. Each level of `by` gets a panel.
    term : str, optional
        May be left out if there is only one. Unless the test is FDOTT, it must have one df, or
        the screen a `control`.
    group : level, optional
        Which `group2` to draw, if several were set against a control.
    alpha : float
        The false discovery rate that makes a hit.
    labels : int
        How many of the clearest hits are named.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if there is one panel.
    """
    from otanova.report.plots.figures import draw
    from otanova.report.plots.volcano import draw_volcano

    check_fraction("alpha", alpha)
    check_count("labels", labels, least=0)
    if not isinstance(screen, pd.DataFrame) or not {"response", "term", "p-adj"} <= set(screen):
        raise OTAnovaError("plot_volcano takes the table of ot_screen.")
    terms = screen["term"].unique().tolist()
    if term is None and len(terms) != 1:
        raise OTAnovaError(f"Name a term: one of {listing(terms)}.")
    if term is not None and term not in terms:
        raise unknown("term", term, terms)
    rows = _of_group(screen[screen["term"] == (term or terms[0])].dropna(subset="p-adj"), group)
    if rows.empty:
        raise OTAnovaError("No response was tested for this term.")
    if any(name in rows and rows[name].isna().all() for name in ("difference", "log2-ratio")):
        raise OTAnovaError(
            "A volcano needs a difference, and so a term with one df. Screen two levels, or pass "
            "control= to ot_screen."
        )
    return draw(partial(draw_volcano, rows, alpha, labels), ax, {})


def _of_group(rows: pd.DataFrame, group: Any) -> pd.DataFrame:
    """Keep one comparison of a term that has several."""
    groups = rows["group2"].dropna().astype(str) if "group2" in rows else pd.Series([], dtype=str)
    if group is not None:
        if str(group) not in set(groups):
            raise unknown("group", group, groups.unique())
        return rows[rows["group2"].astype(str) == str(group)]
    panel_and_response = list(rows.columns[: rows.columns.get_loc("response") + 1])
    if groups.nunique() > 1 and rows.duplicated(panel_and_response).any():
        raise OTAnovaError(f"Name a comparison with group=: one of {listing(groups.unique())}.")
    return rows
