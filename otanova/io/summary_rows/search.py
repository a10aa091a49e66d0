"""Finding the rows that summarise the rows above them.

A *run* is one or more rows in a row that each equal a statistic of the same *window* of earlier
rows. Its labels and place say how small the chance of that must be for it to count.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.io.summary_rows.arithmetic import TRIVIAL, Arithmetic, Window
from otanova.io.summary_rows.labels import RowLabels, Word


class Limits(NamedTuple):
    """The greatest chance at which a run is a summary, and at which it earns a caution."""

    certain: float
    possible: float


WORD = Limits(1, 1)  # Mean
SET_OFF_NAME = Limits(0.1, 1)  # SD, under m1, m2 and m3
NAME = Limits(1e-4, 0.02)  # SD, among other initials
SET_OFF = Limits(1e-3, 0.02)  # an unknown label that is unlike the others, or a row after a gap
UNLABELLED = Limits(1e-4, 0.02)  # in a table without labels
LIKE_DATA = Limits(1e-6, 0.005)  # with labels like those of the other rows

#: Without a word to name it, each statistic is one more opportunity for chance. So the chance is
#: multiplied by about how much rarer than the mean it is, on sheets, as a run's first row.
_RARITY = {"mean": 1, "count": 1, "median": 3, "sum": 3, "SD": 3, "SEM": 3}
_RARE = 20
#: A row with labels like those of the data joins a run by itself only at this chance.
_TELLING = 0.01

#: Up to this many rows, every row is tried. In longer tables, so are marked rows, the ends of
#: large groups, and a stretch of rows at the top and after each summary.
SHORT = 2000
_STRETCH = 500
_LARGE_GROUP = 25
_LONGEST_RUN = 16
_LAST_ROWS = 6
#: Evidence is pooled over this many groups.
_POOLED = 20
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
        self._recurring = self._recurring_rows()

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
        if mark is None:  # the next group may begin here, though no label says so
            following = np.arange(stop, min(stop + _STRETCH, self._size))
            following = np.union1d(following, self._ends_of_large_groups(stop))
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
            alike = self._labels.marked_alike(runs[0].start)
            rows = np.count_nonzero(alike)
            is_grouped = (alike[1:] & alike[:-1]).any()
            telling = {run.statistics[int(np.argmin(run.chances))] for run in runs}
            if len(telling) == 1 and 4 * len(runs) >= 3 * rows > 3:
                # Each run is the best of several windows.
                pooled = math.prod(min(3 * math.prod(run.chances), 1) for run in runs)
                for run in runs:
                    if pooled < run.chance:
                        run.chances = [pooled]
                        run.tries = 1
            elif 2 * len(runs) < rows + is_grouped:
                for run in runs:
                    run.limits = UNLABELLED

    def _recurring_rows(self) -> dict[int, float]:
        """Find rows that agree at the same place in every group, with the chance of that."""
        found: dict[int, float] = {}
        for starts in self._labels.group_starts:
            stops = np.append(starts[1:], self._size)
            for back in range(1, 4):
                rows = np.maximum(stops - back, starts)
                window = self._arithmetic.stretches(starts[:_POOLED], rows[:_POOLED])
                chances = self._arithmetic.chances(rows[:_POOLED], window, self._agreement)
                rarities = [_RARITY[name] for name in window.statistics]
                pooled = float((chances.prod(axis=1) * rarities).min())
                if pooled <= UNLABELLED.possible and not self._labels.is_marked[rows].any():
                    found |= dict.fromkeys(rows.tolist(), pooled)
        return found

    def _candidates(self) -> Ints:
        """Return the rows that are worth a full look, in order."""
        gaps = np.flatnonzero(self._labels.after_gap)
        rows: list[Ints] = [
            self._labels.marked,
            gaps if len(gaps) <= _PATIENCE_IN_ALL else gaps[-3:],
        ]
        rows.append(np.fromiter(self._recurring, int))
        if self._size <= SHORT:
            rows.append(np.arange(self._size)[-_LAST_ROWS:])
        first = np.arange(2, self._size if self._size <= SHORT else _STRETCH)
        rows.append(self._screened(np.union1d(first, self._ends_of_large_groups(0))))
        queue = np.unique(np.concatenate(rows))
        return queue[queue >= 2]

    def _ends_of_large_groups(self, start: int) -> Ints:
        """Return the last rows of the table, and of the next large groups after a row."""
        is_large = np.diff(self._group_ends, prepend=-1) >= _LARGE_GROUP
        ends = self._group_ends[is_large & (self._group_ends >= start)][:_PATIENCE_IN_ALL]
        rows = (np.append(ends, self._size - 1)[:, None] - np.arange(_LAST_ROWS)).ravel()
        return rows[rows >= max(start, 2)]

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
        """Return the run from this row. Its first row may be data that lie near the mean."""
        run = self._likeliest_run(row)
        if run is None or len(run.rows) < 2 or self._labels.is_marked[row] or not run.is_possible:
            return run
        for head in range(1, min(len(run.rows), 3)):
            later = self._likeliest_run(row + head)
            if later and math.prod(later.chances) <= min(math.prod(run.chances[head:]), 0.1):
                return replace(run, statistics=run.statistics[:head], chances=run.chances[:head])
        return run

    def _likeliest_run(self, row: int) -> Run | None:
        runs = [run for window in self._windows(row) if (run := self._run(row, window))]
        return min(runs, key=lambda run: (not run.is_certain, run.chance), default=None)

    def _run(self, start: int, window: Window) -> Run | None:
        """Follow the rows from `start` for as long as they summarise this window."""
        labels = self._labels
        last_data = start - 1
        while last_data and not self._is_data[last_data]:
            last_data -= 1
        is_set_off = labels.differ(start, last_data)
        begins_apart = is_set_off or labels.is_marked[start] or labels.after_gap[start]
        run = Run(start)
        for row in range(start, min(start + _LONGEST_RUN, self._size)):
            word = labels.word(row)
            stands_out = self._stands_out(row, start, last_data)
            if is_set_off and not stands_out and not word:
                break  # the data go on
            if row > start and not begins_apart and self._begins_anew(run, row, stands_out):
                break  # summaries begin only here
            if word and any(labels.mark(row) == labels.mark(other) for other in run.rows):
                break
            statistic, chance = self._agreement_of(row, window, word, run)
            if not self._joins(run, row, statistic, chance, stands_out):
                break
            run.statistics.append(statistic)
            run.chances.append(chance)
        self._trim(run, last_data)
        if not any(run.statistics):
            return None
        run.limits, run.tries = self._limits(run, is_set_off)
        if start in self._recurring:
            run.chances[0] = min(run.chances[0], self._recurring[start])
            run.tries = 1
        is_unmarked = not (is_set_off or labels.has_word[start])
        if is_unmarked and window.size.max() < 3 and not run.is_certain:
            return None  # a value between two others is too common to mention
        return run

    def _begins_anew(self, run: Run, row: int, stands_out: bool) -> bool:
        """Whether a row's label or gap shows that the run before it, which had neither, is data."""
        if word := self._labels.word(row):
            return run.chance > _TELLING or run.statistics[0] in word.statistics
        return stands_out or bool(self._labels.after_gap[row])

    def _joins(
        self, run: Run, row: int, statistic: str | None, chance: float, stands_out: bool
    ) -> bool:
        """Whether a row belongs to a run. The more it looks like data, the better it must agree."""
        labels = self._labels
        if word := labels.word(row):
            words = [word, *filter(None, map(labels.word, run.rows))]
            is_announced = stands_out or not all(each.could_be_name for each in words)
            return is_announced or statistic is not None
        if statistic is None:
            return False
        if row == run.start or stands_out or chance <= _TELLING:
            return True
        is_under_its_word = not any(run.statistics)  # a word may have a row of its own
        is_common = statistic in (*_RARITY, *TRIVIAL)
        return is_common and (is_under_its_word or not labels.has_word[run.start])

    def _stands_out(self, row: int, start: int, last_data: int) -> bool:
        """Whether a row of the run from `start` has labels unlike those of the data."""
        labels = self._labels
        goes_on = row > start and labels.is_marked[start] and labels.interrupts(row, last_data)
        return goes_on or labels.differ(row, last_data)

    def _agreement_of(
        self, row: int, window: Window, word: Word | None, run: Run
    ) -> tuple[str | None, float]:
        """Return the statistic that a row equals, and the chance of that."""
        agreement = _HALF if word and self._agreement < 1 else self._agreement
        chances = self._arithmetic.chances(np.array([row]), window, agreement)[:, 0]
        agreeing = {}
        for name, chance in zip(window.statistics, chances.tolist(), strict=True):
            is_allowed = name in word.statistics if word else name not in run.statistics
            if is_allowed and chance <= 1:
                is_expected = name in ("SD", "SEM") and (word or run.statistics)
                agreeing[name] = min(chance * (1 if is_expected else _RARITY.get(name, _RARE)), 1)
        best = min(agreeing, key=agreeing.__getitem__, default=None)
        return (None, 1.0) if best is None else (best, agreeing[best])

    def _trim(self, run: Run, last_data: int) -> None:
        """Give back last rows that agree only weakly, and so may be the next group's data."""
        labels = self._labels
        while len(run.statistics) > 1:
            last = run.rows[-1]
            is_apart = labels.ends_group[last] and not labels.ends_group[last - 1]
            stands_out = self._stands_out(last, run.start, last_data)
            if labels.has_word[last] or stands_out or is_apart or run.chances[-1] <= _TELLING:
                return
            run.statistics.pop()
            run.chances.pop()

    def _limits(self, run: Run, is_set_off: bool) -> tuple[Limits, int]:
        """Return the limits that a run's labels and place call for, and the number of tries."""
        labels = self._labels
        agreeing = [row for row, name in zip(run.rows, run.statistics, strict=True) if name]
        words = [word for word in map(labels.word, agreeing) if word]
        if (len(words) > 1 and is_set_off) or any(not word.could_be_name for word in words):
            return WORD, 1
        if words and is_set_off:
            return SET_OFF_NAME, 1
        ends_table = run.rows.stop == self._size
        ends_group = labels.ends_group[run.rows[-1]]
        if words:
            return NAME, 1 if ends_table else int(labels.has_word.sum())
        if labels.is_marked[run.start] or (labels.after_gap[run.start] and ends_group):
            gaps = int(labels.after_gap.sum())
            is_apart = is_set_off or (labels.after_gap[run.start] and gaps == 1)
            if ends_table and is_apart and {"mean", "SD", "SEM", "sum"} & set(run.statistics):
                return SET_OFF._replace(possible=1), 1
            return SET_OFF, 1 if ends_table and is_apart else len(labels.marked) + gaps
        tries = 1 if ends_table else len(self._group_ends) if ends_group else self._size
        return (LIKE_DATA if labels.has_text else UNLABELLED), tries
