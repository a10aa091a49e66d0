"""Reading units and blocks: which rows belong together, and how the design replicates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from otanova.arrays import Ints
from otanova.design.cells import Cells, combinations
from otanova.design.columns import encode_levels, lookalike_caution
from otanova.errors import OTAnovaError, listing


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
class Replicates:
    """The independent units. Those measured in the same cells form a group.

    Groups, and the cells within a group, stand in the cells' canonical order.
    """

    unit_name: str | None  # None if each block × cell is a unit
    block_name: str | None
    unit: Ints  # of each row
    group: Ints  # of each unit
    block: Ints  # of each unit
    group_cells: Ints  # groups × cells of a unit
    repeated: tuple[int, ...]  # the factors that vary within a unit

    @property
    def blocks(self) -> int:
        return int(self.block.max()) + 1

    @property
    def measurement_cells(self) -> Ints:
        """The cell of each measurement, which is one unit in one cell."""
        return self.group_cells[self.group].ravel()

    def measurements(self, cell: Ints) -> Ints:
        """Number each row's measurement, given each row's cell."""
        per_unit = self.group_cells.shape[1]
        return self.unit * per_unit + (np.argsort(self.group_cells, axis=None) % per_unit)[cell]


def read_replicates(
    cells: Cells, cell: Ints, unit: Labels | None, block: Labels | None
) -> Replicates:
    """Work out the design from the labels, or refuse one that cannot be tested."""
    rank = np.argsort(cells.canonical_order)
    row_block = np.zeros(len(cell), dtype=int) if block is None else block.codes
    if block is not None and len(block.names) < 2:
        raise OTAnovaError(
            f"There is only one block in {block.name!r}, so nothing was replicated across "
            "blocks. Leave out block=."
        )
    if unit is None:
        _, row_unit = combinations(np.column_stack([row_block, rank[cell]]))
    else:
        row_unit = unit.codes
    # The distinct (unit, cell) pairs, sorted; so each unit's cells stand together.
    measured, _ = combinations(np.column_stack([row_unit, rank[cell]]))
    owner, measured_cell = measured[:, 0], cells.canonical_order[measured[:, 1]]
    first_cell = measured_cell[np.searchsorted(owner, np.arange(owner[-1] + 1))]
    varies = (cells.codes[measured_cell] != cells.codes[first_cell[owner]]).any(axis=0)

    group_cells = _group_cells(cells, varies, unit)
    group = (np.argsort(group_cells, axis=None) // group_cells.shape[1])[first_cell]
    unit_block = np.zeros(len(group), dtype=int)
    unit_block[row_unit] = row_block
    if unit is not None:
        _check_subjects(cells, unit, varies, np.bincount(owner) < group_cells.shape[1])
        if block is not None and (strays := unit_block[row_unit] != row_block).any():
            raise OTAnovaError(
                f"The {unit.name} {unit.names[row_unit[strays].min()]!r} occurs in several blocks. "
                f"If its label was reused, pass unit={[block.name, unit.name]!r}. If it is one "
                "subject, leave out block=."
            )
    replicates = Replicates(
        unit.name if unit else None,
        block.name if block else None,
        row_unit,
        group,
        unit_block,
        group_cells,
        tuple(np.flatnonzero(varies).tolist()),
    )
    _check_replication(cells, replicates, block)
    return replicates


def _group_cells(cells: Cells, varies: np.ndarray, unit: Labels | None) -> Ints:
    """Sort the cells into groups that share the levels of the factors between units."""
    codes = cells.codes[cells.canonical_order]
    group = pd.factorize(combinations(codes[:, ~varies])[1])[0]
    place = pd.factorize(combinations(codes[:, varies])[1])[0]
    group_cells = np.full((group.max() + 1, place.max() + 1), -1)
    group_cells[group, place] = cells.canonical_order
    if (group_cells < 0).any():
        assert unit is not None
        raise OTAnovaError(
            f"Labels of {unit.name!r} occur in several cells, so they are read as subjects "
            "measured repeatedly, but the groups of subjects differ in their conditions. "
            f"{_reuse(cells, unit)}"
        )
    return group_cells


def _check_subjects(cells: Cells, unit: Labels, varies: np.ndarray, incomplete: np.ndarray) -> None:
    if incomplete.any():
        factors = " and ".join(f.name for f, v in zip(cells.factors, varies, strict=True) if v)
        lacking = listing(unit.names[index] for index in np.flatnonzero(incomplete))
        raise OTAnovaError(
            f"Labels of {unit.name!r} occur at several levels of {factors}, so they are read as "
            f"subjects measured repeatedly. These subjects lack some of the cells: {lacking}. "
            f"Leave them out. {_reuse(cells, unit)}"
        )


def _reuse(cells: Cells, unit: Labels) -> str:
    names = [factor.name for factor in cells.factors] + [unit.name]
    return f"If the labels were only reused for different units, pass unit={names!r}."


def _check_replication(cells: Cells, replicates: Replicates, block: Labels | None) -> None:
    sizes = np.zeros((replicates.blocks, len(replicates.group_cells)), dtype=int)
    np.add.at(sizes, (replicates.block, replicates.group), 1)
    if block is not None:
        if not sizes.all():
            first = int(sizes.all(axis=1).argmin())
            lacking = cells.codes[replicates.group_cells[sizes[first] == 0].ravel()]
            raise OTAnovaError(
                f"Every block must hold every cell, but {block.name} {block.names[first]!r} lacks "
                f"{cells.describe(lacking)}. Leave out incomplete blocks. If each block holds "
                "only one condition, it is a unit: use unit= instead."
            )
    elif (sizes < 2).any():
        alone = cells.codes[replicates.group_cells[sizes[0] < 2].ravel()]
        raise OTAnovaError(
            f"There is no replication: only one {replicates.unit_name} in {cells.describe(alone)}. "
            "An effect cannot be told from the variation between units without at least two "
            "in every cell."
        )
