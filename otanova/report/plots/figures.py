"""The one way by which a plot becomes a figure: styled, fitted to its room, and captioned."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.design.cells import Factor
from otanova.errors import OTAnovaError, listing, warn
from otanova.report.export.formats import Rendered
from otanova.report.plots import crowding, style
from otanova.report.plots.caption import written_caption
from otanova.report.plots.drawing import Drawing, begun
from otanova.report.plots.look import MM_PER_INCH, Look
from otanova.report.plots.panels import JournalFigure, save_with_text

#: Where labels do not fit, names are shortened to so many characters, as little as will do.
NAME_LENGTHS = (24, 14, 9, 6)
#: Each further attempt fits the labels to this share of the room that the last one measured.
CAUTION = (1.0, 0.95, 0.9)
#: In inches: about what labels add to the width and the height of the user's axes.
SURROUND = 0.3
#: Only labels that collide get fewer characters than this, and not those that crowd the data.
LEGIBLE = 14
#: In inches: the least width and height of the user's axes that get small print.
SMALL_PRINT_NEEDS = (2.3, 1.8)
#: In points: journals allow no smaller text.
LEAST_FONT = 5


def draw(
    plot: Callable[[Axes | None], Figure],
    ax: Axes | None,
    options: Mapping[str, Any],
    factors: Iterable[Factor] = (),
    remarks: Sequence[str] = (),
) -> Figure:
    """Run a plot with the `LookOptions`. It may be run several times, until its labels fit.

    `rename` may name any of the `factors`. The `remarks` end the small print and the caption.
    """
    look = Look(options)
    look.check_names(factors)
    if ax is not None and look.width is not None:
        raise OTAnovaError("size= is for a new figure, and ax= has its own size. Leave one out.")
    with style.changed(style.settings(look.font_size)):
        sheet = _Sheet(ax)
        has_small_print = look.width is None
        page = sheet.page(look)
        if ax is not None:
            has_small_print = all(np.divide(ax.bbox.size, ax.figure.dpi) >= SMALL_PRINT_NEEDS)
        drawing = Drawing(look, ax, *page, has_small_print=has_small_print, remarks=remarks)
        try:
            figure, drawing, faults = _fitted(plot, sheet, drawing)
            if faults and look.width is not None:
                raise OTAnovaError(_needs_room(look, faults[:2]))
        except OTAnovaError:
            sheet.erase()
            raise
        style.advise_on_fonts(figure)
        if drawing.is_fitted:
            _advise_on_room(figure, drawing, faults, sheet.axes(figure))
    caption = written_caption(drawing)
    for holder in filter(None, (figure, ax)):
        vars(holder)["caption"] = caption
    if not isinstance(figure, JournalFigure):
        vars(figure)["savefig"] = functools.partial(save_with_text, type(figure).savefig, figure)
    return figure


def caption_alone(figure: Figure) -> Rendered:
    """Close a figure that was drawn for its caption, and return that."""
    plt.close(figure)
    return Rendered(vars(figure)["caption"])


class _Sheet:
    """Where a plot is drawn, as it was before: to that state it can be put back."""

    def __init__(self, ax: Any) -> None:
        self.ax = ax
        self._figures = set(plt.get_fignums())
        if ax is not None:
            self._artists = set(ax.get_children())
            self._position = ax.get_position(original=True)

    def page(self, look: Look) -> tuple[float | None, float | None]:
        """Return the inches that the plot may take."""
        if self.ax is None:
            return look.width, look.height
        figure = self.ax.figure.figure
        if figure.get_layout_engine() is not None:
            crowding.lay_out(figure, self.ax)
        width, height = self.ax.bbox.size / figure.dpi + SURROUND
        return width, height

    def axes(self, figure: Figure) -> list[Any]:
        """List the axes that the plot has drawn on."""
        return figure.axes if self.ax is None else [self.ax, *self._new(self.ax.child_axes)]

    def erase(self) -> None:
        """Take away what was drawn."""
        for number in set(plt.get_fignums()) - self._figures:
            plt.close(number)
        if self.ax is not None:
            for artist in self._new(self.ax.get_children()):
                artist.remove()
            crowding.place(self.ax, self._position)

    def _new(self, artists: Iterable[Any]) -> list[Any]:
        return [artist for artist in artists if artist not in self._artists]


def _fitted(
    plot: Callable[[Axes | None], Figure], sheet: _Sheet, wanted: Drawing
) -> tuple[Figure, Drawing, list[str]]:
    """Draw until no label collides: first for the panels' measured sizes, then with concessions.

    Returns the last attempt, and its faults.
    """
    longest = np.inf
    faults: list[str] = []
    for stage in _concessions(wanted):
        length = stage.longest_name
        if length is not None and (length >= longest or (length < LEGIBLE and not faults)):
            continue
        rooms = np.zeros((0, 2))
        for share in (*CAUTION, 0.0):
            sheet.erase()
            drawing = replace(stage, rooms=rooms.tolist())
            with begun(drawing):
                figure = plot(sheet.ax)
            drawing.look.refuse_untaken()
            faults = _faults(figure, drawing, sheet) if drawing.is_fitted else []
            if not (faults or (drawing.is_fitted and crowding.lacks_room(figure, drawing))):
                return figure, drawing, []
            if faults in ([], [crowding.NO_ROOM]):
                break  # tighter labels would only take more of the room
            rooms = share * np.array([panel.bbox.size for panel in drawing.panels]) / figure.dpi
        longest = max(map(len, drawing.names.values()), default=0)
    return figure, drawing, faults


def _concessions(wanted: Drawing) -> Iterator[Drawing]:
    """Yield what was asked for, and then ever less: no small print in axes, and shorter names."""
    yield wanted
    if wanted.ax is not None and wanted.has_small_print:
        wanted = replace(wanted, has_small_print=False)
        yield wanted
    yield from (replace(wanted, longest_name=length) for length in NAME_LENGTHS)


def _faults(figure: Figure, drawing: Drawing, sheet: _Sheet) -> list[str]:
    axes = sheet.axes(figure)
    if not crowding.lay_out(figure, sheet.ax):
        return [crowding.NO_ROOM]
    if crowding.thin_ticks(drawing, axes):
        crowding.lay_out(figure, sheet.ax)
    return crowding.faults(figure, drawing, axes)


def _advise_on_room(figure: Figure, drawing: Drawing, faults: list[str], axes: list[Any]) -> None:
    """Say what the figure had to give up, and what still does not fit."""
    concessions = faults[:2]
    if not faults and crowding.lacks_room(figure, drawing):
        concessions.append("the labels leave the data little room")
    if shortened := [full for printed, full in drawing.names.items() if printed != full]:
        concessions.append(f"names were shortened ({listing(shortened, most=2)})")
    sizes = [float(text.get_fontsize()) for panel in axes for text in crowding.texts_of(panel)]
    if min(sizes, default=np.inf) < (drawing.look.font_size or LEAST_FONT):
        concessions.append(f"some labels have only {min(sizes):.1f} points")
    if concessions:
        warn(_needs_room(drawing.look, concessions))


def _needs_room(look: Look, reasons: list[str]) -> str:
    sides = [f"{MM_PER_INCH * side:g}" for side in (look.width, look.height) if side is not None]
    than = f" than {' × '.join(sides)} mm" * bool(sides)
    advice = "Make it larger, or its text smaller, or give shorter names with rename=."
    if look.height is not None:
        advice += f" With a width alone, as in size={sides[0]}, the height follows the labels."
    return f"This figure needs more room{than}: {'; '.join(reasons)}. {advice}"
