"""Finding the table among a file's rows: its header, and what is not data."""

import unicodedata
from collections import Counter
from typing import Any

from otanova.checks import check_count
from otanova.errors import OTAnovaError, counted
from otanova.files.numbers import is_number

#: A row's number in the file, counted from 1, and its cells.
Line = tuple[int, list[Any]]


def find_columns(
    rows: list[list[Any]], header: int | None, cautions: list[str]
) -> list[tuple[str, tuple[Any, ...]]]:
    """Return each column's name and cells. Rows that are left out add to `cautions`."""
    cleaned = ((number, [_clean(cell) for cell in row]) for number, row in enumerate(rows, 1))
    lines = [(number, row) for number, row in cleaned if _filled(row)]
    start = _header_position(lines, header)
    cautions += [
        f"Row {number} stands above the column names and was left out: {_preview(row)}."
        for number, row in lines[:start]
        if header is None and _filled(row) > 2 and any(map(is_number, row))
    ]
    body = _body(lines[start], _without_remarks(lines[start + 1 :], cautions), cautions)
    columns = zip(lines[start][1], zip(*body, strict=True), strict=True)
    return [
        (f"column {number}" if name == "" else str(name), cells)
        for number, (name, cells) in enumerate(columns, 1)
        if name != "" or _filled(cells)
    ]


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))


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
