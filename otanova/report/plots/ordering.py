"""The order and the colours in which levels are drawn: the control comes first."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from otanova.arrays import Bools, Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.controls import Controls, guessed_control
from otanova.records.analysis import Analysis
from otanova.report.plots import style


def control_of(factor: Factor, controls: Controls) -> int | None:
    """Return the level that was named as the control, or else looks like one."""
    if factor.name in controls:
        return controls[factor.name]
    return guessed_control(factor) if _is_alphabetical(factor) else None


def level_order(factor: Factor, controls: Controls) -> list[int]:
    """List a factor's levels as they are drawn. Day3 precedes Day10; the user's own order stays."""
    order = list(range(len(factor.levels)))
    if _is_alphabetical(factor):
        order.sort(key=lambda code: _by_number(factor.levels[code]))
    control = control_of(factor, controls)
    return sorted(order, key=lambda code: code != control)


def first_levels(analysis: Analysis) -> Controls:
    """Return the level of each factor that is drawn first."""
    controls = analysis.asked.controls
    return {f.name: level_order(f, controls)[0] for f in analysis.layout.cells.factors}


def ranks(cells: Cells, controls: Controls) -> Ints:
    """Return the cells' codes, with each factor's levels numbered as they are drawn."""
    ranked = np.zeros_like(cells.codes)
    for number, factor in enumerate(cells.factors):
        ranked[:, number] = np.argsort(level_order(factor, controls))[cells.codes[:, number]]
    return ranked


def facets(analysis: Analysis, factors: Sequence[int]) -> tuple[Cells, Bools]:
    """Return the combinations of some factors as they are drawn, and which cells each holds."""
    margin, averages = analysis.layout.cells.margin(factors)
    order = np.argsort(combinations(ranks(margin, analysis.asked.controls))[1])
    return Cells(margin.factors, margin.codes[order]), averages[order] > 0


def level_styles(factor: Factor, controls: Controls) -> dict[int, dict[str, Any]]:
    """Give each level a colour and dashes, in the order of drawing. A control is grey."""
    order = level_order(factor, controls)
    looks = [style.line_style(number) for number in range(len(order))]
    if control_of(factor, controls) is not None:
        looks = [{"color": style.CONTROL, "linestyle": "-"}, *looks[:-1]]
    return dict(zip(order, looks, strict=True))


def _is_alphabetical(factor: Factor) -> bool:
    """Whether the levels are texts that nobody has put into an order of their own."""
    levels = factor.levels
    return all(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)


def _by_number(level: str) -> list[Any]:
    """Return the key that sorts the numbers inside a text by their values."""
    pieces = re.split(r"(\d+(?:\.\d+)?)", level)
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
