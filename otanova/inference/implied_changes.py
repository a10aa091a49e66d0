"""Changes that only follow from another, and so are no findings of their own.

A fold change stretches the spread with the mean, and counts vary more as they grow. Shares add up
to 1, so when one category expands all the others shrink.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import simes
from otanova.engines.shift.shift_model import ShiftModel
from otanova.inference.questions import coordinate_pvalues
from otanova.inference.quoted_effects import Effect, Effects
from otanova.summaries.moments import Moments, RelativeSpread

#: How a spread goes with the mean: in proportion, as that of counts does, or more slowly.
MeanVariance = Literal["proportion", "counts", "slower"]
#: The spread of counts keeps variance/mean the same, to within this factor, and under this.
COUNT_TOLERANCE, MOST_DISPERSED = 1.5, 5
#: At most this many categories are tried as the one that changed.
SUSPECTS = 3


def spread_following_mean(effects: Effects, axis: int, spread: Effect) -> MeanVariance | None:
    """Say how a pair's spread follows its mean; None if it goes beyond what that explains."""
    shift, table = effects.analysis.shift, effects.analysis.shift.table
    response, values = shift.responses.axes[axis], shift.responses.values[axis][:, 0]
    if not response.plain or response.scale.base is not None or values.min() < 0:
        return None
    pair = np.array([spread.pair])
    location = next(n for n, coordinate in enumerate(table.coordinates) if coordinate.axis == axis)
    means = effects.of_pairs(Moments(), location, pair)
    if not means or means[0].estimate * spread.estimate <= 0:
        return None
    relative = effects.of_pairs(RelativeSpread(axis=axis), 0, pair)
    if not relative or not relative[0].is_clear:
        return "proportion"
    if relative[0].estimate * spread.estimate > 0:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        dispersions = np.square(spread.values) / means[0].values
    as_counts = dispersions.max() <= min(COUNT_TOLERANCE * dispersions.min(), MOST_DISPERSED)
    return "counts" if as_counts and not (values % 1).any() else "slower"


def are_counts(shift: ShiftModel, axis: int) -> bool:
    """Whether a response is whole numbers from 0, whose shape goes with their mean."""
    values = shift.responses.values[axis]
    return shift.responses.axes[axis].plain and values.min() >= 0 and not (values % 1).any()


def lone_category(analysis: Analysis, term: Term, alpha: float) -> int | None:
    """Find the category without which the others keep their proportions among themselves."""
    layout, responses = analysis.layout, analysis.responses
    axis, pvalues = responses.axes[0], coordinate_pvalues(analysis, term)
    if len(responses.axes) > 1 or axis.ordered or len(axis.levels) < 3:
        return None
    best, found = alpha, None
    for category in np.argsort(pvalues)[: min(SUSPECTS, np.count_nonzero(pvalues <= alpha))]:
        kept = responses.values[0][:, 0] != category
        rest = layout.take(kept)
        if rest.observations.all() and len(rest.replicates) == len(layout.replicates):
            others = replace(analysis, layout=rest, responses=responses.take(kept))
            if (pvalue := float(simes(coordinate_pvalues(others, term)))) > best:
                best, found = pvalue, int(category)
    return found
