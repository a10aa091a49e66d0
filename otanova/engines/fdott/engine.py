"""FDOTT on a design: the one place where the design's cells meet the samples' order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.fdott.methods import check_settings
from otanova.engines.fdott.settings import Settings, barycenter_weights
from otanova.engines.fdott.space.cost import build_norm, custom_cost
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.engines.fdott.view import Plan, View
from otanova.responses import Responses


@dataclass(frozen=True, eq=False)
class Fdott:
    """The support, and the histograms on it.

    The view's cell j is the design's cell `order[j]`. That order depends on neither the formula's
    nor the levels', so these cannot change a draw.
    """

    support: Support
    view: View
    order: Ints

    @property
    def distributions(self) -> Floats:
        """The K×N histograms, in the design's order of cells."""
        return self.view.sample.distributions[np.argsort(self.order)]

    def plan(self, term: Term) -> Plan:
        """Settle how a term is tested."""
        if term.differences is None:  # all cells are equal in any order
            return Plan(self.view, term)
        contrast, differences = term.contrast[:, self.order], term.differences[:, self.order]
        return Plan(self.view, replace(term, contrast=contrast, differences=differences))


def build_fdott(
    layout: Layout, responses: Responses, options: SpaceOptions, settings: Settings, weights: Any
) -> Fdott:
    """Build the support and the sample."""
    cells = layout.cells
    check_settings(settings, layout.one_way)
    if isinstance(weights, Mapping | pd.Series):
        by_cell = {cells.locate(label): weight for label, weight in weights.items()}
        weights = [by_cell.get(cell, np.nan) for cell in range(len(cells))]
    weights = barycenter_weights(weights, len(cells), settings.statistic)
    ordered, order = in_canonical_order(layout)
    support, sample = build_sample(responses, ordered, options, settings.statistic)
    norm = build_norm(support, custom_cost(support, options))
    return Fdott(support, View(sample, norm, settings, weights[order]), order)


def in_canonical_order(layout: Layout) -> tuple[Layout, Ints]:
    """Sort factors and cells by name. Returns that layout, without terms, and the cells' order."""
    cells = layout.cells
    by_name = sorted(range(len(cells.factors)), key=lambda f: cells.factors[f].name)
    keys = [[str(levels[f]) for f in by_name] for levels in cells.levels()]
    order = np.array(sorted(range(len(cells)), key=keys.__getitem__))
    ordered = Cells(tuple(cells.factors[f] for f in by_name), cells.codes[order][:, by_name])
    return replace(layout, cells=ordered, cell=np.argsort(order)[layout.cell], terms=()), order
