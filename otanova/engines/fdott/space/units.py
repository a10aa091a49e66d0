"""Arranging replicates in the complete grid of units and cells, where they fill one."""

import numpy as np
import pandas as pd

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.fdott.samples import CellSample, Sample
from otanova.engines.fdott.unit_sample import UnitSample


def unit_sample(counts: Floats | Ints, layout: Layout) -> Sample:
    """Build the sample from each measurement's counts."""
    shares = group_means(counts / counts.sum(axis=1, keepdims=True), layout.replicate_of)
    if (grid := unit_grid(layout)) is None:
        return CellSample(shares, layout.replicates.cell)
    group, block, group_cells = grid
    units = shares.reshape(len(group), -1, counts.shape[1])
    return UnitSample(units, group, block, group_cells, layout.cells.codes, layout.observations)


def unit_grid(layout: Layout) -> tuple[Ints, Ints, Ints] | None:
    """Return each unit's group and block, and each group's cells; None if the grid has gaps."""
    cells, replicates = layout.cells, layout.replicates
    varies = np.isin(range(len(cells.factors)), replicates.repeated)
    cell_group = pd.factorize(combinations(cells.codes[:, ~varies])[1])[0]
    place = pd.factorize(combinations(cells.codes[:, varies])[1])[0]
    group_cells = np.full((cell_group.max() + 1, place.max() + 1), -1)
    group_cells[cell_group, place] = range(len(cells))
    gaps = len(replicates) < replicates.units * group_cells.shape[1]
    if gaps or layout.covariates or layout.blocks_cross_units:
        return None
    first = slice(None, None, group_cells.shape[1])
    group, block = cell_group[replicates.cell[first]], replicates.block[first]
    dishes = len(np.unique(block * len(group_cells) + group))
    return (group, block, group_cells) if dishes == replicates.blocks * len(group_cells) else None
