"""One sample under one norm, and the draws that have been made for it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otanova.arrays import Floats
from otanova.design.terms import Term
from otanova.engines.fdott.methods import chosen
from otanova.engines.fdott.nulls.model import NullModel, Question
from otanova.engines.fdott.resampler import Resampler, batch_size
from otanova.engines.fdott.samples import Sample, harmonic_size
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.statistics import BarycenterCost, Statistic, term_statistic
from otanova.errors import OTAnovaError
from otanova.linear import apply_rows, distinct_rows, pair_rows
from otanova.transport.barycenter import Barycenter
from otanova.transport.norm import Norm

AUTO_DRAWS, AUTO_DRAWS_IF_COSTLY = 9_999, 1_999
#: A solver on more support points than this makes draws costly.
COSTLY_POINTS = 50
#: The most values in one draw: rows of L × support points.
MAX_DRAW_SIZE = 50_000_000


@dataclass(frozen=True, eq=False)
class View:
    """Histograms that can be tested. Contrasts follow the sample's order of cells."""

    sample: Sample
    norm: Norm
    settings: Settings
    weights: Floats  # of the barycenter
    _resamplers: dict[object, Resampler] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return self.sample.distributions.shape[1]

    @property
    def root_size(self) -> float:
        """√ρ."""
        return float(np.sqrt(harmonic_size(self.sample.sizes)))

    @property
    def draws(self) -> int:
        """The number of draws, or the most of them for a sequential test."""
        if not isinstance(self.settings.n_resamples, str):
            return int(self.settings.n_resamples)
        solver = self.norm.costly and self.points > COSTLY_POINTS
        costly = solver or self.settings.statistic == "barycenter"
        return AUTO_DRAWS_IF_COSTLY if costly else AUTO_DRAWS

    def distances(self, rows: Floats) -> Floats:
        """Return ‖(Lμ̂)_m‖ for each row."""
        self.check_size(len(rows))
        return self.norm(apply_rows(rows, self.sample.distributions))

    def resampler(self, model: type[NullModel], pool: bool = False) -> Resampler:
        """Return the draws of a null model, which all questions share."""
        if (model, pool) not in self._resamplers:
            settings = replace(self.settings, pool=pool)
            batch = batch_size(len(self.sample.sizes), self.points, self.norm.costly)
            null = model(self.sample, self.norm, settings)
            self._resamplers[model, pool] = Resampler(
                null, settings.seed, batch, settings.n_jobs, settings.progress
            )
        return self._resamplers[model, pool]

    def check_size(self, rows: int) -> None:
        """Refuse draws that would not fit in memory."""
        if rows * self.points > MAX_DRAW_SIZE:
            raise OTAnovaError(
                f"{rows:,} comparisons on {self.points:,} support points pass the limit of "
                f"{MAX_DRAW_SIZE:,} values a draw. Use fewer bins or fewer levels."
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """How one term is tested on a view."""

    view: View
    term: Term

    @property
    def question(self) -> Question:
        return Question(self.view.sample, self.view.norm, self.term.contrast, self.term.all_equal)

    @cached_property
    def model(self) -> type[NullModel]:
        return chosen(self.question, self.view.settings)

    @property
    def resampler(self) -> Resampler:
        return self.view.resampler(self.model, self.view.settings.pool and self.term.all_equal)

    @cached_property
    def statistic(self) -> Statistic:
        view, term = self.view, self.term
        view.check_size(term.df * (term.df + 1) // 2 if term.all_equal else len(term.contrast))
        if term.all_equal and view.settings.statistic == "barycenter":
            barycenter = Barycenter(view.norm, view.weights, view.points)
            return BarycenterCost(barycenter, centred=self.model.centred)
        return term_statistic(view.norm, term)

    @cached_property
    def observed(self) -> float:
        """T."""
        return self.view.root_size * self.statistic.observed(self.view.sample.distributions)

    @property
    def distance(self) -> float:
        """The effect size: the mean norm of the term's differences."""
        rows = self.term.differences
        rows = pair_rows(self.term.df + 1) if rows is None else rows
        distinct, index, scales = distinct_rows(rows)
        return float(self.view.distances(distinct)[index] @ scales / len(rows))

    def null_distribution(self) -> Floats:
        """Return the draws of T, solved in full."""
        return self.resampler.maxima([self.statistic], self.view.draws)
