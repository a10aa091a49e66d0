"""Which picture suits which data."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.descriptives.histograms import is_map
from otanova.engines.analysis import Analysis
from otanova.report.plots import drawing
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
    kind = suited_kind(analysis, options) if kind == "auto" else kind
    if kind == "course" and (course := find_course(analysis.layout)):
        return plot_course(analysis, course, options, ax)
    if kind == "scatter" and (covariate := find_covariate(analysis.layout)) is not None:
        return plot_scatter(analysis, covariate, options, ax)
    if kind == "superplot":
        return superplot(analysis, options, ax)
    if kind == "map" or (kind == "density" and is_map(analysis)):
        return plot_maps(analysis, options, ax)
    return plot_curves(analysis, options, ax, cumulative=kind == "ecdf")


def suited_kind(analysis: Analysis, options: PlotOptions) -> str:
    """Choose "course", "scatter", "map", "superplot" or "curves"."""
    layout = analysis.layout
    responses = shown_responses(analysis, options)
    replicated = bool(layout.units or layout.block)
    is_percent = all(plotted.is_percent for plotted in responses)
    if len(responses) == 1 and (responses[0].axis.plain or is_percent):
        few_rows = layout.observations.max() <= MAX_POINTS
        if (replicated or few_rows or is_percent) and find_course(layout):
            return "course"
        if find_covariate(layout) is not None:
            return "scatter"

    asks_for_marks = bool(options.points or options.bars or drawing.current().look.mentions_violins)
    if is_map(analysis) and not (replicated or asks_for_marks or is_percent):
        return "map"
    on_line = all(
        plotted.is_percent or not (plotted.axis.levels or plotted.axis.periodic)
        for plotted in responses
    )
    too_few_for_curves = layout.observations.min() < FEWEST_FOR_DENSITY
    if on_line and (replicated or asks_for_marks or is_percent or too_few_for_curves):
        return "superplot"
    return "curves"
