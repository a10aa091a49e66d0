"""GraphPad Prism's .pzfx files: column, grouped, nested and XY tables, in long form."""

import string
from collections import Counter
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import pandas as pd

from otanova._utils.numerals import ungrouped_number
from otanova.errors import OTAnovaError, counted, listing
from otanova.io.combining import combined, each_part
from otanova.io.formats.sheet_choice import named_sheet, only_sheet
from otanova.io.layout.header import NoData
from otanova.io.layout.lines import clean
from otanova.io.layout.regions import column_letters
from otanova.io.layout.wide import SUBCOLUMN, repeated_labels
from otanova.io.options import Options

_KINDS_READ = ("OneWay", "TwoWay", "Nested", "XY")
_OTHER_KINDS = {
    "Survival": "survival",
    "Contingency": "contingency",
    "PartsOfWhole": "parts of whole",
    "MultipleVariables": "multiple variables",
}
#: What stands beside the means, by the table's YFormat without its final N.
_ERROR_BARS = {"SD": "SDs", "SE": "SEMs", "CV": "CVs"}
#: The font Symbol shows Latin letters as Greek ones, so that its "mM" is micromolar.
_SYMBOL_FONT = str.maketrans(
    string.ascii_letters, "αβχδεφγηιϕκλµνοπθρστυϖωξψζΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ"
)


class Subcolumn(NamedTuple):
    """The cells that hold a value, by their row from 0."""

    condition: str
    name: str
    title: str
    cells: dict[int, Element]


def is_prism(content: bytes) -> bool:
    """Whether a file is Prism's XML."""
    return b"<GraphPadPrismFile" in content[:2000]


def read_prism(content: bytes, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Read one table, or with "*" all. Without `sheet`, just one table may hold values."""
    if options.region or options.header or options.keep or len(options.stack) > 1:
        raise OTAnovaError(
            "A Prism table is read whole, and stacked by itself. Leave out region=, header=, "
            "keep= and stack=."
        )
    tables = _tables(_parse(content))
    if (wanted := named_sheet(options.sheet, list(tables))) is not None:
        return _long_form(tables[wanted], options, cautions)
    tables = {name: table for name, table in tables.items() if _subcolumns(table)}
    if not tables:
        raise NoData("The Prism file holds no data.")
    if options.sheet is None:
        return _long_form(tables[only_sheet(tables, "Prism file")], options, cautions)
    frames = each_part(
        "sheet", tables, lambda table, found: _long_form(table, options, found), cautions
    )
    return combined("sheet", frames, {"sheet": pd.Series(list(frames))}, options.columns)


def _parse(content: bytes) -> Element:
    """Parse the XML. Entities can be declared only in a DOCTYPE, at which the parser stops."""

    def refuse(*_: Any) -> None:
        raise ValueError("it has a DOCTYPE, which Prism never writes")

    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise OTAnovaError(
            f"Cannot read this Prism file ({error}). Save it again from Prism, as .pzfx."
        ) from None
    return _as_plain_text(builder.close())


def _as_plain_text(root: Element) -> Element:
    """Write out the formatting that changes what a title says."""
    for line_break in root.iter("BR"):
        line_break.text = " "
    for font in root.iterfind(".//Font[@Face='Symbol']"):
        for part in font.iter():
            part.text = (part.text or "").translate(_SYMBOL_FONT)
    return root


def _text(element: Element | None) -> str:
    return "" if element is None else clean(" ".join("".join(element.itertext()).split()))


def _tables(root: Element) -> dict[str, Element]:
    """Return the data tables by name, in the order in which Prism lists them."""
    order = {link.get("ID"): n for n, link in enumerate(root.iterfind("TableSequence/Ref"))}
    tables = [element for element in root if "TableType" in element.attrib]
    tables.sort(key=lambda table: order.get(table.get("ID"), len(order)))
    numbers = [f"Data {number}" for number in range(1, len(tables) + 1)]
    return dict(zip(_distinct_titles(tables, numbers), tables, strict=True))


def _distinct_titles(elements: list[Element], places: list[str]) -> list[str]:
    """Name each element by its title; by its place, if the title is absent or shared."""
    titles = [_text(element.find("Title")) for element in elements]
    titles = [title or place for title, place in zip(titles, places, strict=True)]
    uses = Counter(titles)
    return [
        title if uses[title] == 1 else f"{title} ({place})"
        for title, place in zip(titles, places, strict=True)
    ]


def _cells(subcolumn: Element | None) -> dict[int, Element]:
    cells = [] if subcolumn is None else subcolumn.findall("d")
    return {row: cell for row, cell in enumerate(cells) if _text(cell)}


def _subcolumns(table: Element) -> list[Subcolumn]:
    """Return the subcolumns that hold values."""
    columns = table.findall("YColumn")
    letters = [f"Group {column_letters(number)}" for number in range(1, len(columns) + 1)]
    titles = dict(enumerate(map(_cells, table.findall("SubColumnTitles/Subcolumn"))))
    has_own_titles = table.find("SubColumnTitles[@OwnSet='1']") is not None
    found = []
    for place, condition in enumerate(_distinct_titles(columns, letters)):
        for number, subcolumn in enumerate(columns[place].findall("Subcolumn")):
            title = _text(titles.get(number, {}).get(place if has_own_titles else 0))
            if cells := _cells(subcolumn):
                found.append(Subcolumn(condition, f"{condition} #{number + 1}", title, cells))
    return found


def _check_kind(table: Element) -> None:
    for kind in (table.get("ExtTableType"), table.get("TableType")):
        if kind and kind not in _KINDS_READ:
            raise OTAnovaError(
                f"This is a {_OTHER_KINDS.get(kind, kind)} table. Of Prism's tables, column, "
                "grouped, nested and XY tables are read. Export it with File > Export as CSV, and "
                "read that."
            )
    if (entered := table.get("YFormat", "replicates")) != "replicates":
        bars = _ERROR_BARS.get(entered.removesuffix("N"), f"error bars ({entered})")
        raise OTAnovaError(
            f"The table {_text(table.find('Title'))!r} holds means and {bars}. otanova needs the "
            "single values from which they were computed."
        )


def _long_form(table: Element, options: Options, cautions: list[str]) -> pd.DataFrame:
    """Return a row for each value that is not excluded."""
    _check_kind(table)
    x_cells = _cells(table.find("XColumn/Subcolumn"))
    subcolumns, notes = _without_excluded(_subcolumns(table), x_cells)
    cautions += notes
    if not subcolumns:
        raise NoData(f"The table {_text(table.find('Title'))!r} holds no data.")
    lengths = [len(subcolumn.cells) for subcolumn in subcolumns]
    rows = [row for subcolumn in subcolumns for row in subcolumn.cells]

    long: dict[str, Any] = {}
    row_titles = _cells(table.find("RowTitlesColumn/Subcolumn"))
    if row_titles or not x_cells:
        long["row"] = _row_labels(row_titles, rows, cautions)
    factor = options.stack[0] if options.stack else "condition"
    if factor in ("row", "value", SUBCOLUMN):
        raise OTAnovaError(f"The stacked table would have two columns called {factor!r}.")
    long[factor] = repeated_labels(factor, [s.condition for s in subcolumns], lengths, cautions)
    long["value"] = [_number(cell, s.name) for s in subcolumns for cell in s.cells.values()]
    if table.find("YColumn/Subcolumn[2]") is not None:
        long[SUBCOLUMN] = repeated_labels(SUBCOLUMN, [s.name for s in subcolumns], lengths, [])
    if any(titles := [subcolumn.title for subcolumn in subcolumns]):
        long["subcolumn_title"] = repeated_labels("subcolumn_title", titles, lengths, cautions)
    frame = pd.DataFrame(long)
    if x_cells:
        name = _text(table.find("XColumn/Title")) or "X"
        x_values = {row: _number(cell, name) for row, cell in x_cells.items()}
        name += " (X)" * (name in frame)
        frame.insert(0, name, [x_values.get(row, np.nan) for row in rows])
    if notes:
        frame.attrs["otanova"] = notes
    return frame


def _without_excluded(
    subcolumns: list[Subcolumn], x_cells: dict[int, Element]
) -> tuple[list[Subcolumn], list[str]]:
    """Leave out excluded values, and as Prism does, the rows of an excluded X. Also give a note."""
    excluded_rows = {row for row, cell in x_cells.items() if cell.get("Excluded") == "1"}
    kept = []
    excluded = []
    for subcolumn in subcolumns:
        cells = {}
        for row, cell in subcolumn.cells.items():
            if row in excluded_rows or cell.get("Excluded") == "1":
                excluded.append(f"{_text(cell)} ({subcolumn.condition}, row {row + 1})")
            else:
                cells[row] = cell
        if cells:
            kept.append(subcolumn._replace(cells=cells))
    note = (
        f"Left out {counted(len(excluded), 'value')} excluded in Prism: "
        f"{listing(excluded, quote=False)}."
    )
    return kept, [note] if excluded else []


def _row_labels(titles: dict[int, Element], rows: list[int], cautions: list[str]) -> Any:
    """Return each row's title; or its number, if no row has a title."""
    if not titles:
        return np.add(rows, 1)
    used, positions = np.unique(rows, return_inverse=True)
    labels = [_text(titles.get(row)) or f"row {row + 1}" for row in used.tolist()]
    return repeated_labels("row", labels, [1] * len(labels), cautions).take(positions)


def _number(cell: Element, column: str) -> float:
    number = ungrouped_number(text := _text(cell))
    if np.isnan(number):
        raise OTAnovaError(
            f"In {column!r}, {text!r} is no number. Export the table with File > Export as CSV, "
            "and read that."
        )
    return number
