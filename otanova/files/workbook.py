"""Workbooks: xlsx, xlsb, xls and ods, through python-calamine."""

import io
import itertools
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, listing, unknown
from otanova.files.body import Body, finished
from otanova.files.combining import combined, each_part
from otanova.files.content import check_size
from otanova.files.header import Header, filled, find_header
from otanova.files.numbers import clean
from otanova.files.options import Options
from otanova.files.text import HEAD_ROWS

#: A sheet is read as one rectangle, which may have this many more cells than hold a value.
MAX_EMPTY_CELLS = 20_000_000
_VALUED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?:<f|<v>|<is>)')
_UNSOLVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>/]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read one sheet, or with "*" all. Without `sheet`, just one visible sheet may hold values."""
    import python_calamine as calamine

    try:
        sources = _xlsx_sources(content) if content.startswith(b"PK") else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names, wanted = [sheet.name for sheet in sheets], options.sheet
        if isinstance(wanted, int) and 0 <= wanted < len(names):
            wanted = names[wanted]
        if wanted not in (None, "*", *names):
            raise unknown("sheet", wanted, names)
        visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        pages = {}
        for name in [str(wanted)] if wanted in names else visible:
            _check_source(sources.get(name, b""))
            if (page := book.get_sheet_by_name(name)).start is not None or wanted in names:
                pages[name] = page
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
    ) as error:
        raise OTAnovaError(
            f"Cannot read the file as a workbook ({error}). It may be damaged or protected by a "
            "password. Save it as xlsx or CSV."
        ) from None
    if not pages:
        raise OTAnovaError("The workbook holds no table.")
    if wanted == "*":
        if hidden := [name for name in names if name not in visible]:
            cautions.append(f"The hidden sheets {listing(hidden)} were left out.")
        tables = each_part(
            "sheet", pages, lambda page, found: _read_sheet(page, options, found), cautions
        )
        return combined("sheet", tables, {"sheet": pd.Series(list(tables))})
    if len(pages) > 1:
        raise OTAnovaError(
            f"The workbook has several sheets: {listing(pages)}. Name the sheet, or '*' for all."
        )
    return _read_sheet(next(iter(pages.values())), options, cautions)


def _read_sheet(page: Any, options: Options, cautions: list[str]) -> pd.DataFrame:
    rows = page.to_python(skip_empty_area=False)
    numbered = ((number, [clean(cell) for cell in row]) for number, row in enumerate(rows, 1))
    head = itertools.islice(
        (line for line in numbered if filled(line[1])), HEAD_ROWS + (options.header or 0)
    )
    header = find_header(list(head), options, cautions)
    grid = np.array(rows[header.end :], dtype=object)
    _fill_merged(grid, page.merged_cell_ranges or [], header, cautions)
    columns, whole = {}, set()
    for place, cells in enumerate(grid.T):
        columns[place] = pd.Series(cells, dtype=object)
        if pd.api.types.infer_dtype(cells[cells != ""]) in (
            "floating",
            "mixed-integer-float",
            "integer",
        ):
            columns[place] = pd.Series(np.where(cells == "", np.nan, cells).astype(float))
            whole.add(place)
    cells = pd.DataFrame(columns).set_axis(range(header.end + 1, len(rows) + 1))
    return finished(Body(header, cells, whole=frozenset(whole)), options, cautions)


def _fill_merged(grid: np.ndarray, ranges: list[Any], header: Header, cautions: list[str]) -> None:
    """Give a label that is merged down a column to each of its rows. A measurement stays one."""
    spans: dict[int, list[slice]] = {}
    for (top, left), (bottom, _) in ranges:
        if header.end <= top < min(bottom, header.end + len(grid)) and left < grid.shape[1]:
            spans.setdefault(left, []).append(slice(top - header.end, bottom + 1 - header.end))
    for place, merged in spans.items():
        column, name = grid[:, place], header.rows[-1][place]
        numbers = [
            column[rows.start] for rows in merged if isinstance(column[rows.start], int | float)
        ]
        # Numbers are labels, such as doses or animals, if they are round or recur, and head the
        # rows.
        covered = sum(len(column[rows]) for rows in merged) > len(column) / 2
        plain = all(number % 1 == 0 for number in numbers) or len(set(numbers)) < len(numbers)
        labels = covered and plain and place < grid.shape[1] - 1
        for rows in merged:
            if labels or not isinstance(column[rows.start], int | float):
                column[rows] = column[rows.start]
        if numbers:
            cautions.append(
                f"The column {name!r} has numbers in merged cells. "
                + (
                    "They were taken as labels, and hold for each of their rows."
                    if labels
                    else "Each was taken as one measurement, and is missing in its other rows."
                )
            )


def _xlsx_sources(content: bytes) -> dict[str, bytes]:
    """Return the XML of each sheet of an xlsx file, for the checks that calamine does not make."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), packed=True)
        names = archive.namelist()
        if not any(name.startswith(("xl/", "content.xml")) for name in names):
            raise OTAnovaError("This is a zip archive, not a workbook. Unpack it first.")
        if "xl/workbook.xml" not in names:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {
            link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links
        }
        return {
            sheet.get("name", ""): archive.read(targets[value])
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
                ".//{*}sheet"
            )
            for key, value in sheet.items()
            if key.endswith("}id") and targets.get(value) in names
        }


def _check_source(xml: bytes) -> None:
    if b"<f" in xml and (unsolved := _UNSOLVED.search(xml)):
        raise OTAnovaError(
            f"The formula in cell {unsolved[1].decode()} has no stored result. Open the file in a "
            "spreadsheet program and save it again."
        )
    size = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:2000])
    if size and _column_number(size[1]) * int(size[2]) < MAX_EMPTY_CELLS:
        return
    if valued := _VALUED.findall(xml):
        right = max({column for column, _ in valued}, key=_column_number)
        if _column_number(right) * int(valued[-1][1]) > len(valued) + MAX_EMPTY_CELLS:
            raise OTAnovaError(
                f"The sheet has stray values as far out as column {right.decode()} and row "
                f"{int(valued[-1][1])}. Delete them, or copy the table to a new sheet."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
