"""Files as instruments and people write them: headers, many files, wide sheets, other formats."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.styles import PatternFill

from otanova import OTAnovaError, OTAnovaWarning, read_table
from otanova.io.formats import content as file_content

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

PLAIN = pd.DataFrame({"g": list("abab"), "y": [0.5, 1.25, 2.0, 3.5]})
ROWS = "a,0.5\nb,1.25\na,2.0\nb,3.5\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    return book


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "caution"),
    [
        ("g,y\n" + ROWS + "Mean,1.8\nSD,1.3\nMax,3.5\n", "Rows 6-8"),
        ("g,y\nGroup,Speed\nGr.,Sp.\n,(µm/s)\n" + ROWS, "Rows 2-4"),
    ],
)
def test_rows_that_are_no_data_are_named(write, content, caution):
    with pytest.warns(OTAnovaWarning, match=caution):
        pd.testing.assert_frame_equal(read_table(write(content)), PLAIN)


@pytest.mark.parametrize(
    "content",
    [
        '"g" "y"\n"1" "a" 0.5\n"2" "b" 1.25\n"3" "a" 2\n"4" "b" 3.5\n',
        "g\ty\np\ta\t0.5\nq\tb\t1.25\nr\ta\t2\ns\tb\t3.5\n",
        " g   y\n" + ROWS.replace(",", "   "),
        "g,y,\na,0.5,blurred\n" + ROWS[6:],
        gzip.compress(f"g,y\n{ROWS}".encode(), mtime=0),
    ],
)
def test_other_layouts(write, content):
    pd.testing.assert_frame_equal(read_table(write(content))[["g", "y"]], PLAIN)


def test_data_that_only_look_like_remarks_stay(write):
    assert len(read_table(write("dog,y,\nRex,1,\nBo,NA,lame\nAl,2,\nMax,3,\n"))) == 4
    assert len(read_table(write("id,y\nm1,n.d.\nm2,1\nm3,2\nm4,3\nm5,4\n"))) == 5


@pytest.mark.parametrize("groups", ["WT,,KO,", "WT,WT,KO,KO"])
@pytest.mark.parametrize("options", [{}, {"header": 2}])
def test_a_row_of_groups_joins_the_names(write, groups, options):
    table = read_table(write(f"{groups}\nveh,drug,veh,drug\n" + "1,2,3,4\n" * 4), **options)
    assert table.columns.tolist() == ["WT_veh", "WT_drug", "KO_veh", "KO_drug"] and len(table) == 4


@pytest.mark.parametrize("before", [0, 600])
def test_thousands_are_never_guessed(write, before):
    path = write("g\tn\n" + "a\t905\n" * (before + 2) + "b\t1.204\nb\t1.310\n")
    with pytest.raises(OTAnovaError, match="'1.204' could hold"):
        read_table(path)
    assert read_table(path, decimal=",").n.iloc[-1] == 1310


@pytest.mark.parametrize("sep", [",", "\t"])
def test_a_list_in_one_column_does_not_rescale_another(write, sep):
    table = read_table(write('wells|y\n1|12.345\n"1,2"|13.456\n3|14.567\n'.replace("|", sep)))
    assert table.y.tolist() == [12.345, 13.456, 14.567]


@pytest.mark.parametrize(
    "labels", [["2.1", "2.2", "2.10"], ["1E2", "10E1", "3E4"], ["3", "2.1", "2.10"]]
)
@pytest.mark.parametrize("repeats", [2, 500])
def test_labels_that_would_be_one_number_stay_apart(write, labels, repeats):
    with pytest.warns(OTAnovaWarning, match="kept as text"):
        table = read_table(write("id,y\n" + "".join(f"{label},1\n" * repeats for label in labels)))
    assert table.id.unique().tolist() == labels


@pytest.mark.parametrize("dish", ["0.", "4,"])
def test_labels_that_count_up_to_ten_stay_apart(write, dish):
    labels = [f"{dish}{cell}" for cell in range(1, 11)]
    with pytest.warns(OTAnovaWarning, match="kept as text"):
        table = read_table(write("id;y\n" + "".join(f"{label};1\n" for label in labels)))
    assert table.id.tolist() == labels


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("2.5 2.50 3", [2.5, 2.5, 3]),
        ("0.5 0.50 0.5 0.50", [0.5] * 4),
        ("2,5 2,50 2,5 2,50 3,1", [2.5] * 4 + [3.1]),
    ],
)
def test_numbers_that_may_be_labels_are_merged_with_a_caution(write, cells, numbers):
    with pytest.warns(OTAnovaWarning, match="5 and ..50 were read as the same number"):
        table = read_table(write("g;y\n" + "".join(f"a;{cell}\n" for cell in cells.split())))
    assert table.y.tolist() == numbers


def test_measurements_may_be_padded_with_zeros(write):
    assert read_table(write("y\n2.5\n2.50\n3.05\n")).y.tolist() == [2.5, 2.5, 3.05]


@given(
    st.lists(
        st.tuples(
            st.floats(-1e30, 1e30), st.integers(-99, 99), st.sampled_from(["x", "y, z", 'a "b"'])
        ),
        min_size=2,
    ),
    st.sampled_from(",;\t"),
)
def test_what_pandas_wrote_is_read_back_exactly(tmp_path_factory, rows, sep):
    frame = pd.DataFrame(rows, columns=["u", "v", "w"])
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    frame.to_csv(path, index=False, sep=sep)
    found = read_table(path, decimal=".", summaries="keep")
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_text_late_in_a_long_column_is_kept(write):
    table = read_table(write("g,y\n" + ROWS * 200 + "a,n.d.\n" + ROWS))
    assert table.y[800] == "n.d." and table.y[1] == "1.25"


def test_a_folder_with_its_conditions_in_the_path(write, tmp_path):
    for name in ("day2/WT_10", "day2/WT_9", "day1/KO_1", "day1/notes"):
        write("g,y\n" + ROWS, f"{name}.csv")
    write("g,y\n", "day1/KO_2.csv")
    with pytest.warns(OTAnovaWarning) as caught:
        table = read_table(tmp_path / "day{day}/{genotype}_{dish}.csv")
    assert table.iloc[::4, :3].to_numpy().tolist() == [[1, "KO", 1], [2, "WT", 9], [2, "WT", 10]]
    assert "notes.csv" in str(caught[0].message) and "KO_2.csv" in str(caught[1].message)
    assert read_table(tmp_path / "day2/*.csv").file.unique().tolist() == ["WT_9.csv", "WT_10.csv"]
    listed = read_table([tmp_path / "day1/KO_1.csv", tmp_path / "day2/WT_9.csv"])
    assert listed.file.unique().tolist() == ["day1/KO_1.csv", "day2/WT_9.csv"]
    pd.testing.assert_frame_equal(read_table(write("g,y\n" + ROWS, "{a}.csv")), PLAIN)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c_1.csv", "g,z\n" + ROWS, "'c_1.csv' does not fit the others: it lacks 'y'"),
        ("c_1.csv", b"\x00\x01\x02", "In the file 'c_1.csv': This is a binary"),
        ("c_d_1.csv", "g,y\n" + ROWS, "in two ways"),
    ],
)
def test_a_file_that_does_not_fit_is_named(write, tmp_path, name, content, message):
    for other in ("a_1.csv", "b_1.csv"):
        write("g,y\n" + ROWS, other)
    write(content, name)
    with pytest.raises(OTAnovaError, match=message):
        read_table(tmp_path / "{line}_{dish}.csv")


def test_wide_tables(write):
    table = read_table(write("veh,drug\n1,4\n,5\n3,\n"), stack=True)
    assert table.condition.tolist() == ["veh"] * 3 + ["drug"] * 2
    np.testing.assert_array_equal(table.value, [1, np.nan, 3, 4, 5])
    prism = read_table(write(",veh,,drug,\nm1,1,2,3,4\nm2,5,6,7,8\n"), stack=True)
    assert prism.groupby(["column 1", "condition"], observed=True).value.sum().tolist() == [
        3,
        7,
        11,
        15,
    ]
    path = write(",WT,,KO,\nmouse,0,10,0,10\nm1,1.5,2,3,4\nm2,5,6,7,8\n")
    table = read_table(path, stack=["genotype", "dose"], keep="mouse")
    assert table.iloc[-1].tolist() == ["m2", "KO", 10, 8] and len(table) == 8
    with pytest.raises(OTAnovaError, match="'mouse' holds no numbers.*keep="):
        read_table(write("mouse,veh,drug\nm1,1,2\nm2,3,4\n"), stack=True)


def test_all_sheets(write):
    rows = [["g", "y"], *PLAIN.to_numpy().tolist()]
    table = read_table(write(saved(workbook(one=rows, empty=[], two=rows[:3]))), sheet="*")
    assert table.sheet.tolist() == ["one"] * 4 + ["two"] * 2 and table.y.sum() == 9


def test_far_cells(write):
    book = workbook(one=[["g", "y"], *PLAIN.to_numpy().tolist()])
    book["one"]["Z1048576"].fill = PatternFill("solid", fgColor="FF0000")
    pd.testing.assert_frame_equal(read_table(write(saved(book))), PLAIN)
    book["one"]["XFD1048576"] = 1
    with pytest.raises(OTAnovaError, match="column XFD and row 1048576"):
        read_table(write(saved(book)))


def test_a_merged_measurement_stays_one(write):
    book = workbook(one=[["dose", "y"], [5, 1.5], [None, None], [10, 2.5], [None, 3.5]])
    for cells in ("A2:A3", "A4:A5", "B2:B3"):
        book["one"].merge_cells(cells)
    with pytest.warns(OTAnovaWarning, match="merged cells"):
        table = read_table(write(saved(book)))
    np.testing.assert_array_equal(table, [[5, 1.5], [5, np.nan], [10, 2.5], [10, 3.5]])


@pytest.mark.parametrize("ending", ["ods", "xls", "parquet"])
def test_other_formats(tmp_path, ending):
    path = tmp_path / f"data.{ending}"
    if ending == "xls":
        import xlwt

        page = (book := xlwt.Workbook()).add_sheet("one")
        for (row, column), cell in np.ndenumerate(np.vstack([PLAIN.columns, PLAIN])):
            page.write(row, column, cell)
        book.save(path)
    elif ending == "ods":
        PLAIN.to_excel(path, index=False)
    else:
        PLAIN.set_index("g").to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), PLAIN)


def test_fcs(write):
    import flowio

    def events(**metadata):
        content = io.BytesIO()
        flowio.create_fcs(content, [1.0, 2.0, 3.0, 4.0], ["FSC-A", "FL1-A"], ["", "CD4"], metadata)
        return write(content.getvalue(), "cells.fcs")

    table = read_table(events())
    assert table.to_dict("list") == {"FSC-A": [1, 3], "CD4": [2, 4]}
    assert "not compensated" in table.attrs["otanova"][0]
    with pytest.warns(OTAnovaWarning, match="spillover matrix was not applied"):
        read_table(events(spillover="1,FL1-A,1"))


def test_the_limit_counts_unpacked_bytes(write, monkeypatch):
    monkeypatch.setattr(file_content, "MAX_BYTES", 1000)
    with pytest.raises(OTAnovaError, match="unpacks to over"):
        read_table(write(gzip.compress(f"g,y\n{ROWS * 100}".encode())))
