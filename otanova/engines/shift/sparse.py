"""The L-moments of many numeric responses at once, from their non-zero values.

This is `moments.py` as one compiled pass over each response's sorted values, in which the zeros of
a measurement count as one value with a frequency.
"""

from typing import Any, NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.compiling import compiled
from otanova.engines.shift.moments import gap_weights
from otanova.engines.shift.parts import SPREAD_SCALE

_gap_weights = compiled(gap_weights)


class Summaries(NamedTuple):
    """What the linear model needs of each response. Values are divided by `scales`."""

    #: 3 × measurements × responses × 4 measures: the pseudo-values' mean, Σ(x - mean)², Σ(x -
    #: mean)⁴
    sums: Floats
    commonest: Floats  # the observations of the commonest value
    distinct: Floats
    scales: Floats  # NaN for a response with a missing or infinite value


def summarise(matrix: Any, groupings: list[tuple[Ints, Floats]]) -> list[Summaries]:
    """Summarise the columns of a CSC matrix or an array, under each grouping of its rows.

    A grouping is each row's measurement, or -1, and each measurement's number of rows.
    """
    count = matrix.shape[1]
    found = [(np.zeros((count, 3, len(sizes), 4)), np.zeros((count, 3))) for _, sizes in groupings]
    for column in range(count):
        if isinstance(matrix, np.ndarray):
            rows = np.flatnonzero(matrix[:, column])
            values = matrix[rows, column]
        else:
            span = slice(*matrix.indptr[column : column + 2])
            rows, values = matrix.indices[span], matrix.data[span]
        order = np.argsort(values)
        rows, values = rows[order], values[order].astype(np.float64, copy=False)
        for (of_row, sizes), (sums, facts) in zip(groupings, found, strict=True):
            _summarise(values, of_row[rows], sizes, sums[column], facts[column])
    return [Summaries(sums.transpose(1, 2, 0, 3), *facts.T) for sums, facts in found]


@compiled
def _summarise(values: Floats, group: Ints, sizes: Floats, out: Floats, facts: Floats) -> None:
    values, group, counts = _with_zeros(values, group, sizes)
    scale = max(abs(values[0]), abs(values[-1]))
    if not (np.isfinite(values[0]) and np.isfinite(values[-1])):
        facts[2] = np.nan
        return
    run, facts[2] = 0.0, scale if scale else 1.0
    for entry in range(len(values)):
        new = entry == 0 or values[entry] != values[entry - 1]
        run = counts[entry] + (0.0 if new else run)
        facts[0], facts[1] = max(facts[0], run), facts[1] + new
    gaps, below = np.zeros(len(values)), np.zeros(len(values))
    passed, last, moments = np.zeros(len(sizes)), np.zeros(len(sizes)), np.zeros((len(sizes), 4))
    for entry in range(len(values)):
        own, value = group[entry], values[entry] / facts[2]
        moments[own, 0] += counts[entry] * value / sizes[own]
        if passed[own] and value > last[own]:
            gaps[entry], below[entry] = value - last[own], passed[own]
            weights = _gap_weights(passed[own], sizes[own])
            for order in range(3):
                moments[own, order + 1] += gaps[entry] * weights[order]
        passed[own], last[own] = passed[own] + counts[entry], value
    ratios = np.zeros(4)  # τ₃ and τ₄ stand at 2 and 3
    for order in (2, 3):
        spread = higher = 0.0
        for own in range(len(sizes)):
            if sizes[own] > order:
                spread += sizes[own] * moments[own, 1]
                higher += sizes[own] * moments[own, order]
        ratios[order] = higher / spread if spread else 0.0
    powers = _power_sums(gaps, below, group, counts, sizes, ratios)
    for own in range(len(sizes)):
        for order in range(4):
            size, scaled = sizes[own], SPREAD_SCALE if order == 1 else 1.0
            mean, raw = powers[own, order, 0] / size, powers[own, order]
            moment = scaled * moments[own, order] - ratios[order] * moments[own, 1]
            fourth = raw[3] - 4 * mean * raw[2] + 6 * mean**2 * raw[1] - 3 * size * mean**4
            out[0, own, order] = moment if size > order else np.nan
            out[1, own, order] = scaled**2 * max(raw[1] - size * mean**2, 0.0)
            out[2, own, order] = scaled**4 * max(fourth, 0.0)


@compiled
def _with_zeros(values: Floats, group: Ints, sizes: Floats) -> tuple[Floats, Ints, Floats]:
    """Drop the rows that are not in use, and put each measurement's zeros in their place."""
    zeros, room = sizes.copy(), len(values) + len(sizes)
    for entry in range(len(values)):
        if group[entry] >= 0 and values[entry] != 0:
            zeros[group[entry]] -= 1
    kept, owners, counts = np.zeros(room), np.zeros(room, np.int64), np.ones(room)
    filled, placed = 0, False
    for entry in range(len(values) + 1):
        if not placed and (entry == len(values) or not values[entry] < 0):
            placed = True
            for own in range(len(sizes)):
                if zeros[own]:
                    owners[filled], counts[filled] = own, zeros[own]
                    filled += 1
        if entry < len(values) and group[entry] >= 0 and values[entry] != 0:
            kept[filled], owners[filled] = values[entry], group[entry]
            filled += 1
    return kept[:filled], owners[:filled], counts[:filled]


@compiled
def _power_sums(
    gaps: Floats, below: Floats, group: Ints, counts: Floats, sizes: Floats, ratios: Floats
) -> Floats:
    """Sum the first four powers of the pseudo-values, each less that of its smallest value."""
    current, powers = np.zeros((len(sizes), 4)), np.zeros((len(sizes), 4, 4))
    for entry in range(len(gaps)):
        own = group[entry]
        if gaps[entry]:
            fewer = max(sizes[own] - 1, 1.0)
            lower, upper = _gap_weights(below[entry] - 1, fewer), _gap_weights(below[entry], fewer)
            current[own, 0] += gaps[entry]
            for order in range(1, 4):
                if sizes[own] > order + 1:
                    current[own, order] += (
                        gaps[entry] * fewer * (lower[order - 1] - upper[order - 1])
                    )
        for order in range(4):
            value = current[own, order] - ratios[order] * current[own, 1]
            term = counts[entry]
            for power in range(4):
                term *= value
                powers[own, order, power] += term
    return powers
