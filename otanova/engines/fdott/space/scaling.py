"""Making responses comparable."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from otanova.arrays import Floats
from otanova.checks import check_choice
from otanova.engines.fdott.space.support import per_axis
from otanova.errors import OTAnovaError
from otanova.responses import Response


def resolve_scale(
    scale: Any,
    axes: Sequence[Response],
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
