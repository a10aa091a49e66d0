"""Directions on a circle."""

from collections.abc import Iterator

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.responses.numbers import Feature, Response, Weights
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

    def features(self, values: Floats, weights: Floats, several: bool) -> Iterator[Feature]:
        """The first two harmonics of θ, the angle from the pooled mean direction.

        For von Mises data, a small turn acts through sin θ and a change of concentration through
        cos θ. So the second harmonics are taken less their regressions on these.
        """
        angle = 2 * np.pi * (values - self.mean(values, weights)) / self.period
        first = {"mean": np.sin(angle), "spread": -np.cos(angle)}
        second = {"skew": -np.sin(2 * angle), "tails": np.cos(2 * angle)}
        for measure, harmonic in first.items():
            yield self.name, measure, harmonic.round(12)
        for (measure, harmonic), lower in zip(second.items(), first.values(), strict=True):
            lower = lower - np.average(lower, weights=weights)
            slope = (weights * lower) @ harmonic / max((weights * lower) @ lower, 1e-20)
            yield self.name, measure, (harmonic - slope * lower).round(12)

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
