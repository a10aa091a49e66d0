"""Deciding whether a column is numbers or labels: once, from all of its rows in all files."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.numerals import (
    MARKS,
    NOT_AVAILABLE,
    is_ambiguous,
    is_numeral,
    parse_numeral,
    ungrouped_number,
)
from otanova.io.decimal_marks import Piece, settle_marks
from otanova.io.file_patterns import one_spelling
from otanova.io.layout.lines import clean, is_missing_word, spelled
from otanova.io.raw_columns import Parsed, RawTable, Written

#: Labels that pass for numbers: 1.10 for the tenth cell of dish 1, and a clone or well 1E2.
#: Whole numbers may stand among them.
LABEL = r"\d+(?:[.,][1-9]\d{0,3}|[eE]\d+)?"
_LABEL = re.compile(LABEL)
_QUANTITY = re.compile(r"[-+−<>~≤≥ ]*[.,]?\d")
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
    texts = one_spelling(name, [clean(text) for text in texts], cautions)
    distinct = list(dict.fromkeys(texts))
    marks = [mark for mark in ".," if all(is_numeral(text, mark) for text in distinct)]
    few_commas = marks == [","] and sum("," in text for text in distinct) <= 2
    if marks and not few_commas and not any(map(_IDENTIFIER.fullmatch, distinct)):
        numbers = {text: parse_numeral(text, marks[0]) for text in distinct}
        if not (pairs := _same_numbers(numbers)):
            return pd.Series([numbers[text] for text in texts])
        cautions.append(_kept_as_text(name, pairs[0]))
    return pd.Series([text or None for text in texts])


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
    suspects = [[piece] for piece in written if _has_padded_labels(piece)]
    if suspects and len(pieces) > 1:
        suspects.insert(0, pieces)
    return not _holds_labels(pieces[0].name, map(_label_uses, suspects), cautions)


def _has_control(pieces: list[Piece]) -> bool:
    """Whether None or '-' stands beside a few repeated numbers, and so is a level."""
    cells = {cell for piece in pieces for cell in piece.cells}
    if not any(cell.lower() in _CONTROLS for cell in cells if isinstance(cell, str)):
        return False
    numbers = np.concatenate([piece.column.numbers for piece in pieces])
    doses = len(np.unique(numbers[~np.isnan(numbers)]))
    return doses <= min(_MOST_DOSES, len(numbers) / 3)


def _has_padded_labels(piece: Piece) -> bool:
    """Whether all text could be labels, and some is no number's shortest spelling."""
    if not all(map(_LABEL.fullmatch, piece.numerals)):
        return False
    spellings = (text.lower() for text in piece.numerals if not text.isdigit())
    return any(text.endswith("0") or "e" in text for text in spellings)


def _label_uses(pieces: list[Piece]) -> dict[str, int]:
    """Count the rows of each spelling such as 1.10 or 1E2, if all cells could be labels."""
    uses: Counter[str] = Counter()
    for piece in pieces:
        column = piece.column.written()
        for cell, count in zip(column.distinct, column.uses.tolist(), strict=True):
            if count and not is_missing_word(cell):
                uses[spelled(cell)] += count
    if not all(map(_LABEL.fullmatch, uses)):
        return {}
    return {text: count for text, count in uses.items() if not text.isdigit()}


def _holds_labels(name: str, groups: Iterable[dict[str, int]], cautions: list[str]) -> bool:
    """Whether two spellings of one number are labels. If they only may be, a caution says so."""
    doubtful = []
    for uses in groups:
        for pair in _same_numbers({text: ungrouped_number(text) for text in uses}):
            if len(set("".join(pair)) & set(MARKS)) > 1:
                continue  # 1.5 and 1,5, from files of two languages
            if _are_labels(pair, uses):
                cautions.append(_kept_as_text(name, pair))
                return True
            doubtful.append(pair)
    cautions += [
        f"In the column {name!r}, {first} and {second} were read as the same number. If they are "
        "labels of different things, put a letter before each label."
        for first, second in doubtful[:1]
    ]
    return False


def _same_numbers(numbers: Mapping[str, float]) -> list[tuple[str, str]]:
    """Pair each further spelling of a number with its first."""
    firsts: dict[float, str] = {}
    pairs = [(firsts.setdefault(number, text), text) for text, number in numbers.items()]
    return [(first, text) for first, text in pairs if first != text]


def _are_labels(pair: tuple[str, str], uses: dict[str, int]) -> bool:
    """Whether the two are wells or clones, are counted up to, or recur."""
    whole, mark, _ = re.split(r"(\D)", pair[1])
    if mark not in MARKS or all(f"{whole}{mark}{digit}" in uses for digit in range(1, 10)):
        return True
    may_be_dose = whole == "0" or mark == ","
    return not may_be_dose and min(uses[text] for text in pair) > 1


def _kept_as_text(name: str, pair: tuple[str, str]) -> str:
    return (
        f"In the column {name!r}, {pair[0]} and {pair[1]} would be the same number. They look "
        "like labels, so the column was kept as text."
    )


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
    if all(map(_holds_quantities, columns)):
        columns = list(map(_without_unavailable, columns))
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


def _holds_quantities(column: Written) -> bool:
    """Whether all cells are numbers, times, dates or the like, such as 1:30, 20 mm or <0.5."""
    return all(
        not isinstance(cell, str) or _QUANTITY.match(cell) or is_missing_word(cell)
        for cell in itertools.compress(column.distinct, column.uses)
    )


def _without_unavailable(column: Written) -> Written:
    """Empty the cells such as N.A."""
    is_gap = [isinstance(cell, str) and cell.lower() in NOT_AVAILABLE for cell in column.distinct]
    return column.emptied(np.array(is_gap)[column.codes])


def _used_only(column: Written) -> Written:
    """Forget the cells of rows that were left out."""
    used = column.uses > 0
    distinct = [cell for cell, is_used in zip(column.distinct, used, strict=True) if is_used]
    return Written((np.cumsum(used) - 1)[column.codes], distinct)


def _frame(table: RawTable, arrays: dict[int, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({place: arrays[place] for place in range(len(table.names))}, copy=False)
    frame.columns = table.names
    return frame
