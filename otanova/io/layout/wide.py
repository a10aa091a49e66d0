"""Stacking a wide table, with one column for each condition, into one row for each value."""

from collections import Counter

import numpy as np
import pandas as pd

from otanova._utils.numerals import is_number
from otanova.errors import OTAnovaError, unknown
from otanova.io.column_types import typed_names
from otanova.io.layout.header import TRANSPOSING_ADVICE
from otanova.io.options import Options
from otanova.io.raw_columns import RawTable

SUBCOLUMN = "subcolumn"


def condition_places(table: RawTable, options: Options, is_plate: bool = False) -> list[int]:
    """Return the columns to stack: all but those in `keep`, and the titles of the rows."""
    kept = set(_kept_places(table, options).values())
    if is_plate or not any(table.keys[0]):  # as in Prism
        kept.add(0)
    places = [place for place in range(len(table.names)) if place not in kept]
    if not places:
        raise OTAnovaError("keep= leaves no column to stack.")
    return places


def has_subcolumns(table: RawTable) -> bool:
    """Whether several columns belong to one condition, as in Prism."""
    return len({table.keys[place] for place in table.stacked}) < len(table.stacked)


def stacked(
    frame: pd.DataFrame,
    table: RawTable,
    options: Options,
    with_subcolumns: bool,
    cautions: list[str],
) -> pd.DataFrame:
    """Stack `frame`, which holds the columns of `table` with their types."""
    kept = _kept_places(table, options)
    if 0 not in (*table.stacked, *kept.values()):
        kept[table.names[0]] = 0
    if clash := [name for name in kept if name in (*options.stack, "value")]:
        raise OTAnovaError(f"The stacked table would have two columns called {clash[0]!r}.")
    columns = [frame.iloc[:, place] for place in table.stacked]
    _check_numbers(columns)
    if _counts_along(columns[0]) and not any(map(_counts_along, columns[1:])) and len(columns) > 2:
        name = table.names[table.stacked[0]]
        doubt = (
            f"The column {name!r} was read as a condition, but looks like animals, times or doses. "
            f"If it is no condition, give keep={name!r}. If it names animals, pass it as "
            "block= in the analysis, which keeps their values paired."
        )
        cautions += [doubt] * (doubt not in cautions)

    # A short column ends in empty cells, which are no observations. Gaps above them are missing.
    lengths = [int(np.flatnonzero(column.notna()).max(initial=-1)) + 1 for column in columns]
    if not any(lengths):
        raise OTAnovaError("The columns to stack hold no values.")
    rows = np.concatenate([np.arange(length) for length in lengths])
    long = {name: frame.iloc[:, place].array.take(rows) for name, place in kept.items()}
    names = [table.names[place] for place in table.stacked]
    for level, factor in enumerate(options.stack):
        labels = names if len(options.stack) == 1 else [table.keys[p][level] for p in table.stacked]
        long[factor] = repeated_labels(factor, labels, lengths, cautions)
    pieces = [column.iloc[:n] for column, n in zip(columns, lengths, strict=True) if n]
    long["value"] = pd.concat(pieces).array
    if with_subcolumns and SUBCOLUMN not in long:
        long[SUBCOLUMN] = repeated_labels(SUBCOLUMN, _numbered(names), lengths, [])
    return pd.DataFrame(long)


def _kept_places(table: RawTable, options: Options) -> dict[str, int]:
    kept = {}
    for name in options.keep:
        places = [p for p, key in enumerate(table.keys) if name == table.names[p] or name in key]
        if not places:
            raise unknown("column", name, table.names)
        kept[name] = places[0]
    return kept


def _check_numbers(columns: list[pd.Series]) -> None:
    columns = [column for column in columns if column.notna().any()]
    numeric = [c.dtype.kind in "iuf" or c.dropna().map(is_number).any() for c in columns]
    if any(numeric) and not all(numeric):
        name = columns[numeric.index(False)].name
        is_shared = sum(column.name == name for column in columns) > 1
        which = f"One of the columns under {name!r}" if is_shared else f"The column {name!r}"
        advice = "If it is no condition, name it in keep=, or leave it outside region=."
        if numeric[1:] == [True] * (len(columns) - 1):
            advice += f" {TRANSPOSING_ADVICE}"
        raise OTAnovaError(f"{which} holds no numbers. {advice}")


def _counts_along(column: pd.Series) -> bool:
    """Whether a column rises in equal steps, or rises from 0, as labels of the rows do."""
    values = pd.to_numeric(column.dropna(), errors="coerce").to_numpy(dtype=float)
    steps = np.diff(values)
    if len(values) < 3 or not (steps > 0).all():
        return False
    return bool(values[0] == 0 or np.allclose(steps, steps[0]))


def repeated_labels(
    name: str, labels: list[str], lengths: list[int], cautions: list[str]
) -> pd.api.extensions.ExtensionArray:
    """Repeat each column's label for its values."""
    has_commas = any("," in label for label in labels)
    found: list[str] = []
    levels = pd.Series(labels) if has_commas else typed_names(name, labels, found)
    if levels.nunique() < len(set(labels)):  # two spellings became one level
        cautions += [caution for caution in found if caution not in cautions]
    repeated = levels.repeat(lengths)
    if levels.dtype.kind in "iuf":
        return repeated.array
    # The sheet's order of conditions is usually the one that is meant: the control first.
    return pd.Categorical(repeated, levels.dropna().unique())


def _numbered(names: list[str]) -> list[str]:
    """Name subcolumns 'WT #1' and 'KO #1', so that two animals never share a label."""
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(f"{name} #{seen[name]}")
    return labels
