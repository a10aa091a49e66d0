"""Refusing a design that cannot be tested, and doubting one that can be read in two ways.

A call is suggested only after the reading that it stands for has been tried on the data.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from otanova._utils.algebra import group_means, row_basis
from otanova._utils.arrays import Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.levels import lookalike_caution
from otanova.design.near_copies import near_copy_cautions
from otanova.design.nested_factors import nested_factor_cautions
from otanova.design.replicates import Labels
from otanova.design.small_replicates import small_replicates_caution
from otanova.errors import OTAnovaError, counted, natural_order


def check_design(layout: Layout) -> None:
    """Refuse a design that has no replication, or whose labels contradict each other."""
    if fault := _fault(layout):
        advice = numbers_as_factors(layout, 3) + label_cautions(layout)
        advice += [*nested_factor_cautions(layout), *layout.doubts]
        raise OTAnovaError(" ".join([fault, *_ways_out(layout), *advice]))


def can_be_tested(layout: Layout) -> bool:
    """Whether `check_design` would pass a design."""
    return _fault(layout) is None


def check_sizes(layout: Layout, least: int, noun: str) -> None:
    """Refuse cells that have too few observations."""
    if fault := _too_small(layout, layout.observations < least, f"{least} {noun}"):
        raise OTAnovaError(fault)


def label_cautions(layout: Layout) -> list[str]:
    """Point out labels that may be one, though they are spelt in two ways."""
    found = [c for f in layout.cells.factors for c in lookalike_caution(f.name, f.levels)]
    for labels in (layout.unit, layout.block, layout.within):
        found += labels.cautions if labels else ()
    return list(dict.fromkeys(found + near_copy_cautions(layout)))


def numbers_as_factors(layout: Layout, least: int) -> list[str]:
    """Say which bare numbers became factors of at least so many levels, and how to get a trend."""
    factors = [
        factor
        for factor in layout.cells.factors
        if len(factor.levels) >= least
        and not factor.code.startswith("C(")
        and all(isinstance(level, Real) for level in factor.levels)
    ]
    if not factors:
        return []
    read = " and ".join(f"{f.name} was read as a factor of {len(f.levels)} levels" for f in factors)
    trend = " + ".join(f"linear({f.code if f.is_column else f.name})" for f in factors)
    return [f"{read}. For a straight line, which can miss a rise and fall, write {trend}."]


def design_cautions(layout: Layout) -> list[str]:
    """List the reasons to doubt that the design was read as it was meant."""
    found, units = [*layout.doubts, *label_cautions(layout)], layout.units
    if not len(layout.empty_cells):
        found += [f"Each condition has one row. {advice}" for advice in _factor_as_block(layout)]
    found += nested_factor_cautions(layout) + small_replicates_caution(layout)
    if layout.block and units and layout.blocks_cross_units and _restart_in_blocks(layout):
        found.append(
            f"The labels of {units.name!r} start again in each {layout.block.name}. They are read "
            f"as {reading(layout)}. If they name different units in each, "
            f"{_call(layout, (), True, 'unit' if layout.unit else 'within')}"
        )
    nesting = reused_in(layout)
    if units and nesting and _restart(layout, nesting):
        role, factors = "unit" if layout.unit else "within", _names(layout, nesting)
        found.append(
            f"The labels of {units.name!r} start again at each level of {factors}. With "
            f"{role}={units.option} they are read as {reading(layout)}. If they name "
            f"different units at each level, {_call(layout, nesting, role=role)}"
        )
    return found


def reading(layout: Layout) -> str:
    """Say in a few words what the units are."""
    measured = layout.measurements
    if not measured.replicated:
        return counted(int(layout.observations.sum()), "independent unit")
    if not measured.repeated:
        return f"{counted(measured.units, 'unit')}, each in one condition"
    lacking = f", {len(measured.incomplete):,} of them incompletely" * bool(
        len(measured.incomplete)
    )
    across = _names(layout, measured.repeated)
    return f"{counted(measured.units, 'subject')} measured across {across}{lacking}"


def reused_in(layout: Layout) -> tuple[int, ...]:
    """Find the fewest factors inside whose levels incomplete subjects would be complete."""
    measured = layout.measurements
    if not (layout.units and measured.repeated and len(measured.incomplete)):
        return ()
    for count in range(1, len(measured.repeated)):
        for factors in itertools.combinations(measured.repeated, count):
            if not len(_nested(layout, factors).measurements.incomplete):
                return factors
    return measured.repeated


def _restart(layout: Layout, factors: Sequence[int]) -> bool:
    """Whether each level of these factors has the first so many labels, as if counted anew."""
    assert layout.units is not None
    measured, codes = layout.measurements, layout.cells.codes[layout.measurements.cell]
    group = combinations(np.column_stack([measured.block, np.delete(codes, measured.repeated, 1)]))[
        1
    ]
    return _counted_anew(layout, group, codes[:, list(factors)])


def _restart_in_blocks(layout: Layout) -> bool:
    block = layout.measurements.block
    return _counted_anew(layout, 0 * block, block[:, None])


def _counted_anew(layout: Layout, group: Ints, levels: Ints) -> bool:
    """Whether, inside each group of measurements, each level has the first so many labels."""
    assert layout.units is not None
    keys = [natural_order(name) for name in layout.units.names]
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[layout.measurements.unit]
    level = combinations(np.column_stack([group, levels]))[1]
    for number in range(level.max() + 1):
        own = np.unique(rank[level == number])
        if (own != np.unique(rank[group == group[level == number][0]])[: len(own)]).any():
            return False
    return True


def _fault(layout: Layout) -> str | None:
    cells, block, units = layout.cells, layout.block, layout.units
    if block and len(block.names) < 2:
        inner = "units" if units else "rows"
        return (
            f"There is only one block in {block.name!r}, and one donor or experiment gives no "
            f"replication. Leaving out block= would take its {inner} for independent replicates. "
            "The p-values would then say nothing about other donors or experiments, and would be "
            f"far too small if the {inner} of a condition share a dish or sample."
        )
    if block and units and (stray := _in_several_blocks(layout)) is not None:
        return f"The {units.name} {units.names[stray]!r} occurs in several blocks."
    if layout.terms and not any(term.df for term in layout.terms):
        one_way = ":".join(factor.code for factor in cells.factors)
        return (
            f"No term can be told from the others, since there are no data for "
            f"{cells.describe(layout.empty_cells)}. Use '~ {one_way}' to compare the conditions "
            "that exist. That cannot say which factor acts."
        )
    measured = layout.measurements
    if not layout.observations.all() or not measured.replicated:
        least = 2 if _is_saturated(layout, ()) else 1
        small = _too_small(layout, layout.observations < least, "2 observations")
        return small or _without_error(layout, int(layout.observations.sum()), ())
    if block and not layout.blocks_cross_units:
        dishes = combinations(np.column_stack([measured.block, measured.cell, measured.setting]))[0]
        if len(dishes) == measured.blocks:
            return f"Each {block.name} holds only one condition, so it is a unit and no block."
        return None
    assert units is not None
    between = combinations(np.delete(cells.codes, measured.repeated, axis=1))[1]
    sizes = np.bincount(
        combinations(np.column_stack([between[measured.cell], measured.unit]))[0][:, 0]
    )
    if (sizes < 2).any() and _is_saturated(layout, measured.repeated):
        return (
            f"There is no replication: only one {units.name} in "
            f"{cells.describe(cells.codes[sizes[between] < 2])}. An effect cannot be told from the "
            "variation between units without at least two in every condition."
        )
    return _without_error(layout, measured.units, measured.repeated)


def _is_saturated(layout: Layout, repeated: Sequence[int]) -> bool:
    """Whether each group of units has a mean of its own, so that a lone one shows no scatter."""
    between = set(range(len(layout.cells.factors))) - set(repeated)
    terms = [set(term.factors) for term in layout.terms if not term.covariates]
    return not layout.terms or any(between <= factors for factors in terms)


def _without_error(layout: Layout, replicates: int, repeated: Sequence[int]) -> str | None:
    """Refuse a model that has as many coefficients between the replicates as there are of them."""
    between = combinations(np.delete(layout.cells.codes, repeated, axis=1))[1]
    if replicates > len(row_basis(group_means(layout.bases[()], between))):
        return None
    return (
        f"There is no replication: the formula fits all {replicates:,} replicates exactly, and "
        "leaves no degrees of freedom for the error. Leave out a term, which assumes that it has "
        "no effect, or merge levels, which hides their differences."
    )


def _too_small(layout: Layout, small: np.ndarray, least: str) -> str | None:
    if not small.any():
        return None
    where = layout.cells.describe(layout.cells.codes[small])
    advice = " Leave out those levels, or merge them with others, which hides their differences."
    advice *= not small.all()
    return f"Every condition needs at least {least}, but there are fewer in {where}.{advice}"


def _ways_out(layout: Layout) -> list[str]:
    """Suggest the calls that mend a fault."""
    block, found = layout.block, []
    if block and layout.units and _in_several_blocks(layout) is not None:
        role = "unit" if layout.unit else "within"
        apart = _nested(layout, (), blocks=True)
        repeated, reused = apart.measurements.repeated, reused_in(apart)
        if not _fault(apart) and not (reused and _restart(apart, reused)):
            found.append(f"If its label was reused in each block, {_call(layout, (), True, role)}")
        if repeated and not _fault(_nested(apart, reused or repeated)):
            where = f"each block and at each level of {_names(layout, reused or repeated)}"
            found.append(
                f"If it was reused in {where}, {_call(layout, reused or repeated, True, role)}"
            )
        if not _fault(alone := replace(layout, block=None)):
            found.append(
                f"If it is the same in all blocks, leave out block=, for {reading(alone)}. "
                "Differences between the blocks then stay in the data."
            )
    if block and not found and not _fault(as_unit := replace(layout, unit=block, block=None)):
        found.append(f"Pass unit={block.option} and no block, for {reading(as_unit)}.")
    return found + _factor_as_block(layout)


def _factor_as_block(layout: Layout) -> list[str]:
    """Where every condition has one row, suggest that the factor of most levels is the block."""
    factors = layout.cells.factors
    described = layout.block or layout.units or layout.covariates
    if described or layout.observations.max() > 1 or len(factors) < 2:
        return []
    number = max(range(len(factors)), key=lambda f: len(factors[f].levels))
    rest = " + ".join(term.label for term in layout.terms if number not in term.factors)
    if not (rest and factors[number].is_column):
        return []
    name = factors[number].name
    return [f"If {name} names the repeats, write '~ {rest}' and pass block={name!r}."]


def _in_several_blocks(layout: Layout) -> int | None:
    """Find a unit whose label was reused in several blocks.

    A patient may be seen in two batches. But where the blocks hold much the same labels in the same
    conditions, these will be different units.
    """
    assert layout.units is not None
    if not layout.blocks_cross_units:
        return None
    measured = layout.measurements
    visits = combinations(np.column_stack([measured.unit, measured.cell, measured.block]))[0]
    again = np.unique(visits[1:, 0][(np.diff(visits[:, :2], axis=0) == 0).all(axis=1)])
    held = len(combinations(visits[:, [0, 2]])[0]) / (measured.units * measured.blocks)
    reused = 2 * len(again) > measured.units and (held > 0.75 or _restart_in_blocks(layout))
    return int(again[0]) if reused else None


def _nested(layout: Layout, factors: Sequence[int], blocks: bool = False) -> Layout:
    """Read the units' labels as starting again in each block, and at each level of some factors."""
    assert layout.units is not None
    outer = [layout.block.codes] if blocks and layout.block else []
    levels = layout.cells.codes[layout.cell][:, list(factors)]
    keys, codes = combinations(np.column_stack([*outer, levels, layout.units.codes]))
    names = tuple(layout.units.names[code] for code in keys[:, -1])
    return replace(layout, unit=Labels(layout.units.name, codes, names))


def _call(layout: Layout, factors: Sequence[int], blocks: bool = False, role: str = "unit") -> str:
    assert layout.units is not None
    nesting = [layout.cells.factors[number] for number in factors]
    result = reading(_nested(layout, factors, blocks))
    if not all(factor.is_column for factor in nesting):
        return f"give each its own label, for {result}."
    outer = layout.block.columns if blocks and layout.block else ()
    columns = dict.fromkeys([*outer, *(factor.name for factor in nesting), *layout.units.columns])
    return f"pass {role}={list(columns)!r}, for {result}."


def _names(layout: Layout, factors: Sequence[int]) -> str:
    return " and ".join(layout.cells.factors[number].name for number in factors)
