"""Test statistics: functions of the rows of Lμ, evaluated for a batch of draws."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from otanova.arrays import Floats
from otanova.design.terms import Term
from otanova.linear import apply_rows, distinct_rows, pair_rows, snapped
from otanova.running import Checkpoint
from otanova.transport.barycenter import Barycenter
from otanova.transport.closed_forms import LineNorm
from otanova.transport.norm import Norm


class Statistic(ABC):
    """A function of `rows` @ G that scales with G."""

    rows: Floats

    @abstractmethod
    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        """Bracket the statistic of each draw in a (rows, draws, N) batch.

        The bounds are equal unless a draw proves to be below `low` or at least `high`.
        """

    def exact(self, batch: Floats) -> Floats:
        """Return the statistic of each draw in a (rows, draws, N) batch."""
        return self.bounds(batch, -np.inf, np.inf, lambda: None)[1]

    def observed(self, distributions: Floats) -> float:
        """Return the statistic of K×N distributions, before the factor √ρ."""
        return float(self.exact(apply_rows(self.rows, distributions)[:, None])[0])

    @cached_property
    def key(self) -> tuple[str, bytes]:
        """Identifies the statistic among those of one data set."""
        return type(self).__name__, hashlib.sha256(self.rows.tobytes()).digest()


class SumOfNorms(Statistic):
    """FDOTT's (1/s)·Σ_m ‖(LG)_m‖. Rows equal up to sign and scale are merged into one."""

    def __init__(self, norm: Norm, contrast: Floats, divisor: float) -> None:
        distinct, index, scales = distinct_rows(contrast)
        self.norm = norm
        self.rows = distinct * snapped(np.bincount(index, scales) / divisor)[:, None]

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        if not self.norm.costly:
            total = self.norm(batch).sum(axis=0)
            return total, total
        lower, upper = np.zeros(batch.shape[:2]), np.full(batch.shape[:2], np.inf)
        if low > 0 and len(batch) > 1:
            upper = _quick_upper_bounds(self.norm, batch, checkpoint)
        # What the solved rows reach at least and at most, and the later rows at most.
        least, most = np.zeros(batch.shape[1]), np.zeros(batch.shape[1])
        later = np.zeros_like(upper)
        later[:-1] = np.cumsum(upper[:0:-1], axis=0)[::-1]
        for row, vectors in enumerate(batch):
            checkpoint()
            undecided = (most + upper[row] + later[row] >= low) & (least < high)
            if undecided.any():
                lower[row, undecided], upper[row, undecided] = self.norm.bounds(
                    vectors[undecided],
                    low - most[undecided] - later[row, undecided],
                    high - least[undecided],
                )
            least += lower[row]
            most += upper[row]
        return least, most


class MaxOfNorms(Statistic):
    """Tukey's max_m ‖(LG)_m‖."""

    def __init__(self, norm: Norm, contrast: Floats) -> None:
        distinct, index, scales = distinct_rows(contrast)
        largest = np.zeros(len(distinct))
        np.maximum.at(largest, index, scales)
        self.norm, self.rows = norm, distinct * largest[:, None]

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        if not self.norm.costly or len(batch) == 1:
            largest = self.norm(batch).max(axis=0)
            return largest, largest
        # Start with each draw's most promising row; the others need only be shown to be smaller.
        upper = _quick_upper_bounds(self.norm, batch, checkpoint)
        draws, largest = np.arange(batch.shape[1]), np.zeros(batch.shape[1])
        for rows in np.argsort(-upper, axis=0):
            checkpoint()
            rivals = draws[upper[rows, draws] >= largest]
            if not len(rivals):
                break
            _, values = self.norm.bounds(batch[rows[rivals], rivals], largest[rivals], np.inf)
            largest[rivals] = np.maximum(largest[rivals], values)
        return largest, largest


class BarycenterCost(Statistic):
    """The barycenter statistic. Its draws are `centred` noise, or else resampled measures."""

    def __init__(self, barycenter: Barycenter, *, centred: bool) -> None:
        groups = len(barycenter.weights)
        self.barycenter, self.centred = barycenter, centred
        # The limit ignores what all groups share, so centring makes it a function of contrasts.
        self.rows = np.eye(groups) - (1 / groups if centred else 0)

    def observed(self, distributions: Floats) -> float:
        if (distributions == distributions[0]).all():
            return 0.0
        return self.barycenter.value(distributions)

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        if isinstance(self.barycenter.norm, LineNorm):
            values = self.barycenter.on_line(batch)
            return values, values
        lower, upper = np.zeros(batch.shape[1]), np.full(batch.shape[1], np.inf)
        if low > 0:
            upper = self.barycenter.upper_bound(batch)
        solve = self.barycenter.limit if self.centred else self.barycenter.value
        for draw in np.flatnonzero((upper >= low) & (lower < high)):
            checkpoint()
            lower[draw] = upper[draw] = max(solve(batch[:, draw]), 0.0)
        return lower, upper


def term_statistic(norm: Norm, term: Term) -> Statistic:
    """Return FDOTT's statistic. The one-way test has a row for each pair of cells, and s = K²."""
    if term.all_equal:
        return SumOfNorms(norm, pair_rows(term.df + 1), (term.df + 1) ** 2)
    return SumOfNorms(norm, term.contrast, len(term.contrast))


def _quick_upper_bounds(norm: Norm, batch: Floats, checkpoint: Checkpoint) -> Floats:
    upper = np.empty(batch.shape[:2])
    for row, vectors in enumerate(batch):
        checkpoint()
        upper[row] = norm.bounds(vectors, np.inf, np.inf)[1]
    return upper
