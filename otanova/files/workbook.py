"""From an xlsx file to rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from otanova.errors import OTAnovaError, listing, unknown


def read_sheet(content: bytes, sheet: str | int | None, max_bytes: int) -> list[list[Any]]:
    """Return a sheet's values. Without `sheet`, just one visible sheet may hold any."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > max_bytes:
            raise OTAnovaError(
                f"The workbook unpacks to over {max_bytes // 10**6} MB. Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), data_only=data_only)
                for data_only in (True, False)
            )
    except OTAnovaError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise OTAnovaError(
            f"Cannot read the file as xlsx ({error}). Save it as xlsx or CSV."
        ) from None

    page = values[_sheet_name(values, sheet)]
    rows = [list(row) for row in page.iter_rows(min_row=1, min_col=1, values_only=True)]
    for row in formulas[page.title].iter_rows():
        for cell in row:
            stored = page[cell.coordinate] if cell.data_type == "f" else None
            if stored is not None and stored.value is None and stored.data_type == "n":
                raise OTAnovaError(
                    f"The formula in cell {cell.coordinate} has no stored result. Open the file "
                    "in a spreadsheet program and save it again."
                )
    for merged in page.merged_cells.ranges:  # a label merged down a column holds for each row
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return rows


def _sheet_name(workbook: Any, sheet: str | int | None) -> str:
    names = [page.title for page in workbook.worksheets]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if sheet is not None:
        if sheet not in names:
            raise unknown("sheet", sheet, names)
        return str(sheet)
    filled = [
        page.title
        for page in workbook.worksheets
        if page.sheet_state == "visible" and any(v is not None for row in page.values for v in row)
    ]
    if len(filled) > 1:
        raise OTAnovaError(f"The workbook has several sheets: {listing(filled)}. Name the sheet.")
    return (filled or names)[0]
