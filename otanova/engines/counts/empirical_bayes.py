"""What a gene learns from the others: its variance between samples, and a prior for its error."""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.moderation import abundance_bands, can_borrow, moderated
from otanova.engines.linear_model.weighted import Counts

#: σ² is sought between these bounds, by so many bisections.
LEAST_VARIANCE, MOST_VARIANCE = 1e-5, 10.0
BISECTIONS = 12


class Borrowing(NamedTuple):
    """How genes borrow their errors."""

    most_df: float  # that the others may count for
    trait: Floats | None = None  # of each gene, which its error may follow, beside its abundance


def between_samples(counts: Counts, logs: Floats, df: float, abundance: Floats) -> Floats:
    """Return each gene's σ², interpolated between bands of abundance.

    `logs` is η, n×G, from a fit with `df` residual df. A gene has Pearson's statistic

        X² = Σ_i (y_i/μ_i - 1)² / (1/μ_i + ψ_i + σ²).

    In a band, σ² is the value at which the median of X² is that of the χ² law. A median is not
    moved by a few genes that vary much.
    """
    from scipy.special import chdtri

    squares = (counts.values / counts.means(logs) - 1) ** 2
    noise = counts.noise(logs)
    band = abundance_bands(abundance)
    centres, variances = [], []
    for number in np.unique(band):
        own_squares = squares[:, band == number]
        own_noise = noise[:, band == number]
        low, high = LEAST_VARIANCE, MOST_VARIANCE
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            pearson = (own_squares / (own_noise + middle)).sum(axis=0)
            if np.median(pearson) > chdtri(df, 0.5):
                low = middle
            else:
                high = middle
        centres.append(np.median(abundance[band == number]))
        variances.append(low)
    return np.interp(abundance, centres, variances)


def with_borrowed_errors(
    tests: FTests, abundance: Floats, residual_df: float, borrowing: Borrowing
) -> FTests:
    """Moderate one hypothesis's tests, as edgeR's robust quasi-likelihood does.

    Welch's df ν are low just where one group is noisy. Such a gene must not lean more on the prior
    for that, so its own variance keeps the weight of all d residual df, beside the prior's d₀. The
    weighted mean of the two then has (d₀ + d)²/(d₀ + d²/ν) df (Satterthwaite 1946).
    """
    full_df = np.where(tests.error_model == ErrorModel.BROWN_FORSYTHE, residual_df, tests.df2)
    expected = tests.sampling * _trend(tests, abundance, borrowing.trait)
    as_if = tests._replace(df2=full_df, sampling=expected)
    found = moderated(as_if, abundance, most_df=borrowing.most_df, robust=True)
    prior_df = found.df2 - full_df
    joint_df = found.df2**2 / (prior_df + full_df**2 / tests.df2)
    return found._replace(df2=joint_df, sampling=tests.sampling)


def _trend(tests: FTests, abundance: Floats, trait: Floats | None) -> Floats:
    """Regress the log errors on a trait, inside bands of abundance. Returns each gene's factor."""
    factors = np.ones(len(abundance))
    usable = can_borrow(tests)
    if trait is None or not usable.any():
        return factors
    band = np.unique(abundance_bands(abundance[usable]), return_inverse=True)[1]
    centred = trait[usable] - group_means(trait[usable], band)[band]
    logs = np.log(tests.variance[usable] / tests.sampling[usable])
    if centred @ centred > 1e-9:
        factors[usable] = np.exp(centred * (centred @ logs) / (centred @ centred))
    return factors
