"""Test statistics: functions of the rows of Lμ, evaluated for a batch of draws."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from otanova._utils.algebra import apply_rows, distinct_rows, pair_rows, snapped
from otanova._utils.arrays import Floats, Ints
from otanova._utils.threads import Checkpoint
from otanova.design.terms import Term, TermLevels
from otanova.engines.fdott.nulls.null_model import NullModel, Sampler
from otanova.transport.barycenter import Barycenter
from otanova.transport.closed_forms import LineNorm
from otanova.transport.norm import Norm

#: With more groups than this, their pairs are too many to handle one by one.
MANY_GROUPS = 24
#: A Gaussian draw passes its mean by t of its largest SDs with a chance under exp(-t²/2) (the
#: Borell-TIS inequality). For this t that is 2e-22.
OUT_OF_REACH = 10
#: A screen meets the same contrasts for every response. Those up to this size are merged only once.
REMEMBERED_ENTRIES = 10_000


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

    def sampler(self, null: NullModel) -> Sampler:
        """Return the draws that `bounds` takes."""
        return null.sampler(self.rows)

    def ceiling(self, null: NullModel) -> float:
        """Return a value that no draw will reach."""
        return np.inf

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

    def __init__(
        self, norm: Norm, contrast: Floats, divisor: float, margins: TermLevels | None = None
    ) -> None:
        self.norm = norm
        self.contrast = contrast
        self.divisor = divisor
        self.margins = margins
        merge = _remembered_rows if contrast.size <= REMEMBERED_ENTRIES else _merged_rows
        self.rows = merge(contrast.astype(float).tobytes(), contrast.shape, divisor)

    def ceiling(self, null: NullModel) -> float:
        """A draw is the largest of the sums Σ ±x_e over the flows x_e of LG.

        If these are Gaussian with SDs σ_e, its mean is √(2/π)·Σσ_e, and no sum has an SD over Σσ_e.
        """
        deviations = null.flow_deviations(self.rows)
        if deviations is None:
            return np.inf
        return float((np.sqrt(2 / np.pi) + OUT_OF_REACH) * deviations.sum())

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        if not self.norm.costly:
            total = self.norm(batch).sum(axis=0)
            return total, total
        lower, upper = np.zeros(batch.shape[1]), np.full(batch.shape[1], np.inf)
        if low > 0:
            upper = self.norm.rough_bounds(batch).sum(axis=0)
        if (open_draws := upper >= low).any():
            solved = self._solved_bounds(batch[:, open_draws], low, high, checkpoint)
            lower[open_draws], upper[open_draws] = solved
        return lower, upper

    def _solved_bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        """Solve row after row, until each draw's side is known."""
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
        self.norm = norm
        self.rows = distinct * largest[:, None]

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        if not self.norm.costly or len(batch) == 1:
            largest = self.norm(batch).max(axis=0)
            return largest, largest
        # Start with each draw's most promising row; the others need only be shown to be smaller.
        upper = _quick_upper_bounds(self.norm, batch, checkpoint)
        draws = np.arange(batch.shape[1])
        largest = np.zeros(batch.shape[1])
        for rows in np.argsort(-upper, axis=0):
            checkpoint()
            rivals = draws[upper[rows, draws] >= largest]
            if not len(rivals):
                break
            _, values = self.norm.bounds(batch[rows[rivals], rivals], largest[rivals], np.inf)
            largest[rivals] = np.maximum(largest[rivals], values)
        return largest, largest


class SumOverPairs(Statistic):
    """The one-way statistic of many cells, under a separable norm.

    Along each edge, sorting the K flows gives Σ_{i<j} |x_i - x_j| = Σ_k (2k - K - 1)·x_(k).
    """

    def __init__(self, norm: Norm, cells: int) -> None:
        self.norm = norm
        self.rows = np.eye(cells) - 1 / cells
        self._weights = np.arange(1 - cells, cells, 2) / cells**2

    def sampler(self, null: NullModel) -> Sampler:
        return null.flow_sampler(self.rows)

    def exact(self, batch: Floats) -> Floats:
        return super().exact(self.norm.flows(batch))

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        flows = np.ascontiguousarray(np.moveaxis(batch, 0, -1))
        flows.sort(axis=-1)
        total = np.maximum(flows.sum(axis=1) @ self._weights, 0.0)
        return total, total


class MaxOverPairs(Statistic):
    """Tukey's statistic for many groups, under a separable norm. `rows` has one for each group.

    As ‖x_i - x_j‖ ≤ ‖x_i‖ + ‖x_j‖, only pairs of the groups that lie furthest out are measured.
    """

    def __init__(self, norm: Norm, rows: Floats, pairs: Ints, weights: Floats) -> None:
        order = np.lexsort(-rows.round(10).T[::-1])
        self.norm = norm
        self.rows = snapped(rows[order])
        self._pairs = np.argsort(order)[pairs].T
        self._weights = weights

    @cached_property
    def key(self) -> tuple[str, bytes]:
        parts = (self.rows, self._pairs, self._weights)
        return "pairs", hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        largest = np.array(
            [self._largest(flows) for flows in self.norm.flows(batch).swapaxes(0, 1)]
        )
        return largest, largest

    def _largest(self, flows: Floats) -> float:
        first, second = self._pairs
        sizes = np.abs(flows).sum(axis=1)
        ceilings = self._weights * (sizes[first] + sizes[second])
        best = 0.0
        rivals = np.flatnonzero(ceilings > 0)
        while len(rivals):
            count = min(len(rivals), 64)
            tried = rivals[np.argpartition(-ceilings[rivals], count - 1)[:count]]
            apart = np.abs(flows[first[tried]] - flows[second[tried]]).sum(axis=1)
            best = max(best, (self._weights[tried] * apart).max())
            ceilings[tried] = 0.0
            rivals = rivals[ceilings[rivals] > best]
        return best


class BarycenterCost(Statistic):
    """The barycenter statistic min_ν Σ_k w_k·OT(μ̂_k, ν) (Groppe et al. 2025).

    Draws of `centred` noise go through its limit. Resampled measures get the statistic itself.
    """

    def __init__(self, barycenter: Barycenter, *, centred: bool) -> None:
        groups = len(barycenter.weights)
        self.barycenter = barycenter
        self.centred = centred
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


def by_sorting(norm: Norm, groups: int) -> bool:
    """Whether the statistics over all pairs of groups should avoid forming the pairs."""
    return norm.separable and groups > MANY_GROUPS


def term_statistic(norm: Norm, term: Term) -> Statistic:
    """Return FDOTT's statistic. The one-way test has a row for each pair of cells, and s = K²."""
    if term.all_equal and by_sorting(norm, term.df + 1):
        return SumOverPairs(norm, term.df + 1)
    if term.all_equal:
        return SumOfNorms(norm, pair_rows(term.df + 1), (term.df + 1) ** 2)
    return SumOfNorms(norm, term.contrast, len(term.contrast), term.margins)


def _merged_rows(entries: bytes, shape: tuple[int, ...], divisor: float) -> Floats:
    """Merge the rows of a contrast that are equal up to sign and scale, and divide them."""
    distinct, index, scales = distinct_rows(np.frombuffer(entries).reshape(shape))
    rows = distinct * snapped(np.bincount(index, scales) / divisor)[:, None]
    rows.flags.writeable = False
    return rows


_remembered_rows = lru_cache(maxsize=32)(_merged_rows)


def _quick_upper_bounds(norm: Norm, batch: Floats, checkpoint: Checkpoint) -> Floats:
    upper = np.empty(batch.shape[:2])
    for row, vectors in enumerate(batch):
        checkpoint()
        upper[row] = norm.bounds(vectors, np.inf, np.inf)[1]
    return upper
