"""Joining the tables of several files or sheets."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from otanova._utils.numerals import as_number
from otanova.errors import OTAnovaError, listing
from otanova.io.column_types import typed_tables
from otanova.io.layout.header import NoData
from otanova.io.layout.wide import has_subcolumns, stacked
from otanova.io.options import Options
from otanova.io.raw_columns import Contents, RawTable

Table = TypeVar("Table")


def each_part(
    noun: str,
    parts: Mapping[str, Any],
    read: Callable[[Any, list[str]], Table],
    cautions: list[str],
) -> dict[str, Table]:
    """Read each part.

    Errors and cautions name theirs; one without data is left out with a caution.
    """
    tables = {}
    owners: dict[str, list[str]] = {}
    for name, part in parts.items():
        found: list[str] = []
        try:
            tables[name] = read(part, found)
        except NoData:
            found = ["It holds no data, and was left out."]
        except OTAnovaError as error:
            raise OTAnovaError(f"In the {noun} {name!r}: {error}") from None
        for caution in found:
            owners.setdefault(caution, []).append(name)
    cautions += [f"In {listing(names, most=20)}: {caution}" for caution, names in owners.items()]
    if not tables:
        raise NoData(f"No {noun} holds any data.")
    return tables


def combined(
    noun: str, tables: Mapping[str, pd.DataFrame], labels: Mapping[str, pd.Series], columns: str
) -> pd.DataFrame:
    """Stack tables, which need the same columns unless `columns` is "shared".

    `labels` are new columns, with one value for each table.
    """
    names = _shared_names(noun, tables) if columns == "shared" else _same_names(noun, tables)
    for name, table in tables.items():
        if not set(table.columns[table.columns.duplicated()]).isdisjoint(names):
            raise OTAnovaError(f"The {noun} {name!r} has several columns of one name. Rename them.")
    sizes = [len(table) for table in tables.values()]
    joined = {name: values.repeat(sizes).reset_index(drop=True) for name, values in labels.items()}
    for name in names:
        values = _joined([table[name] for table in tables.values()])
        if name in joined and not values.astype(str).equals(joined[name].astype(str)):
            if not _are_same_numbers(values, joined[name]):
                raise OTAnovaError(
                    f"The data have a column {name!r} of their own, with other values. Rename one."
                )
            continue  # the names keep apart what numbers would merge, such as 1.1 and 1.10
        joined[name] = values
    whole = pd.DataFrame(joined)
    if notes := _notes(tables):
        whole.attrs["otanova"] = notes
    return whole


def _shared_names(noun: str, tables: Mapping[str, pd.DataFrame]) -> list[Any]:
    first, *others = tables.values()
    names = [name for name in first.columns if all(name in other.columns for other in others)]
    if not names:
        raise OTAnovaError(f"No column is in every {noun}.")
    return names


def _same_names(noun: str, tables: Mapping[str, pd.DataFrame]) -> list[Any]:
    usual = Counter(frozenset(table.columns) for table in tables.values()).most_common(1)[0][0]
    for name, table in tables.items():
        odd = {"lacks": usual - set(table.columns), "also has": set(table.columns) - usual}
        if found := [f"{verb} {listing(sorted(names))}" for verb, names in odd.items() if names]:
            raise OTAnovaError(
                f"The {noun} {name!r} does not fit the others: it {' and '.join(found)}. Leave it "
                'out, or give columns="shared" to read only the columns that all have.'
            )
    return list(next(iter(tables.values())).columns)


def _are_same_numbers(values: pd.Series, labels: pd.Series) -> bool:
    return bool((values.map(as_number) == labels.map(as_number)).all())


def _notes(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Gather the tables' notes. One that holds only for some of them names those."""
    owners: dict[str, list[str]] = {}
    for name, table in tables.items():
        for note in table.attrs.get("otanova", []):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(tables) else f"In {listing(names)}: {note}"
        for note, names in owners.items()
    ]


def _joined(pieces: list[pd.Series]) -> pd.Series:
    """Join a column's pieces. If any is text, all become text, so that 1 and '1' stay one level."""
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        return pd.Series(pd.api.types.union_categoricals(pieces))
    if len({piece.dtype.kind in "iuf" for piece in pieces}) > 1:
        pieces = [
            piece.astype(object).map(_as_text, na_action="ignore").astype(object)
            for piece in pieces
        ]
    return pd.concat(pieces, ignore_index=True)


def _as_text(cell: Any) -> Any:
    if isinstance(cell, float):
        return np.format_float_positional(cell, trim="-")
    return str(cell) if isinstance(cell, int) else cell


# From the contents of all files to a DataFrame for each, with types decided across them.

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
