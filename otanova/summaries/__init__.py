"""What is measured in each replicate. Each summary is one class in one file, listed here."""

from otanova.summaries.log_mean import LogMean
from otanova.summaries.mean import Mean
from otanova.summaries.moments import Moments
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

__all__ = ["QUESTIONS", "LogMean", "Mean", "Moments", "Summary"]
