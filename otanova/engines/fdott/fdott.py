"""FDOTT on a design: which histograms answer which question."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.algebra import cancels_within
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.terms import Term, apart_from
from otanova.engines.fdott.plan import Plan, View
from otanova.engines.fdott.space.binning import LINE_POINTS, quantise_line
from otanova.engines.fdott.space.centring import Steps, centred
from otanova.engines.fdott.space.cost import build_norm
from otanova.engines.fdott.space.histograms import build_sample
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.responses import Responses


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
        return bool(self.raw.settings.align) and plain and self.layout.measurements.replicated

    def centring(self, rows: Floats) -> Steps:
        """Say whose mean is taken out for these rows, which follow the views' order of cells."""
        measured = self.layout.measurements
        if not self.can_centre:
            return ()
        visits = combinations(np.column_stack([measured.unit, measured.cell]))[0]
        if measured.repeated and cancels_within(rows[:, visits[:, 1]], visits[:, 0]):
            return ("subject",)
        return ("block",) if measured.blocks > 1 else ()

    def obstacle(self, rows: Floats) -> str | None:
        """Say why these rows cannot be tested."""
        if self.raw.sample.sizes.min() > 1:
            return None
        noun = "replicates" if self.layout.measurements.replicated else "rows"
        return f"it needs two {noun} in every condition"

    def view(self, centring: Steps = (), *, coarse: bool = False) -> View:
        """Return the rows after `centring`, on a support that suits every method.

        `coarse` merges the values of one number into LINE_POINTS runs.
        """
        key = (centring, coarse)
        if not (centring or coarse or self.support.fine):
            return self.raw
        if key not in self._views:
            responses = centred(self.responses, self.layout, centring)
            responses = self._coarse(responses, self.layout.counts) if coarse else responses
            statistic = self.raw.settings.statistic
            placed, sample = build_sample(
                self._on_grid(responses), self.layout, self._options, statistic
            )
            self._views[key] = replace(
                self.raw,
                sample=sample,
                norm=build_norm(placed),
                raw=self.raw.sample,
                _resamplers={},
            )
        return self._views[key]

    def plan(self, term: Term, separate: bool = False) -> Plan | str:
        """Settle how a term of the design is tested, or say why it cannot be."""
        if term.covariates:
            return "it compares conditions, not slopes"
        term = term.over(self.order)
        if term.factors and not term.all_equal and len(self.layout.empty_cells):
            # The other factors need not add as mixtures, so all their interactions must cancel.
            cells = self.layout.cells
            own = next(t for t in self.layout.terms if t.label == term.label)
            others = [
                [f for f in range(len(cells.factors)) if f != tested] for tested in own.factors
            ]
            term = apart_from(cells, own, others)
        if not term.df:
            return "the empty conditions leave it nothing to compare"
        if obstacle := self.obstacle(term.contrast):
            return obstacle
        centring = self.centring(term.contrast)
        view = self.view(centring) if centring else self.raw
        return Plan(view.kept_separate if separate else view, term, separate)

    @property
    def _options(self) -> SpaceOptions:
        """Every view keeps the raw one's scale, so that all distances have the same units."""
        support = self.support
        return SpaceOptions(self.bins, list(support.divisors), support.cost, support.power)

    def _coarse(self, responses: Responses, counts: Ints | None) -> Responses:
        """Merge the values of one number into LINE_POINTS runs."""
        distinct, index = np.unique(responses.values[0][:, 0], return_inverse=True)
        runs, run = quantise_line(distinct, 1.0 * np.bincount(index, counts), LINE_POINTS)
        return replace(responses, values=(runs[run[index]],))

    def _on_grid(self, responses: Responses) -> Responses:
        """Keep centring from pushing a value past the edges of the user's bins."""
        values = [
            column if edges is None or axis.of_pairs else np.clip(column, edges[0], edges[-1])
            for axis, column, edges in zip(
                responses.axes, responses.values, self.support.edges, strict=True
            )
        ]
        return replace(responses, values=tuple(values))
