"""The one rule that chooses an error model.

"pooled" and "separate" each name one model for each kind of design. "auto" pools where the
residuals give no hint against it, which is the "sometimes pool" rule (Bozivich, Bancroft and
Hartley 1956). It never looks at the effects.

A hint is that something is noisier than the rest, since that is what makes a pooled p-value too
small: one group (Cochran's test); and inside subjects or blocks, the very comparisons that are
asked about (an F test) or, if they fill their stratum, one condition. Tests of any other inequality
(Bartlett's, and John's of sphericity) back these up.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.errors import variance_tests
from otanova.engines.linear_model.errors.blend import pooling_weight
from otanova.engines.linear_model.errors.classical import stratum_errors, stratum_weights
from otanova.engines.linear_model.errors.error_term import ErrorModel, GroupVariances
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit

ERRORS = ("auto", "pooled", "separate")
#: A test of the residuals gives a hint against pooling if its p-value is at most this.
#: It is the usual level of the "sometimes pool" rule.
#: See test_when_groups_are_pooled.
HINT = 0.25
#: The tests that only back those up must give this much evidence, or little would ever be pooled.
#: See test_when_groups_are_pooled.
EVIDENCE = 0.05
#: Groups are never pooled if one has more than this many times the replicates of another.
#: See test_when_groups_are_pooled.
UNEQUAL_SIZES = 1.5
#: Nor are conditions whose numbers of rows give one this many times the variance of another.
#: See test_replicates_of_far_fewer_rows_are_not_pooled.
UNEQUAL_ROWS = 2


class Pretest(NamedTuple):
    """One test of the residuals, with a p-value for each coordinate."""

    name: str
    pvalues: Floats
    hints: bool = False  # whether `HINT` is its level, or else `EVIDENCE`
    of_groups: bool = False  # or else of the comparisons inside a subject or block
    #: Whether one small change of a value cannot take it to 0. A blend heeds no other test.
    is_steady: bool = True


class Hints(NamedTuple):
    """For each coordinate, the p-value against pooling; 0 where another test gives evidence."""

    groups: Floats  # over the groups of subjects
    directions: Floats  # over the comparisons inside a subject or block


def choose(fit: Fit, scope: Callable[[], Estimators], error: str, of_slope: bool) -> Ints:
    """Return the `ErrorModel` of each coordinate.

    `scope` gives the estimators of all that is asked together, such as all pairs of a factor.
    """
    separate, half_pooled, pooled = candidates(fit, of_slope)
    columns = fit.whitened.shape[2]
    if error != "auto":
        return np.full(columns, pooled if error == "pooled" else separate)
    if is_unsafe(fit, scope, of_slope):
        return np.full(columns, separate)
    found = hints(fit, scope, of_slope)
    groups_alike = np.where(found.directions > HINT, pooled, half_pooled)
    return np.where(found.groups > HINT, groups_alike, separate)


def candidates(fit: Fit, of_slope: bool) -> tuple[ErrorModel, ErrorModel, ErrorModel]:
    """Return the design's separate error, the one that pools only groups, and the pooled one."""
    design = fit.model.design
    independent = design.shape[1] == 1
    pooled = ErrorModel.RANDOM_EFFECTS if design.is_mixed else ErrorModel.CLASSICAL
    separate = ErrorModel.BROWN_FORSYTHE if independent and not of_slope else ErrorModel.SANDWICH
    shared_covariance = len(design.group_starts) > 1 and not independent and not design.is_mixed
    shared_covariance &= design.places_match
    return separate, ErrorModel.HUYNH_FELDT if shared_covariance else separate, pooled


def hints(fit: Fit, scope: Callable[[], Estimators], of_slope: bool) -> Hints:
    """Look at the residuals for reasons not to pool a term."""
    found = np.ones((2, fit.whitened.shape[2]))
    for test in pretests(fit, scope, of_slope):
        pvalues = test.pvalues if test.hints else 1.0 * (test.pvalues >= EVIDENCE)
        found[int(not test.of_groups)] = np.minimum(found[int(not test.of_groups)], pvalues)
    return Hints(*found)


def pooling_weights(fit: Fit, scope: Callable[[], Estimators], end: float) -> Floats:
    """Return 2×c weights for `blend`: of pooling over the groups, and over the directions."""
    found = np.ones((2, fit.whitened.shape[2]))
    for test in (own for own in pretests(fit, scope, of_slope=False) if own.is_steady):
        level = HINT if test.hints else EVIDENCE
        row = int(not test.of_groups)
        found[row] = np.minimum(found[row], pooling_weight(test.pvalues, level, end))
    return found


def pretests(fit: Fit, scope: Callable[[], Estimators], of_slope: bool) -> Iterator[Pretest]:
    """Yield the tests of the residuals that apply.

    The groups' variances are taken in the compared directions. For a slope of independent
    replicates, Koenker's test regresses the squared residuals on the weights |A_i|², since the
    pooled error is biased just when the two are correlated.
    """
    model, places = fit.model, fit.whitened.shape[1]
    compared = np.ones((1, 1)) if places == 1 else _compared_directions(scope())
    squares, df = fit.squares(compared)
    variances = GroupVariances(squares / np.maximum(df, TOLERANCE)[:, None], df)
    noisiest = variance_tests.cochran(squares, df, squares.sum(axis=0), df.sum())
    yield Pretest("Cochran, of groups", noisiest, hints=True, of_groups=True)
    unequal = variance_tests.bartlett(variances, 1.0 * (df > TOLERANCE)[None])[0]
    yield Pretest("Bartlett", np.nan_to_num(unequal, nan=1), of_groups=True)
    uneven = _unevenness(fit, squares.sum(axis=0) / max(df.sum(), TOLERANCE))
    # No test, but a stand-in that passes the level at `UNEQUAL_ROWS`, so that a blend is smooth.
    yield Pretest("rows", EVIDENCE * (UNEQUAL_ROWS / uneven) ** 4, of_groups=True)
    if places > 1:
        yield from _pretests_inside(fit, scope(), compared)
    elif of_slope:
        count = model.count[:, 0]
        weights = (scope().columns[0, :, 0] ** 2).sum(axis=1)
        along = variance_tests.breusch_pagan(fit.restored[:, 0] ** 2, weights / count, count)
        yield Pretest("Koenker", along, hints=True)


def is_unsafe(fit: Fit, scope: Callable[[], Estimators], of_slope: bool) -> bool:
    """Whether errors must be kept separate without a test."""
    design = fit.model.design
    # Subjects have their own slopes, which only the strata of a complete design allow for.
    own_slopes = of_slope and design.shape[1] > 1 and (design.is_mixed or len(design.strata) == 1)
    unstructured = design.is_mixed and not fit.model.components
    return own_slopes or unstructured or _sizes_differ(fit, scope)


def _sizes_differ(fit: Fit, scope: Callable[[], Estimators]) -> bool:
    """Whether a small, noisy group could make the pooled error far too small."""
    design = fit.model.design
    sizes = design.group_sizes
    if sizes.max() <= UNEQUAL_SIZES * sizes.min():
        return False
    if fit.model.basis.shape[2] >= len(sizes) * design.shape[1]:
        return True
    # An additive model compares margins. If two are unequal, the smaller one's replicates weigh
    # more than the average by the ratio of their sizes.
    weights = scope().by_group[0] / sizes
    return bool(weights.max() > UNEQUAL_SIZES * np.average(weights, weights=sizes))


def _unevenness(fit: Fit, variance: Floats) -> Floats:
    """Return the largest ratio of two conditions' variances that their numbers of rows imply.

    A replicate of n rows has the variance τ² + σ²/n, where σ² is that of a row. τ² is what the
    pooled `variance`, one for each coordinate, leaves of the mean σ²/n.
    """
    row_variance = fit.observations.row_variance
    if row_variance is None:
        return np.ones(len(variance))
    inverse_size = fit.inverse_size_by_condition
    other_noise = np.maximum(variance - row_variance * inverse_size.mean(axis=0), 0)
    noisiest = other_noise + row_variance * inverse_size.max(axis=0)
    quietest = other_noise + row_variance * inverse_size.min(axis=0)
    return np.fmax(noisiest / np.maximum(quietest, TINY), 1)


def _compared_directions(scope: Estimators) -> Floats:
    """Return W×d orthonormal columns for the comparisons inside a subject.

    They are eigenvectors of `Estimators.direction` with over a quarter of the largest eigenvalue.
    A complete design has equal eigenvalues or 0. Gaps give small ones to other directions too, and
    these are left out. See test_a_lost_dish_is_statsmodels_block_anova.
    """
    weights, directions = np.linalg.eigh(scope.direction[0])
    return directions[:, weights > weights[-1] / 4]


def _pretests_inside(fit: Fit, scope: Estimators, compared: Floats) -> Iterator[Pretest]:
    """Yield the tests against pooling the W×d `compared` directions with their strata.

    The hint comes from the F test that they vary more than the rest. If they fill their strata, it
    comes from Cochran's, that one condition is noisier.
    """
    residuals, spanned = _standardised(fit, scope)
    own = compared.T @ residuals  # S×d×c
    free = fit.model.free.sum(axis=0)
    own_df = float((compared * (free @ compared)).sum())
    all_df = float((spanned * (free @ spanned)).sum())
    if own_df < 0.5:  # there is no separate error to turn to
        return
    all_squares = (residuals**2).sum(axis=(0, 1))
    spherical = variance_tests.john(np.moveaxis(own, 2, 0), own_df / compared.shape[1])
    # One noisy condition adds to all comparisons alike, so it must be looked for by itself.
    weights = np.maximum((spanned**2).sum(axis=1), TINY)
    place_df = (spanned @ spanned.T @ free @ spanned @ spanned.T).diagonal() / weights
    by_place = (residuals**2).sum(axis=0) / weights[:, None]
    one_place = variance_tests.cochran(by_place, place_df, all_squares, all_df)
    fills_strata = all_df - own_df < 0.5
    # Three blocks have two residuals, and these need only fall into line by chance.
    yield Pretest("John", spherical, is_steady=own_df > 2.5 * compared.shape[1])
    yield Pretest("Cochran, of conditions", one_place, hints=fills_strata)
    if not fills_strata:
        own_squares = (own**2).sum(axis=(0, 1))
        larger = variance_tests.larger_variance(own_squares, own_df, all_squares, all_df)
        yield Pretest("F, varies more", larger, hints=True)
        yield Pretest("F, varies less", 1 - larger)  # pooling would then drown the effect


def _standardised(fit: Fit, scope: Estimators) -> tuple[Floats, Floats]:
    """Return the residuals of the strata in use, each at variance 1, and their basis."""
    design = fit.model.design
    if design.is_mixed:  # whitening has done that
        return fit.residuals, np.eye(design.shape[1])
    used = np.flatnonzero(stratum_weights(scope)[0])
    sds = np.sqrt(np.maximum(stratum_errors(fit)[0], TINY))
    parts = (design.strata[s] @ (design.strata[s].T @ fit.residuals) / sds[s] for s in used)
    return sum(parts, np.zeros_like(fit.residuals)), np.hstack([design.strata[s] for s in used])
