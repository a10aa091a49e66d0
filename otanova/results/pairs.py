"""Tukey's honestly significant differences between distributions."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.checks import check_fraction
from otanova.design.cells import Cells
from otanova.engines.fdott.tukey import compare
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
    cells, view = analysis.layout.cells, analysis.fdott.view
    outer = () if by is None else cells.find(by)
    rest = tuple(f for f in range(len(cells.factors)) if f not in outer)
    inner = (rest or outer) if term is None else cells.find(term, "term")
    pairs = _pairs([levels for levels, _ in levels_within(cells, inner, outer)], control)
    groups, averages = cells.margin([*outer, *inner])
    rows = averages[pairs[:, 0]] - averages[pairs[:, 1]]
    found = compare(view, rows[:, analysis.fdott.order], weighted=weighted, alpha=alpha)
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
