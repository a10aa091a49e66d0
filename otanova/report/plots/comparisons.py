"""Tukey's intervals and p-value matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.arrays import Floats
from otanova.report.formats import format_p
from otanova.report.plots import panels, style

#: With more groups than this, the matrix has no room for numbers.
MAX_ANNOTATED = 13
#: At most this many groups are named along an axis.
MAX_NAMED = 50


@style.styled()
def plot_intervals(
    table: pd.DataFrame, by: int, title: str, units: str, alpha: float, ax: Axes | None
) -> Figure:
    """Draw each pair's distance and interval; the first `by` columns name its family."""
    labels = [
        style.text("".join(f"{level}: " for level in row[:by]) + f"{row[by]} vs {row[by + 1]}", 55)
        for row in table.itertuples(index=False)
    ]
    lines = [line for label in labels for line in label.splitlines()]
    height = 0.14 * len(labels) * max(label.count("\n") + 1 for label in labels)
    width = 2 + max(map(len, lines)) / style.CHARACTERS
    figure, grid = panels.grid(1, 1, ax, (width, min(max(height + 0.6, 1.1), 80)))
    panel, handles = grid[0, 0], []
    for rejected, colour, fill in ((True, style.GAIN, style.GAIN), (False, style.LOSS, "white")):
        rows = table[table["reject"] == rejected]
        bounded = rows[np.isfinite(rows["upper"])]
        panel.hlines(bounded.index, bounded["lower"], bounded["upper"], color=colour)
        look = {
            "color": colour,
            "marker": "o",
            "markerfacecolor": fill,
            "linestyle": "",
            "markersize": 4,
        }
        panel.plot(rows["distance"], rows.index, **look)
        handles.append(Line2D([], [], **look))  # type: ignore[arg-type]
    panel.axvline(0, color=style.NEUTRAL, linewidth=0.8)
    panel.set_yticks(range(len(table)), labels)
    panel.set(ylim=(len(table) - 0.5, -0.5), title=style.text(title, 30))
    panel.set_xlabel(style.text(f"distance ({units})", 30))
    style.legend(figure, ax, handles, [f"p ≤ {alpha:g}", f"p > {alpha:g}"])
    return figure


@style.styled()
def plot_matrix(
    pvalues: Floats, labels: Sequence[str], title: str, alpha: float, floor: float, ax: Axes | None
) -> Figure:
    """Draw the lower triangle of the adjusted p-values. Only the significant ones have colour."""
    count, step = len(labels) - 1, -(-len(labels) // MAX_NAMED)
    shown = np.where(np.tri(count, dtype=bool), pvalues[1:, :-1], np.nan)
    names = [style.text(label, 24) for label in labels]
    side = min(0.4 * count + style.longest_line(names) / style.CHARACTERS + 0.9, panels.PAGE)
    figure, grid = panels.grid(1, 1, ax, (side, max(0.85 * side, 2.2)))
    panel, scale = grid[0, 0], LogNorm(min(floor, alpha / 2), alpha * (1 + 1e-9))
    colours = LinearSegmentedColormap.from_list("p", ["#08306B", "#6BAED6"]).with_extremes(
        over="#EEEEEE"
    )
    edges = np.arange(count + 1) - 0.5
    lines = {"edgecolors": "white", "linewidth": 0.3} if step == 1 else {"rasterized": True}
    image = panel.pcolormesh(edges, edges, shown, cmap=colours, norm=scale, **lines)
    panel.set(ylim=(count - 0.5, -0.5))
    for row, column in np.argwhere(~np.isnan(shown)) if count < MAX_ANNOTATED else ():
        value = shown[row, column]
        colour = "white" if scale(value) < 0.7 else "black"
        panel.text(
            column, row, format_p(value, floor), ha="center", va="center", size=5.5, color=colour
        )
    room = (0.8 * side - 0.8 - style.longest_line(names) / style.CHARACTERS) * step / count
    style.label_levels(panel, range(0, count, step), labels[:-1:step], room)
    panel.set_yticks(range(0, count, step), names[1::step])
    panel.set_title(style.text(title, 30))
    label = f"adjusted p (grey: over {alpha:g})"
    ticks = [p for p in (1e-4, 1e-3, 1e-2) if floor <= p < alpha] + [alpha]
    bar = figure.colorbar(
        image, ax=panel, label=label, shrink=0.7, extend="max", format="%g", ticks=ticks
    )
    bar.minorticks_off()
    return figure
