"""Tukey's honestly significant differences between distributions."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.checks import check_fraction
from otanova.design.cells import Cells
from otanova.design.terms import contrast_term
from otanova.engines.fdott.tukey import PAPERS_METHODS, compare, compare_two
from otanova.results.analysis import Analysis
from otanova.results.tables import levels_within


@dataclass(frozen=True, eq=False)
class TukeyRecord:
    """The groups, and each pair's distance, adjusted p-value and half-width of its interval."""

    groups: Cells  # the factors of `by` come first
    by: int  # how many of them there are
    pairs: Ints
    all_pairs: bool
    alpha: float
    weighted: bool
    floor: float  # the least p-value that the draws could give
    distances: Floats
    pvalues: Floats
    margins: Floats
    method: str


def compare_pairs(
    analysis: Analysis, term: Any, by: Any, control: Any, weighted: bool, alpha: float
) -> TukeyRecord:
    """Compare the levels of a term; `OTAnovaResult.tukey_hsd` documents the options."""
    check_fraction("alpha", alpha)
    cells, engine, view = analysis.layout.cells, analysis.fdott, analysis.fdott.raw
    outer = () if by is None else cells.find(by)
    rest = tuple(f for f in range(len(cells.factors)) if f not in outer)
    inner = (rest or outer) if term is None else cells.find(term, "term")
    pairs = _pairs([levels for levels, _ in levels_within(cells, inner, outer)], control)
    groups, averages = cells.margin([*outer, *inner])
    if len(pairs) == 1 and view.settings.method not in PAPERS_METHODS:
        two = averages[pairs[0]]
        # The table's own term, if there is one, so that the two p-values are the same.
        same = (t for t in analysis.layout.terms if t.df == 1 and set(t.factors) == set(inner))
        tested = next(same, None) if not outer and len(groups) == 2 else None
        found = compare_two(engine, tested or contrast_term("", two[:1] - two[1:]), two, alpha)
    else:
        found = compare(engine, averages, pairs, weighted, alpha)
    if not view.norm.is_metric:
        found = found._replace(margins=np.full(len(pairs), np.nan))
    floor = 1 / (view.draws + 1)
    return TukeyRecord(groups, len(outer), pairs, control is None, alpha, weighted, floor, *found)


def _pairs(families: list[Cells], control: Any) -> Ints:
    """Pair the levels inside each family, numbering them across all families."""
    pairs: list[tuple[int, int]] = []
    start = 0
    for levels in families:
        members = range(start, start + len(levels))
        if control is None:
            pairs += itertools.combinations(members, 2)
        else:
            reference = start + levels.locate(control, "control")
            pairs += [(reference, other) for other in members if other != reference]
        start += len(levels)
    return np.array(pairs)
