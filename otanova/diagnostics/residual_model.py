"""The replicates that are checked, and what their fellows lead one to expect of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis

#: Up to this many independent rows are each checked as a replicate.
MAX_SINGLE_ROWS = 2_000
TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """A linear model of n replicates, with a level for each owner: a block or a subject.

    M = I - H is the matrix that turns values into residuals.
    """

    matrix: Floats  # n×p: the formula's columns
    owner: Ints  # all 0 if replicates share no block or subject
    condition: Ints
    inverse_size: Floats  # 1/(the rows of a replicate); 0 where it is a single value

    @property
    def df(self) -> int:
        return len(self.owner) - len(self._owner_sizes) - self._basis.shape[1]

    @cached_property
    def free(self) -> Floats:
        """The diagonal of M. It is 0 for a replicate that has no fellows."""
        free = 1 - 1 / self._owner_sizes[self.owner] - (self._basis**2).sum(axis=1)
        return np.where(free > TOLERANCE, free, 0.0)

    def residuals(self, values: Floats) -> Floats:
        """Return M·values, for n×c values."""
        centred = self._centred(values)
        return centred - self._basis @ (self._basis.T @ centred)

    def departures(self, values: Floats) -> Floats:
        """Return n×c values less what the model predicts without that replicate; NaN if alone."""
        return self.residuals(values) / np.where(self.free > 0, self.free, np.nan)[:, None]

    def column(self, replicate: int) -> Floats:
        """Return one column of M."""
        own = self.owner[replicate]
        column = (self.owner == own) / -self._owner_sizes[own]
        column[replicate] += 1
        return column - self._basis @ self._basis[replicate]

    def take(self, kept: Ints) -> "LeaveOneOut":
        """Keep some replicates."""
        owner = np.unique(self.owner[kept], return_inverse=True)[1]
        return LeaveOneOut(self.matrix[kept], owner, self.condition[kept], self.inverse_size[kept])

    def _centred(self, values: Floats) -> Floats:
        return values - group_means(values, self.owner)[self.owner]

    @cached_property
    def _owner_sizes(self) -> Ints:
        return np.bincount(self.owner)

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal columns for what the formula explains beyond the owners' levels."""
        centred = self._centred(self.matrix)
        squares, axes = np.linalg.eigh(centred.T @ centred)
        kept = squares > TOLERANCE * max(squares[-1], 1.0)
        return centred @ axes[:, kept] / np.sqrt(squares[kept])


def rows_are_replicates(analysis: Analysis) -> bool:
    """Whether rows are independent, and each is a value that is worth looking at."""
    layout = analysis.layout
    single = not (layout.replicates.replicated or analysis.responses.are_distances)
    return single and layout.observations.sum() == len(layout.cell) <= MAX_SINGLE_ROWS


def has_replicates(analysis: Analysis) -> bool:
    """Whether there is anything to set against its fellows."""
    return analysis.layout.replicates.replicated or rows_are_replicates(analysis)


def leave_one_out_model(analysis: Analysis) -> LeaveOneOut:
    """Model the replicates, or the independent rows."""
    layout, replicates = analysis.layout, analysis.layout.replicates
    matrix = _formula_columns(analysis)
    if not replicates.replicated:
        matrix = matrix if layout.rows_are_observations else matrix[layout.cell]
        return LeaveOneOut(matrix, 0 * layout.cell, layout.cell, np.zeros(len(layout.cell)))
    owner = replicates.unit if replicates.units < len(replicates) else _random_blocks(layout)
    return LeaveOneOut(matrix, owner, replicates.cell, layout.inverse_size)


def model_of_subjects(analysis: Analysis, leave_one_out: LeaveOneOut) -> LeaveOneOut | None:
    """Model the subjects' own levels, if the formula compares groups of subjects."""
    layout, replicates = analysis.layout, analysis.layout.replicates
    between = np.delete(layout.cells.codes[replicates.cell], replicates.repeated, axis=1)
    if not replicates.replicated or replicates.units == len(replicates) or not between.size:
        return None
    subject = replicates.unit
    first = np.unique(subject, return_index=True)[1]
    return LeaveOneOut(
        group_means(leave_one_out.matrix, subject),
        _random_blocks(layout)[first],
        combinations(between[first])[1],
        group_means(leave_one_out.inverse_size, subject) / np.bincount(subject),
    )


def replicate_names(analysis: Analysis, numbers: Ints) -> list[str]:
    """Name replicates for people: 'mouse 9', 'experiment 2 in ko:drug' or 'row 17'."""
    layout, replicates = analysis.layout, analysis.layout.replicates
    if not replicates.replicated:
        return [row_name(layout, row) for row in numbers.tolist()]
    rows = analysis.shift.models.first_row[numbers]
    of_one_unit = len(replicates) == len(layout.measurements)
    labels = layout.units if layout.units and of_one_unit else layout.block
    assert labels is not None
    names = [f"{labels.name} {labels.names[code]}" for code in labels.codes[rows]]
    if len(labels.names) == len(replicates):
        return names
    if layout.cells.factors and (replicates.repeated or labels is layout.block):
        conditions = layout.cells.labels()
        cells = replicates.cell[numbers]
        names = [f"{name} in {conditions[cell]}" for name, cell in zip(names, cells, strict=True)]
    if layout.block and layout.blocks_cross_units:
        blocks = (f"{layout.block.name} {layout.block.names[n]}" for n in layout.block.codes[rows])
        names = [f"{name} ({block})" for name, block in zip(names, blocks, strict=True)]
    for number, covariate in enumerate(layout.covariates):
        if not layout.varies_inside((number,)):
            settings = (f"{covariate.name} = {value:g}" for value in covariate.values[rows])
            names = [f"{name} at {setting}" for name, setting in zip(names, settings, strict=True)]
    return names


def row_name(layout: Layout, row: int) -> str:
    """Name an independent row: by its unit, or else by its place, counted from 1."""
    if layout.unit:
        return f"{layout.unit.name} {layout.unit.names[layout.unit.codes[row]]}"
    if layout.origin is not None:
        return f"row {layout.origin[row] + 1}"
    all_used = layout.dropped.total == len(layout.cell)
    return f"row {row + 1}" if all_used else f"row {row + 1} of those used"


def _formula_columns(analysis: Analysis) -> Floats:
    """Return the shift model's own matrix, which has columns for any fixed blocks."""
    models = analysis.shift.models
    no_contrast = np.zeros((1, len(analysis.layout.cells)))
    return models.model(models.variants(no_contrast, ())[0]).design.matrix


def _random_blocks(layout: Layout) -> Ints:
    return layout.replicates.block * layout.has_random_blocks
