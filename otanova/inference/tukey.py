"""Tukey's honestly significant differences between distributions."""

from dataclasses import dataclass

import numpy as np

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts
from otanova.design.marginal_means import matched_pairs
from otanova.design.terms import contrast_term
from otanova.engines.analysis import MADE_CONSTANT, Analysis
from otanova.engines.fdott.tukey import PAPERS_METHODS, Rules, compare, compare_two, not_compared
from otanova.inference.estimates import mean_differences
from otanova.inference.pairs_record import PairsRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class TukeyRecord(PairsRecord):
    """Each pair's distance, and the half-width of its interval."""

    weighted: bool
    distances: Floats
    margins: Floats
    method: str  # in words; or why nothing was compared
    differences: Floats | None = None  # of the means, for one number
    as_table: bool = False  # whether the one pair was tested as the table's terms are


def tukey_test(
    analysis: Analysis, contrasts: Contrasts, weighted: bool, alpha: float
) -> TukeyRecord:
    """Compare pairs of levels; `OTAnovaResult.tukey_hsd` documents the options."""
    check_fraction("alpha", alpha)
    engine, view = analysis.fdott, analysis.fdott.raw
    groups, pairs = contrasts.groups, contrasts.sides
    assert groups is not None
    constant = groups.averages @ analysis.normalised > 0
    known = ~(constant[pairs[:, 0]] | constant[pairs[:, 1]])
    means, matched, shared = matched_pairs(analysis.layout.cells, groups, pairs[known])
    known[known] = shared
    as_table = len(pairs) == 1 and view.settings.method not in PAPERS_METHODS
    rules = Rules(weighted, alpha, separate=False, by_cell=analysis.options.fdott_as_stored)
    if not known.any():
        empty = "the empty conditions leave it nothing to compare"
        found = not_compared(0, MADE_CONSTANT if constant.any() else empty)
    elif as_table:
        two = means[matched[0]]
        # The table's own term, if there is one, so that the two p-values are the same.
        tested = groups.own_term(analysis.layout) or contrast_term("", two[:1] - two[1:])
        found = compare_two(engine, analysis.plan(tested), two, rules)
    else:
        separate = analysis.keeps_separate(Contrasts(means, matched).scope)
        found = compare(engine, means, matched, rules._replace(separate=separate), groups.of_cell)
    numbers = np.full((3, len(pairs)), np.nan)
    numbers[:, known] = found[:3]
    if not view.norm.is_metric:
        numbers[2] = np.nan
    differences = None
    if analysis.responses.are_one_number:
        differences = mean_differences(analysis, contrasts)
    return TukeyRecord(
        groups=groups.levels,
        by=groups.by,
        pairs=pairs,
        all_pairs=contrasts.all_pairs,
        alpha=alpha,
        weighted=weighted,
        floor=1 / (view.draws + 1),
        distances=numbers[0],
        pvalues=numbers[1],
        margins=numbers[2],
        method=found.method,
        differences=differences,
        as_table=as_table,
    )
