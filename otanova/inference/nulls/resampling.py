"""Null models that resample observations."""

from dataclasses import dataclass

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.inference.nulls.model import CellNoise
from otanova.inference.samples import CountSample, harmonic_size

#: NumPy draws without replacement from fewer observations than this.
MAX_WITHOUT_REPLACEMENT = 10**9


@dataclass(frozen=True, eq=False)
class Bootstrap(CellNoise):
    """Draws `sizes` observations with replacement.

    Centred, this is the derivative bootstrap. Not centred, it is m-out-of-n.
    """

    distributions: Floats
    sizes: Ints
    centred: bool = True

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        noise = np.zeros((len(self.sizes), count, self.distributions.shape[1]))
        for cell, distribution, size in zip(noise, self.distributions, self.sizes, strict=True):
            seen = np.flatnonzero(distribution)
            cell[:, seen] = rng.multinomial(size, distribution[seen], count) / size
            if self.centred:
                cell -= distribution
        return noise * np.sqrt(harmonic_size(self.sizes))


@dataclass(frozen=True, eq=False)
class HalfSample(CellNoise):
    """Draws half of each cell without replacement.

    Like the data, and unlike Gaussian draws, this gives every observation the same weight,
    which matters to the norm when bins hold few observations.
    """

    sample: CountSample

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        sample = self.sample
        rho = harmonic_size(sample.sizes)
        noise = np.zeros((len(sample.counts), count, sample.counts.shape[1]))
        for cell, counts, size in zip(noise, sample.counts, sample.sizes, strict=True):
            seen, half = np.flatnonzero(counts), size // 2
            departures = _subsample(rng, counts[seen], half, count) / half - counts[seen] / size
            cell[:, seen] = departures * np.sqrt(rho * half / (size - half))
        return noise


def _subsample(rng: np.random.Generator, counts: Ints, size: int, draws: int) -> Ints:
    if counts.sum() <= 10 * len(counts):
        return rng.multivariate_hypergeometric(counts, size, draws, method="count")
    return rng.multivariate_hypergeometric(counts, size, draws)
