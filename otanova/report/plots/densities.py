"""The conditions' distributions as densities, bars or cumulative curves; two numbers as maps."""

from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from otanova._utils.arrays import Bools, Floats
from otanova.descriptives.histograms import display_histograms
from otanova.engines.analysis import Analysis
from otanova.report.plots import caption, drawing, labelling, panels, shares, style
from otanova.report.plots.angle_axis import is_in_radians, multiple_of_pi
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import PlottedResponse, shown_responses
from otanova.report.text.wording import replicate_name
from otanova.responses import Response

#: Up to this many values of a condition are shown one by one.
MAX_MARKS = 40
#: With more bars than this, a lone panel is as wide as the page.
MAX_BARS_IN_COLUMN = 24
Look = dict[str, Any]


def plot_curves(
    analysis: Analysis, options: PlotOptions, ax: Axes | None, cumulative: bool = False
) -> Figure:
    """Colour the last factor, if there are colours enough; the others' levels get a panel each."""
    cells = analysis.layout.cells
    responses = shown_responses(analysis, options, percent=False)
    are_bars = not cumulative and all(plotted.bars is not None for plotted in responses)
    if not are_bars:
        options.refuse("bars", "a curve")
    must_share = ax is not None or len(responses) > 1
    overlaid = style.coloured_factor(cells.factors, must_share=must_share)
    looks = style.level_styles(overlaid, analysis.options.controls) if overlaid else {}
    facets, members = drawing.facets(
        analysis.layout.cells, analysis.options.controls, range(len(cells.factors) - bool(overlaid))
    )
    polar = len(responses) == 1 and responses[0].axis.periodic and not cumulative
    if not polar:
        responses = [plotted.straightened() for plotted in responses]
    figure, rows = panels.by_response(facets, len(responses), ax, polar=polar)
    if are_bars:
        _widen(figure, responses, len(cells))
    panels.entitle(figure, ax, rows[0], panels.titles(facets))

    labels, sizes_note = labelling.legend_levels(analysis.layout, looks)
    notes = []
    names = [factor.name for factor in cells.factors]
    drawing.describe(caption.subject([plotted.label for plotted in responses], names))
    for plotted, row in zip(responses, rows, strict=True):
        for panel, inside in zip(row, members, strict=True):
            _draw_panel(panel, plotted, _cell_looks(analysis, inside, looks), options, cumulative)
        notes += _finish_row(figure, ax, row, plotted, cumulative)
    if options.bars is not None:
        notes.append(f"Error bars: {responses[0].summary_name(options.bars, of_shares=True)}.")

    handles: list[Any] = [
        Patch(color=look["color"], alpha=0.75) if are_bars else Line2D([], [], lw=1.6, **look)
        for look in looks.values()
    ]
    if are_bars and analysis.layout.replicates.replicated:
        notes.append(f"Dot: one {replicate_name(analysis.layout)}.")
    elif _marks_replicates(responses[0]) and not cumulative:
        notes.append(f"Dot: {responses[-1].replicate_label}.")
    title = labelling.readable(overlaid.name) if overlaid else ""
    style.legend(figure, ax, handles, labels, title, notes, sizes_note)
    drawing.describe(caption.sample_sizes(analysis))
    return figure


def _widen(figure: Figure, responses: list[PlottedResponse], cells: int) -> None:
    most = max(len(plotted.axis.levels) for plotted in responses)
    if most * cells > MAX_BARS_IN_COLUMN:
        panels.widen(figure, panels.PAGE)


def _cell_looks(analysis: Analysis, inside: Bools, looks: dict[int, Look]) -> dict[int, Look]:
    """Give the cells of a panel the looks of their last levels, in the order of drawing."""
    own = np.flatnonzero(inside).tolist()
    if not looks:
        return {own[0]: style.lone_style()}
    cell_of = {analysis.layout.cells.codes[cell, -1]: cell for cell in own}
    return {cell_of[code]: look for code, look in looks.items() if code in cell_of}


def _draw_panel(
    panel: Any,
    plotted: PlottedResponse,
    looks: dict[int, Look],
    options: PlotOptions,
    cumulative: bool,
) -> None:
    plotted.mark_axis(panel, "x")
    layout = plotted.layout
    is_density = plotted.bars is None and not cumulative
    few = bool(layout.observations.max() <= MAX_MARKS) and not layout.replicates.replicated
    rug = plotted.shows_rows(options.points, usually=few and is_density)
    if plotted.bars is not None and not cumulative:
        shares.draw_bars(panel, plotted, looks, options.bars)
        drawing.describe(
            f"Bars: the percentage of each {'category' if plotted.axis.levels else 'value'}."
        )
    else:
        drawing.describe(
            f"Curves: {'cumulative distributions' if cumulative else 'kernel densities'}."
        )
    drawing.describe("Ticks: single values." * rug)
    for cell, look in looks.items():
        if cumulative:
            _cumulative(panel, plotted, cell, look)
        elif is_density:
            _density(panel, plotted, cell, look)
        if rug:
            rows = _turned(panel, plotted, plotted.on_axis(plotted.analysed.of_cell(cell)[0]))
            panel.scatter(rows, 0 * rows, color=look["color"], marker=2, linewidths=0.6)


def _finish_row(
    figure: Figure, ax: Axes | None, row: list[Any], plotted: PlottedResponse, cumulative: bool
) -> list[str]:
    """Label one response's panels and set their ranges. Returns notes for the legend."""
    headroom = 1.18 if row[0].name == "polar" else 1.05  # the rim holds the mean directions
    top = headroom * max(panel.dataLim.y1 for panel in row)
    for panel in row:
        panel.set_ylim(0, top)
    if row[0].name == "polar":
        for panel in row:
            _label_circle(panel, plotted)
        if ax is None:
            engine: Any = figure.get_layout_engine()
            engine.set(wspace=0.12)
            style.make_room(figure, 0.15 * row[0].get_gridspec().nrows)
        return ["Radius: density.", "Mark on the rim: mean direction."]

    vertical = (
        "cumulative share" if cumulative else "density" if plotted.bars is None else "share (%)"
    )
    for panel in row:
        panels.label_axes(panel, plotted.label, vertical)
        depth = panels.label_categories(panel, plotted.axis)
    style.make_room(figure, depth)
    if plotted.bars is not None:
        if not plotted.axis.levels:
            style.draw_references(row, "x")
        return []
    marks = [] if cumulative else _tails(row)
    if _marks_replicates(plotted) and not cumulative:
        marks.append(plotted.on_axis(plotted.analysed.means))
    return [plotted.set_range(row[0], "x", *marks)]


def _tails(row: list[Any]) -> list[Floats]:
    """Return where the densities are high enough to be seen, which is beyond the last rows."""
    curves = [line.get_xydata().T for panel in row for line in panel.lines]
    return [values[density > 0.03 * density.max()] for values, density in curves]


def _turned(panel: Any, plotted: PlottedResponse, values: Any) -> Any:
    """Turn angles into radians, on a polar panel."""
    return values * 2 * np.pi / (plotted.axis.period or 1) if panel.name == "polar" else values


def _marks_replicates(plotted: PlottedResponse) -> bool:
    replicates = plotted.layout.replicates
    return replicates.replicated and np.bincount(replicates.cell).max() <= MAX_MARKS


def _density(panel: Any, plotted: PlottedResponse, cell: int, look: Look) -> None:
    values, density = plotted.density(cell)
    if panel.name == "polar":  # close the curve
        values = np.append(values, values[0] + plotted.axis.period)
        density = np.append(density, density[0])
        _mean_direction(panel, _turned(panel, plotted, plotted.analysed.cell_means[cell]), look)
    places = _turned(panel, plotted, values)
    panel.plot(places, density, linewidth=1.2, **look)
    panel.fill_between(places, density, color=look["color"], alpha=0.1, linewidth=0)
    if _marks_replicates(plotted):
        means = plotted.on_axis(plotted.analysed.means[plotted.layout.replicates.cell == cell])
        heights = np.interp(means, values, density)
        panel.scatter(_turned(panel, plotted, means), heights, 9, look["color"], linewidths=0)


def _mean_direction(panel: Any, radians: float, look: Look) -> None:
    radii = np.array([0.44, 0.5])  # in widths of the panel
    ends = 0.5 + np.outer([np.cos(radians), np.sin(radians)], radii)
    panel.add_artist(Line2D(*ends, color=look["color"], linewidth=1.4, transform=panel.transAxes))


def _cumulative(panel: Any, plotted: PlottedResponse, cell: int, look: Look) -> None:
    values, weights = plotted.analysed.of_cell(cell)
    distinct, index = np.unique(plotted.on_axis(values), return_inverse=True)
    heights = np.append(0, np.bincount(index, weights).cumsum())
    panel.step(np.append(distinct[0], distinct), heights, where="post", linewidth=1.2, **look)


def _label_circle(panel: Any, plotted: PlottedResponse) -> None:
    turns = [Fraction(quarter, 4) for quarter in range(4)]
    names = [_angle_name(plotted.axis, turn) for turn in turns]
    panel.set_xticks([2 * np.pi * turn for turn in turns], names)
    panel.set_yticks(panel.get_ylim()[1] * np.array([1 / 3, 2 / 3]), [])
    panel.tick_params(axis="x", pad=1)
    panel.grid(color="#CCCCCC", linewidth=0.4)
    panel.set_axisbelow(True)
    panel.set_xlabel(style.fitted(plotted.label, panels.width_of(panel)))


def _angle_name(axis: Response, turn: Fraction) -> str:
    period = axis.period or 1.0
    if not is_in_radians(period) or not turn:
        return f"{turn * period:.3g}" + "°" * (period in (180, 360))
    return multiple_of_pi(turn * round(period / np.pi))


def plot_maps(analysis: Analysis, options: PlotOptions, ax: Axes | None) -> Figure:
    """Draw the joint distribution of two numbers in each condition."""
    for option in ("points", "bars"):
        options.refuse(option, "a map of two responses")
    replicates = analysis.layout.replicates
    both = shown_responses(analysis, options, percent=False)
    margin = display_histograms(analysis, [0, 1], [plotted.gathered for plotted in both])
    edges = [
        plotted.axis_scale.values(own) for plotted, own in zip(both, margin.edges, strict=True)
    ]
    means = np.array([plotted.on_axis(plotted.analysed.means) for plotted in both])
    facets, members = drawing.facets(
        analysis.layout.cells, analysis.options.controls, range(len(analysis.layout.cells.factors))
    )
    figure, row = panels.by_design(facets, ax)
    # A square root keeps a cell with spread-out mass visible beside a concentrated one.
    colours = PowerNorm(0.5, 0, margin.cells.max())
    for panel, cell in zip(row, members.argmax(axis=1), strict=True):
        both[0].axis_scale.apply(panel, "x")
        both[1].axis_scale.apply(panel, "y")
        mesh = panel.pcolormesh(
            *edges, margin.cells[cell].T, cmap="Blues", norm=colours, rasterized=True
        )
        if replicates.replicated:
            own = means[:, replicates.cell == cell]
            dots = panel.scatter(*own, 8, style.COLOURS[1], edgecolors="black", linewidths=0.3)
        panels.label_axes(panel, both[0].label, both[1].label)
    panels.entitle(figure, ax, row, panels.titles(facets))
    panels.colour_bar(mesh, row, "share of the condition")
    names = [factor.name for factor in facets.factors]
    drawing.describe(caption.subject([both[1].label], names, both[0].label))
    drawing.describe("Blue: the share of a condition's values in each bin.")
    drawing.describe(f"Dots: {both[0].replicate_label}." * replicates.replicated)
    notes = [plotted.gathered_note for plotted in both]
    if replicates.replicated:
        style.legend(figure, ax, [dots], [both[0].replicate_label], notes=notes)
    else:
        style.legend(figure, ax, [], [], notes=notes)
    drawing.describe(caption.sample_sizes(analysis))
    return figure
