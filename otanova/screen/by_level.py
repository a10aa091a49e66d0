"""The rows in which a screen runs: all, or those of one level of `by`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from otanova._utils.arrays import Bools, Ints
from otanova.design.columns import is_missing
from otanova.design.layout import Layout
from otanova.design.numeric_columns import numbers_or_text, read_quantities
from otanova.design.responses import read_column
from otanova.design.validation import check_design
from otanova.errors import OTAnovaError, counted, listing
from otanova.report.text.notes import data_phrase
from otanova.responses import Responses
from otanova.screen.targets import Gap, Target

#: What may go wrong with one response, and must not stop the others.
FAILURES = (ValueError, ArithmeticError, MemoryError)
TOO_SPARSE = "Too sparse to test: fewer than 5 observations differ from the commonest value."
#: A note lists the values of at most this many conditions.
MOST_LISTED = 8


class TooFewValues(OTAnovaError):
    """A response is missing in so many rows that its design cannot be tested."""

    def __init__(self, message: str, observations: int = 0) -> None:
        super().__init__(message)
        self.observations = observations


def observations_of(failure: Exception) -> float:
    """Return how many values a response that could not be tested has, or NaN if that is unknown."""
    return failure.observations if isinstance(failure, TooFewValues) else np.nan


@dataclass(frozen=True, eq=False)
class Level:
    """A design, and the rows of the data that it describes."""

    layout: Layout
    used: Bools
    error: str
    targets: tuple[Target, ...]
    gaps: tuple[Gap, ...] = ()

    def read(self, column: pd.Series) -> tuple[Layout, Responses]:
        """Read one response, and keep the rows in which it is present."""
        name = str(column.name)
        present = ~is_missing(column)[self.used]
        layout = self.layout_among(present)
        values = pd.Series(column.array[np.flatnonzero(self.used)[present]], name=name)
        values = numbers_or_text(read_quantities(values, []), categories_advice=False)
        axis, coordinates = read_column(values, name)
        return layout, Responses((axis,), (coordinates,))

    def layout_among(self, present: Bools) -> Layout:
        """Return the design of the rows in which a response is present, or refuse it."""
        if present.all():
            return self.layout
        if not present.any():
            raise TooFewValues("All of its values are missing.")
        layout = _lacking(self.layout.take(present), int((~present).sum()))
        try:
            check_design(layout)
        except OTAnovaError:  # its advice is about the design, which suits the other responses
            note = f"Too few values to test: {_values_by_condition(layout, self.layout)}."
            raise TooFewValues(note, int(layout.observations.sum())) from None
        return layout

    def with_complete_replicates(self) -> "Level":
        """Leave out the blocks or subjects that lack a condition, if two or more remain."""
        layout, replicates = self.layout, self.layout.replicates
        owner = replicates.block if layout.block else replicates.unit
        sizes = np.bincount(owner)
        whole = sizes == sizes.max()
        kept = whole[owner][replicates.of_row]
        if (
            layout.fixed_blocks
            or layout.blocks_cross_units
            or whole.all()
            or whole.sum() < 2
            or not np.bincount(layout.cell, kept).all()
        ):
            return self
        lacking = counted(
            int((~whole).sum()), "incomplete " + ("block" if layout.block else "subject")
        )
        reason, used = f"{counted(int((~kept).sum()), 'row')} of {lacking}", self.used.copy()
        used[used] = kept
        complete = replace(layout.take(kept), left_out=(*layout.left_out, reason))
        return replace(self, layout=complete, used=used)


def left_out_note(layout: Layout, by_cell: Ints | None = None) -> list[str]:
    """Count the rows that were left out, if any were. A response may have only `by_cell` rows."""
    if by_cell is not None and (missing := len(layout.cell) - int(by_cell.sum())):
        # The phrase needs only the rows' cells, so the rest of the layout is not worked out.
        cell = np.repeat(np.arange(len(by_cell)), by_cell)
        layout = _lacking(replace(layout, cell=cell), missing)
    return [f"{data_phrase(layout)}."] if len(layout.cell) < layout.dropped.total else []


def _values_by_condition(present: Layout, complete: Layout) -> str:
    """Count a response's values: '5 of 5 in ctl, 0 of 5 in ko'. A long list starts at the least."""
    sizes = zip(present.observations, complete.observations, strict=True)
    phrases = [f"{own:,} of {full:,}" for own, full in sizes]
    if complete.cells.factors:
        labels = complete.cells.labels()
        phrases = [f"{phrase} in {label}" for phrase, label in zip(phrases, labels, strict=True)]
    if complete.measurements.replicated and present.measurements.replicated:
        replicates = np.bincount(present.replicates.cell, minlength=len(phrases))
        for cell in np.flatnonzero(replicates):
            phrases[cell] += f" ({counted(int(replicates[cell]), 'replicate')})"
    if len(phrases) > MOST_LISTED:
        phrases = [phrases[cell] for cell in np.argsort(present.observations, kind="stable")]
    return listing(phrases, most=MOST_LISTED, quote=False)


def _lacking(layout: Layout, missing: int) -> Layout:
    reason = f"{counted(missing, 'row')} in which it is missing"
    return replace(layout, left_out=(*layout.left_out, reason))
