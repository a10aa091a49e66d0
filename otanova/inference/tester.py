"""All tests on one data set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.errors import OTAnovaError
from otanova.inference.linear import apply_rows, pair_rows
from otanova.inference.methods import automatic_method, centred_method, null_model
from otanova.inference.resampler import PValue, Resampler, batch_size, pvalues_among, reach
from otanova.inference.samples import Sample, harmonic_size
from otanova.inference.settings import Settings
from otanova.inference.statistics import BarycenterCost, MaxOfNorms, Statistic, SumOfNorms
from otanova.transport.barycenter import Barycenter
from otanova.transport.norm import Norm

AUTO_DRAWS, AUTO_DRAWS_IF_COSTLY = 9_999, 1_999
#: A solver on more support points than this makes draws costly.
COSTLY_POINTS = 50
#: The most values in one draw: rows of L × support points.
MAX_DRAW_SIZE = 50_000_000


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Lμ = 0, with T divided by `divisor`. `all_equal` marks the one-way test."""

    contrast: Floats
    divisor: float
    all_equal: bool = False

    @classmethod
    def one_way(cls, cells: int) -> "Hypothesis":
        """All cells are equal: a row for each pair, and s = K²."""
        return cls(pair_rows(cells), cells**2, all_equal=True)


class Outcome(NamedTuple):
    """The result of one test."""

    statistic: float
    pvalue: PValue


class Comparisons(NamedTuple):
    """Tukey's test: each row's distance, adjusted p-value and half-width of its interval."""

    distances: Floats
    pvalues: Floats
    margins: Floats


@dataclass(frozen=True, eq=False)
class Tester:
    """Tests hypotheses about a sample.

    The sample's cell j is column `order[j]` of a contrast. Keeping the sample in a canonical
    order makes the draws independent of how the formula and the levels were ordered.
    """

    sample: Sample
    norm: Norm
    settings: Settings
    order: Ints
    weights: Floats  # of the barycenter, in the sample's order

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def draws(self) -> int:
        """The number of draws, or the most of them for a sequential test."""
        if not isinstance(self.settings.n_resamples, str):
            return int(self.settings.n_resamples)
        solver = self.norm.costly and self.sample.distributions.shape[1] > COSTLY_POINTS
        costly = solver or self.settings.statistic == "barycenter"
        return AUTO_DRAWS_IF_COSTLY if costly else AUTO_DRAWS

    def method(self, hypothesis: Hypothesis) -> str:
        """Return the method that tests a hypothesis."""
        chosen = self.settings.method
        # Shuffling all labels suits only the one-way test, not its follow-ups.
        if chosen == "auto" or (chosen == "permutation" and not hypothesis.all_equal):
            rows = hypothesis.contrast[:, self.order]
            return automatic_method(self.sample, self.norm, rows, all_equal=hypothesis.all_equal)
        return chosen

    def tukey_method(self, rows: Floats) -> str:
        """Return the method for Tukey's test, whose draws must be centred cell by cell."""
        return centred_method(self.sample, self.method(Hypothesis(rows, 1)))

    def distances(self, rows: Floats) -> Floats:
        """Return ‖(Lμ̂)_m‖ for each row."""
        self._check_size(rows)
        return self.norm(apply_rows(rows[:, self.order], self.sample.distributions))

    def test(self, hypotheses: Sequence[Hypothesis], limit: int | None = None) -> list[Outcome]:
        """Test hypotheses on shared draws. `limit` replaces the cap of a sequential test."""
        statistics, observed = self._statistics(hypotheses)
        sequential = self.settings.n_resamples == "auto"
        pvalues: dict[int, PValue] = {}
        for resampler, members in self._by_resampler(hypotheses).items():
            found = resampler.pvalues(
                [statistics[index] for index in members],
                observed[members],
                limit or self.draws,
                sequential=sequential,
            )
            pvalues.update(zip(members, found, strict=True))
        return [Outcome(value, pvalues[index]) for index, value in enumerate(observed.tolist())]

    def null_distribution(self, hypothesis: Hypothesis) -> Floats:
        """Return the draws of T, solved in full."""
        return self._resampler_for(hypothesis).maxima([self.statistic(hypothesis)], self.draws)

    def simultaneous_pvalues(self, hypotheses: Sequence[Hypothesis]) -> Floats:
        """Compare each T with the draws of the largest T."""
        statistics, observed = self._statistics(hypotheses)
        groups = self._by_resampler(hypotheses)
        if self.settings.method == "m-out-of-n":  # its draws would carry the other terms' effects
            groups = {self._resampler("bootstrap"): list(range(len(hypotheses)))}
        low, high = reach(observed).min(), reach(observed).max()
        maxima = [
            resampler.maxima([statistics[index] for index in members], self.draws, low, high)
            for resampler, members in groups.items()
        ]
        return pvalues_among(np.max(maxima, axis=0), observed)

    def compare(self, rows: Floats, *, weighted: bool, alpha: float) -> Comparisons:
        """Run Tukey's test on the rows of a contrast."""
        resampler = self._resampler(self.tukey_method(rows))
        distances, rows = self.distances(rows), rows[:, self.order]
        weights = (rows**2 @ (1 / self.sample.sizes)) ** -0.5 if weighted else np.ones(len(rows))
        maxima = resampler.maxima([MaxOfNorms(self.norm, weights[:, None] * rows)], self.draws)
        scales = weights * np.sqrt(harmonic_size(self.sample.sizes))
        # With this quantile, an interval leaves out 0 just when the p-value is at most alpha.
        rank = int(alpha * (len(maxima) + 1) + 1e-9)
        quantile = np.sort(maxima)[-rank] if rank else np.inf
        return Comparisons(distances, pvalues_among(maxima, scales * distances), quantile / scales)

    def statistic(self, hypothesis: Hypothesis) -> Statistic:
        """Return the statistic that tests a hypothesis, on the sample's order of cells."""
        self._check_size(hypothesis.contrast)
        if hypothesis.all_equal and self.settings.statistic == "barycenter":
            barycenter = Barycenter(self.norm, self.weights, self.sample.distributions.shape[1])
            return BarycenterCost(barycenter, centred=self._resampler_for(hypothesis).null.centred)
        return SumOfNorms(self.norm, hypothesis.contrast[:, self.order], hypothesis.divisor)

    def _statistics(self, hypotheses: Sequence[Hypothesis]) -> tuple[list[Statistic], Floats]:
        statistics = [self.statistic(hypothesis) for hypothesis in hypotheses]
        observed = [statistic.observed(self.sample.distributions) for statistic in statistics]
        return statistics, np.sqrt(harmonic_size(self.sample.sizes)) * np.array(observed)

    def _check_size(self, rows: Floats) -> None:
        points = self.sample.distributions.shape[1]
        if len(rows) * points > MAX_DRAW_SIZE:
            raise OTAnovaError(
                f"{len(rows):,} comparisons on {points:,} support points pass the limit of "
                f"{MAX_DRAW_SIZE:,} values a draw. Use fewer bins or fewer levels."
            )

    def _by_resampler(self, hypotheses: Sequence[Hypothesis]) -> dict[Resampler, list[int]]:
        groups: dict[Resampler, list[int]] = {}
        for index, hypothesis in enumerate(hypotheses):
            groups.setdefault(self._resampler_for(hypothesis), []).append(index)
        return groups

    def _resampler_for(self, hypothesis: Hypothesis) -> Resampler:
        return self._resampler(self.method(hypothesis), self.settings.pool and hypothesis.all_equal)

    def _resampler(self, method: str, pool: bool = False) -> Resampler:
        settings = self.settings
        if (method, pool) not in self._resamplers:
            null = null_model(
                method, self.sample, self.norm, pool=pool, m_exponent=settings.m_exponent
            )
            cells, points = self.sample.distributions.shape
            batch = batch_size(cells, points, self.norm.costly)
            self._resamplers[method, pool] = Resampler(
                null, settings.seed, batch, settings.n_jobs, settings.progress
            )
        return self._resamplers[method, pool]

    @cached_property
    def _resamplers(self) -> dict[tuple[str, bool], Resampler]:
        return {}
