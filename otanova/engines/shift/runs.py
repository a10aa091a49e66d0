"""Rows that are sorted by their measurement, so that each measurement is one run of them."""

from collections.abc import Iterator

import numpy as np

from otanova._utils.arrays import Floats, Ints

#: Measurements are worked on in batches of about this many rows, which fit the processor's cache.
BATCH_ROWS = 30_000


class Runs:
    """n rows in m runs, given each row's sorted `group` and its number of observations."""

    def __init__(self, group: Ints, counts: Floats) -> None:
        self.group = group
        self.counts = counts
        self.starts = np.flatnonzero(np.diff(group, prepend=-1))
        self.lengths = np.diff(self.starts, append=len(group))
        #: The observations in each run.
        self.sizes = np.add.reduceat(counts, self.starts)

    def sums(self, values: Floats) -> Floats:
        """Add up n values in each run, once for each observation."""
        return np.add.reduceat(values * self.counts, self.starts)

    def means(self, values: Floats) -> Floats:
        """Average n values in each run."""
        return self.sums(values) / self.sizes

    def for_rows(self, values: np.ndarray) -> np.ndarray:
        """Give each row the value of its run."""
        return np.repeat(values, self.lengths)


def by_group(group: Ints) -> Ints:
    """Return the order that sorts by group, and keeps the order inside each."""
    narrow = group.astype(np.min_scalar_type(group.max()))  # which numpy sorts in linear time
    return np.argsort(narrow, kind="stable")


def batches(group: Ints) -> Iterator[Ints]:
    """Yield the rows of a few whole groups at a time, sorted by group."""
    ends = np.cumsum(np.bincount(group))
    last_of_batch = np.flatnonzero(np.diff(ends // BATCH_ROWS))
    yield from np.split(by_group(group), ends[last_of_batch])
