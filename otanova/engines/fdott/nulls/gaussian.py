"""The plug-in: the Gaussian limit with estimated covariances (Groppe et al. 2025).

`PlugIn` serves independent rows, and `PairPlugIn` distances. `sharing_normals` lets the responses
of a screen reuse their Gaussian numbers, which changes no draw.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.nulls.null_model import Batch, CellNoise, Question
from otanova.engines.fdott.nulls.resampling import HalfSample
from otanova.engines.fdott.samples import harmonic_size


class PlugIn(CellNoise):
    """G_k ~ N(0, (ρ/n_k)·Σ(μ_k)), with the multinomial covariance Σ(μ) = diag μ - μ·μᵀ."""

    name, phrase, pools = "plug-in", "the plug-in Gaussian limit", True

    @classmethod
    def suits(cls, question: Question) -> bool:
        return question.sample.well_filled or bool(HalfSample.obstacle(question.sample))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return gaussian_noise(self.sample.source(self.settings.pool), self.sample.sizes, rng, count)

    def noise(self, batch: Batch) -> Floats:
        mu = self.sample.source(self.settings.pool)
        standard = normals(batch, (len(mu), batch.count, mu.shape[1]))
        return _with_covariance(standard, mu, self.sample.sizes)

    def flow_deviations(self, rows: Floats) -> Floats | None:
        """One observation crosses an edge of length c or not, so with mean f it has f·(c - f)."""
        if not self.norm.separable:
            return None
        flows = self.norm.flows(self.sample.source(self.settings.pool))
        variances = np.maximum(flows * (self.norm.edge_lengths - flows), 0.0)
        shares = harmonic_size(self.sample.sizes) / self.sample.sizes
        return np.sqrt((rows**2 * shares) @ variances)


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
    return _with_covariance(rng.standard_normal((len(sizes), count, mu.shape[1])), mu, sizes)


def _with_covariance(standard: Floats, mu: Floats, sizes: Ints) -> Floats:
    """Turn (K, count, N) independent standard normal numbers z into G.

    With x = √μ·z, the vector x - (Σx)·μ has the covariance diag μ - μ·μᵀ.
    """
    shares = harmonic_size(sizes) / sizes
    noise = standard * np.sqrt(shares[:, None] * mu)[:, None]
    for cell, distribution in zip(noise, mu, strict=True):
        cell -= cell.sum(axis=1, keepdims=True) * distribution
    return noise


# Gaussian numbers that are drawn once for many responses
#
# All responses of a screen have the same seed, so their batches begin with the same numbers.

#: About this many numbers are kept at most: 32 MB.
MOST_KEPT = 4_000_000

#: By the seed and the number of a batch: how its stream begins.
_kept: ContextVar[dict[tuple[int, int], Floats] | None] = ContextVar("normals", default=None)


@contextmanager
def sharing_normals() -> Iterator[None]:
    """Inside this block and on this thread, keep the numbers that `normals` draws first."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def normals(batch: Batch, shape: tuple[int, ...]) -> Floats:
    """Return `batch.rng().standard_normal(shape)`, which the caller must not change."""
    kept = _kept.get()
    if kept is None:
        return batch.rng().standard_normal(shape)
    key = (batch.seed, batch.number)
    size = math.prod(shape)
    if key not in kept or len(kept[key]) < size:
        if sum(map(len, kept.values())) + size > MOST_KEPT:
            return batch.rng().standard_normal(shape)
        # Some to spare, since the next response may have a few more support points.
        kept[key] = batch.rng().standard_normal(size + size // 8)
    return kept[key][:size].reshape(shape)
