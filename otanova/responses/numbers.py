"""A number on a line: the plain response, from which the other kinds depart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.responses.scales import Scale, read_scale
from otanova.transport.closed_forms import LineNorm
from otanova.transport.norm import Norm

QUARTILES = {"25%": 0.25, "50%": 0.5, "75%": 0.75}
Weights = Ints | Floats | None
#: A name, what its mean measures, and a value for each row.
Feature = tuple[str, str, Floats]


@dataclass(frozen=True)
class Response:
    """One response: how its values are compared, averaged and named."""

    name: str
    period: float | None = None  # a full turn, for angles and the distances between them
    levels: tuple[Any, ...] = ()  # of ranks and categories, whose positions are the values
    metric: str | None = None  # of distances
    is_expression: bool = False  # whether a number was computed in the formula

    kind: ClassVar[str] = "numeric"
    #: Whether a row's value is itself the number of interest, so that it has a mean.
    plain: ClassVar[bool] = True
    #: Whether values have an order, and so can be merged with their neighbours.
    ordered: ClassVar[bool] = True
    #: Whether the shift model takes its L-moments, beyond the means of its `features`.
    has_moments: ClassVar[bool] = True
    periodic: ClassVar[bool] = False
    #: Whether the response describes pairs of rows.
    of_pairs: ClassVar[bool] = False
    #: Whether some values are `hidden` past a limit.
    is_censored: ClassVar[bool] = False
    #: Whether it was given as a count out of a total.
    is_counted: ClassVar[bool] = False
    cost_phrase: ClassVar[str] = "absolute difference as cost"

    @property
    def phrase(self) -> str:
        """The response as a methods section names it."""
        return self.name

    @property
    def scale(self) -> Scale:
        """The transformation in its name."""
        return read_scale(self.name) if self.plain else Scale(self.name)

    @property
    def units(self) -> str:
        return f"units of {self.name}"

    def steps(self, differences: Floats) -> Floats:
        """Turn differences of values into the shortest signed moves."""
        return differences

    def lengths(self, differences: Floats) -> Floats:
        """Return the lengths of those moves."""
        return np.abs(differences)

    def norm(self, points: Floats, divisor: float) -> Norm | None:
        """Return the closed form of transport on sorted, scaled points, if there is one."""
        return LineNorm(points)

    def features(self, values: Floats, several: bool) -> Iterator[Feature]:
        """Yield the numbers whose means the shift model compares; `several` responses or one."""
        yield self.name, "mean", values

    def hidden(self, values: Floats) -> Bools:
        """Return 2×n: whether each value may truly lie lower than it stands, or higher."""
        return np.zeros((2, len(values)), dtype=bool)

    def rescaled(self, name: str, values: Floats, rescaled: Floats) -> "Response":
        """Return the response that a rising function makes of these values."""
        return Response(name)

    def sort_keys(self, values: Floats) -> Floats:
        """Return what orders the support, whatever order the user gave to any levels."""
        return values

    def embedded(self, values: Floats, divisor: float) -> list[Floats]:
        """Return Euclidean coordinates, for k-means."""
        return [(values - values.mean()) / divisor]

    def means(self, values: Floats, weights: Floats, group: Ints) -> Floats:
        """Return the mean of each group."""
        return group_means(values, group, weights)

    def mean(self, values: Floats, weights: Weights) -> float:
        return float(np.average(values, weights=weights))

    def sd(self, values: Floats, weights: Weights) -> float:
        """Return the SD of values with these frequencies."""
        if values.min() == values.max():
            return 0.0
        departures = self.steps(values - self.mean(values, weights))
        size = np.abs(departures).max()  # keeps squares of huge or tiny values finite
        count = len(values) if weights is None else weights.sum()
        variance = np.average((departures / size) ** 2, weights=weights) * count / max(count - 1, 1)
        return float(size * np.sqrt(variance))

    def quartiles(self, values: Floats, weights: Floats) -> Floats:
        return quantiles(values, weights, list(QUARTILES.values()))

    def summary(self, values: Floats, weights: Floats) -> dict[str, float]:
        """Describe values with these frequencies."""
        quartiles = dict(zip(QUARTILES, self.quartiles(values, weights), strict=True))
        return {"mean": self.mean(values, weights), "sd": self.sd(values, weights), **quartiles}


@dataclass(frozen=True, eq=False)
class Responses:
    """Each response with its rows × 1 values; for distances, with the points' coordinates."""

    axes: tuple[Response, ...]
    values: tuple[Floats, ...]

    @property
    def are_distances(self) -> bool:
        return self.axes[0].of_pairs

    @property
    def are_one_number(self) -> bool:
        return len(self.axes) == 1 and self.axes[0].plain

    @property
    def are_counted(self) -> bool:
        """Whether the response is a count out of a total, which stands alone."""
        return any(axis.is_counted for axis in self.axes)

    @property
    def censored(self) -> list[int]:
        """The numbers of the responses that have hidden values."""
        return [number for number, axis in enumerate(self.axes) if axis.is_censored]

    def as_measured(self) -> "Responses":
        """Undo each transformation that hides the fold changes of what was measured."""
        axes, values = list(self.axes), list(self.values)
        for number, axis in enumerate(self.axes):
            if axis.scale.hides_ratios:
                measured = axis.scale.as_measured(values[number])
                name = f"Q({axis.scale.measured!r})"
                axes[number] = axis.rescaled(name, values[number], measured)
                values[number] = measured
        return Responses(tuple(axes), tuple(values))

    def take(self, rows: np.ndarray) -> "Responses":
        """Keep some rows."""
        return Responses(self.axes, tuple(values[rows] for values in self.values))


def quantiles(values: Floats, weights: Floats, shares: Sequence[float]) -> Floats:
    """Return what np.quantile would, if each value were repeated as often as its weight."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    places = np.array(shares) * (cumulative[-1] - 1)
    below, above = (
        values[order[np.searchsorted(cumulative, rounded(places), side="right")]]
        for rounded in (np.floor, np.ceil)
    )
    return below + (above - below) * (places % 1)
