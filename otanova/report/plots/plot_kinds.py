"""Which picture suits which data."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.descriptives.histograms import is_map
from otanova.engines.analysis import Analysis
from otanova.report.plots.densities import plot_curves, plot_maps
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import FEWEST_FOR_DENSITY, MAX_POINTS, shown_responses
from otanova.report.plots.scatter import find_covariate, plot_scatter
from otanova.report.plots.superplot import superplot
from otanova.report.plots.time_course import find_course, plot_course

KINDS = ("auto", "superplot", "density", "ecdf")


def plot_distributions(
    analysis: Analysis, kind: str, options: PlotOptions, ax: Axes | None
) -> Figure:
    """Draw the kind that was asked for, or the one that shows most of the design."""
    if kind == "auto":
        return _plot_design(analysis, options, ax)
    if kind == "superplot":
        return superplot(analysis, options, ax)
    if kind == "density" and is_map(analysis):
        return plot_maps(analysis, options, ax)
    return plot_curves(analysis, options, ax, cumulative=kind == "ecdf")


def _plot_design(analysis: Analysis, options: PlotOptions, ax: Axes | None) -> Figure:
    layout = analysis.layout
    responses = shown_responses(analysis, options)
    replicated = bool(layout.units or layout.block)
    is_percent = all(plotted.is_percent for plotted in responses)
    if len(responses) == 1 and (responses[0].axis.plain or is_percent):
        few_rows = layout.observations.max() <= MAX_POINTS
        if (replicated or few_rows or is_percent) and (course := find_course(layout)):
            return plot_course(analysis, course, options, ax)
        if (covariate := find_covariate(layout)) is not None:
            return plot_scatter(analysis, covariate, options, ax)

    asks_for_marks = bool(options.points or options.bars)
    if is_map(analysis) and not (replicated or asks_for_marks or is_percent):
        return plot_maps(analysis, options, ax)
    on_line = all(
        plotted.is_percent or not (plotted.axis.levels or plotted.axis.periodic)
        for plotted in responses
    )
    too_few_for_curves = layout.observations.min() < FEWEST_FOR_DENSITY
    if on_line and (replicated or asks_for_marks or is_percent or too_few_for_curves):
        return superplot(analysis, options, ax)
    return plot_curves(analysis, options, ax)
