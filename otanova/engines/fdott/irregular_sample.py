"""The replicates' histograms under a linear model, and the noise of a contrast of them.

Replicate or subject i has the weights A_i in the estimate of Lμ, and the restored residual
histograms r_i. Its part in the noise is A_iᵀr_i, as in the sandwich CR2 (Bell and McCaffrey 2002).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova._utils.algebra import cancels_within, compress, generic, without_rounding
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.connected_sets import connected_sets
from otanova.design.layout import Layout
from otanova.engines.fdott.nulls.rotation import SHARED_DF
from otanova.engines.fdott.samples import Estimate, Sample
from otanova.engines.linear_model.errors.sandwich import seen_weights_and_df
from otanova.engines.linear_model.estimators import joint_estimators, separate_estimators
from otanova.engines.linear_model.least_squares import TOLERANCE, LinearModel
from otanova.engines.linear_model.model_matrix import Models, Variant
from otanova.engines.linear_model.observations import Fit, Observations
from otanova.transport.norm import Norm


def saturated(layout: Layout) -> Variant:
    """Return the model in which every cell has its own histogram, since mixtures need not add."""
    return Variant((), block_columns=layout.replicates.blocks > 1)


def cancelled_factors(layout: Layout, rows: Floats) -> frozenset[int]:
    """List the factors whose levels some rows of L compare side by side, at fixed other factors.

    In a crossover there are none, since no block holds both treatments in one period.
    """
    if layout.replicates.repeated:
        return frozenset()
    sets = connected_sets(layout.replicates.cell, layout.replicates.block)
    strata = [_strata(layout, factor) for factor in range(len(layout.cells.factors))]
    return frozenset(
        factor
        for factor, stratum in enumerate(strata)
        if stratum.max() > sets.max() and cancels_within(rows, stratum)
    )


def _strata(layout: Layout, factor: int) -> Ints:
    """Number the cells that differ only in one factor, and can meet in a block."""
    sets = connected_sets(layout.replicates.cell, layout.replicates.block)
    return combinations(np.column_stack([sets, np.delete(layout.cells.codes, factor, axis=1)]))[1]


def histogram_model(models: Models, variant: Variant, cancelled: frozenset[int]) -> LinearModel:
    """Return the model for comparisons along the `cancelled` factors.

    Where another factor has moved the histograms apart, each of its levels needs a block effect of
    its own. With one for all, a dish whose partner was lost would leave its histogram in the
    estimate, and noise would be taken out of the residuals that stays in the estimate. It needs
    its own slopes on the covariates too, since its bins are empty at the other levels.
    """
    model = models.model(variant)
    replicates = models.layout.replicates
    if not cancelled:
        return model
    columns = [model.design.matrix]
    last_slope = models.columns(models.slopes[-1], variant)
    slopes = model.design.matrix[:, len(models.layout.cells) : last_slope.stop]
    for factor in sorted(cancelled):
        stratum = _strata(models.layout, factor)[replicates.cell]
        if models.layout.has_random_blocks:
            own = combinations(np.column_stack([replicates.block, stratum]))[1]
            columns.append(np.eye(own.max() + 1)[own])
        columns += [slopes * (stratum == level)[:, None] for level in np.unique(stratum)]
    return LinearModel(replace(model.design, matrix=np.hstack(columns)))


def of_coefficients(model: LinearModel, rows: Floats) -> Floats:
    """Extend rows over the cells to all of a model's coefficients, of which those come first."""
    return np.pad(rows, ((0, 0), (0, model.design.matrix.shape[1] - rows.shape[1])))


def error_df(model: LinearModel, rows: Floats) -> float:
    """Return the df of the sandwich error of some rows, if all groups are equally noisy.

    With group g's weight L_g and d_g df, that is (Σ L_g)²/Σ(L_g²/d_g) (Satterthwaite 1946).
    It is at most the residual df in the compared directions, and 0 if no residual shows noise.
    """
    estimators = joint_estimators(model, rows)
    (seen,), (df,) = seen_weights_and_df(estimators)
    shown = seen > TOLERANCE
    if not shown.any():
        return 0.0
    weights = estimators.by_group[0, shown]
    most = np.tensordot(estimators.direction[0], model.free.sum(axis=0), 2)
    satterthwaite = weights.sum() ** 2 / (weights**2 / df[shown]).sum()
    return max(min(float(satterthwaite), float(most)), 1.0)


@dataclass(frozen=True, eq=False)
class AdjustedSample(Sample):
    """The replicates' histograms under the linear model."""

    models: Models
    replicates: Floats
    norm: Norm
    cancelled: frozenset[int]  # see `histogram_model`
    kind = "adjusted"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return np.bincount(self.models.layout.replicates.cell)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        """Each cell's histogram, up to what the comparisons cancel. Entries may be negative."""
        return self._model.coefficients(self.replicates)[: len(self.sizes)]

    @cached_property
    def _model(self) -> LinearModel:
        return histogram_model(self.models, saturated(self.models.layout), self.cancelled)

    @property
    def has_random_blocks(self) -> bool:
        return self.models.layout.has_random_blocks

    def estimate(self, rows: Floats) -> Estimate:
        layout = self.models.layout
        estimate = self._estimate(rows, self._model)
        if len(layout.cells.factors) == 1:
            return estimate
        df = estimate.df.sum()
        return replace(estimate, df=estimate.df * max(SHARED_DF, min(1, 3 / df)))

    def separate_estimate(self, rows: Floats) -> Estimate:
        if not self.has_random_blocks:
            return self.estimate(rows)
        variant = saturated(self.models.layout)._replace(subjects="blocks")
        return self._estimate(rows, histogram_model(self.models, variant, self.cancelled))

    def _estimate(self, rows: Floats, model: LinearModel) -> Estimate:
        wanted = of_coefficients(model, rows)
        estimators = separate_estimators(model, wanted)
        weights = estimators.columns[..., 0].swapaxes(0, 1)  # subjects × M × W
        restored = without_rounding(Fit(model, Observations(self.replicates)).restored)
        effect = rows @ self.distributions
        df = error_df(model, wanted)
        if restored.shape[1] == 1:
            free = np.abs(model.free[:, 0, 0])
            return self._of_independent(effect, weights[..., 0], restored[:, 0], free, df)
        # All subjects form one group, and each has a part in every row.
        size = self.sizes.mean()
        residuals = [compress(weights @ restored * np.sqrt(size))]
        return Estimate(
            np.eye(len(rows))[:, None], effect[None], np.array([size]), residuals, np.array([df])
        )

    def _of_independent(
        self, effect: Floats, weights: Floats, restored: Floats, free: Floats, df: float
    ) -> Estimate:
        """Split rows of rank q into q uncorrelated comparisons, which share the df as groups do.

        A replicate gives one residual, not one for each row. `effect` is Lμ̂, M×N; `weights` is
        replicates × M; `restored` is replicates × N; and `free` is 1 - each one's leverage. The
        comparisons are the eigenvectors of the sandwich covariance, in the norm's energy.
        """
        energies = self.norm.energy(restored)
        basis, singular, to_rows = np.linalg.svd(weights, full_matrices=False)
        kept = singular > TOLERANCE * singular[0]
        basis = basis[:, kept]
        to_rows = singular[kept, None] * to_rows[kept]
        turn = np.linalg.eigh(basis.T @ (energies[:, None] * basis))[1]
        turn *= np.sign(generic((len(effect),)) @ to_rows.T @ turn)  # alike on any machine
        basis = basis @ turn
        to_rows = turn.T @ to_rows
        # A few replicates must not seem quieter than all together.
        parts = (weights**2).sum(axis=1) * energies
        own = parts.sum()
        pooled = (weights**2).sum() * np.average(energies, weights=free)
        restored = restored * np.sqrt(max(pooled / own, 1)) if own else restored
        # Where a few conditions hold most of the noise, only their df count (Satterthwaite 1946).
        cell = self.models.layout.replicates.cell[np.argsort(self._model.design.subject)]
        shares = np.bincount(cell, parts / (own or 1.0))
        cell_df = np.bincount(cell, free)
        uncertainty = (shares**2 / np.maximum(cell_df, TOLERANCE)).sum()
        df = float(np.clip(1 / max(uncertainty, TOLERANCE), 1, df))
        rank = len(to_rows)
        return Estimate(
            to_rows.T[..., None],
            (np.linalg.pinv(to_rows.T) @ effect)[:, None],
            np.ones(rank),
            [compress((column[:, None] * restored)[:, None]) for column in basis.T],
            np.full(rank, df / rank),
        )
