"""Coordinates that are ratios, such as τ₃ = λ₃/λ₂, each taken inside its own condition.

A ratio that was pooled over the conditions would carry one condition's skew into all the others.
So condition k has its own, τ_k = Σa/Σb, over its n independent items: its measurements, or else its
rows. An item's jackknife pseudo-value, n·τ_k - (n - 1)·τ_k⁽⁻ⁱ⁾, is

    τ_k + (a_i - τ_k·b_i)·(n - 1)/(Σb - b_i).

Those of rows are centred on τ_k: the jackknife's correction of bias chases a single far value.

Where effects multiply, a few measurements hold most of Σb, and the jackknife is far too sure. So
for shape each measurement takes its own ratio a_i/b_i, which no stretch can move. That has a bias
of the order 1/rows, so it serves only where the conditions have about as many rows in them.
"""

from typing import Any

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout

#: Own ratios serve while their bias differs between conditions by about this many standard errors.
TOLERATED_BIAS = 0.4
#: Pseudo-values of a ratio that lie this close to it do not vary.
NO_SCATTER = 1e-7


def own_ratios_serve(spreads: Floats, sizes: Floats, cell: Ints) -> bool:
    """Whether all these measurements have a spread, and their conditions about as many rows."""
    if not len(spreads) or spreads.min() <= 1e-12 * spreads.max():
        return False
    counts = np.bincount(cell)
    scarcity = np.bincount(cell, 1 / sizes)[counts > 0] / counts[counts > 0]
    error = np.sqrt(scarcity.mean() / counts[counts > 0].mean())
    return bool(scarcity.max() - scarcity.min() <= TOLERATED_BIAS * error)


def shape_values(
    layout: Layout, moment: Floats, spread: Floats, order: Ints | None = None
) -> Floats | None:
    """Return `ratio_values`, or where they serve, values that average to each measurement's own.

    Returns None if a condition's rows cannot show how uncertain its ratio is: 1, 1, 1, 2 has τ₃ = 1
    whichever is left out.
    """
    measured, rows = layout.measurements, slice(None) if order is None else order
    if not measured.replicated:
        values = ratio_values(layout, moment, spread, order)
        return values if values is not None and _scatter(values, layout.cell[rows]) else None
    measurement, frequencies = measured.of_row[rows], layout.frequencies[rows]
    moments, spreads = (group_means(own, measurement, frequencies) for own in (moment, spread))
    has = ~np.isnan(moments)
    if not own_ratios_serve(spreads[has], layout.measurement_sizes[has], measured.cell[has]):
        return ratio_values(layout, moment, spread, order)
    ratios = (moments / np.where(has, spreads, np.nan))[measurement]
    return ratios + (moment - ratios * spread) / spreads[measurement]


def _scatter(values: Floats, cell: Ints) -> bool:
    """Whether the values vary in every cell, or are missing there."""
    apart = np.abs(values - group_means(values, cell)[cell])
    return not (group_means(apart, cell) < NO_SCATTER).any()


def leverage(items: Any, total: Any, own: Any) -> Any:
    """Return (n - 1)/(Σb - b_i); or n/Σb, its linear form, for an item that holds all of Σb."""
    alone = total - own <= 1e-9 * total
    return (items - 1 + alone) / (total - own * (1 - alone))


def ratio_values(
    layout: Layout, numerator: Floats, denominator: Floats, order: Ints | None = None
) -> Floats | None:
    """Turn the rows' pseudo-values of two coordinates into those of their ratio.

    The rows stand in `order`, if that is given. Returns None if some condition's Σb is 0.
    """
    rows = slice(None) if order is None else order
    cell, cells = layout.cell[rows], len(layout.cells)
    weights = layout.frequencies[rows] * ~np.isnan(numerator)
    own = known = np.nan_to_num(denominator)
    if layout.measurements.replicated:
        measurement = layout.measurements.of_row[rows]
        own = group_means(known, measurement, layout.frequencies[rows])[measurement]
        weights = weights / layout.measurement_sizes[measurement]
    items = np.bincount(cell, weights, cells)
    totals = np.bincount(cell, weights * known, cells)
    if (totals <= 1e-12 * totals.max()).any():
        return None
    ratios = (np.bincount(cell, weights * np.nan_to_num(numerator), cells) / totals)[cell]
    departures = (numerator - ratios * known) * leverage(items[cell], totals[cell], own)
    if not layout.measurements.replicated:
        departures -= (np.bincount(cell, weights * np.nan_to_num(departures), cells) / items)[cell]
    return ratios + departures
