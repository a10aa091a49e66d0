"""The location alone: each response's mean, mean direction, or shares."""

from collections.abc import Iterator

from otanova.engines.analysis import Analysis
from otanova.engines.shift.coordinates import RowValues, location_values
from otanova.engines.shift.parts import Coordinate
from otanova.summaries.summary import Summary


class Mean(Summary):
    """The locations as `Moments` has them, without the work of the other parts."""

    def row_values(self, analysis: Analysis) -> Iterator[RowValues]:
        return location_values(analysis.layout, analysis.responses, analysis.shift.constants)


class ClassicalMean(Summary):
    """The mean of one number as a textbook ANOVA takes it, however tied its values are."""

    def row_values(self, analysis: Analysis) -> Iterator[RowValues]:
        responses = analysis.responses
        yield RowValues(Coordinate("mean", (responses.axes[0].name,)), responses.values[0][:, 0])
