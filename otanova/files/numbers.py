"""Turning a column of cells into numbers or levels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova.errors import OTAnovaError

#: Missing among numbers. Among text, only the empty cell and MISSING_TEXT are.
MISSING_NUMBERS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "."])
MISSING_TEXT = frozenset(["", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>"])
_SPACES = " \xa0\u202f\u2009'’"


def _number_pattern(decimal: str) -> re.Pattern[str]:
    mark, thousands = re.escape(decimal), f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(({whole}({mark}\d*)?|{mark}\d+)([eE][-+−]?\d+)?|[Ii]nf(inity)?)", re.ASCII
    )


_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


class Column:
    """A column's distinct cells, and the decimal marks under which all of them are numbers."""

    def __init__(self, name: str, cells: Sequence[Any]) -> None:
        self.name = name
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self._distinct = list(distinct)
        present = [
            c for c in self._distinct if not (isinstance(c, str) and c.lower() in MISSING_NUMBERS)
        ]
        self._texts = [cell for cell in present if isinstance(cell, str)]
        numeric = all(is_number(cell) for cell in present if not isinstance(cell, str))
        # 007 is an identifier. None or '-' beside a few repeated numbers is a control's label.
        padded = any(re.fullmatch(r"0\d+", text) for text in self._texts)
        labels = {"none", "null", "-"} & {c.lower() for c in self._distinct if isinstance(c, str)}
        if padded or (labels and (len(present) <= min(12, len(cells) / 3))):
            numeric = False
        self.marks = {m for m in ".," if numeric and all(map(_PATTERNS[m].fullmatch, self._texts))}

    def values(self, decimal: str | None) -> pd.Series:
        """Return numbers if all cells are, else text. `decimal` settles a column like 1,234."""
        if not self.marks:
            cells = [
                None if isinstance(c, str) and c in MISSING_TEXT else c for c in self._distinct
            ]
            if len({type(cell) for cell in cells if cell is not None}) > 1:
                cells = [cell if cell is None else str(cell) for cell in cells]
            return pd.Series(np.array(cells, dtype=object)[self._codes]).infer_objects()
        doubtful = [text for text in self._texts if "." in text or "," in text]
        if len(self.marks) == 1:
            (decimal,) = self.marks
        elif decimal is None and doubtful:
            raise OTAnovaError(
                f"In the column {self.name!r}, {doubtful[0]!r} could hold a decimal mark or a "
                "thousands separator. Give the decimal mark: '.' or ','."
            )
        table = str.maketrans({**dict.fromkeys(_SPACES + ".,"), decimal or ".": ".", "−": "-"})
        numbers = [_parse(cell, table) for cell in self._distinct]
        if all(isinstance(number, int) for number in numbers):
            return pd.Series(np.array(numbers)[self._codes])
        return pd.Series(np.array(numbers, dtype=np.float64)[self._codes])

    @property
    def has_points_only(self) -> bool:
        """Whether no cell holds a comma."""
        return not any("," in text for text in self._texts)


def _parse(cell: Any, table: dict[int, Any]) -> float:
    if not isinstance(cell, str):
        return cell
    if cell.lower() in MISSING_NUMBERS:
        return np.nan
    plain = cell.translate(table)
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


def typed_columns(
    columns: Sequence[Column], decimal: str | None, sep: str | None
) -> list[pd.Series]:
    """Convert all columns. Those whose decimal mark is clear decide for those where it is not."""
    evidence = {mark for column in columns if len(column.marks) == 1 for mark in column.marks}
    if decimal is None and len(evidence) == 1:
        (decimal,) = evidence
    # Without evidence, 1.234 is a decimal, except where semicolons suggest another locale.
    return [
        column.values(decimal or ("." if column.has_points_only and sep != ";" else None))
        for column in columns
    ]
