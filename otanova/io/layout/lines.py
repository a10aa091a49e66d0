"""Single cells and rows of a sheet: what they hold, and how messages quote them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from otanova._utils.numerals import NOT_AVAILABLE, is_number

#: Missing among numbers. Among text, only the empty cell and MISSING_TEXT are.
MISSING_NUMBERS = NOT_AVAILABLE | {"", "na", "#n/a", "nan", "null", "none", "<na>", "-", "."}
MISSING_TEXT = frozenset(["", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>"])
#: What stands for a measurement that failed, and so belongs to a row of data.
_FAILED = re.compile(
    r"[<>~#].*|n\.?[ad]\.?|bdl|lod|\?+|failed|dead|lost|missing|excluded|undetermined", re.I
)


class Line(NamedTuple):
    """A row's number in the sheet, counted from 1, and its cleaned cells."""

    number: int
    cells: list[Any]
    after_gap: bool = False  # whether the row above is empty


def clean(cell: Any) -> Any:
    """Remove the spaces around text, and spell accents in one way. An empty cell becomes ""."""
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b"))


def is_missing_word(cell: Any) -> bool:
    """Whether a cell would be missing among numbers."""
    return isinstance(cell, str) and cell.lower() in MISSING_NUMBERS


def is_wording(cell: Any) -> bool:
    """Whether a cell is text that neither is a number nor stands for one."""
    if not isinstance(cell, str):
        return False
    return not (is_number(cell) or is_missing_word(cell) or _FAILED.fullmatch(cell))


def is_text(cells: Sequence[Any]) -> bool:
    """Whether a row has no number, and nothing that stands for one."""
    return all(is_wording(cell) for cell in reversed(cells) if cell != "")  # numbers come last


def filled(cells: Sequence[Any]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")


def filled_places(cells: Sequence[Any]) -> list[int]:
    """Return the positions of the cells that are not empty."""
    return [place for place, cell in enumerate(cells) if cell != ""]


def cell_at(cells: Sequence[Any], place: int) -> Any:
    """Return a cell, which is empty beyond the row's end."""
    return cells[place] if place < len(cells) else ""


def spelled(cell: Any) -> str:
    """Write a cell as a spreadsheet shows it."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def stem(cell: Any) -> str:
    """Return a label with its numbers masked, so that m4 and m12 are alike."""
    return re.sub(r"\d+", "0", spelled(cell))


def preview(cells: Sequence[Any]) -> str:
    """Quote the start of a row."""
    shown = [cell for cell in cells if cell != ""][:30]
    return repr(", ".join(map(spelled, shown))[:60])


def row_list(numbers: Sequence[int]) -> str:
    """Write 'Row 4' or 'Rows 4-6, 9', cutting a long list short."""
    spans: list[list[int]] = []
    for number in numbers:
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    shown = [str(first) if first == last else f"{first}-{last}" for first, last in spans[:8]]
    more = f" and others, {len(numbers):,} in all," if len(spans) > 8 else ""
    return f"{'Row' if len(numbers) == 1 else 'Rows'} {', '.join(shown)}{more}"


def remarks(lines: Sequence[Line]) -> list[str]:
    """Word the caution for rows that were left out as remarks."""
    if not lines:
        return []
    rows = row_list([line.number for line in lines])
    shown = "; ".join(preview(line.cells) for line in lines[:4])
    if len(lines) == 1:
        return [f"{rows} looks like a remark, not data, and was left out: {shown}."]
    return [f"{rows} look like remarks, not data, and were left out: {shown}."]
