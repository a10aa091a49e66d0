"""`plot_volcano`."""

from typing import TYPE_CHECKING

import pandas as pd

from otanova.checks import check_count, check_fraction
from otanova.errors import OTAnovaError, listing, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_volcano(
    screen: pd.DataFrame,
    term: str | None = None,
    *,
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
        May be left out if there is only one. With ``test="changes"``, it must have one df.
    alpha : float
        The false discovery rate that makes a hit.
    labels : int
        How many of the clearest hits are named.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if there is one panel.
    """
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
    rows = screen[screen["term"] == (term or terms[0])].dropna(subset="p-adj")
    if rows.empty:
        raise OTAnovaError("No response was tested for this term.")
    if "difference" in rows and rows["difference"].isna().all():
        raise OTAnovaError(
            "A volcano needs a difference, and so a term with one df. Screen two levels."
        )
    return draw_volcano(rows, alpha, labels, ax)
