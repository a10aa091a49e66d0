"""Writing tables as a workbook, in which numbers are numbers and text is never a formula."""

import io
import math
import re
import zipfile
import zlib
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError
from otanova.report.export import checksums

CREATOR = "otanova"
_PROPERTIES = "docProps/core.xml"
MAX_ROWS = 1_048_575
#: Columns are as wide as their text, within these numbers of characters.
NARROWEST, WIDEST = 10, 100
#: What XML cannot hold, and an underscore that would be read as the start of its escape.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook(sheets: dict[str, pd.DataFrame]) -> bytes:
    """Write each table on a sheet of its own, without its index."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = CREATOR
    book.properties.identifier = checksums.BLANK
    for name, table in sheets.items():
        if len(table) > MAX_ROWS:
            raise OTAnovaError(
                f"The sheet {name!r} would have {len(table):,} rows, which is more than a "
                "workbook holds. Write an .html report, or fit fewer responses."
            )
        _fill(book.create_sheet(name), table)
    draft, content = io.BytesIO(), io.BytesIO()
    book.save(draft)
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(content, "w") as target:
        parts = _parts(source)
        written = dict(zip(parts, checksums.sealed([*parts.values()]), strict=True))
        for member in source.infolist():
            target.writestr(member, written[member.filename])
    return content.getvalue()


def is_own_workbook(path: Path) -> bool:
    """Whether `workbook` wrote a file, and nobody has saved it since."""
    try:
        with zipfile.ZipFile(path) as archive:
            properties = archive.read(_PROPERTIES)
            if checksums.has_seal(properties):
                return checksums.is_intact([*_parts(archive).values()])
    except (zipfile.BadZipFile, zlib.error, KeyError):
        return False
    # Release 0.3.0 wrote no seal.
    return f">{CREATOR}</dc:creator>".encode() in properties and b"ModifiedBy" not in properties


def _parts(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """Unpack a workbook. Its properties, which hold the seal, come first."""
    return {name: archive.read(name) for name in (_PROPERTIES, *sorted(archive.namelist()))}


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.styles import Alignment, Font

    for number, (name, column) in enumerate(table.items(), 1):
        values = [_cell_value(value) for value in (str(name), *column)]
        for row, value in enumerate(values, 1):
            cell = sheet.cell(row, number, value)
            if isinstance(value, str):
                cell.data_type = "s"  # or else "=1+1" would be a formula, and "#N/A" an error
                cell.quotePrefix = True  # and it stays text when the cell is edited
                if len(value) > WIDEST:
                    cell.alignment = Alignment(wrap_text=True, vertical="top")
        header = sheet.cell(1, number)
        header.font = Font(bold=True)
        longest = max(len(value) for value in values if isinstance(value, str))
        sheet.column_dimensions[header.column_letter].width = (
            min(max(longest, NARROWEST), WIDEST) + 2
        )
    sheet.freeze_panes = "A2"


def _cell_value(value: Any) -> bool | float | str | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.isna(value) is True:
        return None
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    return _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
