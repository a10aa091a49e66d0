"""Null models that relabel whole units, or the measurements inside each subject."""

import math
from typing import cast

import numpy as np

from otanova._utils.algebra import generic, group_means
from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.nulls.null_model import (
    NOT_FOR,
    Batch,
    CellNoise,
    NullModel,
    Question,
    Sampler,
    stream_of,
)
from otanova.engines.fdott.nulls.permutation import (
    FEW_EVENTS,
    FEW_P_VALUES,
    FEW_RELABELLINGS,
    TOO_FEW_RELABELLINGS,
    log_relabellings,
    possible_strata,
)
from otanova.engines.fdott.nulls.residuals import Residuals
from otanova.engines.fdott.samples import MANY_EVENTS, Sample, UnitSample, harmonic_size

#: Subjects lie far apart if they account for this share of the observations' variation.
#: See test_centring_equals_subtracting_each_mean_by_hand.
FAR_APART = 0.25


class UnitPermutation(CellNoise):
    """Shuffles whole units among the cells, inside each block."""

    name = phrase = "permutation"
    takes, centred, exact = ("units",), False, True

    @classmethod
    def obstacle(cls, sample: UnitSample) -> str | None:
        return NOT_FOR["units"] if sample.units.shape[1] > 1 else None

    @classmethod
    def risk(cls, question: Question) -> str | None:
        return FEW_P_VALUES if question.sample.sizes.min() < 5 else None  # 4 and 4 have 70

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sample = self.sample
        cell = sample.group_cells[sample.group, 0]
        blocks = sample.block.max() + 1
        weights = np.zeros((len(sample.sizes), count, len(cell)))
        for block in range(blocks):
            units = np.flatnonzero(sample.block == block)
            labels = rng.permuted(np.tile(cell[units], (count, 1)), axis=1)
            shares = 1 / (blocks * np.bincount(cell[units])[labels])
            weights[labels, np.arange(count)[:, None], units] = shares
        return np.sqrt(harmonic_size(sample.sizes)) * weights @ sample.histograms


class UnitShuffle(NullModel):
    """Shuffles the tested factor's levels inside each subject, or else inside each block.

    This is exact if that factor has no effect. It stands in where the units' histograms are far
    from Gaussian, as rotation needs them: they tie, or the subjects' lie apart and stay uncentred.
    """

    name, phrase = "shuffle", "permutation of whole measurements, inside any blocks and subjects"
    takes, centred, exact = ("units",), False, True

    @classmethod
    def suits(cls, question: Question) -> bool:
        if _is_discrete(question):
            return bool(_shuffles(question.sample, question.rows))
        if not (question.shuffle_instead and is_matched(question)):
            return False
        counts = [shuffle.log_count for shuffle in _shuffles(question.sample, question.rows)]
        return bool(counts) and (min(counts) >= math.log(FEW_RELABELLINGS) or lie_apart(question))

    @classmethod
    def caution(cls, question: Question) -> str | None:
        counts = [shuffle.log_count for shuffle in _shuffles(question.sample, question.rows)]
        if min(counts) >= math.log(TOO_FEW_RELABELLINGS):
            return None
        return (
            "These replicates are too tied or too unlike for FDOTT to do more than shuffle them, "
            "and too few for its p-value to reach 0.05."
        )

    @classmethod
    def guards_tukey(cls, question: Question) -> bool:
        return True

    @classmethod
    def for_tukey(cls, sample: Sample) -> type[NullModel]:
        return Residuals

    def sampler(self, rows: Floats) -> Sampler:
        sample = self.sample

        def effect(shuffle: _Shuffle) -> float:  # an interaction shuffles its weakest factor
            groups = [sample.distributions[cells] for cells in shuffle.strata]
            energy = sum(self.norm.energy(group - group.mean(axis=0)).sum() for group in groups)
            return float(f"{energy / sum(len(group) - 1 for group in groups):.9e}")

        shuffle = min(_shuffles(sample, rows), key=effect)
        weights = rows[:, sample.cell] * sample.shares * np.sqrt(harmonic_size(sample.sizes))
        stream = stream_of(rows)

        def draw(batch: Batch) -> Floats:
            return weights[:, shuffle.draw(batch.rng(stream), batch.count)] @ sample.histograms

        return draw


class _Shuffle:
    """Exchanges measurements among the cells of each stratum.

    `hands` holds arrays (sets, members, parts) of measurements. Inside each set the members are
    exchanged, and a member's parts move together, so that what a subject shares stays shared.
    """

    def __init__(self, sample: UnitSample, strata: list[Ints], hands: list[Ints]) -> None:
        self.strata = strata
        self._hands = hands
        self._count = len(sample.cell)
        self.log_count = sum(
            log_relabellings(np.unique(sample.cell[members[:, 0]], return_counts=True)[1])
            for hand in hands
            for members in hand
        )

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """Return, for each draw and measurement, the measurement whose labels it takes."""
        taken = np.tile(np.arange(self._count), (count, 1))
        for hand in self._hands:
            order = rng.random((count, *hand.shape[:2])).argsort(axis=2)
            taken[:, hand] = hand[np.arange(len(hand))[:, None], order]
        return taken


def _shuffles(sample: Sample, rows: Floats) -> list[_Shuffle]:
    """List the ways to shuffle under which these rows are null."""
    units = cast(UnitSample, sample)
    found = []
    width = units.group_cells.shape[1]
    group, place = np.divmod(np.argsort(units.group_cells, axis=None), width)
    for strata in possible_strata(rows, units.levels):
        hands = []
        if all(np.ptp(group[cells]) == 0 for cells in strata):
            for number in np.unique([group[cells[0]] for cells in strata]):
                own = [place[cells] for cells in strata if group[cells[0]] == number]
                subjects = np.flatnonzero(units.group == number)[:, None, None]
                for size in sorted({len(places) for places in own}):
                    alike = [places for places in own if len(places) == size]
                    hands.append(subjects * width + np.array(alike).T)
        elif all(np.ptp(place[cells]) == 0 for cells in strata):
            for groups in dict.fromkeys(tuple(group[cells]) for cells in strata):
                for block in range(units.block.max() + 1):
                    members = np.flatnonzero(np.isin(units.group, groups) & (units.block == block))
                    hands.append(members[None, :, None] * width + np.arange(width))
        if hands:
            found.append(_Shuffle(units, strata, hands))
    return found


def _is_discrete(question: Question) -> bool:
    """Whether units tie for want of events, and so say too little of their variance.

    Ties among units of many events, as when no control responds, are a finding and do no harm.
    """
    raw = cast(UnitSample, question.raw)
    cells = np.abs(question.rows).sum(axis=0) > 0
    pooled = raw.observations[cells] @ raw.distributions[cells]
    single = (raw.histograms[cells[raw.cell]].max(axis=1) == 1).all()
    if single or pooled.sum() - pooled.max() < MANY_EVENTS:
        return any(_ties(sample, question.rows) for sample in {raw, question.sample})
    return _ties(raw, question.rows) and not any(
        r.any() for r in raw.estimate(question.rows).residuals
    )


def _ties(sample: Sample, rows: Floats) -> bool:
    """Whether a quarter of the compared units repeat another, and a group hardly varies.

    Units that do not tie are left to rotation, which gives small p-values with fewer of them.
    See test_four_subjects_without_ties_can_show_an_effect.
    """
    units = cast(UnitSample, sample)
    used = np.flatnonzero(rows[:, units.group_cells].any(axis=(0, 2)))
    # One number stands for each unit's contrasts of histograms.
    by_place = rows[:, units.group_cells].reshape(-1, units.group_cells.shape[1])
    weights = by_place.T @ by_place @ generic(by_place.shape[1:])
    keys = units.units @ generic(units.units.shape[2:]) @ weights / np.abs(weights).max()
    keys = keys.round(12)
    groups = [keys[units.group == number] for number in used]
    events = min(len(g) - np.unique(g, return_counts=True)[1].max() for g in groups)
    compared = np.concatenate(groups)
    return events < 2 * FEW_EVENTS and 4 * len(np.unique(compared)) <= 3 * len(compared)


def is_matched(question: Question) -> bool:
    """Whether the comparison lies inside blocks or subjects, on more than two points.

    On two points a histogram is one number, and rotation is the paired t test.
    """
    units = cast(UnitSample, question.sample)
    matched = units.block.any() or units.within_subjects(question.rows)
    return matched and units.units.shape[2] > 2


def lie_apart(question: Question) -> bool:
    """Whether the matched blocks or subjects differ much, beside the variation inside the cells.

    In the norm's energy, the mean square of their histograms about their group's is set against
    that of single observations about their cell's.
    """
    units = cast(UnitSample, question.sample)
    norm = question.norm
    means = units.units.mean(axis=1)
    departures = means - group_means(means, units.group)[units.group]
    if not units.within_subjects(question.rows):
        departures = group_means(departures, units.block)
    centre = units.distributions.mean(axis=0)
    inside = centre @ norm.point_energies(centre) - norm.energy(units.distributions - centre).mean()
    return bool(norm.energy(departures).mean() > FAR_APART * inside)
