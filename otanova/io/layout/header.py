"""Finding the column names among a table's first rows."""

import string
from collections import Counter
from typing import Any, NamedTuple

from otanova._utils.numerals import is_number
from otanova.errors import OTAnovaError
from otanova.io.layout.lines import (
    Line,
    cell_at,
    filled,
    filled_places,
    is_text,
    is_wording,
    preview,
    remarks,
    spelled,
)
from otanova.io.options import Options

TRANSPOSING_ADVICE = "If each row is a condition, transpose the sheet, so that each column is one."
PLATE_ADVICE = (
    'A plate is read one grid at a time, with stack="column", which gives a row for each well. '
    "Then merge the grid of values with the grid of conditions on their first two columns."
)
#: Whether a column holds numbers is judged for this many columns.
_JUDGED = 200


class NoData(OTAnovaError):
    """The file has no rows of data."""


class Header(NamedTuple):
    """The rows that name the columns, and the number of the last row before the data."""

    rows: list[list[str]]  # of one width, the groups first
    number: int  # of the last of those rows
    end: int
    is_plate: bool = False

    def keys(self, width: int, wide: bool) -> list[tuple[str, ...]]:
        """Return each column's cells in the header. A group's name holds until the next one."""
        keys: list[tuple[str, ...]] = []
        groups = len(self.rows) if wide else len(self.rows) - 1
        for place in range(width):
            key = [cell_at(row, place) for row in self.rows]
            for level in range(groups) if keys else ():
                if key[level] or not (wide or key[-1]):
                    break
                key[level] = keys[-1][level]
            keys.append(tuple(key))
        return keys


def find_header(lines: list[Line], options: Options, cautions: list[str]) -> Header:
    """Read the header from the first filled rows. Rows that are left out add to `cautions`."""
    if len(lines) < 2:
        place = f"The region {options.region}" if options.region else "The file"
        raise NoData(f"{place} holds no table: it needs column names and at least one row.")
    numeric = numeric_places([line.cells for line in lines[len(lines) // 2 :][:20]])
    first = last = _position(lines, options)
    if len(options.stack) > 1:
        last = first + len(options.stack) - 1
        if last + 1 >= len(lines):
            raise OTAnovaError(
                f"stack= names {len(options.stack)} rows of the header, but no data follow."
            )
    end = last
    while end + 3 < len(lines) and _names_columns(lines[end + 1].cells, numeric, lines[end + 2 :]):
        end += 1
    if first == last:  # rows of groups may stand over the names, as in CellProfiler's files
        if end > last and _needs_more(lines[last].cells, lines[last + 1].cells):
            last += 1
            while last < end and _tells_more_apart(lines[first : last + 1], lines[last + 1]):
                last += 1
        elif first and _repeats(lines[first].cells) and _is_groups(lines[first - 1].cells):
            first -= 1
    under = lines[last + 1 : end + 1]
    advice = ""
    if options.header is None:
        cautions += _left_out_above(lines[:first], lines[first].number)
        if under and filled(under[0].cells) >= filled(lines[last].cells):
            # Units stand right under their names, but a title may be set off.
            if under[0].after_gap and not lines[end + 1].after_gap:
                cautions += remarks(lines[first : last + 1])
                return find_header(lines[last + 1 :], options, cautions)
            advice = f" If row {under[0].number} holds the names, give header={under[0].number}."
    cautions += [remark + advice for remark in remarks(under)]
    rows = _as_names(lines[first : last + 1])
    return Header(rows, lines[last].number, lines[end].number, is_plate(lines[last:]))


def numeric_places(rows: list[list[Any]]) -> set[int]:
    """Return the columns in which most of these rows hold a number."""
    tally = Counter(p for row in rows for p, cell in enumerate(row[:_JUDGED]) if is_number(cell))
    return {place for place, count in tally.items() if 2 * count > len(rows)}


def is_plate(lines: list[Line]) -> bool:
    """Whether the first line counts a plate's columns, and the next ones are its rows A and B."""
    if len(lines) < 3:
        return False
    corner = filled_places(lines[1].cells)[0]
    letters = "".join(spelled(cell_at(line.cells, corner)) for line in lines[1:3])
    if len(letters) != 2 or letters not in string.ascii_uppercase[:16]:
        return False
    numbers = [spelled(cell).lstrip("0") for cell in lines[0].cells[corner + 1 :] if cell != ""]
    is_lettered = spelled(cell_at(lines[0].cells, corner)) in set(string.ascii_uppercase)
    counted = [str(number) for number in range(1, len(numbers) + 1)]
    return len(numbers) > 1 and numbers == counted and not is_lettered


def _as_names(lines: list[Line]) -> list[list[str]]:
    width = max(len(line.cells) for line in lines)
    return [[spelled(cell_at(line.cells, place)) for place in range(width)] for line in lines]


def _left_out_above(lines: list[Line], header_number: int) -> list[str]:
    """Name the rows above the header that could be data, or groups of columns."""
    return [
        f"Row {line.number} stands above the column names and was left out: {preview(line.cells)}."
        for line in lines
        if (filled(line.cells) > 2 and any(map(is_number, line.cells)))
        or (line.number + 1 == header_number and _has_gaps(line.cells))
    ]


def _position(lines: list[Line], options: Options) -> int:
    """Find the first row that names the columns which the data fill, and is no title."""
    if options.header is not None:
        numbers = [line.number for line in lines[:-1]]
        if options.header not in numbers:
            raise OTAnovaError(
                f"Row {options.header} cannot be the header: it is empty, or no data follow."
            )
        return numbers.index(options.header)
    rows = [line.cells[:_JUDGED] for line in lines]
    usual = max(Counter(map(filled, rows)).most_common(), key=lambda x: x[::-1])[0]
    tally = Counter(place for row in rows for place in filled_places(row))
    # A column that few rows fill holds remarks in the margin, and says nothing of the header.
    common = {place for place, count in tally.items() if 2 * count >= len(rows)}
    leftmost = min((filled_places(row)[0] for row in rows if filled(row) > 1), default=0)
    common.discard(leftmost)  # it needs no name, as it may hold the labels of the rows

    def named(position: int) -> int:
        return len(common.intersection(filled_places(rows[position])))

    for position, row in enumerate(rows[:-1]):
        later = range(position + 1, min(position + 30, len(rows)))
        below = rows[position + 1]
        comment = str(row[0]).startswith("#") and not any(map(is_number, below))
        if options.stack:  # a group's name may stand over several columns
            plausible = filled(row) >= min(usual, 2) and not _is_setting(rows, position, options)
        else:  # one name may be missing, as over a column of row numbers
            lacks_first = cell_at(row, leftmost) == ""
            plausible = filled(row) + (lacks_first and usual == 2) >= max(usual - 1, min(usual, 2))
            outdone = (named(n) > named(position) and is_text(rows[n]) for n in later)
            plausible = plausible and not any(outdone)
        if plausible and not comment:
            _check_names(lines[position:], options)
            return position
    raise OTAnovaError("Cannot find the row of column names. Give the header's row number.")


def _is_setting(rows: list[list[Any]], position: int, options: Options) -> bool:
    """Whether a row over a wide table is a pair such as 'Operator, Kim', with names below it."""
    places = filled_places(rows[position])
    if len(options.stack) > 1 or len(places) != 2 or places[1] - places[0] > 1:
        return False
    names = (row for row in rows[position + 1 : position + 6] if is_text(row))
    return any(filled_places(row)[-1:] > places[-1:] and not _repeats(row) for row in names)


def _check_names(lines: list[Line], options: Options) -> None:
    """Refuse a first row whose numbers could as well be data."""
    row, below = lines[0].cells[:_JUDGED], lines[1].cells
    if options.stack:
        corner = filled_places(below)[0]
        has_corner = cell_at(row, corner) == "" and is_wording(below[corner])
        if has_corner or is_plate(lines) or set(options.keep) & set(map(spelled, row)):
            return
    alike = (is_number(a) == is_number(b) for a, b in zip(row, below, strict=False) if b != "")
    if not (any(map(is_number, row)) and all(alike)):
        return
    if is_plate(lines):
        raise OTAnovaError(f"The table from row {lines[0].number} is a plate. {PLATE_ADVICE}")
    advice = "Add a row of names, or give the header's row number; that row is then no data."
    if options.stack and is_wording(row[0]) and is_wording(below[0]):
        advice += f" {TRANSPOSING_ADVICE}"
    raise OTAnovaError(
        f"Row {lines[0].number} ({preview(row)}) looks like data, not column names. {advice}"
    )


def _names_columns(row: list[Any], numeric: set[int], rest: list[Line]) -> bool:
    """Whether a row holds only text that the data never repeat, some of it above numbers."""
    places = filled_places(row[:_JUDGED])
    if numeric.isdisjoint(places) or not is_text([row[p] for p in places if row[p] != "-"]):
        return False
    data = (line.cells for line in rest if any(map(is_number, line.cells)))
    return not any(cell_at(other, place) == row[place] for other in data for place in places)


def _repeats(row: list[Any]) -> bool:
    return len(set(row) - {""}) < filled(row)


def _is_groups(row: list[Any]) -> bool:
    return filled(row) > 1 and is_text(row)


def _has_gaps(row: list[Any]) -> bool:
    places = filled_places(row)
    return places[-1] - places[0] >= len(places)


def _needs_more(names: list[Any], below: list[Any]) -> bool:
    """Whether the names are groups, whose columns only the full row below tells apart."""
    return (_repeats(names) or _has_gaps(names)) and filled(below) >= filled(names)


def _tells_more_apart(names: list[Line], below: Line) -> bool:
    """Whether one more row separates columns that have had the same name so far."""
    places = filled_places(below.cells)
    keys = Header(_as_names([*names, below]), 0, 0).keys(len(below.cells), wide=True)
    return len({keys[place] for place in places}) > len({keys[place][:-1] for place in places})
