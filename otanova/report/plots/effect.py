"""Where a term gains and loses mass."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otanova._utils.arrays import Floats
from otanova.descriptives.histograms import Histograms, display_histograms, is_map, largest_moves
from otanova.design.cells import Cells
from otanova.design.controls import Controls
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError
from otanova.report.plots import drawing, labelling, panels, style
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.plotted_response import shown_responses

MAX_ARROWS = 40


def plot_effect(analysis: Analysis, term: Term, control: Any, ax: Axes | None) -> Figure:
    """Draw each row of Lμ̂: as a map for two measured responses, else one response at a time.

    `control` is a label of the term's levels, or the `Controls` of some factors.
    """
    facets, rows, titles = _effects(analysis.layout.cells, term, control)
    order = drawing.cell_order(facets, analysis.options.controls)
    rows = rows[order]
    factors = [analysis.layout.cells.factors[number] for number in term.factors]
    titles = [labelling.relabelled(titles[number], factors) for number in order]
    mapped = is_map(analysis)
    # A map's arrows follow the transport, which moved the analysed numbers.
    options = PlotOptions(log=False if mapped else None)
    responses = shown_responses(analysis, options, percent=False)
    figure, strips = panels.by_response(facets, 1 if mapped else len(responses), ax)
    panels.entitle(figure, ax, strips[0], titles)

    if mapped:
        margin = display_histograms(analysis, [0, 1], [plotted.analysed for plotted in responses])
        changes = np.tensordot(rows, margin.cells, 1)
        colours = CenteredNorm(halfrange=np.abs(changes).max() or 1.0)
        for panel, change in zip(strips[0], changes, strict=True):
            mesh = panel.pcolormesh(
                *margin.edges, change.T, cmap="RdBu_r", norm=colours, rasterized=True
            )
            _arrows(panel, analysis, margin, change)
            panels.label_axes(panel, responses[0].label, responses[1].label)
        panels.colour_bar(mesh, strips[0], "share lost or gained")
        drawing.describe(
            "Colours: the share of values that each bin loses (blue) or gains (red).",
            "Arrows: the largest moves of the least movement that would explain it.",
        )
        return figure
    gain, loss = style.colours_of(["gained", "lost"], [style.GAIN, style.LOSS])
    drawing.describe(
        "Bars: how much more or less common each range of values becomes, as a share of all."
    )
    for number, (plotted, strip) in enumerate(zip(responses, strips, strict=True)):
        margin = display_histograms(analysis, [number], [plotted.gathered])
        edges = plotted.axis_scale.values(margin.edges[0])
        widths = np.diff(edges) * (0.8 if plotted.axis.levels else 1.0)
        centres = (edges[:-1] + edges[1:]) / 2
        if plotted.axis.levels:
            centres = (
                1.0 * np.argsort(panels.category_order(plotted.axis))[centres.round().astype(int)]
            )
        for panel, change in zip(strip, rows @ margin.cells, strict=True):
            plotted.axis_scale.apply(panel, "x")
            gains = np.where(change > 0, gain, loss)
            panel.bar(centres, change, widths, color=gains)
            panel.axhline(0, color="black", linewidth=0.6)
            panels.label_axes(panel, plotted.label, "change in share")
            depth = panels.label_categories(panel, plotted.axis)
        if not plotted.axis.levels:
            style.draw_references(strip, "x", is_log=plotted.axis_scale.function == "log")
        style.make_room(figure, depth)
    handles = [Patch(color=gain), Patch(color=loss)]
    notes = [plotted.gathered_note for plotted in responses]
    style.legend(figure, ax, handles, ["gained", "lost"], notes=notes)
    return figure


def _control_label(margin: Cells, term: Term, controls: Controls) -> Any:
    """Return the control among a term's levels, unless the term is about more than these."""
    codes = [controls.get(factor.name, -1) for factor in margin.factors]
    found = np.flatnonzero((margin.codes == codes).all(axis=1))
    compares_levels = len(term.factors) == 1 or term.all_equal
    return margin.levels()[found[0]] if compares_levels and len(found) else None


def _effects(cells: Cells, term: Term, control: Any) -> tuple[Cells, Floats, list[str]]:
    """Return the facets, with a contrast and a title each. One df needs just one facet."""
    margin, averages = cells.margin(term.factors)
    single, _ = cells.margin([])
    if term.covariates or not term.df:
        raise OTAnovaError(f"{term.label!r} has no levels to compare. See compare() and plot().")
    controls = control if isinstance(control, dict) else {}
    if isinstance(control, dict):
        control = _control_label(margin, term, controls)
    if control is not None:
        reference = margin.locate(control, "control")
        labels = margin.labels()
        others = [number for number in range(len(margin)) if number != reference]
        titles = [f"{labels[number]} minus {labels[reference]}" for number in others]
        return (
            Cells(margin.factors, margin.codes[others]),
            averages[others] - averages[reference],
            titles,
        )
    if term.df == 1 and len(margin) == 2:
        first, second = margin.labels()
        return single, averages[1:] - averages[:1], [f"{margin.name}: {second} minus {first}"]
    if term.df == 1 and term.interaction and len(margin) == 2 ** len(term.factors):
        bases = [controls.get(factor.name, 0) for factor in margin.factors]
        steps = [
            f"{factor.name} ({factor.levels[1 - base]} minus {factor.levels[base]})"
            for factor, base in zip(margin.factors, bases, strict=True)
        ]
        signs = (-1.0) ** (margin.codes == bases).sum(axis=1)
        return single, signs[None] @ averages, ["Difference of differences:\n" + " × ".join(steps)]
    rows = averages - averages.mean(axis=0) if term.all_equal else term.contrast
    simple = len(term.factors) > 1 and not term.all_equal
    against = (
        "the sum of lower effects"
        if term.interaction
        else "its group's average"
        if simple
        else "the average"
    )
    return margin, rows, [f"{label}\nminus {against}" for label in margin.labels()]


def _arrows(panel: Any, analysis: Analysis, margin: Histograms, change: Floats) -> None:
    """Draw the largest moves of the optimal plan from lost to gained mass."""
    for *arrow, weight in largest_moves(analysis, margin, change, MAX_ARROWS):
        panel.quiver(
            *arrow,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.002 + 0.007 * weight,
            headwidth=4,
            alpha=0.35 + 0.5 * weight,
        )
    panel.set(xlim=margin.edges[0][[0, -1]], ylim=margin.edges[1][[0, -1]])
