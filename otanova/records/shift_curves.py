"""The records behind `plot_shift`, and behind the brackets of a SuperPlot."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otanova.arrays import Ints
from otanova.design.cells import Cells
from otanova.engines.shift.bands import Band, band
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.comparison import comparison
from otanova.records.post_hoc import PostHocRecord
from otanova.records.shapes import quantile_rows
from otanova.records.tukey_record import TukeyRecord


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
    compared = comparison(analysis.layout, term, by, control)
    if compared.slope:
        raise OTAnovaError(
            "plot_shift compares the quantiles of a number between levels. Use plot_effect."
        )
    pairs = compared.pairs[compared.known]
    pairs = pairs[~np.isin(pairs[:, 0], pairs[:, 1])]
    if not len(pairs):
        raise OTAnovaError("The empty conditions leave nothing to compare.")
    rows = compared.rows[pairs[:, 1]] - compared.rows[pairs[:, 0]]
    bands = {
        name: band(analysis.shift, data, rows, alpha)
        for name, data in quantile_rows(analysis).items()
    }
    form = "({}) − ({})" if compared.steps else "{} − {}"
    labels = [
        form.format(compared.labels[second], compared.labels[first]) for first, second in pairs
    ]
    families = [
        "\n".join(f"{name}: {levels[row]}" for name, levels in compared.by.items())
        for row in pairs[:, 1]
    ]
    return ShiftCurves(labels, families, bands, 1 - alpha)


def brackets(cells: Cells, record: TukeyRecord | PostHocRecord) -> list[Bracket]:
    """Find the cells behind each pair of a post-hoc test."""
    if not set(record.groups.factors) <= set(cells.factors):
        raise OTAnovaError("brackets= needs the compare() or tukey_hsd() of this fit.")
    members = cells.margin([cells.factors.index(factor) for factor in record.groups.factors])[1]
    return [
        Bracket(
            np.flatnonzero(members[first]), np.flatnonzero(members[second]), pvalue, record.floor
        )
        for (first, second), pvalue in zip(record.pairs, record.pvalues, strict=True)
        if not np.isnan(pvalue)
    ]
