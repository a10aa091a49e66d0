"""The responses of a screen, cut into chunks, and running a function on each through joblib."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova.design.annotated import dense_column, take_columns
from otanova.design.columns import Columns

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
        if variables and not hasattr(self._matrix, "format"):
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
