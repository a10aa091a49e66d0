"""The shift function: how far each quantile moves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otanova.design import ordering
from otanova.design.controls import Controls
from otanova.design.marginal_means import MarginalMeans
from otanova.errors import joined
from otanova.inference.shift_function import ShiftCurves, shifts_from_control
from otanova.report.plots import drawing, labelling, panels, style
from otanova.report.plots.axis_scales import AxisScale
from otanova.responses import Response

#: With more comparisons than this, their bands would hide each other, and each gets a panel.
MAX_OVERLAID = 3
#: The most panels side by side.
MAX_COLUMNS = 6


def plot_shift(
    curves: ShiftCurves, groups: MarginalMeans, controls: Controls, sample: str, ax: Axes | None
) -> Figure:
    """Draw a panel for each response and level of `by`; with many levels, for each of them too."""
    # The curves of an interaction are of no one level, whose place or colour they could take.
    are_of_levels = {second for _, second in curves.pairs} <= set(groups.compared.labels())
    order = drawing.cell_order if are_of_levels and len(curves.pairs) > 1 else ordering.cell_order
    curves = shifts_from_control(curves, groups, order(groups.levels, controls))
    outer = groups.levels.factors[: groups.by]
    compared = groups.levels.factors[groups.by :]
    are_folds = all(curves.responses[name].scale.base for name in curves.bands)
    pairs = [
        (labelling.relabelled(first, compared), labelling.relabelled(second, compared))
        for first, second in (curves.ratio_pairs if are_folds else curves.pairs)
    ]
    labels = [f"{second} {'/' if are_folds else '−'} {first}" for first, second in pairs]
    distinct = list(dict.fromkeys(labels))
    has_room = len(labels) * len(curves.bands) <= panels.MAX_PANELS - MAX_COLUMNS
    separate = len(distinct) > MAX_OVERLAID and ax is None and has_room
    notes = []
    references = {first for first, _ in pairs}
    if separate and len(references) == 1 and style.widest(labels) > panels.NARROWEST:
        labels = [second for _, second in pairs]
        notes.append(f"Each is compared with {references.pop()}.")
    titles = [family and labelling.relabelled(family, outer) for family in curves.families]
    if separate:
        titles = [
            f"{family}\n{label}".strip() for family, label in zip(titles, labels, strict=True)
        ]
    facets = list(dict.fromkeys(titles))
    figure, rows = _panels(len(curves.bands), len(facets), len(distinct) if separate else 0, ax)

    colours = (
        _colours(curves, groups, controls)
        if are_of_levels
        else drawing.current().look.colours(None, labels)
    )
    names = joined([_measured(curves.responses[name]) for name in curves.bands])
    drawing.describe(
        f"Curves: the {'fold change' if are_folds else 'shift'} of each percentile of {names}.",
        f"Bands: {100 * curves.confidence:g}% confidence, for all percentiles at once.",
    )
    handles = {}
    for row, name in zip(rows, curves.bands, strict=True):
        for number, (label, title) in enumerate(zip(labels, titles, strict=True)):
            look = style.line_style(0 if separate else distinct.index(label))
            if colours[number]:
                look = {"color": colours[number]}
            handles[label] = _curve(row[facets.index(title)], curves, name, number, look)
        _label(row, curves, name)
        if row is rows[0] or len(facets) > panels.most_columns(MAX_COLUMNS):
            panels.entitle(figure, ax, row, facets)
    entries: dict[str, Any] = {} if separate else dict(handles)
    one_colour = (separate or len(distinct) == 1) and not any(colours)
    band = Patch(color=style.COLOURS[0] if one_colour else style.NEUTRAL, alpha=0.22, linewidth=0)
    if drawing.current().has_small_print:
        entries[f"{100 * curves.confidence:g}% band for all percentiles at once"] = band
    style.legend(figure, ax, list(entries.values()), list(entries), notes=notes)
    drawing.describe(sample)
    return figure


def _colours(curves: ShiftCurves, groups: MarginalMeans, controls: Controls) -> list[str | None]:
    """Return the user's colour of the level that each curve is about."""
    chosen = style.group_colours(groups.compared, controls)
    by_label = dict(zip(groups.compared.labels(), chosen, strict=True))
    return [by_label[second] for _, second in curves.pairs]


def _panels(
    responses: int, facets: int, levels: int, ax: Axes | None
) -> tuple[Figure, list[list[Any]]]:
    """Return each response's panels, in rows that hold the `levels` of one family if they fit."""
    most = panels.most_columns(MAX_COLUMNS)
    if 0 < levels <= most and facets % levels == 0:
        columns = levels
    else:
        columns = -(-facets // -(-facets // most))
    depth = -(-facets // columns)
    size = panels.LONE if responses * facets == 1 else panels.FACET
    if depth > 1:
        size = (size[0], 1.15)
    figure, grid = panels.grid(responses * depth, columns, ax, size)
    rows = []
    for block in grid.reshape(responses, -1):
        for spare in block[facets:]:
            figure.delaxes(spare)
        for panel in block[1:facets]:
            panel.sharey(block[0])
            panel.tick_params(labelleft=panel.get_subplotspec().is_first_col())
        for number, panel in enumerate(block[:facets]):
            panel.set(xlim=(0, 100), xticks=range(0, 101, 25 if columns < 5 else 50))
            if number + columns >= facets:  # nothing stands under it
                panel.set_xlabel("percentile")
        rows.append(block[:facets].tolist())
    return figure, rows


def _curve(panel: Any, curves: ShiftCurves, name: str, number: int, look: dict[str, Any]) -> Any:
    """Draw one comparison with its band. Differences of logarithms become fold changes."""
    band = curves.bands[name]
    heights = band.estimate[number] + np.outer([0, -1, 1], band.margin[number])
    scale = curves.responses[name].scale
    estimate, lower, upper = scale.undo(heights) if scale.base else heights
    percentiles = 100 * band.shares
    panel.fill_between(percentiles, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
    return panel.plot(percentiles, estimate, linewidth=1.4, **look)[0]


def _measured(response: Response) -> str:
    """Name what shifts: the response as it was analysed, or what a logarithm was taken of."""
    if response.scale.base is None:
        return labelling.response_name(response)
    return labelling.quantity_name(response.scale.quantity)


def _label(row: list[Any], curves: ShiftCurves, name: str) -> None:
    response = curves.responses[name]
    is_fold = response.scale.base is not None
    vertical = f"{'fold change' if is_fold else 'shift'} in {_measured(response)}"
    style.draw_references(row, "y", is_log=is_fold)
    for panel in row:
        if is_fold:
            AxisScale("log").apply(panel, "y")
        else:
            panel.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        panel.axhline(1 if is_fold else 0, color="black", linewidth=0.6)
        place = panel.get_subplotspec()
        if len(row) == 1 or place.is_first_col():
            panels.label_vertical(panel, vertical)
