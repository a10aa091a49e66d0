"""The terms of a formula: each one's matrix L, and the comparisons behind its effect size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import pair_rows, row_basis, without_rounding
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.covariates import Covariate
from otanova.errors import OTAnovaError

# The comparisons behind a term's effect size, without a row of weights for each.
#
# An interaction of 16 × 24 levels has 33,120 differences of differences. As rows over its 384 cells
# they would take 100 MB.

#: Differences are formed in pieces of about this many values, which fit the CPU's cache.
PIECE_VALUES = 50_000


@dataclass(frozen=True, eq=False)
class DifferencesOfMeans:
    """Means of cells, laid out in grids, and all pairwise differences along every axis of each.

    A grid of one axis gives its pairs, and a grid of two its differences of differences.
    """

    means: Floats  # a row of weights over the cells for each mean
    grids: tuple[Ints, ...]  # each entry is the number of a row of `means`

    def over(self, order: Ints) -> "DifferencesOfMeans":
        """Put the cells in another order."""
        return replace(self, means=self.means[:, order])

    def of(self, values: Floats) -> Iterator[Floats]:
        """Yield the differences of K×N values, some rows at a time."""
        means = self.means @ values
        for grid in self.grids:
            for piece in _pairwise(means[grid][None]):
                yield without_rounding(piece)

    def rows(self) -> Floats:
        """Return each difference as a row of weights over the cells."""
        return np.vstack(list(self.of(np.eye(self.means.shape[1]))))


def _pairwise(tables: Floats) -> Iterator[Floats]:
    """Take differences along all middle axes of a (tables, ..., N) array."""
    if tables.ndim == 2:
        yield tables
        return
    levels = np.arange(tables.shape[1])
    first, second = np.nonzero(levels[:, None] < levels)
    count = len(tables) * len(first)
    step = max(PIECE_VALUES // math.prod(tables.shape[2:]), 1)
    for start in range(0, count, step):
        table, pair = np.divmod(np.arange(start, min(start + step, count)), len(first))
        yield from _pairwise(tables[table, first[pair]] - tables[table, second[pair]])


# The contrast matrix L of each term, and the comparisons behind its effect size.


class TermLevels(NamedTuple):
    """Each cell's level of a term, and of each of the terms that its L takes out."""

    level: Ints
    removed: tuple[Ints, ...]

    def over(self, order: Ints) -> "TermLevels":
        """Put the cells in another order."""
        return TermLevels(self.level[order], tuple(level[order] for level in self.removed))


@dataclass(frozen=True, eq=False)
class Term:
    """One row of a table."""

    label: str
    factors: tuple[int, ...]
    #: L, with one column for each cell. The term is null if Lμ = 0.
    contrast: Floats
    df: int
    #: The comparisons whose mean size is the effect size; None for all pairs of cells.
    comparisons: DifferencesOfMeans | Floats | None
    #: Whether the term is a difference of differences.
    interaction: bool = False
    #: The covariates whose slope it compares across the cells; none if it compares their means.
    covariates: tuple[int, ...] = ()
    #: Its factors and covariates as the formula has them.
    codes: tuple[str, ...] = ()
    #: The contrast of all that is asked together with it, if that is more than the term itself.
    scope: Floats | None = None
    #: For a term of the formula: the marginal means from which L can be put together.
    margins: TermLevels | None = None
    #: For a user's contrast: the term or simple effect that is the same hypothesis in other rows.
    same_as: "Term | None" = None
    #: For a user's contrast: whether it weighs levels, and does not just ask if some are equal.
    is_weighted: bool = False

    @property
    def depends_on_scale(self) -> bool:
        """Whether it may hold for the means and not for their logarithms, as an interaction may."""
        return self.interaction or self.is_weighted or bool(self.covariates)

    @property
    def all_equal(self) -> bool:
        """Whether this is the one-way test over all cells."""
        return self.comparisons is None

    @property
    def differences(self) -> Floats | None:
        """The comparisons as rows over the cells. A large interaction has very many."""
        if isinstance(self.comparisons, DifferencesOfMeans):
            return self.comparisons.rows()
        return self.comparisons

    def over(self, order: Ints) -> "Term":
        """Put the cells in another order."""
        if self.comparisons is None:
            return self
        if isinstance(self.comparisons, DifferencesOfMeans):
            comparisons: DifferencesOfMeans | Floats = self.comparisons.over(order)
        else:
            comparisons = self.comparisons[:, order]
        margins = self.margins and self.margins.over(order)
        return replace(
            self, contrast=self.contrast[:, order], comparisons=comparisons, margins=margins
        )


def build_terms(
    cells: Cells, covariates: Sequence[Covariate], codes: Sequence[Sequence[str]]
) -> tuple[Term, ...]:
    """Build a model's terms, each given by the codes of its factors and covariates."""
    factor = {variable.code: number for number, variable in enumerate(cells.factors)}
    covariate = {variable.code: number for number, variable in enumerate(covariates)}
    model = [tuple(factor[code] for code in term if code in factor) for term in codes]
    slopes = [tuple(sorted(covariate[c] for c in term if c in covariate)) for term in codes]
    labels = [":".join(term) for term in codes]
    if len(model) == 1 and not covariates:
        return (replace(one_way_term(len(cells), labels[0], model[0]), codes=tuple(codes[0])),)
    crossed, terms = not len(empty_cells(cells, model)), []
    for label, factors, slope, own in zip(labels, model, slopes, codes, strict=True):
        # The terms of one slope form a model of their own, whose intercept is the bare covariate.
        peers = [other for other, s in zip(model, slopes, strict=True) if s == slope]
        peers += [] if slope else [()]
        term = _term(cells, label, factors, peers)
        if not crossed:
            term = apart_from(
                cells, term, [other for other in peers if not set(factors) <= set(other)]
            )
        elif not term.df:
            raise OTAnovaError(
                f"The term {label!r} has nothing to compare: its levels are those of a lower term."
            )
        terms.append(replace(term, covariates=slope, codes=tuple(own)))
    return tuple(terms)


def span(cells: Cells, model: Sequence[Sequence[int]]) -> Floats:
    """Return orthonormal rows that span the cell means which a model's terms can take."""
    if not model:
        return np.zeros((0, len(cells)))
    return row_basis(np.vstack([cells.margin(factors)[1] for factors in model]))


def apart_from(cells: Cells, term: Term, others: Sequence[Sequence[int]]) -> Term:
    """Keep of a term the comparisons that `others` cannot mimic. Empty cells may leave none.

    All cells weigh equally, so where none is empty this changes nothing.
    """
    averages, nuisance = cells.margin(term.factors)[1], span(cells, others)
    contrast = without_rounding(averages - averages @ nuisance.T @ nuisance, 1e3)
    pairs = None if term.interaction else _estimable_pairs(cells, term.factors, others)
    comparisons = contrast if pairs is None else pairs
    return replace(
        term,
        contrast=contrast,
        df=len(row_basis(contrast)),
        comparisons=comparisons,
        margins=_margins(cells, term.factors, others),
    )


def _margins(
    cells: Cells, factors: Sequence[int], removed: Sequence[Sequence[int]]
) -> TermLevels | None:
    if not removed:
        return None
    own, *others = (combinations(cells.codes[:, list(term)])[1] for term in (factors, *removed))
    return TermLevels(own, tuple(others))


def _estimable_pairs(
    cells: Cells, factors: Sequence[int], others: Sequence[Sequence[int]]
) -> Floats | None:
    """Return a row for each pair of levels that can be compared beside `others`, if any can."""
    averages = cells.margin(factors)[1]
    means = adjusted_means(cells, factors, others)
    pairs = pair_rows(len(means))
    pairs = pairs[estimates(pairs @ means, pairs, averages)]
    return pairs @ means if len(pairs) else None


def adjusted_means(cells: Cells, factors: Sequence[int], others: Sequence[Sequence[int]]) -> Floats:
    """Return least-squares rows for the levels' means beside `others`, less a constant."""
    members, nuisance = 1.0 * (cells.margin(factors)[1] > 0), span(cells, others)
    left = without_rounding(members - members @ nuisance.T @ nuisance, 1e3)
    return without_rounding(np.linalg.pinv(left.T, 1e-9), 1e3)


def estimates(rows: Floats, wanted: Floats, averages: Floats) -> Bools:
    """Whether each row over the cells gives the `wanted` contrast of the levels in `averages`."""
    return np.abs(rows @ (averages > 0).T - wanted).max(axis=1) < 1e-8


def one_way_term(cells: int, label: str = "", factors: tuple[int, ...] = ()) -> Term:
    """Build the term under whose null hypothesis all cells are equal."""
    return Term(label, factors, np.eye(cells) - 1 / cells, cells - 1, None)


def contrast_term(label: str, contrast: Floats, differences: Floats | None = None) -> Term:
    """Build the term of any contrast."""
    rows = contrast if differences is None else differences
    return Term(label, (), contrast, len(row_basis(contrast)), rows)


def _term(cells: Cells, label: str, factors: tuple[int, ...], model: list[tuple[int, ...]]) -> Term:
    """Project onto the term's span less that of its lower terms; keep a row for each level."""
    lower = [other for other in model if set(other) < set(factors)]
    _, averages = cells.margin(factors)
    removed = span(cells, sorted(lower, key=len))
    contrast = without_rounding(averages - averages @ removed.T @ removed)
    df = len(averages) - len(removed)
    # What each of the highest lower terms lacks is what the term takes differences of.
    highest = [a for a in lower if not any(set(a) < set(b) for b in lower)] or [()]
    compared = [[f for f in factors if f not in other] for other in highest]
    differences = _differences(cells, factors, compared) if lower and df else None
    return Term(
        label,
        factors,
        contrast,
        df,
        contrast if differences is None else differences,
        interaction=len(compared) > 1,
        margins=_margins(cells, factors, highest),
    )


def _differences(
    cells: Cells, factors: tuple[int, ...], compared: list[list[int]]
) -> DifferencesOfMeans | None:
    """Take pairwise differences along each group of factors, inside each level of the rest.

    Returns None for a model that leaves out lower terms in a way that gives this no meaning.
    """
    inner = [f for group in compared for f in group]
    if len(set(inner)) < len(inner):
        return None
    outer = [f for f in factors if f not in inner]
    margin, averages = cells.margin([*outer, *inner])
    _, outer_level = combinations(margin.codes[:, : len(outer)])
    edges = np.cumsum([len(outer), *map(len, compared)])
    grids = []
    for level in range(outer_level.max() + 1):
        codes = margin.codes[outer_level == level]
        counts = [
            len(combinations(codes[:, a:b])[0]) for a, b in zip(edges, edges[1:], strict=False)
        ]
        if np.prod(counts) != len(codes):
            return None
        grids.append(np.flatnonzero(outer_level == level).reshape(counts))
    return DifferencesOfMeans(averages, tuple(grids))


def empty_cells(cells: Cells, model: list[tuple[int, ...]]) -> Ints:
    """Find some empty cells. A nested factor, which never stands alone, may lack combinations."""
    expected: list[dict[int, int]] = [{}]
    for factor in range(len(cells.factors)):
        nest = sorted(set.intersection(*(set(term) for term in model if factor in term)))
        seen = [dict(zip(nest, row, strict=True)) for row in cells.margin(nest)[0].codes.tolist()]
        expected = [
            cell | part
            for cell in expected[: 4 * len(cells)]  # enough to name some empty ones
            for part in seen
            if all(cell.get(f, level) == level for f, level in part.items())
        ]
    present = set(map(tuple, cells.codes.tolist()))
    empty = sorted({tuple(cell[f] for f in sorted(cell)) for cell in expected} - present)
    return np.array(empty, dtype=int).reshape(len(empty), len(cells.factors))
