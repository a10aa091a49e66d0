"""The shift model: an ordinary linear model of each coordinate of the distributions."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.model.designs import Hypothesis, Models, Slope, Variant
from otanova.engines.model.fitted import Fitted
from otanova.engines.model.least_squares import Design
from otanova.engines.model.ratios import Columns, Ratios
from otanova.engines.model.slopes import InnerSlopes
from otanova.engines.shift.coordinates import RowValues, row_values
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.summaries import of_observations
from otanova.responses import Responses


class Table(NamedTuple):
    """Some coordinates, ready to be tested."""

    coordinates: list[Coordinate]
    lacking: list[str | None]  # why a coordinate is left empty
    fitted: Fitted
    inner: Floats | None  # their observations in the model of the slopes inside replicates
    #: Each was divided by this, so that powers of huge or tiny values stay finite.
    scales: Floats


@dataclass(frozen=True, eq=False)
class Shift:
    """Tests and estimates for any contrast of cells. All is worked out when first needed."""

    layout: Layout
    responses: Responses
    _tested: dict[Term, Floats] = field(default_factory=dict)
    _hypotheses: dict[Term, Hypothesis] = field(default_factory=dict)

    @cached_property
    def models(self) -> Models:
        return Models(self.layout)

    @cached_property
    def table(self) -> Table:
        """All coordinates."""
        return self.tabulate(row_values(self.layout, self.responses, self.adjusted))

    @cached_property
    def means(self) -> Table:
        """The mean of the first response alone, however tied it is."""
        coordinate = Coordinate("mean", (self.responses.axes[0].name,))
        return self.tabulate([RowValues(coordinate, self.responses.values[0][:, 0])])

    @property
    def is_mixed(self) -> bool:
        """Whether the means need a mixed model, since subjects lack measurements."""
        return not self._main_design.is_orthogonal

    @property
    def is_pooled(self) -> bool:
        """Whether a few blocks give the classical error."""
        return self._main_design.pooled

    def pvalues(self, term: Term) -> Floats:
        """Return a term's p-value on each coordinate."""
        if term not in self._tested:
            empty = np.full(len(self.table.coordinates), np.nan)
            self._tested[term] = self.joint(term).pvalues[0] if term.df else empty
        return self._tested[term]

    def rank(self, term: Term) -> int:
        """Count the df of a term that can be estimated."""
        if not term.df:
            return 0
        if self._inner is not None and self.layout.varies_inside(term.covariates):
            return len(self._inner.estimable(term.contrast, term.covariates))
        return len(self.hypothesis(term).rows)

    def hypothesis(self, term: Term) -> Hypothesis:
        """Find the model in which a term is tested."""
        if term not in self._hypotheses:
            variants = self.models.variants(term.contrast, term.covariates)
            self._hypotheses[term] = self.models.hypothesis(
                term.contrast, term.covariates, variants
            )
        return self._hypotheses[term]

    def joint(
        self, term: Term, variants: list[Variant] | None = None, table: Table | None = None
    ) -> Ratios:
        """Test a term on each coordinate."""
        table = table or self.table
        if self._inner and table.inner is not None and self.layout.varies_inside(term.covariates):
            return self._inner.ratios(table.inner, term.contrast, term.covariates, each=False)
        return table.fitted.joint(term.contrast, term.covariates, variants)

    def each(self, contrast: Floats, slope: Slope = (), table: Table | None = None) -> Ratios:
        """Estimate each row of a contrast on each coordinate, before `Table.scales`."""
        table = table or self.table
        if self._inner and table.inner is not None and self.layout.varies_inside(slope):
            return self._inner.ratios(table.inner, contrast, slope, each=True)
        return table.fitted.each(contrast, slope)

    def adjusted(self, values: Floats) -> Floats:
        """Take out of the rows' values what covariates explain inside a measurement."""
        if self._inner:
            return values - self._inner.explained(values)
        if not self.layout.rows_are_observations:
            return values
        model = self.models.model(Variant())
        slopes = slice(self.models.columns((), Variant()).stop, None)
        return (
            values - model.design.matrix[:, slopes] @ model.coefficients(values[:, None])[slopes, 0]
        )

    def tabulate(self, found: Iterable[RowValues]) -> Table:
        """Reduce the rows' values to the models' observations."""
        coordinates, lacking, scales, parts, inner = [], [], [], [], []
        for rows in found:
            values, order = rows.values, rows.order
            if self.layout.covariates and order is not None:
                values, order = values[np.argsort(order)], None
            scale = float(np.fmax.reduce(np.abs(values), initial=0.0)) or 1.0
            values, shared = values / scale, None
            if self._inner:
                inner.append(self._inner.observed(values) * (rows.lacking is None))
                values, shared = self.adjusted(values), self._inner.errors(values)[..., None]
            columns = of_observations(self.layout, values, order, rows.sparse)._replace(
                shared=shared
            )
            parts.append(columns._replace(values=columns.values * (np.nan if rows.lacking else 1)))
            coordinates.append(rows.coordinate)
            lacking.append(rows.lacking)
            scales.append(scale)
        joined = [
            None if x[0] is None else np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)
        ]
        fitted = Fitted(self.layout, Columns(*joined), self.models)  # type: ignore[arg-type]
        slopes = np.column_stack(inner) if inner else None
        return Table(coordinates, lacking, fitted, slopes, np.array(scales))

    @property
    def _main_design(self) -> Design:
        return self.models.model(self.models.variants(self.layout.bases[()].T, ())[0]).design

    @cached_property
    def _inner(self) -> InnerSlopes | None:
        inside = any(self.layout.varies_inside(slope) for slope in self.layout.bases)
        return InnerSlopes(self.layout) if inside else None
