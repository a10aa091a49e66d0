"""The test and the distance on plain arrays, without a formula."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from otanova._utils.algebra import checked_contrast
from otanova._utils.arguments import Seed, finite_array, seed_from
from otanova._utils.arrays import Floats, Ints
from otanova._utils.version import __version__
from otanova.design.cells import MAX_CELLS
from otanova.design.terms import Term, contrast_term, one_way_term
from otanova.engines.fdott.null_choice import check_settings, method_cautions
from otanova.engines.fdott.plan import Plan, View, most_draws, pvalues
from otanova.engines.fdott.samples import CountSample
from otanova.engines.fdott.settings import Settings, barycenter_weights
from otanova.errors import OTAnovaError, warn
from otanova.results import stored
from otanova.transport.barycenter import MAX_VARIABLES, Barycenter
from otanova.transport.matrix import MatrixNorm, checked_cost
from otanova.transport.pot import optimal_plan

_OUTCOME = ("statistic", "pvalue", "method", "n_resamples")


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
            "totals: divide each by its sum, which compares their shares and not their amounts."
        )
    return optimal_plan(supply, demand, matrix).cost


def ot_barycenter(mu: ArrayLike, cost: ArrayLike, weights: ArrayLike | None = None) -> Floats:
    """Return the measure ν on the same points that makes Σ w_k·OT(μ_k, ν) least.

    Where several do, as between two measures with a distance as cost, it is one of them.

    Parameters
    ----------
    mu : array_like, shape (K, N)
        Masses that are not negative, with equal sums.
    cost : array_like, shape (N, N)
        Symmetric, and zero exactly on its diagonal.
    weights : array_like, shape (K,), optional
        Positive; equal by default.

    Examples
    --------
    >>> ot_barycenter([[1, 0, 0], [0, 0, 1]], [[0, 1, 4], [1, 0, 1], [4, 1, 0]]).tolist()
    [0.0, 1.0, 0.0]
    """
    measures = groups_array("mu", mu)
    sums = measures.sum(axis=1)
    if not sums.min() > 0 or np.ptp(sums) > 1e-9 * sums.max():
        raise OTAnovaError(
            f"The rows of mu sum to between {sums.min():.12g} and {sums.max():.12g}. Transport "
            "needs equal totals over 0: divide each by its sum, which keeps their shares alone."
        )
    if len(measures) * measures.shape[1] ** 2 > MAX_VARIABLES:
        most = int((MAX_VARIABLES / len(measures)) ** 0.5)
        raise OTAnovaError(
            f"The barycenter of {len(measures)} measures takes at most {most} points."
        )
    norm = MatrixNorm(checked_cost(cost, measures.shape[1]))
    shares = barycenter_weights(weights, len(measures), "barycenter")
    return (
        Barycenter(norm, shares, measures.shape[1]).measure(measures * (sums[0] / sums)[:, None])
        + 0.0
    )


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
    _plan: Plan = field(repr=False)
    _version: str = field(default=__version__, repr=False)

    def null_distribution(self) -> Floats:
        """Return all draws of T under the null hypothesis, each solved in full."""
        return self._plan.null_distribution()

    def __getstate__(self) -> stored.Record:
        view, term = self._plan.view, self._plan.term
        inputs = {
            "counts": cast(CountSample, view.sample).counts,
            "cost": view.norm.cost_matrix(),
            "contrast": None if term.all_equal else term.contrast,
            "settings": stored.plain(view.settings),
            "weights": view.weights,
        }
        outcome = {name: getattr(self, name) for name in _OUTCOME}
        return stored.stamped(version=self._version, inputs=inputs, **outcome)

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("fdott", state)
        plan = _plan(**state["inputs"] | {"settings": Settings(**state["inputs"]["settings"])})
        vars(self).update(
            {name: state[name] for name in _OUTCOME}, _plan=plan, _version=state["version"]
        )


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
        Pooling and permutation need rank K - 1, so that Lμ = 0 makes all groups equal.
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
    occupied = table.any(axis=0)
    matrix = checked_cost(cost, table.shape[1])[np.ix_(occupied, occupied)]
    shares = barycenter_weights(weights, len(table), statistic)
    plan = _plan(table[:, occupied].astype(np.int64), matrix, contrast, settings, shares)
    # The safer choice is what method="auto" would take for this very contrast.
    question = plan.view.question(plan.term.contrast, plan.term.all_equal)
    for caution in method_cautions(question, plan.model, plan.view.settings):
        warn(caution)
    (pvalue,) = pvalues([plan])
    return FDOTTResult(plan.observed, pvalue.value, plan.model.name, pvalue.draws, plan)


def _plan(counts: Ints, cost: Floats, contrast: Any, settings: Settings, weights: Floats) -> Plan:
    term = term_of(contrast, len(counts), settings.statistic)
    all_equal = term.df == len(counts) - 1
    if settings.mixes_conditions and not all_equal:
        raise OTAnovaError(
            f"{'Pooling' if settings.pool else 'Permutation'} needs a null hypothesis under which "
            f"all groups are equal: a contrast of rank {len(counts) - 1}, not {term.df}. Keep the "
            "defaults, method='auto' and pool=False."
        )
    check_settings(settings, all_equal)
    sample, norm = CountSample(counts, np.arange(len(counts))[:, None]), MatrixNorm(cost)
    view = View(sample, norm, settings, weights, most_draws(settings, norm, len(cost)))
    return Plan(view, term, as_one_way=settings.mixes_conditions)


def term_of(contrast: Any, groups: int, statistic: str) -> Term:
    """Return the term of a user's contrast, or the one-way term if there is none."""
    if contrast is None:
        return one_way_term(groups)
    if statistic == "barycenter":
        raise OTAnovaError("The barycenter statistic is for the one-way test. Leave out contrast.")
    return contrast_term("contrast", checked_contrast(contrast, groups))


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
