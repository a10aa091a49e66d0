"""Categories and small counts, as the percentages of their values."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import error_bars
from otanova.errors import OTAnovaError
from otanova.report.plots import drawing, panels, style
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import PlottedResponse

#: Up to this many replicates of a condition get a stack each.
MAX_STACKS = 10
#: Paul Tol's muted palette, for more categories than `style.COLOURS` can tell apart.
_MANY_COLOURS = (
    "#332288", "#88CCEE", "#44AA99", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255",
    "#AA4499", "#DDDDDD",
)  # fmt: skip


def draw_bars(
    panel: Any, plotted: PlottedResponse, looks: dict[int, dict[str, Any]], bars: str | None = None
) -> None:
    """Draw the shares of some cells side by side, with a dot for each replicate."""
    assert plotted.bars is not None
    replicates = plotted.layout.replicates
    of_cells, of_replicates = (100 * part for part in plotted.analysed.shares())
    centres = (
        np.argsort(panels.category_order(plotted.axis)) if plotted.axis.levels else plotted.bars
    )
    width = 0.8 / len(looks)
    if bars is not None and not replicates.replicated:
        raise OTAnovaError("bars= shows how shares vary between replicates. Name unit= or block=.")
    for slot, (cell, look) in enumerate(looks.items()):
        places = centres - 0.4 + width * (slot + 0.5)
        hatch = None if look["linestyle"] == "-" else "////"
        panel.bar(places, of_cells[cell], width, color=look["color"], alpha=0.75, hatch=hatch)
        if not replicates.replicated:
            continue
        dots = of_replicates[replicates.cell == cell]
        offsets = 0.6 * width * ((np.arange(len(dots)) + 0.5) / len(dots) - 0.5)
        dot = {"color": "white", "edgecolors": "black", "linewidths": 0.45, "zorder": 3}
        panel.scatter(places + offsets[:, None], dots, 5, clip_on=False, **dot)
        if bars is not None:
            category = np.tile(np.arange(len(places)), len(dots))
            errors = error_bars(dots.ravel(), np.ones(dots.size), category, bars)
            ends = np.clip(of_cells[cell] + np.outer([-1, 1], errors), 0, 100)
            panel.vlines(places, *ends, "black", linewidth=0.7)
    if not plotted.axis.levels:
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def draw_stacks(
    panel: Any, plotted: PlottedResponse, places: Floats, options: PlotOptions, *, alone: bool
) -> None:
    """Stack the shares of unordered categories: of each replicate if they are few."""
    if alone and (options.points or options.bars):
        raise OTAnovaError(
            "Stacked shares, as brackets= and a SuperPlot draw them, "
            "have no place for points= or bars=. Leave them out."
        )
    replicates = plotted.layout.replicates
    stacks, of_replicates = plotted.analysed.shares()
    widths = np.full(len(places), 0.8)
    if _stacks_replicates(plotted):
        stacks = of_replicates
        sizes = np.bincount(replicates.cell)[replicates.cell]
        order = np.argsort(replicates.cell, kind="stable")
        slot = np.argsort(order) - np.searchsorted(replicates.cell[order], replicates.cell)
        widths = np.full(len(stacks), 0.85 / sizes.max())
        places = places[replicates.cell] + widths * (slot - (sizes - 1) / 2)
    stacks = stacks[:, panels.category_order(plotted.axis)]
    tops = 100 * stacks.cumsum(axis=1)
    for number, colour in enumerate(_colours(plotted)):
        heights = 100 * stacks[:, number]
        panel.bar(places, heights, 0.9 * widths, tops[:, number] - heights, color=colour)
    style.draw_references([panel], "y")
    panel.set_ylim(0, 100)
    each = plotted.replicate_label if _stacks_replicates(plotted) else "one condition"
    drawing.describe(f"Each bar is {each}.", "Its colours are the percentages of the categories.")
    panels.label_vertical(panel, f"{plotted.label} (%)")
    if not alone:  # the figure's own legend belongs to the numbers
        handles, names = _entries(plotted)
        texts = [f"\u200b{style.text(name, 20)}" for name in names]
        panel.legend(handles, texts, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def stacks_legend(
    figure: Figure, ax: Axes | None, plotted: PlottedResponse, notes: list[str], sizes: str
) -> None:
    """Name the categories of `draw_stacks`."""
    each = f"Each bar is {plotted.replicate_label}." if _stacks_replicates(plotted) else ""
    style.legend(figure, ax, *_entries(plotted), notes=[each, *notes], sizes=sizes)


def _stacks_replicates(plotted: PlottedResponse) -> bool:
    replicates = plotted.layout.replicates
    return replicates.replicated and np.bincount(replicates.cell).max() <= MAX_STACKS


def _entries(plotted: PlottedResponse) -> tuple[list[Patch], list[str]]:
    handles = [Patch(color=colour) for colour in _colours(plotted)]
    return handles, panels.category_names(plotted.axis)


def _colours(plotted: PlottedResponse) -> list[Any]:
    levels = [plotted.axis.levels[code] for code in panels.category_order(plotted.axis)]
    return style.colours_of(levels, _usual_colours(len(levels)), plotted.axis.name)


def _usual_colours(count: int) -> list[Any]:
    if count < len(style.COLOURS):
        return list(style.COLOURS[:count])
    if count <= len(_MANY_COLOURS):
        return list(_MANY_COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0, 1, count)))
