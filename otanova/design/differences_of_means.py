"""The comparisons behind a term's effect size, without a row of weights for each.

An interaction of 16 × 24 levels has 33,120 differences of differences. As rows over its 384 cells
they would take 100 MB.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from otanova.algebra import without_rounding
from otanova.arrays import Floats, Ints

#: Differences are formed in pieces of about this many values, which fit the CPU's cache.
PIECE_VALUES = 50_000


@dataclass(frozen=True, eq=False)
class DifferencesOfMeans:
    """Means of cells, laid out in grids, and all pairwise differences along every axis of each.

    A grid of one axis gives its pairs, and a grid of two its differences of differences.
    """

    means: Floats  # a row of weights over the cells for each mean
    grids: tuple[Ints, ...]  # each entry is the number of a row of `means`

    def over(self, order: Ints) -> "DifferencesOfMeans":
        """Put the cells in another order."""
        return replace(self, means=self.means[:, order])

    def of(self, values: Floats) -> Iterator[Floats]:
        """Yield the differences of K×N values, some rows at a time."""
        means = self.means @ values
        for grid in self.grids:
            for piece in _pairwise(means[grid][None]):
                yield without_rounding(piece)

    def rows(self) -> Floats:
        """Return each difference as a row of weights over the cells."""
        return np.vstack(list(self.of(np.eye(self.means.shape[1]))))


def _pairwise(tables: Floats) -> Iterator[Floats]:
    """Take differences along all middle axes of a (tables, ..., N) array."""
    if tables.ndim == 2:
        yield tables
        return
    levels = np.arange(tables.shape[1])
    first, second = np.nonzero(levels[:, None] < levels)
    count = len(tables) * len(first)
    step = max(PIECE_VALUES // math.prod(tables.shape[2:]), 1)
    for start in range(0, count, step):
        table, pair = np.divmod(np.arange(start, min(start + step, count)), len(first))
        yield from _pairwise(tables[table, first[pair]] - tables[table, second[pair]])
