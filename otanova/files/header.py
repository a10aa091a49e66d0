"""Finding the column names among a file's first rows."""

import re
from collections import Counter
from typing import Any, NamedTuple

from otanova.errors import OTAnovaError
from otanova.files.numbers import is_missing_word, is_number
from otanova.files.options import Options

#: A row's number in the file, counted from 1, and its cells without the spaces around them.
Line = tuple[int, list[Any]]
#: Whether a column holds numbers is judged for this many columns.
_JUDGED = 200
#: What stands for a measurement that failed, and so belongs to a row of data.
_STRAY = re.compile(r"[<>~#].*|n\.?d\.?|bdl|lod|\?+|failed|dead|lost|missing|excluded", re.I)


class NoData(OTAnovaError):
    """The file has no rows of data."""


class Header(NamedTuple):
    """The rows that name the columns, and the number of the last row before the data."""

    rows: list[list[str]]  # of one width, the groups first
    number: int  # of the last of those rows
    end: int


def find_header(lines: list[Line], options: Options, cautions: list[str]) -> Header:
    """Read the header from the first filled rows. Rows that are left out add to `cautions`."""
    if len(lines) < 2:
        raise NoData("The file holds no table: it needs column names and at least one row.")
    numeric = _numeric_columns([row for _, row in lines[len(lines) // 2 :][:20]])
    first = last = _position(lines, options)
    if len(options.stack) > 1:
        last = first + len(options.stack) - 1
        if last + 1 >= len(lines):
            raise OTAnovaError(
                f"stack= names {len(options.stack)} rows of the header, but no data follow."
            )
    end = last
    while end + 3 < len(lines) and _names_columns(lines[end + 1][1], numeric, lines[end + 2 :]):
        end += 1
    if first == last:  # a row of groups may stand over the names, as in CellProfiler's files
        if end > last and _needs_more(lines[last][1], lines[last + 1][1]):
            last += 1
        elif first and _repeats(lines[first][1]) and _is_groups(lines[first - 1][1]):
            first -= 1
    for number, row in lines[:first] if options.header is None else []:
        if (filled(row) > 2 and any(map(is_number, row))) or (
            number + 1 == lines[first][0] and _has_gaps(row)
        ):
            cautions.append(
                f"Row {number} stands above the column names and was left out: {preview(row)}."
            )
    cautions += remarks(lines[last + 1 : end + 1])
    width = max(len(row) for _, row in lines[first : last + 1])
    rows = [
        [_name(cell) for cell in row] + [""] * (width - len(row))
        for _, row in lines[first : last + 1]
    ]
    return Header(rows, lines[last][0], lines[end][0])


def remarks(lines: list[Line]) -> list[str]:
    """Word the caution for rows that were left out."""
    if len(lines) < 2:
        return [
            f"Row {n} looks like a remark, not data, and was left out: {preview(r)}."
            for n, r in lines
        ]
    shown = "; ".join(preview(row) for _, row in lines[:4])
    return [
        f"Rows {lines[0][0]}-{lines[-1][0]} look like remarks, not data, and were left out: "
        f"{shown}."
    ]


def filled(cells: list[Any]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")


def preview(row: list[Any]) -> str:
    """Quote the start of a row."""
    return repr(", ".join(_name(cell) for cell in row[:30] if cell != "")[:60])


def _name(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _position(lines: list[Line], options: Options) -> int:
    """Find the first row that names the columns which the data fill, and is no title."""
    if options.header is not None:
        numbers = [number for number, _ in lines[:-1]]
        if options.header not in numbers:
            raise OTAnovaError(
                f"Row {options.header} cannot be the header: it is empty, or no data follow."
            )
        return numbers.index(options.header)
    rows = [row[:_JUDGED] for _, row in lines]
    usual = max(Counter(map(filled, rows)).most_common(), key=lambda x: x[::-1])[0]
    tally = Counter(place for row in rows for place, cell in enumerate(row) if cell != "")
    # A column that few rows fill holds remarks in the margin, and says nothing of the header.
    common = {place for place, count in tally.items() if 2 * count >= len(rows)}
    named = [{place for place, cell in enumerate(row) if cell != ""} & common for row in rows]
    for position, row in enumerate(rows[:-1]):
        later = range(position + 1, min(position + 30, len(rows)))
        below = rows[position + 1]
        comment = str(row[0]).startswith("#") and not any(map(is_number, below))
        if options.stack:  # a group's name may stand over several columns
            plausible = filled(row) >= min(usual, 2)
        else:  # one name may be missing, as over a column of row numbers
            plausible = filled(row) + (row[0] == "" and usual == 2) >= max(usual - 1, min(usual, 2))
            outdone = (len(named[n]) > len(named[position]) and _is_text(rows[n]) for n in later)
            plausible = plausible and (row[0] == "" or not any(outdone))
        if comment or not plausible:
            continue
        alike = (is_number(a) == is_number(b) for a, b in zip(row, below, strict=False) if b != "")
        if any(map(is_number, row)) and all(alike):
            raise OTAnovaError(
                f"Row {lines[position][0]} ({preview(row)}) looks like data, not column names. Add "
                "a row of names, or give the header's row number."
            )
        return position
    raise OTAnovaError("Cannot find the row of column names. Give the header's row number.")


def _numeric_columns(rows: list[list[Any]]) -> set[int]:
    tally = Counter(p for row in rows for p, cell in enumerate(row[:_JUDGED]) if is_number(cell))
    return {place for place, count in tally.items() if 2 * count > len(rows)}


def _is_text(row: list[Any]) -> bool:
    """Whether a row has no number, and nothing that stands for one."""
    cells = (cell for cell in row if cell != "")
    return all(
        isinstance(c, str) and not (is_number(c) or is_missing_word(c) or _STRAY.fullmatch(c))
        for c in cells
    )


def _names_columns(row: list[Any], numeric: set[int], rest: list[Line]) -> bool:
    """Whether a row holds only text that the data never repeat, some of it above numbers."""
    places = [place for place, cell in enumerate(row[:_JUDGED]) if cell != ""]
    if numeric.isdisjoint(places) or not _is_text([row[p] for p in places if row[p] != "-"]):
        return False
    data = (other for _, other in rest if any(map(is_number, other)))
    return not any(other[p : p + 1] == [row[p]] for other in data for p in places)


def _repeats(row: list[Any]) -> bool:
    return len(set(row) - {""}) < filled(row)


def _is_groups(row: list[Any]) -> bool:
    return filled(row) > 1 and _is_text(row)


def _has_gaps(row: list[Any]) -> bool:
    places = [place for place, cell in enumerate(row) if cell != ""]
    return places[-1] - places[0] >= len(places)


def _needs_more(names: list[Any], below: list[Any]) -> bool:
    """Whether the names are groups, whose columns only the full row below tells apart."""
    return (_repeats(names) or _has_gaps(names)) and filled(below) >= filled(names)
