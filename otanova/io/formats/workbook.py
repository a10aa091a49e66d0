"""Workbooks: xlsx, xlsb, xls and ods, through python-calamine."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, listing
from otanova.io.combining import each_part
from otanova.io.formats.sheet_choice import named_sheet, only_sheet
from otanova.io.formats.workbook_xml import Formula, Markup, Merge, WorkbookXml
from otanova.io.layout.lines import Line, clean, filled, row_list
from otanova.io.layout.regions import Region, column_letters
from otanova.io.layout.sheets import read_sheet
from otanova.io.options import Options
from otanova.io.raw_columns import Contents, Parsed, RawColumn, RawRows, RawTable, Written

_RECALCULATE = (
    "Open the file in Excel and save it again. In LibreOffice, first choose Data > Calculate > "
    "Recalculate Hard."
)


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


def read_workbook(content: bytes, options: Options, cautions: list[str]) -> Contents:
    """Read one sheet, or with "*" all. Without `sheet`, just one visible sheet may hold values."""
    import python_calamine as calamine

    try:
        xml = WorkbookXml(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        wanted = named_sheet(options.sheet, names)
        visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        pages = {}
        for name in visible if wanted is None else [wanted]:
            markup = xml.markup(name)
            page = book.get_sheet_by_name(name)
            if page.start is not None or markup.uncalculated or name == wanted:
                pages[name] = (page, markup)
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
        page, markup = pages[name]
        _check_formulas(markup.uncalculated, options.region or Region(), found)
        return read_sheet(WorkbookSheet(page, markup, bool(options.stack)), options, found)

    if options.sheet == "*":
        if hidden := [name for name in names if name not in visible]:
            cautions.append(f"The hidden sheets {listing(hidden)} were left out.")
        return each_part("sheet", {name: name for name in pages}, read, cautions)
    return read(only_sheet(pages, "workbook"), cautions)


def _check_formulas(uncalculated: list[Formula], region: Region, cautions: list[str]) -> None:
    """Refuse formulas without results. A program that cannot calculate stores nothing, or 0."""
    inside = [cell for cell in uncalculated if region.holds(cell.row, cell.column)]
    missing = [cell for cell in inside if not cell.result]
    zeros = [cell for cell in inside if cell.result == b"0"]
    if not missing and not zeros:
        return
    first = (missing or zeros)[0]
    subject = f"The formula in cell {column_letters(first.column)}{first.row}"
    if missing or len(zeros) == len(inside):
        raise OTAnovaError(
            f"{subject} has no stored result, since the workbook was never calculated. "
            + _RECALCULATE
        )
    # The program gave other formulas their results, so this 0 may be one too.
    cautions.append(f"{subject} was read as 0, but may never have been calculated. {_RECALCULATE}")


class WorkbookSheet:
    """One sheet of a workbook."""

    sep = None

    def __init__(self, page: Any, markup: Markup, is_wide: bool) -> None:
        self._cells = page.to_python(skip_empty_area=False)
        ranges = page.merged_cell_ranges or []
        merges = [Merge(top, bottom, left) for (top, left), (bottom, _) in ranges]
        self._merges = markup.merges or merges
        self._hidden_rows = markup.hidden_rows
        # A long table's columns count only where a formula names them.
        self._hidden_columns = markup.hidden_columns if is_wide else []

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
        cautions += self._hidden_cautions(grid, region)
        fill_merged(grid, self._merges, region.top - 1, region.left - 1, cautions)
        return RawRows(np.arange(region.top, region.top + len(grid)), list(map(_column, grid.T)))

    def check(self, rows: RawRows) -> None:
        """Accept the data, since a workbook's cells cannot run into each other."""

    def _hidden_cautions(self, grid: np.ndarray, region: Region) -> list[str]:
        places = []
        if rows := _filled_among(self._hidden_rows, grid, region.top):
            places.append(row_list(rows).lower().rstrip(","))
        if columns := _filled_among(self._hidden_columns, grid.T, region.left):
            letters = listing(map(column_letters, columns), quote=False)
            places.append(f"column{'s' * (len(columns) > 1)} {letters}")
        return [
            f"The sheet hides {place}. Hidden cells are read like all others. To leave them out, "
            "delete them in a copy of the file."
            for place in places
        ]


def _filled_among(spans: list[range], grid: np.ndarray, first: int) -> list[int]:
    """Return the numbers in `spans` whose row holds a value. The grid's rows count from `first`."""
    return [
        number
        for span in spans
        for number in range(max(span.start, first), min(span.stop, first + len(grid)))
        if (grid[number - first] != "").any()
    ]


def _column(cells: np.ndarray) -> RawColumn:
    empty = cells == ""
    if pd.api.types.infer_dtype(cells[~empty]) in ("floating", "mixed-integer-float", "integer"):
        return Parsed(np.where(empty, np.nan, cells).astype(float), whole=True)
    return Written.of(cells)
