"""Contrasts of the conditions: pairs of levels, differences of differences, slopes, or any weights.

Every comparison has this one form, and gets its direction here, when it is made. A `Term` is the
joint hypothesis that some contrasts are all 0.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.algebra import checked_contrast, pair_rows, row_basis
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.controls import Controls, runs_backwards
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans, marginal_means, named_marginal_means
from otanova.design.terms import Term, contrast_term, estimates
from otanova.errors import OTAnovaError


class Family(NamedTuple):
    """Groups that are compared: all pairs, or each with a control at this correlation."""

    groups: int
    correlation: float | None = None

    @property
    def size(self) -> int:
        return self.groups * (self.groups - 1) // 2 if self.correlation is None else self.groups - 1


@dataclass(frozen=True, eq=False)
class Contrasts:
    """m contrasts of K cells: each is a row of `weights`, or a pair's second row less its first.

    Pairs can be far more than rows, so the engines work on the rows and take differences last.
    """

    weights: Floats  # k×K
    pairs: Ints | None = None  # m×2
    #: The covariates whose slope is compared; none for the cells' means.
    slope: tuple[int, ...] = ()
    labels: Sequence[Any] = ()  # of each row
    by: dict[str, list[Any]] = field(
        default_factory=dict
    )  # each row's levels of what is held fixed
    #: What p-values and intervals allow for. By default, each contrast is a family of its own.
    families: Sequence[Family] = ()
    #: Rows that span all that is asked together, if that is more than these contrasts.
    asked_with: Floats | None = None
    #: m: whether the cells that exist tell each contrast; None if they tell all.
    estimable: Bools | None = None
    #: The marginal means, if those are the rows.
    groups: MarginalMeans | None = None
    #: For differences of differences: each row's own difference, and the level where it is taken.
    steps: list[tuple[str, Any]] | None = None
    fewest: int = 0  # the replicates of the smallest group
    against: float | None = None  # the known value with which each is compared, in place of 0
    #: Whether they are a free choice, whose adjustment takes their own correlations.
    planned: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "families", self.families or [Family(2)] * len(self))

    def __len__(self) -> int:
        return len(self.weights if self.pairs is None else self.pairs)

    @property
    def known(self) -> Bools:
        """Whether each contrast can be estimated."""
        return np.ones(len(self), dtype=bool) if self.estimable is None else self.estimable

    @property
    def rows(self) -> Floats:
        """The m×K weights of the contrasts themselves."""
        if self.pairs is None:
            return self.weights
        return self.weights[self.pairs[:, 1]] - self.weights[self.pairs[:, 0]]

    @property
    def sides(self) -> Ints:
        """The m×2 pairs, of contrasts that were made as pairs."""
        assert self.pairs is not None, "Only pairs of rows have two labelled sides."
        return self.pairs

    @property
    def all_pairs(self) -> bool:
        """Whether no group was singled out as the control."""
        return all(family.correlation is None for family in self.families)

    @cached_property
    def scope(self) -> Floats:
        """At most k rows that span all that is asked together. One error is chosen for them."""
        if self.asked_with is not None:
            return self.asked_with
        if self.pairs is None:
            return self.weights
        from scipy.sparse import csr_array

        first, second = self.pairs[self.known].T  # the graph's Laplacian spans its edges
        links = csr_array((np.ones(len(first)), (first, second)), (len(self.weights),) * 2)
        links = links + links.T
        return (links @ np.ones((len(self.weights), 1))) * self.weights - links @ self.weights

    def take(self, chosen: np.ndarray) -> "Contrasts":
        """Keep some. Their error and their adjustment stay those of all."""
        kept = replace(self, asked_with=self.scope, estimable=self.known[chosen])
        if self.pairs is None:
            return replace(kept, weights=self.weights[chosen])
        return replace(kept, pairs=self.pairs[chosen])

    def as_ratios(self) -> "Contrasts":
        """Label each step as a ratio."""
        if self.steps is None:
            return self
        labels = [f"{step.replace(' − ', ' / ')} in {level}" for step, level in self.steps]
        return replace(self, labels=labels)

    def frame(self, names: dict[str, list[str]], numbers: dict[str, np.ndarray]) -> pd.DataFrame:
        """Return a tidy frame of numbers, each pairs × coordinates, and the coordinates' names."""
        count = len(next(iter(names.values())))
        first, second = np.tile(self.sides.T, count)
        labels = pd.Series(self.labels)
        frame = pd.DataFrame(
            {"group1": labels.array[first], "group2": labels.array[second]}
            | {key: pd.Series(own).array.repeat(len(self)) for key, own in names.items()}
            | {key: values.T.ravel() for key, values in numbers.items()}
        )
        for place, (name, levels) in enumerate(self.by.items()):
            column = pd.Series(levels).array[second]
            frame.insert(place, f"by {name}" if name in frame else name, column)
        return frame


# What the user names. `control` is a label of the compared groups, or the `Controls` of some
# factors. Other pairs run from the `references`, or where there are none in the levels' order.


def named_contrasts(
    layout: Layout, term: Any, by: Any, control: Any, references: Controls
) -> Contrasts:
    """Return a term's pairs of levels, its differences of differences, or its slopes."""
    if term is None and by is None and len(layout.terms) == 1 and layout.covariates:
        term = layout.terms[0].label
    if term is None:
        return level_contrasts(layout, named_marginal_means(layout, term, by), control, references)
    inner, slope = layout.find(term)
    outer = () if by is None else layout.cells.find(by)
    if slope not in layout.bases:
        raise OTAnovaError(f"The formula has no term with the covariates of {term!r}.")
    groups = marginal_means(layout, inner, outer)
    crossed = any(
        own.interaction and (set(own.factors), own.covariates) == (set(inner), slope)
        for own in layout.terms
    )
    return _of_groups(layout, groups, control, references, slope, crossed)


def term_contrasts(layout: Layout, term: Term, control: Any = None) -> Contrasts | None:
    """Return the contrasts that a term of the formula stands for, if empty cells leave any."""
    outer = held_fixed(layout, term)
    inner = tuple(factor for factor in term.factors if factor not in outer)
    try:
        groups = marginal_means(layout, inner, outer)
        return _of_groups(layout, groups, control, {}, term.covariates, term.interaction)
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
    layout: Layout,
    groups: MarginalMeans,
    control: Any,
    references: Controls,
    slope: tuple[int, ...],
    crossed: bool,
) -> Contrasts:
    if groups.compared.factors and crossed:
        return interaction_contrasts(groups, control, {}, slope)
    if groups.compared.factors:
        return level_contrasts(layout, groups, control, references, slope)
    if control is not None and not isinstance(control, dict):
        raise OTAnovaError("A slope has no control. Leave out control=.")
    return slope_contrasts(layout, groups, slope)


def level_contrasts(
    layout: Layout,
    groups: MarginalMeans,
    control: Any,
    references: Controls,
    slope: tuple[int, ...] = (),
) -> Contrasts:
    """Compare the groups in pairs, or each with the control."""
    control = groups.control_label(control)
    pairs = groups.pairs(control)
    if control is None:
        backwards = runs_backwards(groups.levels, pairs, references)
        pairs = np.where(backwards[:, None], pairs[:, ::-1], pairs)
    sizes = layout.replicates_per_cell
    variances = groups.means**2 @ (1 / sizes)
    families = []
    for members in (members for members in groups.families if len(members) > 1):
        correlation = None
        if control is not None:  # two comparisons share the control's variance
            own = pairs[np.isin(pairs[:, 0], members)]
            shared = variances[own[:, 0]] / np.maximum(variances[own].sum(axis=1), 1e-300)
            correlation = round(min(float(np.sqrt(shared).mean() ** 2), 0.9), 3)
        families.append(Family(len(members), correlation))
    labels = groups.compared.labels()
    return Contrasts(
        groups.means,
        pairs,
        slope,
        labels,
        by=_by(groups, range(len(labels))),
        families=families,
        estimable=groups.known(pairs),
        groups=groups,
        fewest=int(((groups.averages > 0) @ sizes).min()),
    )


def slope_contrasts(layout: Layout, groups: MarginalMeans, slope: tuple[int, ...]) -> Contrasts:
    """Compare each group's slope with 0, which is the last row."""
    count = len(groups.levels)
    name = " × ".join(layout.covariates[number].name for number in slope)
    return Contrasts(
        np.vstack([groups.averages, 0 * groups.averages[:1]]),
        np.column_stack([np.full(count, count), range(count)]),
        slope,
        [f"per unit of {name}"] * count + [""],
        by=_by(groups, range(count)),
    )


def interaction_contrasts(
    groups: MarginalMeans, control: Any, references: Controls, slope: tuple[int, ...] = ()
) -> Contrasts:
    """Take the differences along all factors but the first, and compare them between its levels."""
    factors, codes = groups.compared.factors, groups.levels.codes
    reference = None if control is None else _control_codes(groups, control)
    choices = [
        _steps(len(factor.levels), held, references.get(factor.name))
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
    return Contrasts(
        wanted @ groups.means,
        paired,
        slope,
        [f"{step} in {level}" for step, level in steps],
        by=_by(groups, members),
        families=families,
        estimable=known,
        steps=steps,
    )


def _steps(count: int, control: int | None, reference: int | None) -> list[tuple[int, int]]:
    """List the pairs of a factor's levels: from its control alone, or else all."""
    if control is not None:
        return [(control, other) for other in range(count) if other != control]
    pairs = itertools.combinations(range(count), 2)
    return [(b, a) if b == reference else (a, b) for a, b in pairs]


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


# Joint hypotheses beyond the formula's terms.


def simple_effects(layout: Layout, inner: Sequence[int], outer: Sequence[int]) -> dict[int, Term]:
    """Return, by the number of a level of `outer`, the hypothesis that `inner` has no effect there.

    They share one error. A level whose empty conditions leave nothing to compare has none.
    """
    groups = marginal_means(layout, inner, outer, strict=True)
    terms = {}
    for number, members in enumerate(groups.families):
        means = groups.means[members]
        from_first = np.column_stack([np.full(len(members), members[0]), members])[1:]
        if len(from_first) and groups.known(from_first).all():
            pairs = pair_rows(len(means)) @ means
            terms[number] = contrast_term(str(number), means - means.mean(axis=0), pairs)
    if not terms:
        raise OTAnovaError("The empty conditions leave no simple effect that can be estimated.")
    scope = np.vstack([term.contrast for term in terms.values()])
    return {number: replace(term, scope=scope) for number, term in terms.items()}


def hypothesis_of(layout: Layout, label: str, rows: Floats) -> Term:
    """Return the hypothesis that any contrast is 0, with the error of the family that it is in.

    That family is a term of the formula, or the simple effects of some factors. So a contrast gets
    the same p-value in the table, in `compare`, as a simple effect and by itself.
    """
    own = contrast_term(label, rows)
    for family in _families_of_hypotheses(layout, rows):
        scope = np.vstack([term.contrast for term in family])
        if _spans(scope, rows):
            same = [term for term in family if term.df == own.df and _spans(term.contrast, rows)]
            if same:
                return replace(own, scope=scope, same_as=same[0], is_weighted=same[0].interaction)
            return replace(own, scope=scope, is_weighted=not _is_a_pair(rows, family))
    return replace(own, is_weighted=True)


def with_family_error(layout: Layout, contrasts: Contrasts) -> Contrasts:
    """Give some chosen contrasts the error that they have among all of their family."""
    rows = contrasts.rows[contrasts.known]
    if contrasts.slope or contrasts.against is not None or not len(rows):
        return contrasts
    return replace(contrasts, asked_with=hypothesis_of(layout, "", rows).scope)


def _is_a_pair(rows: Floats, family: list[Term]) -> bool:
    """Whether some rows are the difference of two of the levels that a family compares."""
    for term in (term for term in family if not term.interaction):
        first, last = np.abs(term.contrast @ rows[0]).argsort()[-2:]
        if _spans(term.contrast[[first]] - term.contrast[[last]], rows):
            return True
    return False


def _families_of_hypotheses(layout: Layout, rows: Floats) -> Iterator[list[Term]]:
    """Yield the families that could hold some rows, the smallest first."""
    for term in sorted(layout.terms, key=lambda term: term.df):
        if term.df and not term.covariates:
            yield [term]
    codes = layout.cells.codes[rows.any(axis=0)]
    varies = np.ptp(codes, axis=0) > 0
    varying, fixed = np.flatnonzero(varies).tolist(), np.flatnonzero(~varies).tolist()
    for count in range(1, len(varying) + 1):
        for inner in itertools.combinations(varying, count):
            with suppress(OTAnovaError):
                yield list(simple_effects(layout, inner, fixed).values())


def _spans(matrix: Floats, rows: Floats) -> bool:
    basis = row_basis(matrix)
    return bool(np.abs(rows - rows @ basis.T @ basis).max() < 1e-9 * np.abs(rows).max())


def contrast_matrix(cells: Cells, contrast: Any) -> Floats:
    """Read a user's contrast. A labelled one may order the cells freely, and leave some out."""
    if isinstance(contrast, dict):
        contrast = pd.Series(contrast)
    if isinstance(contrast, pd.Series):
        contrast = contrast.to_frame().T
    if not isinstance(contrast, pd.DataFrame):
        return checked_contrast(contrast, len(cells))
    labels, names = contrast.columns, [factor.name for factor in cells.factors]
    if labels.nlevels > 1 and set(labels.names) == set(names):
        labels = labels.reorder_levels(names)
    places = [cells.locate(label, "condition") for label in labels]
    if len(set(places)) < len(places):
        raise OTAnovaError("The contrast names a condition twice.")
    return checked_contrast(contrast, len(places)) @ np.eye(len(cells))[places]
