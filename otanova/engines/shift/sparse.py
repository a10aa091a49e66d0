"""The coordinates of many numeric responses at once, from their non-zero values.

The formulas are those of `l_moments.py`, compiled. They are applied along each response's sorted
values, in which the zeros of a measurement are one value with a count.
"""

from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova._utils.compiling import compiled
from otanova.engines.shift.l_moments import NO_SCATTER, gap_weights, leverage, own_ratios_serve
from otanova.engines.shift.parts import SPREAD_SCALE

_gap_weights = compiled(gap_weights)
_leverage = compiled(leverage)
_own_ratios_serve = compiled(own_ratios_serve)


class Grouping(NamedTuple):
    """How the rows of a matrix form measurements."""

    of_row: Ints  # each row's measurement, or -1 if it is not in use
    sizes: Floats  # of each measurement
    cell: Ints  # of each measurement
    replicated: bool


class Summaries(NamedTuple):
    """What the linear model needs of each response. Values are divided by `scales`."""

    #: The pseudo-values' mean, Σ(x - mean)² and Σ(x - mean)⁴: 3 × measurements × responses × 4.
    sums: Floats
    sizes: Floats  # measurements × responses: the rows in which each is present
    commonest: Floats  # the observations of the commonest value
    distinct: Floats
    scales: Floats  # NaN for a response with an infinite value, or without any

    @classmethod
    def joined(cls, parts: list["Summaries"]) -> "Summaries":
        """Put the responses of several side by side."""
        sums, *others = zip(*parts, strict=True)
        return cls(np.concatenate(sums, axis=2), *(np.concatenate(x, axis=-1) for x in others))

    def by_cell(self, cell: Ints) -> Floats:
        """Count each response's rows, as cells × responses, given each measurement's cell."""
        counts = np.zeros((cell.max() + 1, self.sizes.shape[1]))
        np.add.at(counts, cell, self.sizes)
        return counts

    def take(self, responses: Any) -> "Summaries":
        """Keep some responses."""
        return Summaries(self.sums[:, :, responses], *(x[..., responses] for x in self[1:]))

    def in_measurements(self, kept: Any) -> "Summaries":
        """Keep some measurements."""
        return self._replace(sums=self.sums[:, kept], sizes=self.sizes[kept])


def summarise(matrix: Any, groupings: list[Grouping]) -> list[Summaries]:
    """Summarise the columns of a CSC matrix or an array, under each grouping of its rows."""
    count = matrix.shape[1]
    sums = [np.zeros((count, 3, len(own.sizes), 4)) for own in groupings]
    sizes = [np.tile(own.sizes, (count, 1)) for own in groupings]
    facts = np.zeros((len(groupings), count, 3))
    for column in range(count) if groupings else ():
        if isinstance(matrix, np.ndarray):
            rows = np.flatnonzero(matrix[:, column])
            values = matrix[rows, column]
        else:
            span = slice(*matrix.indptr[column : column + 2])
            rows = matrix.indices[span]
            values = matrix.data[span]
        order = np.argsort(values)
        rows = rows[order]
        values = values[order].astype(np.float64, copy=False)
        for number, (of_row, _, *design) in enumerate(groupings):
            results = (sums[number][column], facts[number, column])
            _summarise(values, of_row[rows], sizes[number][column], *design, *results)
    return [
        Summaries(own_sums.transpose(1, 2, 0, 3), own_sizes.T, *own_facts.T)
        for own_sums, own_sizes, own_facts in zip(sums, sizes, facts, strict=True)
    ]


def row_coordinates(values: Floats, grouping: Grouping) -> Floats:
    """Return the pseudo-values of complete rows × responses, as rows × responses × 4."""
    found = np.empty((*values.shape, 4))
    ones = np.ones(len(values))
    for response, column in enumerate(np.ascontiguousarray(values.T)):
        order = np.argsort(column)
        group = grouping.of_row[order]
        pseudo, moments = _pseudo_values(column[order], group, ones, grouping.sizes)
        _to_coordinates(pseudo, moments, group, ones, *grouping[1:])
        _put_back(pseudo, order, found, response)
    return found


@compiled
def _put_back(pseudo: Floats, order: Ints, found: Floats, response: int) -> None:
    """Set found[order, response] = pseudo, at which NumPy is slow."""
    for entry in range(len(order)):
        for r in range(4):
            found[order[entry], response, r] = pseudo[entry, r]


@compiled
def _summarise(
    values: Floats,
    group: Ints,
    sizes: Floats,
    cell: Ints,
    replicated: bool,
    sums: Floats,
    facts: Floats,
) -> None:
    """Fill in one response's `sums`, and its `facts`: commonest, distinct and scale.

    Missing values, which were sorted to the end, are taken off the `sizes`.
    """
    present = len(values)
    while present and np.isnan(values[present - 1]):
        present -= 1
        if group[present] >= 0:
            sizes[group[present]] -= 1
    values, group, counts = _with_zeros(values[:present], group[:present], sizes)
    if not (len(values) and np.isfinite(values[0]) and np.isfinite(values[-1])):
        facts[2] = np.nan
        return
    facts[2] = max(abs(values[0]), abs(values[-1])) or 1.0
    run = 0.0
    for entry in range(len(values)):
        new = entry == 0 or values[entry] != values[entry - 1]
        run = counts[entry] + (0.0 if new else run)
        facts[0] = max(facts[0], run)
        facts[1] += new
    pseudo, moments = _pseudo_values(values / facts[2], group, counts, sizes)
    _to_coordinates(pseudo, moments, group, counts, sizes, cell, replicated)
    _central_sums(pseudo, group, counts, sizes, sums)


@compiled
def _with_zeros(values: Floats, group: Ints, sizes: Floats) -> tuple[Floats, Ints, Floats]:
    """Drop the rows that are not in use, and put each measurement's zeros in their place."""
    zeros = sizes.copy()
    for entry in range(len(values)):
        if group[entry] >= 0 and values[entry] != 0:
            zeros[group[entry]] -= 1
    room = len(values) + len(sizes)
    kept = np.zeros(room)
    owners = np.zeros(room, np.int64)
    counts = np.ones(room)
    filled = 0
    placed = False
    for entry in range(len(values) + 1):
        if not placed and (entry == len(values) or not values[entry] < 0):
            placed = True
            for own in range(len(sizes)):
                if zeros[own]:
                    owners[filled] = own
                    counts[filled] = zeros[own]
                    filled += 1
        if entry < len(values) and group[entry] >= 0 and values[entry] != 0:
            kept[filled] = values[entry]
            owners[filled] = group[entry]
            filled += 1
    return kept[:filled], owners[:filled], counts[:filled]


@compiled
def _pseudo_values(
    values: Floats, group: Ints, counts: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """Return the pseudo-values of λ₁ to λ₄, entries × 4; and each measurement's λ₂ to λ₄."""
    pseudo = np.empty((len(values), 4))
    moments, stepped, totals = np.zeros((3, len(sizes), 3))
    below, last = np.zeros((2, len(sizes)))
    for entry in range(len(values)):
        own = group[entry]
        gap = values[entry] - last[own]
        if below[own] and gap:
            fewer = max(sizes[own] - 1, 1.0)
            whole = _gap_weights(below[own], sizes[own])
            from_below = _gap_weights(below[own] - 1, fewer)
            from_above = _gap_weights(below[own], fewer)
            for r in range(3):
                moments[own, r] += gap * whole[r]
                if sizes[own] > r + 2:
                    stepped[own, r] += gap * fewer * (from_below[r] - from_above[r])
        below[own] += counts[entry]
        last[own] = pseudo[entry, 0] = values[entry]
        for r in range(3):
            pseudo[entry, r + 1] = stepped[own, r]
            totals[own, r] += counts[entry] * stepped[own, r]
    for own in range(len(sizes)):
        for r in range(3):
            if sizes[own] < r + 2:
                moments[own, r] = np.nan
            totals[own, r] = moments[own, r] - totals[own, r] / sizes[own]
    for entry in range(len(values)):
        for r in range(3):
            pseudo[entry, r + 1] += totals[group[entry], r]
    return pseudo, moments


@compiled
def _to_coordinates(
    pseudo: Floats,
    moments: Floats,
    group: Ints,
    counts: Floats,
    sizes: Floats,
    cell: Ints,
    replicated: bool,
) -> None:
    """Turn λ₂, λ₃ and λ₄ into √π·λ₂, τ₃ and τ₄, in place. A condition without a shape gets NaN."""
    for r in (1, 2):
        has = ~np.isnan(moments[:, r])
        if replicated and _own_ratios_serve(moments[:, 0][has], sizes[has], cell[has]):
            _to_own_ratios(pseudo, moments, group, r)
            continue
        items, totals, ratios = np.zeros((3, cell.max() + 1))
        for own in range(len(sizes)):
            if not np.isnan(moments[own, r]):
                weight = 1.0 if replicated else sizes[own]
                items[cell[own]] += weight
                totals[cell[own]] += weight * moments[own, 0]
                ratios[cell[own]] += weight * moments[own, r]
        ratios /= totals
        factors = np.zeros(len(sizes))
        for own in range(len(sizes)):
            factors[own] = _leverage(items[cell[own]], totals[cell[own]], moments[own, 0])
        departures, scatter = np.zeros((2, len(items)))
        for entry in range(len(pseudo)):
            k = cell[group[entry]]
            spread = pseudo[entry, 1]
            factor = factors[group[entry]] if replicated else _leverage(items[k], totals[k], spread)
            pseudo[entry, r + 1] = (pseudo[entry, r + 1] - ratios[k] * spread) * factor
            departures[k] += counts[entry] * pseudo[entry, r + 1]
            scatter[k] += counts[entry] * abs(pseudo[entry, r + 1])
        centres = ratios
        if not replicated:
            centres = np.where(scatter < NO_SCATTER * items, np.nan, ratios - departures / items)
        for entry in range(len(pseudo)):
            pseudo[entry, r + 1] += centres[cell[group[entry]]]
    pseudo[:, 1] *= SPREAD_SCALE


@compiled
def _to_own_ratios(pseudo: Floats, moments: Floats, group: Ints, r: int) -> None:
    """Turn λ₃ (r = 1) or λ₄ into each measurement's own τ, as `l_moments.shape_values` does."""
    for entry in range(len(pseudo)):
        spread = moments[group[entry], 0]
        ratio = moments[group[entry], r] / spread
        pseudo[entry, r + 1] = ratio + (pseudo[entry, r + 1] - ratio * pseudo[entry, 1]) / spread


@compiled
def _central_sums(pseudo: Floats, group: Ints, counts: Floats, sizes: Floats, sums: Floats) -> None:
    for entry in range(len(pseudo)):
        for r in range(4):
            sums[0, group[entry], r] += counts[entry] * pseudo[entry, r]
    for own in range(len(sizes)):
        sums[0, own] /= sizes[own]
    for entry in range(len(pseudo)):
        for r in range(4):
            square = (pseudo[entry, r] - sums[0, group[entry], r]) ** 2
            sums[1, group[entry], r] += counts[entry] * square
            sums[2, group[entry], r] += counts[entry] * square**2
