"""Borrowing variances across responses, as limma's eBayes does (Smyth 2004).

Responses may have any units, so what is borrowed is a ratio: a response's error over the error that
the sampling of its rows alone would give. That ratio is taken to be drawn from a scaled inverse χ²
law on d₀ df. Where replicates are single rows there is no such ratio, and nothing is borrowed.
"""

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.engines.linear_model.f_tests import FTests

#: A law is estimated from at least this many responses.
#: See test_a_few_quiet_responses_do_not_lend_their_error.
FEWEST = 30
#: Shares have one scale, and so need only this many, as in propeller.
FEWEST_SHARES = 3
#: More are split by abundance into bands of at least this many, and into at most that many bands.
#: See test_rare_and_noisy_genes_do_not_borrow_from_common_and_quiet_ones.
BAND, MOST_BANDS = 150, 10
#: With this many df of its own, a variance has little to gain, and a noisy one would be biased.
#: See test_a_noisy_response_with_many_df_keeps_its_own_error.
ENOUGH_DF = 50
#: Real variances have heavier tails than the law, so it never counts as more df than this.
#: See test_responses_that_agree_exactly_count_for_20_df.
MAX_PRIOR_DF = 20


def would_gain(tests: FTests) -> Bools:
    """Whether each response's error has so few df that the others' would help."""
    return (tests.variance > 0) & (tests.df2 < ENOUGH_DF - 1e-6)


def can_borrow(tests: FTests) -> Bools:
    """Whether each response's error can be set beside the others', and would gain by it."""
    usable = would_gain(tests) & (tests.sampling > 0)
    return usable & (usable.sum() >= FEWEST)


def moderated(
    tests: FTests,
    abundance: Floats | None = None,
    *,
    most_df: float = MAX_PRIOR_DF,
    robust: bool = False,
) -> FTests:
    """Moderate one hypothesis's tests of one measure. All arrays have an entry for each response.

    A response's ratio s² = variance/sampling has d df. The law has the scale s₀² and d₀ df, so

        s̃² = (d₀·s₀² + d·s²)/(d₀ + d),    on d₀ + d df.

    Rare and common genes scatter differently, so each band of `abundance` gets its own law.
    If `robust`, a response whose error is far beyond that law gets a smaller d₀.
    """
    usable = np.flatnonzero(can_borrow(tests))
    band = np.zeros(len(usable), dtype=int)
    if abundance is not None and len(usable):
        band = abundance_bands(abundance[usable])
    factors = np.ones(len(tests.variance))
    gained_df = np.zeros(len(tests.variance))
    for number in np.flatnonzero(np.bincount(band) >= FEWEST):
        own = usable[band == number]
        factors[own], gained_df[own] = _shrinkage(tests.take((own,)), most_df, robust)
    return _shrunk(tests, factors, gained_df)


def moderated_shares(tests: FTests, means: Floats) -> FTests:
    """Moderate one hypothesis's tests of shares, on the arcsine or the log scale.

    A few categories cannot show that all are equally variable, and common ones often vary more. So
    a share gains the law's df as far as it seems to belong to it, and its variance may only rise.
    Among many, the law's scale is a power of p(1 - p), for the `means` p, as with limma's trend.
    See test_a_variable_category_does_not_borrow_the_others_precision.
    """
    from scipy.special import chdtri

    own = np.flatnonzero(would_gain(tests) & (tests.sampling > 0))
    if len(own) < FEWEST_SHARES:
        return tests
    # A few counts often agree better than sampling allows, which would pass for unlike variances.
    alike = tests.take((own,))
    least = alike.sampling * chdtri(alike.df2, 0.95) / alike.df2
    alike = alike._replace(variance=np.maximum(alike.variance, least))
    if len(own) >= FEWEST and np.ptp(sizes := np.log(means[own] * (1 - means[own]))):
        power = np.polyfit(sizes, np.log(alike.variance / alike.sampling), 1)[0]
        alike = alike._replace(sampling=alike.sampling * np.exp(np.clip(power, 0, 1) * sizes))
    factors = np.ones(len(tests.variance))
    gained_df = np.zeros(len(tests.variance))
    factors[own], gained_df[own] = _shrinkage(alike, min(len(own), MAX_PRIOR_DF), robust=True)
    factors[own] *= alike.variance / tests.variance[own]
    # Borrowing does the guard's work: a variance that is small by chance is raised.
    return _shrunk(
        tests._replace(guard=tests.guard * (gained_df == 0)), np.maximum(factors, 1), gained_df
    )


def _shrinkage(tests: FTests, most_df: float, robust: bool) -> tuple[Floats, Floats]:
    """Return s̃²/s² and d₀ of each response."""
    ratios, df = tests.variance / tests.sampling, tests.df2
    prior, law_df = fitted_prior(ratios, df, most_df)
    belonging = _chance_of_belonging(ratios / prior, df, law_df) if robust else np.ones(len(df))
    prior_df = law_df * belonging
    return (prior_df * prior / ratios + df) / (prior_df + df), prior_df


def _shrunk(tests: FTests, factors: Floats, gained_df: Floats) -> FTests:
    return tests._replace(
        variance=tests.variance * factors,
        df2=tests.df2 + gained_df,
        guard=tests.guard * factors,
        guard_df2=tests.guard_df2 + gained_df,
    )


def abundance_bands(abundance: Floats) -> Ints:
    """Number the bands of about equally many responses, from the rarest."""
    shares = np.linspace(0, 1, min(max(len(abundance) // BAND, 1), MOST_BANDS) + 1)[1:-1]
    return np.searchsorted(np.quantile(abundance, shares), abundance)


def fitted_prior(
    variances: Floats, df: Floats, most_df: float = MAX_PRIOR_DF
) -> tuple[float, float]:
    """Return s₀² and d₀, from the mean and variance of the log variances (Smyth 2004).

    With ψ the digamma function, e = log s² - ψ(d/2) + log(d/2) has

        E[e] = log s₀² - ψ(d₀/2) + log(d₀/2),    Var(e) = ψ′(d/2) + ψ′(d₀/2).

    d₀ is `most_df` if the variances scatter less than that many df would give.
    """
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    logs = np.log(variances) - digamma(df / 2) + np.log(df / 2)
    excess = logs.var(ddof=1) - polygamma(1, df / 2).mean()
    half = most_df / 2
    if excess > polygamma(1, half):
        half = brentq(lambda x: polygamma(1, x) - excess, 1e-4, half)
    return float(np.exp(logs.mean() + digamma(half) - np.log(half))), 2 * half


def _chance_of_belonging(ratios: Floats, df: Floats, prior_df: float) -> Floats:
    """Return the chance that each variance is no outlier, after Phipson et al. (2016).

    It is the share of variances that the law expects to be so large, over the share that are.
    """
    from scipy.special import fdtrc

    expected = fdtrc(df, prior_df, ratios)
    order = np.argsort(expected)
    observed = (np.arange(len(order)) + 0.5) / len(order)
    chances = np.empty(len(order))
    chances[order] = np.maximum.accumulate(np.minimum(expected[order] / observed, 1))
    return chances
