"""From a formula and a DataFrame to a layout and its responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_count, check_flag
from otanova._utils.arrays import Bools
from otanova.design.cells import combinations, read_cells
from otanova.design.columns import Columns, Dropped, select_rows
from otanova.design.expressions import Expression, UnknownColumn, compile_expression
from otanova.design.formula import parse
from otanova.design.layout import Layout
from otanova.design.missing_responses import missing_responses_caution
from otanova.design.numeric_columns import frequencies
from otanova.design.point_pairs import pair_groups
from otanova.design.random_terms import refuse_random_terms
from otanova.design.replicates import read_labels, read_units
from otanova.design.responses import read_responses
from otanova.design.shares import read_outcomes, share_among, with_outcomes
from otanova.design.small_replicates import with_enough_rows
from otanova.design.terms import build_terms
from otanova.design.titres import titres_advice
from otanova.design.totals import totals_as_counts_caution
from otanova.errors import OTAnovaError, counted
from otanova.responses import Responses

WIDE = (
    "If the columns are conditions, stack them into one row for each value: with "
    "data.melt(var_name='condition'), or read_table(path, stack=True). If a column names each "
    "row's animal or experiment, keep it with id_vars= or keep=, and pass it as block=."
)
ColumnNames = str | Sequence[str] | None


class Roles(NamedTuple):
    """The columns that the options name."""

    counts: str | None = None
    unit: ColumnNames = None
    block: ColumnNames = None
    within: ColumnNames = None


def read_design(
    formula: str,
    table: Columns,
    roles: Roles,
    namespace: Mapping[str, Any],
    fixed_blocks: bool = False,
    among: Bools | None = None,
    min_rows: int = 1,
) -> tuple[Layout, Responses | None, Bools]:
    """Read the formula's columns, `among` some rows.

    Returns the layout, the responses and the rows in use.
    """
    check_flag("fixed_blocks", fixed_blocks)
    check_count("min_rows", min_rows)
    refuse_random_terms(formula, table)
    parsed, remarks = parse(formula, table.names), table.remarks
    try:
        left, right = (
            [compile_expression(code, formula, table.names, namespace) for code in side]
            for side in (parsed.responses, parsed.factors)
        )
    except UnknownColumn as error:
        raise OTAnovaError(f"{error} {WIDE}" if table.looks_wide else str(error)) from None
    named = {role: column_names(role, value) for role, value in roles._asdict().items()}
    share = share_among(left, bool(named["counts"]))
    wanted = [name for expression in left + right for name in expression.value_columns]
    wanted += [name for names in named.values() for name in names]
    columns, used, dropped = table.complete(dict.fromkeys(wanted), among)
    limits = {name: table[name] for expression in left for name in expression.limit_columns}
    columns = select_rows(limits, used) | columns
    uneven_losses = missing_responses_caution(left, right, table)

    left_out = []
    sizes = frequencies(columns[named["counts"][0]]) if named["counts"] else None
    sizes = read_outcomes(share, columns).sum(axis=1) if share else sizes
    if sizes is not None and not (counted_rows := sizes > 0).all():
        size = "total" if share else "count"
        left_out.append(f"{counted(int((~counted_rows).sum()), 'row')} with a {size} of 0")
        used[used] = counted_rows
        columns = select_rows(columns, counted_rows)

    def read(columns: dict[str, pd.Series]) -> tuple[Layout, Responses | None]:
        responses = read_responses(left, columns, remarks) if left and not share else None
        of_pairs = responses is not None and responses.are_distances
        layout = _read_layout(right, parsed.terms, columns, named, dropped, fixed_blocks, of_pairs)
        one_column = len(right) == 1 and right[0].name in right[0].columns
        wide = one_column and any(c.bare for c in layout.covariates) and table.looks_wide
        doubts = [WIDE] * (wide and not share) + uneven_losses
        for plain in (own for own in left if own.name in own.columns and "C(" not in own.code):
            doubts += titres_advice(columns[plain.name])
        for name in named["counts"]:
            doubts += totals_as_counts_caution(layout, responses, name)
        said = {"remarks": tuple(dict.fromkeys(remarks)), "doubts": tuple(doubts)}
        layout = replace(layout, left_out=tuple(left_out), **said)  # type: ignore[arg-type]
        if share is None:
            return layout, responses
        return with_outcomes(
            layout, share.name, read_outcomes(share, columns), np.flatnonzero(used)
        )

    try:
        layout, responses = read(columns)
    except OTAnovaError as error:
        if not uneven_losses:
            raise
        raise OTAnovaError(f"{error} {uneven_losses[0]}") from None  # they may be its cause
    if min_rows > 1:
        kept, reason = with_enough_rows(layout, min_rows)
        if layout.origin is not None:
            kept = np.isin(np.flatnonzero(used), layout.origin[kept])
        if not kept.all():
            left_out.append(reason)
            remarks[:] = table.remarks  # the second reading counts anew
            used[used] = kept
            layout, responses = read(select_rows(columns, kept))
    if responses is not None and responses.are_distances:
        return (*_without_lone_points(layout, responses), used)
    if layout.within is not None:
        raise OTAnovaError(
            "within= says where distances() forms its pairs. For replicates, use unit=."
        )
    return layout, responses, used


def _read_layout(
    right: Sequence[Expression],
    term_codes: Sequence[Sequence[str]],
    columns: dict[str, pd.Series],
    named: dict[str, list[str]],
    dropped: Dropped,
    fixed_blocks: bool,
    of_pairs: bool,
) -> Layout:
    counts = frequencies(columns[named["counts"][0]]) if named["counts"] else None
    cells, cell, covariates = read_cells(right, columns, dropped)
    designed = {name for expression in right for name in expression.columns} | {*named["block"]}
    unit = read_units(named["unit"], columns, cell, designed)
    within = read_labels(named["within"], columns)
    if of_pairs and not within and unit and len(unit.columns) < len(named["unit"]):
        within = read_labels(named["unit"], columns)  # pairs stay inside the innermost column
    block = read_labels(named["block"], columns)
    terms = build_terms(cells, covariates, term_codes)
    layout = Layout(cells, terms, cell, counts, unit, block, within, dropped, (), fixed_blocks)
    if covariates and (owners := layout.units or block):
        replicate = combinations(np.column_stack([owners.codes, cell]))[1]
        covariates = tuple(covariate.inside(replicate, counts) for covariate in covariates)
    return replace(layout, covariates=covariates)


def _without_lone_points(layout: Layout, responses: Responses) -> tuple[Layout, Responses]:
    group = pair_groups(layout)
    paired = np.bincount(group, layout.counts)[group] > 1
    if paired.all():
        return layout, responses
    if not paired.any():
        raise OTAnovaError(
            "distances() has no pairs: each point is alone in its condition or unit."
        )
    reason = f"{counted(int((~paired).sum()), 'point')} with no other point to pair with"
    return replace(layout.take(paired), left_out=(*layout.left_out, reason)), responses.take(paired)


def column_names(role: str, value: Any) -> list[str]:
    """Read an option that names no column, one, or several."""
    several = isinstance(value, list | tuple) and role != "counts"
    names = [] if value is None else list(value) if several else [value]
    if any(isinstance(name, pd.Series | np.ndarray | list | tuple) for name in names):
        raise OTAnovaError(f"{role}= takes the name of a column, not its values.")
    return [str(name) for name in names]
