"""The labels of a table's rows: which announce a summary, and where groups begin."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Ints
from otanova.io.layout.lines import is_wording, spelled
from otanova.io.raw_columns import RawColumn, Written
from otanova.io.summary_rows.arithmetic import CENTRES, SPREADS

# Labels that announce a summary. They say where to look, and arithmetic decides.


class Word(NamedTuple):
    """The statistics that a label may stand for, and whether it could also be a subject's name."""

    statistics: tuple[str, ...]
    could_be_name: bool


_WORDS = {
    r"(?:geo\w* ?)?means?|averages?|avg|median[ae]?|mittelwert|durchschnitt|moyenne|médiane"
    r"|promedio|média|gemiddelde|średnia|среднее|平均[值値]?|均值|평균": Word(CENTRES, False),
    r"ave?|mw|media": Word(CENTRES, True),
    r"sem|st(?:d|andard)? ?(?:dev|err)\w*|stabw\w*|standardabweichung|[ée]cart[- ]?type|variance"
    r"|标准差|標準偏差": Word(SPREADS, False),
    r"sd|se|std|var|% ?cv|cv ?%?": Word(SPREADS, True),
    r"total|sum|summe|somme|suma|gesamt|合計|合计": Word(("sum", "count"), False),
    r"n|count|number(?: of values)?|anzahl": Word(("count",), True),
    r"min|minimum": Word(("minimum",), True),
    r"max|maximum": Word(("maximum",), True),
    r"p|p[- ]?value|t[- ]?test|95 ?% ?ci|range": Word((), True),
}
_PATTERN = re.compile("|".join(f"({pattern})" for pattern in _WORDS))
_MEANINGS = list(_WORDS.values())
_LONGEST = 40


def summary_word(cell: Any) -> Word | None:
    """Recognise 'Mean' or 'S.D.', and also 'Mean WT' or 'SEM (n = 6)'."""
    if not isinstance(cell, str) or not 0 < len(cell) <= _LONGEST:
        return None
    text = cell.lower().replace(".", "").rstrip(" :=")
    if match := _PATTERN.fullmatch(text):
        return _MEANINGS[(match.lastindex or 1) - 1]
    parts = text.replace("(", " ").replace("±", " ").split()
    for part in (parts[0], parts[-1]) if len(parts) > 1 else ():
        if match := _PATTERN.fullmatch(part):
            word = _MEANINGS[(match.lastindex or 1) - 1]
            is_plain = word.statistics in (CENTRES, SPREADS)  # "Total lysate" is a sample
            return word if is_plain else word._replace(could_be_name=True)
    return None


# What the labels of a table's rows show: where groups begin, and which rows stand out.

#: The forms of a label. m4 and 4 are numbered, and Mean is plain.
_EMPTY, _NUMBERED, _PLAIN = range(3)
#: A column with more labels than this is no factor, and only its short plain ones are looked up.
_MANY = 2000


class RowLabels:
    """The labels of N rows.

    Attributes
    ----------
    group_starts : list of arrays
        For each way to group the rows, by empty rows or by a label, the first row of each group.
    marked : array
        The rows whose label is a summary word, or is unlike the labels above it.
    """

    def __init__(self, columns: Sequence[RawColumn], after_gap: Bools) -> None:
        self.size = len(after_gap)
        # In a table that is double-spaced throughout, empty rows mean nothing.
        self.after_gap = after_gap if after_gap.mean() < 0.45 else np.zeros_like(after_gap)
        self._all_columns = columns
        self._columns = [column for column in columns if isinstance(column, Written)]
        self._forms = [_forms(column) for column in self._columns]
        self.has_text = any(
            not column.is_numeric and column.empty.mean() < 0.5 for column in self._columns
        )
        groupings = [np.flatnonzero(self.after_gap), *map(_label_changes, columns)]
        self.group_starts = [np.append(0, starts) for starts in groupings if len(starts)][:4]
        self.ends_group = np.zeros(self.size, bool)
        self.ends_group[-1] = True
        for starts in self.group_starts:
            self.ends_group[starts - 1] = True

        self._marked_by = np.full(self.size, -1, np.int32)  # the column that marks each row
        self.has_word = np.zeros(self.size, bool)
        for place, (column, forms) in enumerate(zip(self._columns, self._forms, strict=True)):
            unlike = _unlike_those_above(column, forms)
            self._marked_by[unlike[self._marked_by[unlike] < 0]] = place
            worded = _summary_words(column, forms)
            self._marked_by[worded[~self.has_word[worded]]] = place
            self.has_word[worded] = True
        self.is_marked = self._marked_by >= 0
        self.marked = np.flatnonzero(self.is_marked)

    def upwards(self, rows: Ints) -> "RowLabels":
        """Return the labels of these rows, which are listed from the bottom up."""
        after_gap = np.append(False, self.after_gap[rows[:-1]])
        return RowLabels([column.take(rows) for column in self._all_columns], after_gap)

    def mark(self, row: int) -> str | None:
        """Return the label that marks a row, if one does."""
        place = self._marked_by[row]
        return None if place < 0 else spelled(self._columns[place].cell(row))

    def word(self, row: int) -> Word | None:
        """Return the meaning of a row's summary word, if it has one."""
        return summary_word(self.mark(row)) if self.has_word[row] else None

    def marked_alike(self, row: int) -> Bools:
        """Say of each row whether it has the label that marks this one."""
        column = self._columns[self._marked_by[row]]
        return (column.codes == column.codes[row]) & self.is_marked

    def differ(self, row: int, other: int) -> bool:
        """Whether two rows have labels of different forms, as Mean and m4 are."""
        return any(
            forms[column.codes[row]] != forms[column.codes[other]]
            for column, forms in zip(self._columns, self._forms, strict=True)
        )

    def interrupts(self, row: int, above: int) -> bool:
        """Whether a row's label stands alone, where that of the row `above` holds for a group."""
        for column in self._columns:
            codes = column.codes
            is_grouped = above > 0 and codes[above] == codes[above - 1] and not column.is_numeric
            if is_grouped and np.count_nonzero(codes[row - 1 : row + 2] == codes[row]) == 1:
                return True
        return False

    def same_level(self, row: int) -> list[Bools]:
        """For each level that a row's labels name, as "Mean WT" does, say which rows have it."""
        levels = []
        for place, column in enumerate(self._columns):
            if place == self._marked_by[row]:
                parts = re.split(r"[\s()]+", str(column.cell(row)))
                codes = [column.distinct.index(p) for p in parts if p and p in column.distinct]
                levels += [column.codes == code for code in codes if code != column.codes[row]]
            elif not column.is_numeric and not column.empty[row]:
                levels.append(column.codes == column.codes[row])
        return levels


def _forms(column: Written) -> Ints:
    """Return the form of each distinct cell. Among numbers, only words are out of place."""
    if column.is_numeric:
        return np.where([is_wording(cell) for cell in column.distinct], _PLAIN, _NUMBERED)
    last_letters = np.array([str(cell)[-1:] for cell in column.distinct], "U1")
    is_numbered = (last_letters >= "0") & (last_letters <= "9")
    return np.select([column.missing, is_numbered], [_EMPTY, _NUMBERED], _PLAIN)


def _summary_words(column: Written, forms: Ints) -> Ints:
    """Find the rows with a summary word. One that labels many rows is a level."""
    plain = np.flatnonzero(forms == _PLAIN).tolist()
    if len(plain) > _MANY:
        plain = [code for code in plain if len(column.distinct[code]) <= 8][: 20 * _MANY]
    found = np.zeros(len(column), bool)
    for code in plain:
        word = summary_word(column.distinct[code])
        if word and column.uses[code] <= max(len(column) / 3, 1):
            rows = column.codes == code
            is_strain = word.could_be_name and (rows[1:] & rows[:-1]).any()  # as SD rats are
            if not is_strain or (forms == _NUMBERED).any():
                found |= rows
    return np.flatnonzero(found)


def _unlike_those_above(column: Written, forms: Ints) -> Ints:
    """Find the labels that interrupt a group's label, or a series such as m1, m2, m3."""
    codes = column.codes
    repeats = codes[1:] == codes[:-1]
    is_blank = forms == _EMPTY
    # A level stands twice in a row somewhere. In a long table, a few rows usually show them all.
    is_level = np.zeros(len(forms), bool)
    step = len(column) // _MANY + 1
    is_level[codes[1::step][repeats[::step]]] = True
    if len(forms) <= _MANY and not (column.uses[~is_level | is_blank]).any():
        return np.empty(0, int)
    is_level[codes[1:][repeats]] = True
    is_level[is_blank] = column.empty.mean() >= 0.5  # then blanks are the rule

    by_row = forms[codes]
    new_form = (by_row[2:] != by_row[1:-1]) & (by_row[1:-1] == by_row[:-2])
    ends_run = repeats[:-1] & ~repeats[1:] & (not column.is_numeric)
    return 2 + np.flatnonzero((new_form | ends_run) & ~is_level[codes[2:]])


def _label_changes(column: RawColumn) -> Ints:
    """Return the rows where a new label begins, if the rows are sorted into groups by it."""
    if isinstance(column, Written):
        cells: Any = column.codes
    elif column.whole or len(column) <= _MANY:
        cells = column.numbers
    else:
        return np.empty(0, int)
    present = ~column.empty
    rows = None if present.all() else np.flatnonzero(present)  # a label holds until the next
    labels = cells if rows is None else cells[rows]
    changes = labels[1:] != labels[:-1]
    if np.count_nonzero(changes) > 0.45 * len(column):
        return np.empty(0, int)
    starts = 1 + np.flatnonzero(changes)
    return starts if rows is None else rows[starts]
