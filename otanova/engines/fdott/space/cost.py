"""From support points and the options `cost` and `power` to a norm."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.errors import OTAnovaError, listing
from otanova.responses import Response
from otanova.transport.closed_forms import CategoryNorm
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


def has_closed_form(axes: Sequence[Response], options: SpaceOptions | Support) -> bool:
    """Whether transport needs no solver."""
    plain = len(axes) == 1 and isinstance(options.cost, str) and options.cost != "custom"
    return plain and (options.power == 1 or not axes[0].ordered)


def custom_cost(support: Support, options: SpaceOptions) -> Floats | None:
    """Evaluate the user's cost, if they gave one, between the support points."""
    if support.cost != "custom" or len(support.points) == 1:
        return None
    check_size(len(support.points))
    if isinstance(options.cost, pd.DataFrame):
        return _raised(checked_cost(_labelled_cost(options.cost, support)), support.power)
    called = _called_cost(options.cost, support.points / support.divisors)
    return _raised(checked_cost(called, len(support.points)), support.power)


def build_norm(support: Support, custom: Floats | None = None) -> Norm:
    """Choose the quickest exact way to transport on a support."""
    axes, coordinates = support.axes, support.points / support.divisors
    if custom is not None:
        return MatrixNorm(custom)
    if has_closed_form(axes, support):
        norm = axes[0].norm(coordinates[:, 0], support.divisors[0])
        if norm is not None:
            return norm
    if len(coordinates) == 1:
        return CategoryNorm(1)
    check_size(len(coordinates))
    angles = support.cost == "euclidean" and any(axis.periodic for axis in axes)
    cost = _raised(geometric_cost(support, support.points), support.power)
    return MatrixNorm(cost, euclidean_like=support.power <= 1 and not angles)


def geometric_cost(support: Support, points: Floats) -> Floats:
    """Return the distances between some points, on the support's scale."""
    cost, add = np.zeros((len(points),) * 2), np.add if support.cost == "cityblock" else np.hypot
    for axis, values, divisor in zip(support.axes, points.T, support.divisors, strict=True):
        cost = add(cost, axis.lengths(values[:, None] - values) / divisor)
    return cost


def _raised(cost: Floats, power: float) -> Floats:
    with np.errstate(over="ignore"):
        cost = cost if power == 1 else cost**power
    if not np.isfinite(cost).all():
        raise OTAnovaError("The cost overflows. Use scale='sd' or a smaller power.")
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
