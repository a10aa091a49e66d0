"""Counts under a linear model of their logarithm, by iteratively reweighted least squares.

The count y has the mean μ = e·exp(η), where e is its known exposure and η lies in the span of the
model. Its variance is μ + ψ·μ², as in the negative binomial law, and ψ is taken as known
(McCullagh and Nelder 1989, chapters 2 and 9). Arrays are n observations × c coordinates.
"""

from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats

#: Newton's steps change no η by more than the first, and end once they are under the second.
LONGEST_STEP, SETTLED = 2.0, 3e-3
MOST_STEPS = 50
#: Coordinates are solved in batches whose information matrices hold this many values.
BATCH_VALUES = 2_000_000


class Counts(NamedTuple):
    """Counts, which must be positive and need not be whole, and what is known of their law."""

    values: Floats  # y
    exposure: Floats  # e
    dispersion: Floats  # ψ

    def take(self, columns: np.ndarray | slice) -> "Counts":
        """Keep some coordinates."""
        return Counts(*(field[:, columns] for field in self))

    def means(self, logs: Floats) -> Floats:
        """Return μ, given η."""
        return self.exposure * np.exp(logs)

    def noise(self, logs: Floats) -> Floats:
        """Return the variance of y/μ, which is the inverse of its weight."""
        return 1 / self.means(logs) + self.dispersion

    def deviances(self, logs: Floats) -> Floats:
        """Return twice the log likelihood that each count loses if its mean is μ, and not y."""
        means = self.means(logs)
        dispersion = np.maximum(self.dispersion, 1e-12)
        excess = np.log1p(dispersion * (self.values - means) / (1 + dispersion * means))
        halves = self.values * np.log(self.values / means) - (self.values + 1 / dispersion) * excess
        return 2 * np.maximum(halves, 0)


def fitted_logs(basis: Floats, counts: Counts, start: Floats | None = None) -> Floats:
    """Return the η of the greatest likelihood, among combinations of the n×p columns of `basis`."""
    if start is None:
        start = np.log(counts.values / counts.exposure)
    logs = np.empty(start.shape)
    width = max(BATCH_VALUES // max(basis.shape[1] ** 2, len(basis)), 1)
    for first in range(0, start.shape[1], width):
        batch = slice(first, first + width)
        logs[:, batch] = _newton(basis, counts.take(batch), start[:, batch])
    return logs


def projected(basis: Floats, values: Floats, weights: Floats) -> Floats:
    """Return the fitted values of weighted least squares, with weights for each coordinate."""
    size = basis.shape[1]
    information = np.empty((values.shape[1], size, size))  # XᵀWX
    for column in range(size):
        information[:, column] = weights.T @ (basis * basis[:, [column]])
    scores = (weights * values).T @ basis  # XᵀWy
    return basis @ np.linalg.solve(information, scores[..., None])[..., 0].T


def _newton(basis: Floats, counts: Counts, start: Floats) -> Floats:
    logs = projected(basis, start, 1 / counts.noise(start))
    moving = np.arange(logs.shape[1])
    for _ in range(MOST_STEPS):
        own = counts.take(moving)
        means = own.means(logs[:, moving])
        inflation = 1 + own.dispersion * means
        slope = (own.values - means) / inflation  # of the log likelihood, along η
        curvature = means * (1 + own.dispersion * own.values) / inflation**2
        step = projected(basis, slope / curvature, curvature)
        length = np.abs(step).max(axis=0)
        logs[:, moving] += step / np.maximum(length / LONGEST_STEP, 1)
        moving = moving[length > SETTLED]
        if not len(moving):
            break
    return logs
