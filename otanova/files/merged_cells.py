"""Cells that are merged down a column."""

import io
from collections import defaultdict
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from otanova.files.regions import column_letters

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Merge(NamedTuple):
    """The first and last row of merged cells and their first column, all counted from 0."""

    top: int
    bottom: int
    column: int


def fill_merged(
    grid: np.ndarray, merges: list[Merge], top: int, left: int, cautions: list[str]
) -> None:
    """Give a merged label to each of its rows. A measurement stays one.

    `grid` holds the sheet's cells from the row `top` and the column `left` on.
    """
    spans = defaultdict(list)
    for merge in merges:
        inside = top <= merge.top < min(merge.bottom, top + len(grid))
        if inside and left <= merge.column < left + grid.shape[1]:
            spans[merge.column - left].append(slice(merge.top - top, merge.bottom + 1 - top))
    for place, merged in spans.items():
        column = grid[:, place]
        firsts = [column[rows.start] for rows in merged]
        numbers = [cell for cell in firsts if isinstance(cell, int | float)]
        # Numbers are labels, such as doses, if they are round or recur, and head the rows.
        covered = sum(len(column[rows]) for rows in merged) > len(column) / 2
        plain = all(number % 1 == 0 for number in numbers) or len(set(numbers)) < len(numbers)
        are_labels = covered and plain and place < grid.shape[1] - 1
        for rows, cell in zip(merged, firsts, strict=True):
            if are_labels or not isinstance(cell, int | float):
                column[rows] = cell
        if numbers:
            reading = (
                "They were taken as labels, and hold for each of their rows."
                if are_labels
                else "Each was taken as one measurement, and is missing in its other rows."
            )
            letters = column_letters(left + place + 1)
            cautions.append(f"Column {letters} has numbers in merged cells. {reading}")


def ods_merges(xml: bytes) -> dict[str, list[Merge]]:
    """Return each sheet's merged cells from the content of an ods file. calamine has none."""
    merges: dict[str, list[Merge]] = {}
    if b"number-rows-spanned" not in xml:
        return merges
    found: list[Merge] = []
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    found.append(Merge(row, row + height - 1, column))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            merges[element.get(f"{_TABLE}name", "")] = found
            found = []
            row = 0
    return merges
