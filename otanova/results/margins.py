"""Histograms for display: of one or two responses, from the unbinned rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.engines.fdott.space.cost import geometric_cost
from otanova.engines.fdott.space.support import bin_centres, bin_index
from otanova.responses import Response
from otanova.results.analysis import Analysis
from otanova.transport.pot import signed_plan

#: A numeric response with at most this many evenly spaced values gets a bin for each.
DISCRETE_VALUES = 30


@dataclass(frozen=True, eq=False)
class Margins:
    """Each cell's and each unit's distribution over the display's bins."""

    edges: list[Floats]
    cells: Floats  # K × bins of each axis
    units: Floats | None  # measurements × bins of each axis
    unit_cells: Ints

    @property
    def centres(self) -> list[Floats]:
        return [bin_centres(edges) for edges in self.edges]


def is_map(analysis: Analysis) -> bool:
    """Whether the responses are two measurements, and so can be drawn together."""
    axes = analysis.support.axes
    return len(axes) == 2 and not any(axis.levels for axis in axes)


def margins(analysis: Analysis, axes: Sequence[int]) -> Margins:
    """Bin some of the responses. Units and blocks weigh as they do in the test."""
    layout, measured = analysis.layout, analysis.layout.measurements
    bins = _display_bins(analysis, len(axes))
    owner: Ints  # the histogram to which each value adds
    weights: Floats | Ints | None
    if analysis.responses.are_distances:  # pairs are too many to bin again; use the test's bins
        values = [analysis.support.points[:, axis] for axis in axes]
        measured = layout.replicates
        same = analysis.fdott.layout.replicates.of_row
        tested = np.empty_like(analysis.fdott.raw.sample.histograms)
        tested[measured.of_row] = analysis.fdott.raw.sample.histograms[same]
        count = len(tested)
        owner, weights = np.repeat(np.arange(count), len(values[0])), tested.ravel()
        edges = [_pair_edges(analysis, axis, bins) for axis in axes]
        values = [np.tile(column, count) for column in values]
    else:
        values, weights = [analysis.responses.values[axis][:, 0] for axis in axes], layout.counts
        owner, count = measured.of_row, len(measured)
        edges = [
            _edges(analysis.support.axes[a], v, bins) for a, v in zip(axes, values, strict=True)
        ]
    shape = (count, *(len(e) - 1 for e in edges))
    index = np.ravel_multi_index((owner, *map(bin_index, values, edges)), shape)
    counts = np.bincount(index, weights, np.prod(shape)).reshape(count, -1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    averages = (measured.cell == np.arange(len(layout.cells))[:, None]) * measured.shares
    units = shares.reshape(shape) if measured.replicated else None
    return Margins(edges, (averages @ shares).reshape(-1, *shape[1:]), units, measured.cell)


def largest_moves(analysis: Analysis, margin: Margins, change: Floats, most: int) -> Floats:
    """Return rows (x, y, dx, dy, relative mass) of the optimal plan from lost to gained mass."""
    support = analysis.support
    points = np.column_stack([grid.ravel() for grid in np.meshgrid(*margin.centres, indexing="ij")])
    plan = signed_plan(-change.ravel(), geometric_cost(support, points) ** support.power)
    moves = np.argsort(-plan.mass)[:most]
    starts, ends = points[plan.source[moves]], points[plan.target[moves]]
    steps = [axis.steps(d) for axis, d in zip(support.axes, (ends - starts).T, strict=True)]
    return np.column_stack([starts, *steps, plan.mass[moves] / plan.mass.max(initial=0)])


def _display_bins(analysis: Analysis, dimensions: int) -> int:
    """Choose bins for each axis that the typical cell can fill."""
    size = float(np.median(analysis.layout.observations))
    if dimensions == 1:
        size /= np.median(np.bincount(analysis.layout.measurements.cell)) ** 0.75  # units too
        return int(np.clip(5 * size ** (1 / 3), 8, 40))
    return int(np.clip(3.5 * size**0.25, 6, 16))


def _edges(axis: Response, values: Floats, bins: int) -> Floats:
    if axis.levels:
        return np.arange(len(axis.levels) + 1) - 0.5
    if axis.periodic:
        return np.linspace(0, axis.period or 0, 12 * max(bins // 16, 1) + 1)
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct[0] + np.array([-0.5, 0.5]) * (abs(distinct[0]) or 1.0)
    step, extent = np.diff(distinct).min(), distinct[-1] - distinct[0]
    steps = (distinct - distinct[0]) / step
    if extent / step > 20 * bins or not np.allclose(steps, steps.round(), atol=1e-6):
        return np.linspace(distinct[0], distinct[-1], bins + 1)
    # Values on a lattice get whole steps to a bin, or the histogram would show a false comb.
    width = step * (1 if steps[-1] < DISCRETE_VALUES else np.ceil(steps[-1] / bins))
    return distinct[0] - step / 2 + width * np.arange(int((extent + step / 2) / width) + 2)


def _pair_edges(analysis: Analysis, axis: int, bins: int) -> Floats:
    support = analysis.support
    edges = support.edges[axis]
    if edges is None or edges[0] == edges[-1]:
        return _edges(support.axes[axis], support.points[:, axis], bins)
    stride = max((len(edges) - 1) // 30, 1)
    return np.append(edges[:-1:stride], edges[-1])
