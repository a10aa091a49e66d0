"""Whether a result that is not significant leaves room for a large effect; what would settle it."""

import numpy as np

from otanova._utils.algebra import group_means
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import Coordinate
from otanova.inference.quoted_effects import Effect
from otanova.summaries import Summary

#: A large effect is this many SDs of the observations inside a condition (Cohen 1988).
LARGE_IN_SDS = 0.8
#: Of an amount it is at least a tenth, however precise the values; and half is always large.
#: See test_inconclusive_means_room_for_a_large_effect.
LARGE_SHARES = (0.1, 0.5)
#: A new test is proposed if it needs at most this many more replicates, for this power.
MOST_ADDED, POWER = 2, 0.8


def is_inconclusive(
    analysis: Analysis,
    summary: Summary,
    coordinate: Coordinate,
    effect: Effect,
    slope: tuple[int, ...],
) -> bool:
    """Whether the interval of a location holds a large effect.

    A slope is judged by what it does over two SDs of its covariate (Gelman 2008).
    """
    reach = max(abs(effect.lower), abs(effect.upper))
    reach *= 2 * analysis.layout.slope_size(slope) if slope else 1
    return reach >= _large_effect(analysis, summary, coordinate)


def _large_effect(analysis: Analysis, summary: Summary, coordinate: Coordinate) -> float:
    """Return its size, in the units of the summary's differences."""
    layout, responses = analysis.layout, analysis.responses
    axis, values = responses.axes[coordinate.axis], responses.values[coordinate.axis][:, 0]
    if axis.period:
        return axis.period / 8
    if responses.are_distances:
        table = analysis.shift.table
        number = table.coordinates.index(coordinate)
        mean = np.nanmean(table.fitted.observations.values[:, number]) * table.scales[number]
        return float(LARGE_SHARES[0] * (1 if summary.is_relative else mean))
    if coordinate.measure == "share":
        features = axis.features(values, len(responses.axes) > 1)
        values = next(column for name, _, column in features if name == coordinate.name)
    elif summary.is_relative and axis.scale.hides_ratios:
        values = axis.scale.as_measured(values)
    scale = float(np.abs(values).max()) or 1.0
    inside = (values - group_means(values, layout.cell, layout.frequencies)[layout.cell]) / scale
    large = LARGE_IN_SDS * scale * float(np.sqrt(np.average(inside**2, weights=layout.frequencies)))
    if written_base := axis.scale.base:
        natural = np.clip(large * np.log(written_base), *np.log1p(LARGE_SHARES))
        return float(natural / np.log(summary.base(axis) or written_base))
    if values.min() < 0 or not values.any():
        return large
    mean = float(np.average(values, weights=layout.frequencies))
    share = float(np.clip(large / mean, *LARGE_SHARES))
    return float(np.log1p(share)) if summary.is_relative else share * mean


def replicates_to_decide(analysis: Analysis, effect: Effect, weight: float) -> int | None:
    """Return the replicates that would find an effect of the estimated size, if a few more would.

    The variance falls as 1/n, and the df grow as n - 1. The level is that of the effect's own
    interval, times the `weight` that its test has in `p`. The power is the noncentral t's.
    """
    from scipy.special import nctdtr, stdtr, stdtrit

    have = int(analysis.layout.replicates_per_cell.min())
    if have < 2 or np.ptp(analysis.layout.replicates_per_cell) > 1 or not effect.error > 0:
        return None
    if effect.is_bound:
        return None
    one_tail = weight * stdtr(effect.df, -(effect.upper - effect.estimate) / effect.error)
    for count in range(have + 1, have + MOST_ADDED + 1):
        df = effect.df * (count - 1) / (have - 1)
        centrality = abs(effect.estimate) / effect.error * np.sqrt(count / have)
        if 1 - nctdtr(df, centrality, -stdtrit(df, one_tail)) >= POWER:
            return count
    return None
