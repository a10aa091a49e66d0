"""Stacking a wide table, with one column for each condition, into one row for each value."""

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError, unknown
from otanova.files.numbers import Column, is_number
from otanova.files.options import Options


def stacked(table: pd.DataFrame, keys: list[tuple[str, ...]], options: Options) -> pd.DataFrame:
    """Stack the columns that are not kept. `keys` holds each column's cells in the header."""
    kept = {}
    for name in options.keep:
        places = [p for p, key in enumerate(keys) if name == table.columns[p] or name in key]
        if not places:
            raise unknown("column", name, table.columns)
        kept[name] = places[0]
    if not any(keys[0]) and 0 not in kept.values():  # the titles of the rows, as in Prism
        kept[table.columns[0]] = 0
    if clash := [name for name in kept if name in (*options.stack, "value")]:
        raise OTAnovaError(f"The stacked table would have two columns called {clash[0]!r}.")

    places = [place for place in range(len(keys)) if place not in kept.values()]
    if not places:
        raise OTAnovaError("keep= leaves no column to stack.")
    columns = [table.iloc[:, place] for place in places]
    numeric = [c.dtype.kind in "iuf" or c.map(is_number).any() for c in columns]
    if any(numeric) and not all(numeric):
        name = columns[numeric.index(False)].name
        raise OTAnovaError(
            f"The column {name!r} holds no numbers. If it is no condition, name it in keep=."
        )
    # A short column ends in empty cells, which are no observations. Gaps above them are missing.
    lengths = [int(np.flatnonzero(column.notna()).max(initial=-1)) + 1 for column in columns]
    rows = np.concatenate([np.arange(length) for length in lengths])
    long = {name: table.iloc[:, place].array.take(rows) for name, place in kept.items()}
    for level, factor in enumerate(options.stack):
        single = len(options.stack) == 1
        labels = pd.Series([table.columns[p] if single else keys[p][level] for p in places])
        labels = (
            Column(factor, labels).values(".") if not labels.str.contains(",").any() else labels
        )
        repeated = labels.repeat(lengths)
        # The sheet's order of conditions is usually the one that is meant: the control first.
        text = labels.dtype.kind not in "iuf"
        long[factor] = (
            pd.Categorical(repeated, labels.dropna().unique()) if text else repeated.array
        )
    long["value"] = pd.concat(
        [c.iloc[:n] for c, n in zip(columns, lengths, strict=True) if n]
    ).array
    return pd.DataFrame(long)
