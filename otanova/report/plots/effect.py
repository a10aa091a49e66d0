"""Where a term gains and loses mass."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otanova.analysis import Analysis
from otanova.arrays import Floats
from otanova.design.cells import Cells
from otanova.design.terms import Term
from otanova.report.plots import style
from otanova.report.plots.cells import label_response
from otanova.report.plots.margins import Margins, centres, display_bins, margins
from otanova.space.scaling import wrapped
from otanova.transport.pot import signed_plan

MAX_ARROWS = 40


def plot_effect(analysis: Analysis, term: Term, ax: Axes | None) -> Figure:
    """Draw each row of Lμ̂: as a map for two measured responses, else one response at a time."""
    rows, titles = _effects(analysis.layout.cells, term)
    axes = analysis.support.axes
    mapped = len(axes) == 2 and not any(axis.levels for axis in axes)
    size = (4.6, 3.4) if len(rows) == 1 and (mapped or len(axes) == 1) else (3.2, 2.7)
    if mapped or len(axes) == 1:
        figure, grid = style.panels(
            *style.grid_shape(len(rows)), ax, size, sharex=True, sharey=True
        )
        for unused in grid.flat[len(rows) :]:
            unused.set_visible(False)
        strips = grid.reshape(1, -1)[:, : len(rows)]
    else:
        figure, grid = style.panels(
            len(axes), len(rows), ax, (size[0], 2.1), sharex="row", sharey="row"
        )
        strips = grid
    for panel, title in zip(strips[0], titles, strict=True):
        panel.set_title(style.text(title, 50 if len(rows) == 1 else 34), fontsize="medium")

    if mapped:
        margin = margins(analysis, [0, 1], display_bins(analysis, 2))
        changes = np.tensordot(rows, margin.cells, 1)
        limit = np.abs(changes).max() or 1.0
        for panel, change in zip(strips[0], changes, strict=True):
            mesh = panel.pcolormesh(
                *margin.edges, change.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
            )
            _arrows(panel, analysis, margin, change)
            label_response(panel, axes[0])
        figure.colorbar(mesh, ax=grid, label="share lost (blue) or gained (red)")
    else:
        for number, strip in enumerate(strips):
            margin = margins(analysis, [number], display_bins(analysis, 1))
            width = np.diff(margin.edges[0]) * (0.8 if axes[number].levels else 1.0)
            for panel, change in zip(strip, rows @ margin.cells, strict=True):
                panel.bar(
                    centres(margin)[0],
                    change,
                    width,
                    color=np.where(change > 0, style.GAIN, style.LOSS),
                )
                panel.axhline(0, color="black", linewidth=0.6)
                label_response(panel, axes[number])
        style.legend(
            figure, ax, [Patch(color=style.GAIN), Patch(color=style.LOSS)], ["gained", "lost"]
        )
    for panel in grid[:, 0]:
        panel.set_ylabel(style.text(axes[1].name) if mapped else "change in share")
    return figure


def _effects(cells: Cells, term: Term) -> tuple[Floats, list[str]]:
    """Return the contrasts to draw, and their titles. One degree of freedom needs just one."""
    margin, averages = cells.margin(term.factors)
    if term.df == 1 and len(margin) == 2:
        first, second = margin.labels()
        return averages[1:] - averages[:1], [f"{margin.name}: {second} minus {first}"]
    if term.df == 1 and term.interaction:
        steps = [f"{f.name} ({f.levels[1]} minus {f.levels[0]})" for f in margin.factors]
        signs = (-1.0) ** (1 - margin.codes).sum(axis=1)
        return signs[None] @ averages, ["Difference of differences:\n" + " × ".join(steps)]
    rows = (
        averages - averages.mean(axis=0) if term.hypothesis.all_equal else term.hypothesis.contrast
    )
    simple = len(term.factors) > 1 and not term.hypothesis.all_equal
    against = (
        "the sum of lower effects"
        if term.interaction
        else "its group's average"
        if simple
        else "the average"
    )
    return rows, [f"{label}\nminus {against}" for label in margin.labels()]


def _arrows(panel: Any, analysis: Analysis, margin: Margins, change: Floats) -> None:
    """Draw the largest moves of the optimal plan from lost to gained mass."""
    support = analysis.support
    points = np.column_stack(
        [grid.ravel() for grid in np.meshgrid(*centres(margin), indexing="ij")]
    )
    steps = points - points[:, None]
    for number, axis in enumerate(support.axes):
        if axis.kind == "circular" and axis.period:
            steps[..., number] = wrapped(steps[..., number], axis.period)
    lengths = np.linalg.norm(
        steps / support.divisors, 1 if support.cost == "cityblock" else 2, axis=2
    )
    plan = signed_plan(-change.ravel(), lengths**support.power)
    for move in np.argsort(-plan.mass)[:MAX_ARROWS]:
        start, weight = points[plan.source[move]], plan.mass[move] / plan.mass.max()
        step = steps[plan.source[move], plan.target[move]]
        panel.quiver(
            *start,
            *step,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.002 + 0.007 * weight,
            headwidth=4,
            alpha=0.35 + 0.5 * weight,
        )
    panel.set(xlim=margin.edges[0][[0, -1]], ylim=margin.edges[1][[0, -1]])
