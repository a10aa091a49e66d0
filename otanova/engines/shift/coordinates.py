"""From the rows to the coordinates of their distributions.

Every coordinate is a U-statistic or a ratio of two, and is handled through its jackknife
pseudo-values: one for each row, whose mean in a measurement is that measurement's coordinate.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.design.point_pairs import point_groups
from otanova.engines.shift import circular
from otanova.engines.shift.constant_conditions import Constant
from otanova.engines.shift.l_moments import (
    RatioTerms,
    has_large_cells,
    higher_moment_sums,
    pair_pseudo_values,
    pseudo_values,
    ratio_terms,
    ratio_values,
    shape_terms,
    shape_values,
    sorted_within,
)
from otanova.engines.shift.measurement_sums import MeasurementSums, RatioSums, dependent_pairs
from otanova.engines.shift.parts import MOMENTS, SPREAD_SCALE, Coordinate, is_sparse, is_too_tied
from otanova.engines.shift.runs import Runs, by_group
from otanova.responses import Response, Responses

#: More points than this are paired in random batches of this many, which loses almost nothing.
BATCH_POINTS = 1_000
#: Why a coordinate is left empty.
TOO_TIED, TOO_FEW, CONSTANT, SCATTERED = "tied", "few", "constant", "scattered"
FAR_POINTS = "far points"
HIDDEN = "hidden"
#: Distances with a larger τ₃ owe their shape to a few far points. Without replicates, the jackknife
#: then understates its noise. The distances in a normal cloud have 0.11.
#: See test_the_shape_of_distances_is_left_out_where_a_far_point_decides_it.
MOST_SKEW = 0.3
#: Without replicates, Kendall's τ needs this many rows once the jackknife has left one out. With
#: fewer, it takes too few values to tell its variance.
#: See test_dependence_needs_five_independent_rows.
KENDALL_ROWS = 4


class RowValues(NamedTuple):
    """A coordinate's value for each row, NaN where rows are too few; or why it has none."""

    coordinate: Coordinate
    values: Floats
    lacking: str | None = None
    sparse: bool = False
    #: The order in which the rows stand, if it is not the layout's.
    order: Ints | None = None


class Summed(NamedTuple):
    """A coordinate whose rows were summed at once, in each measurement."""

    coordinate: Coordinate
    #: 3 × measurements: the mean, Σ(x - mean)² and Σ(x - mean)⁴. Replicates do not use the last.
    sums: Floats
    lacking: str | None
    sparse: bool
    scale: float  # by which its values were divided


class Ties(NamedTuple):
    """What the ties of a number allow."""

    sparse: bool
    lacking: list[str | None]  # for each of its moments


def row_values(
    layout: Layout,
    responses: Responses,
    constants: Sequence[Constant | None],
    adjusted: Callable[[Floats], Floats] | None,
    sums: MeasurementSums | None = None,
) -> Iterator[RowValues | Summed]:
    """Yield each coordinate.

    `adjusted` takes the covariates' effect out of a number. Without it, a number has only its mean.
    `sums` stand in for the rows of replicates that need no such adjustment.
    """
    if responses.are_distances:
        yield from _of_distances(layout, responses)
        return
    numbers = {}
    for number, (axis, values) in enumerate(zip(responses.axes, responses.values, strict=True)):
        if axis.periodic:
            yield from _of_angles(layout, axis, number, values[:, 0])
            continue
        for name, measure, column in axis.features(values[:, 0], len(responses.axes) > 1):
            tied = _judge_ties(layout, column, constants[number])
            coordinate = Coordinate(measure, (name,), number)
            yield RowValues(coordinate, column, tied.lacking[0], tied.sparse)
            if axis.is_censored:  # a mere shift changes the spread and shape of what is seen
                tied = tied._replace(lacking=[HIDDEN] * len(MOMENTS))
            if axis.has_moments and adjusted:
                numbers[number] = RowValues(coordinate, adjusted(column), tied.lacking[0])
                yield from _higher_moments(layout, numbers[number], tied, sums)
    if dependent_pairs(list(numbers)):
        yield from _dependences(layout, numbers, sums)


def location_values(
    layout: Layout, responses: Responses, constants: Sequence[Constant | None]
) -> Iterator[RowValues]:
    """Yield only the coordinates of location: the means, shares and mean directions."""
    for values in row_values(layout, responses, constants, adjusted=None):
        if isinstance(values, RowValues) and values.coordinate.part == "location":
            yield values


def ties(values: Floats, counts: Ints | None) -> tuple[float, int]:
    """Count the observations of the commonest value, and the distinct values."""
    if counts is None:
        tallies = np.unique(values, return_counts=True)[1]
    else:
        tallies = np.bincount(np.unique(values, return_inverse=True)[1], counts)
    return float(tallies.max()), len(tallies)


def too_few(layout: Layout, needed: int) -> str | None:
    """Say whether too few measurements, or replicates of some cell, have the rows for a moment.

    Half of all measurements must have the `needed` rows, and so must some measurement in over three
    quarters of each cell's replicates. A cell that kept only a few replicates would borrow its
    variance from cells with more rows, which are less noisy. Independent rows need one more for the
    jackknife. See test_tails_need_four_rows_in_most_units_of_each_condition.
    """
    enough = layout.measurement_sizes >= needed + (not layout.measurements.replicated)
    usable = np.bincount(layout.replicate_of, enough) > 0
    by_cell = group_means(1.0 * usable, layout.replicates.cell)
    return None if enough.mean() >= 0.5 and by_cell.min() > 0.75 else TOO_FEW


def _judge_ties(layout: Layout, values: Floats, constant: Constant | None) -> Ties:
    commonest, distinct = ties(values, layout.counts)
    orders = range(1, len(MOMENTS) + 1)
    tied = [is_too_tied(order, commonest, distinct, layout.observations) for order in orders]
    lacking = [TOO_TIED if flag else None for flag in tied]
    if constant is None or not constant.in_every_row:
        return Ties(bool(is_sparse(commonest, layout.observations.sum())), lacking)
    # The other conditions show their noise, so their means can be set against the constant.
    higher = [CONSTANT] * (len(MOMENTS) - 1) if constant.normalised else lacking[1:]
    return Ties(False, [None, *higher])


def _higher_moments(
    layout: Layout, number: RowValues, tied: Ties, sums: MeasurementSums | None
) -> Iterator[RowValues | Summed]:
    """Yield the spread, skew and tails of a number."""
    coordinates = [number.coordinate._replace(measure=measure) for measure in MOMENTS[1:]]
    reasons = [
        reason if reason in (CONSTANT, HIDDEN) else too_few(layout, rank) or reason
        for rank, reason in enumerate(tied.lacking[1:], 2)
    ]
    if sums is not None or has_large_cells(layout):
        found, scale = _summed_moments(layout, number, sums)
        for coordinate, reason, own in zip(coordinates, reasons, found, strict=True):
            unit = scale if coordinate.part == "spread" else 1.0
            yield _summed(layout, coordinate, own, reason, tied.sparse, unit)
        return
    group = layout.measurements.of_row
    order = sorted_within(number.values, group)
    moments = pseudo_values(number.values[order], layout.frequencies[order], group[order])
    measures = _spread_and_shape(layout, moments, order)
    for coordinate, reason, (values, lacking) in zip(coordinates, reasons, measures, strict=True):
        yield RowValues(coordinate, values, reason or lacking, tied.sparse, order)


def _summed_moments(
    layout: Layout, number: RowValues, sums: MeasurementSums | None
) -> tuple[list[Floats | None], float]:
    """Return `Summed.sums` of spread, skew and tails (None if too tied), and the spread's unit."""
    if sums is None:
        scale = float(np.abs(number.values).max()) or 1.0
        by_cell = higher_moment_sums(layout, number.values / scale)
        return [None if np.isnan(own).any() else own for own in by_cell], scale
    axis = number.coordinate.axis
    skew, tails = (sums.ratios[measure, (axis,)] for measure in MOMENTS[2:])
    squares = SPREAD_SCALE**2 * skew.squares
    spread = np.array([SPREAD_SCALE * skew.denominator, squares, squares])
    shapes = [_summed_ratio(shape_terms, layout, own) for own in (skew, tails)]
    return [spread, *shapes], sums.units[axis]


def _summed_ratio(
    terms_of: Callable[[Layout, Floats, Floats], RatioTerms | None], layout: Layout, sums: RatioSums
) -> Floats | None:
    if (terms := terms_of(layout, sums.numerator, sums.denominator)) is None:
        return None
    means, squares = sums.of_ratio(terms)
    return np.array([means, squares, squares])


def _summed(
    layout: Layout,
    coordinate: Coordinate,
    sums: Floats | None,
    lacking: str | None,
    sparse: bool = False,
    scale: float = 1.0,
) -> Summed:
    if sums is None:
        sums = np.full((3, len(layout.measurements)), np.nan)
        lacking = lacking or TOO_TIED
    return Summed(coordinate, sums, lacking, sparse, scale)


def _spread_and_shape(
    layout: Layout, moments: Floats, order: Ints | None = None
) -> Iterator[tuple[Floats, str | None]]:
    """Turn λ₂, λ₃ and λ₄ into √π·λ₂, τ₃ = λ₃/λ₂ and τ₄ = λ₄/λ₂. A stretch leaves the τ alone."""
    spread = moments[0]
    yield SPREAD_SCALE * spread, None
    for moment in moments[1:]:
        ratios = shape_values(layout, moment, spread, order)
        yield (moment, TOO_TIED) if ratios is None else (ratios, None)


def _dependences(
    layout: Layout, numbers: dict[int, RowValues], sums: MeasurementSums | None
) -> Iterator[RowValues | Summed]:
    """Yield Kendall's τ-b of each pair of numbers."""
    few = too_few(layout, 2 if layout.measurements.replicated else KENDALL_ROWS)
    of_rows = _kendall_rows(layout, numbers)
    for pair in dependent_pairs(list(numbers)):
        first, second = (numbers[number] for number in pair)
        names = (*first.coordinate.responses, *second.coordinate.responses)
        coordinate = Coordinate("dependence", names, first.coordinate.axis)
        lacking = few or first.lacking or second.lacking
        if sums is not None:
            summed = _summed_ratio(ratio_terms, layout, sums.ratios["dependence", pair])
            yield _summed(layout, coordinate, summed, lacking)
            continue
        agreement, untied, order = next(of_rows)
        if (tau := ratio_values(layout, agreement, untied, order)) is None:
            yield RowValues(coordinate, agreement, lacking or TOO_TIED, order=order)
        else:
            yield RowValues(coordinate, tau, lacking, order=order)


def _kendall_rows(
    layout: Layout, numbers: dict[int, RowValues]
) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Yield `tau_b_parts` of each pair, and the order in which their rows stand."""
    from otanova.engines.shift.kendall import ranked, tau_b_parts  # imports numba

    order = by_group(layout.measurements.of_row)
    runs = Runs(layout.measurements.of_row[order], layout.frequencies[order])
    ranks = {}
    for number, own in numbers.items():
        values = own.values[order]
        ranks[number] = ranked(values, sorted_within(values, runs.group), runs)
    for first, second in dependent_pairs(list(numbers)):
        yield *tau_b_parts(ranks[first], ranks[second], runs), order


def _of_angles(layout: Layout, axis: Response, number: int, angles: Floats) -> Iterator[RowValues]:
    assert axis.period is not None
    per_radian = axis.period / (2 * np.pi)
    tied = _judge_ties(layout, angles, None)
    direction = circular.direction_values(layout, angles / per_radian)
    yield RowValues(
        Coordinate("mean", (axis.name,), number),
        angles if direction is None else direction * per_radian,
        tied.lacking[0] or (SCATTERED if direction is None else None),
    )
    yield RowValues(
        Coordinate("spread", (axis.name,), number),
        circular.spread_values(layout, angles / per_radian),
        too_few(layout, 2) or tied.lacking[1],
    )


def _of_distances(layout: Layout, responses: Responses) -> Iterator[RowValues]:
    """Jackknife the points. A row that stands for several points gets their mean."""
    rng = np.random.default_rng(0)
    sums = np.zeros((len(responses.axes), len(MOMENTS), len(layout.cell)))
    for group in point_groups(responses, layout):
        batches = np.array_split(rng.permutation(len(group)), -(-len(group) // BATCH_POINTS))
        for own, metric, points in zip(sums, group.axes, group.coordinates, strict=True):
            for batch in batches:
                pseudo = pair_pseudo_values(metric.between(points[batch], points[batch]))
                np.add.at(own.T, group.rows[batch], pseudo.T)
    for number, axis in enumerate(responses.axes):
        moments = sums[number] / layout.frequencies
        measures = [(moments[0], None), *_spread_and_shape(layout, moments[1:])]
        if not layout.measurements.replicated and _has_far_points(layout, measures[2][0]):
            measures[2:] = [(values, FAR_POINTS) for values, _ in measures[2:]]
        for rank, (values, lacking) in enumerate(measures, 1):
            coordinate = Coordinate(MOMENTS[rank - 1], (axis.name,), number)
            yield RowValues(coordinate, values, too_few(layout, 2 * rank) or lacking)


def _has_far_points(layout: Layout, skews: Floats) -> bool:
    return bool(group_means(skews, layout.cell, layout.frequencies).max() > MOST_SKEW)
