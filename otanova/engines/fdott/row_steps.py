"""A contrast as a short list of row operations, for a kernel that applies it to every draw.

The interaction of 16 × 24 levels is a 384 × 384 matrix without a zero. Taking out the means of
the rows and then of the columns does the same in 1,920 operations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otanova.algebra import without_rounding
from otanova.arrays import Floats, Ints
from otanova.design.terms import Margins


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


def by_entries(contrast: Floats) -> RowSteps:
    """Apply a contrast with one step for each entry that is not 0."""
    return _steps(contrast, [])


def by_margins(contrast: Floats, margins: Margins | None, divisor: float) -> RowSteps | None:
    """Apply contrast / divisor through marginal means, if these give the same."""
    if margins is None:
        return None
    members = _members(margins.level)
    averages = members / members.sum(axis=1, keepdims=True)
    lower = [_members(level) for level in margins.lower]
    # In a complete design the lower terms can be taken out in turn; otherwise only together.
    for stages in (lower, [np.vstack(lower)]):
        left = averages
        for groups in stages:
            left = left - groups.T @ _inverse_overlap(groups) @ (groups @ left)
        if np.abs(left - contrast).max() < 1e-12 * np.abs(contrast).max():
            return _steps(averages / divisor, stages)
    return None


def _members(level: Ints) -> Floats:
    """Return Z, whose row g marks the members of group g."""
    return 1.0 * (level == np.arange(level.max() + 1)[:, None])


def _inverse_overlap(groups: Floats) -> Floats:
    """Return (ZZᵀ)⁺. Least squares on the groups leaves x - Zᵀ(ZZᵀ)⁺Zx."""
    return without_rounding(np.linalg.pinv(groups @ groups.T, 1e-9, hermitian=True))


def _steps(weights: Floats, stages: Sequence[Floats]) -> RowSteps:
    """Weigh the cells into the results, and then take each stage's groups out of these."""
    cell, row = np.nonzero(weights.T)
    parts: list[tuple[Ints, Ints, Floats]] = [(row, cell, weights[row, cell])]
    height = len(weights)
    for groups in stages:
        sums = height
        fitted = sums + len(groups)
        height = fitted + len(groups)
        parts.append(_product(groups, source=0, target=sums))
        parts.append(_product(_inverse_overlap(groups), source=sums, target=fitted))
        parts.append(_product(-groups.T, source=fitted, target=0))
    target, source, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    starts = np.searchsorted(cell, np.arange(weights.shape[1] + 1))
    return RowSteps(target, source, weight, starts, len(weights), height)


def _product(matrix: Floats, source: int, target: int) -> tuple[Ints, Ints, Floats]:
    """Return the steps that add `matrix` times the rows from `source` to those from `target`."""
    row, column = np.nonzero(matrix)
    return target + row, source + column, matrix[row, column]
