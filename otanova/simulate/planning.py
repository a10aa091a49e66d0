"""Power by sample size, from a pilot experiment."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.checks import Seed, check_count, check_fraction, seed_from
from otanova.engines.fdott.nulls.residuals import ResidualDraws
from otanova.engines.fdott.resampler import batch_size
from otanova.engines.fdott.statistics import BarycenterCost, Statistic
from otanova.engines.fdott.view import Plan, View
from otanova.errors import OTAnovaError
from otanova.linear import apply_rows
from otanova.result import OTAnovaResult

#: Draws, and halvings of the interval, with which the pilot's effect is shrunk.
_MATCHING_DRAWS, _HALVINGS = 200, 10


def power(
    fit: OTAnovaResult,
    term: str | None = None,
    n: int | Iterable[int] = (5, 10, 20, 50, 100),
    *,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Estimate a term's power in a new, balanced experiment like a pilot.

    Noise adds to every observed distance, so a pilot's effect looks larger than it is. It is
    shrunk until, with the pilot's own noise added, it gives the observed T on average.

    Parameters
    ----------
    fit : OTAnovaResult
        The pilot.
    term : str, optional
        May be left out if there is only one.
    n : int or sequence of int
        The sizes to try: units in each cell if the pilot has units or blocks, else rows.
    alpha : float
        The level of the test.
    n_resamples : int
        The simulated experiments for each size.
    rng : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    pandas.DataFrame
        Indexed by n: `power`, and `uncorrected`, which takes the pilot's effect at face value.
    """
    if not isinstance(fit, OTAnovaResult):
        raise OTAnovaError(f"power takes the result of ot_anova, not {type(fit).__name__}.")
    sizes = list(n) if isinstance(n, Iterable) else [n]
    for size in sizes:
        check_count("n", size, least=2)
    check_fraction("alpha", alpha)
    check_count("n_resamples", n_resamples)
    engine = fit._analysis.fdott
    plan = fit._analysis.tested(term)
    view = engine.view(engine.centring(plan.term.contrast))
    statistic = Plan(view, plan.term).statistic
    if isinstance(statistic, BarycenterCost):
        statistic = BarycenterCost(statistic.barycenter, centred=True)
    planner = _Planner(view, statistic, seed_from(rng))
    shrinkage = planner.shrinkage()
    rows = []
    for size in sizes:
        null, *alternatives = planner.draws(size, [0.0, shrinkage, 1.0], n_resamples)
        rows.append([np.mean(draws > np.quantile(null, 1 - alpha)) for draws in alternatives])
    return pd.DataFrame(rows, index=pd.Index(sizes, name="n"), columns=["power", "uncorrected"])


class _Planner:
    """Draws the statistic for multiples of the pilot's effect, with noise like the pilot's."""

    def __init__(self, view: View, statistic: Statistic, seed: int) -> None:
        self._norm, self._statistic, self._seed = view.norm, statistic, seed
        self._estimate = view.sample.estimate(statistic.rows)
        self._effect = apply_rows(statistic.rows, view.sample.distributions)[:, None]

    def shrinkage(self) -> float:
        observed = self._statistic.exact(self._effect)[0]
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            expected = self.draws(None, [middle], _MATCHING_DRAWS).mean()
            low, high = (middle, high) if expected < observed else (low, middle)
        return low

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
            noise, ratio = model.draw(rng, min(batch, count - start))
            values = np.array([self._statistic.exact(m * self._effect + noise) for m in multiples])
            parts.append(values if size is None else values * ratio)
        return np.hstack(parts)
