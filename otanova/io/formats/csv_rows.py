"""Parsing the rows of delimited text with pandas.

pandas converts the columns whose first cells are plain numbers. That is only a shortcut: a column
is read again as text wherever a later row shows that its spelling could matter.
"""

import io
import itertools
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.numerals import MARKS
from otanova.errors import OTAnovaError
from otanova.io.column_types import LABEL
from otanova.io.layout.lines import MISSING_TEXT
from otanova.io.raw_columns import Parsed, RawColumn, Written

#: Beyond this many bytes, numbers of over 15 digits are read to within their last bit only.
EXACT_BYTES = 10_000_000
#: pandas gets about this many bytes at a time, or for a wide table this many for each column.
SLICE_BYTES = 2**22
SLICE_BYTES_A_COLUMN = 2**14
#: From 3.1 on, pandas always reads numbers exactly.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_MISSING = "|".join(map(re.escape, MISSING_TEXT))
_CATEGORY = pd.CategoricalDtype()
_OBJECT = np.dtype(object)


def _column_of(cell: str) -> re.Pattern[str]:
    """Match a column, its cells each ended by a line feed, whose cells are these or missing."""
    return re.compile(rf"(?:(?:{cell}|{_MISSING})\n)*+")


_WHOLE = _column_of(r"-?(?:0|[1-9]\d{0,14})")
_DECIMALS = {m: _column_of(rf"-?(?:0|[1-9]\d*)(?:\{m}\d+)?(?:[eE][-+]\d+)?") for m in MARKS}
_THOUSANDS = _column_of(r"-?[1-9]\d{0,2}(?:[.,]\d{3})?|0")
_LABELS = _column_of(LABEL)


class Parser:
    """Parses the bytes of `span`, given the cells of its first rows as `sample`."""

    def __init__(
        self, content: bytes, span: range, sep: str, sample: list[list[str]], decimal: str | None
    ) -> None:
        self._content = content
        self._span = span
        self._sep = sep
        self._sample = list(itertools.zip_longest(*sample, fillvalue=""))
        self._texts = ["\n".join(column) + "\n" for column in self._sample]
        self._whole = {
            place
            for place, text in enumerate(self._texts)
            if _WHOLE.fullmatch(text) and not MISSING_TEXT.issuperset(self._sample[place])
        }
        self._mark, self._fractional = self._fractions(decimal)

    def columns(self) -> list[RawColumn]:
        """Return as many columns as the widest row has cells, with a row for every line."""
        numeric = self._whole | self._fractional
        arrays = self._read(numeric)
        padded = self._padded_numbers() if numeric else np.empty(0)
        columns: list[RawColumn] = []
        for place, array in enumerate(arrays):
            if place not in numeric:
                columns.append(Written.of(array))
            elif _may_hide_labels(array, padded) or self._has_late_labels(place, array):
                columns.append(self._as_written(place))
            else:
                columns.append(self._as_parsed(place, array))
        return columns

    def _fractions(self, decimal: str | None) -> tuple[str, set[int]]:
        """Return the likely decimal mark, and the columns that begin with plain fractions."""
        plain = {
            mark: {
                place
                for place, text in enumerate(self._texts)
                if mark in text and pattern.fullmatch(text)
            }
            for mark, pattern in _DECIMALS.items()
        }
        # One or two values such as 1,2 may be lists.
        commas = any(
            len({cell for cell in self._sample[place] if "," in cell}) > 2 for place in plain[","]
        )
        mark = decimal or ("," if commas and not plain["."] else ".")
        if mark == self._sep:
            return ".", set()
        return mark, {place for place in plain[mark] if not self._may_count(place)}

    def _may_count(self, place: int) -> bool:
        """Whether a column begins like labels, in a file with a cell such as 1.10."""
        return bool(_LABELS.fullmatch(self._texts[place])) and self._has_padded_fraction

    def _has_late_labels(self, place: int, numbers: np.ndarray) -> bool:
        """Whether a column that began with whole numbers may go on with labels."""
        if place not in self._whole or numbers.dtype.kind != "f":
            return False
        return bool((numbers > np.floor(numbers)).any()) and self._may_count(place)

    @cached_property
    def _has_padded_fraction(self) -> bool:
        """Whether some cell ends in 0, two to four places after a decimal mark."""
        if re.search(rb"[.,]\d+0\Z", self._content[-5:]):  # the last cell has no byte after it
            return True
        data = np.frombuffer(self._content, np.uint8)
        marks = [ord(mark) for mark in MARKS if mark != self._sep]
        for start in range(self._span.start, self._span.stop, 2**18):
            digits = data[start : start + 2**18 + 1] - np.uint8(ord("0"))
            places = start + np.flatnonzero((digits[:-1] == 0) & (digits[1:] >= 10))
            for _ in range(3):
                places = places[data[places - 1] - np.uint8(ord("0")) < 10] - 1
                if any((data[places - 1] == mark).any() for mark in marks):
                    return True
        return False

    def _as_parsed(self, place: int, numbers: np.ndarray) -> Parsed:
        reread = partial(self._as_written, place)
        if place in self._fractional:
            clear = not _THOUSANDS.fullmatch(self._texts[place])
            return Parsed(numbers, mark=self._mark, mark_is_clear=clear, reread=reread)
        mark = self._mark if numbers.dtype.kind == "f" else None
        return Parsed(numbers, whole=True, mark=mark, reread=reread)

    def _as_written(self, place: int) -> Written:
        return Written.of(self._all_as_text[place])

    @cached_property
    def _all_as_text(self) -> list[Any]:
        return self._read(set())

    def _read(self, numeric: set[int]) -> list[Any]:
        """Return an array for each column. All but the `numeric` ones hold text."""
        width = max(len(self._sample), 1)
        while True:
            try:
                slices = [self._read_slice(rows, width, numeric) for rows in self._slices(width)]
                return [_joined(pieces) for pieces in zip(*slices, strict=True)]
            except pd.errors.ParserError as error:
                seen = re.search(r"saw (\d+)", str(error))
                if not seen or int(seen[1]) <= width:
                    raise OTAnovaError(
                        "Cannot read the file: a quoted cell never ends. Check its quotation marks."
                    ) from None
                width = int(seen[1])

    def _slices(self, width: int) -> Iterator[memoryview]:
        """Cut the bytes at line ends. Left to itself, pandas fails where its slices differ."""
        content = self._content
        size = max(SLICE_BYTES, SLICE_BYTES_A_COLUMN * width)
        start = self._span.start
        while True:
            stop = content.find(b"\n", start + size, self._span.stop) + 1 or self._span.stop
            if stop < self._span.stop and self._ends_inside_quotes(start, stop):
                stop = self._span.stop
            yield memoryview(content)[start:stop]
            if stop >= self._span.stop:
                return
            start = stop

    def _ends_inside_quotes(self, start: int, stop: int) -> bool:
        """Whether the last quotation mark could open a cell, or belong to one that is open."""
        last = self._content.rfind(b'"', start, stop)
        if last < 0:
            return False
        before = self._content[max(last - 1, 0) : last]
        if before in (self._sep.encode(), b"\n", b" ", b""):
            return True
        return before == b'"' and self._content.count(b'"', start, stop) % 2 == 1

    def _read_slice(self, rows: memoryview, width: int, numeric: set[int]) -> list[Any]:
        # A first line of our own fixes the width, so that pandas takes no cell for an index. Its
        # words also keep pandas from turning categories such as 007 into numbers.
        first = self._sep.join('"0"' if place in numeric else '"x"' for place in range(width))
        frame = pd.read_csv(
            io.BytesIO(b"".join([first.encode(), b"\n", rows])),
            sep=r"\s+" if self._sep == " " else self._sep,
            header=None,
            names=range(width),
            dtype={p: self._text_type(p) for p in range(width) if p not in numeric} or None,
            decimal=self._mark,
            float_precision=self._precision,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=list(MISSING_TEXT),
            low_memory=False,
        )
        return [array[1:] for array in _arrays(frame)]

    def _text_type(self, place: int) -> Any:
        """Return the faster way to read a column as text. Both give the same cells."""
        cells = self._sample[place] if place < len(self._sample) else ()
        return _CATEGORY if 2 * len(set(cells)) <= len(cells) else _OBJECT

    @cached_property
    def _precision(self) -> str | None:
        if not _ROUNDS_FLOATS or len(self._content) >= EXACT_BYTES:
            return None
        long = (re.search(r"[\d.,]{17}|[eE]", self._texts[place]) for place in self._fractional)
        return "round_trip" if any(long) else None

    def _padded_numbers(self) -> np.ndarray:
        """Return the values of all cells such as 07, whose spelling pandas would lose."""
        is_edge = np.zeros(256, bool)
        is_edge[list(b'\r\n\t "' + self._sep.encode())] = True
        data = np.frombuffer(self._content, np.uint8)
        found = []
        for start in range(max(self._span.start, 1), self._span.stop - 1, 2**18):
            stop = min(start + 2**18, self._span.stop - 1)
            # Bytes are unsigned, so only digits are below 10 once "0" is subtracted.
            digits = data[start - 1 : stop + 1] - np.uint8(ord("0"))
            leading = (digits[1:-1] == 0) & (digits[2:] < 10) & (digits[:-2] >= 10)
            places = start + np.flatnonzero(leading)
            found.append(_whole_cells(data, places[is_edge[data[places - 1]]], is_edge))
        return np.unique(np.concatenate([np.empty(0), *found]))


def _arrays(frame: pd.DataFrame) -> list[Any]:
    """Return each column's values. Thousands of columns come out faster type by type."""
    dtypes = frame.dtypes.tolist()
    arrays: dict[int, Any] = {}
    for kind in "if" if len(dtypes) > 100 else "":
        places = [place for place, dtype in enumerate(dtypes) if dtype.kind == kind]
        arrays |= zip(places, np.ascontiguousarray(frame[places].to_numpy().T), strict=True)
    return [arrays[p] if p in arrays else frame[p].values for p in range(len(dtypes))]


def _whole_cells(data: np.ndarray, places: np.ndarray, is_edge: np.ndarray) -> np.ndarray:
    """Follow the digits from each place, and return the values of those that end their cell."""
    values = np.zeros(len(places))
    ended = [values[:0]]
    while len(places) and len(ended) < 20:
        following = np.where(places < len(data), data.take(places, mode="clip"), ord("\n"))
        ended.append(values[is_edge[following]])
        digits = following.astype(int) - ord("0")
        going = (digits >= 0) & (digits < 10)
        values = 10 * values[going] + digits[going]
        places = places[going] + 1
    return np.concatenate(ended)


def _may_hide_labels(array: Any, padded: np.ndarray) -> bool:
    """Whether a column that began with numbers has text, padded numbers or long identifiers."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "if":
        return True
    if len(array) and np.fmax.reduce(array) >= 2**53:
        return True
    return bool(len(padded)) and bool(np.isin(array, padded).any())


def _joined(pieces: tuple[Any, ...]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    if isinstance(pieces[0], pd.Categorical):
        return pd.api.types.union_categoricals(pieces)
    return np.concatenate(pieces)
