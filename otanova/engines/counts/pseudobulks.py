"""Pseudobulks: the samples of an experiment, and each gene's sums over their cells.

A sample is a replicate whose cells are added up. The first section finds the samples and their
linear models, and the second goes through the counts that are not 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova._utils.compiling import compiled
from otanova.design.anndata import Entries
from otanova.design.layout import Layout
from otanova.design.replicates import Labels
from otanova.engines.linear_model.model_matrix import MAX_BLOCK_COLUMNS, Models, Slope, Variant
from otanova.errors import OTAnovaError

# The samples

#: Without unit= or block=, each row is a sample. More rows than this will be single cells.
MOST_BULK_SAMPLES = 500


@dataclass(frozen=True, eq=False)
class SampleModels(Models):
    """Models in which blocks have a column each, so that samples in one can differ in weight."""

    def variants(self, contrast: Floats, slope: Slope) -> list[Variant]:
        """List the models in which to try a contrast of conditions, the best first."""
        usual = super().variants(contrast, slope)
        layout = self.layout
        replicates = layout.replicates
        plain_blocks = layout.has_random_blocks and not replicates.repeated
        if plain_blocks and replicates.blocks <= MAX_BLOCK_COLUMNS:
            return [usual[-1]._replace(block_columns=True), usual[-1]]
        return usual


def in_samples(layout: Layout) -> Layout:
    """Return the same experiment, as a layout whose `replicates` are its samples."""
    if not layout.measurements.replicated:
        return _rows_as_samples(layout)
    layout = _with_mean_covariates(layout)
    paired = len(layout.cells.factors) == 1 and layout.replicates.repeated
    if paired and not (layout.block or layout.covariates):
        return replace(layout, block=layout.unit, unit=None)  # a donor is then just like a block
    return layout


def covariates_of_cells(layout: Layout) -> list[int]:
    """Find the covariates that differ between the cells of a sample."""
    return [number for number in range(len(layout.covariates)) if layout.varies_inside((number,))]


def _with_mean_covariates(layout: Layout) -> Layout:
    """Give each cell its sample's mean of any covariate that was measured on the cells."""
    covariates = list(layout.covariates)
    sample = layout.replicates.of_row
    for number in covariates_of_cells(layout):
        means = group_means(covariates[number].values, sample)
        covariates[number] = replace(covariates[number], values=means[sample], of_rows=False)
    return replace(layout, covariates=tuple(covariates))


def _rows_as_samples(layout: Layout) -> Layout:
    rows = len(layout.cell)
    if rows > MOST_BULK_SAMPLES:
        raise OTAnovaError(
            f"test='counts' compares samples, and these {rows:,} rows look like single cells, "
            "which are no replicates. Name each cell's sample with unit=, or with block= its "
            "donor, if donors were measured in several conditions. Bulk data may have at most "
            f"{MOST_BULK_SAMPLES} samples."
        )
    each = Labels("row", np.arange(rows), tuple(map(str, range(rows))))
    # A layout keeps units apart only if they hold several observations. Their number is not used.
    return replace(layout, unit=each, counts=np.full(rows, 2))


# Each gene's sums over the cells of each sample
#
# Cell c has the count x_c of a gene, and the library N_c. In a sample, L = Σ N_c and T = Σ x_c. Two
# of its molecules come from the same cell with the chance Q = Σ N_c(N_c - 1)/(L(L - 1)), which is
# about 1/cells.

#: Goes through the matrix once, each time that it is called.
Reader = Callable[[], Iterator[Entries]]


class NotACount(OTAnovaError):
    """The matrix holds a value that is negative, missing or not whole."""

    def __init__(self, gene: int, value: float) -> None:
        super().__init__(gene, value)
        self.gene = gene
        self.value = value


@dataclass(frozen=True, eq=False)
class Pseudobulks:
    """n samples × G genes."""

    sample: Ints  # of each cell
    libraries: Floats  # N, of each cell
    totals: Floats  # T, n×G
    pairs: Floats  # Σ x(x - 1), n×G

    @cached_property
    def cells(self) -> Ints:
        """The number of cells with any count, in each sample."""
        return np.bincount(self.sample[self.libraries > 0], minlength=len(self.totals))

    @cached_property
    def depths(self) -> Floats:
        """L, of each sample."""
        return np.bincount(self.sample, self.libraries).astype(float)

    @cached_property
    def same_cell(self) -> Floats:
        """Q, of each sample."""
        inside = np.bincount(self.sample, self.libraries * (self.libraries - 1))
        return inside / np.maximum(self.depths * (self.depths - 1), 1)

    @cached_property
    def cell_dispersion(self) -> Floats:
        """φ, of each gene: the squared CV of its true expression between the cells of a sample.

        1 + φ = Σ x(x - 1) / Σ T(T - 1)·Q, summed over the samples that have several cells.
        """
        several = self.cells > 1
        totals = self.totals[several]
        by_chance = self.same_cell[several] @ (totals * (totals - 1))
        observed = self.pairs[several].sum(axis=0)
        return np.maximum(observed / np.maximum(by_chance, 1) - 1, 0)


def add_up(read: Reader, sample: Ints, genes: int) -> Pseudobulks:
    """Sum the counts by cell and by sample. Raises `NotACount` at the first that is none."""
    libraries = np.zeros(len(sample))
    totals, pairs = np.zeros((2, sample.max() + 1, genes))
    for entries in read():
        fault = _add(*entries, sample, libraries, totals, pairs)
        if fault >= 0:
            raise NotACount(int(entries.columns[fault]), float(entries.values[fault]))
    return Pseudobulks(sample, libraries, totals, pairs)


def thinned_zeros(read: Reader, bulks: Pseudobulks, kept_share: Floats) -> Floats:
    """Return Z, n×G: the chance of a zero, if all cells were thinned to expect u counts.

    `kept_share` is u/T, or 0 where Z is not wanted. With q_c = N_c/L, cell c keeps each molecule
    with the chance t_c = u/(T·q_c), and Z = Σ q_c·(1 - t_c)^x_c.
    """
    shares = bulks.libraries / np.maximum(bulks.depths, 1)[bulks.sample]
    zeros = np.ones(kept_share.shape)
    for entries in read():
        _subtract_seen(*entries, bulks.sample, shares, kept_share, zeros)
    return zeros


@compiled
def _add(
    rows: Ints,
    columns: Ints,
    values: Any,
    sample: Ints,
    libraries: Floats,
    totals: Floats,
    pairs: Floats,
) -> int:
    """Add entries to the sums. Returns the place of one that is no count, or else -1."""
    for entry in range(len(values)):
        count = values[entry]
        if not (0 <= count < np.inf and count == np.floor(count)):
            return entry
        libraries[rows[entry]] += count
        totals[sample[rows[entry]], columns[entry]] += count
        pairs[sample[rows[entry]], columns[entry]] += count * (count - 1)
    return -1


@compiled
def _subtract_seen(
    rows: Ints,
    columns: Ints,
    values: Any,
    sample: Ints,
    shares: Floats,
    kept_share: Floats,
    zeros: Floats,
) -> None:
    for entry in range(len(values)):
        own = sample[rows[entry]]
        gene = columns[entry]
        count = int(values[entry])
        share = shares[rows[entry]]
        if not (count and kept_share[own, gene]):
            continue
        keep = kept_share[own, gene] / share
        # (1 - t)^x is unbiased even for t > 1, in a cell too shallow to be thinned. Beyond t = 2
        # it would explode, so there only its linear term goes on growing.
        unseen = (1 - min(keep, 2.0)) ** count - max(keep - 2, 0.0) * count
        zeros[own, gene] -= share * (1 - unseen)
