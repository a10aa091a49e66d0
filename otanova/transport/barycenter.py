"""The transport barycenter functional, its null limit and its derivative, as linear programs."""

from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError
from otanova.transport.closed_forms import LineNorm
from otanova.transport.norm import Norm

#: The most variables, K·N², of the linear program.
MAX_VARIABLES = 250_000


class Barycenter:
    """B(μ) = min over ν of Σ_k w_k·OT(μ_k, ν), for K measures on the support of `norm`."""

    def __init__(self, norm: Norm, weights: Floats, points: int) -> None:
        if not isinstance(norm, LineNorm) and len(weights) * points**2 > MAX_VARIABLES:
            most = int((MAX_VARIABLES / len(weights)) ** 0.5)
            raise OTAnovaError(
                f"The barycenter of {len(weights)} groups takes at most {most} support points, "
                f"and there are {points:,}. Use statistic='fdott', or fewer bins, which blur small "
                "differences."
            )
        self.norm, self.weights = norm, weights

    def value(self, measures: Floats) -> float:
        """Return B for K non-negative measures of equal mass."""
        if isinstance(self.norm, LineNorm):
            return float(self.on_line(measures))
        mass = measures[0].sum()
        return self._solve_plans(measures / mass).fun * mass * self._largest_cost

    def measure(self, measures: Floats) -> Floats:
        """Return a ν that attains B, for K non-negative measures of equal mass."""
        mass = measures[0].sum()
        return np.maximum(self._solve_plans(measures / mass).x[-measures.shape[1] :], 0) * mass

    def limit(self, noise: Floats) -> float:
        """Return max Σ⟨u_k, G_k⟩ subject to Σ u_k = 0 and u_ki - u_kj ≤ w_k·c_ij.

        It is solved as its dual: flows along the arcs that carry each G_k to one signed vector.
        """
        size = np.abs(noise).max()
        if size == 0:
            return 0.0
        objective, constraints, bounds = self._flow_program
        solution = _solve(objective, A_eq=constraints, b_eq=noise.ravel() / size, bounds=bounds)
        return solution.fun * size * self._largest_cost

    def derivatives(self, measures: Floats, directions: Floats) -> Floats:
        """Return the directional derivatives of B at `measures` along (K, count, N) directions.

        To first order, a plan may shrink only where an optimal plan has mass.
        """
        objective, constraints = self._plan_program
        lowest = np.where(self._solve_plans(measures).x > 1e-12, -np.inf, 0.0)
        bounds = np.column_stack([lowest, np.full(len(lowest), np.inf)])
        changes = [
            _solve(objective, A_eq=constraints, b_eq=_margins(direction), bounds=bounds).fun
            for direction in directions.swapaxes(0, 1)
        ]
        return np.array(changes) * self._largest_cost

    def on_line(self, measures: Floats) -> Floats:
        """Return B for (K, ..., N) measures on a line, where ν is the median of the CDFs."""
        assert isinstance(self.norm, LineNorm)
        cdfs = np.cumsum(measures[..., :-1], axis=-1)
        spreads = [np.tensordot(self.weights, np.abs(cdfs - cdf), 1) for cdf in cdfs]
        return np.min(spreads, axis=0) @ np.diff(self.norm.points)

    def upper_bound(self, measures: Floats) -> Floats:
        """Bound B, or its limit, for (K, count, N) measures by trying their weighted mean as ν."""
        return self.weights @ self.norm(measures - np.tensordot(self.weights, measures, 1))

    def _solve_plans(self, measures: Floats) -> Any:
        objective, constraints = self._plan_program
        return _solve(objective, A_eq=constraints, b_eq=_margins(measures))

    @cached_property
    def _largest_cost(self) -> float:
        return float(self.norm.cost_matrix().max() or 1.0)

    @cached_property
    def _plan_program(self) -> tuple[Floats, Any]:
        """The variables are K plans and ν; plan k has row sums μ_k and column sums ν."""
        from scipy import sparse

        cost = self.norm.cost_matrix() / self._largest_cost
        points, groups = sparse.identity(len(cost)), sparse.identity(len(self.weights))
        ones = np.ones((1, len(cost)))
        row_sums = sparse.kron(groups, sparse.kron(points, ones))
        column_sums = sparse.kron(groups, sparse.kron(ones, points))
        centre = sparse.vstack([points] * len(self.weights))
        objective = np.append(np.outer(self.weights, cost), np.zeros(len(cost)))
        return objective, sparse.bmat([[row_sums, None], [column_sums, -centre]], format="csc")

    @cached_property
    def _flow_program(self) -> tuple[Floats, Any, Floats]:
        from scipy import sparse

        cost = self.norm.cost_matrix() / self._largest_cost
        points = len(cost)
        # An arc is not needed if a detour through a third point costs no more.
        direct = cost + np.diag(np.full(points, np.inf))
        detour = np.array([(row[:, None] + direct).min(axis=0) for row in direct])
        tails, heads = np.nonzero(direct < detour * (1 - 1e-12))
        identity = sparse.identity(points, format="csc")
        outflow = sparse.block_diag([identity[:, tails] - identity[:, heads]] * len(self.weights))
        centre = sparse.vstack([identity] * len(self.weights))
        objective = np.append(np.outer(self.weights, cost[tails, heads]), np.zeros(points))
        bounds = np.tile([0.0, np.inf], (len(objective), 1))
        bounds[-points:, 0] = -np.inf
        return objective, sparse.hstack([outflow, centre], format="csc"), bounds


def _margins(measures: Floats) -> Floats:
    return np.append(measures, np.zeros(measures.size))


def _solve(objective: Floats, **program: Any) -> Any:
    from scipy.optimize import linprog

    options = {
        "presolve": False,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    solution = linprog(objective, method="highs-ds", options=options, **program)
    if solution.status != 0:
        raise OTAnovaError(
            f"The barycenter's linear program failed ({solution.message}). Use statistic='fdott'."
        )
    return solution
