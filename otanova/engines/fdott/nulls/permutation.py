"""Null models that shuffle labels."""

import itertools
import math
from typing import cast

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.nulls.local_pooling import LocalPooling
from otanova.engines.fdott.nulls.null_model import (
    Batch,
    CellNoise,
    NullModel,
    Question,
    Sampler,
    stream_of,
)
from otanova.engines.fdott.nulls.resampling import HalfSample
from otanova.engines.fdott.samples import CountSample, Sample, harmonic_size
from otanova.transport.closed_forms import LineNorm
from otanova.transport.norm import Norm

#: In studentising, a cell's variance is shrunk towards its stratum's, which counts as this many df.
#: The test is exact with any value. A large one keeps S steady in cells of a few rows.
#: See test_stratified_shuffles_of_two_rows_have_power.
STRATUM_DF = 8
#: With fewer relabellings than this, a permutation test has too few p-values to offer.
#: See test_automatic_method.
FEW_RELABELLINGS = 200
#: A relabelling and its mirror image tie, so p ≤ 0.05 needs this many.
TOO_FEW_RELABELLINGS = 40
#: A group in which fewer values than this differ from the commonest has not shown its variance.
#: See test_binary_groups_get_fishers_p.
FEW_EVENTS = 5
TOO_SMALL = "These conditions are too small for FDOTT's p-value to reach 0.05."
FEW_P_VALUES = "so few relabellings may never give a small p-value"


class Shuffling(NullModel):
    """What the models that relabel independent rows share."""

    centred, exact = False, True

    @classmethod
    def obstacle(cls, sample: Sample) -> str | None:
        return HalfSample.obstacle(sample)

    @classmethod
    def risk(cls, question: Question) -> str | None:
        return FEW_P_VALUES if has_fewer_relabellings(question, FEW_RELABELLINGS) else None

    @classmethod
    def caution(cls, question: Question) -> str | None:
        return TOO_SMALL if has_fewer_relabellings(question, TOO_FEW_RELABELLINGS) else None

    @classmethod
    def guards_tukey(cls, question: Question) -> bool:
        events = cast(CountSample, question.sample).events[question.rows.any(axis=0)]
        return bool(events.min() < FEW_EVENTS) and is_discrete(question)

    @classmethod
    def for_tukey(cls, sample: Sample) -> type[NullModel]:
        return LocalPooling


class Permutation(Shuffling, CellNoise):
    """Shuffles the observations among all cells."""

    name = phrase = "permutation"

    @classmethod
    def suits(cls, question: Question) -> bool:
        return question.all_equal

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.sqrt(harmonic_size(self.sample.sizes)) * shuffled(self.sample.counts, rng, count)

    def flow_sampler(self, rows: Floats) -> Sampler:
        """On a line, ∫|F_i - F_j| = ∫|Q_i - Q_j|, and small cells' quantiles have few steps."""
        sizes = self.sample.sizes
        pooled = self.sample.counts.sum(axis=0)
        if not isinstance(self.norm, LineNorm) or np.unique(sizes).sum() > len(pooled):
            return super().flow_sampler(rows)
        steps = np.unique(np.concatenate([np.arange(size + 1) / size for size in set(sizes)]))
        ranks = (np.outer(sizes, steps[:-1] + steps[1:]) / 2).astype(int)
        places = ranks + (np.cumsum(sizes) - sizes)[:, None]
        values = np.repeat(self.norm.points - self.norm.points[0], pooled)
        labels = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)
        widths = np.diff(steps) * np.sqrt(harmonic_size(sizes))

        def draw(batch: Batch) -> Floats:
            dealt = batch.rng().permuted(np.tile(labels, (batch.count, 1)), axis=1)
            by_cell = values[np.argsort(dealt, axis=1, kind="stable")]
            return (by_cell[:, places] * widths).swapaxes(0, 1)

        return draw


class StratifiedPermutation(Shuffling):
    """Shuffles a tested factor's levels inside each combination of the other factors.

    This is exact when that factor has no effect at all, whatever the others do. It is
    studentised, as the rotation test is, so that it stays close when the factor has effects
    other than the one under test: a draw is √ρ·Lμ̂*·S/S*, where S² is the sum of the strata's
    parts in the data, and S*² that in the draw. See `Stratum`.
    """

    name = "stratified"
    phrase = "studentised permutation within the levels of the other factors"

    @classmethod
    def suits(cls, question: Question) -> bool:
        return question.small

    def sampler(self, rows: Floats) -> Sampler:
        sample = self.sample
        strata = self.strata(rows)
        observed = sum(s.noise(sample.distributions[s.cells, None]) for s in strata)
        scale = np.sqrt(harmonic_size(sample.sizes))
        stream = stream_of(rows)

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

    def strata(self, rows: Floats) -> list["Stratum"]:
        """Return the groups of cells that are shuffled to test these rows."""
        weakest = self._weakest_strata(rows)
        return [Stratum(cells, self.sample, rows, self.norm) for cells in weakest]

    def _weakest_strata(self, rows: Floats) -> list[Ints]:
        """An interaction can shuffle any of its factors: take the one that matters least."""

        def differences(strata: list[Ints]) -> float:
            total = 0.0
            for cells in strata:
                sizes = self.sample.sizes[cells]
                distributions = self.sample.distributions[cells]
                pooled = np.average(distributions, axis=0, weights=sizes)
                total += float(sizes @ self.norm.energy(distributions - pooled))
            return float(f"{total / sum(len(cells) - 1 for cells in strata):.9e}")

        return min(possible_strata(rows, self.sample.levels), key=differences)


class Stratum:
    """Cells whose observations are shuffled together.

    Cell k has the sum of squares q_k, in the norm's energy, and the weight a_k = Σ_m L_mk²/n_k.
    With the pooled v = Σ q_k / Σ (n_k - 1) and d = STRATUM_DF, the stratum's part of S² is

        Σ_k a_k·(q_k + d·v)/(n_k - 1 + d) + floor = weights·q + floor.
    """

    def __init__(self, cells: Ints, sample: CountSample, rows: Floats, norm: Norm) -> None:
        self.cells = cells
        self._norm = norm
        self._sizes = sample.sizes[cells]
        self._pooled = sample.counts[cells].sum(axis=0) / self._sizes.sum()
        self._point_energy = norm.point_energies(self._pooled)
        cell_weights = (rows[:, cells] ** 2).sum(axis=0) / self._sizes
        own = cell_weights / (self._sizes - 1 + STRATUM_DF)
        self.weights = own + STRATUM_DF * own.sum() / (self._sizes - 1).sum()
        #: Keeps ties from dividing by zero.
        #: See test_follow_ups_of_constant_groups_stay_near_the_exact_p.
        self.floor = 0.01 * cell_weights.sum() * (self._pooled @ self._point_energy)

    def noise(self, measures: Floats) -> Floats:
        """Return this stratum's share of S², for (cells, draws, N) measures."""
        sizes = self._sizes[:, None]
        about_pooled = measures @ self._point_energy
        squares = sizes * np.maximum(about_pooled - self._norm.energy(measures - self._pooled), 0)
        return self.weights @ squares + self.floor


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


def is_discrete(question: Question) -> bool:
    """Whether the compared rows tie so often that their few values say little of their variance.

    That is so if a quarter of them repeat another, or if any do and ten steps span them all.
    See test_three_tied_scores_a_group_get_the_exact_p_value.
    """
    counts = cast(CountSample, question.sample).counts[question.rows.any(axis=0)].sum(axis=0)
    repeats = counts.sum() - np.count_nonzero(counts)
    if repeats == 0 or 4 * repeats >= counts.sum():
        return bool(repeats)
    steps = np.diff(getattr(question.norm, "points", np.arange(len(counts)))[counts > 0])
    return bool(steps.sum() <= 10.001 * steps.min())


def has_fewer_relabellings(question: Question, bound: int) -> bool:
    """Whether shuffling independent rows can give fewer results than `bound`."""
    sample = cast(CountSample, question.sample)
    if question.all_equal:  # swapping two cells of one size changes nothing
        _, alike = np.unique(sample.sizes, return_counts=True)
        swaps = sum(math.lgamma(count + 1) for count in alike)
        return log_relabellings(sample.sizes) - swaps + math.log(2) < math.log(bound)
    return any(
        sum(log_relabellings(sample.sizes[cells]) for cells in strata) < math.log(bound)
        for strata in possible_strata(question.rows, sample.levels)
    )


def log_relabellings(sizes: Ints) -> float:
    """Return the log of the number of ways to deal observations into cells of these sizes."""
    return math.lgamma(sizes.sum() + 1) - sum(math.lgamma(size + 1) for size in sizes)


def deals_observations(counts: Ints) -> bool:
    """Whether to shuffle these cells' rows. With well-filled bins it is quicker to deal counts."""
    cells, points = counts.shape
    return bool(counts.sum() <= 8 * cells * points + 1000 * cells)


def shuffled(counts: Ints, rng: np.random.Generator, draws: int) -> Floats:
    """Deal the cells' observations out again. Returns (cells, draws, N) distributions."""
    sizes = counts.sum(axis=1)
    pooled = counts.sum(axis=0)
    cells, points = counts.shape
    if deals_observations(counts):
        observations = np.tile(np.repeat(np.arange(points), pooled), (draws, 1))
        rng.permuted(observations, axis=1, out=observations)
        observations += (
            np.repeat(np.arange(cells), sizes) * draws + np.arange(draws)[:, None]
        ) * points
        dealt = np.bincount(observations.ravel(), minlength=cells * draws * points)
        return dealt.reshape(cells, draws, points) / sizes[:, None, None]
    left = np.tile(pooled, (draws, 1))
    hands = []
    for size in sizes[:-1]:
        hands.append(np.array([rng.multivariate_hypergeometric(deck, size) for deck in left]))
        left -= hands[-1]
    return np.stack([*hands, left]) / sizes[:, None, None]
