"""Reading units and blocks: which rows belong together, and how the design replicates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.levels import encode_levels, lookalike_caution
from otanova.errors import counted, listing


@dataclass(frozen=True, eq=False)
class Labels:
    """The values of one or more columns that together name something, numbered."""

    name: str
    codes: Ints  # of each row
    names: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        """The columns, as they would be written in a call."""
        return repr(self.columns[0] if len(self.columns) == 1 else list(self.columns))

    def take(self, rows: np.ndarray) -> "Labels":
        """Keep some rows, and the labels that they use."""
        used, codes = combinations(self.codes[rows, None])
        return replace(self, codes=codes, names=tuple(self.names[code] for code in used[:, 0]))


def read_labels(names: Sequence[str], columns: dict[str, pd.Series]) -> Labels | None:
    """Number the combinations of the named columns, if there are any."""
    if not names:
        return None
    codes, levels = zip(*(encode_levels(columns[name], name) for name in names), strict=True)
    distinct, index = combinations(np.array(codes).T)
    written = [_written(own) for own in levels]
    labels = [
        ":".join(a[b] for a, b in zip(written, row, strict=True)) for row in distinct.tolist()
    ]
    cautions = [
        text for pair in zip(names, levels, strict=True) for text in lookalike_caution(*pair)
    ]
    return Labels(":".join(names), index, tuple(labels), tuple(cautions), tuple(names))


def _written(levels: Sequence[object]) -> list[str]:
    """Write a column's levels. One missing value makes pandas hold 1, 2, 3 as 1.0, 2.0, 3.0."""
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        return [str(level).removesuffix(".0") for level in levels]
    return [str(level) for level in levels]


@dataclass(frozen=True, eq=False)
class Measurements:
    """The sets of rows that each give one distribution, sorted by unit and then by cell.

    A measurement is one unit in one cell, at one setting of any covariates.
    With blocks alone, each block × cell is a unit. If rows
    are independent, which they also are if each is a unit, each cell is one measurement.
    """

    of_row: Ints
    cell: Ints
    unit: Ints
    block: Ints  # all 0 without blocks
    setting: Ints  # numbers the values of the covariates, such as a dose
    replicated: bool
    repeated: tuple[int, ...] = ()  # the factors that vary within a unit

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def units(self) -> int:
        return int(self.unit[-1]) + 1

    @property
    def blocks(self) -> int:
        return int(self.block.max()) + 1

    @cached_property
    def dish(self) -> Ints:
        """Number each measurement's dish: its cell in its block."""
        return combinations(np.column_stack([self.block, self.cell]))[1]

    @property
    def shares(self) -> Floats:
        """Each measurement's weight in its cell: equal in a dish, and equal for each dish."""
        shares = 1 / np.bincount(self.dish)[self.dish]
        return shares / np.bincount(self.cell, shares)[self.cell]

    @property
    def incomplete(self) -> Ints:
        """The units that lack a measurement which others like them have."""
        sizes = np.bincount(self.unit)
        return np.flatnonzero(sizes < sizes.max())

    def by_dish(self, cells: Cells) -> "Measurements":
        """Join the units that share a block, a cell and a setting."""
        between = np.delete(cells.codes[self.cell], self.repeated, axis=1)
        owner = combinations(np.column_stack([self.block, between]))[1]
        keys, index = combinations(np.column_stack([owner, self.cell, self.setting, self.block]))
        unit, cell, setting, block = keys.T
        return Measurements(index[self.of_row], cell, unit, block, setting, True, self.repeated)


def measure(cells: Cells, cell: Ints, unit: Ints, block: Ints, setting: Ints) -> Measurements:
    """Group the rows, given each one's cell, unit, block and setting."""
    keys, of_row = combinations(np.column_stack([unit, cell, setting, block]))
    owner, measured = keys[:, 0], keys[:, 1]
    first = measured[np.searchsorted(owner, owner)]
    repeated = np.flatnonzero((cells.codes[measured] != cells.codes[first]).any(axis=0))
    return Measurements(
        of_row, measured, owner, keys[:, 3], keys[:, 2], True, tuple(repeated.tolist())
    )


# Reading a list such as unit=["mouse", "cell"], in which one column may be the replicate.
#
# People list columns for two reasons: to tell reused labels apart, as in ["genotype", "mouse"], and
# to write down a hierarchy. Cells of one mouse are not independent, so in a hierarchy the outer
# column is the replicate.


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
