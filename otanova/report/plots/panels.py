"""Making panels, and placing a design's cells in them."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.design.cells import Cells
from otanova.errors import OTAnovaError
from otanova.report.plots import style
from otanova.responses import Response

MAX_PANELS = 64
#: The widths of a journal's column and page, in inches.
COLUMN, PAGE = 3.4, 7.0
#: A panel's width and height: alone, and among others. It narrows to fit the page, but only so far.
LONE, FACET, NARROWEST = (COLUMN, 2.4), (COLUMN / 2, 1.7), 1.1


class JournalFigure(Figure):
    """A figure whose text stays editable in PDF, EPS and SVG, and that Jupyter shows once."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as `matplotlib.figure.Figure.savefig` does."""
        with style.changed({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in plt.get_backend():  # or else it would show again when the cell ends
            plt.close(self)


def grid(
    rows: int, columns: int, ax: Axes | None, size: tuple[float, float], **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows × columns panels; the user's own if they gave one."""
    if ax is not None:
        if rows * columns > 1:
            raise OTAnovaError(f"This plot has {rows * columns} panels, so leave out ax=.")
        owner: Any = ax.figure
        return owner.figure, np.array([[ax]])
    if rows * columns > MAX_PANELS:
        raise OTAnovaError(
            f"This plot would have {rows * columns} panels, and the limit is {MAX_PANELS}. "
            "Fit fewer responses or levels, or plot from fit.distributions."
        )
    width = (
        COLUMN
        if size[0] * columns <= COLUMN
        else max(min(1.3 * size[0] * columns, PAGE), NARROWEST * columns)
    )
    inches = (width, size[1] * rows + 0.2)
    figure = plt.figure(figsize=inches, dpi=150, layout="constrained", FigureClass=JournalFigure)
    panels = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in panels.flat:
        panel.tick_params(labelsize=style.FONT_SIZE, width=0.6, length=2.5)
        if panel.name != "polar":
            panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def by_design(facets: Cells, ax: Axes | None, *, polar: bool = False) -> tuple[Figure, list[Any]]:
    """Return a panel for each facet: a table if factors are crossed, else rows of up to four."""
    rows = -(-len(facets) // 4)
    shape = (rows, -(-len(facets) // rows))
    places = [divmod(number, shape[1]) for number in range(len(facets))]
    if len(facets.factors) > 1:
        others, last = (
            len(facets.margin(range(len(facets.factors) - 1))[0]),
            len(facets.factors[-1].levels),
        )
        if others * last == len(facets) and max(others, last) <= 6:
            shape, places = (others, last), [divmod(number, last) for number in range(len(facets))]
            if others > last:  # wide suits a page better than tall
                shape, places = (last, others), [(column, row) for row, column in places]
    options: dict[str, Any] = (
        {"subplot_kw": {"projection": "polar"}} if polar else {"sharex": True, "sharey": True}
    )
    size = LONE if len(facets) == 1 else (FACET[0], FACET[1] + 0.6 * polar)
    figure, panels = grid(*shape, ax, size, **options)
    for place in set(np.ndindex(shape)) - set(places):
        figure.delaxes(panels.item(place))
    return figure, [panels[place] for place in places]


def by_response(
    facets: Cells, responses: int, ax: Axes | None, *, polar: bool = False
) -> tuple[Figure, list[list[Any]]]:
    """Return, for each response, a panel for each facet."""
    if responses == 1:
        figure, panels = by_design(facets, ax, polar=polar)
        return figure, [panels]
    figure, table = grid(responses, len(facets), ax, FACET, sharex="row", sharey="row")
    return figure, table.tolist()


def title(panel: Any, value: object) -> None:
    """Give a panel a title that is no wider than itself."""
    inches = panel.figure.get_figwidth() / getattr(panel.get_gridspec(), "ncols", 1) - 0.3
    panel.set_title(style.text(value, int(inches * style.CHARACTERS)))


def titles(facets: Cells) -> list[str]:
    """Name each facet by its factors and levels."""
    return [
        "\n".join(
            f"{factor.name}: {level}" for factor, level in zip(facets.factors, row, strict=True)
        )
        for row in facets.levels()
    ]


def label(panel: Any, response: Response, vertical: str) -> None:
    """Label x with a response's name, levels or angles; and y, if the panel starts a row."""
    panel.set_xlabel(style.text(response.name, 26))
    panel.tick_params(labelbottom=True)
    if panel.name == "polar":
        turns = np.arange(4) / 4
        panel.set_xticks(
            2 * np.pi * turns, [f"{turn * (response.period or 1):.3g}" for turn in turns]
        )
        panel.set_yticklabels([])
        return
    if response.levels:
        style.label_levels(panel, range(len(response.levels)), response.levels)
    place = panel.get_subplotspec()
    if (
        place is None
        or place.is_first_col()
        or len(panel.get_shared_y_axes().get_siblings(panel)) == 1
    ):
        panel.set_ylabel(style.text(vertical))
