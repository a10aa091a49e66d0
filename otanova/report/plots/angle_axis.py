"""Angles on a straight axis: where the circle is cut open, and how the axis is marked."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib import ticker

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import Distributions
from otanova.report.plots.axis_scales import tick_label

#: The cut is chosen among so many directions.
DIRECTIONS = 72
#: Of the von Mises kernel that finds the emptiest direction. It blurs by about a twelfth of a turn.
CONCENTRATION = 4.0
#: Neighbouring ticks keep this share of their axis between them: where it lies, and stands.
LEAST_GAP = {"x": 0.16, "y": 0.11}
#: Ticks in radians divide the period into so many parts.
_RADIAN_PARTS = (96, 48, 24, 12, 8, 4)


@dataclass(frozen=True)
class OpenCircle:
    """An axis that runs for one period from `start`. Its labels begin anew at each full turn."""

    period: float
    start: float

    @classmethod
    def around(cls, angles: Distributions) -> "OpenCircle":
        """Cut where angles are rarest: if they have one peak, about opposite to that."""
        period = angles.axis.period
        assert period is not None
        weights = angles.weights * angles.layout.replicates.shares[angles.replicate]
        masses, edges = np.histogram(angles.values, DIRECTIONS, (0, period), weights=weights)
        radians = 2 * np.pi * edges[:-1] / period
        nearness = np.exp(CONCENTRATION * np.cos(radians[:, None] - radians))
        emptiest = np.argmin(nearness @ masses)
        cut = float(edges[emptiest] + edges[emptiest + 1]) / 2
        return cls(period, cut - period if cut > period / 2 else cut)

    def unrolled(self, angles: Any) -> Floats:
        """Return where angles lie along the axis."""
        turns = np.floor((np.asarray(angles) - self.start) / self.period)
        return angles - turns * self.period

    def note(self, places: Floats) -> str:
        """Explain labels that begin anew, if these places lie on both sides of 0."""
        if np.ptp(np.floor(places / self.period)) == 0:
            return ""
        full_turn = self._name(self.period)
        return f"The axis is a circle ({full_turn} = 0), cut open where values are rarest."

    def apply(self, panel: Any, direction: str) -> None:
        """Mark a panel's "x" or "y" axis."""
        axis = getattr(panel, f"{direction}axis")
        axis.set_major_locator(_AngleTicks(self.period, LEAST_GAP[direction]))
        axis.set_major_formatter(ticker.FuncFormatter(self._label))

    def _label(self, place: float, _position: int | None = None) -> str:
        is_full_turn = np.isclose(place / self.period, round(place / self.period), 0, 1e-9)
        return "0" if is_full_turn else self._name(place % self.period)

    def _name(self, angle: float) -> str:
        multiple = Fraction(angle / np.pi).limit_denominator(max(_RADIAN_PARTS))
        if is_in_radians(self.period) and np.isclose(float(multiple) * np.pi, angle, 0, 1e-9):
            return multiple_of_pi(multiple)
        return tick_label(angle)


def is_in_radians(period: float) -> bool:
    """Whether angles of this period are written as multiples of π."""
    return period in (np.pi, 2 * np.pi)


def multiple_of_pi(multiple: Fraction) -> str:
    """Write 3/2 as '3π/2'."""
    numerator = "π" if multiple.numerator == 1 else f"{multiple.numerator}π"
    return numerator if multiple.denominator == 1 else f"{numerator}/{multiple.denominator}"


class _AngleTicks(ticker.Locator):
    """Round angles, which are the same in every turn."""

    def __init__(self, period: float, gap: float) -> None:
        self.period = period
        self.gap = gap

    def __call__(self) -> Any:
        axis: Any = self.axis
        return self.tick_values(*axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        least = self.gap * (high - low)
        step = self._step(least)
        ticks = []
        for turn in np.arange(np.floor(low / self.period), np.floor(high / self.period) + 1):
            zero = turn * self.period
            first = max(low - zero, 0)
            last = min(high - zero, max(self.period - 0.999 * least, 0))  # clear of the next 0
            ticks += [*zero + step * np.arange(np.ceil(first / step), np.floor(last / step) + 1)]
        return np.array(ticks)

    def _step(self, least: float) -> float:
        """Choose a round step of at least this size, and if possible one that divides a turn."""
        power = 10.0 ** np.floor(np.log10(least))
        if is_in_radians(self.period):
            preferred = self.period / np.array(_RADIAN_PARTS)
        else:
            quarters = [self.period / 4] if self.period % 4 == 0 else []
            preferred = np.sort([*power * np.array([1, 2, 3, 5, 6, 10]), *quarters])
        parts = self.period / preferred
        suits = (least <= preferred) & (preferred <= 2 * least) & np.isclose(parts, parts.round())
        decimal = power * np.array([1, 2, 5, 10])
        return float([*preferred[suits], *decimal[decimal >= least]][0])
