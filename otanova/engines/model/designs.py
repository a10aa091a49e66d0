"""From the description of an experiment to the linear models that test it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Bools, Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.model.least_squares import TOLERANCE, Design, LinearModel

#: Up to this many blocks have no df to spare, and take the classical error of a block design.
#: More are treated as subjects, which assumes less.
FEW_BLOCKS = 8
#: Incomplete blocks get a column each, up to this many.
MAX_BLOCK_COLUMNS = 200

#: The covariates whose product a term multiplies; none for a term of factors alone.
Slope = tuple[int, ...]


class Variant(NamedTuple):
    """One model of an experiment."""

    saturated: Slope | None = None  # whose coefficients are free in every cell, beyond the formula
    blocks_as_subjects: bool = False
    spherical: bool = False  # whether a mixed model must keep to a random intercept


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

    def variants(self, contrast: Floats, slope: Slope, *, classical: bool = False) -> list[Variant]:
        """List the models in which to try a contrast of cells, the best first."""
        layout, replicates = self.layout, self.layout.replicates
        basis = layout.bases[slope]
        # A follow-up may lie outside the formula's terms; then every cell gets its own mean.
        outside = np.abs(contrast - contrast @ basis @ basis.T).max() > TOLERANCE
        saturated = slope if outside else None
        if replicates.blocks == 1 or layout.fixed_blocks:
            return [Variant(saturated)]
        complete = len(self.first_row) == replicates.blocks * len(layout.cells)
        most = FEW_BLOCKS if complete and not classical else MAX_BLOCK_COLUMNS
        return [Variant(saturated)] * (replicates.blocks <= most) + [Variant(saturated, True)]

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
        best, rank = None, np.linalg.matrix_rank(contrast, TOLERANCE)
        for variant in variants:
            rows = self.model(variant).estimable(self.coefficients(contrast, slope, variant))
            if best is None or len(rows) > len(best.rows):
                best = Hypothesis(variant, rows)
            if len(rows) == rank:
                break
        assert best is not None
        return best

    def _basis(self, slope: Slope, variant: Variant) -> Floats:
        free = variant.saturated == slope
        return np.eye(len(self.layout.cells)) if free else self.layout.bases[slope]

    def _design(self, variant: Variant) -> Design:
        layout, replicates, rows = self.layout, self.layout.replicates, self.first_row
        cell, which = layout.cell[rows], replicates.of_row[rows]
        parts = [self._basis(s, variant)[cell] * layout.product(s)[rows, None] for s in self.slopes]
        if not replicates.replicated:
            count = (
                layout.frequencies if layout.rows_are_observations else 1.0 * layout.observations
            )
            subject, group = _by_group(np.arange(len(rows)), cell)
            zeros = np.zeros(len(rows))
            return Design(np.hstack(parts), subject, 0 * subject, group, count[self.present], zeros)

        block = np.unique(replicates.block[which], return_inverse=True)[1]
        subject = block if variant.blocks_as_subjects else replicates.unit[which]
        # What varies inside a subject says which place a measurement has; the rest, which group.
        keys = np.column_stack([layout.cells.codes[cell], replicates.setting[which]])
        subject = np.unique(subject, return_inverse=True)[1]
        varies = np.abs(keys - group_means(1.0 * keys, subject)[subject]).max(axis=0) > 1e-6
        place = combinations(keys[:, varies])[1]
        matching = place.max() < np.bincount(subject).max()
        if not matching:  # as in a crossover, where no subject is at every place
            place = ranks_within(subject, place)
        subject, group = _by_group(subject, combinations(keys[:, :-1][:, ~varies[:-1]])[1])
        if block.any() and not variant.blocks_as_subjects:
            blocks = np.eye(block.max() + 1)[block]
            blocks = blocks[:, 1:] - blocks[:, :1]
            # Fixed blocks may differ at each place; random ones add those differences to the error.
            places = range(place.max() + 1) if layout.fixed_blocks else []
            parts += [blocks * (place == p)[:, None] for p in places] or [blocks]
        few = replicates.blocks <= FEW_BLOCKS or not variant.blocks_as_subjects
        pooled = replicates.blocks > 1 and few and not layout.fixed_blocks
        scarcity, ones = layout.scarcity[self.present], np.ones(len(rows))
        return Design(np.hstack(parts), subject, place, group, ones, scarcity, matching, pooled)


def ranks_within(owner: Ints, key: Ints) -> Ints:
    """Number each owner's items from 0, in the order of their keys."""
    order, ranks = np.lexsort((key, owner)), np.zeros(len(owner), dtype=int)
    ranks[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return ranks


def _by_group(subject: Ints, group: Ints) -> tuple[Ints, Ints]:
    """Number subjects and groups from 0, with the subjects of a group together."""
    group = np.unique(group, return_inverse=True)[1]
    return combinations(np.column_stack([group, subject]))[1], group
