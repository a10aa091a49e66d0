"""A report's tables of replicates and conditions, in percentages and in the data's own units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import distributions_of
from otanova.descriptives.frames import describe, source_data
from otanova.engines.analysis import Analysis
from otanova.responses import Responses

#: The page lists each replicate's percentages if that takes no more columns than this.
MAX_PERCENTAGES = 8
_SUMMARIES = ["mean", "sd", "25%", "50%", "75%"]


def replicates_sheet(analysis: Analysis, replicates: pd.DataFrame) -> pd.DataFrame:
    """Summarise each replicate of `check`'s table; a transformed response on both scales."""
    replicates = _without_shares(analysis, replicates)
    sheet = _in_percent(analysis, source_data(analysis, replicates))
    if not _transformed_rows(analysis, replicates).any():
        return sheet
    original = _in_original_units(analysis)
    summaries = source_data(original, replicates.assign(mean=_means(original)))
    added = _original_columns(analysis, summaries, replicates["mean"])
    return pd.concat([sheet, added], axis=1)


def conditions_sheet(analysis: Analysis) -> pd.DataFrame:
    """Describe each condition; a transformed response on both scales."""
    sheet = _in_percent(analysis, describe(analysis))
    if _transformed_rows(analysis, sheet).any():
        means = sheet["replicate mean" if "replicate mean" in sheet else "mean"]
        added = _original_columns(analysis, describe(_in_original_units(analysis)), means)
        sheet = sheet.assign(**{name: column.to_numpy() for name, column in added.items()})
    return sheet.reset_index(allow_duplicates=True)


def replicates_on_page(analysis: Analysis, replicates: pd.DataFrame) -> pd.DataFrame:
    """Add to `check`'s table what the figure shows: percentages, or means in the original units."""
    table = _without_shares(analysis, replicates)
    added = {}
    if _transformed_rows(analysis, table).any():
        added[_back_name(analysis)] = _back_transformed(analysis, table["mean"])
    # Of two shares, the second says it all.
    levels = [axis.levels[len(axis.levels) == 2 :] for axis in analysis.responses.axes]
    if 0 < sum(map(len, levels)) <= MAX_PERCENTAGES:
        shares = source_data(analysis, table)
        added |= {f"% {x}": 100 * shares[f"share {x}"].to_numpy() for own in levels for x in own}
    for name, values in added.items():
        table.insert(table.columns.get_loc("distance"), name, values)
    return table


def _each_row(per_response: list[bool] | list[str], table: pd.DataFrame | pd.Series) -> np.ndarray:
    """Repeat a fact about each response along a table with one block of rows for each."""
    return np.repeat(per_response, len(table) // len(per_response))


def _transformed_rows(analysis: Analysis, table: pd.DataFrame | pd.Series) -> np.ndarray:
    return _each_row([axis.scale.function is not None for axis in analysis.responses.axes], table)


def _without_shares(analysis: Analysis, replicates: pd.DataFrame) -> pd.DataFrame:
    """Leave out a mean that is a share, and put a distance between shares in percentage points."""
    are_shares = _each_row([not axis.ordered for axis in analysis.responses.axes], replicates)
    return replicates.assign(
        mean=replicates["mean"].mask(are_shares),
        distance=replicates["distance"] * np.where(are_shares, 100, 1),
    )


def _in_percent(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """Turn the columns 'share yes' and 'replicate share yes' into '% yes' and 'replicate % yes'."""
    names = {
        f"{prefix}share {level}": f"{prefix}% {level}"
        for axis in analysis.responses.axes
        for level in axis.levels
        for prefix in ("", "replicate ")
    }
    columns = [100 * column if name in names else column for name, column in table.items()]
    return pd.concat(columns, axis=1).rename(columns=names)


def _in_original_units(analysis: Analysis) -> Analysis:
    """Undo the responses' transformations. The result is fit for describing, not for testing."""
    responses = analysis.responses
    values = [
        axis.scale.undo(own) for axis, own in zip(responses.axes, responses.values, strict=True)
    ]
    return replace(analysis, responses=Responses(responses.axes, tuple(values)))


def _means(analysis: Analysis) -> Floats:
    """Return each response's mean in each replicate, or its value in each independent row."""
    responses = analysis.responses
    if not analysis.layout.replicates.replicated:
        return np.concatenate([values[:, 0] for values in responses.values])
    return np.concatenate(
        [distributions_of(analysis, number).means for number in range(len(responses.axes))]
    )


def _original_columns(
    analysis: Analysis, summaries: pd.DataFrame, analysed_means: pd.Series
) -> pd.DataFrame:
    """Name the summaries of the original values. Rows of other responses stay empty."""
    # A factor may share its name with a summary, and stands before it.
    summaries = summaries.loc[:, ~summaries.columns.duplicated(keep="last")]
    quantities = [axis.scale.quantity for axis in analysis.responses.axes]
    columns = {
        "original": _each_row(quantities, summaries),
        _back_name(analysis): _back_transformed(analysis, analysed_means),
    }
    for name in (*_SUMMARIES, "replicate mean", "replicate sd"):
        if name in summaries:
            columns[f"original {name}"] = summaries[name].to_numpy()
    table = pd.DataFrame(columns)
    return table[_transformed_rows(analysis, table)].reindex(table.index)


def _back_name(analysis: Analysis) -> str:
    scales = [axis.scale for axis in analysis.responses.axes if axis.scale.function]
    return "geometric mean" if all(scale.base for scale in scales) else "back-transformed mean"


def _back_transformed(analysis: Analysis, means: pd.Series) -> Floats:
    """Take the means of the analysed numbers back to the original units, as the figures do."""
    axes = analysis.responses.axes
    blocks = np.split(means.to_numpy(dtype=float), len(axes))
    found = [axis.scale.undo(own) for axis, own in zip(axes, blocks, strict=True)]
    return np.where(_transformed_rows(analysis, means), np.concatenate(found), np.nan)
