"""An upper bound of a metric's transport norm, for the price of a sparse product.

If mass may move only along the edges of a spanning tree, each edge carries the sum of τ below it.
By the triangle inequality such detours never lower the cost.
"""

import numpy as np

from otanova.arrays import Floats


class TreeBound:
    """Transport along a tree that has few long edges and many short ones.

    Points join it farthest first (Gonzalez 1985), each at the nearest point that came before.
    """

    def __init__(self, cost: Floats) -> None:
        from scipy.sparse import csr_array

        root = int(cost.sum(axis=1).argmin())
        parent, apart = np.full(len(cost), root), cost[root].copy()
        self._lengths = np.zeros(len(cost))  # of the edge above each point
        paths: dict[int, list[int]] = {root: []}  # the edges from the root to each point
        while apart[point := int(apart.argmax())] > 0:
            self._lengths[point] = apart[point]
            paths[point] = [*paths[parent[point]], point]
            parent[cost[point] < apart] = point
            np.minimum(apart, cost[point], out=apart)
        for twin in set(range(len(cost))) - set(paths):  # it lies at no distance from its parent
            paths[twin] = paths[parent[twin]]
        edges = [edge for path in paths.values() for edge in path]
        points = [point for point, path in paths.items() for _ in path]
        self._below = csr_array((np.ones(len(edges)), (edges, points)), cost.shape)

    def __call__(self, batch: Floats) -> Floats:
        """Return the bound of each vector along the last axis."""
        flows = self._below @ batch.reshape(-1, batch.shape[-1]).T
        return (self._lengths @ np.abs(flows)).reshape(batch.shape[:-1])
