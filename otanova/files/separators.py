"""Choosing the character that separates a text file's cells."""

import csv
import io
import itertools
import re
from collections import Counter

from otanova.files.lines import is_missing_word
from otanova.files.options import Options
from otanova.files.regions import Region
from otanova.numerals import is_number, is_numeral

SEPARATORS = ("\t", ";", ",", "|")
#: The choice rests on this many lines. All rows are checked against it later.
_LINES = 400
_PREVIEW_BYTES = 1_000_000
_PARAGRAPHS = 20
_COMMENT = re.compile(r"(?:\A|\n)# .*")
_EMPTY_LINES = re.compile(r"\n\s*\n")


def find_separator(content: bytes, options: Options) -> str:
    """Choose the separator that splits most lines into the same number of cells, two or more."""
    region = options.region or Region()
    lines = itertools.islice(io.BytesIO(content), region.top - 1, region.bottom)
    text = b"".join(itertools.islice(lines, _LINES))[:_PREVIEW_BYTES].decode(errors="ignore")
    if options.header in (None, region.top) and _is_one_column(text):
        return ";"
    sep, found_table = _best(text)
    if found_table or options.region is not None:
        return sep
    # The table may follow many lines of settings, which can have a separator of their own.
    start = _COMMENT.sub("", content[:_PREVIEW_BYTES].decode(errors="ignore"))
    for paragraph in _EMPTY_LINES.split(start, maxsplit=_PARAGRAPHS):
        later, found_table = _best("\n".join(paragraph.split("\n", _LINES)[:_LINES]))
        if found_table:
            return later
    return sep


def _best(text: str) -> tuple[str, bool]:
    """Return the best separator, and whether it shows names over numbers."""
    rows = {sep: _split(text, sep) if sep in text else [] for sep in SEPARATORS}
    fits = {sep: _fit(rows[sep]) for sep in SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if 2 * fits[best] < text.count("\n") and " " in text and _is_spaced(text, fits[best]):
        return " ", _has_names_over_numbers(_split(text, " "))
    # Settings above a table may outnumber its rows, and have a separator of their own.
    for sep in sorted(SEPARATORS, key=fits.__getitem__, reverse=True):
        if _has_names_over_numbers(rows[sep]):
            return sep, True
        if fits[sep] >= 0.9 * text.count("\n"):
            break
    return (best if fits[best] else ","), False


def _split(text: str, sep: str) -> list[list[str]]:
    lines = map(str.strip, text.splitlines()) if sep == " " else io.StringIO(text, newline="")
    try:
        return [row for row in csv.reader(lines, delimiter=sep, skipinitialspace=True) if row]
    except csv.Error:
        return []


def _fit(rows: list[list[str]]) -> int:
    """Count the rows of the commonest width."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _has_names_over_numbers(rows: list[list[str]]) -> bool:
    for names, first, second in zip(rows, rows[1:], rows[2:], strict=False):
        if len(names) == len(first) == len(second) > 1:
            columns = zip(names, first, second, strict=True)
            if any(not is_number(a) and is_number(b) and is_number(c) for a, b, c in columns):
                return True
    return False


def _is_spaced(text: str, rival_fit: int) -> bool:
    """Whether spaces separate, as from R's write.table. A lone column of text has no numbers."""
    rows = _split(text, " ")
    if len(rows) < 2 or min(map(len, rows)) < 2:
        return False
    return _fit(rows) > max(rival_fit, 0.8 * len(rows) - 2) and any(map(is_number, rows[-1]))


def _is_one_column(text: str) -> bool:
    """Whether one name stands over numbers with decimal commas, which then separate nothing."""
    name, *cells = [line.strip() for line in text.strip().splitlines()] or [""]
    if any(sep in name for sep in SEPARATORS) or not any("," in cell for cell in cells):
        return False
    return all(is_numeral(cell, ",") or is_missing_word(cell) for cell in cells)
