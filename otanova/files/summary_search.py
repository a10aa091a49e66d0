"""Finding the rows that summarise the rows above them.

A *run* is one or more rows in a row that each equal a statistic of the same *window* of earlier
rows. Its labels and place say how small the chance of that must be for it to count.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.files.row_labels import RowLabels
from otanova.files.summary_arithmetic import CENTRES, SPREADS, TRIVIAL, Arithmetic, Window
from otanova.files.summary_words import Word


class Limits(NamedTuple):
    """The greatest chance at which a run is a summary, and at which it earns a caution."""

    certain: float
    possible: float


WORD = Limits(1, 1)  # Mean
SET_OFF_NAME = Limits(0.1, 1)  # SD, under m1, m2 and m3
NAME = Limits(0.005, 1)  # SD, among other initials
SET_OFF = Limits(1e-3, 0.05)  # an unknown label that is unlike the others, or a row after a gap
UNLABELLED = Limits(1e-4, 0.02)  # in a table without labels
LIKE_DATA = Limits(1e-6, 0.005)  # with labels like those of the other rows

#: Up to this many rows, every row is tried. In longer tables, so are these first ones, marked
#: rows, and the last rows of groups of at least _LARGE_GROUP.
SHORT = 2000
_LARGE_GROUP = 25
_LONGEST_RUN = 16
_LAST_ROWS = 6
#: The share of a row's numbers that must agree: most, or under a summary word half.
_MOST = 0.51
_HALF = 0.5
#: A label is no longer tried once it has failed this many times more than it has agreed.
_PATIENCE = 4
_PATIENCE_IN_ALL = 50


@dataclass
class Run:
    """Rows that may be summaries, and the statistic that each equals, if any."""

    start: int
    statistics: list[str | None] = field(default_factory=list)
    chances: list[float] = field(default_factory=list)
    limits: Limits = LIKE_DATA
    tries: int = 1  # the number of places where as good an agreement would have been noticed

    @property
    def rows(self) -> range:
        """Its positions in the table."""
        return range(self.start, self.start + len(self.statistics))

    @property
    def chance(self) -> float:
        """The chance that data would agree as well, at any of the places tried."""
        return math.prod(self.chances) * self.tries

    @property
    def is_certain(self) -> bool:
        """Whether it is a summary."""
        return self.chance <= self.limits.certain

    @property
    def is_possible(self) -> bool:
        """Whether it may be one."""
        return self.chance <= self.limits.possible


def find_runs(values: Floats, labels: RowLabels, *, in_every_column: bool = False) -> list[Run]:
    """Return the runs that are or may be summaries. `values` is (rows, columns)."""
    with np.errstate(all="ignore"):  # empty windows and huge numbers just fail to agree
        return _Search(Arithmetic(values), labels, in_every_column).runs()


class _Search:
    def __init__(self, arithmetic: Arithmetic, labels: RowLabels, in_every_column: bool) -> None:
        self._arithmetic = arithmetic
        self._labels = labels
        self._size = labels.size
        self._agreement = 1.0 if in_every_column else _MOST
        self._group_ends = np.flatnonzero(labels.ends_group)
        self._found: list[Run] = []
        self._is_data = np.ones(self._size, bool)
        self._after_certain = 0  # the row after the last summary
        self._after_any = 0  # the row after the last run that may turn out to be one
        self._agreed: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()

    def runs(self) -> list[Run]:
        queue = self._candidates()
        while len(queue):
            row, queue = int(queue[0]), queue[1:]
            run = self._best_run(row)
            mark = self._labels.mark(row)
            if run is not None and (run.is_possible or mark is not None):
                queue = self._accept(run, queue)
            elif mark is not None:
                queue = self._reject(row, mark, queue)
        self._weigh_labels()
        return [run for run in self._found if run.is_possible]

    def _accept(self, run: Run, queue: Ints) -> Ints:
        self._found.append(run)
        mark = self._labels.mark(run.start)
        if mark is not None:
            self._agreed[mark] += 1
        self._after_any = stop = run.rows.stop
        if run.is_certain:
            self._is_data[run.start : stop] = False
            self._after_certain = stop
        queue = queue[np.searchsorted(queue, stop) :]
        if mark is None:  # the next group begins here, though no label says so
            following = np.arange(stop + 2, min(stop + SHORT // 4, self._size))
            queue = np.union1d(queue, self._screened(following))
        return queue

    def _reject(self, row: int, mark: str, queue: Ints) -> Ints:
        self._failed[mark] += 1
        spared = queue >= self._size - _LAST_ROWS
        if self._failed[mark] == self._agreed[mark] + _PATIENCE:
            return queue[spared | ~self._labels.marked_alike(row)[queue]]
        if self._failed.total() == self._agreed.total() + _PATIENCE_IN_ALL:
            return queue[spared | self._labels.has_word[queue] | ~self._labels.is_marked[queue]]
        return queue

    def _weigh_labels(self) -> None:
        """Pool the evidence for a label that mostly agrees. One that mostly fails is a level."""
        by_mark = defaultdict(list)
        for run in self._found:
            if (mark := self._labels.mark(run.start)) is not None:
                by_mark[mark].append(run)
        for runs in by_mark.values():
            rows = np.count_nonzero(self._labels.marked_alike(runs[0].start))
            if 2 * len(runs) > rows > 1:
                pooled = math.prod(math.prod(run.chances) for run in runs)
                for run in runs:
                    run.chances = [pooled]
                    run.tries = 1
            elif 2 * len(runs) < rows:
                for run in runs:
                    run.limits = Limits(UNLABELLED.certain, min(run.limits.possible, 0.05))

    def _candidates(self) -> Ints:
        """Return the rows that are worth a full look, in order."""
        gaps = np.flatnonzero(self._labels.after_gap)
        rows = [self._labels.marked, gaps if len(gaps) <= _PATIENCE_IN_ALL else gaps[-3:]]
        if self._size <= SHORT:
            rows.append(np.arange(self._size)[-_LAST_ROWS:])
        is_large = np.diff(self._group_ends, prepend=-1) >= _LARGE_GROUP
        ends = np.append(self._group_ends[is_large][:SHORT], self._size - 1)
        last = (ends[:, None] - np.arange(_LAST_ROWS)).ravel()
        screened = np.union1d(np.arange(min(self._size, SHORT)), last)
        rows.append(self._screened(screened[screened >= 2]))
        queue = np.unique(np.concatenate(rows))
        return queue[queue >= 2]

    def _screened(self, rows: Ints) -> Ints:
        """Keep the rows that agree well enough with a moment, together with the row below."""
        ends = self._group_ends[np.searchsorted(self._group_ends, rows)]
        tries = np.where(ends - rows < _LAST_ROWS, len(self._group_ends), self._size)
        tries[self._size - rows <= _LAST_ROWS] = 1
        passed = np.zeros(len(rows), bool)
        for starts in self._window_starts(rows) if len(rows) else ():
            window = self._arithmetic.stretches(starts, rows)
            chances = self._arithmetic.chances(rows, window, self._agreement).min(axis=0)
            hits = np.flatnonzero(np.isfinite(chances))
            if len(hits):
                window = self._arithmetic.stretches(starts[hits], rows[hits])
                below = np.minimum(rows[hits] + 1, self._size - 1)
                second = self._arithmetic.chances(below, window, self._agreement).min(axis=0)
                both = chances[hits] * np.minimum(second, 1) * tries[hits]
                passed[hits] |= both <= UNLABELLED.possible
        return rows[passed]

    def _window_starts(self, rows: Ints) -> Iterator[Ints]:
        """Yield, for each way to group the rows, where the group above each row begins."""
        for least in {self._after_certain, self._after_any}:
            yield np.full(len(rows), least)
        for starts in self._labels.group_starts:
            yield np.maximum(starts[np.searchsorted(starts, rows) - 1], self._after_certain)

    def _windows(self, row: int) -> list[Window]:
        """Describe each set of earlier rows that this row might summarise."""
        arithmetic = self._arithmetic
        has_word = self._labels.has_word[row]
        windows = []
        for start in sorted({int(starts[0]) for starts in self._window_starts(np.array([row]))}):
            if row - start > SHORT and not has_word:  # sorting is too slow to do on suspicion
                windows.append(arithmetic.stretches(np.array([start]), np.array([row])))
            elif row - start >= 2:
                windows.append(arithmetic.described(np.arange(start, row)))
        is_near_end = self._size <= SHORT or self._size - row <= _LONGEST_RUN
        if is_near_end and (has_word or self._after_certain or self._labels.is_marked[row]):
            # A block of summaries at the end describes all the data, or each level in turn.
            earlier = self._is_data[:row]
            chosen = [earlier & same[:row] for same in self._labels.same_level(row)]
            chosen += [earlier] if self._after_certain else []
            windows += [arithmetic.described(np.flatnonzero(c)) for c in chosen if c.sum() >= 2]
        return windows

    def _best_run(self, row: int) -> Run | None:
        runs = [run for window in self._windows(row) if (run := self._run(row, window))]
        return min(runs, key=lambda run: (not run.is_certain, run.chance), default=None)

    def _run(self, start: int, window: Window) -> Run | None:
        """Follow the rows from `start` for as long as they summarise this window."""
        labels = self._labels
        last_data = start - 1
        while last_data and not self._is_data[last_data]:
            last_data -= 1
        is_set_off = labels.differ(start, last_data)
        run = Run(start)
        for row in range(start, min(start + _LONGEST_RUN, self._size)):
            word = labels.word(row)
            stands_out = labels.differ(row, last_data)
            if is_set_off and not stands_out and not word:
                break  # the data go on
            statistic, chance = self._agreement_of(row, window, word, run)
            is_announced = word is not None and (stands_out or not word.could_be_name)
            if statistic is None and not (is_announced or (word and any(run.statistics))):
                break
            run.statistics.append(statistic)
            run.chances.append(chance)
        self._trim(run, is_set_off)
        if not any(run.statistics):
            return None
        run.limits, run.tries = self._limits(run, is_set_off)
        is_unmarked = not (is_set_off or labels.has_word[start])
        if is_unmarked and window.size.max() < 3 and not run.is_certain:
            return None  # a value between two others is too common to mention
        return run

    def _agreement_of(
        self, row: int, window: Window, word: Word | None, run: Run
    ) -> tuple[str | None, float]:
        """Return the statistic that a row equals, and the chance of that."""
        agreement = _HALF if word and self._agreement < 1 else self._agreement
        chances = self._arithmetic.chances(np.array([row]), window, agreement)[:, 0]
        if word is not None:
            allowed = set(word.statistics)
        elif run.statistics or self._labels.is_marked[row]:
            allowed = set(window.statistics) - set(run.statistics)
        else:  # the rarer statistics would only add false alarms
            allowed = {*CENTRES[:2], *SPREADS[:2], *TRIVIAL, "sum", "count"}
        agreeing = {
            name: chance
            for name, chance in zip(window.statistics, chances.tolist(), strict=True)
            if name in allowed and chance <= 1
        }
        best = min(agreeing, key=agreeing.__getitem__, default=None)
        return (None, 1.0) if best is None else (best, agreeing[best])

    def _trim(self, run: Run, is_set_off: bool) -> None:
        """Give back last rows that agree only weakly, and so may be the next group's data."""
        labels = self._labels
        while len(run.statistics) > 1:
            last = run.rows[-1]
            is_apart = labels.ends_group[last] and not labels.ends_group[last - 1]
            if labels.has_word[last] or is_set_off or is_apart or run.chances[-1] <= 0.01:
                return
            run.statistics.pop()
            run.chances.pop()

    def _limits(self, run: Run, is_set_off: bool) -> tuple[Limits, int]:
        """Return the limits that a run's labels and place call for, and the number of tries."""
        labels = self._labels
        agreeing = [row for row, name in zip(run.rows, run.statistics, strict=True) if name]
        words = [word for word in map(labels.word, agreeing) if word]
        if len(words) > 1 or any(not word.could_be_name for word in words):
            return WORD, 1
        if words:
            return (SET_OFF_NAME if is_set_off else NAME), 1
        ends_table = run.rows.stop == self._size
        ends_group = labels.ends_group[run.rows[-1]]
        if labels.is_marked[run.start] or (labels.after_gap[run.start] and ends_group):
            is_apart = is_set_off or labels.after_gap[run.start]
            if ends_table and is_apart and not set(run.statistics) <= set(TRIVIAL):
                return SET_OFF._replace(possible=1), 1
            return SET_OFF, len(labels.marked) + int(labels.after_gap.sum())
        tries = 1 if ends_table else len(self._group_ends) if ends_group else self._size
        return (LIKE_DATA if labels.has_text else UNLABELLED), tries
