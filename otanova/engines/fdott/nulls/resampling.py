"""Null models that resample observations."""

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.nulls.null_model import CellNoise, NullModel, Question
from otanova.engines.fdott.samples import Sample, harmonic_size


class Bootstrap(CellNoise):
    """G_k = √ρ·(μ̂*_k - μ̂_k), from n_k draws with replacement (Groppe et al. 2025)."""

    name, phrase, pools = "bootstrap", "the derivative bootstrap", True

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        source = self.sample.source(self.settings.pool)
        sizes = self.sample.sizes
        departures = resampled(source, sizes, rng, count) - source[:, None]
        return departures * np.sqrt(harmonic_size(sizes))


class MOutOfN(CellNoise):
    """G_k = √ρ_m·μ̂*_k, from m_k = n_k^`m_exponent` draws with replacement (Groppe et al. 2025).

    ρ_m is ρ of the m_k. The draws are not centred, so they hold only as far as √ρ_m·Lμ̂ is small.
    """

    name, phrase, pools, centred = "m-out-of-n", "the m-out-of-n bootstrap", True, False

    @classmethod
    def risk(cls, question: Question) -> str:
        return "the rate of false positives depends on m, and can be far from the nominal one"

    @classmethod
    def for_tukey(cls, sample: Sample) -> type[NullModel]:
        return Bootstrap

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sizes = np.rint(self.sample.sizes**self.settings.m_exponent).astype(int)
        source = self.sample.source(self.settings.pool)
        return resampled(source, sizes, rng, count) * np.sqrt(harmonic_size(sizes))


class HalfSample(CellNoise):
    """G_k = √(ρ·m/(n_k - m))·(μ̂*_k - μ̂_k), from m = ⌊n_k/2⌋ draws without replacement.

    The factor undoes the finite population's correction. Like the data, and unlike Gaussian draws,
    this gives every observation the same weight, which matters to the norm when bins hold few.
    """

    name, phrase = "half-sample", "half-sampling"

    @classmethod
    def obstacle(cls, sample: Sample) -> str | None:
        many = sample.sizes.sum() >= 10**9  # NumPy's limit for drawing without replacement
        return "takes under a billion observations. Use 'plug-in'" if many else None

    @classmethod
    def risk(cls, question: Question) -> str | None:
        return super().risk(question) if question.small else None

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sample = self.sample
        rho = harmonic_size(sample.sizes)
        noise = np.zeros((len(sample.counts), count, sample.counts.shape[1]))
        for cell, counts, size in zip(noise, sample.counts, sample.sizes, strict=True):
            seen = np.flatnonzero(counts)
            half = size // 2
            departures = _subsample(rng, counts[seen], half, count) / half - counts[seen] / size
            cell[:, seen] = departures * np.sqrt(rho * half / (size - half))
        return noise


def _subsample(rng: np.random.Generator, counts: Ints, size: int, draws: int) -> Ints:
    if counts.sum() <= 10 * len(counts):
        return rng.multivariate_hypergeometric(counts, size, draws, method="count")
    return rng.multivariate_hypergeometric(counts, size, draws)


def resampled(mu: Floats, sizes: Ints, rng: np.random.Generator, count: int) -> Floats:
    """Return the histograms, (K, count, N), of samples of these sizes."""
    histograms = np.zeros((len(sizes), count, mu.shape[1]))
    for cell, distribution, size in zip(histograms, mu, sizes, strict=True):
        seen = np.flatnonzero(distribution)
        cell[:, seen] = rng.multinomial(size, distribution[seen], count) / size
    return histograms
