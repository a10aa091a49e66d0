"""From the rows to the coordinates of their distributions.

Every coordinate is a U-statistic, or nearly one, and is handled through its jackknife
pseudo-values: one for each row, whose mean in a measurement is that measurement's coordinate.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.design.pairs import point_groups
from otanova.engines.shift.moments import pair_pseudo_values, pseudo_values, sorted_within
from otanova.engines.shift.parts import MOMENTS, SPREAD_SCALE, Coordinate, is_sparse, is_too_tied
from otanova.responses import Responses

#: Dependence is measured for up to this many responses.
MAX_DEPENDENT = 10
#: More points than this are paired in random batches of this many, which loses almost nothing.
BATCH_POINTS = 1_000
TOO_TIED, TOO_FEW = "tied", "few"


class RowValues(NamedTuple):
    """A coordinate's value for each row, NaN where rows are too few; or why it has none."""

    coordinate: Coordinate
    values: Floats
    lacking: str | None = None
    sparse: bool = False
    #: The order in which the rows stand, if it is not the layout's.
    order: Ints | None = None


def row_values(
    layout: Layout, responses: Responses, adjusted: Callable[[Floats], Floats]
) -> Iterator[RowValues]:
    """Yield each coordinate. `adjusted` takes the covariates' effect out of a number."""
    if responses.are_distances:
        yield from _of_distances(layout, responses)
        return
    numbers, several = {}, len(responses.axes) > 1
    for number, (axis, values) in enumerate(zip(responses.axes, responses.values, strict=True)):
        for name, measure, column in axis.features(values[:, 0], layout.frequencies, several):
            commonest, distinct = ties(column, layout.counts)
            sparse = bool(is_sparse(commonest, layout.observations.sum()))
            tied = [is_too_tied(r, commonest, distinct, layout.observations) for r in range(1, 5)]
            reasons = [TOO_TIED if flag else None for flag in tied]
            yield RowValues(Coordinate(measure, (name,), number), column, reasons[0], sparse)
            if axis.has_moments:
                numbers[number] = adjusted(column), reasons[0]
                order, moments = _moments(layout, numbers[number][0])
                for rank, moment in enumerate(moments, 2):
                    coordinate = Coordinate(MOMENTS[rank - 1], (name,), number)
                    reason = too_few(layout, rank) or reasons[rank - 1]
                    yield RowValues(coordinate, moment, reason, sparse, order)
    if 1 < len(numbers) <= MAX_DEPENDENT:
        from otanova.engines.shift.kendall import kendall_pseudo_values  # imports numba

        # The jackknife of τ on under five rows takes too few values to tell its variance.
        few = too_few(layout, 2 if layout.measurements.replicated else 4)
        for pair in itertools.combinations(numbers, 2):
            (first, reason), (second, other_reason) = (numbers[number] for number in pair)
            tau = kendall_pseudo_values(
                first, second, layout.frequencies, layout.measurements.of_row
            )
            names = tuple(responses.axes[number].name for number in pair)
            yield RowValues(
                Coordinate("dependence", names, pair[0]), tau, few or reason or other_reason
            )


def ties(values: Floats, counts: Ints | None) -> tuple[float, int]:
    """Count the observations of the commonest value, and the distinct values."""
    if counts is None:
        tallies = np.unique(values, return_counts=True)[1]
    else:
        tallies = np.bincount(np.unique(values, return_inverse=True)[1], counts)
    return float(tallies.max()), len(tallies)


def _moments(layout: Layout, values: Floats) -> tuple[Ints, list[Floats]]:
    """Return an order of the rows, and in it their pseudo-values of spread, skew and tails."""
    group = layout.measurements.of_row
    order = sorted_within(values, group)
    counts = layout.frequencies[order]
    return order, _apart_from_spread(pseudo_values(values[order], counts, group[order]), counts)


def _apart_from_spread(moments: Floats, counts: Floats) -> list[Floats]:
    """Return √π·λ₂, λ₃ - τ₃λ₂ and λ₄ - τ₄λ₂, the last two of which a stretch leaves at 0.

    τ_r = λ_r/λ₂ is pooled over all measurements, blind to their labels.
    """
    spread, found = moments[0], [SPREAD_SCALE * moments[0]]
    for moment in moments[1:]:
        weights = counts * ~np.isnan(moment)
        total = weights @ np.nan_to_num(spread)
        found.append(moment - (weights @ np.nan_to_num(moment) / total if total else 0) * spread)
    return found


def too_few(layout: Layout, needed: int) -> str | None:
    """Say whether too few measurements, or replicates of some cell, have the rows for a moment.

    Independent rows need one more for the jackknife. A cell that kept only a few replicates would
    borrow its variance from cells with more rows, which are less noisy.
    """
    enough = layout.measurement_sizes >= needed + (not layout.measurements.replicated)
    usable = np.bincount(layout.replicate_of, enough) > 0
    by_cell = group_means(1.0 * usable, layout.replicates.cell)
    return None if enough.mean() >= 0.5 and by_cell.min() > 0.75 else TOO_FEW


def _of_distances(layout: Layout, responses: Responses) -> Iterator[RowValues]:
    """Jackknife the points. A row that stands for several points gets their mean."""
    groups, rng = point_groups(responses, layout), np.random.default_rng(0)
    found = np.zeros((len(responses.axes), 4, len(layout.cell)))
    for group in groups:
        batches = np.array_split(rng.permutation(len(group)), -(-len(group) // BATCH_POINTS))
        for sums, metric, points in zip(found, group.axes, group.coordinates, strict=True):
            for batch in batches:
                pseudo = pair_pseudo_values(metric.between(points[batch], points[batch]))
                np.add.at(sums.T, group.rows[batch], pseudo.T)
    for number, (axis, moments) in enumerate(
        zip(responses.axes, found / layout.frequencies, strict=True)
    ):
        measures = [moments[0], *_apart_from_spread(moments[1:], layout.frequencies)]
        for rank, (measure, values) in enumerate(zip(MOMENTS, measures, strict=True), 1):
            reason = too_few(layout, 2 * rank)
            yield RowValues(Coordinate(measure, (axis.name,), number), values, reason)
