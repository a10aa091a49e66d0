"""What was observed, in the forms that need different null models.

Each form gives the K cells' distributions and sample sizes, and for any contrast its `Estimate`.
Units and blocks are in `unit_sample.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints

#: A count of this many events has a skewness under 0.2, and is taken to be Gaussian.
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
        residuals = [
            factor * np.sqrt(size / (size - 2))
            for factor, size in zip(estimate.residuals, estimate.sizes, strict=True)
        ]
        return replace(estimate, residuals=residuals)


@dataclass(frozen=True, eq=False)
class CellSample(Sample):
    """The replicates of an irregular design. They can be shown; `adjusted.py` tests them."""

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
