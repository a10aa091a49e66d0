"""The figure that is being drawn: its options, its room, and what it has shown so far."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from otanova._utils.arrays import Bools, Ints
from otanova.design import ordering
from otanova.design.cells import Cells, Factor
from otanova.design.controls import Controls
from otanova.report.plots.look import Look


@dataclass(eq=False)
class Drawing:
    """One attempt at a figure. All lengths are in inches."""

    look: Look
    ax: Any = None  # the user's own axes
    #: The width and the height that panels and labels must keep to, if any.
    page_width: float | None = None
    page_height: float | None = None
    #: Each panel's width and height, as an earlier attempt found them.
    rooms: Sequence[Sequence[float]] = ()
    longest_name: int | None = None  # longer names are shortened to so many characters
    #: Whether the figure explains itself. A journal's panel leaves that to its caption.
    has_small_print: bool = True
    remarks: Sequence[str] = ()  # for the end of the small print

    panels: list[Any] = field(init=False, default_factory=list)
    level_axes: list[Any] = field(
        init=False, default_factory=list
    )  # whose ticks are names, and all needed
    names: dict[str, str] = field(
        init=False, default_factory=dict
    )  # by each printed name, the full one
    sentences: list[str] = field(init=False, default_factory=list)  # of the caption
    #: Phrases of the small print for which the caption has longer ones.
    in_full: dict[str, str] = field(init=False, default_factory=dict)

    @property
    def is_fitted(self) -> bool:
        """Whether the user has set the room or the text's size, so that the fit must be checked."""
        return self.page_width is not None or self.look.font_size is not None

    def room_of(self, panel: Any) -> Sequence[float] | None:
        """Return a panel's width and height, if these have been measured."""
        number = self.panels.index(panel)
        return self.rooms[number] if number < len(self.rooms) else None

    def printed(self, text: str, factor: str | None = None) -> str:
        """Rename a level, factor or response, and leave out its middle if it is too long."""
        name = self.look.name(text, factor)
        kept = self.longest_name or len(name)
        while kept < len(name) - 3:  # or else too little is gained
            tail = kept // 3
            short = f"{name[: kept - tail].rstrip()}…{name[-tail:].lstrip()}"
            if self.names.setdefault(short, name) == name:
                return short
            kept += 1
        self.names[name] = name
        return name


_CURRENT: ContextVar[Drawing | None] = ContextVar("drawing", default=None)


def current() -> Drawing:
    """Return this thread's drawing; outside one, a drawing without options."""
    return _CURRENT.get() or Drawing(Look({}))


@contextmanager
def begun(drawing: Drawing) -> Iterator[None]:
    """Make a drawing the current one."""
    token = _CURRENT.set(drawing)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def describe(*sentences: str) -> None:
    """Tell the caption what has just been drawn."""
    current().sentences.extend(filter(None, sentences))


# The order of levels, as `design.ordering` has it, but for those that the user put first.


def level_order(factor: Factor, controls: Controls) -> list[int]:
    """List a factor's levels as they are drawn."""
    return ordering.level_order(factor, controls, current().look.first_levels)


def is_reordered(factors: Sequence[Factor]) -> bool:
    """Whether the user has put some levels of these factors in order."""
    return sum(len(current().look.first_levels(factor)) for factor in factors) > 0


def ranks(cells: Cells, controls: Controls) -> Ints:
    """Return the cells' codes, with each factor's levels numbered as they are drawn."""
    return ordering.ranks(cells, controls, current().look.first_levels)


def cell_order(cells: Cells, controls: Controls) -> Ints:
    """List the cells as they are drawn."""
    return ordering.cell_order(cells, controls, current().look.first_levels)


def facets(cells: Cells, controls: Controls, factors: Sequence[int]) -> tuple[Cells, Bools]:
    """Return the combinations of some factors as they are drawn, and which cells each holds."""
    margin, averages = cells.margin(factors)
    order = cell_order(margin, controls)
    return Cells(margin.factors, margin.codes[order]), averages[order] > 0
