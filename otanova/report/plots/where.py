"""The figure of `where`: a map of the regions, what marks them, and each replicate's shares."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.inference.quoted_effects import group_names
from otanova.inference.where import WhereRecord
from otanova.report.export.formats import p_statement
from otanova.report.plots import labelling, panels, style

#: At most so many regions get a panel of shares, and a row of means; so many flows an arrow.
MOST_PANELS, MOST_ROWS, MOST_ARROWS = 4, 12, 5
_COLOURS = {1: style.GAIN, -1: style.LOSS, 0: "#C4C4C4"}


@style.styled
def plot_where(record: WhereRecord) -> Figure:
    """Draw the pair that differs most, above the shares of the regions that change most."""
    is_clear = record.pvalues <= record.alpha
    pair = int(
        (np.abs(np.nan_to_num(record.differences[0])) * (is_clear + 1e-6)).sum(axis=0).argmax()
    )
    signs = (np.sign(np.nan_to_num(record.differences[0, :, pair])) * is_clear[:, pair]).astype(int)
    changed = np.flatnonzero(signs)
    shown = changed if len(changed) else np.argsort(record.pvalues[:, pair])[:MOST_PANELS]

    figure, grid = panels.grid(1, 1, None, (panels.COLUMN, 4.4))
    grid[0, 0].remove()
    has_means = len(record.names) > 2
    figure.set_figwidth(panels.PAGE if has_means or len(shown) > 2 else panels.COLUMN)
    halves: Any = figure.subfigures(2, 1, height_ratios=[2.7, 1.7])
    top, bottom = halves
    upper = top.subplots(1, 1 + has_means, squeeze=False, width_ratios=[1, 1.2][: 1 + has_means])[0]
    lower = bottom.subplots(1, len(shown[:MOST_PANELS]), squeeze=False)[0]
    for panel in (*upper, *lower):
        panel.tick_params(width=0.6, length=2.5)
        panel.spines[["top", "right"]].set_visible(False)

    (_draw_map if len(record.names) > 1 else _draw_line)(upper[0], record, pair, signs)
    first, second = (group_names(record.groups)[group] for group in record.pairs[pair])
    upper[0].set_title(style.fitted(f"{second} against {first}", 2.8))
    if has_means:
        _draw_means(top, upper[1], record, shown[:MOST_ROWS], signs)
    width = figure.get_figwidth() / len(lower) - 0.5
    for panel, region in zip(lower, shown, strict=False):
        _draw_shares(panel, record, region, pair, _COLOURS[signs[region]], width)
    lower[0].set_ylabel("share (%)")

    handles = [
        Line2D([], [], marker="o", markersize=4, linestyle="", color=own)
        for own in _COLOURS.values()
    ]
    notes = ["Arrows: the least movement that would explain it."] * (
        len(record.names) > 1 and len(changed) > 0
    )
    marks = "each replicate's share, their mean" if record.is_replicated else "the shares"
    most = f", for the {MOST_PANELS} largest changes" * (len(shown) > MOST_PANELS)
    notes.append(f"Below: {marks} and the adjusted p{most}.")
    style.legend(figure, None, handles, ["gains", "loses", "no clear change"], notes=notes)
    return figure


def _draw_map(panel: Any, record: WhereRecord, pair: int, signs: Ints) -> None:
    """Draw rows on the two responses that best set the changed regions apart."""
    changes = np.sqrt(record.shares[record.pairs[pair]])
    weights = np.diff(changes, axis=0)[0] ** 2 * (np.abs(signs) + 1e-6)
    across, up = np.argsort(-weights @ record.scores**2)[:2] if len(record.names) > 2 else (0, 1)
    points, centres = record.points[:, [across, up]], record.centres[:, [across, up]]
    for sign in (0, -1, 1):
        own = signs[record.of_point] == sign
        panel.scatter(*points[own].T, 2.5, _COLOURS[sign], alpha=0.6, linewidths=0, rasterized=True)
    flows = record.flows[record.flows[:, 0] == pair]
    ends = flows[:, 1:3].astype(int)
    clear = np.flatnonzero(signs[ends].any(axis=1))[:MOST_ARROWS]
    for (source, target), share in zip(ends[clear], flows[clear, 3], strict=True):
        look = {"arrowstyle": "-|>", "color": "black", "shrinkA": 5, "shrinkB": 5}
        width = 0.4 + 1.4 * share / flows[clear, 3].max()
        panel.annotate("", centres[target], centres[source], arrowprops=look | {"linewidth": width})
    for region in np.union1d(np.flatnonzero(signs)[:MOST_ROWS], ends[clear]):
        _number(panel, centres[region], region)
    panel.set_xlabel(style.fitted(_axis_name(record, across), 2.8))
    panel.set_ylabel(style.fitted(_axis_name(record, up), 2.2))


def _draw_line(panel: Any, record: WhereRecord, pair: int, signs: Ints) -> None:
    """Draw the histogram of all rows of one response, coloured by what happens to each region."""
    values = record.points[:, 0]
    parts = [values[signs[record.of_point] == sign] for sign in _COLOURS]
    panel.hist(parts, 60, stacked=True, color=list(_COLOURS.values()), density=True, rwidth=1)
    for edge in values[1:][np.diff(record.of_point) != 0]:
        panel.axvline(edge, color="black", linewidth=0.4, linestyle=":")
    for region in np.flatnonzero(signs)[:MOST_ROWS]:
        _number(panel, [record.centres[region, 0], 0.08 * panel.get_ylim()[1]], region)
    panel.set_xlabel(style.fitted(_axis_name(record, 0), 2.8))
    panel.set_ylabel("density of all rows")


def _axis_name(record: WhereRecord, axis: int) -> str:
    function = record.functions[axis]
    return labelling.quantity_name(record.names[axis]) + f" ({function})" * bool(function)


def _number(panel: Any, place: Any, region: int) -> None:
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    panel.text(*place, str(region + 1), ha="center", va="center", weight="bold", path_effects=halo)


def _draw_means(figure: Any, panel: Any, record: WhereRecord, regions: Ints, signs: Ints) -> None:
    """Draw how far each region's means lie from those of all rows."""
    image = panel.imshow(record.scores[regions], "PuOr_r", vmin=-3, vmax=3, aspect="auto")
    step = -(-len(record.names) // 30)
    names = [style.text(name, 99) for name in record.names[::step]]
    upright = style.widest(names) > 2.6 / len(names)
    size = min(style.FONT_SIZE, 135 / len(names))
    panel.set_xticks(range(0, len(record.names), step), names, rotation=90 * upright, size=size)
    panel.set_yticks(range(len(regions)), regions + 1)
    for label, region in zip(panel.get_yticklabels(), regions, strict=True):
        label.set(color=_COLOURS[signs[region]] if signs[region] else "black", weight="bold")
    panel.set_ylabel("region")
    panel.set_box_aspect(min(0.1 * len(regions), 0.5))
    panel.spines[:].set_visible(False)
    label = "mean (SDs from that of all)"
    figure.colorbar(
        image, ax=panel, label=label, location="top", shrink=0.6, aspect=30, extend="both"
    )


def _draw_shares(
    panel: Any, record: WhereRecord, region: int, pair: int, colour: str, width: float
) -> None:
    """Draw each block's or unit's share in the two groups. A line joins those of one block."""
    groups = record.pairs[pair]
    owners = record.replicate_owners
    shares: Floats = np.full((owners.max() + 1, 2), np.nan)
    for side, group in enumerate(groups):
        own = record.replicate_groups == group
        counts = np.bincount(owners[own], minlength=len(shares))
        sums = np.bincount(owners[own], 100 * record.replicate_shares[own, region], len(shares))
        shares[counts > 0, side] = sums[counts > 0] / counts[counts > 0]
    shares = shares[~np.isnan(shares).all(axis=1)]
    offsets = 0.1 * np.sin(2.4 * np.arange(len(shares)))
    for offset, own_shares in zip(offsets, shares, strict=True):
        panel.plot(
            np.arange(2) + offset, own_shares, "o-", color=colour, markersize=3, linewidth=0.5
        )
    panel.hlines(
        100 * record.shares[groups, region], [-0.25, 0.75], [0.25, 1.25], "black", linewidth=1.1
    )
    compared = Cells(
        record.groups.factors[record.by :], record.groups.codes[groups][:, record.by :]
    )
    panel.set_xticks([0, 1], [style.fitted(name, width / 2) for name in group_names(compared)])
    panel.set_xlim(-0.5, 1.5)
    top = np.nanmax(shares, initial=0.1)
    panel.set_ylim(-0.05 * top, 1.1 * top)
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    pvalue = record.pvalues[region, pair]
    title = style.fitted(f"{region + 1}: {record.descriptions[region]}", width + 0.3)
    verdict = "not tested" if np.isnan(pvalue) else p_statement(pvalue)
    panel.set_title(f"{title}\n{verdict}", size=style.NOTE_SIZE)
