"""Finding the tables of a sheet, which may stand below or beside each other."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from otanova._utils.numerals import is_number
from otanova.errors import OTAnovaError
from otanova.io.layout.header import PLATE_ADVICE, is_plate, numeric_places
from otanova.io.layout.lines import (
    Line,
    cell_at,
    filled,
    filled_places,
    is_text,
    is_wording,
    preview,
    remarks,
    stem,
)
from otanova.io.layout.regions import Region
from otanova.io.options import Options
from otanova.io.summary_rows.labels import summary_word

#: A row is compared with this many rows above it, in this many of its columns.
_ABOVE = 20
_JUDGED = 200
#: Up to this many rows of words over a table may be its titles and groups.
_HEADING_ROWS = 4


class Panel(NamedTuple):
    """A table with its titles. The lines hold only its cells, from the column `left` on."""

    lines: list[Line]
    left: int = 1

    @property
    def region(self) -> Region:
        """The least rectangle around it."""
        places = {place for line in self.lines for place in filled_places(line.cells)}
        top, bottom = self.lines[0].number, self.lines[-1].number
        return Region(top, bottom, self.left + min(places), self.left + max(places))


def only_table(lines: list[Line], options: Options, cautions: list[str]) -> Region:
    """Return the rows of the sheet's table. If it has several, the error lists them."""
    panels = tables_in(lines, options)
    if len(panels) > 1:
        raise _several(panels)
    if not panels:
        return Region()
    first = panels[0].lines[0].number
    last = panels[0].lines[-1].number
    below = [line for line in lines if line.number > last]
    above = [line for line in lines if line.number < first]
    if sum(any(map(is_number, line.cells)) for line in above) > 1:
        rows = f"{above[0].number}:{above[-1].number}"
        cautions.append(
            f"Rows {rows.replace(':', '-')} look like settings, not data, and were left out: "
            f'{preview(above[0].cells)}. To read them, give region="{rows}".'
        )
    cautions += remarks(below)
    return Region(top=first if first > lines[0].number else 1, bottom=last if below else None)


def tables_in(lines: list[Line], options: Options) -> list[Panel]:
    """Cut the sheet across and down for as long as that parts tables."""
    return _cut(Panel(lines), options) if lines else []


def _cut(panel: Panel, options: Options) -> list[Panel]:
    sections = _sections(panel.lines, options)
    if len(sections) > 1:
        tables = [Panel(lines, panel.left) for lines in _tables_among(sections)]
    else:
        tables = [panel]
    found = []
    for table in tables:
        sides = _sides(table, options)
        if len(sides) == 1:
            found.append(table)
        else:
            found += [part for side in sides for part in _cut(side, options)]
    return found


def _several(panels: list[Panel]) -> OTAnovaError:
    listed = [f'region="{p.region}" ({preview(p.lines[0].cells)})' for p in panels[:40]]
    more = f"; and {len(panels) - len(listed)} more" if len(panels) > len(listed) else ""
    plates = any(is_plate(p.lines[start:]) for p in panels for start in range(_HEADING_ROWS))
    return OTAnovaError(
        f"The sheet holds {len(panels)} tables. Choose one: {'; '.join(listed)}{more}."
        + (f" {PLATE_ADVICE}" if plates else "")
    )


# Tables below each other


def _sections(lines: list[Line], options: Options) -> list[list[Line]]:
    """Cut above each new row of names, and above the titles that go with it."""
    starts = [0]
    names = 0  # the position of the current section's last row of names
    for position in range(1, len(lines)):
        heading = _heading_start(lines, position, names + 1)
        above = lines[max(names, heading - _ABOVE) : heading]
        if _begins_table(lines, position, heading, above, lines[names]):
            is_titled = heading < position
            if is_titled or not _merely_repeats(lines, position, lines[starts[-1] :], options):
                starts.append(heading)
            names = position
        elif position - starts[-1] <= _HEADING_ROWS and names == position - 1:
            names = position if _stands_over_names(lines[names], lines[position]) else names
    return [lines[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)]


def _stands_over_names(line: Line, below: Line) -> bool:
    """Whether a row is a title, or a row of groups, rather than the names themselves."""
    if not _is_words(line):
        return False
    distinct = len(set(line.cells) - {""})
    return distinct < 2 or (_is_words(below) and distinct < filled(below.cells))


def _heading_start(lines: list[Line], position: int, least: int) -> int:
    """Go up from a row over titles, which are lone cells of words that resemble no label."""
    start = position
    while start > max(least, position - _HEADING_ROWS):
        line = lines[start - 1]
        if filled(line.cells) != 1 or not is_text(line.cells):
            break
        if not line.after_gap and _has_known_label(line, lines[max(start - _ABOVE, 0) : start - 1]):
            break
        start -= 1
        if line.after_gap and start > 0 and filled(lines[start - 1].cells) == 1:
            break  # the lone cell above the gap is a footnote
    return start


def _begins_table(
    lines: list[Line], position: int, heading: int, above: list[Line], names: Line
) -> bool:
    """Whether a row names the columns of a new table, or begins a block of notes.

    Its titles, if it has any, start at the position `heading`.
    """
    line = lines[position]
    has_gap = any(other.after_gap for other in lines[heading : position + 1])
    is_set_off = has_gap or heading < position
    below = lines[position + 1 : position + 4]
    if not _is_words(line):
        return is_set_off and _is_numeric_header(line, above, names, below)
    if len(above) < 2 or all(map(_is_words, above)) and position <= _HEADING_ROWS:
        return False  # more of the first table's heading
    places = filled_places(line.cells[:_JUDGED])
    numeric = numeric_places([other.cells for other in above[1:]])
    over_numbers = [line.cells[place] for place in places if place in numeric]
    is_followed = bool(below) and not all(map(_is_words, below))
    if len(places) == 1:  # a title, unless the table has one column
        is_narrow = max(filled(other.cells) for other in above + below) == 1
        return is_narrow and line.after_gap and bool(over_numbers) and is_followed
    if _shares_names(line, names) and numeric:
        return bool(below)
    used = {place for other in above for place in filled_places(other.cells[:_JUDGED])}
    heads_numbers = any(
        is_number(cell_at(other.cells, place))
        for other in below
        for place in places
        if place not in numeric
    )
    if heads_numbers and (is_set_off or (len(above) > _HEADING_ROWS and set(places) > used)):
        return True
    if _has_known_label(line, above[1:]):
        return False
    if not over_numbers:  # only words above: a table with other columns may follow
        is_unnamed = not set(places) <= set(filled_places(names.cells))
        is_block = all(filled_places(other.cells[:_JUDGED]) == places for other in below)
        has_other_columns = set(places) != used and (is_unnamed or (is_block and has_gap))
        return not numeric and is_set_off and len(below) > 1 and has_other_columns
    return is_set_off or (is_followed and len(set(over_numbers)) == len(numeric) > 1)


def _is_numeric_header(line: Line, above: list[Line], names: Line, below: list[Line]) -> bool:
    """Whether a row with numbers, such as times or a plate's columns, is a row of names."""
    if not below or len(above) < 2:
        return False
    if is_plate([line, *below]):
        return True
    places = filled_places(line.cells)
    if len(places) < 2:
        return False
    first = line.cells[places[0]]
    if is_wording(first) and first == cell_at(names.cells, places[0]) and not _is_words(names):
        return all(cell_at(other.cells, places[0]) != first for other in above[1:] + below)
    repeats = line.cells[places[1] :] == names.cells[places[1] :]
    if repeats and len(places) > 2 and not _is_words(names):
        return True
    # Like the first table's names, they leave the corner over the rows' labels empty.
    corner = places[0] - 1
    labels = [cell_at(other.cells, corner) for other in [above[-1], *below[:2]]]
    if corner < 0 or not all(map(is_wording, labels)) or any(map(summary_word, labels[1:])):
        return False
    return not _is_words(names) and cell_at(names.cells, corner) == ""


def _merely_repeats(
    lines: list[Line], position: int, section: list[Line], options: Options
) -> bool:
    """Whether the names recur within one table, as where exports were joined."""
    line = lines[position]
    names = [other for other in section[: _HEADING_ROWS + 1] if other.number < line.number]
    if not any(_trimmed(other.cells) == _trimmed(line.cells) for other in names):
        return False
    if not line.after_gap:
        return True
    below = lines[position + 1].cells
    if any(map(summary_word, below)):
        return True
    # Only a column of labels could tell the two parts apart once they are pooled.
    return _is_words(line) and not options.stack and any(map(is_wording, below))


def _tables_among(sections: list[list[Line]]) -> list[list[Line]]:
    """Leave out settings and notes. If nothing else is there, the longest section is the table."""
    tables = [lines for lines in sections if _is_table(lines, sections)]
    return tables or [max(sections, key=len)]


def _is_table(lines: list[Line], sections: list[list[Line]]) -> bool:
    widest = max(filled(line.cells) for line in lines)
    rows = [line for line in lines if filled(line.cells) >= min(widest, 2)]
    if len(rows) < 2:
        return False
    names, *data = rows
    others = [line for other in sections if other is not lines for line in other[:_HEADING_ROWS]]
    if any(_shares_names(names, other) for other in others):
        return True
    if widest <= 2:  # settings are pairs, each with a key of its own
        keys = [_trimmed(line.cells)[0] for line in data]
        if 2 * len(set(keys)) <= len(keys):
            return True
        values = [_trimmed(line.cells)[-1] for line in data]
        is_numeric = any(map(is_number, values)) and 5 * sum(map(is_wording, values)) <= len(values)
        is_series = len(set(map(stem, keys))) < len(keys) or not all(map(is_wording, keys))
        is_widest = all(filled(line.cells) <= 2 for line in others)
        return is_numeric and _is_words(names) and (is_series or is_widest)
    usual = Counter(filled(line.cells) for line in data).most_common(1)[0][0]
    with_numbers = sum(any(map(is_number, line.cells)) for line in data)
    is_even = usual > 2 and len(data) > 1 and filled(names.cells) >= usual - 1
    return is_even or (filled(names.cells) > 1 and 5 * with_numbers >= 4 * len(data))


# Tables beside each other


def _sides(panel: Panel, options: Options) -> list[Panel]:
    """Cut at empty columns, unless they merely space out the columns of one table."""
    spans = list(_spans(panel.lines))
    if len(spans) < 2:
        return [panel]
    kept = [spans[0]]
    for start, stop in spans[1:]:
        left = _side(panel, *kept[-1])
        right = _side(panel, start, stop)
        if _stand_apart(left.lines, right.lines, options):
            kept.append((start, stop))
        else:
            kept[-1] = (kept[-1][0], stop)
    return [_side(panel, *span) for span in kept] if len(kept) > 1 else [panel]


def _spans(lines: list[Line]) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each run of columns that are not empty."""
    used = bytearray(max(len(line.cells) for line in lines))
    for line in lines:
        for place in filled_places(line.cells):
            used[place] = 1
        if all(used):
            break
    return (match.span() for match in re.finditer(b"\x01+", used))


def _side(panel: Panel, start: int, stop: int) -> Panel:
    lines = []
    skipped = False
    for line in panel.lines:
        cells = line.cells[start:stop]
        if filled(cells):
            lines.append(Line(line.number, cells, line.after_gap or skipped))
        skipped = not filled(cells)
    return Panel(lines, panel.left + start)


def _stand_apart(left: list[Line], right: list[Line], options: Options) -> bool:
    """Whether two blocks are tables of their own, with rows or names that do not go together."""
    left_heading, left_data = _heading_and_data(left)
    right_heading, right_data = _heading_and_data(right)
    if not left_data or len(right_data) < 2:
        return False  # labels, or a remark in the margin
    if any(len(_cut(Panel(lines), options)) > 1 for lines in (left, right)):
        return True
    has_labels = all(is_wording(line.cells[0]) for line in right_data[1:])
    if not left_heading or not right_heading:
        return has_labels and bool(options.stack or is_plate(right))
    left_names, right_names = left_heading[-1], right_heading[-1]
    if right_names.number > left_data[0].number or left_names.number > right_data[0].number:
        return True
    if has_labels and (options.stack or left_data[-1].number != right_data[-1].number):
        return True
    repeated = set(left_names.cells) & set(right_names.cells) - {""}
    has_groups = min(len(left_heading), len(right_heading)) > 1
    return len(repeated) > 1 and (has_labels or not has_groups)


def _heading_and_data(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Part the lines above the first number from the lines that hold numbers."""
    data = [line for line in lines if any(map(is_number, line.cells))]
    return [line for line in lines if data and line.number < data[0].number], data


# Single rows


def _is_words(line: Line) -> bool:
    return is_text(line.cells[:_JUDGED])


def _trimmed(cells: list[Any]) -> list[Any]:
    places = filled_places(cells)
    return cells[places[0] : places[-1] + 1]


def _shares_names(line: Line, names: Line) -> bool:
    """Whether two rows of words have two of them in common."""
    shared = set(line.cells[:_JUDGED]) & set(names.cells[:_JUDGED]) - {""}
    return len(shared) > 1 and _is_words(names)


def _has_known_label(line: Line, above: list[Line]) -> bool:
    """Whether a cell is like one above it, as m4 is like m3, so that the row is data."""
    return any(
        stem(line.cells[place]) == stem(cell_at(other.cells, place))
        for place in filled_places(line.cells[:_JUDGED])
        for other in above
    )
