"""Making panels, and placing a design's cells in them."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova._utils.arrays import Ints
from otanova.design.cells import Cells, Factor
from otanova.errors import OTAnovaError
from otanova.report.plots import drawing, style
from otanova.report.plots.labelling import level_name, readable, response_name
from otanova.responses import Response

MAX_PANELS = 64
#: The widths of a journal's column and page, in inches.
COLUMN, PAGE = 3.4, 7.0
#: A panel's width and height: alone, and among others. It narrows to fit the page, but only so far.
LONE, FACET, NARROWEST = (COLUMN, 2.4), (COLUMN / 2, 1.7), 1.1
#: A panel's height where there are many rows of them.
LOWEST = 1.35
#: On a page of a set width, panels go under each other before they get less of it than this.
LEAST_SHARE = 0.75
#: The resolution of pixels in a figure of a set size.
PRINT_DPI = 600


def save_with_text(save: Callable[..., None], *arguments: Any, **options: Any) -> None:
    """Run matplotlib's `savefig` so that text stays editable in PDF, EPS and SVG."""
    with style.changed({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}):
        save(*arguments, **options)


class JournalFigure(Figure):
    """A figure that is saved with its text and at its size, and that Jupyter shows once."""

    caption: str = ""
    has_set_size = False

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as `matplotlib.figure.Figure.savefig` does."""
        for_print = {"savefig.bbox": "standard", "savefig.dpi": PRINT_DPI}
        with style.changed(for_print if self.has_set_size else {}):
            save_with_text(super().savefig, *arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in plt.get_backend():  # or else it would show again when the cell ends
            plt.close(self)


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of these inches, unless the user has set its size."""
    look = drawing.current().look
    if look.width is not None:  # a narrower figure is also lower
        height *= float(np.clip(look.width / min(width, COLUMN), 0.7, 1))
    inches = (look.width or width, look.height or height)
    figure: Any = plt.figure(
        figsize=inches, dpi=150, layout="constrained", FigureClass=JournalFigure
    )
    figure.has_set_size = look.width is not None
    if figure.has_set_size:
        figure.get_layout_engine().set(w_pad=0.02, h_pad=0.02)
    return figure


def widen(figure: Figure, inches: float) -> None:
    """Make a figure at least so wide, unless its width is set."""
    if drawing.current().page_width is None:
        figure.set_figwidth(max(figure.get_figwidth(), inches))


def most_columns(usual: int) -> int:
    """Return how many panels may stand side by side."""
    room = drawing.current().look.width or np.inf
    return int(
        np.clip((room - 0.3) / (LEAST_SHARE * style.font_size() / style.FONT_SIZE), 1, usual)
    )


def adopt(panel: Any) -> None:
    """Give a new panel the look of all, and count it among those whose room is measured."""
    drawing.current().panels.append(panel)
    panel.tick_params(labelsize=style.font_size(), width=0.6, length=2.5)
    if drawing.current().look.width is not None:
        panel.tick_params(pad=2)
        panel.xaxis.labelpad = panel.yaxis.labelpad = 2
    if panel.name != "polar":
        panel.spines[["top", "right"]].set_visible(False)


def colour_bar(image: Any, row: list[Any], label: str, **options: Any) -> Any:
    """Explain the colours of some panels: beside them, or on a narrow page above them."""
    drawn = drawing.current()
    if drawn.ax is None and most_columns(2) == 1:
        name = style.fitted(label, width_of(row[0]))
        return row[0].figure.colorbar(image, ax=row, label=name, location="top", **options)
    name = style.fitted(label, height_of(row[0]) + 0.15)
    if drawn.ax is None:
        return row[0].figure.colorbar(image, ax=row, label=name, shrink=0.7, **options)
    inset = row[0].inset_axes([1.05, 0.15, 0.04, 0.7])
    return row[0].figure.colorbar(image, cax=inset, label=name, **options)


def grid(
    rows: int, columns: int, ax: Axes | None, size: tuple[float, float], **options: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its rows × columns panels; the user's own if they gave one."""
    if ax is not None:
        if rows * columns > 1:
            raise OTAnovaError(f"This plot has {rows * columns} panels, so leave out ax=.")
        ax.tick_params(labelsize=style.font_size())  # the size for which labels are fitted
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(style.font_size())
            axis.get_offset_text().set_fontsize(style.font_size())
        drawing.current().panels.append(ax)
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
    figure = new_figure(width, size[1] * rows + 0.2)
    panels = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in panels.flat:
        adopt(panel)
    return figure, panels


def wrapped(count: int, ax: Axes | None, **options: Any) -> tuple[Figure, list[Any]]:
    """Return so many panels, in rows of up to four; of up to six if they are many."""
    rows = -(-count // most_columns(4 if count <= 16 else 6))
    columns = -(-count // rows)
    return _placed([divmod(number, columns) for number in range(count)], ax, **options)


def by_design(facets: Cells, ax: Axes | None, *, polar: bool = False) -> tuple[Figure, list[Any]]:
    """Return a panel for each facet: a table if factors are crossed, else wrapped rows."""
    if len(facets.factors) > 1:
        others = len(facets.margin(range(len(facets.factors) - 1))[0])
        last = len(facets.factors[-1].levels)
        if others * last == len(facets) and max(others, last) <= most_columns(6):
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


def width_of(panel: Any, margin: float = 0.55) -> float:
    """Return the inches that a panel will be wide, if its labels take a `margin` of the figure.

    Where the fit is checked, a hopeful guess is tried first, and then what was measured.
    """
    drawn = drawing.current()
    if room := drawn.room_of(panel):
        return room[0]
    if drawn.ax is not None:
        return panel.bbox.width / panel.figure.dpi
    margin = min(margin, 0.25) if drawn.page_width else margin
    return (panel.figure.bbox.width / panel.figure.dpi - margin) / panel.get_gridspec().ncols - 0.1


def height_of(panel: Any) -> float:
    """As `width_of`, for the height."""
    drawn = drawing.current()
    if room := drawn.room_of(panel):
        return room[1]
    if drawn.ax is not None:
        return panel.bbox.height / panel.figure.dpi
    rows = panel.get_gridspec().nrows
    return max(panel.figure.bbox.height / panel.figure.dpi / rows - 0.7, 0.75)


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
        extra = style.tallest([panel.get_title() for panel in row]) - style.line_height()
        style.make_room(figure, rows * extra)


def titles(facets: Cells) -> list[str]:
    """Name each facet by its factors and levels."""
    return [
        "\n".join(
            f"{readable(factor.name)}: {level_name(level, factor)}".removeprefix(": ")
            for factor, level in zip(facets.factors, row, strict=True)
        )
        for row in facets.levels()
    ]


def label(panel: Any, response: Response, vertical: str) -> None:
    """Label x with a response's name or levels; and y, if the panel starts a row."""
    label_axes(panel, response_name(response), vertical)
    label_categories(panel, response)


def categories(response: Response) -> Factor:
    """Treat a response's categories as a factor, so that options can name them."""
    return Factor(response.name, response.name, tuple(response.levels))


def category_order(response: Response) -> Ints:
    """List a response's categories as they are drawn. Those with an order of their own keep it."""
    leading = [] if response.ordered else drawing.current().look.first_levels(categories(response))
    return np.array(list(dict.fromkeys([*leading, *range(len(response.levels))])), dtype=int)


def category_names(response: Response) -> list[str]:
    """Name a response's categories, as they are drawn."""
    factor = categories(response)
    return [level_name(response.levels[code], factor) for code in category_order(response)]


def label_categories(panel: Any, response: Response) -> float:
    """Mark x with a response's levels, if any. Returns the inches that they take beyond a line."""
    names = category_names(response)
    if not names:
        return 0.0
    room = width_of(panel) / (1.1 * len(names))
    return style.label_levels(panel, range(len(names)), names, room) - style.line_height()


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
    panel.set_ylabel(style.fitted(name, float(np.clip(height_of(panel) + 0.15, 0.6, 2.0))))
