"""The interface of a transport norm."""

from abc import ABC, abstractmethod

import numpy as np

from otanova._utils.arrays import Floats


class Norm(ABC):
    """Maps signed vectors τ that sum to 0 to ‖τ‖, the least cost of moving τ⁺ onto τ⁻.

    Vectors lie along the last axis of a batch; the other axes are kept.
    """

    #: Whether each vector needs a linear program, so that bounds are worth having.
    costly = False
    #: Whether the norm is the sum of the absolute values of `flows`.
    separable = False

    @abstractmethod
    def __call__(self, batch: Floats) -> Floats:
        """Return the exact norms."""

    @abstractmethod
    def cost_matrix(self) -> Floats:
        """Return the N×N cost."""

    @abstractmethod
    def energy_factors(self, batch: Floats) -> tuple[Floats, Floats]:
        """Return (left, right), where left[i]·right[j] is an inner product of vectors i and j.

        The product follows the cost's geometry (-τᵀcτ, where that is positive). It is far
        cheaper than the norm, and serves to measure noise when a test is studentised.
        """

    @property
    def is_metric(self) -> bool:
        """Whether the cost obeys the triangle inequality."""
        return True

    @property
    def edge_lengths(self) -> Floats:
        """For a separable norm, the cost of moving all mass along each edge."""
        raise NotImplementedError

    def flows(self, batch: Floats) -> Floats:
        """For a separable norm, return each vector's signed cost along each edge."""
        raise NotImplementedError

    def bounds(
        self, batch: Floats, low: Floats | float, high: Floats | float
    ) -> tuple[Floats, Floats]:
        """Bracket each norm: exactly, unless it proves to be below `low` or at least `high`."""
        values = self(batch)
        return values, values

    def rough_bounds(self, batch: Floats) -> Floats:
        """Return upper bounds that take no solver; infinite if there are none."""
        return np.full(batch.shape[:-1], np.inf)

    def energy(self, batch: Floats) -> Floats:
        """Return each vector's inner product with itself."""
        left, right = self.energy_factors(batch)
        return np.maximum(np.einsum("...i,...i->...", left, right), 0.0)

    def point_energies(self, centre: Floats) -> Floats:
        """Return the energy of δ_i - centre at each point i where `centre` has mass, else 0."""
        energies, seen = np.zeros(len(centre)), np.flatnonzero(centre)
        for points in np.array_split(seen, len(seen) * len(centre) // 10**6 + 1):
            energies[points] = self.energy((points[:, None] == np.arange(len(centre))) - centre)
        return energies

    def gram(self, batch: Floats) -> Floats:
        """Return the inner products of batch[i] and batch[j], summed over any middle axes."""
        left, right = self.energy_factors(batch)
        return left.reshape(len(batch), -1) @ right.reshape(len(batch), -1).T
