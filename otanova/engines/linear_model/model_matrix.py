"""From the description of an experiment to the linear models that test it."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.linear_model.least_squares import TOLERANCE, Design, LinearModel

#: Incomplete blocks get a column each, up to this many. More are a random effect.
MAX_BLOCK_COLUMNS = 200

#: The covariates whose product a term multiplies; none for a term of factors alone.
Slope = tuple[int, ...]


class Variant(NamedTuple):
    """One model of an experiment."""

    saturated: Slope | None = None  # whose coefficients are free in every cell, beyond the formula
    #: Whether blocks have a column each, which keeps every comparison inside them.
    block_columns: bool = False
    #: What counts as independent.
    subjects: Literal["units", "blocks"] = "units"


class Hypothesis(NamedTuple):
    """Rows of coefficients, and the model that they belong to."""

    variant: Variant
    rows: Floats


@dataclass(frozen=True, eq=False)
class Models:
    """The models of the observations that are `present`.

    The observations are the replicates. Independent rows are observations themselves if there are
    covariates, and otherwise enter through their cell's mean and scatter.
    """

    layout: Layout
    present: Bools | slice = field(default_factory=lambda: slice(None))
    _solved: dict[Variant, LinearModel] = field(default_factory=dict)
    _hypotheses: dict[object, Hypothesis] = field(default_factory=dict)
    _parts: WeakValueDictionary[bytes, "Models"] = field(default_factory=WeakValueDictionary)

    def among(self, present: Bools) -> "Models":
        """Return the models of some of all observations. Fits with the same gaps share them."""
        return self._parts.setdefault(present.tobytes(), Models(self.layout, present))

    @cached_property
    def first_row(self) -> Ints:
        """One row of each observation."""
        layout = self.layout
        if layout.rows_are_observations:
            return np.arange(len(layout.cell))[self.present]
        first = np.zeros(len(layout.replicates), dtype=int)
        first[layout.replicates.of_row] = np.arange(len(layout.cell))
        return first[self.present]

    @cached_property
    def slopes(self) -> list[Slope]:
        """The products of covariates that are the same throughout an observation."""
        return [slope for slope in self.layout.bases if not self.layout.varies_inside(slope)]

    def model(self, variant: Variant) -> LinearModel:
        """Return a model, solved by ordinary least squares."""
        if variant not in self._solved:
            self._solved[variant] = LinearModel(self._design(variant))
        return self._solved[variant]

    def variants(self, contrast: Floats, slope: Slope) -> list[Variant]:
        """List the models in which to try a contrast of cells, the best first."""
        layout = self.layout
        blocks = layout.replicates.blocks
        basis = layout.bases[slope]
        # A follow-up may lie outside the formula's terms; then every cell gets its own mean.
        outside = basis.shape[1] < len(basis) and (
            np.abs(contrast - contrast @ basis @ basis.T).max() > TOLERANCE
        )
        saturated = slope if outside else None
        if not layout.has_random_blocks:
            return [Variant(saturated, block_columns=blocks > 1)]
        complete = len(self.first_row) == blocks * len(layout.cells) and len(self.slopes) == 1
        between = Variant(saturated, False, "blocks")
        # A mean by itself varies with the blocks' own levels, which their columns would take out.
        has_level = not slope and np.abs(contrast.sum(axis=1)).max(initial=0) > TOLERANCE
        if complete or has_level or blocks > MAX_BLOCK_COLUMNS:
            return [between]
        # What is confounded with the blocks can only be compared between them.
        return [Variant(saturated, True, "blocks"), between]

    def coefficients(self, contrast: Floats, slope: Slope, variant: Variant) -> Floats:
        """Turn rows over the cells into rows over a model's coefficients."""
        rows = np.zeros((len(contrast), self.model(variant).design.matrix.shape[1]))
        rows[:, self.columns(slope, variant)] = contrast @ self._basis(slope, variant)
        return rows / self.layout.slope_size(slope)

    def columns(self, slope: Slope, variant: Variant) -> slice:
        """Find a slope's coefficients. The cells' means come first, and the blocks last."""
        widths = [self._basis(other, variant).shape[1] for other in self.slopes]
        start = sum(widths[: self.slopes.index(slope)])
        return slice(start, start + widths[self.slopes.index(slope)])

    def hypothesis(self, contrast: Floats, slope: Slope, variants: list[Variant]) -> Hypothesis:
        """Find the first model that can estimate most of a contrast, and that part of it."""
        key = (contrast.tobytes(), slope, *variants)
        if key not in self._hypotheses:
            self._hypotheses[key] = self._hypothesis(contrast, slope, variants)
        return self._hypotheses[key]

    def _hypothesis(self, contrast: Floats, slope: Slope, variants: list[Variant]) -> Hypothesis:
        best = None
        for variant in variants:
            rows = self.model(variant).estimable(self.coefficients(contrast, slope, variant))
            if best is None or len(rows) > len(best.rows):
                best = Hypothesis(variant, rows)
            if variant is variants[-1] or len(rows) == np.linalg.matrix_rank(contrast, TOLERANCE):
                break
        assert best is not None
        return best

    def _basis(self, slope: Slope, variant: Variant) -> Floats:
        free = variant.saturated == slope
        return np.eye(len(self.layout.cells)) if free else self.layout.bases[slope]

    def _design(self, variant: Variant) -> Design:
        layout = self.layout
        rows = self.first_row
        cell = layout.cell[rows]
        products = {slope: layout.product(slope)[rows, None] for slope in self.slopes if slope}
        parts = [self._basis(s, variant)[cell] * products.get(s, 1.0) for s in self.slopes]
        if layout.replicates.replicated:
            return self._replicated_design(variant, parts, list(products.values()))
        count = layout.frequencies if layout.rows_are_observations else 1.0 * layout.observations
        subject, group = _by_group(np.arange(len(rows)), cell)
        no_sampling = np.zeros(len(rows))
        return Design(
            np.hstack(parts), subject, 0 * subject, group, count[self.present], no_sampling
        )

    def _replicated_design(
        self, variant: Variant, parts: list[Floats], products: list[Floats]
    ) -> Design:
        layout = self.layout
        replicates = layout.replicates
        which = replicates.of_row[self.first_row]
        block, unit = (_numbered(labels[which]) for labels in (replicates.block, replicates.unit))
        of_blocks = variant.subjects == "blocks"
        subject = block if of_blocks else unit

        # What varies inside a subject says which place a measurement has; the rest, which group.
        levels = layout.cells.codes[replicates.cell[which]]
        inside = _varies_inside(levels, subject)
        place, places_match = _places(levels[:, inside], replicates.setting[which], subject)
        between = levels[:, ~inside]
        if not places_match:
            between = np.column_stack([between, _sequences(subject, replicates.cell[which])])
        subject, group = _by_group(subject, combinations(between)[1])
        trends = [x for x in products if _varies_inside(x, unit).any()]

        if variant.block_columns:
            blocks = np.eye(block.max() + 1)[block]
            blocks = blocks[:, 1:] - blocks[:, :1]
            # Fixed blocks that hold whole subjects may differ at each place.
            nested = layout.fixed_blocks and not layout.blocks_cross_units
            places = range(place.max() + 1) if nested else []
            parts = parts + ([blocks * (place == p)[:, None] for p in places] or [blocks])

        sources: list[Floats]
        if of_blocks and variant.block_columns:
            sources = []  # the columns have taken the blocks' own stratum
            cluster = unit if unit.max() + 1 < len(unit) else None
        else:
            whole_plot = np.delete(levels, replicates.repeated, axis=1)
            sources = [np.ones((len(which), 1))]
            if places_match and of_blocks:
                sources += [_indicators(whole_plot)] * bool(replicates.repeated)
            elif places_match:
                sources = _terms_inside(levels[:, inside], trends)
            cluster = subject if place.any() else None
        every_place = np.bincount(subject).max() > place.max()
        return Design(
            np.hstack(parts),
            subject,
            place,
            group,
            np.ones(len(which)),
            layout.inverse_size[self.present],
            strata=_strata(sources, place),
            cluster=cluster,
            trends=np.hstack(trends) if trends and not of_blocks else None,
            places_match=places_match and every_place and not (of_blocks and variant.block_columns),
        )


def ranks_within(owner: Ints, key: Ints) -> Ints:
    """Number each owner's items from 0, in the order of their keys."""
    order = np.lexsort((key, owner))
    ranks = np.zeros(len(owner), dtype=int)
    ranks[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return ranks


def _numbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _varies_inside(columns: Floats | Ints, owner: Ints) -> Bools:
    """Whether each column differs between the observations of some owner."""
    return np.abs(columns - group_means(1.0 * columns, owner)[owner]).max(axis=0) > 1e-9


def _places(levels: Ints, setting: Ints, subject: Ints) -> tuple[Ints, bool]:
    """Number the places inside a subject, and say if they mean the same in every subject."""
    place = combinations(levels)[1]
    if _repeats(subject, place):  # along a trend
        place = combinations(np.column_stack([place, setting]))[1]
    # Where no subject has even two thirds of the places, as in a crossover, they are just counted.
    # See test_the_sequences_of_a_crossover_keep_their_own_variances.
    if 3 * np.bincount(subject).max() < 2 * (place.max() + 1) or _repeats(subject, place):
        return ranks_within(subject, place), False
    return place, True


def _sequences(subject: Ints, cell: Ints) -> Ints:
    """Number, for each observation, the set of conditions that its subject went through.

    Subjects with other conditions may have another variance, as the sequences of a crossover do.
    Those with a set of their own cannot show it, and share one number.
    """
    had = np.zeros((subject.max() + 1, cell.max() + 1), dtype=bool)
    had[subject, cell] = True
    _, sequence, sizes = np.unique(had, axis=0, return_inverse=True, return_counts=True)
    sequence = sequence.ravel()
    return np.where(sizes[sequence] > 1, sequence + 1, 0)[subject]


def _repeats(subject: Ints, place: Ints) -> bool:
    return len(combinations(np.column_stack([subject, place]))[0]) < len(subject)


def _by_group(subject: Ints, group: Ints) -> tuple[Ints, Ints]:
    """Number subjects and groups from 0, with the subjects of a group together."""
    group = _numbered(group)
    return combinations(np.column_stack([group, subject]))[1], group


def _indicators(levels: Ints) -> Floats:
    """Return a column for each combination of levels."""
    distinct, index = combinations(levels)
    return np.eye(len(distinct))[index]


def _terms_inside(levels: Ints, trends: list[Floats]) -> list[Floats]:
    """Return the columns of each term inside a subject, from its mean to the highest."""
    factors = range(levels.shape[1])
    subsets = (s for size in range(len(factors) + 1) for s in itertools.combinations(factors, size))
    terms = [_indicators(levels[:, list(subset)]) for subset in subsets]
    return terms + [term * trend for trend in trends for term in terms]


def _strata(sources: list[Floats], place: Ints) -> tuple[Floats, ...]:
    """Give each source of variation the directions that earlier ones left; and then the rest.

    A source is n×k columns, and is averaged at each of the W places. The strata are W×k_s
    orthonormal columns, as in the sequential sums of squares of one subject's measurements.
    """
    left = np.eye(place.max() + 1)
    strata = []
    for source in sources:
        if left.shape[1]:
            turn, singular, _ = np.linalg.svd(left.T @ group_means(source, place))
            rank = np.count_nonzero(singular > TOLERANCE)
            strata.append(left @ turn[:, :rank])
            left = left @ turn[:, rank:]
    return tuple(stratum for stratum in (*strata, left) if stratum.shape[1])
