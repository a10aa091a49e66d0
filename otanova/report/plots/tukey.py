"""Tukey's intervals and p-value matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova.arrays import Floats
from otanova.report.formats import format_p
from otanova.report.plots import panels, style

#: With more groups than this, the matrix has no room for numbers.
MAX_ANNOTATED = 16


def plot_intervals(
    table: pd.DataFrame, by: int, title: str, units: str, alpha: float, ax: Axes | None
) -> Figure:
    """Draw each pair's distance and interval; the first `by` columns name its family."""
    labels = [
        style.text("".join(f"{level}: " for level in row[:by]) + f"{row[by]} vs {row[by + 1]}", 55)
        for row in table.itertuples(index=False)
    ]
    lines = [line for label in labels for line in label.splitlines()]
    height = 0.19 * len(labels) * max(label.count("\n") + 1 for label in labels)
    width = 3.4 + 0.07 * max(map(len, lines))
    figure, grid = panels.grid(1, 1, ax, (width, min(max(height + 0.6, 1.4), 80)))
    panel, handles = grid[0, 0], []
    for rejected, colour, fill in ((True, style.GAIN, style.GAIN), (False, style.LOSS, "white")):
        rows = table[table["reject"] == rejected]
        bounded = rows[np.isfinite(rows["upper"])]
        panel.hlines(bounded.index, bounded["lower"], bounded["upper"], color=colour)
        look = {"color": colour, "marker": "o", "markerfacecolor": fill, "linestyle": ""}
        panel.plot(rows["distance"], rows.index, **look)
        handles.append(Line2D([], [], **look))  # type: ignore[arg-type]
    panel.axvline(0, color=style.NEUTRAL, linewidth=0.8)
    panel.set_yticks(range(len(table)), labels, fontsize="small")
    panel.set(ylim=(len(table) - 0.5, -0.5), title=style.text(title, 45))
    panel.set_xlabel(style.text(f"distance ({units})", 45))
    style.legend(figure, ax, handles, [f"p ≤ {alpha:g}", f"p > {alpha:g}"])
    return figure


def plot_matrix(
    pvalues: Floats, labels: Sequence[str], title: str, alpha: float, floor: float, ax: Axes | None
) -> Figure:
    """Draw the lower triangle of the adjusted p-values, with the significant ones in bold."""
    count = len(labels) - 1
    shown = np.where(np.tri(count, dtype=bool), pvalues[1:, :-1], np.nan)
    side = min(0.62 * count, 10) + 0.055 * min(max(map(len, labels)), 30) + 1.0
    figure, grid = panels.grid(1, 1, ax, (side, side))
    panel, colours = grid[0, 0], LogNorm(floor, 1)
    edges = np.arange(count + 1) - 0.5
    image = panel.pcolormesh(edges, edges, shown, cmap="Blues_r", norm=colours, edgecolors="white")
    panel.set(aspect="equal", ylim=(count - 0.5, -0.5))
    for row, column in np.argwhere(~np.isnan(shown)) if count < MAX_ANNOTATED else ():
        value = shown[row, column]
        panel.text(
            column,
            row,
            format_p(value, floor),
            ha="center",
            va="center",
            fontsize="x-small",
            color="white" if colours(value) < 0.45 else "black",
            fontweight="bold" if value <= alpha else "normal",
        )
    style.label_levels(panel, range(count), labels[:-1])
    panel.set_yticks(range(count), [style.text(label, 30) for label in labels[1:]])
    panel.set_title(style.text(title, 45))
    figure.colorbar(image, ax=panel, label=f"adjusted p (bold: at most {alpha:g})", shrink=0.7)
    return figure
