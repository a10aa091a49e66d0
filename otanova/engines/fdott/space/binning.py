"""Placing rows on a support: exactly, on a grid, or by the rules of `bins="auto"`.

Where there are too many distinct values, those rules merge them into fewer points. That is blind to
the rows' labels.
"""

from collections.abc import Sequence

import numpy as np

from otanova._utils.algebra import ROUNDING, group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.fdott.space.cost import cost_name, has_closed_form
from otanova.engines.fdott.space.support import (
    SpaceOptions,
    Support,
    bin_centres,
    bin_index,
    grid_edges,
    resolve_scale,
)
from otanova.responses import Response, Responses

#: One response stays exact up to this many distinct values, and else gets LINE_POINTS points.
EXACT_LINE, LINE_POINTS = 2_000, 256
#: With many units, it stays exact only while units × distinct values is below this.
EXACT_UNIT_VALUES = 1_000_000
#: The most points that `bins="auto"` gives the solver, and the barycenter's linear program.
SOLVER_POINTS, BARYCENTER_POINTS = 200, 30
#: Shuffling holds on any support, so for it two responses stay exact up to this many points; and
#: three or more, which lose more by being merged, up to that many.
EXACT_PLANE, EXACT_SPACE = 256, 400


def is_auto(bins: object) -> bool:
    """Compare with "auto", which an array of edges would do entry by entry."""
    return isinstance(bins, str) and bins == "auto"


def safe_points(layout: Layout, dimensions: int) -> int:
    """Return how many support points the sample sizes can bear in two or more dimensions."""
    smallest = int(layout.observations.min())
    if layout.measurements.replicated:  # rotation needs better filled bins than permutation does
        return max(smallest if dimensions == 2 else smallest // 3, 4)
    return max(smallest if dimensions == 2 else smallest // 2, 2 * len(layout.cells) + 4)


def place_rows(
    responses: Responses, layout: Layout, options: SpaceOptions, statistic: str, shuffled: bool
) -> tuple[Support, Ints]:
    """Return the occupied support points, and the point of each row.

    `shuffled` promises that only tests that shuffle rows will run on this support.
    """
    axes = responses.axes
    values = [column[:, 0] for column in responses.values]
    edges: tuple[Floats | None, ...] = (None,) * len(axes)
    if options.bins is not None and not is_auto(options.bins):
        edges = grid_edges(options.bins, axes, [(v.min(), v.max()) for v in values])
    scale, divisors = resolve_scale(
        options.scale,
        axes,
        edges,
        lambda: [axis.sd(v, layout.counts) for axis, v in zip(axes, values, strict=True)],
    )
    kind = "exact" if all(axis_edges is None for axis_edges in edges) else "grid"
    keys = [axis.sort_keys(v) for axis, v in zip(axes, values, strict=True)]
    cost = cost_name(options)
    if is_auto(options.bins) and len(axes) == 1 and not axes[0].levels and layout.counts is None:
        most, target = _auto_sizes(axes, layout, options, statistic)
        if len(keys[0]) > most and (runs := _runs(keys[0], most, target)):
            points, index = runs
            support = Support(
                axes, points, "quantised", edges, scale, divisors, cost, options.power
            )
            return support, index
    points, index = _distinct(keys, edges)
    fine = False
    if is_auto(options.bins):
        most, target = _auto_sizes(axes, layout, options, statistic)
        if shuffled and len(axes) > 1 and statistic == "fdott" and cost_name(options) != "custom":
            fine = len(points) > most
            target = SOLVER_POINTS
            most = EXACT_PLANE if len(axes) == 2 else EXACT_SPACE
        if len(points) > most and any(axis.ordered for axis in axes):
            weights = np.bincount(index, layout.counts).astype(np.float64)
            centres, merged = _quantise(points, weights, axes, divisors, target, options)
            if len(centres) < len(points):
                kind = "quantised"
                points = centres
                index = merged[index]
    for number, axis in enumerate(axes):
        if not axis.ordered:  # back from the sort keys to the user's levels
            points[index, number] = values[number]
    return Support(axes, points, kind, edges, scale, divisors, cost, options.power, fine), index


def _auto_sizes(
    axes: Sequence[Response], layout: Layout, options: SpaceOptions, statistic: str
) -> tuple[int, int]:
    """Return the most distinct points that stay exact, and how many to quantise more into."""
    barycenter = statistic == "barycenter"
    if has_closed_form(axes, options) and not (barycenter and axes[0].periodic):
        units = len(layout.measurements) if layout.measurements.replicated else 1
        return max(min(EXACT_LINE, EXACT_UNIT_VALUES // units), LINE_POINTS), LINE_POINTS
    size = BARYCENTER_POINTS if barycenter else SOLVER_POINTS
    if len(axes) > 1:
        size = min(size, safe_points(layout, len(axes)))
    return size, size


def _runs(values: Floats, most: int, size: int) -> tuple[Floats, Ints] | None:
    """Quantise one number if it has over `most` distinct values. Returns the points and each row's.

    This gives what `_distinct` and `_quantise` do, without ranking every row.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= most:
        return None
    centres, run = quantise_line(distinct, counts.astype(np.float64), size)
    if len(centres) == len(distinct):
        return None
    starts = distinct[np.searchsorted(run, np.arange(1, len(centres)))]
    return centres, np.searchsorted(starts, values, side="right")


def _distinct(columns: list[Floats], edges: Sequence[Floats | None]) -> tuple[Floats, Ints]:
    """Return the sorted distinct rows, after moving values to their bins' centres; and each row's.

    Each column is ranked only in the rows that the columns before it leave tied.
    """
    if all(own is not None for own in edges):
        grids = [own for own in edges if own is not None]
        codes, index = combinations(np.array(list(map(bin_index, columns, grids))).T)
        centres = [bin_centres(own)[code] for own, code in zip(grids, codes.T, strict=True)]
        return np.column_stack(centres), index
    columns = [
        column if own is None else bin_centres(own)[bin_index(column, own)]
        for column, own in zip(columns, edges, strict=True)
    ]
    index = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        if index.max() + 1 == len(index):
            break
        tied = np.bincount(index)[index] > 1
        rank = np.zeros(len(index), dtype=int)
        rank[tied] = np.unique(column[tied], return_inverse=True)[1]
        index = combinations(np.column_stack([index, rank]))[1]
    example = np.zeros(index.max() + 1, dtype=int)
    example[index] = np.arange(len(index))
    points = np.empty((len(example), len(columns)), order="F")
    for own, column in zip(points.T, columns, strict=True):
        own[:] = column[example]
    return points, index


def _quantise(
    points: Floats,
    weights: Floats,
    axes: Sequence[Response],
    divisors: Floats,
    size: int,
    options: SpaceOptions,
) -> tuple[Floats, Ints]:
    """Quantise the measured axes. Categories cannot be averaged, so they stay as they are."""
    if len(axes) == 1:
        return (
            (points, np.arange(len(points)))
            if axes[0].levels
            else quantise_line(points[:, 0], weights, size)
        )
    measured = np.array([axis.ordered for axis in axes])
    if measured.all():
        return quantise_points(points, weights, axes, divisors, size)
    categories, category = combinations(points[:, ~measured].astype(int))
    centres, label = quantise_points(
        points[:, measured],
        weights,
        [axis for axis in axes if axis.ordered],
        divisors[measured],
        max(size // len(categories), 2),
    )
    pairs, index = combinations(np.column_stack([label, category]))
    merged = np.empty((len(pairs), len(axes)))
    merged[:, measured], merged[:, ~measured] = centres[pairs[:, 0]], categories[pairs[:, 1]]
    return merged, index


# Merging many distinct values into a few points
#
# Both functions take distinct values in sorted order, so the order of rows cannot matter.

#: k-means runs on at most this many points for each centre.
POINTS_PER_CENTRE = 100
LLOYD_STEPS = 10
#: So many distances from points to centres fit the processor's cache.
BLOCK_DISTANCES = 400_000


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
    embedded = _embed(points, axes, divisors)
    total = weights.sum()
    count = int(min(total, POINTS_PER_CENTRE * size))
    evenly = (np.arange(count) + 0.5) * total / count
    training = embedded[np.searchsorted(np.cumsum(weights), evenly)]
    centres = _spread_seeds(training, size)
    for _ in range(LLOYD_STEPS):  # scipy's kmeans2 would warn of each empty cluster
        used, cluster = np.unique(_nearest(training, centres), return_inverse=True)
        centres[used] = group_means(training, cluster)
    nearest = _nearest(embedded, centres)
    del embedded
    label = combinations(nearest[:, None])[1]
    means = [
        axis.means(values, weights, label) for axis, values in zip(axes, points.T, strict=True)
    ]
    return np.column_stack(means), label


def _nearest(points: Floats, centres: Floats) -> Ints:
    """Return each point's nearest centre."""
    blocks = np.array_split(points, len(points) * len(centres) // BLOCK_DISTANCES + 1)
    return np.concatenate([_nearest_in_block(block, centres) for block in blocks])


def _nearest_in_block(points: Floats, centres: Floats) -> Ints:
    """The nearest centre c has the least |c|²/2 - x·c.

    scipy's `vq` is slower, and settles only the points at which rounding would decide.
    """
    from scipy.cluster.vq import vq

    halves = (centres**2).sum(axis=1) / 2
    scores = np.column_stack([points, np.ones(len(points))]) @ np.vstack([-centres.T, halves])
    rows = np.arange(len(points))
    nearest = scores.argmin(axis=1)
    least = scores[rows, nearest]
    scores[rows, nearest] = np.inf
    close = scores[rows, scores.argmin(axis=1)] < least + ROUNDING * points.shape[1]
    if close.any():
        nearest[close] = vq(points[close], centres)[0]
    return nearest


def _embed(points: Floats, axes: Sequence[Response], divisors: Floats) -> Floats:
    """Scale the axes, bend angles into circles, and bring the whole to unit size."""
    embedded = np.empty((len(points), sum(1 + axis.periodic for axis in axes)), order="F")
    columns = (
        column
        for axis, values, divisor in zip(axes, points.T, divisors, strict=True)
        for column in axis.embedded(values, divisor)
    )
    for own, column in zip(embedded.T, columns, strict=True):
        own[:] = column
    embedded /= max(embedded.max(), -embedded.min()) or 1.0
    return embedded


def _spread_seeds(points: Floats, size: int) -> Floats:
    """Choose starting centres by k-means++, with a fixed seed so that `rng` cannot move them."""
    shares = np.random.default_rng(0).random(size)
    seeds, distances = [], np.ones(len(points))
    by_axis = np.ascontiguousarray(points.T)
    for share in shares:
        cumulative = np.cumsum(distances)
        if cumulative[-1] == 0:
            break
        seeds.append(points[np.searchsorted(cumulative, share * cumulative[-1])])
        to_seed = ((by_axis - seeds[-1][:, None]) ** 2).sum(axis=0)
        distances = np.minimum(distances, to_seed) if len(seeds) > 1 else to_seed
    return np.array(seeds)
