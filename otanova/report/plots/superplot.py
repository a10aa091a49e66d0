"""The SuperPlot (Lord et al. 2020): each condition's distribution, and its replicates' means."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError, joined
from otanova.inference.compare import PostHocRecord
from otanova.report.plots import brackets, caption, drawing, labelling, panels, shares, style
from otanova.report.plots.condition_axis import (
    ConditionAxis,
    factor_order,
    label_conditions,
    line_up,
)
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import (
    FEWEST_FOR_DENSITY,
    MAX_POINTS,
    PlottedResponse,
    shown_responses,
)
from otanova.report.plots.swarm import MAX_PACKED, packed, scattered
from otanova.report.text.pair_tests import Pairs, pvalue_phrase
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
    name: str  # of their column

    @property
    def is_coloured(self) -> bool:
        return len(self.names) <= MAX_COLOURED


class _Colours(NamedTuple):
    """The user's colour of each condition, if any; else those of the blocks or subjects."""

    of_cells: list[str] | None
    of_owners: list[str] | None

    def of(self, cells: Ints, owners: Ints, otherwise: str) -> list[str]:
        """Colour the marks that belong to these conditions, and to these blocks or subjects."""
        if self.of_cells:
            return [self.of_cells[cell] for cell in cells]
        return [self.of_owners[owner] if self.of_owners else otherwise for owner in owners]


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
    room = panels.width_of(grid[0, 0], condition_axis.indent) / condition_axis.length
    has_marks = not all(plotted.is_unordered for plotted in responses)
    colours = _colours(analysis, order) if has_marks else _Colours(None, None)
    factors = [layout.cells.factors[number].name for number in order]
    drawing.describe(caption.subject([plotted.label for plotted in responses], factors))

    notes = []
    for panel, plotted in zip(grid[:, 0], responses, strict=True):
        if plotted.is_unordered:
            shares.draw_stacks(
                panel, plotted, condition_axis.places, options, alone=len(responses) == 1
            )
        else:
            notes += _draw_response(panel, plotted, condition_axis, options, room, colours)
        panel.set_xlim(condition_axis.limits)
    below, sizes_note = label_conditions(grid[-1, 0], condition_axis, room)
    above = 0.0
    if pairs is not None:
        design = analysis if own_pairs else None
        test = pvalue_phrase(pairs, design)
        for number, own in enumerate(_by_panel(pairs, len(responses))):
            taken, pairs_note = brackets.draw_pvalues(
                grid[number, 0], condition_axis, own, room, test
            )
            above += taken
        drawing.current().in_full[test] = pvalue_phrase(pairs, design, full=True)
        together = len(responses) > 1 and pairs.axes is None
        notes += [pairs_note, "The responses were tested together." * together]
    style.make_room(figure, above + below)
    _legend(figure, ax, responses, colours, notes, sizes_note)
    drawing.describe(caption.sample_sizes(analysis))
    return figure


def _colours(analysis: Analysis, order: list[int]) -> _Colours:
    """Give the palette to the innermost factor that it names, or else to blocks or subjects."""
    cells = analysis.layout.cells
    as_drawn = Cells(tuple(cells.factors[number] for number in order), cells.codes[:, order])
    if chosen := list(filter(None, style.group_colours(as_drawn, analysis.options.controls))):
        return _Colours(chosen, None)
    pairing = _pairing(analysis.layout)
    if pairing is not None and pairing.is_coloured:
        usual = [style.marker_style(number)["color"] for number in range(len(pairing.names))]
        return _Colours(None, style.colours_of(pairing.names, usual, pairing.name))
    (lone,) = [None] if order else drawing.current().look.colours(None, ["the data"])
    return _Colours([lone] if lone else None, None)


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
    colours: _Colours,
) -> list[str]:
    """Draw one response's panel, and return what its legend should say."""
    places = condition_axis.places
    replicated = plotted.layout.replicates.replicated
    plotted.mark_axis(panel, "y")
    panels.label_vertical(panel, plotted.label)
    if plotted.axis.levels and not plotted.is_percent:
        width = style.share_of_page(0.35, 1.0)
        names = [style.fitted(name, width) for name in panels.category_names(plotted.axis)]
        style.label_rows(panel, plotted.bars, names)

    means = plotted.on_axis(plotted.analysed.cell_means)
    marks = [means]
    notes = []
    if plotted.is_percent:
        plotted.shows_rows(options.points)  # which refuses points=True
        fills = [_fill(colours, cell)["facecolor"] for cell in range(len(places))]
        panel.bar(places, means, 1.7 * HALF_WIDTH, color=fills, linewidth=0)
        drawing.describe("Bars: the percentage in each condition.")
    else:
        notes = _distributions(panel, plotted, condition_axis, options.points, room, colours)
    if replicated:
        marks.append(plotted.on_axis(plotted.analysed.means))
        _replicates(panel, plotted, condition_axis, room, colours)
    half = 1.7 * HALF_WIDTH / 2 if plotted.is_percent else 0.3
    panel.hlines(means, places - half, places + half, "black", linewidth=1.1, zorder=3)
    if options.bars is not None:
        ends = plotted.intervals(plotted.observations.cell, options.bars)
        marks.append(ends)
        panel.vlines(places, *ends, "black", linewidth=0.8, zorder=3)
        both = np.tile(places, 2)
        panel.hlines(ends.ravel(), both - 0.17, both + 0.17, "black", linewidth=0.8, zorder=3)
    range_note = plotted.set_range(panel, "y", *marks)
    return [f"Black lines: {plotted.summary_name(options.bars)}.", *notes, range_note]


def _has_outline(plotted: PlottedResponse) -> bool:
    """Whether the conditions have a distribution to draw, beyond their replicates' means."""
    return bool(plotted.axis.levels or plotted.axis.of_pairs or plotted.has_rows)


def _distributions(
    panel: Any,
    plotted: PlottedResponse,
    condition_axis: ConditionAxis,
    points: bool | None,
    room: float,
    colours: _Colours,
) -> list[str]:
    """Draw each condition's shape, and perhaps its rows or paired units. Returns small print."""
    layout = plotted.layout
    places = condition_axis.places
    outlines = [_outline(plotted, cell) for cell in range(len(places))]
    has_outlines = any(outline is not None for outline in outlines)
    has_violins = drawing.current().look.violins(are_possible=has_outlines) and has_outlines
    notes = []
    if has_violins:
        for cell, outline in enumerate(outlines):
            if outline is not None:
                _draw_outline(panel, plotted, cell, places[cell], outline, _fill(colours, cell))
        if plotted.bars is None:
            drawing.describe("Violins: the distribution in each condition.")
        else:
            value = "level" if plotted.axis.levels else "value"
            grey = "grey " * (colours.of_cells is None)
            notes.append(f"Width of a {grey}bar: how common that {value} is.")

    are_all_there_is = not (has_violins or layout.replicates.replicated)
    shows_rows = plotted.shows_rows(points, usually=True if are_all_there_is else None)
    if _shows_paired_units(plotted, points):
        notes.append(_paired_units(panel, plotted, condition_axis, colours))
    elif shows_rows:
        _rows(panel, plotted, places, outlines, room, colours)
    return notes


def _rows(
    panel: Any,
    plotted: PlottedResponse,
    places: Floats,
    outlines: list[tuple[Floats, Floats] | None],
    room: float,
    colours: _Colours,
) -> None:
    """Draw the rows as points: inside their condition's shape, or if they are few as a swarm."""
    layout = plotted.layout
    replicated = layout.replicates.replicated
    rows = plotted.rows()
    values = plotted.on_axis(plotted.analysed.values[rows])
    across = np.zeros(len(rows))
    size = min(_row_size(layout), max(15 * room, 1.2))
    for cell, (place, outline) in enumerate(zip(places, outlines, strict=True)):
        own = np.flatnonzero(layout.cell[rows] == cell)
        if outline is not None and (replicated or len(own) > MAX_PACKED):
            reach = 0.92 * np.interp(values[own], *outline)
            across[own] = place + reach * scattered(values[own])
        elif len(own):
            across[own] = place + _packed(panel, plotted, values[own], size, room)
    owners = _owners(layout)[layout.replicates.of_row[rows]]
    panel.scatter(
        across,
        values,
        size**2,
        colours.of(layout.cell[rows], owners, style.NEUTRAL if replicated else style.COLOURS[0]),
        alpha=0.45 if replicated else 0.8,
        linewidths=0,
        rasterized=len(rows) > MAX_VECTOR_POINTS,
        label="_rows",
    )
    drawing.describe(f"{'Small points' if replicated else 'Points'}: single values.")


def _shows_paired_units(plotted: PlottedResponse, points: bool | None) -> bool:
    """Whether units inside the blocks were each measured in several conditions, and are drawn."""
    measured = plotted.layout.measurements
    is_inside = len(measured) > len(plotted.layout.replicates) and bool(measured.repeated)
    if not (is_inside and plotted.has_rows and plotted.axis.plain):
        return False
    if points is None:
        return bool(np.bincount(measured.cell).max() <= MAX_POINTS)
    return bool(points and plotted.layout.measurement_sizes.max() == 1)  # or else it asks for rows


def _paired_units(
    panel: Any, plotted: PlottedResponse, condition_axis: ConditionAxis, colours: _Colours
) -> str:
    """Draw a point for each unit in each condition, and join those of one. Returns small print."""
    layout = plotted.layout
    measured = layout.measurements
    means = group_means(plotted.analysed.values, measured.of_row, layout.frequencies)
    offsets = 0.35 * HALF_WIDTH * scattered(np.arange(measured.units, dtype=float))
    across = condition_axis.places[measured.cell] + offsets[measured.unit]
    points = np.column_stack([across, plotted.on_axis(means)])
    owners = _owners(layout)[layout.replicate_of]
    own = colours.of(measured.cell, owners, style.NEUTRAL)
    panel.scatter(*points.T, 1.7**2, own, alpha=0.5, linewidths=0, label="_rows")

    assert layout.units is not None
    unit = labelling.quantity_name(layout.units.columns[-1])
    is_one_row = layout.measurement_sizes.max() == 1
    note = f"Small points: {f'{plotted.mean_name} of ' * (not is_one_row)}one {unit}"
    runs = _runs(measured.unit, condition_axis.group[measured.cell], across)
    if not runs:
        return f"{note}."
    thin = [style.NEUTRAL if colours.of_cells else own[run[0]] for run in runs]
    lines = [points[run] for run in runs]
    panel.add_collection(
        LineCollection(lines, colors=thin, linewidths=0.3, alpha=0.3, zorder=1.2, label="_units")
    )
    return f"{note}; thin lines join those of the same {unit}."


def _row_size(layout: Layout) -> float:
    """Return the diameter of a row's point: large where a few rows are all there is."""
    most = layout.observations.max()
    if layout.replicates.replicated or most > MAX_PACKED:
        return 1.7
    return 4.2 if most < FEWEST_FOR_DENSITY else 3.0


def _outline(plotted: PlottedResponse, cell: int) -> tuple[Floats, Floats] | None:
    """Return the values and half-widths of a condition's violin or bars, if it has any."""
    if not _has_outline(plotted):
        return None
    if plotted.bars is not None:
        cell_shares = plotted.analysed.shares()[0]
        return plotted.bars, HALF_WIDTH * cell_shares[cell] / cell_shares.max()
    if plotted.layout.observations[cell] < FEWEST_FOR_DENSITY and not plotted.axis.of_pairs:
        return None
    values, density = plotted.density(cell)
    return values, HALF_WIDTH * density / density.max()


def _draw_outline(
    panel: Any,
    plotted: PlottedResponse,
    cell: int,
    place: float,
    outline: tuple[Floats, Floats],
    fill: dict[str, Any],
) -> None:
    values, widths = outline
    if plotted.bars is not None:
        seen = widths > 0
        panel.barh(values[seen], 2 * widths[seen], 0.85, place - widths[seen], **fill)
        return
    rows = plotted.on_axis(plotted.analysed.of_cell(cell)[0])
    inside = (rows.min() <= values) & (values <= rows.max())
    panel.fill_betweenx(values[inside], place - widths[inside], place + widths[inside], **fill)


def _fill(colours: _Colours, cell: int) -> dict[str, Any]:
    if colours.of_cells is None:
        return {"facecolor": style.PALE, "edgecolor": "#BDBDBD", "linewidth": 0.4}
    face, edge = (style.tint(colours.of_cells[cell], strength) for strength in (0.22, 0.55))
    return {"facecolor": face, "edgecolor": edge, "linewidth": 0.4}


def _packed(
    panel: Any, plotted: PlottedResponse, values: Floats, points: float, room: float
) -> Floats:
    """Return the offsets of a swarm of markers that are so many `points` wide."""
    diameter = 1.08 * points / 72
    low, high = (0.0, 100.0) if plotted.is_percent else plotted.extent
    inches = 0.85 * min(HEIGHT, panels.height_of(panel) + 0.3)
    heights = plotted.axis_scale.places(values) / (high - low or 1.0) * inches / diameter
    return packed(heights, 0.8 * HALF_WIDTH * room / diameter) * diameter / room


def _owners(layout: Layout) -> Ints:
    """Return each replicate's block or subject; all 0 if none spans several conditions."""
    pairing = _pairing(layout)
    return 0 * layout.replicates.cell if pairing is None else pairing.owner


def _pairing(layout: Layout) -> _Pairing | None:
    """Find what several conditions share: the blocks, or else the subjects."""
    replicates = layout.replicates
    for labels, owner in ((layout.block, replicates.block), (layout.units, replicates.unit)):
        if labels is None or not replicates.replicated:
            continue
        visits = combinations(np.column_stack([owner, replicates.cell]))[0]
        if len(visits) > len(np.unique(owner)):
            return _Pairing(
                owner, labels.names, labels.columns[-1] if labels.columns else labels.name
            )
    return None


def _replicates(
    panel: Any,
    plotted: PlottedResponse,
    condition_axis: ConditionAxis,
    room: float,
    colours: _Colours,
) -> None:
    """Mark each replicate's mean. Only those that are paired share a symbol or a line."""
    layout = plotted.layout
    replicates = layout.replicates
    pairing = _pairing(layout)
    means = plotted.on_axis(plotted.analysed.means)
    most = np.bincount(replicates.cell).max()
    size = min(4.8 if most <= 6 else 3.6 if most <= 30 else 2.4, max(20 * room, 2.4))
    size = min(size, 72 * style.share_of_page(0.035, 1))
    across = condition_axis.places[replicates.cell]
    for cell in range(len(condition_axis.places)):
        own = replicates.cell == cell
        across[own] += _packed(panel, plotted, means[own], size, room)

    points = np.column_stack([across, means])
    is_joined = pairing is not None and _join(panel, layout, condition_axis, colours, points)
    has_symbols = pairing is not None and pairing.is_coloured
    symbols = _owners(layout) * has_symbols
    fills = np.array(colours.of(replicates.cell, symbols, style.COLOURS[0]))
    for symbol, fill in sorted(set(zip(symbols.tolist(), fills.tolist(), strict=True))):
        own = (symbols == symbol) & (fills == fill)
        panel.plot(across[own], means[own], markersize=size, **_symbol(symbol, fill))

    # Without colours of their own, more replicates than symbols cannot be told apart by these.
    is_told = has_symbols and (colours.of_owners or symbols.max() < len(style.MARKERS))
    links = ["a colour" if colours.of_owners else "a shape"] * bool(is_told) + [
        "a line"
    ] * is_joined
    sentence = f"Outlined points: {plotted.replicate_label}"
    if pairing is not None and links:
        sentence += (
            f"; those of the same {labelling.quantity_name(pairing.name)} share {joined(links)}"
        )
    drawing.describe(f"{sentence}.")


def _join(
    panel: Any, layout: Layout, condition_axis: ConditionAxis, colours: _Colours, points: Floats
) -> bool:
    """Join the means of one block or subject, inside each group. Says whether any were joined."""
    replicates = layout.replicates
    owners = _owners(layout)
    for tie in (owners, replicates.unit):
        if len(combinations(np.column_stack([tie, replicates.cell]))[0]) == len(replicates):
            break
    else:
        return False  # a condition holds several means of each, so no one line could join them
    runs = _runs(tie, condition_axis.group[replicates.cell], points[:, 0])
    own = [
        colours.of_owners[owners[run[0]]] if colours.of_owners else style.NEUTRAL for run in runs
    ]
    lines = [points[run] for run in runs]
    opacity = 0.8 if owners.max() < MAX_COLOURED else 0.35
    panel.add_collection(
        LineCollection(lines, colors=own, linewidths=0.7, alpha=opacity, label="_pairs")
    )
    return bool(runs)


def _runs(tie: Ints, group: Ints, across: Floats) -> list[Ints]:
    """List, from left to right, the points that share a tie and a group of conditions."""
    chain = combinations(np.column_stack([tie, group]))[1]
    order = np.lexsort((across, chain))
    runs = np.split(order, np.flatnonzero(np.diff(chain[order])) + 1)
    return [run for run in runs if len(run) > 1]


def _symbol(number: int, fill: str) -> dict[str, Any]:
    """Return the look of a replicate's mark."""
    return {**style.marker_style(number), **_OUTLINED, "color": fill}


def _legend(
    figure: Figure,
    ax: Axes | None,
    responses: list[PlottedResponse],
    colours: _Colours,
    notes: list[str],
    sizes: str,
) -> None:
    layout = responses[0].layout
    if len(responses) == 1 and responses[0].is_unordered:
        shares.stacks_legend(figure, ax, responses[0], notes, sizes)
        return
    if not (layout.replicates.replicated and drawing.current().has_small_print):
        style.legend(figure, ax, [], [], notes=notes, sizes=sizes)
        return
    meanings = {plotted.replicate_label for plotted in responses}
    what = meanings.pop() if len(meanings) == 1 else f"one {replicate_name(layout)}"
    pairing = _pairing(layout)
    names = pairing.names if pairing is not None and pairing.is_coloured else ()
    if colours.of_cells and len(names) > len(style.MARKERS):
        names = ()
    fills = colours.of_owners or [style.PALE if colours.of_cells else style.COLOURS[0]] * (
        len(names) or 1
    )
    handles = [
        Line2D([], [], markersize=4.5, **_symbol(number, fill)) for number, fill in enumerate(fills)
    ]
    if not names:
        style.legend(figure, ax, handles, [what], notes=notes, sizes=sizes)
        return
    if layout.block and not layout.has_random_blocks and names is layout.block.names:
        what += f", by {layout.block.name}"
    style.legend(figure, ax, handles, names, what.removeprefix("one "), notes, sizes)
