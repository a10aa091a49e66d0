"""Histograms of the distances between points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otanova._utils.algebra import compress
from otanova._utils.arrays import Floats, Ints
from otanova._utils.threads import Progress
from otanova.design.point_pairs import PointGroup
from otanova.engines.fdott.space.binning import (
    BARYCENTER_POINTS,
    EXACT_LINE,
    SOLVER_POINTS,
    is_auto,
)
from otanova.engines.fdott.space.cost import cost_name, has_closed_form
from otanova.engines.fdott.space.support import (
    SpaceOptions,
    Support,
    bin_centres,
    bin_index,
    check_histograms,
    grid_edges,
    resolve_scale,
)
from otanova.errors import OTAnovaError

#: Equal-width bins that `bins="auto"` gives one distance that has too many distinct values.
LINE_BINS = 512
#: The most bins, or combinations of distinct distances, over which pairs are counted.
MAX_PAIR_BINS = 200_000


class _Survey:
    """One pass over all pairs: each axis's range, SD and, while they are few, distinct values."""

    def __init__(
        self, groups: Sequence[PointGroup], most_distinct: int, progress: Progress
    ) -> None:
        axes = len(groups[0].axes)
        lowest, highest, sums = np.full(axes, np.inf), np.zeros(axes), np.zeros((2, axes))
        distinct: list[Floats] | None = [np.zeros(0)] * axes
        for group in groups:
            for _, _, distances in group.chunks(progress.advance):
                lowest = np.minimum(lowest, [values.min() for values in distances])
                highest = np.maximum(highest, [values.max() for values in distances])
                sums += np.array([(values.sum(), values @ values) for values in distances]).T
                if distinct is not None:
                    distinct = [np.union1d(*pair) for pair in zip(distinct, distances, strict=True)]
                    if np.prod([float(len(values)) for values in distinct]) > most_distinct:
                        distinct = None
        pairs = sum(group.pairs for group in groups)
        variances = (sums[1] - sums[0] ** 2 / pairs) / max(pairs - 1, 1)
        self.sds = np.where(highest > lowest, np.sqrt(np.maximum(variances, 0)), 0.0).tolist()
        self.ranges = list(zip(lowest, highest, strict=True))
        self.distinct = distinct


@dataclass(frozen=True, eq=False)
class PairBins:
    """The full grid over which pairs are counted; `support.points` has one row for each bin."""

    support: Support
    cuts: tuple[Floats, ...]  # for each axis, edges with one bin between each two

    def index(self, distances: Sequence[Floats]) -> Ints:
        """Return the bin of each pair."""
        index = bin_index(distances[0], self.cuts[0])
        for values, edges in zip(distances[1:], self.cuts[1:], strict=True):
            index = index * (len(edges) - 1) + bin_index(values, edges)
        return index

    def count(self, group: PointGroup, progress: Progress) -> Ints:
        """Count a group's pairs in each bin."""
        size = len(self.support.points)
        counts = np.zeros(size, dtype=np.int64)
        for _, _, distances in group.chunks(progress.advance):
            counts += np.bincount(self.index(distances), minlength=size)
        return counts

    def distribution_and_noise(
        self, group: PointGroup, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Return a group's histogram ν, and rows R such that RᵀR/n estimates its covariance."""
        size = len(self.support.points)
        check_histograms(len(group), size)
        own = np.zeros(len(group) * size)  # each point's histogram of distances to the others
        for first, second, distances in group.chunks(progress.advance):
            index = self.index(distances)
            np.add.at(own, first * size + index, 1.0)
            np.add.at(own, second * size + index, 1.0)
        rows = own.reshape(len(group), size)
        rows /= len(group) - 1
        distribution = rows.mean(axis=0)
        rows -= distribution
        rows *= 2 / np.sqrt(len(group))
        return distribution, compress(rows)


def pair_bins(
    groups: Sequence[PointGroup], options: SpaceOptions, statistic: str, progress: Progress
) -> PairBins:
    """Choose the bins for the distances, from all groups together."""
    axes, bins = tuple(groups[0].axes), options.bins
    solver_points = BARYCENTER_POINTS if statistic == "barycenter" else SOLVER_POINTS
    on_line = has_closed_form(axes, options)
    most_exact = (EXACT_LINE if on_line else solver_points) if is_auto(bins) else 0
    survey = _Survey(groups, MAX_PAIR_BINS if bins is None else most_exact, progress)
    edges: tuple[Floats | None, ...]
    if survey.distinct is not None:
        kind, edges, centres = "exact", (None,) * len(axes), survey.distinct
        cuts = [np.append(values, np.inf) for values in centres]
    elif bins is None:
        raise _too_many("distinct distances")
    else:
        if is_auto(bins):
            bins = LINE_BINS if on_line else max(int(solver_points ** (1 / len(axes))), 2)
        kind, edges = "grid", grid_edges(bins, axes, survey.ranges)
        cuts = [axis_edges for axis_edges in edges if axis_edges is not None]
        centres = [bin_centres(axis_edges) for axis_edges in cuts]
        if np.prod([float(len(values)) for values in centres]) > MAX_PAIR_BINS:
            raise _too_many("bins")
    points = np.column_stack([grid.ravel() for grid in np.meshgrid(*centres, indexing="ij")])
    scale, divisors = resolve_scale(options.scale, axes, edges, lambda: survey.sds)
    support = Support(axes, points, kind, edges, scale, divisors, cost_name(options), options.power)
    return PairBins(support, tuple(cuts))


def _too_many(what: str) -> OTAnovaError:
    return OTAnovaError(
        f"There are over {MAX_PAIR_BINS:,} {what}. Use bins='auto' or fewer bins, which blur small "
        "differences."
    )
