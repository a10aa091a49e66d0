"""Joining the tables of several files or sheets."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, listing
from otanova.files.header import NoData


def each_part(
    noun: str,
    parts: Mapping[str, Any],
    read: Callable[[Any, list[str]], pd.DataFrame],
    cautions: list[str],
) -> dict[str, pd.DataFrame]:
    """Read each part.

    Errors and cautions name theirs; one without data is left out with a caution.
    """
    tables, owners = {}, {}  # type: ignore[var-annotated]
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
    noun: str, tables: Mapping[str, pd.DataFrame], labels: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """Stack tables with the same columns.

    `labels` are new columns, with one value for each table.
    """
    usual = Counter(frozenset(table.columns) for table in tables.values()).most_common(1)[0][0]
    for name, table in tables.items():
        if table.columns.has_duplicates:
            raise OTAnovaError(f"The {noun} {name!r} has several columns of one name. Rename them.")
        odd = {"lacks": usual - set(table.columns), "also has": set(table.columns) - usual}
        if found := [f"{verb} {listing(sorted(names))}" for verb, names in odd.items() if names]:
            raise OTAnovaError(
                f"The {noun} {name!r} does not fit the others: it {' and '.join(found)}. Give all "
                "the same columns, or leave it out."
            )
    parts, sizes = list(tables.values()), [len(table) for table in tables.values()]
    columns = {name: values.repeat(sizes).reset_index(drop=True) for name, values in labels.items()}
    for name in parts[0].columns:
        joined = _joined([part[name] for part in parts])
        if name in columns and not joined.astype(str).equals(columns[name].astype(str)):
            raise OTAnovaError(
                f"The data have a column {name!r} of their own, with other values. Rename one."
            )
        columns[name] = joined
    table = pd.DataFrame(columns)
    if notes := list(
        dict.fromkeys(note for part in parts for note in part.attrs.get("otanova", []))
    ):
        table.attrs["otanova"] = notes
    return table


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
    return (
        np.format_float_positional(cell, trim="-")
        if isinstance(cell, float)
        else str(cell)
        if isinstance(cell, int)
        else cell
    )
