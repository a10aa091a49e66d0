"""Taking columns out of the user's table, without the rows in which values are missing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arrays import Bools
from otanova._utils.numerals import NOT_AVAILABLE
from otanova.design.anndata import dense_column, is_annotated, is_raw, parts_of, take_columns
from otanova.design.expressions import unknown_column
from otanova.errors import OTAnovaError


@dataclass(frozen=True)
class Dropped:
    """The rows of the data, those that were complete, and the missing values in each column."""

    total: int
    complete: int
    missing: dict[str, int]

    def describe(self) -> str:
        """Say what is missing, by column."""
        return ", ".join(f"{count:,} in {name}" for name, count in self.missing.items())


class RowIndex(NamedTuple):
    """The index of the user's data, and which of its rows were used."""

    index: pd.Index
    used: Bools

    def record(self) -> dict[str, Any]:
        """Return built-in types and arrays. The usual index, from 0, needs only its length."""
        is_usual = self.index.equals(pd.RangeIndex(len(self.used)))
        labels = None if is_usual else self.index.to_numpy()
        return {"labels": labels, "names": list(self.index.names), "used": self.used}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "RowIndex":
        labels, names, used = record["labels"], record["names"], record["used"]
        if len(names) > 1:
            return cls(pd.MultiIndex.from_tuples(labels, names=names), used)
        return cls(pd.Index(range(len(used)) if labels is None else labels, name=names[0]), used)


def _without_unavailable(column: pd.Series) -> pd.Series:
    """Take "N.A." among numbers or times as missing, as `read_table` does."""

    def is_gap(cell: Any) -> bool:
        return isinstance(cell, str) and cell.strip().lower() in NOT_AVAILABLE

    def are_amounts(cells: Iterable[Any]) -> bool:
        return all(is_gap(cell) or str(cell).lstrip(" <>+-.")[:1].isdigit() for cell in cells)

    is_text = column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)
    if not (is_text and are_amounts(column.head().dropna())):  # spares a pass over columns of names
        return column
    distinct = column.dropna().astype(str).unique()
    gaps = list(filter(is_gap, distinct))
    if not (0 < len(gaps) < len(distinct) and are_amounts(distinct)):
        return column
    column = column.mask(column.isin(gaps))
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.nunique() == len(distinct) - len(gaps) else column


class Columns:
    """A DataFrame's columns by the text of their names, and the named levels of its index."""

    def __init__(self, data: Any, layer: str | None = None, added: Mapping[str, Any] = {}) -> None:
        #: An AnnData's matrix, and the names of its variables, which follow the columns of `obs`.
        self.matrix, self.variables = None, list[str]()
        if is_annotated(data) or is_raw(data):
            data, self.matrix, self.variables = parts_of(data, layer)
        elif layer is not None:
            raise OTAnovaError("layer= names a layer of an AnnData, and these data are none.")
        data = as_frame(data).assign(**added) if added else as_frame(data)
        if not len(data):
            raise OTAnovaError("The data have no rows.")
        self._data = data
        self.names: dict[str, list[int]] = {}
        for position, name in enumerate([*data.columns, *self.variables]):
            self.names.setdefault(str(name), []).append(position)
        self._in_index = {
            str(name): name
            for name in data.index.names
            if name is not None and str(name) not in self.names
        }
        self.names |= {name: [] for name in self._in_index}

    @property
    def remarks(self) -> list[str]:
        """What `read_table` had to say about the values."""
        return list(self._data.attrs.get("otanova", []))

    @property
    def looks_wide(self) -> bool:
        """Whether several columns are measurements, and none could name a row's group."""
        head = self._data.iloc[:200, :50]
        numeric = [dtype.kind in "iuf" for dtype in head.dtypes]
        varied = [
            2 * column.astype(str)[column.notna()].nunique() > column.count()
            for _, column in head.items()
        ]
        return self.matrix is None and sum(numeric) > 1 and all(varied)

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self.names:
            raise unknown_column(name, self.names)
        if name in self._in_index:
            return pd.Series(
                self._data.index.get_level_values(self._in_index[name]).array, name=name
            )
        if len(self.names[name]) > 1:
            raise OTAnovaError(f"Several columns are called {name!r}. Rename all but one.")
        if (place := self.variable(name)) is not None:
            return pd.Series(
                dense_column(take_columns(self.matrix, np.array([place])), 0), name=name
            )
        column = pd.Series(self._data.iloc[:, self.names[name][0]].array, name=name, copy=False)
        return _without_unavailable(column)

    def __len__(self) -> int:
        return len(self._data)

    def row_index(self, used: Bools) -> RowIndex:
        """Return what gives a result for each row in use its place in the data."""
        return RowIndex(self._data.index.copy(), used)

    def variable(self, name: str) -> int | None:
        """Return the place of a name in `matrix`, if it stands there and nowhere else."""
        places = [place - self._data.shape[1] for place in self.names.get(name, [])]
        return places[0] if len(places) == 1 and places[0] >= 0 else None

    def complete(
        self, names: Iterable[str], among: Bools | None = None
    ) -> tuple[dict[str, pd.Series], Bools, Dropped]:
        """Return copies of the named columns without the rows in which any is missing."""
        columns = {name: self[name] for name in names}
        among = np.ones(len(self), dtype=bool) if among is None else among
        gaps = {name: is_missing(column) & among for name, column in columns.items()}
        keep = among & ~np.logical_or.reduce(list(gaps.values()))
        missing = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
        dropped = Dropped(int(among.sum()), int(keep.sum()), missing)
        if not dropped.complete:
            raise OTAnovaError(f"No row is complete. Missing values: {dropped.describe()}.")
        return select_rows(columns, keep), keep, dropped


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or pyarrow table as a DataFrame."""
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "columns"):
        data = data.collect() if hasattr(data, "collect") else data
        try:
            return data.to_pandas()
        except ImportError:  # that needs pyarrow
            return pd.DataFrame(data.to_dict(as_series=False))
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _sorted_dictionaries(data.to_pandas())
    if not isinstance(data, pd.DataFrame):
        raise OTAnovaError(
            f"data must be a pandas DataFrame, a polars or pyarrow table or an AnnData, not "
            f"{type(data).__name__}. For a file, use read_table(path)."
        )
    return data


def _sorted_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """Arrow lists a column's values as they first occur, and the order of rows must not matter."""
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            ordered = frame.iloc[:, place].cat.reorder_categories(dtype.categories.sort_values())
            frame.isetitem(place, ordered)
    return frame


def select_rows(columns: dict[str, pd.Series], keep: Bools) -> dict[str, pd.Series]:
    """Return copies of the columns with only these rows."""
    if keep.all():
        return {name: column.copy() for name, column in columns.items()}
    return {name: pd.Series(column.array[keep], name=name) for name, column in columns.items()}


def is_missing(column: pd.Series) -> Bools:
    """Find missing values, including a NaN that a nullable or Arrow column holds as a number."""
    if column.dtype.kind == "f":
        return np.isnan(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return np.asarray(column.array.isna(), dtype=bool)
