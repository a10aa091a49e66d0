"""A screen by the shift model. Workers summarise the responses; the design is solved once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otanova.arrays import Ints
from otanova.engines.model.f_tests import FTests
from otanova.engines.model.fitted import Contrasts
from otanova.engines.model.moderation import FEWEST, can_borrow, moderated, would_gain
from otanova.engines.shift.coordinates import ties, too_few
from otanova.engines.shift.parts import (
    EVENTS,
    MOMENTS,
    PARTS,
    is_sparse,
    is_too_tied,
    part_pvalues,
    simes,
)
from otanova.engines.shift.shift_model import CoordinateTable, Shift
from otanova.engines.shift.sparse import Grouping, Summaries, summarise
from otanova.engines.shift.summaries import of_measurements
from otanova.responses import Responses
from otanova.running import Progress
from otanova.screen.chunks import Chunk, Source, in_parallel
from otanova.screen.subsets import FAILURES, TOO_SPARSE, Level, left_out_note
from otanova.screen.targets import row_labels

RESPONSES_PER_TASK = 250
NOT_BORROWED = (
    "No variances were borrowed across the responses. They may have different units, and without "
    "several rows in each replicate nothing puts them on one scale. Each is judged by its own "
    "error; moderate=False does the same without this caution."
)
_PARTS = [PARTS[measure] for measure in MOMENTS]


def screen_by_changes(
    source: Source,
    levels: Sequence[Level],
    moderate: bool,
    n_jobs: int,
    show: bool | str,
    cautions: list[str],
) -> list[pd.DataFrame]:
    """Return the table of each level, and add to the `cautions`."""
    count = len(source.names)
    tallies = [_Tally(level, count) for level in levels]
    # With covariates or frequencies, a response needs its rows, and is analysed by itself.
    bulk = not any(level.layout.covariates or level.layout.counts is not None for level in levels)
    groupings = [tally.grouping for tally in tallies] if bulk else None
    tasks = ((chunk, groupings) for chunk in source.chunks(range(count), RESPONSES_PER_TASK))
    alone: list[int] = []
    with Progress(count, show, "responses") as progress:
        for numbers, found in in_parallel(_summaries, tasks if bulk else (), n_jobs, "threads"):
            scales = [summaries.scales for summaries in found] or [np.nan * numbers]
            plain = np.isfinite(np.sum(scales, axis=0))
            alone += numbers[~plain].tolist()
            for tally, summaries in zip(tallies, found, strict=False):
                tally.add_summaries(numbers, summaries)
            progress.advance(int(plain.sum()))
        alone = alone if bulk else list(range(count))
        singly = ((chunk, levels) for chunk in source.chunks(alone, RESPONSES_PER_TASK // 10))
        workers = n_jobs if len(alone) > RESPONSES_PER_TASK else 1
        for numbers, parts in in_parallel(_one_by_one, singly, workers, "processes"):
            for tally, part in zip(tallies, parts, strict=True):
                for whole, own in zip(tally.results, part, strict=True):
                    whole[numbers] = own
            progress.advance(len(numbers))
    if moderate and any(tally.cannot_borrow for tally in tallies):
        cautions.append(NOT_BORROWED)
    return [tally.table(source.names, moderate) for tally in tallies]


def _summaries(chunk: Chunk, groupings: list[Grouping]) -> tuple[Ints, list[Summaries]]:
    plain = not isinstance(chunk.values, list)
    return np.array(chunk.numbers), summarise(chunk.values, groupings) if plain else []


def _one_by_one(chunk: Chunk, levels: Sequence[Level]) -> tuple[list[int], list[list[np.ndarray]]]:
    tallies = [_Tally(level, len(chunk.numbers)) for level in levels]
    for tally in tallies:
        for place in range(len(chunk.numbers)):
            try:
                tally.add_column(place, chunk.column(place))
            except FAILURES as error:
                tally.notes[place], tally.sizes[place] = str(error), np.nan
    return chunk.numbers, [tally.results for tally in tallies]


class _Tally:
    """The results of one level. Each array's first axis runs over the responses."""

    def __init__(self, level: Level, count: int) -> None:
        self.level, layout = level, level.layout
        self.shift = Shift(layout, Responses((), ()), level.error)
        terms = len(level.targets)
        self.ratios = np.full((count, terms, len(FTests._fields), len(MOMENTS)), np.nan)
        #: The p-values of a response with categories, whose shares take the place of the moments.
        self.shares = np.full((count, terms), np.nan)
        self.differences = np.full((count, terms), np.nan)
        self.events = np.zeros(count)  # observations that differ from the commonest value
        self.sizes = np.full(count, float(layout.observations.sum()))
        self.notes = np.full(count, " ".join(left_out_note(layout)), dtype=object)

    @property
    def results(self) -> list[np.ndarray]:
        return [self.ratios, self.shares, self.differences, self.events, self.sizes, self.notes]

    @property
    def cannot_borrow(self) -> bool:
        """Whether the means' errors would gain by borrowing, and have no common scale for it."""
        means = (FTests(*own.T) for own in self.ratios[..., 0].swapaxes(0, 1))
        return any(
            would_gain(tests).sum() >= FEWEST and not can_borrow(tests).any() for tests in means
        )

    @property
    def grouping(self) -> Grouping:
        layout = self.level.layout
        of_row = np.full(len(self.level.used), -1, dtype=np.int32)
        of_row[self.level.used] = layout.measurements.of_row
        measured = layout.measurements
        return Grouping(of_row, layout.measurement_sizes, measured.cell, measured.replicated)

    def add_summaries(self, numbers: Ints, summaries: Summaries) -> None:
        """Test many numeric responses at once."""
        layout, (sums, commonest, distinct, scales) = self.level.layout, summaries
        orders, total = range(1, len(MOMENTS) + 1), layout.observations.sum()
        lacking = np.column_stack(
            [
                is_too_tied(r, commonest, distinct, layout.observations)
                | bool(r > 1 and too_few(layout, r))
                for r in orders
            ]
        )
        measured = layout.measurement_sizes >= len(MOMENTS)
        lacking[:, 2:] |= np.isnan(sums[0][measured, :, 2:]).any(
            axis=0
        )  # a condition has no spread
        sums[0][:, lacking] = np.nan
        means, squares, fourths = sums.reshape(3, sums.shape[1], -1)
        sparse = np.repeat(is_sparse(commonest, total), len(MOMENTS))
        fitted = self.shift.fitted(of_measurements(layout, means, squares, fourths, sparse))
        self.events[numbers] = total - commonest
        self._test(
            numbers,
            self.shift,
            CoordinateTable([], [], fitted, None, np.repeat(scales, len(MOMENTS))),
        )

    def add_column(self, number: int, column: pd.Series) -> None:
        """Test one response of any kind, on the rows in which it is present."""
        layout, responses = self.level.read(column)
        shift, self.sizes[number] = (
            Shift(layout, responses, self.level.error),
            layout.observations.sum(),
        )
        self.notes[number] = " ".join(left_out_note(layout))
        self.events[number] = self.sizes[number] - ties(responses.values[0][:, 0], layout.counts)[0]
        if responses.axes[0].has_moments:
            self._test(np.array([number]), shift, shift.table)
        else:
            self.shares[number] = [simes(shift.pvalues(own.term)) for own in self.level.targets]

    def table(self, names: list[str], moderate: bool) -> pd.DataFrame:
        """Return a row for each response and term."""
        terms = [target.term for target in self.level.targets]
        pvalues = np.empty(self.ratios[:, :, 0].shape)
        for term, measure in np.ndindex(pvalues.shape[1:]):
            ratios = FTests(*self.ratios[:, term, :, measure].T)
            pvalues[:, term, measure] = (
                moderated(ratios, self.events) if moderate else ratios
            ).pvalues
        pvalues[..., 0] = np.fmin(pvalues[..., 0], self.shares)
        parts = {f"p-{part}": p.ravel() for part, p in part_pvalues(pvalues, _PARTS).items()}
        table = row_labels(names, self.level.targets).assign(
            **{
                "difference": self.differences.ravel(),
                "df": [self.shift.rank(term) for term in terms] * len(names),
                **parts,
                "p": parts["p-any"],
                "n": np.repeat(self.sizes, len(terms)),
            }
        )
        table["n"] = table["n"].astype(float if np.isnan(self.sizes).any() else int)
        empty, events = (
            np.isnan(np.column_stack(list(parts.values()))),
            np.repeat(self.events, len(terms)),
        )
        rows = zip(
            np.repeat(self.notes, len(terms)),
            table["n"],
            table["df"],
            events,
            empty.tolist(),
            strict=True,
        )
        return table.assign(note=[_note(*row) for row in rows], cautions=None)

    def _test(self, numbers: Ints, shift: Shift, table: CoordinateTable) -> None:
        for number, (term, step, *_) in enumerate(self.level.targets):
            if not term.df:
                continue
            found = shift.joint(term, table).scaled(table.scales)
            self.ratios[numbers, number] = np.reshape(
                found, (len(found), len(numbers), -1)
            ).swapaxes(0, 1)
            if step is not None:
                estimates = shift.estimates(Contrasts(step), term.covariates, table)
                self.differences[numbers, number] = estimates[0, :: len(MOMENTS)]


def _note(note: str, size: float, df: int, events: float, empty: list[bool]) -> str:
    """Add to a response's note why parts are empty."""
    if np.isnan(size) or not any(empty):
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
