"""Arranging measurements in the complete grid of units and cells that FDOTT needs."""

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.fdott.unit_sample import UnitSample
from otanova.errors import OTAnovaError, listing
from otanova.linear import group_means


def unit_sample(counts: Floats | Ints, layout: Layout) -> UnitSample:
    """Build the sample from each measurement's counts."""
    group, block, group_cells = unit_grid(layout)
    shares = group_means(counts / counts.sum(axis=1, keepdims=True), layout.replicate_of)
    histograms = shares.reshape(len(group), -1, counts.shape[1])
    return UnitSample(
        histograms, group, block, group_cells, layout.cells.codes, layout.observations
    )


def unit_grid(layout: Layout) -> tuple[Ints, Ints, Ints]:
    """Return each unit's group and block, and each group's cells; or refuse the design."""
    cells, measurements, unit = layout.cells, layout.replicates, layout.unit or layout.within
    varies = np.isin(range(len(cells.factors)), measurements.repeated)
    cell_group = pd.factorize(combinations(cells.codes[:, ~varies])[1])[0]
    place = pd.factorize(combinations(cells.codes[:, varies])[1])[0]
    group_cells = np.full((cell_group.max() + 1, place.max() + 1), -1)
    group_cells[cell_group, place] = range(len(cells))
    incomplete = np.flatnonzero(np.bincount(measurements.unit) < group_cells.shape[1])
    if unit and len(incomplete):
        names = [factor.name for factor in cells.factors] + [unit.name]
        raise OTAnovaError(
            f"Labels of {unit.name!r} occur in several cells, so they are read as subjects "
            "measured repeatedly. These subjects lack some of the cells: "
            f"{listing(unit.names[index] for index in incomplete)}. Leave them out. If the labels "
            f"were only reused for different units, pass unit={names!r}."
        )
    first = slice(None, None, group_cells.shape[1])
    group, block = cell_group[measurements.cell[first]], measurements.block[first]
    sizes = np.zeros((measurements.blocks, len(group_cells)), dtype=int)
    np.add.at(sizes, (block, group), 1)
    if layout.block and not sizes.all():
        short = int(sizes.all(axis=1).argmin())
        lacking = cells.describe(cells.codes[group_cells[sizes[short] == 0].ravel()])
        raise OTAnovaError(
            f"Every block must hold every cell, but {layout.block.name} "
            f"{layout.block.names[short]!r} lacks {lacking}. Leave out incomplete blocks. If each "
            "block holds only one condition, it is a unit: use unit= instead."
        )
    if unit and not layout.block and (sizes < 2).any():
        alone = cells.describe(cells.codes[group_cells[sizes[0] < 2].ravel()])
        raise OTAnovaError(
            f"There is no replication: only one {unit.name} in {alone}. An effect cannot be told "
            "from the variation between units without at least two in every cell."
        )
    return group, block, group_cells
