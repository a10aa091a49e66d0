"""Weighted least squares, where each coordinate has weights of its own.

An observation and its row of the model matrix are divided by the SD of its noise. What remains is
an ordinary `LinearModel`, so every error model applies. To solve one for each of 20,000 genes would
be slow, so coordinates whose weights are nearly proportional share a model.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.engines.model.least_squares import Design, LinearModel
from otanova.engines.model.mixed import mixed_model
from otanova.engines.model.observations import Fit, Observations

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
