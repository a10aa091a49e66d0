"""A limit on separate errors, for groups of unequal size.

A small sample of skewed values has a small variance just when its mean is low, and Welch's test
then finds too much. The pooled test does not have that fault. So where the compared groups differ
in size, a separate error is never surer than the pooled error of the same groups, unless their
variances differ beyond doubt. A variance of 0 proves nothing: a few scores or counts often tie by
chance, and so do their pseudo-values. Only a control that was set to a constant truly has none.
"""

from typing import Any

import numpy as np

from otanova.arrays import Bools, Floats
from otanova.engines.model.error_models.error_term import NEGLIGIBLE, GroupVariances, weighted_sum
from otanova.engines.model.error_models.variance_tests import bartlett
from otanova.engines.model.least_squares import TINY, TOLERANCE
from otanova.engines.model.loads import Loads
from otanova.engines.model.observations import Fit

#: Variances differ beyond doubt if Bartlett's p-value is under this.
BEYOND_DOUBT = 1e-4


def guard(fit: Fit, loads: Loads, groups: GroupVariances) -> tuple[Floats, Floats]:
    """Return the pooled mean square of the compared groups, or 0 where none applies; and its df."""
    compared = 1.0 * (loads.by_group > TOLERANCE * loads.total.min())
    sizes = fit.model.design.group_sizes
    count, total, squares = (compared @ sizes**power for power in range(3))
    unequal = count * squares > total**2 * (1 + TOLERANCE)

    df = weighted_sum(compared, groups.df[..., None])
    pooled = weighted_sum(compared, groups.df[..., None] * groups.variances) / np.maximum(df, TINY)
    in_doubt = may_be_equal(groups, compared, fit.kurtosis)
    if fit.observations.normalised is not None:
        in_doubt &= ~(_has_no_variance(groups, compared) & (fit.observations.normalised > 0))
    if fit.observations.sparse is not None:  # a group without events has not shown its variance
        in_doubt |= fit.observations.sparse > 0
    applies = unequal[:, None] & in_doubt
    return np.where(applies, loads.total[:, None] * pooled, 0.0), np.maximum(df, 1)


def may_be_equal(groups: GroupVariances, compared: Any, kurtosis: Floats) -> Bools:
    """Whether the variances of each set of compared groups leave a doubt that they differ."""
    unproven = bartlett(groups, compared, kurtosis) > BEYOND_DOUBT
    return unproven | _has_no_variance(groups, compared)


def _has_no_variance(groups: GroupVariances, compared: Any) -> Bools:
    """Whether some group of each set does not vary."""
    tied = groups.variances <= NEGLIGIBLE * groups.variances.max(axis=-2, keepdims=True)
    return np.asarray(weighted_sum(compared, 1.0 * tied) > 0)
