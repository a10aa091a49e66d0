"""The few comparisons that a sentence quotes for a term."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import Comparison, held_fixed, level_comparison, slope_comparison
from otanova.design.controls import Controls, guessed_control
from otanova.design.marginal_means import MarginalMeans, marginal_means
from otanova.design.terms import Term
from otanova.engines.linear_model.fitted import Contrasts
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.inference.estimates import estimate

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
    is_plain: bool = True  # False if empty conditions keep it from being the values' difference

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 or self.upper < 0


@dataclass(frozen=True, eq=False)
class Effects:
    """The pairs of some factors' levels, or the slopes, inside the levels of other factors."""

    shift: ShiftModel
    groups: MarginalMeans
    controls: Controls
    slope: tuple[int, ...]
    alpha: float

    @classmethod
    def of_term(cls, shift: ShiftModel, term: Term, controls: Controls, alpha: float) -> "Effects":
        """An interaction is told as the effect of its last factor, inside the others."""
        outer = held_fixed(shift.layout, term)
        if term.covariates or term.interaction:
            outer = term.factors if term.covariates else term.factors[:-1]
        inner = tuple(factor for factor in term.factors if factor not in outer)
        return cls(
            shift, marginal_means(shift.layout, inner, outer), controls, term.covariates, alpha
        )

    @cached_property
    def compared(self) -> Comparison:
        if self.slope:
            return slope_comparison(self.shift.layout, self.groups, self.slope)
        return level_comparison(self.shift.layout, self.groups, self.controls)

    def clearest(self, table: CoordinateTable, number: int) -> list[Effect]:
        """Return the clear differences from the control, largest first; or else just one pair."""
        sizes = np.nan_to_num(np.abs(self._estimates(table)[:, number]), nan=-1)
        largest = np.argsort(-sizes, kind="stable")
        against_control = largest[self._against_control[largest]]
        tried = np.union1d(largest[:CANDIDATES], against_control)
        effects = self.of_pairs(table, number, tried[np.argsort(-sizes[tried], kind="stable")])
        preferred = [effect for effect in effects if self._against_control[effect.pair]]
        if clear := [effect for effect in preferred if effect.is_clear]:
            return clear
        return ([effect for effect in effects if effect.is_clear] or preferred or effects)[:1]

    def in_each_family(self, table: CoordinateTable, number: int) -> list[Effect]:
        """Return one pair's difference in each family: that of the pair which varies most."""
        estimates = self._estimates(table)[:, number]
        kind = np.zeros(len(estimates), dtype=int)
        if not self.slope:
            level = np.unique(self.groups.compared.codes, axis=0, return_inverse=True)[1].ravel()
            kind = level[self._pairs[:, 0]] * len(level) + level[self._pairs[:, 1]]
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
        return self.of_pairs(table, number, pairs)

    def of_pairs(self, table: CoordinateTable, number: int, pairs: Ints) -> list[Effect]:
        """Estimate these pairs on one coordinate, and pass over those that cannot be."""
        found = np.array(estimate(self.shift, self.compared, self.alpha, table, pairs)[:3])
        values = self.shift.estimates(Contrasts(self.groups.averages), self.slope, table)[:, number]
        names = [""] * len(self.compared.rows) if self.slope else group_names(self.groups.compared)
        fixed = Cells(
            self.groups.levels.factors[: self.groups.by],
            self.groups.levels.codes[:, : self.groups.by],
        )
        places, effects = group_names(fixed), []
        is_plain = self.groups.means is self.groups.averages
        for pair, (centre, lower, upper) in zip(pairs, found[..., number].T, strict=True):
            first, second = self._pairs[pair]
            if first != self.compared.pairs[pair, 0]:
                centre, lower, upper = -centre, -upper, -lower
            if not np.isnan(lower):
                own = (0.0 if self.slope else values[first], values[second])
                labels = names[first], names[second], places[second]
                effects.append(Effect(int(pair), *labels, centre, lower, upper, own, is_plain))
        return effects

    def _estimates(self, table: CoordinateTable) -> Floats:
        found = self.shift.estimates(Contrasts(self.compared.rows, self._pairs), self.slope, table)
        return np.where(self.compared.known[:, None], found, np.nan)

    @cached_property
    def _is_reference(self) -> np.ndarray:
        """Whether each row is the control, as named or as guessed."""
        if self.slope:
            return np.arange(len(self.compared.rows)) == len(self.compared.rows) - 1
        factors = self.groups.compared.factors
        codes = [self.controls.get(factor.name, guessed_control(factor)) for factor in factors]
        return (self.groups.compared.codes == [-1 if c is None else c for c in codes]).all(axis=1)

    @cached_property
    def _pairs(self) -> Ints:
        """The pairs, each running from the control if it has one."""
        pairs = self.compared.pairs
        return np.where(self._is_reference[pairs[:, 1:]], pairs[:, ::-1], pairs)

    @cached_property
    def _against_control(self) -> np.ndarray:
        return self._is_reference[self._pairs[:, 0]]


def group_names(groups: Cells) -> list[str]:
    """Name each group. A level such as 1 or "yes" says nothing without its factor."""
    factors = groups.factors
    bare = [any(map(_is_bare, factor.levels)) for factor in factors]
    return [
        ", ".join(
            f"{factor.name}={_written(level)}" if needs_name else _written(level)
            for factor, level, needs_name in zip(factors, levels, bare, strict=True)
        )
        for levels in groups.levels()
    ]


def _written(level: Any) -> str:
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def _is_bare(level: Any) -> bool:
    text = str(level).lower()
    number = isinstance(level, int | float) or text.replace(".", "").isdigit()
    return number or len(text) == 1 or text in ("yes", "no", "true", "false")
