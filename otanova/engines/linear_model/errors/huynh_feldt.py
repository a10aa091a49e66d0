"""Repeated-measures ANOVA without sphericity, for groups that share their covariance.

The error is how the compared combinations of a subject's measurements vary between subjects. With
D the direction of the hypothesis and Σ the residuals' covariance, pooled over the groups on ν df,

    F = |Aᵀy|² / (q·tr(DΣ))    on q·ε and d·ν·ε df.

A subject gives d comparisons, and ε is Huynh and Feldt's (1976), as corrected by Lecoutre (1991).
"""

import numpy as np

from otanova._utils.algebra import independent_directions, matrix_power
from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import ErrorTerm
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit


def huynh_feldt(fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Judge by the subjects' own comparisons, pooled over the groups."""
    by_coordinate = np.moveaxis(fit.residuals, 2, 0)  # c×S×W
    products = by_coordinate.swapaxes(1, 2) @ by_coordinate  # c×W×W
    squares = np.maximum(_along(estimators, products), 0)
    df = _along(estimators, fit.model.free.sum(axis=0)[None])
    mean_square = estimators.total[:, None] * squares / np.where(df > TOLERANCE, df, np.nan)
    if estimators.rank == 1:
        return ErrorTerm(mean_square, 1.0, df)
    root = matrix_power(estimators.direction[0], 0.5)
    independent = independent_directions(root @ products @ root, df[0])
    epsilon = np.minimum(independent * (estimators.direction[0] ** 2).sum(), 1)
    return ErrorTerm(mean_square, estimators.rank * epsilon, estimators.per_subject * df * epsilon)


def _along(estimators: Estimators, matrices: Floats) -> Floats:
    """Return tr(D·M), as m×c, for c×W×W matrices M. Pairs are too many to form each one's D."""
    if estimators.pairs is None:
        return np.tensordot(estimators.direction, matrices, ([1, 2], [1, 2]))
    levels = estimators.weighted[..., 0]  # k×R×W
    turned = np.tensordot(levels, matrices.T, 1).reshape(len(levels), -1, len(matrices))
    products = estimators.products(levels.reshape(len(levels), -1, 1), turned)
    return products / np.maximum(estimators.total, TINY)[:, None]
