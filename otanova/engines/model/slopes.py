"""Covariates that vary between the rows of a replicate, such as a cell's area within a mouse.

Their slopes come from inside the replicates, and are judged by how they vary between subjects.
With G the covariance of the covariates in a replicate and s their covariance with the response,
G^(-1/2)·s = G^(1/2)·slopes + noise: so each replicate gives one observation for each covariate.
"""

import numpy as np

from otanova.algebra import group_means, matrix_power
from otanova.arrays import Floats
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.model.designs import Slope, ranks_within
from otanova.engines.model.fitted import each_ratio, empty_ratios
from otanova.engines.model.least_squares import Design, LinearModel
from otanova.engines.model.ratios import Columns, Fit, Ratios


class InnerSlopes:
    """The model of the slopes inside replicates."""

    def __init__(self, layout: Layout) -> None:
        self._layout, replicates = layout, layout.replicates
        self.slopes = [slope for slope in layout.bases if layout.varies_inside(slope)]
        self._covariates = np.column_stack([layout.product(slope) for slope in self.slopes])
        self._means = self._average(self._covariates)
        self._centred = self._covariates - self._means[replicates.of_row]
        covariances = self._average(self._centred[:, :, None] * self._centred[:, None])
        roots, self._inverse_roots = (matrix_power(covariances, power) for power in (0.5, -0.5))
        self._informative = np.abs(roots).max(axis=2) > 0
        replicate = np.nonzero(self._informative)[0]
        matrix = self._expanded(roots[self._informative], replicates.cell[replicate])
        random_blocks = replicates.blocks > 1 and not layout.fixed_blocks
        owner = (replicates.block if random_blocks else replicates.unit)[replicate]
        between = np.delete(layout.cells.codes, replicates.repeated, axis=1)[replicates.cell]
        group = combinations(between[replicate] * (not random_blocks))[1]
        subject = combinations(np.column_stack([group, owner]))[1]
        place, ones = ranks_within(subject, replicate), np.ones(len(subject))
        self._model = LinearModel(Design(matrix, subject, place, group, ones, 0 * ones))

    def observed(self, values: Floats) -> Floats:
        """Turn the rows' values into the model's observations. Missing ones count as no slope."""
        products = self._average(self._centred * np.nan_to_num(values)[:, None])
        return np.einsum("rij,rj->ri", self._inverse_roots, products)[self._informative]

    def explained(self, values: Floats) -> Floats:
        """Return the part of each row's value that the covariates explain."""
        slopes = self._model.coefficients(self.observed(values)[:, None])[:, 0]
        return self._expanded(self._covariates, self._layout.cell) @ slopes

    def errors(self, values: Floats) -> Floats:
        """Return replicates × d: independent errors of `explained` in the replicates' means."""
        model = self._model
        fit = Fit(model, Columns(self.observed(values)[:, None]))
        known = model.estimable(np.eye(model.design.matrix.shape[1]))
        loads = model.joint(known)
        scores = (loads.columns[0].swapaxes(1, 2) @ fit.restored)[..., 0] @ loads.to_rows[0].T
        size = np.abs(scores).max() or 1.0
        root = size * matrix_power(scores.T @ scores / size**2, 0.5)
        return self._expanded(self._means, self._layout.replicates.cell) @ known.T @ root

    def estimable(self, contrast: Floats, slope: Slope) -> Floats:
        """Return the rows of coefficients that can be estimated of a contrast of slopes."""
        return self._model.estimable(self._coefficients(contrast, slope))

    def ratios(self, observed: Floats, contrast: Floats, slope: Slope, *, each: bool) -> Ratios:
        """Test a contrast of the cells' slopes, row by row or as a whole."""
        fit = Fit(self._model, Columns(observed))
        if each:
            return Ratios(*each_ratio(fit, self._coefficients(contrast, slope), True))
        if len(rows := self.estimable(contrast, slope)):
            return fit.ratios(self._model.joint(rows), of_slope=True)
        return Ratios(*empty_ratios(1, observed.shape[1]))

    def _coefficients(self, contrast: Floats, slope: Slope) -> Floats:
        layout = self._layout
        rows = np.hstack([contrast @ layout.bases[s] * (s == slope) for s in self.slopes])
        return rows / layout.slope_size(slope)

    def _expanded(self, covariates: Floats, cell: np.ndarray) -> Floats:
        bases = [self._layout.bases[slope][cell] for slope in self.slopes]
        return np.hstack([b * x[:, None] for b, x in zip(bases, covariates.T, strict=True)])

    def _average(self, values: Floats) -> Floats:
        return group_means(values, self._layout.replicates.of_row, self._layout.row_shares)
