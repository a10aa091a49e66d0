"""`read_table`: from files to a DataFrame."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from otanova._utils.threads import GLOBAL_SETTINGS
from otanova.errors import OTAnovaError, listing, warn
from otanova.io.column_types import typed_names
from otanova.io.combining import combined, each_part, frames_of
from otanova.io.file_patterns import is_pattern, matches
from otanova.io.formats.content import check_kind, is_companion, read_bytes
from otanova.io.formats.csv import read_text
from otanova.io.formats.fcs import read_fcs
from otanova.io.formats.parquet import read_parquet
from otanova.io.formats.prism import is_prism, read_prism
from otanova.io.formats.workbook import read_workbook
from otanova.io.layout.regions import parse_region
from otanova.io.options import Options
from otanova.io.raw_columns import Contents

PathName = str | os.PathLike[str]
#: By a file's first bytes: its reader. Any other file is taken to be text.
READERS: dict[bytes, Callable[[bytes, Options, list[str]], Contents]] = {
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"PAR1\x15": read_parquet,
    b"FCS2.0 ": read_fcs,
    b"FCS3.0 ": read_fcs,
    b"FCS3.1 ": read_fcs,
    b"FCS3.2 ": read_fcs,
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
    region: str | None = None,
    summaries: str = "drop",
    columns: str = "same",
) -> pd.DataFrame:
    """Read tables as labs save them: text, workbooks, Prism, Parquet or FCS, each of up to 2 GB.

    Title rows, empty rows and spaces around cells are passed over. "None" stays a level, and
    "NA" is missing. Where a file is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str, path, or a list of them
        The file, which is only read. A pattern such as ``"data/{experiment}/{genotype}.csv"``
        reads every file that fits, with the braces as columns. With ``*`` or a list, a column
        `file` says where each row came from. A path that exists is taken literally.
    sheet : str or int, optional
        A workbook's sheet or a Prism file's table, by name or by position from 0. "*" reads all,
        with a column `sheet`.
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
    region : str, optional
        The part of the sheet or text file to read, such as "B3:F12", or "3:12" for whole rows.
        If a sheet holds several tables, the error gives the region of each.
    summaries : {"drop", "keep"}
        What to do with rows, and a wide table's columns, that are the mean, SD or the like of
        their neighbours. A caution names those that are dropped, and those that may be chance.
    columns : {"same", "shared"}
        Whether all files and sheets must have the same columns, or only those in all are read.

    Returns
    -------
    pandas.DataFrame
        A column has one type, which is decided from all of its rows in all files. A Prism table
        has a row for each value, with its `condition`, its `row` or X, and its `subcolumn`.
    """
    options = Options(
        sheet=sheet,
        header=header,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        stack=("condition",) if stack is True else _names(stack),
        keep=_names(keep),
        region=None if region is None else parse_region(region),
        summaries=summaries,
        columns=columns,
    )
    cautions: list[str] = []
    with GLOBAL_SETTINGS:
        try:
            return _read(path, options, cautions)
        finally:  # a caution may explain an error
            for caution in cautions:
                warn(caution)


def _read(
    path: PathName | Iterable[PathName], options: Options, cautions: list[str]
) -> pd.DataFrame:
    is_single = isinstance(path, str | os.PathLike)
    paths = _paths(path)
    if is_single and not is_pattern(paths[0]):
        return frames_of({"": _read_file(paths[0], options, cautions)}, options, cautions)[""]
    files = _files(paths, cautions)
    folder = os.path.commonpath([os.path.abspath(file.parent) for file in files])
    named = {Path(os.path.relpath(file, folder)).as_posix(): file for file in files}
    contents = each_part(
        "file", named, lambda file, found: _read_file(file, options, found), cautions
    )
    frames = frames_of(contents, options, cautions)

    braces = [files[named[name]] for name in frames]
    labels = {
        brace: typed_names(brace, [texts.get(brace, "") for texts in braces], cautions)
        for brace in dict.fromkeys(brace for texts in braces for brace in texts)
    }
    if not is_single or "*" in str(path):
        labels.setdefault("file", pd.Series(list(frames)))
    return combined("file", frames, labels, options.columns)


def _paths(path: PathName | Iterable[PathName]) -> list[Path]:
    try:
        names = [path] if isinstance(path, str | os.PathLike) else list(path)
        return [Path(os.path.expanduser(name)) for name in names]
    except TypeError:
        raise OTAnovaError(f"read_table takes a path or a list of paths, not {path!r}.") from None


def _files(paths: list[Path], cautions: list[str]) -> dict[Path, dict[str, str]]:
    """Return the files to read, each with the text that stands for its pattern's braces."""
    files: dict[Path, dict[str, str]] = {}
    for entry in paths:
        files |= matches(entry, cautions) if is_pattern(entry) else {entry: {}}
    if companions := [file.name for file in files if is_companion(file)]:
        cautions.append(f"Left out as lock files or the like: {listing(companions, most=20)}.")
    files = {file: braces for file, braces in files.items() if not is_companion(file)}
    if not files:
        raise OTAnovaError("The list of files is empty.")
    return files


def _read_file(path: Path, options: Options, cautions: list[str]) -> Contents:
    content = read_bytes(path)
    if is_prism(content):
        return read_prism(content, options, cautions)
    check_kind(path, content)
    read = next((read for start, read in READERS.items() if content.startswith(start)), read_text)
    return read(content, options, cautions)


def _names(value: bool | str | Sequence[str] | None) -> tuple[str, ...]:
    if value is None or isinstance(value, bool):
        return ()
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
