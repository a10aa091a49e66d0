"""Power by sample size, from a pilot experiment."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.checks import Seed, check_count, check_fraction, seed_from
from otanova.errors import OTAnovaError
from otanova.inference.linear import apply_rows
from otanova.inference.nulls.rotation import ResidualDraws
from otanova.inference.resampler import batch_size
from otanova.inference.statistics import BarycenterCost, Statistic
from otanova.inference.tester import Tester
from otanova.report.result import OTAnovaResult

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
    tester = fit._analysis.tester
    statistic = tester.statistic(fit._analysis.layout.term(term).hypothesis)
    if isinstance(statistic, BarycenterCost):
        statistic = BarycenterCost(statistic.barycenter, centred=True)
    planner = _Planner(tester, statistic, seed_from(rng))
    shrinkage = planner.shrinkage()
    rows = []
    for size in sizes:
        null, *alternatives = planner.draws(size, [0.0, shrinkage, 1.0], n_resamples)
        rows.append([np.mean(draws > np.quantile(null, 1 - alpha)) for draws in alternatives])
    return pd.DataFrame(rows, index=pd.Index(sizes, name="n"), columns=["power", "uncorrected"])


class _Planner:
    """Draws the statistic for multiples of the pilot's effect, with noise like the pilot's."""

    def __init__(self, tester: Tester, statistic: Statistic, seed: int) -> None:
        self._norm, self._statistic, self._seed = tester.norm, statistic, seed
        self._stratum = tester.sample.stratum(statistic.rows)
        self._effect = apply_rows(statistic.rows, tester.sample.distributions)[:, None]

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
        stratum = self._stratum
        if size is not None:
            df = stratum.df * (size - 1) / (stratum.sizes - 1)
            stratum = replace(stratum, sizes=np.full(len(df), float(size)), df=df)
        model, rng, parts = (
            ResidualDraws(stratum, self._norm),
            np.random.default_rng(self._seed),
            [],
        )
        batch = batch_size(len(stratum.sizes), stratum.means.shape[2], self._norm.costly)
        for start in range(0, count, batch):
            noise, ratio = model.draw(rng, min(batch, count - start))
            values = np.array([self._statistic.exact(m * self._effect + noise) for m in multiples])
            parts.append(values if size is None else values * ratio)
        return np.hstack(parts)
