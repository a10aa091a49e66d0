import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from otanova import OTAnovaError, OTAnovaWarning, read_table
from otanova.io.formats import content as file_content

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

CLEAN = "mouse,actin,größe\n1,None,1234.5\n2,Lat A,NA\n3,None,-0.25\n4,Lat A,2\n"
EXPECTED = pd.DataFrame(
    {"mouse": [1, 2, 3, 4], "actin": ["None", "Lat A"] * 2, "größe": [1234.5, np.nan, -0.25, 2]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        content = content.encode() if isinstance(content, str) else content
        path.write_bytes(content)
        found = read_table(path, **options)
        assert path.read_bytes() == content
        return found

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        GERMAN,
        GERMAN.replace("1234,5", "1.234,5"),
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace(",", " , "),
        CLEAN.replace("Lat A,", ' "Lat A" ,'),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("-", "−").replace("NA", "n/a"),
        "Experiment 7\nExported by lab, March\n\n" + CLEAN,
        "Experiment 7, day 2;;\n" + GERMAN,
        "Experiment,3,\n" + CLEAN,
        "Operator,lab,\nInstrument,confocal,\n" + CLEAN,
    ],
)
def test_ordinary_files_give_the_clean_result(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "caution"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252. If 'größe'"),
        (CLEAN.replace("3,None", CLEAN.split()[0] + "\n3,None"), "1 repeat"),
        (CLEAN.replace("größe\n", "größe\n,,mm\n"), "Row 2 looks like a remark"),
        (CLEAN + "* measured twice\n", "Row 6 looks like a remark"),
    ],
)
def test_guesses_are_announced(read, content, caution):
    with pytest.warns(OTAnovaWarning, match=caution):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_labels_stay_labels(read):
    found = read("dose,id,site\n" + "None,007,NA\n5,07,EU\n10,7,None\n" * 3)
    assert found.dose[:3].tolist() == ["None", "5", "10"] and found.id[:3].tolist() == [
        "007",
        "07",
        "7",
    ]
    assert found.site.isna().tolist() == [True, False, False] * 3


def test_stray_text_is_kept_for_the_analysis_to_name(read):
    assert read(CLEAN.replace("NA", "n.d."))["größe"][1] == "n.d."


def test_row_numbers_without_a_name(read):
    assert read(EXPECTED.to_csv()).columns.tolist() == ["column 1", *EXPECTED]
    assert read(CLEAN.replace("actin", "")).columns.tolist() == ["mouse", "column 2", "größe"]


def test_options_settle_ambiguity(read):
    assert read("a;b\nx;1.234\n", decimal=",").b[0] == 1234
    assert read("a;b\nx;1.234\n", decimal=".").b[0] == 1.234
    assert read("a;b;c\nx;1,234;0,5\n").b[0] == 1.234
    assert read("a,b\nř,1\n".encode("cp1250"), encoding="cp1250").a[0] == "ř"
    assert read("id,24,48\n1,2,3\n", header=1).columns.tolist() == ["id", "24", "48"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\nx;1.234\n", "'1.234' could hold a decimal mark"),
        ('a,b\nx,"1,234"\n', "'1,234' could hold a decimal mark"),
        (CLEAN.split("\n", 1)[1].replace("NA", "3"), "looks like data"),
        (CLEAN.replace("-0.25", "-0,25"), "Row 4 has more cells"),
        (CLEAN.replace("Lat A,2", '"Lat A,2'), "quotation marks"),
        ("", "no table"),
        ("a,b\n", "no table"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x00\x01", "binary file"),
        (b"\xd0\xcf\x11\xe0rest", "Save it as xlsx"),
        (b"PK\x03\x04broken", "as xlsx"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(OTAnovaError, match=message):
        read(content)


def test_size_limit_and_missing_file(read, tmp_path, monkeypatch):
    with pytest.raises(OTAnovaError, match="Cannot open"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr(file_content, "MAX_BYTES", 1000)
    with pytest.raises(OTAnovaError, match="Read it with pandas"):
        read(CLEAN * 100)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 5000)
    with pytest.raises(OTAnovaError, match="unpacks to over"):
        read_table(tmp_path / "big.xlsx")


def test_workbooks(tmp_path):
    path, book = tmp_path / "data.xlsx", openpyxl.Workbook()
    rows = [["Results"], [], [None, "mouse", "actin ", "größe"]]
    rows += [
        [None, 1, "None", 1234.5],
        [None, 2, "Lat A", "NA"],
        [None, 3, " None", "-0.25"],
        [None, 4, "Lat A", 2],
    ]
    for row in rows:
        book.active.append(row)
    other = book.create_sheet("merged")
    book.save(path)
    pd.testing.assert_frame_equal(read_table(path), EXPECTED)

    for row in (["group", "y"], ["a", 1], [None, 2], ["b", 3]):
        other.append(row)
    other.merge_cells("A2:A3")
    book.save(path)
    assert read_table(path, sheet="merged").group.tolist() == ["a", "a", "b"]
    with pytest.raises(OTAnovaError, match="several sheets: 'Sheet', 'merged'"):
        read_table(path)

    other["B4"] = "=1+2"
    book.save(path)
    with pytest.raises(OTAnovaError, match="B4 has no stored result"):
        read_table(path, sheet=1)
