"""Numbers that stand for the same level, as the time stamps of one frame in several movies do."""

from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.errors import listing

#: Near-copies lie within this share of the least gap between values that are truly different.
CLOSE = 0.1


def near_copy_cautions(layout: Layout) -> list[str]:
    """Point out each numeric factor whose levels are near-copies of fewer values."""
    cautions = []
    for number, factor in enumerate(layout.cells.factors):
        if not all(isinstance(level, int | float) for level in factor.levels):
            continue
        values, rank = np.unique(np.array(factor.levels, dtype=float), return_inverse=True)
        level = rank[layout.cells.codes[layout.measurements.cell, number]]
        if (group := _near_copies(values, _visits(layout, level))) is not None:
            cautions.append(_caution(factor.name, values, group))
    return cautions


def _visits(layout: Layout, level: Ints) -> Ints:
    """Return a row for each unit and each level at which it was measured."""
    return combinations(np.column_stack([layout.measurements.unit, level]))[0]


def _near_copies(values: Floats, visits: Ints) -> Ints | None:
    """Group sorted values where the groups are tightest for the gaps between them.

    A unit that was measured at two values shows that they are meant to differ. And the first group
    alone proves nothing, since a series of doses is crowded at its low end.
    """
    gaps = np.diff(values)
    best, tightest = None, CLOSE
    for least_gap in np.unique(gaps)[1:]:
        group = np.cumsum(np.append(0, gaps >= least_gap))
        widths = np.bincount(group[1:], gaps * (gaps < least_gap))
        if widths[1:].any() and widths.max() <= tightest * least_gap:
            merged = combinations(np.column_stack([visits[:, 0], group[visits[:, 1]]]))[0]
            if len(merged) == len(visits):
                best, tightest = group, widths.max() / least_gap
    return best


def _caution(name: str, values: Floats, group: Ints) -> str:
    example: Sequence[float] = values[group == np.bincount(group)[1:].argmax() + 1].tolist()
    merge = "give them one value"
    for decimals in range(9, -7, -1):
        if (np.unique(values.round(decimals), return_inverse=True)[1] == group).all():
            merge += f", as .round({decimals}) does"
            break
    return (
        f"The {len(values)} levels of {name} are near-copies of {group.max() + 1} values, such as "
        f"{listing((f'{value:.10g}' for value in example), most=3, quote=False)}. Kept apart, they "
        f"can give false effects and interactions. If they mean the same, {merge}."
    )
