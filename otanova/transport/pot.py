"""POT's network simplex, wrapped so that it cannot fail silently."""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.errors import OTAnovaError

MAX_ITERATIONS = 100_000_000
_OPTIMAL = 1


class TransportPlan(NamedTuple):
    """An optimal plan: mass[i] moves from point source[i] to point target[i]."""

    source: Ints
    target: Ints
    mass: Floats
    cost: float


def optimal_plan(supply: Floats, demand: Floats, cost: Floats) -> TransportPlan:
    """Move `supply` onto `demand`, two non-negative vectors of equal total, at least cost."""
    import ot  # takes seconds

    sources, targets = np.flatnonzero(supply > 0), np.flatnonzero(demand > 0)
    if not (len(sources) and len(targets)):
        return TransportPlan(sources[:0], targets[:0], np.zeros(0), 0.0)
    # POT's tolerances are absolute, so it gets unit mass and costs of at most 1.
    total_supply, total_demand = supply[sources].sum(), demand[targets].sum()
    reduced = cost[np.ix_(sources, targets)]
    flow, log = ot.emd(
        supply[sources] / total_supply,
        demand[targets] / total_demand,
        np.ascontiguousarray(reduced / (reduced.max() or 1.0)),
        numItermax=MAX_ITERATIONS,
        log=True,
    )
    if log["result_code"] != _OPTIMAL:
        raise OTAnovaError(
            f"The transport solver found no optimum ({log['warning']}). Try fewer bins, which "
            "blur small differences."
        )
    rows, columns = np.nonzero(flow)
    mass = flow[rows, columns] * (total_supply + total_demand) / 2
    return TransportPlan(
        sources[rows], targets[columns], mass, float(mass @ reduced[rows, columns])
    )


def signed_plan(signed: Floats, cost: Floats) -> TransportPlan:
    """Move the positive part of a signed vector onto its negative part."""
    return optimal_plan(np.maximum(signed, 0.0), np.maximum(-signed, 0.0), cost)
