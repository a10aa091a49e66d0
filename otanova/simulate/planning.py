"""Power by sample size, from a pilot experiment."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from otanova._utils.algebra import apply_rows
from otanova._utils.arguments import Seed, check_count, check_fraction, seed_from
from otanova._utils.arrays import Floats
from otanova.design.contrasts import term_contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.nulls.residuals import ResidualDraws
from otanova.engines.fdott.plan import Plan, View
from otanova.engines.fdott.resampler import batch_size
from otanova.engines.fdott.statistics import BarycenterCost, Statistic
from otanova.errors import OTAnovaError
from otanova.inference.estimates import estimate
from otanova.results.anova import OTAnovaResult
from otanova.summaries import Moments

COLUMNS = ["power", "uncorrected", "lower", "upper"]
#: Draws, and halvings of the interval, with which the pilot's effect is shrunk.
_MATCHING_DRAWS, _HALVINGS = 200, 10


def power(
    fit: OTAnovaResult,
    term: str | None = None,
    n: int | Iterable[int] = (5, 10, 20, 50, 100),
    *,
    mean: float | None = None,
    spread: float | None = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Estimate a term's power in a new, balanced experiment like a pilot.

    By default this is FDOTT's power for the pilot's own effect. Noise adds to every observed
    distance, so that effect looks larger than it is. It is
    shrunk until, with the pilot's own noise added, it gives the observed T on average.

    Parameters
    ----------
    fit : OTAnovaResult
        The pilot.
    term : str, optional
        May be left out if there is only one.
    n : int or sequence of int
        The sizes to try: units in each condition if the pilot has units or blocks, else rows.
    mean, spread : float, optional
        Plan for the shift model to find this difference between two levels, in the response's
        units; for an interaction, this difference of differences. The pilot then gives only the
        noise, which is far more certain than its effect.
    alpha : float
        The level of the test.
    n_resamples : int
        The simulated experiments for each size.
    rng : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    pandas.DataFrame
        Indexed by n: `power`, and `uncorrected`, which takes the pilot's effect at face value;
        `lower` and `upper`, a 95% interval for what the pilot leaves uncertain.
    """
    if not isinstance(fit, OTAnovaResult):
        raise OTAnovaError(f"power takes the result of ot_anova, not {type(fit).__name__}.")
    sizes = list(n) if isinstance(n, Iterable) else [n]
    for size in sizes:
        check_count("n", size, least=2)
    check_fraction("alpha", alpha)
    check_count("n_resamples", n_resamples)
    index = pd.Index(sizes, name="n")
    if mean is not None or spread is not None:
        return pd.DataFrame(
            stated_power(fit._analysis, term, sizes, mean, spread, alpha), index, COLUMNS
        )
    engine = fit._analysis.fdott
    plan = fit._analysis.tested(term)
    view = engine.view(engine.centring(plan.term.contrast))
    statistic = Plan(view, plan.term).statistic
    if isinstance(statistic, BarycenterCost):
        statistic = BarycenterCost(statistic.barycenter, centred=True)
    planner = _Planner(view, statistic, seed_from(rng))
    multiples = [0.0, planner.shrinkage(), 1.0, *planner.interval()]
    rows = []
    for size in sizes:
        null, *alternatives = planner.draws(size, multiples, n_resamples)
        rows.append([np.mean(draws > np.quantile(null, 1 - alpha)) for draws in alternatives])
    table = pd.DataFrame(rows, index, COLUMNS)
    # Near α, Monte Carlo error could put the estimate outside its own interval.
    return table.assign(
        lower=table[["lower", "power"]].min(axis=1), upper=table[["upper", "power"]].max(axis=1)
    )


def _bisect(falls_short: Callable[[float], bool], high: float) -> float:
    """Return the greatest multiple of the effect, from 0 to `high`, that falls short."""
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if falls_short(middle) else (low, middle)
    return low


class _Planner:
    """Draws the statistic for multiples of the pilot's effect, with noise like the pilot's."""

    def __init__(self, view: View, statistic: Statistic, seed: int) -> None:
        self._norm, self._statistic, self._seed = view.norm, statistic, seed
        self._estimate = view.sample.estimate(statistic.rows)
        self._effect = apply_rows(statistic.rows, view.sample.distributions)[:, None]

    def shrinkage(self) -> float:
        observed = self._statistic.exact(self._effect)[0]
        return _bisect(lambda m: self.draws(None, [m], _MATCHING_DRAWS).mean() < observed, 1.0)

    def interval(self) -> list[float]:
        """Return the least and the greatest multiple of the effect that the pilot allows.

        Under the least, the observed T is at the upper 2.5% tail. A small T is mostly noise, and
        says little of the effect's direction, so the greatest comes from the triangle inequality.
        """
        observed = self._statistic.exact(self._effect)[0]
        model, rng = ResidualDraws(self._estimate, self._norm), np.random.default_rng(self._seed)
        noise, ratio = model.draw([rng], 2 * _MATCHING_DRAWS)
        noise *= ratio[:, None]
        greatest = float(1 + np.quantile(self._statistic.exact(noise), 0.975) / (observed or 1))

        def falls_short(multiple: float) -> bool:
            draws = self._statistic.exact(multiple * self._effect + noise)
            return bool(np.quantile(draws, 0.975) < observed)

        return [_bisect(falls_short, greatest), greatest]

    def draws(self, size: int | None, multiples: list[float], count: int) -> Floats:
        """Return multiples × count draws: studentised at a new size, or plain at the pilot's."""
        estimate = self._estimate
        if size is not None:
            df = estimate.df * (size - 1) / (estimate.sizes - 1)
            estimate = replace(estimate, sizes=np.full(len(df), float(size)), df=df)
        model, rng, parts = (
            ResidualDraws(estimate, self._norm),
            np.random.default_rng(self._seed),
            [],
        )
        batch = batch_size(len(estimate.sizes), estimate.means.shape[2], self._norm.costly)
        for start in range(0, count, batch):
            noise, ratio = model.draw([rng], min(batch, count - start))
            values = np.array([self._statistic.exact(m * self._effect + noise) for m in multiples])
            parts.append(values if size is None else values * ratio)
        return np.hstack(parts)


# The shift model's power for a stated change, with a pilot's noise.


def stated_power(
    analysis: Analysis,
    name: str | None,
    sizes: list[int],
    mean: float | None,
    spread: float | None,
    alpha: float,
) -> list[list[float]]:
    """Return, for each size, the power twice and its interval. Other levels lie midway."""
    from scipy import stats

    layout, shift, term = analysis.layout, analysis.shift, analysis.layout.term(name)
    change, number = (mean, 0) if spread is None else (spread, 1)
    if (
        (mean is None) == (spread is None)
        or not isinstance(change, Real)
        or not np.isfinite(float(change))
    ):
        raise OTAnovaError("Give one number: either mean= or spread=.")
    if len(analysis.responses.axes) > 1 or not analysis.responses.axes[0].has_moments:
        raise OTAnovaError("mean= and spread= need one numeric response.")
    compared = term_contrasts(layout, term)
    if compared is None or not compared.known.any():
        raise OTAnovaError(f"The pilot cannot estimate {term.label!r}.")
    first = compared.take(np.flatnonzero(compared.known)[:1])
    row, scale = first.rows[0], shift.table.scales[number]
    pilot, whole = estimate(analysis, first, Moments()).tests, shift.joint(term)
    variance, df = pilot.variance[0, number], pilot.df2[0, number]
    if np.isnan(variance):
        raise OTAnovaError("The pilot is too small or too tied to tell the noise of this part.")
    replicates = layout.replicates
    had = np.bincount(replicates.cell) if replicates.replicated else layout.observations
    noise = variance * (row @ row) / (row**2 @ (1 / had))  # at one replicate in each condition
    # The pilot's variance is itself uncertain, by a χ² factor.
    factors = np.array([1, 1, *stats.chi2.ppf([0.025, 0.975], df) / df])
    found = []
    for size in sizes:
        df2 = whole.df2[0, number] * (size - 1) / max(had.mean() - 1, 1)
        centrality = (float(change) / scale) ** 2 * size / noise * factors
        powers = stats.ncf.sf(
            stats.f.isf(alpha, term.df, df2), term.df, df2, np.clip(centrality, 1e-9, 1e4)
        )
        found.append(powers.tolist())
    return found
