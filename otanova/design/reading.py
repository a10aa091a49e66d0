"""From a formula and a DataFrame to a layout and its responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova.arrays import Bools
from otanova.checks import check_flag
from otanova.design.cells import read_cells
from otanova.design.columns import Columns, select_rows
from otanova.design.expressions import UnknownColumn, compile_expression
from otanova.design.formula import parse
from otanova.design.layout import Layout
from otanova.design.numeric_columns import frequencies
from otanova.design.pairs import pair_groups
from otanova.design.random_terms import refuse_random_terms
from otanova.design.replicates import read_labels
from otanova.design.responses import read_responses
from otanova.design.terms import build_terms
from otanova.errors import OTAnovaError, counted
from otanova.responses import Responses

WIDE = (
    "If the columns are conditions, stack them into one row for each value: with "
    "data.melt(var_name='condition'), or read_table(path, stack=True)."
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
) -> tuple[Layout, Responses | None, Bools]:
    """Read the formula's columns, `among` some rows.

    Returns the layout, the responses and the rows in use.
    """
    check_flag("fixed_blocks", fixed_blocks)
    refuse_random_terms(formula, table)
    parsed, remarks = parse(formula, table.names), table.remarks
    try:
        left, right = (
            [compile_expression(code, formula, table.names, namespace) for code in side]
            for side in (parsed.responses, parsed.factors)
        )
    except UnknownColumn as error:
        raise OTAnovaError(f"{error} {WIDE}" if table.looks_wide else str(error)) from None
    named = {role: _names(role, value) for role, value in roles._asdict().items()}
    wanted = [name for expression in left + right for name in expression.columns]
    wanted += [name for names in named.values() for name in names]
    columns, used, dropped = table.complete(dict.fromkeys(wanted), among)

    counts, left_out = None, []
    if named["counts"]:
        counts = frequencies(columns[named["counts"][0]])
        if not counts.all():
            left_out.append(f"{counted(int((counts == 0).sum()), 'row')} with a count of 0")
            used[used] = counts > 0
            columns, counts = select_rows(columns, counts > 0), counts[counts > 0]

    responses = read_responses(left, columns, remarks) if left else None
    cells, cell, covariates = read_cells(right, columns, dropped)
    unit, block, within = (
        read_labels(named[role], columns) for role in ("unit", "block", "within")
    )
    doubts = (WIDE,) if not cells.factors and covariates[0].bare and table.looks_wide else ()
    terms = build_terms(cells, covariates, parsed.terms)
    layout = Layout(
        cells,
        terms,
        cell,
        counts,
        unit,
        block,
        within,
        dropped,
        tuple(left_out),
        fixed_blocks,
        covariates,
        tuple(dict.fromkeys(remarks)),
        doubts,
    )
    if responses is not None and responses.are_distances:
        return (*_without_lone_points(layout, responses), used)
    if within is not None:
        raise OTAnovaError(
            "within= says where distances() forms its pairs. For replicates, use unit=."
        )
    return layout, responses, used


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


def _names(role: str, value: Any) -> list[str]:
    several = isinstance(value, list | tuple) and role != "counts"
    names = [] if value is None else list(value) if several else [value]
    if any(isinstance(name, pd.Series | np.ndarray | list | tuple) for name in names):
        raise OTAnovaError(f"{role}= takes the name of a column, not its values.")
    return [str(name) for name in names]
