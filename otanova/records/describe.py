"""Descriptive statistics of each cell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.design.cells import combinations
from otanova.design.pairs import PointGroup, point_groups
from otanova.records.analysis import Analysis
from otanova.records.shapes import Shapes, shapes

#: A cell with more pairs than this is summarised from FINE_BINS bins rather than sorted.
EXACT_PAIRS, FINE_BINS = 2_000_000, 2**20


def cell_sizes(analysis: Analysis) -> pd.DataFrame:
    """Return each cell's number of observations and, if there are any, of units."""
    layout, measured = analysis.layout, analysis.layout.measurements
    sizes = pd.DataFrame({"n": layout.observations}, index=layout.cells.index())
    if layout.measurements.replicated:
        sizes["units"] = np.bincount(
            combinations(np.column_stack([measured.cell, measured.unit]))[0][:, 0]
        )
    return sizes


def describe(analysis: Analysis) -> pd.DataFrame:
    """Summarise the unbinned values of each cell, with one block of rows for each response."""
    layout, responses = analysis.layout, analysis.responses
    sizes, cells = cell_sizes(analysis), range(len(layout.cells))
    if responses.are_distances:
        groups = point_groups(responses, layout)
        by_cell = [[group for group in groups if layout.cell[group.row] == cell] for cell in cells]
        sizes["pairs"] = [sum(group.pairs for group in members) for members in by_cell]
        samples = [_distances(members) for members in by_cell]
    else:
        weights = np.ones(len(layout.cell)) if layout.counts is None else layout.counts * 1.0
        members = [layout.cell == cell for cell in cells]
        samples = [[(v[rows, 0], weights[rows]) for v in responses.values] for rows in members]
    frames = []
    for number, axis in enumerate(responses.axes):
        summaries = [axis.summary(*sample[number]) for sample in samples]
        frames.append(pd.concat([sizes, pd.DataFrame(summaries, index=sizes.index)], axis=1))
        if layout.replicates.replicated:
            frames[-1] = frames[-1].assign(**_of_replicates(shapes(analysis, number)))
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=[axis.name for axis in responses.axes], names=["response"])


def _of_replicates(found: Shapes) -> dict[str, Floats]:
    """Return the figures in which replicates weigh equally, as they do in the tests and plots."""
    axis, cell = found.axis, found.layout.replicates.cell
    if axis.levels:
        shares = found.shares()[0].T
        return {
            f"replicate share {level}": own for level, own in zip(axis.levels, shares, strict=True)
        }
    groups = [found.means[cell == number] for number in range(cell.max() + 1)]
    sds = [axis.sd(means, None) if len(means) > 1 else np.nan for means in groups]
    return {"replicate mean": found.cell_means, "replicate sd": np.array(sds)}


def _distances(groups: Sequence[PointGroup]) -> list[tuple[Floats, Floats]]:
    """Return each axis's distances and their weights."""
    chunks = (distances for group in groups for _, _, distances in group.chunks())
    if sum(group.pairs for group in groups) <= EXACT_PAIRS:
        joined = [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
        return [(values, np.ones(len(values))) for values in joined]
    tops = np.max([group.diameters() for group in groups], axis=0)
    counts, sums = np.zeros((2, len(tops), FINE_BINS + 1))
    for distances in chunks:
        for axis, (values, top) in enumerate(zip(distances, tops, strict=True)):
            index = (values * (FINE_BINS / (top or 1.0))).astype(np.int64)
            np.add.at(counts[axis], index, 1.0)
            np.add.at(sums[axis], index, values)
    return [(total[n > 0] / n[n > 0], n[n > 0]) for total, n in zip(sums, counts, strict=True)]
