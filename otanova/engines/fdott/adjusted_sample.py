"""The replicates' histograms under a linear model, and the noise of a contrast of them.

Replicate or subject i has the weights A_i in the estimate of Lμ, and the restored residual
histograms r_i. Its part in the noise is A_iᵀr_i, as in the sandwich CR2 (Bell and McCaffrey 2002).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova.algebra import cancels_within, compress, generic, without_rounding
from otanova.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.connected import connected_sets
from otanova.design.layout import Layout
from otanova.engines.fdott.nulls.rotation import SHARED_DF
from otanova.engines.fdott.samples import Estimate, Sample
from otanova.engines.model.designs import Models, Variant
from otanova.engines.model.error_models.sandwich import seen_loads_and_df
from otanova.engines.model.least_squares import TOLERANCE, LinearModel
from otanova.engines.model.loads import joint_loads, separate_loads
from otanova.engines.model.observations import Fit, Observations
from otanova.transport.norm import Norm


def saturated(layout: Layout) -> Variant:
    """Return the model in which every cell has its own histogram, since mixtures need not add."""
    return Variant((), block_columns=layout.replicates.blocks > 1)


def residual_model(models: Models, rows: Floats) -> LinearModel:
    """Return the model whose residuals show the noise of some rows of L.

    Where another factor has moved the histograms apart, each of its levels needs a block effect of
    its own. One for all would take noise out of the residuals that stays in the estimate. That does
    not apply in a crossover, where no block holds the compared conditions at one such level.
    """
    layout, replicates = models.layout, models.layout.replicates
    model = models.model(saturated(layout))
    if not layout.has_random_blocks or replicates.repeated:
        return model
    sets = connected_sets(replicates.cell, replicates.block)
    columns = [model.design.matrix]
    for factor in range(len(layout.cells.factors)):
        others = np.column_stack([sets, np.delete(layout.cells.codes, factor, axis=1)])
        stratum = combinations(others)[1]
        if stratum.max() > sets.max() and cancels_within(rows, stratum):
            own = combinations(np.column_stack([replicates.block, stratum[replicates.cell]]))[1]
            columns.append(np.eye(own.max() + 1)[own])
    if len(columns) == 1:
        return model
    return LinearModel(replace(model.design, matrix=np.hstack(columns)))


def error_df(model: LinearModel, rows: Floats) -> float:
    """Return the df of the sandwich error of some rows, if all groups are equally noisy."""
    added_columns = model.design.matrix.shape[1] - rows.shape[1]
    rows = model.estimable(np.pad(rows, ((0, 0), (0, added_columns))))
    if not len(rows):
        return 0.0
    loads = joint_loads(model, rows)
    (seen,), (df,) = seen_loads_and_df(loads)
    shown = seen > TOLERANCE
    if not shown.any():
        return 0.0
    load = loads.by_group[0, shown]
    most = np.tensordot(loads.direction[0], model.free.sum(axis=0), 2)
    return max(min(float(load.sum() ** 2 / (load**2 / df[shown]).sum()), float(most)), 1.0)


@dataclass(frozen=True, eq=False)
class AdjustedSample(Sample):
    """The replicates' histograms under the linear model."""

    models: Models
    replicates: Floats
    norm: Norm
    kind = "adjusted"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return np.bincount(self.models.layout.replicates.cell)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        """Each cell's histogram at the mean block and covariates. It may have negative entries."""
        model = self.models.model(saturated(self.models.layout))
        return model.coefficients(self.replicates)[: len(self.sizes)]

    @property
    def has_random_blocks(self) -> bool:
        return self.models.layout.has_random_blocks

    def estimate(self, rows: Floats) -> Estimate:
        layout = self.models.layout
        estimate = self._estimate(rows, saturated(layout), residual_model(self.models, rows))
        if len(layout.cells.factors) == 1:
            return estimate
        df = estimate.df.sum()
        return replace(estimate, df=estimate.df * max(SHARED_DF, min(1, 3 / df)))

    def separate_estimate(self, rows: Floats) -> Estimate:
        if not self.has_random_blocks:
            return self.estimate(rows)
        variant = saturated(self.models.layout)._replace(subjects="blocks")
        return self._estimate(rows, variant, self.models.model(variant))

    def _estimate(self, rows: Floats, variant: Variant, for_residuals: LinearModel) -> Estimate:
        wanted = self.models.coefficients(rows, (), variant)
        loads = separate_loads(self.models.model(variant), wanted)
        weights = loads.columns[..., 0].swapaxes(0, 1)  # subjects × M × W
        restored = without_rounding(Fit(for_residuals, Observations(self.replicates)).restored)
        effect, df = rows @ self.distributions, error_df(for_residuals, wanted)
        if restored.shape[1] == 1:
            free = np.abs(for_residuals.free[:, 0, 0])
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

        A replicate gives one residual, not one for each row. `weights` is replicates × M.
        """
        energies = self.norm.energy(restored)
        basis, singular, to_rows = np.linalg.svd(weights, full_matrices=False)
        kept = singular > TOLERANCE * singular[0]
        basis, to_rows = basis[:, kept], singular[kept, None] * to_rows[kept]
        turn = np.linalg.eigh(basis.T @ (energies[:, None] * basis))[1]
        turn *= np.sign(generic((len(effect),)) @ to_rows.T @ turn)  # alike on any machine
        basis, to_rows = basis @ turn, turn.T @ to_rows
        # A few replicates must not seem quieter than all together.
        own = (weights**2).sum(axis=1) @ energies
        pooled = (weights**2).sum() * np.average(energies, weights=free)
        restored = restored * np.sqrt(max(pooled / own, 1)) if own else restored
        rank = len(to_rows)
        return Estimate(
            to_rows.T[..., None],
            (np.linalg.pinv(to_rows.T) @ effect)[:, None],
            np.ones(rank),
            [compress((load[:, None] * restored)[:, None]) for load in basis.T],
            np.full(rank, df / rank),
        )
