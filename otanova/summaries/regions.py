"""Regions of the responses' space, cut without looking at the conditions, and their shares.

k-means gives the smallest regions. Ward's method then joins neighbours, two at a time, into a tree.
Every region of that tree is tested, so a population is found whether it fills one or a dozen, and
choosing among them afterwards costs no further adjustment.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import generic
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import combinations
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.space.binning import quantise_points
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.parts import EVENTS, Coordinate, simes
from otanova.responses import Response, Responses
from otanova.summaries.shares import stabilised
from otanova.summaries.summary import Summary

#: So many regions find a population of 1 or 2%; see benchmarks/which_cells.py.
MOST_REGIONS = 50
#: There are fewer if a typical replicate would leave each under this many rows, but at least 3.
ROWS_EACH, FEWEST_REGIONS = 10, 3


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionShares(Summary):
    """The share of each region, where the one response is the number of a row's smallest."""

    members: Bools  # regions × smallest regions
    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def row_values(self, analysis: Analysis) -> Iterator[RowValues]:
        smallest, counts = (
            analysis.responses.values[0][:, 0].astype(int),
            analysis.layout.frequencies,
        )
        for number, own in enumerate(self.members):
            inside = 1.0 * own[smallest]
            lacking = "tied" if min(counts @ inside, counts @ (1 - inside)) < EVENTS else None
            yield RowValues(Coordinate("share", (str(number),)), inside, lacking, sparse=True)


class Regions(NamedTuple):
    """The k smallest regions come first. Each later one joins two before it."""

    of_row: Ints  # each row's smallest region
    children: Ints  # (regions - k) × 2
    shares: RegionShares
    counted: Analysis  # the same design, whose rows count each measurement's smallest regions

    @property
    def summary(self) -> Summary:
        """What is tested."""
        return stabilised(self.counted, self.shares)


def obstacle(analysis: Analysis) -> str | None:
    """Say why the responses have no regions."""
    if not all(axis.has_moments and not axis.of_pairs for axis in analysis.responses.axes):
        return (
            "Regions need numbers on a line. For other responses, use compare(effect='difference')."
        )
    if _room(analysis) < FEWEST_REGIONS:
        return (
            f"Regions need about {ROWS_EACH * FEWEST_REGIONS} rows in each replicate, or without "
            "replicates in each condition. Use compare()."
        )
    return None


def regions(analysis: Analysis, count: int | None = None) -> Regions:
    """Cut the space into a tree of regions; or into at most `count`, which are not joined."""
    key = ("regions", count)
    if key not in analysis.kept:
        if key not in analysis.of_data:
            analysis.of_data[key] = _regions(analysis, count)
        cut = analysis.of_data[key]
        counted = cut.counted.with_options(**vars(analysis.options))
        analysis.kept[key] = cut._replace(counted=counted)
    found: Regions = analysis.kept[key]
    return found


def joins_p(analysis: Analysis) -> bool:
    """Whether the regions are a part of `p`. What covariates do to shares is no straight line."""
    several = len(analysis.responses.axes) > 1 and analysis.options.adaptive
    return several and not analysis.layout.covariates and obstacle(analysis) is None


def region_pvalue(analysis: Analysis, term: Term) -> float:
    """Test whether a term changes any share. Effects that add do not add in shares."""
    if term.depends_on_scale:
        return np.nan
    found = regions(analysis)
    table = found.summary.table(found.counted)
    return float(simes(found.counted.shift.tests(term, table).pvalues[0]))


def scaled_points(analysis: Analysis) -> Floats:
    """Return the rows × responses, less what covariates explain, in the units of the cost."""
    by_response = np.array(
        [analysis.shift.adjusted(own[:, 0]) for own in analysis.responses.values]
    )
    by_response /= analysis.support.divisors[:, None]
    return by_response.T


def _room(analysis: Analysis) -> int:
    layout = analysis.layout
    rows = 1 / np.median(layout.inverse_size)
    if not layout.replicates.replicated:
        rows = layout.observations.min()
    return int(round(rows) // ROWS_EACH)


def _regions(analysis: Analysis, count: int | None) -> Regions:
    from scipy.cluster.hierarchy import linkage

    layout, axes = analysis.layout, analysis.responses.axes
    points = scaled_points(analysis)
    # Neither the order of the rows nor that of the responses may move a region.
    by_name = np.argsort([axis.name for axis in axes])
    points = points.T[by_name].T
    order = np.argsort(points @ generic((len(axes),)))
    for column in points.T:
        column[:] = column[order]
    numbers = [Response("")] * len(axes)
    size = count or min(_room(analysis), MOST_REGIONS)
    centres, nearest = quantise_points(
        points, layout.frequencies[order], numbers, np.ones(len(axes)), size
    )
    of_row = np.empty_like(nearest)
    of_row[order] = nearest

    members = list(np.eye(len(centres), dtype=bool))
    children = np.zeros((0, 2), dtype=int)
    if count is None and len(centres) > 2:
        children = linkage(centres, "ward")[:-1, :2].astype(int)
        for first, second in children:
            members.append(members[first] | members[second])
    return Regions(
        of_row, children, RegionShares(members=np.array(members)), _counted(analysis, of_row)
    )


def _counted(analysis: Analysis, of_row: Ints) -> Analysis:
    """Merge the rows that share their measurement, region and covariates."""
    layout = analysis.layout
    if layout.covariates and all(map(layout.varies_inside, filter(None, layout.bases))):
        # The regions were cut after their effect had been taken out of the rows.
        terms = tuple(term for term in layout.terms if not term.covariates)
        layout = replace(layout, covariates=(), terms=terms)
    keys = [layout.measurements.of_row, of_row, *(own.codes for own in layout.covariates)]
    distinct, index = combinations(np.column_stack(keys))
    example = np.zeros(len(distinct), dtype=int)
    example[index] = np.arange(len(index))
    merged = layout
    if not layout.covariates:  # how they were read depends on their rows
        counts = np.bincount(index, layout.counts).astype(np.int64)
        merged, of_row = replace(layout.take(example), counts=counts), of_row[example]
    responses = Responses((Response("region"),), (1.0 * of_row[:, None],))
    return replace(analysis, layout=merged, responses=responses)
