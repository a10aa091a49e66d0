"""Which replicates lie further from their fellows than chance explains.

This is the outlier test of a linear model: the externally studentised residual, with Bonferroni's
bound (Cook and Weisberg 1982). It is repeated without the furthest replicates, so that several
cannot hide each other (Rosner 1983). A replicate may have several numbers, such as quantiles; their
mean square takes the place of the squared residual, which makes the test conservative.

Biological replicates are seldom normal and equally variable, and the plain test would flag most
data sets. So a replicate must stand out in its own condition too, on the log scale too, and against
a law with heavy tails.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.descriptives.distributions import distributions_of
from otanova.diagnostics.residual_model import (
    TOLERANCE,
    LeaveOneOut,
    has_replicates,
    leave_one_out_model,
    model_of_subjects,
    replicate_names,
)
from otanova.engines.analysis import Analysis
from otanova.engines.shift.l_moments import sorted_within
from otanova.responses import Response

#: Replicates may have the tails of Student's t with these degrees of freedom. Means have lighter
#: tails than single values, unless the rows differ less than the replicates and average out little.
TAIL_DF_OF_MEANS, TAIL_DF_OF_VALUES = 6, 4
#: At most this many replicates are set aside in turn, and one for every DF_EACH of the error.
MAX_SUSPECTS, DF_EACH = 10, 4
#: A replicate that is out by this factor is judged on the log scale alone: 0 is never far away.
SLIP = 5


class Profiles(NamedTuple):
    """c numbers that describe each of n replicates."""

    values: Floats  # n×c
    row_sd: float  # of one row inside a replicate
    is_amount: bool  # whether the values could vary in proportion to their size


class Suspect(NamedTuple):
    """A replicate that was set aside."""

    #: It comes first. Any others mirror it, so that the data cannot tell which of them is off.
    replicates: Ints
    departure: Floats  # c: its values less those that its fellows predict
    ratio: float  # that departure, in standard deviations of such departures
    df: int
    tail_df: float  # of the law that the replicates may follow


def outliers(leave_one_out: LeaveOneOut, profiles: Profiles, level: float) -> list[Suspect]:
    """Find the replicates that are unlike their fellows, at a family-wise level."""
    if why_not_judged(leave_one_out, profiles):
        return []
    size = np.abs(profiles.values).max()  # keeps squares of huge or tiny values finite
    scaled = Profiles(profiles.values / size, profiles.row_sd / size, profiles.is_amount)
    found = _significant(list(_suspects(leave_one_out, scaled)), leave_one_out, level)
    compressed = _compressed(scaled)
    if compressed is not None and (found or _may_hold_a_slip(scaled)):
        again = list(_suspects(leave_one_out, compressed))
        as_if_normal = [suspect._replace(tail_df=np.inf) for suspect in again]
        confirmed = _numbers(_significant(as_if_normal, leave_one_out, level))
        found = [suspect for suspect in found if suspect.replicates[0] in confirmed]
        if scaled.values.min() > 0:
            slips = _slips(_significant(again, leave_one_out, level), leave_one_out, scaled.values)
            known = _numbers(found)
            found += [suspect for suspect in slips if suspect.replicates[0] not in known]
    return [suspect._replace(departure=suspect.departure * size) for suspect in found]


def why_not_judged(leave_one_out: LeaveOneOut, profiles: Profiles) -> str | None:
    """Say why no replicate can be called unlike its fellows: "few", "unknown" or "tied"."""
    if leave_one_out.df < 2:
        return "few"
    if not np.isfinite(profiles.values).all():
        return "unknown"
    tallies = np.unique(_fingerprints(profiles.values), return_counts=True)[1]
    return "tied" if 2 * tallies.max() > len(profiles.values) else None


def _suspects(leave_one_out: LeaveOneOut, profiles: Profiles) -> Iterator[Suspect]:
    """Set aside the furthest replicate, again and again, by sweeping it out of M = I - H."""
    residuals = leave_one_out.residuals(profiles.values)
    free = leave_one_out.free
    sampling = profiles.row_sd**2 * leave_one_out.inverse_size
    # The variance that a replicate has beyond the usual one, because its rows are fewer.
    excess = np.maximum(sampling - np.median(sampling), 0)
    least = max(float(np.median(sampling)), _resolution(profiles.values) ** 2, 1e-24)
    squares = (residuals**2).mean(axis=1)
    swept: list[Floats] = []
    for step in range(np.clip(leave_one_out.df // DF_EACH, 1, MAX_SUSPECTS)):
        df = leave_one_out.df - step - 1
        evidence = squares / np.where(free > TOLERANCE, free, np.inf)
        worst = int(np.argmax(evidence / (squares.sum() / df + least + excess)))
        if not evidence[worst]:
            return
        column = leave_one_out.column(worst) - sum(earlier * earlier[worst] for earlier in swept)
        departure = residuals[worst] / free[worst]
        residuals = residuals - np.outer(column, departure)
        squares = (residuals**2).mean(axis=1)
        left = free - column**2 / free[worst]
        mirrored = np.flatnonzero((free > TOLERANCE) & (left <= TOLERANCE))
        swept.append(column / np.sqrt(free[worst]))
        free = left

        pooled = squares.sum() / df
        alike = leave_one_out.condition == leave_one_out.condition[worst]
        # The condition's own variance, with the pooled one as one more degree of freedom.
        own = (squares[alike].sum() + pooled) / (free[alike].sum() + 1)
        variance = max(pooled, own, least) + excess[worst]
        replicates = np.array([worst, *mirrored[mirrored != worst]])
        ratio = float(np.sqrt(evidence[worst] / variance))
        tail_df = TAIL_DF_OF_MEANS if profiles.row_sd**2 > pooled else TAIL_DF_OF_VALUES
        yield Suspect(replicates, departure, ratio, df, tail_df)


def _significant(
    suspects: list[Suspect], leave_one_out: LeaveOneOut, level: float
) -> list[Suspect]:
    """Keep the suspects up to the last one that is significant: it was hiding those before it."""
    from scipy.special import stdtr

    last = 0
    for count, suspect in enumerate(suspects, 1):
        chances = np.count_nonzero(leave_one_out.free) / len(suspect.replicates)
        tail = 2 * stdtr(min(suspect.df, suspect.tail_df), -suspect.ratio)
        last = count if chances * tail <= level else last
    return suspects[:last]


def _numbers(suspects: list[Suspect]) -> set[int]:
    return {number for suspect in suspects for number in suspect.replicates.tolist()}


def _compressed(profiles: Profiles) -> Profiles | None:
    """Return the logarithms of amounts, or their square roots if some are 0."""
    values = profiles.values
    if not profiles.is_amount or values.min() < 0:
        return None
    # The rows' SD follows by the delta method.
    if values.min() > 0:
        return Profiles(np.log(values), profiles.row_sd / np.sqrt(np.mean(values**2)), False)
    return Profiles(np.sqrt(values), profiles.row_sd / (2 * np.sqrt(values.mean())), False)


def _may_hold_a_slip(profiles: Profiles) -> bool:
    levels = profiles.values.mean(axis=1)
    return bool(SLIP * levels.min() <= levels.max())


def _slips(of_logs: list[Suspect], leave_one_out: LeaveOneOut, values: Floats) -> list[Suspect]:
    """Keep the suspects on the log scale that are out by a large factor, in the data's units.

    Effects that add can look like that on the log scale, so the additive model must miss too.
    """
    additive = np.abs(leave_one_out.departures(values)).mean(axis=1)
    found = []
    for suspect in of_logs:
        number = suspect.replicates[0]
        is_far = np.abs(suspect.departure).min() >= np.log(SLIP)
        if is_far and additive[number] >= values[number].mean() / 2:
            departure = -values[number] * np.expm1(-suspect.departure)
            found.append(suspect._replace(departure=departure))
    return found


def _resolution(values: Floats) -> float:
    """Return the step between single values that tie, as counts and scores do; else 0."""
    distinct = np.unique(values.round(12))
    if values.shape[1] > 1 or len(distinct) == len(values):
        return 0.0
    return float(np.diff(distinct).min(initial=1.0))


def _fingerprints(values: Floats) -> Floats:
    """Return one number for each replicate, which is the same for those that are equal."""
    size = np.abs(values).max() or 1.0
    return (values / size @ np.sqrt(np.arange(1.0, values.shape[1] + 1))).round(11)


# The numbers by which replicates are compared: their means, or their whole distributions.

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
    found = distributions_of(analysis, number)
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
    return not layout.replicates.replicated or layout.inverse_size.min() >= 1


def replicate_shares(analysis: Analysis, number: int) -> Floats:
    """Return replicates × levels: the share of each category."""
    if analysis.layout.replicates.replicated:
        return distributions_of(analysis, number).shares()[1]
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


# The replicates of an analysis that are unlike their fellows.

#: The chance that clean data get a flag in `check`; and that they get a note in the printout.
FLAG_LEVEL, GROSS_LEVEL = 0.05, 0.01
#: The printout does not search more replicates than this, which would delay it.
MAX_SEARCHED = 10_000


class Unlike(NamedTuple):
    """One replicate or subject that stands out in one response."""

    axis: int
    replicates: Ints  # all that it concerns: those of a subject, and any that mirror it
    names: list[str]  # several if the data cannot tell which of them is off
    means: Floats  # one for each name
    expected: float  # the first one's mean, as its fellows predict it
    distance: float  # the mean size of its departure from them
    ratio: float  # that departure, in standard deviations of such departures


def gross_outliers(analysis: Analysis) -> list[Unlike]:
    """Find replicates whose mean is far out. This is quick, since it reads no rows."""
    if not has_replicates(analysis) or len(analysis.layout.replicates) > MAX_SEARCHED:
        return []
    leave_one_out = leave_one_out_model(analysis)
    subjects = model_of_subjects(analysis, leave_one_out)
    found = []
    for number, axis in enumerate(analysis.responses.axes):
        if axis.plain or axis.of_pairs:
            profiles = mean_profiles(analysis, number)
            found += unlike_replicates(
                analysis, number, profiles, leave_one_out, subjects, GROSS_LEVEL
            )
    return found


def unlike_replicates(
    analysis: Analysis,
    axis: int,
    profiles: Profiles,
    leave_one_out: LeaveOneOut,
    subjects: LeaveOneOut | None,
    level: float,
) -> list[Unlike]:
    """Test each replicate, and each subject as a whole. All responses share the `level`."""
    level /= len(analysis.responses.axes) * (1 if subjects is None else 2)
    found = [
        _described(axis, own, profiles, own.replicates, replicate_names(analysis, own.replicates))
        for own in outliers(leave_one_out, profiles, level)
    ]
    if subjects is None:
        return found
    subject = analysis.layout.replicates.unit
    averaged = of_subjects(profiles, subject)
    for suspect in outliers(subjects, averaged, level):
        members = np.flatnonzero(np.isin(subject, suspect.replicates))
        inside = [own for own in found if np.isin(own.replicates, members).all()]
        # One wild measurement also moves its subject's level, and is then the better description.
        if len(inside) != 1 or _is_wholly_off(suspect, inside[0], len(members)):
            found = [own for own in found if not np.isin(own.replicates, members).all()]
            names = _subject_names(analysis, suspect.replicates)
            found.append(_described(axis, suspect, averaged, members, names))
    return found


def _is_wholly_off(subject: Suspect, measurement: Unlike, measurements: int) -> bool:
    """Whether a subject is over twice as far off as its one wild measurement would make it."""
    return bool(np.abs(subject.departure).mean() > 2 * measurement.distance / measurements)


def _described(
    axis: int, suspect: Suspect, profiles: Profiles, replicates: Ints, names: list[str]
) -> Unlike:
    means = profiles.values[suspect.replicates].mean(axis=1)
    expected = float(means[0] - suspect.departure.mean())
    distance = float(np.abs(suspect.departure).mean())
    return Unlike(axis, replicates, names, means, expected, distance, suspect.ratio)


def _subject_names(analysis: Analysis, subjects: Ints) -> list[str]:
    layout = analysis.layout
    first = np.searchsorted(layout.replicates.unit, subjects)
    if layout.units is None or len(layout.units.names) != layout.replicates.units:
        return [f"the series with {name}" for name in replicate_names(analysis, first)]
    codes = layout.units.codes[analysis.shift.models.first_row[first]]
    return [f"{layout.units.name} {layout.units.names[code]}" for code in codes]
