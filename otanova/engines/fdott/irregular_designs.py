"""FDOTT with incomplete blocks, crossovers and covariates, through the linear model.

Blocks, subjects and covariates are first taken out of the numbers. The model is then fitted to the
replicates' histograms, which allows for what that step left or overdid. Sets of blocks
that share no condition are moved to one mean, or the effects of other factors would not cancel.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova._utils.algebra import ROUNDING, group_means, on_steps
from otanova._utils.arrays import Floats, Ints
from otanova.design.connected_sets import compares_like_with_like, connected_sets
from otanova.design.layout import Layout
from otanova.design.replicates import Labels
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.irregular_sample import (
    AdjustedSample,
    cancelled_factors,
    error_df,
    histogram_model,
    of_coefficients,
    saturated,
)
from otanova.engines.fdott.plan import View
from otanova.engines.fdott.space.binning import LINE_POINTS, is_auto
from otanova.engines.fdott.space.centring import Steps, centred
from otanova.engines.fdott.space.cost import build_norm
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.linear_model.model_matrix import MAX_BLOCK_COLUMNS, Models
from otanova.engines.shift.shift_model import ShiftModel
from otanova.responses import Responses

#: The most values in the residuals: replicates × rows of L × support points.
MAX_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class AdjustedFdott(Fdott):
    """FDOTT on a design whose replicates do not fill a grid, or that has covariates."""

    def obstacle(self, rows: Floats) -> str | None:
        layout = self.layout
        settings = self.raw.settings
        if settings.statistic == "barycenter" or self.support.cost == "custom":
            return "a barycenter or a custom cost needs a complete design without covariates"
        if layout.blocks_cross_units:
            return "its p-value does not hold where subjects were measured in several blocks"
        # A lone replicate leaves no residual, so the noise of its block or subject would be missed.
        if (layout.block or layout.replicates.repeated) and (lone := super().obstacle(rows)):
            return lone
        if self.responses.are_distances and not layout.measurements.replicated:
            return "distances() with a covariate needs replicates"
        if layout.replicates.blocks > MAX_BLOCK_COLUMNS:
            return (
                f"it takes at most {MAX_BLOCK_COLUMNS} blocks if they are incomplete or have a "
                "covariate. Rely on the other columns: keeping only the complete blocks is biased "
                "unless values are missing by chance"
            )
        most = MAX_VALUES // (len(rows) * min(len(self.support.points), LINE_POINTS))
        most = min(most, MAX_VALUES // LINE_POINTS) if not layout.measurements.replicated else most
        if self._units is None or len(self._units[0].replicates) > most:
            return (
                f"with a covariate or incomplete blocks it takes at most {most:,} replicates or "
                "independent rows here. Pass fewer bins=, which blur small differences, or rely "
                "on the other columns"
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
        if not compares_like_with_like(rows, layout.cells, self._sets(self.centring(rows))):
            return "the other factors' effects would not cancel between these blocks or subjects"
        model = histogram_model(self._models, variant, cancelled_factors(layout, rows))
        wanted = of_coefficients(model, rows)
        if np.abs(model.unknown(wanted)).max() > 1e-7 or not error_df(model, wanted):
            return "too few replicates hold the compared conditions side by side"
        return None

    @cached_property
    def can_centre(self) -> bool:
        return bool(self.raw.settings.align)

    def centring(self, rows: Floats) -> Steps:
        return (*(super().centring(rows) or ["covariate"]), cancelled_factors(self.layout, rows))

    def view(self, centring: Steps = (), *, coarse: bool = False) -> View:
        """Return the rows after `centring`. Covariates and blocks are always taken out."""
        if centring not in self._views:
            assert self._units is not None
            layout, responses = self._units
            values = tuple(self._adjusted(column[:, 0])[:, None] for column in responses.values)
            responses = centred(replace(responses, values=values), layout, self._steps(centring))
            if (
                responses.are_one_number
                and is_auto(self.bins)
                and len(layout.replicates) > LINE_POINTS
            ):
                responses = self._coarse(responses, layout.counts)
            placed, cells = build_sample(self._on_grid(responses), layout, self._options, "fdott")
            norm = build_norm(placed)
            cancelled = next(
                (step for step in centring if isinstance(step, frozenset)), frozenset()
            )
            sample = AdjustedSample(self._models, cells.histograms, norm, cancelled)
            self._views[centring] = replace(self.raw, sample=sample, norm=norm, _resamplers={})
        return self._views[centring]

    def _sets(self, centring: Steps) -> Ints:
        """Number the sets of cells that are linked by the blocks or subjects which are centred."""
        replicates = self.layout.replicates
        owner = replicates.unit if "subject" in centring else replicates.block
        return connected_sets(replicates.cell, owner)

    def _steps(self, centring: Steps) -> Steps:
        """List the means that are left to subtract after `_adjusted`."""
        sets = self._sets(centring)
        subjects: Steps = ("subject",) if "subject" in centring else ()
        of_sets: Steps = (tuple(sets.tolist()),) if sets.any() else ()
        return (*subjects, *of_sets, *(step for step in centring if isinstance(step, tuple)))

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
        values = ShiftModel(layout, self.responses).adjusted(values)
        means = group_means(values, layout.replicates.of_row, layout.row_shares)
        nuisance = slice(len(layout.cells), None)
        explained = (
            model.design.matrix[:, nuisance] @ model.coefficients(means[:, None])[nuisance, 0]
        )
        return on_steps(
            values - explained[layout.replicates.of_row], ROUNDING * np.abs(values).max()
        )
