"""The median of each replicate."""

from dataclasses import dataclass

import numpy as np

from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError
from otanova.summaries.quantiles import BOOTSTRAP_DRAWS, FEWEST, Quantiles, can_pool, typical_rows
from otanova.summaries.summary import Tested


@dataclass(frozen=True)
class Median(Quantiles):
    """The middle quantile. That of a logarithm gives the fold change of the median itself."""

    shares: tuple[float, ...] = (0.5,)

    def test(self, analysis: Analysis, contrasts: Contrasts) -> Tested:
        if not has_medians(analysis):
            raise OTAnovaError(
                f"In this design, medians need {FEWEST} values in each replicate and condition. "
                "Use effect='difference', which compares the means."
            )
        return super().test(analysis, contrasts)

    @property
    def noun(self) -> str:
        return "median"

    def measure(self, share: float) -> str:
        return self.noun

    def notes(self, analysis: Analysis) -> list[str]:
        if _has_own_medians(analysis):
            return ["The median of each replicate was analysed as its mean would be."]
        return [f"Each condition's median was bootstrapped ({BOOTSTRAP_DRAWS} draws)."]


def has_medians(analysis: Analysis) -> bool:
    """Whether the design lets medians be compared."""
    return _has_own_medians(analysis) or can_pool(analysis.layout)


def _has_own_medians(analysis: Analysis) -> bool:
    layout = analysis.layout
    return typical_rows(layout, np.arange(len(layout.cells))) >= FEWEST
