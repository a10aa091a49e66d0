"""Columns of a sheet before their type is decided."""

import re
import string
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Bools, Floats, Ints
from otanova._utils.numerals import MARKS, is_number, is_numeral, parse_numeral
from otanova.io.layout.lines import MISSING_TEXT, Line, clean, is_wording

#: Whether a column is mostly numbers is judged from about this many rows, spread over all of it.
_SPREAD_ROWS = 100
_APPENDED = re.compile(r"\s*(?:±.*|%)$|\s+[^\d\s]\S*$")


@dataclass(frozen=True, eq=False)
class Written:
    """Cells as they were written: row i holds `distinct[codes[i]]`, and "" if it is empty."""

    codes: Ints
    distinct: list[Any]

    @classmethod
    def of(cls, cells: Any) -> "Written":
        """Number the distinct cells of an array, once they are cleaned."""
        if isinstance(cells, pd.Categorical):
            codes, found = cells.codes, cells.categories.tolist()
        else:
            codes, uniques = pd.factorize(cells)
            found = uniques.tolist()
        cleaned = found if _are_clean(found) else list(map(clean, found))
        distinct = [*cleaned, ""]  # the last is for the code -1
        if "" in found or (cleaned is not found and cleaned != found):
            merged, uniques = pd.factorize(np.array(distinct, dtype=object))
            return cls(merged[codes], uniques.tolist())
        if codes.min(initial=0) < 0:
            codes = np.where(codes < 0, len(distinct) - 1, codes)
        return cls(codes, distinct)

    def __len__(self) -> int:
        return len(self.codes)

    def cell(self, row: int) -> Any:
        """Return one cell."""
        return self.distinct[self.codes[row]]

    def take(self, rows: Any) -> "Written":
        """Keep these rows."""
        return Written(self.codes[rows], self.distinct)

    def emptied(self, rows: Any) -> "Written":
        """Empty these rows' cells."""
        codes = self.codes.copy()
        codes[rows] = self.distinct.index("")
        return Written(codes, self.distinct)

    def _by_row(self, passed: Bools) -> Bools:
        """Turn a truth value for each distinct cell into one for each row."""
        if np.count_nonzero(passed) == 1:  # much faster than looking each row up
            return self.codes == int(passed.argmax())
        return passed[self.codes] if passed.any() else np.zeros(len(self), bool)

    def written(self) -> "Written":
        """Return the column itself."""
        return self

    @cached_property
    def uses(self) -> Ints:
        """The number of rows that hold each distinct cell."""
        return np.bincount(self.codes, minlength=len(self.distinct))

    @cached_property
    def missing(self) -> Bools:
        """Whether each distinct cell is missing."""
        return np.fromiter(map(MISSING_TEXT.__contains__, self.distinct), bool)

    @cached_property
    def empty(self) -> Bools:
        """Whether each row's cell is missing."""
        return self._by_row(self.missing)

    @cached_property
    def wording(self) -> Bools:
        """Whether each row's cell is text that stands for no number."""
        return self._by_row(np.fromiter(map(is_wording, self.distinct), bool))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether numbers are at least as common as words."""
        step = len(self) // _SPREAD_ROWS + 1
        cells = [self.distinct[code] for code in self.codes[::step]]
        return sum(map(is_number, cells)) >= max(sum(map(is_wording, cells)), 1)

    @cached_property
    def numbers(self) -> Floats:
        """Each cell's likeliest value, or NaN. Of '2.5 ± 0.3' and '2.5 %' it is 2.5."""
        cells = [_APPENDED.sub("", c) if isinstance(c, str) else c for c in self.distinct]
        texts = [cell for cell in cells if isinstance(cell, str)]
        mark = max(MARKS, key=lambda mark: sum(is_numeral(text, mark) for text in texts))

        def value(cell: Any) -> float:
            if isinstance(cell, str):
                return parse_numeral(cell, mark) if is_numeral(cell, mark) else np.nan
            return cell if is_number(cell) else np.nan

        return np.array([value(cell) for cell in cells], dtype=float)[self.codes]


def _are_clean(cells: list[Any]) -> bool:
    """Whether all cells are ASCII text without any space. This is quick for a million of them."""
    if set(map(type, cells)) != {str}:
        return False
    joined = "".join(cells)
    return joined.isascii() and not any(space in joined for space in string.whitespace)


@dataclass(frozen=True, eq=False)
class Parsed:
    """Cells that are numbers already, because a workbook stores them so or pandas read them."""

    numbers: np.ndarray
    whole: bool = False  # whether they become integers, if no gap or fraction is left
    mark: str | None = None  # the decimal mark under which fractions were read
    mark_is_clear: bool = False  # whether some cell allows no other
    reread: Callable[[], Written] | None = None

    is_numeric = True

    def __len__(self) -> int:
        return len(self.numbers)

    def cell(self, row: int) -> Any:
        """Return one cell."""
        return clean(self.numbers[row].item())

    def take(self, rows: Any) -> "Parsed":
        """Keep these rows."""
        return replace(self, numbers=self.numbers[rows], reread=lambda: self.written().take(rows))

    def emptied(self, rows: Any) -> "Parsed":
        """Empty these rows' cells."""
        numbers = self.numbers.astype(float)
        numbers[rows] = np.nan
        return replace(self, numbers=numbers, reread=lambda: self.written().emptied(rows))

    def written(self) -> Written:
        """Return the cells as the file has them."""
        return self.reread() if self.reread else Written.of(self.numbers)

    @property
    def empty(self) -> np.ndarray:
        """Whether each cell is missing."""
        return np.isnan(self.numbers)


RawColumn = Parsed | Written


@dataclass(frozen=True, eq=False)
class RawRows:
    """Some rows of a sheet, column by column. `numbers` are their row numbers."""

    numbers: Ints
    columns: list[RawColumn]

    def __len__(self) -> int:
        return len(self.numbers)

    def line(self, row: int) -> Line:
        """Return one row."""
        after_gap = row > 0 and self.numbers[row] - self.numbers[row - 1] > 1
        cells = [column.cell(row) for column in self.columns]
        return Line(int(self.numbers[row]), cells, bool(after_gap))

    def without(self, rows: Any) -> "RawRows":
        """Leave out the rows at these positions."""
        if not len(rows):
            return self
        kept = np.delete(np.arange(len(self)), rows)
        return RawRows(self.numbers[kept], [column.take(kept) for column in self.columns])

    @cached_property
    def compact(self) -> "RawRows":
        """The rows that are not empty."""
        empty = np.ones(len(self), bool)
        for column in sorted(self.columns, key=lambda column: isinstance(column, Written)):
            if isinstance(column, Written):  # a workbook's row of NA is still a row
                empty &= column.codes == column.distinct.index("")
            else:
                empty &= column.empty
            if not empty.any():
                return self
        return self.without(np.flatnonzero(empty))

    @property
    def after_gap(self) -> np.ndarray:
        """Whether rows were left out just above each row."""
        return np.diff(self.numbers, prepend=self.numbers[:1]) > 1


@dataclass(eq=False)
class RawTable:
    """The data of one sheet or text file, with its names but not yet with types."""

    names: list[str]
    keys: list[tuple[str, ...]]  # each column's cells in the header
    columns: list[RawColumn]
    sep: str | None = None
    stacked: list[int] = field(default_factory=list)  # the columns that are conditions

    def only(self, places: list[int]) -> "RawTable":
        """Keep these columns."""
        conditions = set(self.stacked)
        return RawTable(
            names=[self.names[place] for place in places],
            keys=[self.keys[place] for place in places],
            columns=[self.columns[place] for place in places],
            sep=self.sep,
            stacked=[position for position, place in enumerate(places) if place in conditions],
        )


#: What a file holds: a table with types, one without, or one for each sheet.
Contents = pd.DataFrame | RawTable | dict[str, RawTable]
