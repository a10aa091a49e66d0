"""Kendall's τ-b, in O(n log n).

It is the share of concordant less that of discordant pairs, over √(u_x·u_y), where u is the share
of pairs that do not tie. Without that divisor, more ties would read as less dependence.
"""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova._utils.compiling import compiled
from otanova.design.cells import combinations
from otanova.engines.shift.l_moments import sorted_within


def tau_b_parts(
    first: Floats, second: Floats, counts: Floats, group: Ints
) -> tuple[Floats, Floats]:
    """Return the rows' pseudo-values of τ-b's numerator and divisor; NaN in a group of one."""
    ranks = [np.unique(values, return_inverse=True)[1] for values in (first, second)]
    order = sorted_within(first, group)
    starts = np.append(np.flatnonzero(np.diff(group[order], prepend=-1)), len(order))
    agreement = np.empty(len(order))
    agreement[order] = _agreement(
        first[order], ranks[1][order].astype(np.int64), counts[order], starts
    )

    untied = []
    for rank in ranks:
        others = np.bincount(group, counts)[group] - _tied_with(rank, counts, group)
        untied.append(_pseudo_values(1.0 * others, counts, group))
    share_x, share_y = (group_means(values, group, counts)[group] for values in untied)
    # To first order, √(u_x·u_y) = (u_x·√(u_y/u_x) + u_y·√(u_x/u_y))/2.
    divisor = (untied[0] * share_y + untied[1] * share_x) / 2
    divisor /= np.sqrt(np.maximum(share_x * share_y, 1e-20))
    return _pseudo_values(agreement, counts, group), divisor


def _tied_with(rank: Ints, counts: Floats, group: Ints) -> Floats:
    """Count the observations that have each row's value in its group, its own included."""
    if rank.max() + 1 == len(rank):
        return counts
    alike = combinations(np.column_stack([group, rank]))[1]
    return 1.0 * np.bincount(alike, counts)[alike]


def _pseudo_values(sums: Floats, counts: Floats, group: Ints) -> Floats:
    """Jackknife a mean U over a group's pairs, given each row's sum s_i over its own pairs.

    With n rows, U = Σ s_i/(n(n - 1)), and n·U - (n - 1)·U⁽⁻ⁱ⁾ = U + 2·(s_i - (n - 1)·U)/(n - 2).
    """
    sizes = np.bincount(group, counts)
    with np.errstate(invalid="ignore"):
        mean = (np.bincount(group, counts * sums) / (sizes * (sizes - 1)))[group]
    size = sizes[group]
    return mean + 2 * (sums - (size - 1) * mean) / np.maximum(size - 2, 1)


@compiled
def _agreement(first: Floats, ranks: Ints, counts: Floats, starts: Ints) -> Floats:
    """Return Σ_j count_j·sign(x_i - x_j)·sign(y_i - y_j), for groups that are sorted by x.

    A sweep from each end keeps the rows passed so far in a Fenwick tree over the ranks of y.
    """
    found = np.zeros(len(first))
    tree = np.zeros(ranks.max() + 2)
    for group in range(len(starts) - 1):
        for step in (1, -1):
            begin, end = starts[group], starts[group + 1]
            if step < 0:
                begin, end = end - 1, begin - 1
            passed = begin
            total = 0.0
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
