"""How each term is tested, and the p-values that follow.

A `View` is one sample under one norm, with the draws that have been made for it. A `Plan` is one
term on a view, with its statistic T and its null model. `pvalues` tests several on shared draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otanova._utils.algebra import apply_rows, distinct_rows, pair_rows
from otanova._utils.arrays import Floats
from otanova.design.terms import DifferencesOfMeans, Term
from otanova.engines.fdott.compiled_draws import quickest
from otanova.engines.fdott.null_choice import chosen
from otanova.engines.fdott.nulls.null_model import NullModel, Question
from otanova.engines.fdott.resampler import (
    PValue,
    Resampler,
    batch_parts,
    batch_size,
    pvalues_among,
    reach,
)
from otanova.engines.fdott.samples import Sample, harmonic_size
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.statistics import BarycenterCost, Statistic, by_sorting, term_statistic
from otanova.errors import OTAnovaError
from otanova.transport.barycenter import Barycenter
from otanova.transport.norm import Norm

#: The most draws of `n_resamples="auto"`. With J draws, the least p-value is 1/(J + 1).
AUTO_DRAWS, AUTO_DRAWS_IF_COSTLY = 9_999, 1_999
#: A solver on more support points than this makes draws costly.
COSTLY_POINTS = 50
#: So do more conditions than this, as on a plate.
COSTLY_CELLS = 64
#: The most values in one draw: rows of L × support points.
MAX_DRAW_SIZE = 50_000_000


def most_draws(settings: Settings, norm: Norm, points: int, cells: int = 0) -> int:
    """Resolve `n_resamples`. Without `cells`, their number is no reason to draw less."""
    if not isinstance(settings.n_resamples, str):
        return int(settings.n_resamples)
    costly = (norm.costly and points > COSTLY_POINTS) or settings.statistic == "barycenter"
    return AUTO_DRAWS_IF_COSTLY if costly or cells > COSTLY_CELLS else AUTO_DRAWS


@dataclass(frozen=True, eq=False)
class View:
    """Histograms that can be tested. Contrasts follow the sample's order of cells."""

    sample: Sample
    norm: Norm
    settings: Settings
    weights: Floats  # of the barycenter
    draws: int  # or the most of them, for a sequential test
    shuffle_instead: bool = False  # see `Question`
    raw: Sample | None = None  # if these histograms were derived from others
    _resamplers: dict[object, Resampler] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return self.sample.distributions.shape[1]

    @cached_property
    def root_size(self) -> float:
        """√ρ."""
        return float(np.sqrt(harmonic_size(self.sample.sizes)))

    @cached_property
    def kept_separate(self) -> "View":
        """The view in which each block is rotated or shuffled as a whole, as a subject is."""
        if (sample := self.sample.with_blocks_as_subjects) is self.sample:
            return self
        raw = self.raw and self.raw.with_blocks_as_subjects
        return replace(self, sample=sample, raw=raw, _resamplers={})

    def question(self, rows: Floats, all_equal: bool = False) -> Question:
        """Ask whether these rows of Lμ are 0."""
        raw = self.raw or self.sample
        return Question(self.sample, self.norm, rows, all_equal, raw, self.shuffle_instead)

    def distances(self, rows: Floats) -> Floats:
        """Return ‖(Lμ̂)_m‖ for each row."""
        parts = np.array_split(rows, len(rows) * self.points // 10**6 + 1)
        found = [self.norm(apply_rows(p, self.sample.distributions)) for p in parts if len(p)]
        return np.concatenate(found)

    def resampler(self, model: type[NullModel], pool: bool = False) -> Resampler:
        """Return the draws of a null model, which all questions share."""
        if (model, pool) not in self._resamplers:
            settings = replace(self.settings, pool=pool)
            cells = len(self.sample.sizes)
            batch = batch_size(
                cells, self.points, self.norm.costly, not by_sorting(self.norm, cells)
            )
            joins = model.joins_batches and not self.norm.costly
            parts = batch_parts(batch, cells, self.points) if joins else 1
            null = model(self.sample, self.norm, settings)
            self._resamplers[model, pool] = Resampler(
                null, settings.seed, batch * parts, settings.n_jobs, settings.progress, parts
            )
        return self._resamplers[model, pool]

    def check_size(self, rows: int) -> None:
        """Refuse draws that would not fit in memory."""
        if rows * self.points > MAX_DRAW_SIZE:
            raise OTAnovaError(
                f"{rows:,} comparisons on {self.points:,} support points pass the limit of "
                f"{MAX_DRAW_SIZE:,} values a draw. Use fewer bins, which blur small differences, "
                "or compare fewer levels."
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """How one term is tested on a view."""

    view: View
    term: Term
    #: Whether the term is judged by its own noise alone.
    separate: bool = False
    #: Whether to draw as for the one-way test, which any contrast of rank K - 1 allows.
    as_one_way: bool = False

    @property
    def question(self) -> Question:
        return self.view.question(self.term.contrast, self.term.all_equal or self.as_one_way)

    @cached_property
    def model(self) -> type[NullModel]:
        model = chosen(self.question, self.view.settings)
        return model.kept_separate(self.view.sample) if self.separate else model

    @property
    def resampler(self) -> Resampler:
        return self.view.resampler(self.model, self.view.settings.pool and self.question.all_equal)

    @cached_property
    def statistic(self) -> Statistic:
        view = self.view
        term = self.term
        if not self._sorts:
            view.check_size(term.df * (term.df + 1) // 2 if term.all_equal else len(term.contrast))
        if term.all_equal and view.settings.statistic == "barycenter":
            barycenter = Barycenter(view.norm, view.weights, view.points)
            return BarycenterCost(barycenter, centred=self.model.centred)
        return term_statistic(view.norm, term)

    @cached_property
    def observed(self) -> float:
        """T = (√ρ/s)·Σ_m ‖(Lμ̂)_m‖, or √ρ times the barycenter's cost."""
        return self.view.root_size * self.statistic.observed(self.view.sample.distributions)

    @property
    def distance(self) -> float:
        """The effect size: the mean norm of the term's differences."""
        rows = self.term.comparisons
        sample = self.view.sample
        if isinstance(rows, DifferencesOfMeans):
            norms = [self.view.norm(piece) for piece in rows.of(sample.distributions)]
            return float(np.concatenate(norms).mean())
        if self._sorts:
            statistic = term_statistic(self.view.norm, self.term)
            cells = len(sample.sizes)
            return statistic.observed(sample.distributions) * 2 * cells / (cells - 1)
        rows = pair_rows(self.term.df + 1) if rows is None else rows
        distinct, index, scales = distinct_rows(rows)
        return float(self.view.distances(distinct)[index] @ scales / len(rows))

    @property
    def _sorts(self) -> bool:
        return self.term.all_equal and by_sorting(self.view.norm, self.term.df + 1)

    def null_distribution(self) -> Floats:
        """Return the draws of T, solved in full."""
        statistics = quickest(self.resampler, [self.statistic], self.view.draws)
        return self.resampler.maxima(statistics, self.view.draws)


# The p-values of several terms


def pvalues(plans: Sequence[Plan], limit: int | None = None) -> list[PValue]:
    """Test each plan. `limit` replaces the cap of a sequential test."""
    found: dict[Plan, PValue] = {}
    for resampler, members in _by_resampler(plans).items():
        view = members[0].view
        draws = limit or view.draws
        sequential = view.settings.n_resamples == "auto"
        observed = np.array([plan.observed for plan in members])
        statistics = [plan.statistic for plan in members]
        statistics = quickest(resampler, statistics, draws, observed if sequential else None)
        outcomes = resampler.pvalues(statistics, observed, draws, sequential=sequential)
        found.update(zip(members, outcomes, strict=True))
    return [found[plan] for plan in plans]


def simultaneous_pvalues(plans: Sequence[Plan]) -> Floats:
    """Adjust for all plans in one step: p_j = (1 + #{draws of max_i T_i ≥ T_j})/(J + 1)."""
    observed = np.array([plan.observed for plan in plans])
    groups = _by_resampler(plans)
    view = plans[0].view
    if view.settings.method == "m-out-of-n":  # its draws would carry the other terms' effects
        groups = {view.resampler(plans[0].model.for_tukey(view.sample)): list(plans)}
    low, high = reach(observed).min(), reach(observed).max()
    maxima = []
    for resampler, members in groups.items():
        statistics = quickest(resampler, [plan.statistic for plan in members], view.draws)
        maxima.append(resampler.maxima(statistics, view.draws, low, high))
    return pvalues_among(np.max(maxima, axis=0), observed)


def _by_resampler(plans: Sequence[Plan]) -> dict[Resampler, list[Plan]]:
    groups: dict[Resampler, list[Plan]] = {}
    for plan in plans:
        groups.setdefault(plan.resampler, []).append(plan)
    return groups
