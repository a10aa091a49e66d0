"""The interface of a null model."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.fdott.samples import Sample
from otanova.engines.fdott.settings import Settings
from otanova.transport.norm import Norm

#: From this many independent observations in every cell, large-sample methods hold their level.
#: See test_automatic_method.
LARGE_CELL = 200
#: Why a method does not take a kind of sample.
NOT_FOR = {
    "units": "would treat rows of one unit as independent. Use 'auto' (the default), or "
    "'permutation' in a one-way design without repeated measures",
    "pairs": "is not valid for distances(), whose pairs share points. Use 'auto', 'plug-in' or "
    "'rotation'",
}


class Batch:
    """One batch of draws. Its seed depends on its number alone, so threads change nothing.

    It may join several `parts` of equal size, which are then numbered and seeded in its place.
    """

    def __init__(self, seed: int, number: int, count: int, parts: int = 1) -> None:
        self.seed = seed
        self.number = number
        self.count = count
        self.parts = parts
        self.shared_noise: Floats | None = None

    def rng(self, stream: int = 0) -> np.random.Generator:
        """Return the generator of one of the batch's independent streams."""
        (generator,) = self.rngs(stream)
        return generator

    def rngs(self, stream: int) -> list[np.random.Generator]:
        """Return that stream's generator for each part."""
        numbers = range(self.number * self.parts, (self.number + 1) * self.parts)
        seeds = (np.random.SeedSequence(self.seed, spawn_key=(own, stream)) for own in numbers)
        return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


#: Maps a batch to draws of LG, as a (rows, draws, N) array.
Sampler = Callable[[Batch], Floats]


class Question(NamedTuple):
    """Whether these rows of Lμ are 0. `all_equal` marks the one-way test."""

    sample: Sample
    norm: Norm
    rows: Floats
    all_equal: bool
    raw: Sample  # before any centring
    #: Whether blocks and subjects could not be centred, though that was asked for.
    shuffle_instead: bool

    @property
    def small(self) -> bool:
        """Whether a cell has too few observations, or events, for a Gaussian limit."""
        return bool(self.sample.sizes.min() < LARGE_CELL) or self.sample.has_rare_events


class NullModel(ABC):
    """A way to draw the noise in Lμ̂, scaled by √ρ. It knows which data it suits."""

    #: The value of `method=`, and the method in words.
    name: ClassVar[str]
    phrase: ClassVar[str]
    #: The kinds of sample for which it is valid.
    takes: ClassVar[tuple[str, ...]] = ("counts",)
    #: Whether the draws are noise about each cell's own distribution, rather than measures.
    centred: ClassVar[bool] = True
    #: Whether it relabels the data, and so holds however sparse the bins are.
    exact: ClassVar[bool] = False
    #: Whether it takes `pool=True`.
    pools: ClassVar[bool] = False
    #: Whether its samplers take batches of several parts.
    joins_batches: ClassVar[bool] = False

    def __init__(self, sample: Any, norm: Norm, settings: Settings) -> None:
        self.sample, self.norm, self.settings = sample, norm, settings

    @abstractmethod
    def sampler(self, rows: Floats) -> Sampler:
        """Prepare to draw LG for these rows of L."""

    def flow_sampler(self, rows: Floats) -> Sampler:
        """Prepare to draw vectors whose city-block distances are those between the rows of LG."""
        sampler = self.sampler(rows)
        return lambda batch: self.norm.flows(sampler(batch))

    def flow_deviations(self, rows: Floats) -> Floats | None:
        """If the flows of LG are Gaussian about 0, return the SD of each."""
        return None

    @classmethod
    def obstacle(cls, sample: Any) -> str | None:
        """Say why it cannot run on a sample of a kind that it takes."""
        return None

    @classmethod
    def suits(cls, question: Question) -> bool:
        """Whether `method="auto"` should take it, given that no earlier one suited."""
        return True

    @classmethod
    def risk(cls, question: Question) -> str | None:
        """Say what can go wrong if the user insists on it."""
        sample = question.sample
        if sample.sizes.min() >= LARGE_CELL and sample.has_rare_events:
            return "so few events in a condition can give too many false positives"
        if question.small:
            return f"a condition of only {sample.sizes.min()} can give too many false positives"
        if question.norm.costly and not sample.well_filled:
            return "sparsely filled bins can give too many false positives"
        return None

    @classmethod
    def caution(cls, question: Question) -> str | None:
        """Say what the user must know even though it is the best choice."""
        return None

    @classmethod
    def guards_tukey(cls, question: Question) -> bool:
        """Whether Tukey's draws could miss noise here, so that this model's must agree."""
        return False

    @classmethod
    def for_tukey(cls, sample: Sample) -> type["NullModel"]:
        """Return the nearest model whose draws hold where some cells differ."""
        return cls

    @classmethod
    def kept_separate(cls, sample: Sample) -> type["NullModel"]:
        """Return the model that judges a contrast by its own noise alone."""
        return cls


class CellNoise(NullModel):
    """A null model that draws G for all cells at once; all contrasts then share it."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return G as a (K, count, N) array."""

    def noise(self, batch: Batch) -> Floats:
        """Return the G of a batch."""
        return self.draw(batch.rng(), batch.count)

    def sampler(self, rows: Floats) -> Sampler:
        cells = rows.shape[1]
        centring = len(rows) == cells and np.allclose(rows, np.eye(cells) - 1 / cells)

        def sample(batch: Batch) -> Floats:
            if batch.shared_noise is None:
                batch.shared_noise = self.noise(batch)
            if centring:  # which needs no K×K product
                return batch.shared_noise - batch.shared_noise.mean(axis=0)
            noise = batch.shared_noise
            return (rows @ noise.reshape(cells, -1)).reshape(len(rows), *noise.shape[1:])

        return sample


def stream_of(rows: Floats) -> int:
    """Give each contrast a random stream of its own, whatever the order of terms."""
    return zlib.crc32(np.rint(rows / np.abs(rows).max() * 1e3 * np.pi).astype("<i8").tobytes())
