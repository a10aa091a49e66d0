"""From the contents of all files to a DataFrame for each, with types decided across them."""

import pandas as pd

from otanova.errors import OTAnovaError
from otanova.files.column_types import typed_tables
from otanova.files.combining import combined
from otanova.files.options import Options
from otanova.files.raw_columns import Contents, RawTable
from otanova.files.wide import has_subcolumns, stacked

#: A table's file and sheet. Either is "" if only one is read.
Source = tuple[str, str]


def frames_of(
    contents: dict[str, Contents], options: Options, cautions: list[str]
) -> dict[str, pd.DataFrame]:
    """Return each file's DataFrame: typed, stacked, and with its sheets joined."""
    tables: dict[Source, RawTable] = {}
    for file, content in contents.items():
        if isinstance(content, RawTable):
            tables[file, ""] = content
        elif isinstance(content, dict):
            tables |= {(file, sheet): table for sheet, table in content.items()}
    if options.columns == "shared" and not options.stack:
        tables = _shared_only(tables)
    typed = typed_tables(list(tables.values()), options.decimal, cautions)
    frames = dict(zip(tables, typed, strict=True))
    if options.stack:
        frames = _stacked_all(frames, tables, options, cautions)

    by_file = {}
    for file, content in contents.items():
        if isinstance(content, dict):
            sheets = {sheet: frames[file, sheet] for sheet in content}
            labels = {"sheet": pd.Series(list(sheets))}
            try:
                by_file[file] = combined("sheet", sheets, labels, options.columns)
            except OTAnovaError as error:
                raise _located(error, (file, "")) from None
        else:
            by_file[file] = frames.get((file, ""), content)
    return by_file


def _shared_only(tables: dict[Source, RawTable]) -> dict[Source, RawTable]:
    """Drop the other columns early, so that nothing is asked about their numbers."""
    names = [set(table.names) for table in tables.values()]
    shared = set.intersection(*names) if names else set()
    return {
        source: table.only([place for place, name in enumerate(table.names) if name in shared])
        for source, table in tables.items()
    }


def _stacked_all(
    frames: dict[Source, pd.DataFrame],
    tables: dict[Source, RawTable],
    options: Options,
    cautions: list[str],
) -> dict[Source, pd.DataFrame]:
    with_subcolumns = any(map(has_subcolumns, tables.values()))
    long = {}
    for source, table in tables.items():
        try:
            long[source] = stacked(frames[source], table, options, with_subcolumns, cautions)
        except OTAnovaError as error:
            raise _located(error, source) from None
    return long


def _located(error: OTAnovaError, source: Source) -> OTAnovaError:
    names = zip(("file", "sheet"), source, strict=True)
    return OTAnovaError(
        "".join(f"In the {noun} {name!r}: " for noun, name in names if name) + str(error)
    )
