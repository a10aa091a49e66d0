"""Norms that need no solver: on a line, on a circle, and between categories."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova._utils.arrays import Floats
from otanova.transport.norm import Norm


@dataclass(frozen=True, eq=False)
class LineNorm(Norm):
    """Points on a line, in increasing order: the area between cumulative sums."""

    points: Floats
    separable = True

    @cached_property
    def edge_lengths(self) -> Floats:
        return np.diff(self.points)

    def flows(self, batch: Floats) -> Floats:
        crossing = np.cumsum(batch[..., :-1], axis=-1)
        return np.multiply(crossing, self.edge_lengths, out=crossing)

    def __call__(self, batch: Floats) -> Floats:
        crossing = np.cumsum(batch[..., :-1], axis=-1)
        return np.einsum("...i,i->...", np.abs(crossing, out=crossing), self.edge_lengths)

    def cost_matrix(self) -> Floats:
        return np.abs(self.points[:, None] - self.points)

    def energy_factors(self, batch: Floats) -> tuple[Floats, Floats]:
        crossing = np.cumsum(batch[..., :-1], axis=-1)
        return crossing, crossing * self.edge_lengths


@dataclass(frozen=True, eq=False)
class CircleNorm(Norm):
    """Increasing points within one period: as on a line, less the best flow around the circle."""

    points: Floats
    period: float

    @property
    def _gaps(self) -> Floats:
        return np.diff(self.points, append=self.points[0] + self.period)

    def __call__(self, batch: Floats) -> Floats:
        gaps = self._gaps
        crossing = np.cumsum(batch, axis=-1)
        order = np.argsort(crossing, axis=-1)
        middle = (np.cumsum(gaps[order], axis=-1) >= self.period / 2).argmax(-1, keepdims=True)
        median = np.take_along_axis(crossing, np.take_along_axis(order, middle, -1), -1)
        return np.einsum("...i,i->...", np.abs(crossing - median), gaps)

    def cost_matrix(self) -> Floats:
        apart = np.abs(self.points[:, None] - self.points)
        return np.minimum(apart, self.period - apart)

    def energy_factors(self, batch: Floats) -> tuple[Floats, Floats]:
        gaps = self._gaps
        crossing = np.cumsum(batch, axis=-1)
        crossing -= (crossing @ gaps)[..., None] / self.period
        return crossing, crossing * gaps


@dataclass(frozen=True, eq=False)
class CategoryNorm(Norm):
    """Cost 1 between any two of `size` categories: the share of mass that changes category."""

    size: int
    separable = True

    @property
    def edge_lengths(self) -> Floats:
        return np.full(self.size, 0.5)

    def flows(self, batch: Floats) -> Floats:
        return batch / 2

    def __call__(self, batch: Floats) -> Floats:
        return np.abs(batch).sum(axis=-1) / 2

    def cost_matrix(self) -> Floats:
        return 1.0 - np.eye(self.size)

    def energy_factors(self, batch: Floats) -> tuple[Floats, Floats]:
        return batch, batch
