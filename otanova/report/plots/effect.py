"""Where a term gains and loses mass."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otanova.arrays import Floats
from otanova.design.cells import Cells
from otanova.design.terms import Term
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.margins import Margins, is_map, largest_moves, margins
from otanova.report.plots import panels, style

MAX_ARROWS = 40


@style.styled()
def plot_effect(analysis: Analysis, term: Term, control: Any, ax: Axes | None) -> Figure:
    """Draw each row of Lμ̂: as a map for two measured responses, else one response at a time."""
    facets, rows, titles = _effects(analysis.layout.cells, term, control)
    responses, mapped = analysis.support.axes, is_map(analysis)
    figure, strips = panels.by_response(facets, 1 if mapped else len(responses), ax)
    for panel, title in zip(strips[0], titles, strict=True):
        panels.title(panel, title)

    if mapped:
        margin = margins(analysis, [0, 1])
        changes = np.tensordot(rows, margin.cells, 1)
        colours = CenteredNorm(halfrange=np.abs(changes).max() or 1.0)
        for panel, change in zip(strips[0], changes, strict=True):
            mesh = panel.pcolormesh(
                *margin.edges, change.T, cmap="RdBu_r", norm=colours, rasterized=True
            )
            _arrows(panel, analysis, margin, change)
            panels.label(panel, responses[0], responses[1].name)
        figure.colorbar(mesh, ax=strips[0], label="share lost or gained")
        return figure
    for number, (response, strip) in enumerate(zip(responses, strips, strict=True)):
        margin = margins(analysis, [number])
        width = np.diff(margin.edges[0]) * (0.8 if response.levels else 1.0)
        for panel, change in zip(strip, rows @ margin.cells, strict=True):
            panel.bar(
                margin.centres[0], change, width, color=np.where(change > 0, style.GAIN, style.LOSS)
            )
            panel.axhline(0, color="black", linewidth=0.6)
            panels.label(panel, response, "change in share")
    style.legend(figure, ax, [Patch(color=style.GAIN), Patch(color=style.LOSS)], ["gained", "lost"])
    return figure


def _effects(cells: Cells, term: Term, control: Any) -> tuple[Cells, Floats, list[str]]:
    """Return the facets, with a contrast and a title each. One df needs just one facet."""
    margin, averages = cells.margin(term.factors)
    single, _ = cells.margin([])
    if term.covariates or not term.df:
        raise OTAnovaError(
            f"{term.label!r} has no levels to compare. See differences() and plot()."
        )
    if control is not None:
        reference, labels = margin.locate(control, "control"), margin.labels()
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
        steps = [f"{f.name} ({f.levels[1]} minus {f.levels[0]})" for f in margin.factors]
        signs = (-1.0) ** (1 - margin.codes).sum(axis=1)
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


def _arrows(panel: Any, analysis: Analysis, margin: Margins, change: Floats) -> None:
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
