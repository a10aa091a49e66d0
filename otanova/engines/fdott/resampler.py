"""P-values and null distributions, from a null model and statistics."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats
from otanova._utils.threads import Checkpoint, Progress, in_order
from otanova.engines.fdott.nulls.null_model import Batch, NullModel, Sampler
from otanova.engines.fdott.statistics import Statistic

#: A sequential test stops once this many draws have reached T (Besag and Clifford 1991).
#: A p-value then has a relative standard error of at most about 1/√100.
EXCEEDANCES = 100
#: A draw this close to T, relatively, is a tie and counts as reaching it.
TIE = 1e-9
#: What is known of the first so many draws is kept for later calls.
REMEMBERED_DRAWS = 10_000
#: Small batches are joined up to so many draws, and so many values in them.
JOINED_DRAWS, JOINED_VALUES = 16, 2_000_000
#: The lower and upper bound of a draw that has not been made.
_NOTHING_KNOWN = np.array([[0.0], [np.inf]])


class PValue(NamedTuple):
    """A p-value and the draws behind it."""

    value: float
    draws: int
    exceedances: int


def reach(observed: float | Floats) -> Floats:
    """Return the least value that counts as reaching the observed one."""
    return np.asarray(observed) * (1 - TIE)


def pvalues_among(draws: Floats, observed: Floats) -> Floats:
    """Return (1 + #{draws ≥ T}) / (J + 1) for each T."""
    below = np.searchsorted(np.sort(draws), reach(observed))
    return (1 + len(draws) - below) / (len(draws) + 1)


def batch_size(cells: int, points: int, costly: bool, pairs: bool = True) -> int:
    """Choose how many draws fit the CPU's cache and keep each solver call short."""
    size = 400_000 // (max(cells, pairs * cells * cells // 8) * points)
    if costly:
        size = min(size, 10_000_000 // points**2)
    return min(max(size, 1), 100)


def batch_parts(batch: int, cells: int, points: int) -> int:
    """Choose how many small batches to join, so that their draws are products of matrices."""
    return max(min(JOINED_DRAWS, JOINED_VALUES // (cells * points)) // batch, 1)


@dataclass(eq=False)
class Resampler:
    """One fixed, endless sequence of null draws, evaluated only as far as each question needs."""

    null: NullModel
    seed: int
    batch: int
    n_jobs: int = 1
    progress: bool | str = False
    parts: int = 1  # as in `Batch`

    def __post_init__(self) -> None:
        self._known: dict[tuple[object, int], Floats] = {}

    def pvalues(
        self, statistics: Sequence[Statistic], observed: Floats, limit: int, *, sequential: bool
    ) -> list[PValue]:
        """Test each statistic on `limit` draws or, if `sequential`, until 100 have reached it.

        With all J draws, p = (1 + #{draws ≥ T})/(J + 1). A test that stops at the Jth has p = 100/J
        (Besag and Clifford 1991). Draws that cannot reach T are counted without being made.
        """
        thresholds = reach(observed)
        windows = {
            index: (value, value)
            for index, value in enumerate(thresholds)
            if not value > statistics[index].ceiling(self.null)
        }
        hits = [0] * len(statistics)
        stopped = {}
        done = 0
        with closing(self._evaluate(statistics, windows, limit)) as batches:
            for batch in batches:
                for index in list(windows):
                    reached = np.flatnonzero(batch[index] >= thresholds[index])
                    if sequential and hits[index] + len(reached) >= EXCEEDANCES:
                        draws = done + int(reached[EXCEEDANCES - hits[index] - 1]) + 1
                        stopped[index] = PValue(EXCEEDANCES / draws, draws, EXCEEDANCES)
                        del windows[index]
                    hits[index] += len(reached)
                done += self.batch
                if not windows:
                    break
        return [
            stopped.get(index, PValue((1 + count) / (limit + 1), limit, count))
            for index, count in enumerate(hits)
        ]

    def maxima(
        self,
        statistics: Sequence[Statistic],
        count: int,
        low: float = -np.inf,
        high: float = np.inf,
    ) -> Floats:
        """Return each draw's largest statistic. Outside [low, high), only its side is right."""
        windows = dict.fromkeys(range(len(statistics)), (low, high))
        with closing(self._evaluate(statistics, windows, count)) as batches:
            return np.concatenate([np.max(list(batch.values()), axis=0) for batch in batches])

    def _evaluate(
        self, statistics: Sequence[Statistic], windows: dict[int, tuple[float, float]], limit: int
    ) -> Generator[dict[int, Floats], None, None]:
        """Yield, batch by batch, upper bounds that are exact inside each statistic's window.

        The caller may delete the windows of statistics that it no longer needs.
        """
        if not windows:
            return
        samplers = {index: statistics[index].sampler(self.null) for index in windows}

        def job(number: int, checkpoint: Checkpoint) -> dict[int, Floats]:
            batch = Batch(self.seed, number, self.batch, self.parts)
            wanted = min(self.batch, limit - number * self.batch)
            return {
                index: self._refine(
                    statistics[index], samplers[index], batch, wanted, window, checkpoint
                )
                for index, window in windows.copy().items()
            }

        jobs = in_order(job, -(-limit // self.batch), self.n_jobs)
        with closing(jobs), Progress(limit, self.progress) as progress:
            for values in jobs:
                yield values
                progress.advance(len(next(iter(values.values()))))

    def _refine(
        self,
        statistic: Statistic,
        sampler: Sampler,
        batch: Batch,
        wanted: int,
        window: tuple[float, float],
        checkpoint: Checkpoint,
    ) -> Floats:
        """Tighten what is known of a batch's first draws until it settles the window."""
        checkpoint()
        key = (statistic.key, batch.number)
        known = self._known.get(key)
        known = _NOTHING_KNOWN.repeat(batch.count, axis=1) if known is None else known.copy()
        lower, upper = known[:, :wanted]
        unsettled = np.flatnonzero((lower < upper) & (upper >= window[0]) & (lower < window[1]))
        if len(unsettled):
            drawn = sampler(batch)
            drawn = drawn if len(unsettled) == batch.count else drawn[:, unsettled]
            known[:, unsettled] = statistic.bounds(drawn, *window, checkpoint)
            if batch.number * batch.count < REMEMBERED_DRAWS:
                self._known[key] = known
        return upper
