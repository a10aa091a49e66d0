"""Turning a column of cells into numbers or levels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError

#: Missing among numbers. Among text, only the empty cell and MISSING_TEXT are.
MISSING_NUMBERS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "."])
MISSING_TEXT = frozenset(["", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>"])
#: Labels that pass for numbers: 1.10 for the tenth cell of dish 1, and a clone or well 1E2.
LABEL = r"[1-9]\d*\.[1-9]\d?\d?|\d+[eE]\d+"
_SPACES = " \xa0\u202f\u2009'’"


def _number_pattern(decimal: str) -> re.Pattern[str]:
    mark, thousands = re.escape(decimal), f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(({whole}({mark}\d*)?|{mark}\d+)([eE][-+−]?\d+)?|[Ii]nf(inity)?)", re.ASCII
    )


_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_IDENTIFIER = re.compile(r"0\d+|\d{19,}")


def clean(cell: Any) -> Any:
    """Remove the spaces around text, and spell accents in one way."""
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_missing_word(cell: Any) -> bool:
    """Whether a cell would be missing among numbers."""
    return isinstance(cell, str) and cell.lower() in MISSING_NUMBERS


def hides_thousands(numbers: np.ndarray) -> bool:
    """Whether small fractions stand among large whole numbers, as 1.147 does beside 910."""
    whole, fractional = numbers[numbers % 1 == 0], numbers[numbers % 1 > 0]
    if not (len(whole) and len(fractional)):
        return False
    return bool(whole.max() >= 100 and np.median(whole[whole != 0]) > np.median(fractional) * 10)


class Column:
    """A column's distinct cells, and the decimal marks under which all of them are numbers."""

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name = name
        codes, distinct = pd.factorize(cells)
        self._codes, self._distinct = codes, [*map(clean, distinct.tolist()), ""]  # -1 is missing
        self._texts: list[str] = []
        self.marks: set[str] = set()
        self.labels: tuple[str, str] | None = None  # two that would be the same number
        if not all(is_number(cell) or is_missing_word(cell) for cell in self._distinct):
            return
        present = [cell for cell in self._distinct if not is_missing_word(cell)]
        self._texts = [cell for cell in present if isinstance(cell, str)]
        # 007 is an identifier. None or '-' beside a few repeated numbers is a control's label.
        control = {"none", "null", "-"} & {c.lower() for c in self._distinct if is_missing_word(c)}
        if any(map(_IDENTIFIER.fullmatch, self._texts)) or (
            control and len(present) <= min(12, len(cells) / 3)
        ):
            return
        self.labels = self._colliding_labels()
        if self.labels is None:
            self.marks = {m for m in ".," if all(map(_PATTERNS[m].fullmatch, self._texts))}

    @property
    def commas(self) -> int:
        """The number of distinct cells with a comma."""
        return sum("," in text for text in self._texts)

    def values(self, decimal: str | None, assumed: str | None = None) -> pd.Series:
        """Return numbers if all cells are, else text.

        `decimal` settles a column like 1,234; so does `assumed`, unless the numbers say otherwise.
        """
        if not self.marks:
            cells = [
                None if isinstance(c, str) and c in MISSING_TEXT else c for c in self._distinct
            ]
            cells = [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]
            if len({type(cell) for cell in cells if cell is not None}) > 1:
                cells = [cell if cell is None else str(cell) for cell in cells]
            used = cells if self._codes.min(initial=0) < 0 else cells[:-1]
            return pd.Series(pd.Series(used, dtype=object).infer_objects().array.take(self._codes))
        mark = next(iter(self.marks)) if len(self.marks) == 1 else decimal or assumed
        table = str.maketrans({**dict.fromkeys(_SPACES + ".,"), mark or ".": ".", "−": "-"})
        numbers = [_parse(cell, table) for cell in self._distinct]
        doubtful = next((text for text in self._texts if "." in text or "," in text), None)
        unsettled = doubtful and len(self.marks) == 2 and not decimal
        if unsettled and (
            not assumed or hides_thousands(np.array(numbers, dtype=float)[self._codes])
        ):
            raise OTAnovaError(
                f"In the column {self.name!r}, {doubtful!r} could hold a decimal mark or a "
                "thousands separator. Give the decimal mark: '.' or ','."
            )
        if all(isinstance(numbers[code], int) for code in np.unique(self._codes)):
            return pd.Series(
                np.array([n if isinstance(n, int) else 0 for n in numbers])[self._codes]
            )
        return pd.Series(np.array(numbers, dtype=np.float64)[self._codes])

    def _colliding_labels(self) -> tuple[str, str] | None:
        """Find two spellings of one number that are used as labels: repeated, or counted up to."""
        if len(self._texts) > 10_000 or not all(re.fullmatch(LABEL, text) for text in self._texts):
            return None
        uses = (
            pd.Series(np.bincount(self._codes + 1)[1:])
            .groupby(self._distinct[:-1], sort=False)
            .sum()
        )
        seen: dict[float, str] = {}
        for text in self._texts:
            first = seen.setdefault(float(text), text)
            counted = all(f"{text.partition('.')[0]}.{digit}" in uses for digit in range(1, 10))
            if first != text and ("." not in text or counted or min(uses[first], uses[text]) > 1):
                return first, text
        return None


def _parse(cell: Any, table: dict[int, Any]) -> float:
    if not isinstance(cell, str):
        return int(cell) if abs(cell) < 2**53 and cell % 1 == 0 else cell
    if cell.lower() in MISSING_NUMBERS:
        return np.nan
    plain = cell.translate(table)
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def typed(
    columns: Sequence[Column],
    decimal: str | None,
    sep: str | None,
    seen: set[str],
    cautions: list[str],
) -> list[pd.Series]:
    """Convert columns.

    Those whose decimal mark is clear, and the marks `seen`, decide the others.
    """
    evidence = set(seen)
    for column in columns:
        # One or two values such as 1,2 are likelier lists than decimals, unless semicolons
        # separate.
        if column.marks == {","} and column.commas in (1, 2) and sep != ";" and decimal != ",":
            if sep == "," and not any(
                other.commas > 2 for other in columns if other.marks == {","}
            ):
                column.marks = set()
        elif len(column.marks) == 1:
            evidence |= column.marks
        if column.labels:
            cautions.append(
                f"In the column {column.name!r}, {column.labels[0]} and {column.labels[1]} "
                f"would be "
                "the same number. They look like labels, so the column was kept as text."
            )
    if decimal is None and len(evidence) == 1:
        (decimal,) = evidence
    # Without evidence, 1.234 is a decimal, except where semicolons suggest another locale.
    return [c.values(decimal, "." if not c.commas and sep != ";" else None) for c in columns]
