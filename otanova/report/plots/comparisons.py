"""The pairs of a post-hoc test, one under the other: estimates, intervals and p-values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Floats
from otanova.inference.compare import PostHocRecord
from otanova.inference.pairs_record import PairsRecord
from otanova.inference.tukey import TukeyRecord
from otanova.report.export.formats import format_p, p_statement
from otanova.report.plots import labelling, panels, style
from otanova.report.plots.axis_scales import AxisScale
from otanova.report.plots.brackets import pvalue_phrase
from otanova.summaries import SUMMARIES

#: More pairs than this do not fit on a page.
MAX_PAIRS = 50
#: In inches: the widest label of a pair, and the tallest figure.
LABEL_WIDTH, TALLEST = 3.0, 80


class _Estimates(NamedTuple):
    """What is drawn for each pair."""

    values: Floats  # 3 × pairs: the estimate, and the ends of its interval
    name: str
    reference: float  # where the vertical line stands
    axis_scale: AxisScale
    form: str  # of a pair's label, with a line break where it may be divided


def plot_estimates(record: PostHocRecord, title: str, ax: Axes | None) -> Figure:
    """Draw the fold changes or differences of `compare`, or without any its p-values."""
    notes = [f"p: {pvalue_phrase(record)}."]
    if len(record.pairs) > 1:
        notes = [f"Adjusted {notes[0]}"]
    estimates = _estimates(record)
    if estimates is None:
        pvalues = np.maximum(record.pvalues, record.floor)
        values = np.vstack([pvalues, np.full((2, len(pvalues)), np.nan)])
        estimates = _Estimates(values, "p-value", record.alpha, AxisScale("log"), "{1}\nvs {0}")
        notes.append(f"Line: p = {record.alpha:g}.")
    else:
        notes.insert(0, _intervals_note(record))
    return _forest(record, estimates, title, notes, ax)


def plot_distances(
    record: TukeyRecord, values: Floats, title: str, units: str, ax: Axes | None
) -> Figure:
    """Draw the distances of `tukey_hsd`. `values` holds them and the ends of their intervals."""
    name = f"distance ({labelling.quantity_name(units)})"
    notes = [_intervals_note(record)] if np.isfinite(values[2]).any() else []
    return _forest(
        record, _Estimates(values, name, 0.0, AxisScale(), "{0}\nvs {1}"), title, notes, ax
    )


def _estimates(record: PostHocRecord) -> _Estimates | None:
    quantity = labelling.quantity_name(record.quantity)
    if record.responses:
        what = (
            "%"
            if record.measure == "share"
            else f"the {'geometric ' * record.geometric}{record.measure}"
        )
    elif record.measure == "share":
        what = "% positive" if quantity == "True" else f"% {quantity}"
    elif record.measure == "mean":
        what = f"{'geometric mean' if record.geometric else 'mean'} {quantity}"
    else:
        what = f"{record.measure} of {quantity}"
    if record.ratios is not None and np.isfinite(record.ratios[0]).any():
        return _Estimates(
            record.ratios, f"fold change in {what}", 1.0, AxisScale("log"), "{1}\n/ {0}"
        )
    if np.isnan(record.differences[0]).all():
        return None
    values = record.differences * (100 if record.measure == "share" else 1)
    summary = SUMMARIES[record.question]
    name = summary.estimand if summary.column else f"difference in {what}"
    return _Estimates(values, name, 0.0, AxisScale(), "{1}\n− {0}")


def _intervals_note(record: PairsRecord) -> str:
    level = f"{100 * (1 - record.alpha):g}%" + " one-sided" * (record.alternative != "two-sided")
    return f"Lines: simultaneous {level} CIs." if len(record.pairs) > 1 else f"Line: {level} CI."


@style.styled
def _forest(
    record: PairsRecord,
    estimates: _Estimates,
    title: str,
    notes: Sequence[str],
    ax: Axes | None,
) -> Figure:
    labels = [_wrapped(label) for label in _pair_labels(record, estimates.form)]
    height = min((style.tallest(labels) + 0.04) * len(labels) + 0.55, TALLEST)
    margins = style.widest(labels) + 0.9
    figure, grid = panels.grid(1, 1, ax, (panels.COLUMN, max(height, 0.9)))
    if ax is None:
        figure.set_figwidth(max(panels.COLUMN, margins + 1.8))
    panel = grid[0, 0]
    estimates.axis_scale.apply(panel, "x")
    if estimates.axis_scale.function is None:
        panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))

    centres, lower, upper = estimates.values
    # The open end of a one-sided interval runs to the edge.
    is_shown = np.isfinite(estimates.values) & ((estimates.values > 0) | (estimates.reference == 0))
    low, high = (
        extreme([*estimates.values[is_shown], estimates.reference]) for extreme in (min, max)
    )
    low, high = (
        (low / 1.2, high * 1.2)
        if estimates.reference
        else np.add([low, high], [-0.1, 0.1] * np.array(high - low))
    )
    lower = np.where(is_shown[1] | np.isnan(lower), lower, low)
    upper = np.where(is_shown[2] | np.isnan(upper), upper, high)
    rejected = record.pvalues <= record.alpha
    handles = []
    for own, colour, fill in ((rejected, style.GAIN, style.GAIN), (~rejected, style.LOSS, "white")):
        rows = np.flatnonzero(own)
        bounded = rows[np.isfinite(upper[rows])]
        panel.hlines(bounded, lower[bounded], upper[bounded], color=colour, linewidth=1.1)
        look: dict[str, Any] = {"color": colour, "markerfacecolor": fill, "linestyle": ""}
        panel.plot(centres[rows], rows, marker="o", markersize=4, **look)
        for ends, shown, arrow in (lower, is_shown[1], "<"), (upper, is_shown[2], ">"):
            if len(is_open := bounded[~shown[bounded]]):
                panel.plot(ends[is_open], is_open, arrow, markersize=3, color=colour)
        handles.append(Line2D([], [], marker="o", markersize=4, **look))
    panel.axvline(estimates.reference, color=style.NEUTRAL, linewidth=0.6, zorder=0)
    panel.update_datalim([(estimates.reference, 0)])
    panel.autoscale(axis="x")

    panel.set_yticks(range(len(labels)), labels, size=style.FONT_SIZE)
    panel.set_ylim(len(labels) - 0.5, -0.5)
    beside = style.shifted(panel.get_yaxis_transform(), panel, right=0.06)
    for row, pvalue in enumerate(record.pvalues):
        text = "not tested" if np.isnan(pvalue) else p_statement(pvalue, record.floor)
        panel.text(1, row, text, transform=beside, va="center", size=style.NOTE_SIZE)
    width = figure.get_figwidth() - margins + 0.5 if ax is None else panels.width_of(panel)
    panel.set_title(style.fitted(title, width))
    panel.set_xlabel(style.fitted(estimates.name, width))
    lines = style.tallest([panel.get_title()]) + style.tallest([panel.get_xlabel()])
    style.make_room(figure, ax, below=lines - 2 * style.LINE)
    verdicts = [f"p ≤ {record.alpha:g}", f"p > {record.alpha:g}"]
    style.legend(figure, ax, handles, verdicts, notes=notes)
    return figure


def _wrapped(label: str) -> str:
    """Put a pair on one line if it fits, and else each of its groups on a line of its own."""
    one_line = label.replace("\n", " ")
    return style.fitted(one_line if style.widest([one_line]) <= LABEL_WIDTH else label, LABEL_WIDTH)


def _pair_labels(record: PairsRecord, form: str) -> list[str]:
    levels = [[labelling.level_name(level) for level in row] for row in record.groups.levels()]
    names = [":".join(row[record.by :]) for row in levels]
    if record.labels is not None:
        names = [labelling.level_name(label) for label in record.labels]
    if record.kind == "interaction":
        names = [f"({name})" for name in names]
    responses = record.responses or [""] * len(record.pairs)
    labels = []
    for (first, second), home, response in zip(record.pairs, record.homes, responses, strict=True):
        where = [labelling.quantity_name(response)] * bool(response) + levels[home][: record.by]
        sides = form.format(names[first], names[second]) if names[first] else names[second]
        labels.append("".join(f"{name}: " for name in where) + sides)
    return labels


# The matrix of a post-hoc test's p-values.

#: With more groups than this, the matrix has no room for numbers.
MAX_ANNOTATED = 13
#: At most this many groups are named along an axis.
MAX_NAMED = 50


@style.styled
def plot_matrix(
    pvalues: Floats, labels: Sequence[str], title: str, alpha: float, floor: float, ax: Axes | None
) -> Figure:
    """Draw the lower triangle of the adjusted p-values. Only the significant ones have colour."""
    count = len(labels) - 1
    step = -(-len(labels) // MAX_NAMED)
    plotted = np.where(np.tri(count, dtype=bool), pvalues[1:, :-1], np.nan)
    names = [style.fitted(label, 1.8) if count <= 8 else style.text(label, 99) for label in labels]
    margin = style.widest(names)
    side = min(0.4 * count + margin + 0.9, panels.PAGE)
    figure, grid = panels.grid(1, 1, ax, (side, max(0.85 * (side - margin), 2.0)))
    panel = grid[0, 0]
    scale = LogNorm(min(floor, alpha / 2), alpha * (1 + 1e-9))
    colours = LinearSegmentedColormap.from_list("p", ["#08306B", "#6BAED6"]).with_extremes(
        over="#EEEEEE"
    )
    edges = np.arange(count + 1) - 0.5
    lines = {"edgecolors": "white", "linewidth": 0.3} if step == 1 else {"rasterized": True}
    image = panel.pcolormesh(edges, edges, plotted, cmap=colours, norm=scale, **lines)
    panel.set(ylim=(count - 0.5, -0.5))
    for row, column in np.argwhere(~np.isnan(plotted)) if count < MAX_ANNOTATED else ():
        value = plotted[row, column]
        colour = "white" if scale(value) < 0.7 else "black"
        panel.text(
            column, row, format_p(value, floor), ha="center", va="center", size=5.5, color=colour
        )
    width = max(0.8 * (panels.width_of(panel) - margin), 0.5)
    depth = style.label_levels(panel, range(0, count, step), labels[:-1:step], width * step / count)
    size = min(style.FONT_SIZE, 52 * figure.get_figheight() * step / count)
    panel.set_yticks(range(0, count, step), names[1::step], size=size)
    panel.set_title(style.fitted(title, width + 0.4))
    if ax is None:
        style.make_room(figure, ax, below=depth)
    label = f"adjusted p (grey: over {alpha:g})"
    ticks = [p for p in (1e-4, 1e-3, 1e-2) if floor <= p < alpha] + [alpha]
    bar = figure.colorbar(
        image, ax=panel, label=label, shrink=0.7, extend="max", format="%g", ticks=ticks
    )
    bar.minorticks_off()
    return figure
