"""Numeric covariates, and how they stand to the replicates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints

#: A bare numeric column with more distinct values than this is taken to be continuous. A covariate
#: with no more was set by the experimenter, like a dose, and each value is measured apart.
MAX_BARE_LEVELS = 20


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number whose effect is a straight line."""

    code: str
    name: str
    values: Floats  # of each row
    bare: bool = False  # whether it was written without linear()
    of_rows: bool = False  # whether it is a trait of the rows, though it has few values
    at: float | None = None  # where conditions are compared, if not at its mean

    @cached_property
    def codes(self) -> Ints:
        """Number the distinct values."""
        return np.unique(self.values, return_inverse=True)[1]

    @property
    def is_set(self) -> bool:
        """Whether the experimenter will have chosen its few values."""
        return bool(self.codes.max() < MAX_BARE_LEVELS) and not self.of_rows

    def inside(self, group: Ints, counts: Ints | None) -> "Covariate":
        """Decide whether its few values were set or measured, given each row's replicate.

        Chosen values have equal numbers of rows, or else are few and each have many.
        """
        if not self.is_set:
            return self
        pairs, index = np.unique(group * MAX_BARE_LEVELS + self.codes, return_inverse=True)
        sizes = np.bincount(index, counts).astype(int)
        varies = np.mean(np.bincount(pairs // MAX_BARE_LEVELS) > 1) > 0.5
        ragged = np.bincount(sizes).max() < 0.75 * len(sizes)
        thin = np.median(sizes) < 5 or self.codes.max() >= MAX_BARE_LEVELS / 2
        return replace(self, of_rows=bool(varies and ragged and thin))

    def is_measured_inside(self, group: Ints) -> bool:
        """Whether it is a continuous trait that varies inside most of these groups of rows."""
        if self.is_set:
            return False
        departures = np.abs(self.codes - group_means(1.0 * self.codes, group)[group])
        return bool(np.mean(np.bincount(group, departures) > 1e-6) > 0.5)
