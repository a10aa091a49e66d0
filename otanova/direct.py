"""The test and the distance on plain arrays, without a formula."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otanova.arrays import Floats
from otanova.checks import Seed, finite_array, seed_from
from otanova.design.cells import MAX_CELLS
from otanova.errors import OTAnovaError, warn
from otanova.inference.cautions import method_cautions
from otanova.inference.linear import checked_contrast
from otanova.inference.methods import check_method, check_one_way
from otanova.inference.samples import CountSample
from otanova.inference.settings import Settings, barycenter_weights
from otanova.inference.tester import Hypothesis, Tester
from otanova.transport.matrix import MatrixNorm, checked_cost
from otanova.transport.pot import optimal_plan


def ot_distance(mu: ArrayLike, nu: ArrayLike, cost: ArrayLike) -> float:
    """Return the least cost of moving one measure onto another.

    For signed measures this is OT(μ⁺ + ν⁻, ν⁺ + μ⁻).

    Parameters
    ----------
    mu, nu : array_like, shape (N,)
        Masses with equal sums.
    cost : array_like, shape (N, N)
        Symmetric, and zero exactly on its diagonal.

    Examples
    --------
    >>> ot_distance([1, 0], [0.25, 0.75], [[0, 2], [2, 0]])
    1.5
    """
    first, second = finite_array("mu", mu, 1), finite_array("nu", nu, 1)
    if first.shape != second.shape:
        raise OTAnovaError(f"mu has {len(first)} entries and nu {len(second)}; they must agree.")
    matrix = checked_cost(cost, len(first))
    supply = np.maximum(first, 0) + np.maximum(-second, 0)
    demand = np.maximum(second, 0) + np.maximum(-first, 0)
    if abs(supply.sum() - demand.sum()) > 1e-9 * supply.sum():
        raise OTAnovaError(
            f"mu sums to {first.sum():.12g} and nu to {second.sum():.12g}. Transport needs equal "
            "totals: divide each by its sum."
        )
    return optimal_plan(supply, demand, matrix).cost


@dataclass(frozen=True, eq=False)
class FDOTTResult:
    """The result of `fdott`.

    Attributes
    ----------
    statistic, pvalue : float
        T and its p-value.
    method : str
        How the null distribution was drawn.
    n_resamples : int
        The number of draws behind the p-value.
    """

    statistic: float
    pvalue: float
    method: str
    n_resamples: int
    _tester: Tester = field(repr=False)
    _hypothesis: Hypothesis = field(repr=False)

    def null_distribution(self) -> Floats:
        """Return all draws of T under the null hypothesis, each solved in full."""
        return self._tester.null_distribution(self._hypothesis)


def fdott(
    counts: ArrayLike,
    cost: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    method: str = "auto",
    pool: bool = False,
    m_exponent: float = 0.5,
    statistic: str = "fdott",
    weights: ArrayLike | None = None,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    n_jobs: int = -1,
    progress: bool | str = "auto",
) -> FDOTTResult:
    """Test Lμ = 0 on a table of counts of independent observations.

    Parameters
    ----------
    counts : array_like, shape (K, N)
        The observations of K groups on N support points.
    cost : array_like, shape (N, N)
        Symmetric, and zero exactly on its diagonal.
    contrast : array_like, shape (M, K), optional
        L, whose rows sum to 0; then s = M. By default all groups are compared, with s = K².
    method, pool, m_exponent, statistic, weights, n_resamples, rng, n_jobs, progress
        As in `ot_anova`.

    Examples
    --------
    >>> fdott([[30, 10], [10, 30]], [[0, 1], [1, 0]], n_resamples=99).pvalue
    0.01
    """
    settings = Settings(
        method, pool, m_exponent, statistic, n_resamples, seed_from(rng), n_jobs, progress
    )
    table = groups_array("counts", counts)
    if (table % 1 != 0).any() or table.sum() >= 2**53:
        raise OTAnovaError("counts must be whole numbers of observations, not fractional shares.")
    if (small := table.sum(axis=1) < 2).any():
        raise OTAnovaError(
            f"Every group needs at least 2 observations; row {small.argmax()} has fewer."
        )
    groups, occupied = len(table), table.any(axis=0)
    norm = MatrixNorm(checked_cost(cost, table.shape[1])[np.ix_(occupied, occupied)])
    hypothesis = hypothesis_of(contrast, groups, statistic)
    sample = CountSample(table[:, occupied].astype(np.int64), np.arange(groups)[:, None])
    check_one_way(settings, hypothesis.all_equal)
    check_method(sample, settings)
    tester = Tester(
        sample, norm, settings, np.arange(groups), barycenter_weights(weights, groups, statistic)
    )
    for caution in method_cautions(tester, hypothesis):
        warn(caution)
    ((value, pvalue),) = tester.test([hypothesis])
    return FDOTTResult(
        value, pvalue.value, tester.method(hypothesis), pvalue.draws, tester, hypothesis
    )


def hypothesis_of(contrast: Any, groups: int, statistic: str) -> Hypothesis:
    """Return the hypothesis of a user's contrast, or the one-way hypothesis if there is none."""
    if contrast is None:
        return Hypothesis.one_way(groups)
    if statistic == "barycenter":
        raise OTAnovaError("The barycenter statistic is for the one-way test. Leave out contrast.")
    rows = checked_contrast(contrast, groups)
    return Hypothesis(rows, len(rows))


def groups_array(name: str, values: Any) -> Floats:
    """Return a non-negative K×N array, or say why the values are not one."""
    array = finite_array(name, values, 2)
    if not 2 <= len(array) <= MAX_CELLS:
        raise OTAnovaError(
            f"{name} needs 2 to {MAX_CELLS} rows, one for each group, not {len(array)}."
        )
    if (array < 0).any():
        raise OTAnovaError(f"{name} must not be negative.")
    return array
