"""What to compare: pairs of levels, differences of differences, or slopes."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.controls import Controls, runs_backwards
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans, marginal_means, named_marginal_means
from otanova.design.terms import Term, estimates
from otanova.engines.linear_model.fitted import Contrasts
from otanova.engines.linear_model.multiplicity import Family
from otanova.errors import OTAnovaError


@dataclass(frozen=True, eq=False)
class Comparison:
    """Pairs of labelled contrasts of the cells. Each pair is estimated as second - first."""

    labels: list[Any]
    rows: Floats
    pairs: Ints
    known: Bools  # whether the cells that exist tell a pair's difference
    by: dict[str, list[Any]]  # each row's levels of the factors held fixed
    families: list[Family]
    slope: tuple[int, ...] = ()
    #: For differences of differences: each row's own difference, and the level where it is taken.
    steps: list[tuple[str, Any]] | None = None
    fewest: int = 0  # the replicates of the smallest group
    #: Each row's levels, if all pairs of levels are compared, in either direction.
    levels: Cells | None = None

    @cached_property
    def scope(self) -> Floats:
        """A contrast that spans all the pairs. One error is chosen for it."""
        return Contrasts(self.rows, self.pairs[self.known]).span

    def from_references(self, references: Controls) -> "Comparison":
        """Turn the pairs that do not run from a factor's reference level."""
        if self.levels is None:
            return self
        backwards = runs_backwards(self.levels, self.pairs, references)
        return replace(self, pairs=np.where(backwards[:, None], self.pairs[:, ::-1], self.pairs))

    def as_ratios(self) -> "Comparison":
        """Label each step as a ratio."""
        if self.steps is None:
            return self
        labels = [f"{step.replace(' − ', ' / ')} in {level}" for step, level in self.steps]
        return replace(self, labels=labels)

    def frame(self, names: dict[str, list[str]], numbers: dict[str, np.ndarray]) -> pd.DataFrame:
        """Return a tidy frame of numbers, each pairs × coordinates, and the coordinates' names."""
        count = len(next(iter(names.values())))
        first, second = np.tile(self.pairs.T, count)
        labels = pd.Series(self.labels)
        frame = pd.DataFrame(
            {"group1": labels.array[first], "group2": labels.array[second]}
            | {key: pd.Series(own).array.repeat(len(self.pairs)) for key, own in names.items()}
            | {key: values.T.ravel() for key, values in numbers.items()}
        )
        for place, (name, levels) in enumerate(self.by.items()):
            column = pd.Series(levels).array[second]
            frame.insert(place, f"by {name}" if name in frame else name, column)
        return frame


def comparison(layout: Layout, term: Any, by: Any, control: Any) -> Comparison:
    """Work out what to compare: a term's levels, differences of differences, or slopes.

    `control` is a label of the compared groups, or the `Controls` of some factors.
    """
    if term is None and by is None and len(layout.terms) == 1 and layout.covariates:
        term = layout.terms[0].label
    if term is None:
        return level_comparison(layout, named_marginal_means(layout, term, by), control)
    inner, slope = layout.find(term)
    outer = () if by is None else layout.cells.find(by)
    if slope not in layout.bases:
        raise OTAnovaError(f"The formula has no term with the covariates of {term!r}.")
    groups = marginal_means(layout, inner, outer)
    crossed = (
        t.interaction for t in layout.terms if (set(t.factors), t.covariates) == (set(inner), slope)
    )
    return _of_groups(layout, groups, control, slope, any(crossed))


def term_comparison(layout: Layout, term: Term, control: Any = None) -> Comparison | None:
    """Return the comparisons that a term of the formula stands for, if empty cells leave any."""
    outer = held_fixed(layout, term)
    inner = tuple(factor for factor in term.factors if factor not in outer)
    try:
        groups = marginal_means(layout, inner, outer)
        return _of_groups(layout, groups, control, term.covariates, term.interaction)
    except OTAnovaError:
        return None


def held_fixed(layout: Layout, term: Term) -> tuple[int, ...]:
    """Return the factors inside whose levels a term compares, as A is for B in A/B."""
    peers = [other.factors for other in layout.terms if other.covariates == term.covariates]
    if term.covariates and () not in peers:
        return term.factors  # without a common slope, the term is each level's own
    lower = [factors for factors in peers if set(factors) < set(term.factors)]
    return () if term.interaction else max(lower, key=len, default=())


def _of_groups(
    layout: Layout, groups: MarginalMeans, control: Any, slope: tuple[int, ...], crossed: bool
) -> Comparison:
    if groups.compared.factors:
        return (_of_steps if crossed else level_comparison)(layout, groups, control, slope)
    if control is not None and not isinstance(control, dict):
        raise OTAnovaError("A slope has no control. Leave out control=.")
    return slope_comparison(layout, groups, slope)


def level_comparison(
    layout: Layout, groups: MarginalMeans, control: Any, slope: tuple[int, ...] = ()
) -> Comparison:
    """Compare the groups in pairs, or each with the control."""
    control = groups.control_label(control)
    pairs, families = groups.pairs(control), []
    sizes = layout.replicates_per_cell
    variances = groups.means**2 @ (1 / sizes)
    for members in (members for members in groups.families if len(members) > 1):
        correlation = None
        if control is not None:  # two comparisons share the control's variance
            own = pairs[np.isin(pairs[:, 0], members)]
            shared = variances[own[:, 0]] / np.maximum(variances[own].sum(axis=1), 1e-300)
            correlation = round(min(float(np.sqrt(shared).mean() ** 2), 0.9), 3)
        families.append(Family(len(members), correlation))
    labels = groups.compared.labels()
    by = _by(groups, range(len(labels)))
    fewest = int(((groups.averages > 0) @ sizes).min())
    known = groups.known(pairs)
    levels = groups.levels if control is None else None
    return Comparison(labels, groups.means, pairs, known, by, families, slope, None, fewest, levels)


def slope_comparison(layout: Layout, groups: MarginalMeans, slope: tuple[int, ...]) -> Comparison:
    """Compare each group's slope with 0."""
    count, name = len(groups.levels), " × ".join(layout.covariates[number].name for number in slope)
    rows = np.vstack([groups.averages, 0 * groups.averages[:1]])
    pairs = np.column_stack([np.full(count, count), range(count)])
    labels, by = [f"per unit of {name}"] * count + [""], _by(groups, range(count))
    return Comparison(
        labels, rows, pairs, np.ones(count, dtype=bool), by, [Family(2)] * count, slope
    )


def _of_steps(
    layout: Layout, groups: MarginalMeans, control: Any, slope: tuple[int, ...]
) -> Comparison:
    """Take the differences along all factors but the first, and compare them between its levels."""
    factors, codes = groups.compared.factors, groups.levels.codes
    reference = None if control is None else _control_codes(groups, control)
    choices = [
        [
            (a, b)
            for a, b in itertools.permutations(range(len(factor.levels)), 2)
            if (a < b if held is None else a == held)
        ]
        for factor, held in zip(factors, reference or [None] * len(factors), strict=True)
    ]
    place = {tuple(row): number for number, row in enumerate(codes.tolist())}
    weights: list[Any] = []
    steps, members, pairs = [], [], []
    for outer, along in itertools.product(
        combinations(codes[:, : groups.by])[0].tolist(), itertools.product(*choices[1:])
    ):
        step = " × ".join(
            f"{f.levels[b]} − {f.levels[a]}" for f, (a, b) in zip(factors[1:], along, strict=True)
        )
        signs = [(-1) ** sum(ends) for ends in itertools.product((1, 0), repeat=len(along))]
        rows = {}
        for code, level in enumerate(factors[0].levels):
            corners = [place.get((*outer, code, *corner)) for corner in itertools.product(*along)]
            if None not in corners:
                rows[code] = len(weights)
                weights.append(np.bincount(np.array(corners), signs, len(codes)))
                steps.append((step, level))
                members.append(corners[0])
        pairs += [(rows[a], rows[b]) for a, b in choices[0] if a in rows and b in rows]
    if not pairs:
        raise OTAnovaError("The empty conditions leave no difference of differences to estimate.")
    wanted, paired = np.array(weights), np.array(pairs)
    known = np.ones(len(pairs), dtype=bool)
    if groups.means is not groups.averages:
        tetrads = wanted[paired[:, 1]] - wanted[paired[:, 0]]
        known = estimates(tetrads @ groups.means, tetrads, groups.averages)
    # With two levels of the first factor and one step, or the reverse, the pairs are Tukey's.
    sizes = sorted(len(factor.levels) for factor in factors)
    tukey = sizes[-2] == 2 and all(held is None for held in reference or ())
    families = [Family(sizes[-1])] * len(groups.families) if tukey else [Family(2)] * len(pairs)
    labels = [f"{step} in {level}" for step, level in steps]
    return Comparison(
        labels, wanted @ groups.means, paired, known, _by(groups, members), families, slope, steps
    )


def _control_codes(groups: MarginalMeans, control: Any) -> list[int | None]:
    """Read a control that names a whole condition, or a level of one of the factors."""
    compared = groups.compared
    if isinstance(control, dict):
        return [control.get(factor.name) for factor in compared.factors]
    for number, factor in enumerate(compared.factors):
        if str(control) in (levels := [str(level) for level in factor.levels]):
            return [
                levels.index(str(control)) if f == number else None
                for f in range(len(compared.factors))
            ]
    return list(compared.codes[compared.locate(control, "control")].tolist())


def _by(groups: MarginalMeans, members: Any) -> dict[str, list[Any]]:
    levels = groups.levels.levels()
    return {
        factor.name: [levels[member][place] for member in members]
        for place, factor in enumerate(groups.levels.factors[: groups.by])
    }
