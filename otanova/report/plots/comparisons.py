"""The pairs of a post-hoc test, one under the other: estimates, intervals and p-values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.controls import Controls
from otanova.inference.compare import PostHocRecord
from otanova.inference.pairs_record import PairsRecord
from otanova.inference.tukey import TukeyRecord
from otanova.report.export.formats import format_p, p_statement
from otanova.report.plots import drawing, labelling, panels, style
from otanova.report.plots.axis_scales import AxisScale
from otanova.report.text.pair_tests import Pairs, pvalue_phrase
from otanova.summaries import SUMMARIES

#: More pairs than this do not fit on a page.
MAX_PAIRS = 50
#: In inches: the widest label of a pair, and the tallest figure.
LABEL_WIDTH, TALLEST = 3.0, 80
#: On a page that is narrower than so many p-values, each stands under its pair's label.
NARROW = 5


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
    drawing.current().in_full[notes[0]] = f"P-values are for {pvalue_phrase(record, full=True)}."
    estimates = _estimates(record)
    if estimates is None:
        pvalues = np.maximum(record.pvalues, record.floor)
        values = np.vstack([pvalues, np.full((2, len(pvalues)), np.nan)])
        estimates = _Estimates(values, "p-value", record.alpha, AxisScale("log"), "{1}\nvs {0}")
        notes.append(f"Line: p = {record.alpha:g}.")
    else:
        notes.insert(0, _intervals_note(record))
        if record.alternative == "two-sided" and np.isinf(record.differences).any():
            notes.insert(1, "Where values past a limit leave an end open, the point is a bound.")
    return _forest(record, estimates, title, notes, ax)


def plot_distances(
    record: TukeyRecord, values: Floats, title: str, units: str, ax: Axes | None
) -> Figure:
    """Draw the distances of `tukey_hsd`. `values` holds them and the ends of their intervals."""
    name = f"distance ({labelling.without_prefix(units)})"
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


def _forest(
    record: PairsRecord,
    estimates: _Estimates,
    title: str,
    notes: Sequence[str],
    ax: Axes | None,
) -> Figure:
    order = _row_order(record)
    pvalues = record.pvalues[order]
    estimates = estimates._replace(values=estimates.values[:, order])
    verdicts = ["not tested" if np.isnan(p) else p_statement(p, record.floor) for p in pvalues]
    page = drawing.current().page_width or np.inf
    is_narrow = page < NARROW * style.widest(["p < 0.0001"], style.note_size())
    if is_narrow and record.has_control and len(record.pairs) > 1:  # it is named only once
        control = ":".join(labelling.level_names(record.groups)[record.pairs[0, 0]][record.by :])
        estimates = estimates._replace(name=f"{estimates.name}, against {control}", form="{1}")
    labels = _pair_labels(record, estimates.form)
    labels = [_wrapped(labels[row], 0.5 if is_narrow else 0.4) for row in order]
    if is_narrow:
        labels = [f"{label}\n{verdict}" for label, verdict in zip(labels, verdicts, strict=True)]
    height = min((style.tallest(labels) + 0.04) * len(labels) + 0.55, TALLEST)
    margins = style.widest(labels) + 0.9
    figure, grid = panels.grid(1, 1, ax, (panels.COLUMN, 0.9))
    style.make_room(figure, max(height + 0.2 - figure.get_figheight(), 0))
    panels.widen(figure, margins + 1.8)
    panel = grid[0, 0]
    estimates.axis_scale.apply(panel, "x")
    drawing.describe(f"Points: {estimates.name}, filled where p ≤ {record.alpha:g}.")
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
    rejected = pvalues <= record.alpha
    chosen = _row_colours(record)
    colours = np.array(
        [
            chosen[row] or (style.GAIN if own else style.LOSS)
            for row, own in zip(order, rejected, strict=True)
        ]
    )
    for is_filled in (True, False):
        for colour in dict.fromkeys(colours[rejected == is_filled].tolist()):
            rows = np.flatnonzero((rejected == is_filled) & (colours == colour))
            bounded = rows[np.isfinite(upper[rows])]
            panel.hlines(bounded, lower[bounded], upper[bounded], color=colour, linewidth=1.1)
            panel.plot(centres[rows], rows, **_point(colour, is_filled))
            for ends, shown, arrow in (lower, is_shown[1], "<"), (upper, is_shown[2], ">"):
                if len(is_open := bounded[~shown[bounded]]):
                    panel.plot(ends[is_open], is_open, arrow, markersize=3, color=colour)
    panel.axvline(estimates.reference, color=style.NEUTRAL, linewidth=0.6, zorder=0)
    references = style.draw_references([panel], "x", is_log=bool(estimates.reference))
    panel.update_datalim([(value, 0) for value in (estimates.reference, *references)])
    panel.autoscale(axis="x")

    style.label_rows(panel, range(len(labels)), labels)
    panel.set_ylim(len(labels) - 0.5, -0.5)
    beside = style.shifted(panel.get_yaxis_transform(), panel, right=0.06)
    for row, verdict in enumerate([] if is_narrow else verdicts):
        panel.text(1, row, verdict, transform=beside, va="center", size=style.note_size())
    width = page - 0.15 if is_narrow else panels.width_of(panel, margins - 0.1) + 0.5
    place = {"x": 1.0, "ha": "right"} if is_narrow else {"x": 0.5, "ha": "center"}
    panel.set_title(
        style.fitted(labelling.relabelled(title, record.groups.factors), width), **place
    )
    panel.set_xlabel(style.fitted(estimates.name, width), **place)
    lines = style.tallest([panel.get_title()]) + style.tallest([panel.get_xlabel()])
    style.make_room(figure, lines - 2 * style.line_height())
    gain, loss = (style.NEUTRAL,) * 2 if any(chosen) else (style.GAIN, style.LOSS)
    key = {
        f"p ≤ {record.alpha:g}": Line2D([], [], **_point(gain, True)),
        f"p > {record.alpha:g}": Line2D([], [], **_point(loss, False)),
    }
    key = key if drawing.current().has_small_print else {}
    style.legend(figure, ax, list(key.values()), list(key), notes=notes)
    drawing.describe(record.sample)
    return figure


def _point(colour: str, is_filled: bool) -> dict[str, Any]:
    fill = colour if is_filled else "white"
    return {"marker": "o", "markersize": 4, "color": colour, "mfc": fill, "linestyle": ""}


def _controls(record: PairsRecord) -> Controls:
    control = (record.request or {}).get("control")
    return control if isinstance(control, dict) else {}


def _row_order(record: PairsRecord) -> Ints:
    """List the rows as the table does, unless the user has put their levels in order."""
    groups = record.groups
    sortable = groups.factors if record.labels is None else groups.factors[: record.by]
    if len(record.pairs) == 1 or not drawing.is_reordered(sortable):
        return np.arange(len(record.pairs))
    ranks = drawing.ranks(Cells(sortable, groups.codes[:, : len(sortable)]), _controls(record))
    keys = ranks[record.homes, : record.by]
    if record.labels is None:
        keys = np.column_stack([keys, ranks[record.pairs[:, 1]], ranks[record.pairs[:, 0]]])
    return np.argsort(combinations(keys)[1], kind="stable")


def _row_colours(record: PairsRecord) -> list[str | None]:
    """Return the user's colour for each row: that of its second level, or else its own."""
    if record.labels is not None:
        return drawing.current().look.colours(
            None, [record.labels[side] for side in record.pairs[:, 1]]
        )
    of_groups = style.group_colours(record.groups, _controls(record))
    return [of_groups[group] for group in record.pairs[:, 1]]


def _wrapped(label: str, share: float) -> str:
    """Put a pair on one line if it fits, and else each of its groups on a line of its own."""
    width = style.share_of_page(share, LABEL_WIDTH)
    one_line = label.replace("\n", " ")
    return style.fitted(one_line if style.widest([one_line]) <= width else label, width)


def _pair_labels(record: PairsRecord, form: str) -> list[str]:
    levels = labelling.level_names(record.groups)
    names = [":".join(row[record.by :]) for row in levels]
    if record.labels is not None:
        names = [
            label and labelling.relabelled(label, record.groups.factors)
            for label in map(str, record.labels)
        ]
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


def plot_matrix(record: Pairs, pvalues: Floats, title: str, ax: Axes | None) -> Figure:
    """Draw the lower triangle of the adjusted p-values. Only the significant ones have colour."""
    alpha, floor, groups = record.alpha, record.floor, record.groups
    is_ordered = drawing.is_reordered(groups.factors)
    order = drawing.cell_order(groups, _controls(record)) if is_ordered else np.arange(len(groups))
    pvalues = pvalues[np.ix_(order, order)]
    labels = [*map(":".join, labelling.level_names(Cells(groups.factors, groups.codes[order])))]
    count = len(labels) - 1
    step = -(-len(labels) // MAX_NAMED)
    plotted = np.where(np.tri(count, dtype=bool), pvalues[1:, :-1], np.nan)
    longest = style.share_of_page(0.3, 1.8) if count <= 8 else np.inf
    names = [style.fitted(label, longest, split=False) for label in labels]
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
    width = panels.width_of(panel, margin + 0.55)
    if ax is None and not drawing.current().rooms:
        width = max(0.8 * width, 0.5)  # the colour bar takes the rest
    size = drawing.current().look.font_size or 5.5
    has_room = not drawing.current().is_fitted or style.widest(["<0.0001"], size) < width / count
    for row, column in (
        np.argwhere(~np.isnan(plotted)) if count < MAX_ANNOTATED and has_room else ()
    ):
        value = plotted[row, column]
        colour = "white" if scale(value) < 0.7 else "black"
        text = format_p(value, floor)
        panel.text(column, row, text, ha="center", va="center", size=size, color=colour)
    depth = style.label_levels(panel, range(0, count, step), labels[:-1:step], width * step / count)
    size = min(
        style.font_size(),
        56 * (panels.height_of(panel) + 0.5 * (not drawing.current().rooms)) * step / count,
    )
    style.label_rows(panel, range(0, count, step), names[1::step], size)
    panel.set_title(style.fitted(labelling.relabelled(title, groups.factors), width + 0.4))
    style.make_room(figure, depth)
    label = f"adjusted p (grey: over {alpha:g})"
    ticks = [p for p in (1e-4, 1e-3, 1e-2) if floor <= p < alpha] + [alpha]
    drawing.describe(f"Colours: the {label} of each pair, for {pvalue_phrase(record, full=True)}.")
    bar = panels.colour_bar(image, [panel], label, extend="max", format="%g", ticks=ticks)
    bar.minorticks_off()
    return figure
