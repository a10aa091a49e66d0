"""The distributions as plots and descriptions show them. Replicates weigh as in the tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.responses import Response

#: Whole numbers are drawn as bars if they span at most this many values.
MAX_BARS = 30
GRID_POINTS = 256
ERROR_BARS = ("sd", "sem", "ci")


@dataclass(frozen=True, eq=False)
class Distributions:
    """One response's values. Their weights add up to 1 in each replicate."""

    layout: Layout
    axis: Response
    values: Floats
    weights: Floats
    replicate: Ints

    @cached_property
    def means(self) -> Floats:
        """The mean of each replicate."""
        return self.axis.means(self.values, self.weights, self.replicate)

    @cached_property
    def cell_means(self) -> Floats:
        replicates = self.layout.replicates
        return self.axis.means(self.means, replicates.shares, replicates.cell)

    @cached_property
    def bars(self) -> Floats | None:
        """The places of the bars, for levels and small counts; None for a smooth density."""
        if self.axis.levels:
            return np.arange(len(self.axis.levels), dtype=float)
        low, high = self.values.min(), self.values.max()
        if low == high:
            return np.array([low])
        whole = not self.axis.periodic and high - low <= MAX_BARS and not (self.values % 1).any()
        return np.arange(low, high + 1) if whole else None

    def of_cell(self, cell: int) -> tuple[Floats, Floats]:
        """Return a cell's values, and weights that add up to 1."""
        replicates = self.layout.replicates
        own = replicates.cell[self.replicate] == cell
        return self.values[own], self.weights[own] * replicates.shares[self.replicate[own]]

    def shares(self) -> tuple[Floats, Floats]:
        """Return the share of each bar: for each cell, and for each replicate."""
        assert self.bars is not None
        replicates, count = self.layout.replicates, len(self.bars)
        index = self.replicate * count + np.searchsorted(self.bars, self.values)
        own = 1.0 * np.bincount(index, self.weights, len(replicates) * count).reshape(-1, count)
        return group_means(own, replicates.cell, replicates.shares), own

    def density(
        self, cell: int, window: tuple[float, float] = (-np.inf, np.inf)
    ) -> tuple[Floats, Floats]:
        """Return a grid and a cell's Gaussian kernel density, with Silverman's bandwidth.

        Mass is reflected at a bound that all values respect, and wraps round for angles. The grid
        reaches little beyond the `window`, so that a far outlier does not make it coarse.
        """
        from scipy.ndimage import gaussian_filter1d

        values, weights = self.of_cell(cell)
        quartiles = self.axis.quartiles(values, weights * 1e6)
        sd, middle = (
            self.axis.sd(values, weights * 1e6),
            abs(self.axis.steps(quartiles[2:] - quartiles[:1])[0]),
        )
        scale = min(sd, middle / 1.34) or sd or np.ptp(self.values) / 50 or 1.0
        steps = np.diff(np.unique(values))  # rounded values must not show as a comb
        width = max(
            0.9 * scale * self.layout.observations[cell] ** -0.2,
            0.6 * np.median(steps) if len(steps) > 9 else 0,
        )
        low, high = self._bounds
        first, last = np.clip([values.min(), values.max()], *window)
        low = max(first - 3 * width, low)
        high = min(last + 3 * width, high)
        if self.axis.periodic:
            low, high = 0.0, self.axis.period or 0.0
        points = int(np.clip(4 * (high - low) / width, GRID_POINTS, 20 * GRID_POINTS))
        masses, edges = np.histogram(values, points, (low, high), weights=weights)
        step, mode = edges[1] - edges[0], "wrap" if self.axis.periodic else "reflect"
        return edges[:-1] + step / 2, gaussian_filter1d(
            masses, max(width / step, 1), mode=mode
        ) / step

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """0 for values that are never negative; 1 or 100 too, for what may be shares."""
        if self.values.min() < 0:
            return -np.inf, np.inf
        return 0.0, next((top for top in (1, 100) if 0.9 * top < self.values.max() <= top), np.inf)


def distributions_of(analysis: Analysis, number: int) -> Distributions:
    """Gather one response. Pairs are too many to go through again, so they keep the test's bins."""
    layout, axis = analysis.layout, analysis.responses.axes[number]
    if not axis.of_pairs:
        values = analysis.responses.values[number][:, 0]
        return Distributions(layout, axis, values, layout.row_shares, layout.replicates.of_row)
    histograms = replicate_histograms(analysis)
    replicate, point = np.nonzero(histograms)
    return Distributions(
        layout,
        axis,
        analysis.support.points[point, number],
        histograms[replicate, point],
        replicate,
    )


def error_bars(values: Floats, frequencies: Floats, group: Ints, kind: str) -> Floats:
    """Return each group's SD, SEM, or half of its 95% t interval; NaN for a group of one."""
    from scipy.special import stdtrit

    sizes = np.bincount(group, frequencies)
    df = np.where(sizes > 1, sizes - 1, np.nan)
    departures = values - group_means(values, group, frequencies)[group]
    largest = np.abs(departures).max() or 1.0  # keeps the squares of huge values finite
    sd = largest * np.sqrt(np.bincount(group, frequencies * (departures / largest) ** 2) / df)
    sem = sd / np.sqrt(sizes)
    return {"sd": sd, "sem": sem, "ci": stdtrit(df, 0.975) * sem}[kind]


def wilson_interval(shares: Floats, sizes: Floats) -> Floats:
    """Return the two ends of the 95% score interval of some shares (Wilson 1927)."""
    z = 1.959964
    centre = shares + z**2 / (2 * sizes)
    margin = z * np.sqrt(shares * (1 - shares) / sizes + (z / (2 * sizes)) ** 2)
    return np.array([centre - margin, centre + margin]) / (1 + z**2 / sizes)


def replicate_histograms(analysis: Analysis) -> Floats:
    """Return FDOTT's raw histogram of each replicate, in the design's order."""
    engine = analysis.fdott
    same = np.zeros(len(analysis.layout.replicates), dtype=int)
    same[analysis.layout.replicates.of_row] = engine.layout.replicates.of_row
    return engine.raw.sample.histograms[same]
