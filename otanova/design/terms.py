"""The contrast matrix L of each term, and the comparisons behind its effect size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from otanova.arrays import Floats
from otanova.design.cells import Cells, combinations
from otanova.errors import OTAnovaError
from otanova.linear import pair_rows, row_basis, without_rounding


@dataclass(frozen=True, eq=False)
class Term:
    """One row of a table."""

    label: str
    factors: tuple[int, ...]
    #: L, with one column for each cell. The term is null if Lμ = 0.
    contrast: Floats
    df: int
    #: The comparisons whose mean size is the effect size; None for all pairs of cells.
    differences: Floats | None
    #: Whether the term is a difference of differences.
    interaction: bool = False

    @property
    def all_equal(self) -> bool:
        """Whether this is the one-way test over all cells."""
        return self.differences is None


def build_terms(cells: Cells, codes: Sequence[Sequence[str]]) -> tuple[Term, ...]:
    """Build a model's terms, each given by the codes of its factors."""
    position = {factor.code: f for f, factor in enumerate(cells.factors)}
    model = [tuple(position[code] for code in term) for term in codes]
    labels = [":".join(term) for term in codes]
    if len(model) == 1:
        return (one_way_term(len(cells), labels[0], model[0]),)
    _check_crossed(cells, model)
    return tuple(_term(cells, *pair, model) for pair in zip(labels, model, strict=True))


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
    removed = row_basis(np.vstack([cells.margin(other)[1] for other in [(), *lower]]))
    contrast = without_rounding(averages - averages @ removed.T @ removed)
    df = len(averages) - len(removed)
    if df == 0:
        raise OTAnovaError(
            f"The term {label!r} has nothing to compare: its levels are those of a lower term."
        )
    # What each of the highest lower terms lacks is what the term takes differences of.
    highest = [a for a in lower if not any(set(a) < set(b) for b in lower)] or [()]
    compared = [[f for f in factors if f not in other] for other in highest]
    differences = _differences(cells, factors, compared)
    return Term(
        label,
        factors,
        contrast,
        df,
        contrast if differences is None else differences,
        interaction=len(compared) > 1,
    )


def _differences(
    cells: Cells, factors: tuple[int, ...], compared: list[list[int]]
) -> Floats | None:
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
    parts = []
    for level in range(outer_level.max() + 1):
        codes = margin.codes[outer_level == level]
        counts = [
            len(combinations(codes[:, a:b])[0]) for a, b in zip(edges, edges[1:], strict=False)
        ]
        if np.prod(counts) != len(codes):
            return None
        parts.append(reduce(np.kron, map(pair_rows, counts)) @ averages[outer_level == level])
    return np.vstack(parts)


def _check_crossed(cells: Cells, model: list[tuple[int, ...]]) -> None:
    """Refuse empty cells. A nested factor, one that never stands alone, may lack combinations."""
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
    if empty:
        one_way = ":".join(factor.code for factor in cells.factors)
        raise OTAnovaError(
            f"The design has empty cells: {cells.describe(np.array(empty))}. Main effects and "
            f"interactions need every combination. Use '~ {one_way}' to compare the cells that "
            "exist, 'A/B' if B is nested in A, or leave out a level."
        )
