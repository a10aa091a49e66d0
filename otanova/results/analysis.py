"""One analysis: the design, the responses and the engines that test them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from otanova.design.layout import Layout
from otanova.engines.fdott.engine import Fdott, build_fdott
from otanova.engines.fdott.resampler import EXCEEDANCES
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.space.support import SpaceOptions, Support
from otanova.responses import Responses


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

    @property
    def support(self) -> Support:
        return self.fdott.support

    def procedure(self, methods: Sequence[str] | None = None) -> Procedure:
        """Describe the table's tests, or a fixed number of unpooled draws by other `methods`."""
        view, table = self.fdott.raw, methods is None
        settings = view.settings if table else Settings(seed=view.settings.seed)
        if methods is None:
            methods = [self.fdott.plan(term).model.phrase for term in self.layout.terms]
        stop = EXCEEDANCES if table and settings.n_resamples == "auto" else None
        equal = view.weights.min() == view.weights.max()
        contrasts = [term.contrast[:, self.fdott.order] for term in self.layout.terms]
        centred = tuple({step: None for rows in contrasts for step in self.fdott.centring(rows)})
        return Procedure(tuple(dict.fromkeys(methods)), view.draws, stop, settings, equal, centred)


def prepare(
    layout: Layout,
    responses: Responses,
    options: SpaceOptions,
    settings: Settings,
    weights: Any = None,
) -> Analysis:
    """Make a design and its responses ready to be tested."""
    layout.check_sizes()
    return Analysis(layout, responses, build_fdott(layout, responses, options, settings, weights))
