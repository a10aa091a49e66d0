"""What values past a detection limit leave of each estimate.

A hidden value may lie anywhere beyond its limit, so it opens one end of the interval of any
contrast that holds it. Between two levels, clipping can only shrink an effect that moves all values
one way. So there the end nearest to 0 still holds, and with it the test. That end is opened too if
the hidden values say otherwise: if the level that looks higher has more of them under the limit, or
fewer over it. Any other contrast that holds a hidden value is left empty.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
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
    #: Whether the shares of hidden values show that some values fell, or that some rose.
    some_fell: Bools
    some_rose: Bools
    untested: Bools
    reason: str | None  # why those are not tested

    @property
    def is_bound(self) -> Bools:
        return self.may_be_lower | self.may_be_higher

    def opened(self, interval: Floats) -> Floats:
        """Open the ends of 3×m×c estimates and intervals that hidden values could move."""
        centre, lower, upper = interval
        may_have_fallen = (lower <= 0) | (self.some_fell & (lower > 0))
        may_have_risen = (upper >= 0) | (self.some_rose & (upper < 0))
        lower = np.where(self.may_be_lower & may_have_fallen, -np.inf, lower)
        upper = np.where(self.may_be_higher & may_have_risen, np.inf, upper)
        return np.array([centre, lower, upper])


def bounds(
    analysis: Analysis, contrasts: Contrasts, summary: Summary, coordinates: list[Coordinate]
) -> Bounds:
    """Find the estimates that depend on hidden values."""
    lower, higher, fell, rose = np.zeros((4, len(contrasts), len(coordinates)), dtype=bool)
    if not analysis.responses.censored:
        return Bounds(lower, higher, fell, rose, lower, None)
    rows = contrasts.rows
    rising, falling = rows > 1e-9, rows < -1e-9
    for number, coordinate in enumerate(coordinates):
        if coordinate.axis in analysis.responses.censored:
            under, over = summary.hiding_cells(analysis, coordinate)
            lower[:, number] = rising @ under | falling @ over
            higher[:, number] = rising @ over | falling @ under
            if not contrasts.slope:
                rises = _hidden_shares(analysis, coordinate.axis) @ rows.T * [[-1], [1]]
                fell[:, number] = (rises < -1e-9).any(axis=0)
                rose[:, number] = (rises > 1e-9).any(axis=0)
    is_bound = lower | higher
    if is_bound.any() and (
        reason := confounding(analysis.layout, contrasts.scope, contrasts.slope)
    ):
        return Bounds(lower, higher, fell, rose, is_bound, reason)
    untested = is_bound & ~_ask_for_any_effect(contrasts)[:, None]
    compares_effects = contrasts.against is None and (contrasts.steps or contrasts.slope)
    reason = NO_INTERACTION if compares_effects else NO_SIZE
    return Bounds(lower, higher, fell, rose, untested, reason if untested.any() else None)


def _hidden_shares(analysis: Analysis, number: int) -> Floats:
    """Return 2×K: each cell's shares of one response under the lower limit, and over the upper."""
    layout, responses = analysis.layout, analysis.responses
    hidden = responses.axes[number].hidden(responses.values[number][:, 0])
    return group_means(1.0 * hidden.T, layout.cell, layout.row_shares).T


def _ask_for_any_effect(contrasts: Contrasts) -> Bools:
    """Whether each is a pair of levels, or one slope: something that is 0 on any scale, or none."""
    rows = contrasts.rows
    is_balanced = np.isclose(rows.sum(axis=1), 0)
    if contrasts.against is not None:
        return np.zeros(len(rows), dtype=bool)
    if contrasts.slope:
        return ~is_balanced
    return is_balanced & ((contrasts.groups is not None) | (np.count_nonzero(rows, axis=1) == 2))
