"""Factors whose levels are times or doses."""

import numpy as np

from otanova.design.layout import Layout

#: So many times or doses are drawn as an axis, and told as a course.
MANY_TIMES = 5


def graded_factors(layout: Layout) -> list[int]:
    """List the factors whose levels are amounts. Between subjects, 1, 2, 3, … may just be names."""
    found = []
    for number, factor in enumerate(layout.cells.factors):
        levels = factor.levels
        if not all(type(level) in (int, float) and np.isfinite(level) for level in levels):
            continue
        if number in layout.replicates.repeated or (np.diff(sorted(levels)) != 1).any():
            found.append(number)
    return found


def series_factors(layout: Layout) -> list[int]:
    """List the graded factors of many levels, those that are repeated in subjects first."""
    factors = layout.cells.factors
    many = [own for own in graded_factors(layout) if len(factors[own].levels) >= MANY_TIMES]
    return sorted(many, key=lambda own: own not in layout.replicates.repeated)
