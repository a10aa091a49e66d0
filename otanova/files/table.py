"""`read_table`: from a file to a DataFrame."""

import os
from pathlib import Path

import pandas as pd

from otanova.checks import check_choice
from otanova.errors import OTAnovaError, warn
from otanova.files.decoding import decode, split
from otanova.files.numbers import Column, typed_columns
from otanova.files.rows import find_columns
from otanova.files.workbook import read_sheet

MAX_BYTES = 200_000_000


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as labs save them, up to 200 MB.

    Title rows, empty rows and spaces around cells are passed over. "None" stays a level, and
    "NA" is missing. The options are needed only where the file is ambiguous, and the error
    then says so.

    Parameters
    ----------
    path : str or path
        The file. It is only read.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    header : int, optional
        The row that holds the column names, counted from 1 as in a spreadsheet.
    sep : str, optional
        The separator; else the best fit among tab, semicolon, comma and bar.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that could be read both ways.
    encoding : str, optional
        Else UTF-8, UTF-16 or UTF-32 or, with a caution, Windows-1252.
    """
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    content = _content(Path(path).expanduser())
    cautions: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        rows = read_sheet(content, sheet, MAX_BYTES)
    else:
        text, cautions = decode(content, encoding)
        rows, sep = split(text, sep)
    columns = [Column(name, cells) for name, cells in find_columns(rows, header, cautions)]
    table = pd.concat(typed_columns(columns, decimal, sep), axis=1)
    table.columns = [column.name for column in columns]
    for caution in cautions:
        warn(caution)
    return table


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_BYTES
            content = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise OTAnovaError(f"Cannot open {str(path)!r}: {error.strerror}.") from None
    if too_large or len(content) > MAX_BYTES:
        raise OTAnovaError(
            f"{path.name} is over {MAX_BYTES // 10**6} MB. Read it with pandas, and pass "
            "the DataFrame."
        )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise OTAnovaError(
            f"{path.name} is an old or password-protected Excel file. Save it as xlsx."
        )
    return content
