"""`read_table`: from files to a DataFrame."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from otanova.errors import OTAnovaError, warn
from otanova.files.binary import read_fcs, read_parquet
from otanova.files.combining import combined, each_part
from otanova.files.content import read_bytes
from otanova.files.numbers import Column, typed
from otanova.files.options import Options
from otanova.files.patterns import is_pattern, matches
from otanova.files.text import read_text
from otanova.files.workbook import read_workbook

PathName = str | os.PathLike[str]
#: By a file's first bytes: its reader. Any other file is taken to be text.
READERS: dict[bytes, Callable[[bytes, Options, list[str]], pd.DataFrame]] = {
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"PAR1\x15": read_parquet,
    b"FCS2.0 ": read_fcs,
    b"FCS3.0 ": read_fcs,
    b"FCS3.1 ": read_fcs,
    b"FCS3.2 ": read_fcs,
}
_REFUSED = {
    b"\x89HDF": "an HDF5 file. If it is .h5ad, pass anndata.read_h5ad(path) as data",
    b"%PDF-": "a PDF document. Export the table as CSV or xlsx",
}


def read_table(
    path: PathName | Iterable[PathName],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    stack: bool | str | Sequence[str] = False,
    keep: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read tables as labs save them: text, workbooks, Parquet or FCS, each of up to 2 GB.

    Title rows, empty rows and spaces around cells are passed over. "None" stays a level, and
    "NA" is missing. Where a file is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str, path, or a list of them
        The file, which is only read. A pattern such as ``"data/{experiment}/{genotype}.csv"``
        reads every file that fits, with the braces as columns. With ``*`` or a list, a column
        `file` says where each row came from. A path that exists is taken literally.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. "*" reads all, with a column `sheet`.
    header : int, optional
        The (first) row that holds the column names, counted from 1 as in a spreadsheet.
    sep : str, optional
        The separator; else the best fit among tab, semicolon, comma, bar and spaces.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that could be read both ways.
    encoding : str, optional
        Else UTF-8, UTF-16 or UTF-32 or, with a caution, Windows-1252.
    stack : bool or list of str
        Read a wide table, with a column for each condition, as `condition` and `value`. A list
        names the factors of a header that has one row for each.
    keep : str or list of str, optional
        The columns of a wide table that are no conditions, such as the animal.
    """
    factors = ("condition",) if stack is True else _names(stack)
    options, cautions = Options(sheet, header, sep, decimal, encoding, factors, _names(keep)), []  # type: ignore[var-annotated]
    try:
        return _read(path, options, cautions)
    finally:  # a caution may explain an error
        for caution in cautions:
            warn(caution)


def _read(
    path: PathName | Iterable[PathName], options: Options, cautions: list[str]
) -> pd.DataFrame:
    single = isinstance(path, str | os.PathLike)
    try:
        paths = [Path(name).expanduser() for name in ([path] if single else path)]  # type: ignore[arg-type, union-attr]
    except TypeError:
        raise OTAnovaError(f"read_table takes a path or a list of paths, not {path!r}.") from None
    if single and not is_pattern(paths[0]):
        return _read_file(paths[0], options, cautions)
    files: dict[Path, dict[str, str]] = {}
    for entry in paths:
        files |= matches(entry, cautions) if is_pattern(entry) else {entry: {}}
    if not files:
        raise OTAnovaError("The list of files is empty.")
    folder = os.path.commonpath([os.path.abspath(file.parent) for file in files])
    named = {Path(os.path.relpath(file, folder)).as_posix(): file for file in files}
    tables = each_part(
        "file", named, lambda file, found: _read_file(file, options, found), cautions
    )

    braces = pd.DataFrame([files[named[name]] for name in tables], dtype=object)
    columns = [Column(name, texts) for name, texts in braces.items()]
    labels = dict(zip(braces.columns, typed(columns, ".", ",", set(), cautions), strict=True))
    if not single or "*" in str(path):
        labels.setdefault("file", pd.Series(list(tables)))
    return combined("file", tables, labels)


def _read_file(path: Path, options: Options, cautions: list[str]) -> pd.DataFrame:
    content = read_bytes(path)
    for start, kind in _REFUSED.items():
        if content.startswith(start):
            raise OTAnovaError(f"This is a binary file, not a text table: {kind}.")
    read = next((read for start, read in READERS.items() if content.startswith(start)), read_text)
    return read(content, options, cautions)


def _names(value: bool | str | Sequence[str] | None) -> tuple[str, ...]:
    if value is None or isinstance(value, bool):
        return ()
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
