"""Histograms for display: of one or two responses, from the unbinned rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import Distributions
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.space.cost import geometric_cost
from otanova.engines.fdott.space.support import bin_centres, bin_index
from otanova.responses import Response
from otanova.transport.pot import signed_plan

#: A numeric response with at most this many evenly spaced values gets a bin for each.
DISCRETE_VALUES = 30


@dataclass(frozen=True, eq=False)
class Histograms:
    """Each cell's distribution over the display's bins."""

    edges: list[Floats]
    cells: Floats  # K × bins of each axis

    @property
    def centres(self) -> list[Floats]:
        return [bin_centres(edges) for edges in self.edges]


def is_map(analysis: Analysis) -> bool:
    """Whether the responses are two measurements, and so can be drawn together."""
    axes = analysis.support.axes
    return len(axes) == 2 and not any(axis.levels for axis in axes)


def display_histograms(
    analysis: Analysis, axes: Sequence[int], parts: Sequence[Distributions]
) -> Histograms:
    """Bin the values of some responses. Units and blocks weigh as they do in the tests."""
    replicates, bins = analysis.layout.replicates, _display_bins(analysis, len(axes))
    edges = [
        _pair_edges(analysis, axis, bins)
        if part.axis.of_pairs
        else _edges(part.axis, part.values, bins)
        for axis, part in zip(axes, parts, strict=True)
    ]
    places = [bin_index(part.values, own) for part, own in zip(parts, edges, strict=True)]
    shape = tuple(len(own) - 1 for own in edges)
    owner, weights = (
        replicates.cell[parts[0].replicate],
        parts[0].weights * replicates.shares[parts[0].replicate],
    )
    shape = (len(analysis.layout.cells), *shape)
    shares = np.bincount(np.ravel_multi_index((owner, *places), shape), weights, np.prod(shape))
    return Histograms(edges, 1.0 * shares.reshape(shape))


def largest_moves(analysis: Analysis, margin: Histograms, change: Floats, most: int) -> Floats:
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
