"""Independent replicates whose groups each have their own variance.

Group g has the residual variance s²_g on d_g df, and the weight L_g = Σ_{i in g} |A_i|². Then

    F = |Aᵀy|² / Σ_g L_g·s²_g

is the statistic of Brown and Forsythe (1974), and in a factorial design the ANOVA-type statistic
(Brunner, Dette and Munk 1997). Its df₂ are Satterthwaite's. Its df₁ are Box's (1954),

    df₁ = (Σ_g L_g·s²_g)² / Σ_gh s²_g·s²_h·tr(B_g·B_h),    B_g = Σ_{i in g} A_iᵀA_i.

For two groups it is Welch's t test, and for the pairs of several it gives Games and Howell's test.
"""

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.errors.error_term import (
    NEGLIGIBLE,
    ErrorTerm,
    GroupVariances,
    satterthwaite_df,
)
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit


def brown_forsythe(fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Judge by the variances of the groups that are compared."""
    squares, df = fit.squares(np.ones((1, 1)))
    if df.sum() < 0.5:
        return ErrorTerm(np.full((len(estimators), squares.shape[1]), np.nan), 1.0, 1.0)
    # A group that the model fits exactly has no variance of its own, and takes that of all.
    exact = df < TOLERANCE
    squares[exact] = squares.sum(axis=0)
    df[exact] = df.sum()
    variances = squares / df[:, None]

    mean_square = estimators.by_group @ variances
    df2 = np.minimum(satterthwaite_df(estimators.by_group, variances, df), fit.model.residual_df)
    # Compared groups whose values all tie have no variance either.
    of_all = estimators.total[:, None] * (df @ variances / df.sum())
    tied = mean_square < NEGLIGIBLE * of_all
    mean_square = np.where(tied, of_all, mean_square)
    df2 = np.where(tied, fit.model.residual_df, df2)
    df1: Floats | float = 1.0
    if estimators.rank > 1:
        relative = variances / np.maximum(mean_square, TINY**0.25)
        overlap = overlaps(estimators.columns[0, :, 0], fit.model.design.group_starts)
        df1 = 1 / np.maximum((relative * (overlap @ relative)).sum(axis=0), 1 / estimators.rank)
    return ErrorTerm(mean_square, df1, df2, GroupVariances(variances, df))


def overlaps(vectors: Floats, starts: Ints) -> Floats:
    """Return tr(B_g·B_h) as …×G×G, where B_g = Σ v·vᵀ over a group's rows of …×n×q vectors."""
    count, rank = vectors.shape[-2:]
    if count**2 < len(starts) * rank**2:
        products = (vectors @ vectors.swapaxes(-1, -2)) ** 2
        return np.add.reduceat(np.add.reduceat(products, starts, axis=-1), starts, axis=-2)
    groups = np.split(vectors, starts[1:], axis=-2)
    blocks = np.stack([group.swapaxes(-1, -2) @ group for group in groups], axis=-3)
    blocks = blocks.reshape(*blocks.shape[:-2], -1)
    return blocks @ blocks.swapaxes(-1, -2)
