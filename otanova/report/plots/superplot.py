"""The SuperPlot (Lord et al. 2020): each condition's distribution, and its replicates' means."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError
from otanova.inference.compare import PostHocRecord
from otanova.report.plots import brackets, panels, shares, style
from otanova.report.plots.brackets import Pairs, pvalue_phrase
from otanova.report.plots.condition_axis import (
    ConditionAxis,
    factor_order,
    label_conditions,
    line_up,
)
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import (
    FEWEST_FOR_DENSITY,
    PlottedResponse,
    shown_responses,
)
from otanova.report.text.wording import replicate_name

#: Up to this many blocks or subjects get a colour and marker each.
MAX_COLOURED = 12
#: Half of the room that a condition's distribution may fill.
HALF_WIDTH = 0.42
#: In inches: a condition's room where the page allows it, and a panel's height.
ROOM, HEIGHT = 0.42, 2.0
#: More points than this are stored as an image in a PDF or SVG.
MAX_VECTOR_POINTS = 5000
_OUTLINED: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.35, "zorder": 4}


class _Pairing(NamedTuple):
    """The block or subject of each replicate, where these span several conditions."""

    owner: Ints
    names: tuple[str, ...]

    @property
    def is_coloured(self) -> bool:
        return len(self.names) <= MAX_COLOURED


@style.styled
@panels.closed_on_refusal()
def superplot(
    analysis: Analysis,
    options: PlotOptions,
    ax: Axes | None,
    pairs: Pairs | None = None,
    *,
    own_pairs: bool = True,
) -> Figure:
    """Draw a panel for each response, with the conditions side by side.

    The figure's design describes the test of the `pairs` only if they are its own.
    """
    layout = analysis.layout
    responses = [plotted.straightened() for plotted in shown_responses(analysis, options)]
    order = factor_order(layout) if pairs is None else brackets.compared_first(layout, pairs)
    condition_axis = line_up(analysis, order)
    needed = style.narrowest(condition_axis.levels(-1)) if order else 0.0
    wanted = max(ROOM, needed) if needed <= 2 * ROOM else ROOM
    height = HEIGHT if len(responses) == 1 else 0.8 * HEIGHT
    size = (condition_axis.indent + 0.1 + wanted * condition_axis.length, height)
    figure, grid = panels.grid(len(responses), 1, ax, size, sharex=True)
    width = (
        figure.get_figwidth() - condition_axis.indent - 0.1 if ax is None else panels.width_of(ax)
    )
    room = width / condition_axis.length

    notes = []
    for panel, plotted in zip(grid[:, 0], responses, strict=True):
        if plotted.is_unordered:
            shares.draw_stacks(
                panel, plotted, condition_axis.places, options, alone=len(responses) == 1
            )
        else:
            notes += _draw_response(panel, plotted, condition_axis, options, room)
        panel.set_xlim(condition_axis.limits)
    below, sizes_note = label_conditions(grid[-1, 0], condition_axis, room)
    above = 0.0
    if pairs is not None:
        test = pvalue_phrase(pairs, analysis if own_pairs else None)
        for number, own in enumerate(_by_panel(pairs, len(responses))):
            taken, pairs_note = brackets.draw_pvalues(
                grid[number, 0], condition_axis, own, room, test
            )
            above += taken
        together = len(responses) > 1 and pairs.axes is None
        notes += [pairs_note, "The responses were tested together." * together]
    style.make_room(figure, ax, above=above, below=max(below - 0.25 * (ax is not None), 0))
    _legend(figure, ax, responses, [sizes_note, *notes])
    return figure


def _by_panel(pairs: Pairs, panels: int) -> list[Pairs]:
    """Give each response's panel its own rows, or else the first panel all."""
    if not isinstance(pairs, PostHocRecord) or pairs.axes is None:
        return [pairs]
    if pairs.axes.max() >= panels or len(np.unique(pairs.axes)) <= pairs.axes.max():
        raise OTAnovaError(
            "These comparisons are of other responses than the figure shows. Use their own plot()."
        )
    return [pairs.take(np.flatnonzero(pairs.axes == number)) for number in np.unique(pairs.axes)]


def _draw_response(
    panel: Any,
    plotted: PlottedResponse,
    condition_axis: ConditionAxis,
    options: PlotOptions,
    room: float,
) -> list[str]:
    """Draw one response's panel, and return what its legend should say."""
    places = condition_axis.places
    replicated = plotted.layout.replicates.replicated
    shows_rows = plotted.shows_rows(options.points)
    plotted.mark_axis(panel, "y")
    panels.label_vertical(panel, plotted.label)
    if plotted.axis.levels and not plotted.is_percent:
        panel.set_yticks(plotted.bars, [style.fitted(level, 1.0) for level in plotted.axis.levels])

    means = plotted.on_axis(plotted.analysed.cell_means)
    marks = [means]
    if plotted.is_percent:
        panel.bar(places, means, 1.7 * HALF_WIDTH, color=style.PALE, linewidth=0)
    else:
        _distributions(panel, plotted, places, shows_rows, room)
    if replicated:
        marks.append(plotted.on_axis(plotted.analysed.means))
        _replicates(panel, plotted, condition_axis, room)
    half = 1.7 * HALF_WIDTH / 2 if plotted.is_percent else 0.3
    panel.hlines(means, places - half, places + half, "black", linewidth=1.1, zorder=3)
    if options.bars is not None:
        ends = plotted.intervals(plotted.observations.cell, options.bars)
        marks.append(ends)
        panel.vlines(places, *ends, "black", linewidth=0.8, zorder=3)
        both = np.tile(places, 2)
        panel.hlines(ends.ravel(), both - 0.17, both + 0.17, "black", linewidth=0.8, zorder=3)
    range_note = plotted.set_range(panel, "y", *marks)
    return [f"Black lines: {plotted.summary_name(options.bars)}.", _bars_note(plotted), range_note]


def _bars_note(plotted: PlottedResponse) -> str:
    """Explain the grey bars that levels and small counts get in place of a violin."""
    if plotted.bars is None or plotted.is_percent or not _has_outline(plotted):
        return ""
    return f"Width of a grey bar: how common that {'level' if plotted.axis.levels else 'value'} is."


def _has_outline(plotted: PlottedResponse) -> bool:
    """Whether the conditions have a distribution to draw, beyond their replicates' means."""
    return bool(plotted.axis.levels or plotted.axis.of_pairs or plotted.has_rows)


def _distributions(
    panel: Any, plotted: PlottedResponse, places: Floats, shows_rows: bool, room: float
) -> None:
    """Draw each condition's rows: their shape in grey, and perhaps the rows as points."""
    layout = plotted.layout
    rows = plotted.rows() if shows_rows else np.zeros(0, dtype=int)
    values = plotted.on_axis(plotted.analysed.values[rows])
    across = np.zeros(len(rows))
    size = _row_size(layout)
    for cell, place in enumerate(places):
        outline = _outline(panel, plotted, cell, place)
        own = np.flatnonzero(layout.cell[rows] == cell)
        is_background = layout.replicates.replicated or len(own) > MAX_PACKED
        if outline is not None and is_background:
            reach = 0.92 * np.interp(values[own], *outline)
            across[own] = place + reach * scattered(values[own])
        elif len(own):
            across[own] = place + _packed(plotted, values[own], size, room)
    if not shows_rows:
        return
    pairing = _pairing(layout)
    colours: Any = style.NEUTRAL if layout.replicates.replicated else style.COLOURS[0]
    if pairing is not None and pairing.is_coloured:
        palette = np.array([style.marker_style(n)["color"] for n in range(len(pairing.names))])
        colours = palette[pairing.owner[layout.replicates.of_row[rows]]]
    panel.scatter(
        across,
        values,
        size**2,
        colours,
        alpha=0.45 if layout.replicates.replicated else 0.8,
        linewidths=0,
        rasterized=len(rows) > MAX_VECTOR_POINTS,
        label="_rows",
    )


def _row_size(layout: Layout) -> float:
    """Return the diameter of a row's point: large where a few rows are all there is."""
    most = layout.observations.max()
    if layout.replicates.replicated or most > MAX_PACKED:
        return 1.7
    return 4.2 if most < FEWEST_FOR_DENSITY else 3.0


def _outline(
    panel: Any, plotted: PlottedResponse, cell: int, place: float
) -> tuple[Floats, Floats] | None:
    """Draw a condition's violin or bars. Returns its values and half-widths, if it has any."""
    layout = plotted.layout
    look = {"facecolor": style.PALE, "edgecolor": "#BDBDBD", "linewidth": 0.4}
    if not _has_outline(plotted):
        return None
    if plotted.bars is not None:
        cell_shares = plotted.analysed.shares()[0]
        widths = HALF_WIDTH * cell_shares[cell] / cell_shares.max()
        seen = widths > 0
        panel.barh(plotted.bars[seen], 2 * widths[seen], 0.85, place - widths[seen], **look)
        return plotted.bars, widths
    if layout.observations[cell] < FEWEST_FOR_DENSITY and not plotted.axis.of_pairs:
        return None
    values, density = plotted.density(cell)
    widths = HALF_WIDTH * density / density.max()
    seen = plotted.on_axis(plotted.analysed.of_cell(cell)[0])
    inside = (seen.min() <= values) & (values <= seen.max())
    panel.fill_betweenx(values[inside], place - widths[inside], place + widths[inside], **look)
    return values, widths


def _packed(plotted: PlottedResponse, values: Floats, points: float, room: float) -> Floats:
    """Return the offsets of a swarm of markers that are so many `points` wide."""
    diameter = 1.08 * points / 72
    low, high = (0.0, 100.0) if plotted.is_percent else plotted.extent
    heights = plotted.axis_scale.places(values) / (high - low or 1.0) * 0.85 * HEIGHT / diameter
    return packed(heights, 0.8 * HALF_WIDTH * room / diameter) * diameter / room


def _pairing(layout: Layout) -> _Pairing | None:
    """Find what several conditions share: the blocks, or else the subjects."""
    replicates = layout.replicates
    for labels, owner in ((layout.block, replicates.block), (layout.units, replicates.unit)):
        if labels is None or not replicates.replicated:
            continue
        visits = combinations(np.column_stack([owner, replicates.cell]))[0]
        if len(visits) > len(np.unique(owner)):
            return _Pairing(owner, labels.names)
    return None


def _replicates(
    panel: Any, plotted: PlottedResponse, condition_axis: ConditionAxis, room: float
) -> None:
    """Mark each replicate's mean. Only those that are paired share a colour or a line."""
    replicates = plotted.layout.replicates
    pairing = _pairing(plotted.layout)
    means = plotted.on_axis(plotted.analysed.means)
    most = np.bincount(replicates.cell).max()
    size = min(4.8 if most <= 6 else 3.6 if most <= 30 else 2.4, max(20 * room, 2.4))
    across = condition_axis.places[replicates.cell]
    for cell in range(len(condition_axis.places)):
        own = replicates.cell == cell
        across[own] += _packed(plotted, means[own], size, room)

    if pairing is not None:
        _join(panel, plotted.layout, condition_axis, pairing, np.column_stack([across, means]))
    if pairing is None or not pairing.is_coloured:
        panel.plot(across, means, markersize=size, **style.marker_style(0), **_OUTLINED)
        return
    for number in range(len(pairing.names)):
        own = pairing.owner == number
        look = style.marker_style(number) | _OUTLINED
        panel.plot(across[own], means[own], markersize=size, **look)


def _join(
    panel: Any, layout: Layout, condition_axis: ConditionAxis, pairing: _Pairing, points: Floats
) -> None:
    """Join the means of one block or subject, inside each group of conditions."""
    replicates = layout.replicates
    for tie in (pairing.owner, replicates.unit):
        if len(combinations(np.column_stack([tie, replicates.cell]))[0]) == len(replicates):
            break
    else:
        return  # a condition holds several means of each, so no one line could join them
    chain = combinations(np.column_stack([tie, condition_axis.group[replicates.cell]]))[1]
    order = np.lexsort((points[:, 0], chain))
    runs = np.split(order, np.flatnonzero(np.diff(chain[order])) + 1)
    colours = [
        style.marker_style(pairing.owner[run[0]])["color"] if pairing.is_coloured else style.NEUTRAL
        for run in runs
    ]
    lines = [points[run] for run in runs]
    opacity = 0.8 if pairing.is_coloured else 0.35
    panel.add_collection(
        LineCollection(lines, colors=colours, linewidths=0.7, alpha=opacity, label="_pairs")
    )


def _legend(
    figure: Figure, ax: Axes | None, responses: list[PlottedResponse], notes: list[str]
) -> None:
    layout = responses[0].layout
    if len(responses) == 1 and responses[0].is_unordered:
        shares.stacks_legend(figure, ax, responses[0], notes)
        return
    if not layout.replicates.replicated:
        style.legend(figure, ax, [], [], notes=notes)
        return
    meanings = {plotted.replicate_label for plotted in responses}
    what = meanings.pop() if len(meanings) == 1 else f"one {replicate_name(layout)}"
    pairing = _pairing(layout)
    names = pairing.names if pairing is not None and pairing.is_coloured else ()
    handles = [
        Line2D([], [], markersize=4.5, **style.marker_style(number), **_OUTLINED)
        for number in range(len(names) or 1)
    ]
    if not names:
        style.legend(figure, ax, handles, [what], notes=notes)
        return
    if layout.block and not layout.has_random_blocks and names is layout.block.names:
        what += f", by {layout.block.name}"
    title = what.removeprefix("one ")
    style.legend(figure, ax, handles, names, title, notes)


# Setting points side by side, so that they do not hide each other.

#: More points than this are scattered, and not packed.
MAX_PACKED = 60


def scattered(heights: Floats) -> Floats:
    """Return offsets between -1 and 1 that fill any range of heights evenly: the golden ratio's."""
    rank = np.argsort(np.argsort(heights, kind="stable"))
    return 2 * ((0.5 + 0.618034 * rank) % 1) - 1


def packed(heights: Floats, reach: float) -> Floats:
    """Return a bee swarm's offsets, squeezed to within `reach`. All is in diameters of a point."""
    if len(heights) > MAX_PACKED:
        return reach * scattered(heights)
    offsets = np.zeros(len(heights))
    order = np.argsort(heights, kind="stable")
    for count, point in enumerate(order):
        earlier = order[:count]
        near = earlier[heights[point] - heights[earlier] < 1]
        clearance = np.sqrt(1 - (heights[point] - heights[near]) ** 2)
        candidates = np.concatenate([[0], offsets[near] + clearance, offsets[near] - clearance])
        is_free = (np.abs(candidates[:, None] - offsets[near]) >= clearance - 1e-9).all(axis=1)
        offsets[point] = min(candidates[is_free], key=abs)
    for cluster in np.split(order, np.flatnonzero(np.diff(heights[order]) >= 1) + 1):
        offsets[cluster] -= (offsets[cluster].min() + offsets[cluster].max()) / 2
    return offsets * min(1.0, reach / (np.abs(offsets).max() or 1.0))
