"""The order in which levels are drawn: the control comes first."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.controls import Controls, guessed_control

#: Gives the levels of a factor that go before all others, even its control.
Leading = Callable[[Factor], list[int]] | None


def control_of(factor: Factor, controls: Controls) -> int | None:
    """Return the level that was named as the control, or else looks like one."""
    if factor.name in controls:
        return controls[factor.name]
    return guessed_control(factor) if _is_alphabetical(factor) else None


def level_order(factor: Factor, controls: Controls, leading: Leading = None) -> list[int]:
    """List a factor's levels as they are drawn. Day3 precedes Day10; the user's own order stays."""
    order = list(range(len(factor.levels)))
    if _is_alphabetical(factor):
        order.sort(key=lambda code: _by_number(factor.levels[code]))
    control = control_of(factor, controls)
    order.sort(key=lambda code: code != control)
    return list(dict.fromkeys([*leading(factor), *order])) if leading else order


def reference_levels(cells: Cells, controls: Controls) -> Controls:
    """Return the levels from which comparisons run: those named, or else guessed."""
    guessed = {factor.name: guessed_control(factor) for factor in cells.factors}
    return {name: code for name, code in guessed.items() if code is not None} | controls


def first_levels(cells: Cells, controls: Controls) -> Controls:
    """Return each factor's reference level, or without one the level that is drawn first."""
    references = reference_levels(cells, controls)
    return {factor.name: level_order(factor, references)[0] for factor in cells.factors}


def ranks(cells: Cells, controls: Controls, leading: Leading = None) -> Ints:
    """Return the cells' codes, with each factor's levels numbered as they are drawn."""
    ranked = np.zeros_like(cells.codes)
    for number, factor in enumerate(cells.factors):
        order = level_order(factor, controls, leading)
        ranked[:, number] = np.argsort(order)[cells.codes[:, number]]
    return ranked


def cell_order(cells: Cells, controls: Controls, leading: Leading = None) -> Ints:
    """List the cells as they are drawn."""
    return np.argsort(combinations(ranks(cells, controls, leading))[1])


def _is_alphabetical(factor: Factor) -> bool:
    """Whether the levels are texts that nobody has put into an order of their own."""
    levels = factor.levels
    return all(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)


def _by_number(level: str) -> list[Any]:
    """Return the key that sorts the numbers inside a text by their values."""
    pieces = re.split(r"(\d+(?:\.\d+)?)", level)
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
