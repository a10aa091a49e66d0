"""Coordinates under the models of an experiment: any contrast of any of them, tested."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.linear_model.errors.choice import choose, hints
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.errors.testing import best_pair, judge
from otanova.engines.linear_model.estimators import (
    Estimators,
    joint_estimators,
    separate_estimators,
)
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.mixed_model import mixed_model
from otanova.engines.linear_model.model_matrix import Hypothesis, Models, Slope, Variant
from otanova.engines.linear_model.observations import Fit, Observations
from otanova.engines.linear_model.weighted import weighted_fits


class Contrasts(NamedTuple):
    """Single comparisons of the cells: the rows, or each pair's second less its first."""

    rows: Floats
    pairs: Ints | None = None

    @property
    def size(self) -> int:
        return len(self.rows if self.pairs is None else self.pairs)

    @property
    def span(self) -> Floats:
        """Rows that span all the comparisons, and are no more than `rows`."""
        if self.pairs is None:
            return self.rows
        from scipy.sparse import csr_array

        first, second = self.pairs.T
        links = csr_array((np.ones(len(first)), (first, second)), (len(self.rows),) * 2)
        links = links + links.T
        return (links @ np.ones((len(self.rows), 1))) * self.rows - links @ self.rows

    def take(self, chosen: np.ndarray) -> "Contrasts":
        """Keep some of the comparisons."""
        if self.pairs is None:
            return Contrasts(self.rows[chosen])
        return Contrasts(self.rows, self.pairs[chosen])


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
    _fits: dict[tuple[Models, Variant], list[tuple[Ints, Fit]]] = field(default_factory=dict)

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

        `pairs` gives single comparisons among those rows, for `judging.best_pair`.
        """
        found = FTests.empty(1, self._width)
        for models, (variant, rows), columns, fit in self._testable(contrast, slope, variants):
            estimators = joint_estimators(fit.model, fit.model.own(rows))
            whole = (
                _constant(estimators)
                if scope is None
                else _scope(fit, models, variant, scope, slope)
            )
            chosen = choose(fit, whole, self.error, bool(slope))
            found.put((slice(None), columns), judge(fit, estimators, chosen))

            separate = chosen == ErrorModel.BROWN_FORSYTHE
            if pairs and estimators.rank > 1 and separate.any() and (singles := pairs()):
                levels = models.coefficients(singles.rows, slope, variant)
                known = Contrasts(levels, singles.pairs).take(
                    fit.model.knows(levels, singles.pairs)
                )
                if known.size:
                    clearest = best_pair(fit, separate_estimators(fit.model, *known))
                    found.best_pair[0, columns[separate]] = clearest[separate]
        return found

    def each(self, contrasts: Contrasts, slope: Slope = (), scope: Floats | None = None) -> FTests:
        """Estimate and test each comparison. One that cannot be estimated gets NaN."""
        found = FTests.empty(contrasts.size, self._width)
        scope = contrasts.span if scope is None else scope
        for index, estimators, fit, whole in self._estimators(contrasts, slope, scope):
            found.put(index, judge(fit, estimators, choose(fit, whole, self.error, bool(slope))))
        return found

    def estimates(self, contrasts: Contrasts, slope: Slope = ()) -> Floats:
        """Estimate each comparison, without testing it."""
        found = np.full((contrasts.size, self._width), np.nan)
        for index, estimators, fit, _ in self._estimators(contrasts, slope, contrasts.span):
            found[index] = fit.effects(estimators)[:, 0]
        return found

    def against_pooling(self, scope: Floats) -> Floats:
        """Return, for each coordinate, the least p-value of the hints that "auto" goes by."""
        found = np.full(self._width, np.nan)
        for models, (variant, _), columns, fit in self._testable(scope, (), None):
            whole = _scope(fit, models, variant, scope, ())
            found[columns] = np.minimum(*hints(fit, whole, of_slope=False))
        return found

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
        self, contrasts: Contrasts, slope: Slope, scope: Floats
    ) -> Iterator[tuple[tuple[Ints, Ints], Estimators, Fit, Callable[[], Estimators]]]:
        """Load each comparison in the first model that knows it. Yields where the results go."""
        for models in self._patterns if contrasts.size else ():
            pending = np.ones(contrasts.size, dtype=bool)
            for variant in models.variants(scope, slope):
                rows = models.coefficients(contrasts.rows, slope, variant)
                known = pending & models.model(variant).knows(rows, contrasts.pairs)
                for columns, fit in self._fitted(models, variant) if known.any() else ():
                    own = Contrasts(fit.model.own(rows), contrasts.pairs).take(known)
                    index = (np.flatnonzero(known)[:, None], columns)
                    whole = _scope(fit, models, variant, scope, slope)
                    yield index, separate_estimators(fit.model, *own), fit, whole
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


def _constant(estimators: Estimators) -> Callable[[], Estimators]:
    return lambda: estimators


def _scope(
    fit: Fit, models: Models, variant: Variant, scope: Floats, slope: Slope
) -> Callable[[], Estimators]:
    """Prepare to load a scope, which many choices never need."""

    @cache
    def estimators() -> Estimators:
        rows = models.hypothesis(scope, slope, [variant]).rows
        return joint_estimators(fit.model, fit.model.own(rows))

    return estimators
