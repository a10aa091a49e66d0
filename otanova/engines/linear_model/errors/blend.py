"""A single comparison moves smoothly from the pooled error to its own, as the residuals ask for it.

A weight w falls from 1 to 0 as a pretest's p-value falls below its level, and

    v = v_own^(1-w) · v_pooled^w,        1/df = (1-w)/df_own + w/df_pooled.

So a p-value never jumps when a value changes a little, as it would if the pretest were a switch.

A pair of conditions among more may be noisier than the rest without any pretest noticing. So its
v_pooled is raised to its own variance, if that is larger; in more than three blocks or subjects,
only part of the way. If it does not hold the noisiest condition, its own error moves to the one
that it has among the other conditions, as far as the noisiest stands out from the next.

The rule is otanova's own. benchmarks/three_experiments.py measures its level and its power.
"""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.least_squares import TINY

#: w is 1 down to a pretest's level, and 0 from this fraction of that level on. A pair has the
#: larger variance to protect it, and can let go of the pooled df more slowly.
#: See test_a_p_value_does_not_jump.
END_OF_POOLING, END_FOR_PAIRS = 0.5, 0.2
#: In its df, a noisy pair keeps this much of w: 2 df become nearly 3. The other conditions still
#: say that its variance is more likely too large by chance than too small.
#: See test_a_positive_control_is_clear_beside_quiet_conditions.
LEAST_WEIGHT = 1 / 3
#: Inside blocks, a pair takes all of its larger variance up to so many df. With more, the pretests
#: see what is far noisier. Independent groups would find too much by the same allowance.
#: See test_six_blocks_find_the_pairs_that_tukey_does.
FEWEST_DF = 2
#: The noisiest condition is left out entirely from this many times the variance of the next.
#: See test_a_p_value_does_not_jump_where_two_conditions_are_equally_noisy.
STANDS_OUT = 1.5


def pooling_weight(pvalues: Floats, level: float, end: float = END_OF_POOLING) -> Floats:
    """Return w, which is linear in the logarithm of a pretest's p-value."""
    relative = np.clip(np.nan_to_num(pvalues) / level, end, 1)
    return 1 - np.log(relative) / np.log(end)


def leaving_weight(variances: Floats) -> Floats:
    """Return how far to leave out the noisiest of conditions × c. It is 0 where two tie for it."""
    second, first = np.sort(np.maximum(variances, TINY**0.5), axis=0)[-2:]
    return np.minimum(np.log(first / second) / np.log(STANDS_OUT), 1)


def towards_own(own: FTests, pooled: FTests) -> FTests:
    """Raise pooled variances by v_own/v_pooled if over 1; inside blocks, by its power 2/df_own."""
    is_noisier = own.variance > pooled.variance * (1 + 1e-9)
    are_independent = own.error_model == ErrorModel.BROWN_FORSYTHE
    share = np.where(are_independent, 1, FEWEST_DF / own.df2).clip(0, 1)
    raised = own.variance**share * pooled.variance ** (1 - share)
    return pooled._replace(
        variance=np.where(is_noisier, raised, pooled.variance),
        error_model=np.where(is_noisier, ErrorModel.BLEND, pooled.error_model),
    )


def blend(own: FTests, pooled: FTests, weight: Floats, least_weight: Floats | float = 0) -> FTests:
    """Join m×c tests by their own error and by the pooled one, given the weights w."""
    # Ties may leave a comparison no error of its own.
    own_variance = np.where(own.variance > 0, own.variance, pooled.variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        noisiness = np.nan_to_num(own.variance / pooled.variance)
    df_weight = np.maximum(weight, least_weight * noisiness)
    between = own._replace(
        variance=own_variance ** (1 - weight) * pooled.variance**weight,
        df2=1 / ((1 - df_weight) / own.df2 + df_weight / pooled.df2),
        error_model=np.full(own.variance.shape, ErrorModel.BLEND),
        guard=own.guard * (1 - weight) + pooled.guard * weight,
        pooling=weight * pooled.pooling + (1 - weight) * own.pooling,
    )
    # At either end the test is the textbook's, and keeps its name.
    return FTests(*np.where(weight == 1, pooled, np.where(df_weight == 0, own, between)))
