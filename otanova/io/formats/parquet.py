"""Parquet files, through the optional library pyarrow."""

import io

import pandas as pd

from otanova.errors import OTAnovaError, optional
from otanova.io.layout.wide import condition_places, stacked
from otanova.io.options import Options
from otanova.io.raw_columns import RawTable


def read_parquet(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes columns."""
    arrow = optional("pyarrow", "parquet", "Reading Parquet")
    if options.region is not None:
        raise OTAnovaError("A Parquet file is one whole table, so leave out region=.")
    if len(options.stack) > 1:
        raise OTAnovaError("A Parquet file has one row of names, so stack= takes one factor.")
    try:
        frame = _with_index_as_columns(pd.read_parquet(io.BytesIO(content)))
    except (arrow.ArrowException, OSError) as error:
        raise OTAnovaError(f"This Parquet file is damaged ({error}).") from None
    if not options.stack:
        return frame
    names = [str(name) for name in frame.columns]
    layout = RawTable(names, keys=[(name,) for name in names], columns=[])
    layout.stacked = condition_places(layout, options)
    return stacked(frame, layout, options, with_subcolumns=False, cautions=cautions)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a named index to the columns, but not a level that just copies one."""
    table = frame.reset_index(drop=True)
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = pd.Series(frame.index.get_level_values(level))
        if name in table.columns:
            if not values.astype(object).equals(table[name].astype(object)):
                table.insert(0, f"{name} (index)", values)
        elif any(frame.index.names):
            table.insert(0, f"level_{level}" if name is None else name, values)
    return table
