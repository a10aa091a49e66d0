"""The plug-in: the Gaussian limit with estimated covariances."""

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.engines.fdott.nulls.null_model import CellNoise, Question
from otanova.engines.fdott.nulls.resampling import HalfSample
from otanova.engines.fdott.samples import harmonic_size


class PlugIn(CellNoise):
    """G_k ~ N(0, (ρ/n_k)·Σ(μ_k)), with the multinomial covariance Σ."""

    name, phrase, pools = "plug-in", "the plug-in Gaussian limit", True

    @classmethod
    def suits(cls, question: Question) -> bool:
        return question.sample.well_filled or bool(HalfSample.obstacle(question.sample))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return gaussian_noise(self.sample.source(self.settings.pool), self.sample.sizes, rng, count)


class PairPlugIn(CellNoise):
    """For distances: G_k = √ρ·(2/n_k)·Σ_p ξ_p·(h_p - ν_k), h_p being point p's own histogram."""

    name, phrase, takes = PlugIn.name, PlugIn.phrase, ("pairs",)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        shares = harmonic_size(self.sample.sizes) / self.sample.sizes
        return np.stack(
            [
                rng.standard_normal((count, len(factor))) @ factor * np.sqrt(share)
                for factor, share in zip(self.sample.residuals, shares, strict=True)
            ]
        )


def gaussian_noise(mu: Floats, sizes: Ints, rng: np.random.Generator, count: int) -> Floats:
    """Draw the plug-in's G, (K, count, N), without forming the covariances."""
    shares = harmonic_size(sizes) / sizes
    noise = rng.standard_normal((len(shares), count, mu.shape[1]))
    for cell, distribution, share in zip(noise, mu, shares, strict=True):
        cell *= np.sqrt(share * distribution)
        cell -= cell.sum(axis=1, keepdims=True) * distribution
    return noise
