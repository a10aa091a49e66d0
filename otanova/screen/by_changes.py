"""A screen by the shift model. Numeric responses are tested in batches that share a design.

Workers reduce each response to sums for each measurement, unless covariates need its rows.
Responses that are no plain numbers, and those that fit no batch, are analysed one by one.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova._utils.threads import Progress
from otanova.design.layout import Layout
from otanova.engines.linear_model.model_matrix import ranks_within
from otanova.engines.shift.batches import needs_rows, table_of_rows, table_of_summaries
from otanova.engines.shift.constant_conditions import may_be_normalised
from otanova.engines.shift.coordinates import ties
from otanova.engines.shift.parts import MOMENTS, simes
from otanova.engines.shift.shift_model import ShiftModel
from otanova.engines.shift.sparse import Grouping, Summaries, summarise
from otanova.responses import Responses
from otanova.screen.by_level import FAILURES, Level, left_out_note
from otanova.screen.chunks import Chunk, Source, in_parallel
from otanova.screen.missing_values import OwnSizes, can_be_stacked
from otanova.screen.tally import Tally

RESPONSES_PER_TASK, DESIGNS_PER_TASK = 250, 50
#: Responses that need their rows are made dense in batches of this many values.
ROW_VALUES = 150_000
NOT_BORROWED = (
    "No variances were borrowed across the responses. They may have different units, and without "
    "several rows in each replicate nothing puts them on one scale. Each is judged by its own "
    "error; moderate=False does the same without this caution."
)
#: Responses whose measurements have the same sizes: the number and the summaries of each.
_Alike = list[tuple[int, Summaries]]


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
    batches = [_Batches(level, count) for level in levels]
    groupings = [own.grouping for own in batches]
    alone, counted = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    with Progress(count, show, "responses") as progress:
        if all(level.layout.counts is None for level in levels):
            chunks = source.chunks(range(count), RESPONSES_PER_TASK)
            tasks = ((chunk, groupings) for chunk in chunks if not isinstance(chunk.values, list))
            for numbers, found in in_parallel(_reduced, tasks, n_jobs, "threads"):
                for own, reduced in zip(batches, found, strict=True):
                    own.add(numbers, reduced)
                progress.advance(len(numbers))
                counted[numbers] = True
            for own in batches:
                own.finish(n_jobs)
            alone = ~np.all([own.done for own in batches], axis=0)
            progress.advance(-int((alone & counted).sum()))  # these are still to do

        chunks = source.chunks(np.flatnonzero(alone).tolist(), RESPONSES_PER_TASK // 10)
        workers = n_jobs if alone.sum() > RESPONSES_PER_TASK else 1
        singly = ((chunk, levels) for chunk in chunks)
        for numbers, parts in in_parallel(_one_by_one, singly, workers, "processes"):
            for own, part in zip(batches, parts, strict=True):
                own.tally.put(np.array(numbers), part)
            progress.advance(len(numbers))
    if moderate and any(own.tally.cannot_borrow for own in batches):
        cautions.append(NOT_BORROWED)
    return [own.tally.table(source.names, own.shift, moderate) for own in batches]


def _reduced(
    chunk: Chunk, groupings: list[Grouping | None]
) -> tuple[Ints, list[Summaries | Chunk]]:
    """Summarise a chunk for each level that has a grouping. The others get the chunk itself."""
    summaries = iter(summarise(chunk.values, [own for own in groupings if own is not None]))
    return np.array(chunk.numbers), [chunk if own is None else next(summaries) for own in groupings]


class _Batches:
    """Tests the numeric responses of one level."""

    def __init__(self, level: Level, count: int) -> None:
        self.level = level
        self.tally = Tally(level, count)
        self.shift = ShiftModel(level.layout, Responses((), ()), level.error)
        self.done = np.zeros(count, dtype=bool)
        #: Responses that lack so much that they need another design, by their measurements' sizes.
        self._waiting: dict[bytes, _Alike] = {}

    @property
    def grouping(self) -> Grouping | None:
        """How the rows of the data form measurements; None if summaries will not do."""
        layout, measured = self.level.layout, self.level.layout.measurements
        if needs_rows(layout):
            return None
        of_row = np.full(len(self.level.used), -1, dtype=np.int32)
        of_row[self.level.used] = measured.of_row
        return Grouping(of_row, layout.measurement_sizes, measured.cell, measured.replicated)

    def add(self, numbers: Ints, reduced: Summaries | Chunk) -> None:
        """Test a chunk, or keep some of it for `finish`."""
        if isinstance(reduced, Chunk):
            width = max(ROW_VALUES // len(self.level.used), 1)
            for start in range(0, len(numbers), width):
                part = slice(start, start + width)
                self._add_rows(numbers[part], reduced.dense(part)[self.level.used])
            return
        # A control that was set to a constant needs the rules of a single analysis.
        cell = self.level.layout.measurements.cell
        normalised = may_be_normalised(group_means(reduced.sums[0, ..., 0], cell), reduced.scales)
        usable = np.isfinite(reduced.scales) & ~normalised
        ready = usable & self._share_the_design(reduced.sizes)
        if ready.any():
            self._add_summaries(numbers[ready], self.shift, reduced.take(ready))
        terms = [term for term, _ in self.level.targets]
        stacked = usable & ~ready & can_be_stacked(self.level.layout, terms, reduced)
        if stacked.any():
            self._add_stacked(numbers[stacked], reduced.take(stacked))
        for place in np.flatnonzero(usable & ~ready & ~stacked):
            alike = self._waiting.setdefault(reduced.sizes[:, place].tobytes(), [])
            alike.append((numbers[place], reduced.take([place])))

    def finish(self, n_jobs: int) -> None:
        """Test what was kept back."""
        sets = list(self._waiting.values())
        starts = range(0, len(sets), DESIGNS_PER_TASK)
        tasks = ((self.level, sets[start : start + DESIGNS_PER_TASK]) for start in starts)
        workers = n_jobs if len(sets) > RESPONSES_PER_TASK else 1
        for numbers, results in in_parallel(_in_own_designs, tasks, workers, "processes"):
            self.tally.put(numbers, results)
            self.done[numbers] = True

    def add_alike(self, numbers: Ints, summaries: Summaries) -> None:
        """Test responses that lack the same numbers of rows, if their summaries still hold."""
        measured, sizes = self.level.layout.measurements, summaries.sizes[:, 0]
        # The design depends on how many rows each measurement keeps, and not on which.
        shift = self._shift_among(numbers, self._ranks < sizes[measured.of_row])
        if shift is None or needs_rows(shift.layout):
            return
        same_kind = shift.layout.measurements.replicated == measured.replicated
        if same_kind and np.array_equal(shift.layout.measurement_sizes, sizes[sizes > 0]):
            self._add_summaries(numbers, shift, summaries.in_measurements(sizes > 0))

    @cached_property
    def _ranks(self) -> Ints:
        """Number the rows inside each measurement."""
        measurement = self.level.layout.measurements.of_row
        return ranks_within(measurement, np.arange(len(measurement)))

    def _share_the_design(self, sizes: Floats) -> Bools:
        """Whether responses with these numbers of rows have the linear model of complete ones."""
        layout = self.level.layout
        full = layout.measurement_sizes[:, None]
        # A replicate counts once, however many rows it has. But a covariate is centred by rows,
        # which moves the terms that it is crossed with; and a mixed model looks at their numbers.
        crossed = any(term.covariates and len(term.codes) > 1 for term in layout.terms)
        designs = (self.shift.design(own.term) for own in self.level.targets if own.term.df)
        if not layout.measurements.replicated or crossed or any(d and d.is_mixed for d in designs):
            return np.asarray((sizes == full).all(axis=0))
        return np.asarray((sizes >= np.minimum(full, len(MOMENTS))).all(axis=0))

    def _add_summaries(self, numbers: Ints, shift: ShiftModel, summaries: Summaries) -> None:
        self._count(numbers, summaries.by_cell(shift.layout.measurements.cell).astype(int))
        self.tally.add(numbers, shift, table_of_summaries(shift, summaries), summaries.commonest)

    def _add_stacked(self, numbers: Ints, summaries: Summaries) -> None:
        self._count(numbers, summaries.sizes.astype(int))
        self.tally.add_stacked(numbers, OwnSizes(self.shift, summaries), summaries.commonest)

    def _add_rows(self, numbers: Ints, values: Floats) -> None:
        """Test together those responses that lack the same rows."""
        present = ~np.isnan(values)
        alike: dict[bytes, list[int]] = {}
        usable = ~np.isinf(values).any(axis=0) & ~_may_have_a_constant(self.level.layout, values)
        for place in np.flatnonzero(usable).tolist():
            alike.setdefault(present[:, place].tobytes(), []).append(place)
        for places in alike.values():
            rows = present[:, places[0]]
            if len(places) == 1 and not rows.all():
                continue  # it is no batch, and is left to the workers
            shift = self.shift if rows.all() else self._shift_among(numbers[places], rows)
            if shift is not None and needs_rows(shift.layout):
                by_cell = np.tile(shift.layout.observations[:, None], len(places))
                self._count(numbers[places], by_cell)
                table, commonest = table_of_rows(shift, values[:, places][rows])
                self.tally.add(numbers[places], shift, table, commonest)

    def _shift_among(self, numbers: Ints, present: Bools) -> ShiftModel | None:
        """Return the model of some rows, or else note that these responses cannot be tested."""
        try:
            return ShiftModel(self.level.layout_among(present), Responses((), ()), self.level.error)
        except FAILURES as error:
            self.tally.fail(numbers, error)
            self.done[numbers] = True
            return None

    def _count(self, numbers: Ints, by_cell: Ints) -> None:
        """Note how many rows, as cells × responses, each of these responses has."""
        self.done[numbers] = True
        self.tally.sizes[numbers] = by_cell.sum(axis=0)
        layout = self.level.layout
        lacking = by_cell.sum(axis=0) < len(layout.cell)  # the others' notes are the level's own
        notes = [" ".join(left_out_note(layout, own)) for own in by_cell.T[lacking]]
        self.tally.notes[numbers[lacking]] = notes


def _may_have_a_constant(layout: Layout, values: Floats) -> Bools:
    """Sift rows × responses, which may have gaps, for a normalised control."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = group_means(np.where(known, values, 0), layout.cell)
        means /= 1 if known.all() else group_means(1.0 * known, layout.cell)
    return may_be_normalised(means)


def _in_own_designs(level: Level, sets: list[_Alike]) -> tuple[Ints, list[np.ndarray]]:
    """Test sets of responses that each need a design. Returns those done, and their results."""
    numbers = np.array([number for alike in sets for number, _ in alike])
    batches, start = _Batches(level, len(numbers)), 0
    for alike in sets:
        summaries = Summaries.joined([own for _, own in alike])
        batches.add_alike(start + np.arange(len(alike)), summaries)
        start += len(alike)
    return numbers[batches.done], [own[batches.done] for own in batches.tally.results]


def _one_by_one(chunk: Chunk, levels: Sequence[Level]) -> tuple[list[int], list[list[np.ndarray]]]:
    tallies = [Tally(level, len(chunk.numbers)) for level in levels]
    for tally in tallies:
        for place in range(len(chunk.numbers)):
            try:
                _add_column(tally, place, chunk.column(place))
            except FAILURES as error:
                tally.fail(place, error)
    return chunk.numbers, [tally.results for tally in tallies]


def _add_column(tally: Tally, number: int, column: pd.Series) -> None:
    """Test one response of any kind, on the rows in which it is present."""
    layout, responses = tally.level.read(column)
    shift = ShiftModel(layout, responses, tally.level.error)
    tally.sizes[number] = layout.observations.sum()
    tally.notes[number] = " ".join(left_out_note(layout))
    commonest = ties(responses.values[0][:, 0], layout.counts)[0]
    if responses.axes[0].has_moments:
        tally.add(np.array([number]), shift, shift.table, np.array([commonest]))
    else:
        tally.events[number] = tally.sizes[number] - commonest
        tally.shares[number] = [simes(shift.pvalues(own.term)) for own in tally.level.targets]
