"""Each replicate's summary, as journals ask for Source Data."""

import numpy as np
import pandas as pd

from otanova.records.analysis import Analysis
from otanova.records.shapes import shapes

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
    found = shapes(analysis, number)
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
