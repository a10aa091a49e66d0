"""Building ANOVA tables: of the model's terms, of simple effects, and of any contrast."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts, contrast_matrix, hypothesis_of, simple_effects
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.plan import Plan, most_draws, pvalues, simultaneous_pvalues
from otanova.engines.fdott.resampler import PValue
from otanova.engines.shift.parts import part_pvalues
from otanova.engines.shift.shift_model import ShiftModel
from otanova.errors import OTAnovaError
from otanova.inference.estimates import point_estimates
from otanova.summaries.mean import ClassicalMean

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


def contrast_table(analysis: Analysis, contrast: Any, classical: bool) -> pd.DataFrame:
    """Test a user's contrast."""
    rows = contrast_matrix(analysis.layout.cells, contrast)
    term = hypothesis_of(analysis.layout, "contrast", rows)
    table = run_table(analysis, [term], None, classical)
    if len(rows) == 1 and analysis.responses.are_one_number:
        table["difference"] = _differences(analysis, rows, term)
    return table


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
    index = cells.margin(outer)[0].index()
    return table.reindex([str(number) for number in range(len(index))]).set_axis(index)


def _differences(analysis: Analysis, rows: Floats, term: Term) -> Floats:
    """Estimate rows of a term for the mean of one number, in the model of the term's family."""
    return point_estimates(analysis, Contrasts(rows, asked_with=term.scope), ClassicalMean())[:, 0]


# What changed: the shift model's p-values for location, spread, shape and dependence.


class Gap(NamedTuple):
    """A part that was left empty, wholly or for some responses or replicates."""

    part: str
    reason: str  # as in `coordinates.py`; no "noise"; or left out for some "units"
    responses: tuple[str, ...]  # none if it holds for all
    units: int = 0


def changes(analysis: Analysis, terms: Sequence[Term], each: bool = False) -> pd.DataFrame:
    """Return the p-value of each part for each term; with `each`, for each response too."""
    shift = analysis.shift
    coordinates = shift.table.coordinates
    pvalues, ranks = (
        np.array([shift.pvalues(term) for term in terms]),
        [shift.rank(t) for t in terms],
    )
    labels, parts = [term.label for term in terms], [c.part for c in coordinates]
    frames = {}
    for name in dict.fromkeys(c.responses[0] for c in coordinates) if each else [""]:
        own = [not each or name in c.responses for c in coordinates]
        found = part_pvalues(np.where(own, pvalues, np.nan), parts)
        frames[name] = pd.DataFrame(
            {"df": ranks} | {f"p-{part}": p for part, p in found.items()}, labels
        )
    if not each:
        return frames[""]
    table = pd.concat(frames, names=["response", "term"]).swaplevel()
    return table.loc[[(label, name) for label in labels for name in frames]]


def gaps(analysis: Analysis) -> list[Gap]:
    """List what the shift model left empty, and why."""
    shift, layout = analysis.shift, analysis.layout
    table, found = shift.table, []
    tested = [shift.pvalues(term) for term in layout.terms if shift.rank(term)]
    untested: Any = (
        np.isnan(tested).all(axis=0) if tested else np.zeros(len(table.coordinates), bool)
    )
    missing = np.isnan(table.fitted.observations.values).sum(axis=0)
    for part in dict.fromkeys(c.part for c in table.coordinates):
        reasons: dict[str, str | None] = {}
        own = [number for number, c in enumerate(table.coordinates) if c.part == part]
        for number in own[::-1]:  # a response has the part if it has its lowest coordinate
            reason = table.lacking[number] or ("noise" if untested[number] else None)
            reasons[table.coordinates[number].name] = reason
        for reason in dict.fromkeys(filter(None, reasons.values())):
            names = tuple(name for name in reasons if reasons[name] == reason)[::-1]
            found.append(Gap(part, reason, names if len(names) < len(reasons) else ()))
        partial = [missing[number] for number in own if not table.lacking[number]]
        if any(partial):
            found.append(Gap(part, "units", (), int(max(partial))))
    return found


def between_blocks(analysis: Analysis) -> list[str]:
    """Name the terms that are confounded with blocks, and so were judged between them."""
    shift, layout = analysis.shift, analysis.layout
    return [
        term.label
        for term in layout.terms
        if layout.block
        and term.df
        and not layout.varies_inside(term.covariates)
        and shift.hypothesis(term).variant
        != shift.models.variants(term.contrast, term.covariates)[0]
    ]


def tested_parts(analysis: Analysis) -> list[str]:
    """Name the parts that some term has a p-value for."""
    table = changes(analysis, analysis.layout.terms).drop(columns=["df", "p-any"])
    return [name.removeprefix("p-") for name in table.columns[table.notna().any()]]


# Classical F tests of the means, to set beside the other tests.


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
