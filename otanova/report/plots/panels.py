"""Making panels, and placing a design's cells in them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.design.cells import Cells
from otanova.errors import OTAnovaError
from otanova.report.plots import style
from otanova.report.plots.labelling import level_name, readable, response_name
from otanova.responses import Response

MAX_PANELS = 64
#: The widths of a journal's column and page, in inches.
COLUMN, PAGE = 3.4, 7.0
#: A panel's width and height: alone, and among others. It narrows to fit the page, but only so far.
LONE, FACET, NARROWEST = (COLUMN, 2.4), (COLUMN / 2, 1.7), 1.1
#: A panel's height where there are many rows of them.
LOWEST = 1.35


class JournalFigure(Figure):
    """A figure whose text stays editable in PDF, EPS and SVG, and that Jupyter shows once."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as `matplotlib.figure.Figure.savefig` does."""
        with style.changed({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in plt.get_backend():  # or else it would show again when the cell ends
            plt.close(self)


@contextmanager
def closed_on_refusal() -> Iterator[None]:
    """Close a figure that was begun for options that turn out not to suit the data."""
    before = set(plt.get_fignums())
    try:
        yield
    except OTAnovaError:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
        raise


def grid(
    rows: int, columns: int, ax: Axes | None, size: tuple[float, float], **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows × columns panels; the user's own if they gave one."""
    if ax is not None:
        if rows * columns > 1:
            raise OTAnovaError(f"This plot has {rows * columns} panels, so leave out ax=.")
        ax.tick_params(labelsize=style.FONT_SIZE)  # the size for which labels are fitted
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(style.FONT_SIZE)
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


def wrapped(count: int, ax: Axes | None, **options: Any) -> tuple[Figure, list[Any]]:
    """Return so many panels, in rows of up to four; of up to six if they are many."""
    rows = -(-count // (4 if count <= 16 else 6))
    columns = -(-count // rows)
    return _placed([divmod(number, columns) for number in range(count)], ax, **options)


def by_design(facets: Cells, ax: Axes | None, *, polar: bool = False) -> tuple[Figure, list[Any]]:
    """Return a panel for each facet: a table if factors are crossed, else wrapped rows."""
    if len(facets.factors) > 1:
        others = len(facets.margin(range(len(facets.factors) - 1))[0])
        last = len(facets.factors[-1].levels)
        if others * last == len(facets) and max(others, last) <= 6:
            places = [divmod(number, last) for number in range(len(facets))]
            if others > last:  # wide suits a page better than tall
                places = [(column, row) for row, column in places]
            return _placed(places, ax, polar=polar)
    return wrapped(len(facets), ax, polar=polar)


def _placed(
    places: list[tuple[int, int]], ax: Axes | None, *, polar: bool = False
) -> tuple[Figure, list[Any]]:
    """Return a panel at each of these rows and columns."""
    rows, columns = (np.max(places, axis=0) + 1).tolist()
    shared = {"sharex": True, "sharey": True}
    options: dict[str, Any] = {"subplot_kw": {"projection": "polar"}} if polar else shared
    size = LONE if len(places) == 1 else FACET
    if rows > 3:
        size = (FACET[0], LOWEST)
    figure, panels = grid(rows, columns, ax, size, **options)
    for place in set(np.ndindex(rows, columns)) - set(places):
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


def width_of(panel: Any) -> float:
    """Return the inches that a panel will be wide, at least, once the figure is laid out."""
    if not isinstance(panel.figure, JournalFigure):
        return panel.bbox.width / panel.figure.dpi
    return (panel.figure.get_figwidth() - 0.55) / panel.get_gridspec().ncols - 0.1


def title(panel: Any, value: object) -> None:
    """Give a panel a title that is no wider than itself."""
    pad = 8 if panel.name == "polar" else 4  # or else it would read as one with the top angle
    panel.set_title(style.fitted(value, width_of(panel)), pad=pad)


def entitle(figure: Figure, ax: Axes | None, row: list[Any], names: list[str]) -> None:
    """Give panels their titles, and make room for those of several lines."""
    for panel, name in zip(row, names, strict=True):
        title(panel, name)
    if ax is None:
        rows = len({panel.get_subplotspec().rowspan.start for panel in row})
        extra = style.tallest([panel.get_title() for panel in row]) - style.LINE
        style.make_room(figure, ax, above=rows * extra)


def titles(facets: Cells) -> list[str]:
    """Name each facet by its factors and levels."""
    return [
        "\n".join(
            f"{readable(factor.name)}: {level_name(level)}"
            for factor, level in zip(facets.factors, row, strict=True)
        )
        for row in facets.levels()
    ]


def label(panel: Any, response: Response, vertical: str) -> None:
    """Label x with a response's name or levels; and y, if the panel starts a row."""
    label_axes(panel, response_name(response), vertical)
    label_categories(panel, response)


def label_categories(panel: Any, response: Response) -> float:
    """Mark x with a response's levels, if any. Returns the inches that they take beyond a line."""
    names = [level_name(level) for level in response.levels]
    if not names:
        return 0.0
    room = width_of(panel) / (1.1 * len(names))
    return style.label_levels(panel, range(len(names)), names, room) - style.LINE


def label_axes(panel: Any, horizontal: str, vertical: str) -> None:
    """Label x; and y, if the panel starts a row."""
    panel.set_xlabel(style.fitted(horizontal, width_of(panel)))
    panel.tick_params(labelbottom=True)
    place = panel.get_subplotspec()
    alone = len(panel.get_shared_y_axes().get_siblings(panel)) == 1
    if place is None or place.is_first_col() or alone:
        label_vertical(panel, vertical)


def label_vertical(panel: Any, name: str) -> None:
    """Label y, in lines that are no longer than the panel is high."""
    rows = getattr(panel.get_gridspec(), "nrows", 1)
    inches = np.clip(panel.figure.bbox.height / panel.figure.dpi / rows - 0.55, 0.9, 2.0)
    panel.set_ylabel(style.fitted(name, inches))
