"""Setting up FDOTT for a design."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.layout import Layout
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.irregular_designs import AdjustedFdott
from otanova.engines.fdott.null_choice import check_settings
from otanova.engines.fdott.nulls.null_model import LARGE_CELL
from otanova.engines.fdott.plan import View, most_draws
from otanova.engines.fdott.samples import Sample
from otanova.engines.fdott.settings import Settings, barycenter_weights
from otanova.engines.fdott.space.cost import build_norm, custom_cost
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.errors import OTAnovaError
from otanova.responses import Responses

#: The responses of a screen share one layout, which is sorted only once.
_SORTED: WeakKeyDictionary[Layout, tuple[Layout, Ints]] = WeakKeyDictionary()


def build_fdott(
    layout: Layout, responses: Responses, options: SpaceOptions, settings: Settings, weights: Any
) -> Fdott:
    """Build the support and the raw histograms."""
    cells = layout.cells
    check_settings(settings, layout.one_way)
    if isinstance(weights, Mapping | pd.Series):
        by_cell = {cells.locate(label): weight for label, weight in weights.items()}
        weights = [by_cell.get(cell, np.nan) for cell in range(len(cells))]
    weights = barycenter_weights(weights, len(cells), settings.statistic)
    ordered, order = in_canonical_order(layout)
    shuffled = (
        settings.method in ("auto", "permutation", "stratified")
        and not (layout.measurements.replicated or layout.covariates)
        and layout.observations.min() < LARGE_CELL
    )
    support, sample = build_sample(responses, ordered, options, settings.statistic, shuffled)
    cost = custom_cost(support, options)
    bins = deepcopy(options.bins)
    engine = assemble(
        ordered, order, responses, support, sample, cost, settings, weights[order], bins
    )
    if isinstance(engine, AdjustedFdott) and settings.method not in ("auto", "rotation"):
        raise OTAnovaError(
            f"method={settings.method!r} needs a complete design without covariates. Use 'auto'."
        )
    return engine


def assemble(
    layout: Layout,
    order: Ints,
    responses: Responses,
    support: Support,
    sample: Sample,
    cost: Floats | None,
    settings: Settings,
    weights: Floats,
    bins: Any,
    *,
    as_stored: bool = False,
) -> Fdott:
    """Put the engine together from the parts that a stored result holds.

    `as_stored` keeps the draws of a result of 0.2.0, which were as many for any number of cells.
    """
    norm = build_norm(support, cost)
    centrable = all(axis.plain for axis in support.axes) and support.cost != "custom"
    draws = most_draws(settings, norm, len(support.points), 0 if as_stored else len(order))
    raw = View(
        sample,
        norm,
        settings,
        weights,
        draws,
        shuffle_instead=bool(settings.align) and not centrable,
    )
    kind = AdjustedFdott if layout.covariates or sample.kind == "cells" else Fdott
    return kind(layout, order, responses, bins, support, raw)


def in_canonical_order(layout: Layout) -> tuple[Layout, Ints]:
    """Sort factors, levels and cells by name. Returns that layout, and the order of its cells."""
    if layout not in _SORTED:
        _SORTED[layout] = _sorted_by_name(layout)
    return _SORTED[layout]


def _sorted_by_name(layout: Layout) -> tuple[Layout, Ints]:
    cells = layout.cells
    factors, codes = [], []
    by_name = sorted(range(len(cells.factors)), key=lambda f: cells.factors[f].name)
    for number in by_name:
        factor = cells.factors[number]
        levels = sorted(factor.levels, key=str)
        factors.append(replace(factor, levels=tuple(levels)))
        codes.append(np.array([levels.index(x) for x in factor.levels])[cells.codes[:, number]])
    distinct, place = combinations(np.array(codes, dtype=int).reshape(len(codes), len(cells)).T)
    order = np.argsort(place)
    terms = tuple(
        replace(term.over(order), factors=tuple(by_name.index(f) for f in term.factors))
        for term in layout.terms
    )
    ordered = Cells(tuple(factors), distinct)
    return replace(layout, cells=ordered, cell=place[layout.cell], terms=terms), order
