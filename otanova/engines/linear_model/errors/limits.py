"""Two limits on how sure a separate error may be.

`guard` gives a second test for groups of unequal size, whose p-value the first may not undercut.
`limited_by_rows` lowers the df where the replicates of some conditions have few rows. Both are
otanova's own, and can only raise a small p-value.
"""

from typing import Any

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.engines.linear_model.errors.brown_forsythe import overlaps
from otanova.engines.linear_model.errors.choice import UNEQUAL_ROWS
from otanova.engines.linear_model.errors.error_term import (
    NEGLIGIBLE,
    ErrorTerm,
    GroupVariances,
    weighted_sum,
)
from otanova.engines.linear_model.errors.variance_tests import bartlett
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit

# Groups of unequal size
#
# A small sample of skewed values has a small variance just when its mean is low, and Welch's test
# then finds too much. The pooled test does not have that fault. So where the compared groups differ
# in size, a separate error is never surer than the pooled error of the same groups, unless their
# variances differ beyond doubt. A variance of 0 proves nothing: a few scores or counts often tie by
# chance, and so do their pseudo-values. Only a control that was set to a constant truly has none.

#: Variances differ beyond doubt if Bartlett's p-value is under this.
#: See test_a_small_quiet_group_is_no_surer_than_pooled_unless_beyond_doubt.
BEYOND_DOUBT = 1e-4


def guard(fit: Fit, estimators: Estimators, groups: GroupVariances) -> tuple[Floats, Floats]:
    """Return the pooled mean square of the compared groups, m×c, and its df.

    Over the groups with L_g > 0, it is |A|²·Σ d_g·s²_g/Σ d_g, on Σ d_g df. It is 0 where no limit
    applies: if these groups are of one size, or their variances differ beyond doubt.
    """
    compared = 1.0 * (estimators.by_group > TOLERANCE * estimators.total.min())
    sizes = fit.model.design.group_sizes
    count, total, squares = (compared @ sizes**power for power in range(3))
    unequal = count * squares > total**2 * (1 + TOLERANCE)  # the sizes have a variance

    df = weighted_sum(compared, groups.df[..., None])
    pooled = weighted_sum(compared, groups.df[..., None] * groups.variances) / np.maximum(df, TINY)
    in_doubt = may_be_equal(groups, compared, fit.kurtosis)
    if fit.observations.normalised is not None:
        in_doubt &= ~(_has_no_variance(groups, compared) & (fit.observations.normalised > 0))
    if fit.observations.sparse is not None:  # a group without events has not shown its variance
        in_doubt |= fit.observations.sparse > 0
    applies = unequal[:, None] & in_doubt
    return np.where(applies, estimators.total[:, None] * pooled, 0.0), np.maximum(df, 1)


def may_be_equal(groups: GroupVariances, compared: Any, kurtosis: Floats) -> Bools:
    """Whether the variances of each set of compared groups leave a doubt that they differ."""
    unproven = bartlett(groups, compared, kurtosis) > BEYOND_DOUBT
    return unproven | _has_no_variance(groups, compared)


def _has_no_variance(groups: GroupVariances, compared: Any) -> Bools:
    """Whether some group of each set does not vary."""
    tied = groups.variances <= NEGLIGIBLE * groups.variances.max(axis=-2, keepdims=True)
    return np.asarray(weighted_sum(compared, 1.0 * tied) > 0)


# Replicates of few rows
#
# With several comparisons, the df shrink as the noise gathers in fewer directions. A few replicates
# measure that badly: when a noisy condition happens to look quiet, F is too large, and its df are
# too many as well. But the noise that comes from sampling rows is known without them. It gives Aᵀy
# the covariance R, so that with the rest of the error spread evenly,
#
#     V = R + σ²·I,    and    df₁ ≤ (tr V)² / tr V²    (Box 1954).
#
# df₂ shrink by the same factor.


def limited_by_rows(error: ErrorTerm, fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Return the error of one hypothesis, with no more df than its rows allow."""
    row_variance = fit.observations.row_variance
    if estimators.rank == 1 or row_variance is None:
        return error
    inverse_size = fit.inverse_size_by_condition
    uneven = are_uneven(inverse_size)
    if not uneven.any():
        return error

    # In units of the mean square, `other` is σ², `whole` is tr V, and `most` is Box's df₁.
    total = np.maximum(error.mean_square[0], TINY**0.25)
    trace, square = _traces(fit, estimators, inverse_size * row_variance / total)
    other = np.maximum(1 - trace, 0) / estimators.rank
    whole = trace + estimators.rank * other
    most = whole**2 / (square + 2 * other * trace + estimators.rank * other**2)
    factor = np.where(uneven, np.fmin(most / error.df1, 1), 1)
    return error._replace(df1=error.df1 * factor, df2=error.df2 * factor)


def are_uneven(inverse_size: Floats) -> Bools:
    """Whether the conditions, along the first axis, differ enough in their rows to set a limit."""
    return np.asarray(inverse_size.max(axis=0) > UNEQUAL_ROWS * inverse_size.min(axis=0))


def _traces(fit: Fit, estimators: Estimators, variances: Floats) -> tuple[Floats, Floats]:
    """Return tr R and tr R², each c, given the conditions × c variances v_k of one observation.

    R = Σ_k v_k·B_k, where B_k = Σ a·aᵀ over the q weights a of each observation of condition k.
    """
    model = fit.model
    design = model.design
    weights = estimators.columns[0] if model.root is None else model.root @ estimators.columns[0]
    order = np.argsort(design.condition, kind="stable")
    vectors = weights[design.subject, design.place][order]
    starts = np.flatnonzero(np.diff(design.condition[order], prepend=-1))
    traces = np.add.reduceat((vectors**2).sum(axis=1), starts)
    return traces @ variances, (variances * (overlaps(vectors, starts) @ variances)).sum(axis=0)
