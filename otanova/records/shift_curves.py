"""The records behind `plot_shift`, and behind the brackets of a SuperPlot."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otanova.arrays import Ints
from otanova.design.cells import Cells
from otanova.engines.shift.bands import Band, band
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.differences import comparison, differences
from otanova.records.shapes import shapes
from otanova.records.tukey_record import TukeyRecord, compare_pairs

OF_DISTRIBUTIONS = "Tukey, of the distributions"


@dataclass(frozen=True, eq=False)
class ShiftCurves:
    """One curve for each pair, and a band of these for each response."""

    labels: list[str]
    families: list[str]  # each curve's levels of `by`
    bands: dict[str, Band]
    confidence: float


class Bracket(NamedTuple):
    """Two groups of cells, and their adjusted p-value."""

    first: Ints
    second: Ints
    pvalue: float
    floor: float


def shift_curves(analysis: Analysis, term: Any, by: Any, control: Any, alpha: float) -> ShiftCurves:
    """Compare each level with the control, or else with the first level."""
    layout, axes = analysis.layout, analysis.responses.axes
    compared = comparison(layout, term, by, control)
    numbers = [number for number, axis in enumerate(axes) if axis.ordered and not axis.periodic]
    if compared.slope or not numbers:
        raise OTAnovaError(
            "plot_shift compares the quantiles of a number between levels. Use plot_effect."
        )
    pairs = compared.pairs[compared.known]
    pairs = pairs[~np.isin(pairs[:, 0], pairs[:, 1])]
    if not len(pairs):
        raise OTAnovaError("The empty conditions leave nothing to compare.")
    rows, bands = compared.rows[pairs[:, 1]] - compared.rows[pairs[:, 0]], {}
    for number in numbers:
        found = shapes(analysis, number)
        if found.axis.of_pairs and not layout.replicates.replicated:
            raise OTAnovaError(
                "The band of distances() needs replicates. Name the images with within=."
            )
        values = found.values if found.axis.of_pairs else analysis.shift.adjusted(found.values)
        bands[found.axis.name] = band(
            analysis.shift, values, found.weights, found.replicate, rows, alpha
        )
    form = "({}) − ({})" if compared.steps else "{} − {}"
    labels = [
        form.format(compared.labels[second], compared.labels[first]) for first, second in pairs
    ]
    families = [
        "\n".join(f"{name}: {levels[row]}" for name, levels in compared.by.items())
        for row in pairs[:, 1]
    ]
    return ShiftCurves(labels, families, bands, 1 - alpha)


def default_brackets(analysis: Analysis, order: list[int]) -> tuple[list[Bracket], str]:
    """Compare the last of these factors inside the others. Returns the name of the test too."""
    if not order:
        raise OTAnovaError("The formula has no factor whose levels brackets could join.")
    *outer, inner = [analysis.layout.cells.factors[number].name for number in order]
    record = compare_pairs(analysis, inner, outer or None, None, True, 0.05)
    if not np.isnan(record.pvalues).all() or not analysis.responses.are_one_number:
        return brackets(analysis.layout.cells, record), OF_DISTRIBUTIONS
    means = differences(analysis.shift, inner, outer or None, None, 0.05)["p-adj"][
        : len(record.pairs)
    ]
    record = replace(record, pvalues=means.to_numpy(), floor=1e-4)
    return brackets(analysis.layout.cells, record), "Tukey, of the means"


def brackets(cells: Cells, record: TukeyRecord) -> list[Bracket]:
    """Find the cells behind each pair of Tukey's test."""
    if not set(record.groups.factors) <= set(cells.factors):
        raise OTAnovaError("brackets= needs the tukey_hsd() of this fit.")
    members = cells.margin([cells.factors.index(factor) for factor in record.groups.factors])[1]
    return [
        Bracket(
            np.flatnonzero(members[first]), np.flatnonzero(members[second]), pvalue, record.floor
        )
        for (first, second), pvalue in zip(record.pairs, record.pvalues, strict=True)
        if not np.isnan(pvalue)
    ]
