"""Reading a list such as unit=["mouse", "cell"], in which one column may be the replicate.

People list columns for two reasons: to tell reused labels apart, as in ["genotype", "mouse"], and
to write down a hierarchy. Cells of one mouse are not independent, so in a hierarchy the outer
column is the replicate.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from otanova.arrays import Ints
from otanova.design.cells import combinations
from otanova.design.replicates import Labels, read_labels
from otanova.errors import counted, listing


def read_units(
    names: Sequence[str], columns: dict[str, pd.Series], cell: Ints, designed: Collection[str]
) -> Labels | None:
    """Read `unit=`. `designed` names the columns that are factors, covariates or the block."""
    listed = read_labels(names, columns)
    others = [name for name in dict.fromkeys(names) if name not in designed]
    if listed is None or len(others) < 2:
        return listed
    codes = {name: pd.factorize(columns[name])[0] for name in others}
    others = _outermost_first(codes, cell)
    for depth in range(1, len(others)):
        outer = read_labels([name for name in names if name not in others[depth:]], columns)
        assert outer is not None
        if len(outer.names) == len(listed.names):
            break
        if np.bincount(combinations(np.column_stack([cell, outer.codes]))[0][:, 0]).min() > 1:
            crossing = [
                name for name in others[depth:] if not _lies_inside(codes[name], outer.codes)
            ]
            caution = _caution(listed, outer, others[depth - 1], others[depth:], crossing)
            return replace(outer, cautions=(*listed.cautions, caution))
    return listed


def _outermost_first(codes: dict[str, Ints], cell: Ints) -> list[str]:
    """Keep the order of the list, unless the data show that a later column holds an earlier one."""

    def holds(outer: str, inner: str) -> bool:
        fewer = codes[outer].max() < codes[inner].max()
        nested = _lies_inside(codes[outer], cell) and not _lies_inside(codes[inner], cell)
        return bool(fewer and (nested or _lies_inside(codes[inner], codes[outer])))

    return sorted(codes, key=lambda name: sum(holds(other, name) for other in codes))


def _lies_inside(inner: Ints, outer: Ints) -> bool:
    """Whether each inner label occurs with only one outer label."""
    return len(combinations(np.column_stack([inner, outer]))[0]) == inner.max() + 1


def _caution(
    listed: Labels, outer: Labels, replicate: str, inner: list[str], crossing: list[str]
) -> str:
    columns = list(listed.columns)
    caution = (
        f"unit={columns!r} was read as a hierarchy: {replicate} is the replicate "
        f"({counted(len(outer.names), 'unit')}), and {listing(inner, quote=False)} lies inside it. "
        f"Pass unit={outer.option} to say so. If all {len(listed.names):,} combinations are "
        f"independent, number them with data.assign(id=data.groupby({columns!r}).ngroup()) and "
        f"pass unit='id'. If those of one {replicate} are at all alike, that makes p-values far "
        "too small."
    )
    if crossing:
        caution += (
            f" If each {replicate} met the very same {crossing[0]}, the two cross, as subjects and "
            "stimuli do. Only one of them can be the replicate, so p-values may then be too small."
        )
    return caution
