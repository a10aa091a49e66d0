"""Descriptive tables: of each condition, of each replicate, and of FDOTT's arrays."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from otanova._utils.algebra import pair_rows
from otanova._utils.arrays import Floats, Ints
from otanova.descriptives.distributions import Distributions, distributions_of
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.point_pairs import PointGroup, point_groups
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.space.support import Support
from otanova.errors import OTAnovaError

# Descriptive statistics of each cell.

#: A cell with more pairs than this is summarised from FINE_BINS bins rather than sorted.
EXACT_PAIRS, FINE_BINS = 2_000_000, 2**20


def cell_sizes(analysis: Analysis) -> pd.DataFrame:
    """Return each cell's number of observations and, if there are any, of units."""
    layout, measured = analysis.layout, analysis.layout.measurements
    sizes = pd.DataFrame({"n": layout.observations}, index=layout.cells.index())
    if layout.measurements.replicated:
        sizes["units"] = np.bincount(
            combinations(np.column_stack([measured.cell, measured.unit]))[0][:, 0]
        )
    return sizes


def describe(analysis: Analysis) -> pd.DataFrame:
    """Summarise the unbinned values of each cell, with one block of rows for each response."""
    layout, responses = analysis.layout, analysis.responses
    sizes, cells = cell_sizes(analysis), range(len(layout.cells))
    if responses.are_distances:
        groups = point_groups(responses, layout)
        by_cell = [[group for group in groups if layout.cell[group.row] == cell] for cell in cells]
        sizes["pairs"] = [sum(group.pairs for group in members) for members in by_cell]
        samples = [_distances(members) for members in by_cell]
    else:
        weights = np.ones(len(layout.cell)) if layout.counts is None else layout.counts * 1.0
        members = [layout.cell == cell for cell in cells]
        samples = [[(v[rows, 0], weights[rows]) for v in responses.values] for rows in members]
    frames = []
    for number, axis in enumerate(responses.axes):
        summaries = [axis.summary(*sample[number]) for sample in samples]
        frames.append(pd.concat([sizes, pd.DataFrame(summaries, index=sizes.index)], axis=1))
        if layout.replicates.replicated:
            frames[-1] = frames[-1].assign(**_of_replicates(distributions_of(analysis, number)))
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=[axis.name for axis in responses.axes], names=["response"])


def _of_replicates(found: Distributions) -> dict[str, Floats]:
    """Return the figures in which replicates weigh equally, as they do in the tests and plots."""
    axis, cell = found.axis, found.layout.replicates.cell
    if axis.levels:
        shares = found.shares()[0].T
        return {
            f"replicate share {level}": own for level, own in zip(axis.levels, shares, strict=True)
        }
    groups = [found.means[cell == number] for number in range(cell.max() + 1)]
    sds = [axis.sd(means, None) if len(means) > 1 else np.nan for means in groups]
    hiding = np.bincount(cell[found.replicate], axis.hidden(found.values).any(axis=0)) > 0
    columns = {"replicate mean": found.cell_means, "replicate sd": np.array(sds)}
    return {name: np.where(hiding, np.nan, own) for name, own in columns.items()}


def _distances(groups: Sequence[PointGroup]) -> list[tuple[Floats, Floats]]:
    """Return each axis's distances and their weights."""
    chunks = (distances for group in groups for _, _, distances in group.chunks())
    if sum(group.pairs for group in groups) <= EXACT_PAIRS:
        joined = [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
        return [(values, np.ones(len(values))) for values in joined]
    tops = np.max([group.diameters() for group in groups], axis=0)
    counts, sums = np.zeros((2, len(tops), FINE_BINS + 1))
    for distances in chunks:
        for axis, (values, top) in enumerate(zip(distances, tops, strict=True)):
            index = (values * (FINE_BINS / (top or 1.0))).astype(np.int64)
            np.add.at(counts[axis], index, 1.0)
            np.add.at(sums[axis], index, values)
    return [(total[n > 0] / n[n > 0], n[n > 0]) for total, n in zip(sums, counts, strict=True)]


# Each replicate's summary, as journals ask for Source Data.

#: Pairs of points come as shares of a histogram, and are summarised as if they were this many.
MANY_PAIRS = 1e6


def source_data(analysis: Analysis, replicates: pd.DataFrame) -> pd.DataFrame:
    """Add each replicate's levels, and its SD and quartiles or shares, to the table of `check`."""
    layout, count = analysis.layout, len(analysis.responses.axes)
    replicated = layout.replicates.replicated
    cell = np.tile(layout.replicates.cell if replicated else layout.cell, count)
    rows = analysis.shift.models.first_row if replicated else slice(None)
    design = {
        factor.name: pd.Series(factor.levels).array[layout.cells.codes[cell, number]]
        for number, factor in enumerate(layout.cells.factors)
    }
    for labels in (layout.block, layout.units):
        of_one_unit = len(layout.replicates) == len(layout.measurements)
        if labels and (labels is layout.block or of_one_unit):
            design.setdefault(
                labels.name, np.tile(np.array(labels.names)[labels.codes[rows]], count)
            )
    for number, covariate in enumerate(layout.covariates):
        if not layout.varies_inside((number,)):
            design[covariate.name] = np.tile(covariate.values[rows], count)
    summaries = pd.concat([_summaries(analysis, n) for n in range(count)], ignore_index=True)
    parts = [
        replicates[["replicate"]],
        pd.DataFrame(design),
        replicates[["response", "n", "mean"]].dropna(axis=1, how="all"),
        summaries.drop(columns="mean", errors="ignore"),
        replicates[["distance", "flagged"]],
    ]
    return pd.concat(parts, axis=1)


def _summaries(analysis: Analysis, number: int) -> pd.DataFrame:
    """Summarise one response in each replicate. A single value has no SD or quartiles."""
    layout, axis = analysis.layout, analysis.responses.axes[number]
    if not layout.replicates.replicated:
        values = analysis.responses.values[number]
        if axis.levels:
            return pd.DataFrame([axis.summary(value, np.ones(1)) for value in values])
        return pd.DataFrame(index=range(len(values)))
    found = distributions_of(analysis, number)
    sizes = np.bincount(layout.replicate_of, layout.measurement_sizes)
    weights = found.weights * (MANY_PAIRS if axis.of_pairs else sizes[found.replicate])
    order = np.argsort(found.replicate, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(found.replicate))[:-1])
    return pd.DataFrame(
        [
            axis.summary(found.values[own], weights[own].round(9))
            if size > 1 or axis.levels
            else {}
            for own, size in zip(members, sizes, strict=True)
        ],
        index=range(len(sizes)),
    )


# Arrays of an analysis as labelled DataFrames.


class LabelledContrasts(Mapping[str, pd.DataFrame]):
    """The contrast matrices by term, which may be written with or without C()."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __getitem__(self, name: str) -> pd.DataFrame:
        cells = self._layout.cells
        try:
            term = self._layout.term(name)
        except OTAnovaError as error:
            raise _UnknownTerm(str(error)) from None
        rows = pair_rows(len(cells)) if term.all_equal else term.contrast.copy()
        if term.all_equal:
            labels = cells.labels()
            pairs = zip(*np.triu_indices(len(cells), 1), strict=True)
            index = pd.Index([f"{labels[first]} - {labels[second]}" for first, second in pairs])
        else:
            index = cells.margin(term.factors)[0].index()
        return pd.DataFrame(rows, index=index, columns=cells.index())

    def __iter__(self) -> Iterator[str]:
        return (term.label for term in self._layout.terms)

    def __len__(self) -> int:
        return len(self._layout.terms)

    def __repr__(self) -> str:
        return f"<contrast matrices of {', '.join(self)}>"


class _UnknownTerm(OTAnovaError, KeyError):
    """Also a KeyError, which `in` and `get` rely on."""

    __str__ = OTAnovaError.__str__


def support_frame(support: Support) -> pd.DataFrame:
    """Return the sorted support points. Levels go by name, unless k-means has averaged ranks."""
    columns = []
    for axis, values in zip(support.axes, support.points[_shown(support)].T, strict=True):
        named = axis.levels and not (np.abs(values - values.round()) > 1e-9).any()
        shown = [axis.levels[round(value)] for value in values] if named else values
        columns.append(pd.Series(shown, name=axis.name))
    return pd.concat(columns, axis=1)


def distributions_frame(analysis: Analysis) -> pd.DataFrame:
    """Return the raw histograms, with one column for each row of `support_frame`."""
    histograms = analysis.fdott.distributions[:, _shown(analysis.support)]
    return pd.DataFrame(histograms, index=analysis.layout.cells.index())


def _shown(support: Support) -> Ints:
    """Put categories back in the user's order."""
    if support.kind == "quantised":
        return np.arange(len(support.points))
    return np.lexsort(support.points.T[::-1])
