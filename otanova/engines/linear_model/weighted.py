"""Fits in which each coordinate has weights of its own: least squares, and log-linear counts.

`weighted_fits` divides an observation and its row of the model matrix by the SD of its noise. What
remains is an ordinary `LinearModel`, so every error model applies. To solve one for each of 20,000
genes would be slow, so coordinates whose weights are nearly proportional share a model.

`fitted_logs` fits counts under a linear model of the logarithm of their mean, which gives such
weights. Arrays are n observations × c coordinates.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.least_squares import Design, LinearModel
from otanova.engines.linear_model.mixed_model import mixed_model
from otanova.engines.linear_model.observations import Fit, Observations

#: At most this many models are solved.
MOST_MODELS = 12
#: Coordinates whose log weights are this close to their mean's are never split further.
CLOSE = 0.01


def weighted_fits(design: Design, observations: Observations) -> Iterator[tuple[Ints, Fit]]:
    """Yield sets of coordinates, each with its fit under the weights 1/`observations.noise`."""
    assert observations.noise is not None
    noise = observations.noise
    if design.cluster is not None:
        # Unequal weights inside a subject would let its level leak into the comparisons inside it.
        noise = group_means(noise, design.subject)[design.subject]
    profiles = np.log(noise) - np.log(noise).mean(axis=0)
    each = np.arange(noise.shape[1])[:, None]
    for columns in each if design.is_mixed else alike_columns(profiles):
        sd = np.exp(profiles[:, columns].mean(axis=1, keepdims=True) / 2)
        scaled = replace(design, matrix=design.matrix / sd)
        values = observations.values[:, columns] / sd
        if design.is_mixed:
            model = mixed_model(scaled, values[:, 0], classical=True)
        else:
            model = LinearModel(scaled)
        left_over = observations.noise[:, columns] / sd**2
        yield columns, Fit(model, Observations(values, noise=left_over))


def alike_columns(profiles: Floats) -> list[Ints]:
    """Partition the columns of an n×c array into sets that are alike.

    The set with the largest scatter is cut across its principal direction, again and again
    (Boley 1998). The order of the rows and columns plays no part.
    """

    def entry(columns: Ints) -> tuple[float, int, Ints]:
        scatter = profiles[:, columns].var(axis=1).sum() * len(columns)
        return -float(scatter), int(columns[0]), columns

    pending = [entry(np.arange(profiles.shape[1]))]
    settled: list[Ints] = []
    while pending and len(pending) + len(settled) < MOST_MODELS:
        columns = heapq.heappop(pending)[2]
        centred = profiles[:, columns] - profiles[:, columns].mean(axis=1, keepdims=True)
        if np.abs(centred).max() <= CLOSE:
            settled.append(columns)
            continue
        direction = np.linalg.eigh(centred @ centred.T)[1][:, -1]
        above = direction @ centred > 0
        heapq.heappush(pending, entry(columns[above]))
        heapq.heappush(pending, entry(columns[~above]))
    return settled + [columns for _, _, columns in pending]


# Log-linear counts
#
# The count y has the mean μ = e·exp(η), where e is its known exposure and η lies in the span of the
# model. Its variance is μ + ψ·μ², as in the negative binomial law, and ψ is taken as known
# (McCullagh and Nelder 1989, chapters 2 and 9).

#: A step of Newton's method changes no η by more than this.
LONGEST_STEP = 2.0
#: The steps end once they are under this.
SETTLED = 3e-3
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
        """Return Var(y/μ) = 1/μ + ψ, which is the inverse of the count's weight."""
        return 1 / self.means(logs) + self.dispersion

    def deviances(self, logs: Floats) -> Floats:
        """Return twice the log likelihood that each count loses if its mean is μ, and not y.

        That is 2·[y·log(y/μ) - (y + 1/ψ)·log((1 + ψ·y)/(1 + ψ·μ))].
        """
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
    """Return X·(XᵀWX)⁻¹·XᵀW·y, n×c, for an n×p `basis` X and n×c `weights` W."""
    size = basis.shape[1]
    information = np.empty((values.shape[1], size, size))  # XᵀWX
    for column in range(size):
        information[:, column] = weights.T @ (basis * basis[:, [column]])
    scores = (weights * values).T @ basis  # XᵀWy
    return basis @ np.linalg.solve(information, scores[..., None])[..., 0].T


def _newton(basis: Floats, counts: Counts, start: Floats) -> Floats:
    """Maximise the likelihood by iteratively reweighted least squares, from n×c values of η.

    Along η, a count's log likelihood has the slope (y - μ)/(1 + ψ·μ) and the curvature
    -μ·(1 + ψ·y)/(1 + ψ·μ)². That is always negative, so the maximum is unique.
    """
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
