"""The record behind `plot_shift`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova.arrays import Ints
from otanova.engines.shift.bands import Band, band
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.comparison import Comparison, comparison
from otanova.records.shapes import quantile_rows
from otanova.responses import Response


@dataclass(frozen=True, eq=False)
class ShiftCurves:
    """One curve for each pair, and a band of these for each response."""

    pairs: list[tuple[Any, Any]]  # the labels of the reference, and of what is compared with it
    ratio_pairs: list[tuple[Any, Any]]  # the same, for the fold changes of a logarithm
    families: list[str]  # each curve's levels of `by`
    bands: dict[str, Band]
    responses: dict[str, Response]
    confidence: float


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
    families = [
        "\n".join(f"{name}: {levels[row]}" for name, levels in compared.by.items())
        for row in pairs[:, 1]
    ]
    return ShiftCurves(
        pairs=_pair_labels(compared, pairs),
        ratio_pairs=_pair_labels(compared.as_ratios(), pairs),
        families=families,
        bands=bands,
        responses={axis.name: axis for axis in analysis.responses.axes},
        confidence=1 - alpha,
    )


def _pair_labels(compared: Comparison, pairs: Ints) -> list[tuple[Any, Any]]:
    names = [f"({label})" if compared.steps else label for label in compared.labels]
    return [(names[first], names[second]) for first, second in pairs]
