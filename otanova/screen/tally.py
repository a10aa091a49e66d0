"""The shift model's results for one level of a screen, gathered as they come."""

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.moderation import FEWEST, can_borrow, moderated, would_gain
from otanova.engines.shift.parts import EVENTS, MOMENTS, PARTS, part_pvalues
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.screen.borrowed_hits import OWN
from otanova.screen.by_level import TOO_SPARSE, Level, left_out_note, observations_of
from otanova.screen.missing_values import OwnSizes
from otanova.screen.targets import row_labels

_PARTS = [PARTS[measure] for measure in MOMENTS]


class Tally:
    """Each array's first axis runs over the responses."""

    def __init__(self, level: Level, count: int) -> None:
        self.level = level
        targets = len(level.targets)
        self.tests = np.full((count, targets, len(FTests._fields), len(MOMENTS)), np.nan)
        #: The p-values of a response with categories, whose shares take the place of the moments.
        self.shares = np.full((count, targets), np.nan)
        self.differences = np.full((count, targets), np.nan)
        self.events = np.zeros(count)  # observations that differ from the commonest value
        self.sizes = np.full(count, float(level.layout.observations.sum()))
        self.notes = np.full(count, " ".join(left_out_note(level.layout)), dtype=object)
        self.failed = np.zeros(count, dtype=bool)

    @property
    def results(self) -> list[np.ndarray]:
        numbers = [self.tests, self.shares, self.differences, self.events, self.sizes]
        return [*numbers, self.notes, self.failed]

    @property
    def cannot_borrow(self) -> bool:
        """Whether the means' errors would gain by borrowing, and have no common scale for it."""
        of_means = (FTests(*own.T) for own in self.tests[..., 0].swapaxes(0, 1))
        return any(
            would_gain(tests).sum() >= FEWEST and not can_borrow(tests).any() for tests in of_means
        )

    def add(
        self, numbers: Ints, shift: ShiftModel, table: CoordinateTable, commonest: Floats
    ) -> None:
        """Test the moments of some responses, whose `sizes` are already set."""
        self.events[numbers] = self.sizes[numbers] - commonest
        for place, (term, contrast) in enumerate(self.level.targets):
            if not term.df:
                continue
            found = shift.joint(term, table).scaled(table.scales)
            by_response = np.reshape(found, (len(found), len(numbers), -1)).swapaxes(0, 1)
            self.tests[numbers, place] = by_response
            if contrast is not None:
                estimates = shift.estimates(contrast, table)
                self.differences[numbers, place] = estimates[0, :: len(MOMENTS)]

    def add_stacked(self, numbers: Ints, stack: OwnSizes, commonest: Floats) -> None:
        """Do as `add`, for responses that each have their own numbers of independent rows."""
        self.events[numbers] = self.sizes[numbers] - commonest
        for place, (term, contrast) in enumerate(self.level.targets):
            if not term.df:
                continue
            self.tests[numbers, place] = np.stack(stack.joint(term), axis=1)
            if contrast is not None:
                self.differences[numbers, place] = stack.difference(contrast.rows)

    def put(self, numbers: Ints, results: list[np.ndarray]) -> None:
        """Take over the `results` that a worker found for some responses."""
        for whole, part in zip(self.results, results, strict=True):
            whole[numbers] = part

    def fail(self, numbers: Ints | int, error: Exception) -> None:
        """Note why some responses cannot be tested."""
        self.notes[numbers] = str(error)
        self.sizes[numbers] = observations_of(error)
        self.failed[numbers] = True

    def table(self, names: list[str], shift: ShiftModel, moderate: bool) -> pd.DataFrame:
        """Return a row for each response and target."""
        targets = self.level.targets
        own = self._part_pvalues(moderate=False)
        found = self._part_pvalues(moderate=True) if moderate else own
        parts = {f"p-{part}": pvalues for part, pvalues in found.items()}
        table = row_labels(names, targets).assign(
            difference=self.differences.ravel(),
            df=[shift.rank(target.term) for target in targets] * len(names),
            **parts,
            p=parts["p-any"],
            n=np.repeat(self.sizes, len(targets)),
        )
        table["n"] = table["n"].astype(float if np.isnan(self.sizes).any() else int)
        notes = np.repeat(self.notes, len(targets))
        events = np.repeat(self.events, len(targets))
        empty = np.isnan(np.column_stack(list(parts.values()))).tolist()
        failed = np.repeat(self.failed, len(targets))
        rows = zip(notes, failed, table["n"], table["df"], events, empty, strict=True)
        table = table.assign(note=[_note(*row) for row in rows], cautions=None)
        return table.assign(**{f"{OWN}p-{part}": pvalues for part, pvalues in own.items()})

    def _part_pvalues(self, moderate: bool) -> dict[str, Floats]:
        """Return each part's p-values, and those of "any", in the order of the table's rows."""
        pvalues = np.empty(self.tests[:, :, 0].shape)
        for place, measure in np.ndindex(pvalues.shape[1:]):
            tests = FTests(*self.tests[:, place, :, measure].T)
            if moderate:
                tests = moderated(tests, self.events)
            pvalues[:, place, measure] = tests.pvalues
        pvalues[..., 0] = np.fmin(pvalues[..., 0], self.shares)
        return {part: found.ravel() for part, found in part_pvalues(pvalues, _PARTS).items()}


def _note(note: str, failed: bool, size: float, df: int, events: float, empty: list[bool]) -> str:
    """Add to a response's note why parts are empty."""
    if failed or not any(empty):
        return note
    if not df:
        reason = "The design cannot tell this term from others."
    elif all(empty):
        reason = (
            TOO_SPARSE
            if events < min(EVENTS, size / 2 + 1)
            else "No variation is left to judge by."
        )
    else:
        parts = [part for part, flag in zip(dict.fromkeys(_PARTS), empty, strict=False) if flag]
        reason = f"Too few values differ to test {' or '.join(parts)}."
    return f"{note} {reason}".strip()
