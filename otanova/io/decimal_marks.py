"""Settling whether 1.250 is 1.25 or 1250, for all columns of all files together."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arrays import Floats
from otanova._utils.numerals import (
    MARKS,
    ambiguity,
    is_ambiguous,
    is_number,
    is_numeral,
    other_mark,
    parse_numeral,
)
from otanova.io.layout.lines import is_missing_word
from otanova.io.raw_columns import Parsed, RawColumn, RawTable, Written

_ADVICE = "Give the decimal mark: '.' or ','."


@dataclass(eq=False)
class Piece:
    """The part of a column that one file or sheet holds."""

    table: RawTable
    place: int
    column: RawColumn
    mark: str = "."
    mark_is_borrowed: bool = False  # from other files

    @property
    def name(self) -> str:
        """The column's name."""
        return self.table.names[self.place]

    @cached_property
    def cells(self) -> list[Any]:
        """The distinct cells that are still as they were written."""
        if isinstance(self.column, Parsed):
            return []
        distinct = self.column.distinct
        return [distinct[code] for code in np.flatnonzero(self.column.uses).tolist()]

    @cached_property
    def numerals(self) -> list[str]:
        """Those among them that are text, and not missing."""
        return [cell for cell in self.cells if isinstance(cell, str) and not is_missing_word(cell)]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which all cells are numbers."""
        if isinstance(self.column, Parsed):
            return {self.column.mark or "."} if self.column.mark_is_clear else set(MARKS)
        # The first cell usually shows that a column is text, without a look at the others.
        if not (_is_numeric_cell(self.column.cell(0)) and all(map(_is_numeric_cell, self.cells))):
            return set()
        marks = _marks_of(self.numerals)
        # Rows that were left out, such as a mean, may be the only ones with a fraction.
        unused = (self.column.distinct[code] for code in np.flatnonzero(self.column.uses == 0))
        hints = _marks_of([cell for cell in unused if isinstance(cell, str) and is_number(cell)])
        return marks & hints or marks

    @cached_property
    def commas(self) -> set[str]:
        """The distinct numbers that hold a comma."""
        return {text for text in self.numerals if "," in text}

    @cached_property
    def ambiguous(self) -> list[str]:
        """The distinct numbers whose value depends on the mark."""
        return list(filter(is_ambiguous, self.numerals))

    def as_written(self) -> "Piece":
        """Return the piece with its cells as the file has them."""
        return Piece(self.table, self.place, self.column.written())


def settle_marks(columns: list[list[Piece]], decimal: str | None) -> None:
    """Give each piece of these numeric columns its decimal mark, or ask for it.

    A piece's own cells decide first, then `decimal`, then the other columns of its file, and then
    the other files with the same separator. Without evidence, 1.250 is 1.25.
    """
    if decimal is None:
        _reread_doubtful(columns)
    shown = _shown_marks(columns)
    by_separator: dict[str | None, set[str]] = defaultdict(set)
    for table, marks in shown.items():
        by_separator[table.sep] |= marks
    for pieces in columns:
        for piece in pieces:
            if len(piece.marks) == 1:
                (piece.mark,) = piece.marks
            elif decimal is not None:
                piece.mark = decimal
            elif piece.ambiguous:
                _infer_mark(piece, pieces, shown[piece.table], by_separator[piece.table.sep])
    if decimal is None:
        for pieces in _measured_together(columns):
            _check_thousands(pieces)


def _marks_of(numerals: list[str]) -> set[str]:
    return {mark for mark in MARKS if all(is_numeral(text, mark) for text in numerals)}


def _is_numeric_cell(cell: Any) -> bool:
    return is_number(cell) or is_missing_word(cell)


def _shown_marks(columns: list[list[Piece]]) -> dict[RawTable, set[str]]:
    """Return the marks that each table's columns show beyond doubt."""
    shown: dict[RawTable, set[str]] = defaultdict(set)
    for pieces in columns:
        few_commas = len(set().union(*(piece.commas for piece in pieces))) in (1, 2)
        for piece in pieces:
            # One or two values such as 1,2 may be lists, unless semicolons separate.
            may_be_list = few_commas and piece.marks == {","} and piece.table.sep != ";"
            if len(piece.marks) == 1 and not may_be_list:
                shown[piece.table] |= piece.marks
    return shown


def _reread_doubtful(columns: list[list[Piece]]) -> None:
    """Go back to the text where pandas assumed a mark that something now speaks against."""
    shown = _shown_marks(columns)
    any_commas = any("," in marks for marks in shown.values()) or any(
        piece.commas for pieces in columns for piece in pieces
    )
    for pieces in columns:
        assumed = [
            position
            for position, piece in enumerate(pieces)
            if isinstance(piece.column, Parsed)
            and piece.column.mark is not None
            and not piece.column.mark_is_clear
            and shown[piece.table] != {piece.column.mark}
        ]
        doubted = any_commas or any(pieces[position].table.sep == ";" for position in assumed)
        if assumed and (doubted or _hides_thousands(pieces)):
            for position in assumed:
                pieces[position] = pieces[position].as_written()


def _infer_mark(piece: Piece, column: list[Piece], own: set[str], others: set[str]) -> None:
    if len(own) == 1:
        (piece.mark,) = own
        return
    written = "," if piece.commas else "."
    if not own and len(others) == 1:
        (piece.mark,) = others
        piece.mark_is_borrowed = True
        if piece.mark != written:
            return
    elif written == "," or piece.table.sep == ";":  # semicolons suggest decimal commas
        raise ambiguity(piece.name, piece.ambiguous[0], _ADVICE)
    if _hides_thousands([piece]) or (len(column) > 1 and _hides_thousands(column)):
        raise ambiguity(piece.name, piece.ambiguous[0], _ADVICE)


def _hides_thousands(pieces: list[Piece]) -> bool:
    """Whether small fractions stand among large whole numbers, as 1.147 does beside 910."""
    numbers = np.concatenate([piece.column.numbers for piece in pieces])
    numbers = numbers[np.isfinite(numbers)]
    is_whole = numbers == np.floor(numbers)
    whole = numbers[is_whole]
    if is_whole.all() or whole.max(initial=0) < 100:
        return False
    return bool(np.median(whole[whole != 0]) > 10 * np.median(numbers[~is_whole]))


def _measured_together(columns: list[list[Piece]]) -> list[list[Piece]]:
    """Join the columns that stacking will make one."""
    tables = {pieces[0].table for pieces in columns}
    stacked = {table: set(table.stacked) for table in tables}
    groups: list[list[Piece]] = [[]]
    for pieces in columns:
        if pieces[0].place in stacked[pieces[0].table]:
            groups[0] += pieces
        else:
            groups.append(pieces)
    return groups


def _check_thousands(pieces: list[Piece]) -> None:
    """Ask before 20.125 becomes 20125 among numbers such as 19,61, from which it may not differ."""
    doubted = [
        (piece, text)
        for piece in pieces
        for text in piece.ambiguous
        if other_mark(piece.mark) in text
    ]
    if not doubted:
        return
    others = np.abs(np.concatenate([_certain_numbers(piece) for piece in pieces]))
    others = others[np.isfinite(others) & (others > 0)]
    borrowed = all(piece.mark_is_borrowed for piece, _ in doubted)
    if not len(others) or not (borrowed or (others % 1).any()):
        return
    piece, text = min(doubted, key=lambda pair: abs(parse_numeral(pair[1], pair[0].mark)))
    # The two readings are a factor 1000 apart. The larger must be the nearer to the other numbers.
    if abs(parse_numeral(text, piece.mark)) > 1000**0.5 * others.max():
        raise ambiguity(piece.name, text, _ADVICE)


def _certain_numbers(piece: Piece) -> Floats:
    """Return the numbers of a piece, without those that were read with a doubtful separator."""
    if not isinstance(piece.column, Written):
        return piece.column.numbers
    grouped = {text for text in piece.ambiguous if other_mark(piece.mark) in text}
    read = [parse_numeral(text, piece.mark) for text in piece.numerals if text not in grouped]
    return np.array(read + [cell for cell in piece.cells if not isinstance(cell, str)], dtype=float)
