"""Coordinates under the models of an experiment: any contrast of any of them, tested."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.engines.linear_model.errors.blend import leaving_weight
from otanova.engines.linear_model.errors.choice import choose, hints
from otanova.engines.linear_model.errors.classical import pooled_correlations
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.errors.testing import (
    AmongQuieter,
    best_pair,
    judge,
    judge_singles,
)
from otanova.engines.linear_model.estimators import (
    Estimators,
    joint_estimators,
    separate_estimators,
)
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.least_squares import LinearModel
from otanova.engines.linear_model.mixed_model import mixed_model
from otanova.engines.linear_model.model_matrix import Hypothesis, Models, Slope, Variant
from otanova.engines.linear_model.observations import Fit, Observations
from otanova.engines.linear_model.weighted import weighted_fits

#: Up to this many noisy conditions, one after the other, are left out of the other pairs' error.
#: Each takes a fit.
MOST_LEFT_OUT = 2
#: Where some tests go among all: m×1 hypotheses, and c coordinates.
Index = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A coordinate is NaN where an observation lacks it. Those with equal gaps share models.

    Every test takes a `scope`: the contrast of all that is asked together, for which one error
    model is chosen. By default it is what is tested.
    """

    layout: Layout
    observations: Observations
    complete: Models
    error: str = "auto"
    #: Whether "auto" judges single comparisons as `errors/blend.py` does, or else as terms.
    blends: bool = False
    _fits: dict[tuple[Models, Variant], list[tuple[Ints, Fit]]] = field(
        default_factory=dict, init=False
    )
    _left_out: int = 0
    _quieter: dict[tuple[Fit, bytes], tuple["Fitted", Floats]] = field(
        default_factory=dict, init=False
    )

    def joint(
        self,
        contrast: Floats,
        slope: Slope = (),
        *,
        scope: Floats | None = None,
        pairs: Callable[[], Contrasts | None] | None = None,
        variants: list[Variant] | None = None,
    ) -> FTests:
        """Test that all rows of a contrast of cells are 0, as far as they can be estimated.

        `pairs` gives single comparisons among those rows, for `testing.best_pair`.
        """
        found = FTests.empty(1, self._width)
        for models, (variant, rows), columns, fit in self._testable(contrast, slope, variants):
            estimators = joint_estimators(fit.model, fit.model.own(rows))
            whole = (
                _constant(estimators)
                if scope is None
                else _scope(fit, models, variant, scope, slope)
            )
            if len(rows) == 1 and self._blends(slope):
                again = partial(Fitted.joint, contrast=contrast, scope=scope, variants=variants)
                index = (np.zeros((1, 1), dtype=int), columns)
                is_pair = self._is_a_pair(int(contrast.any(axis=0).sum()))
                quieter = self._among_quieter(again, models, fit, index) if is_pair else None
                found.put(index, judge_singles(fit, estimators, whole, quieter))
                continue
            chosen = choose(fit, whole, self.error, self._rests_on_slopes(slope))
            found.put((slice(None), columns), judge(fit, estimators, chosen))

            separate = chosen == ErrorModel.BROWN_FORSYTHE
            if pairs and estimators.rank > 1 and separate.any() and (singles := pairs()):
                levels = models.coefficients(singles.weights, slope, variant)
                if (known := fit.model.knows(levels, singles.pairs)).any():
                    clearest = best_pair(
                        fit, estimators_of(fit.model, levels, singles.pairs, known)
                    )
                    found.best_pair[0, columns[separate]] = clearest[separate]
        return found

    def each(self, contrasts: Contrasts) -> FTests:
        """Estimate and test each contrast. One that cannot be estimated gets NaN."""
        found = FTests.empty(len(contrasts), self._width)
        conditions = np.count_nonzero(contrasts.weights, axis=1).max(initial=0)
        are_pairs = self._is_a_pair(conditions if contrasts.pairs is None else 2 * conditions)
        again = partial(Fitted.each, contrasts=contrasts)
        for index, estimators, models, fit, whole in self._estimators(contrasts):
            if self._blends(contrasts.slope):
                quieter = self._among_quieter(again, models, fit, index) if are_pairs else None
                found.put(index, judge_singles(fit, estimators, whole, quieter))
                continue
            chosen = choose(fit, whole, self.error, self._rests_on_slopes(contrasts.slope))
            found.put(index, judge(fit, estimators, chosen))
        return found

    def estimates(self, contrasts: Contrasts) -> Floats:
        """Estimate each contrast, without testing it."""
        found = np.full((len(contrasts), self._width), np.nan)
        for index, estimators, _, fit, _ in self._estimators(contrasts):
            found[index] = fit.effects(estimators)[:, 0]
        return found

    def correlations(self, contrasts: Contrasts) -> Floats:
        """Return the m×m correlations of the estimates, under the pooled error of one coordinate.

        They are 0 between contrasts that different models estimate.
        """
        found = np.eye(len(contrasts))
        first = min((columns[0] for columns in self._patterns.values()), default=0)
        for (rows, columns), estimators, _, fit, _ in self._estimators(contrasts):
            if columns[0] == first:
                found[rows, rows.T] = pooled_correlations(fit, estimators)
        return found

    def against_pooling(self, scope: Floats) -> Floats:
        """Return, for each coordinate, the least p-value of the hints that "auto" goes by."""
        found = np.full(self._width, np.nan)
        for models, (variant, _), columns, fit in self._testable(scope, (), None):
            whole = _scope(fit, models, variant, scope, ())
            found[columns] = np.minimum(*hints(fit, whole, of_slope=False))
        return found

    def _blends(self, slope: Slope) -> bool:
        return self.blends and self.error == "auto" and not self._rests_on_slopes(slope)

    def _rests_on_slopes(self, slope: Slope) -> bool:
        """Whether slopes are compared, or means away from the middle of a covariate."""
        return bool(slope) or any(own.at is not None for own in self.layout.covariates)

    def _among_quieter(
        self, again: Callable[["Fitted"], FTests], models: Models, fit: Fit, index: Index
    ) -> AmongQuieter:
        """Prepare to repeat the tests at `index`, without each coordinate's noisiest condition."""
        rows, columns = index

        def test(asked: Bools) -> tuple[FTests, Floats]:
            design = fit.model.design
            if self._left_out == MOST_LEFT_OUT or design.is_mixed or design.condition.max() < 2:
                return FTests.empty(len(rows), len(columns)), np.zeros(len(columns))
            key = (fit, asked.tobytes())
            if key not in self._quieter:
                self._quieter[key] = self._without_noisiest(models, fit, columns, asked)
            quieter, weight = self._quieter[key]
            return again(quieter).take((rows[:, 0],)), weight

        return test

    def _without_noisiest(
        self, models: Models, fit: Fit, columns: Ints, asked: Bools
    ) -> tuple["Fitted", Floats]:
        """Return the coordinates of one fit, and their weights. Those not asked for are empty."""
        cell = np.unique(self.layout.cell[models.first_row], return_inverse=True)[1]
        variances = fit.variances(cell)
        kept = asked & (cell[:, None] != variances.argmax(axis=0))
        observations = self.observations.take(slice(None), columns)
        values = np.full(observations.values.shape, np.nan)
        values[models.present] = np.where(kept, fit.observations.values, np.nan)
        observations = observations._replace(values=values)
        quieter = replace(self, observations=observations, _left_out=self._left_out + 1)
        return quieter, leaving_weight(variances)

    def _is_a_pair(self, conditions: int) -> bool:
        """Whether a comparison of so many conditions is one of two among more."""
        return conditions == 2 < len(self.layout.cells)

    @property
    def _width(self) -> int:
        return self.observations.values.shape[1]

    def _testable(
        self, contrast: Floats, slope: Slope, variants: list[Variant] | None
    ) -> Iterator[tuple[Models, Hypothesis, Ints, Fit]]:
        """Yield each fit that can test some of a contrast, with that part and its coordinates."""
        for models in self._patterns:
            tried = variants or models.variants(contrast, slope)
            hypothesis = models.hypothesis(contrast, slope, tried)
            if len(hypothesis.rows):
                for columns, fit in self._fitted(models, hypothesis.variant):
                    yield models, hypothesis, columns, fit

    def _estimators(
        self, contrasts: Contrasts
    ) -> Iterator[tuple[Index, Estimators, Models, Fit, Callable[[], Estimators]]]:
        """Take each contrast to the first model that knows it. Yields where the results go."""
        slope, scope = contrasts.slope, contrasts.scope
        for models in self._patterns if len(contrasts) else ():
            pending = np.ones(len(contrasts), dtype=bool)
            for variant in models.variants(scope, slope):
                rows = models.coefficients(contrasts.weights, slope, variant)
                known = pending & models.model(variant).knows(rows, contrasts.pairs)
                for columns, fit in self._fitted(models, variant) if known.any() else ():
                    own = estimators_of(fit.model, fit.model.own(rows), contrasts.pairs, known)
                    index = (np.flatnonzero(known)[:, None], columns)
                    whole = _scope(fit, models, variant, scope, slope)
                    yield index, own, models, fit, whole
                pending &= ~known
                if not pending.any():
                    break

    @cached_property
    def _patterns(self) -> dict[Models, Ints]:
        """The models of each pattern of gaps, and the coordinates that have it."""
        present = ~np.isnan(self.observations.values)
        whole = present.all(axis=0)
        patterns: dict[Models, Ints] = {self.complete: np.flatnonzero(whole)} if whole.any() else {}
        alike: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(~whole & present.any(axis=0)).tolist():
            alike.setdefault(present[:, column].tobytes(), []).append(column)
        for columns in alike.values():
            patterns[Models(self.layout, present[:, columns[0]])] = np.array(columns)
        return patterns

    def _fitted(self, models: Models, variant: Variant) -> list[tuple[Ints, Fit]]:
        if (models, variant) not in self._fits and self.observations.noise is not None:
            members = self._patterns[models]
            taken = self.observations.take(models.present, members)
            weighted = weighted_fits(models.model(variant).design, taken)
            self._fits[models, variant] = [(members[own], fit) for own, fit in weighted]
        if (models, variant) not in self._fits:
            members, model = self._patterns[models], models.model(variant)
            design, fits = model.design, []
            for columns in members[:, None] if design.is_mixed else [members]:
                every = len(columns) == self._width  # a slice spares a copy
                taken = self.observations.take(models.present, slice(None) if every else columns)
                if design.is_mixed:  # each coordinate has its own variances
                    model = mixed_model(
                        design, taken.values[:, 0], classical=self.error == "pooled"
                    )
                fits.append((columns, Fit(model, taken)))
            self._fits[models, variant] = fits
        return self._fits[models, variant]


def estimators_of(model: LinearModel, rows: Floats, pairs: Ints | None, kept: Bools) -> Estimators:
    """Return the estimators of some rows of coefficients, or of some of their pairs."""
    if pairs is None:
        return separate_estimators(model, rows[kept])
    return separate_estimators(model, rows, pairs[kept])


def _constant(estimators: Estimators) -> Callable[[], Estimators]:
    return lambda: estimators


def _scope(
    fit: Fit, models: Models, variant: Variant, scope: Floats, slope: Slope
) -> Callable[[], Estimators]:
    """Prepare the estimators of a scope, which many choices never need."""

    @cache
    def estimators() -> Estimators:
        rows = models.hypothesis(scope, slope, [variant]).rows
        return joint_estimators(fit.model, fit.model.own(rows))

    return estimators
