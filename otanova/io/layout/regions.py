"""Rectangles of a sheet, written as in a spreadsheet."""

import re
from typing import NamedTuple

from otanova.errors import OTAnovaError

_WRITTEN = re.compile(r"([A-Z]{0,3})([1-9]\d{0,9})?:([A-Z]{0,3})([1-9]\d{0,9})?")


class Region(NamedTuple):
    """The first and last row and column, counted from 1. None leaves that side open."""

    top: int = 1
    bottom: int | None = None
    left: int = 1
    right: int | None = None

    @property
    def columns(self) -> slice:
        """The part of a row that lies inside."""
        return slice(self.left - 1, self.right)

    def holds(self, row: int, column: int) -> bool:
        """Whether a cell lies inside."""
        has_row = self.top <= row <= (self.bottom or row)
        return has_row and self.left <= column <= (self.right or column)

    def __str__(self) -> str:
        if self.right is None:
            return f"{self.top}:{self.bottom or ''}"
        corner = f"{column_letters(self.left)}{self.top}"
        return f"{corner}:{column_letters(self.right)}{self.bottom or ''}"


def parse_region(text: object) -> Region:
    """Read "B3:F12", whole rows such as "3:12", or whole columns such as "B:F"."""
    match = (
        _WRITTEN.fullmatch(re.sub(r"[$\s]", "", text).upper()) if isinstance(text, str) else None
    )
    if match and (match[1] or match[2]) and bool(match[1]) == bool(match[3]):
        region = Region(
            top=int(match[2] or 1),
            bottom=int(match[4]) if match[4] else None,
            left=column_number(match[1]) or 1,
            right=column_number(match[3]) or None,
        )
        if region.top <= (region.bottom or region.top) and region.left <= (region.right or 1):
            return region
    raise OTAnovaError(
        "region= takes cells from top left to bottom right, such as 'B3:F12', or rows, such as "
        f"'3:12', not {text!r}."
    )


def column_number(letters: str) -> int:
    """Return 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def column_letters(number: int) -> str:
    """Return A for 1, and AA for 27."""
    letters = ""
    while number:
        number, last = divmod(number - 1, 26)
        letters = chr(ord("A") + last) + letters
    return letters
