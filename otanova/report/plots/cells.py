"""The cells' distributions, laid out by the design."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.arrays import Floats
from otanova.design.cells import Cells
from otanova.report.plots import panels, style
from otanova.responses import Response
from otanova.results.analysis import Analysis
from otanova.results.margins import Margins, is_map, margins

#: The most units drawn for one cell.
MAX_UNITS = 30


def plot_cells(analysis: Analysis, ax: Axes | None) -> Figure:
    """Draw two measured responses as maps, and any others one response at a time."""
    return _maps(analysis, ax) if is_map(analysis) else _curves(analysis, ax)


def _curves(analysis: Analysis, ax: Axes | None) -> Figure:
    """Colour the last factor, if there are colours enough; the others' levels get a panel each."""
    cells, responses = analysis.layout.cells, analysis.support.axes
    coloured = cells.factors[-1]
    overlaid = len(coloured.levels) <= len(style.COLOURS) or ax is not None or len(responses) > 1
    facets, members = cells.margin(range(len(cells.factors) - overlaid))
    figure, rows = panels.by_response(facets, len(responses), ax, polar=responses[0].periodic)
    for panel, title in zip(rows[0], _titles(facets), strict=True):
        panel.set_title(title, fontsize="medium")

    for number, (response, row) in enumerate(zip(responses, rows, strict=True)):
        margin = margins(analysis, [number])
        for panel, inside in zip(row, members, strict=True):
            shown = np.flatnonzero(inside).tolist()
            for slot, cell in enumerate(shown):
                look = style.line_style(cells.codes[cell, -1] if overlaid else 0)
                if response.levels:
                    _bars(panel, margin, cell, slot, len(shown), look)
                else:
                    _lines(panel, response, margin, cell, look)
            panels.label(panel, response, "share" if response.levels else "density")
        top = max(panel.dataLim.y1 for panel in row)
        if not response.levels:  # the spike of a unit with few rows must not flatten the rest
            top = min(top, 2 * (margin.cells / np.diff(margin.edges[0])).max())
        for panel in row:
            panel.set_ylim(0, 1.05 * top)

    labels = list(coloured.levels) if overlaid else []
    handles = [Line2D([], [], linewidth=2, **style.line_style(n)) for n in range(len(labels))]
    if analysis.layout.measurements.replicated:
        handles.append(Line2D([], [], color=style.NEUTRAL, linewidth=0.6, markersize=3))
        if responses[0].levels:
            handles[-1].set(marker="o", linestyle="")
        labels.append(f"one {_unit_name(analysis)}")
    if labels:
        style.legend(figure, ax, handles, labels, coloured.name if overlaid else "")
    return figure


def _lines(
    panel: Any, response: Response, margin: Margins, cell: int, look: dict[str, Any]
) -> None:
    (middles,), widths = margin.centres, np.diff(margin.edges[0])
    order = np.arange(len(middles))
    if panel.name == "polar":
        order, middles = np.append(order, 0), middles * 2 * np.pi / (response.period or 1)
    for unit in _units(margin, cell):
        panel.plot(middles[order], (unit / widths)[order], linewidth=0.5, alpha=0.4, **look)
    density, marker = (margin.cells[cell] / widths)[order], "o" if len(middles) == 1 else ""
    panel.plot(middles[order], density, linewidth=2, zorder=3, marker=marker, **look)
    panel.fill_between(middles[order], density, color=look["color"], alpha=0.1, linewidth=0)


def _bars(
    panel: Axes, margin: Margins, cell: int, slot: int, slots: int, look: dict[str, Any]
) -> None:
    places = margin.centres[0] + 0.8 * ((slot + 0.5) / slots - 0.5)
    hatch = None if look["linestyle"] == "-" else "//"
    panel.bar(places, margin.cells[cell], 0.8 / slots, color=look["color"], alpha=0.85, hatch=hatch)
    for unit in _units(margin, cell):
        panel.plot(places, unit, "o", markersize=2.5, color="#222222", alpha=0.7)


def _maps(analysis: Analysis, ax: Axes | None) -> Figure:
    cells, (first, second) = analysis.layout.cells, analysis.support.axes
    margin = margins(analysis, [0, 1])
    figure, row = panels.by_design(cells, ax)
    # A square root keeps a cell with spread-out mass visible beside a concentrated one.
    colours, (x, y), dots = PowerNorm(0.5, 0, margin.cells.max()), margin.centres, None
    for cell, (panel, title) in enumerate(zip(row, _titles(cells), strict=True)):
        mesh = panel.pcolormesh(
            *margin.edges, margin.cells[cell].T, cmap="Blues", norm=colours, rasterized=True
        )
        if len(units := _units(margin, cell)):
            means = _means(first, x, units.sum(axis=2)), _means(second, y, units.sum(axis=1))
            dots = panel.scatter(
                *means, s=16, color=style.COLOURS[1], edgecolors="black", linewidths=0.5
            )
        panel.set_title(title, fontsize="medium")
        panels.label(panel, first, second.name)
    if dots is not None:
        text = style.text(f"mean of one {_unit_name(analysis)}", 60)
        figure.legend([dots], [text], loc="outside lower center", frameon=False)
    figure.colorbar(mesh, ax=row, label="share of the cell", shrink=0.7)
    return figure


def _means(response: Response, centres: Floats, histograms: Floats) -> Floats:
    return np.array([response.mean(centres, shares) for shares in histograms])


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
    labels = analysis.layout.unit or analysis.layout.within or analysis.layout.block
    return labels.name if labels else None
