"""Borrowing variances across responses, as limma's eBayes does (Smyth 2004).

Each response's variance is taken to be drawn from a scaled inverse χ² law on d₀ df, whose scale
follows the variance that the sampling of rows alone would give. Rare and common genes scatter
differently about that trend, so each band of responses gets its own law.
"""

import numpy as np

from otanova.arrays import Floats
from otanova.engines.model.ratios import Ratios

#: A law is estimated from at least this many responses, and from this many where there are more.
FEWEST, BAND, MOST_BANDS = 30, 150, 10
#: With this many df of its own, a variance has nothing to gain.
AMPLE_DF = 50
#: Real variances have heavier tails than the law, so it never counts as more df than this.
MAX_PRIOR_DF = 20


def moderated(ratios: Ratios, abundance: Floats) -> Ratios:
    """Moderate one term's tests of one measure. All arrays have an entry for each response."""
    variance, df2 = ratios.variance.copy(), ratios.df2.copy()
    usable = np.flatnonzero((ratios.pooled > 0) & (ratios.pooled_df < AMPLE_DF))
    if len(usable) < FEWEST:
        return ratios
    shares = np.linspace(0, 1, min(max(len(usable) // BAND, 1), MOST_BANDS) + 1)[1:-1]
    band = np.searchsorted(np.quantile(abundance[usable], shares), abundance[usable])
    sizes = np.bincount(band)
    for number in np.flatnonzero(sizes >= FEWEST):
        own = usable[band == number]
        pooled, df = ratios.pooled[own], ratios.pooled_df[own]
        prior, prior_df = _prior(pooled, df, ratios.sampling[own])
        variance[own] *= (prior_df * prior + df * pooled) / (prior_df + df) / pooled
        df2[own] *= 1 + prior_df / df
    return ratios._replace(variance=variance, df2=df2)


def _prior(variances: Floats, df: Floats, sampling: Floats) -> tuple[Floats, float]:
    """Match the mean and variance of the log variances. Returns each one's scale, and d₀."""
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    logs = np.log(variances) - digamma(df / 2) + np.log(df / 2)
    known = sampling > 0
    trend = np.column_stack([known, ~known, np.log(np.where(known, sampling, 1.0))])
    coefficients, _, rank, _ = np.linalg.lstsq(trend, logs, rcond=None)
    expected = trend @ coefficients
    excess = ((logs - expected) ** 2).sum() / (len(logs) - rank) - polygamma(1, df / 2).mean()
    half = MAX_PRIOR_DF / 2
    if excess > polygamma(1, half):
        half = brentq(lambda x: polygamma(1, x) - excess, 1e-4, half)
    return np.exp(expected + digamma(half) - np.log(half)), 2 * half
