"""What is measured in each replicate. Each summary is one class in one file, listed here."""

from otanova.summaries.log_mean import LogMean
from otanova.summaries.mean import Mean
from otanova.summaries.median import Median
from otanova.summaries.moments import Moments
from otanova.summaries.odds import Odds
from otanova.summaries.responders import Responders
from otanova.summaries.standardised import Standardised
from otanova.summaries.summary import Summary

#: By the option `question=`. FDOTT's question reports the changes that "any" does.
QUESTIONS: dict[str, Summary] = {
    "any": Moments(),
    "location": Moments("location"),
    "spread": Moments("spread"),
    "shape": Moments("shape"),
    "dependence": Moments("dependence"),
    "ratio": LogMean(),
    "fdott": Moments(),
}
#: By the option `effect=` of `compare`.
EFFECTS: dict[str, Summary] = {
    "difference": Mean(),
    "mean": Mean(),
    "ratio": LogMean(),
    "spread": Moments("spread"),
    "median": Median(),
    "odds": Odds(),
    "responders": Responders(),
    "standardised": Standardised(),
    "standardized": Standardised(),
}
SUMMARIES = QUESTIONS | EFFECTS

__all__ = ["EFFECTS", "SUMMARIES", "QUESTIONS", "LogMean", "Mean", "Moments", "Summary"]
