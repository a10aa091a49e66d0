"""Quasi-likelihood F tests of counts (Lund et al. 2012), under the package's error models.

A gene's count y in a sample is expected to have the variance μ + ψ·μ². ψ is what the sampling of
cells adds, which is known, plus a variance σ² between samples that follows the gene's abundance. A
hypothesis of rank q costs the deviance D, and

    F = (D/q) / s².

s² says how many times the expected variance the gene really shows. It comes from an error model,
applied to the working values η + (y - μ)/μ, as in Rao and Scott's (1984) correction. So an effect
that varies between blocks is judged against that variation.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.counts.sample_design import SampleModels
from otanova.engines.model.designs import Hypothesis, Variant
from otanova.engines.model.f_tests import FTests
from otanova.engines.model.fitted import Contrasts, Fitted
from otanova.engines.model.least_squares import TINY
from otanova.engines.model.log_linear import Counts, fitted_logs
from otanova.engines.model.moderation import abundance_bands, moderated
from otanova.engines.model.observations import Observations

#: This much is added to the average count, in proportion to the exposure, so that a gene that is
#: off in one condition has a finite ratio. It is edgeR's default.
PRIOR_COUNT = 0.125
#: σ² is first taken to be this, and is then sought between these bounds.
FIRST_GUESS, LEAST_VARIANCE, MOST_VARIANCE = 0.02, 1e-5, 10.0


class _Solution(NamedTuple):
    """The counts under one model."""

    basis: Floats  # n×p
    counts: Counts
    logs: Floats  # η, n×G
    fitted: Fitted  # the working values


@dataclass(frozen=True, eq=False)
class QuasiLikelihood:
    """G genes in the n samples that are `present`. Their `counts.dispersion` still lacks σ²."""

    layout: Layout
    present: Bools
    counts: Counts
    error: str
    moderate: bool
    #: Whether `counts` knows its sampling variance so well that no error may be smaller.
    bounded: bool
    _solutions: dict[Variant, _Solution] = field(default_factory=dict)

    def test(self, term: Term, step: Floats | None) -> FTests:
        """Test a term in each gene. A `step`, its one row over the conditions, is estimated too."""
        scope = term.contrast if term.scope is None else term.scope
        contrast = term.contrast if step is None else step
        variants = self._models.variants(scope, term.covariates)
        hypothesis = self._models.hypothesis(contrast, term.covariates, variants)
        model = self._models.model(hypothesis.variant)
        if not len(hypothesis.rows) or model.residual_df < 1:
            return FTests.empty(1, len(self._abundance)).take((0,))
        solution = self._solved(hypothesis.variant)
        if step is None:
            tests = solution.fitted.joint(contrast, term.covariates, scope=scope).take((0,))
        else:
            tests = solution.fitted.each(Contrasts(step), term.covariates, scope).take((0,))
        if self.moderate:
            tests = moderated(tests, self._abundance)
        if self.bounded:
            tests = tests._replace(floor=tests.sampling * self._sampled_share(solution))

        deviance = self._deviance(hypothesis, solution)
        if model.design.cluster is not None:
            # The likelihood does not know that a subject's samples are alike. The linear model's
            # test stands, and only takes over the ratio of the deviance to Wald's statistic.
            wald = self._wald(hypothesis, solution)
            clear = np.minimum(wald, deviance) > 1e-4
            return _with_errors_times(tests, np.where(clear, wald / (deviance + TINY), 1))
        estimate = tests.estimate
        if step is not None:
            row = self._models.coefficients(step, term.covariates, hypothesis.variant)
            estimate = (row @ model.coefficients(solution.logs))[0]
        expected = estimate**2 * len(hypothesis.rows) / np.maximum(deviance, 1e-8)
        factors = np.where(deviance > 1e-8, expected / np.maximum(tests.sampling, TINY), 1)
        return _with_errors_times(tests._replace(estimate=estimate), factors)

    @cached_property
    def _models(self) -> SampleModels:
        return SampleModels(self.layout, self.present)

    @cached_property
    def _abundance(self) -> Floats:
        return np.log(self.counts.values.mean(axis=0) + PRIOR_COUNT)

    def _solved(self, variant: Variant) -> _Solution:
        if variant in self._solutions:
            return self._solutions[variant]
        model = self._models.model(variant)
        basis = model.basis[model.design.subject, model.design.place]
        values, exposure, sampled = self.counts
        values = values + PRIOR_COUNT * exposure / exposure.mean(axis=0)
        first = Counts(values, exposure, sampled + FIRST_GUESS)
        logs = fitted_logs(basis, first)
        counts = Counts(values, exposure, sampled)
        between = between_samples(counts, logs, model.residual_df, self._abundance)
        counts = Counts(values, exposure, sampled + between)
        logs = fitted_logs(basis, counts, logs)

        working, noise = np.full((2, len(self.present), logs.shape[1]), np.nan)
        working[self.present] = logs + values / counts.means(logs) - 1
        noise[self.present] = counts.noise(logs)
        observations = Observations(working, noise=noise)
        fitted = Fitted(self.layout, observations, self._models, self.error)
        self._solutions[variant] = _Solution(basis, counts, logs, fitted)
        return self._solutions[variant]

    def _deviance(self, hypothesis: Hypothesis, solution: _Solution) -> Floats:
        """Return D: how much worse the counts are fitted if the hypothesis holds."""
        basis, counts, logs, _ = solution
        null_logs = fitted_logs(basis @ self._directions(hypothesis)[1].T, counts, logs)
        return np.maximum((counts.deviances(null_logs) - counts.deviances(logs)).sum(axis=0), 0)

    def _wald(self, hypothesis: Hypothesis, solution: _Solution) -> Floats:
        """Return the quadratic approximation of D."""
        from otanova.engines.model.log_linear import projected

        basis, counts, logs, _ = solution
        weights = 1 / counts.noise(logs)
        nearest = projected(basis @ self._directions(hypothesis)[1].T, logs, weights)
        return (weights * (logs - nearest) ** 2).sum(axis=0)

    def _directions(self, hypothesis: Hypothesis) -> list[Floats]:
        tested = self._models.model(hypothesis.variant).on_basis(hypothesis.rows)
        return np.split(np.linalg.svd(tested)[2], [len(tested)])

    def _sampled_share(self, solution: _Solution) -> Floats:
        """Return the share of the expected variance that is due to sampling molecules and cells."""
        weights = 1 / solution.counts.noise(solution.logs)
        return weights.sum(axis=0) / (1 / self.counts.noise(solution.logs)).sum(axis=0)


def between_samples(counts: Counts, logs: Floats, df: float, abundance: Floats) -> Floats:
    """Return each gene's σ², interpolated between bands of abundance.

    In a band, it is the value at which the median of Pearson's χ² is that of its law.
    """
    from scipy.special import chdtri

    squares = (counts.values / counts.means(logs) - 1) ** 2
    noise = counts.noise(logs)
    band = abundance_bands(abundance)
    centres, variances = [], []
    for number in np.unique(band):
        own_squares, own_noise = squares[:, band == number], noise[:, band == number]
        low, high = LEAST_VARIANCE, MOST_VARIANCE
        for _ in range(12):
            middle = np.sqrt(low * high)
            too_small = np.median((own_squares / (own_noise + middle)).sum(axis=0)) > chdtri(df, 0.5)
            low, high = (middle, high) if too_small else (low, middle)
        centres.append(np.median(abundance[band == number]))
        variances.append(low)
    return np.interp(abundance, centres, variances)


def _with_errors_times(tests: FTests, factors: Floats) -> FTests:
    """Multiply all variances, so that the tests and the intervals change together."""
    return tests.scaled(np.sqrt(factors))._replace(estimate=tests.estimate)
