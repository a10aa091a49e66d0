"""Reading units and blocks: which rows belong together, and how the design replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.columns import encode_levels, lookalike_caution
from otanova.errors import OTAnovaError


@dataclass(frozen=True, eq=False)
class Labels:
    """The values of one or more columns that together name something, numbered."""

    name: str
    codes: Ints  # of each row
    names: tuple[str, ...]
    cautions: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Labels":
        """Keep some rows, and the labels that they use."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Labels(self.name, codes, tuple(self.names[code] for code in used), self.cautions)


def read_labels(names: Sequence[str], columns: dict[str, pd.Series]) -> Labels | None:
    """Number the combinations of the named columns, if there are any."""
    if not names:
        return None
    codes, levels = zip(*(encode_levels(columns[name], name) for name in names), strict=True)
    distinct, index = combinations(np.array(codes).T)
    labels = [
        ":".join(str(a[b]) for a, b in zip(levels, row, strict=True)) for row in distinct.tolist()
    ]
    cautions = [
        text for pair in zip(names, levels, strict=True) for text in lookalike_caution(*pair)
    ]
    return Labels(":".join(names), index, tuple(labels), tuple(cautions))


@dataclass(frozen=True, eq=False)
class Measurements:
    """The sets of rows that each give one distribution, sorted by unit and then by cell.

    A measurement is one unit in one cell. With blocks alone, each block × cell is a unit. If rows
    are independent, which they also are if each is a unit, each cell is one measurement.
    """

    of_row: Ints
    cell: Ints
    unit: Ints
    block: Ints  # all 0 without blocks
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


def read_measurements(
    cells: Cells, cell: Ints, counts: Ints | None, unit: Labels | None, block: Labels | None
) -> Measurements:
    """Work out the design from the labels, or refuse labels that contradict each other."""
    observations = len(cell) if counts is None else counts.sum()
    if block is None and (unit is None or len(unit.names) == observations):
        each = np.arange(len(cells))
        return Measurements(cell, each, each, 0 * each, replicated=False)
    if block is not None and len(block.names) < 2:
        raise OTAnovaError(
            f"There is only one block in {block.name!r}, so nothing was replicated across "
            "blocks. Leave out block=."
        )
    row_block = np.zeros(len(cell), dtype=int) if block is None else block.codes
    row_unit = unit.codes if unit else combinations(np.column_stack([row_block, cell]))[1]
    pairs, of_row = combinations(np.column_stack([row_unit, cell]))
    owner, measured = pairs.T
    unit_block = np.zeros(owner[-1] + 1, dtype=int)
    unit_block[row_unit] = row_block
    if unit and block and (strays := unit_block[row_unit] != row_block).any():
        raise OTAnovaError(
            f"The {unit.name} {unit.names[row_unit[strays].min()]!r} occurs in several blocks. "
            f"If its label was reused, pass unit={[block.name, unit.name]!r}. If it is one "
            "subject, leave out block=."
        )
    first = measured[np.searchsorted(owner, owner)]
    repeated = np.flatnonzero((cells.codes[measured] != cells.codes[first]).any(axis=0))
    return Measurements(of_row, measured, owner, unit_block[owner], True, tuple(repeated.tolist()))
