"""Cautions where one noisy condition carries a test by itself.

A separate error then makes the test a one-sample t test of that condition. Its false positives
exceed 5% by about a quarter of the squared skewness of the condition's mean, by the Edgeworth
expansion of t. And its few df leave the far tail unsure, which several responses need.
"""

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats
from otanova.engines.shift.parts import Coordinate
from otanova.records.analysis import Analysis

#: A condition is noisy if its replicates have this many times the SD of the median of the others.
NOISY = 2.5
#: A mean with this squared skewness gives about 7% false positives. With this many rows, none has.
SKEWED_MEAN, MANY_ROWS = 0.08, 400
#: Several responses are at least this many, and few replicates at most this many.
SEVERAL, FEW_REPLICATES = 3, 10
#: Replicates have scarce rows if they have under this many, and others this many times as many.
SCARCE_ROWS, SCARCE_TIMES = 20, 4
#: Beyond these τ₃ and τ₄, a distribution is skewed or heavy-tailed. The normal law has 0 and 0.12.
SKEWED, HEAVY = 0.1, 0.2


def noisy_condition_caution(analysis: Analysis) -> list[str]:
    """Name a condition that is noisy for its values' spread, or for its replicates' few rows."""
    if len(analysis.layout.cells) < 2:
        return []
    if analysis.asked.error == "pooled" and any(analysis.shift.constants):
        return [
            "One condition does not vary at all, and error='pooled' counts that as evidence of "
            "little noise. Its p-values are too small. Keep error='auto'."
        ]
    for number, axis in enumerate(analysis.responses.axes):
        if axis.plain and not analysis.shift.constants[number]:
            found = _wide_condition(analysis, number) or _scarce_condition(analysis, number)
            if found:
                return [found]
    return []


def _wide_condition(analysis: Analysis, number: int) -> str | None:
    layout, axes = analysis.layout, analysis.responses.axes
    several = len(axes) >= SEVERAL and layout.replicates_per_cell.min() <= FEW_REPLICATES
    if not (several or layout.observations.min() < MANY_ROWS):
        return None
    spreads = _by_cell(analysis, number, "spread")
    cell = int(np.nan_to_num(spreads).argmax())
    others = np.median(np.delete(spreads, cell))
    if not (others > 0 and spreads[cell] >= NOISY * others):
        return None
    start = (
        f"{axes[number].name} is about {spreads[cell] / others:.0f} times as variable in "
        f"{layout.cells.labels()[cell]} as elsewhere"
    )
    tau = abs(float(np.average(_by_cell(analysis, number, "skew"), weights=layout.observations)))
    skewness = 6 * tau / max(1 - tau, 0.1)  # close to that of a lognormal law with this τ₃
    if skewness**2 / layout.observations[cell] > SKEWED_MEAN:
        return (
            f"{start}, and skewed. With so few values, p-values for its mean may be too small. If "
            "the values are positive, analyse their logarithm, which compares fold changes."
        )
    if several:
        return (
            f"{start}. With so few replicates, the p-values that join several responses may be too "
            "small. Check them on the log scale, or one at a time with ot_screen, which allows "
            "for their number."
        )
    return None


def _scarce_condition(analysis: Analysis, number: int) -> str | None:
    layout = analysis.layout
    if not layout.replicates.replicated:
        return None
    rows = 1 / group_means(layout.scarcity, layout.replicates.cell)
    fewest, most = int(rows.argmin()), int(rows.argmax())
    if rows[fewest] >= SCARCE_ROWS or rows[most] < SCARCE_TIMES * rows[fewest]:
        return None
    skew, tails = (_by_cell(analysis, number, measure)[most] for measure in ("skew", "tails"))
    if not (abs(skew) > SKEWED or tails > HEAVY):
        return None
    labels = layout.cells.labels()
    return (
        f"Replicates have about {rows[fewest]:.0f} rows in {labels[fewest]} and {rows[most]:,.0f} "
        f"in {labels[most]}, and {analysis.responses.axes[number].name} is skewed or heavy-tailed. "
        "So few rows mostly miss the tail, and p-values may be too small, most of all for spread "
        "and shape. If the values are positive, analyse their logarithm, which compares fold "
        "changes."
    )


def _by_cell(analysis: Analysis, axis: int, measure: str) -> Floats:
    """Return a coordinate's mean in each cell; NaN if it was left empty."""
    layout, table = analysis.layout, analysis.shift.table
    number = table.coordinates.index(
        Coordinate(measure, (analysis.responses.axes[axis].name,), axis)
    )
    values = table.fitted.observations.values[:, number] * table.scales[number]
    cell = layout.cell if layout.rows_are_observations else layout.replicates.cell
    weights = layout.frequencies if layout.rows_are_observations else 1.0
    with np.errstate(invalid="ignore"):
        return group_means(np.nan_to_num(values), cell, weights * ~np.isnan(values))
