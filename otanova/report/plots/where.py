"""The figure of `where`: a map of the regions, what marks them, and each replicate's shares."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, Factor
from otanova.inference.where import WhereRecord, change_sizes
from otanova.report.export.formats import p_statement
from otanova.report.plots import drawing, labelling, panels, style

#: At most so many regions get a panel of shares, and a row of means; so many flows an arrow.
MOST_PANELS, MOST_ROWS, MOST_ARROWS = 4, 12, 5
#: At most so many responses are named under the means, or tried as axes of the map.
MOST_RESPONSES = 30
_COLOURS = {1: style.GAIN, -1: style.LOSS, 0: "#C4C4C4"}
_MEANINGS = ("gains", "loses", "no clear change")
#: In inches: a narrower page has the means under the map, and not beside it.
WIDE = 4.5
Colours = dict[int, str]


def plot_where(record: WhereRecord, pair: int | None) -> Figure:
    """Draw one pair's map, above the shares of the regions that change most."""
    is_clear = record.pvalues <= record.alpha
    sizes = change_sizes(record.shares, record.pairs) * (is_clear + 1e-6)
    if pair is None:
        pair = int(sizes.sum(axis=0).argmax())
    signs = (np.sign(np.nan_to_num(record.differences[0, :, pair])) * is_clear[:, pair]).astype(int)
    changed = np.argsort(-sizes[:, pair] * np.abs(signs), kind="stable")[: np.count_nonzero(signs)]
    shown = changed if len(changed) else np.argsort(record.pvalues[:, pair])[:MOST_PANELS]

    colours = dict(zip(_COLOURS, style.colours_of(_MEANINGS, [*_COLOURS.values()]), strict=True))
    figure, upper, lower = _panels(len(record.names) > 2, len(shown[:MOST_PANELS]))
    draw = _draw_map if len(record.names) > 1 else _draw_line
    notes = draw(upper[0], _with_points_of(record, pair), pair, signs, shown[:MOST_ROWS], colours)
    first, second = (labelling.full_names(record.groups)[group] for group in record.pairs[pair])
    panels.title(upper[0], f"{second} against {first}")
    if len(upper) > 1:
        _draw_means(upper[1], record, shown[:MOST_ROWS], signs, colours)
    for panel, region in zip(lower, shown, strict=False):
        _draw_shares(panel, record, region, pair, colours[signs[region]])
        if panel.get_subplotspec().is_first_col():
            panel.set_ylabel("share (%)")
    style.draw_references(lower, "y")

    handles = [
        Line2D([], [], marker="o", markersize=4, linestyle="", color=own)
        for own in colours.values()
    ]
    drawing.describe(
        f"Above: the values, coloured by how their region's share differs in {second} from {first}."
    )
    drawing.describe(
        "Heat map: each region's means, in SDs from those of all values." * (len(upper) > 1)
    )
    marks = "each replicate's share, their mean" if record.is_replicated else "the shares"
    most = f", for the {MOST_PANELS} largest changes" * (len(shown) > MOST_PANELS)
    if len(record.pairs) > 1:
        notes.insert(0, f"One of {len(record.pairs)} comparisons.")
    notes.append(f"Below: {marks} and the adjusted p{most}.")
    style.legend(figure, None, handles, _MEANINGS, notes=notes)
    drawing.describe(record.sample)
    return figure


def _panels(has_means: bool, regions: int) -> tuple[Figure, list[Any], list[Any]]:
    """Return the panels of the map and the means, and under them those of the regions' shares."""
    width = drawing.current().look.width or (
        panels.PAGE if has_means or regions > 2 else panels.COLUMN
    )
    depth = -(-regions // max(panels.most_columns(2 * MOST_PANELS) * 3 // 4, 1))
    is_stacked = has_means and width < WIDE
    heights = [min(2.7, 0.8 * width + 0.5), *[2.6] * is_stacked, 1.7 * depth]
    figure = panels.new_figure(width, sum(heights) + 0.2)
    parts: Any = figure.subfigures(len(heights), 1, height_ratios=heights)
    if is_stacked:
        upper = [part.subplots() for part in parts[:2]]
    else:
        ratios = [1, 1.2][: 1 + has_means]
        upper = [*parts[0].subplots(1, len(ratios), squeeze=False, width_ratios=ratios)[0]]
    places = parts[-1].add_gridspec(depth, -(-regions // depth))
    lower = [parts[-1].add_subplot(places[number]) for number in range(regions)]
    for panel in (*upper, *lower):
        panels.adopt(panel)
    return figure, upper, lower


def _with_points_of(record: WhereRecord, pair: int) -> WhereRecord:
    """Keep the rows of the two groups, in the order of the first response."""
    rows = np.flatnonzero(np.isin(record.point_groups, record.pairs[pair]))
    rows = rows[np.argsort(record.points[rows, 0], kind="stable")]
    return replace(record, points=record.points[rows], of_point=record.of_point[rows])


def _map_axes(scores: Floats) -> tuple[int, int]:
    """Choose the two responses on which some regions lie furthest from each other and the middle.

    The geometric mean of the distances is what counts, so that none hides behind another.
    """
    places = np.vstack([scores, np.zeros(scores.shape[1])])
    first, second = np.triu_indices(len(places), 1)
    squares = (places[first] - places[second]) ** 2
    candidates = np.sort(np.argsort(-squares.sum(axis=0))[:MOST_RESPONSES]).tolist()
    return max(
        itertools.combinations(candidates, 2),
        key=lambda axes: np.log(squares[:, axes].sum(axis=1) + 1e-9).sum(),
    )


def _draw_map(
    panel: Any, record: WhereRecord, pair: int, signs: Ints, numbered: Ints, colours: Colours
) -> list[str]:
    """Draw the rows on two responses, with the flows between numbered regions. Returns notes."""
    across, up = _map_axes(record.scores[numbered])
    points, centres = record.points[:, [across, up]], record.centres[:, [across, up]]
    for sign in (0, -1, 1):
        own = signs[record.of_point] == sign
        panel.scatter(*points[own].T, 2.5, colours[sign], alpha=0.6, linewidths=0, rasterized=True)
    flows = record.flows[record.flows[:, 0] == pair]
    ends = flows[:, 1:3].astype(int)
    clear = np.flatnonzero(signs[ends].any(axis=1) & np.isin(ends, numbered).all(axis=1))
    clear = clear[:MOST_ARROWS]
    for (source, target), share in zip(ends[clear], flows[clear, 3], strict=True):
        look = {"arrowstyle": "-|>", "color": "black", "shrinkA": 5, "shrinkB": 5}
        width = 0.4 + 1.4 * share / flows[clear, 3].max()
        panel.annotate("", centres[target], centres[source], arrowprops=look | {"linewidth": width})
    _number(panel, centres[numbered], numbered)
    panels.label_axes(panel, _axis_name(record, across), _axis_name(record, up))
    return ["Arrows: the least movement that would explain it."] * (len(clear) > 0)


def _draw_line(
    panel: Any, record: WhereRecord, pair: int, signs: Ints, numbered: Ints, colours: Colours
) -> list[str]:
    """Draw the histogram of one response, coloured by what happens to each region."""
    values = record.points[:, 0]
    parts = [values[signs[record.of_point] == sign] for sign in _COLOURS]
    panel.hist(parts, 60, stacked=True, color=list(colours.values()), density=True, rwidth=1)
    for edge in values[1:][np.diff(record.of_point) != 0]:
        panel.axvline(edge, color="black", linewidth=0.4, linestyle=":")
    heights = np.full(len(numbered), 0.08 * panel.get_ylim()[1])
    _number(panel, np.column_stack([record.centres[numbered, 0], heights]), numbered)
    panels.label_axes(panel, _axis_name(record, 0), "density in both groups")
    return []


def _axis_name(record: WhereRecord, axis: int) -> str:
    function = record.functions[axis]
    return labelling.quantity_name(record.names[axis]) + f" ({function})" * bool(function)


def _number(panel: Any, places: Floats, regions: Ints) -> None:
    """Write each region's number at its place, or as little above it as keeps the others clear."""
    ranges = np.abs(np.diff([panel.get_xlim(), panel.get_ylim()])).ravel()
    inches = places / ranges * [panels.width_of(panel), panels.height_of(panel)]
    size = np.array(
        [1.4 * style.widest([str(regions.max(initial=0) + 1)]) + 0.03, style.line_height()]
    )
    halo = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    for count, (place, region) in enumerate(zip(places, regions, strict=True)):
        start = inches[count, 1]
        while (np.abs(inches[:count] - inches[count]) < size).all(axis=1).any():
            inches[count, 1] += size[1] / 4
        raised = style.shifted(panel.transData, panel, up=inches[count, 1] - start)
        look = {"ha": "center", "va": "center", "weight": "bold", "bbox": halo}
        panel.text(*place, str(region + 1), transform=raised, **look)


def _draw_means(
    panel: Any, record: WhereRecord, regions: Ints, signs: Ints, colours: Colours
) -> None:
    """Draw how far each region's means lie from those of all rows."""
    image = panel.imshow(record.scores[regions], "PuOr_r", vmin=-3, vmax=3, aspect="auto")
    step = -(-len(record.names) // MOST_RESPONSES)
    names = [labelling.quantity_name(name) for name in record.names[::step]]
    width = 0.9 * panels.width_of(panel)
    style.label_levels(panel, range(0, len(record.names), step), names, width / len(names))
    style.label_rows(panel, range(len(regions)), [str(region + 1) for region in regions])
    for label, region in zip(panel.get_yticklabels(), regions, strict=True):
        label.set(color=colours[signs[region]] if signs[region] else "black", weight="bold")
    panel.set_ylabel("region")
    if not drawing.current().is_fitted:
        panel.set_box_aspect(min(0.1 * len(regions), 0.5))
    panel.spines[:].set_visible(False)
    label = style.fitted("mean (SDs from that of all)", width)
    panel.figure.colorbar(
        image, ax=panel, label=label, location="top", shrink=0.6, aspect=30, extend="both"
    )


def _in_order(record: WhereRecord, pair: Ints) -> Ints:
    """Turn a pair around, if the user has put its levels in that order."""
    if not drawing.is_reordered(record.groups.factors[record.by :]):
        return pair
    return pair[drawing.cell_order(Cells(record.groups.factors, record.groups.codes[pair]), {})]


def _draw_shares(panel: Any, record: WhereRecord, region: int, pair: int, colour: str) -> None:
    """Draw each block's or unit's share in the two groups. A line joins those of one block."""
    groups = _in_order(record, record.pairs[pair])
    width = panels.width_of(panel)
    owners = record.replicate_owners
    shares: Floats = np.full((owners.max() + 1, 2), np.nan)
    for side, group in enumerate(groups):
        own = record.replicate_groups == group
        counts = np.bincount(owners[own], minlength=len(shares))
        sums = np.bincount(owners[own], 100 * record.replicate_shares[own, region], len(shares))
        shares[counts > 0, side] = sums[counts > 0] / counts[counts > 0]
    shares = shares[~np.isnan(shares).all(axis=1)]
    offsets = 0.1 * np.sin(2.4 * np.arange(len(shares)))
    for offset, own_shares in zip(offsets, shares, strict=True) if record.is_replicated else ():
        panel.plot(
            np.arange(2) + offset, own_shares, "o-", color=colour, markersize=3, linewidth=0.5
        )
    if not record.is_replicated:
        panel.bar([0, 1], 100 * record.shares[groups, region], 0.5, color=colour)
    panel.hlines(
        100 * record.shares[groups, region], [-0.25, 0.75], [0.25, 1.25], "black", linewidth=1.1
    )
    compared = Cells(
        record.groups.factors[record.by :], record.groups.codes[groups][:, record.by :]
    )
    style.label_levels(panel, [0, 1], labelling.full_names(compared), width / 2)
    panel.set_xlim(-0.5, 1.5)
    top = np.nanmax(shares, initial=0.1)
    panel.set_ylim(-0.05 * top, 1.1 * top)
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    pvalue = record.pvalues[region, pair]
    responses = [Factor(name, name, ()) for name in record.names]
    description = labelling.relabelled(f"{region + 1}: {record.descriptions[region]}", responses)
    title = style.fitted(description, width, style.note_size())
    verdict = "not tested" if np.isnan(pvalue) else p_statement(pvalue)
    panel.set_title(f"{title}\n{verdict}", size=style.note_size())
