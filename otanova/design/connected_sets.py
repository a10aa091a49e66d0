"""Designs whose blocks or subjects fall into sets that share no condition.

The sequences of a crossover, the rows of a Latin square and the halves of a confounded factorial
are such sets. Nothing inside a block says how the level of one set stands to that of another.
"""

import numpy as np

from otanova._utils.algebra import cancels_within
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations


def connected_sets(cell: Ints, owner: Ints) -> Ints:
    """Number each cell's set, given the cell and the block or subject of each measurement."""
    from scipy.sparse import csgraph, csr_array

    holds = csr_array((np.ones(len(cell)), (cell.astype(np.int32), owner.astype(np.int32))))
    return csgraph.connected_components(holds @ holds.T, directed=False)[1].astype(np.int64)


def compares_like_with_like(rows: Floats, cells: Cells, sets: Ints) -> bool:
    """Whether a contrast of cells keeps its meaning once all sets are moved to one mean.

    A cell is then moved by the effects of all conditions in its set. So cells of different sets may
    be compared only if the sets hold the same levels of the factors that are not being compared.
    """
    if all(len(np.unique(sets[row != 0])) <= 1 for row in rows):
        return True
    for compared in range(len(cells.factors)):
        others = combinations(np.delete(cells.codes, compared, axis=1))[1]
        contents = np.zeros((sets.max() + 1, others.max() + 1), dtype=int)
        np.add.at(contents, (sets, others), 1)
        kind_of_set = combinations(contents)[1]
        if cancels_within(rows, combinations(np.column_stack([others, kind_of_set[sets]]))[1]):
            return True
    return False
