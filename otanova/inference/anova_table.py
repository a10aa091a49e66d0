"""Building ANOVA tables: of the model's terms, of simple effects, and of any contrast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts, contrast_matrix, hypothesis_of, simple_effects
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.plan import Plan, most_draws, pvalues, simultaneous_pvalues
from otanova.engines.fdott.resampler import PValue
from otanova.inference.changes import changes
from otanova.inference.classical_anova import classical_tests
from otanova.inference.estimates import mean_differences
from otanova.inference.questions import term_pvalues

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
    """Run FDOTT on some terms. Returns df, distance, T and p of each, and the draws behind p."""
    plans = [analysis.plan(term) for term in terms]
    found = iter(pvalues([plan for plan in plans if isinstance(plan, Plan)], limit))
    rows, outcomes = [], []
    for term, plan in zip(terms, plans, strict=True):
        outcomes.append(next(found) if isinstance(plan, Plan) else PValue(np.nan, 0, 0))
        if isinstance(plan, Plan):
            rows.append((term.df, plan.distance, plan.observed, outcomes[-1].value))
        else:
            rows.append((analysis.shift.rank(term), np.nan, np.nan, np.nan))
    return rows, outcomes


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
        alone = table["PR(>T)"].to_numpy(copy=True)
        tested = ~np.isnan(alone)
        if adjust != "hsd":
            alone = adjusted(alone, adjust)
        elif tested.sum() > 1:
            plans = [plan for plan in map(analysis.plan, terms) if isinstance(plan, Plan)]
            # A test that stopped early used fewer draws.
            alone[tested] = np.maximum(simultaneous_pvalues(plans), alone[tested])
        table["p-adj"] = alone
    if classical:
        table[["F", "PR(>F)"]] = classical_tests(analysis, terms)
    return table


def run_table(
    analysis: Analysis, terms: Sequence[Term], adjust: str | None, classical: bool
) -> pd.DataFrame:
    """Run both tests on terms that are not the formula's, and return their table."""
    view = analysis.fdott.raw
    # On a plate's fewer draws, the least p-value would not survive an adjustment for many tests.
    limit = None if adjust is None else most_draws(view.settings, view.norm, view.points)
    table = build_table(analysis, terms, run_terms(analysis, terms, limit)[0], adjust, classical)
    table = table.join(changes(analysis, terms).drop(columns="df"))
    if adjust is not None:
        table["p-any-adj"] = adjusted(
            table["p-any"].to_numpy(), "holm" if adjust == "hsd" else adjust
        )
    return table


def adjusted(pvalues: Floats, method: str) -> Floats:
    """Adjust p-values by one of statsmodels' methods, passing over those that are missing."""
    found, tested = pvalues.astype(float), ~np.isnan(pvalues)
    if tested.sum() > 1:
        from statsmodels.stats.multitest import multipletests

        found[tested] = multipletests(pvalues[tested], method=method)[1]
    return found


def _with_p(analysis: Analysis, terms: Sequence[Term], table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's answer to the fit's question."""
    return table.assign(p=term_pvalues(analysis, table["PR(>T)"].tolist(), terms))


def contrast_table(analysis: Analysis, contrast: Any, classical: bool) -> pd.DataFrame:
    """Test a user's contrast."""
    rows = contrast_matrix(analysis.layout.cells, contrast)
    term = hypothesis_of(analysis.layout, "contrast", rows)
    table = run_table(analysis, [term], None, classical)
    if len(rows) == 1 and analysis.responses.are_one_number:
        table["difference"] = _differences(analysis, rows, term)
    return _with_p(analysis, [term], table)


def simple_effects_table(
    analysis: Analysis, factor: Any, by: Any, adjust: str | None, classical: bool
) -> pd.DataFrame:
    """Test a factor inside each level of others. A level with nothing to compare is left empty."""
    cells = analysis.layout.cells
    outer = cells.find(by)
    terms = list(simple_effects(analysis.layout, cells.find(factor), outer).values())
    table = run_table(analysis, terms, adjust, classical)
    if analysis.responses.are_one_number and all(len(term.contrast) == 2 for term in terms):
        steps = np.vstack([term.contrast[1] - term.contrast[0] for term in terms])
        table["difference"] = _differences(analysis, steps, terms[0])
    table, index = _with_p(analysis, terms, table), cells.margin(outer)[0].index()
    return table.reindex([str(number) for number in range(len(index))]).set_axis(index)


def _differences(analysis: Analysis, rows: Floats, term: Term) -> Floats:
    """Estimate rows of a term for the mean of one number, in the model of the term's family."""
    return mean_differences(analysis, Contrasts(rows, asked_with=term.scope))
