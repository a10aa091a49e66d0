"""The norm of any cost matrix: the compiled simplex, with POT behind it."""

import sys
import threading
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError
from otanova.transport.norm import Norm
from otanova.transport.pot import signed_plan


class TreeBound:
    """An upper bound of a metric's transport norm, for the price of a sparse product.

    If mass may move only along the edges of a spanning tree, each edge carries the sum of τ below
    it. By the triangle inequality such detours never lower the cost. The tree has few long
    edges and many short ones: points join it farthest first (Gonzalez 1985), each at the nearest
    point that came before.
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


#: The most support points for a cost matrix. At the limit it takes about 0.7 GB.
MAX_POINTS = 4_000
#: Below this share of (largest cost × mass), integer pricing no longer guarantees nine digits.
_RESOLUTION = 4e-6
#: An early exit must clear its threshold by this much, so that rounding never decides.
_MARGIN = 1e-8
_COMPILING = threading.Lock()


class MatrixNorm(Norm):
    """Transport under a symmetric N×N cost that is zero exactly on its diagonal.

    `euclidean_like` promises a metric with -τᵀcτ > 0, which saves checking both.
    """

    costly = True

    def __init__(self, cost: Floats, *, euclidean_like: bool = False) -> None:
        self._cost = cost
        self._euclidean_like = euclidean_like

    def __call__(self, batch: Floats) -> Floats:
        return self.bounds(batch, -np.inf, np.inf)[1]

    def cost_matrix(self) -> Floats:
        return self._cost

    def bounds(
        self, batch: Floats, low: Floats | float, high: Floats | float
    ) -> tuple[Floats, Floats]:
        from otanova.transport import simplex  # imports numba

        shape, points = batch.shape[:-1], batch.shape[-1]
        flat = np.require(batch.reshape(-1, points), np.float64, ["C", "W"])
        low = np.full(shape, low * (1 - _MARGIN)).ravel()
        high = np.full(shape, high * (1 + _MARGIN)).ravel()
        out = np.empty((2, len(flat)))
        pivots = simplex.PIVOTS_PER_NODE * points
        arguments = (flat, low, high, pivots, self._costs, simplex.empty_tree(points), out)
        _compile_with_notice(simplex.solve_batch, arguments)
        simplex.solve_batch(*arguments)

        ceiling = self._costs.step * simplex.COST_STEPS * np.abs(flat).sum(axis=1) / 2
        for problem in np.flatnonzero(~(out[1] >= _RESOLUTION * ceiling)):
            out[:, problem] = signed_plan(flat[problem], self._cost).cost
        return out[0].reshape(shape), out[1].reshape(shape)

    def rough_bounds(self, batch: Floats) -> Floats:
        if not self._euclidean_like:
            return super().rough_bounds(batch)
        return self._tree_bound(batch) * (1 + _MARGIN)

    def energy_factors(self, batch: Floats) -> tuple[Floats, Floats]:
        flat = batch.reshape(-1, batch.shape[-1])
        return batch, (flat @ self._energy_kernel).reshape(batch.shape)

    @cached_property
    def is_metric(self) -> bool:
        slack = self._cost * (1 - 1e-12)
        return self._euclidean_like or all(
            (row[:, None] + row >= slack).all() for row in self._cost
        )

    @cached_property
    def _costs(self) -> Any:
        from otanova.transport import simplex

        return simplex.prepare_costs(self._cost)

    @cached_property
    def _tree_bound(self) -> TreeBound:
        return TreeBound(self._cost)

    @cached_property
    def _energy_kernel(self) -> Floats:
        if self._euclidean_like:
            return -self._cost
        # -c need not be positive on signed vectors: flip its negative eigenvalues, lift its zeros.
        means = self._cost.mean(axis=0)
        values, vectors = np.linalg.eigh(means + means[:, None] - means.mean() - self._cost)
        values = np.abs(values)
        return (vectors * (values + 0.01 * values.mean())) @ vectors.T


def _compile_with_notice(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """Load the kernel from the disk cache, or compile it and say so."""
    if getattr(kernel, "overloads", True):  # with NUMBA_DISABLE_JIT it is a plain function
        return
    import numba
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is kernel:
                print("otanova: compiling the transport solver (a few seconds).", file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    with _COMPILING, event.install_listener("numba:compile", Notice()):
        kernel.compile(tuple(numba.typeof(argument) for argument in arguments))


def checked_cost(cost: Any, points: int | None = None) -> Floats:
    """Return a copy of a user's cost matrix, or say why it cannot be one."""
    try:
        matrix = np.array(cost, dtype=np.float64)
    except (TypeError, ValueError):
        raise OTAnovaError("The cost must be a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise OTAnovaError(f"The cost must be a square matrix, but its shape is {matrix.shape}.")
    if points is not None and len(matrix) != points:
        raise OTAnovaError(
            f"The cost must be {points}×{points}, one row for each support point, "
            f"but its shape is {matrix.shape}."
        )
    check_size(len(matrix))
    diagonal = np.eye(len(matrix), dtype=bool)
    with np.errstate(invalid="ignore"):
        asymmetric = np.abs(matrix - matrix.T) > 1e-9 * np.abs(matrix)
    for broken, rule in (
        (~np.isfinite(matrix), "be finite"),
        (diagonal & (matrix != 0), "be zero on its diagonal"),
        (~diagonal & (matrix <= 0), "be positive off its diagonal"),
        (asymmetric, "be symmetric"),
    ):
        if broken.any():
            row, column = np.argwhere(broken)[0]
            raise OTAnovaError(
                f"The cost must {rule}, but entry [{row}, {column}] is {matrix[row, column]:g}."
            )
    return (matrix + matrix.T) / 2


def check_size(points: int) -> None:
    """Refuse a support whose cost matrix would be too large, before it is built."""
    if points > MAX_POINTS:
        raise OTAnovaError(
            f"The support has {points:,} points, and the transport solver takes at most "
            f"{MAX_POINTS:,}. Use bins='auto' or fewer bins, which blur small differences."
        )
