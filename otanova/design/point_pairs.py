"""Distances between the points of a group, in chunks of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.errors import OTAnovaError
from otanova.responses import Distances, Responses

CHUNK_PAIRS = 500_000
MAX_GROUP_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class PointGroup:
    """Points among which all pairs are formed."""

    axes: Sequence[Distances]
    coordinates: Sequence[Floats]  # for each axis, points × its columns
    rows: Ints  # of the points, in the layout

    @property
    def row(self) -> int:
        return int(self.rows[0])

    def __len__(self) -> int:
        return len(self.coordinates[0])

    @property
    def pairs(self) -> int:
        return len(self) * (len(self) - 1) // 2

    def diameters(self) -> list[float]:
        """Bound each axis's distances by the diagonal of the box around the points."""
        from scipy.spatial.distance import cdist

        return [
            cdist([points.min(axis=0)], [points.max(axis=0)], axis.metric).item()
            for axis, points in zip(self.axes, self.coordinates, strict=True)
        ]

    def chunks(
        self, done: Callable[[int], None] = lambda pairs: None
    ) -> Iterator[tuple[Ints, Ints, list[Floats]]]:
        """Yield, for pairs p < q, the p, the q and each axis's distances. `done` counts them."""
        step = max(CHUNK_PAIRS // len(self), 1)
        for start in range(0, len(self) - 1, step):
            rows = np.arange(start, min(start + step, len(self) - 1))
            later = rows[:, None] < np.arange(start, len(self))
            first, second = np.nonzero(later)
            distances = [
                axis.between(points[rows], points[start:])[later]
                for axis, points in zip(self.axes, self.coordinates, strict=True)
            ]
            yield first + start, second + start, distances
            done(len(first))


def pair_groups(layout: Layout) -> Ints:
    """Number the groups of rows inside which distances() forms pairs."""
    labels = [x.codes for x in (layout.within,) if x is not None]
    return combinations(np.column_stack([layout.measurements.of_row, *labels]))[1]


def point_groups(responses: Responses, layout: Layout) -> list[PointGroup]:
    """Split the points into their groups, each sorted so that the order of rows cannot matter."""
    group = pair_groups(layout)
    largest = int(np.bincount(group, layout.counts).max())
    if largest > MAX_GROUP_POINTS:
        raise OTAnovaError(
            f"distances() pairs at most {MAX_GROUP_POINTS:,} points with each other, and one group "
            f"has {largest:,}. Take a random sample, which costs some precision. Or form pairs "
            "only inside each image with within=; if images share an animal, name it with unit=."
        )
    order = np.lexsort((*np.hstack(responses.values).T, group))
    if layout.counts is not None:
        order = np.repeat(order, layout.counts[order])
    axes = cast(Sequence[Distances], responses.axes)
    return [
        PointGroup(axes, [values[rows] for values in responses.values], rows)
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    ]
