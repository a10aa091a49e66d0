"""The interface of a null model."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from otanova.arrays import Floats


class Batch:
    """One batch of draws. Its seed depends on its number alone, so threads change nothing."""

    def __init__(self, seed: int, number: int, count: int) -> None:
        self.seed, self.number, self.count = seed, number, count
        self.shared_noise: Floats | None = None

    def rng(self, stream: int = 0) -> np.random.Generator:
        """Return the generator of one of the batch's independent streams."""
        entropy = np.random.SeedSequence(self.seed, spawn_key=(self.number, stream))
        return np.random.Generator(np.random.SFC64(entropy))


#: Maps a batch to draws of LG, as a (rows, draws, N) array.
Sampler = Callable[[Batch], Floats]


class NullModel(ABC):
    """A way to draw the noise in Lμ̂, scaled by √ρ."""

    #: Whether the draws are noise about each cell's own distribution, rather than measures.
    centred = True

    @abstractmethod
    def sampler(self, rows: Floats) -> Sampler:
        """Prepare to draw LG for these rows of L."""


class CellNoise(NullModel):
    """A null model that draws G for all cells at once; all contrasts then share it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return G as a (K, count, N) array."""

    def sampler(self, rows: Floats) -> Sampler:
        def sample(batch: Batch) -> Floats:
            if batch.shared_noise is None:
                batch.shared_noise = self.draw(batch.rng(), batch.count)
            return np.tensordot(rows, batch.shared_noise, 1)

        return sample


def stream_of(rows: Floats) -> int:
    """Give each contrast a random stream of its own, whatever the order of terms."""
    return zlib.crc32(np.rint(rows / np.abs(rows).max() * 1e3 * np.pi).astype("<i8").tobytes())
