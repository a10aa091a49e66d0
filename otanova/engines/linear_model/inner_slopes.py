"""Covariates that vary between the rows of a replicate, such as a cell's area within a mouse.

Their slopes come from inside the replicates, and are judged by how they vary between subjects.
With G the covariance of the covariates in a replicate and s their covariance with the response,
G^(-1/2)·s = G^(1/2)·slopes + noise: so each replicate gives one observation for each covariate.
"""

from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.algebra import group_means, matrix_power
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.engines.linear_model.errors.choice import choose
from otanova.engines.linear_model.errors.testing import judge
from otanova.engines.linear_model.estimators import (
    Estimators,
    joint_estimators,
    separate_estimators,
)
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.fitted import estimators_of
from otanova.engines.linear_model.least_squares import Design, LinearModel
from otanova.engines.linear_model.model_matrix import Slope, ranks_within
from otanova.engines.linear_model.observations import Fit, Observations


class InnerSlopes:
    """The model of the slopes inside replicates."""

    def __init__(self, layout: Layout, error: str) -> None:
        self._layout = layout
        self.slopes = [slope for slope in layout.bases if layout.varies_inside(slope)]
        self._covariates = np.column_stack([layout.product(slope) for slope in self.slopes])
        self._means = self._average(self._covariates)
        self._centred = self._covariates - self._means[layout.replicates.of_row]
        covariances = self._average(self._centred[:, :, None] * self._centred[:, None])  # G
        roots = matrix_power(covariances, 0.5)
        self._inverse_roots = matrix_power(covariances, -0.5)
        self._informative = np.abs(roots).max(axis=2) > 0
        self._model = LinearModel(self._design(roots))
        # Several observations of one subject share its slope, and no pooled error allows for that.
        self._error = error if self._model.design.shape[1] == 1 else "separate"

    def observed(self, values: Floats) -> Floats:
        """Turn the rows' values, n or n×c, into observations. Missing ones count as no slope."""
        known = np.nan_to_num(values) if np.isnan(values).any() else values
        products = np.stack([weights @ known for weights in self._product_weights], axis=1)
        return np.einsum("rij,rj...->ri...", self._inverse_roots, products)[self._informative]

    def explained(self, values: Floats) -> Floats:
        """Return the part of each row's value that the covariates explain."""
        observed = self.observed(values)
        return self._explained(observed.reshape(len(observed), -1)).reshape(values.shape)

    def errors(self, values: Floats) -> Floats:
        """Return replicates × d: independent errors of `explained` in the replicates' means."""
        return self._errors(self.observed(values)[:, None])[..., 0]

    def of_many(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `observed`, `explained` and `errors` of n×c values, each with a last axis c."""
        observed = self.observed(values)
        return observed, self._explained(observed), self._errors(observed)

    def estimable(self, contrast: Floats, slope: Slope) -> Floats:
        """Return the rows of coefficients that can be estimated of a contrast of slopes."""
        return self._model.estimable(self._coefficients(contrast, slope))

    def joint(self, observed: Floats, contrast: Floats, slope: Slope) -> FTests:
        """Test a contrast of the cells' slopes as a whole."""
        if not len(rows := self.estimable(contrast, slope)):
            return FTests.empty(1, observed.shape[1])
        estimators = joint_estimators(self._model, rows)
        return self._judged(observed, estimators, estimators)

    def each(self, observed: Floats, contrasts: Contrasts) -> FTests:
        """Estimate and test each contrast of the cells' slopes."""
        found = FTests.empty(len(contrasts), observed.shape[1])
        rows = self._coefficients(contrasts.weights, contrasts.slope)
        known = self._model.knows(rows, contrasts.pairs)
        if known.any():
            scope = joint_estimators(self._model, self.estimable(contrasts.scope, contrasts.slope))
            estimators = estimators_of(self._model, rows, contrasts.pairs, known)
            found.put((known,), self._judged(observed, estimators, scope))
        return found

    @cached_property
    def _product_weights(self) -> list[Any]:
        """For each covariate, the sparse matrix that turns the rows' values into each s."""
        from scipy.sparse import csr_array

        replicate, shares = self._layout.replicates.of_row, self._layout.row_shares
        places = (replicate, np.arange(len(replicate)))
        return [csr_array((shares * centred, places)) for centred in self._centred.T]

    def _explained(self, observed: Floats) -> Floats:
        slopes = self._model.coefficients(observed)
        return self._expanded(self._covariates, self._layout.cell) @ slopes

    def _errors(self, observed: Floats) -> Floats:
        model = self._model
        fit = Fit(model, Observations(observed))
        known = model.estimable(np.eye(model.design.matrix.shape[1]))
        weights = separate_estimators(model, known).columns[..., 0]  # d×S×W
        scores = np.einsum("dsw,swc->csd", weights, fit.restored)
        sizes = np.abs(scores).max(axis=(1, 2), keepdims=True)
        unit = scores / np.where(sizes > 0, sizes, 1.0)
        roots = sizes * matrix_power(unit.swapaxes(1, 2) @ unit, 0.5)  # c×d×d
        in_means = self._expanded(self._means, self._layout.replicates.cell) @ known.T
        return np.einsum("rd,cde->rec", in_means, roots)

    def _judged(self, observed: Floats, estimators: Estimators, scope: Estimators) -> FTests:
        """Test the coordinates that are not NaN."""
        found = FTests.empty(len(estimators), observed.shape[1])
        if (present := ~np.isnan(observed).any(axis=0)).any():
            fit = Fit(self._model, Observations(observed[:, present]))
            chosen = choose(fit, lambda: scope, self._error, of_slope=True)
            found.put((slice(None), present), judge(fit, estimators, chosen))
        return found

    def _design(self, roots: Floats) -> Design:
        layout, replicates = self._layout, self._layout.replicates
        replicate = np.nonzero(self._informative)[0]
        matrix = self._expanded(roots[self._informative], replicates.cell[replicate])
        owner = (replicates.block if layout.has_random_blocks else replicates.unit)[replicate]
        between = np.delete(layout.cells.codes, replicates.repeated, axis=1)[replicates.cell]
        group = combinations(between[replicate] * (not layout.has_random_blocks))[1]
        subject = combinations(np.column_stack([group, owner]))[1]
        place = ranks_within(subject, replicate)
        ones = np.ones(len(subject))
        return Design(matrix, subject, place, group, ones, 0 * ones, (np.eye(place.max() + 1),))

    def _coefficients(self, contrast: Floats, slope: Slope) -> Floats:
        layout = self._layout
        rows = np.hstack([contrast @ layout.bases[s] * (s == slope) for s in self.slopes])
        return rows / layout.slope_size(slope)

    def _expanded(self, covariates: Floats, cell: Ints) -> Floats:
        bases = [self._layout.bases[slope][cell] for slope in self.slopes]
        return np.hstack([b * x[:, None] for b, x in zip(bases, covariates.T, strict=True)])

    def _average(self, values: Floats) -> Floats:
        return group_means(values, self._layout.replicates.of_row, self._layout.row_shares)
