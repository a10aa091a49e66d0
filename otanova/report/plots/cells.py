"""The cells' distributions, laid out by the design."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.analysis import Analysis
from otanova.arrays import Floats
from otanova.design.cells import Cells
from otanova.design.responses import Axis
from otanova.report.plots import style
from otanova.report.plots.margins import Margins, centres, display_bins, margins

#: Up to this many levels of the last factor share a panel; more get a panel each.
MAX_OVERLAID = 7
#: The most units drawn for one cell.
MAX_UNITS = 30


def plot_cells(analysis: Analysis, ax: Axes | None) -> Figure:
    """Draw two measured responses as maps, and any others one response at a time."""
    axes = analysis.support.axes
    if len(axes) == 2 and not any(axis.levels for axis in axes):
        return _maps(analysis, ax)
    return _curves(analysis, ax)


def _curves(analysis: Analysis, ax: Axes | None) -> Figure:
    """Colour the last factor, and give the others' levels a panel each."""
    cells, responses = analysis.layout.cells, analysis.support.axes
    coloured = cells.factors[-1]
    overlaid = len(coloured.levels) <= MAX_OVERLAID or ax is not None
    facets, members = cells.margin(range(len(cells.factors) - overlaid))
    polar = (
        len(responses) == 1
        and responses[0].kind == "circular"
        and (ax is None or ax.name == "polar")
    )
    if len(responses) == 1:
        shape, places = _arrangement(facets)
        options = (
            {"subplot_kw": {"projection": "polar"}} if polar else {"sharex": True, "sharey": True}
        )
        figure, grid = _panels(shape, places, ax, polar, **options)
        rows = [[grid[place] for place in places]]
    else:
        size = (2.7, 2.1) if len(facets) > 1 else (4.0, 2.1)
        figure, grid = style.panels(
            len(responses), len(facets), ax, size, sharex="row", sharey="row"
        )
        rows = grid.tolist()

    for number, (axis, row) in enumerate(zip(responses, rows, strict=True)):
        margin = margins(analysis, [number], display_bins(analysis, 1))
        for panel, inside, title in zip(row, members, _titles(facets), strict=True):
            shown = np.flatnonzero(inside)
            for slot, cell in enumerate(shown):
                look = style.line_style(cells.codes[cell, -1] if overlaid else 0)
                if axis.levels:
                    _bars(panel, margin, cell, (slot + 0.5) / len(shown) - 0.5, len(shown), look)
                else:
                    _lines(panel, axis, margin, cell, look)
            label_response(panel, axis)
            if number == 0:
                panel.set_title(title, fontsize="medium")
            if not polar and (panel is row[0] or (len(responses) == 1 and panel in grid[:, 0])):
                panel.set_ylabel("share" if axis.levels else "density")
    for row in rows:
        top = max(panel.dataLim.y1 for panel in row)
        for panel in row:
            panel.set_ylim(0, 1.05 * top)

    labels = list(coloured.levels) if overlaid else []
    handles = [Line2D([], [], linewidth=2, **style.line_style(n)) for n in range(len(labels))]
    if analysis.layout.replicates is not None:
        dots = {"marker": "o", "markersize": 3, "linestyle": ""} if responses[0].levels else {}
        handles.append(Line2D([], [], color=style.NEUTRAL, linewidth=0.6, **dots))  # type: ignore[arg-type]
        labels.append(f"one {_unit_name(analysis)}")
    if labels:
        style.legend(figure, ax, handles, labels, coloured.name if overlaid else "")
    return figure


def _lines(panel: Any, axis: Axis, margin: Margins, cell: int, look: dict[str, Any]) -> None:
    (middles,), widths = centres(margin), np.diff(margin.edges[0])
    order = np.arange(len(middles))
    if panel.name == "polar":
        order, middles = np.append(order, 0), middles * 2 * np.pi / (axis.period or 1)
    marker = "o" if len(middles) == 1 else ""
    for unit in _units(margin, cell):
        panel.plot(middles[order], (unit / widths)[order], linewidth=0.5, alpha=0.4, **look)
    density = (margin.cells[cell] / widths)[order]
    panel.plot(middles[order], density, linewidth=2, zorder=3, marker=marker, **look)
    panel.fill_between(middles[order], density, color=look["color"], alpha=0.1, linewidth=0)


def _bars(
    panel: Axes, margin: Margins, cell: int, offset: float, slots: int, look: dict[str, Any]
) -> None:
    places = centres(margin)[0] + 0.8 * offset
    panel.bar(places, margin.cells[cell], 0.8 / slots, color=look["color"], alpha=0.85)
    for unit in _units(margin, cell):
        panel.plot(places, unit, "o", markersize=2.5, color="#222222", alpha=0.7)


def _maps(analysis: Analysis, ax: Axes | None) -> Figure:
    cells, (first, second) = analysis.layout.cells, analysis.support.axes
    margin = margins(analysis, [0, 1], display_bins(analysis, 2))
    shape, places = _arrangement(cells)
    figure, grid = _panels(shape, places, ax, False, sharex=True, sharey=True)
    # A square root keeps a cell with spread-out mass visible beside a concentrated one.
    colours = PowerNorm(0.5, 0, margin.cells.max())
    x, y = centres(margin)
    for cell, (place, title) in enumerate(zip(places, _titles(cells), strict=True)):
        panel = grid[place]
        mesh = panel.pcolormesh(
            *margin.edges, margin.cells[cell].T, cmap="Blues", norm=colours, rasterized=True
        )
        units = _units(margin, cell)
        if len(units) and "circular" not in (first.kind, second.kind):
            means = (units.sum(axis=2) @ x, units.sum(axis=1) @ y)
            dots = panel.scatter(
                *means, s=16, color=style.COLOURS[1], edgecolors="black", linewidths=0.5
            )
            if cell == 0:
                figure.legend(
                    [dots],
                    [style.text(f"mean of one {_unit_name(analysis)}", 60)],
                    loc="outside lower center",
                    frameon=False,
                )
        panel.set_title(title, fontsize="medium")
        label_response(panel, first)
        if place[1] == 0:
            panel.set_ylabel(style.text(second.name))
    figure.colorbar(mesh, ax=grid, label="share of the cell", shrink=0.7)
    return figure


def label_response(panel: Any, axis: Axis) -> None:
    """Label a panel's x axis with a response's name, and its levels or angles."""
    panel.set_xlabel(style.text(axis.name, 40))
    panel.tick_params(labelbottom=True)
    if axis.levels:
        style.label_levels(panel, range(len(axis.levels)), axis.levels)
    elif panel.name == "polar":
        turns = np.arange(4) / 4
        panel.set_xticks(2 * np.pi * turns, [f"{turn * (axis.period or 1):.3g}" for turn in turns])
        panel.set_yticklabels([])


def _arrangement(facets: Cells) -> tuple[tuple[int, int], list[tuple[int, int]]]:
    """Put the last factor across and the others down; wrap a lone or sparsely crossed factor."""
    if len(facets.factors) > 1:
        down, members = facets.margin(range(len(facets.factors) - 1))
        shape = (len(down), len(facets.factors[-1].levels))
        if shape[0] * shape[1] == len(facets) and shape[1] <= 6:
            return shape, list(
                zip(members.argmax(axis=0).tolist(), facets.codes[:, -1].tolist(), strict=True)
            )
    shape = style.grid_shape(len(facets))
    return shape, [divmod(number, shape[1]) for number in range(len(facets))]


def _panels(
    shape: tuple[int, int],
    places: list[tuple[int, int]],
    ax: Axes | None,
    polar: bool,
    **options: Any,
) -> tuple[Figure, np.ndarray]:
    figure, grid = style.panels(
        *shape, ax, (4.6, 3.2) if shape == (1, 1) else (3.0, 2.7), **options
    )
    for place in set(np.ndindex(shape)) - set(places):
        grid[place].set_visible(False)
    return figure, grid


def _titles(facets: Cells) -> list[str]:
    return [
        style.text(
            "\n".join(f"{f.name}: {level}" for f, level in zip(facets.factors, row, strict=True)),
            32,
        )
        for row in facets.levels()
    ]


def _units(margin: Margins, cell: int) -> Floats:
    if margin.units is None:
        return np.zeros(0)
    units = margin.units[margin.unit_cells == cell]
    return units[:: -(-len(units) // MAX_UNITS)]


def _unit_name(analysis: Analysis) -> str | None:
    replicates = analysis.layout.replicates
    return replicates and (replicates.unit_name or replicates.block_name)
