"""A limit on the df of a separate error, where the replicates of some conditions have few rows.

With several comparisons, the df shrink as the noise gathers in fewer directions. A few replicates
measure that badly: when a noisy condition happens to look quiet, F is too large, and its df are too
many as well. But the noise that comes from sampling rows is known without them. It gives Aᵀy the
covariance R, so that with the rest of the error spread evenly,

    V = R + σ²·I,    and    df₁ ≤ (tr V)² / tr V²    (Box 1954).

df₂ shrink by the same factor.
"""

import numpy as np

from otanova.arrays import Bools, Floats
from otanova.engines.model.error_models.brown_forsythe import overlaps
from otanova.engines.model.error_models.choice import UNEQUAL_ROWS
from otanova.engines.model.error_models.error_term import ErrorTerm
from otanova.engines.model.least_squares import TINY
from otanova.engines.model.loads import Loads
from otanova.engines.model.observations import Fit


def limited_by_rows(error: ErrorTerm, fit: Fit, loads: Loads) -> ErrorTerm:
    """Return the error of one hypothesis, with no more df than its rows allow."""
    row_variance = fit.observations.row_variance
    if loads.rank == 1 or row_variance is None:
        return error
    scarcity = fit.scarcity_by_condition
    uneven = are_uneven(scarcity)
    if not uneven.any():
        return error

    total = np.maximum(error.mean_square[0], TINY**0.25)
    trace, square = _traces(fit, loads, scarcity * row_variance / total)
    other = np.maximum(1 - trace, 0) / loads.rank
    whole = trace + loads.rank * other
    most = whole**2 / (square + 2 * other * trace + loads.rank * other**2)
    factor = np.where(uneven, np.fmin(most / error.df1, 1), 1)
    return error._replace(df1=error.df1 * factor, df2=error.df2 * factor)


def are_uneven(scarcity: Floats) -> Bools:
    """Whether the conditions, along the first axis, differ enough in their rows to set a limit."""
    return np.asarray(scarcity.max(axis=0) > UNEQUAL_ROWS * scarcity.min(axis=0))


def _traces(fit: Fit, loads: Loads, variances: Floats) -> tuple[Floats, Floats]:
    """Return tr R and tr R², given the conditions × c variances of one observation."""
    model, design = fit.model, fit.model.design
    weights = loads.columns[0] if model.root is None else model.root @ loads.columns[0]
    order = np.argsort(design.condition, kind="stable")
    vectors = weights[design.subject, design.place][order]
    starts = np.flatnonzero(np.diff(design.condition[order], prepend=-1))
    own_loads = np.add.reduceat((vectors**2).sum(axis=1), starts)
    return own_loads @ variances, (variances * (overlaps(vectors, starts) @ variances)).sum(axis=0)
