"""From a layout and its responses to the sample that is tested."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otanova._utils.algebra import group_means, without_rounding
from otanova._utils.arrays import Floats, Ints
from otanova._utils.threads import Progress
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.point_pairs import point_groups
from otanova.design.validation import check_sizes
from otanova.engines.fdott.samples import CellSample, CountSample, PairSample, Sample, UnitSample
from otanova.engines.fdott.space.binning import place_rows
from otanova.engines.fdott.space.cost import has_closed_form
from otanova.engines.fdott.space.pair_bins import pair_bins
from otanova.engines.fdott.space.support import SpaceOptions, Support, check_histograms
from otanova.responses import Responses
from otanova.transport.matrix import check_size

#: With two points, both have the same distances and so show no variation.
MIN_POINTS = 3


def build_sample(
    responses: Responses,
    layout: Layout,
    options: SpaceOptions,
    statistic: str,
    shuffled: bool = False,
) -> tuple[Support, Sample]:
    """Return the support, and a histogram on it for each measurement."""
    measurements = layout.measurements
    if responses.are_distances:
        return _distance_sample(responses, layout, options, statistic)
    support, point = place_rows(responses, layout, options, statistic, shuffled)
    count, size = len(measurements), len(support.points)
    if not has_closed_form(responses.axes, options):
        check_size(size)
    check_histograms(count, size)
    counts = np.bincount(measurements.of_row * size + point, layout.counts, count * size)
    counts = counts.reshape(count, size)
    if measurements.replicated:
        return support, unit_sample(counts, layout)
    return support, CountSample(counts.astype(np.int64, copy=False), layout.cells.codes)


def _distance_sample(
    responses: Responses, layout: Layout, options: SpaceOptions, statistic: str
) -> tuple[Support, Sample]:
    measurements = layout.measurements
    if not measurements.replicated:
        check_sizes(layout, MIN_POINTS, "points for distances()")
    groups = point_groups(responses, layout)
    # One pass over the pairs chooses the bins, and a second fills them.
    with Progress(2 * sum(group.pairs for group in groups), options.progress, "pairs") as progress:
        bins = pair_bins(groups, options, statistic, progress)
        check_histograms(len(measurements), len(bins.support.points))
        histograms, noise = np.zeros((len(measurements), len(bins.support.points))), {}
        for group in groups:
            owner = measurements.of_row[group.row]
            if measurements.replicated:
                histograms[owner] += bins.count(group, progress)
            else:
                histograms[owner], noise[owner] = bins.distribution_and_noise(group, progress)
    occupied = histograms.any(axis=0)
    support = replace(bins.support, points=bins.support.points[occupied])
    if measurements.replicated:
        return support, unit_sample(histograms[:, occupied], layout)
    residuals = [without_rounding(noise[cell][:, occupied]) for cell in sorted(noise)]
    return support, PairSample(histograms[:, occupied], layout.observations, residuals)


# Replicates that fill a complete grid of units and cells


def unit_sample(counts: Floats | Ints, layout: Layout) -> Sample:
    """Build the sample from each measurement's counts."""
    shares = group_means(counts / counts.sum(axis=1, keepdims=True), layout.replicate_of)
    if (grid := unit_grid(layout)) is None:
        return CellSample(shares, layout.replicates.cell)
    group, block, group_cells = grid
    units = shares.reshape(len(group), -1, counts.shape[1])
    return UnitSample(units, group, block, group_cells, layout.cells.codes, layout.observations)


def unit_grid(layout: Layout) -> tuple[Ints, Ints, Ints] | None:
    """Return each unit's group and block, and each group's cells; None if the grid has gaps."""
    cells, replicates = layout.cells, layout.replicates
    varies = np.isin(range(len(cells.factors)), replicates.repeated)
    cell_group = pd.factorize(combinations(cells.codes[:, ~varies])[1])[0]
    place = pd.factorize(combinations(cells.codes[:, varies])[1])[0]
    group_cells = np.full((cell_group.max() + 1, place.max() + 1), -1)
    group_cells[cell_group, place] = range(len(cells))
    gaps = len(replicates) < replicates.units * group_cells.shape[1]
    if gaps or layout.covariates or layout.blocks_cross_units:
        return None
    first = slice(None, None, group_cells.shape[1])
    group, block = cell_group[replicates.cell[first]], replicates.block[first]
    dishes = len(np.unique(block * len(group_cells) + group))
    return (group, block, group_cells) if dishes == replicates.blocks * len(group_cells) else None
