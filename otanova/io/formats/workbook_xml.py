"""What calamine does not tell of an xlsx or ods sheet, and so is read from its XML."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

from otanova.errors import OTAnovaError
from otanova.io.formats.content import check_size
from otanova.io.layout.regions import column_number

#: A sheet is read as one rectangle, which may have this many more cells than hold a value.
MAX_EMPTY_CELLS = 20_000_000
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_ODS_MARKS = (b"number-rows-spanned", b"table:visibility", b"table:formula")
_VALUED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?:<f|<v>|<is>)')
#: A cell's column, row, other attributes and stored result.
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>/]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*))?')
_HIDDEN = re.compile(rb'hidden="(?:1|true)"')
_CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Merge(NamedTuple):
    """The first and last row of merged cells and their first column, all counted from 0."""

    top: int
    bottom: int
    column: int


class Formula(NamedTuple):
    """A cell with a formula. Its row and column count from 1."""

    row: int
    column: int
    result: bytes


@dataclass
class Markup:
    """How a sheet is marked up. Hidden rows and columns count from 1."""

    merges: list[Merge] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    #: Formulas that no spreadsheet program has calculated, with what their writer stored.
    uncalculated: list[Formula] = field(default_factory=list)


class WorkbookXml:
    """The XML inside a workbook. An xls or xlsb file has none, and so shows no markup."""

    def __init__(self, content: bytes) -> None:
        self._xlsx: dict[str, bytes] = {}
        self._ods: dict[str, Markup] = {}
        self._is_calculated = True
        if not content.startswith(b"PK"):
            return
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()), packed=True)
            names = archive.namelist()
            if "xl/workbook.xml" in names:
                book = archive.read("xl/workbook.xml")
                self._is_calculated = not _CALCULATE_ON_OPENING.search(book)
                self._xlsx = _xlsx_sheets(archive, book)
            elif "content.xml" in names:
                self._ods = dict(_ods_markups(archive.read("content.xml")))
            elif not any(name.startswith("xl/") for name in names):
                raise OTAnovaError("This is a zip archive, not a workbook. Unpack it first.")

    def markup(self, sheet: str) -> Markup:
        """Return a sheet's markup, but refuse a sheet that would fill the memory."""
        if sheet not in self._xlsx:
            return self._ods.get(sheet, Markup())
        xml = self._xlsx[sheet]
        _check_extent(xml)
        return Markup(
            hidden_rows=_hidden(xml, rb"row", rb"r", rb"r"),
            hidden_columns=_hidden(xml, rb"col", rb"min", rb"max"),
            uncalculated=list(_uncalculated(xml, self._is_calculated)),
        )


def _xlsx_sheets(archive: zipfile.ZipFile, book: bytes) -> dict[str, bytes]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links
    }
    return {
        sheet.get("name", ""): archive.read(targets[value])
        for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and targets.get(value) in archive.namelist()
    }


def _check_extent(xml: bytes) -> None:
    size = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:2000])
    if size and column_number(size[1].decode()) * int(size[2]) < MAX_EMPTY_CELLS:
        return
    if valued := _VALUED.findall(xml):
        right = max({column.decode() for column, _ in valued}, key=column_number)
        if column_number(right) * int(valued[-1][1]) > len(valued) + MAX_EMPTY_CELLS:
            raise OTAnovaError(
                f"The sheet has stray values as far out as column {right} and row "
                f"{int(valued[-1][1])}. Delete them, or copy the table to a new sheet."
            )


def _hidden(xml: bytes, tag: bytes, first: bytes, last: bytes) -> list[range]:
    """Return the spans of the hidden elements, from their attributes `first` and `last`."""
    if not _HIDDEN.search(xml):
        return []
    spans = []
    for element in re.findall(rb"<(?:\w+:)?%b [^>]*%b[^>]*" % (tag, _HIDDEN.pattern), xml):
        numbers = dict(re.findall(rb'(\w+)="(\d+)"', element))
        if first in numbers and last in numbers:
            spans.append(range(int(numbers[first]), int(numbers[last]) + 1))
    return spans


def _uncalculated(xml: bytes, book_is_calculated: bool) -> Iterator[Formula]:
    for cell in _FORMULA.finditer(xml) if b"<f" in xml else ():
        letters, row, attributes, result = cell.groups(b"")
        is_text = not result and (b't="str"' in attributes or b't="inlineStr"' in attributes)
        if not is_text and not (result and book_is_calculated):
            yield Formula(int(row), column_number(letters.decode()), result)


def _ods_markups(xml: bytes) -> Iterator[tuple[str, Markup]]:
    if not any(mark in xml for mark in _ODS_MARKS):
        return
    markup = Markup()
    row = column = 1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        is_hidden = element.get(f"{_TABLE}visibility", "visible") != "visible"
        if element.tag == f"{_TABLE}table-column":
            span = range(column, column + _count(element, "columns-repeated"))
            markup.hidden_columns += [span] * is_hidden
            column = span.stop
        elif element.tag == f"{_TABLE}table-row":
            _mark_ods_cells(element, row, markup)
            span = range(row, row + _count(element, "rows-repeated"))
            markup.hidden_rows += [span] * is_hidden
            row = span.stop
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), markup
            markup = Markup()
            row = column = 1


def _mark_ods_cells(cells: ElementTree.Element, row: int, markup: Markup) -> None:
    column = 1
    for cell in cells:
        if (height := _count(cell, "rows-spanned")) > 1:
            markup.merges.append(Merge(row - 1, row + height - 2, column - 1))
        has_result = len(cell) > 0 or any(key.startswith(_OFFICE) for key in cell.attrib)
        if cell.get(f"{_TABLE}formula") and not has_result:
            markup.uncalculated.append(Formula(row, column, b""))
        column += _count(cell, "columns-repeated")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
