"""The SuperPlot (Lord et al. 2020): each condition's distribution, and its replicates' means."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.records.analysis import Analysis
from otanova.records.shapes import Shapes, shapes
from otanova.records.shift_curves import Bracket
from otanova.report.formats import p_statement
from otanova.report.plots import panels, style
from otanova.report.wording import replicate_name

#: Up to this many replicates get a colour and marker each.
MAX_COLOURED = 12
#: Up to this many independent rows of a condition are drawn as dots.
MAX_DOTS = 100
#: With more brackets than this, only the significant ones are drawn.
MAX_BRACKETS = 8
HALF_WIDTH, GAP = 0.42, 0.5


def factor_order(layout: Layout) -> list[int]:
    """Put the factors that vary within a subject last, so that its measurements stand together."""
    return sorted(range(len(layout.cells.factors)), key=lambda f: f in layout.replicates.repeated)


@style.styled()
def superplot(
    analysis: Analysis, ax: Axes | None, brackets: Sequence[Bracket] = (), test: str = ""
) -> Figure:
    """Draw a panel for each response, with the conditions side by side."""
    layout, order = analysis.layout, factor_order(analysis.layout)
    codes = layout.cells.codes[:, order]
    group = combinations(codes[:, :-1])[1]
    places = combinations(codes)[1] + GAP * group
    count, inches = len(analysis.responses.axes), 0.6 + 0.42 * (places.max() + 1)
    figure, grid = panels.grid(count, 1, ax, (inches, 2.5 if count == 1 else 1.9), sharex=True)
    for number, panel in enumerate(grid[:, 0]):
        found = shapes(analysis, number)
        for cell, place in enumerate(places):
            _distribution(panel, found, cell, place)
        if layout.replicates.replicated:
            _replicates(panel, found, places, group)
        panel.hlines(found.cell_means, places - 0.3, places + 0.3, "black", linewidth=1.1, zorder=3)
        panel.set(xlim=(-0.6, places.max() + 0.6), ylabel=style.text(found.axis.name, 34))
        if found.axis.levels:
            panel.set_yticks(found.bars, [style.text(level) for level in found.axis.levels])
    _brackets(grid[0, 0], brackets, places)
    _label_conditions(grid[0, 0], grid[-1, 0], layout, order, places, group)
    if layout.replicates.replicated:
        _legend(figure, ax, layout, f"\nadjusted p: {test}" if brackets else "")
    return figure


def _distribution(panel: Any, found: Shapes, cell: int, place: float) -> None:
    layout, look = found.layout, {"color": "#DDDDDD", "linewidth": 0}
    replicated = layout.replicates.replicated
    if replicated and layout.observations[cell] == (layout.replicates.cell == cell).sum():
        return  # the replicates are all there is
    if found.bars is not None:
        shares = found.shares()[0]
        widths = 2 * HALF_WIDTH * shares[cell] / shares.max()
        panel.barh(found.bars, widths, 0.85, place - widths / 2, **look)
    elif layout.observations[cell] >= 10:
        values, density = found.density(cell)
        seen = found.of_cell(cell)[0]
        inside = (seen.min() <= values) & (values <= seen.max())
        widths = HALF_WIDTH * density[inside] / density.max()
        panel.fill_betweenx(values[inside], place - widths, place + widths, **look)
    dots = layout.observations[cell] <= (9 if replicated else MAX_DOTS) and not found.axis.of_pairs
    if dots and found.bars is None:
        values = np.sort(found.of_cell(cell)[0])
        colour = style.NEUTRAL if replicated else style.COLOURS[0]
        panel.scatter(place + _scattered(np.arange(len(values))), values, 7, colour, linewidths=0)


def _scattered(number: Ints) -> Floats:
    """Spread dots evenly over a condition's width, by the golden ratio."""
    return 0.5 * ((0.5 + 0.618034 * number) % 1 - 0.5)


def _owners(layout: Layout) -> tuple[Ints, bool]:
    """Return each replicate's block or subject, and True; or its number in its cell, and False."""
    replicates = layout.replicates
    if layout.block or len(replicates) > replicates.units:
        return replicates.block if layout.block else replicates.unit, True
    order, number = np.argsort(replicates.cell, kind="stable"), np.zeros(len(replicates), int)
    number[order] = np.arange(len(order)) - np.searchsorted(
        replicates.cell[order], replicates.cell[order]
    )
    return number, False


def _replicates(panel: Any, found: Shapes, places: Floats, group: Ints) -> None:
    replicates, (owner, shared) = found.layout.replicates, _owners(found.layout)
    coloured = owner.max() < MAX_COLOURED
    offsets = (
        0.09 * (owner - owner.max() / 2) * min(6 / (owner.max() + 1), 1)
        if coloured
        else _scattered(owner)
    )
    x, y = places[replicates.cell] + offsets, found.means
    tie = replicates.unit if replicates.repeated else owner
    if replicates.repeated or (
        shared and len(replicates) == len(np.unique(owner * len(places) + replicates.cell))
    ):
        chain = combinations(np.column_stack([tie, group[replicates.cell]]))[1]
        order = np.lexsort((x, chain))
        runs = np.split(order, np.flatnonzero(np.diff(chain[order])) + 1)
        colours = [
            style.marker_style(owner[run[0]])["color"] if coloured else style.NEUTRAL
            for run in runs
        ]
        lines = [np.column_stack([x[run], y[run]]) for run in runs]
        panel.add_collection(
            LineCollection(lines, colors=colours, linewidths=0.7, alpha=0.7 if coloured else 0.35)
        )
    look: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.3, "zorder": 4}
    for number in range(owner.max() + 1) if coloured else ():
        own = owner == number
        panel.plot(x[own], y[own], markersize=4.5, **style.marker_style(number), **look)
    if not coloured:
        panel.plot(x, y, markersize=2.5, alpha=0.8, **style.marker_style(0), **look)


def _legend(figure: Figure, ax: Axes | None, layout: Layout, remark: str) -> None:
    (owner, shared), labels = _owners(layout), layout.block or layout.units
    name, one_each = replicate_name(layout), layout.observations.sum() == len(layout.replicates)
    what = f"{'mean of ' * (not one_each)}one {name}"
    if labels and shared and owner.max() < MAX_COLOURED:
        handles = [
            Line2D([], [], markersize=4.5, **style.marker_style(n)) for n in range(owner.max() + 1)
        ]
        style.legend(figure, ax, handles, labels.names, f"{what}{remark}")
    else:
        dot, bar = (
            Line2D([], [], color=style.NEUTRAL, marker="o", markersize=4, linestyle=""),
            Line2D([], [], color="black"),
        )
        style.legend(figure, ax, [dot, bar], [what, "their mean"], remark.strip())


def _label_conditions(
    top: Any, bottom: Any, layout: Layout, order: list[int], places: Floats, group: Ints
) -> None:
    """Name the last factor's levels below, with n; and the other factors' above."""
    cells, replicates = layout.cells, layout.replicates
    sizes = np.bincount(replicates.cell) if replicates.replicated else layout.observations
    room = (bottom.figure.get_figwidth() - 0.6) / (places.max() + 1.2)
    name = cells.factors[order[-1]].name if order else ""
    style.label_levels(
        bottom, places, [levels[order[-1]] if order else "" for levels in cells.levels()], room
    )
    same = f"n = {sizes[0]:,} in each condition" if np.ptp(sizes) == 0 else ""
    bottom.set_xlabel(style.text(f"{name} ({same})" if name and same else name or same, 50))
    if not same:
        low, high = bottom.get_ylim()
        bottom.set_ylim(low - 0.06 * (high - low), high)
        for place, size in zip(places, sizes, strict=True):
            text = f"n = {size:,}" if room > 0.12 * len(str(size)) + 0.2 else f"{size:,}"
            bottom.text(
                place,
                0.015,
                text,
                transform=bottom.get_xaxis_transform(),
                ha="center",
                size=style.FONT_SIZE - 1,
            )
    if len(order) > 1:
        above = top.secondary_xaxis("top")
        width = int((room * (np.bincount(group).min() + GAP) - 0.05) * style.CHARACTERS)
        titles = [style.text(title, width) for title in panels.titles(cells.margin(order[:-1])[0])]
        above.set_xticks(
            np.bincount(group, places) / np.bincount(group),
            titles,
            size=style.FONT_SIZE,
            rotation=90 * (style.longest_line(titles) > width + 3),
        )
        above.tick_params(length=0)
        above.spines["top"].set_visible(False)


def _brackets(panel: Any, brackets: Sequence[Bracket], places: Floats) -> None:
    if len(brackets) > MAX_BRACKETS:
        brackets = sorted((b for b in brackets if b.pvalue <= 0.05), key=lambda b: b.pvalue)[
            : 3 * MAX_BRACKETS
        ]
    ends = [sorted([places[b.first].mean(), places[b.second].mean()]) for b in brackets]
    spans = [(left, right, bracket) for (left, right), bracket in zip(ends, brackets, strict=True)]
    low, high = panel.get_ylim()
    tiers: list[list[tuple[float, float]]] = []
    for left, right, bracket in sorted(spans, key=lambda span: (span[1] - span[0], span[0])):
        free = (all(right < a or left > b for a, b in tier) for tier in [*tiers, []])
        number = next(number for number, fits in enumerate(free) if fits)
        tiers += [[]] * (number == len(tiers))
        tiers[number].append((left, right))
        height, tick = high + (high - low) * (0.02 + 0.1 * number), 0.015 * (high - low)
        panel.plot(
            [left, left, right, right],
            [height - tick, height, height, height - tick],
            color="black",
            linewidth=0.6,
        )
        text = p_statement(bracket.pvalue, bracket.floor)
        panel.text(
            (left + right) / 2,
            height + tick / 2,
            text,
            ha="center",
            va="bottom",
            size=style.FONT_SIZE - 1,
        )
    panel.set_ylim(low, high + (high - low) * 0.1 * len(tiers))
