"""The design of an experiment, and where each row stands in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova.arrays import Bools, Floats, Ints
from otanova.checks import check_flag
from otanova.design.cells import Cells, combinations, read_cells
from otanova.design.columns import Columns, Dropped, frequencies, lookalike_caution, select_rows
from otanova.design.expressions import compile_expression
from otanova.design.formula import parse
from otanova.design.replicates import Labels, Measurements, read_labels, read_measurements
from otanova.design.responses import read_responses
from otanova.design.terms import Term, build_terms
from otanova.errors import OTAnovaError, counted, unknown
from otanova.responses import Responses

ColumnNames = str | Sequence[str] | None


class Roles(NamedTuple):
    """The columns that the options name."""

    counts: str | None = None
    unit: ColumnNames = None
    block: ColumnNames = None
    within: ColumnNames = None


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells and terms, and for each row in use its cell, count and labels."""

    cells: Cells
    terms: tuple[Term, ...]
    cell: Ints
    counts: Ints | None
    unit: Labels | None
    block: Labels | None
    within: Labels | None
    dropped: Dropped
    #: Complete rows that were left out all the same, each with its reason.
    left_out: tuple[str, ...] = ()
    #: Whether effects are judged against the units inside the blocks, not between blocks.
    fixed_blocks: bool = False

    @property
    def one_way(self) -> bool:
        return self.terms[0].all_equal

    @cached_property
    def measurements(self) -> Measurements:
        """Which rows belong together, and who is nested in whom."""
        unit = self.unit or self.within
        return read_measurements(self.cells, self.cell, self.counts, unit, self.block)

    @cached_property
    def replicates(self) -> Measurements:
        """The measurements whose variation is the error: with blocks, each dish's units as one."""
        measured = self.measurements
        if self.block is None or self.fixed_blocks:
            return measured
        between = np.delete(self.cells.codes[measured.cell], measured.repeated, axis=1)
        owner = combinations(np.column_stack([measured.block, between]))[1]
        pairs, index = combinations(np.column_stack([owner, measured.cell]))
        block = np.zeros(len(pairs), dtype=int)
        block[index] = measured.block
        return replace(
            measured, of_row=index[measured.of_row], cell=pairs[:, 1], unit=pairs[:, 0], block=block
        )

    @cached_property
    def replicate_of(self) -> Ints:
        """The replicate to which each measurement belongs."""
        index = np.zeros(len(self.measurements), dtype=int)
        index[self.measurements.of_row] = self.replicates.of_row
        return index

    @cached_property
    def frequencies(self) -> Floats:
        """The number of observations in each row."""
        return np.ones(len(self.cell)) if self.counts is None else self.counts * 1.0

    @cached_property
    def observations(self) -> Ints:
        """The number of observations in each cell."""
        return np.bincount(self.cell, self.counts, len(self.cells)).astype(np.int64)

    @property
    def cautions(self) -> list[str]:
        found = [c for f in self.cells.factors for c in lookalike_caution(f.name, f.levels)]
        for labels in (self.unit, self.block, self.within):
            found += labels.cautions if labels else ()
        return list(dict.fromkeys(found))

    def take(self, rows: Bools) -> "Layout":
        """Keep some rows, and all the cells."""
        unit, block, within = (x and x.take(rows) for x in (self.unit, self.block, self.within))
        counts = None if self.counts is None else self.counts[rows]
        return replace(
            self, cell=self.cell[rows], counts=counts, unit=unit, block=block, within=within
        )

    def check_sizes(self, least: int = 2, noun: str = "observations") -> None:
        """Refuse cells that are too small to show any variation."""
        small = self.observations < least
        if small.any():
            raise OTAnovaError(
                f"Every cell needs at least {least} {noun}, but there are fewer in "
                f"{self.cells.describe(self.cells.codes[small])}. Merge or leave out levels."
            )

    def term(self, name: str | Sequence[str] | None) -> Term:
        """Find a term, written with or without C(), its factors in any order."""
        labels = [term.label for term in self.terms]
        if name is None:
            if len(labels) == 1:
                return self.terms[0]
            raise OTAnovaError(f"Name a term: one of {', '.join(map(repr, labels))}.")
        try:
            wanted = set(self.cells.find(name))
        except OTAnovaError:
            wanted = set()
        for term in self.terms:
            if set(term.factors) == wanted:
                return term
        raise unknown("term", name, labels)


def read_design(
    formula: str, data: Any, roles: Roles, namespace: Mapping[str, Any], fixed_blocks: bool = False
) -> tuple[Layout, Responses | None, Bools]:
    """Read the formula's columns. Returns the layout, the responses and the rows in use."""
    check_flag("fixed_blocks", fixed_blocks)
    table = Columns(data)
    parsed = parse(formula, table.names)
    left, right = (
        [compile_expression(code, formula, table.names, namespace) for code in side]
        for side in (parsed.responses, parsed.factors)
    )
    named = {role: _names(role, value) for role, value in roles._asdict().items()}
    wanted = [name for expression in left + right for name in expression.columns]
    wanted += [name for names in named.values() for name in names]
    columns, used, dropped = table.complete(dict.fromkeys(wanted))

    counts, left_out = None, []
    if named["counts"]:
        counts = frequencies(columns[named["counts"][0]])
        if not counts.all():
            left_out.append(f"{counted(int((counts == 0).sum()), 'row')} with a count of 0")
            used[used] = counts > 0
            columns, counts = select_rows(columns, counts > 0), counts[counts > 0]

    responses = read_responses(left, columns) if left else None
    cells, cell = read_cells(right, columns, dropped)
    unit, block, within = (
        read_labels(named[role], columns) for role in ("unit", "block", "within")
    )
    terms = build_terms(cells, parsed.terms)
    layout = Layout(
        cells, terms, cell, counts, unit, block, within, dropped, tuple(left_out), fixed_blocks
    )
    if responses is not None and responses.are_distances:
        return (*_without_lone_points(layout, responses), used)
    if within is not None:
        raise OTAnovaError(
            "within= says where distances() forms its pairs. For replicates, use unit=."
        )
    return layout, responses, used


def pair_groups(layout: Layout) -> Ints:
    """Number the groups of rows inside which distances() forms pairs."""
    labels = [x.codes for x in (layout.block, layout.unit, layout.within) if x is not None]
    return combinations(np.column_stack([layout.cell, *labels]))[1]


def _without_lone_points(layout: Layout, responses: Responses) -> tuple[Layout, Responses]:
    group = pair_groups(layout)
    paired = np.bincount(group, layout.counts)[group] > 1
    if paired.all():
        return layout, responses
    if not paired.any():
        raise OTAnovaError("distances() has no pairs: each point is alone in its cell or unit.")
    reason = f"{counted(int((~paired).sum()), 'point')} with no other point to pair with"
    return replace(layout.take(paired), left_out=(*layout.left_out, reason)), responses.take(paired)


def _names(role: str, value: Any) -> list[str]:
    several = isinstance(value, list | tuple) and role != "counts"
    names = [] if value is None else list(value) if several else [value]
    if any(isinstance(name, pd.Series | np.ndarray | list | tuple) for name in names):
        raise OTAnovaError(f"{role}= takes the name of a column, not its values.")
    return [str(name) for name in names]
