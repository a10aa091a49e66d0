"""A response as a figure shows it: its axis, its range, and its rows and means on that axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.descriptives.distributions import (
    Distributions,
    distributions_of,
    error_bars,
    wilson_interval,
)
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError, counted
from otanova.report.plots import drawing, labelling, style
from otanova.report.plots.angle_axis import OpenCircle
from otanova.report.plots.axis_scales import AxisScale, span_only
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.text.wording import replicate_name
from otanova.responses import Response
from otanova.responses.numbers import quantiles
from otanova.responses.scales import Scale

#: Values are skewed if their 99th percentile is more than so many times their median.
SKEWED = 5
#: The share of a condition's rows, at each end, that may lie beyond the axis.
EXTREME = 0.01
#: Extreme rows are cut off if they lie further from the rest than so many times its range. Few
#: rows tell that range less well, and each of them matters more.
FAR_AMONG_MANY, FAR_AMONG_FEW = 0.4, 3.0
MANY_ROWS = 500
#: Rows are drawn as points if no condition has more than this.
MAX_POINTS = 200
#: A condition with fewer rows than this has no density to speak of.
FEWEST_FOR_DENSITY = 10
#: With counts=, no more points than this are made.
MAX_COUNTED_POINTS = 1_000_000
_BAR_NAMES = {None: "", "sd": " ± SD", "sem": " ± SEM", "ci": " and 95% CI"}


class DrawnRows(NamedTuple):
    """What is independent: the replicates' means, or without replicates the rows."""

    values: Floats  # as analysed
    frequencies: Floats
    cell: Ints
    of_row: Ints


@dataclass(frozen=True, eq=False)
class PlottedResponse:
    """One response. Means are taken as in the tests, and only then put on the axis."""

    analysed: Distributions
    label: str
    axis_scale: AxisScale
    undone: Scale  # the transformation that the axis takes back
    is_percent: bool = False  # whether a yes/no response is drawn as the percentage of yes
    circle: OpenCircle | None = None  # for angles on a straight axis

    @property
    def layout(self) -> Layout:
        return self.analysed.layout

    @property
    def axis(self) -> Response:
        return self.analysed.axis

    @property
    def is_unordered(self) -> bool:
        """Whether it is categories, which have shares and no mean."""
        return not self.axis.ordered and not self.is_percent

    @property
    def bars(self) -> Floats | None:
        """The places of the bars, for levels and small counts on a linear axis."""
        return self.analysed.bars if self.axis_scale.function is None else None

    def straightened(self) -> "PlottedResponse":
        """Prepare for a straight axis, whose ends must not part angles that lie together."""
        if not self.axis.periodic:
            return self
        return replace(self, circle=OpenCircle.around(self.analysed))

    def mark_axis(self, panel: Any, direction: str) -> None:
        """Space and mark a panel's "x" or "y" axis."""
        (self.circle or self.axis_scale).apply(panel, direction)

    def on_axis(self, analysed: Any) -> Floats:
        """Turn analysed numbers into those that the axis shows."""
        if self.circle is not None:
            return self.circle.unrolled(analysed)
        return self.undone.undo(analysed) * (100 if self.is_percent else 1)

    @cached_property
    def spaced(self) -> Distributions:
        """The rows at their places along the axis, where densities are estimated."""
        return replace(
            self.analysed, values=self.axis_scale.places(self.on_axis(self.analysed.values))
        )

    @cached_property
    def observations(self) -> DrawnRows:
        layout = self.layout
        found = self.analysed
        if layout.replicates.replicated:
            replicates = layout.replicates
            ones = np.ones(len(replicates))
            return DrawnRows(found.means, ones, replicates.cell, replicates.of_row)
        return DrawnRows(found.values, layout.frequencies, layout.cell, np.arange(len(layout.cell)))

    def density(self, cell: int) -> tuple[Floats, Floats]:
        """Return values on the axis, and a cell's density at them."""
        if self.circle is not None:
            angles, density = self.analysed.density(cell)
            places = self.circle.unrolled(angles)
            order = np.argsort(places)
            return places[order], density[order]
        low, high = self.extent
        margin = 0.2 * (high - low)
        places, density = self.spaced.density(cell, (low - margin, high + margin))
        return self.axis_scale.values(places), density

    def intervals(self, group: Ints, kind: str) -> Floats:
        """Return the two ends of the error bar of each group of observations, on the axis."""
        if self.axis.periodic or (self.axis.of_pairs and not self.layout.replicates.replicated):
            raise OTAnovaError(
                f"bars= needs independent numbers on a line, unlike {self.axis.phrase}."
            )
        values, frequencies = self.observations[:2]
        replicates = self.layout.replicates
        if replicates.replicated:  # a unit with several measurements in a group counts once
            keys, index = combinations(np.column_stack([group, replicates.unit]))
            values = group_means(values, index)
            frequencies = np.ones(len(values))
            group = keys[:, 0]
        means = group_means(values, group, frequencies)
        if self.is_percent and kind == "ci" and not replicates.replicated:
            return self.on_axis(wilson_interval(means, 1.0 * np.bincount(group, frequencies)))
        ends = self.on_axis(means + np.outer([-1, 1], error_bars(values, frequencies, group, kind)))
        return np.clip(ends, 0, 100) if self.is_percent else ends

    @property
    def has_rows(self) -> bool:
        """Whether there are rows to draw, beyond the replicates' means."""
        replicates = self.layout.replicates
        one_each = replicates.replicated and self.layout.observations.sum() == len(replicates)
        return not (one_each or self.axis.of_pairs or self.axis.levels or self.is_percent)

    def shows_rows(self, points: bool | None, usually: bool | None = None) -> bool:
        """Decide whether rows are drawn as points: those of all conditions, or of none.

        The user's `points` decides; else what the picture `usually` does; else their number.
        """
        if points and (self.axis.of_pairs or self.axis.levels or self.is_percent):
            raise OTAnovaError(
                f"points=True needs a number for each row, which {self.axis.name} does not give."
            )
        wanted = usually if points is None else points
        if wanted is not None:
            return bool(wanted) and self.has_rows
        sizes = self.layout.observations
        too_few_for_density = sizes.min() < FEWEST_FOR_DENSITY and sizes.max() <= 100 * MAX_POINTS
        return self.has_rows and bool(sizes.max() <= MAX_POINTS or too_few_for_density)

    def rows(self) -> Ints:
        """List the rows, each as often as counts= says."""
        counts = self.layout.counts
        if counts is None:
            return np.arange(len(self.layout.cell))
        if counts.sum() > MAX_COUNTED_POINTS:
            raise OTAnovaError(f"counts= adds up to {counts.sum():,} rows: too many for points=.")
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The places between which all rows lie, but for a few extreme ones."""
        places = self.spaced.values
        layout = self.layout
        if not self.has_rows or self.axis.periodic or self.bars is not None:
            return places.min(), places.max()
        cores = []
        for cell, size in enumerate(layout.observations):
            own = layout.cell == cell
            share = max(EXTREME, 1 / (size - 1)) if size >= FEWEST_FOR_DENSITY else 0.0
            cores += [*quantiles(places[own], layout.frequencies[own], [share, 1 - share])]
        far = FAR_AMONG_MANY if layout.observations.sum() >= MANY_ROWS else FAR_AMONG_FEW
        reach = far * np.ptp(cores) or np.inf
        kept = places[(min(cores) - reach <= places) & (places <= max(cores) + reach)]
        return kept.min(), kept.max()

    @property
    def gathered(self) -> Distributions:
        """As `spaced`, with the extreme rows moved to the ends of the extent, for binning."""
        return replace(self.spaced, values=np.clip(self.spaced.values, *self.extent))

    @property
    def gathered_note(self) -> str:
        """Say how many rows `gathered` has moved."""
        moved = self.gathered.values != self.spaced.values
        if not moved.any():
            return ""
        count = counted(int(self.layout.frequencies[moved].sum()), "extreme value")
        return f"The outermost bins of {self.label} include {count}."

    def set_range(self, panel: Any, direction: str, *marks: Floats, rows: bool = True) -> str:
        """Span the `marks`, and all `rows` but extreme ones. Returns a note on what lies beyond."""
        wanted = np.concatenate([self._references(panel, direction), *map(np.ravel, marks)])
        if self.axis_scale.remark not in self.label:
            drawing.describe(f"Axis: {self.axis_scale.remark.strip(' ()')}.")
        places = self.axis_scale.places(wanted)
        spanned = [*wanted[np.isfinite(places)]]
        if self.is_percent:
            spanned += [0.0, 100.0] if max(spanned) > 50 else [0.0]
        elif rows and self.bars is not None:
            spanned += [self.bars[0] - 0.45, self.bars[-1] + 0.45]
        elif rows:
            spanned += [*self.axis_scale.values(self.extent)]
        span_only(panel, direction, min(spanned), max(spanned))

        notes = [] if self.circle is None else [self.circle.note(self.spaced.values)]
        if self.axis.is_censored:
            hidden = self.axis.hidden(self.analysed.values).any(axis=0)
            count = counted(int(self.layout.frequencies[hidden].sum()), "value")
            notes.append(f"Means, bars and points have {count} past the detection limit set to it.")
        if (np.isfinite(wanted) & ~np.isfinite(places)).any():
            notes.append("An error bar that reaches 0 runs off the log axis.")
        if rows and self.has_rows:
            notes.append(self._beyond(*getattr(panel, f"get_{direction}lim")()))
        return " ".join(filter(None, notes))

    def _references(self, panel: Any, direction: str) -> Floats:
        """Draw the user's lines in all panels that share this axis, if it is one of numbers."""
        if self.circle is not None or (self.axis.levels and not self.is_percent):
            return np.zeros(0)
        shared = getattr(panel, f"get_shared_{direction}_axes")().get_siblings(panel)
        row = [other for other in drawing.current().panels if other in shared]
        is_log = self.axis_scale.function == "log"
        return np.array(style.draw_references(row, direction, is_log=is_log))

    def _beyond(self, low: float, high: float) -> str:
        values = self.on_axis(self.analysed.values)
        frequencies = self.layout.frequencies
        sides = {
            "above": frequencies[values > high].sum(),
            "below": frequencies[values < low].sum(),
        }
        counts = [
            f"{count:,.0f} {'lies' if count == 1 else 'lie'} {side}"
            for side, count in sides.items()
            if count
        ]
        if not counts:
            return ""
        name = labelling.quantity_name(self.axis.scale.quantity)
        return f"Of {frequencies.sum():,.0f} values of {name}, {' and '.join(counts)} the axis."

    @property
    def mean_name(self) -> str:
        if self.axis.periodic:
            return "mean direction"
        if self.undone.base:
            return "geometric mean"
        is_only_drawn_so = self.axis_scale.function is not None and self.undone.function is None
        return "arithmetic mean" if is_only_drawn_so else "mean"

    def summary_name(self, bars: str | None, *, of_shares: bool = False) -> str:
        """Name a mean with its error bar; `of_shares` if the bars of a histogram carry it."""
        name = self.mean_name + _BAR_NAMES[bars]
        # A share's SEM never reaches past its limits, and neither does Wilson's interval.
        may_pass = bars == "sd" or (bars == "ci" and self.layout.replicates.replicated)
        if of_shares or self.is_percent:
            return f"mean{_BAR_NAMES[bars]}" + ", kept within 0–100%" * may_pass
        is_plain = self.undone.function is None or (bars is None and self.undone.base is not None)
        return name if is_plain else f"{name}, computed from {labelling.scale_name(self.undone)}"

    @property
    def replicate_label(self) -> str:
        """Say what the mark of one replicate is."""
        name = labelling.quantity_name(replicate_name(self.layout))
        one_each = self.layout.observations.sum() == len(self.layout.replicates)
        if one_each or self.is_percent or self.is_unordered:
            return f"one {name}"
        return f"{self.mean_name} of one {name}"


def shown_responses(
    analysis: Analysis, options: PlotOptions, *, percent: bool = True
) -> list[PlottedResponse]:
    """Prepare each response for drawing. Without `percent`, yes and no stay two values."""
    labels = options.labels(len(analysis.responses.axes))
    found = [
        _shown(distributions_of(analysis, number), options.log, percent)
        for number in range(len(labels))
    ]
    if options.log and all(own.axis_scale.function != "log" for own in found):
        raise OTAnovaError(
            f"log=True needs a plain number as the response, not {found[0].label!r}."
        )
    return [
        own if label is None else replace(own, label=label)
        for own, label in zip(found, labels, strict=True)
    ]


def _shown(found: Distributions, log: bool | None, percent: bool) -> PlottedResponse:
    axis = found.axis
    scale = axis.scale
    as_analysed = PlottedResponse(
        found, labelling.response_name(axis), AxisScale(), Scale(axis.name)
    )
    if percent and (answers := _yes_or_no(found)) is not None:
        name = labelling.positive_name(axis)
        return PlottedResponse(
            replace(found, values=answers), name, AxisScale(), Scale(axis.name), is_percent=True
        )
    is_linear = log is not None and not log
    if not axis.plain or (is_linear and scale.function is not None):
        return as_analysed

    values = scale.undo(found.values)
    if log and values.min() <= 0:
        count = int(found.layout.frequencies[values <= 0].sum())
        raise OTAnovaError(
            f"log=True needs values above 0, and {scale.quantity} is 0 or less in "
            f"{counted(count, 'row')}. Leave out log=. Analysing np.arcsinh() of it keeps these "
            "rows, but changes the test too, and is like a logarithm only for values well over 1."
        )
    axis_scale = AxisScale("log") if log else AxisScale.of(scale)
    if axis_scale.function is None and not is_linear:
        axis_scale = _ruler_for_skew(found)
    return PlottedResponse(
        found,
        labelling.with_unit(scale.quantity, found.layout) + axis_scale.remark,
        axis_scale,
        scale,
    )


def _yes_or_no(found: Distributions) -> Floats | None:
    """Return 1 for each yes and 0 for each no; None if the response is not of that kind."""
    axis = found.axis
    values = found.values
    if len(axis.levels) == 1 and isinstance(axis.levels[0], bool):  # all rows gave one answer
        return np.full(len(values), float(axis.levels[0]))
    is_bare = axis.plain and axis.scale.function is None
    is_binary = is_bare and np.isin(values, (0, 1)).all() and np.ptp(values) == 1
    return values if is_binary or len(axis.levels) == 2 else None


def _ruler_for_skew(found: Distributions) -> AxisScale:
    """Give skewed values a log axis; if some are 0, one that is linear near 0."""
    positive = found.values > 0
    if found.bars is not None or found.values.min() < 0:
        return AxisScale()
    frequencies = found.layout.frequencies[positive]
    # The largest value alone does not make a sample of some size skewed.
    size = frequencies.sum()
    top = 1 - max(EXTREME, 1 / (size - 1)) if size >= FEWEST_FOR_DENSITY else 1.0
    small, median, large = quantiles(found.values[positive], frequencies, [0.1, 0.5, top])
    if large <= SKEWED * median:
        return AxisScale()
    return AxisScale("log") if positive.all() else AxisScale("arcsinh", float(small))
