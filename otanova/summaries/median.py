"""The median of each replicate."""

from dataclasses import dataclass

import numpy as np

from otanova.engines.analysis import Analysis
from otanova.responses import Response
from otanova.summaries.quantiles import BOOTSTRAP_DRAWS, FEWEST, Quantiles, typical_rows


@dataclass(frozen=True)
class Median(Quantiles):
    """The middle quantile. That of a logarithm gives the fold change of the median itself."""

    shares: tuple[float, ...] = (0.5,)

    @property
    def noun(self) -> str:
        return "median"

    def measure(self, share: float) -> str:
        return self.noun

    def is_geometric(self, axis: Response) -> bool:
        return False

    def notes(self, analysis: Analysis) -> list[str]:
        layout = analysis.layout
        if typical_rows(layout, np.arange(len(layout.cells))) >= FEWEST:
            return ["The median of each replicate was analysed as its mean would be."]
        return [f"Each condition's median was bootstrapped ({BOOTSTRAP_DRAWS} draws)."]
