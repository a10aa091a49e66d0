"""Null models that shuffle labels."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.inference.nulls.model import Batch, CellNoise, NullModel, Sampler, stream_of
from otanova.inference.samples import CountSample, UnitSample, harmonic_size
from otanova.transport.norm import Norm

#: In studentising, a cell's variance is shrunk towards its stratum's, which counts as this many df.
PRIOR_DF = 8


@dataclass(frozen=True, eq=False)
class Permutation(CellNoise):
    """Shuffles the observations among all cells."""

    sample: CountSample
    centred = False

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.sqrt(harmonic_size(self.sample.sizes)) * shuffled(self.sample.counts, rng, count)


@dataclass(frozen=True, eq=False)
class UnitPermutation(CellNoise):
    """Shuffles whole units among the cells, inside each block."""

    sample: UnitSample
    centred = False

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sample = self.sample
        cell, blocks = sample.group_cells[sample.group, 0], sample.block.max() + 1
        weights = np.zeros((len(sample.sizes), count, len(cell)))
        for block in range(blocks):
            units = np.flatnonzero(sample.block == block)
            labels = rng.permuted(np.tile(cell[units], (count, 1)), axis=1)
            shares = 1 / (blocks * np.bincount(cell[units])[labels])
            weights[labels, np.arange(count)[:, None], units] = shares
        return np.sqrt(harmonic_size(sample.sizes)) * weights @ sample.histograms[:, 0]


@dataclass(frozen=True, eq=False)
class StratifiedPermutation(NullModel):
    """Shuffles a tested factor's levels inside each combination of the other factors.

    This is exact when that factor has no effect at all, whatever the others do. It is
    studentised, as the rotation test is, so that it stays close when the factor has effects
    other than the one under test.
    """

    sample: CountSample
    norm: Norm
    centred = False

    def sampler(self, rows: Floats) -> Sampler:
        sample = self.sample
        strata = [_Stratum(cells, sample, rows, self.norm) for cells in self._weakest_strata(rows)]
        observed = sum(s.noise(sample.distributions[s.cells, None]) for s in strata)
        scale, stream = np.sqrt(harmonic_size(sample.sizes)), stream_of(rows)

        def draw(batch: Batch) -> Floats:
            rng = batch.rng(stream)
            measures = np.zeros((len(sample.counts), batch.count, sample.counts.shape[1]))
            noise = np.zeros(batch.count)
            for stratum in strata:
                drawn = shuffled(sample.counts[stratum.cells], rng, batch.count)
                noise += stratum.noise(drawn)
                measures[stratum.cells] = drawn
            result = np.tensordot(rows, measures, 1)
            result *= scale * np.sqrt(observed / np.where(noise > 0, noise, 1.0))[:, None]
            return result

        return draw

    def _weakest_strata(self, rows: Floats) -> list[Ints]:
        """An interaction can shuffle any of its factors: take the one that matters least."""

        def differences(strata: list[Ints]) -> float:
            total = 0.0
            for cells in strata:
                sizes, distributions = self.sample.sizes[cells], self.sample.distributions[cells]
                pooled = np.average(distributions, axis=0, weights=sizes)
                total += float(sizes @ self.norm.energy(distributions - pooled))
            return float(f"{total / sum(len(cells) - 1 for cells in strata):.9e}")

        return min(possible_strata(rows, self.sample.levels), key=differences)


class _Stratum:
    """Cells whose observations are shuffled together."""

    def __init__(self, cells: Ints, sample: CountSample, rows: Floats, norm: Norm) -> None:
        self.cells, self._norm = cells, norm
        self._sizes = sample.sizes[cells]
        self._loads = (rows[:, cells] ** 2).sum(axis=0) / self._sizes
        self._pooled = sample.counts[cells].sum(axis=0) / self._sizes.sum()
        self._point_energy = norm.point_energies(self._pooled)

    def noise(self, measures: Floats) -> Floats:
        """Return this stratum's share of S², for (cells, draws, N) measures."""
        sizes = self._sizes[:, None]
        about_pooled = measures @ self._point_energy
        squares = sizes * np.maximum(about_pooled - self._norm.energy(measures - self._pooled), 0)
        within = squares.sum(axis=0) / (sizes - 1).sum()
        floor = 0.01 * self._pooled @ self._point_energy  # keeps ties from dividing by zero
        return self._loads @ ((squares + PRIOR_DF * within) / (sizes - 1 + PRIOR_DF) + floor)


def possible_strata(rows: Floats, levels: Ints) -> list[list[Ints]]:
    """Group the compared cells so that the rows cancel in each group; vary the fewest factors."""
    used = np.flatnonzero(rows.any(axis=0))
    factors = range(levels.shape[1])
    for count in factors:
        found = []
        for varied in itertools.combinations(factors, count + 1):
            fixed = np.delete(levels[used], varied, axis=1)
            first_alike = (fixed[:, None] == fixed).all(axis=2).argmax(axis=1)
            strata = [used[first_alike == first] for first in np.unique(first_alike)]
            sums = np.array([rows[:, cells].sum(axis=1) for cells in strata])
            if np.abs(sums).max() < 1e-9 * np.abs(rows).max():
                found.append(strata)
        if found:
            return found
    return [[used]]


def log_relabellings(sizes: Ints) -> float:
    """Return the log of the number of ways to deal observations into cells of these sizes."""
    return math.lgamma(sizes.sum() + 1) - sum(math.lgamma(size + 1) for size in sizes)


def shuffled(counts: Ints, rng: np.random.Generator, draws: int) -> Floats:
    """Deal the cells' observations out again. Returns (cells, draws, N) distributions."""
    sizes, pooled = counts.sum(axis=1), counts.sum(axis=0)
    cells, points = counts.shape
    if sizes.sum() <= 8 * cells * points + 1000 * cells:
        observations = np.tile(np.repeat(np.arange(points), pooled), (draws, 1))
        rng.permuted(observations, axis=1, out=observations)
        observations += (
            np.repeat(np.arange(cells), sizes) * draws + np.arange(draws)[:, None]
        ) * points
        dealt = np.bincount(observations.ravel(), minlength=cells * draws * points)
        return dealt.reshape(cells, draws, points) / sizes[:, None, None]
    # With well-filled bins it is quicker to deal counts than observations.
    left, hands = np.tile(pooled, (draws, 1)), []
    for size in sizes[:-1]:
        hands.append(np.array([rng.multivariate_hypergeometric(deck, size) for deck in left]))
        left -= hands[-1]
    return np.stack([*hands, left]) / sizes[:, None, None]
