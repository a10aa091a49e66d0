"""Recognising sequencing counts, raw or normalised, in a test that their depth would fool.

However a cell was scaled, its values are still whole multiples of the value of one molecule, once
any logarithm is undone. The sum of those multiples is its depth.
"""

from collections.abc import Callable

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.screen.chunks import Source
from otanova.screen.subsets import Level

#: Fewer responses than this are not taken for genes.
FEWEST_RESPONSES = 30
#: At most this many rows are looked at, and no more than would hold this many values.
MOST_ROWS, MOST_VALUES = 2_000, 20_000_000
#: This share of them must be multiples, to within this much of a molecule.
MOST, ROUNDING = 0.9, 0.02
#: Scores have a top of the scale, and counts do not: under this share of them equal the largest.
AT_THE_TOP = 0.01
#: Depths are said to differ from this ratio on.
UNEQUAL = 1.1
#: No logarithm of a count is as large as this.
LARGEST_LOGARITHM = 30
#: These undo no logarithm, and that of 1 + x to each usual base.
_UNDO: tuple[Callable[[Floats], Floats], ...] = (
    lambda values: values,
    np.expm1,
    lambda values: np.exp2(values) - 1,
    lambda values: 10**values - 1,
)


def depth_caution(source: Source, level: Level, test: str) -> list[str]:
    """Return the caution, if the responses are or belong to a matrix of sequencing counts."""
    if len(source.numeric_names) < FEWEST_RESPONSES:
        return []
    layout, used = level.layout, np.flatnonzero(level.used)
    count = max(min(MOST_ROWS, MOST_VALUES // len(source.numeric_names), len(used)), 1)
    spread_out = np.linspace(0, len(used) - 1, count).astype(int)
    chosen = np.sort(np.argsort(layout.cell, kind="stable")[spread_out])
    rows, values = [], []
    for entries in source.entries(used[chosen]):
        if not (np.isfinite(entries.values) & (entries.values >= 0)).all():
            return []
        rows.append(entries.rows[entries.values > 0])
        values.append(entries.values[entries.values > 0])
    depths = _depths(np.concatenate(rows), np.concatenate(values), count, len(source.numeric_names))
    if depths is None:
        return []

    condition = layout.cell[chosen]
    medians = {k: np.median(depths[condition == k]) for k in np.unique(condition)}
    low, high = min(medians, key=medians.__getitem__), max(medians, key=medians.__getitem__)
    ratio, labels = medians[high] / max(medians[low], 1), layout.cells.labels()
    unequal = ""
    if ratio >= UNEQUAL:
        unequal = f" Here the depth is about {ratio:.1f} times as high in {labels[high]} as in "
        unequal += f"{labels[low]}."
    return [
        f"These look like sequencing counts. With test={test!r}, a difference in depth reads as a "
        f"change in most genes, even after normalising.{unequal} "
        "Use test='counts' on the raw counts."
    ]


def _depths(rows: Ints, values: Floats, count: int, width: int) -> Floats | None:
    """Return each row's molecules, given its positive values; or None if these are no counts."""
    if not len(values):
        return None
    has_zeros = len(values) < MOST * count * width
    molecules = None
    if (values == np.round(values)).all():
        # Bulk counts may have no zeros, but they span orders of magnitude.
        molecules = values if has_zeros or values.max() > 100 * values.min() else None
    elif has_zeros:
        scales = _UNDO if values.max() < LARGEST_LOGARITHM else _UNDO[:1]
        tried = (_multiples(rows, undo(values), count) for undo in scales)
        molecules = next((found for found in tried if found is not None), None)
    if molecules is None or np.mean(molecules == molecules.max()) >= AT_THE_TOP:
        return None
    return np.bincount(rows, molecules, count).astype(float)


def _multiples(rows: Ints, values: Floats, count: int) -> Floats | None:
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, rows, values)
    multiples = values / np.maximum(smallest[rows], 1e-100)
    misfits = np.bincount(rows, np.abs(multiples - np.round(multiples)) > ROUNDING, count)
    several = np.bincount(rows, minlength=count) > 1
    return np.round(multiples) if several.any() and np.mean(misfits[several] == 0) >= MOST else None
