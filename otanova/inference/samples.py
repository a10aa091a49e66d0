"""What was observed, in the three forms that need different null models.

Each form gives the cells' distributions and sample sizes, and the `Stratum` for a contrast:
its estimate, with the independent replicates against which it is judged.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.inference.linear import compress, row_basis, stable_basis, without_rounding


@dataclass(frozen=True, eq=False)
class Stratum:
    """G groups of independent replicates, each replicate W signed vectors on N points.

    The tested rows are Σ_gw coefficients[:, g, w]·means[g, w]. W is 1 except with repeated
    measures, where it counts the contrasts within a subject.
    """

    coefficients: Floats  # M×G×W
    means: Floats  # G×W×N
    sizes: Floats  # a group's mean has the covariance of one replicate, divided by this
    residuals: list[Floats]  # for each group, rows R (each W×N) with RᵀR ≈ that covariance
    df: Floats  # the degrees of freedom behind each RᵀR


@dataclass(frozen=True, eq=False)
class CountSample:
    """Independent observations, counted by cell and support point."""

    counts: Ints
    levels: Ints  # cells × factors

    @cached_property
    def sizes(self) -> Ints:
        return self.counts.sum(axis=1)

    @cached_property
    def distributions(self) -> Floats:
        return self.counts / self.sizes[:, None]

    @cached_property
    def residuals(self) -> list[Floats]:
        factors = []
        for counts, shares, size in zip(self.counts, self.distributions, self.sizes, strict=True):
            seen = np.flatnonzero(counts)
            rows = np.tile(-shares, (len(seen), 1))
            rows[np.arange(len(seen)), seen] += 1
            factors.append(rows * np.sqrt(counts[seen] / (size - 1))[:, None])
        return factors

    def stratum(self, rows: Floats) -> Stratum:
        return _independent_cells(self, rows)


@dataclass(frozen=True, eq=False)
class PairSample:
    """Distributions of distances between a cell's points.

    Pairs are dependent, points are not: `residuals` holds each cell's covariance factor, from
    the influence that each point has on the histogram.
    """

    distributions: Floats
    sizes: Ints
    residuals: list[Floats]

    def stratum(self, rows: Floats) -> Stratum:
        stratum = _independent_cells(self, rows)
        # Each point's influence is measured against points that it was paired with, which hides
        # part of it. Without this factor, 5 points a cell give over 10% false positives.
        residuals = [
            factor * np.sqrt(size / (size - 2))
            for factor, size in zip(stratum.residuals, stratum.sizes, strict=True)
        ]
        return replace(stratum, residuals=residuals)


def _independent_cells(sample: CountSample | PairSample, rows: Floats) -> Stratum:
    used = np.flatnonzero(rows.any(axis=0))
    sizes = sample.sizes[used].astype(float)
    residuals = [sample.residuals[cell][:, None] for cell in used]
    return Stratum(
        rows[:, used, None], sample.distributions[used, None], sizes, residuals, sizes - 1
    )


@dataclass(frozen=True, eq=False)
class UnitSample:
    """One histogram for each unit in each of the cells in which it was measured.

    Units measured in the same cells form a group. Every block holds every group.
    """

    histograms: Floats  # units × cells of a unit × N
    group: Ints  # of each unit
    block: Ints  # of each unit; all 0 without blocks
    group_cells: Ints  # G × cells of a unit
    group_levels: Ints  # G × the factors that vary between groups

    @cached_property
    def sizes(self) -> Ints:
        return self._by_cell(np.bincount(self.group)[:, None] + 0 * self.group_cells)

    @cached_property
    def distributions(self) -> Floats:
        return self._by_cell(self._plot_means(self.histograms).mean(axis=0))

    def stratum(self, rows: Floats) -> Stratum:
        by_group = rows[:, self.group_cells]
        used = np.flatnonzero(by_group.any(axis=(0, 2)))
        # Each subject's own contrasts come first, which removes what its measurements share.
        within = stable_basis(by_group.reshape(-1, by_group.shape[2]))
        coefficients = by_group[:, used] @ within.T
        values = np.einsum("wc,ucn->uwn", within, self.histograms)

        counts, plot_means = self._plot_sizes, self._plot_means(values)
        residuals = values - plot_means[self.block, self.group]
        variance = 1 - 1 / counts  # of a residual, as a share of a unit's
        blocks = len(counts)
        if blocks > 1:
            error = np.zeros((counts.shape[1],) * 2)
            error[np.ix_(used, used)] = _block_error_space(coefficients, self.group_levels[used])
            departures = np.einsum("gh,bhwn->bgwn", error, plot_means - plot_means.mean(axis=0))
            residuals = residuals + departures[self.block, self.group]
            spread = (1 / counts) @ error**2
            variance = variance + spread * (1 - 2 / blocks) + spread.sum(axis=0) / blocks**2

        df = (variance * counts).sum(axis=0)
        residuals = without_rounding(residuals)
        factors = [compress(residuals[self.group == group] / np.sqrt(df[group])) for group in used]
        sizes = blocks**2 / (1 / counts).sum(axis=0)
        return Stratum(coefficients, plot_means.mean(axis=0)[used], sizes[used], factors, df[used])

    @cached_property
    def _plot_sizes(self) -> Ints:
        """The number of units in each plot: one group in one block."""
        sizes = np.zeros((self.block.max() + 1, len(self.group_cells)), dtype=int)
        np.add.at(sizes, (self.block, self.group), 1)
        return sizes

    def _plot_means(self, values: Floats) -> Floats:
        order = np.lexsort((self.group, self.block))
        sizes = self._plot_sizes
        sums = np.add.reduceat(values[order], np.cumsum(sizes) - sizes.ravel())
        return sums.reshape(*sizes.shape, *values.shape[1:]) / sizes[..., None, None]

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])[np.argsort(self.group_cells, axis=None)]


def _block_error_space(coefficients: Floats, levels: Ints) -> Floats:
    """Project onto the comparisons of groups whose variation over blocks is the error.

    These are the comparisons that cancel every factor which the tested rows cancel. The rest
    must stay out: a block shifts distributions, and where another factor has moved them apart,
    equal shifts are unequal changes of the histograms, which would swamp the error.
    """
    between = coefficients.transpose(0, 2, 1).reshape(-1, len(levels))
    cancelled = [np.zeros((1, len(levels)))]
    for others in [levels[:, :0], *(np.delete(levels, f, 1) for f in range(levels.shape[1]))]:
        alike = (others[:, None] == others).all(axis=2).astype(float)
        if np.abs(between @ alike).max() < 1e-9 * np.abs(between).max():
            cancelled.append(alike)
    basis = row_basis(np.vstack(cancelled))
    return np.eye(len(levels)) - basis.T @ basis


Sample = CountSample | PairSample | UnitSample


def harmonic_size(sizes: Ints | Floats) -> float:
    """Return ρ = 1 / Σ_k (1/n_k)."""
    return float(1 / (1 / sizes).sum())
