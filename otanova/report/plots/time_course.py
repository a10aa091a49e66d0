"""One number along time or dose."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design import ordering
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.report.plots import labelling, panels, style
from otanova.report.plots.dose_axis import DoseAxis
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import PlottedResponse, shown_responses
from otanova.report.plots.scatter import draw_rows
from otanova.report.text.wording import span

#: A factor with this many numeric levels is drawn as an axis.
MANY_TIMES = 5
_BLACK = {"color": "black"}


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
    for number in sorted(factors, key=lambda factor: factor not in replicates.repeated):
        factor = cells.factors[number]
        if _is_series(factor, repeated=number in replicates.repeated):
            values = np.array(factor.levels, dtype=float)[cells.codes[layout.cell, number]]
            return Course(DoseAxis(factor.name, values), [f for f in factors if f != number])
    return None


def _is_series(factor: Factor, *, repeated: bool) -> bool:
    """Whether levels are doses or times. Between subjects, 1, 2, 3, ... may just be names."""
    levels = factor.levels
    if len(levels) < MANY_TIMES or not all(isinstance(level, int | float) for level in levels):
        return False
    return bool(np.isfinite(levels).all() and (repeated or (np.diff(sorted(levels)) != 1).any()))


class _Points(NamedTuple):
    """The means that a figure joins: one for each facet at each time."""

    facet: Ints
    time: Floats
    size: Ints
    mean: Floats  # on the axis, as are the two ends of its error bar
    ends: Floats


@style.styled
@panels.closed_on_refusal()
def plot_course(
    analysis: Analysis, course: Course, options: PlotOptions, ax: Axes | None
) -> Figure:
    """Draw the replicates and their mean at each time: a panel for each group, or all in `ax`."""
    (plotted,) = shown_responses(analysis, options)
    replicated = analysis.layout.replicates.replicated
    shows_rows = plotted.shows_rows(options.points, usually=not replicated)
    facets, members = ordering.facets(
        analysis.layout.cells, analysis.options.controls, course.others
    )
    overlaid = ax is not None and len(facets) > 1
    figure, row = panels.wrapped(1, ax) if overlaid else panels.by_design(facets, ax)
    for panel in row:
        plotted.axis_scale.apply(panel, "y")
        course.axis.apply(panel)
        panels.label_axes(panel, course.axis.label, plotted.label)

    observed = plotted.observations
    facet = members.argmax(axis=0)[observed.cell]
    times = np.zeros(len(facet))
    times[observed.of_row] = course.axis.values
    points = _points(plotted, facet, times, options.bars)
    lines = []
    for number, cells in enumerate(members):
        panel = row[0 if overlaid else number]
        look = style.line_style(number if overlaid else 0)
        if shows_rows:
            draw_rows(panel, plotted, course.axis, cells, look["color"])
        if replicated:
            _subjects(panel, plotted, course.axis, times, np.flatnonzero(facet == number), look)
        lines.append(_means(panel, course.axis, points, number, look if overlaid else _BLACK))

    marks = [points.mean, points.ends]
    if replicated:
        marks.append(plotted.on_axis(observed.values))
    range_note = plotted.set_range(row[0], "y", *marks, rows=shows_rows)
    titles, sizes_note = _titles(facets, points)
    summary = plotted.summary_name(options.bars)
    if overlaid:
        notes = [sizes_note, f"Thick lines: {summary}.", range_note]
        style.legend(figure, ax, lines, titles, notes=notes)
        return figure
    panels.entitle(figure, ax, row, titles)
    entries = {summary: lines[0]}
    if replicated:
        dot = Line2D([], [], color=style.COLOURS[0], marker="o", markersize=2.5, linestyle="")
        entries = {plotted.replicate_label: dot, f"their {summary}": lines[0]}
    style.legend(figure, ax, list(entries.values()), list(entries), notes=[sizes_note, range_note])
    return figure


def _points(plotted: PlottedResponse, facet: Ints, times: Floats, bars: str | None) -> _Points:
    """Summarise the observations, given each one's facet and time."""
    observed = plotted.observations
    distinct, time_number = np.unique(times, return_inverse=True)
    keys, point = combinations(np.column_stack([facet, time_number]))
    return _Points(
        facet=keys[:, 0],
        time=distinct[keys[:, 1]],
        size=np.bincount(point, observed.frequencies).astype(int),
        mean=plotted.on_axis(group_means(observed.values, point, observed.frequencies)),
        ends=np.full((2, len(keys)), np.nan) if bars is None else plotted.intervals(point, bars),
    )


def _titles(facets: Cells, points: _Points) -> tuple[list[str], str]:
    """Name the facets. Returns a note with n, unless that differs and so stands in the titles."""
    titles = panels.titles(facets)
    sizes = [span(points.size[points.facet == number]) for number in range(len(facets))]
    if len(set(sizes)) == 1:
        return titles, labelling.sizes_note(points.size, "at each point")
    return [f"{title} (n = {n})" for title, n in zip(titles, sizes, strict=True)], ""


def _subjects(
    panel: Any,
    plotted: PlottedResponse,
    axis: DoseAxis,
    times: Floats,
    own: Ints,
    look: dict[str, Any],
) -> None:
    """Mark some replicates' means, and join those of one block or subject."""
    layout = plotted.layout
    owner = layout.replicates.block if layout.has_random_blocks else layout.replicates.unit
    own = own[np.lexsort((times[own], owner[own]))]
    points = np.column_stack(
        [axis.on_axis(times[own]), plotted.on_axis(plotted.analysed.means[own])]
    )
    joined = ~axis.is_apart(times[own])
    lines = np.split(points[joined], np.flatnonzero(np.diff(owner[own][joined])) + 1)
    panel.add_collection(LineCollection(lines, colors=look["color"], linewidths=0.5, alpha=0.5))
    size = 7 if len(own) <= 60 else 2
    panel.scatter(*points.T, size, look["color"], linewidths=0, alpha=0.75)


def _means(panel: Any, axis: DoseAxis, points: _Points, facet: int, look: dict[str, Any]) -> Any:
    """Join a facet's means, but not across the break in the axis. Returns the line."""
    own = points.facet == facet
    across = axis.on_axis(points.time)
    apart = axis.is_apart(points.time)
    marked = look | {"marker": "o", "markersize": 2.8, "markeredgewidth": 0, "zorder": 3}
    (line,) = panel.plot(across[own & ~apart], points.mean[own & ~apart], linewidth=1.2, **marked)
    if apart.any():
        panel.plot(across[own & apart], points.mean[own & apart], **marked)
    if np.isfinite(points.ends).any():
        panel.vlines(across[own], *points.ends[:, own], look["color"], linewidth=0.8, zorder=3)
    return line
