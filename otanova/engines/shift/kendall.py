"""Kendall's τ-b, in O(n log n).

It is the share of concordant less that of discordant pairs, over √(u_x·u_y), where u is the share
of pairs that do not tie. Without that divisor, more ties would read as less dependence.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova._utils.compiling import compiled
from otanova.engines.shift.runs import Runs


class Ranked(NamedTuple):
    """What τ-b needs of one response, whichever other it is paired with. All are by row."""

    order: Ints  # sorts each run by value
    rank: Ints  # among the distinct values of the row's run, from 0
    lead: Floats  # the run's observations below the row, less those above
    untied: Floats  # the pseudo-values of u
    share: Floats  # u itself


def ranked(values: Floats, order: Ints, runs: Runs) -> Ranked:
    """Rank a response, given the `order` that sorts each run."""
    ordered = values[order]
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    is_new[runs.starts] = True
    distinct = np.empty(len(order), dtype=np.int64)
    distinct[order] = np.cumsum(is_new) - 1
    tallies = np.bincount(distinct, runs.counts)
    in_earlier_runs = runs.for_rows(np.cumsum(runs.sizes) - runs.sizes)
    below = (np.cumsum(tallies) - tallies)[distinct] - in_earlier_runs
    others = runs.for_rows(runs.sizes) - tallies[distinct]
    untied = _pseudo_values(others, runs)
    rank = distinct - runs.for_rows(distinct[order[runs.starts]])
    return Ranked(order, rank, 2 * below - others, untied, runs.for_rows(runs.means(untied)))


def tau_b_parts(first: Ranked, second: Ranked, runs: Runs) -> tuple[Floats, Floats]:
    """Return the rows' pseudo-values of τ-b's numerator and divisor; NaN in a run of one."""
    order = first.order
    agreement = np.empty(len(order))
    bounds = np.append(runs.starts, len(order))
    agreement[order] = _agreement(first.rank[order], second.rank[order], runs.counts[order], bounds)
    agreement -= second.lead
    # To first order, √(u_x·u_y) = (u_x·√(u_y/u_x) + u_y·√(u_x/u_y))/2.
    divisor = (first.untied * second.share + second.untied * first.share) / 2
    divisor /= np.sqrt(np.maximum(first.share * second.share, 1e-20))
    return _pseudo_values(agreement, runs), divisor


def _pseudo_values(sums: Floats, runs: Runs) -> Floats:
    """Jackknife a mean U over a run's pairs, given each row's sum s_i over its own pairs.

    With n rows, U = Σ s_i/(n(n - 1)), and n·U - (n - 1)·U⁽⁻ⁱ⁾ = U + 2·(s_i - (n - 1)·U)/(n - 2).
    """
    sizes = runs.sizes
    with np.errstate(invalid="ignore"):
        mean = runs.sums(sums) / (sizes * (sizes - 1))
    departures = sums - runs.for_rows((sizes - 1) * mean)
    return runs.for_rows(mean) + departures * runs.for_rows(2 / np.maximum(sizes - 2, 1))


@compiled
def _agreement(first: Ints, second: Ints, counts: Floats, bounds: Ints) -> Floats:
    """Return S(x_j < x_i) + S(x_j ≤ x_i), for the ranks of x and y in runs that are sorted by x.

    S sums count_j·sign(y_i - y_j) over some rows j. Less S of all rows, which is the lead of y,
    the result is Σ_j count_j·sign(x_i - x_j)·sign(y_i - y_j). One sweep counts the rows that it has
    passed in a binary tree: rank r of y is the node `leaves + r`, and node k sums 2k and 2k + 1.
    """
    found = np.zeros(len(first))
    for run in range(len(bounds) - 1):
        start, end = bounds[run], bounds[run + 1]
        leaves = 1
        while leaves < end - start:
            leaves *= 2
        tree = np.zeros(2 * leaves)
        while start < end:
            stop = start + 1
            while stop < end and first[stop] == first[start]:
                stop += 1
            if stop == start + 1:  # a row adds nothing to its own S
                found[start] = 2 * _lead(tree, leaves + second[start], counts[start])
            else:
                for row in range(start, stop):
                    found[row] = _lead(tree, leaves + second[row], 0.0)
                for row in range(start, stop):
                    _lead(tree, leaves + second[row], counts[row])
                for row in range(start, stop):
                    found[row] += _lead(tree, leaves + second[row], 0.0)
            start = stop
    return found


@compiled
def _lead(tree: Floats, node: int, count: float) -> float:
    """Add a count to a leaf. Returns the counts of the leaves before it, less those after it."""
    lead = 0.0
    while node > 1:
        lead += tree[node ^ 1] * (2 * (node & 1) - 1)
        tree[node] += count
        node >>= 1
    return lead
