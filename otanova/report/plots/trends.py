"""One number along time, dose or a covariate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.algebra import group_means
from otanova.arrays import Floats
from otanova.design.layout import Layout
from otanova.records.analysis import Analysis
from otanova.records.shapes import shapes
from otanova.report.plots import panels, style
from otanova.report.wording import replicate_name
from otanova.responses import Response

#: A repeated factor with this many numeric levels is drawn as an axis.
MANY_TIMES = 5


def time_axis(layout: Layout) -> tuple[str, Floats, list[int]] | None:
    """Find what subjects were followed along: its name, each row's value, the other factors."""
    cells, replicates = layout.cells, layout.replicates
    factors = list(range(len(cells.factors)))
    if len(replicates) > replicates.units and not replicates.repeated and layout.covariates:
        inside = next(c for n, c in enumerate(layout.covariates) if not layout.varies_inside((n,)))
        return inside.name, inside.values, factors
    for number in replicates.repeated:
        levels = cells.factors[number].levels
        if len(levels) >= MANY_TIMES and all(isinstance(level, int | float) for level in levels):
            values = np.array(levels, dtype=float)[cells.codes[layout.cell, number]]
            return cells.factors[number].name, values, [f for f in factors if f != number]
    return None


@style.styled()
def plot_time_course(
    analysis: Analysis, name: str, times: Floats, others: list[int], ax: Axes | None
) -> Figure:
    """Draw a line for each subject, and the mean of those measured at each time."""
    layout, replicates, found = analysis.layout, analysis.layout.replicates, shapes(analysis, 0)
    time, (facets, members) = (
        group_means(times, replicates.of_row).round(12),
        layout.cells.margin(others),
    )
    figure, row = panels.by_design(facets, ax)
    for panel, inside, title in zip(row, members, panels.titles(facets), strict=True):
        own = np.flatnonzero(inside[replicates.cell])
        own = own[np.lexsort((time[own], replicates.unit[own]))]
        points = np.column_stack([time[own], found.means[own]])
        lines = np.split(points, np.flatnonzero(np.diff(replicates.unit[own])) + 1)
        panel.add_collection(
            LineCollection(lines, colors=style.COLOURS[0], linewidths=0.5, alpha=0.5)
        )
        panel.scatter(*points.T, 2, style.COLOURS[0], linewidths=0, alpha=0.7)
        distinct, index = np.unique(time[own], return_inverse=True)
        panel.plot(distinct, group_means(found.means[own], index), color="black", linewidth=1.4)
        panels.title(panel, f"{title} (n = {len(lines)})".strip())
        panels.label(panel, Response(name), found.axis.name)
    handles = [Line2D([], [], color=style.COLOURS[0], linewidth=0.6), Line2D([], [], color="black")]
    style.legend(figure, ax, handles, [f"one {replicate_name(layout)}", "mean of those measured"])
    return figure


@style.styled()
def plot_scatter(analysis: Analysis, ax: Axes | None) -> Figure:
    """Draw independent rows against the first covariate, with each condition's own line."""
    cells, covariate, found = (
        analysis.layout.cells,
        analysis.layout.covariates[0],
        shapes(analysis, 0),
    )
    facets, members = cells.margin(range(max(len(cells.factors) - 1, 0)))
    figure, row = panels.by_design(facets, ax)
    for panel, inside, title in zip(row, members, panels.titles(facets), strict=True):
        for cell in np.flatnonzero(inside).tolist():
            own, number = analysis.layout.cell == cell, cells.codes[cell, -1:].sum()
            look: dict[str, Any] = style.marker_style(number) | {
                "markersize": 3,
                "markeredgewidth": 0,
            }
            panel.plot(
                covariate.values[own], found.values[own], rasterized=own.sum() > 5000, **look
            )
            panel.plot(*found.trend(cell, covariate.values), color=look["color"], linewidth=1)
        panels.title(panel, title)
        panels.label(panel, Response(covariate.name), found.axis.name)
    for factor in cells.factors[-1:]:
        handles = [
            Line2D([], [], markersize=4, **style.marker_style(n)) for n in range(len(factor.levels))
        ]
        style.legend(figure, ax, handles, factor.levels, factor.name)
    return figure
