"""The outcome of testing hypotheses on coordinates, and the p-values and intervals that follow."""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.multiplicity import Law

#: So many df make Student's t the normal law.
INFINITE_DF = 1e6
#: Bonferroni's rule often gives 1, and that would cancel other parts when they are combined. So the
#: clearest pair raises F's p-value at most to this, which rejects nothing by itself.
#: See test_the_clearest_pair_does_not_push_a_large_p_value_to_one.
JOINED_CAP = 0.5


class FTests(NamedTuple):
    """m hypotheses × c coordinates. The test is F = estimate²/variance, on df1 and df2."""

    estimate: Floats  # of a single row; for q rows, |Aᵀy|/√q
    variance: Floats
    df1: Floats
    df2: Floats
    error_model: Floats  # which one gave the variance: an `ErrorModel`
    #: A second test, than which the first may not be surer; see `errors/limits.py`.
    guard: Floats  # its variance, or 0 if there is none
    guard_df1: Floats
    guard_df2: Floats
    #: The variance that the sampling of rows inside the replicates would give by itself.
    sampling: Floats
    #: That variance where events are few, and else 0. No p-value may be smaller than it gives.
    floor: Floats
    #: Bonferroni's p-value of the clearest pair, which Simes' rule joins to F's; or NaN.
    best_pair: Floats
    #: How far the error is one that all comparisons share: 1 if pooled, and 0 if separate.
    pooling: Floats

    @classmethod
    def empty(cls, hypotheses: int, columns: int) -> "FTests":
        """Return tests that are all NaN, to be filled in."""
        return cls(*np.full((len(cls._fields), hypotheses, columns), np.nan))

    def put(self, index: tuple, tests: "FTests") -> None:
        """Fill in some hypotheses and coordinates."""
        for whole, part in zip(self, tests, strict=True):
            whole[index] = part

    def take(self, index: tuple) -> "FTests":
        """Keep some hypotheses and coordinates."""
        return FTests(*(field[index] for field in self))

    def scaled(self, scales: Floats) -> "FTests":
        """Return the tests of coordinates that are this many times as large."""
        variances = ("variance", "guard", "sampling", "floor")
        return self._replace(
            estimate=self.estimate * scales,
            **{name: getattr(self, name) * scales**2 for name in variances},
        )

    @property
    def statistic(self) -> Floats:
        """F. Without noise it is NaN, unless there is no effect either."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(self.variance > 0, self.estimate**2 / self.variance, np.nan)
        return np.where((self.variance == 0) & (self.estimate == 0), 0.0, ratio)

    @property
    def pvalues(self) -> Floats:
        """m×c: F's p-value p_F, joined with the clearest pair's p_B and held to its limits.

        Simes' rule (1986) for two gives min(2·min(p_F, p_B), max(p_F, p_B)). The result is then
        raised to the p-values of `guard` and of `floor`, where these apply.
        """
        from scipy.special import fdtrc

        found = fdtrc(self.df1, self.df2, self.statistic)
        smaller = np.minimum(found, self.best_pair)
        larger = np.maximum(found, self.best_pair)
        joined = np.minimum(np.minimum(2 * smaller, larger), np.maximum(found, JOINED_CAP))
        found = np.where(np.isnan(self.best_pair), found, joined)
        for variance, df1, df2 in self._limits():
            held = variance > 0
            least = fdtrc(df1[held], df2[held], self.estimate[held] ** 2 / variance[held])
            found[held] = np.maximum(found[held], least)
        return found

    def adjusted_pvalues(self, law: Law) -> Floats:
        """For single rows, return the p-values by the `law` of the largest t in their family."""
        t = np.sign(self.estimate) * np.sqrt(self.statistic)
        pvalues = law.pvalues(t, np.nan_to_num(self.df2, nan=1.0))
        for variance, _, df2 in self._limits():
            if (held := variance > 0).any():
                least = law.pvalues(self.estimate[held] / np.sqrt(variance[held]), df2[held])
                pvalues[held] = np.maximum(pvalues[held], least)
        return pvalues

    def margins(self, law: Law, alpha: float) -> Floats:
        """Return the half-widths of the intervals that agree with `adjusted_pvalues`.

        Each is the law's 1 - α quantile on df2, times the standard error, and has the same limits.
        """
        margins = law.critical(alpha, np.nan_to_num(self.df2, nan=1.0)) * np.sqrt(self.variance)
        for variance, _, df2 in self._limits():
            if (held := variance > 0).any():
                least = law.critical(alpha, df2[held]) * np.sqrt(variance[held])
                margins[held] = np.maximum(margins[held], least)
        return np.where(np.isnan(self.statistic), np.nan, margins)

    def _limits(self) -> list[tuple[Floats, Floats, Floats]]:
        """List the variance and df of each test that sets a lower limit to the p-value."""
        return [
            (self.guard, self.guard_df1, self.guard_df2),
            (self.floor, self.df1, np.full(self.floor.shape, INFINITE_DF)),
        ]
