"""A contrast as a short list of row operations, for a kernel that applies it to every draw.

The interaction of 16 × 24 levels is a 384 × 384 matrix without a zero. Taking out the means of
the rows and then of the columns does the same in 1,920 operations.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import without_rounding
from otanova._utils.arrays import Floats, Ints
from otanova.design.terms import TermLevels


class RowSteps(NamedTuple):
    """On a table of zeros, step i adds weight[i] times row source[i] to row target[i].

    The steps from `starts[k]` up to `starts[k + 1]` take the values of cell k as their source
    instead. The rest follow. Then the first `results` rows hold L times the cells' values.
    """

    target: Ints
    source: Ints
    weight: Floats
    starts: Ints
    results: int
    height: int  # of the table


class _Product(NamedTuple):
    """Adds a matrix times the table's rows from `source` on to its rows from `target` on."""

    matrix: Floats
    source: int
    target: int


class _Recipe(NamedTuple):
    """The table's first rows, as weights over the cells, and the products that follow."""

    weights: Floats
    products: list[_Product]

    @property
    def height(self) -> int:
        return max([len(self.weights), *(p.target + len(p.matrix) for p in self.products)])

    def table(self) -> Floats:
        """Return the finished table, as weights over the cells."""
        table = np.zeros((self.height, self.weights.shape[1]))
        table[: len(self.weights)] = self.weights
        for matrix, source, target in self.products:
            rows, columns = matrix.shape
            table[target : target + rows] += matrix @ table[source : source + columns]
        return table

    def steps(self, results: int) -> RowSteps:
        """Return a step for each entry that is not 0."""
        cell, row = np.nonzero(self.weights.T)
        parts = [(row, cell, self.weights[row, cell])]
        for product in self.products:
            row, column = np.nonzero(product.matrix)
            entries = product.matrix[row, column]
            parts.append((product.target + row, product.source + column, entries))
        target, source, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        starts = np.searchsorted(cell, np.arange(self.weights.shape[1] + 1))
        return RowSteps(target, source, weight, starts, results, self.height)


def by_entries(contrast: Floats) -> RowSteps:
    """Apply a contrast as it stands."""
    return _Recipe(contrast, []).steps(len(contrast))


def by_margins(contrast: Floats, margins: TermLevels | None, divisor: float) -> RowSteps | None:
    """Apply contrast / divisor through marginal means, if these give the same."""
    if margins is None or margins.level.max() + 1 != len(contrast):
        return None
    averages = _averages(_members(margins.level))
    removed = [_members(level) for level in margins.removed]
    for make in (_in_turn, _together):
        recipe = make(averages, removed)
        error = recipe.table()[: len(contrast)] - contrast
        if np.abs(error).max() < 1e-12 * np.abs(contrast).max():
            return recipe._replace(weights=recipe.weights / divisor).steps(len(contrast))
    return None


def _in_turn(averages: Floats, removed: list[Floats]) -> _Recipe:
    """Centre the levels' means within each lower term in turn, which suits a complete design."""
    products = []
    free = len(averages)
    for members in removed:
        levels = 1.0 * (members @ averages.T > 0)
        products.append(_Product(_averages(levels), source=0, target=free))
        products.append(_Product(-levels.T, source=free, target=0))
        free += len(levels)
    return _Recipe(averages, products)


def _together(averages: Floats, removed: list[Floats]) -> _Recipe:
    """Average x - Zᵀ(ZZᵀ)⁺Zx, which least squares leaves. Z stacks the members of all groups."""
    members = np.vstack(removed)
    inverse = without_rounding(np.linalg.pinv(members @ members.T, 1e-9, hermitian=True))
    sums = len(averages)
    fitted = sums + len(members)
    products = [
        _Product(inverse, source=sums, target=fitted),
        _Product(-averages @ members.T, source=fitted, target=0),
    ]
    return _Recipe(np.vstack([averages, members]), products)


def _members(level: Ints) -> Floats:
    """Return a row for each group that marks its members."""
    return 1.0 * (level == np.arange(level.max() + 1)[:, None])


def _averages(members: Floats) -> Floats:
    return members / members.sum(axis=1, keepdims=True)
