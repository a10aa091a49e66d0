"""The median of each replicate."""

from dataclasses import dataclass

from otanova.engines.analysis import Analysis
from otanova.responses import Response
from otanova.summaries.quantiles import FEWEST, Quantiles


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
        return [
            f"Replicates of {FEWEST} or more rows each give their own median. Otherwise each "
            "condition's median is bootstrapped."
        ]
