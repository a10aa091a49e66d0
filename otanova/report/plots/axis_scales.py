"""Axes that are spaced by a transformation, and marked in the data's own units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker

from otanova._utils.arrays import Floats
from otanova.responses.scales import TRANSFORMATIONS, Scale

#: Neighbouring ticks keep this share of their axis between them: where it lies, and stands.
LEAST_GAP = {"x": 0.16, "y": 0.08}
#: Ticks should leave no more than this share of an axis bare at either end.
BARE_END = 0.25
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MULTIPLES = ([1], [1, 2, 5], [1, 3], [1, 2, 3, 5])
_SCALE_NAMES = {"log1p": "log(1 + x)", "sqrt": "square-root", "cbrt": "cube-root"}


@dataclass(frozen=True)
class AxisScale:
    """An axis on which a value x lies at function(x / divisor). Without one it is linear."""

    function: str | None = None
    divisor: float = 1.0

    @classmethod
    def of(cls, scale: Scale) -> "AxisScale":
        """Return the ruler on which the analysed numbers are evenly spaced."""
        if scale.base is not None:
            return cls("log")
        return cls("arcsinh" if scale.function == "asinh" else scale.function, scale.divisor or 1.0)

    @property
    def remark(self) -> str:
        """What an axis label adds."""
        if self.function is None:
            return ""
        return f" ({_SCALE_NAMES.get(self.function, self.function)} scale)"

    def places(self, values: Any) -> Floats:
        """Return where values lie along the axis."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return TRANSFORMATIONS[self.function][0](np.asarray(values) / self.divisor)

    def values(self, places: Any) -> Floats:
        """Return the values that lie at these places."""
        with np.errstate(over="ignore"):
            return TRANSFORMATIONS[self.function][1](np.asarray(places)) * self.divisor

    def apply(self, panel: Any, direction: str) -> None:
        """Space and mark a panel's "x" or "y" axis."""
        if self.function is None:
            return
        axis = getattr(panel, f"{direction}axis")
        set_scale = getattr(panel, f"set_{direction}scale")
        if self.function == "log":
            set_scale("log")
            axis.set_minor_formatter(ticker.NullFormatter())
            panel.tick_params(axis=direction, which="minor", width=0.4, length=1.4)
        else:
            set_scale("function", functions=(self.places, self.values))
        axis.set_major_locator(RoundTicks(self, LEAST_GAP[direction]))
        axis.set_major_formatter(ticker.FuncFormatter(tick_label))


def span_only(panel: Any, direction: str, low: float, high: float) -> None:
    """Let these values alone set an axis's range. It still follows a change of its scale."""
    for sibling in getattr(panel, f"get_shared_{direction}_axes")().get_siblings(panel):
        setattr(sibling.dataLim, f"interval{direction}", (low, high))
    panel.autoscale(axis=direction)


def tick_label(value: float, _position: int | None = None) -> str:
    """Write a round number in full, or a very large or small one with a power of ten."""
    if value == 0 or 1e-4 <= abs(value) < 1e6:
        return f"{value:,g}".replace("-", "−")
    digits, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return (power if float(digits) == 1 else f"{float(digits):g}×{power}").replace("-", "−")


class RoundTicks(ticker.Locator):
    """The roundest numbers that mark a ruler from end to end, and leave room for their labels."""

    def __init__(self, axis_scale: AxisScale, gap: float) -> None:
        self.axis_scale = axis_scale
        self.gap = gap

    def __call__(self) -> Any:
        axis: Any = self.axis
        return self.tick_values(*axis.get_view_interval())

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.axis_scale.function == "log":
            logarithmic = ticker.LogLocator()
            logarithmic.axis = self.axis
            return logarithmic.nonsingular(v0, v1)
        return super().nonsingular(v0, v1)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        least = self.gap * float(np.ptp(self.axis_scale.places([low, high])))
        choices = []
        for candidates in self._candidates(low, high):
            inside = candidates[(low <= candidates) & (candidates <= high)]
            ticks = self._thinned(inside, least)
            if len(ticks) >= 3 and self.bare_end(ticks, low, high) <= BARE_END:
                return ticks
            choices.append(ticks)
        return min(choices, key=lambda ticks: self.bare_end(ticks, low, high))

    def bare_end(self, ticks: Floats, low: float, high: float) -> float:
        """Return the share of the axis that lies beyond the ticks, at its barer end."""
        if len(ticks) < 2:
            return 1.0
        start, first, last, end = self.axis_scale.places([low, ticks[0], ticks[-1], high])
        return float(max(first - start, end - last) / (end - start))

    def _candidates(self, low: float, high: float) -> Iterator[Floats]:
        """Yield ever less round numbers: powers of ten, their multiples, then even steps."""
        top = np.log10(max(abs(low), abs(high)))
        bottom = np.log10(low) if low > 0 else min(np.log10(self.axis_scale.divisor), top - 1)
        powers = 10.0 ** np.arange(np.floor(bottom), np.ceil(top) + 1)
        is_root = self.axis_scale.function in ("sqrt", "cbrt")
        for multiples in () if is_root else _MULTIPLES:
            positive = np.outer(powers, multiples).ravel()
            yield np.concatenate([[0.0], positive, -positive])
        for intervals in (6, 12, 24):
            even = ticker.MaxNLocator(intervals, steps=[1, 2, 5, 10])
            yield np.asarray(even.tick_values(low, high))

    def _thinned(self, candidates: Floats, least: float) -> Floats:
        """Keep ticks that are far enough apart, starting from the one that means no change."""
        places = self.axis_scale.places(candidates)
        kept: list[int] = []
        for number in np.argsort(np.abs(places), kind="stable"):
            if (np.abs(places[kept] - places[number]) >= least).all():
                kept.append(number)
        return np.sort(candidates[kept])
