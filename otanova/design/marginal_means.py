"""The groups that a follow-up compares: the levels of some factors, inside those of others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.controls import Controls
from otanova.design.layout import Layout
from otanova.design.terms import Term, adjusted_means, estimates
from otanova.errors import OTAnovaError


@dataclass(frozen=True, eq=False)
class MarginalMeans:
    """Level combinations. The first `by` factors say to which family a group belongs."""

    levels: Cells
    by: int
    #: Groups × cells. Differences of these rows estimate those of the groups' means, if `known`.
    means: Floats
    averages: Floats  # the plain averages of each group's cells
    #: A control that has a level of `by` to itself, and stands in every family instead.
    shared: int | None = None

    @cached_property
    def families(self) -> list[Ints]:
        family = combinations(self.levels.codes[:, : self.by])[1]
        found: list[Ints] = [np.flatnonzero(family == number) for number in range(family.max() + 1)]
        if self.shared is None:
            return found
        return [np.append(self.shared, own) for own in found if self.shared not in own]

    @property
    def of_cell(self) -> Ints:
        """Each cell's group."""
        return self.averages.argmax(axis=0)

    @property
    def compared(self) -> Cells:
        """Each group without its family's levels."""
        return Cells(self.levels.factors[self.by :], self.levels.codes[:, self.by :])

    @property
    def held_fixed(self) -> Cells:
        """Each group's levels of its family."""
        return Cells(self.levels.factors[: self.by], self.levels.codes[:, : self.by])

    def control_label(self, control: Any) -> Any:
        """Turn `Controls` into the label of a group, or None if not every family has that group."""
        if not isinstance(control, dict):
            return control
        compared = self.compared
        codes = [control.get(factor.name, -1) for factor in compared.factors]
        found = np.flatnonzero((compared.codes == codes).all(axis=1))
        in_all = all(np.isin(members, found).any() for members in self.families)
        return compared.levels()[found[0]] if in_all else None

    def pairs(self, control: Any = None) -> Ints:
        """Pair the groups inside each family, or only the `control` with each other."""
        pairs = [np.zeros((0, 2), dtype=int)]
        for members in self.families:
            if control is None:
                pairs.append(members[np.column_stack(np.triu_indices(len(members), 1))])
            else:
                levels = Cells(self.compared.factors, self.compared.codes[members])
                reference = members[levels.locate(control, "control")]
                others = members[members != reference]
                pairs.append(np.column_stack([np.full(len(others), reference), others]))
        return np.vstack(pairs)

    def own_term(self, layout: Layout) -> Term | None:
        """Return the formula's term that compares just these two groups, if it has one."""
        for term in layout.terms:
            same = {layout.cells.factors[f] for f in term.factors} == set(self.levels.factors)
            if (
                same
                and len(self.levels) == 2
                and term.df == 1
                and not (term.covariates or term.interaction)
            ):
                return term
        return None

    def known(self, pairs: Ints) -> Bools:
        """Whether the cells that exist tell the difference of each pair."""
        if self.means is self.averages:
            return np.ones(len(pairs), dtype=bool)
        return self.tells(np.diff(np.eye(len(self.levels))[pairs], axis=1)[:, 0])

    def tells(self, weights: Floats) -> Bools:
        """Whether the cells that exist tell each weighted sum of the groups."""
        return estimates(weights @ self.means, weights, self.averages)

    def at(self, levels: Controls) -> "MarginalMeans":
        """Keep the families that have these levels."""
        if not levels:
            return self
        wanted = [levels.get(factor.name, -1) for factor in self.levels.factors]
        kept = (self.levels.codes == wanted).sum(axis=1) == len(levels)
        if not kept.any():
            raise OTAnovaError("No condition has the levels that at= names.")
        shared = self.shared
        if shared is not None:
            kept[shared] = True
            shared = int(kept[:shared].sum())
        averages = self.averages[kept]
        means = averages if self.means is self.averages else self.means[kept]
        return MarginalMeans(
            Cells(self.levels.factors, self.levels.codes[kept]), self.by, means, averages, shared
        )


def marginal_means(
    layout: Layout, inner: Sequence[int], outer: Sequence[int] = (), *, strict: bool = False
) -> MarginalMeans:
    """Group the cells by `inner` inside `outer`.

    With empty cells, the means are adjusted for the formula's terms of the other factors; if
    `strict`, for all their interactions too.
    """
    cells = layout.cells
    if set(inner) & set(outer):
        raise OTAnovaError("A factor cannot be both compared and held fixed with by=.")
    levels, averages = cells.margin([*outer, *inner])
    means = averages
    if not layout.one_way and len(layout.empty_cells) and len(levels) < len(cells):
        others = [t.factors for t in layout.terms if set(t.factors).isdisjoint(inner)]
        if strict:
            others = [tuple(f for f in range(len(cells.factors)) if f not in inner)]
        means = adjusted_means(cells, [*outer, *inner], others)
    groups = MarginalMeans(levels, len(outer), means, averages)
    if inner and max(map(len, groups.families)) < 2:
        raise OTAnovaError(f"{groups.compared.name!r} has only one level inside each level of by=.")
    return groups


def named_marginal_means(layout: Layout, term: Any, by: Any) -> MarginalMeans:
    """Group by the user's `term` and `by`. Without a term, all other factors are compared."""
    cells = layout.cells
    outer = () if by is None else cells.find(by)
    rest = tuple(f for f in range(len(cells.factors)) if f not in outer)
    inner, slope = (rest or outer, ()) if term is None else layout.find(term)
    if slope or not inner:
        raise OTAnovaError("A covariate has no levels to compare. compare() gives its slope.")
    return marginal_means(layout, inner, outer)


# Pairs of groups, each compared only where both have conditions.
#
# Distributions need not add as mixtures. If an empty condition were filled in from the other
# levels, a level that acts would make two equal ones differ.


class Matched(NamedTuple):
    """Averages of cells, and the two of them that make each pair."""

    means: Floats
    pairs: Ints  # of those that are `known`
    known: Bools  # whether a pair's groups share any levels of the other factors


def matched_pairs(cells: Cells, groups: MarginalMeans, pairs: Ints) -> Matched:
    """Average each pair's groups over the levels of the other factors that both have."""
    if groups.means is groups.averages:
        return Matched(groups.averages, pairs, np.ones(len(pairs), dtype=bool))
    others = [f for f, factor in enumerate(cells.factors) if factor not in groups.levels.factors]
    setting = combinations(cells.codes[:, others])[1]
    members = groups.averages > 0
    has = members @ np.eye(setting.max() + 1)[setting] > 0
    shared = has[pairs[:, 0]] & has[pairs[:, 1]]
    known = shared.sum(axis=1) > 0

    sides = np.column_stack([pairs[known].ravel(), shared[known].repeat(2, axis=0)])
    distinct, index = np.unique(sides, axis=0, return_inverse=True)
    kept = members[distinct[:, 0]] * distinct[:, 1:][:, setting]
    return Matched(kept / kept.sum(axis=1, keepdims=True), index.reshape(-1, 2), known)
