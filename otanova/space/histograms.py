"""From a layout and its responses to the sample that is tested."""

from dataclasses import replace

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.design.responses import Responses
from otanova.inference.linear import without_rounding
from otanova.inference.samples import CountSample, PairSample, Sample, UnitSample
from otanova.space.binning import place_rows
from otanova.space.cost import has_closed_form
from otanova.space.distances import pair_bins
from otanova.space.pairs import point_groups
from otanova.space.support import SpaceOptions, Support, check_histograms
from otanova.transport.matrix import check_size

#: With two points, both have the same distances and so show no variation.
MIN_POINTS = 3


def build_sample(
    responses: Responses, layout: Layout, options: SpaceOptions, statistic: str
) -> tuple[Support, Sample]:
    """Return the support and the sample, whose cells stand in canonical order."""
    layout.check_sizes()
    replicates = layout.replicates
    owner: Ints  # the histogram to which each row adds
    if replicates is None:
        owner, count = np.argsort(layout.cells.canonical_order)[layout.cell], len(layout.cells)
    else:
        owner, count = replicates.measurements(layout.cell), len(replicates.measurement_cells)
    if responses.are_distances:
        return _distance_sample(responses, layout, options, statistic, owner, count)

    support, point = place_rows(responses, layout, options, statistic)
    size = len(support.points)
    if not has_closed_form(responses.axes, options):
        check_size(size)
    check_histograms(count, size)
    counts = np.bincount(owner * size + point, layout.counts, count * size).reshape(count, size)
    if replicates is None:
        return support, CountSample(
            counts.astype(np.int64, copy=False), layout.cells.canonical_codes
        )
    return support, _unit_sample(counts, layout)


def _distance_sample(
    responses: Responses,
    layout: Layout,
    options: SpaceOptions,
    statistic: str,
    owner: Ints,
    count: int,
) -> tuple[Support, Sample]:
    if layout.replicates is None:
        layout.check_sizes(MIN_POINTS, "points for distances()")
    groups = point_groups(responses, layout)
    bins = pair_bins(groups, options, statistic)
    check_histograms(count, len(bins.support.points))
    histograms = np.zeros((count, len(bins.support.points)))
    noise = {}
    for group in groups:
        if layout.replicates is None:
            cell = owner[group.row]
            histograms[cell], noise[cell] = bins.distribution_and_noise(group)
        else:
            histograms[owner[group.row]] += bins.count(group)
    occupied = histograms.any(axis=0)
    support = replace(bins.support, points=bins.support.points[occupied])
    if layout.replicates is not None:
        return support, _unit_sample(histograms[:, occupied], layout)
    residuals = [without_rounding(noise[cell][:, occupied]) for cell in range(count)]
    sizes = layout.observations[layout.cells.canonical_order]
    return support, PairSample(histograms[:, occupied], sizes, residuals)


def _unit_sample(counts: Floats | Ints, layout: Layout) -> UnitSample:
    replicates, cells = layout.replicates, layout.cells
    assert replicates is not None
    histograms = counts / counts.sum(axis=1, keepdims=True)
    group_cells = np.argsort(cells.canonical_order)[replicates.group_cells]
    levels = cells.canonical_codes[group_cells]
    return UnitSample(
        histograms.reshape(len(replicates.group), -1, counts.shape[1]),
        replicates.group,
        replicates.block,
        group_cells,
        levels[:, 0, (levels == levels[:, :1]).all(axis=(0, 1))],
    )
