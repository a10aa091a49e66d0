"""The distances between points."""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.responses.numbers import Response


class Distances(Response):
    """Each pair of rows gives one value; a row holds a point's coordinates."""

    kind, plain, of_pairs = "distances", False, True

    @property
    def phrase(self) -> str:
        return f"pairwise {self.metric} {self.name}"

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return the distance of each of some points to each of some others."""
        from scipy.spatial.distance import cdist

        apart = cdist(first, second, self.metric)
        return np.minimum(apart, self.period - apart) if self.period else apart
