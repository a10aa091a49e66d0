"""The classical ANOVA: one error for each stratum, pooled over all groups.

Independent replicates have one stratum. Blocks have one between and one inside them, and a
split-plot in blocks has two inside. Subjects have one for their mean, and one for each term of the
factors that vary inside them. With P_s the projection onto stratum s,

    MS_s = Σ_i |P_s·r_i|²/df_s,    w_s = Σ_i |P_s·A_i|²,    F = |Aᵀy|² / Σ_s w_s·MS_s.

A term lies in one stratum, and gets the textbook F (Winer 1971). A comparison that spans several,
such as two groups at one time, gets Satterthwaite's df.
"""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import ErrorTerm, satterthwaite_df
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit


def classical(fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Judge by the pooled error of the strata in which each hypothesis lies."""
    mean_squares, df = stratum_errors(fit)
    weights = stratum_weights(estimators)
    unreplicated = weights[:, df < 0.5].sum(axis=1) > 0
    mean_square = np.where(unreplicated[:, None], np.nan, weights @ mean_squares)
    return ErrorTerm(mean_square, estimators.rank, satterthwaite_df(weights, mean_squares, df))


def pooled_correlations(fit: Fit, estimators: Estimators) -> Floats:
    """Return the m×m correlations of single estimates, whose covariance is Σ_s MS_s·AᵀP_s·A.

    MS_s are those of the first coordinate. A mixed model's whitening has done the same already.
    """
    design, weights = fit.model.design, estimators.columns[..., 0]
    if len(design.strata) > 1 and not design.is_mixed:
        sds = np.sqrt(stratum_errors(fit)[0][:, 0])
        parts = [sd * weights @ stratum for sd, stratum in zip(sds, design.strata, strict=True)]
        weights = np.concatenate(parts, axis=2)
    flat = weights.reshape(len(weights), -1)
    flat = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), TINY)
    found = flat @ flat.T
    np.fill_diagonal(found, 1)
    return found


def stratum_errors(fit: Fit) -> tuple[Floats, Floats]:
    """Return MS_s, as strata × c, and df_s."""
    by_group = [fit.squares(stratum) for stratum in fit.model.design.strata]
    squares = np.array([own.sum(axis=0) for own, _ in by_group])
    df = np.array([own.sum() for _, own in by_group])
    return squares / np.maximum(df, TOLERANCE)[:, None], df


def stratum_weights(estimators: Estimators) -> Floats:
    """Return w_s, as m × strata."""
    strata = estimators.model.design.strata
    if len(strata) == 1:
        return estimators.total[:, None]
    by_place = estimators.weighted.swapaxes(2, 3).reshape(-1, len(strata[0]))
    parts = [(by_place @ stratum).reshape(len(estimators.weighted), -1) for stratum in strata]
    weights = np.column_stack([estimators.squared(part) for part in parts])
    return weights * (weights > TOLERANCE * estimators.total[:, None])
