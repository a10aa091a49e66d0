"""Reading a column as numbers."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova._utils.numerals import (
    UNGROUPED,
    ambiguity,
    as_number,
    is_ambiguous,
    is_meant_as_number,
    parse_numeral,
)
from otanova.design.not_finite import Advice, not_finite
from otanova.errors import OTAnovaError, counted, listing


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
            f"({counted(int((~parsed[codes]).sum()), 'row')}). Replace such text by a number. "
            "A response of ot_anova may also give a limit of detection, as in '<0.5' or '>1000'. "
            f"{LEFT_OUT}{advice}"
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
                "If each row is one replicate, make share(k, of=total) or its mean the response, "
                "and leave out counts=."
            )
    if not 0 < numbers.sum() < 2**53:
        raise OTAnovaError(f"The counts in {name!r} must add up to between 1 and 2^53.")
    return numbers.astype(np.int64)


# Measurements that come as text or as times: 20 mm, 20.5%, 00:01:23, dates and durations.

_QUANTITY = re.compile(rf"([$€£]?)\s*({UNGROUPED})\s*([^\d\s].{{0,11}})?")
_UNIT = re.compile(
    r"[%‰$€£]|°[CF]?|deg|px|a\.?u\.?|bp|kb|min|sec|hrs?|h|d|days?|weeks?|years?|hours?"
    r"|[pnuµμmck]?(?:m|g|s|l|L|M|mol|V|A|Hz|Da|Pa)[²³23]?(?:/\w+)?"
)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([ap]m)?", re.I)
_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2}|[A-Za-z]{3})\2(\d{2,4})(?:[ T]\d+:\d\d.*)?")
_DURATION = re.compile(r"-?\d+ days?,? \+?\d+:\d\d:\d\d(\.\d+)?")

LEFT_OUT = (
    "A missing value leaves the row out, which can hide an effect if it was too low or too high "
    "to measure."
)

Reading = tuple[np.ndarray, str]


def as_quantity(name: str, values: list[Any]) -> Reading | None:
    """Return distinct values as numbers, and their unit; None if they are no measurements."""
    if all(isinstance(value, dt.timedelta | np.timedelta64) for value in values):
        return np.asarray(pd.to_timedelta(values).total_seconds()), "seconds"
    if all(isinstance(value, dt.date | np.datetime64) for value in values):
        return _days(pd.to_datetime(values, utc=True))
    texts = [str(value).strip() for value in values]
    for pattern, read in (
        (_CLOCK, _clock),
        (_DURATION, _durations),
        (_DATE, _dates),
        (_QUANTITY, _with_unit),
    ):
        found = [pattern.fullmatch(text) for text in texts]
        matches = [match for match in found if match]
        if 2 * len(matches) > len(texts) and (reading := read(name, matches)):
            if strays := [text for text, match in zip(texts, found, strict=True) if not match]:
                raise OTAnovaError(
                    f"The column {name!r} holds values such as {matches[0][0]!r}, but also "
                    f"{listing(strays, most=4)}. Replace these by values of that kind. {LEFT_OUT}"
                )
            return reading
    return None


def _clock(name: str, matches: list[re.Match[str]]) -> Reading:
    if len({match[3] is None for match in matches}) > 1:
        raise OTAnovaError(
            f"In the column {name!r}, some times have two parts and some three. Is 1:30 ninety "
            "minutes or ninety seconds? Write all as h:mm:ss."
        )
    numbers = []
    for match in matches:
        first = int(match[1]) % 12 + 12 * (match[5].lower() == "pm") if match[5] else int(match[1])
        total = 60 * first + int(match[2])
        total = 60 * total + int(match[3]) if match[3] else total
        fraction = parse_numeral(match[4], match[4][0]) if match[4] else 0.0
        numbers.append(total + fraction)
    unit = "seconds" if matches[0][3] else "minutes if it is h:mm, or seconds if it is m:ss"
    return np.array(numbers), unit


def _durations(name: str, matches: list[re.Match[str]]) -> Reading:
    return np.asarray(pd.to_timedelta([match[0] for match in matches]).total_seconds()), "seconds"


def _dates(name: str, matches: list[re.Match[str]]) -> Reading | None:
    day_first = False
    if len(matches[0][1]) < 4 and matches[0][3].isdigit():
        beyond = [any(m[part].isdigit() and int(m[part]) > 12 for m in matches) for part in (1, 3)]
        day_first = beyond[0] or (matches[0][2] == "." and not beyond[1])
        if beyond[0] == beyond[1] and not (day_first and not beyond[0]):
            raise OTAnovaError(
                f"In the column {name!r}, is {matches[0][0]!r} day first or month first? "
                f"Convert it "
                "with pd.to_datetime(..., dayfirst=True or False), or write dates as 2024-05-31."
            )
    try:
        return _days(
            pd.to_datetime([m[0] for m in matches], format="mixed", dayfirst=day_first, utc=True)
        )
    except (ValueError, OverflowError):
        return None


def _days(dates: Any) -> Reading:
    start = dates.min().normalize()
    return np.asarray((dates - start).total_seconds()) / 86_400, f"days since {start:%Y-%m-%d}"


def _with_unit(name: str, matches: list[re.Match[str]]) -> Reading | None:
    units = list(dict.fromkeys((m[1] or m[3] or "").replace("μ", "µ") for m in matches))
    named = [unit for unit in units if unit]
    # 2n, 4n or 1st, 2nd are categories. An unknown unit needs many values, or fractions.
    varied = len(matches) > 12 or any("." in match[2] for match in matches)
    if not named or not (all(map(_UNIT.fullmatch, named)) or (varied and len(units) == 1)):
        return None
    if len(named) > 1 or (
        len(units) > 1 and any(not (m[1] or m[3]) and m[2].strip("0.,") for m in matches)
    ):
        shown = listing(unit or "none" for unit in units)
        raise OTAnovaError(f"The column {name!r} has several units: {shown}. Convert it to one.")
    numerals = [match[2] for match in matches]
    commas = [text for text in numerals if "," in text]
    if commas and (all(map(is_ambiguous, commas)) or any("." in text for text in numerals)):
        raise ambiguity(name, commas[0], "Convert the column to numbers.")
    mark = "," if commas else "."
    return np.array([parse_numeral(text, mark) for text in numerals], dtype=float), named[0]
