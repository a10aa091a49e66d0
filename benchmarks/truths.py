"""What is true in a scenario, and so which of a fit's answers can be wrong."""

import numpy as np
import pandas as pd
from scenarios import ADDITIVE, Scenario

from otanova import OTAnovaError, OTAnovaResult

PARTS = ("location", "spread", "shape", "dependence", "any")
QUANTILES = [0.5, 0.9]
NOT_NEGATIVE = ("lognormal", "counts", "rare", "zeros", "binary")
#: By test and term: a p-value whose null hypothesis is true; or 0 for a wrong claim, and else 1.
Found = dict[tuple[str, str], float]


def changed_parts(scenario: Scenario, term: str) -> set[str]:
    """Name the parts on which a term with A acts."""
    main, changed = term == "A", set()
    if scenario.a_shift and scenario.response == "tied pair":
        return {"location", "spread", "shape"}
    if scenario.a_shift and scenario.law == "lognormal":  # a fold change, which B's multiplies
        changed |= {"location", "spread"}
    elif scenario.a_shift and main:
        changed.add("location")
    if scenario.noisy != 1 or (scenario.a_stretch != 1 and (main or scenario.b_skews)):
        changed.add("spread")
    return changed


def differs_at_all(scenario: Scenario) -> bool:
    """Whether A's first level has another distribution than the rest."""
    return bool(scenario.a_shift) or scenario.a_stretch != 1 or scenario.noisy != 1


def null_terms(scenario: Scenario, fit: OTAnovaResult) -> list[str]:
    """List the terms whose truth is known: those with A, and a slope of 0."""
    flat = scenario.slope == 0
    return [term for term in fit.table.index if "A" in term or ("linear" in term and flat)]


def null_pvalues(scenario: Scenario, fit: OTAnovaResult) -> Found:
    """Return the p-values of the table whose null hypothesis is true."""
    table, changes, pvalues, found = fit.table, fit.changes(), fit.pvalues, {}
    for term in null_terms(scenario, fit):
        changed = changed_parts(scenario, term) if "linear" not in term else set()
        if not differs_at_all(scenario):
            found["FDOTT", term] = table.loc[term, "PR(>T)"]
        if not changed:
            found["p", term] = pvalues[term]
        for part in PARTS:
            if f"p-{part}" in changes and part not in changed and not (part == "any" and changed):
                found[part, term] = changes.loc[term, f"p-{part}"]
        if scenario.response == "angles" and ("location", term) in found:
            # Directions are tested only if they lie close together, which picks out small errors.
            found["location", term] = np.nan_to_num(found["location", term], nan=1)
    return found


def post_hoc(scenario: Scenario, fit: OTAnovaResult) -> Found:
    """Return the least p of truly equal pairs, and whether intervals hold their truths."""
    found = {}
    if scenario.a > 2:  # with two levels, these tests are the table's
        for name, result in (("Tukey", fit.tukey_hsd("A")), ("compare", fit.compare("A"))):
            pairs = result.table
            equal = (pairs.group1 != 0) | (not differs_at_all(scenario))
            found[name, "A"] = pairs["p-adj"][equal].min()
    adds = scenario.law in ADDITIVE and scenario.response != "tied pair"
    if scenario.a_shift and not adds:
        return found

    one_number = scenario.response == "number"
    only_shifts = one_number and scenario.a_stretch == scenario.noisy == 1 and not scenario.constant
    pairs = fit.differences("A", quantiles=QUANTILES if only_shifts else None)
    pairs = pairs[pairs.response == pairs.response[0]]
    shift = scenario.a_shift
    if scenario.response == "angles":
        shift = (shift * scenario.degrees + 180) % 360 - 180
    for part, own in pairs.dropna().groupby("part"):
        name = "quantiles" if part.startswith("q") else "intervals"
        if part in ("mean", "share") or name == "quantiles":
            found[name, part] = _covers(own, -shift, 0, 360 * (scenario.response == "angles"))
    if scenario.response == "angles":
        found.setdefault(("intervals", "mean"), 1.0)
    if one_number and scenario.a_shift:
        claims = fit.equivalence("A", scenario.a_shift, control=0).query("group2 == 1")
        found |= {("equivalence", part): p for part, p in zip(claims.part, claims.p, strict=True)}
    return found


def of_ratios(scenario: Scenario, fit: OTAnovaResult) -> Found:
    """Judge a fit with question="ratio"."""
    pvalues = fit.pvalues
    terms = [term for term in null_terms(scenario, fit) if not (term == "A" and scenario.a_shift)]
    found = {("ratio", term): pvalues[term] for term in terms}
    try:
        pairs = fit.ratios("A").dropna()
    except OTAnovaError:
        return found
    if len(pairs):
        found["ratios", "A"] = _covers(pairs, np.exp(-scenario.log_sd * scenario.a_shift), 1)
    return found


def _covers(pairs: pd.DataFrame, from_first: float, between_others: float, turn: int = 0) -> float:
    truth = np.where(pairs.group1 == 0, from_first, between_others)
    held = [(pairs.lower <= truth + own) & (truth + own <= pairs.upper) for own in (-turn, 0, turn)]
    return float(np.any(held, axis=0).all())
