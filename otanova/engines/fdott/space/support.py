"""The support: the points on which all distributions live, and the options that shape it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError, listing
from otanova.responses import Response

#: The most values in a table of histograms (cells or units × support points): 400 MB.
MAX_HISTOGRAM_VALUES = 50_000_000
MAX_BINS = 1_000_000


@dataclass(frozen=True, eq=False)
class SpaceOptions:
    """How to place and compare support points. `ot_anova` documents the fields."""

    bins: Any = "auto"
    scale: Any = "auto"
    cost: Any = "euclidean"
    power: float = 1
    progress: bool | str = False


@dataclass(frozen=True, eq=False)
class Support:
    """N points in the responses' own units, sorted, and how they came about."""

    axes: tuple[Response, ...]
    points: Floats  # N × axes
    kind: str  # "exact", "grid" or "quantised"
    edges: tuple[Floats | None, ...]  # of a grid; None for an axis that was not binned
    scale: str  # "sd", "bins", "given" or "none"
    divisors: Floats
    cost: str  # "euclidean", "cityblock" or "custom"
    power: float
    #: Whether the points are more than any method but shuffling could bear.
    fine: bool = False


def per_axis(option: str, value: Any, axes: Sequence[Response]) -> list[Any]:
    """Spread an option over the responses: one number for all, a list, or a dict by name."""
    names = [axis.name for axis in axes]
    if isinstance(value, Mapping):
        if set(value) != set(names):
            raise OTAnovaError(f"The keys of {option} must be the responses: {listing(names)}.")
        return [value[name] for name in names]
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return [value] * len(axes)
    if len(value) != len(axes):
        raise OTAnovaError(
            f"{option} has {len(value)} entries, but needs one for each response: {listing(names)}."
        )
    return list(value)


def grid_edges(
    bins: Any, axes: Sequence[Response], ranges: Sequence[tuple[float, float]]
) -> tuple[Floats | None, ...]:
    """Turn `bins` into edges for each axis, given the range of its values."""
    if len(axes) == 1 and isinstance(bins, Sequence | np.ndarray) and len(bins) > 1:
        bins = [bins]
    if all(axis.levels for axis in axes):
        raise OTAnovaError("Categories cannot be binned. Leave out bins=.")
    return tuple(
        None if axis.levels else _edges(entry, axis, *extent)
        for entry, axis, extent in zip(per_axis("bins", bins, axes), axes, ranges, strict=True)
    )


def _edges(bins: Any, axis: Response, lowest: float, highest: float) -> Floats:
    if isinstance(bins, Integral) and not isinstance(bins, bool) and 1 < int(bins) <= MAX_BINS:
        if axis.periodic:
            lowest, highest = 0.0, axis.period or 0.0
        return np.linspace(lowest, highest, int(bins) + 1)
    try:
        edges = np.array(bins, dtype=np.float64)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if (
        edges.ndim != 1
        or len(edges) < 3
        or not np.isfinite(edges).all()
        or (np.diff(edges) <= 0).any()
    ):
        raise OTAnovaError(
            f"bins for {axis.name!r} must be 'auto', None, a whole number from 2 to {MAX_BINS:,}, "
            f"or three or more finite, increasing edges, not {bins!r}."
        )
    if lowest < edges[0] or highest > edges[-1]:
        raise OTAnovaError(
            f"{axis.name!r} runs from {lowest:g} to {highest:g}, beyond the bin edges "
            f"({edges[0]:g} to {edges[-1]:g}). Widen the edges."
        )
    if axis.periodic and (edges[0] < 0 or edges[-1] > (axis.period or 0) * (1 + 1e-12)):
        raise OTAnovaError(f"The bin edges of {axis.name!r} must lie within 0 and its period.")
    return edges


def bin_index(values: Floats, edges: Floats) -> np.ndarray:
    """Return each value's bin. As in np.histogram, the last bin includes its upper edge."""
    return np.searchsorted(edges[1:-1], values, side="right")


def bin_centres(edges: Floats) -> Floats:
    """Return the middle of each bin."""
    return edges[:-1] / 2 + edges[1:] / 2


def check_histograms(histograms: int, points: int) -> None:
    """Refuse a table of histograms that would be too large, before it is built."""
    if histograms * points > MAX_HISTOGRAM_VALUES:
        raise OTAnovaError(
            f"{histograms:,} histograms on {points:,} support points pass the limit of "
            f"{MAX_HISTOGRAM_VALUES:,} values. Use bins='auto' or fewer bins, which blur small "
            "differences."
        )


# Scales that make responses comparable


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
