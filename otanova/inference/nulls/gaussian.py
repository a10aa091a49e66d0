"""The plug-in: the Gaussian limit with estimated covariances."""

from dataclasses import dataclass

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.inference.nulls.model import CellNoise
from otanova.inference.samples import PairSample, harmonic_size


@dataclass(frozen=True, eq=False)
class PlugIn(CellNoise):
    """G_k ~ N(0, (ρ/n_k)·Σ(μ_k)) with the multinomial covariance, which is never formed."""

    distributions: Floats
    sizes: Ints | Floats

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        shares = harmonic_size(self.sizes) / self.sizes
        noise = rng.standard_normal((len(shares), count, self.distributions.shape[1]))
        for cell, distribution, share in zip(noise, self.distributions, shares, strict=True):
            cell *= np.sqrt(share * distribution)
            cell -= cell.sum(axis=1, keepdims=True) * distribution
        return noise


@dataclass(frozen=True, eq=False)
class PairPlugIn(CellNoise):
    """For distances: G_k = √ρ·(2/n_k)·Σ_p ξ_p·(h_p - ν_k), h_p being point p's own histogram."""

    sample: PairSample

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sizes = self.sample.sizes
        return np.stack(
            [
                rng.standard_normal((count, len(factor))) @ factor * np.sqrt(share)
                for factor, share in zip(
                    self.sample.residuals, harmonic_size(sizes) / sizes, strict=True
                )
            ]
        )
