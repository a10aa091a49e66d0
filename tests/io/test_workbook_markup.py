"""Formulas that were never calculated, and hidden rows and columns."""

import io
import zipfile

import openpyxl
import pytest
from odf import opendocument, table, text

from otanova import OTAnovaError, OTAnovaWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

ROWS = [["old", "young"], [3, 9], [4, 7], [8, 1]]


def sheet_of(rows):
    page = openpyxl.Workbook().active
    for row in rows:
        page.append(row)
    return page


def with_results(path, results, is_calculated=False):
    """Write a column of formulas with these stored results, as xlsxwriter or else Excel would."""
    page = sheet_of([["x", "y"], *([row, f"=A{row}-2"] for row in range(2, 2 + len(results)))])
    page.parent.calculation.fullCalcOnLoad = not is_calculated
    page.parent.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for result in results:
                xml = xml.replace("<v/>", f"<v>{result}</v>", 1)
            target.writestr(name, xml)
    return path


def test_zeros_that_stand_for_results_are_refused(tmp_path):
    path = with_results(tmp_path / "book.xlsx", [0, 0, 0])
    with pytest.raises(OTAnovaError, match="B2 has no stored result.*Excel and save"):
        read_table(path)
    assert read_table(path, region="A:A").x.tolist() == [2, 3, 4]


def test_results_that_were_calculated_are_read(tmp_path):
    path = tmp_path / "book.xlsx"
    assert read_table(with_results(path, [0, 0], is_calculated=True)).y.tolist() == [0, 0]
    assert read_table(with_results(path, [5, 7])).y.tolist() == [5, 7]
    with pytest.warns(OTAnovaWarning, match="B3 was read as 0, but may never"):
        assert read_table(with_results(path, [5, 0])).y.tolist() == [5, 0]


def write_ods(path, rows, hidden_row=None, hidden_column=None):
    page = table.Table(name="one")
    for number in (1, 2):
        shown = "collapse" if number == hidden_column else "visible"
        page.addElement(table.TableColumn(visibility=shown))
    for number, cells in enumerate(rows, 1):
        page.addElement(
            row := table.TableRow(visibility="filter" if number == hidden_row else "visible")
        )
        for value in cells:
            if not isinstance(value, str):
                cell = table.TableCell(valuetype="float", value=value)
            elif value.startswith("="):
                cell = table.TableCell(formula=f"of:{value}")
            else:
                cell = table.TableCell(valuetype="string")
                cell.addElement(text.P(text=value))
            row.addElement(cell)
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(page)
    book.save(path)


def write_xlsx(path, rows, hidden_row=None, hidden_column=None):
    page = sheet_of(rows)
    if hidden_row:
        page.row_dimensions[hidden_row].hidden = True
    if hidden_column:
        page.column_dimensions["AB"[hidden_column - 1]].hidden = True
    page.parent.save(path)


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
def test_a_formula_without_a_result_is_refused(tmp_path, write):
    write(path := tmp_path / "book", [*ROWS, [2, "=1+2"]])
    with pytest.raises(OTAnovaError, match="B5 has no stored result"):
        read_table(path)
    assert len(read_table(path, region="1:4")) == 3


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
def test_hidden_rows_are_read_and_named(tmp_path, write):
    write(path := tmp_path / "book", ROWS, hidden_row=4)
    with pytest.warns(OTAnovaWarning, match="hides row 4"):
        assert read_table(path).old.tolist() == [3, 4, 8]
    assert read_table(path, region="1:3").old.tolist() == [3, 4]
    write(path, [*ROWS[:2], [], *ROWS[2:]], hidden_row=3)
    assert read_table(path).old.tolist() == [3, 4, 8]


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
def test_hidden_columns_are_named_when_they_become_conditions(tmp_path, write):
    write(path := tmp_path / "book", ROWS, hidden_column=2)
    assert read_table(path).young.tolist() == [9, 7, 1]
    with pytest.warns(OTAnovaWarning, match="hides column B"):
        assert len(read_table(path, stack=True)) == 6


def test_a_label_typed_as_text_stays_apart_from_the_number(tmp_path):
    write_xlsx(path := tmp_path / "book", [["slice", "y"], *[[1.1, 3], ["1.10", 8]] * 2])
    with pytest.warns(OTAnovaWarning, match="kept as text"):
        assert read_table(path)["slice"].tolist() == ["1.1", "1.10"] * 2
