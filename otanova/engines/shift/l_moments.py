"""Sample L-moments (Hosking 1990), their ratios, and the jackknife pseudo-values of both.

With the n values sorted, and the gap g_i between the ith and the next,

    λ_r = Σ_i g_i·K_r(i, n)  for r ≥ 2,

so ties and frequencies cost nothing. Leaving out a value above the gap turns K_r(i, n) into
K_r(i, n - 1), and one below it into K_r(i - 1, n - 1). The pseudo-values n·λ_r - (n - 1)·λ_r⁽⁻ʲ⁾
therefore step across each gap by a known amount, and their mean is λ_r.

The first section has the moments of rows and of distances, the second the ratios τ₃ and τ₄, and
the third a quicker way to both for large conditions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.shift.parts import SPREAD_SCALE
from otanova.engines.shift.runs import Runs, by_group

ORDERS = (2, 3, 4)
#: The distances between points are counted in this many bins.
PAIR_BINS = 256


def gap_weights(below: Any, size: Any) -> tuple[Any, Any, Any]:
    """Return K_2, K_3 and K_4 for the gap above i = `below` of n = `size` values.

        K_2 = i(n - i) / (n(n - 1))
        K_3 = K_2·(2i - n) / (n - 2)
        K_4 = K_2·(n² + 1 - 5i(n - i)) / ((n - 2)(n - 3))

    Each is meaningful for a size of at least its order.
    """
    spread = below * (size - below) / (size * np.maximum(size - 1, 1.0))
    skew = spread * (2 * below - size) / np.maximum(size - 2, 1.0)
    tails = spread * (size * size + 1 - 5 * below * (size - below))
    return spread, skew, tails / np.maximum((size - 2) * (size - 3), 1.0)


def sorted_within(values: Floats, group: Ints) -> Ints:
    """Return the order that sorts by group, and by value inside a group."""
    order = np.argsort(values)
    return order[by_group(group[order])]


def pseudo_values(values: Floats, counts: Floats, group: Ints) -> Floats:
    """Return, as 3 × rows, the pseudo-values of λ₂, λ₃ and λ₄ of sorted groups of sorted values.

    A group of fewer than r values has NaN for λ_r, and one of exactly r has λ_r itself.
    """
    return Jackknife(Runs(group, counts)).pseudo_values(values)


class Jackknife:
    """The weights of the gaps in some runs, which serve any values that have the same counts."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        size = runs.for_rows(runs.sizes)  # n
        below = np.cumsum(runs.counts) - runs.for_rows(np.cumsum(runs.sizes) - runs.sizes)  # i
        fewer = np.maximum(size - 1, 1)
        self._is_inside = below < size
        self._whole = gap_weights(below, size)
        sides = zip(ORDERS, gap_weights(below - 1, fewer), gap_weights(below, fewer), strict=True)
        self._steps = [fewer * (lower - upper) * (size > order) for order, lower, upper in sides]

    def pseudo_values(self, values: Floats) -> Floats:
        """As the function of this name."""
        runs = self.runs
        gaps = np.diff(values, append=values[-1]) * self._is_inside
        found = np.empty((3, len(values)))
        for row, order, whole, step in zip(found, ORDERS, self._whole, self._steps, strict=True):
            steps = gaps * step
            row[:] = np.cumsum(steps) - steps
            moments = np.add.reduceat(gaps * whole, runs.starts)
            row += runs.for_rows(np.where(runs.sizes >= order, moments, np.nan) - runs.means(row))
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


# Ratios a/b of two coordinates, such as τ₃ = λ₃/λ₂
#
# A ratio that is pooled over the conditions would carry one condition's skew into all the others.
# So condition k has its own, τ_k = Σa/Σb, over its n independent items: its measurements, or else
# its rows. An item's jackknife pseudo-value, n·τ_k - (n - 1)·τ_k⁽⁻ⁱ⁾, is
#
#     τ_k + (a_i - τ_k·b_i)·(n - 1)/(Σb - b_i).
#
# Those of rows are centred on τ_k: the jackknife's correction of bias chases a single far value.
#
# Where effects multiply, a few measurements hold most of Σb, and the jackknife is far too sure. So
# for shape each measurement takes its own ratio a_i/b_i, which no stretch can move. That has a bias
# of the order 1/rows, so it serves only where the conditions have about as many rows in them.

#: Own ratios serve while their bias differs between conditions by about this many standard errors.
#: See test_replicates_of_few_rows_do_not_look_less_skewed.
TOLERATED_BIAS = 0.4
#: Pseudo-values of a ratio that lie this close to it do not vary.
NO_SCATTER = 1e-7


def own_ratios_serve(spreads: Floats, sizes: Floats, cell: Ints) -> bool:
    """Whether all these measurements have a spread, and their conditions about as many rows.

    Each argument has an entry for each measurement. With h_k the mean of 1/rows in condition k, the
    bias of its mean ratio is of the order h_k, and its standard error of the order √(h/n) with n
    measurements. The range of the h_k is set against that error.
    """
    if not len(spreads) or spreads.min() <= 1e-12 * spreads.max():
        return False
    counts = np.bincount(cell)
    inverse_size = np.bincount(cell, 1 / sizes)[counts > 0] / counts[counts > 0]
    error = np.sqrt(inverse_size.mean() / counts[counts > 0].mean())
    return bool(inverse_size.max() - inverse_size.min() <= TOLERATED_BIAS * error)


class RatioTerms(NamedTuple):
    """For each measurement, the τ and w with which its row j gets τ + (a_j - τ·b_j)·w."""

    ratio: Floats
    weight: Floats


def shape_terms(layout: Layout, moments: Floats, spreads: Floats) -> RatioTerms | None:
    """Return `ratio_terms`, or where they serve, those that give each measurement its own ratio.

    With the means a and b, these are τ = a/b and w = 1/b, which is the delta method.
    """
    has = ~np.isnan(moments)
    cell = layout.measurements.cell
    if not own_ratios_serve(spreads[has], layout.measurement_sizes[has], cell[has]):
        return ratio_terms(layout, moments, spreads)
    weight = 1 / np.where(has, spreads, np.nan)
    return RatioTerms(moments * weight, weight)


def ratio_terms(layout: Layout, numerators: Floats, denominators: Floats) -> RatioTerms | None:
    """Jackknife each condition's ratio over its measurements, given their means of a and b.

    Returns None if some condition's Σb is 0, or lies in just one of its measurements. The others
    would copy its ratio, and seem to agree with it.
    """
    cell = layout.measurements.cell
    has = ~np.isnan(numerators)
    known = np.nan_to_num(denominators)
    items = np.bincount(cell, has)
    totals = np.bincount(cell, has * known)
    if (totals <= 1e-12 * totals.max()).any():
        return None
    holds_all = known >= totals[cell] * (1 - 1e-9)
    if (holds_all & (items[cell] > 1)).any():
        return None
    ratios = np.bincount(cell, np.nan_to_num(numerators)) / totals
    return RatioTerms(ratios[cell], leverage(items[cell], totals[cell], known))


def shape_values(
    layout: Layout, moment: Floats, spread: Floats, order: Ints | None = None
) -> Floats | None:
    """As `ratio_values`, by `shape_terms`.

    Returns None if a condition's rows cannot show how uncertain its ratio is: 1, 1, 1, 2 has τ₃ = 1
    whichever is left out.
    """
    rows = slice(None) if order is None else order
    if layout.measurements.replicated:
        return _by_terms(shape_terms, layout, moment, spread, rows)
    values = ratio_values(layout, moment, spread, order)
    return values if values is not None and _scatter(values, layout.cell[rows]) else None


def _by_terms(
    terms_of: Callable[[Layout, Floats, Floats], RatioTerms | None],
    layout: Layout,
    numerator: Floats,
    denominator: Floats,
    rows: Ints | slice,
) -> Floats | None:
    measurement = layout.measurements.of_row[rows]
    frequencies = layout.frequencies[rows]
    means = (group_means(own, measurement, frequencies) for own in (numerator, denominator))
    if (terms := terms_of(layout, *means)) is None:
        return None
    ratio = terms.ratio[measurement]
    return ratio + (numerator - ratio * denominator) * terms.weight[measurement]


def _scatter(values: Floats, cell: Ints) -> bool:
    """Whether the values vary in every cell, or are missing there."""
    apart = np.abs(values - group_means(values, cell)[cell])
    return not (group_means(apart, cell) < NO_SCATTER).any()


def leverage(items: Any, total: Any, own: Any) -> Any:
    """Return (n - 1)/(Σb - b_i); or n/Σb, its linear form, for an item that holds all of Σb."""
    alone = total - own <= 1e-9 * total
    return (items - 1 + alone) / (total - own * (1 - alone))


def ratio_values(
    layout: Layout, numerator: Floats, denominator: Floats, order: Ints | None = None
) -> Floats | None:
    """Turn the rows' pseudo-values of two coordinates into those of their ratio.

    The rows stand in `order`, if that is given. Returns None if some condition's Σb is 0, or where
    `ratio_terms` does.
    """
    rows = slice(None) if order is None else order
    if layout.measurements.replicated:
        return _by_terms(ratio_terms, layout, numerator, denominator, rows)
    cell = layout.cell[rows]
    cells = len(layout.cells)
    weights = layout.frequencies[rows] * ~np.isnan(numerator)
    known = np.nan_to_num(denominator)
    items = np.bincount(cell, weights, cells)
    totals = np.bincount(cell, weights * known, cells)
    if (totals <= 1e-12 * totals.max()).any():
        return None
    ratios = (np.bincount(cell, weights * np.nan_to_num(numerator), cells) / totals)[cell]
    departures = (numerator - ratios * known) * leverage(items[cell], totals[cell], known)
    departures -= (np.bincount(cell, weights * np.nan_to_num(departures), cells) / items)[cell]
    return ratios + departures


# Large conditions of independent rows
#
# The formulas are those above, applied to one condition at a time. Rows that need not be told apart
# can be sorted without keeping their order, and one condition fits the processor's cache.

#: With this many rows in the smallest condition, a loop over the conditions costs nothing.
LARGE = 5_000


def has_large_cells(layout: Layout) -> bool:
    """Whether rows are independent, alike but for their values, and many in every condition."""
    plain = not (layout.measurements.replicated or layout.covariates) and layout.counts is None
    return plain and bool(layout.observations.min() >= LARGE)


def higher_moment_sums(layout: Layout, values: Floats) -> Floats:
    """Return the mean, Σ(x - mean)² and Σ(x - mean)⁴ of the pseudo-values of √π·λ₂, τ₃ and τ₄.

    The result is moments × sums × cells. A condition without spread has NaN for its shape.
    """
    by_cell = values[by_group(layout.cell)]
    parts = np.split(by_cell, np.cumsum(layout.observations)[:-1])
    return np.stack([_sums(np.sort(part)) for part in parts], axis=-1)


def _sums(values: Floats) -> Floats:
    size = len(values)
    found = np.full((3, 3), np.nan)
    spread, *higher = pseudo_values(values, np.ones(size), np.zeros(size, dtype=np.int8))
    found[0] = _central(SPREAD_SCALE * spread.mean(), SPREAD_SCALE * spread)
    if (total := spread.sum()) > 0:
        weights = leverage(size, total, spread)
        for row, moment in zip(found[1:], higher, strict=True):
            ratio = moment.sum() / total
            row[:] = _central(ratio, (moment - ratio * spread) * weights)
    return found


def _central(mean: float, pseudo: Floats) -> tuple[float, float, float]:
    squares = np.square(pseudo - pseudo.mean())
    return mean, float(squares.sum()), float(squares @ squares)
