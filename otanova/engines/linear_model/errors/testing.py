"""Testing hypotheses on one fit, each coordinate by the error model that was chosen for it."""

from collections.abc import Callable

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.engines.linear_model.errors.blend import (
    END_FOR_PAIRS,
    END_OF_POOLING,
    LEAST_WEIGHT,
    blend,
    towards_own,
)
from otanova.engines.linear_model.errors.brown_forsythe import brown_forsythe
from otanova.engines.linear_model.errors.choice import candidates, is_unsafe, pooling_weights
from otanova.engines.linear_model.errors.classical import classical
from otanova.engines.linear_model.errors.error_term import POOLED_MODELS, ErrorModel, ErrorTerm
from otanova.engines.linear_model.errors.huynh_feldt import huynh_feldt
from otanova.engines.linear_model.errors.limits import guard, limited_by_rows
from otanova.engines.linear_model.errors.random_effects import random_effects
from otanova.engines.linear_model.errors.sandwich import sandwich
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.observations import Fit

ERROR_MODELS: dict[ErrorModel, Callable[[Fit, Estimators], ErrorTerm]] = {
    ErrorModel.CLASSICAL: classical,
    ErrorModel.RANDOM_EFFECTS: random_effects,
    ErrorModel.HUYNH_FELDT: huynh_feldt,
    ErrorModel.BROWN_FORSYTHE: brown_forsythe,
    ErrorModel.SANDWICH: sandwich,
}
AmongQuieter = Callable[[Bools], tuple[FTests, Floats]]


def judge(fit: Fit, estimators: Estimators, chosen: Ints) -> FTests:
    """Test each hypothesis on each coordinate, by the `ErrorModel` that `chosen` gives it."""
    found = FTests.empty(len(estimators), len(chosen))
    for error_model in map(ErrorModel, np.unique(chosen)):
        own = chosen == error_model
        start = 0
        for batch in estimators.batches(_values_each(fit, error_model)):
            tests = _tests(fit, batch, error_model)
            rows = slice(start, start + len(batch))
            found.put((rows, own), tests.take((slice(None), own)))
            start = rows.stop
    return found


def judge_singles(
    fit: Fit,
    estimators: Estimators,
    scope: Callable[[], Estimators],
    among_quieter: AmongQuieter | None,
) -> FTests:
    """Test single comparisons by "auto", between the error models that `choose` switches among.

    `among_quieter` is given for pairs of conditions. For the coordinates that it is asked for, it
    tests them again without the noisiest condition, and says how far that stands in for a pair's
    own error.
    """

    def by(error_model: ErrorModel) -> FTests:
        return judge(fit, estimators, np.full(fit.whitened.shape[2], error_model))

    separate, half_pooled, pooled = candidates(fit, of_slope=False)
    own = by(separate)
    if is_unsafe(fit, scope, of_slope=False):
        return own
    end = END_OF_POOLING if among_quieter is None else END_FOR_PAIRS
    groups, directions = pooling_weights(fit, scope, end)
    weight = np.minimum(groups, directions)
    if half_pooled != separate:
        own = blend(own, by(half_pooled), groups)
    if among_quieter is None:
        return blend(own, by(pooled), weight)
    larger = towards_own(own, by(pooled))
    quietness: Floats = np.zeros(own.estimate.shape)
    if (weight < 1).any():
        quieter, leaving = among_quieter(weight < 1)
        unmoved = np.isclose(np.abs(quieter.estimate), np.abs(own.estimate), rtol=1e-7, atol=0)
        is_quiet = unmoved & (quieter.variance > 0)
        quieter = FTests(*np.where(is_quiet, quieter._replace(estimate=own.estimate), own))
        quietness = leaving * is_quiet
        own = blend(own, quieter, quietness)
    return blend(own, larger, weight, LEAST_WEIGHT * (1 - quietness))


def best_pair(fit: Fit, pairs: Estimators) -> Floats:
    """Return, for each coordinate, Bonferroni's p-value of the clearest pair by Welch's test.

    In F, one noisy group swamps the error of all comparisons. It cannot hide a pair of the others.
    """
    chosen = np.full(fit.whitened.shape[2], ErrorModel.BROWN_FORSYTHE)
    return np.minimum(len(pairs) * np.fmin.reduce(judge(fit, pairs, chosen).pvalues, axis=0), 1)


def _tests(fit: Fit, estimators: Estimators, error_model: ErrorModel) -> FTests:
    """Return the m×c tests F = (|Aᵀy|²/q) / ((MS + shared)/q), with MS from the error model.

    Every variance is divided by the rank q, so that F is estimate²/variance for any rank.
    """
    error = ERROR_MODELS[error_model](fit, estimators)
    if error_model not in POOLED_MODELS:
        error = limited_by_rows(error, fit, estimators)
    scores = fit.effects(estimators)
    scores *= np.abs(scores) > fit.least_effect * np.sqrt(estimators.total)[:, None, None]
    estimate = scores[:, 0] if estimators.rank == 1 else np.sqrt((scores**2).mean(axis=1))

    shared = _shared_variance(fit, estimators)
    sampling = _sampling_variance(fit, estimators)
    guarded: Floats = np.zeros((1, 1))
    guard_df: Floats = np.ones((1, 1))
    if error.groups is not None and np.ptp(fit.model.design.group_sizes):
        guarded, guard_df = guard(fit, estimators, error.groups)
    sparse = fit.observations.sparse
    tests = (
        estimate,
        (error.mean_square + shared) / estimators.rank,
        np.maximum(error.df1, 1),
        np.maximum(error.df2, 1),
        error_model,
        (guarded + shared) * (guarded > 0) / estimators.rank,
        estimators.rank,
        guard_df,
        sampling / estimators.rank,
        sampling / estimators.rank * (0 if sparse is None else sparse),
        np.nan,
        float(error_model in POOLED_MODELS),
    )
    return FTests(*(np.broadcast_to(field, estimate.shape) for field in tests))


def _shared_variance(fit: Fit, estimators: Estimators) -> Floats | float:
    """Return, as m×c, what the uncertain slopes of covariates inside replicates add to the error.

    A slope's error moves all values together, along a column e_j of `Observations.shared`, so no
    residual shows it. The slopes' errors are independent, and add Σ_j |Aᵀe_j|².
    """
    shared = fit.observations.shared
    if shared is None:
        return 0.0
    scores = estimators.applied(fit.model.whitened(shared.reshape(len(shared), -1)))
    return (scores**2).reshape(len(scores), -1, shared.shape[2]).sum(axis=1)


def _sampling_variance(fit: Fit, estimators: Estimators) -> Floats:
    """Return the error that there would be if replicates differed only by their samples of rows.

    That is Σ_j |a_j|²·v_j, as m×c. Observation j has the q weights a_j before whitening, and the
    variance v_j: a row's over its number of rows, or else `Observations.noise`.
    """
    model = fit.model
    row_variance = fit.observations.row_variance
    weights = estimators.levels if model.root is None else model.root @ estimators.levels
    expected = fit.observations.noise  # of each observation, if coordinates differ in that
    if fit.observations.inverse_size is not None and row_variance is not None:
        expected = fit.observations.inverse_size * row_variance
    if expected is not None:
        squares = (estimators.paired(weights) ** 2).sum(axis=3)
        return np.tensordot(squares, model.design.padded(expected), 2)
    if row_variance is None:
        return np.zeros((1, 1))
    noise = np.sqrt(model.design.padded(model.design.inverse_size))[..., None]
    return estimators.squared(weights * noise)[:, None] * row_variance


def _values_each(fit: Fit, error_model: ErrorModel) -> int:
    """Estimate the size of the working arrays for one hypothesis of rank 1."""
    subjects, places, columns = fit.whitened.shape
    if error_model == ErrorModel.CLASSICAL:
        return 10 * columns
    if error_model == ErrorModel.BROWN_FORSYTHE:
        return 10 * columns + subjects // 10
    if error_model == ErrorModel.HUYNH_FELDT:
        return places * (subjects + places)
    return subjects * (columns + places + fit.model.basis.shape[2])
