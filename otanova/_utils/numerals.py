"""The one place where text becomes a number, for files and for DataFrames alike."""

import re
from typing import Any

import numpy as np

from otanova.errors import OTAnovaError

MARKS = (".", ",")
#: Missing among numbers, and among times and other quantities. Among names, N.A. may be initials.
NOT_AVAILABLE = frozenset(["n/a", "n.a.", "n.a"])
#: A number without thousands separators, under either decimal mark.
UNGROUPED = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
#: Spaces and apostrophes, which separate thousands whatever the decimal mark.
_SPACERS = " \xa0\u202f\u2009'’"
_MEANT = re.compile(r"\s*[<>~]?\s*[-+−]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def other_mark(mark: str) -> str:
    """Return the thousands separator that goes with a decimal mark."""
    return "," if mark == "." else "."


def _grammar(mark: str) -> re.Pattern[str]:
    point = re.escape(mark)
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_SPACERS}{other_mark(mark)}]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(({whole}({point}\d*)?|{point}\d+)([eE][-+−]?\d+)?|[Ii]nf(inity)?)", re.ASCII
    )


_GRAMMARS = {mark: _grammar(mark) for mark in MARKS}
_TO_PLAIN = {mark: str.maketrans(mark + "−", ".-", _SPACERS + other_mark(mark)) for mark in MARKS}


def is_numeral(text: str, mark: str) -> bool:
    """Whether text is a number under this decimal mark."""
    return _GRAMMARS[mark].fullmatch(text) is not None


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, or text that is one under either decimal mark."""
    if isinstance(cell, str):
        return is_numeral(cell, ".") or is_numeral(cell, ",")
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_ambiguous(text: str) -> bool:
    """Whether the decimal mark changes the value, as it does for 1,234."""
    return _AMBIGUOUS.fullmatch(text) is not None


def is_meant_as_number(text: str) -> bool:
    """Whether text was meant as a number, though it may be none: 1,5 or <0.1 or 12%."""
    return _MEANT.fullmatch(text) is not None


def parse_numeral(text: str, mark: str) -> int | float:
    """Return the value of text that is a number under this decimal mark."""
    plain = text.translate(_TO_PLAIN[mark])
    exact = len(plain) < 20 and plain.lstrip("+-").isdigit()
    return int(plain) if exact else float(plain)


def as_number(value: Any) -> float:
    """Return a value as a float, or NaN. Text needs a decimal point and no thousands separator."""
    if isinstance(value, str):
        if "_" in value:  # Python would read the label 1_2 as 12
            return np.nan
        value = value.replace("−", "-")
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def ungrouped_number(text: str) -> float:
    """Return a number that a program wrote with either decimal mark and no grouping, or NaN."""
    return as_number(text.replace(",", "."))


def ambiguity(column: str, text: str, advice: str) -> OTAnovaError:
    """Build the error for a number whose decimal mark nothing settles."""
    return OTAnovaError(
        f"In the column {column!r}, {text!r} could hold a decimal mark or a thousands separator. "
        + advice
    )
