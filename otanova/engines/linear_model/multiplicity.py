"""The law of the largest |t| in a family of comparisons: Tukey's, Dunnett's, Šidák's, or any.

scipy integrates each value anew, and takes a tenth of a second for one quantile. Here the law
for a known variance is tabulated once, and mixed over the χ law of each comparison's own df.

A law of one tail is that of the largest t itself.
"""

from collections import Counter
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from otanova._utils.arrays import Floats
from otanova.design.contrasts import Family

#: The |z| at which the law is tabulated; the nodes of its integral; those of the χ law's.
_SIZES = np.linspace(0, 12, 241)
_NORMAL = np.linspace(-14, 14, 281)
_SCORES = np.linspace(-9, 6, 76)
#: The z at which the law of any correlations is simulated, and with how many points.
_THRESHOLDS = np.concatenate([np.arange(-5, 0, 0.5), np.arange(0, 3, 0.125), np.arange(3, 13)])
_POINTS = 2**15
#: More p-values than this are read off a table.
_MANY = 20_000


class Law(Protocol):
    """How a family of comparisons is allowed for."""

    def pvalues(self, t: Floats, df: Floats) -> Floats:
        """Return the chance that the family's largest |t| reaches each t."""

    def critical(self, alpha: float, df: Floats) -> Floats:
        """Return the |t| whose p-value is alpha."""


class Sidak:
    """Šidák's (1967) rule, for `count` comparisons or families that each have their own error."""

    def __init__(self, count: int, inside: Law | None = None) -> None:
        self._count = count
        self._inside = inside or LargestT([Family(2)])

    def adjusted(self, pvalues: Floats) -> Floats:
        """Return 1 - (1 - p)^count."""
        with np.errstate(divide="ignore"):
            return -np.expm1(self._count * np.log1p(-pvalues))

    def unadjusted(self, pvalues: Floats) -> Floats:
        """Return the p-values that `adjusted` would turn into these."""
        with np.errstate(divide="ignore"):
            return -np.expm1(np.log1p(-pvalues) / self._count)

    def pvalues(self, t: Floats, df: Floats) -> Floats:
        return self.adjusted(self._inside.pvalues(t, df))

    def critical(self, alpha: float, df: Floats) -> Floats:
        return self._inside.critical(-np.expm1(np.log1p(-alpha) / self._count), df)


class LargestT:
    """The largest |t| over independent families that share one error.

    A family of two groups is one comparison. Given the `correlations` of all comparisons, the law
    is instead that of their multivariate t. With one tail and without those, they count as
    independent.
    """

    def __init__(
        self, families: list[Family], tails: int = 2, correlations: Floats | None = None
    ) -> None:
        self._families = families
        self._size = sum(family.size for family in families)
        self._tails = tails
        self._correlations = correlations

    def pvalues(self, t: Floats, df: Floats) -> Floats:
        """Return the chance that the largest |t| reaches each t."""
        from scipy.special import stdtr

        t = np.abs(t) if self._tails == 2 else t
        alone = self._tails * stdtr(df, -t)
        if self._size == 1:
            return alone
        if t.size > _MANY and self._tails == 2:
            return np.minimum(alone * self._interpolated(alone, df), 1.0)
        return np.minimum(alone * self._multiplicity(t, df), 1.0)

    def critical(self, alpha: float, df: Floats) -> Floats:
        """Return the |t| whose p-value is alpha."""
        from scipy.special import stdtrit

        if df.size > 200 and self._size > 1:  # it is smooth in 1/df
            nodes = np.linspace(0.003, 1, 150) ** 2
            return np.exp(np.interp(1 / df, nodes, np.log(self.critical(alpha, 1 / nodes))))
        t = -stdtrit(df, alpha / self._tails / self._size)
        for _ in range(12 if self._size > 1 else 0):
            t = -stdtrit(df, alpha / self._tails / self._multiplicity(t, df))
        return t

    def _interpolated(self, alone: Floats, df: Floats) -> Floats:
        """As `_multiplicity`, given the lone p-values. Its log is smooth in their |z| and 1/√df."""
        from scipy.interpolate import RectBivariateSpline
        from scipy.special import ndtr, ndtri, stdtrit

        sizes = np.linspace(0, 9, 91)
        roots = np.linspace(0.003, 1, 40)
        grid_df = np.tile(roots**-2, (len(sizes), 1))
        grid_t = -stdtrit(grid_df, ndtr(-sizes)[:, None])
        spline = RectBivariateSpline(sizes, roots, np.log(self._multiplicity(grid_t, grid_df)))
        z = np.minimum(-ndtri(np.nan_to_num(alone, nan=1.0) / 2), sizes[-1])
        return np.exp(spline.ev(z, np.clip(df**-0.5, roots[0], 1)))

    def _multiplicity(self, t: Floats, df: Floats) -> Floats:
        """Return the p-value over that of a lone comparison.

        Given that one |t| exceeds t, its |z| is drawn from a known law; the ratio is the mean,
        over that law, of the same ratio for a known variance.
        """
        from scipy.special import log_ndtr

        found = np.empty(t.size)
        for start in range(0, t.size, 20_000):
            part = slice(start, start + 20_000)
            size, count = np.nan_to_num(t.ravel()[part, None]), df.ravel()[part, None]
            # log(s/σ), on a grid around where χ's density × P(|z| > t·s/σ) has its peak
            peak = -0.5 * np.log1p(np.maximum(size, 0) ** 2 / count)
            logs = peak + _SCORES / np.sqrt(2 * count) * (1 + 1 / count)
            z = size * np.exp(logs)
            weights = count * (logs - np.expm1(2 * logs) / 2) + log_ndtr(-z)
            weights = np.exp(weights - weights.max(axis=1, keepdims=True))
            ratios = np.interp(z, *self._known_variance)
            found[part] = (weights * ratios).sum(axis=1) / weights.sum(axis=1)
        return found.reshape(t.shape)

    @cached_property
    def _known_variance(self) -> tuple[Floats, Floats]:
        """Return some z, and for each the family's p-value over that of a lone comparison."""
        from scipy.interpolate import PchipInterpolator
        from scipy.special import log_ndtr, ndtr

        both_signs = np.append(-_SIZES[100:0:-1], _SIZES)
        if self._correlations is not None:
            sizes = _SIZES if self._tails == 2 else both_signs
            thresholds = _THRESHOLDS[sizes[0] <= _THRESHOLDS]
            ratios = _any_exceeds(self._correlations, self._tails, thresholds)
            return sizes, np.exp(PchipInterpolator(thresholds, np.log(ratios))(sizes))
        if self._tails == 1:
            return both_signs, -np.expm1(self._size * log_ndtr(both_signs)) / ndtr(-both_signs)
        with np.errstate(divide="ignore"):
            inside = sum(n * np.log1p(-_exceeds(f)) for f, n in Counter(self._families).items())
        return _SIZES, -np.expm1(inside) / (2 * ndtr(-_SIZES))


def _any_exceeds(correlations: Floats, tails: int, thresholds: Floats) -> Floats:
    """Return the chance that any of m normal scores exceeds z, over that of one.

    That is m·E[1/S], where S counts the scores over z, given that one picked at random is over it
    (Owen, Maximov and Chertkov 2019). So its relative error is as small far out as near 0: about
    0.1% on these fixed Sobol' points.
    """
    from scipy.special import ndtr, ndtri
    from scipy.stats import qmc

    count = len(correlations)
    variances, directions = np.linalg.eigh(correlations)
    root = (directions * np.sqrt(np.maximum(variances, 0)))[:, variances > 1e-9][:, ::-1]
    power = int(np.log2(_POINTS / max(count / 8, 1)))
    uniform = qmc.Sobol(root.shape[1] + 2, seed=0).random_base2(power).clip(1e-12, 1 - 1e-12)
    picked = (uniform[:, 0] * count).astype(int)
    scores = ndtri(uniform[:, 2:]) @ root.T
    slopes = correlations[picked]
    rest = scores - slopes * scores[np.arange(len(picked)), picked, None]
    found = []
    for threshold in thresholds:
        given = rest - slopes * ndtri(uniform[:, 1:2] * ndtr(-threshold))
        over = ((np.abs(given) if tails == 2 else given) > threshold).sum(axis=1)
        found.append(count * np.mean(1 / np.maximum(over, 1)))
    return np.array(found)


@lru_cache(maxsize=64)
def _exceeds(family: Family) -> Floats:
    """Return the chance that the family's largest |z| exceeds each of _SIZES."""
    from scipy.special import ndtr

    density, others = np.exp(-(_NORMAL**2) / 2), family.groups - 1
    density /= density.sum()
    if others == 1:
        return 2 * ndtr(-_SIZES)
    if family.correlation is None:  # given the largest group, another lies too far below it
        below = ndtr(_NORMAL)
        outside = ndtr(_NORMAL - np.sqrt(2) * _SIZES[:, None]) / below
        density = density * family.groups * below**others
    else:  # given the control, the comparisons are independent
        shared, own = np.sqrt(family.correlation) * _NORMAL, np.sqrt(1 - family.correlation)
        outside = sum(ndtr((sign * shared - _SIZES[:, None]) / own) for sign in (1, -1))
    with np.errstate(divide="ignore"):
        return np.minimum(-np.expm1(others * np.log1p(-np.minimum(outside, 1))) @ density, 1)


class Between:
    """The weighted geometric mean of two laws' p-values, for errors that are partly shared."""

    def __init__(self, first: Law, second: Law, weight: float) -> None:
        self._first, self._second, self._weight = first, second, weight

    def pvalues(self, t: Floats, df: Floats) -> Floats:
        first, second = self._first.pvalues(t, df), self._second.pvalues(t, df)
        return first**self._weight * second ** (1 - self._weight)

    def critical(self, alpha: float, df: Floats) -> Floats:
        """Bisect between the two laws' own critical values."""
        distinct, index = np.unique(df, return_inverse=True)
        ends = [law.critical(alpha, distinct) for law in (self._first, self._second)]
        low, high = np.sort(ends, axis=0)
        for _ in range(25):
            middle = (low + high) / 2
            beyond = self.pvalues(middle, distinct) <= alpha
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return high[index].reshape(df.shape)
