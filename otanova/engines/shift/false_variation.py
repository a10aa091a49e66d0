"""Taking out a covariate's slope must not leave variation that the data do not have."""

import numpy as np

from otanova.algebra import group_means, on_steps
from otanova.arrays import Floats
from otanova.design.layout import Layout

#: What a slope leaves is rounding error if it is under this share of the values.
NOTHING_LEFT = 1e-11


def without_false_variation(layout: Layout, values: Floats, adjusted: Floats) -> Floats:
    """Mend n or n×c adjusted values, given those from before the adjustment.

    A measurement whose rows are all equal would have the covariate's spread and shape. A response
    that the covariates explain exactly would have those of rounding error.
    """
    shape, group = values.shape, layout.measurements.of_row
    values, adjusted = values.reshape(len(group), -1), adjusted.reshape(len(group), -1)
    # Two rows of each measurement rule out both cases in nearly all data, without a full pass.
    rows = np.arange(len(group))
    ends = np.zeros((2, len(layout.measurements)), dtype=int)
    ends[0, group[::-1]], ends[1, group] = rows[::-1], rows
    first, last = ends[:, ends[0] != ends[1]]
    if (values[first] == values[last]).any():
        varies = group_means(1.0 * (values != values[ends[0, group]]), group) > 0
        means = group_means(adjusted, group, layout.frequencies)
        adjusted = np.where(varies[group], adjusted, means[group])

    rounding = NOTHING_LEFT * np.abs(values[ends.ravel()]).max(axis=0)
    alike = (np.abs(adjusted[first] - adjusted[last]) < rounding).all(axis=0)
    for column in np.flatnonzero(alike & (rounding > 0)):
        means = group_means(adjusted[:, column], group)[group]
        if np.abs(adjusted[:, column] - means).max() < rounding[column]:
            adjusted[:, column] = on_steps(means, rounding[column])
    return adjusted.reshape(shape)
