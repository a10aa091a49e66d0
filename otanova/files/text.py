"""Delimited text. The layout is worked out from the first rows, and pandas parses the rest."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError
from otanova.files.body import Body, finished
from otanova.files.content import as_utf8
from otanova.files.header import Line, filled, find_header
from otanova.files.numbers import LABEL, MISSING_TEXT, clean, hides_thousands, is_number
from otanova.files.options import Options

SEPARATORS = ("\t", ";", ",", "|")
#: The head is the first HEAD_ROWS filled rows; of a wide table, at least 12 and about HEAD_CELLS.
HEAD_ROWS, HEAD_CELLS = 400, 60_000
#: Beyond this many bytes, numbers of over 15 digits are read to within their last bit only.
EXACT_BYTES = 10_000_000
#: From 3.1 on, pandas always reads them exactly.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_MISSING = "|".join(map(re.escape, MISSING_TEXT))


def _column_of(cell: str) -> re.Pattern[str]:
    """Match a column, its cells each ended by a line feed, whose cells are these or missing."""
    return re.compile(rf"(?:(?:{cell}|{_MISSING})\n)*+")


_WHOLE = _column_of(r"-?(?:0|[1-9]\d{0,14})")
_DECIMALS = {m: _column_of(rf"-?(?:0|[1-9]\d*)(?:\{m}\d+)?(?:[eE][-+]\d+)?") for m in ".,"}
_THOUSANDS = _column_of(r"-?[1-9]\d{0,2}(?:[.,]\d{3})?|0")
_LABELS = _column_of(LABEL)


def read_text(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read CSV, TSV and the like."""
    content, sep = as_utf8(content, options.encoding, cautions), options.sep
    hint = re.match(rb'"?sep=(.)"?[ \t;,]*\r?\n', content)  # Excel's first line
    start = hint.end() if hint else 0
    sep = sep or (hint[1].decode() if hint else _separator(content))
    head = list(_head(content, start, sep, 1 + bool(hint), options.header or 0))
    lines = [(number, row) for number, row, _ in head]
    named_rows = _name_row_names(lines, options, sep)
    header = find_header(lines, options, cautions)
    sample = [row for number, row in lines if number > header.end]
    offset = next(end for number, _, end in head if number == header.end)
    cells, marks, whole = _parse(content, offset, sep, sample, len(header.rows[0]), options.decimal)
    cells.index = pd.RangeIndex(header.end + 1, header.end + 1 + len(cells))
    if named_rows and cells[0].dropna().duplicated().any():
        raise OTAnovaError(
            "The rows have one cell more than there are column names. Add the missing name."
        )
    return finished(Body(header, cells, sep, marks, whole), options, cautions)


def _head(
    content: bytes, start: int, sep: str, first: int, until: int
) -> Iterator[tuple[int, list[str], int]]:
    """Yield the first filled rows: each one's number, its cells, and the offset of its end."""
    stream = io.BytesIO(content)
    stream.seek(start)
    lines = (line.decode() for line in iter(stream.readline, b""))
    if sep == " ":
        lines = (line.expandtabs().strip() + "\n" for line in lines)
    rows = cells = 0
    try:
        for number, row in enumerate(
            csv.reader(lines, delimiter=sep, skipinitialspace=True), first
        ):
            row = [clean(cell) for cell in row]
            if filled(row):
                yield number, row, stream.tell()
                rows, cells = rows + (number > until), cells + len(row) * (number > until)
            if rows >= HEAD_ROWS or (rows >= 12 and cells >= HEAD_CELLS):
                return
    except csv.Error as error:
        raise OTAnovaError(f"Cannot read the file ({error}). Check its quotation marks.") from None


def _separator(content: bytes) -> str:
    """Choose the separator that splits most lines into the same number of cells, two or more."""
    preview = b"".join(itertools.islice(io.BytesIO(content[:1_000_000]), HEAD_ROWS)).decode(
        errors="ignore"
    )

    def split(sep: str) -> list[list[str]]:
        lines = (
            [line.strip() for line in preview.splitlines()]
            if sep == " "
            else io.StringIO(preview, newline="")
        )
        try:
            return [row for row in csv.reader(lines, delimiter=sep, skipinitialspace=True) if row]
        except csv.Error:
            return []

    def fit(sep: str) -> int:
        widths = Counter(len(row) for row in split(sep) if len(row) > 1) if sep in preview else {}
        return max(widths.values(), default=0)

    fits = {sep: fit(sep) for sep in SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if 2 * fits[best] < preview.count("\n") and " " in preview:
        rows = split(" ")  # as R's write.table has it. A lone column of text has no numbers.
        if (
            len(rows) > 1
            and min(map(len, rows)) > 1
            and fit(" ") > max(fits[best], 0.8 * len(rows) - 2)
            and any(map(is_number, rows[-1]))
        ):
            return " "
    return best if fits[best] else ","


def _name_row_names(lines: list[Line], options: Options, sep: str) -> bool:
    """R writes no name over its row names. If the first row lacks just that cell, add it."""
    if len(lines) < 3 or options.header not in (None, lines[0][0]) or options.stack:
        return False
    names, rows = lines[0][1], [row for _, row in lines[1:]]
    short = filled(names) == len(names) > 1 and {len(row) for row in rows} == {len(names) + 1}
    if not short or any(map(is_number, names)) or not all(row[-1] for row in rows):
        return False
    if sep == "," and all(row[-1].isdigit() and row[-2].lstrip("-").isdigit() for row in rows):
        return False  # these may be decimal commas
    if not any(map(is_number, rows[0])) and any(map(is_number, rows[1])) and "NA" not in rows[0]:
        return False  # a title above the names
    names.insert(0, "")
    return True


def _parse(
    content: bytes, offset: int, sep: str, sample: list[list[str]], width: int, decimal: str | None
) -> tuple[pd.DataFrame, set[str], frozenset[int]]:
    """Return the cells, the decimal marks that they show, and the columns of whole numbers.

    pandas converts the columns whose first cells are plain numbers. All others stay text.
    """
    columns = list(itertools.zip_longest(*sample, fillvalue=""))
    texts = ["\n".join(column) + "\n" for column in columns]
    whole = {place for place, text in enumerate(texts) if _WHOLE.fullmatch(text)}
    plain = {
        mark: {p for p, text in enumerate(texts) if mark in text and pattern.fullmatch(text)}
        for mark, pattern in _DECIMALS.items()
    }
    mark = decimal or ("," if plain[","] and not plain["."] and sep != "," else ".")
    unclear = {place for place in plain[mark] if _THOUSANDS.fullmatch(texts[place])}
    clear = {
        p for p in plain[mark] - unclear if not (_LABELS.fullmatch(texts[p]) and _ties(columns[p]))
    }
    commas = mark == "," or sep == ";" or any("," in text for text in texts)
    numeric = (
        whole | clear | (unclear if decimal or not commas else set()) if mark != sep else whole
    )
    if mark == "," and not decimal and all(len(set(columns[p]) - {""}) < 3 for p in clear):
        numeric, clear = whole, set()  # too little to tell decimals from lists
    width = max(width, len(columns))
    types = {
        p: "category" if p >= len(columns) or 2 * len(set(columns[p])) <= len(sample) else object
        for p in range(width)
        if p not in numeric
    }
    settings = {"decimal": "." if mark == sep else mark}
    long = (re.search(r"[\d.,]{17}|[eE]", texts[p]) for p in numeric)
    if _ROUNDS_FLOATS and len(content) < EXACT_BYTES and any(long):
        settings["float_precision"] = "round_trip"
    cells = _read(content, offset, sep, width, dtype=types, **settings)

    # Where later rows hold something else, the column is read again as text.
    kinds = [dtype.kind for dtype in cells.dtypes]
    again = [p for p in numeric if kinds[p] not in "if"] + list(range(width, cells.shape[1]))
    again += [  # pandas 3 turns categories such as 007 into numbers
        p
        for p, kind in types.items()
        if kind == "category" and cells[p].cat.categories.inferred_type not in ("string", "empty")
    ]
    suspects = (numeric - clear) if not (decimal or clear) else whole
    again += [
        p for p in suspects if kinds[p] == "f" and _is_suspect(cells[p].to_numpy(), p in whole)
    ]
    if again:
        text = _read(content, offset, sep, cells.shape[1], dtype=object)
        cells = pd.DataFrame({p: (text if p in set(again) else cells)[p] for p in cells.columns})
    if b'"' in content:
        _check_quotes(cells, sep)
    return cells, {mark} if clear else set(), frozenset(p for p in whole if kinds[p] == "f")


def _ties(cells: tuple[str, ...]) -> bool:
    numbers = [float(cell) for cell in cells if cell not in MISSING_TEXT]
    return len(set(numbers)) < len(set(cells) - MISSING_TEXT) or 2 * len(set(numbers)) <= len(
        numbers
    )


def _is_suspect(values: np.ndarray, began_whole: bool) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((values % 1 > 0).any()) if began_whole else hides_thousands(values)


def _read(content: bytes, offset: int, sep: str, width: int, **settings: Any) -> pd.DataFrame:
    """Parse from `offset` on, with a row for every line, and as many columns as any row has."""
    while True:
        stream = io.BytesIO(content)
        stream.seek(offset)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore", pd.errors.DtypeWarning
                )  # such columns are read again
                return pd.read_csv(
                    stream,
                    sep=r"\s+" if sep == " " else sep,
                    header=None,
                    names=range(width),
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=list(MISSING_TEXT),
                    **settings,
                )
        except pd.errors.ParserError as error:
            seen = re.search(r"saw (\d+)", str(error))
            if not seen or int(seen[1]) <= width:
                raise OTAnovaError(
                    f"Cannot read the file ({str(error).strip()}). Check its quotation marks."
                ) from None
            width = int(seen[1])


def _check_quotes(cells: pd.DataFrame, sep: str) -> None:
    """Refuse a cell that holds whole rows, as a stray quotation mark makes it."""
    for place in (p for p, dtype in enumerate(cells.dtypes) if dtype.kind == "O"):
        for text in cells[place].dropna().unique():
            if "\n" in text and text.count(sep) >= max(cells.shape[1] - 1, 1) * text.count("\n"):
                raise OTAnovaError(
                    f"The cell {text[:40]!r} runs over several rows. Check its quotation marks."
                )
