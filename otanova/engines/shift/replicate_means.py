"""From the rows' pseudo-values to the observations of the linear model."""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.linear_model.observations import Observations


def of_observations(
    layout: Layout, values: Floats, order: Ints | None, sparse: bool
) -> Observations:
    """Summarise one coordinate. The rows stand in `order`, if that is given."""
    if layout.rows_are_observations:
        return Observations(values[:, None], sparse=np.array([1.0 * sparse]))
    rows = slice(None) if order is None else order
    group = layout.measurements.of_row[rows]
    weights = layout.frequencies[rows]
    if np.isnan(values).any():  # an image may be too small, though its unit's others are not
        weights = weights * ~np.isnan(values)
        values = np.nan_to_num(values)
    with np.errstate(invalid="ignore"):
        means = group_means(values, group, weights)
    squares = (values - means[group]) ** 2
    second = fourth = 1.0 * np.bincount(group, weights * squares)[:, None]
    if not layout.measurements.replicated:  # replicates have no use for fourth powers
        fourth = 1.0 * np.bincount(group, weights * squares**2)[:, None]
    return of_measurements(layout, means[:, None], second, fourth, np.array([sparse]))


def of_measurements(
    layout: Layout,
    means: Floats,
    squares: Floats,
    fourths: Floats,
    sparse: np.ndarray,
    sizes: Floats | None = None,
) -> Observations:
    """Turn each measurement's mean and central sums, measurements × c, into observations.

    Without replicates, a measurement is a condition, and keeps its sums. With them, a replicate's
    value is the unweighted mean of its measurements, and the variance of a row is pooled over all
    measurements: Σ squares / Σ (rows - 1).

    `sizes` gives each coordinate its own numbers of rows, where the measurements are replicates.
    """
    # Values are at most 1 here, so anything smaller than this is rounding error.
    squares = squares * (squares > 1e-24 * layout.measurement_sizes[:, None])
    if not layout.measurements.replicated:
        return Observations(means, squares, fourths * (squares > 0), sparse=1.0 * sparse)
    present = ~np.isnan(means)
    rows = layout.measurement_sizes[:, None] if sizes is None else sizes
    df = np.maximum(((rows - 1) * present).sum(axis=0), 1)
    inverse_size = None
    if sizes is not None:  # as in `Layout.inverse_size`
        measurements = np.bincount(layout.replicate_of)[:, None]
        inverse_size = group_means(1 / sizes, layout.replicate_of) / measurements
    row_variance = np.where(present, squares, 0).sum(axis=0) / df
    with np.errstate(invalid="ignore"):
        dishes = group_means(np.nan_to_num(means), layout.replicate_of)
        dishes /= group_means(1.0 * present, layout.replicate_of)
    return Observations(
        dishes, row_variance=row_variance, sparse=1.0 * sparse, inverse_size=inverse_size
    )
