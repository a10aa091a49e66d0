"""The options that all plots share: colours, order, names, size, and a line of reference.

A plot takes an option when it needs it. What no plot has taken is refused, so none is ignored.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any, TypedDict

import numpy as np
from matplotlib.colors import is_color_like, to_hex

from otanova._utils.arguments import check_flag
from otanova.design.cells import Factor
from otanova.errors import OTAnovaError, counted, listing, unknown

MM_PER_INCH = 25.4
#: The least and the most: of a figure's sides in mm, and of its text in points.
SIDES, FONT_SIZES = (20, 1000), (3, 36)


class LookOptions(TypedDict, total=False):
    """`OTAnovaResult.plot` documents the keys."""

    palette: Sequence[Any] | Mapping[Any, Any] | None
    order: Sequence[Any] | Mapping[str, Sequence[Any]] | None
    rename: Mapping[Any, Any] | None
    size: float | tuple[float, float] | None
    font_size: float | None
    reference: float | Sequence[float] | None
    violins: bool | None


def written(level: object) -> str:
    """Write a level; a whole number has no decimal point, and a day no midnight."""
    if isinstance(level, datetime):
        return str(level).removesuffix(" 00:00:00")
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


class _ByLevel:
    """An option's values, by factor and level. None stands for any factor, or for all levels."""

    def __init__(self, option: str, values: dict[tuple[str | None, str | None], Any]) -> None:
        self.option = option
        self.values = values
        self.untaken = dict.fromkeys(values)
        self.asked_for: dict[str, None] = {}

    def take(self, factor: str | None, level: str | None) -> Any:
        """Return the value for a level, or None."""
        if level is not None:
            self.asked_for[level] = None
        found = [key for key in ((factor, level), (None, level)) if key in self.values]
        for key in found:
            self.untaken.pop(key, None)
        return self.values[found[0]] if found else None

    def refuse_untaken(self) -> None:
        for factor, level in self.untaken:
            if level is None or not self.asked_for or level in self.asked_for:
                raise _does_not_apply(self.option, f" to {factor!r} in" if factor else " to")
            raise unknown(f"name in {self.option}=", level, self.asked_for)


class Look:
    """The user's options, checked, and which of them a plot has taken."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        for name in options:
            if name not in LookOptions.__annotations__:
                raise unknown("option", name, LookOptions.__annotations__)
        given = {name: value for name, value in options.items() if value is not None}
        #: In inches; None leaves a side to the plot.
        self.width, self.height = _read_size(given.get("size"))
        self.font_size = _read_font_size(given.get("font_size"))
        self._palette = _ByLevel("palette", _read_palette(given.get("palette", {})))
        self._order = _ByLevel("order", _read_order(given.get("order", {})))
        self._rename = _ByLevel("rename", _read_names(given.get("rename", {})))
        self._references = _read_references(given.get("reference", ()))
        self._violins: bool | None = given.get("violins")
        if self._violins is not None:
            check_flag("violins", self._violins)
        self._untaken = [name for name in ("reference", "violins") if name in given]

    def name(self, text: str, factor: str | None = None) -> str:
        """Return the printed name of a level, a factor or a response."""
        renamed = self._rename.take(factor, text)
        return text if renamed is None else str(renamed)

    def check_names(self, factors: Iterable[Factor]) -> None:
        """Accept any name of these factors, printed or not, unless two levels would share it."""
        for factor in factors:
            self.name(factor.name)
            levels = {written(level) for level in factor.levels}
            names = [self.name(level, factor.name) for level in sorted(levels)]
            if shared := sorted({name for name in names if names.count(name) > 1}):
                raise OTAnovaError(
                    f"rename= calls several levels of {factor.name} {listing(shared)}, so that "
                    "nobody could tell them apart."
                )

    def first_levels(self, factor: Factor) -> list[int]:
        """List the levels that the user put in order."""
        places = [self._order.take(factor.name, written(level)) for level in factor.levels]
        named = [code for code, place in enumerate(places) if place is not None]
        return sorted(named, key=places.__getitem__)

    @property
    def has_palette(self) -> bool:
        return bool(self._palette.values)

    def colours(self, factor: str | None, levels: Sequence[object]) -> list[str | None]:
        """Return the user's colour for each level, as they are drawn; None where there is none."""
        listed = self._palette.take(factor, None)
        if listed is None:
            return [self._palette.take(factor, written(level)) for level in levels]
        if len(listed) < len(levels):
            raise OTAnovaError(
                f"palette= has {counted(len(listed), 'colour')}, and this plot needs "
                f"{len(levels)}: for {listing(map(written, levels))}."
            )
        return list(listed[: len(levels)])

    def references(self) -> list[float]:
        """Return the values at which lines are wanted."""
        self._take("reference")
        return self._references

    @property
    def mentions_violins(self) -> bool:
        return self._violins is not None

    def violins(self, *, are_possible: bool) -> bool:
        """Say whether to draw the distributions' shapes."""
        if are_possible or not self._violins:
            self._take("violins")
        return self._violins is None or bool(self._violins)

    def refuse_untaken(self) -> None:
        """Refuse what the plot had no use for."""
        for table in (self._palette, self._order, self._rename):
            table.refuse_untaken()
        for option in self._untaken:
            raise _does_not_apply(option, " to")

    def _take(self, option: str) -> None:
        self._untaken = [other for other in self._untaken if other != option]


def _does_not_apply(option: str, where: str) -> OTAnovaError:
    needs = {
        "palette": "levels or marks that a colour tells apart",
        "order": "levels that could change places",
        "rename": "a name to print",
        "reference": "a straight axis of the response's values",
        "violins": "a SuperPlot of 10 or more values in a condition",
    }
    return OTAnovaError(f"{option}= does not apply{where} this plot. It needs {needs[option]}.")


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def _is_between(value: Any, limits: tuple[float, float]) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool | np.bool_)
    return is_number and limits[0] <= value <= limits[1]


def _read_size(size: Any) -> tuple[float | None, float | None]:
    if size is None:
        return None, None
    sides = list(size) if _is_list(size) else [size]
    if len(sides) not in (1, 2) or not all(_is_between(side, SIDES) for side in sides):
        raise OTAnovaError(
            f"size= takes a width, or (width, height), in mm from {SIDES[0]} to {SIDES[1]:,}, as "
            f"in size=(40, 50). It was given {size!r}."
        )
    inches = [float(side) / MM_PER_INCH for side in sides]
    return inches[0], inches[1] if len(inches) == 2 else None


def _read_font_size(points: Any) -> float | None:
    if points is not None and not _is_between(points, FONT_SIZES):
        raise OTAnovaError(
            f"font_size= takes points from {FONT_SIZES[0]} to {FONT_SIZES[1]}, not {points!r}."
        )
    return None if points is None else float(points)


def _read_references(reference: Any) -> list[float]:
    values = list(reference) if _is_list(reference) else [reference]
    if not all(
        _is_between(value, (-math.inf, math.inf)) and np.isfinite(value) for value in values
    ):
        raise OTAnovaError(f"reference= takes a number or a list of them, not {reference!r}.")
    return [float(value) for value in values]


def _flattened(given: Mapping[Any, Any]) -> dict[tuple[str | None, str | None], Any]:
    """Key {level: value} and {factor: {level: value}} alike."""
    values: dict[tuple[str | None, str | None], Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            values |= {(str(key), written(level)): own for level, own in value.items()}
        else:
            values[None, written(key)] = value
    return values


def _read_names(rename: Any) -> dict[tuple[str | None, str | None], Any]:
    names = _flattened(rename) if isinstance(rename, Mapping) else None
    if names is None or not all(isinstance(name, str | Real) for name in names.values()):
        raise OTAnovaError(
            f"rename= takes a dict of texts, as in rename={{'ko': 'knockout'}}, not {rename!r}."
        )
    return names


def _read_order(order: Any) -> dict[tuple[str | None, str | None], Any]:
    lists = order if isinstance(order, Mapping) else {None: order}
    places: dict[tuple[str | None, str | None], Any] = {}
    for factor, levels in lists.items():
        if not _is_list(levels):
            raise OTAnovaError(
                f"order= takes a list of levels, or one for each factor in a dict, not {order!r}."
            )
        for place, level in enumerate(map(written, levels)):
            if (factor, level) in places:
                raise OTAnovaError(f"order= names {level!r} twice.")
            places[factor, level] = place
    return places


def _read_palette(palette: Any) -> dict[tuple[str | None, str | None], Any]:
    if _is_list(palette):
        return {(None, None): [*map(_colour, palette)]}
    if not isinstance(palette, Mapping):
        raise OTAnovaError(
            "palette= takes a list of colours, or a dict as in palette={'WT': 'grey'}, not "
            f"{palette!r}."
        )
    colours: dict[tuple[str | None, str | None], Any] = {}
    for (factor, level), value in _flattened(palette).items():
        if factor is None and _is_list(value) and not is_color_like(value):
            colours[level, None] = [*map(_colour, value)]
        else:
            colours[factor, level] = _colour(value)
    return colours


def _colour(value: Any) -> str:
    if not is_color_like(value):
        raise OTAnovaError(f"{value!r} in palette= is no colour. Write one as 'teal' or '#0072B2'.")
    return to_hex(value)
