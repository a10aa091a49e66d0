"""One analysis: the design, the responses, the options and the engines that test them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Bools, Floats
from otanova.design.controls import Controls
from otanova.design.layout import Layout
from otanova.design.ordering import reference_levels
from otanova.design.terms import Term
from otanova.design.validation import check_design
from otanova.engines.fdott.build import build_fdott
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.plan import Plan
from otanova.engines.fdott.resampler import EXCEEDANCES
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.engines.linear_model.errors.choice import ERRORS, EVIDENCE, HINT
from otanova.engines.shift.hidden_values import term_obstacles
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.errors import OTAnovaError
from otanova.responses import Responses

# What the user asked of an analysis, beyond its design.


@dataclass(frozen=True)
class Options:
    """`ot_anova` documents the fields."""

    error: str = "auto"
    question: str = "any"
    controls: Controls = field(default_factory=dict)
    #: Results of releases before 0.3.0 keep the FDOTT that gave their table: it always pooled.
    fdott_as_stored: bool = False
    #: Whether "auto" blends errors, and may compare means as ratios. Results of releases before
    #: 0.4.0 switch between errors, on the scale that was written.
    adaptive: bool = False

    def __post_init__(self) -> None:
        check_choice("error", self.error, ERRORS)


# One analysis: the design, the responses and the engines that test them.

MADE_CONSTANT = "a control that was made constant differs from any other distribution"


@dataclass(frozen=True)
class Procedure:
    """How FDOTT's p-values came about."""

    methods: tuple[str, ...]  # in words
    draws: int
    stop: int | None  # the number of draws that, on reaching T, end a test
    settings: Settings
    equal_weights: bool
    centred: tuple[str, ...]  # whose means were taken out: "subject", "block"


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that a result needs. It holds its own copy of the values in use, and no user object."""

    layout: Layout
    responses: Responses
    fdott: Fdott
    options: Options = field(default_factory=Options)

    @property
    def support(self) -> Support:
        return self.fdott.support

    @cached_property
    def shift(self) -> ShiftModel:
        error, adaptive = self.options.error, self.options.adaptive
        return ShiftModel(self.layout, self.responses, error, adaptive, self.progress)

    @property
    def progress(self) -> bool | str:
        """Whether long work shows a bar."""
        return self.fdott.raw.settings.progress

    def with_options(self, **changes: Any) -> "Analysis":
        """Analyse the same rows in another way, without reading them again."""
        changed = replace(self, options=replace(self.options, **changes))
        is_same = changed.options.error == self.options.error
        shift = self.shift if is_same else self.shift.with_error(changed.options.error)
        vars(changed).update(shift=shift, of_data=self.of_data)
        return changed

    def take(self, kept: Bools, layout: Layout) -> "Analysis":
        """Keep the rows of a smaller `layout`, for the shift model. FDOTT's engine keeps all."""
        part = replace(self, layout=layout, responses=self.responses.take(kept))
        vars(part)["shift"] = self.shift.of_rows(kept, layout, part.responses)
        return part

    @cached_property
    def of_data(self) -> dict[object, Any]:
        """As `kept`, for what no option changes."""
        return {}

    @cached_property
    def summarised(self) -> dict[object, CoordinateTable]:
        """Where each summary keeps its table."""
        return {}

    @cached_property
    def kept(self) -> dict[object, Any]:
        """Where what is worked out once for a fit is kept, such as its scale and its regions."""
        return {}

    @cached_property
    def plans(self) -> list[Plan]:
        """How FDOTT tests those of the terms that it can."""
        return [plan for plan in self._planned if isinstance(plan, Plan)]

    @property
    def obstacles(self) -> dict[str, str]:
        """Why FDOTT does not test the other terms."""
        planned = zip(self.layout.terms, self._planned, strict=True)
        return {term.label: plan for term, plan in planned if isinstance(plan, str)}

    @cached_property
    def _planned(self) -> list[Plan | str]:
        return [self._plan(term) for term in self.layout.terms]

    def plan(self, term: Term) -> Plan | str:
        """Return how FDOTT tests any term, or why it does not."""
        own = term in self.layout.terms
        return self._planned[self.layout.terms.index(term)] if own else self._plan(term)

    def _plan(self, term: Term) -> Plan | str:
        if self.normalised[term.contrast.any(axis=0)].any():
            return MADE_CONSTANT
        for reason in term_obstacles(self.layout, self.responses, term).values():
            return reason
        # Only blocks pool their errors, and the paper's permutation test stays as it is.
        pools = self.layout.has_random_blocks and self.fdott.raw.settings.method != "permutation"
        if not (pools and term.df) or term.covariates:
            return self.fdott.plan(term)
        scope = term.contrast if term.scope is None else term.scope
        return self.fdott.plan(term, self.keeps_separate(scope))

    def keeps_separate(self, scope: Floats) -> bool:
        """Whether FDOTT judges a contrast by its own noise alone.

        With blocks it follows the shift model. Otherwise its draws allow for unequal noise in any
        case, so only evidence of a noisy group is worth the df that keeping separate costs.
        """
        level = HINT if self.layout.has_random_blocks else EVIDENCE
        return not self.options.fdott_as_stored and self.shift.keeps_separate(scope, level)

    @cached_property
    def normalised(self) -> Bools:
        """Whether each cell is a control that was made constant."""
        found = np.zeros(len(self.layout.cells), dtype=bool)
        for constant in () if self.options.fdott_as_stored else self.shift.constants:
            if constant and constant.normalised:
                found |= constant.cells
        return found

    def references(self, control: Any = None) -> Controls:
        """Return the levels from which pairs run: a follow-up's controls, the fit's, or guessed."""
        named = self.options.controls | (control if isinstance(control, dict) else {})
        return reference_levels(self.layout.cells, named)

    def tested(self, name: str | Sequence[str] | None) -> Plan:
        """Return the plan of the named term, or refuse one that FDOTT does not test."""
        term = self.layout.term(name)
        if isinstance(plan := self.plan(term), str):
            raise OTAnovaError(f"FDOTT does not test {term.label!r}: {plan}.")
        return plan

    def procedure(self, methods: Sequence[str] | None = None, table: bool = True) -> Procedure:
        """Describe the draws of some methods. Only a `table` pools cells or stops early."""
        view = self.fdott.raw
        settings = view.settings if table else Settings(seed=view.settings.seed)
        if methods is None:
            methods = [plan.model.phrase for plan in self.plans]
        stop = EXCEEDANCES if table and settings.n_resamples == "auto" else None
        equal = view.weights.min() == view.weights.max()
        contrasts = [plan.term.contrast for plan in self.plans]
        steps = [step for rows in contrasts for step in self.fdott.centring(rows)]
        centred = tuple({step: None for step in steps if isinstance(step, str)})
        return Procedure(tuple(dict.fromkeys(methods)), view.draws, stop, settings, equal, centred)


def prepare(
    layout: Layout,
    responses: Responses,
    space: SpaceOptions,
    settings: Settings,
    weights: Any = None,
    options: Options | None = None,
) -> Analysis:
    """Make a design and its responses ready to be tested."""
    check_design(layout)
    engine = build_fdott(layout, responses, space, settings, weights)
    return Analysis(layout, responses, engine, options or Options())
