"""Making responses comparable."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.checks import check_choice
from otanova.design.responses import Axis
from otanova.errors import OTAnovaError
from otanova.space.support import per_axis


def resolve_scale(
    scale: Any,
    axes: Sequence[Axis],
    edges: Sequence[Floats | None],
    pooled_sds: Callable[[], Sequence[float]],
) -> tuple[str, Floats]:
    """Return the kind of scaling and each axis's divisor."""
    if isinstance(scale, str):
        check_choice("scale", scale, ("auto", "sd", "bins"))
        if scale == "bins":
            if all(axis_edges is None for axis_edges in edges):
                raise OTAnovaError("scale='bins' needs a grid: give bins= as numbers or edges.")
            steps = [1.0 if e is None else (e[-1] - e[0]) / (len(e) - 1) or 1.0 for e in edges]
            return "bins", np.array(steps)
        if scale == "sd" or len(axes) > 1:
            # Rounded, so that the order in which rows were summed leaves no trace.
            return "sd", np.array([float(f"{sd:.12e}") or 1.0 for sd in pooled_sds()])
        scale = None
    if scale is None:
        return "none", np.ones(len(axes))
    divisors = per_axis("scale", scale, axes)
    if not all(isinstance(divisor, Real) and 0 < float(divisor) < np.inf for divisor in divisors):
        raise OTAnovaError(f"scale must be 'sd', 'bins', None or positive divisors, not {scale!r}.")
    return "given", np.array(divisors, dtype=np.float64)


def spread(axis: Axis, values: Floats, weights: Ints | Floats | None) -> float:
    """Return the SD: for angles about their mean direction, and 1 for categories."""
    if axis.kind == "nominal":
        return 1.0
    if values.min() == values.max():
        return 0.0
    if axis.kind == "circular":
        assert axis.period is not None
        departures = wrapped(values - mean_angle(values, weights, axis.period), axis.period)
    else:
        departures = values - np.average(values, weights=weights)
    size = np.abs(departures).max()  # keeps squares of huge or tiny values finite
    count = len(values) if weights is None else weights.sum()
    variance = np.average((departures / size) ** 2, weights=weights) * count / max(count - 1, 1)
    return float(size * np.sqrt(variance))


def mean_angle(angles: Floats, weights: Ints | Floats | None, period: float) -> float:
    """Return the mean direction, within one period."""
    resultant = np.average(np.exp(2j * np.pi * angles / period), weights=weights)
    return float(np.angle(resultant) / (2 * np.pi) * period % period)


def wrapped(differences: Floats, period: float) -> Floats:
    """Return differences of angles the short way round."""
    return (differences + period / 2) % period - period / 2
