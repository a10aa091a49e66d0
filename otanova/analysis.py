"""One analysis, ready to be tested: the design, the support and the sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats
from otanova.design.layout import Layout
from otanova.design.responses import Responses
from otanova.inference.methods import check_method, check_one_way
from otanova.inference.settings import Settings, barycenter_weights
from otanova.inference.tester import Tester
from otanova.space.cost import build_norm
from otanova.space.histograms import build_sample
from otanova.space.support import SpaceOptions, Support


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that a result needs. It holds its own copy of the values in use, and no user object."""

    layout: Layout
    responses: Responses
    support: Support
    tester: Tester

    @property
    def distributions(self) -> Floats:
        """The K×N histograms, in the layout's order of cells."""
        return self.tester.sample.distributions[np.argsort(self.tester.order)]


def prepare(
    layout: Layout,
    responses: Responses,
    options: SpaceOptions,
    settings: Settings,
    weights: Any = None,
) -> Analysis:
    """Build the support and the sample, and settle the method."""
    cells = layout.cells
    check_one_way(settings, layout.one_way)
    if isinstance(weights, Mapping | pd.Series):
        by_cell = {cells.locate(label): weight for label, weight in weights.items()}
        weights = [by_cell.get(cell, np.nan) for cell in range(len(cells))]
    weights = barycenter_weights(weights, len(cells), settings.statistic)
    support, sample = build_sample(responses, layout, options, settings.statistic)
    norm = build_norm(support, options)
    check_method(sample, settings)
    order = cells.canonical_order
    tester = Tester(sample, norm, settings, order, weights[order])
    return Analysis(layout, responses, support, tester)
