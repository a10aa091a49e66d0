"""A share is never surer than its counts: the score test, as a floor under any error model.

Replicates may all agree, as 10 of 10 do, and then show no error. Under the hypothesis Lμ = c, the K
mean shares μ would be

    μ₀ = μ - H·Lᵀ·(L·H·Lᵀ)⁻¹·(Lμ - c),

where h_k is 1 over the observations of cell k. Counting alone then gives them the variances
v_k = h_k·(μ₀(1 - μ₀) - s²_k), in which s²_k, the variance between the replicates' shares, takes out
what blocks may explain. For a one-way design of one row each, this is Pearson's χ² test. So that
0 of n still has an error, μ₀ stays 2/(n + 4) from either end (Agresti and Coull 1998).
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means, row_basis
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.linear_model.f_tests import INFINITE_DF, FTests
from otanova.engines.linear_model.fitted import Fitted


class CellShares(NamedTuple):
    """Each cell's μ, h and s²."""

    means: Floats
    inverse_size: Floats
    scatter: Floats

    @classmethod
    def of(cls, layout: Layout, successes: Floats) -> "CellShares":
        """Summarise the rows' zeros and ones. Replicates weigh equally."""
        cell = layout.replicates.cell
        shares = group_means(successes, layout.replicates.of_row, layout.row_shares)
        means = group_means(shares, cell)
        inverse_size = group_means(layout.inverse_size, cell) / np.bincount(cell)
        return cls(means, inverse_size, group_means((shares - means[cell]) ** 2, cell))

    def of_each(self, rows: Floats, effects: Floats) -> Floats:
        """Return Σ L_k²·v_k for each of m rows by itself, given its Lμ - c."""
        steps = rows * self.inverse_size
        moves = steps * (effects / np.maximum((steps * rows).sum(axis=1), 1e-300))[:, None]
        return (rows**2 * self._variances(self.means - moves)).sum(axis=1)

    def score(self, rows: Floats, effects: Floats) -> float:
        """Return χ² = (Lμ)ᵀ·(L·V·Lᵀ)⁻¹·(Lμ) of q independent rows; inf if V sets no limit."""
        steps = rows * self.inverse_size
        null = self.means - np.linalg.solve(steps @ rows.T, effects) @ steps
        covariance = rows * self._variances(null) @ rows.T
        if np.linalg.matrix_rank(covariance) < len(rows):
            return np.inf
        return float(effects @ np.linalg.solve(covariance, effects))

    def _variances(self, null: Floats) -> Floats:
        least = 2 * self.inverse_size / (1 + 4 * self.inverse_size)
        null = np.clip(null, least, 1 - least)
        return self.inverse_size * np.maximum(null * (1 - null) - self.scatter, 0)


def floored_contrasts(
    shares: CellShares, fitted: Fitted, contrasts: Contrasts, tests: FTests
) -> FTests:
    """Set the floor of each contrast. A slope, or a logarithm, keeps the linear model's own."""
    if contrasts.slope or not _holds_plain_shares(fitted):
        return with_floor(tests, tests.floor)
    effects = tests.estimate[:, 1] - (contrasts.against or 0)
    floor = shares.of_each(contrasts.rows, effects)
    return with_floor(tests, np.column_stack([floor, floor]))


def floored_term(shares: CellShares, fitted: Fitted, term: Term, tests: FTests) -> FTests:
    """Set the floor of a term, such that estimate²/floor is χ²/q."""
    if term.covariates or not _holds_plain_shares(fitted):
        return with_floor(tests, tests.floor)
    rows = row_basis(term.contrast)
    effects = fitted.estimates(Contrasts(rows))[:, 1]
    if np.isnan(effects).any() or not effects.any():
        return with_floor(tests, tests.floor)
    return with_floor(tests, tests.estimate**2 * len(rows) / shares.score(rows, effects))


def _holds_plain_shares(fitted: Fitted) -> bool:
    """Whether the coordinates are the shares of no and of yes, and not their logarithms."""
    values = fitted.observations.values
    return values.shape[1] == 2 and bool(np.allclose(values.sum(axis=1), 1))


def with_floor(tests: FTests, floor: Floats) -> FTests:
    """Set the floor. Where the replicates show no error at all, it is the test."""
    stands_in = (tests.variance == 0) & (floor > 0)
    return tests._replace(
        floor=floor,
        variance=np.where(stands_in, floor, tests.variance),
        df2=np.where(stands_in, INFINITE_DF, tests.df2),
    )
