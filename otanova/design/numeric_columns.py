"""Reading a column as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.not_finite import Advice, not_finite
from otanova.design.quantities import LEFT_OUT, as_quantity
from otanova.errors import OTAnovaError, counted, listing
from otanova.numerals import as_number, is_meant_as_number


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
    numbers = np.array([as_number(value) for value in values])
    parsed = ~np.isnan(numbers)
    meant = parsed | [is_meant_as_number(str(value)) for value in values]
    if isinstance(column.dtype, pd.CategoricalDtype) and (parsed.all() or meant.sum() <= 20):
        return column
    if parsed.all():
        return pd.Series(numbers[codes], name=column.name)
    if meant.mean() > 0.5 or meant[codes].mean() > 0.5:
        strays = [value for value, number in zip(values, parsed, strict=True) if not number]
        advice = " If they are all categories, wrap the column in C()." if categories_advice else ""
        raise OTAnovaError(
            f"The column {column.name!r} holds numbers, but also {listing(strays, most=4)} "
            f"({counted(int((~parsed[codes]).sum()), 'row')}). Replace such text by a number; "
            f"for a value beyond a limit of detection, by that limit, which understates how far "
            f"out it lies. {LEFT_OUT}{advice}"
        )
    return column


def as_series(values: Any, name: str, rows: int) -> pd.Series:
    """Check that an expression gave one value for each row."""
    if np.ndim(values) != 1 or len(values) != rows:
        raise OTAnovaError(
            f"{name!r} must give one value for each row. Use only columns of the data."
        )
    return values if isinstance(values, pd.Series) else pd.Series(values)


def finite_numbers(values: pd.Series, name: str, advise: Advice | None = None) -> Floats:
    """Return float64 values, refusing text, dates, and infinite or undefined results."""
    if values.dtype.kind not in "iufb":
        raise OTAnovaError(
            f"{name!r} must hold real numbers, but holds values such as {values.iloc[0]!r}."
        )
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(numbers).all():
        raise not_finite(numbers, name, advise)
    return numbers


def frequencies(column: pd.Series) -> Ints:
    """Return the `counts` column as whole numbers."""
    name = str(column.name)
    numbers = finite_numbers(numbers_or_text(column, categories_advice=False), name)
    for broken, problem in ((numbers < 0, "negative"), (numbers % 1 != 0, "fractional")):
        if broken.any():
            raise OTAnovaError(
                f"The counts in {name!r} must be whole numbers of observations, but "
                f"{numbers[broken][0]:g} is {problem}. Shares do not tell how much was observed. "
                "If each row is one replicate, make its share or mean the response, and leave out "
                "counts=."
            )
    if not 0 < numbers.sum() < 2**53:
        raise OTAnovaError(f"The counts in {name!r} must add up to between 1 and 2^53.")
    return numbers.astype(np.int64)
