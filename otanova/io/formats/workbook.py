"""Workbooks: xlsx, xlsb, xls and ods, through python-calamine."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, listing, unknown
from otanova.io.combining import each_part
from otanova.io.formats.content import check_size
from otanova.io.layout.lines import Line, clean, filled
from otanova.io.layout.regions import Region, column_letters, column_number
from otanova.io.layout.sheets import read_sheet
from otanova.io.options import Options
from otanova.io.raw_columns import Contents, Parsed, RawColumn, RawRows, RawTable, Written

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Merge(NamedTuple):
    """The first and last row of merged cells and their first column, all counted from 0."""

    top: int
    bottom: int
    column: int


def fill_merged(
    grid: np.ndarray, merges: list[Merge], top: int, left: int, cautions: list[str]
) -> None:
    """Give a merged label to each of its rows. A measurement stays one.

    `grid` holds the sheet's cells from the row `top` and the column `left` on.
    """
    spans = defaultdict(list)
    for merge in merges:
        inside = top <= merge.top < min(merge.bottom, top + len(grid))
        if inside and left <= merge.column < left + grid.shape[1]:
            spans[merge.column - left].append(slice(merge.top - top, merge.bottom + 1 - top))
    for place, merged in spans.items():
        column = grid[:, place]
        firsts = [column[rows.start] for rows in merged]
        numbers = [cell for cell in firsts if isinstance(cell, int | float)]
        # Numbers are labels, such as doses, if they are round or recur, and head the rows.
        covered = sum(len(column[rows]) for rows in merged) > len(column) / 2
        plain = all(number % 1 == 0 for number in numbers) or len(set(numbers)) < len(numbers)
        are_labels = covered and plain and place < grid.shape[1] - 1
        for rows, cell in zip(merged, firsts, strict=True):
            if are_labels or not isinstance(cell, int | float):
                column[rows] = cell
        if numbers:
            reading = (
                "They were taken as labels, and hold for each of their rows."
                if are_labels
                else "Each was taken as one measurement, and is missing in its other rows."
            )
            letters = column_letters(left + place + 1)
            cautions.append(f"Column {letters} has numbers in merged cells. {reading}")


def ods_merges(xml: bytes) -> dict[str, list[Merge]]:
    """Return each sheet's merged cells from the content of an ods file. calamine has none."""
    merges: dict[str, list[Merge]] = {}
    if b"number-rows-spanned" not in xml:
        return merges
    found: list[Merge] = []
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    found.append(Merge(row, row + height - 1, column))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            merges[element.get(f"{_TABLE}name", "")] = found
            found = []
            row = 0
    return merges


#: A sheet is read as one rectangle, which may have this many more cells than hold a value.
MAX_EMPTY_CELLS = 20_000_000
_VALUED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?:<f|<v>|<is>)')
_UNSOLVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>/]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(content: bytes, options: Options, cautions: list[str]) -> Contents:
    """Read one sheet, or with "*" all. Without `sheet`, just one visible sheet may hold values."""
    import python_calamine as calamine

    try:
        is_archive = content.startswith(b"PK")
        sources = _xlsx_sources(content) if is_archive else {}
        merges = ods_merges(_ods_source(content)) if is_archive else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        wanted = options.sheet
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

    def read(name: str, found: list[str]) -> RawTable:
        return read_sheet(WorkbookSheet(pages[name], merges.get(name, [])), options, found)

    if wanted == "*":
        if hidden := [name for name in names if name not in visible]:
            cautions.append(f"The hidden sheets {listing(hidden)} were left out.")
        return each_part("sheet", {name: name for name in pages}, read, cautions)
    if len(pages) > 1:
        raise OTAnovaError(
            f"The workbook has several sheets: {listing(pages)}. Name the sheet, or '*' for all."
        )
    return read(next(iter(pages)), cautions)


class WorkbookSheet:
    """One sheet of a workbook."""

    sep = None

    def __init__(self, page: Any, merges: list[Merge]) -> None:
        self._cells = page.to_python(skip_empty_area=False)
        ranges = page.merged_cell_ranges or []
        self._merges = merges or [Merge(top, bottom, left) for (top, left), (bottom, _) in ranges]

    def lines(self, region: Region) -> Iterator[Line]:
        """Yield a region's rows, but not the empty ones."""
        above = region.top - 1
        for number, row in enumerate(self._cells[above : region.bottom], region.top):
            if filled(row) and filled(cells := list(map(clean, row[region.columns]))):
                yield Line(number, cells, after_gap=number > above + 1)
                above = number

    def rows(self, region: Region, cautions: list[str]) -> RawRows:
        """Return all rows of a region."""
        rows = self._cells[region.top - 1 : region.bottom]
        grid = np.array(rows, dtype=object, ndmin=2)[: len(rows), region.columns]
        fill_merged(grid, self._merges, region.top - 1, region.left - 1, cautions)
        return RawRows(np.arange(region.top, region.top + len(grid)), list(map(_column, grid.T)))

    def check(self, rows: RawRows) -> None:
        """Accept the data, since a workbook's cells cannot run into each other."""


def _column(cells: np.ndarray) -> RawColumn:
    empty = cells == ""
    if pd.api.types.infer_dtype(cells[~empty]) in ("floating", "mixed-integer-float", "integer"):
        return Parsed(np.where(empty, np.nan, cells).astype(float), whole=True)
    return Written.of(cells)


def _ods_source(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return archive.read("content.xml") if "content.xml" in archive.namelist() else b""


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
    if size and column_number(size[1].decode()) * int(size[2]) < MAX_EMPTY_CELLS:
        return
    if valued := _VALUED.findall(xml):
        right = max({column.decode() for column, _ in valued}, key=column_number)
        if column_number(right) * int(valued[-1][1]) > len(valued) + MAX_EMPTY_CELLS:
            raise OTAnovaError(
                f"The sheet has stray values as far out as column {right} and row "
                f"{int(valued[-1][1])}. Delete them, or copy the table to a new sheet."
            )
