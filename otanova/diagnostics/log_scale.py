"""Whether a response varies in proportion to its size, so that its effects are fold changes.

No term is tested. Replicates of several rows, or conditions of independent rows, show how their
spread follows their mean. Single values, and the means of technical replicates, show how well the
design fits on either scale.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.diagnostics.outliers import MAX_SEARCHED, Unlike, coordinate_number, mean_profiles
from otanova.diagnostics.residual_model import LeaveOneOut, has_replicates, leave_one_out_model
from otanova.engines.analysis import Analysis
from otanova.summaries import QUESTIONS

#: The one-sided level of the evidence against constant spread. All tests share it.
LEVEL = 0.05
#: Spread grows as the mean to this power: 0 if noise adds, 1/2 for counts, and 1 if it multiplies.
LEAST_POWER, LEAST_POWER_WITH_ZEROS, MOST_POWER = 0.5, 0.3, 1.5
#: Means that all lie within this factor give much the same answers on either scale.
LEAST_FOLD = 1.25
#: Single values do not show their skewness, so this much is allowed for. The exponential's is 2.
ALLOWED_SKEWNESS = 2


class Samples(NamedTuple):
    """The mean and spread of k samples, with the sampling variances of their logarithms."""

    means: Floats
    spreads: Floats
    mean_noise: Floats
    spread_noise: Floats
    skews: Floats  # L-skewness


class Levels(NamedTuple):
    """Estimates of the logarithm of each sample's true mean."""

    logs: Floats
    own_share: Floats  # how much of a sample's own error is left in its estimate


def multiplicative_responses(analysis: Analysis, outliers: list[Unlike]) -> dict[int, str]:
    """Return, by response, "log" or else "ratio" where there are zeros. Outliers have no say."""
    from scipy.special import ndtri

    if QUESTIONS[analysis.options.question].is_relative:
        return {}
    level = LEVEL / len(analysis.responses.axes)
    leave_one_out = leave_one_out_model(analysis) if has_replicates(analysis) else None
    found = {}
    for number, axis in enumerate(analysis.responses.axes):
        if not axis.plain or axis.scale.function or axis.is_censored:
            continue
        least = analysis.responses.values[number].min()
        outlying = [n for own in outliers if own.axis == number for n in own.replicates.tolist()]
        scores = (
            _evidence(analysis, number, leave_one_out, outlying, least == 0) if least >= 0 else []
        )
        if scores and max(scores) > -ndtri(level / len(scores)):
            found[number] = "log" if least > 0 else "ratio"
    return found


def _evidence(
    analysis: Analysis,
    number: int,
    leave_one_out: LeaveOneOut | None,
    outlying: list[int],
    has_zeros: bool,
) -> list[float]:
    """Return a z-score for proportional spread from each test that the data allow."""
    samples = _samples(analysis, number)
    # Dividing by a control scales each experiment's spread with its means, whatever the effects do.
    if samples is None or analysis.shift.constants[number]:
        return [] if has_zeros else [_evidence_between(analysis, number, leave_one_out, outlying)]
    if samples.means.min() <= 0:
        return []
    least_power = LEAST_POWER_WITH_ZEROS if has_zeros else LEAST_POWER
    inside = _evidence_inside(analysis, number, leave_one_out, samples, outlying, least_power)
    if has_zeros or not _rows_are_technical(analysis, number, leave_one_out):
        return [inside]
    return [inside, _evidence_between(analysis, number, leave_one_out, outlying)]


def _evidence_inside(
    analysis: Analysis,
    number: int,
    leave_one_out: LeaveOneOut | None,
    samples: Samples,
    outlying: list[int],
    least_power: float,
) -> float:
    """Judge by the spread of the rows inside each replicate, or inside each condition."""
    layout = analysis.layout
    varying = samples.spreads > 0
    varying[outlying if layout.replicates.replicated else layout.cell[outlying]] = False
    kept = np.flatnonzero(varying)
    if len(kept) < 2:
        return 0.0
    samples = Samples(*(part[kept] for part in samples))
    levels = _levels(analysis, number, leave_one_out, kept, samples.means)
    return _spread_against_level(samples, levels, least_power)


def _evidence_between(
    analysis: Analysis, number: int, leave_one_out: LeaveOneOut | None, outlying: list[int]
) -> float:
    """Judge by one value for each replicate. A control that was set to a constant has no say."""
    if leave_one_out is None or len(analysis.layout.replicates) > MAX_SEARCHED:
        return 0.0
    means = mean_profiles(analysis, number).values
    if not (means > 0).all():
        return 0.0
    heard = np.ones(len(means), dtype=bool)
    heard[outlying] = False
    if constant := analysis.shift.constants[number]:
        heard &= ~constant.cells[leave_one_out.condition]
    return _fit_of_logarithms(leave_one_out.take(np.flatnonzero(heard)), means[heard] / means.max())


def _rows_are_technical(analysis: Analysis, number: int, leave_one_out: LeaveOneOut | None) -> bool:
    """Whether rows differ less than replicates do, so that their spread may be the instrument's."""
    if leave_one_out is None or not analysis.layout.replicates.replicated:
        return False
    means, row_variance = _relative_means(analysis, number)
    return bool(row_variance * leave_one_out.df < np.sum(leave_one_out.residuals(means) ** 2))


def _relative_means(analysis: Analysis, number: int) -> tuple[Floats, float]:
    """Return the replicates' means and the variance of a row, in units of the largest mean."""
    profiles = mean_profiles(analysis, number)
    largest = float(np.nanmax(profiles.values))
    return profiles.values / largest, (profiles.row_sd / largest) ** 2


def _samples(analysis: Analysis, number: int) -> Samples | None:
    """Read the shift model's observations, if they have a spread."""
    layout, table = analysis.layout, analysis.shift.table
    observations = table.fitted.observations
    mean, spread, skew = (
        coordinate_number(analysis, number, measure) for measure in ("mean", "spread", "skew")
    )
    if mean is None or spread is None or layout.rows_are_observations:
        return None
    moments = observations.values[:, [mean, spread]]
    if observations.row_variance is not None:
        inverse_size = layout.inverse_size
        relative = observations.row_variance[spread] / (np.nanmean(moments[:, 1] ** 2) or 1.0)
    else:
        assert observations.squares is not None
        inverse_size = 1 / layout.observations
        varying = moments[:, 1] > 0
        squares = observations.squares[varying, spread] / moments[varying, 1] ** 2
        relative = squares.sum() / max((layout.observations[varying] - 1).sum(), 1)
    # The logarithm of a normal sample's SD has the variance 1/(2(n - 1)), and few have less.
    spread_noise = np.maximum(
        relative * inverse_size, inverse_size / np.maximum(2 - 2 * inverse_size, 1e-9)
    )
    means = moments[:, 0]
    spreads = np.nan_to_num(moments[:, 1]) * (table.scales[spread] / table.scales[mean])
    mean_noise = inverse_size * (spreads / np.where(means > 0, means, 1.0)) ** 2
    skews = np.ones(len(means))  # the worst case, where it was not measured
    if skew is not None:
        skews = np.nan_to_num(observations.values[:, skew] * table.scales[skew], nan=1.0)
    return Samples(means, spreads, mean_noise, spread_noise, skews)


def _levels(
    analysis: Analysis, number: int, leave_one_out: LeaveOneOut | None, kept: Ints, means: Floats
) -> Levels:
    """Move replicates towards the design's fit, by the part of their scatter that rows explain.

    The mean of a few rows is mostly noise, which would decide the slope. This is regression
    calibration (Carroll et al. 2006).
    """
    logs = np.log(means)
    if leave_one_out is None or not analysis.layout.replicates.replicated:
        return Levels(logs, np.ones(len(logs)))
    leave_one_out = leave_one_out.take(kept)
    relative_means, row_variance = _relative_means(analysis, number)
    from_rows = row_variance * (leave_one_out.free @ leave_one_out.inverse_size)
    scatter = np.sum(leave_one_out.residuals(relative_means[kept]) ** 2)
    shrinkage = from_rows / scatter if scatter > from_rows else 1.0
    return Levels(
        logs - shrinkage * leave_one_out.residuals(logs), 1 - shrinkage * leave_one_out.free
    )


def _spread_against_level(samples: Samples, levels: Levels, least_power: float) -> float:
    """Regress log spread on log mean (Box, Hunter and Hunter 1978), less what chance adds.

    In a skewed sample, one large value raises both. That covariance of the sampling errors is taken
    off, as in a regression with errors in the variables (Fuller 1987).
    """
    if np.ptp(levels.logs) < np.log(LEAST_FOLD):
        return 0.0
    weights = 1 / samples.spread_noise
    level, spread = (
        logs - np.average(logs, weights=weights) for logs in (levels.logs, np.log(samples.spreads))
    )
    squares = weights @ level**2
    products = weights @ (level * spread)
    # A few rows understate their L-skewness. Weighted by spread, it is a ratio of unbiased sums.
    skew = np.average(samples.skews, weights=weights * samples.spreads)
    # The two errors correlate by about three times the L-skewness: 0.87 at the exponential's 1/3.
    correlation = np.clip(3 * skew, 0, 1)
    covariances = correlation * np.sqrt(samples.mean_noise * samples.spread_noise)
    by_chance = (weights * (levels.own_share - weights / weights.sum())) @ covariances
    power = (products - by_chance) / squares
    # Replicates may differ in spread by more than their sampling explains.
    scatter = float(weights @ spread**2 - products**2 / squares) / max(len(level) - 2, 1)
    error = np.sqrt(max(scatter, 1.0) / squares)
    return float(power / error) if least_power <= power <= MOST_POWER + 2 * error else 0.0


def _fit_of_logarithms(leave_one_out: LeaveOneOut, values: Floats) -> float:
    """Return the root of the likelihood ratio statistic of the log scale (Box and Cox 1964).

    Skewed noise alone would favour the logarithm. So the values are also fitted as they are, with
    normal noise in proportion to their fitted size, and the smaller of the two ratios counts.
    """
    logs = np.log(values)
    log_residuals = leave_one_out.residuals(logs)
    fitted = logs - log_residuals
    additive = np.sum(leave_one_out.residuals(values) ** 2)
    if leave_one_out.df < 2 or np.ptp(fitted) < np.log(LEAST_FOLD) or additive < 1e-20:
        return 0.0
    folds = np.exp(log_residuals)
    relative = max(np.sum(log_residuals**2), np.sum((folds - folds.mean()) ** 2), 1e-24)
    multiplicative = relative * np.exp(2 * logs.mean())
    # A large value raises its own fitted size. With the leverages h, and noise of skewness γ and
    # relative size c, that adds about 2·γ·c·Σh(1 - h) to the statistic.
    relative_sd = np.sqrt(relative / leave_one_out.df)
    by_chance = 2 * ALLOWED_SKEWNESS * relative_sd * (leave_one_out.free @ (1 - leave_one_out.free))
    return float(np.sqrt(max(leave_one_out.df * np.log(additive / multiplicative) - by_chance, 0)))
