"""Quasi-likelihood F tests of counts (Lund et al. 2012), with log ratios and their intervals.

A gene's count y in a sample is expected to have the variance μ + ψ·μ². ψ is what the sampling of
cells adds, which is known, plus a variance σ² between samples that follows the gene's abundance.
A hypothesis of rank q costs the deviance D, and

    F = (D/q) / s².

s² says how many times the expected variance the gene really shows. It comes from an error model,
applied to the working values η + (y - μ)/μ, as in Rao and Scott's (1984) correction. So an effect
that varies between blocks is judged against that variation.

`QuasiLikelihood` makes the tests, and `log_ratios` gives intervals that agree with them.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts, Family
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.counts.empirical_bayes import Borrowing, between_samples, with_borrowed_errors
from otanova.engines.counts.pseudobulks import SampleModels
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.fitted import Fitted
from otanova.engines.linear_model.least_squares import TINY
from otanova.engines.linear_model.model_matrix import Hypothesis, Variant
from otanova.engines.linear_model.multiplicity import LargestT
from otanova.engines.linear_model.observations import Observations
from otanova.engines.linear_model.weighted import Counts, fitted_logs, projected

# Log ratios and their intervals

#: An interval misses the true ratio this often.
INTERVAL_ALPHA = 0.05


class LogRatios(NamedTuple):
    """For each gene. The natural logarithms mean something only for a single comparison."""

    estimate: Floats
    lower: Floats
    upper: Floats
    pvalues: Floats
    own_pvalues: Floats  # by each gene's own error, with nothing borrowed

    @classmethod
    def empty(cls, genes: int) -> "LogRatios":
        """Return NaN for all genes."""
        return cls(*np.full((len(cls._fields), genes), np.nan))


def log_ratios(wald: FTests, own: FTests, factors: Floats) -> LogRatios:
    """Correct Wald's tests, whose variances are `factors` too small for the likelihood's test.

    Wald's margin m_w is right near the estimate b, and the corrected one, m_t, is right about 0.
    The two differ widely if a gene is nearly off in one condition. So the end that faces 0 takes
    the margin m_w·|b|/(|b| + m_w - m_t), which interpolates the profile likelihood between them,
    and leaves out 0 just if the test does. The other end takes the larger margin.

    `own` are the same tests, before they borrowed.
    """
    estimate = wald.estimate
    size = np.abs(estimate)
    corrected, alone = (x.scaled(np.sqrt(factors))._replace(estimate=estimate) for x in (wald, own))
    at_zero = corrected.margins(LargestT([Family(2)]), INTERVAL_ALPHA)  # m_t
    outer = at_zero / np.sqrt(np.minimum(factors, 1))
    inner = at_zero.copy()
    clear = at_zero < size
    inner[clear] = (outer * size)[clear] / (size + outer - at_zero)[clear]
    lower = estimate - np.where(estimate > 0, inner, outer)
    upper = estimate + np.where(estimate > 0, outer, inner)
    return LogRatios(estimate, lower, upper, corrected.pvalues, alone.pvalues)


# The tests

#: This much is added to the average count, in proportion to the exposure, so that a gene that is
#: off in one condition has a finite ratio. It is edgeR's default.
#: See test_a_gene_that_is_off_in_one_condition_is_a_clear_hit.
PRIOR_COUNT = 0.125
#: The σ² of the first fit, from whose residuals it is then estimated.
FIRST_GUESS = 0.02
#: A deviance under this is rounding error.
NO_DEVIANCE = 1e-6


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
    borrowing: Borrowing | None
    #: Whether they are true counts, whose error cannot be less than Poisson's.
    bounded: bool
    _solutions: dict[Variant, _Solution] = field(default_factory=dict)

    def test(self, term: Term, step: Floats | None) -> LogRatios:
        """Test a term in each gene. A `step`, its one row over the conditions, is estimated too."""
        hypothesis = self.hypothesis(term, step)
        model = self._models.model(hypothesis.variant)
        if not len(hypothesis.rows) or model.residual_df < 1:
            return LogRatios.empty(len(self._abundance))
        solution = self._solved(hypothesis.variant)
        own = _wald_tests(solution.fitted, term, step)
        if self.bounded:
            own = own._replace(floor=own.sampling * _poisson_share(solution))
        tests = own
        if self.borrowing is not None:
            tests = with_borrowed_errors(own, self._abundance, model.residual_df, self.borrowing)

        # So far these are Wald's tests, which lose their power as a condition's counts near 0.
        null_basis = solution.basis @ _complement(model.on_basis(hypothesis.rows))
        deviance = _deviance(null_basis, solution)
        if model.design.cluster is not None:
            # The likelihood does not know that a subject's samples are alike. So the linear model's
            # estimate stands, and its test takes over only the ratio of D to Wald's statistic.
            wald = _wald(null_basis, solution)
        else:
            if step is not None:
                row = self._models.coefficients(step, term.covariates, hypothesis.variant)
                tests = tests._replace(estimate=(row @ model.coefficients(solution.logs))[0])
            wald = len(hypothesis.rows) * tests.estimate**2 / np.maximum(tests.sampling, TINY)
        clear = np.minimum(wald, deviance) > NO_DEVIANCE
        return log_ratios(tests, own, np.where(clear, wald / np.maximum(deviance, NO_DEVIANCE), 1))

    def hypothesis(self, term: Term, step: Floats | None) -> Hypothesis:
        """Find the model in which a term is tested."""
        scope = term.contrast if term.scope is None else term.scope
        variants = self._models.variants(scope, term.covariates)
        contrast = term.contrast if step is None else step
        return self._models.hypothesis(contrast, term.covariates, variants)

    @cached_property
    def _models(self) -> SampleModels:
        return SampleModels(self.layout, self.present)

    @cached_property
    def _abundance(self) -> Floats:
        return np.log(self.counts.values.mean(axis=0) + PRIOR_COUNT)

    def _solved(self, variant: Variant) -> _Solution:
        """Fit η, estimate σ² from the residuals, and fit η again with ψ + σ².

        The working values η + (y - μ)/μ have the variance 1/μ + ψ + σ². Weighted least squares on
        them returns η, so the linear model's errors apply to the counts.
        """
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


def _wald_tests(fitted: Fitted, term: Term, step: Floats | None) -> FTests:
    """Test the working values of each gene by its own error."""
    scope = term.contrast if term.scope is None else term.scope
    if step is None:
        return fitted.joint(term.contrast, term.covariates, scope=scope).take((0,))
    return fitted.each(Contrasts(step, slope=term.covariates, asked_with=scope)).take((0,))


def _complement(rows: Floats) -> Floats:
    """Return orthonormal columns for all that is orthogonal to some independent rows."""
    return np.linalg.svd(rows)[2][len(rows) :].T


def _deviance(null_basis: Floats, solution: _Solution) -> Floats:
    """Return D: how much worse the counts are fitted by the columns of `null_basis`."""
    counts = solution.counts
    logs = solution.logs
    null_logs = fitted_logs(null_basis, counts, logs)
    return (counts.deviances(null_logs) - counts.deviances(logs)).sum(axis=0)


def _wald(null_basis: Floats, solution: _Solution) -> Floats:
    """Return the quadratic approximation of D, for each gene: Σ_i w_i·(η_i - η⁰_i)².

    w = 1/(1/μ + ψ), and η⁰ is the weighted projection of η onto `null_basis`.
    """
    weights = 1 / solution.counts.noise(solution.logs)
    departures = solution.logs - projected(null_basis, solution.logs, weights)
    return (weights * departures**2).sum(axis=0)


def _poisson_share(solution: _Solution) -> Floats:
    """Return, for each gene, the share of the expected variance that is due to counting molecules.

    The log of a mean over all samples has the variance 1/Σw, with w = 1/(1/μ + ψ). For Poisson
    counts it would be 1/Σμ, so the share is Σw/Σμ.
    """
    counts = solution.counts
    logs = solution.logs
    return (1 / counts.noise(logs)).sum(axis=0) / counts.means(logs).sum(axis=0)
