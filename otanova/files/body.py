"""From the cells below a header to a DataFrame: what is no data goes, and the rest is typed."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, counted
from otanova.files.header import Header, Line, NoData, filled, preview, remarks
from otanova.files.numbers import Column, clean, is_number, typed
from otanova.files.options import Options
from otanova.files.wide import stacked

_CENTRES = r"mean|average|avg|total|sum|median|mittelwert|s\.?d\.?|std\.? ?dev\w*|stdev|sem"
_SUMMARY = re.compile(rf"(?:({_CENTRES})|min|max|minimum|maximum|cv|%cv|n|count|se):?", re.I)
#: Footnotes and summaries are looked for among this many last rows.
_TAIL = 30


@dataclass(frozen=True, eq=False)
class Body:
    """The cells, indexed by row number.

    A column is numbers already, or else its cells as they are.
    """

    header: Header
    cells: pd.DataFrame
    sep: str | None = None
    marks: set[str] = field(default_factory=set)  # the decimal marks of the numeric columns
    whole: frozenset[int] = frozenset()  # those that are whole, if their gaps should go


def finished(body: Body, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Return the table. Rows that are left out add to `cautions`."""
    cells, header = _data_rows(body.cells, body.header, cautions), body.header
    keys = _keys(header, cells.shape[1], bool(options.stack))
    names = [
        "_".join(dict.fromkeys(filter(None, key))) or f"column {n}" for n, key in enumerate(keys, 1)
    ]
    columns = {place: cells[place] for place in cells.columns}
    raw = {p: Column(names[p], c) for p, c in columns.items() if c.dtype.kind not in "iuf"}
    converted = typed(list(raw.values()), options.decimal, body.sep, body.marks, cautions)
    columns |= dict(zip(raw, converted, strict=True))
    for place in body.whole:
        values = columns[place].to_numpy()
        if values.dtype.kind == "f" and np.abs(values).max() < 2**53 and not (values % 1).any():
            columns[place] = columns[place].astype(np.int64)
    unnamed = [
        place
        for place in columns
        if not any(row[place : place + 1] not in ([], [""]) for row in header.rows)
    ]
    for place in unnamed:
        if (present := columns[place].notna().to_numpy()).any() and place >= len(header.rows[0]):
            number = cells.index[present.argmax()]
            raise OTAnovaError(
                f"Row {number} has more cells than the {len(header.rows[0])} column names in row "
                f"{header.number}: {preview(_row(cells, present.argmax()))}. Look for a separator "
                "inside a value, or give the header's row number."
            )
        if not present.any():
            del columns[place]
    table = pd.DataFrame(
        {p: c.to_numpy() if c.dtype.kind in "iuf" else c.array for p, c in columns.items()},
        copy=False,
    )
    table.columns = [names[place] for place in columns]
    return stacked(table, [keys[place] for place in columns], options) if options.stack else table


def _keys(header: Header, width: int, wide: bool) -> list[tuple[str, ...]]:
    """Return each column's cells in the header. A group's name holds until the next one."""
    keys: list[tuple[str, ...]] = []
    for place in range(width):
        key = [row[place] if place < len(row) else "" for row in header.rows]
        for level in range(len(key) - (not wide)) if keys else ():
            if key[level] or not (wide or key[-1]):
                break
            key[level] = keys[-1][level]
        keys.append(tuple(key))
    return keys


def _data_rows(cells: pd.DataFrame, header: Header, cautions: list[str]) -> pd.DataFrame:
    """Leave out empty rows and, with a caution, repeats of the header, summaries and footnotes."""
    empty, repeated = _rows_like(cells, []), _rows_like(cells, header.rows[-1])
    if len(repeated):
        cautions.append(f"Left out {counted(len(repeated), 'repeat')} of the column names.")
    if len(empty) + len(repeated):
        cells = cells.drop(cells.index[np.union1d(empty, repeated)])
    footer = _footer(cells) if len(cells) else []
    cautions += remarks(footer)
    if len(footer) == len(cells):
        raise NoData("The file holds column names but no data.")
    return cells.iloc[: len(cells) - len(footer)] if footer else cells


def _rows_like(cells: pd.DataFrame, wanted: list[str]) -> np.ndarray:
    """Find the rows that hold just these cells, column by column while any is left."""
    rows = np.arange(len(cells))
    for place in (
        sorted(cells.columns, key=lambda p: cells[p].dtype.kind not in "iuf")
        if cells.shape[1] < 100
        else cells.columns
    ):
        text, column = "".join(wanted[place : place + 1]), cells[place]
        column = column if len(rows) == len(cells) else column.iloc[rows]
        if column.dtype.kind in "iuf":
            rows = rows[column.isna().to_numpy()] if not text else rows[:0]
        else:
            codes, distinct = pd.factorize(column)
            rows = rows[np.array([clean(cell) == text for cell in [*distinct, ""]])[codes]]
        if not len(rows):
            break
    return rows


def _footer(cells: pd.DataFrame) -> list[Line]:
    """Return the last rows, if they are footnotes or summaries such as FlowJo's Mean and SD."""
    lines: list[Line] = []
    labels = [place for place in cells.columns[:3] if cells[place].dtype.kind not in "iuf"]
    certain = 0
    for position in range(len(cells) - 1, max(len(cells) - _TAIL, 0), -1) if labels else ():
        row = _row(cells, position)
        words = [(p, _SUMMARY.fullmatch(row[p])) for p in labels if isinstance(row[p], str)]
        place, word = next(((p, word) for p, word in words if word), (0, None))
        note = filled(row) == 1 and isinstance(row[0], str) and row[0] and not is_number(row[0])
        note = note and filled(_row(cells, len(cells) // 2)) > 1
        if (
            not (word or note)
            or (cells[place].iloc[:position] == cells[place].iloc[position]).any()
        ):
            break
        lines.insert(0, (cells.index[position], row))
        if note or (word and word[1]):  # Max alone may be a name
            certain = len(lines)
    return (
        lines
        if any(filled(row) > 1 for _, row in lines[len(lines) - certain :])
        else lines[len(lines) - certain :]
    )


def _row(cells: pd.DataFrame, position: Any) -> list[Any]:
    return [clean(cell) for cell in cells.iloc[position, :50].tolist()]
