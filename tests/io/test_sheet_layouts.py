"""Sheets with several tables, settings, plates and subcolumns, and `region=`."""

import re
import warnings

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from otanova import OTAnovaError, OTAnovaWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

RESULTS = "well,gene,cq\n" + "".join(f"B{n},g{n % 2},2{n}.25\n" for n in range(1, 7))
PLATE = ",1,2,3|A,0.11,0.52,0.93|B,0.24,0.65,0.86||,1,2,3|A,veh,low,high|B,veh,low,high"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "sheet.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_table(tmp_path / "sheet.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "regions"),
    [
        ("Skin,|old,young|3,9|4,7||Gut,|old,young|13,19|14,17", ["A1:B4", "A6:B9"]),
        ("Skin,|old,young|3,9|4,7|Gut,|old,young|13,19|14,17", ["A1:B4", "A5:B8"]),
        ("old,young|3,9|4,7||old,young|13,19|14,17", ["A1:B3", "A5:B7"]),
        ("old,young|3,9|4,7|fed,fasted|13,19|14,17", ["A1:B3", "A4:B6"]),
        ("old,young,,old,young|3,9,,13,19|4,7,,14,17", ["A1:B3", "D1:E3"]),
        ("old,young,,,|3,9,,,|4,7,,fed,fasted|6,8,,1,2|,,,5,3", ["A1:B4", "D3:E5"]),
        ("Skin,,|,0,30|r1,3,9|r2,4,7||Gut,,|,0,60|r1,13,19|r2,14,17", ["A1:C4", "A6:C9"]),
        ("old|3|4||young|9|7", ["A1:A3", "A5:A7"]),
        pytest.param(
            "a,b|" + "1.5,2|" * 900 + "|c,d,e|1,2,3|4,5,7", ["A1:B901", "A903:C905"], id="late"
        ),
    ],
)
def test_several_tables_are_listed_and_each_can_be_read(read, text, regions):
    with pytest.raises(OTAnovaError, match="holds 2 tables") as refusal:
        read(text, stack=True)
    assert re.findall(r'region="(.+?)"', str(refusal.value)) == regions
    for region in regions:
        assert read(text, stack=True, region=region).value.dtype.kind in "if"


def test_sections_of_an_export(read):
    text = "[Layout]|well,gene|B1,g1|B2,g0|B3,g1||[Values]|" + RESULTS
    with pytest.raises(OTAnovaError, match=r'region="A1:B5".*region="A7:C14"'):
        read(text)
    for options in ({"region": "7:14"}, {"region": "$a$8:c"}, {"header": 8}):
        pd.testing.assert_frame_equal(read(text, **options), read(RESULTS))


@pytest.mark.parametrize("count", [5, 60, 700])
@pytest.mark.parametrize(
    ("setting", "gap", "sep"),
    [("Option {},off|", "|", ","), ("Option {},off|", "", ","), ("# key {}: a, b|", "|", "\t")],
)
def test_settings_above_the_table_are_passed_over(read, count, setting, gap, sep):
    text = "".join(map(setting.format, range(count))) + gap + RESULTS.replace(",", sep)
    pd.testing.assert_frame_equal(read(text), read(RESULTS))


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        ("Volume,20|Lid,105|Cycles,40||" + RESULTS, 'look like settings.*region="1:3"'),
        (RESULTS + "|Saved,,today|User,,Ada", "Rows 9-10 look like remarks"),
        (RESULTS + "Cq is the mean of two runs", "Row 8 looks like a remark"),
    ],
)
def test_notes_that_could_matter_are_named(read, text, caution):
    with pytest.warns(OTAnovaWarning, match=caution):
        pd.testing.assert_frame_equal(read(text), read(RESULTS))


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        (",old,young|r1,3,9|r2,4,7|Gut,,|r1,13,19|r2,14,17", "Row 4 may head a section"),
        (RESULTS + "|Threshold,0.2", "Row 9 .* may be notes under the table"),
    ],
)
def test_doubtful_rows_stay_with_a_caution(read, text, caution):
    with pytest.warns(OTAnovaWarning, match=caution):
        assert len(read(text)) == len([row for row in re.split(r"[|\n]", text) if row]) - 1


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("g,y|a,1|a,5||b,4|b,7||c,n.d.|c,n.d.", 6),
        ("id,y|r1,1|r2,5|r3,4||r4,no signal|r5,7", 5),
        ("id,,y,,note|a,,5,,dim|b,,6,,torn|c,,8,,", 3),
        ("Weights||note,y|torn,5|,7|,6|,9", 4),
        ("rat,y|r1,1.5|r2,2.5|r3,7.1|r4,", 4),
        ("who,y|Ada,1.5|Bo,2.5|Cy,7.1|Dee,", 4),
    ],
)
def test_one_table_stays_one(read, text, rows):
    assert len(read(text)) == rows


WORDS = st.tuples(*[st.sampled_from(["", "", "ash", "elm", "fir", "oak", "yew"])] * 3).filter(any)


@given(st.lists(WORDS.map(",".join), min_size=2, max_size=12))
@example(["ash,ash,ash", ",elm,", "fir,fir,fir", ",oak,", "yew,yew,", "box,box,box"])
@example([",,ash", ",elm,", ",,fir", "oak,yew,box", ",lime,pine", "teak,,"])
def test_words_with_gaps_are_one_table(tmp_path_factory, rows):
    rows = [*rows, "ash,ash,ash"]  # a lone word in the last row may be a footnote
    path = tmp_path_factory.getbasetemp() / "words.csv"
    path.write_text("\n".join(["p,q,r", *rows]))
    with warnings.catch_warnings(action="ignore"):
        table = read_table(path)
    assert table.columns.tolist() == ["p", "q", "r"]
    assert list(map(",".join, table.fillna("").to_numpy())) == rows


@pytest.mark.parametrize(
    "text",
    [
        "p,q,r,s|" + "ash,elm,fir,oak|" * 5 + "|cage,room,rack|left,east,top|right,west,low",
        "p,q,r|"
        + "ash,elm,fir|" * 5
        + "Cages|cage,room,rack,diet|left,east,top,|right,west,low,fat",
    ],
)
def test_words_in_other_columns_are_another_table(read, text):
    with pytest.raises(OTAnovaError, match="holds 2 tables"):
        read(text)


@pytest.mark.parametrize("title", [",Skin,,", ",Skin,day two,", "Skin,day two,,"])
def test_a_title_is_not_taken_for_the_names(read, title):
    table = read(title + "|,old,young,fed|r1,3,9,1|r2,4,7,8|r3,8,1,2|r4,2,2,6")
    assert table.columns.tolist() == ["column 1", "old", "young", "fed"]
    assert len(table) == 4


def test_a_title_as_wide_as_the_names(read):
    table = "old,young|3,9|4,7|8,1"
    with pytest.warns(OTAnovaWarning, match="Row 1 looks like a remark"):
        pd.testing.assert_frame_equal(read("Skin,day two||" + table), read(table))
    with pytest.warns(OTAnovaWarning, match="Row 2 looks like a remark.*give header=2"):
        read("Skin,day two|" + table)
    pd.testing.assert_frame_equal(read("Skin,day two|" + table, header=2), read(table))
    with pytest.warns(OTAnovaWarning, match="Row 3 looks like a remark"):
        spaced = read("old,young||mm,cm||3,9||4,7||8,1")
    pd.testing.assert_frame_equal(spaced, read(table))


def test_every_row_of_a_spaced_header_counts(read):
    text = "day,,,night,||Skin,,,Gut,||old,young,,old,young||3,9,,13,19|4,7,,14,17|6,8,,11,12"
    means = read(text, stack=True).groupby("condition", observed=True).value.max()
    assert means.to_dict() == {
        "day_Skin_old": 6,
        "day_Skin_young": 9,
        "night_Gut_old": 14,
        "night_Gut_young": 19,
    }


def test_keep_shows_which_row_is_the_header(read):
    table = read("rat,0,15|r1,1.5,2.5|r2,3.5,7.5", stack=["minute"], keep="rat")
    assert table.iloc[-1].tolist() == ["r2", 15, 7.5]


def test_subcolumns_stay_apart(read):
    table = read(",old,,young,|1,3,9,13,19|2,4,7,14,18", stack=True)
    assert table.columns.tolist() == ["column 1", "condition", "value", "subcolumn"]
    assert table.subcolumn.unique().tolist() == ["old #1", "old #2", "young #1", "young #2"]
    assert table[table.subcolumn == "old #2"].value.tolist() == [9, 7]
    assert "subcolumn" not in read("old,young|3,9|4,7", stack=True)


def test_a_note_beside_a_wide_table_is_no_subcolumn(read):
    with pytest.warns(OTAnovaWarning, match="beside the table.*'0.02' in row 2"):
        table = read("old,young,,|3,9,,0.02|4,7,,|8,6,,", stack=True)
    assert table.value.tolist() == [3, 4, 8, 9, 7, 6]


def test_a_plate_is_read_as_the_message_says(read):
    for text in (PLATE, PLATE.partition("||")[0]):
        with pytest.raises(OTAnovaError, match='plate is read .* stack="column"'):
            read(text)
    values, layout = (read(PLATE, stack="column", region=rows) for rows in ("1:3", "5:7"))
    wells = values.merge(layout, on=["column 1", "column"])
    assert wells[wells.value_y == "high"].value_x.tolist() == [0.93, 0.86]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"region": text}, "region= takes") for text in ("B3", "C9:A1", "0:4", "A1:7", ":", 3)),
        ({"region": "F20:G30"}, "region F20:G30 holds no table"),
        ({"region": "3:7", "header": 1}, "outside the region"),
        ({"summaries": "yes"}, "Choose from 'drop', 'keep'"),
        ({"columns": "all"}, "Choose from 'same', 'shared'"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(OTAnovaError, match=message):
        read(RESULTS, **options)


def test_a_row_of_missing_values_in_a_workbook_stays(tmp_path):
    frame = pd.DataFrame({"g": ["u", "NA", "v"], "y": [1.5, "NA", 2.5]})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    assert read_table(tmp_path / "book.xlsx").y.isna().tolist() == [False, True, False]


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_merged_labels_inside_a_region(tmp_path, ending):
    frame = pd.DataFrame({"diet": ["fed"] * 3 + ["fasted"] * 2, "rat": range(5), "y": 2.5})
    path = tmp_path / f"book.{ending}"
    frame.set_index(["diet", "rat"]).to_excel(path, startrow=2, startcol=3)
    pd.testing.assert_frame_equal(read_table(path), frame)
    pd.testing.assert_frame_equal(read_table(path, region="D3:E7"), frame.iloc[:4, :2])


@pytest.mark.parametrize("header", ["", "group,first,second,third|"])
def test_conditions_in_rows_get_advice_that_works(read, header):
    rows = ["WT,3.1,2.7,3.4", "KO,5.2,6.1,5.9"]
    with pytest.raises(OTAnovaError, match="each row is a condition, transpose the sheet"):
        read(header + "|".join(rows), stack=True)
    transposed = "|".join(map(",".join, zip(*(row.split(",") for row in rows), strict=True)))
    assert read(transposed, stack=True).condition.tolist() == ["WT"] * 3 + ["KO"] * 3
