"""Factors that are nested in others as replicates are: cages in treatments, clones in genotypes."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import Factor, combinations
from otanova.design.layout import Layout


def nested_factor_cautions(layout: Layout) -> list[str]:
    """Point out each variable whose labels look like the replicates, and give the call."""
    cautions = []
    for variable, label in _labelled_variables(layout):
        naming = [variable]
        if holders := _holders(layout, label):
            holder = holders[0]
        elif outer := _restarted_in(layout, variable):
            naming[:0] = [layout.cells.factors[number] for number in outer]
            holder = naming[0]
            label = combinations(np.column_stack([_codes(layout)[:, outer], label]))[1]
        else:
            continue
        if _holds_several_units(layout, label):
            cautions.append(_caution(layout, naming, holder, label))
    return cautions


def _codes(layout: Layout) -> Ints:
    """Return the level of each factor in each cell or, with covariates, in each row."""
    return layout.cells.codes[layout.cell] if layout.covariates else layout.cells.codes


def _labelled_variables(layout: Layout) -> Iterator[tuple[Factor, Ints]]:
    """Yield what could name replicates. Many numbered cages are taken for a covariate."""
    for number, factor in enumerate(layout.cells.factors):
        if not any(isinstance(level, float) and level % 1 for level in factor.levels):
            yield factor, _codes(layout)[:, number]
    for covariate in layout.covariates:
        if covariate.bare and np.ptp(covariate.values) == covariate.codes.max():
            levels = tuple(np.unique(covariate.values).tolist())
            yield Factor(covariate.code, covariate.name, levels), covariate.codes


def _holders(layout: Layout, label: Ints) -> list[Factor]:
    """List the factors with fewer levels, of which each label meets only one."""
    count = label.max() + 1
    return [
        factor
        for factor, codes in zip(layout.cells.factors, _codes(layout).T, strict=True)
        if len(factor.levels) < count == len(combinations(np.column_stack([codes, label]))[0])
    ]


def _restarted_in(layout: Layout, variable: Factor) -> list[int]:
    """List the factors in which the formula nests labels that count 1, 2, 3 anew in each level."""
    if variable not in layout.cells.factors or not _are_serial_numbers(variable.levels):
        return []
    number = layout.cells.factors.index(variable)
    terms = [set(term.factors) for term in layout.terms if not term.covariates]
    with_it = [factors for factors in terms if number in factors]
    outer = set.intersection(*with_it) - {number} if with_it else set()
    return sorted(outer) if outer in terms else []


def _are_serial_numbers(levels: Sequence[Any]) -> bool:
    """Whether they count up from 1, or from 0 if they are more than the two of a switch."""
    matches = [re.fullmatch(r"(\D*)(\d+)(\.0)?", str(level)) for level in levels]
    numbers = sorted(int(match[2]) for match in matches if match)
    if len(numbers) < len(levels) or len({match[1] for match in matches if match}) > 1:
        return False
    first = 0 if numbers[0] == 0 and len(numbers) > 2 else 1
    return numbers == list(range(first, first + len(numbers)))


def _of_rows(layout: Layout, label: Ints) -> Ints:
    return label if layout.covariates else label[layout.cell]


def _holds_several_units(layout: Layout, label: Ints) -> bool:
    measured = layout.measurements
    if not measured.replicated:
        return bool(layout.observations.sum() > label.max() + 1)
    return _recurs(_of_rows(layout, label), measured.unit[measured.of_row])


def _recurs(label: Ints, other: Ints) -> bool:
    """Whether some label occurs with several of the other labels."""
    return bool(len(combinations(np.column_stack([label, other]))[0]) > label.max() + 1)


def _caution(layout: Layout, naming: list[Factor], holder: Factor, label: Ints) -> str:
    variable, columns = naming[-1], [factor.name for factor in naming]
    option = f"unit={columns if len(columns) > 1 else variable.name!r}"
    if not all(factor.is_column for factor in naming):
        option = "a column that names it as unit="
    if layout.block and _recurs(_of_rows(layout, label), layout.block.codes):
        option += " in place of block="
    rest = " + ".join(term.label for term in layout.terms if variable.code not in term.codes)
    members = f"units ({layout.units.name})" if layout.units else "rows"
    return (
        f"Each {variable.name} lies inside one level of {holder.name} and holds several {members}, "
        "so it looks like the replicate. In the formula, its variation is no part of the error, "
        f"and p-values for {holder.name} may be far too small. Keep the call if you chose its "
        "levels, as you would doses, since their effects are no noise. If it is the replicate, "
        f"write '~ {rest or holder.code}' and pass {option}."
    )
