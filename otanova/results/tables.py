"""Building ANOVA tables: of the model's terms, of simple effects, and of any contrast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.checks import check_choice
from otanova.design.cells import Cells, combinations
from otanova.design.terms import Term, contrast_term
from otanova.engines.classical import classical_tests
from otanova.engines.fdott.pvalues import pvalues, simultaneous_pvalues
from otanova.engines.fdott.resampler import PValue
from otanova.errors import OTAnovaError
from otanova.linear import checked_contrast, pair_rows
from otanova.results.analysis import Analysis

#: "hsd", and the methods of statsmodels' `multipletests`.
ADJUSTMENTS = (
    "hsd", "bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel",
    "fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky", "fdr_gbs",
)  # fmt: skip
COLUMNS = ["df", "distance", "T", "PR(>T)"]

Row = tuple[int, float, float, float]


def run_terms(
    analysis: Analysis, terms: Sequence[Term], limit: int | None = None
) -> tuple[list[Row], list[PValue]]:
    """Test some terms. Returns df, distance, T and p of each, and the draws behind each p."""
    plans = [analysis.fdott.plan(term) for term in terms]
    found = pvalues(plans, limit)
    rows = [
        (plan.term.df, plan.distance, plan.observed, p.value)
        for plan, p in zip(plans, found, strict=True)
    ]
    return rows, found


def build_table(
    analysis: Analysis,
    terms: Sequence[Term],
    rows: Sequence[Row],
    adjust: str | None,
    classical: bool,
) -> pd.DataFrame:
    """Return the table of some terms, with the optional columns."""
    table = pd.DataFrame(list(rows), columns=COLUMNS, index=[term.label for term in terms])
    if adjust is not None:
        check_choice("adjustment", adjust, ADJUSTMENTS)
        alone = table["PR(>T)"].to_numpy()
        if len(terms) == 1:
            table["p-adj"] = alone
        elif adjust == "hsd":
            joint = simultaneous_pvalues([analysis.fdott.plan(term) for term in terms])
            table["p-adj"] = np.maximum(joint, alone)  # a stopped test used fewer draws
        else:
            table["p-adj"] = adjusted(alone, adjust)
    if classical:
        table[["F", "PR(>F)"]] = classical_tests(analysis.layout, analysis.responses, terms)
    return table


def run_table(
    analysis: Analysis, terms: Sequence[Term], adjust: str | None, classical: bool
) -> pd.DataFrame:
    """Test some terms and return their table."""
    return build_table(analysis, terms, run_terms(analysis, terms)[0], adjust, classical)


def adjusted(pvalues: Floats, method: str) -> Floats:
    """Adjust p-values by one of statsmodels' methods."""
    from statsmodels.stats.multitest import multipletests

    return multipletests(pvalues, method=method)[1]


def levels_within(
    cells: Cells, inner: Sequence[int], outer: Sequence[int]
) -> list[tuple[Cells, Floats]]:
    """For each level of `outer`, return the levels of `inner` and the rows that average them."""
    if set(inner) & set(outer):
        raise OTAnovaError("A factor cannot be both compared and held fixed with by=.")
    margin, averages = cells.margin([*outer, *inner])
    _, level = combinations(margin.codes[:, : len(outer)])
    factors = margin.factors[len(outer) :]
    parts = [
        (Cells(factors, margin.codes[level == number, len(outer) :]), averages[level == number])
        for number in range(level.max() + 1)
    ]
    if all(len(levels) < 2 for levels, _ in parts):
        raise OTAnovaError(f"{parts[0][0].name!r} has only one level inside each level of by=.")
    return parts


def simple_effects(
    analysis: Analysis, factor: Any, by: Any, adjust: str | None, classical: bool
) -> pd.DataFrame:
    """Test a factor inside each level of others. A level with nothing to compare is left empty."""
    cells = analysis.layout.cells
    outer = cells.find(by)
    terms = [
        contrast_term(str(number), rows - rows.mean(axis=0), pair_rows(len(rows)) @ rows)
        for number, (_, rows) in enumerate(levels_within(cells, cells.find(factor), outer))
        if len(rows) > 1
    ]
    index = cells.margin(outer)[0].index()
    table = run_table(analysis, terms, adjust, classical)
    return table.reindex([str(number) for number in range(len(index))]).set_axis(index)


def contrast_matrix(cells: Cells, contrast: Any) -> Floats:
    """Read a user's contrast. A labelled one may order the cells freely, and leave some out."""
    if isinstance(contrast, dict):
        contrast = pd.Series(contrast)
    if isinstance(contrast, pd.Series):
        contrast = contrast.to_frame().T
    if not isinstance(contrast, pd.DataFrame):
        return checked_contrast(contrast, len(cells))
    labels, names = contrast.columns, [factor.name for factor in cells.factors]
    if labels.nlevels > 1 and set(labels.names) == set(names):
        labels = labels.reorder_levels(names)
    places = [cells.locate(label, "cell") for label in labels]
    if len(set(places)) < len(places):
        raise OTAnovaError("The contrast names a cell twice.")
    return checked_contrast(contrast, len(places)) @ np.eye(len(cells))[places]
