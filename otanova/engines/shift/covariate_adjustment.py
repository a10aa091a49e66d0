"""Taking a covariate out of the rows, before their spread and shape are measured.

Least squares gives every row one vote, so a slope that conditions share is as uncertain as the
noisiest of them. Taking that slope out adds a multiple of the covariate to the quiet conditions,
which widens them and hides their skew. So `WeightedSlopes` fits the slopes again inside the
measurements, by weighted least squares. No measurement's mean moves.

`without_false_variation` then removes any variation that the adjustment alone has made.
"""

import numpy as np

from otanova._utils.algebra import ROUNDING, group_means, matrix_power, on_steps
from otanova._utils.arrays import Floats
from otanova.design.layout import Layout

#: Conditions with up to this many times the least variance all have the same weight.
#: See test_conditions_of_like_noise_keep_the_slope_of_least_squares.
ALIKE = 4
#: The least variance is read at an upper confidence limit, so that a few lucky rows cannot rule.
#: See test_three_lucky_rows_do_not_decide_the_slope.
RISK = 0.01


class WeightedSlopes:
    """The covariates that vary inside a measurement, and the slopes that the formula gives them."""

    def __init__(self, layout: Layout) -> None:
        from scipy.linalg import block_diag
        from scipy.sparse import csr_array

        self._layout = layout
        of_row = layout.measurements.of_row
        counts = layout.frequencies
        slopes = [s for s in layout.bases if s and _is_of_rows(layout, s)]
        covariates = np.column_stack([layout.product(slope) for slope in slopes])
        self._centred = covariates - group_means(covariates, of_row, counts)[of_row]
        rows = np.arange(len(of_row))
        #: These add up the rows of each measurement, and of each cell.
        self._by_measurement = csr_array((counts, (of_row, rows)))
        self._by_cell = csr_array((counts, (layout.cell, rows)))
        #: cells × covariates × covariates
        self._grams = np.stack([self._products(x[:, None])[..., 0] for x in self._centred.T], 1)
        #: cells × covariates × coefficients: each cell's slopes, as the formula has them.
        bases = zip(*(layout.bases[slope] for slope in slopes), strict=True)
        self._bases = np.stack([block_diag(*own) for own in bases])
        self._df = layout.observations - np.bincount(layout.measurements.cell) - len(slopes)

    def removed(self, values: Floats) -> Floats:
        """Take out of n or n×c adjusted values what weighted slopes find left of the covariates."""
        cells, covariates, coefficients = self._bases.shape
        if coefficients == cells * covariates:  # no slope is shared
            return values
        columns = values.reshape(len(values), -1)
        sizes = np.maximum(columns.max(axis=0), -columns.min(axis=0))
        scaled = columns / np.where(sizes > 0, sizes, 1.0)
        products = self._products(scaled)
        weights = self._weights(scaled, products)
        unequal = np.flatnonzero(weights.min(axis=0) < 1)
        if not len(unequal):
            return values
        slopes = self._slopes(products[..., unequal], weights[:, unequal]) * sizes[unequal]
        columns = columns.copy()
        columns[:, unequal] -= np.einsum("nx,nxc->nc", self._centred, slopes[self._layout.cell])
        return columns.reshape(values.shape)

    def _products(self, columns: Floats) -> Floats:
        """Return cells × covariates × c sums of products with the centred covariates."""
        return np.stack([(self._by_cell * x) @ columns for x in self._centred.T], axis=1)

    def _weights(self, columns: Floats, products: Floats) -> Floats:
        """Return cells × c weights, of at most 1, from each cell's scatter about its own slopes.

        Cell k has the sum of squares SS_k on d_k df. With v = min_k SS_k/χ²(d_k), where χ² is the
        `RISK` quantile, its weight is min(1, `ALIKE`·v·d_k/SS_k).
        """
        from scipy.special import chdtri

        layout = self._layout
        means = self._by_measurement @ columns / layout.measurement_sizes[:, None]
        total = self._by_cell @ (columns - means[layout.measurements.of_row]) ** 2
        explained = (products * (matrix_power(self._grams, -1) @ products)).sum(axis=1)
        squares = total - explained
        df = np.maximum(self._df, 1)[:, None]
        noisy = (self._df > 0)[:, None] & (squares > ROUNDING * total + ROUNDING**2)
        least = np.where(noisy, squares / chdtri(df, 1 - RISK), np.inf).min(axis=0)
        return 1 / np.maximum(squares / df / (ALIKE * least), 1)

    def _slopes(self, products: Floats, weights: Floats) -> Floats:
        """Solve the weighted normal equations. Returns cells × covariates × c slopes B_k·β.

        Cell k has the weight w_k, the products G_k = X_kᵀX_k and X_kᵀy of its centred covariates,
        and the basis B_k of its slopes. Then (Σ w_k·B_kᵀG_k·B_k)·β = Σ w_k·B_kᵀX_kᵀy.
        """
        transposed = self._bases.swapaxes(1, 2)
        normal = np.einsum("kc,kqr->cqr", weights, transposed @ self._grams @ self._bases)
        right = np.einsum("kc,kqc->cq", weights, transposed @ products)
        return self._bases @ np.einsum("cqr,cr->qc", matrix_power(normal, -1), right)


def _is_of_rows(layout: Layout, slope: tuple[int, ...]) -> bool:
    return layout.rows_are_observations or layout.varies_inside(slope)


# Variation that the data do not have

#: What a slope leaves is rounding error if it is under this share of the values.
NOTHING_LEFT = 1e-11


def without_false_variation(layout: Layout, values: Floats, adjusted: Floats) -> Floats:
    """Mend n or n×c adjusted values, given those from before the adjustment.

    A measurement whose rows are all equal would have the covariate's spread and shape. A response
    that the covariates explain exactly would have those of rounding error.
    """
    shape = values.shape
    group = layout.measurements.of_row
    values = values.reshape(len(group), -1)
    adjusted = adjusted.reshape(len(group), -1)
    # Two rows of each measurement rule out both cases in nearly all data, without a full pass.
    rows = np.arange(len(group))
    ends = np.zeros((2, len(layout.measurements)), dtype=int)
    ends[0, group[::-1]] = rows[::-1]
    ends[1, group] = rows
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
