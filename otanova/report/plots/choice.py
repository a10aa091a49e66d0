"""Which picture suits which data."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova.records.analysis import Analysis
from otanova.records.margins import is_map
from otanova.report.plots.densities import plot_curves, plot_maps
from otanova.report.plots.superplot import superplot
from otanova.report.plots.trends import plot_scatter, plot_time_course, time_axis

KINDS = ("auto", "superplot", "density", "ecdf")


def plot_distributions(analysis: Analysis, kind: str, ax: Axes | None) -> Figure:
    """Draw the kind that was asked for, or the one that shows most of the design."""
    layout, responses = analysis.layout, analysis.responses
    if kind == "superplot":
        return superplot(analysis, ax)
    replicated = layout.units or layout.block
    if is_map(analysis) and (kind == "density" or (kind == "auto" and not replicated)):
        return plot_maps(analysis, ax)
    if kind != "auto":
        return plot_curves(analysis, ax, cumulative=kind == "ecdf")
    if responses.are_one_number and (along := time_axis(layout)):
        return plot_time_course(analysis, *along, ax)
    if responses.are_one_number and layout.rows_are_observations:
        return plot_scatter(analysis, ax)
    on_line = not any(axis.levels or axis.periodic for axis in responses.axes)
    return superplot(analysis, ax) if on_line and replicated else plot_curves(analysis, ax)
