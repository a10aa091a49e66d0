"""From a sheet, of a workbook or a text file, to its one table."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from otanova.errors import OTAnovaError
from otanova.io.layout.body import table_of
from otanova.io.layout.header import find_header
from otanova.io.layout.lines import Line
from otanova.io.layout.regions import Region
from otanova.io.layout.table_bounds import only_table, tables_in
from otanova.io.options import Options
from otanova.io.raw_columns import RawRows, RawTable, Written

#: The head is the first HEAD_ROWS filled rows; of a wide table, at least 12 and about HEAD_CELLS.
HEAD_ROWS = 400
HEAD_CELLS = 60_000
#: Below the head, another table is looked for at this many places, in these rows around each.
_BREAKS = 200
_AROUND = np.arange(-3, 8)


class Sheet(Protocol):
    """Rows of cells."""

    @property
    def sep(self) -> str | None:
        """The separator of a text file."""

    def lines(self, region: Region) -> Iterator[Line]:
        """Yield a region's rows, but not the empty ones."""

    def rows(self, region: Region, cautions: list[str]) -> RawRows:
        """Return all rows of a region."""

    def check(self, rows: RawRows) -> None:
        """Refuse data that the format shows to be misread."""


def read_sheet(sheet: Sheet, options: Options, cautions: list[str]) -> RawTable:
    """Find the table, its names and its data. What is left out adds to `cautions`."""
    region = options.region or only_table(_outline(sheet, options), options, cautions)
    head = first_lines(sheet.lines(region), after=options.header or 0)
    header = find_header(head, options, cautions)
    rows = sheet.rows(region._replace(top=header.end + 1), cautions).compact
    sheet.check(rows)
    table = table_of(header, rows, options, cautions)
    table.sep = sheet.sep
    return table


def first_lines(lines: Iterable[Line], after: int = 0) -> list[Line]:
    """Return the head. Lines up to the row `after` do not count towards its size."""
    head = []
    rows = cells = 0
    for line in lines:
        head.append(line)
        if line.number > after:
            rows += 1
            cells += len(line.cells)
        if rows >= HEAD_ROWS or (rows >= 12 and cells >= HEAD_CELLS):
            break
    return head


def _outline(sheet: Sheet, options: Options) -> list[Line]:
    """Return the head, and those later lines that show where tables begin and end."""
    lines = sheet.lines(Region(top=options.header or 1))
    head = first_lines(lines)
    if next(lines, None) is None:
        return head
    rows = sheet.rows(Region(top=_likely_start(head, options)), []).compact
    if not len(rows):
        return head
    breaks = _breaks(rows)
    breaks = np.append(breaks[rows.numbers[breaks] > head[-1].number][:_BREAKS], len(rows) - 1)
    shown = np.unique(np.clip(breaks[:, None] + _AROUND, 0, len(rows) - 1))
    return head + [rows.line(row) for row in shown if rows.numbers[row] > head[-1].number]


def _likely_start(head: list[Line], options: Options) -> int:
    """Guess the first row of data. If the guess is right, a long file is parsed only once."""
    is_one_block = len({len(line.cells) for line in head}) == 1 and not any(
        line.after_gap for line in head
    )
    panels = [] if is_one_block else tables_in(head, options)
    top = panels[-1].lines[0].number if panels else 1
    try:
        return find_header([line for line in head if line.number >= top], options, []).end + 1
    except OTAnovaError:
        return head[-1].number


def _breaks(rows: RawRows) -> np.ndarray:
    """Find the rows where a table could begin, the likeliest first."""
    worded = np.zeros(len(rows), bool)  # words among numbers
    opens = np.zeros(len(rows), bool)  # the first cell of a column
    for column in rows.columns:
        if isinstance(column, Written):
            opens[column.empty.argmin()] = True
            if column.is_numeric:
                worded |= column.wording
    after_gap = rows.after_gap
    kinds = [opens, worded & after_gap, worded & ~after_gap, after_gap & ~worded]
    return np.concatenate([np.flatnonzero(kind) for kind in kinds])
