"""Classical F tests of the means, to set beside the other tests."""

from collections.abc import Sequence

import numpy as np

from otanova.algebra import row_basis
from otanova.arrays import Floats
from otanova.design.cells import combinations
from otanova.design.terms import Term
from otanova.engines.model.designs import Variant
from otanova.engines.shift.shift_model import Shift
from otanova.errors import OTAnovaError


def classical_tests(shift: Shift, terms: Sequence[Term]) -> list[tuple[float, float]]:
    """Return F and its p-value for each term: a type III ANOVA, of the replicates' means.

    Each term has the pooled error of its own stratum, and sphericity is assumed.
    """
    from scipy.special import fdtrc

    layout = shift.layout
    if not shift.responses.are_one_number:
        raise OTAnovaError("classical=True compares means, so it needs one numeric response.")
    grid, found = _complete_subjects(shift), []
    for term in terms:
        rank = shift.rank(term)
        if not rank or (grid is not None and not _one_stratum(term.contrast[:, grid])):
            found.append((np.nan, np.nan))
            continue
        variants = None
        if not layout.varies_inside(term.covariates):
            variants = shift.models.variants(term.contrast, term.covariates, classical=True)
            # For follow-ups and complete repeated measures, every cell has its own mean.
            free = term.covariates if terms is not layout.terms or grid is not None else None
            variants = [Variant(free, variant.blocks_as_subjects, True) for variant in variants]
        ratios = shift.joint(term, variants, shift.means)
        ratio = float(ratios.estimate[0, 0] ** 2 / ratios.pooled[0, 0])
        found.append((ratio, float(fdtrc(rank, ratios.pooled_df[0, 0], ratio))))
    return found


def _complete_subjects(shift: Shift) -> np.ndarray | None:
    """Return the cells of each group of subjects, if these split the cells evenly among them."""
    layout, replicates = shift.layout, shift.layout.replicates
    if layout.covariates or not replicates.repeated or np.ptp(np.bincount(replicates.unit)):
        return None
    grid = combinations(replicates.cell.reshape(replicates.units, -1))[0]
    crossed = len(layout.cells.margin(replicates.repeated)[0]) == grid.shape[1]
    return grid if crossed and grid.size == len(layout.cells) else None


def _one_stratum(by_group: Floats) -> bool:
    """Whether a contrast, M × groups × cells of a subject, has a single error term."""
    rows, groups, places = by_group.shape
    within, between = by_group.reshape(-1, places), by_group.swapaxes(1, 2).reshape(-1, groups)
    rank = len(row_basis(by_group.reshape(rows, -1)))
    return rank == len(row_basis(within)) * len(row_basis(between))
