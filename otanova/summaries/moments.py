"""The whole distribution, by its L-moments: location, spread, shape, and dependence."""

from collections.abc import Iterator
from dataclasses import dataclass

from otanova.engines.analysis import Analysis
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.l_moments import pseudo_values, ratio_values, sorted_within
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.summaries.summary import Summary


@dataclass(frozen=True)
class Moments(Summary):
    """All coordinates of the shift model. With a `part`, the p-value is about that one."""

    part: str | None = None

    def table(self, analysis: Analysis) -> CoordinateTable:
        return analysis.shift.table

    @property
    def noun(self) -> str:
        return "mean" if self.part in (None, "location") else str(self.part)

    @property
    def question(self) -> str:
        if self.part is None:
            return "for any change of the distribution"
        return super().question.replace("dependence", "correlations")

    def notes(self, analysis: Analysis) -> list[str]:
        note = "The spread is √π times the second L-moment, which is the SD of normal data."
        return [note] * (self.part == "spread")

    def surprises(self, analysis: Analysis) -> list[str]:
        scales = [axis.scale for axis in analysis.responses.axes]
        return [
            f"Fold changes of {scale.quantity} lie nearer to 1 than those of {scale.measured}. "
            "compare(effect='ratio') gives these."
            for scale in scales
            if scale.base and scale.offset
        ][:1]


@dataclass(frozen=True)
class RelativeSpread(Summary):
    """λ₂/λ₁ of one response that is never negative: Hosking's L-CV, which a fold change keeps."""

    part: str | None = "spread"
    axis: int = 0

    def row_values(self, analysis: Analysis) -> Iterator[RowValues]:
        layout, responses = analysis.layout, analysis.responses
        coordinate = Coordinate("spread", (responses.axes[self.axis].name,), self.axis)
        values = analysis.shift.adjusted(responses.values[self.axis][:, 0])
        group = layout.measurements.of_row
        order = sorted_within(values, group)
        spread = pseudo_values(values[order], layout.frequencies[order], group[order])[0]
        relative = ratio_values(layout, spread, values[order], order)
        if relative is None:
            yield RowValues(coordinate, spread, "tied", order=order)
        else:
            yield RowValues(coordinate, relative, order=order)
