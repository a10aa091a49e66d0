"""Directions on a circle."""

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.responses.numbers import Response, Weights
from otanova.transport.closed_forms import CircleNorm
from otanova.transport.norm import Norm


class Angles(Response):
    """Angles within one period. Their mean is the mean direction."""

    period: float

    kind, plain, periodic, has_moments = "circular", False, True, False
    cost_phrase = "distance around the circle"

    @property
    def phrase(self) -> str:
        return f"{self.name} (circular, period {self.period:g})"

    def steps(self, differences: Floats) -> Floats:
        return (differences + self.period / 2) % self.period - self.period / 2

    def lengths(self, differences: Floats) -> Floats:
        return np.minimum(np.abs(differences), self.period - np.abs(differences))

    def norm(self, points: Floats, divisor: float) -> Norm:
        return CircleNorm(points, self.period / divisor)

    def embedded(self, values: Floats, divisor: float) -> list[Floats]:
        radius = self.period / (2 * np.pi)
        return [radius / divisor * turn(values / radius) for turn in (np.cos, np.sin)]

    def means(self, values: Floats, weights: Floats, group: Ints) -> Floats:
        radius = self.period / (2 * np.pi)
        sines, cosines = (
            np.bincount(group, weights * turn(values / radius)) for turn in (np.sin, np.cos)
        )
        return np.arctan2(sines, cosines) % (2 * np.pi) * radius

    def mean(self, values: Floats, weights: Weights) -> float:
        resultant = np.average(np.exp(2j * np.pi * values / self.period), weights=weights)
        return float(np.angle(resultant) / (2 * np.pi) * self.period % self.period)

    def quartiles(self, values: Floats, weights: Floats) -> Floats:
        mean = self.mean(values, weights)
        return (mean + super().quartiles(self.steps(values - mean), weights)) % self.period
