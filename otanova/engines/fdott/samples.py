"""What was observed, in the forms that need different null models.

Each form gives the K cells' distributions and sample sizes, and for any contrast its `Estimate`.
`CountSample` holds independent rows, `PairSample` distances, `UnitSample` the units of a complete
design, and `CellSample` those of an irregular one. Distributions are histograms on N points.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from otanova._utils.algebra import compress, group_means, row_basis, stable_basis, without_rounding
from otanova._utils.arrays import Floats, Ints

#: A count of this many events has a skewness of 1/√30, under 0.2, and is taken to be Gaussian.
#: See test_level_with_rare_events.
MANY_EVENTS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """The M rows of Lμ̂, and the independent replicates against which they are judged.

    There are G groups of replicates, and each replicate is W signed vectors on N points. W is 1
    except with repeated measures, where it counts the contrasts within a subject. Then

        (Lμ̂)_m = Σ_gw coefficients[m, g, w]·means[g, w].
    """

    coefficients: Floats  # M×G×W
    means: Floats  # G×W×N
    sizes: Floats  # a group's mean has the covariance of one replicate, divided by this
    residuals: list[Floats]  # for each group, rows R (each W×N) with RᵀR ≈ that covariance
    df: Floats  # the degrees of freedom behind each RᵀR
    within_subjects: bool = False  # whether the W vectors are differences inside a subject


class Sample(ABC):
    """The data as FDOTT sees them."""

    kind: ClassVar[str]
    distributions: Floats  # K×N
    sizes: Ints  # the independent observations behind each

    @abstractmethod
    def estimate(self, rows: Floats) -> Estimate:
        """Return the estimate of these rows of L."""

    def separate_estimate(self, rows: Floats) -> Estimate:
        """As `estimate`, with only how these very rows vary between incomplete blocks."""
        return self.estimate(rows)

    @property
    def has_random_blocks(self) -> bool:
        """Whether the blocks are the replicates, and `estimate` pools their errors."""
        return False

    @property
    def with_blocks_as_subjects(self) -> "Sample":
        """The same histograms, with each of some complete blocks as a subject."""
        return self

    @property
    def histograms(self) -> Floats:
        """The histogram of each measurement."""
        return self.distributions

    @property
    def well_filled(self) -> bool:
        """Whether Gaussian draws describe the histograms well."""
        return True

    @property
    def has_rare_events(self) -> bool:
        """Whether nearly all observations of some cell share one value."""
        return False

    @property
    def varies(self) -> bool:
        """Whether anything varies within a cell."""
        return bool((np.count_nonzero(self.distributions, axis=1) > 1).any())


@dataclass(frozen=True, eq=False)
class CountSample(Sample):
    """Independent observations, counted by cell and support point."""

    counts: Ints
    levels: Ints  # cells × factors
    kind = "counts"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return self.counts.sum(axis=1)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        return self.counts / self.sizes[:, None]

    @property
    def well_filled(self) -> bool:
        """Cochran's rule: every cell has five observations for each bin that it occupies."""
        return bool((self.sizes >= 5 * (self.counts > 0).sum(axis=1)).all())

    @property
    def events(self) -> Ints:
        """The observations of each cell that differ from its commonest value."""
        return self.sizes - self.counts.max(axis=1)

    @property
    def has_rare_events(self) -> bool:
        return bool(self.events.min() < MANY_EVENTS)

    def source(self, pool: bool) -> Floats:
        """Return the distributions to draw from: each cell's own, or the pooled one for all."""
        pooled = self.counts.sum(axis=0) / self.sizes.sum()
        return np.tile(pooled, (len(self.counts), 1)) if pool else self.distributions

    @cached_property
    def residuals(self) -> list[Floats]:
        """For each cell, rows R with RᵀR = n/(n - 1)·(diag μ̂ - μ̂·μ̂ᵀ), the unbiased covariance.

        A point j that was seen n_j times has the row √(n_j/(n - 1))·(e_j - μ̂).
        """
        factors = []
        for counts, shares, size in zip(self.counts, self.distributions, self.sizes, strict=True):
            seen = np.flatnonzero(counts)
            rows = np.tile(-shares, (len(seen), 1))
            rows[np.arange(len(seen)), seen] += 1
            factors.append(rows * np.sqrt(counts[seen] / (size - 1))[:, None])
        return factors

    def estimate(self, rows: Floats) -> Estimate:
        return _independent_cells(self, rows)


@dataclass(frozen=True, eq=False)
class PairSample(Sample):
    """Distributions of distances between a cell's points.

    Pairs are dependent, points are not: `residuals` holds each cell's covariance factor, from
    the influence that each point has on the histogram.
    """

    distributions: Floats
    sizes: Ints
    residuals: list[Floats]
    kind = "pairs"

    def estimate(self, rows: Floats) -> Estimate:
        estimate = _independent_cells(self, rows)
        # A point's influence is measured against points that it was paired with. As in a
        # two-way table, that costs a second degree of freedom.
        # See test_level_of_the_distances_between_four_points.
        residuals = [
            factor * np.sqrt(size / (size - 2))
            for factor, size in zip(estimate.residuals, estimate.sizes, strict=True)
        ]
        return replace(estimate, residuals=residuals)


@dataclass(frozen=True, eq=False)
class CellSample(Sample):
    """The replicates of an irregular design. `irregular_designs.py` tests them."""

    replicates: Floats
    cell: Ints
    kind = "cells"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return np.bincount(self.cell)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        return group_means(self.replicates, self.cell)

    @property
    def histograms(self) -> Floats:
        return self.replicates

    def estimate(self, rows: Floats) -> Estimate:
        raise NotImplementedError("Only a linear model can estimate a contrast of these.")


def _independent_cells(sample: CountSample | PairSample, rows: Floats) -> Estimate:
    used = np.flatnonzero(rows.any(axis=0))
    sizes = sample.sizes[used].astype(float)
    residuals = [sample.residuals[cell][:, None] for cell in used]
    return Estimate(
        rows[:, used, None], sample.distributions[used, None], sizes, residuals, sizes - 1
    )


def harmonic_size(sizes: Ints | Floats) -> float:
    """Return ρ = 1 / Σ_k (1/n_k)."""
    return float(1 / (1 / sizes).sum())


# Units: nested in cells or measured repeatedly, with or without blocks


@dataclass(frozen=True, eq=False)
class UnitSample(Sample):
    """One histogram for each unit in each of the cells in which it was measured.

    Units measured in the same cells form a group. Every block holds every group, and one group in
    one block is a dish.
    """

    units: Floats  # units × cells of a unit × N
    group: Ints  # of each unit
    block: Ints  # of each unit; all 0 without blocks
    group_cells: Ints  # G × cells of a unit
    levels: Ints  # cells × factors
    observations: Ints  # of each cell
    kind = "units"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return self._by_cell(np.bincount(self.group)[:, None] + 0 * self.group_cells)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        return self._by_cell(self._dish_means(self.units).mean(axis=0))

    @property
    def histograms(self) -> Floats:
        return self.units.reshape(-1, self.units.shape[2])

    @cached_property
    def cell(self) -> Ints:
        """The cell of each row of `histograms`."""
        return self.group_cells[self.group].ravel()

    @property
    def shares(self) -> Floats:
        """The weight of each row of `histograms` in its cell."""
        weights = 1 / (self._dish_sizes[self.block, self.group] * len(self._dish_sizes))
        return np.repeat(weights, self.group_cells.shape[1])

    def within_subjects(self, rows: Floats) -> bool:
        """Whether the rows compare only measurements of the same subject."""
        return bool(np.abs(rows[:, self.group_cells].sum(axis=2)).max() < 1e-9 * np.abs(rows).max())

    @property
    def varies(self) -> bool:
        centring = np.eye(len(self.sizes)) - 1 / len(self.sizes)
        return any(factor.any() for factor in self.estimate(centring).residuals)

    def estimate(self, rows: Floats) -> Estimate:
        """With B blocks, n_bg units in a dish, and y_u a unit's contrasts of histograms:

        residual  r_u = (y_u - ȳ_bg) + Σ_h E_gh·(ȳ_bh - ȳ_·h), with E from `_block_error`
        df_g      = Σ_u Var(r_u)/Var(y_u), for independent units of equal variance
        size_g    = B²/Σ_b(1/n_bg), since blocks weigh equally
        """
        by_group = rows[:, self.group_cells]
        used = np.flatnonzero(by_group.any(axis=(0, 2)))
        # Each subject's own contrasts come first, which removes what its measurements share.
        within = stable_basis(by_group.reshape(-1, by_group.shape[2]))
        coefficients = by_group[:, used] @ within.T
        values = np.einsum("wc,ucn->uwn", within, self.units)

        counts = self._dish_sizes
        dish_means = self._dish_means(values)
        residuals = values - dish_means[self.block, self.group]
        variance = 1 - 1 / counts
        blocks = len(counts)
        if blocks > 1:
            levels = self.levels[self.group_cells]
            between = (levels == levels[:, :1]).all(axis=(0, 1))
            error = np.zeros((counts.shape[1],) * 2)
            error[np.ix_(used, used)] = _block_error(coefficients, levels[used, 0][:, between])
            departures = np.einsum("gh,bhwn->bgwn", error, dish_means - dish_means.mean(axis=0))
            residuals = residuals + departures[self.block, self.group]
            projected = (1 / counts) @ error**2  # Var(Σ_h E_gh·ȳ_bh), before centring over blocks
            variance = variance + projected * (1 - 2 / blocks) + projected.sum(axis=0) / blocks**2

        df = (variance * counts).sum(axis=0)
        residuals = without_rounding(residuals)
        factors = [compress(residuals[self.group == group] / np.sqrt(df[group])) for group in used]
        sizes = blocks**2 / (1 / counts).sum(axis=0)
        means = dish_means.mean(axis=0)[used]
        return Estimate(
            coefficients, means, sizes[used], factors, df[used], self.within_subjects(rows)
        )

    @property
    def has_random_blocks(self) -> bool:
        return bool(self.block.any() and self._dish_sizes.max() == 1)

    @cached_property
    def with_blocks_as_subjects(self) -> Sample:
        if not self.has_random_blocks:
            return self
        by_block = np.stack([self._by_cell(dishes) for dishes in self._dish_means(self.units)])
        one_group = np.zeros(len(by_block), dtype=int)
        all_cells = np.arange(len(self.levels))[None]
        return UnitSample(by_block, one_group, one_group, all_cells, self.levels, self.observations)

    @cached_property
    def _dish_sizes(self) -> Ints:
        sizes = np.zeros((self.block.max() + 1, len(self.group_cells)), dtype=int)
        np.add.at(sizes, (self.block, self.group), 1)
        return sizes

    def _dish_means(self, values: Floats) -> Floats:
        order = np.lexsort((self.group, self.block))
        sizes = self._dish_sizes
        sums = np.add.reduceat(values[order], np.cumsum(sizes) - sizes.ravel())
        return sums.reshape(*sizes.shape, *values.shape[1:]) / sizes[..., None, None]

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])[np.argsort(self.group_cells, axis=None)]


def _block_error(coefficients: Floats, levels: Ints) -> Floats:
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
