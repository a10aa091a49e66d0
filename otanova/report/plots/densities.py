"""The conditions' distributions as densities, bars or cumulative curves; two numbers as maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova.records.analysis import Analysis
from otanova.records.margins import margins
from otanova.records.shapes import Shapes, shapes
from otanova.report.plots import panels, style
from otanova.report.wording import replicate_name

#: Up to this many values of a condition are shown one by one.
MAX_MARKS = 40


@style.styled()
def plot_curves(analysis: Analysis, ax: Axes | None, cumulative: bool = False) -> Figure:
    """Colour the last factor, if there are colours enough; the others' levels get a panel each."""
    layout, cells, responses = analysis.layout, analysis.layout.cells, analysis.responses.axes
    levels = list(cells.factors[-1].levels) if cells.factors else []
    overlaid = bool(levels) and (
        len(levels) <= len(style.COLOURS) or ax is not None or len(responses) > 1
    )
    facets, members = cells.margin(range(len(cells.factors) - overlaid))
    polar = responses[0].periodic and not cumulative
    figure, rows = panels.by_response(facets, len(responses), ax, polar=polar)
    for panel, title in zip(rows[0], panels.titles(facets), strict=True):
        panels.title(panel, title)

    for number, row in enumerate(rows):
        found = shapes(analysis, number)
        for panel, inside in zip(row, members, strict=True):
            shown = np.flatnonzero(inside).tolist()
            for slot, cell in enumerate(shown):
                look = style.line_style(cells.codes[cell, -1] if overlaid else 0)
                if cumulative:
                    _cumulative(panel, found, cell, look)
                elif found.bars is not None:
                    _bars(panel, found, cell, slot, len(shown), look)
                else:
                    _density(panel, found, cell, look)
            vertical = (
                "cumulative share" if cumulative else "density" if found.bars is None else "share"
            )
            panels.label(panel, found.axis, vertical)
        for panel in row:
            panel.set_ylim(0, 1.05 * max(other.dataLim.y1 for other in row))

    labels = levels if overlaid else []
    handles = [Line2D([], [], linewidth=2, **style.line_style(n)) for n in range(len(labels))]
    if layout.replicates.replicated and not cumulative:
        handles.append(Line2D([], [], color=style.NEUTRAL, marker="o", markersize=3, linestyle=""))
        labels.append(f"{'mean of ' * (found.bars is None)}one {replicate_name(layout)}")
    if labels:
        style.legend(figure, ax, handles, labels, cells.factors[-1].name if overlaid else "")
    return figure


def _density(panel: Any, found: Shapes, cell: int, look: dict[str, Any]) -> None:
    (places, density), replicates = found.density(cell), found.layout.replicates
    turn = 2 * np.pi / (found.axis.period or 1) if panel.name == "polar" else 1
    if panel.name == "polar":
        places, density = (
            np.append(places, places[0] + 2 * np.pi / turn),
            np.append(density, density[0]),
        )
    panel.plot(turn * places, density, linewidth=1.3, **look)
    panel.fill_between(turn * places, density, color=look["color"], alpha=0.12, linewidth=0)
    marks = (
        found.means[replicates.cell == cell] if replicates.replicated else found.of_cell(cell)[0]
    )
    rows = found.layout.observations.max() <= MAX_MARKS and not found.axis.of_pairs
    if len(marks) <= MAX_MARKS if replicates.replicated else rows:
        heights = np.interp(marks, places, density) * replicates.replicated
        marker = (
            {"marker": "o", "s": 9, "linewidths": 0}
            if replicates.replicated
            else {"marker": 2, "linewidths": 0.6}
        )
        panel.scatter(turn * marks, heights, color=look["color"], **marker)


def _cumulative(panel: Any, found: Shapes, cell: int, look: dict[str, Any]) -> None:
    values, weights = found.of_cell(cell)
    distinct, index = np.unique(values, return_inverse=True)
    shares = np.append(0, np.bincount(index, weights).cumsum())
    panel.step(np.append(distinct[0], distinct), shares, where="post", linewidth=1.2, **look)


def _bars(
    panel: Any, found: Shapes, cell: int, slot: int, slots: int, look: dict[str, Any]
) -> None:
    assert found.bars is not None
    (shares, own), replicates = found.shares(), found.layout.replicates
    places = found.bars + 0.8 * ((slot + 0.5) / slots - 0.5)
    hatch = None if look["linestyle"] == "-" else "////"
    panel.bar(places, shares[cell], 0.8 / slots, color=look["color"], alpha=0.85, hatch=hatch)
    if not found.axis.levels:
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if replicates.replicated:
        dots = own[replicates.cell == cell][:MAX_MARKS]
        panel.scatter(np.tile(places, len(dots)), dots, 4, "#222222", linewidths=0, alpha=0.8)


@style.styled()
def plot_maps(analysis: Analysis, ax: Axes | None) -> Figure:
    """Draw the joint distribution of two numbers in each condition."""
    layout, (first, second) = analysis.layout, analysis.responses.axes
    margin, means = margins(analysis, [0, 1]), [shapes(analysis, number).means for number in (0, 1)]
    figure, row = panels.by_design(layout.cells, ax)
    # A square root keeps a cell with spread-out mass visible beside a concentrated one.
    colours = PowerNorm(0.5, 0, margin.cells.max())
    for cell, (panel, title) in enumerate(zip(row, panels.titles(layout.cells), strict=True)):
        mesh = panel.pcolormesh(
            *margin.edges, margin.cells[cell].T, cmap="Blues", norm=colours, rasterized=True
        )
        if layout.replicates.replicated:
            own = (values[layout.replicates.cell == cell] for values in means)
            dots = panel.scatter(
                *own, s=8, color=style.COLOURS[1], edgecolors="black", linewidths=0.3
            )
        panels.title(panel, title)
        panels.label(panel, first, second.name)
    if layout.replicates.replicated:
        style.legend(figure, ax, [dots], [f"mean of one {replicate_name(layout)}"])
    figure.colorbar(mesh, ax=row, label="share of the condition", shrink=0.7)
    return figure
