"""Responses with levels: ranks, which have an order, and categories, which have none."""

from collections.abc import Iterator

import numpy as np

from otanova._utils.arrays import Floats
from otanova.responses.numbers import Feature, Response, Weights
from otanova.transport.closed_forms import CategoryNorm
from otanova.transport.norm import Norm


class Ranks(Response):
    """Ordered levels, one step apart."""

    kind, plain = "ordered", False
    cost_phrase = "the number of ranks as cost"

    @property
    def units(self) -> str:
        return "ranks"

    def summary(self, values: Floats, weights: Floats) -> dict[str, float]:
        shares = np.bincount(values.astype(int), weights, len(self.levels)) / weights.sum()
        return {f"share {level}": share for level, share in zip(self.levels, shares, strict=True)}


class Categories(Ranks):
    """Levels that are all one step apart."""

    kind, ordered, has_moments = "nominal", False, False
    cost_phrase = "cost 1 for any change of category"

    @property
    def units(self) -> str:
        return "shares of observations that change category"

    def lengths(self, differences: Floats) -> Floats:
        return np.minimum(np.abs(differences), 1.0)

    def norm(self, points: Floats, divisor: float) -> Norm | None:
        return CategoryNorm(len(points)) if divisor == 1 else None

    def features(self, values: Floats, several: bool) -> Iterator[Feature]:
        for number, level in enumerate(self.levels):
            yield (
                f"{self.name}: {level}" if several else str(level),
                "share",
                1.0 * (values == number),
            )

    def sort_keys(self, values: Floats) -> Floats:
        try:
            order = sorted(range(len(self.levels)), key=self.levels.__getitem__)
        except TypeError:
            order = sorted(range(len(self.levels)), key=lambda level: str(self.levels[level]))
        return np.argsort(order)[values.astype(int)] * 1.0

    def sd(self, values: Floats, weights: Weights) -> float:
        return 1.0


class Shares(Categories):
    """No and yes, which were given as a count out of a total."""

    kind = "shares"
    is_counted = True
