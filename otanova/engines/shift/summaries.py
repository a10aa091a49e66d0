"""From the rows' pseudo-values to the observations of the linear model."""

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.model.ratios import Columns


def of_observations(layout: Layout, values: Floats, order: Ints | None, sparse: bool) -> Columns:
    """Summarise one coordinate. The rows stand in `order`, if that is given."""
    if layout.rows_are_observations:
        return Columns(values[:, None])
    group, weights = layout.measurements.of_row, layout.frequencies
    if order is not None:
        group, weights = group[order], weights[order]
    if np.isnan(values).any():  # an image may be too small, though its unit's others are not
        weights, values = weights * ~np.isnan(values), np.nan_to_num(values)
    with np.errstate(invalid="ignore"):
        means = group_means(values, group, weights)
    squares = (values - means[group]) ** 2
    second, fourth = (1.0 * np.bincount(group, weights * x)[:, None] for x in (squares, squares**2))
    return of_measurements(layout, means[:, None], second, fourth, np.array([sparse]))


def of_measurements(
    layout: Layout, means: Floats, squares: Floats, fourths: Floats, sparse: np.ndarray
) -> Columns:
    """Turn each measurement's mean and central sums, measurements × c, into observations."""
    if not layout.measurements.replicated:
        return Columns(means, squares, fourths)
    present = ~np.isnan(means)
    df = np.maximum((layout.measurement_sizes - 1) @ present, 1)
    row_variance = np.where(present, squares, 0).sum(axis=0) / df
    with np.errstate(invalid="ignore"):
        dishes = group_means(np.nan_to_num(means), layout.replicate_of)
        dishes /= group_means(1.0 * present, layout.replicate_of)
    return Columns(dishes, row_variance=row_variance, sparse=1.0 * sparse)
