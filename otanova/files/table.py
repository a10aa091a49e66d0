"""`read_table`: finding the table in a file."""

import os
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from otanova.errors import OTAnovaError, counted, warn
from otanova.files.decoding import decode, split
from otanova.files.numbers import Column, is_number, typed_columns
from otanova.files.workbook import read_sheet
from otanova.inference.settings import check_choice, check_count

MAX_BYTES = 200_000_000

#: A row's number in the file, counted from 1, and its cells.
Line = tuple[int, list[Any]]


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as labs save them, up to 200 MB.

    Title rows, empty rows and spaces around cells are passed over. "None" stays a level, and
    "NA" is missing. The options are needed only where the file is ambiguous, and the error
    then says so.

    Parameters
    ----------
    path : str or path
        The file. It is only read.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    header : int, optional
        The row that holds the column names, counted from 1 as in a spreadsheet.
    sep : str, optional
        The separator; else the best fit among tab, semicolon, comma and bar.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that could be read both ways.
    encoding : str, optional
        Else UTF-8, UTF-16 or UTF-32 or, with a caution, Windows-1252.
    """
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    content = _content(Path(path).expanduser())
    cautions: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        rows = read_sheet(content, sheet, MAX_BYTES)
    else:
        text, cautions = decode(content, encoding)
        rows, sep = split(text, sep)
    cleaned = ((number, [_clean(cell) for cell in row]) for number, row in enumerate(rows, 1))
    lines = [(number, row) for number, row in cleaned if _filled(row)]
    start = _header_position(lines, header)
    names, body = (
        lines[start][1],
        _body(lines[start], _without_remarks(lines[start + 1 :], cautions), cautions),
    )
    cautions += [
        f"Row {number} stands above the column names and was left out: {_preview(row)}."
        for number, row in lines[:start]
        if header is None and _filled(row) > 2 and any(map(is_number, row))
    ]

    columns = []
    for place, cells in enumerate(zip(*body, strict=True)):
        if names[place] != "" or _filled(cells):
            columns.append(
                Column(f"column {place + 1}" if names[place] == "" else str(names[place]), cells)
            )
    table = pd.concat(typed_columns(columns, decimal, sep), axis=1)
    table.columns = [column.name for column in columns]
    for caution in cautions:
        warn(caution)
    return table


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            content = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise OTAnovaError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
    if too_large or len(content) > MAX_BYTES:
        raise OTAnovaError(
            f"{path.name} is over {MAX_BYTES // 10**6} MB. Read it with pandas, and pass "
            "the DataFrame."
        )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise OTAnovaError(
            f"{path.name} is an old or password-protected Excel file. Save it as xlsx."
        )
    return content


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return (
            cell.strip()
            if cell.isascii()
            else unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))
        )
    return "" if cell is None else cell


def _filled(cells: Any) -> int:
    return len(cells) - cells.count("")


def _preview(row: list[Any]) -> str:
    return repr(", ".join(str(cell) for cell in row if cell != "")[:60])


def _header_position(lines: list[Line], header: int | None) -> int:
    """Find the column names: the first row that is nearly as full as the data, and no title."""
    if len(lines) < 2:
        raise OTAnovaError("The file holds no table: it needs column names and at least one row.")
    if header is not None:
        check_count("header", header)
        numbers = [number for number, _ in lines[:-1]]
        if header not in numbers:
            raise OTAnovaError(
                f"Row {header} cannot be the header: it is empty, or no data follow."
            )
        return numbers.index(header)
    top = lines[:200]
    usual = max(Counter(_filled(row) for _, row in top).most_common(), key=lambda x: x[::-1])[0]
    for position, (number, row) in enumerate(top[:-1]):
        later = [other for _, other in top[position + 1 : position + 30]]
        # One name may be missing, as over a column of row numbers. A title has fuller text below.
        outdone = any(_filled(o) > _filled(row) and not any(map(is_number, o)) for o in later)
        comment = str(row[0]).startswith("#") and not any(map(is_number, later[0]))
        if _filled(row) < max(usual - 1, min(usual, 2)) or comment or (outdone and row[0] != ""):
            continue
        alike = (
            is_number(a) == is_number(b) for a, b in zip(row, later[0], strict=False) if b != ""
        )
        if any(map(is_number, row)) and all(alike):
            raise OTAnovaError(
                f"Row {number} ({_preview(row)}) looks like data, not column names. Add a row of "
                "names, or give the header's row number."
            )
        return position
    raise OTAnovaError("Cannot find the row of column names. Give the header's row number.")


def _without_remarks(lines: list[Line], cautions: list[str]) -> list[Line]:
    """Leave out, with a caution, a row of units above the data and footnotes below them."""
    remarks, end = [], len(lines)
    if end > 3 and _is_units_row(lines[0][1], [row for _, row in lines[1:]]):
        remarks.append(lines[0])
    start, wide = len(remarks), _filled(lines[len(lines) // 2][1]) > 1
    while wide and _filled(last := lines[end - 1][1]) == 1 and isinstance(last[0], str) and last[0]:
        if is_number(last[0]) or any(row[0] == last[0] for _, row in lines[: end - 1]):
            break
        end -= 1
    cautions += [
        f"Row {number} looks like a remark, not data, and was left out: {_preview(row)}."
        for number, row in remarks + lines[end:]
    ]
    return lines[start:end]


def _is_units_row(first: list[Any], rest: list[list[Any]]) -> bool:
    """Whether a row holds only text that never recurs, some of it above numbers."""
    filled = [place for place, cell in enumerate(first) if cell != ""]
    if any(is_number(first[place]) for place in filled):
        return False
    above_numbers = any(map(is_number, (cell for p, cell in enumerate(rest[0]) if p in filled)))
    return above_numbers and not any(row[p : p + 1] == [first[p]] for row in rest for p in filled)


def _body(header: Line, lines: list[Line], cautions: list[str]) -> list[list[Any]]:
    """Return the data rows at the header's width, without repeats of the header."""
    names, body, repeats = header[1], [], 0
    for number, row in lines:
        if _filled(row[len(names) :]):
            raise OTAnovaError(
                f"Row {number} has more cells than the {len(names)} column names in row "
                f"{header[0]}: {_preview(row)}. Look for a separator inside a value, or give the "
                "header's row number."
            )
        if row == names:
            repeats += 1
        else:
            body.append(row[: len(names)] + [""] * (len(names) - len(row)))
    if repeats:
        cautions.append(f"Left out {counted(repeats, 'repeat')} of the column names.")
    if not body:
        raise OTAnovaError("The file holds column names but no data.")
    return body
