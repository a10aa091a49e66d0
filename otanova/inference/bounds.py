"""What values past a detection limit leave of each estimate.

A hidden value may lie anywhere beyond its limit, so it opens one end of the interval of any
contrast that holds it. Between two levels, clipping can only shrink an effect that moves all values
one way. So there the end nearest to 0 still holds, and with it the test. Any other contrast that
holds a hidden value is left empty.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.shift.hidden_values import NO_INTERACTION, NO_SIZE, confounding
from otanova.engines.shift.parts import Coordinate
from otanova.summaries import Summary


class Bounds(NamedTuple):
    """m contrasts × c coordinates."""

    may_be_lower: Bools
    may_be_higher: Bools
    untested: Bools
    reason: str | None  # why those are not tested

    @property
    def is_bound(self) -> Bools:
        return self.may_be_lower | self.may_be_higher

    def opened(self, interval: Floats) -> Floats:
        """Open the ends of 3×m×c estimates and intervals that hidden values could move."""
        centre, lower, upper = interval
        lower = np.where(self.may_be_lower & (lower <= 0), -np.inf, lower)
        upper = np.where(self.may_be_higher & (upper >= 0), np.inf, upper)
        return np.array([centre, lower, upper])


def bounds(
    analysis: Analysis, contrasts: Contrasts, summary: Summary, coordinates: list[Coordinate]
) -> Bounds:
    """Find the estimates that depend on hidden values."""
    lower, higher = np.zeros((2, len(contrasts), len(coordinates)), dtype=bool)
    if not analysis.responses.censored:
        return Bounds(lower, higher, lower, None)
    rows = contrasts.rows
    rising, falling = rows > 1e-9, rows < -1e-9
    for number, coordinate in enumerate(coordinates):
        if coordinate.axis in analysis.responses.censored:
            under, over = summary.hiding_cells(analysis, coordinate)
            lower[:, number] = rising @ under | falling @ over
            higher[:, number] = rising @ over | falling @ under
    is_bound = lower | higher
    if is_bound.any() and (
        reason := confounding(analysis.layout, contrasts.scope, contrasts.slope)
    ):
        return Bounds(lower, higher, is_bound, reason)
    untested = is_bound & ~_ask_for_any_effect(contrasts)[:, None]
    compares_effects = contrasts.against is None and (contrasts.steps or contrasts.slope)
    reason = NO_INTERACTION if compares_effects else NO_SIZE
    return Bounds(lower, higher, untested, reason if untested.any() else None)


def _ask_for_any_effect(contrasts: Contrasts) -> Bools:
    """Whether each is a pair of levels, or one slope: something that is 0 on any scale, or none."""
    rows = contrasts.rows
    is_balanced = np.isclose(rows.sum(axis=1), 0)
    if contrasts.against is not None:
        return np.zeros(len(rows), dtype=bool)
    if contrasts.slope:
        return ~is_balanced
    return is_balanced & ((contrasts.groups is not None) | (np.count_nonzero(rows, axis=1) == 2))
