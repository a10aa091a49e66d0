"""Opens the pickles of earlier releases. Importing this module is all that it takes.

A pickle names its classes by their modules, so every module that a release had must still resolve.
Those of 0.1.0 name private classes too. Each such name that has gone since is given to a stand-in
that only holds attributes, and `migrate` reads the attributes into a record of format 2.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from otanova.results.anova import OTAnovaResult
from otanova.results.check import CheckResult
from otanova.results.pairwise import CompareResult, TukeyResult
from otanova.results.stored import MIGRATIONS, Record


class StandIn:
    """Holds the attributes of a class that has gone, or the items of a named tuple."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "StandIn":
        instance = super().__new__(cls)
        instance.items = items
        return instance


_GONE = {
    "analysis": "Analysis",
    "design.replicates": "Replicates",
    "design.responses": "Axis",
    "inference.samples": "CountSample PairSample UnitSample",
    "inference.settings": "Settings",
    "inference.tester": "Comparisons Hypothesis Tester",
    "space.support": "Support",
}
_NAMES: dict[str, dict[str, type]] = {
    "check_result": {"CheckResult": CheckResult},
    "compare": {"CompareResult": CompareResult},
    "result": {"OTAnovaResult": OTAnovaResult},
    "tukey": {"TukeyResult": TukeyResult},
    "report.result": {"OTAnovaResult": OTAnovaResult},
    "report.tukey": {"TukeyResult": TukeyResult},
    **{module: dict.fromkeys(names.split(), StandIn) for module, names in _GONE.items()},
}


def migrate(kind: str, state: Record) -> Record:
    """Turn the attributes of a result into its record."""
    return {"version": "0.1.0", **{"anova": _anova, "tukey": _tukey, "fdott": _fdott}[kind](state)}


def _anova(state: Record) -> Record:
    analysis = state["_analysis"]
    layout, tester = analysis.layout, analysis.tester
    codes = [factor.code for factor in layout.cells.factors]
    design = _take(layout, "cell counts left_out") | {
        "cells": _cells(layout.cells),
        "fixed_blocks": True,
        "covariates": [],
        "terms": [[codes[f] for f in term.factors] for term in layout.terms],
        "dropped": _take(layout.dropped, "total complete missing"),
    }
    for role, labels in _take(layout, "unit block within").items():
        design[role] = labels and _take(labels, "name codes names cautions")
    custom = analysis.support.cost == "custom"
    return {
        "formula": state["formula"],
        "notes": state["notes"],
        "rows": state["_rows"],
        "layout": design,
        "axes": [_take(axis, "name kind period levels metric") for axis in analysis.responses.axes],
        "values": analysis.responses.values,
        "support": _take(analysis.support, "points kind edges scale divisors cost power"),
        "sample": _sample(tester.sample, layout, tester.order),
        "cost": vars(tester.norm).get("_cost") if custom else None,
        "settings": _settings(tester),
        "weights": tester.weights,
        "bins": "auto",
    }


def _tukey(state: Record) -> Record:
    record = {name: state[f"_{name}"] for name in ("by", "pairs", "floor", "all_pairs")}
    record |= zip(("distances", "pvalues", "margins"), state["_comparisons"].items, strict=True)
    record |= {
        "groups": _cells(state["_groups"]),
        "alpha": state["alpha"],
        "weighted": state["notes"][0].startswith("Weighted"),
        "method": next(n for n in state["notes"] if n.startswith("P-values: "))[10:].split(" (")[0],
    }
    return {"notes": state["notes"], "units": state["_units"], "tukey": record}


def _fdott(state: Record) -> Record:
    tester, hypothesis = state["_tester"], state["_hypothesis"]
    inputs = {
        "counts": tester.sample.counts,
        "cost": vars(tester.norm)["_cost"],
        "contrast": None if hypothesis.all_equal else hypothesis.contrast,
        "settings": _settings(tester),
        "weights": tester.weights,
    }
    outcome = {name: state[name] for name in ("statistic", "pvalue", "method", "n_resamples")}
    return outcome | {"inputs": inputs}


def _sample(sample: Any, layout: Any, order: Any) -> Record:
    if hasattr(sample, "counts"):
        return {"kind": "counts", **_take(sample, "counts levels")}
    if hasattr(sample, "histograms"):
        grid = _take(sample, "group block group_cells")
        cells, observations = layout.cells, np.bincount(layout.cell, layout.counts).astype(int)
        by_name = sorted(range(len(cells.factors)), key=lambda f: cells.factors[f].name)
        grid |= {"levels": cells.codes[order][:, by_name], "observations": observations[order]}
        return {"kind": "units", "units": sample.histograms, **grid}
    return {"kind": "pairs", **_take(sample, "distributions sizes residuals")}


def _settings(tester: Any) -> Record:
    names = "method pool m_exponent statistic n_resamples seed n_jobs progress"
    return _take(tester.settings, names) | {"align": False}


def _cells(cells: Any) -> Record:
    return {"factors": [_take(f, "code name levels") for f in cells.factors], "codes": cells.codes}


def _take(instance: Any, names: str) -> Record:
    return {name: vars(instance)[name] for name in names.split()}


MIGRATIONS[1] = migrate
for _module, _classes in _NAMES.items():
    _module = f"otanova.{_module}"
    try:
        import_module(_module)
    except ModuleNotFoundError:
        sys.modules[_module] = ModuleType(_module)
    vars(sys.modules[_module]).update(_classes)
