"""From the rows below a header to a table: what is no data is left out."""

import itertools

import numpy as np

from otanova.errors import OTAnovaError, counted
from otanova.io.layout.header import Header, NoData
from otanova.io.layout.lines import (
    Line,
    cell_at,
    filled,
    filled_places,
    is_wording,
    preview,
    remarks,
    row_list,
    spelled,
    stem,
)
from otanova.io.layout.wide import condition_places
from otanova.io.options import Options
from otanova.io.raw_columns import RawRows, RawTable, Written
from otanova.io.summary_rows.removal import summary_columns, without_summary_rows

#: Footnotes are looked for among this many last rows, and compared with this many labels.
_TAIL = 30
_LABELS = 200


def table_of(header: Header, rows: RawRows, options: Options, cautions: list[str]) -> RawTable:
    """Name the columns, and keep the rows of data. Those that are left out add to `cautions`."""
    rows = _without_repeated_names(_widened(rows, len(header.rows[0])), header, cautions)
    rows = _without_footnotes(rows, cautions)
    if not len(rows):
        raise NoData("The file holds column names but no data.")
    if options.summaries == "drop":
        rows = without_summary_rows(rows, bool(options.stack), cautions)
    cautions += _subheadings(rows) + _appendix(rows)

    keys = header.keys(len(rows.columns), wide=bool(options.stack))
    places = _used_places(rows, header)
    if options.stack:
        places = _without_margin(rows, header, places, cautions)
    table = RawTable(
        names=[_name(keys[place], place) for place in places],
        keys=[keys[place] for place in places],
        columns=[rows.columns[place] for place in places],
    )
    if options.stack:
        table.stacked = condition_places(table, options, header.is_plate)
        if options.summaries == "drop":
            summaries = summary_columns(table, places, cautions)
            table = table.only([p for p in range(len(places)) if p not in summaries])
    return table


def _without_margin(
    rows: RawRows, header: Header, places: list[int], cautions: list[str]
) -> list[int]:
    """Leave out notes beside a wide table, which would pass for more of its last condition."""
    named = [place for place in places if any(cell_at(names, place) for names in header.rows)]
    beyond = (b for a, b in itertools.pairwise(places) if b > max(named, default=b) and b > a + 1)
    start = next(beyond, None)
    if start is None:
        return places
    margin = [place for place in places if place >= start]
    present = [~rows.columns[place].empty for place in margin]
    has_words = any(not rows.columns[place].is_numeric for place in margin)
    if not has_words and 2 * max(map(np.count_nonzero, present)) > len(rows):
        return places  # subcolumns, after one that was left empty
    line = rows.line(int(np.any(present, axis=0).argmax()))
    cautions.append(
        f"Cells beside the table have no column name, and were left out, such as "
        f"{preview(line.cells[start:])} in row {line.number}."
    )
    return [place for place in places if place < start]


def _name(key: tuple[str, ...], place: int) -> str:
    return "_".join(dict.fromkeys(filter(None, key))) or f"column {place + 1}"


def _widened(rows: RawRows, width: int) -> RawRows:
    """Add empty columns under the names that no row reaches."""
    empty = Written(np.zeros(len(rows), np.int8), [""])
    return RawRows(rows.numbers, rows.columns + [empty] * (width - len(rows.columns)))


def _used_places(rows: RawRows, header: Header) -> list[int]:
    """Return the columns that have a name or a value. Values beyond the header are refused."""
    width = len(header.rows[0])
    places = []
    for place, column in enumerate(rows.columns):
        if any(cell_at(names, place) for names in header.rows):
            places.append(place)
        elif not column.empty.all():
            if place >= width:
                line = rows.line(int(column.empty.argmin()))
                raise OTAnovaError(
                    f"Row {line.number} has more cells than the {width} column names in row "
                    f"{header.number}: {preview(line.cells)}. Look for a separator inside a "
                    "value, or give the header's row number or the table's region."
                )
            places.append(place)
    return places


def _without_repeated_names(rows: RawRows, header: Header, cautions: list[str]) -> RawRows:
    repeats = _rows_like(rows, header.rows[-1])
    if not len(repeats):
        return rows
    cautions.append(f"Left out {counted(len(repeats), 'repeat')} of the column names.")
    return rows.without(repeats)


def _rows_like(rows: RawRows, names: list[str]) -> np.ndarray:
    """Find the rows that hold just these names. Numbers in a column rule its name out."""
    alike = np.ones(len(rows), bool)
    places = sorted(range(len(rows.columns)), key=lambda p: isinstance(rows.columns[p], Written))
    for place in places:
        column, name = rows.columns[place], cell_at(names, place)
        if not name:
            alike &= column.empty
        elif isinstance(column, Written) and name in column.distinct:
            alike &= column.codes == column.distinct.index(name)
        else:
            alike[:] = False
        if not alike.any():
            break
    return np.flatnonzero(alike)


def _without_footnotes(rows: RawRows, cautions: list[str]) -> RawRows:
    notes: list[Line] = []
    if len(rows) > 1 and filled(rows.line((len(rows) - 1) // 2).cells) > 1:
        start = len(rows)
        while start > max(len(rows) - _TAIL, 1) and _is_lone_wording(rows.line(start - 1)):
            start -= 1
        labels = max(start - _LABELS, 0)
        # A last subject without values may stand above the footnotes.
        while start < len(rows) and not _is_remark(rows, start, range(labels, start)):
            start += 1
        notes = [rows.line(row) for row in range(start, len(rows))]
    cautions += remarks(notes)
    return rows.without(range(len(rows) - len(notes), len(rows)))


def _is_lone_wording(line: Line) -> bool:
    return filled(line.cells) == 1 and any(map(is_wording, line.cells))


def _is_remark(rows: RawRows, row: int, compared: range) -> bool:
    """Whether a lone cell of words is unlike the labels of its column, and so names no subject."""
    line = rows.line(row)
    (place,) = filled_places(line.cells)
    text = line.cells[place]
    cells = (rows.columns[place].cell(other) for other in compared if other != row)
    labels = [spelled(cell) for cell in cells if is_wording(cell)]
    if stem(text) in map(stem, labels):
        return False
    if not labels or rows.columns[place].is_numeric or line.after_gap or not text[0].isalnum():
        return True
    return len(text.split()) > max(len(label.split()) for label in labels)


def _appendix(rows: RawRows) -> list[str]:
    """Point out a few short rows under the table's only gap, with labels that are new."""
    gaps = np.flatnonzero(rows.after_gap)
    if len(gaps) != 1 or len(rows) - gaps[0] > _TAIL:
        return []
    above = [rows.line(row).cells for row in range(max(gaps[0] - _TAIL, 0), gaps[0])]
    known = {stem(cell) for cells in above for cell in cells if is_wording(cell)}
    lines = [rows.line(row) for row in range(gaps[0], len(rows))]
    for line in lines:
        words = {stem(cell) for cell in line.cells if is_wording(cell)}
        if not words or words & known or filled(line.cells) >= min(map(filled, above)):
            return []
    return [
        f"{row_list([line.number for line in lines])} ({preview(lines[0].cells)}) may be notes "
        "under the table, but counted as data. If they are notes, leave them out with region=."
    ]


def _subheadings(rows: RawRows) -> list[str]:
    """Point out lone words between rows of data, since their sections are read as one."""
    first = next((column for column in rows.columns if not column.empty.all()), None)
    if not isinstance(first, Written) or filled(rows.line(len(rows) - 1).cells) < 2:
        return []
    lone = np.ones(len(rows), bool)
    for column in reversed(rows.columns):
        if column is not first and lone.any():
            lone &= column.empty
    lines = []
    for row in np.flatnonzero(lone)[:_TAIL]:
        # Those above are left aside: they could be headings too.
        below = range(row + 1, min(row + 4, len(rows)))
        label = first.cell(row)
        is_unlike = is_wording(label) and all(stem(first.cell(r)) != stem(label) for r in below)
        is_numbered = all(first.cell(r) == "" or "0" in stem(first.cell(r)) for r in below)
        if is_unlike and (is_numbered or rows.line(row).after_gap):
            lines.append(rows.line(row))
    if not lines:
        return []
    shown = "; ".join(preview(line.cells) for line in lines[:4])
    return [
        f"{row_list([line.number for line in lines])} may head a section: {shown}. All sections "
        "were read as one table. To keep them apart, write the heading in a column of its own."
    ]
