"""FDOTT with incomplete blocks, crossovers and covariates, through the linear model.

Blocks, subjects and covariates are first taken out of the numbers. The model is then fitted to the
replicates' histograms, which allows for what that step left or overdid.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova.algebra import ROUNDING, compress, group_means, on_steps, without_rounding
from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.design.replicates import Labels
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.nulls.rotation import SHARED_DF
from otanova.engines.fdott.samples import Estimate, Sample
from otanova.engines.fdott.space.binning import LINE_POINTS, is_auto
from otanova.engines.fdott.space.centring import Steps, centred
from otanova.engines.fdott.space.cost import build_norm
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.fdott.view import View
from otanova.engines.model.designs import MAX_BLOCK_COLUMNS, Models, Variant
from otanova.engines.model.error_models.sandwich import seen_loads_and_df
from otanova.engines.model.least_squares import TOLERANCE, LinearModel
from otanova.engines.model.loads import joint_loads, separate_loads
from otanova.engines.model.observations import Fit, Observations
from otanova.engines.shift.shift_model import Shift
from otanova.responses import Responses
from otanova.transport.norm import Norm

#: The most values in the residuals: replicates × rows of L × support points.
MAX_VALUES = 30_000_000


def saturated(layout: Layout) -> Variant:
    """Return the model in which every cell has its own histogram, since mixtures need not add."""
    return Variant((), block_columns=layout.replicates.blocks > 1)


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
        estimate = self._estimate(rows, saturated(layout))
        if len(layout.cells.factors) == 1:
            return estimate
        return replace(estimate, df=np.maximum(SHARED_DF * estimate.df, np.minimum(estimate.df, 3)))

    def separate_estimate(self, rows: Floats) -> Estimate:
        if not self.has_random_blocks:
            return self.estimate(rows)
        return self._estimate(rows, saturated(self.models.layout)._replace(subjects="blocks"))

    def _estimate(self, rows: Floats, variant: Variant) -> Estimate:
        """All subjects form one group, each with its own residual's part in the rows."""
        model, size = self.models.model(variant), self.sizes.mean()
        wanted = self.models.coefficients(rows, (), variant)
        restored = without_rounding(Fit(model, Observations(self.replicates)).restored)
        weights = separate_loads(model, wanted).columns[..., 0].swapaxes(0, 1)  # subjects × M × W
        parts = weights @ restored  # subjects × M × N
        if restored.shape[1] == 1:  # a few replicates must not seem quieter than all together
            energies = self.norm.energy(restored[:, 0])
            pooled = np.average(energies, weights=np.abs(model.free[:, 0, 0]))
            own = self.norm.energy(parts).sum()
            parts *= np.sqrt(max((weights**2).sum() * pooled / own, 1)) if own else 1
        return Estimate(
            np.eye(len(rows))[:, None],
            (rows @ self.distributions)[None],
            np.array([size]),
            [compress(parts * np.sqrt(size))],
            np.array([_error_df(model, wanted)]),
        )


def _error_df(model: LinearModel, rows: Floats) -> float:
    """Return the df of the sandwich error of some rows, if all groups are equally noisy."""
    loads = joint_loads(model, rows)
    (seen,), (df,) = seen_loads_and_df(loads)
    shown = seen > TOLERANCE
    if not shown.any():
        return 0.0
    load = loads.by_group[0, shown]
    most = np.tensordot(loads.direction[0], model.free.sum(axis=0), 2)
    return max(min(float(load.sum() ** 2 / (load**2 / df[shown]).sum()), float(most)), 1.0)


@dataclass(frozen=True, eq=False)
class AdjustedFdott(Fdott):
    """FDOTT on a design whose replicates do not fill a grid, or that has covariates."""

    def obstacle(self, rows: Floats) -> str | None:
        layout, settings = self.layout, self.raw.settings
        if settings.statistic == "barycenter" or self.support.cost == "custom":
            return "a barycenter or a custom cost needs a complete design without covariates"
        if layout.blocks_cross_units:
            return "its p-value does not hold where subjects were measured in several blocks"
        if self.responses.are_distances and not layout.measurements.replicated:
            return "distances() with a covariate needs replicates"
        if layout.replicates.blocks > MAX_BLOCK_COLUMNS:
            return (
                f"it takes at most {MAX_BLOCK_COLUMNS} blocks if they are incomplete or have a "
                "covariate. Keep the complete blocks, or rely on the other columns"
            )
        most = MAX_VALUES // (len(rows) * min(len(self.support.points), LINE_POINTS))
        most = min(most, MAX_VALUES // LINE_POINTS) if not layout.measurements.replicated else most
        if self._units is None or len(self._units[0].replicates) > most:
            return (
                f"with a covariate or incomplete blocks it takes at most {most:,} replicates or "
                "independent rows here. Pass fewer bins=, or rely on the other columns"
            )
        variant = saturated(layout)
        model = self._models.model(variant)
        if len(layout.replicates) > layout.replicates.units and not layout.replicates.repeated:
            return "its p-value does not hold where subjects are followed along a covariate"
        if not model.design.is_orthogonal:
            return "its p-value does not hold where subjects lack measurements"
        if not self.can_centre or not all(axis.plain for axis in self.support.axes) or self._tied:
            return "in this design its p-value holds only for centred numbers with few ties"
        wanted = self._models.coefficients(rows, (), variant)
        if np.abs(model.unknown(wanted)).max() > 1e-7:
            return "it cannot be told from the blocks or covariates"
        if not _error_df(model, wanted):
            return "no replication is left for its error"
        return None

    @cached_property
    def can_centre(self) -> bool:
        return bool(self.raw.settings.align)

    def centring(self, rows: Floats) -> tuple[str, ...]:
        return super().centring(rows) or ("covariate",)

    def view(self, centring: Steps = (), *, coarse: bool = False) -> View:
        """Return the rows after `centring`. Covariates and blocks are always taken out."""
        if centring not in self._views:
            assert self._units is not None
            layout, responses = self._units
            values = tuple(self._adjusted(column[:, 0])[:, None] for column in responses.values)
            steps = tuple(step for step in centring if step not in ("block", "covariate"))
            responses = centred(replace(responses, values=values), layout, steps)
            if (
                responses.are_one_number
                and is_auto(self.bins)
                and len(layout.replicates) > LINE_POINTS
            ):
                responses = self._coarse(responses, layout.counts)
            placed, cells = build_sample(self._on_grid(responses), layout, self._options, "fdott")
            norm = build_norm(placed)
            sample = AdjustedSample(self._models, cells.histograms, norm)
            self._views[centring] = replace(self.raw, sample=sample, norm=norm, _resamplers={})
        return self._views[centring]

    @cached_property
    def _units(self) -> tuple[Layout, Responses] | None:
        """The layout and responses, with each independent row as a unit of its own."""
        layout = self.layout
        if layout.measurements.replicated:
            return layout, self.responses
        if self.responses.are_distances or layout.observations.sum() > MAX_VALUES // LINE_POINTS:
            return None
        keys = [column[:, 0] for column in self.responses.values]
        rows = np.lexsort([*keys, *(c.values for c in layout.covariates), layout.cell])
        rows = np.repeat(rows, layout.frequencies[rows].astype(int))
        # Labels without names make units of the rows, where a name each would leave them rows.
        each = Labels("row", np.arange(len(rows)), ())
        return replace(layout.take(rows), counts=None, unit=each, within=None), self.responses.take(
            rows
        )

    @cached_property
    def _models(self) -> Models:
        assert self._units is not None
        return Models(self._units[0])

    @cached_property
    def _tied(self) -> bool:
        """Whether half of the observations share one value."""
        return bool(
            (self.layout.observations @ self.raw.sample.distributions).max()
            >= self.layout.observations.sum() / 2
        )

    def _adjusted(self, values: Floats) -> Floats:
        """Subtract what the blocks and covariates explain."""
        layout = self._models.layout
        model = self._models.model(saturated(layout))
        values = Shift(layout, self.responses).adjusted(values)
        means = group_means(values, layout.replicates.of_row, layout.row_shares)
        nuisance = slice(len(layout.cells), None)
        explained = (
            model.design.matrix[:, nuisance] @ model.coefficients(means[:, None])[nuisance, 0]
        )
        return on_steps(
            values - explained[layout.replicates.of_row], ROUNDING * np.abs(values).max()
        )
