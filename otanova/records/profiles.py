"""The numbers by which replicates are compared: their means, or their whole distributions."""

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.engines.shift.moments import sorted_within
from otanova.records.analysis import Analysis
from otanova.records.outlier_test import Profiles
from otanova.records.shapes import shapes
from otanova.responses import Response

#: The quantiles that stand for a distribution: the middles of 20 equal parts.
SHARES = (np.arange(20) + 0.5) / 20
#: The directions of conditions, and the turns of blocks, are fitted in turn this many times.
ROUNDS = 5


def coordinate_number(analysis: Analysis, axis: int, measure: str) -> int | None:
    """Find a response's mean or spread in the shift model's table, if that was measured."""
    table = analysis.shift.table
    for number, coordinate in enumerate(table.coordinates):
        if (coordinate.axis, coordinate.measure) == (axis, measure) and not table.lacking[number]:
            return number
    return None


def mean_profiles(analysis: Analysis, number: int) -> Profiles:
    """Return each replicate's mean of a response, as the shift model has it; NaN if it has none."""
    axis, table = analysis.responses.axes[number], analysis.shift.table
    if not analysis.layout.replicates.replicated:
        return Profiles(analysis.responses.values[number], 0.0, _is_amount(axis))
    observations = table.fitted.observations
    column = coordinate_number(analysis, number, "mean")
    if column is None or observations.row_variance is None:
        return Profiles(np.full((len(observations.values), 1), np.nan), 0.0, False)
    scale = float(table.scales[column])
    row_sd = scale * float(np.sqrt(observations.row_variance[column]))
    return Profiles(observations.values[:, [column]] * scale, row_sd, _is_amount(axis))


def whole_profiles(analysis: Analysis, number: int) -> Profiles:
    """Return each replicate's quantiles, or its shares of unordered categories."""
    axis = analysis.responses.axes[number]
    if not axis.ordered:
        shares = replicate_shares(analysis, number)
        return Profiles(shares, float(np.sqrt(np.mean(shares * (1 - shares)))), True)
    if has_single_values(analysis) and not axis.periodic:
        return mean_profiles(analysis, number)
    if not analysis.layout.replicates.replicated:
        angles = _unwrapped(analysis, axis, analysis.responses.values[number][:, 0])
        return Profiles(angles[:, None], 0.0, False)
    found = shapes(analysis, number)
    values = found.values if axis.of_pairs else analysis.shift.adjusted(found.values)
    if axis.periodic:  # the circle is cut opposite each replicate's mean direction
        directions = _unwrapped(analysis, axis, found.means)
        values = directions[found.replicate] + axis.steps(values - found.means[found.replicate])
    quantiles = replicate_quantiles(values, found.weights, found.replicate)
    size = np.abs(quantiles).max() or 1.0
    row_sd = size * np.sqrt((quantiles / size).var(axis=1).mean())
    return Profiles(quantiles, float(row_sd), _is_amount(axis))


def has_single_values(analysis: Analysis) -> bool:
    """Whether each replicate is one observation, so that it has no distribution of its own."""
    layout = analysis.layout
    return not layout.replicates.replicated or layout.scarcity.min() >= 1


def replicate_shares(analysis: Analysis, number: int) -> Floats:
    """Return replicates × levels: the share of each category."""
    if analysis.layout.replicates.replicated:
        return shapes(analysis, number).shares()[1]
    codes = analysis.responses.values[number]
    return 1.0 * (codes == np.arange(len(analysis.responses.axes[number].levels)))


def replicate_quantiles(values: Floats, weights: Floats, replicate: Ints) -> Floats:
    """Return replicates × SHARES, from values whose weights add up to 1 in each replicate."""
    order = sorted_within(values, replicate)
    targets = np.arange(replicate.max() + 1)[:, None] + SHARES
    # The margin keeps rounding in the sum from choosing between two neighbours.
    return values[order][np.searchsorted(np.cumsum(weights[order]), targets - 1e-7)]


def of_subjects(profiles: Profiles, subject: Ints) -> Profiles:
    """Average the profiles of each subject's measurements."""
    return profiles._replace(values=group_means(profiles.values, subject))


def _unwrapped(analysis: Analysis, axis: Response, angles: Floats) -> Floats:
    """Put each replicate's direction within half a turn of that of its condition and owner."""
    layout, replicates = analysis.layout, analysis.layout.replicates
    cell = replicates.cell if replicates.replicated else layout.cell
    owner = 0 * cell
    if replicates.replicated:
        owner = replicates.unit if replicates.units < len(replicates) else replicates.block
    weights = np.ones(len(angles))
    turns: Floats = np.zeros(len(angles))
    for _ in range(ROUNDS):
        centres = axis.means(angles - turns, weights, cell)[cell]
        turns = axis.steps(axis.means(angles - centres, weights, owner))[owner]
    return centres + turns + axis.steps(angles - centres - turns)


def _is_amount(axis: Response) -> bool:
    return axis.of_pairs or (axis.plain and axis.scale.base is None)
