"""FDOTT on a design: which histograms answer which question."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.fdott.methods import check_settings
from otanova.engines.fdott.nulls.model import LARGE_CELL
from otanova.engines.fdott.samples import Sample
from otanova.engines.fdott.settings import Settings, barycenter_weights
from otanova.engines.fdott.space.binning import LINE_POINTS
from otanova.engines.fdott.space.centring import centred
from otanova.engines.fdott.space.cost import build_norm, custom_cost
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.fdott.space.quantise import quantise_line
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.engines.fdott.view import Plan, View, most_draws
from otanova.linear import cancels_within
from otanova.responses import Responses
from otanova.transport.norm import Norm


@dataclass(frozen=True, eq=False)
class Fdott:
    """The raw histograms on their support, and other views of the rows, built when needed.

    Cell j of `layout` and of every view is the design's cell `order[j]`. That order depends on
    neither the formula's nor the levels', so these cannot change a draw.
    """

    layout: Layout
    order: Ints
    responses: Responses
    bins: Any
    align: bool
    support: Support
    raw: View
    _views: dict[object, View] = field(default_factory=dict)

    @property
    def distributions(self) -> Floats:
        """The K×N raw histograms, in the design's order of cells."""
        return self.raw.sample.distributions[np.argsort(self.order)]

    @cached_property
    def can_centre(self) -> bool:
        """Whether there are numbers to centre. A custom cost may depend on where values lie."""
        plain = any(axis.plain for axis in self.support.axes) and self.support.cost != "custom"
        return self.align and plain and self.layout.measurements.replicated

    def centring(self, rows: Floats) -> tuple[str, ...]:
        """Say whose mean is taken out for these rows, which follow the views' order of cells."""
        measured = self.layout.measurements
        if not self.can_centre:
            return ()
        between = np.delete(self.layout.cells.codes, measured.repeated, axis=1)
        if measured.repeated and cancels_within(rows, combinations(between)[1]):
            return ("subject",)
        return ("block",) if measured.blocks > 1 else ()

    def view(self, centring: tuple[str, ...] = (), *, coarse: bool = False) -> View:
        """Return the rows after `centring`, on a support that suits every method.

        `coarse` merges the values of one number into LINE_POINTS runs.
        """
        support, key = self.support, (centring, coarse)
        if not (centring or coarse or support.fine):
            return self.raw
        if key not in self._views:
            responses = centred(self.responses, self.layout, centring)
            if coarse:
                distinct, index = np.unique(responses.values[0][:, 0], return_inverse=True)
                runs, run = quantise_line(
                    distinct, 1.0 * np.bincount(index, self.layout.counts), LINE_POINTS
                )
                responses = replace(responses, values=(runs[run[index]],))
            if support.kind == "grid":  # centring must not push a value past the user's edges
                values = [
                    v if edges is None else np.clip(v, edges[0], edges[-1])
                    for v, edges in zip(responses.values, support.edges, strict=True)
                ]
                responses = replace(responses, values=tuple(values))
            options = SpaceOptions(self.bins, list(support.divisors), support.cost, support.power)
            placed, sample = build_sample(
                responses, self.layout, options, self.raw.settings.statistic
            )
            self._views[key] = replace(
                self.raw,
                sample=sample,
                norm=build_norm(placed),
                raw=self.raw.sample,
                _resamplers={},
            )
        return self._views[key]

    def plan(self, term: Term) -> Plan:
        """Settle how a term is tested."""
        if term.differences is not None:  # else all cells are equal, in any order
            contrast, differences = term.contrast[:, self.order], term.differences[:, self.order]
            term = replace(term, contrast=contrast, differences=differences)
        centring = self.centring(term.contrast)
        return Plan(self.view(centring) if centring else self.raw, term)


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
        and not layout.measurements.replicated
        and layout.observations.min() < LARGE_CELL
    )
    support, sample = build_sample(responses, ordered, options, settings.statistic, shuffled)
    norm = build_norm(support, custom_cost(support, options))
    bins, align = deepcopy(options.bins), bool(options.align)
    raw = raw_view(support, sample, norm, settings, weights[order], align)
    return Fdott(ordered, order, responses, bins, align, support, raw)


def raw_view(
    support: Support, sample: Sample, norm: Norm, settings: Settings, weights: Floats, align: bool
) -> View:
    """Wrap the raw histograms."""
    centrable = all(axis.plain for axis in support.axes) and support.cost != "custom"
    draws = most_draws(settings, norm, len(support.points))
    return View(sample, norm, settings, weights, draws, shuffle_instead=align and not centrable)


def in_canonical_order(layout: Layout) -> tuple[Layout, Ints]:
    """Sort factors and cells by name. Returns that layout, without terms, and the cells' order."""
    cells = layout.cells
    factors, codes = [], []
    for factor, column in sorted(
        zip(cells.factors, cells.codes.T, strict=True), key=lambda x: x[0].name
    ):
        levels = sorted(factor.levels, key=str)
        factors.append(replace(factor, levels=tuple(levels)))
        codes.append(np.array([levels.index(level) for level in factor.levels])[column])
    distinct, place = combinations(np.array(codes, dtype=int).reshape(-1, len(cells)).T)
    ordered = replace(
        layout, cells=Cells(tuple(factors), distinct), cell=place[layout.cell], terms=()
    )
    return ordered, np.argsort(place)
