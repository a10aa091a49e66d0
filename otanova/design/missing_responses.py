"""A caution where the rows that lack a response gather in some conditions.

A value is often missing because it was too high or too low to measure, as a resistant line's EC50.
"""

from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Bools, Ints
from otanova.design.cells import read_cells
from otanova.design.columns import Columns, is_missing
from otanova.design.expressions import Expression
from otanova.errors import OTAnovaError, joined, listing

#: A condition that lacks under this share of its responses is not named, however large the data.
SLIGHT = 0.05
LEVEL = 0.05


def missing_responses_caution(
    left: Sequence[Expression], right: Sequence[Expression], table: Columns
) -> list[str]:
    """Name the conditions that lack far more of their responses than the others."""
    gaps = {name: is_missing(table[name]) for own in left for name in own.value_columns}
    names = [name for name, gap in gaps.items() if gap.any()]
    if not names:
        return []
    columns, known, dropped = table.complete(name for own in right for name in own.columns)
    try:
        cells, cell, _ = read_cells(right, columns, dropped)
    except OTAnovaError:  # a fault in the rows that are used is raised when they are read
        return []
    missing = np.logical_or.reduce([gaps[name] for name in names])[known]
    rows = np.bincount(cell)
    lost = np.bincount(cell[missing], minlength=len(rows))
    named = _stand_out(lost, rows)
    if not named.any():
        return []
    places = [
        f"{lost[k]:,} of {rows[k]:,} rows in {cells.describe(cells.codes[[k]])}"
        for k in np.flatnonzero(named)
    ]
    names = [name for name in names if gaps[name][known][named[cell]].any()]
    return [
        f"Missing values of {joined(names)} are not spread evenly: "
        f"{listing(places, most=5, quote=False)}, against {lost[~named].sum():,} of "
        f"{rows[~named].sum():,} elsewhere. If they were too high or too low to measure, leaving "
        "them out can hide or shrink an effect. Report these counts with any result."
    ]


def _stand_out(lost: Ints, rows: Ints) -> Bools:
    """Find the conditions that lost more than their share: half their rows, or beyond chance.

    Chance is judged by Fisher's exact test of each condition against the rest, one-sided, with
    Bonferroni's correction. It could never speak with three replicates, hence the rule of half.
    """
    worse = (lost * rows.sum() > lost.sum() * rows) & (lost >= SLIGHT * rows)
    named = worse & (2 * lost >= rows)
    for k in np.flatnonzero(worse & ~named):
        named[k] = _upper_tail(lost[k], rows[k], lost.sum(), rows.sum()) < LEVEL / len(rows)
    return named


def _upper_tail(lost: int, rows: int, all_lost: int, all_rows: int) -> float:
    """Return the hypergeometric chance to lose so many or more. scipy.stats is slow to import."""
    from scipy.special import betaln

    def log_choose(n: int, k: Ints | int) -> float:
        return -np.log(n + 1) - betaln(n - k + 1, k + 1)

    counts = np.arange(lost, min(rows, all_lost) + 1)
    ways = log_choose(rows, counts) + log_choose(all_rows - rows, all_lost - counts)
    return np.exp(ways - log_choose(all_rows, all_lost)).sum()
