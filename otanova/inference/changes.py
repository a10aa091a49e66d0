"""What changed: the shift model's p-values for location, spread, shape and dependence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import part_pvalues
from otanova.inference.questions import parts_table
from otanova.summaries.regions import joins_p, region_pvalue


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
        np.array([shift.tests(term, parts_table(analysis, term)).pvalues[0] for term in terms]),
        [shift.rank(t) for t in terms],
    )
    pvalues = pvalues.reshape(len(terms), len(coordinates))
    labels, parts = [term.label for term in terms], [c.part for c in coordinates]
    frames = {}
    for name in dict.fromkeys(c.responses[0] for c in coordinates) if each else [""]:
        own = [not each or name in c.responses for c in coordinates]
        found = part_pvalues(np.where(own, pvalues, np.nan), parts)
        frames[name] = pd.DataFrame(
            {"df": ranks} | {f"p-{part}": p for part, p in found.items()}, labels
        )
    if not each and joins_p(analysis):
        frames[""]["p-regions"] = [region_pvalue(analysis, term) for term in terms]
    if not each:
        return frames[""]
    table = pd.concat(frames, names=["response", "term"]).swaplevel()
    return table.loc[[(label, name) for label in labels for name in frames]]


def gaps(analysis: Analysis) -> list[Gap]:
    """List what the shift model left empty, and why."""
    shift, layout = analysis.shift, analysis.layout
    table, found = shift.table, []
    tested = [
        shift.tests(t, parts_table(analysis, t)).pvalues[0] for t in layout.terms if shift.rank(t)
    ]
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
