"""The one way from a question to its numbers: contrasts and a summary give a table of estimates.

The error is the analysis's, and `errors/choice.py` chooses it once for each family of contrasts.
Every follow-up, sentence and bracket is a view of this table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import POOLED_MODELS, ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.multiplicity import LargestT, Law, Sidak
from otanova.engines.shift.parts import Coordinate
from otanova.summaries import Summary

#: Games and Howell's test finds too much among more groups than this, with fewer replicates than
#: this (Dunnett 1980). "auto" then takes Šidák's rule, which is Tamhane's T2.
GAMES_HOWELL_GROUPS, GAMES_HOWELL_REPLICATES = 3, 6


@dataclass(frozen=True, eq=False)
class Estimates:
    """m contrasts × c coordinates. P-values and intervals allow for the contrasts' families.

    What is adjusted is worked out when first needed, so `take` the coordinates before that.
    """

    contrasts: Contrasts
    coordinates: list[Coordinate]
    lacking: list[str | None]  # why a coordinate is left empty
    tests: FTests  # each estimate, its variance and its df, of the values divided by `scales`
    scales: Floats
    error: str
    alpha: float

    @property
    def interval(self) -> Floats:
        """3×m×c: the estimates and the two ends of their intervals, in the summary's units."""
        centre, margin = self.tests.estimate * self.scales, self._adjusted[1] * self.scales
        return np.array([centre, centre - margin, centre + margin])

    @property
    def pvalues(self) -> Floats:
        """m×c, adjusted. One is at most alpha just if its interval leaves out 0."""
        return self._adjusted[0]

    @property
    def adjustment(self) -> str:
        """Name the adjustment of the first coordinate: "tukey", "games-howell" or "sidak"."""
        return self._adjustment(self._error_models[0])

    def take(self, numbers: Sequence[int]) -> "Estimates":
        """Keep some coordinates."""
        return replace(
            self,
            coordinates=[self.coordinates[number] for number in numbers],
            lacking=[self.lacking[number] for number in numbers],
            tests=self.tests.take((slice(None), list(numbers))),
            scales=self.scales[list(numbers)],
        )

    def frame(self) -> pd.DataFrame:
        """Return a row for each coordinate and contrast."""
        names = {
            "response": [coordinate.name for coordinate in self.coordinates],
            "part": [coordinate.measure for coordinate in self.coordinates],
        }
        numbers = dict(zip(("estimate", "lower", "upper"), self.interval, strict=True))
        return self.contrasts.frame(names, numbers | {"p-adj": self.pvalues})

    @cached_property
    def _error_models(self) -> Floats:
        """c: each coordinate's `ErrorModel`, or -1 if nothing was tested."""
        return np.fmax.reduce(self.tests.error_model, axis=0, initial=-1)

    @cached_property
    def _adjusted(self) -> Floats:
        """2×m×c: the p-values, and the half-widths of the intervals."""
        found = np.full((2, *self.tests.estimate.shape), np.nan)
        for error_model in np.unique(self._error_models[self._error_models >= 0]):
            own = self._error_models == error_model
            law = self._law(self._adjustment(error_model))
            found[:, :, own] = self.tests.take((slice(None), own)).simultaneous(law, self.alpha)
        return found

    def _adjustment(self, error_model: float) -> str:
        """Choose how to allow for the contrasts, by how far they share their error."""
        if error_model in POOLED_MODELS:
            return "tukey"
        many = max(family.groups for family in self.contrasts.families) > GAMES_HOWELL_GROUPS
        unsafe = self.error == "auto" and many and self.contrasts.fewest < GAMES_HOWELL_REPLICATES
        is_welch = error_model == ErrorModel.BROWN_FORSYTHE
        return "games-howell" if is_welch and not unsafe else "sidak"

    def _law(self, adjustment: str) -> Law:
        families = list(self.contrasts.families)
        if adjustment == "tukey":  # or Dunnett, with a control
            return LargestT(families)
        if adjustment == "games-howell":  # inside each family, whose errors are independent
            return Sidak(len(families), LargestT([max(families, key=lambda family: family.size)]))
        return Sidak(sum(family.size for family in families))


def estimate(
    analysis: Analysis, contrasts: Contrasts, summary: Summary, alpha: float = 0.05
) -> Estimates:
    """Estimate and test each contrast of a summary. One that the cells cannot tell is NaN."""
    check_fraction("alpha", alpha)
    known = contrasts.known
    tested = summary.test(analysis, contrasts if known.all() else contrasts.take(known))
    tests = FTests.empty(len(contrasts), len(tested.coordinates))
    tests.put((known,), tested.tests)
    error = analysis.options.error
    return Estimates(
        contrasts, tested.coordinates, tested.lacking, tests, tested.scales, error, alpha
    )


def point_estimates(analysis: Analysis, contrasts: Contrasts, summary: Summary) -> Floats:
    """Return the m×c estimates alone, without the work of testing them."""
    found = analysis.shift.estimates(contrasts, summary.table(analysis))
    return np.where(contrasts.known[:, None], found, np.nan)
