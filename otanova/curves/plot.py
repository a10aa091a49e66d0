"""The points of each curve, and its fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otanova._utils.arrays import Floats, Ints
from otanova.curves.models import Fit, Hill, Model
from otanova.curves.reading import CurveData
from otanova.curves.regression import Points
from otanova.design.cells import Cells, Factor
from otanova.errors import OTAnovaError, counted
from otanova.report.plots import caption, drawing, labelling, panels, style
from otanova.report.plots.axis_scales import AxisScale
from otanova.report.plots.dose_axis import DoseAxis

#: In a panel with more points than this they become paler, and are saved as one picture.
MANY_POINTS = 300


class _LogAxis(DoseAxis):
    """A log axis for any doses."""

    @cached_property
    def axis_scale(self) -> AxisScale:
        return AxisScale("log")


class _LinearAxis(DoseAxis):
    """A linear axis for the numbers as they were fitted."""

    @cached_property
    def axis_scale(self) -> AxisScale:
        return AxisScale()

    @property
    def label(self) -> str:
        return labelling.readable(self.name)

    def on_axis(self, values: Floats) -> Floats:
        return values


def plot_curves(
    data: CurveData,
    model: Model | None,
    fits: Sequence[Fit | None],
    chosen: Ints,
    factors: list[int],
    ax: Axes | None,
) -> Figure:
    """Draw the `chosen` curves, with a panel for each combination of some `factors`."""
    curves = Cells(data.curves.factors, data.curves.codes[chosen])
    if len(np.unique(curves.codes[:, factors], axis=0)) > panels.MAX_PANELS:
        raise OTAnovaError(
            f"This plot would have over {panels.MAX_PANELS} panels. Choose some curves, as in "
            "curves.plot(curves.table.index < 20), or draw all together with panels=[]."
        )
    facets, members = drawing.facets(curves, {}, factors)
    figure, row = panels.by_design(facets, ax)
    axis = _axis(data, model, chosen)
    colours, key, title = _colours(curves, factors)
    for panel, held in zip(row, members, strict=True):
        points = np.isin(data.curve, chosen[held]).sum()
        for number, colour in zip(chosen[held], colours[held], strict=True):
            rows = data.rows(number)
            _draw_points(panel, axis.on_axis(data.x[rows]), data.y[rows], colour, points)
            _draw_line(panel, axis, data.x[rows], data.y[rows], model, fits[number], colour)
        panels.label_axes(panel, axis.label, labelling.readable(data.y_name))
    for panel in row:
        axis.apply(panel)
    names = [factor.name for factor in curves.factors]
    drawing.describe(caption.subject([labelling.readable(data.y_name)], names, axis.label))
    drawing.describe(f"Points: single values, of {counted(len(chosen), 'curve')}.")
    style.draw_references(row, "y")
    if factors:
        panels.entitle(figure, ax, row, panels.titles(facets))
    handles = [Line2D([], [], color=colour, marker="o", markersize=3) for colour in key.values()]
    notes = _small_print(model, [fits[number] for number in chosen])
    style.legend(figure, ax, handles, list(key), title, notes)
    return figure


def _axis(data: CurveData, model: Model | None, chosen: Ints) -> DoseAxis:
    x = data.x[np.isin(data.curve, chosen)]
    if model is None:
        return DoseAxis(data.x_name, x)
    has_doses = isinstance(model, Hill) and len(np.unique(x[x > 0])) > 1
    return (_LogAxis if has_doses else _LinearAxis)(data.x_name, x)


def _colours(curves: Cells, in_panels: list[int]) -> tuple[np.ndarray, dict[str, str], str]:
    """Return each curve's colour, the legend's entries, and its title.

    The colour follows the first factor that has no panels, if there are colours enough, or else a
    factor that the palette names.
    """
    others = [number for number in range(len(curves.factors)) if number not in in_panels]
    candidates = [_present(curves, number) for number in [*others, *in_panels]]
    for factor, codes in candidates:
        if style.chosen_colours(factor, {}):
            return _by_level(factor, codes)
    if others and len(candidates[0][0].levels) <= len(style.COLOURS):
        return _by_level(*candidates[0])
    return (
        np.full(len(curves), style.COLOURS[0] if curves.factors else style.lone_style()["color"]),
        {},
        "",
    )


def _present(curves: Cells, number: int) -> tuple[Factor, Ints]:
    """Return a factor with only the levels that are drawn, and each curve's code among them."""
    factor = curves.factors[number]
    present, codes = np.unique(curves.codes[:, number], return_inverse=True)
    return replace(factor, levels=tuple(factor.levels[code] for code in present)), codes


def _by_level(factor: Factor, codes: Ints) -> tuple[np.ndarray, dict[str, str], str]:
    colours = {code: look["color"] for code, look in style.level_styles(factor, {}).items()}
    key = {labelling.level_name(factor.levels[code], factor): colours[code] for code in colours}
    return np.array([colours[code] for code in codes]), key, labelling.readable(factor.name)


def _draw_points(panel: Any, x: Floats, y: Floats, colour: str, in_panel: int) -> None:
    look: dict[str, Any] = {"color": colour, "markersize": 3}
    if in_panel > MANY_POINTS:  # heaps of them would hide the lines
        look = {"color": style.tint(colour, 0.3), "markersize": 1.8, "rasterized": True}
    panel.plot(x, y, "o", markeredgewidth=0, alpha=0.7, zorder=2, **look)


def _draw_line(
    panel: Any,
    axis: DoseAxis,
    x: Floats,
    y: Floats,
    model: Model | None,
    fit: Fit | None,
    colour: str,
) -> None:
    """Draw the fit, or else join the means. No line crosses the break after a dose of 0."""
    look = {"color": colour, "linewidth": 1, "zorder": 3}
    apart = axis.is_apart(x)
    if model is None or fit is None:
        points = Points.of(x, y)
        along, values = points.x, points.means
        look["linestyle"] = ":" if model else "-"
    else:
        spaced = np.geomspace if isinstance(model, Hill) else np.linspace
        along = np.concatenate([x[apart][:1], spaced(x[~apart][0], x[-1], 200)])
        values = model.predict(fit, along)
    joined = ~axis.is_apart(along)
    panel.plot(axis.on_axis(along[joined]), values[joined], **look)
    if apart.any():
        panel.plot(axis.on_axis(along[:1]), values[:1], "_", color=colour, markersize=8, zorder=3)


def _small_print(model: Model | None, fits: list[Fit | None]) -> list[str]:
    if model is None:
        return ["Lines join the means of each curve."]
    notes = []
    if any(fit is not None for fit in fits):
        notes.append(f"Each solid line is a fitted {model.name}.")
    if any(fit is None for fit in fits):
        notes.append(f"Dotted lines join the means of curves that have no {model.columns[0]}.")
    return notes
