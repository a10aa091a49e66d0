"""One number along time or dose."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.series import series_factors
from otanova.engines.analysis import Analysis
from otanova.report.plots import caption, drawing, labelling, panels, style
from otanova.report.plots.course_verdicts import draw_verdicts
from otanova.report.plots.dose_axis import DoseAxis
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import MAX_POINTS, PlottedResponse, shown_responses
from otanova.report.plots.scatter import draw_rows
from otanova.report.text.pair_tests import Pairs
from otanova.report.text.wording import replicate_name, span

#: With more times than this, the means get no marks.
MAX_MARKED = 25


class Course(NamedTuple):
    """What a response is followed along, and the factors besides it."""

    axis: DoseAxis
    others: list[int]


def find_course(layout: Layout) -> Course | None:
    """Find a covariate along which subjects were followed, or a factor that is a series."""
    cells, replicates = layout.cells, layout.replicates
    factors = list(range(len(cells.factors)))
    if len(replicates) > replicates.units and not replicates.repeated:
        for number, covariate in enumerate(layout.covariates):
            subject = replicates.unit[replicates.of_row]
            settings = combinations(np.column_stack([subject, covariate.codes]))[0]
            if not layout.varies_inside((number,)) and len(settings) > replicates.units:
                return Course(DoseAxis(covariate.name, covariate.values), factors)
    for number in series_factors(layout):
        factor = cells.factors[number]
        values = np.array(factor.levels, dtype=float)[cells.codes[layout.cell, number]]
        return Course(DoseAxis(factor.name, values), [f for f in factors if f != number])
    return None


class _Points(NamedTuple):
    """The means that a figure joins: one for each group at each time."""

    group: Ints
    time: Floats
    size: Ints
    mean: Floats  # on the axis, as are the two ends of its error bar
    ends: Floats


def plot_course(
    analysis: Analysis,
    course: Course,
    options: PlotOptions,
    ax: Axes | None,
    pairs: Pairs | None = None,
) -> Figure:
    """Draw each group's mean with a ribbon. The last factor has colours, and the others panels.

    `pairs` are the fit's own comparisons of groups, at each time or over all.
    """
    (plotted,) = shown_responses(analysis, options)
    layout = analysis.layout
    controls = analysis.options.controls
    observed = plotted.observations
    groups, members = drawing.facets(layout.cells, controls, course.others)
    group = members.argmax(axis=0)[observed.cell]
    times = np.zeros(len(group))
    times[observed.of_row] = course.axis.values
    bars = options.bars or "sem"
    points = _points(plotted, group, times, bars)
    has_ribbons = bool(np.isfinite(points.ends).any())
    shows_rows, shows_replicates = _shown_marks(plotted, options.points, has_ribbons)

    coloured = style.coloured_factor(groups.factors, must_share=ax is not None)
    looks = style.level_styles(coloured, controls) if coloured else {}
    facets, in_facet = drawing.facets(groups, controls, range(len(groups.factors) - bool(looks)))
    overlaid = ax is not None and len(facets) > 1
    figure, row = panels.wrapped(1, ax) if overlaid else panels.by_design(facets, ax)
    for panel in row:
        plotted.axis_scale.apply(panel, "y")
        course.axis.apply(panel)
        panels.label_axes(panel, course.axis.label, plotted.label)

    names = [factor.name for factor in groups.factors]
    drawing.describe(caption.subject([plotted.label], names, course.axis.label))
    lines, places = {}, []
    are_joined = False
    for number, cells in enumerate(members):
        facet = in_facet[:, number].argmax()
        panel = row[0 if overlaid else facet]
        look = looks[groups.codes[number, -1]] if looks else style.lone_style()
        if overlaid:
            look = look | {"linestyle": style.DASHES[facet % len(style.DASHES)]}
        places.append((panel, look["color"]))
        if shows_rows:
            draw_rows(panel, plotted, course.axis, cells, look["color"])
        if shows_replicates:
            own = np.flatnonzero(group == number)
            are_joined |= _subjects(panel, plotted, course.axis, times, own, look)
        entry = number if overlaid or not looks else groups.codes[number, -1]
        lines[entry] = (_means(panel, course.axis, points, number, look), number)
    if not overlaid:
        panels.entitle(figure, ax, row, panels.titles(facets))

    marks = [points.mean, points.ends]
    if shows_replicates:
        marks.append(plotted.on_axis(observed.values))
    owner = labelling.quantity_name(replicate_name(layout))
    notes = [
        f"Thick lines and ribbons: {plotted.summary_name(bars)}."
        if has_ribbons
        else f"Thick lines: {plotted.summary_name(None)}.",
        f"Pale dot: {plotted.replicate_label}." * shows_replicates,
        f"Thin lines join those of the same {owner}." * are_joined,
        plotted.set_range(row[0], "y", *marks, rows=shows_rows),
    ]
    if pairs is not None:
        of_cell = [places[number] for number in members.argmax(axis=0)]
        notes.append(draw_verdicts(analysis, course.axis, pairs, of_cell))
    named = groups.factors if overlaid else groups.factors[-1:] * bool(looks)
    entries = [lines[key] for key in (lines if overlaid else looks) if key in lines]
    sizes = [span(points.size[points.group == number]) for number in range(len(groups))]
    lists_sizes = (
        len(entries) == len(groups) and len(set(sizes)) > 1 and drawing.current().has_small_print
    )
    labels = [
        ", ".join(labelling.level_names(groups)[number][-len(named) :])
        + f" (n = {sizes[number]})" * lists_sizes
        for _, number in entries
    ]
    title = ", ".join(labelling.readable(factor.name) for factor in named)
    sizes_note = labelling.sizes_note(points.size, "at each point")
    style.legend(figure, ax, [line for line, _ in entries], labels, title, notes, sizes_note)
    drawing.describe(caption.sample_sizes(analysis, points.size))
    return figure


def _shown_marks(
    plotted: PlottedResponse, points: bool | None, has_ribbons: bool
) -> tuple[bool, bool]:
    """Decide whether the rows are drawn, and whether the replicates' means are."""
    is_few = len(plotted.observations.values) <= MAX_POINTS or not has_ribbons
    if not plotted.layout.replicates.replicated:
        return plotted.shows_rows(points, usually=is_few), False
    return bool(points) and plotted.has_rows, is_few if points is None else bool(points)


def _points(plotted: PlottedResponse, group: Ints, times: Floats, bars: str) -> _Points:
    """Summarise the observations, given each one's group and time."""
    observed = plotted.observations
    distinct, time_number = np.unique(times, return_inverse=True)
    keys, point = combinations(np.column_stack([group, time_number]))
    return _Points(
        group=keys[:, 0],
        time=distinct[keys[:, 1]],
        size=np.bincount(point, observed.frequencies).astype(int),
        mean=plotted.on_axis(group_means(observed.values, point, observed.frequencies)),
        ends=plotted.intervals(point, bars),
    )


def _subjects(
    panel: Any,
    plotted: PlottedResponse,
    axis: DoseAxis,
    times: Floats,
    own: Ints,
    look: dict[str, Any],
) -> bool:
    """Mark some replicates' means, and join those of one owner. Says whether any were joined."""
    layout = plotted.layout
    owner = layout.replicates.block if layout.has_random_blocks else layout.replicates.unit
    own = own[np.lexsort((times[own], owner[own]))]
    points = np.column_stack(
        [axis.on_axis(times[own]), plotted.on_axis(plotted.analysed.means[own])]
    )
    joined = ~axis.is_apart(times[own])
    lines = np.split(points[joined], np.flatnonzero(np.diff(owner[own][joined])) + 1)
    panel.add_collection(LineCollection(lines, colors=look["color"], linewidths=0.4, alpha=0.35))
    size = 4 if len(own) <= 60 else 1.5
    panel.scatter(*points.T, size, look["color"], linewidths=0, alpha=0.55)
    return max(map(len, lines)) > 1


def _means(panel: Any, axis: DoseAxis, points: _Points, group: int, look: dict[str, Any]) -> Any:
    """Join a group's means inside their ribbon, but not across a break. Returns the line."""
    own = points.group == group
    across = axis.on_axis(points.time)
    joined = own & ~axis.is_apart(points.time)
    marked = look | {"markersize": 2.8, "markeredgewidth": 0, "zorder": 3}
    marker = "o" if own.sum() <= MAX_MARKED else ""
    (line,) = panel.plot(across[joined], points.mean[joined], marker=marker, lw=1.2, **marked)
    if (apart := own & ~joined).any():
        panel.plot(across[apart], points.mean[apart], marker="o", **marked)

    # A ribbon needs a neighbour to reach to. A point without one gets a bar.
    has_ends = own & np.isfinite(points.ends).all(axis=0)
    padded = np.pad(has_ends & joined, 1)
    in_ribbon = padded[1:-1] & (padded[:-2] | padded[2:])
    if in_ribbon.any():
        ribbon = {"color": look["color"], "alpha": 0.22, "linewidth": 0, "label": "_ribbon"}
        panel.fill_between(across[own], *points.ends[:, own], in_ribbon[own], **ribbon)
    if (alone := has_ends & ~in_ribbon).any():
        panel.vlines(across[alone], *points.ends[:, alone], look["color"], linewidth=0.8, zorder=3)
    return line
