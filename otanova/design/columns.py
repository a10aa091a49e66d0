"""Taking columns out of the user's DataFrame: missing values, numbers and levels."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Bools, Floats, Ints
from otanova.design.annotated import dense_column, is_annotated, matrix_of, take_columns
from otanova.design.expressions import unknown_column
from otanova.design.quantities import as_quantity
from otanova.errors import OTAnovaError, counted, listing

#: Text that was meant as a number, though it may not parse as one: 1,5 or <0.1 or 12%.
_NUMBER_LIKE = re.compile(r"\s*[<>~]?\s*[-+−]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True)
class Dropped:
    """The rows of the data, those that were complete, and the missing values in each column."""

    total: int
    complete: int
    missing: dict[str, int]

    def describe(self) -> str:
        """Say what is missing, by column."""
        return ", ".join(f"{count:,} in {name}" for name, count in self.missing.items())


class Columns:
    """A DataFrame's columns by the text of their names, and the named levels of its index."""

    def __init__(self, data: Any, layer: str | None = None) -> None:
        #: An AnnData's matrix, and the names of its variables, which follow the columns of `obs`.
        self.matrix, self.variables = None, list[str]()
        if is_annotated(data):
            self.matrix, self.variables = matrix_of(data, layer), list(map(str, data.var_names))
            data = data.obs
        elif layer is not None:
            raise OTAnovaError("layer= names a layer of an AnnData, and these data are none.")
        data = as_frame(data)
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
        return pd.Series(self._data.iloc[:, self.names[name][0]].array, name=name, copy=False)

    def __len__(self) -> int:
        return len(self._data)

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
        return data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise OTAnovaError(
            f"data must be a pandas DataFrame, a polars or pyarrow table or an AnnData, not "
            f"{type(data).__name__}. For a file, use read_table(path)."
        )
    return data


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


def read_quantities(column: pd.Series, remarks: list[str]) -> pd.Series:
    """Turn times, dates and numbers with a unit into numbers, and add the unit to `remarks`."""
    if column.dtype.kind not in "OmMU":
        return column
    codes, distinct = pd.factorize(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and (
        column.cat.ordered or len(distinct) <= 20
    ):
        return column
    if codes.min() < 0 or (reading := as_quantity(str(column.name), list(distinct))) is None:
        return column
    remarks.append(f"{column.name} was read as numbers, in {reading[1]}.")
    return pd.Series(reading[0][codes], name=column.name)


def numbers_or_text(column: pd.Series, *, categories_advice: bool = True) -> pd.Series:
    """Return a column as float64 if it holds numbers, in any dtype; else as it is.

    A column of numbers with some text among them is refused: it is no set of categories.
    """
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(dtype=np.float64), name=column.name)
    if column.dtype.kind in "bmMc":
        return column
    codes, distinct = pd.factorize(column)
    values = list(distinct)
    if all(isinstance(value, bool | np.bool_) for value in values):
        return column
    numbers = np.array([_as_number(value) for value in values])
    parsed = ~np.isnan(numbers)
    meant = parsed | [bool(_NUMBER_LIKE.fullmatch(str(value))) for value in values]
    if isinstance(column.dtype, pd.CategoricalDtype) and (parsed.all() or meant.sum() <= 20):
        return column
    if parsed.all():
        return pd.Series(numbers[codes], name=column.name)
    if meant.mean() > 0.5 or meant[codes].mean() > 0.5:
        strays = [value for value, number in zip(values, parsed, strict=True) if not number]
        advice = " If they are all categories, wrap the column in C()." if categories_advice else ""
        raise OTAnovaError(
            f"The column {column.name!r} holds numbers, but also {listing(strays, most=4)} "
            f"({counted(int((~parsed[codes]).sum()), 'row')}). Replace such text by a number "
            f"or by a missing value.{advice}"
        )
    return column


def _as_number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError):
        return np.nan


def as_series(values: Any, name: str, rows: int) -> pd.Series:
    """Check that an expression gave one value for each row."""
    if np.ndim(values) != 1 or len(values) != rows:
        raise OTAnovaError(
            f"{name!r} must give one value for each row. Use only columns of the data."
        )
    return values if isinstance(values, pd.Series) else pd.Series(values)


def finite_numbers(values: pd.Series, name: str) -> Floats:
    """Return float64 values, refusing text, dates, and infinite or undefined results."""
    if values.dtype.kind not in "iufb":
        raise OTAnovaError(
            f"{name!r} must hold real numbers, but holds values such as {values.iloc[0]!r}."
        )
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    for broken, problem in ((np.isinf(numbers), "infinite"), (np.isnan(numbers), "undefined")):
        if broken.any():
            raise OTAnovaError(
                f"{name!r} is {problem} in {counted(int(broken.sum()), 'row')}. Remove those rows "
                "or change the transformation (np.log1p or np.arcsinh take zeros)."
            )
    return numbers


def frequencies(column: pd.Series) -> Ints:
    """Return the `counts` column as whole numbers."""
    name = str(column.name)
    numbers = finite_numbers(numbers_or_text(column, categories_advice=False), name)
    for broken, problem in ((numbers < 0, "negative"), (numbers % 1 != 0, "fractional")):
        if broken.any():
            raise OTAnovaError(
                f"The counts in {name!r} must be whole numbers of observations, but "
                f"{numbers[broken][0]:g} is {problem}. Shares do not tell how much was observed."
            )
    if not 0 < numbers.sum() < 2**53:
        raise OTAnovaError(f"The counts in {name!r} must add up to between 1 and 2^53.")
    return numbers.astype(np.int64)


def without_float_noise(values: pd.Series) -> pd.Series:
    """Give numbers that differ only by rounding error, such as 0.3 and 0.1*3, one value."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in (
        "floating",
        "mixed-integer-float",
    ):
        values = values.astype(float)
    if values.dtype.kind != "f":
        return values
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    distinct, index = np.unique(numbers, return_inverse=True)
    # Single precision, as in many exports, rounds from the 8th digit on. Whole numbers may be IDs.
    with np.errstate(invalid="ignore", over="ignore"):
        single = distinct.astype(np.float32)
        copied = (single[1:] == single[:-1]) & (
            (single == distinct)[1:] | (single == distinct)[:-1]
        )
        scale = np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
        # Beside 0, only the size of the other values tells what is rounding.
        scale[distinct[1:] * distinct[:-1] == 0] = np.nanmax(np.abs(distinct), initial=0) / 1000
        whole = (distinct[1:] % 1 == 0) & (distinct[:-1] % 1 == 0)
        alike = (copied | (np.diff(distinct) <= 1e-12 * scale)) & ~whole & np.isfinite(scale)
    if not alike.any():
        return values
    runs = np.split(distinct, np.flatnonzero(~alike) + 1)
    shortest = [min(run.tolist(), key=lambda number: len(repr(number))) for run in runs]
    return pd.Series(np.repeat(shortest, [len(run) for run in runs])[index], name=values.name)


def encode_levels(
    values: pd.Series, name: str, order: Sequence[Any] | None = None
) -> tuple[Ints, tuple[Any, ...]]:
    """Number the values by level: in the given order, else a Categorical's, else sorted."""
    try:
        codes, distinct = pd.factorize(values if order is not None else without_float_noise(values))
    except TypeError as error:
        raise OTAnovaError(f"The values of {name!r} cannot be levels ({error}).") from None
    if (codes < 0).any():
        raise OTAnovaError(f"{name!r} is undefined in {counted(int((codes < 0).sum()), 'row')}.")
    present = distinct.tolist()
    if order is None and isinstance(values.dtype, pd.CategoricalDtype):
        order = values.cat.categories.tolist()
    if order is None:
        try:
            levels = sorted(present)
        except TypeError:
            levels = sorted(present, key=str)
    else:
        place = {level: position for position, level in enumerate(order)}
        if unlisted := [level for level in present if level not in place]:
            raise OTAnovaError(f"{name!r} has values that levels= leaves out: {listing(unlisted)}.")
        levels = sorted(present, key=place.__getitem__)
    as_text = {_as_number(level) for level in levels if isinstance(level, str)}
    mixed = any(level in as_text for level in levels if isinstance(level, int | float))
    if mixed or len(set(map(str, levels))) < len(levels):
        raise OTAnovaError(
            f"{name!r} holds the same level both as text and as a number. Give it one type, with "
            "pd.to_numeric or .astype(str)."
        )
    rank = {level: position for position, level in enumerate(levels)}
    return np.array([rank[level] for level in present])[codes], tuple(levels)


def lookalike_caution(name: str, levels: Iterable[Any]) -> list[str]:
    """Point out levels that differ only in case or spaces."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            key = unicodedata.normalize("NFKC", "".join(level.split())).casefold()
            spellings.setdefault(re.sub(r"^(\d+)\.0+$", r"\1", key), []).append(level)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if not alike:
        return []
    return [
        f"In {name}, {listing(alike, most=3, quote=False)} differ only in case or spaces"
        f"{' or by a decimal point' * any('.0' in text for text in alike)}, "
        "and were kept apart. If they mean the same, give them one spelling."
    ]
