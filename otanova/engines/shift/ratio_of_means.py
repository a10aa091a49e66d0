"""Coordinates that are ratios, such as τ₃ = λ₃/λ₂, each taken inside its own condition.

A ratio that was pooled over the conditions would carry one condition's skew into all the others.
So condition k has its own, τ_k = Σa/Σb, over its n independent items: its measurements, or else its
rows. An item's jackknife pseudo-value, n·τ_k - (n - 1)·τ_k⁽⁻ⁱ⁾, is

    τ_k + (a_i - τ_k·b_i)·(n - 1)/(Σb - b_i).

Those of rows are centred on τ_k: the jackknife's correction of bias chases a single far value.
"""

from typing import Any

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout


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
