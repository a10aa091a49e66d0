"""Cautions about sequencing counts: where a test would misread them, and where a gene has none."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.screen.by_level import Level
from otanova.screen.chunks import Source
from otanova.screen.targets import NO_WEIGHT, Target

if TYPE_CHECKING:  # it imports numba
    from otanova.engines.counts.pseudobulks import Pseudobulks

# Recognising whole numbers that test="counts" would misread: single cells, or scaled counts.

#: Fewer rows than this, or rows with more counts, are not taken for single cells.
FEWEST_SINGLE_CELLS, DEEPEST_CELL = 20, 5_000_000
#: The genes that a cell lacks make up this share of its condition's counts, or more.
#: Those that a bulk sample lacks are rare in the other samples too.
MISSED_BY_A_CELL = 0.05
#: Totals are nearly equal if their CV, and their variance over that of independent genes, are less.
EQUAL_CV, EQUAL_VARIANCE = 0.05, 0.5
#: The totals of independent genes look so equal with at most this chance.
BY_CHANCE = 1e-6

SINGLE_CELLS = (
    "These rows look like single cells, since they are many and each lacks commonly expressed "
    "genes. Each was taken for an independent sample. If cells share a donor or dish, many hits "
    "will be false. Name each cell's sample with unit=, or with block= its donor, if donors were "
    "measured in several conditions."
)
EQUAL_TOTALS = (
    "The rows' totals are more nearly equal than sequencing leaves them. If the counts were "
    "normalised and rounded, many hits will be false, above all of variability: pass the raw "
    "counts. This is harmless if they were downsampled to one total on purpose."
)


def count_cautions(layout: Layout, samples: Layout, bulks: "Pseudobulks") -> list[str]:
    """List the doubts about one level. `samples` is its `layout`, as `in_samples` gives it."""
    if layout.measurements.replicated:
        return [EQUAL_TOTALS] * _have_equal_totals(bulks, np.arange(len(bulks.totals)))
    condition = samples.replicates.cell
    found = [SINGLE_CELLS] * _are_single_cells(bulks, condition)
    return found + [EQUAL_TOTALS] * _have_equal_totals(bulks, condition)


def _are_single_cells(bulks: "Pseudobulks", condition: Ints) -> bool:
    """Whether samples of one row each are many, shallow, and lack genes that the others have."""
    filled = np.flatnonzero(bulks.totals.any(axis=1))
    if len(filled) < FEWEST_SINGLE_CELLS or np.median(bulks.depths[filled]) > DEEPEST_CELL:
        return False
    typical = group_means(bulks.totals, condition)
    missed = [np.average(bulks.totals[row] == 0, weights=typical[condition[row]]) for row in filled]
    return bool(np.median(missed) >= MISSED_BY_A_CELL)


def _have_equal_totals(bulks: "Pseudobulks", group: Ints) -> bool:
    """Whether the rows' totals vary far less than their genes do, inside each group of samples.

    The variances of independent genes add up to that of the total, and unequal depth adds more.
    Scaling to a common total takes nearly all of it away.
    """
    from scipy.special import chdtr

    filled = bulks.libraries > 0
    libraries = bulks.libraries[filled]
    groups, group_of_row = np.unique(group[bulks.sample[filled]], return_inverse=True)
    df = len(libraries) - len(groups)
    if df < 1:
        return False
    deviations = libraries - group_means(libraries, group_of_row)[group_of_row]
    squares_of_totals = deviations @ deviations
    if squares_of_totals / df >= (EQUAL_CV * libraries.mean()) ** 2:
        return False
    squares_of_genes = bulks.pairs.sum() + bulks.totals.sum()
    for own, rows in zip(groups, np.bincount(group_of_row), strict=True):
        sums = bulks.totals[group == own].sum(axis=0)
        squares_of_genes -= sums @ sums / rows
    if squares_of_totals >= EQUAL_VARIANCE * squares_of_genes:
        return False
    return bool(chdtr(df, df * squares_of_totals / squares_of_genes) < BY_CHANCE)


# Recognising sequencing counts, raw or normalised, in a test that their depth would fool.
#
# However a cell was scaled, its values are still whole multiples of the value of one molecule, once
# any logarithm is undone. The sum of those multiples is its depth.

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


# Noting the ratios that are arbitrary, because a gene has no counts in a condition.


def absence_notes(layout: Layout, totals: Floats, target: Target) -> np.ndarray:
    """Return a note for each gene, given the `totals` as samples × genes. Most are empty.

    The logarithm of a level without counts has no finite estimate, if a term fits that level.
    """
    notes = np.full(totals.shape[1], "", dtype=object)
    if target.step is None:
        return notes
    for term in layout.terms:
        if not term.factors or term.covariates != target.term.covariates:
            continue
        levels, averages = layout.cells.margin(term.factors)
        members = averages > 0
        compared = np.abs(members @ target.step[0]) > NO_WEIGHT
        absent = members[compared][:, layout.replicates.cell] @ totals == 0
        for gene in np.flatnonzero(absent.any(axis=0) & (notes == "")):
            where = levels.describe(levels.codes[compared][absent[:, gene]])
            notes[gene] = f"No counts in {where}, so the size of the ratio is arbitrary."
    return notes
