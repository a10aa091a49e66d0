"""Delimited text: CSV, TSV and the like."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from otanova._utils.numerals import is_number, is_numeral
from otanova.errors import OTAnovaError
from otanova.io.formats.content import as_utf8
from otanova.io.formats.csv_rows import Parser
from otanova.io.layout.lines import Line, clean, filled, is_missing_word
from otanova.io.layout.regions import Region
from otanova.io.layout.sheets import first_lines, read_sheet
from otanova.io.options import Options
from otanova.io.raw_columns import RawRows, RawTable, Written

_SEPARATOR_HINT = re.compile(rb'"?sep=(.)"?[ \t;,]*\r?\n')  # Excel's first line


def read_text(content: bytes, options: Options, cautions: list[str]) -> RawTable:
    """Read the table of a text file."""
    sheet = TextSheet(as_utf8(content, options.encoding, cautions), options)
    table = read_sheet(sheet, options, cautions)
    if sheet.has_row_names and _has_repeats(table.columns[0].written()):
        raise OTAnovaError(
            "The rows have one cell more than there are column names. Add the missing name."
        )
    return table


class TextSheet:
    """A text file as a sheet. Python reads the first rows, and pandas the data."""

    def __init__(self, content: bytes, options: Options) -> None:
        hint = _SEPARATOR_HINT.match(content)
        self.sep = options.sep or (hint[1].decode() if hint else find_separator(content, options))
        if len(self.sep.encode()) > 1:  # pandas' fast parser needs a single byte
            content = content.replace(self.sep.encode(), b"\x01")
            self.sep = "\x01"
        self._content = content
        self._has_hint = hint is not None
        self._decimal = options.decimal
        self._parsed: dict[tuple[int, int | None], RawRows] = {}
        first = list(itertools.islice(self._lines(Region()), 50))
        self.has_row_names = options.region is None and _lacks_a_name(first, options, self.sep)

    def lines(self, region: Region) -> Iterator[Line]:
        """Yield a region's rows, but not the empty ones."""
        for line in self._lines(region):
            if self.has_row_names and line.number == self._first_number():
                line.cells.insert(0, "")
            yield line

    def rows(self, region: Region, cautions: list[str]) -> RawRows:
        """Return all rows of a region."""
        key = (region.top, region.bottom)
        if key not in self._parsed:
            self._parsed[key] = self._parse(Region(region.top, region.bottom))
        rows = self._parsed[key]
        columns = rows.columns[region.columns]
        return rows if len(columns) == len(rows.columns) else RawRows(rows.numbers, columns)

    def check(self, rows: RawRows) -> None:
        """Refuse data whose cells hold whole rows."""
        if b'"' in self._content:
            _check_quotes(rows, self.sep)
        _check_separator(rows, self.sep)

    def _parse(self, region: Region) -> RawRows:
        start = self._end_of_row(region.top - 1)
        stop = self._end_of_row(region.bottom) if region.bottom else len(self._content)
        sample = [line.cells for line in first_lines(self._lines(region))]
        parser = Parser(self._content, range(start, stop), self.sep, sample, self._decimal)
        columns = parser.columns()
        return RawRows(np.arange(region.top, region.top + len(columns[0])), columns)

    def _records(self) -> Iterator[tuple[int, list[str], int]]:
        """Yield each row's number, its cells, and the offset of its end."""
        stream = io.BytesIO(self._content)
        lines = (line.decode() for line in iter(stream.readline, b""))
        if self.sep == " ":
            lines = (line.expandtabs().strip() + "\n" for line in lines)
        try:
            reader = csv.reader(lines, delimiter=self.sep, skipinitialspace=True)
            for number, cells in enumerate(reader, 1):
                yield number, [] if number == 1 and self._has_hint else cells, stream.tell()
        except csv.Error as error:
            raise OTAnovaError(
                f"Cannot read the file ({error}). Check its quotation marks."
            ) from None

    def _lines(self, region: Region) -> Iterator[Line]:
        above = region.top - 1
        for number, cells, _ in itertools.islice(self._records(), above, region.bottom):
            cells = cells[region.columns]
            cells = list(map(str.strip if "".join(cells).isascii() else clean, cells))
            if filled(cells):
                yield Line(number, cells, after_gap=number > above + 1)
                above = number

    def _first_number(self) -> int:
        return next(self._lines(Region())).number

    def _end_of_row(self, wanted: int) -> int:
        if wanted == 0:
            return 0
        ends = (end for number, _, end in self._records() if number == wanted)
        return next(ends, len(self._content))


def _lacks_a_name(lines: list[Line], options: Options, sep: str) -> bool:
    """Whether the first row lacks just one cell, as R writes no name over its row names."""
    if len(lines) < 3 or options.header not in (None, lines[0].number) or options.stack:
        return False
    names, *rows = (line.cells for line in lines)
    short = filled(names) == len(names) > 1 and {len(row) for row in rows} == {len(names) + 1}
    if not short or any(map(is_number, names)) or not all(row[-1] for row in rows):
        return False
    if sep == "," and all(row[-1].isdigit() and row[-2].lstrip("-").isdigit() for row in rows):
        return False  # these may be decimal commas
    names_follow = not any(map(is_number, rows[0])) and "NA" not in rows[0]
    return not (names_follow and any(map(is_number, rows[1])))  # else the first row is a title


def _has_repeats(column: Written) -> bool:
    return bool(((column.uses[column.codes] > 1) & ~column.empty).any())


def _check_quotes(rows: RawRows, sep: str) -> None:
    """Refuse a cell that holds whole rows, as a stray quotation mark makes it."""
    separators = max(len(rows.columns) - 1, 1)
    for column in rows.columns:
        for text in column.distinct if isinstance(column, Written) else ():
            if "\n" in text and text.count(sep) >= separators * text.count("\n"):
                raise OTAnovaError(
                    f"The cell {text[:40]!r} runs over several rows. Check its quotation marks."
                )


def _check_separator(rows: RawRows, sep: str) -> None:
    """Refuse a short row that another separator would split into the table's columns."""
    if len(rows.columns) < 2 or not isinstance(first := rows.columns[0], Written):
        return
    short = np.flatnonzero(rows.columns[-1].empty)
    codes, firsts = np.unique(first.codes[short], return_index=True)
    others = [other for other in SEPARATORS if other != sep]
    for code, row in zip(codes, short[firsts], strict=True):
        for other in (other for other in others if other in first.distinct[code]):
            line = rows.line(row)
            text = sep.join(str(cell) for cell in line.cells if cell != "")
            cells = text.split(other)
            if len(cells) == len(rows.columns) > filled(line.cells) and any(map(is_number, cells)):
                raise OTAnovaError(
                    f"Row {line.number} ({text[:60]!r}) is separated by {other!r}, but other rows "
                    f"by {sep!r}. Save the file with one separator, or read a part with region=."
                )


# Choosing the character that separates a text file's cells.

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
