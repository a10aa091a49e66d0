"""Factors that are nested in others as replicates are: cages in treatments, clones in genotypes."""

import re

import numpy as np

from otanova.design.cells import Factor, combinations
from otanova.design.layout import Layout


def nested_factor_cautions(layout: Layout) -> list[str]:
    """Point out each factor whose labels look like the replicates, and give the call."""
    cautions = []
    for number, factor in enumerate(layout.cells.factors):
        holder, restarted_in = _holder(layout, number), _restarted_in(layout, number)
        if (holder or restarted_in) and _holds_several_units(layout, [*restarted_in, number]):
            outer = [layout.cells.factors[own] for own in restarted_in]
            cautions.append(_caution(layout, number, holder or outer[0], [*outer, factor]))
    return cautions


def _holder(layout: Layout, number: int) -> Factor | None:
    """Find a factor with fewer levels, of which each label of this one meets only one."""
    cells = layout.cells
    labels = len(cells.factors[number].levels)
    for other, factor in enumerate(cells.factors):
        if len(factor.levels) < labels == len(combinations(cells.codes[:, [other, number]])[0]):
            return factor
    return None


def _restarted_in(layout: Layout, number: int) -> list[int]:
    """List the factors in which the formula nests labels that count 1, 2, 3 anew in each level."""
    if _holder(layout, number) or not _are_serial_numbers(layout.cells.factors[number]):
        return []
    terms = [set(term.factors) for term in layout.terms if not term.covariates]
    with_it = [factors for factors in terms if number in factors]
    outer = set.intersection(*with_it) - {number} if with_it else set()
    return sorted(outer) if outer in terms else []


def _are_serial_numbers(factor: Factor) -> bool:
    matches = [re.fullmatch(r"(\D*)(\d+)(\.0)?", str(level)) for level in factor.levels]
    numbered = [(match[1], int(match[2])) for match in matches if match]
    return sorted(numbered) == [(numbered[0][0], n + 1) for n in range(len(matches)) if numbered]


def _holds_several_units(layout: Layout, factors: list[int]) -> bool:
    label = combinations(layout.cells.codes[:, factors])[1]
    measured = layout.measurements
    if not measured.replicated:
        return bool(layout.observations.sum() > label.max() + 1)
    visits = combinations(np.column_stack([label[measured.cell], measured.unit]))[0]
    return bool(len(visits) > label.max() + 1)


def _caution(layout: Layout, number: int, holder: Factor, naming: list[Factor]) -> str:
    name = layout.cells.factors[number].name
    columns = [factor.name for factor in naming]
    option = f"unit={columns if len(columns) > 1 else name!r}"
    if not all(factor.is_column for factor in naming):
        option = "a column that names it as unit="
    rest = " + ".join(term.label for term in layout.terms if number not in term.factors)
    members = f"units ({layout.units.name})" if layout.units else "rows"
    return (
        f"Each {name} lies inside one level of {holder.name} and holds several {members}, so it "
        f"looks like the replicate. As a factor, its variation is no part of the error, and "
        f"p-values for {holder.name} may be far too small. If it is the replicate, write "
        f"'~ {rest or holder.code}' and pass {option}."
    )
