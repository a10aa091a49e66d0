"""A column's type and decimal mark come from all of its rows, in all files and their names."""

import numpy as np
import pandas as pd
import pytest

from otanova import OTAnovaError, OTAnovaWarning, read_table
from otanova._utils.numerals import as_number, parse_numeral
from otanova.io.formats import csv_rows

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

SMALL = "g,y\nu,0.5\nv,4.5\n"


@pytest.fixture
def read(tmp_path):
    def read(files, pattern="*.csv", **options):
        for name, text in ({"only.csv": files} if isinstance(files, str) else files).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        return read_table(tmp_path / pattern, **options)

    return read


@pytest.mark.parametrize("late", ["03", '"03"', "None", "12345678901234567890123"])
@pytest.mark.parametrize("row", ["{},0.5\n", "0.5,{}\r\n", "0.5, {}\n"])
def test_a_late_label_keeps_the_whole_column_text(read, late, row):
    table = read(row.format("cage").replace("0.5", "y") + row.format(3) * 900 + row.format(late))
    assert table.cage.unique().tolist() == ["3", late.strip('"')]


def test_padded_labels_leave_other_columns_numbers(read):
    table = read("well,count,time\n" + "03,3,08:03\n" * 900)
    assert table.iloc[-1, :3].tolist() == ["only.csv", "03", 3]


@pytest.mark.parametrize("order", [1, -1])
def test_two_marks_in_a_column_are_never_thousands(read, order):
    text = "g;y\n" + "".join(["u;7,25\nu;8,5\nu;6,75\n" * 200, "v;7.125\nv;8.375\n" * 250][::order])
    with pytest.raises(OTAnovaError, match="'7.125' could hold a decimal mark"):
        read(text)
    assert read(text, decimal=".").y.agg(["min", "max"]).tolist() == [6.75, 8.5]


def test_thousands_that_fit_their_neighbours_need_no_question(read):
    assert read('g,y\nu,987.5\nv,"1,204"\n').y.tolist() == [987.5, 1204]


def test_a_mean_that_is_left_out_still_shows_the_mark(read):
    with pytest.warns(OTAnovaWarning, match="left out as summaries"):
        assert read("id\ty\nr1\t1.204\nr2\t1.311\nMean\t1.257,5\n").y.tolist() == [1204, 1311]


def test_a_late_row_with_another_separator(read):
    with pytest.raises(OTAnovaError, match="Row 802 .* is separated by ';', but other rows by ','"):
        read("g,y,z\n" + "u,0.5,2\n" * 800 + "v;1.5;3\n")


def test_one_file_shows_the_mark_for_another(read):
    files = {"a.csv": "w\tn\n0,25\t870\n0,5\t1.020\n0,75\t940\n", "b.csv": "w\tn\n1\t1.375\n"}
    assert read(files).n.tolist() == [870, 1020, 940, 1375]


def test_a_borrowed_mark_must_fit_the_numbers(read):
    files = {"a.csv": "g\ty\nu\t1,25\nu\t2,5\nu\t3,75\n", "b.csv": "g\ty\nv\t1.375\nv\t2.125\n"}
    with pytest.raises(OTAnovaError, match="'1.375' could hold"):
        read(files)


def test_files_may_each_show_their_own_mark(read):
    files = {"a.csv": "g;y\nu;1,25\n", "b.csv": "g,y\nv,1.375\n", "c.csv": "g;y\nw;2.5\n"}
    assert read(files).y.tolist() == [1.25, 1.375, 2.5]


def test_labels_stay_apart_across_files(read):
    files = {
        f"{n}.csv": "slice,y\n" + f"{label},0.5\n" * 2 for n, label in enumerate(["3.1", "3.10"])
    }
    with pytest.warns(OTAnovaWarning, match="3.1 and 3.10 would be the same number"):
        assert read(files)["slice"].unique().tolist() == ["3.1", "3.10"]


def test_text_in_one_file_keeps_the_spelling_of_all(read):
    table = read({"a.csv": "dose,y\n0.50,1\n", "b.csv": "dose,y\nvehicle,2\n"})
    assert table.dose.tolist() == ["0.50", "vehicle"]


@pytest.mark.parametrize(
    "names", [["4.1", "4.10"], ["5", "None"], ["5", "NA"], ["5", "-"], ["1e3", "1000"]]
)
def test_names_of_files_and_columns_are_never_merged_or_missing(read, recwarn, names):
    table = read({f"{name}.csv": SMALL for name in names}, "{dose}.csv")
    assert table.dose.unique().tolist() == names
    wide = read({"wide.txt": ",".join(names) + "\n1,7\n3,9\n"}, "wide.txt", stack=True, header=1)
    assert wide.condition.unique().tolist() == names


def test_slices_of_a_file_give_what_the_whole_does(read, monkeypatch):
    rng = np.random.default_rng(0)
    notes = rng.choice(["a\nb", 'say "x"\n', "\n", "007", "p, q"], 600).astype(object)
    frame = pd.DataFrame({"y": rng.normal(size=600).round(4), "note": notes, "rare": None, "z": 1})
    frame.loc[[3, 500], "rare"] = ["torn", "012"]
    whole = read(frame.to_csv(index=False))
    monkeypatch.setattr(csv_rows, "SLICE_BYTES_A_COLUMN", 1)
    for size in (40, 150, 700):
        monkeypatch.setattr(csv_rows, "SLICE_BYTES", size)
        pd.testing.assert_frame_equal(read({}), whole)
    assert whole.rare.dropna().tolist() == ["torn", "012"]


def test_a_wide_row_at_the_start_of_a_slice_is_noticed(read, monkeypatch):
    monkeypatch.setattr(csv_rows, "SLICE_BYTES_A_COLUMN", 1)
    monkeypatch.setattr(csv_rows, "SLICE_BYTES", 599)
    with pytest.raises(OTAnovaError, match="Row 502 has more cells"):
        read("g,y\n" + "u,0.5\n" * 500 + "u,0,5\n" + "u,0.5\n" * 50)


def test_a_very_wide_table_keeps_each_columns_type(read):
    frame = pd.DataFrame({f"c{n}": [[4, 9], [0.25, 7.5], ["u", "v"]][n % 3] for n in range(150)})
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False), "only.csv"), frame)


def test_one_remark_in_a_long_file(read):
    table = read("g,y,note\n" + "u,0.5,torn\n" + "v,0.75,\n" * 600_000)
    assert table.note.notna().sum() == 1


def test_joined_exports_and_a_single_column(read):
    with pytest.warns(OTAnovaWarning, match="2 repeats"):
        assert read('\ufeff"g";"y"\n"u";0,5\n' * 3).y.tolist() == [0.5] * 3
    assert read("area\n12,5\n7\n0,125\n").area.tolist() == [12.5, 7, 0.125]


@pytest.mark.parametrize(
    ("pattern", "other"),
    [("*.csv", "b.CSV"), ("rat*.csv", "Rat2.csv"), ("{day}/rat1.csv", "d2/RAT1.csv")],
)
def test_a_file_in_another_case_is_named(read, pattern, other):
    fitting = "d1/rat1.csv" if "/" in pattern else "rat1.csv"
    with pytest.warns(OTAnovaWarning, match=f"{other}.*Upper and lower case"):
        assert len(read({fitting: SMALL, other: SMALL}, pattern)) == 2


def test_lock_files(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(OTAnovaWarning, match=r"~\$rats.csv"):
        assert len(read({"rats.csv": SMALL, "~$rats.csv": "\3Ada"})) == 2
    with pytest.warns(OTAnovaWarning, match="Left out as lock files"):
        assert len(read_table(["~$rats.csv", "rats.csv"])) == 2
    with pytest.raises(OTAnovaError, match="is a lock file"):
        read_table("~$rats.csv")


def test_shared_columns(read):
    files = {"a.csv": "g;y\nu;0,5\n", "b.csv": "x;y;g\n1.500;4;v\n"}
    with pytest.raises(OTAnovaError, match='columns="shared"'):
        read(files, decimal=",")
    table = read(files, columns="shared")
    assert table.to_dict("list") == {"file": [*files], "g": ["u", "v"], "y": [0.5, 4]}
    with pytest.raises(OTAnovaError, match="No column is in every file"):
        read({"c.csv": "p,q\nu,1\n"}, columns="shared")


def test_text_becomes_numbers_in_one_way():
    assert parse_numeral("−1 234,5", ",") == parse_numeral("-1,234.5", ".") == as_number("−1234.5")
    assert np.isnan([as_number("1_2"), as_number("1,5"), as_number(None)]).all()


@pytest.mark.parametrize(
    "names",
    [["1", "1.0", "ctrl"], ["1uM", "1.00uM", "10uM"], ["0.5", "0.50", "DMSO"], ["1", "1.0", "2"]],
)
def test_one_number_that_names_write_in_two_ways_is_one_level(read, names):
    caution = f"{names[1]} and {names[0]} were read as one level"
    files = {f"day{day}_{name}.csv": SMALL for day, name in enumerate(names)}
    with pytest.warns(OTAnovaWarning, match=caution):
        assert read(files, "day{day}_{dose}.csv").dose.astype(str).unique().tolist() == names[::2]
    with pytest.warns(OTAnovaWarning, match=caution):
        wide = read({"w.txt": ",".join(names) + "\n1,7,2\n3,9,8\n"}, "w.txt", stack=True, header=1)
    assert wide.condition.astype(str).unique().tolist() == names[::2]


def test_names_that_may_count_stay_apart(read):
    names = ["m1.1", "m1.10", "v2.0.1", "v2.1"]
    table = read({f"{name}.csv": SMALL for name in names}, "{mouse}.csv")
    assert sorted(table.mouse.unique()) == names


@pytest.mark.parametrize("gap", ["N.A.", "n.a.", "N.A", "n/a"])
def test_not_available_is_missing_among_numbers_and_times_but_not_names(read, gap):
    table = read(f"who,t,clock,y\nB.C.,0,0:00,1\n{gap},{gap},{gap},4\nD.E.,7.5,7:30,2\n")
    np.testing.assert_array_equal(table.t, [0, np.nan, 7.5])
    assert table.clock.isna().tolist() == [False, True, False]
    assert table.who[1] == gap


def test_two_marks_in_two_files_write_one_number(read):
    assert read({"a.csv": "g;y\n" + "u;1,5\n" * 2, "b.csv": "g,y\n" + "v,1.5\n" * 2}).y.sum() == 6


@pytest.mark.parametrize("last", ["2.10", "2.100", "2.1000"])
def test_a_padded_label_may_end_the_file(read, last):
    with pytest.warns(OTAnovaWarning, match=f"2.1 and {last} were read as the same"):
        read(f"y,id\n1,2.1\n5,2.2\n9,{last}")
