"""Numeric covariates, and how they stand to the replicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats, Ints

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

    @cached_property
    def codes(self) -> Ints:
        """Number the distinct values."""
        return np.unique(self.values, return_inverse=True)[1]

    @property
    def is_set(self) -> bool:
        """Whether it has so few values that the experimenter will have chosen them."""
        return bool(self.codes.max() < MAX_BARE_LEVELS)

    def is_measured_inside(self, group: Ints) -> bool:
        """Whether it is a continuous trait that varies inside most of these groups of rows."""
        if self.is_set:
            return False
        departures = np.abs(self.codes - group_means(1.0 * self.codes, group)[group])
        return bool(np.mean(np.bincount(group, departures) > 1e-6) > 0.5)
