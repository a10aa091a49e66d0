"""Leaving out the rows, columns and cells that summarise the data, and saying so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.errors import listing
from otanova.io.layout.lines import preview, row_list
from otanova.io.raw_columns import RawColumn, RawRows, RawTable, Written
from otanova.io.summary_rows.arithmetic import CENTRES, SPREADS, rounding_step
from otanova.io.summary_rows.labels import RowLabels, Word, summary_word
from otanova.io.summary_rows.search import SHORT, Run, find_runs

#: The arithmetic is checked in up to this many columns, and in a long table in fewer.
_CHECKED = 12
_CHECKED_CELLS = 500_000
#: Columns of unequal length are searched for summaries of their own, if there are no more.
_RAGGED_COLUMNS = 50
_KEEP = 'To read them as data, give summaries="keep".'


def without_summary_rows(rows: RawRows, is_wide: bool, cautions: list[str]) -> RawRows:
    """Leave out rows of means and the like. Doubtful ones stay, and both add to `cautions`."""
    if len(rows) < 2:
        return rows
    labels = RowLabels(_label_columns(rows.columns), rows.after_gap)
    values = _checked_values(rows, labels)
    runs = _runs_both_ways(values, labels) if values.size and len(rows) > 2 else []
    certain = {row for run in runs if run.is_certain for row in run.rows}
    worded = set(np.flatnonzero(labels.has_word).tolist()) if values.size else set()
    # A word may also stand in a row of its own, over its numbers.
    certain |= {row for row in worded if row + 1 in certain and np.isnan(values[row]).all()}
    certain |= set(_closing_block(labels, worded - certain))
    summaries = sorted(certain)
    doubtful = [run for run in runs if certain.isdisjoint(run.rows)]
    explained = certain | {row for run in doubtful for row in run.rows}
    misnamed = _misnamed(labels, sorted(worded - explained))
    # A label that marks a summary in one place is suspect in all others.
    suspect = {labels.mark(row) for row in summaries if not labels.has_word[row]} - {None}
    marked = labels.marked.tolist() if suspect else []
    misnamed += [row for row in marked if row not in explained and labels.mark(row) in suspect]

    if summaries:
        cautions.append(f"{_named(rows, summaries)} left out as summaries of the data. {_KEEP}")
        cautions += _rows_below(rows, summaries)
    remaining = rows.without(summaries)
    about_ends: list[str] = []
    if (is_wide or not labels.has_text) and _is_ragged(rows):
        remaining = _without_column_ends(remaining, about_ends)
        doubtful = [r for r in doubtful if np.isin(rows.numbers[r.rows], remaining.numbers).any()]
    if doubtful:
        cautions.append(
            f"{_named(rows, [row for run in doubtful for row in run.rows])} kept as data, but may "
            f"be the {_statistics(doubtful)} of the rows nearby. If so, leave that out with "
            "region=, or delete it."
        )
    if misnamed:
        cautions.append(
            f"{_named(rows, sorted(misnamed))} kept as data: the label suggests a summary, but the "
            "numbers do not agree. If it is one, leave it out with region=, or delete it."
        )
    cautions += about_ends
    return remaining


def summary_columns(table: RawTable, places: list[int], cautions: list[str]) -> set[int]:
    """Find the columns of a wide table that summarise others. `places` are those in the sheet."""
    stacked = table.stacked
    values = _matrix([table.columns[place].take(slice(SHORT)) for place in stacked])
    fullest = np.argsort(np.isnan(values).sum(axis=1), kind="stable")[:_CHECKED]
    headings = np.array([table.keys[place] for place in stacked], dtype=object)
    after_gap = np.diff([places[place] for place in stacked], prepend=places[stacked[0]]) > 1
    labels = RowLabels([Written.of(level) for level in headings.T], after_gap)
    runs = _runs_both_ways(values[fullest].T, labels) if len(stacked) > 2 else []

    def names(runs: list[Run]) -> str:
        chosen = [stacked[position] for run in runs for position in run.rows]
        return listing(
            f"column {places[p] + 1}" if table.keys[p] in table.keys[:p] else table.names[p]
            for p in chosen
        )

    certain = [run for run in runs if run.is_certain]
    if certain:
        cautions.append(f"Left out as summaries of other columns: {names(certain)}. {_KEEP}")
    if doubtful := [run for run in runs if not run.is_certain]:
        cautions.append(
            f"Kept as data, though it may be the {_statistics(doubtful)} of other columns: "
            f"{names(doubtful)}. If so, name it in keep=."
        )
    explained = {position for run in runs for position in run.rows}
    headed = headed_as_summaries([table.keys[place] for place in stacked])
    if unexplained := [stacked[position] for position in headed if position not in explained]:
        shown = listing(dict.fromkeys(table.names[place] for place in unexplained))
        cautions.append(
            f"Read as conditions, though headed like a mean, an SD or an n: {shown}. otanova needs "
            "the single values, not their summaries. Leave such columns out with region=, or "
            'delete them. If they are data, give summaries="keep".'
        )
    return {stacked[position] for run in certain for position in run.rows}


def _checked_values(rows: RawRows, labels: RowLabels) -> Floats:
    """Return the numbers of the columns in which the arithmetic is checked."""
    numeric = [column for column in rows.columns if column.is_numeric]
    if not numeric and labels.has_word.any():  # perhaps numbers with a unit
        numeric = [column for column in rows.columns if np.isfinite(column.numbers).mean() > 0.5]
    count = min(_CHECKED, max(_CHECKED_CELLS // len(rows), 2))
    # Identifiers and doses come first in a table, and measurements later.
    return _matrix(numeric[::-1][:: max(len(numeric) // _CHECKED, 1)][:count])


def _matrix(columns: Sequence[RawColumn]) -> Floats:
    values = np.array([column.numbers for column in columns], dtype=float).T
    values[np.isinf(values)] = np.nan
    return values


def _label_columns(columns: list[RawColumn]) -> list[RawColumn]:
    """Return the first columns, and the first few later ones that are not plain numbers."""
    later = [column for column in columns[_CHECKED:] if isinstance(column, Written)]
    return columns[:_CHECKED] + later[:_CHECKED]


def _runs_both_ways(values: Floats, labels: RowLabels) -> list[Run]:
    """Find summaries under their data and then, where labels hint at them, above their data."""
    runs = find_runs(values, labels)
    is_open = np.ones(labels.size, bool)
    for run in runs:
        is_open[run.start : run.rows.stop] = False
    top_stands_out = labels.size <= SHORT and labels.differ(0, labels.size // 2)
    if not (top_stands_out or (labels.has_word & is_open).any()) or is_open.sum() < 3:
        return runs
    upwards = np.flatnonzero(is_open)[::-1]
    for run in find_runs(values[upwards], labels.upwards(upwards)):
        rows = upwards[run.rows][::-1]
        if rows[-1] - rows[0] < len(rows) and (run.is_certain or labels.has_word[rows].any()):
            runs.append(replace(run, start=int(rows[0]), statistics=run.statistics[::-1]))
    return sorted(runs, key=lambda run: run.start)


def _closing_block(labels: RowLabels, unexplained: set[int]) -> list[int]:
    """Return last rows labelled Mean and SD. They are no subjects, even if rows were deleted."""
    start = labels.size
    while start - 1 in unexplained and labels.marked_alike(start - 1).sum() == 1:
        start -= 1
    words = {row: word for row in range(start, labels.size) if (word := labels.word(row))}
    centres = [row for row, w in words.items() if w.statistics == CENTRES and not w.could_be_name]
    if centres and centres[0] > 0 and any(w.statistics == SPREADS for w in words.values()):
        return list(range(centres[0], labels.size))
    return []


def _misnamed(labels: RowLabels, rows: list[int]) -> list[int]:
    """Return those rows whose summary word is neither a name nor the label of a whole group."""
    misnamed = []
    is_level: dict[str | None, bool] = {}
    for row in rows[:SHORT]:
        word = labels.word(row)
        mark = labels.mark(row)
        is_last_and_apart = labels.size - row <= 3 and labels.differ(row, 0)
        if word is None or (word.could_be_name and not is_last_and_apart):
            continue
        if mark not in is_level:
            alike = labels.marked_alike(row)
            is_level[mark] = bool((alike[1:] & alike[:-1]).any()) and not labels.differ(row, 0)
        if not is_level[mark]:
            misnamed.append(row)
    return misnamed


def _rows_below(rows: RawRows, summaries: list[int]) -> list[str]:
    """Point out a last row or two under the summaries, such as a ratio of the means."""
    below = list(range(summaries[-1] + 1, len(rows)))
    if not 0 < len(below) <= 2 or summaries[0] == 0:
        return []
    return [f"{_named(rows, below)} kept as data, though under the summaries. Please check that."]


def _is_ragged(rows: RawRows) -> bool:
    """Whether a small table has columns of numbers that end in different rows."""
    numeric = [column for column in rows.columns if column.is_numeric]
    if not 1 < len(numeric) <= _RAGGED_COLUMNS or len(rows) > SHORT:
        return False
    return any(column.empty[-1] for column in numeric)


def _without_column_ends(rows: RawRows, cautions: list[str]) -> RawRows:
    """Empty the summaries that end columns of unequal length, and so share no row."""
    places = [
        p for p, column in enumerate(rows.columns) if column.is_numeric and not column.empty.all()
    ]
    if not places:
        return rows
    values = _matrix([rows.columns[place] for place in places])
    present = [np.flatnonzero(~np.isnan(column)) for column in values.T]
    aligned = np.full(values.shape, np.nan)  # every column ends in the last row
    for position, filled in enumerate(present):
        aligned[len(rows) - len(filled) :, position] = values[filled, position]

    together = _last_run(aligned)
    columns = list(rows.columns)
    emptied = []
    doubted = []
    for position, (place, filled) in enumerate(zip(places, present, strict=True)):
        run = together or _last_run(values[filled, position][:, None])
        ends = filled[-len(run.rows) :] if run and len(filled) > len(run.rows) + 1 else filled[:0]
        cells = [f"{values[row, position]:g} in row {rows.numbers[row]}" for row in ends]
        is_doubtful = bool(cells and together and _is_coarser(aligned, position, together))
        if run and run.is_certain and not is_doubtful:
            columns[place] = columns[place].emptied(ends)
            emptied += cells
        elif run and (together or run.chance * len(places) <= run.limits.possible):
            doubted += cells
    if emptied:
        shown = listing(emptied, quote=False)
        cautions.append(f"Left out as summaries of the values above them: {shown}. {_KEEP}")
    if doubted:
        shown = listing(doubted, quote=False)
        cautions.append(f"Kept as data, though they may summarise the values above them: {shown}.")
    return RawRows(rows.numbers, columns).compact if emptied else rows


def _is_coarser(aligned: Floats, position: int, run: Run) -> bool:
    """Whether a column's last value agrees with its mean only in fewer digits than others' have.

    One formula writes all of a sheet's means, so such a value may be a measurement.
    """
    if run.statistics != ["mean"]:
        return False
    finest = np.nanmin(rounding_step(aligned[-1]))
    finest_of_data = np.nanmin(rounding_step(aligned[:-1]))
    last, above = aligned[-1, position], aligned[:-1, position]
    own_step = min(rounding_step(aligned[-1:, position])[0], finest_of_data)
    has_extra_digits = finest < own_step / 10
    return bool(has_extra_digits and abs(last - np.nanmean(above)) > own_step / 10)


def _last_run(values: Floats) -> Run | None:
    """Return the run that ends every one of these columns, if there is one."""
    if len(values) < 4:
        return None
    no_gaps: Bools = np.zeros(len(values), bool)
    runs = find_runs(values, RowLabels([], no_gaps), in_every_column=True)
    return runs[-1] if runs and runs[-1].rows.stop == len(values) else None


def _named(rows: RawRows, positions: list[int]) -> str:
    """Begin a sentence: "Rows 6-7 ('Mean, 1.8'; 'SD, 1.3') were"."""
    shown = "; ".join(preview(rows.line(position).cells) for position in positions[:3])
    verb = "was" if len(positions) == 1 else "were"
    return f"{row_list(rows.numbers[positions].tolist())} ({shown}) {verb}"


def _statistics(runs: list[Run]) -> str:
    return " or ".join(dict.fromkeys(name for run in runs for name in run.statistics if name))


# Columns of a wide table that are headed like summaries, of values that the sheet lacks.


def headed_as_summaries(keys: Sequence[Sequence[str]]) -> list[int]:
    """Find the SD in 'WT, SD, KO, SD' or 'WT, KO, WT SD, KO SD', but not in 'Wistar, SD'.

    `keys` holds each column's headings, one from each row of the header.
    """
    words = [_word(key) for key in keys]
    statistics = [word.statistics if word else None for word in words]
    if len(set(statistics)) == 1:  # as in 'Mean WT, Mean KO', where the means are the data
        return []
    plain = {key[-1] for key, word in zip(keys, words, strict=True) if word is None}
    found = []
    for place, word in enumerate(words):
        if word is None:
            continue
        alike = [other for other, own in enumerate(statistics) if own == word.statistics]
        recurs_apart = alike[-1] - alike[0] >= len(alike)
        is_unmistakable = not word.could_be_name and word.statistics in (CENTRES, SPREADS)
        parts = _spaced(keys[place][-1]).split()
        names_another = not plain.isdisjoint([" ".join(parts[:-1]), " ".join(parts[1:])])
        if recurs_apart or is_unmistakable or (names_another and len(parts) > 1):
            found.append(place)
    return found


def _word(key: Sequence[str]) -> Word | None:
    return next(filter(None, (summary_word(_spaced(heading)) for heading in key[::-1])), None)


def _spaced(heading: str) -> str:
    return heading.replace("_", " ")
