"""All that the higher coordinates need of a measurement's rows, in five numbers each.

Spread, shape and dependence are made of two pseudo-values of each row, a_j and b_j: λ₃ or λ₄ and
λ₂, or the numerator and the divisor of Kendall's τ-b. These depend on the row's own measurement
alone. So they are summed once, and a refit without some measurements keeps the sums of the rest.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova._utils.threads import Progress
from otanova.design.layout import Layout
from otanova.engines.shift.l_moments import Jackknife, RatioTerms, sorted_within
from otanova.engines.shift.runs import Runs, batches

#: Dependence is measured for up to this many responses.
MAX_DEPENDENT = 10

#: A measure, and the numbers of its one or two responses.
Key = tuple[str, tuple[int, ...]]


class RatioSums(NamedTuple):
    """For each measurement, the means of a_j and b_j, and the line of a_j on b_j."""

    numerator: Floats  # ā
    denominator: Floats  # b̄
    squares: Floats  # Σ(b_j - b̄)²
    slope: Floats  # β
    scatter: Floats  # Σ(a_j - ā - β·(b_j - b̄))²

    def of_ratio(self, terms: RatioTerms) -> tuple[Floats, Floats]:
        """Return the means and the central sums of squares of τ + (a_j - τ·b_j)·w."""
        ratio, weight = terms
        means = ratio + (self.numerator - ratio * self.denominator) * weight
        return means, (self.scatter + (self.slope - ratio) ** 2 * self.squares) * weight**2


class MeasurementSums(NamedTuple):
    """The sums of each response's "skew" and "tails", and of each pair's "dependence"."""

    ratios: dict[Key, RatioSums]
    units: dict[int, float]  # by which each response was divided

    def take(self, kept: Bools) -> "MeasurementSums":
        """Keep some measurements."""
        ratios = {key: RatioSums(*(x[kept] for x in own)) for key, own in self.ratios.items()}
        return self._replace(ratios=ratios)


def dependent_pairs(numbers: list[int]) -> list[tuple[int, int]]:
    """List the pairs of responses whose dependence is measured."""
    return list(itertools.combinations(numbers, 2)) if len(numbers) <= MAX_DEPENDENT else []


def measurement_sums(
    layout: Layout, columns: Mapping[int, Floats], progress: bool | str = False
) -> MeasurementSums:
    """Sum the rows of some responses, given by their numbers."""
    # Powers of two keep squares finite, and bring no rounding error.
    units = {number: 2.0 ** (np.frexp(np.ptp(own))[1] - 1) for number, own in columns.items()}
    group = layout.measurements.of_row
    found = []
    with Progress(len(group), progress, "rows") as bar:
        for rows in batches(group):
            scaled = {number: own[rows] / units[number] for number, own in columns.items()}
            found.append(_of_batch(scaled, Runs(group[rows], layout.frequencies[rows])))
            bar.advance(len(rows))
    ratios = {key: RatioSums(*np.hstack([batch[key] for batch in found])) for key in found[0]}
    return MeasurementSums(ratios, units)


def _of_batch(columns: dict[int, Floats], runs: Runs) -> dict[Key, RatioSums]:
    found: dict[Key, RatioSums] = {}
    orders = {number: sorted_within(values, runs.group) for number, values in columns.items()}
    jackknife = None
    for number, order in orders.items():
        counts = runs.counts[order]
        if jackknife is None or not np.array_equal(counts, jackknife.runs.counts):
            jackknife = Jackknife(Runs(runs.group, counts))
        spread, skew, tails = jackknife.pseudo_values(columns[number][order])
        found["skew", (number,)] = _summed(skew, spread, jackknife.runs)
        found["tails", (number,)] = _summed(tails, spread, jackknife.runs)
    if pairs := dependent_pairs(list(columns)):
        from otanova.engines.shift.kendall import ranked, tau_b_parts  # imports numba

        ranks = {number: ranked(columns[number], order, runs) for number, order in orders.items()}
        for first, second in pairs:
            parts = tau_b_parts(ranks[first], ranks[second], runs)
            found["dependence", (first, second)] = _summed(*parts, runs)
    return found


def _summed(numerator: Floats, denominator: Floats, runs: Runs) -> RatioSums:
    numerators = runs.means(numerator)
    denominators = runs.means(denominator)
    above = numerator - runs.for_rows(numerators)
    below = denominator - runs.for_rows(denominators)
    squares = runs.sums(below**2)
    slope = runs.sums(above * below) / np.where(squares > 0, squares, 1)
    scatter = runs.sums((above - runs.for_rows(slope) * below) ** 2)
    return RatioSums(numerators, denominators, squares, slope, scatter)
