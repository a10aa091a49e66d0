"""From support points and the options `cost` and `power` to a norm."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.checks import check_choice
from otanova.design.responses import Axis
from otanova.errors import OTAnovaError, listing
from otanova.space.support import SpaceOptions, Support
from otanova.transport.closed_forms import CategoryNorm, CircleNorm, LineNorm
from otanova.transport.matrix import MatrixNorm, check_size, checked_cost
from otanova.transport.norm import Norm


def cost_name(options: SpaceOptions) -> str:
    """Check `cost` and `power`, and name the cost."""
    if not isinstance(options.power, Real) or not 0 < options.power < np.inf:
        raise OTAnovaError(f"power must be a positive number, not {options.power!r}.")
    if isinstance(options.cost, str):
        check_choice("cost", options.cost, ("euclidean", "cityblock"))
        return options.cost
    if not (callable(options.cost) or isinstance(options.cost, pd.DataFrame)):
        raise OTAnovaError(
            "cost must be 'euclidean', 'cityblock', a function, or a square DataFrame whose rows "
            "and columns are labelled by the response's categories."
        )
    return "custom"


def has_closed_form(axes: Sequence[Axis], options: SpaceOptions) -> bool:
    """Whether transport needs no solver."""
    plain = len(axes) == 1 and cost_name(options) != "custom"
    return plain and (options.power == 1 or axes[0].kind == "nominal")


def build_norm(support: Support, options: SpaceOptions) -> Norm:
    """Choose the quickest exact way to transport on a support."""
    axes, coordinates = support.axes, support.points / support.divisors
    if has_closed_form(axes, options):
        if axes[0].kind == "circular":
            return CircleNorm(coordinates[:, 0], float(axes[0].period or 0) / support.divisors[0])
        if axes[0].kind != "nominal":
            return LineNorm(coordinates[:, 0])
        if support.divisors[0] == 1:
            return CategoryNorm(len(coordinates))
    if len(coordinates) == 1:
        return CategoryNorm(1)
    check_size(len(coordinates))
    if isinstance(options.cost, pd.DataFrame):
        cost = checked_cost(_labelled_cost(options.cost, support))
    elif callable(options.cost):
        cost = checked_cost(_called_cost(options.cost, coordinates), len(coordinates))
    else:
        cost = _geometric_cost(support)
    with np.errstate(over="ignore"):
        cost = cost if options.power == 1 else cost**options.power
    if not np.isfinite(cost).all():
        raise OTAnovaError("The cost overflows. Use scale='sd' or a smaller power.")
    angles = support.cost == "euclidean" and any(axis.kind == "circular" for axis in axes)
    return MatrixNorm(
        cost, euclidean_like=support.cost != "custom" and options.power <= 1 and not angles
    )


def _geometric_cost(support: Support) -> Floats:
    cost = np.zeros((len(support.points),) * 2)
    for axis, values, divisor in zip(support.axes, support.points.T, support.divisors, strict=True):
        apart = np.abs(values[:, None] - values)
        if axis.kind == "nominal":
            apart = np.minimum(apart, 1.0)
        elif axis.kind == "circular":
            apart = np.minimum(apart, (axis.period or 0) - apart)
        cost = (np.hypot if support.cost == "euclidean" else np.add)(cost, apart / divisor)
    return cost


def _labelled_cost(cost: pd.DataFrame, support: Support) -> Any:
    axis = support.axes[0]
    if len(support.axes) > 1 or not axis.levels:
        raise OTAnovaError(
            "A DataFrame as cost needs one categorical response. Wrap a numeric one in C()."
        )
    if cost.shape[0] != cost.shape[1]:
        raise OTAnovaError(f"The cost must be a square matrix, but its shape is {cost.shape}.")
    levels = [str(axis.levels[int(code)]) for code in support.points[:, 0]]
    named = cost.rename(index=str, columns=str)
    if not (named.index.is_unique and named.columns.is_unique):
        raise OTAnovaError("The cost's rows and columns must name each category once.")
    if absent := [level for level in levels if level not in named.index or level not in named]:
        raise OTAnovaError(f"The cost needs a row and a column for {listing(absent)}.")
    return named.loc[levels, levels].to_numpy()


def _called_cost(function: Callable[..., Any], coordinates: Floats) -> Any:
    """Call f(points), f(point, point) for each pair, or f(points, points), as f requires."""
    try:
        inspect.signature(function).bind(coordinates)
    except (TypeError, ValueError):
        pass
    else:
        return function(coordinates)
    try:
        of_pairs = np.size(function(coordinates[0], coordinates[1])) == 1
    except (TypeError, ValueError, IndexError):
        of_pairs = False
    if not of_pairs:
        return function(coordinates, coordinates)
    return [[np.asarray(function(a, b)).item() for b in coordinates] for a in coordinates]
