"""The form of a summary: the numbers that it takes from a replicate, their scale, and its words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.hidden_values import hiding_cells
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.errors import OTAnovaError, joined
from otanova.responses import Response


class Tested(NamedTuple):
    """m contrasts, each tested on c coordinates."""

    coordinates: list[Coordinate]
    lacking: list[str | None]  # why a coordinate is left empty
    tests: FTests  # m×c, of the values divided by `scales`
    scales: Floats


@dataclass(frozen=True)
class Summary:
    """One or more numbers of each replicate, called coordinates.

    A subclass gives `row_values`, and the linear model does the rest. One that has no such values
    gives `test` instead, and can then be compared between levels but not asked of a whole term.
    """

    #: The part of the distribution that it is about; None for all of its coordinates.
    part: str | None = "location"
    #: Whether its differences are logarithms of fold changes, whatever the formula's scale.
    is_relative: ClassVar[bool] = False
    #: The heading of its estimates in a printed table, if they are no differences or ratios.
    column: ClassVar[str] = ""

    # Its numbers

    def row_values(self, analysis: Analysis) -> Iterable[RowValues]:
        """Yield, for each coordinate, values of the rows that average to it in each replicate."""
        raise NotImplementedError

    def table(self, analysis: Analysis) -> CoordinateTable:
        """Return the coordinates under the linear model. They are worked out only once."""
        if self not in analysis.summarised:
            analysis.summarised[self] = analysis.shift.tabulate(self.row_values(analysis))
        return analysis.summarised[self]

    def test(self, analysis: Analysis, contrasts: Contrasts) -> Tested:
        """Estimate and test contrasts that the conditions can tell."""
        table = self.table(analysis)
        tests = analysis.shift.each(contrasts, table)
        for number, coordinate in enumerate(table.coordinates):
            axis, scale = analysis.responses.axes[coordinate.axis], table.scales[number]
            if axis.periodic and coordinate.measure == "mean" and not contrasts.slope:
                tests.estimate[:, number] = axis.steps(tests.estimate[:, number] * scale) / scale
        return Tested(table.coordinates, table.lacking, tests, table.scales)

    def hiding_cells(self, analysis: Analysis, coordinate: Coordinate) -> Bools:
        """Return 2×K: whether values past a limit may make a cell's coordinate lower, or higher."""
        return hiding_cells(analysis.layout, analysis.responses, coordinate.axis)

    def base(self, axis: Response) -> float | None:
        """Return the base in which a location's differences are logarithms, if they are such."""
        return np.e if self.is_relative else axis.scale.base

    def known_value(
        self, analysis: Analysis, coordinate: Coordinate, contrasts: Contrasts
    ) -> float:
        """Put the value that contrasts are set against on the scale of a coordinate.

        For a location that is a logarithm, the value is an amount or a fold. There 0 means 1, since
        it can only be meant as a logarithm.
        """
        axis, value = analysis.responses.axes[coordinate.axis], contrasts.against
        assert value is not None
        if axis.periodic and coordinate.part == "location":
            raise OTAnovaError("against= takes an amount, and a mean direction is none.")
        if coordinate.measure == "share" and not self.is_relative and abs(value) > 1:
            raise OTAnovaError(
                f"A share lies between 0 and 1. For {value:g}%, pass against={value / 100:g}."
            )
        base = self.base(axis) if coordinate.part == "location" else None
        if base is None or (value == 0 and axis.scale.base):
            return value
        if value <= 0:
            raise OTAnovaError(
                f"The comparison is a fold change, so against= takes a value over 0, in the "
                f"units of {self.quantity(axis)}."
            )
        return float(np.log(value) / np.log(base))

    def reported(
        self,
        analysis: Analysis,
        contrasts: Contrasts,
        coordinate: Coordinate,
        interval: Floats,
        tail: float,
    ) -> Floats:
        """Turn 3×m estimates and ends, each missed with the chance `tail`, into what is shown.

        A contrast of shares is held to the values that it can have.
        """
        if coordinate.measure != "share" or self.is_relative or contrasts.slope:
            return interval
        rows, known_value = contrasts.rows, contrasts.against or 0
        least, most = np.minimum(rows, 0).sum(axis=1), np.maximum(rows, 0).sum(axis=1)
        return np.clip(interval, least - known_value, most - known_value)

    @property
    def as_shown(self) -> "Summary":
        """The summary whose values are in the units of `reported`."""
        return self

    def scale_name(self, coordinate: Coordinate) -> str:
        """Name the scale on which a coordinate is tested."""
        return "log" if self.is_relative and coordinate.part == "location" else "as written"

    # Its words

    @property
    def estimand(self) -> str:
        """What `compare` gives for it."""
        return f"{'ratio' if self.is_relative else 'difference'} of the {self.noun}s"

    @property
    def noun(self) -> str:
        """What it is called, as in "the mean of area"."""
        return "mean"

    @property
    def question(self) -> str:
        """What a p-value tests."""
        return f"for a {'fold ' * self.is_relative}change of the {self.noun}"

    def quantity(self, axis: Response) -> str:
        """Name a response on the scale on which changes are told."""
        return axis.scale.quantity if axis.scale.base else axis.scale.phrase

    def is_geometric(self, axis: Response) -> bool:
        """Whether a change of a response's mean is told as one of its geometric mean."""
        return axis.scale.base is not None

    def is_typical(self, analysis: Analysis) -> bool:
        """Whether its fold change is the geometric mean of those of the replicates' means."""
        return False

    def name(self, analysis: Analysis, coordinate: Coordinate, with_quantity: bool = True) -> str:
        """Name a coordinate of location: 'geometric mean of area'."""
        axis = analysis.responses.axes[coordinate.axis]
        if coordinate.measure == "share":
            if coordinate.name == "True":
                return f"share with {axis.name}"
            return f"share of {coordinate.name}"
        kind = " direction" if axis.periodic else " rank" if axis.levels else ""
        noun = "geometric " * self.is_geometric(axis) + "mean" + kind
        return noun + f" of {self.quantity(axis)}" * with_quantity

    def notes(self, analysis: Analysis) -> list[str]:
        """Say what a reader must know to understand the estimates."""
        return []

    def surprises(self, analysis: Analysis) -> list[str]:
        """Say where the estimates are not of the response as it was written."""
        return []

    def cautions(self, analysis: Analysis) -> list[str]:
        """List the reasons to doubt the estimates."""
        return []

    def methods_phrase(self, analysis: Analysis) -> str:
        """Name the estimates, as the subject of a sentence in the methods."""
        if logged := [axis.scale.quantity for axis in analysis.responses.axes if axis.scale.base]:
            return f"Fold changes of the geometric mean of {joined(logged)}"
        return "Differences"
