"""Reading `censored(y, below=, above=)`, and text such as "<0.5".

Values are clipped at the highest lower limit and the lowest upper one. That is one monotone map for
all rows, so conditions with one distribution keep one, even if their limits differed.
"""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arrays import Bools, Floats
from otanova._utils.numerals import (
    ambiguity,
    is_ambiguous,
    is_meant_as_number,
    is_numeral,
    parse_numeral,
)
from otanova.design.numeric_columns import (
    as_series,
    finite_numbers,
    numbers_or_text,
    read_quantities,
)
from otanova.errors import OTAnovaError, joined
from otanova.responses import Censored, Response
from otanova.responses.scales import Scale

_SIGN = re.compile(r"\s*(?:([<≤])|[>≥])=?\s*(?=[-+−]?[.,]?\d)")
#: A value that agrees with a limit to so many parts lies at it.
ROUNDING = 1e-9


class Limit(NamedTuple):
    """One end at which values were clipped."""

    value: float
    hidden: Bools
    by_own: Bools  # the rows that their own limit hides


@dataclass
class Censoring:
    """Clips the numbers from which one response is computed, and remembers which rows it hid."""

    name: str
    rows: int
    limits: list[Limit] = field(default_factory=list)

    def censored(self, values: Any, below: Any = None, above: Any = None) -> pd.Series:
        """Stand for `censored()` in a formula."""
        if below is None and above is None and not self.limits:
            raise OTAnovaError(
                "censored() needs a limit, as in censored(y, below=0.5) or censored(y, above=1000)."
            )
        values = as_series(values, self.name, self.rows)
        if values.dtype.kind not in "iuf":
            raise OTAnovaError(f"censored() takes numbers, and {self.name} has {values.iloc[0]!r}.")
        numbers = values.to_numpy(dtype=np.float64)
        clipped = self._clipped(numbers, self._read(below, "below"), self._read(above, "above"))
        return pd.Series(clipped, values.index)

    def read_text(self, column: pd.Series, remarks: list[str]) -> pd.Series:
        """Turn a column with text such as "<0.5" into clipped numbers. Others stay as they are."""
        if column.dtype.kind not in "OU":
            return column
        codes, distinct = pd.factorize(column)
        if isinstance(column.dtype, pd.CategoricalDtype) and len(distinct) <= 20:
            return column
        signs = [_SIGN.match(text) if isinstance(text, str) else None for text in distinct]
        if all(signs) or not any(signs):
            return column
        pairs = zip(distinct, signs, strict=True)
        bare = [text[sign.end() :] if sign else text for text, sign in pairs]
        bare = _with_decimal_points(str(column.name), bare)
        unsigned = pd.Series(np.array(bare, dtype=object)[codes], name=column.name)
        try:
            unsigned = numbers_or_text(read_quantities(unsigned, remarks))
        except OTAnovaError:
            if 2 * sum(is_meant_as_number(str(value)) for value in distinct) > len(distinct):
                raise
        if unsigned.dtype.kind != "f":  # classes, such as <5 mm, 5-10 mm and >10 mm
            return column
        numbers = unsigned.to_numpy()
        side = np.array([0 if sign is None else -1 if sign[1] else 1 for sign in signs])[codes]
        below, above = (np.where(side == own, numbers, np.nan) for own in (-1, 1))
        return pd.Series(self._clipped(numbers, below, above), name=column.name)

    def response(self, axis: Response, values: Floats, remarks: list[str]) -> Response:
        """Find the limits in the response's own values, which may have been transformed since."""
        hiding = [limit for limit in self.limits if limit.hidden.any()]
        if not hiding:
            remarks += [f"No value of {self.name} reaches a limit."] * bool(self.limits)
            return axis
        if np.logical_or.reduce([limit.hidden for limit in hiding]).all():
            limits = joined([f"{limit.value:g}" for limit in hiding])
            raise OTAnovaError(
                f"Every value of {self.name} lies at or past a limit ({limits}). Is that on the "
                "scale of the values? If a few rows have a far stricter limit than the rest, leave "
                "out all rows with that limit, whatever their values."
            )
        ends = {}
        for limit in hiding:
            own = values[limit.hidden]
            is_lowest = own.max() == values.min()
            if not (axis.plain and (is_lowest or own.min() == values.max())):
                raise OTAnovaError(
                    f"Some values behind {self.name} are only known to lie past a limit, and the "
                    "formula does not keep them at one end of a number. Convert the limit as you "
                    "convert the values, as in censored(y / protein, below=0.5 / protein)."
                )
            ends["low" if is_lowest else "high"] = float(own[0])
        low, high = ends.get("low", -np.inf), ends.get("high", np.inf)
        axis = Censored(axis.name, is_expression=axis.is_expression, low=low, high=high)
        remarks.append(self._remark(axis, values))
        return axis

    def _read(self, limit: Any, option: str) -> Floats:
        """Return each row's limit, or NaN where it has none."""
        name = f"{option}= of censored()"
        if np.ndim(limit) == 0:
            if limit is not None and pd.isna(limit):
                raise OTAnovaError(f"{name} must be a number, not {limit!r}.")
            limit = np.full(self.rows, limit)
        column = as_series(limit, name, self.rows).rename(name)
        present = column.notna().to_numpy()
        limits = np.full(self.rows, np.nan)
        if present.any():
            numbers = numbers_or_text(column[present], categories_advice=False)
            limits[present] = finite_numbers(numbers, name)
        return limits

    def _clipped(self, numbers: Floats, below: Floats, above: Floats) -> Floats:
        low, high = np.fmax.reduce(below), np.fmin.reduce(above)
        if low >= high:
            raise OTAnovaError(
                f"The lower limit of {self.name}, {low:g}, must lie under its upper one, {high:g}."
            )
        clipped = numbers.copy()
        for sign, own, common in ((1, below, low), (-1, above, high)):
            if not np.isnan(common):
                hidden = sign * (numbers - common) <= ROUNDING * abs(common)
                by_own = sign * (numbers - own) <= ROUNDING * np.abs(own)
                clipped[hidden] = common
                self.limits.append(Limit(common, hidden, by_own))
        return clipped

    def _remark(self, axis: Censored, values: Floats) -> str:
        """Count the hidden values, with the limits in the units that were measured."""
        scale = axis.scale if axis.is_expression else Scale(axis.name)
        ends = scale.as_measured(np.array([values.min(), values.max()]))
        sides = zip(axis.hidden(values).sum(axis=1), ("under", "over"), ends, strict=True)
        counts = [f"{count:,} lay at or {side} {end:g}" for count, side, end in sides if count]
        remark = (
            f"Of the {self.rows:,} rows of {scale.measured}, {joined(counts)}. These were set to "
            "the detection limit, and estimates that depend on them are bounds, which hold if an "
            "effect moves all values one way."
        )
        hidden = np.logical_or.reduce([limit.hidden for limit in self.limits])
        given = np.logical_or.reduce([limit.by_own for limit in self.limits])
        if by_others := (hidden & ~given).sum():
            remark += (
                f" The strictest limit served for all rows, which hid {by_others:,} that had been "
                "measured."
            )
        return remark


def _with_decimal_points(name: str, cells: list[Any]) -> list[Any]:
    """A file's column with "<0,5" stays text, so nothing has read its decimal commas yet."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    commas = [text for text in texts if "," in text]
    marks = [mark for mark in ".," if all(is_numeral(text, mark) for text in texts)]
    if not (commas and marks):
        return cells
    if len(marks) > 1:
        example = next(filter(is_ambiguous, commas), commas[0])
        raise ambiguity(name, example, "Write it with a decimal point and no separator.")
    return [parse_numeral(x.strip(), marks[0]) if isinstance(x, str) else x for x in cells]
