"""Classical F tests of the means, to set beside the other tests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.shift_model import ShiftModel
from otanova.errors import OTAnovaError
from otanova.summaries.mean import ClassicalMean


def classical_tests(analysis: Analysis, terms: Sequence[Term]) -> list[tuple[float, float]]:
    """Return F and its p-value for each term: a type III ANOVA, of the replicates' means.

    This is `error="pooled"`: each term has the error of its stratum, and sphericity is assumed.
    """
    shift = analysis.shift
    if not shift.responses.are_one_number:
        raise OTAnovaError("classical=True compares means, so it needs one numeric response.")
    pooled = replace(analysis, options=replace(analysis.options, error="pooled"))
    found = []
    for term in terms:
        if not shift.rank(term):
            found.append((np.nan, np.nan))
            continue
        variants = None
        if not shift.layout.varies_inside(term.covariates):
            variants = shift.models.variants(term.contrast, term.covariates)
            if terms is not shift.layout.terms or _has_complete_subjects(shift):
                variants = [variant._replace(saturated=term.covariates) for variant in variants]
        tests = pooled.shift.joint(term, ClassicalMean().table(pooled), variants)
        found.append((float(tests.statistic[0, 0]), float(tests.pvalues[0, 0])))
    return found


def _has_complete_subjects(shift: ShiftModel) -> bool:
    """Whether this is a repeated-measures ANOVA, in which every cell has its own mean."""
    layout, replicates = shift.layout, shift.layout.replicates
    if layout.covariates or not replicates.repeated:
        return False
    places = len(layout.cells.margin(replicates.repeated)[0])
    return bool((np.bincount(replicates.unit) == places).all())
