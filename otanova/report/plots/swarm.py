"""Setting points side by side, so that they do not hide each other."""

import numpy as np

from otanova._utils.arrays import Floats

#: More points than this are scattered, and not packed.
MAX_PACKED = 60


def scattered(heights: Floats) -> Floats:
    """Return offsets between -1 and 1 that fill any range of heights evenly: the golden ratio's."""
    rank = np.argsort(np.argsort(heights, kind="stable"))
    return 2 * ((0.5 + 0.618034 * rank) % 1) - 1


def packed(heights: Floats, reach: float) -> Floats:
    """Return a bee swarm's offsets, squeezed to within `reach`. All is in diameters of a point."""
    if len(heights) > MAX_PACKED:
        return reach * scattered(heights)
    offsets = np.zeros(len(heights))
    order = np.argsort(heights, kind="stable")
    for count, point in enumerate(order):
        earlier = order[:count]
        near = earlier[heights[point] - heights[earlier] < 1]
        clearance = np.sqrt(1 - (heights[point] - heights[near]) ** 2)
        candidates = np.concatenate([[0], offsets[near] + clearance, offsets[near] - clearance])
        is_free = (np.abs(candidates[:, None] - offsets[near]) >= clearance - 1e-9).all(axis=1)
        offsets[point] = min(candidates[is_free], key=abs)
    for cluster in np.split(order, np.flatnonzero(np.diff(heights[order]) >= 1) + 1):
        offsets[cluster] -= (offsets[cluster].min() + offsets[cluster].max()) / 2
    return offsets * min(1.0, reach / (np.abs(offsets).max() or 1.0))
