"""Kendall's τ-a, the share of concordant less that of discordant pairs, in O(n log n)."""

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.compiling import compiled


def kendall_pseudo_values(first: Floats, second: Floats, counts: Floats, group: Ints) -> Floats:
    """Return each row's jackknife pseudo-value of τ in its group; NaN in a group of one."""
    order = np.lexsort((first, group))
    ranks = np.unique(second, return_inverse=True)[1].astype(np.int64)
    starts = np.append(np.flatnonzero(np.diff(group[order], prepend=-1)), len(order))
    agreement = np.empty(len(order))
    agreement[order] = _agreement(first[order], ranks[order], counts[order], starts)
    sizes = np.bincount(group, counts)
    with np.errstate(invalid="ignore"):
        tau = np.bincount(group, counts * agreement) / (sizes * (sizes - 1))
    size = sizes[group]
    return tau[group] + 2 * (agreement - (size - 1) * tau[group]) / np.maximum(size - 2, 1)


@compiled
def _agreement(first: Floats, ranks: Ints, counts: Floats, starts: Ints) -> Floats:
    """Return Σ_j count_j·sign(x_i - x_j)·sign(y_i - y_j), for groups that are sorted by x.

    A sweep from each end keeps the rows passed so far in a Fenwick tree over the ranks of y.
    """
    found, tree = np.zeros(len(first)), np.zeros(ranks.max() + 2)
    for group in range(len(starts) - 1):
        for step in (1, -1):
            begin, end = starts[group], starts[group + 1]
            if step < 0:
                begin, end = end - 1, begin - 1
            passed, total = begin, 0.0
            for row in range(begin, end, step):
                while first[passed] != first[row]:
                    _add(tree, ranks[passed], counts[passed])
                    total += counts[passed]
                    passed += step
                found[row] += step * (
                    _below(tree, ranks[row]) + _below(tree, ranks[row] + 1) - total
                )
            for row in range(begin, passed, step):
                _add(tree, ranks[row], -counts[row])
    return found


@compiled
def _add(tree: Floats, rank: int, count: float) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node] += count
        node += node & -node


@compiled
def _below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
