"""The few comparisons that a sentence quotes for a term."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import (
    Contrasts,
    held_fixed,
    interaction_contrasts,
    level_contrasts,
    slope_contrasts,
)
from otanova.design.control_beside import treated_controls
from otanova.design.controls import Controls
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans, marginal_means
from otanova.design.series import series_factors
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.inference.estimates import Estimates, estimate, point_estimates
from otanova.summaries import Summary

#: The largest so many pairs are tested, besides the control's; at most so many are quoted.
CANDIDATES, MOST_QUOTED = 60, 4


@dataclass(frozen=True)
class Effect:
    """One difference, second - first, or one slope; with its simultaneous interval."""

    pair: int  # its number in the comparison
    first: str  # empty for a slope
    second: str
    where: str  # the levels of the factors that are held fixed, if any are
    estimate: float
    lower: float
    upper: float
    values: tuple[float, float]  # of first and second themselves
    error: float  # the estimate's standard error
    df: float
    is_plain: bool = True  # False if empty conditions keep it from being the values' difference
    is_from_control: bool = False

    @property
    def is_clear(self) -> bool:
        return bool(self.lower > 0 or self.upper < 0)

    @property
    def is_bound(self) -> bool:
        """Whether values past a limit leave an end of its interval open."""
        return bool(np.isinf([self.lower, self.upper]).any())


@dataclass(frozen=True, eq=False)
class Effects:
    """The pairs of some factors' levels, or the slopes, inside the levels of other factors."""

    analysis: Analysis
    groups: MarginalMeans
    slope: tuple[int, ...]
    alpha: float
    control: Controls | None = None  # in place of the fit's

    @classmethod
    def of_term(cls, analysis: Analysis, term: Term, alpha: float) -> "Effects":
        """An interaction is told as the effect of its last factor, inside the others."""
        outer = held_fixed(analysis.layout, term)
        if term.covariates or term.interaction:
            outer = term.factors if term.covariates else told_order(analysis.layout, term)[:-1]
        inner = tuple(factor for factor in term.factors if factor not in outer)
        return cls(analysis, marginal_means(analysis.layout, inner, outer), term.covariates, alpha)

    @cached_property
    def compared(self) -> Contrasts:
        layout = self.analysis.layout
        if self.slope:
            return slope_contrasts(layout, self.groups, self.slope)
        return level_contrasts(layout, self.groups, self._controls, self.analysis.references())

    @property
    def _controls(self) -> Controls:
        """The fit's, without one that stands beside the factorial and has a finding of its own."""
        return self.control or treated_controls(
            self.analysis.layout, self.analysis.options.controls
        )

    def clearest(self, summary: Summary, number: int) -> list[Effect]:
        """Return the clear differences, largest first; or else just one pair.

        Those from the control go first, if there is one.
        """
        return _clearest(self._by_size(summary, number))

    def peaks(self, summary: Summary, number: int) -> list[Effect]:
        """Return the largest clear difference, and then the largest of all if that is another."""
        effects = self._by_size(summary, number)
        clearest = _clearest(effects)[:1]
        alike = [own for own in effects if own.is_from_control >= clearest[0].is_from_control]
        return list(dict.fromkeys(clearest + alike[:1]))

    def _by_size(self, summary: Summary, number: int) -> list[Effect]:
        sizes = np.nan_to_num(
            np.abs(point_estimates(self.analysis, self.compared, summary)[:, number]), nan=-1
        )
        largest = np.argsort(-sizes, kind="stable")
        against_control = largest[self._against_control[largest]]
        tried = np.union1d(largest[:CANDIDATES], against_control)
        return self.of_pairs(summary, number, tried[np.argsort(-sizes[tried], kind="stable")])

    def in_each_family(self, summary: Summary, number: int) -> list[Effect]:
        """Return one pair's difference in each family: that of the pair which varies most."""
        estimates = point_estimates(self.analysis, self.compared, summary)[:, number]
        kind = np.zeros(len(estimates), dtype=int)
        if not self.slope:
            level = np.unique(self.groups.compared.codes, axis=0, return_inverse=True)[1].ravel()
            kind = level[self.compared.sides[:, 0]] * len(level) + level[self.compared.sides[:, 1]]
        usable = ~np.isnan(estimates)
        if (usable & self._against_control).any():
            usable &= self._against_control
        if not usable.any():
            return []
        order = np.flatnonzero(usable)[np.argsort(kind[usable], kind="stable")]
        members = np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)
        pairs = max(members, key=lambda own: np.ptp(estimates[own]))
        if len(pairs) > MOST_QUOTED:
            pairs = np.sort(pairs[[estimates[pairs].argmin(), estimates[pairs].argmax()]])
        effects = self.of_pairs(summary, number, pairs)
        return sorted(effects, key=lambda effect: -abs(effect.estimate) * effect.is_clear)

    def of_interaction(self, summary: Summary, number: int, term: Term) -> list[Effect]:
        """Return a term's differences of differences, the clearest first."""
        analysis = self.analysis
        groups = marginal_means(analysis.layout, told_order(analysis.layout, term))
        controls = self._controls or None
        contrasts = interaction_contrasts(groups, controls, analysis.references(), term.covariates)
        assert contrasts.steps is not None
        found = _numbers(estimate(analysis, contrasts, summary, self.alpha), number)
        factor = groups.compared.factors[0]
        names = group_names(Cells((factor,), np.arange(len(factor.levels))[:, None]))
        steps = [(step, names[factor.levels.index(level)]) for step, level in contrasts.steps]
        effects = []
        for pair, (centre, lower, upper, error, df) in enumerate(found.T):
            (step, first), (_, second) = (steps[row] for row in contrasts.sides[pair])
            if upper > lower:
                effects.append(
                    Effect(pair, first, second, step, centre, lower, upper, (0, 0), error, df)
                )
        return sorted(effects, key=lambda own: -abs(own.estimate) / (own.upper - own.lower))

    def in_each_owner(self, summary: Summary, number: int, effect: Effect) -> Floats:
        """Return a pair's difference in each block or subject that holds all of its conditions."""
        layout, table = self.analysis.layout, summary.as_shown.table(self.analysis)
        replicates = layout.replicates
        if not replicates.replicated or layout.covariates or not effect.is_plain:
            return np.zeros(0)
        first, second = self.groups.averages[self.compared.sides[effect.pair]]
        weights = (second - first)[replicates.cell]
        owner = replicates.block if layout.has_random_blocks else replicates.unit
        values = table.fitted.observations.values[:, number] * table.scales[number]
        differences = np.bincount(owner, np.where(weights, weights * values, 0))
        complete = np.bincount(owner, weights != 0) == np.count_nonzero(second - first)
        return differences[complete & ~np.isnan(differences)]

    def of_pairs(self, summary: Summary, number: int, pairs: Ints) -> list[Effect]:
        """Estimate these pairs on one coordinate, and pass over those that cannot be."""
        estimates = estimate(self.analysis, self.compared.take(pairs), summary, self.alpha)
        found = _numbers(estimates, number)
        of_groups = Contrasts(self.groups.averages, slope=self.slope)
        values = point_estimates(self.analysis, of_groups, summary)[:, number]
        names = (
            [""] * len(self.compared.weights) if self.slope else group_names(self.groups.compared)
        )
        places, effects = group_names(self.groups.held_fixed), []
        is_plain = self.groups.means is self.groups.averages
        for pair, (centre, lower, upper, error, df) in zip(pairs, found.T, strict=True):
            first, second = self.compared.sides[pair]
            if not np.isnan(lower):
                own = (0.0 if self.slope else values[first], values[second])
                labels = names[first], names[second], places[second]
                kind = is_plain, bool(self._against_control[pair])
                effects.append(
                    Effect(int(pair), *labels, centre, lower, upper, own, error, df, *kind)
                )
        return effects

    @cached_property
    def _against_control(self) -> Bools:
        """Whether each pair runs from the control, as named or as guessed. A slope runs from 0."""
        if self.slope:
            return np.ones(len(self.compared), dtype=bool)
        references, compared = self.analysis.references(self.control), self.groups.compared
        control = [references.get(factor.name, -1) for factor in compared.factors]
        return (compared.codes[self.compared.sides[:, 0]] == control).all(axis=1)


def told_order(layout: Layout, term: Term) -> tuple[int, ...]:
    """Put time or dose first, so that an interaction tells where along it the groups differ."""
    course = series_factors(layout)[:1]
    return tuple(sorted(term.factors, key=lambda factor: factor not in course))


def follows_series(layout: Layout, term: Term) -> bool:
    """Whether a term is that of time or dose, or an interaction with it."""
    return not term.covariates and any(own in term.factors for own in series_factors(layout)[:1])


def _clearest(effects: list[Effect]) -> list[Effect]:
    preferred = [effect for effect in effects if effect.is_from_control]
    if clear := [effect for effect in preferred if effect.is_clear]:
        return clear
    return ([effect for effect in effects if effect.is_clear] or preferred or effects)[:1]


def _numbers(estimates: Estimates, number: int) -> Floats:
    """Return one coordinate's 5×m estimates, ends of intervals, standard errors and df."""
    one = estimates.take([number])
    error = np.sqrt(one.tests.variance) * one.scales
    return np.array([*one.interval, error, one.tests.df2])[..., 0]


def group_names(groups: Cells) -> list[str]:
    """Name each group. A level such as 1 or "yes" says nothing without its factor."""
    factors = groups.factors
    bare = [any(map(_is_bare, factor.levels)) for factor in factors]
    return [
        ", ".join(
            f"{factor.name}={written_level(level)}" if needs_name else written_level(level)
            for factor, level, needs_name in zip(factors, levels, bare, strict=True)
        )
        for levels in groups.levels()
    ]


def written_level(level: Any) -> str:
    """Write a dose of 0.0 as 0."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def _is_bare(level: Any) -> bool:
    text = str(level).lower()
    number = isinstance(level, int | float) or text.replace(".", "").isdigit()
    return number or len(text) == 1 or text in ("yes", "no", "true", "false")
