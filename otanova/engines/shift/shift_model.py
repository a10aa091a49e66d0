"""The shift model: an ordinary linear model of each coordinate of the distributions."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.linear_model.errors.choice import HINT
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.fitted import Fitted
from otanova.engines.linear_model.inner_slopes import InnerSlopes
from otanova.engines.linear_model.least_squares import Design
from otanova.engines.linear_model.model_matrix import Hypothesis, Models, Variant
from otanova.engines.linear_model.moderation import FEWEST, moderated, moderated_shares
from otanova.engines.linear_model.observations import Observations
from otanova.engines.shift.binomial_floor import CellShares, floored_contrasts, floored_term
from otanova.engines.shift.constant_conditions import Constant, constant_conditions
from otanova.engines.shift.coordinates import RowValues, Summed, row_values
from otanova.engines.shift.covariate_adjustment import WeightedSlopes, without_false_variation
from otanova.engines.shift.hidden_values import term_obstacles
from otanova.engines.shift.measurement_sums import MeasurementSums, measurement_sums
from otanova.engines.shift.parts import Coordinate, simes
from otanova.engines.shift.replicate_means import of_measurements, of_observations
from otanova.responses import Responses

#: An interaction's differences of differences are searched for the clearest up to this many df.
MAX_SEARCHED_DF = 24
#: What a model has worked out that holds under any `error=`.
_FREE_OF_ERROR = ("models", "constants", "_sums")


class CoordinateTable(NamedTuple):
    """Some coordinates, ready to be tested."""

    coordinates: list[Coordinate]
    lacking: list[str | None]  # why a coordinate is left empty
    fitted: Fitted
    inner: Floats | None  # their observations in the model of the slopes inside replicates
    #: Each was divided by this, so that powers of huge or tiny values stay finite.
    scales: Floats
    #: If some are shares that borrow variances: the mean share of those, and NaN for the others.
    mean_shares: Floats | None = None

    @property
    def is_yes_or_no(self) -> bool:
        return is_yes_or_no(self.coordinates)


def is_yes_or_no(coordinates: list[Coordinate]) -> bool:
    """Whether they are just two shares, each of which mirrors the other."""
    return [coordinate.measure for coordinate in coordinates] == ["share"] * 2


@dataclass(frozen=True, eq=False)
class ShiftModel:
    """Tests and estimates for any contrast of cells. All is worked out when first needed.

    Methods that take a `table` work on all coordinates by default. Their results are those of the
    scaled values: `FTests.scaled(table.scales)` has the data's units.
    """

    layout: Layout
    responses: Responses
    error: str = "auto"
    blends: bool = True  # as in `Fitted`
    progress: bool | str = False
    _tested: dict[tuple[Term, Fitted], FTests] = field(default_factory=dict)

    @cached_property
    def models(self) -> Models:
        return Models(self.layout)

    @cached_property
    def constants(self) -> list[Constant | None]:
        """For each response, the conditions in which it does not vary."""
        return [
            constant_conditions(self.layout, axis, values[:, 0]) if axis.plain else None
            for axis, values in zip(self.responses.axes, self.responses.values, strict=True)
        ]

    @cached_property
    def table(self) -> CoordinateTable:
        """All coordinates."""
        found = row_values(self.layout, self.responses, self.constants, self.adjusted, self._sums)
        return self.tabulate(found)

    def with_error(self, error: str) -> "ShiftModel":
        """Return the same model under another `error=`. It keeps what was read from the rows."""
        changed = replace(self, error=error, _tested={})
        known = vars(self)  # where cached properties are kept
        vars(changed).update({name: known[name] for name in _FREE_OF_ERROR if name in known})
        if "table" in known:
            fitted = changed.fitted(self.table.fitted.observations)
            vars(changed)["table"] = self.table._replace(fitted=fitted)
        return changed

    def of_rows(self, kept: Bools, layout: Layout, responses: Responses) -> "ShiftModel":
        """Return the model of the `kept` rows. Measurements that stay whole keep their sums."""
        part = ShiftModel(layout, responses, self.error, self.blends, self.progress)
        if self._sums is not None and part._is_summed:
            measurements = self.layout.measurements
            sizes = np.bincount(measurements.of_row, kept * self.layout.frequencies)
            is_whole = sizes == self.layout.measurement_sizes
            if np.array_equal(sizes[is_whole], layout.measurement_sizes):
                vars(part)["_sums"] = self._sums.take(is_whole)
        return part

    def tests(self, term: Term, table: CoordinateTable | None = None) -> FTests:
        """As `joint`, for a term that may be asked about again, or may have no df."""
        table = table or self.table
        if (term, table.fitted) not in self._tested:
            empty = FTests.empty(1, len(table.coordinates))
            self._tested[term, table.fitted] = self.joint(term, table) if term.df else empty
        return self._tested[term, table.fitted]

    def pvalues(self, term: Term) -> Floats:
        """Return a term's p-value on each coordinate."""
        return self.tests(term).pvalues[0]

    def rank(self, term: Term) -> int:
        """Count the df of a term that can be estimated."""
        if not term.df:
            return 0
        if self._inner is not None and self.layout.varies_inside(term.covariates):
            return len(self._inner.estimable(term.contrast, term.covariates))
        return len(self.hypothesis(term).rows)

    def hypothesis(self, term: Term) -> Hypothesis:
        """Find the model in which a term is tested."""
        variants = self.models.variants(term.contrast, term.covariates)
        return self.models.hypothesis(term.contrast, term.covariates, variants)

    def design(self, term: Term) -> Design | None:
        """Return the design of that model; None for a slope inside the replicates."""
        if self.layout.varies_inside(term.covariates):
            return None
        return self.models.model(self.hypothesis(term).variant).design

    def joint(
        self,
        term: Term,
        table: CoordinateTable | None = None,
        variants: list[Variant] | None = None,
    ) -> FTests:
        """Test a term on each coordinate."""
        table = table or self.table
        found = self._joint(term, table, variants)
        if self.responses.are_counted:
            found = floored_term(self._cell_shares, table.fitted, term, found)
        for axis in term_obstacles(self.layout, self.responses, term):
            hidden = [own.axis == axis for own in table.coordinates]
            found = FTests(*np.where(hidden, np.nan, found))
        return found

    def _joint(self, term: Term, table: CoordinateTable, variants: list[Variant] | None) -> FTests:
        if self._inner and table.inner is not None and self.layout.varies_inside(term.covariates):
            return self._inner.joint(table.inner, term.contrast, term.covariates)
        found = table.fitted.joint(
            term.contrast,
            term.covariates,
            scope=term.scope,
            pairs=lambda: single_comparisons(term),
            variants=variants,
        )
        found = _borrowed(found, table)
        if table.mean_shares is None:
            return found
        if (own := (table.mean_shares > 0) & (found.best_pair[0] >= 0)).any():
            singles = single_comparisons(term)  # they borrow too
            assert singles is not None
            pvalues = self.each(singles, table).pvalues[:, own]
            tested = np.count_nonzero(~np.isnan(pvalues), axis=0)
            found.best_pair[0, own] = np.minimum(tested * np.fmin.reduce(pvalues), 1)
        return found

    def each(self, contrasts: Contrasts, table: CoordinateTable) -> FTests:
        """Estimate and test each contrast on each coordinate."""
        if self._inner and table.inner is not None and self.layout.varies_inside(contrasts.slope):
            return self._inner.each(table.inner, contrasts)
        found = _borrowed(table.fitted.each(contrasts), table)
        if self.responses.are_counted:
            return floored_contrasts(self._cell_shares, table.fitted, contrasts, found)
        return found

    def estimates(self, contrasts: Contrasts, table: CoordinateTable) -> Floats:
        """Estimate each contrast on each coordinate, in the data's units."""
        if self.layout.varies_inside(contrasts.slope):
            return self.each(contrasts, table).estimate * table.scales
        return table.fitted.estimates(contrasts) * table.scales

    def correlations(self, contrasts: Contrasts) -> Floats:
        """Return the m×m correlations of the contrasts' estimates."""
        if self.layout.varies_inside(contrasts.slope):
            return np.eye(len(contrasts))  # these slopes have separate errors
        return self.table.fitted.correlations(contrasts)

    def keeps_separate(self, scope: Floats, level: float = HINT) -> bool:
        """Whether the locations' residuals speak against pooling, at this level, for a contrast."""
        if self._error != "auto":
            return self._error == "separate"
        hints = self.table.fitted.against_pooling(scope)
        located = [coordinate.part == "location" for coordinate in self.table.coordinates]
        return bool(simes(hints[located]) <= level)

    def adjusted(self, values: Floats) -> Floats:
        """Take out of the rows' values what covariates explain inside a measurement."""
        if not (self._inner or self.layout.rows_are_observations):
            return values
        adjusted = self._weighted_slopes.removed(values - self._explained(values))
        return without_false_variation(self.layout, values, adjusted)

    @property
    def inner_slopes(self) -> InnerSlopes | None:
        """The model of the covariates that vary inside the replicates, if any do."""
        return self._inner

    def fitted(self, observations: Observations) -> Fitted:
        """Put any observations of the replicates under this design and this error."""
        return Fitted(self.layout, observations, self.models, self._error, self.blends)

    def tabulate(self, found: Iterable[RowValues | Summed]) -> CoordinateTable:
        """Reduce the rows' values to the models' observations."""
        coordinates, lacking, scales, parts, inner = [], [], [], [], []
        for item in found:
            if isinstance(item, Summed):
                means, squares, fourths = item.sums[..., None]
                own = of_measurements(self.layout, means, squares, fourths, np.array([item.sparse]))
                scale = item.scale
            else:
                own, scale, slopes = self._observed(item)
                inner += [] if slopes is None else [slopes * (np.nan if item.lacking else 1)]
            parts.append(own._replace(values=own.values * (np.nan if item.lacking else 1)))
            coordinates.append(item.coordinate)
            lacking.append(item.lacking)
            scales.append(scale)
        fields = zip(*parts, strict=True)
        joined = [None if field[0] is None else np.concatenate(field, axis=-1) for field in fields]
        constants = [self.constants[coordinate.axis] for coordinate in coordinates]
        normalised = np.array([bool(own and own.normalised) for own in constants], dtype=float)
        observations = Observations(*joined)._replace(normalised=normalised)  # type: ignore[arg-type]
        fitted = self.fitted(observations)
        all_slopes = np.column_stack(inner) if inner else None
        return CoordinateTable(coordinates, lacking, fitted, all_slopes, np.array(scales))

    def _observed(self, rows: RowValues) -> tuple[Observations, float, Floats | None]:
        """Return one coordinate's observations, its scale, and those of any slopes inside."""
        values, order = rows.values, rows.order
        if self.layout.covariates and order is not None:
            values = values[np.argsort(order)]
            order = None
        scale = float(np.fmax.reduce(np.abs(values), initial=0.0)) or 1.0
        values = values / scale
        if self._inner is None:
            return of_observations(self.layout, values, order, rows.sparse), scale, None
        own = of_observations(self.layout, values - self._explained(values), order, rows.sparse)
        shared = self._inner.errors(values)[..., None]
        return own._replace(shared=shared), scale, self._inner.observed(values)

    def _explained(self, values: Floats) -> Floats:
        """Return the covariates' part of the rows' values, by the linear model's own slopes."""
        if self._inner:
            return self._inner.explained(values)
        model = self.models.model(Variant())
        slopes = slice(self.models.columns((), Variant()).stop, None)
        coefficients = model.coefficients(values.reshape(len(values), -1))[slopes]
        return (model.design.matrix[:, slopes] @ coefficients).reshape(values.shape)

    @property
    def _is_summed(self) -> bool:
        """Whether the sums of each measurement can stand for its rows."""
        replicated = self.layout.measurements.replicated
        return replicated and self._inner is None and not self.responses.are_distances

    @cached_property
    def _sums(self) -> MeasurementSums | None:
        if not self._is_summed:
            return None
        axes, values = self.responses.axes, self.responses.values
        columns = {n: values[n][:, 0] for n, axis in enumerate(axes) if axis.has_moments}
        return measurement_sums(self.layout, columns, self.progress)

    @cached_property
    def _cell_shares(self) -> CellShares:
        return CellShares.of(self.layout, self.responses.values[0][:, 0])

    @cached_property
    def _weighted_slopes(self) -> WeightedSlopes:
        return WeightedSlopes(self.layout)

    @property
    def _error(self) -> str:
        """A condition without noise must not be pooled with the others."""
        return "separate" if self.error == "auto" and any(self.constants) else self.error

    @cached_property
    def _inner(self) -> InnerSlopes | None:
        inside = any(self.layout.varies_inside(slope) for slope in self.layout.bases)
        return InnerSlopes(self.layout, self.error) if inside else None


def single_comparisons(term: Term) -> Contrasts | None:
    """Return a term's pairs of levels, or its differences of differences."""
    term = term.same_as or term
    if not term.all_equal and term.df <= MAX_SEARCHED_DF:
        assert term.differences is not None
        return Contrasts(term.differences)
    if term.interaction:
        return None
    return Contrasts(term.contrast, np.column_stack(np.triu_indices(len(term.contrast), 1)))


def _borrowed(tests: FTests, table: CoordinateTable) -> FTests:
    """Let the responses, if there are many, borrow from each other's errors of each moment."""
    if table.mean_shares is not None:
        own = table.mean_shares > 0
        for row in range(len(tests.estimate)):
            tests.put((row, own), moderated_shares(tests.take((row, own)), table.mean_shares[own]))
    for measure in ("mean", "spread", "skew", "tails"):
        own = np.array([coordinate.measure == measure for coordinate in table.coordinates])
        for row in range(len(tests.estimate)) if own.sum() >= FEWEST else ():
            tests.put((row, own), moderated(tests.take((row, own))))
    return tests
