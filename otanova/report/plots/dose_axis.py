"""The horizontal axis of a dose, a time or a covariate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Bools, Floats
from otanova.design.covariates import MAX_BARE_LEVELS
from otanova.report.plots import labelling, panels, style
from otanova.report.plots.axis_scales import BARE_END, LEAST_GAP, AxisScale, RoundTicks, tick_label
from otanova.responses.scales import Scale, read_scale

#: Doses may get a log axis if the highest is at least so many times the lowest.
WIDE_RANGE = 20
#: On a log axis, 0 stands this share of the doses' range to the left of the lowest.
ZERO_GAP = 0.27


@dataclass(frozen=True, eq=False)
class DoseAxis:
    """A number of the design. On a log axis, 0 is drawn beyond a break."""

    name: str
    values: Floats  # of each row, as analysed

    @cached_property
    def _scale(self) -> Scale:
        return read_scale(self.name)

    @cached_property
    def _doses(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def axis_scale(self) -> AxisScale:
        """A log axis is for set doses that span decades, and that it spaces as evenly."""
        if self._scale.function is not None:
            return AxisScale.of(self._scale)
        positive = self._doses[self._doses > 0]
        is_series = self._doses[0] >= 0 and 2 <= len(positive) <= MAX_BARE_LEVELS
        if not is_series or positive[-1] < WIDE_RANGE * positive[0]:
            return AxisScale()
        return AxisScale(
            "log" if _largest_gap(np.log(positive)) <= _largest_gap(positive) else None
        )

    @property
    def label(self) -> str:
        remark = (
            "" if self.axis_scale.function == "log" else self.axis_scale.remark
        )  # its ticks say so
        return labelling.quantity_name(self._scale.quantity) + remark

    def is_apart(self, values: Floats) -> Bools:
        """Whether each value is a 0 that stands beyond the break."""
        return (values == 0) & (self.axis_scale.function == "log" and self._scale.function is None)

    def on_axis(self, values: Floats) -> Floats:
        """Return where analysed values are drawn."""
        apart = self.is_apart(values)
        if apart.any():
            return np.where(apart, self._left_of_doses(ZERO_GAP), values)
        return self._scale.undo(values)

    def apply(self, panel: Any) -> None:
        """Space and mark a panel's x axis."""
        self.axis_scale.apply(panel, "x")
        if self.axis_scale.function is None:
            whole = not (self._doses % 1).any()
            panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
        if self.is_apart(self._doses).any():
            self._break(panel)

    def _left_of_doses(self, share: float) -> float:
        lowest, highest = self._doses[[1, -1]]
        return lowest * (lowest / highest) ** share

    def _labelled(self, powers: Floats, start: float, end: float, panel: Any) -> Floats:
        """Choose the ticks: powers of ten, unless they leave the low or the high doses unmarked."""
        inches = 0.65 * panels.width_of(panel)
        needed = style.widest([tick_label(power) for power in powers]) + 0.04
        decade = inches / np.log10(end / start)
        powers = powers[:: -int(np.ceil(needed / decade))][::-1]
        round_ticks = RoundTicks(self.axis_scale, max(needed / inches, LEAST_GAP["x"]))
        if round_ticks.bare_end(powers, *self._doses[[1, -1]]) <= BARE_END:
            return powers
        return round_ticks.tick_values(start, end)

    def _break(self, panel: Any) -> None:
        """Mark 0 and some round doses, and cut the axis between them."""
        start = self._left_of_doses(0.3 * ZERO_GAP)
        end = self._doses[-1] * 1.2
        powers = 10.0 ** np.arange(np.floor(np.log10(start)), np.ceil(np.log10(end)) + 1)
        minor = np.outer(powers, np.arange(2, 10)).ravel()
        major = self._labelled(powers[(start <= powers) & (powers <= end)], start, end, panel)
        zero = self._left_of_doses(ZERO_GAP)
        panel.set_xmargin(0.08)
        panel.set_xticks([zero, *major], ["0", *map(tick_label, major)])
        panel.set_xticks(minor[(start <= minor) & (minor <= end)], minor=True)

        cut = self._left_of_doses(0.55 * ZERO_GAP)
        between_slashes = [(-8, -10), (-1, 10), (8, 10), (1, -10), (-8, -10)]
        look: dict[str, Any] = {"color": "black", "clip_on": False, "markersize": 5, "zorder": 5}
        on_spine = panel.get_xaxis_transform()
        gap = Line2D([cut], [0], marker=between_slashes, transform=on_spine, **look)
        gap.set(markerfacecolor="white", markeredgewidth=0)
        panel.add_artist(gap)
        for side in (-1, 1):
            beside = style.shifted(on_spine, panel, right=side * 0.016)
            slash = Line2D([cut], [0], marker=[(-7, -20), (7, 20)], transform=beside, **look)
            slash.set_markeredgewidth(0.6)
            panel.add_artist(slash)


def _largest_gap(places: Floats) -> float:
    return np.diff(places).max() / np.ptp(places)
