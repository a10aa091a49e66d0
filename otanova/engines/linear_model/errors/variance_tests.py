"""Published tests of whether residuals have one variance. Each returns p-values."""

from typing import Any

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import GroupVariances, weighted_sum
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE


def bartlett(groups: GroupVariances, among: Any, kurtosis: Floats | float = 3.0) -> Floats:
    """Test that the variances are equal (Bartlett 1937), in each of m sets of groups. Returns m×c.

    `among`, m×G, is 1 for the k groups of a set. With d = Σ d_g and s² = Σ d_g·s²_g/d,

        M = d·log s² - Σ d_g·log s²_g,    C = 1 + (Σ 1/d_g - 1/d)/(3(k - 1)),

    and M/C is χ² on k - 1 df for normal data. At a kurtosis κ, M is (κ - 1)/2 times as large (Box
    1953), and is divided by that.
    """
    from scipy.special import chdtrc

    df = np.maximum(groups.df, TOLERANCE)[..., None]
    largest = np.maximum(groups.variances.max(axis=-2, keepdims=True), TINY)
    variances = np.maximum(groups.variances / largest, 1e-100)
    total_df = np.maximum(weighted_sum(among, df), TOLERANCE)
    pooled = np.maximum(weighted_sum(among, df * variances) / total_df, TINY)
    statistic = total_df * np.log(pooled) - weighted_sum(among, df * np.log(variances))
    comparisons = np.maximum(weighted_sum(among, np.ones_like(df)) - 1, 1)
    small_samples = 1 + (weighted_sum(among, 1 / df) - 1 / total_df) / (3 * comparisons)
    return chdtrc(comparisons, np.maximum(statistic, 0) / small_samples / ((kurtosis - 1) / 2))


def john(residuals: Floats, df: float) -> Floats:
    """Test that c×S×d residuals on `df` df are spherical (John 1971).

    The statistic is V = tr(Σ²)/(tr Σ)². Its law is taken to be the beta law with V's range and
    exact mean and variance, which serves even with fewer df than dimensions.
    """
    from scipy.special import betainc

    count, subjects, dimensions = residuals.shape
    if min(df, dimensions) < 1.5:
        return np.ones(count)
    size = np.sqrt((residuals**2).sum(axis=(1, 2), keepdims=True))
    unit = residuals / np.maximum(size, TINY)
    unit = unit if subjects < dimensions else unit.swapaxes(1, 2)
    statistic = ((unit @ unit.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))

    cells = df * dimensions
    mean = (df + dimensions + 1) / (cells + 2)
    variance = 4 * (df - 1) * (df + 2) * (dimensions - 1) * (dimensions + 2)
    variance /= (cells + 2) ** 2 * (cells + 4) * (cells + 6)
    width = 1 - 1 / min(df, dimensions)
    below_top = (1 - mean) / width
    precision = below_top * (1 - below_top) * width**2 / variance - 1
    observed = np.clip((1 - statistic) / width, 0, 1)
    return betainc(below_top * precision, (1 - below_top) * precision, observed)


def larger_variance(
    part: Floats, part_df: Floats | float, whole: Floats, whole_df: float
) -> Floats:
    """Test that a part of a sum of squares has no larger a variance than the rest: an F test.

    If the variances are equal, 1 - part/whole is Beta((whole_df - part_df)/2, part_df/2).
    """
    from scipy.special import betainc

    rest = np.clip(1 - part / np.maximum(whole, TINY), 0, 1)
    return betainc((whole_df - part_df) / 2, part_df / 2, rest)


def cochran(parts: Floats, df: Floats, whole: Floats, whole_df: float) -> Floats:
    """Test that none of k×c sums of squares stands out from the whole (Cochran 1941).

    This is `larger_variance` for each, with Bonferroni's rule.
    """
    tested = (df > TOLERANCE) & (df < whole_df - 0.5)
    pvalues = larger_variance(parts[tested], df[tested, None], whole, whole_df)
    return np.minimum(tested.sum() * pvalues, 1).min(axis=0, initial=1)


def breusch_pagan(squares: Floats, along: Floats, count: Floats) -> Floats:
    """Test that S×c squared residuals do not follow the S values `along`.

    This is Koenker's (1981) form, which needs no normal law: n·R² is χ² on 1 df, where R is the
    correlation of the two. Observation i stands for `count[i]` of the n rows.
    """
    from scipy.special import chdtrc

    weights = count / count.sum()
    mean = np.maximum(weights @ squares, TINY**0.5)
    along = along / (weights @ along) - 1
    scatter = np.einsum("s,sc,sc->c", weights, squares, squares) / mean**2 - 1
    spreads = scatter * (weights @ along**2)
    explained = ((weights * along) @ squares / mean) ** 2 / np.maximum(spreads, TOLERANCE)
    return chdtrc(1, count.sum() * explained)
