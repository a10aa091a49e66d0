"""Deciding whether a column is numbers or labels: once, from all of its rows in all files."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.numerals import as_number, is_ambiguous, is_numeral, parse_numeral
from otanova.io.decimal_marks import Piece, settle_marks
from otanova.io.file_patterns import one_spelling
from otanova.io.layout.lines import clean, is_missing_word, spelled
from otanova.io.raw_columns import Parsed, RawTable, Written

#: Labels that pass for numbers: 1.10 for the tenth cell of dish 1, and a clone or well 1E2.
LABEL = r"[1-9]\d*\.[1-9]\d?\d?|\d+[eE]\d+"
_LABEL = re.compile(LABEL)
_IDENTIFIER = re.compile(r"0\d+|\d{19,}")
#: Beside at most this many repeated numbers, such as doses, these words name a control.
_MOST_DOSES = 12
_CONTROLS = {"none", "null", "-"}


def typed_tables(
    tables: Sequence[RawTable], decimal: str | None, cautions: list[str]
) -> list[pd.DataFrame]:
    """Convert the tables. Columns of one name get one type in all of them."""
    columns = _by_name(tables)
    with_commas = [pieces for pieces in columns if _decimal_commas(pieces) > 2]
    commas_are_marks = decimal == "," or bool(with_commas)
    numeric: list[list[Piece]] = []
    text: list[list[Piece]] = []
    for pieces in columns:
        is_numeric = _is_numeric(pieces, commas_are_marks, cautions)
        (numeric if is_numeric else text).append(pieces)
    settle_marks(numeric, decimal)

    arrays: dict[RawTable, dict[int, Any]] = {table: {} for table in tables}
    for pieces in numeric:
        for piece in pieces:
            arrays[piece.table][piece.place] = _numbers(piece, decimal)
    for pieces in text:
        for piece, array in zip(pieces, _labels(pieces), strict=True):
            arrays[piece.table][piece.place] = array
    return [_frame(table, arrays[table]) for table in tables]


def typed_names(name: str, texts: Sequence[str], cautions: list[str]) -> pd.Series:
    """Convert the names of files or columns: to numbers, only if that keeps them all apart."""
    texts = [clean(text) for text in texts]
    distinct = list(dict.fromkeys(texts))
    marks = [mark for mark in ".," if all(is_numeral(text, mark) for text in distinct)]
    few_commas = marks == [","] and sum("," in text for text in distinct) <= 2
    if marks and not few_commas and not any(map(_IDENTIFIER.fullmatch, distinct)):
        labels = {
            text: 2 for text in distinct if _LABEL.fullmatch(text)
        }  # each holds for many rows
        if not _collide(name, labels, cautions):
            return pd.Series([parse_numeral(text, marks[0]) for text in texts])
    return pd.Series([text or None for text in one_spelling(name, texts, cautions)])


def _by_name(tables: Sequence[RawTable]) -> list[list[Piece]]:
    columns = defaultdict(list)
    for table in tables:
        seen: Counter[str] = Counter()
        for place, name in enumerate(table.names):
            seen[name] += 1
            columns[name, seen[name]].append(Piece(table, place, table.columns[place]))
    return list(columns.values())


def _decimal_commas(pieces: list[Piece]) -> int:
    """Count the distinct numbers that can only have a decimal comma."""
    return len({text for piece in pieces if piece.marks == {","} for text in piece.commas})


def _is_numeric(pieces: list[Piece], commas_are_marks: bool, cautions: list[str]) -> bool:
    written = [piece for piece in pieces if isinstance(piece.column, Written)]
    if not written:
        return True
    if not all(piece.marks for piece in written):
        return False
    if any(_IDENTIFIER.fullmatch(text) for piece in written for text in piece.numerals):
        return False
    # Where commas separate the cells, one or two values such as "1,2" are lists.
    if not commas_are_marks and any(p.marks == {","} and p.table.sep == "," for p in written):
        return False
    if _has_control(pieces):
        return False
    groups = [[piece] for piece in written]
    if len(written) == len(pieces) > 1:
        groups.insert(0, written)
    return not any(_collide(group[0].name, _label_uses(group), cautions) for group in groups)


def _has_control(pieces: list[Piece]) -> bool:
    """Whether None or '-' stands beside a few repeated numbers, and so is a level."""
    cells = {cell for piece in pieces for cell in piece.cells}
    if not any(cell.lower() in _CONTROLS for cell in cells if isinstance(cell, str)):
        return False
    numbers = np.concatenate([piece.column.numbers for piece in pieces])
    doses = len(np.unique(numbers[~np.isnan(numbers)]))
    return doses <= min(_MOST_DOSES, len(numbers) / 3)


def _label_uses(pieces: list[Piece]) -> dict[str, int]:
    """Count the rows of each spelling, if all could be labels such as 1.10."""
    uses: Counter[str] = Counter()
    for piece in pieces:
        if not all(map(_LABEL.fullmatch, piece.numerals)):
            return {}
        column = piece.column.written()
        numerals = set(piece.numerals)
        counts = zip(column.distinct, column.uses.tolist(), strict=True)
        uses.update({cell: count for cell, count in counts if cell in numerals})
    return uses


def _collide(name: str, uses: dict[str, int], cautions: list[str]) -> bool:
    """Whether two spellings of one number are used as labels: repeated, or counted up to."""
    seen: dict[float, str] = {}
    for text in uses:
        first = seen.setdefault(as_number(text), text)
        if first == text:
            continue
        counted = all(f"{text.partition('.')[0]}.{digit}" in uses for digit in range(1, 10))
        if "." not in text or counted or min(uses[first], uses[text]) > 1:
            cautions.append(
                f"In the column {name!r}, {first} and {text} would be the same number. They look "
                "like labels, so the column was kept as text."
            )
            return True
    return False


def _numbers(piece: Piece, decimal: str | None) -> np.ndarray:
    """Return integers if every cell is one, else floats."""
    column = piece.column
    if isinstance(column, Parsed):
        numbers = column.numbers
        if column.whole and numbers.dtype.kind == "f" and _are_whole(numbers):
            return numbers.astype(np.int64)
        return numbers
    values = [_number(cell, piece.mark, decimal) for cell in piece.cells]
    whole = all(isinstance(value, int) and abs(value) < 2**63 for value in values)
    by_code = np.zeros(len(column.distinct), np.int64 if whole else np.float64)
    by_code[column.uses > 0] = values
    return by_code[column.codes]


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.abs(numbers).max() < 2**53 and (numbers == np.floor(numbers)).all())


def _number(cell: Any, mark: str, decimal: str | None) -> float:
    if not isinstance(cell, str):
        return int(cell) if abs(cell) < 2**53 and cell % 1 == 0 else cell
    if is_missing_word(cell):
        return np.nan
    if decimal is not None and decimal in cell and is_ambiguous(cell):
        return parse_numeral(cell, decimal)
    return parse_numeral(cell, mark)


def _labels(pieces: list[Piece]) -> list[Any]:
    """Return each piece as text; or as dates or truth values, if the whole column holds those."""
    columns = [piece.column.written() for piece in pieces]
    as_text = False
    if any(set(map(type, column.distinct)) != {str} for column in columns):  # from a workbook
        columns = list(map(_used_only, columns))
        kinds = {type(cell) for column in columns for cell in column.distinct if cell != ""}
        as_text = len(kinds) > 1 or bool(kinds & {int, float})
    arrays = []
    for column in columns:
        cells = list(map(spelled, column.distinct)) if as_text else column.distinct
        labels = np.fromiter(cells, object, len(cells))
        labels[column.missing] = None
        arrays.append(pd.Series(labels, dtype=object).infer_objects().values.take(column.codes))
    return arrays


def _used_only(column: Written) -> Written:
    """Forget the cells of rows that were left out."""
    used = column.uses > 0
    distinct = [cell for cell, is_used in zip(column.distinct, used, strict=True) if is_used]
    return Written((np.cumsum(used) - 1)[column.codes], distinct)


def _frame(table: RawTable, arrays: dict[int, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({place: arrays[place] for place in range(len(table.names))}, copy=False)
    frame.columns = table.names
    return frame
