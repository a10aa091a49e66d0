"""What every error model returns, and Satterthwaite's rule for its df."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.least_squares import TINY

#: A variance under this share of another is rounding error.
NEGLIGIBLE = 1e-20


class ErrorModel(IntEnum):
    """The error models. Each has the file of its name."""

    CLASSICAL = 0
    RANDOM_EFFECTS = 1
    HUYNH_FELDT = 2
    BROWN_FORSYTHE = 3
    SANDWICH = 4
    BLEND = 5  # not chosen, but made of two of the others


POOLED_MODELS = (ErrorModel.CLASSICAL, ErrorModel.RANDOM_EFFECTS)


class GroupVariances(NamedTuple):
    """Each group's own variance s²_g and its df, for one hypothesis or for each of m."""

    variances: Floats  # G×c, or m×G×c
    df: Floats  # G, or m×G


class ErrorTerm(NamedTuple):
    """For m hypotheses and c coordinates: the mean of |Aᵀy|² under the hypothesis, and its df."""

    mean_square: Floats  # m×c
    df1: Floats | float  # each broadcasts to m×c
    df2: Floats | float
    groups: GroupVariances | None = None  # if the groups were kept apart


def weighted_sum(weights: Any, values: Floats) -> Floats:
    """Return Σ_g weights[m, g]·values[g, c], or with values[m, g, c]. Weights may be sparse."""
    return weights @ values if values.ndim == 2 else np.einsum("mg,mgc->mc", weights, values)


def satterthwaite_df(weights: Any, variances: Floats, df: Floats) -> Floats:
    """Return the df of Σ_g w_g·s²_g: (Σ w_g·s²_g)² / Σ (w_g·s²_g)²/df_g (Satterthwaite 1946)."""
    relative = variances / np.maximum(variances.max(axis=-2, keepdims=True), TINY)
    uncertainty = weighted_sum(weights**2, relative**2 / np.maximum(df, 1e-9)[..., None])
    return weighted_sum(weights, relative) ** 2 / np.maximum(uncertainty, TINY)
