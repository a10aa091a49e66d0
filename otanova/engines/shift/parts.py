"""What each coordinate measures, when the data allow it, and how their p-values are joined."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints

#: The part of the distribution to which each measure belongs.
PARTS = {
    "mean": "location", "share": "location", "spread": "spread", "skew": "shape", "tails": "shape",
    "dependence": "dependence",
}  # fmt: skip
#: The measures of a number, which are its L-moments of order 1 to 4.
MOMENTS = ("mean", "spread", "skew", "tails")
#: √π·λ₂ is the SD of normal data.
SPREAD_SCALE = float(np.sqrt(np.pi))
#: Where most values are one and the same, a moment needs this many others for each of its orders.
#: See test_parts_that_the_data_do_not_allow_are_empty.
EVENTS = 5
#: The mean can do with fewer if they are this share of all, and so not rare, and differ.
#: See test_a_few_values_of_which_half_are_zero_have_a_mean.
RARE = 1 / 3


class Coordinate(NamedTuple):
    """One number that describes a distribution."""

    measure: str
    #: The responses or category that it describes: two for dependence.
    responses: tuple[str, ...]
    #: The number of the response, or of the first.
    axis: int = 0
    #: The part to which a measure belongs, if it is none of `PARTS`.
    of_part: str | None = None

    @property
    def part(self) -> str:
        return self.of_part or PARTS[self.measure]

    @property
    def name(self) -> str:
        return ", ".join(self.responses)


def is_sparse(commonest: Any, observations: Any) -> Bools:
    """Whether at least half of the observations share one value."""
    return np.asarray((2 * commonest >= observations) & (commonest > 1))


def is_too_tied(order: int, commonest: Any, distinct: Any, by_cell: Ints) -> Bools:
    """Whether values tie too often for their L-moment of this order. Blind to the labels.

    `commonest` counts the observations of the commonest value, and `by_cell` all observations.
    With `order` distinct values or fewer, the lower moments already fix this one. Sparse values
    need `EVENTS`·order events, which are the observations off the commonest value: in all for the
    mean, and otherwise as the number that the smallest condition expects.
    """
    total = by_cell.sum(axis=0)
    events = (total - commonest) * (1 if order == 1 else by_cell.min(axis=0) / total)
    needed: Any = EVENTS * order
    if order == 1:
        needed = np.where(distinct > 2, np.minimum(EVENTS, RARE * total), EVENTS)
    return np.asarray((distinct <= order) | (is_sparse(commonest, total) & (events < needed)))


def simes(pvalues: Floats, weights: Floats | float = 1.0) -> Floats:
    """Join p-values along the last axis by Simes' rule (1986), passing over NaN.

    With the p-values in rising order and w their weights, it is min_j p_(j)·Σw/(w_(1) + … + w_(j)).
    It holds its level if they are independent or positively dependent.
    """
    shares = np.where(np.isnan(pvalues), 0.0, weights)
    order = np.argsort(pvalues, axis=-1)
    reached = np.cumsum(np.take_along_axis(shares, order, -1), axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        bounds = np.take_along_axis(pvalues, order, -1) * reached[..., -1:] / reached
    return np.fmin.reduce(bounds, axis=-1)


def part_pvalues(pvalues: Floats, parts: Sequence[str]) -> dict[str, Floats]:
    """Join the coordinates (the last axis) of each part, and the parts into "any".

    Location has half of the weight, and the other parts that were tested share the rest.
    """
    names = [part for part in dict.fromkeys(PARTS.values()) if part in parts]
    found = {part: simes(pvalues[..., np.array(parts) == part]) for part in names}
    joined = np.stack(list(found.values()), axis=-1)
    others = np.maximum((~np.isnan(joined[..., 1:])).sum(axis=-1, keepdims=True), 1)
    return found | {"any": simes(joined, np.where(np.arange(len(names)) == 0, others, 1.0))}
