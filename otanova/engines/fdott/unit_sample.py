"""Histograms of units, nested in cells or measured repeatedly, with or without blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova.algebra import compress, row_basis, stable_basis, without_rounding
from otanova.arrays import Floats, Ints
from otanova.engines.fdott.samples import Estimate, Sample


@dataclass(frozen=True, eq=False)
class UnitSample(Sample):
    """One histogram for each unit in each of the cells in which it was measured.

    Units measured in the same cells form a group. Every block holds every group, and one group in
    one block is a dish.
    """

    units: Floats  # units × cells of a unit × N
    group: Ints  # of each unit
    block: Ints  # of each unit; all 0 without blocks
    group_cells: Ints  # G × cells of a unit
    levels: Ints  # cells × factors
    observations: Ints  # of each cell
    kind = "units"

    @cached_property
    def sizes(self) -> Ints:  # type: ignore[override]
        return self._by_cell(np.bincount(self.group)[:, None] + 0 * self.group_cells)

    @cached_property
    def distributions(self) -> Floats:  # type: ignore[override]
        return self._by_cell(self._dish_means(self.units).mean(axis=0))

    @property
    def histograms(self) -> Floats:
        return self.units.reshape(-1, self.units.shape[2])

    @cached_property
    def cell(self) -> Ints:
        """The cell of each row of `histograms`."""
        return self.group_cells[self.group].ravel()

    @property
    def shares(self) -> Floats:
        """The weight of each row of `histograms` in its cell."""
        weights = 1 / (self._dish_sizes[self.block, self.group] * len(self._dish_sizes))
        return np.repeat(weights, self.group_cells.shape[1])

    def within_subjects(self, rows: Floats) -> bool:
        """Whether the rows compare only measurements of the same subject."""
        return bool(np.abs(rows[:, self.group_cells].sum(axis=2)).max() < 1e-9 * np.abs(rows).max())

    @property
    def varies(self) -> bool:
        centring = np.eye(len(self.sizes)) - 1 / len(self.sizes)
        return any(factor.any() for factor in self.estimate(centring).residuals)

    def estimate(self, rows: Floats) -> Estimate:
        """With B blocks, n_bg units in a dish, and y_u a unit's contrasts of histograms:

        residual  r_u = (y_u - ȳ_bg) + Σ_h E_gh·(ȳ_bh - ȳ_·h), with E from `_block_error`
        df_g      = Σ_u Var(r_u)/Var(y_u), for independent units of equal variance
        size_g    = B²/Σ_b(1/n_bg), since blocks weigh equally
        """
        by_group = rows[:, self.group_cells]
        used = np.flatnonzero(by_group.any(axis=(0, 2)))
        # Each subject's own contrasts come first, which removes what its measurements share.
        within = stable_basis(by_group.reshape(-1, by_group.shape[2]))
        coefficients = by_group[:, used] @ within.T
        values = np.einsum("wc,ucn->uwn", within, self.units)

        counts, dish_means = self._dish_sizes, self._dish_means(values)
        residuals = values - dish_means[self.block, self.group]
        variance = 1 - 1 / counts
        blocks = len(counts)
        if blocks > 1:
            levels = self.levels[self.group_cells]
            between = (levels == levels[:, :1]).all(axis=(0, 1))
            error = np.zeros((counts.shape[1],) * 2)
            error[np.ix_(used, used)] = _block_error(coefficients, levels[used, 0][:, between])
            departures = np.einsum("gh,bhwn->bgwn", error, dish_means - dish_means.mean(axis=0))
            residuals = residuals + departures[self.block, self.group]
            projected = (1 / counts) @ error**2  # Var(Σ_h E_gh·ȳ_bh), before centring over blocks
            variance = variance + projected * (1 - 2 / blocks) + projected.sum(axis=0) / blocks**2

        df = (variance * counts).sum(axis=0)
        residuals = without_rounding(residuals)
        factors = [compress(residuals[self.group == group] / np.sqrt(df[group])) for group in used]
        sizes = blocks**2 / (1 / counts).sum(axis=0)
        means = dish_means.mean(axis=0)[used]
        return Estimate(
            coefficients, means, sizes[used], factors, df[used], self.within_subjects(rows)
        )

    @property
    def has_random_blocks(self) -> bool:
        return bool(self.block.any() and self._dish_sizes.max() == 1)

    @cached_property
    def with_blocks_as_subjects(self) -> Sample:
        if not self.has_random_blocks:
            return self
        by_block = np.stack([self._by_cell(dishes) for dishes in self._dish_means(self.units)])
        one_group = np.zeros(len(by_block), dtype=int)
        all_cells = np.arange(len(self.levels))[None]
        return UnitSample(by_block, one_group, one_group, all_cells, self.levels, self.observations)

    @cached_property
    def _dish_sizes(self) -> Ints:
        sizes = np.zeros((self.block.max() + 1, len(self.group_cells)), dtype=int)
        np.add.at(sizes, (self.block, self.group), 1)
        return sizes

    def _dish_means(self, values: Floats) -> Floats:
        order = np.lexsort((self.group, self.block))
        sizes = self._dish_sizes
        sums = np.add.reduceat(values[order], np.cumsum(sizes) - sizes.ravel())
        return sums.reshape(*sizes.shape, *values.shape[1:]) / sizes[..., None, None]

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[2:])[np.argsort(self.group_cells, axis=None)]


def _block_error(coefficients: Floats, levels: Ints) -> Floats:
    """Project onto the comparisons of groups whose variation over blocks is the error.

    These are the comparisons that cancel every factor which the tested rows cancel. The rest
    must stay out: a block shifts distributions, and where another factor has moved them apart,
    equal shifts are unequal changes of the histograms, which would swamp the error.
    """
    between = coefficients.transpose(0, 2, 1).reshape(-1, len(levels))
    cancelled = [np.zeros((1, len(levels)))]
    for others in [levels[:, :0], *(np.delete(levels, f, 1) for f in range(levels.shape[1]))]:
        alike = (others[:, None] == others).all(axis=2).astype(float)
        if np.abs(between @ alike).max() < 1e-9 * np.abs(between).max():
            cancelled.append(alike)
    basis = row_basis(np.vstack(cancelled))
    return np.eye(len(levels)) - basis.T @ basis
