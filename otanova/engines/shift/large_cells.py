"""The spread and shape of large conditions of independent rows, one condition at a time.

The formulas are those of `moments.py` and `ratio_of_means.py`. Rows that need not be told apart can
be sorted without keeping their order, and one condition fits the processor's cache.
"""

import numpy as np

from otanova.arrays import Floats
from otanova.design.layout import Layout
from otanova.engines.shift.moments import pseudo_values
from otanova.engines.shift.parts import SPREAD_SCALE
from otanova.engines.shift.ratio_of_means import leverage

#: With this many rows in the smallest condition, a loop over the conditions costs nothing.
LARGE = 5_000


def has_large_cells(layout: Layout) -> bool:
    """Whether rows are independent, alike but for their values, and many in every condition."""
    plain = not (layout.measurements.replicated or layout.covariates) and layout.counts is None
    return plain and bool(layout.observations.min() >= LARGE)


def higher_moment_sums(layout: Layout, values: Floats) -> Floats:
    """Return the mean, Σ(x - mean)² and Σ(x - mean)⁴ of the pseudo-values of √π·λ₂, τ₃ and τ₄.

    The result is moments × sums × cells. A condition without spread has NaN for its shape.
    """
    by_cell = values[np.argsort(layout.cell.astype(np.int16), kind="stable")]
    parts = np.split(by_cell, np.cumsum(layout.observations)[:-1])
    return np.stack([_sums(np.sort(part)) for part in parts], axis=-1)


def _sums(values: Floats) -> Floats:
    size, found = len(values), np.full((3, 3), np.nan)
    spread, *higher = pseudo_values(values, np.ones(size), np.zeros(size, dtype=np.int8))
    found[0] = _central(SPREAD_SCALE * spread.mean(), SPREAD_SCALE * spread)
    if (total := spread.sum()) > 0:
        weights = leverage(size, total, spread)
        for row, moment in zip(found[1:], higher, strict=True):
            ratio = moment.sum() / total
            row[:] = _central(ratio, (moment - ratio * spread) * weights)
    return found


def _central(mean: float, pseudo: Floats) -> tuple[float, float, float]:
    squares = np.square(pseudo - pseudo.mean())
    return mean, float(squares.sum()), float(squares @ squares)
