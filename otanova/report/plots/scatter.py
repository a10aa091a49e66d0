"""One number against a covariate."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import slope_contrasts
from otanova.design.layout import Layout
from otanova.design.marginal_means import marginal_means
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError, joined
from otanova.inference.estimates import point_estimates
from otanova.report.plots import caption, drawing, labelling, panels, style
from otanova.report.plots.dose_axis import DoseAxis
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import PlottedResponse, shown_responses
from otanova.report.text.wording import replicate_name
from otanova.summaries.mean import ClassicalMean


class Line(NamedTuple):
    """A line through the mean of some points, in the analysed numbers."""

    cell: int
    x: Floats  # of its points
    mean_x: float
    mean_y: float
    slope: float

    def at(self, x: Floats) -> Floats:
        return self.mean_y + self.slope * (x - self.mean_x)


def fitted_lines(analysis: Analysis, plotted: PlottedResponse, covariate: int) -> list[Line]:
    """Give each condition a line; or each replicate, if the covariate varies inside them."""
    layout = plotted.layout
    x = layout.covariates[covariate].values
    if layout.varies_inside((covariate,)):
        y = plotted.analysed.values
        weights = layout.frequencies
        group = layout.replicates.of_row
        cells = layout.replicates.cell
    else:
        y, weights, group, of_row = plotted.observations
        x = group_means(x, of_row)
        cells = np.arange(len(layout.cells))

    mean_x = group_means(x, group, weights)
    mean_y = group_means(y, group, weights)
    if _has_model_slopes(layout, covariate):
        slopes = _model_slopes(analysis, covariate)
    else:
        centred = x - mean_x[group]
        sxx = np.bincount(group, weights * centred**2)
        sxy = np.bincount(group, weights * centred * (y - mean_y[group]))
        slopes = np.divide(sxy, sxx, out=np.zeros(len(sxx)), where=sxx > 0)
    return [
        Line(cell, x[group == number], mean_x[number], mean_y[number], slopes[number])
        for number, cell in enumerate(cells.tolist())
    ]


def _has_model_slopes(layout: Layout, covariate: int) -> bool:
    """Whether it is a covariate of the replicates, and enters the formula not only in products."""
    return (covariate,) in layout.bases and not layout.varies_inside((covariate,))


def _model_slopes(analysis: Analysis, covariate: int) -> Floats:
    """Estimate each condition's slope as `differences` does. NaN if the data cannot tell it."""
    layout = analysis.layout
    every_factor = tuple(range(len(layout.cells.factors)))
    compared = slope_contrasts(layout, marginal_means(layout, (), every_factor), (covariate,))
    # Projected on what the formula allows, or else each condition would get a slope of its own.
    basis = layout.bases[covariate,]
    allowed = np.vstack([basis @ basis.T, np.zeros(len(basis))])
    return point_estimates(analysis, replace(compared, weights=allowed), ClassicalMean())[:, 0]


def lines_note(layout: Layout, covariate: int) -> str:
    """Say what `fitted_lines` draws."""
    if layout.varies_inside((covariate,)):
        return f"Lines: least squares in each {replicate_name(layout)}."
    if not _has_model_slopes(layout, covariate):
        return "Lines: least squares in each condition, and not the model's."
    if not layout.cells.factors:
        note = "Line: the model's slope, through the mean."
    elif np.allclose(basis := layout.bases[covariate,], basis[0]):
        note = "Lines: the model's one common slope, through each condition's mean."
    else:
        note = "Lines: the model's slopes, through each condition's mean."
    others = [other.name for number, other in enumerate(layout.covariates) if number != covariate]
    others += [layout.block.name] if layout.block else []
    if others:
        names = joined([labelling.readable(name) for name in others])
        note += f" The model allows for {names}, and the points are not adjusted."
    return note


#: Behind the replicates' means, rows are drawn if there are no more than this in all.
MAX_BACKGROUND = 1000


def find_covariate(layout: Layout) -> int | None:
    """Choose the covariate for the x axis, if there is one that the figure should be about.

    One that varies inside the replicates yields to the factors, unless its slope depends on them.
    """
    numbers = range(len(layout.covariates))
    outer = [number for number in numbers if not layout.varies_inside((number,))]
    if outer and not layout.replicates.repeated:
        return outer[0]
    crossed = [term.covariates[0] for term in layout.terms if term.covariates and term.factors]
    if crossed:
        return crossed[0]
    return 0 if layout.covariates and not layout.cells.factors else None


def plot_scatter(analysis: Analysis, number: int, options: PlotOptions, ax: Axes | None) -> Figure:
    """Draw rows or replicates against a covariate, with lines whose slopes follow the formula."""
    layout = analysis.layout
    cells = layout.cells
    (plotted,) = shown_responses(analysis, options)
    axis = DoseAxis(layout.covariates[number].name, layout.covariates[number].values)
    of_units = layout.replicates.replicated and not layout.varies_inside((number,))
    if not of_units:
        options.refuse("bars", "a scatter plot of rows")
    few = bool(layout.observations.sum() <= MAX_BACKGROUND)
    shows_rows = plotted.shows_rows(options.points, usually=few or not of_units)
    if plotted.is_percent and not of_units and options.points is None:
        shows_rows = True  # at 0 and 100, or else a bare line would be all there is

    facets, members = drawing.facets(
        analysis.layout.cells, analysis.options.controls, range(max(len(cells.factors) - 1, 0))
    )
    figure, row = panels.by_design(facets, ax)
    drawing.describe(
        caption.subject([plotted.label], [own.name for own in cells.factors], axis.label)
    )
    if cells.factors:
        looks = style.level_styles(cells.factors[-1], analysis.options.controls)
    else:
        looks = {0: style.lone_style()}
    for place, look in enumerate(looks.values()):
        look["marker"] = style.MARKERS[place % len(style.MARKERS)]
    lines = fitted_lines(analysis, plotted, number)
    marks: list[Floats] = []
    for panel, inside in zip(row, members, strict=True):
        plotted.axis_scale.apply(panel, "y")
        axis.apply(panel)
        panels.label_axes(panel, axis.label, plotted.label)
        for cell in np.flatnonzero(inside).tolist():
            look = looks[cells.codes[cell, -1] if cells.factors else 0]
            if shows_rows:
                colour = style.NEUTRAL if of_units and not cells.factors else look["color"]
                draw_rows(
                    panel, plotted, axis, np.arange(len(cells)) == cell, colour, look["marker"]
                )
            if of_units:
                marks += _replicates(panel, plotted, axis, cell, look, options)
            marks += [
                _line(panel, plotted, axis, line, look) for line in lines if line.cell == cell
            ]
    panels.entitle(figure, ax, row, panels.titles(facets))

    labels, sizes_note = labelling.legend_levels(layout, looks if cells.factors else ())
    notes = [
        *_explanation(plotted, of_units, shows_rows, options),
        lines_note(layout, number),
    ]
    notes.append(plotted.set_range(row[0], "y", *marks, rows=shows_rows))
    handles = [Line2D([], [], markersize=3.5, linewidth=1, **look) for look in looks.values()]
    title = labelling.readable(cells.factors[-1].name) if cells.factors else ""
    style.legend(figure, ax, handles[: len(labels)], labels, title, notes, sizes_note)
    drawing.describe(caption.sample_sizes(analysis))
    return figure


def draw_rows(
    panel: Any,
    plotted: PlottedResponse,
    axis: DoseAxis,
    cells: Bools,
    colour: str,
    marker: str = "o",
) -> None:
    """Draw the rows of some cells, each at its own value: jitter would suggest a trend."""
    layout = plotted.layout
    drawing.describe(
        f"{'Small points' if layout.replicates.replicated else 'Points'}: single values."
    )
    rows = plotted.rows()
    faint = layout.replicates.replicated or len(rows) > MAX_BACKGROUND
    rows = rows[cells[layout.cell[rows]]]
    panel.scatter(
        axis.on_axis(axis.values[rows]),
        plotted.on_axis(plotted.analysed.values[rows]),
        4 if faint else 11,
        colour,
        marker=marker,
        alpha=0.35 if faint else 0.85,
        linewidths=0,
        rasterized=len(rows) > 5 * MAX_BACKGROUND,
        label="_rows",
    )


def _replicates(
    panel: Any,
    plotted: PlottedResponse,
    axis: DoseAxis,
    cell: int,
    look: dict[str, Any],
    options: PlotOptions,
) -> list[Floats]:
    """Draw a cell's replicates. Returns the heights that the axis must span."""
    replicates = plotted.layout.replicates
    own = replicates.cell == cell
    settings = np.zeros(len(replicates))
    settings[replicates.of_row] = axis.values
    means = plotted.analysed.means
    outlined = {"linestyle": "", "markeredgecolor": "black", "markeredgewidth": 0.35, "zorder": 4}
    marks = [plotted.on_axis(means[own])]
    panel.plot(axis.on_axis(settings[own]), marks[0], markersize=4.2, **look | outlined)
    if options.bars is not None:
        keys, group = np.unique(
            np.column_stack([replicates.cell, settings]), axis=0, return_inverse=True
        )
        ends = plotted.intervals(group.ravel(), options.bars)
        if np.isnan(ends).all():
            raise OTAnovaError(f"bars= needs several replicates at one value of {axis.label}.")
        marks.append(ends[:, keys[:, 0] == cell])
        across = axis.on_axis(keys[keys[:, 0] == cell, 1])
        panel.vlines(across, *marks[-1], look["color"], linewidth=0.8)
    return marks


def _line(
    panel: Any, plotted: PlottedResponse, axis: DoseAxis, line: Line, look: dict[str, Any]
) -> Floats:
    """Draw a straight line of the analysed numbers, which the axes may bend.

    Returns the heights that the axis must span. On a log axis a line may plunge towards 0.
    """
    drawn = line.x[~axis.is_apart(line.x)]
    if len(np.unique(drawn)) < 2 or np.isnan(line.slope):
        return np.zeros(0)
    grid = np.union1d(
        np.linspace(drawn.min(), drawn.max(), 100), np.quantile(drawn, np.linspace(0, 1, 50))
    )
    heights = plotted.on_axis(line.at(grid))
    inside = np.isfinite(plotted.axis_scale.places(heights))
    if plotted.is_percent:
        inside &= (heights >= 0) & (heights <= 100)
    panel.plot(axis.on_axis(grid)[inside], heights[inside], linewidth=1.1, **look | {"marker": ""})
    return (
        heights[inside]
        if plotted.axis_scale.function is None
        else np.median(heights[inside], keepdims=True)
    )


def _explanation(
    plotted: PlottedResponse, of_units: bool, shows_rows: bool, options: PlotOptions
) -> list[str]:
    """Say what the points and bars are."""
    notes = []
    if of_units:
        notes.append(f"{'Large point' if shows_rows else 'Point'}: {plotted.replicate_label}.")
        notes.append("Small points: single values." * shows_rows)
    if options.bars is not None:
        notes.append(f"Bars: {plotted.summary_name(options.bars)}.")
    return notes
