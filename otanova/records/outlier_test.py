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

from otanova.arrays import Floats, Ints
from otanova.records.fellows import TOLERANCE, Fellows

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


def outliers(fellows: Fellows, profiles: Profiles, level: float) -> list[Suspect]:
    """Find the replicates that are unlike their fellows, at a family-wise level."""
    if why_not_judged(fellows, profiles):
        return []
    size = np.abs(profiles.values).max()  # keeps squares of huge or tiny values finite
    scaled = Profiles(profiles.values / size, profiles.row_sd / size, profiles.is_amount)
    found = _significant(list(_suspects(fellows, scaled)), fellows, level)
    compressed = _compressed(scaled)
    if compressed is not None and (found or _may_hold_a_slip(scaled)):
        again = list(_suspects(fellows, compressed))
        as_if_normal = [suspect._replace(tail_df=np.inf) for suspect in again]
        confirmed = _numbers(_significant(as_if_normal, fellows, level))
        found = [suspect for suspect in found if suspect.replicates[0] in confirmed]
        if scaled.values.min() > 0:
            slips = _slips(_significant(again, fellows, level), fellows, scaled.values)
            known = _numbers(found)
            found += [suspect for suspect in slips if suspect.replicates[0] not in known]
    return [suspect._replace(departure=suspect.departure * size) for suspect in found]


def why_not_judged(fellows: Fellows, profiles: Profiles) -> str | None:
    """Say why no replicate can be called unlike its fellows: "few", "unknown" or "tied"."""
    if fellows.df < 2:
        return "few"
    if not np.isfinite(profiles.values).all():
        return "unknown"
    tallies = np.unique(_fingerprints(profiles.values), return_counts=True)[1]
    return "tied" if 2 * tallies.max() > len(profiles.values) else None


def _suspects(fellows: Fellows, profiles: Profiles) -> Iterator[Suspect]:
    """Set aside the furthest replicate, again and again, by sweeping it out of M = I - H."""
    residuals = fellows.residuals(profiles.values)
    free = fellows.free
    sampling = profiles.row_sd**2 * fellows.scarcity
    # The variance that a replicate has beyond the usual one, because its rows are fewer.
    excess = np.maximum(sampling - np.median(sampling), 0)
    least = max(float(np.median(sampling)), _resolution(profiles.values) ** 2, 1e-24)
    squares = (residuals**2).mean(axis=1)
    swept: list[Floats] = []
    for step in range(np.clip(fellows.df // DF_EACH, 1, MAX_SUSPECTS)):
        df = fellows.df - step - 1
        evidence = squares / np.where(free > TOLERANCE, free, np.inf)
        worst = int(np.argmax(evidence / (squares.sum() / df + least + excess)))
        if not evidence[worst]:
            return
        column = fellows.column(worst) - sum(earlier * earlier[worst] for earlier in swept)
        departure = residuals[worst] / free[worst]
        residuals = residuals - np.outer(column, departure)
        squares = (residuals**2).mean(axis=1)
        left = free - column**2 / free[worst]
        mirrored = np.flatnonzero((free > TOLERANCE) & (left <= TOLERANCE))
        swept.append(column / np.sqrt(free[worst]))
        free = left

        pooled = squares.sum() / df
        alike = fellows.condition == fellows.condition[worst]
        # The condition's own variance, with the pooled one as one more degree of freedom.
        own = (squares[alike].sum() + pooled) / (free[alike].sum() + 1)
        variance = max(pooled, own, least) + excess[worst]
        replicates = np.array([worst, *mirrored[mirrored != worst]])
        ratio = float(np.sqrt(evidence[worst] / variance))
        tail_df = TAIL_DF_OF_MEANS if profiles.row_sd**2 > pooled else TAIL_DF_OF_VALUES
        yield Suspect(replicates, departure, ratio, df, tail_df)


def _significant(suspects: list[Suspect], fellows: Fellows, level: float) -> list[Suspect]:
    """Keep the suspects up to the last one that is significant: it was hiding those before it."""
    from scipy.special import stdtr

    last = 0
    for count, suspect in enumerate(suspects, 1):
        chances = np.count_nonzero(fellows.free) / len(suspect.replicates)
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


def _slips(of_logs: list[Suspect], fellows: Fellows, values: Floats) -> list[Suspect]:
    """Keep the suspects on the log scale that are out by a large factor, in the data's units.

    Effects that add can look like that on the log scale, so the additive model must miss too.
    """
    additive = np.abs(fellows.departures(values)).mean(axis=1)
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
