"""The one way from a question to its numbers: contrasts and a summary give a table of estimates.

The error is the analysis's, and `errors/choice.py` chooses it once for each family of contrasts.
Every follow-up, sentence and bracket is a view of this table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts, Family
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.multiplicity import Between, LargestT, Law, Sidak
from otanova.engines.shift.parts import Coordinate
from otanova.inference.bounds import Bounds, bounds
from otanova.summaries import Summary
from otanova.summaries.mean import ClassicalMean

#: Games and Howell's test finds too much among more groups than this, with fewer replicates than
#: this (Dunnett 1980). "auto" then takes Šidák's rule, which is Tamhane's T2.
GAMES_HOWELL_GROUPS, GAMES_HOWELL_REPLICATES = 3, 6
#: Past so many contrasts their correlations are not worked out, which can only widen intervals.
MOST_CORRELATED = 600


@dataclass(frozen=True, eq=False)
class Estimates:
    """m contrasts × c coordinates. P-values and intervals allow for the contrasts' families.

    What is adjusted is worked out when first needed, so `take` the coordinates before that.
    """

    analysis: Analysis
    summary: Summary
    contrasts: Contrasts
    coordinates: list[Coordinate]
    lacking: list[str | None]  # why a coordinate is left empty
    tests: FTests  # each estimate, its variance and its df, of the values divided by `scales`
    scales: Floats
    alpha: float
    sign: int = 0  # of the differences that a one-sided test looks for
    correlations: Floats | None = None  # m×m, where no named law suits the contrasts

    @cached_property
    def interval(self) -> Floats:
        """3×m×c: the estimates and the two ends of their intervals, in the summary's units."""
        centre = self.tests.estimate * self.scales
        margin = self._by_law(lambda tests, law: tests.margins(law, self.alpha)) * self.scales
        unbounded = np.where(np.isnan(margin), np.nan, np.inf)
        below = unbounded if self.sign < 0 else margin
        above = unbounded if self.sign > 0 else margin
        found = np.array([centre, centre - below, centre + above])
        tail = self.alpha / sum(family.size for family in self.contrasts.families) / self._tails
        for number, coordinate in enumerate(self.coordinates):
            own = found[..., number]
            own[:] = self.summary.reported(self.analysis, self.contrasts, coordinate, own, tail)
        return self.bounds.opened(found)

    @cached_property
    def bounds(self) -> Bounds:
        """Which estimates depend on values past a limit."""
        return bounds(self.analysis, self.contrasts, self.summary, self.coordinates)

    @cached_property
    def pvalues(self) -> Floats:
        """m×c, adjusted. One is at most alpha just if its interval leaves out 0."""
        sign = self.sign or 1
        return self._by_law(
            lambda tests, law: tests._replace(estimate=sign * tests.estimate).adjusted_pvalues(law)
        )

    @property
    def adjustment(self) -> str:
        """Name the first coordinate's adjustment: a key of `wording.ADJUSTMENTS`, or two."""
        pooling = self.tests.pooling[:, 0]
        shared = "tukey" if self.correlations is None else "multivariate t"
        if (pooling == 1).any() and not (pooling < 1).any():
            return shared
        separate = self._separate_adjustment(bool(self._is_welch[:, 0].any()))
        return f"{shared} and {separate}" if (pooling > 0).any() else separate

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

    def _by_law(self, compute: Callable[[FTests, Law], Floats]) -> Floats:
        """Compute m×c numbers, each by the law that suits how far its error is shared."""
        tests, is_welch = self.tests, self._is_welch
        found = np.full(tests.estimate.shape, np.nan)
        shared = self._shared_law
        for welch in np.unique(is_welch):
            separate = self._separate_law(welch)
            for pooling in np.unique(tests.pooling[(is_welch == welch) & (tests.pooling >= 0)]):
                law = {0: separate, 1: shared}.get(pooling) or Between(shared, separate, pooling)
                own = (tests.pooling == pooling) & (is_welch == welch)
                found[own] = compute(tests.take((own,)), law)
        return found

    @property
    def _is_welch(self) -> Bools:
        """m×c: whether a contrast's own error comes from independent groups."""
        models = self.tests.error_model
        layout = self.analysis.layout
        is_inside = layout.has_random_blocks or layout.replicates.units < len(layout.replicates)
        is_blend = (models == ErrorModel.BLEND) & (not is_inside)
        return np.asarray(is_blend | (models == ErrorModel.BROWN_FORSYTHE))

    def _separate_adjustment(self, is_welch: bool) -> str:
        """Choose how to allow for contrasts that each have an error of their own."""
        many = max(family.groups for family in self.contrasts.families) > GAMES_HOWELL_GROUPS
        few = self.contrasts.fewest < GAMES_HOWELL_REPLICATES
        unsafe = self.analysis.options.error == "auto" and many and few
        is_named = not (self.contrasts.planned or self.sign)
        return "games-howell" if is_welch and is_named and not unsafe else "sidak"

    @property
    def _tails(self) -> int:
        return 1 if self.sign else 2

    @property
    def _shared_law(self) -> Law:
        """Tukey's; Dunnett's, with a control; or the multivariate t."""
        return LargestT(list(self.contrasts.families), self._tails, self.correlations)

    def _separate_law(self, is_welch: bool) -> Law:
        families = self.contrasts.families
        if self._separate_adjustment(is_welch) == "games-howell":
            # Inside each family, whose errors are independent.
            return Sidak(len(families), LargestT([max(families, key=lambda family: family.size)]))
        return Sidak(sum(family.size for family in families), LargestT([Family(2)], self._tails))


def estimate(
    analysis: Analysis, contrasts: Contrasts, summary: Summary, alpha: float = 0.05, sign: int = 0
) -> Estimates:
    """Estimate and test each contrast of a summary. One that the cells cannot tell is NaN."""
    check_fraction("alpha", alpha)
    known = contrasts.known
    testable = contrasts if known.all() else contrasts.take(known)
    coordinates, lacking, tested, scales = summary.test(analysis, testable)
    tests = FTests.empty(len(contrasts), len(coordinates))
    tests.put((known,), tested)
    if contrasts.against is not None:
        values = [summary.known_value(analysis, own, contrasts) for own in coordinates]
        tests.estimate[:] -= np.array(values) / scales
    untested = bounds(analysis, contrasts, summary, coordinates).untested
    for field in tests:
        field[untested] = np.nan
    correlations = None
    if (contrasts.planned or sign) and 1 < len(contrasts) <= MOST_CORRELATED:
        correlations = np.eye(len(contrasts))
        correlations[np.ix_(known, known)] = analysis.shift.correlations(testable)
    return Estimates(
        analysis, summary, contrasts, coordinates, lacking, tests, scales, alpha, sign, correlations
    )


def point_estimates(analysis: Analysis, contrasts: Contrasts, summary: Summary) -> Floats:
    """Return the m×c estimates alone, without the work of testing them."""
    found = analysis.shift.estimates(contrasts, summary.as_shown.table(analysis))
    return np.where(contrasts.known[:, None], found, np.nan)


def mean_differences(analysis: Analysis, contrasts: Contrasts) -> Floats:
    """Return the m contrasts of one number's means. Without an interval, a bound is left empty."""
    summary = ClassicalMean()
    hidden = bounds(analysis, contrasts, summary, summary.table(analysis).coordinates).is_bound
    return np.where(hidden, np.nan, point_estimates(analysis, contrasts, summary))[:, 0]
