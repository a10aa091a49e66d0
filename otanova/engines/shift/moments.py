"""Sample L-moments (Hosking 1990) and their jackknife pseudo-values.

With the n values sorted, and the gap g_i between the ith and the next,

    λ_r = Σ_i g_i·K_r(i, n)  for r ≥ 2,

so ties and frequencies cost nothing. Leaving out a value above the gap turns K_r(i, n) into
K_r(i, n - 1), and one below it into K_r(i - 1, n - 1). The pseudo-values n·λ_r - (n - 1)·λ_r⁽⁻ʲ⁾
therefore step across each gap by a known amount, and their mean is λ_r.
"""

from typing import Any

import numpy as np

from otanova.arrays import Floats, Ints

ORDERS = (2, 3, 4)
PAIR_BINS = 256


def gap_weights(below: Any, size: Any) -> tuple[Any, Any, Any]:
    """Return K_2, K_3 and K_4. Each is meaningful for a size of at least its order."""
    spread = below * (size - below) / (size * np.maximum(size - 1, 1.0))
    skew = spread * (2 * below - size) / np.maximum(size - 2, 1.0)
    tails = spread * (size * size + 1 - 5 * below * (size - below))
    return spread, skew, tails / np.maximum((size - 2) * (size - 3), 1.0)


def sorted_within(values: Floats, group: Ints) -> Ints:
    """Return the order that sorts by group, and by value inside a group."""
    order = np.argsort(values)
    narrow = group.astype(np.min_scalar_type(group.max()))  # which numpy sorts in linear time
    return order[np.argsort(narrow[order], kind="stable")]


def pseudo_values(values: Floats, counts: Floats, group: Ints) -> Floats:
    """Return, as 3 × rows, the pseudo-values of λ₂, λ₃ and λ₄ of sorted groups of sorted values.

    A group of fewer than r values has NaN for λ_r, and one of exactly r has λ_r itself.
    """
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    sizes = np.add.reduceat(counts, starts)
    lengths = np.diff(starts, append=len(values))
    size = np.repeat(sizes, lengths)  # n
    below = np.cumsum(counts) - np.repeat(np.cumsum(sizes) - sizes, lengths)  # i
    gaps = np.diff(values, append=values[-1]) * (below < size)
    fewer = np.maximum(size - 1, 1)
    weights = gap_weights(below, size), gap_weights(below - 1, fewer), gap_weights(below, fewer)
    found = np.empty((3, len(values)))
    for row, order, whole, from_below, from_above in zip(found, ORDERS, *weights, strict=True):
        steps = gaps * fewer * (from_below - from_above) * (size > order)
        row[:] = np.cumsum(steps) - steps
        moments = np.where(sizes >= order, np.add.reduceat(gaps * whole, starts), np.nan)
        row += np.repeat(moments - np.add.reduceat(row * counts, starts) / sizes, lengths)
    return found


def pair_pseudo_values(distances: Floats) -> Floats:
    """Return, as 4 × points, the pseudo-values of λ₁ to λ₄ of the distances between points.

    Pairs that share a point are alike, which biases λ₂ to λ₄; jackknifing the points removes most
    of that. λ_r is NaN with fewer than the 2r points that r separate pairs need.
    """
    points = len(distances)
    apart = distances[~np.eye(points, dtype=bool)].reshape(points, -1)
    found = np.full((4, points), np.nan)
    departures = apart.mean(axis=1) - apart.mean()
    found[0] = apart.mean() + 2 * departures * (points - 1) / max(points - 2, 1)
    if points < 4:
        return found

    # Count the distances in fine bins: those of each point, and all, where each stands twice.
    index = ((apart - apart.min()) * ((PAIR_BINS - 1) / (np.ptp(apart) or 1.0))).astype(int)
    flat = (index + PAIR_BINS * np.arange(points)[:, None]).ravel()
    own = np.bincount(flat, minlength=points * PAIR_BINS).reshape(points, PAIR_BINS)
    total = own.sum(axis=0)
    filled = total > 0
    gaps = np.diff(np.bincount(index.ravel(), apart.ravel(), PAIR_BINS)[filled] / total[filled])
    # The first row has all pairs, and each other leaves out one point.
    below = np.cumsum(np.vstack([total / 2, total / 2 - own])[:, filled], axis=1)
    weights = gap_weights(below, below[:, -1:])
    for row, order, of_gaps in zip(found[1:], ORDERS, weights, strict=True):
        if points >= 2 * order:
            moments = of_gaps[:, :-1] @ gaps
            row[:] = points * moments[0] - (points - 1) * moments[1:]
    return found
