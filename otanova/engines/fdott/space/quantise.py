"""Summarising many distinct values by a few points, blind to the rows' labels.

Both functions take distinct values in sorted order, so the order of rows cannot matter.
"""

from collections.abc import Sequence

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.responses import Response

#: k-means runs on at most this many points for each centre.
POINTS_PER_CENTRE = 100
LLOYD_STEPS = 10


def quantise_line(values: Floats, weights: Floats, size: int) -> tuple[Floats, Ints]:
    """Cut increasing values into at most `size` runs. Returns their means, and each value's run.

    Half of the cuts are quantiles, for where the data are dense; half are evenly spaced, for
    the tails.
    """
    shares = np.linspace(0, 1, size // 2 + 1)[:-1]
    cumulative = np.cumsum(weights)
    by_mass = np.searchsorted(cumulative, shares * cumulative[-1], side="right")
    by_value = np.searchsorted(values, values[0] + shares * (values[-1] - values[0]))
    starts = np.union1d(by_mass, by_value)
    means = np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)
    ends = np.append(starts[1:], len(values))
    means = np.clip(means, values[starts], values[ends - 1])
    return means[:, None], np.repeat(np.arange(len(starts)), ends - starts)


def quantise_points(
    points: Floats, weights: Floats, axes: Sequence[Response], divisors: Floats, size: int
) -> tuple[Floats, Ints]:
    """Find at most `size` centres by k-means. Returns them, and each point's nearest."""
    from scipy.cluster.vq import vq

    embedded = _embed(points, axes, divisors)
    cumulative = np.cumsum(weights)
    count = int(min(cumulative[-1], POINTS_PER_CENTRE * size))
    evenly = (np.arange(count) + 0.5) * cumulative[-1] / count
    training = embedded[np.searchsorted(cumulative, evenly)]
    centres = _spread_seeds(training, size)
    for _ in range(LLOYD_STEPS):  # scipy's kmeans2 would warn of each empty cluster
        used, cluster = np.unique(vq(training, centres)[0], return_inverse=True)
        centres[used] = group_means(training, cluster)
    blocks = np.array_split(embedded, len(embedded) // 10_000 + 1)
    nearest = np.concatenate([vq(block, centres, check_finite=False)[0] for block in blocks])
    _, label = np.unique(nearest, return_inverse=True)
    means = [
        axis.means(values, weights, label) for axis, values in zip(axes, points.T, strict=True)
    ]
    return np.column_stack(means), label


def _embed(points: Floats, axes: Sequence[Response], divisors: Floats) -> Floats:
    """Scale the axes, bend angles into circles, and bring the whole to unit size."""
    columns = [
        column
        for axis, values, divisor in zip(axes, points.T, divisors, strict=True)
        for column in axis.embedded(values, divisor)
    ]
    embedded = np.column_stack(columns)
    return embedded / (np.abs(embedded).max() or 1.0)


def _spread_seeds(points: Floats, size: int) -> Floats:
    """Choose starting centres by k-means++, with a fixed seed so that `rng` cannot move them."""
    shares = np.random.default_rng(0).random(size)
    seeds, distances = [], np.ones(len(points))
    for share in shares:
        cumulative = np.cumsum(distances)
        if cumulative[-1] == 0:
            break
        seeds.append(points[np.searchsorted(cumulative, share * cumulative[-1])])
        to_seed = ((points - seeds[-1]) ** 2).sum(axis=1)
        distances = np.minimum(distances, to_seed) if len(seeds) > 1 else to_seed
    return np.array(seeds)
