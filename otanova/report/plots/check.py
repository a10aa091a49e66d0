"""The plot of `check`: each replicate's distribution, beside those of its fellows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova._utils.arrays import Floats
from otanova.diagnostics.replicate_curves import Curves
from otanova.errors import unknown
from otanova.report.plots import panels, style
from otanova.report.plots.axis_scales import AxisScale

#: At most this many flagged replicates are named.
MAX_NAMED = 6
#: Positive values whose boxes span this factor get a log axis.
LOG_SPAN = 100
ORDINARY, FLAGGED = style.COLOURS[0], style.COLOURS[5]


def choose_response(curves: Sequence[Curves], name: str | None) -> Curves:
    """Find a response by its name, or else the first that has a flag."""
    if name is None:
        return next((own for own in curves if any(own.flagged)), curves[0])
    for own in curves:
        if name in (own.code, own.name, own.quantity):
            return own
    raise unknown("response", name, [own.code for own in curves])


def plot_replicates(curves: Curves, ax: Axes | None) -> Figure:
    """Draw a box, a stack of shares or a point for each replicate, grouped by condition."""
    conditions = curves.condition_names
    places, width = _places(np.array(curves.conditions))
    small = len(conditions) <= 4 and (len(places) <= 24 or curves.kind == "values")
    size = (panels.COLUMN if small else panels.PAGE, 2.6 + 0.5 * (len(conditions) > 8))
    figure, grid = panels.grid(1, 1, ax, size)
    panel = grid.item()
    if curves.kind == "shares":
        tops = _draw_shares(figure, panel, ax, curves, places, width)
    else:
        tops = _draw_numbers(panel, curves, places, width)
    for number in np.flatnonzero(curves.flagged)[:MAX_NAMED]:
        on_left = places[number] < len(conditions) / 2 - 0.5
        panel.annotate(
            style.text(curves.names[number], 40),
            (places[number], tops[number]),
            xytext=(-2 if on_left else 2, 3),
            textcoords="offset points",
            ha="left" if on_left else "right",
            color=FLAGGED,
        )
    panel.set_xlim(-0.6, len(conditions) - 0.4)
    style.label_levels(
        panel, range(len(conditions)), conditions, panels.width_of(panel) / (len(conditions) + 0.2)
    )
    return figure


def _places(condition: np.ndarray) -> tuple[Floats, float]:
    """Spread each condition's replicates about its tick, in their order. Returns the step too."""
    sizes = np.bincount(condition)
    step = 0.8 / sizes.max()
    rank = np.zeros(len(condition))
    rank[np.argsort(condition, kind="stable")] = np.concatenate([np.arange(n) for n in sizes])
    return condition + step * (rank - (sizes[condition] - 1) / 2), step


def _draw_numbers(panel: Any, curves: Curves, places: Floats, width: float) -> Floats:
    """Draw the median, the middle half and the middle 95%. Returns the top of each."""
    values = curves.values if curves.base is None else curves.base**curves.values
    low, first, median, third, high = np.quantile(values, [0, 4.5 / 19, 0.5, 14.5 / 19, 1], axis=1)
    colours = np.where(curves.flagged, FLAGGED, ORDINARY)
    if curves.kind == "values":
        panel.scatter(places, median, s=8, c=colours, linewidths=0)
    else:
        inches = width * panel.figure.get_figwidth() / (places.max() + 1)
        thickness = float(np.clip(40 * inches, 0.4, 7))
        panel.vlines(places, low, high, colours, linewidth=min(0.6, thickness / 2))
        panel.vlines(places, first, third, colours, linewidth=thickness)
        panel.scatter(places, median, s=thickness**2, c="black", marker="_", lw=0.8, zorder=3)
        panels.title(panel, "Median, middle half and middle 95% of each")
    if curves.base is not None or 0 < LOG_SPAN * low.min() < high.max():
        AxisScale("log").apply(panel, "y")
    if curves.levels:
        style.label_rows(panel, range(len(curves.levels)), [style.text(x) for x in curves.levels])
    panel.set_ylabel(style.text(curves.name if curves.base is None else curves.quantity, 36))
    panel.margins(y=0.08)
    return high


def _draw_shares(
    figure: Figure, panel: Any, ax: Axes | None, curves: Curves, places: Floats, width: float
) -> Floats:
    """Stack each replicate's shares. Returns the top of each."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    count = len(curves.levels)
    colours: Any = style.COLOURS
    if count > len(colours):
        colours = colormaps["tab20"](np.arange(count) % 20)
    tops = 100 * curves.values.cumsum(axis=1)
    edges = (places[:, None] + width * np.array([-0.45, 0.45, np.nan])).ravel()
    for number in range(count):
        top = np.repeat(tops[:, number], 3)
        bottom = top - 100 * np.repeat(curves.values[:, number], 3)
        panel.fill_between(edges, bottom, top, color=colours[number], linewidth=0)
    panel.set_ylim(0, 110)
    panel.set_ylabel("% of each replicate")
    handles = [Patch(color=colour) for colour in colours[:count]]
    style.legend(figure, ax, handles, curves.levels, curves.name)
    return tops[:, -1]
