"""Conditions that do not vary at all: a control that was set to 1, or a signal that is off."""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.responses import Response

#: A value that over this share of the other replicates have too is common, and ties by chance.
#: See test_half_points_that_tie_by_chance_are_no_normalised_control.
COMMON_VALUE = 0.25


class Constant(NamedTuple):
    """The conditions in which every replicate has the same mean, while the others vary."""

    cells: Bools
    value: float
    normalised: bool  # whether the experimenter will have made it so, by dividing by the control
    in_every_row: bool  # or only on average in each replicate


def constant_conditions(layout: Layout, axis: Response, values: Floats) -> Constant | None:
    """Find such conditions. Counts and scores that merely happen to tie are not among them."""
    cell = layout.cell
    means = values
    if layout.replicates.replicated:
        cell = layout.replicates.cell
        means = group_means(values, layout.replicates.of_row, layout.row_shares)
    sizes = layout.replicates_per_cell
    example = np.zeros(len(sizes))
    example[cell] = means
    rounding = 1e-9 * np.abs(means).max()
    constant = (np.bincount(cell, np.abs(means - example[cell]) > rounding) == 0) & (sizes > 1)
    if not constant.any() or constant.all() or np.ptp(example[constant]) > rounding:
        return None

    value = float(example[constant][0])
    others = means[~constant[cell]]
    repeats = np.abs(others - value) <= rounding
    if repeats.any() and (repeats.mean() > COMMON_VALUE or not (values % 1).any()):
        return None
    in_every_row = bool(np.ptp(values[constant[layout.cell]]) <= rounding)
    original = value if axis.scale.base is None else axis.scale.base**value
    subtracted = abs(value) <= rounding and (others < 0).any()  # as in ΔΔCt
    # Ratios to a control are not all whole numbers.
    scores = original == value == 1 and not (values % 1).any()
    normalised = bool(np.isclose(original, [1, 100], rtol=1e-6).any() or subtracted) and not scores
    normalised = normalised and not axis.hidden(example[constant]).any()
    if not (normalised or in_every_row):
        return None
    return Constant(constant, round(value, 9), normalised, in_every_row)


def may_be_normalised(by_cell: Floats, scales: Floats | float = 1.0) -> Bools:
    """Sift many responses for such a control, by their cells × c scaled means."""
    divided = np.isclose(by_cell * scales, 1, 1e-6) | np.isclose(by_cell * scales, 100, 1e-6)
    subtracted = (np.abs(by_cell) <= 1e-9) & (by_cell.min(axis=0) < -1e-9)
    return np.asarray((divided | subtracted).any(axis=0))
