"""The responses of a screen, cut into chunks, and running a function on each through joblib."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Ints
from otanova.design.anndata import Entries, dense_column, entries, is_stored_sparse, take_columns
from otanova.design.columns import Columns
from otanova.errors import OTAnovaError

#: Taking columns of a CSR matrix passes over all of it, so that is done at most this many times.
SLABS = 16
#: A slab of a dense matrix holds at most this many values.
DENSE_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some responses: all that a worker gets of the data."""

    numbers: list[int]  # in the screen
    names: list[str]
    values: Any  # a CSC matrix, an array, or a list of Series that are no plain numbers

    def column(self, place: int) -> pd.Series:
        """Return one response."""
        if isinstance(self.values, list):
            return self.values[place]
        return pd.Series(dense_column(self.values, place), name=self.names[place])

    def dense(self, places: slice) -> np.ndarray:
        """Return some responses that are plain numbers, as an array."""
        taken = self.values[:, places]
        return np.asarray(taken if isinstance(taken, np.ndarray) else taken.toarray(), np.float64)


class Source:
    """The responses, wherever they stand in the data."""

    def __init__(self, table: Columns, names: list[str] | None) -> None:
        self._matrix: Any = table.matrix
        self.names = table.variables if names is None else names
        self._places = (
            list(range(len(self.names))) if names is None else [table.variable(n) for n in names]
        )
        self._series = {
            n: table[self.names[n]] for n, place in enumerate(self._places) if place is None
        }

        #: Whether the responses are variables of an AnnData, beside which stand all its others.
        self._in_matrix = len(self._series) < len(self.names)
        self._numeric = [x for x in self._series.values() if x.dtype.kind in "iuf"]
        #: What `entries` goes through: that whole matrix, or else the responses that are numbers.
        self.numeric_names = (
            table.variables if self._in_matrix else [str(x.name) for x in self._numeric]
        )

    def numeric_places(self) -> Ints:
        """Return each response's place among `numeric_names`, or refuse one that has none."""
        for column in self._series.values():
            if self._in_matrix:
                raise OTAnovaError(f"{column.name!r} is no variable of the matrix of counts.")
            if column.dtype.kind not in "iuf":
                raise OTAnovaError(f"{column.name!r} does not hold numbers, and so no counts.")
        return np.array(self._places) if self._in_matrix else np.arange(len(self.names))

    def entries(self, rows: Ints) -> Iterator[Entries]:
        """Go through the values of `numeric_names` in some rows, passing over zeros."""
        if self._in_matrix:
            yield from entries(self._matrix, rows)
            return
        width = max(DENSE_VALUES // 10 // len(rows), 1)
        for start in range(0, len(self._numeric), width):
            taken = self._numeric[start : start + width]
            block = np.array([x.to_numpy(np.float64, na_value=np.nan)[rows] for x in taken])
            columns, own_rows = np.nonzero(block)
            yield Entries(own_rows, columns + start, block[columns, own_rows])

    def chunks(self, numbers: Sequence[int], size: int) -> Iterator[Chunk]:
        """Yield these responses in chunks of at most `size`."""
        plain = {n for n in numbers if n in self._series and self._series[n].dtype.kind in "iuf"}
        for part in _pieces(sorted(plain), size):
            arrays = [self._series[n].to_numpy(np.float64, na_value=np.nan) for n in part]
            yield self._chunk(part, np.array(arrays).T)
        for part in _pieces([n for n in numbers if n in self._series and n not in plain], size):
            yield self._chunk(part, [self._series[n] for n in part])
        variables = sorted((self._places[n], n) for n in numbers if n not in self._series)
        width = max(size, len(variables) // SLABS + 1)
        if variables and not is_stored_sparse(self._matrix):
            size = width = max(min(size, DENSE_VALUES // self._matrix.shape[0]), 1)
        for slab in _pieces(variables, width):
            taken = take_columns(self._matrix, np.array([place for place, _ in slab]))
            for start in range(0, len(slab), size):
                yield self._chunk(
                    [n for _, n in slab[start : start + size]], taken[:, start : start + size]
                )

    def _chunk(self, numbers: list[int], values: Any) -> Chunk:
        return Chunk(numbers, [self.names[number] for number in numbers], values)


def in_parallel(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], workers: int, prefer: str
) -> Iterable[Any]:
    """Yield the result of each task in order. `joblib.parallel_config` overrules `prefer`."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(workers, prefer=prefer, return_as="generator", batch_size=1)
    except ValueError:  # the "multiprocessing" backend returns all at once
        parallel = Parallel(workers, prefer=prefer)
    return parallel(delayed(function)(*task) for task in tasks)


def _pieces(items: list[Any], size: int) -> Iterator[list[Any]]:
    return (items[start : start + size] for start in range(0, len(items), size))
