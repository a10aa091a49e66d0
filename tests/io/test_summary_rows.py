"""Rows and columns of means and the like are no data, and data that resemble them stay."""

import numpy as np
import pytest

from otanova import OTAnovaWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")

SHAM = [4.12, 5.37, 3.86, 6.01, 4.95]
LESION = [8.44, 7.19, 9.73, 8.02, 10.58]
WIDE = ",sham,lesion\n" + "".join(f"r{n},{SHAM[n]},{LESION[n]}\n" for n in range(5))
BARE = "sham,lesion\n" + "".join(f"{a},{b}\n" for a, b in zip(SHAM, LESION, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "sheet.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        WIDE + "day 3,4.862,8.792\nSD,0.885,1.357\n",
        WIDE + "Average,4.86,8.79\n",
        WIDE + "Átlag,4.862,8.792\nSzórás,0.885,1.357\nDarab,5,5\n",
        WIDE + "n,5,5\nMedian,4.95,8.44\nMin,3.86,7.19\nMax,6.01,10.58\n",
        WIDE + "Mean ± SEM,4.86 ± 0.40,8.79 ± 0.61\n",
        WIDE + "Mean,4.86,8.79\np value,,0.0006\n",
        WIDE + "Mean,4.5,8.1\nSD,0.7,1.6\n",  # from before some rows were deleted
        WIDE.replace("\nr0", "\nMean,4.86,8.79\nSD,0.88,1.36\nr0"),
        "".join(f",,,,{row}\n" for row in (WIDE + "Total,24.31,43.96").splitlines()),
        BARE + "4.862,8.792\n0.396,0.607\n",
        BARE + ",\n4.86,8.79\n",
        BARE + "4.86,8.79,mean\n",
        BARE + "Mean,Mean\n4.862,8.792\n",
    ],
)
def test_summary_rows_are_left_out_and_named(read, text):
    with pytest.warns(OTAnovaWarning, match='left out as summaries.*summaries="keep"'):
        assert read(text, stack=True).value.tolist() == SHAM + LESION


def test_they_can_be_kept(read):
    table = read(WIDE + "Mean,4.86,8.79\n", summaries="keep")
    assert table.sham.tolist() == [*SHAM, 4.86]


@pytest.mark.parametrize("summary", ["{g},Mean,{y}", "{g},Átlag,{y}", "{g},,{y}", ",,{y}"])
@pytest.mark.parametrize(("groups", "size"), [(3, 4), (60, 40)])
def test_a_summary_under_each_group(read, summary, groups, size):
    values = np.random.default_rng(0).normal(30, 5, (groups, size)).round(2)
    lines = ["litter,pup,weight"]
    for litter, weights in enumerate(values):
        lines += [f"L{litter},p{pup},{weight}" for pup, weight in enumerate(weights)]
        lines.append(summary.format(g=f"L{litter}", y=f"{weights.mean():.3f}"))
    with pytest.warns(OTAnovaWarning, match="left out as summaries"):
        assert read("\n".join(lines)).weight.tolist() == values.ravel().tolist()


def test_weak_agreement_in_every_group_adds_up(read):
    values = np.random.default_rng(0).normal(30, 5, (6, 5)).round(1)
    lines = [f"L{n},{y:.1f}" for n, group in enumerate(values) for y in [*group, group.mean()]]
    with pytest.warns(OTAnovaWarning, match="left out as summaries"):
        assert read("litter,y\n" + "\n".join(lines)).y.tolist() == values.ravel().tolist()


@pytest.mark.parametrize(
    "block",
    ["Mean sham,4.86\nMean lesion,8.79\n", "Átlag,8.792\nSzórás,1.357\nDarab,5\n", "Mean,6.83\n"],
)
def test_summaries_at_the_end_of_a_long_table(read, block):
    rows = [f"sham,{y}\n" for y in SHAM] + [f"lesion,{y}\n" for y in LESION]
    with pytest.warns(OTAnovaWarning, match="left out as summaries"):
        assert read("group,y\n" + "".join(rows) + block).y.tolist() == SHAM + LESION


def test_a_summary_ends_a_very_long_column(read):
    values = np.random.default_rng(0).normal(size=5000).round(3)
    text = "y\n" + "\n".join(map(str, [*values, values.mean(), values.std(ddof=1)]))
    with pytest.warns(OTAnovaWarning, match="Rows 5002-5003"):
        assert len(read(text)) == 5000


def test_numbers_with_a_unit_are_checked(read):
    with pytest.warns(OTAnovaWarning, match="Row 5"):
        assert len(read("tube,live\nt1,80.5 %\nt2,70.1 %\nt3,91.2 %\nMean,80.6 %\n")) == 3


@pytest.mark.parametrize("names", ["Mean,SD", "Átlag,Szórás", ","])
def test_summary_columns_are_no_conditions(read, names):
    values = np.array([SHAM, LESION, SHAM[::-1]])
    rows = [[*row, row.mean().round(3), row.std(ddof=1).round(3)] for row in values.T]
    text = f"left,middle,right,{names}\n" + "\n".join(",".join(map(str, row)) for row in rows)
    with pytest.warns(OTAnovaWarning, match="summaries of other columns"):
        assert read(text, stack=True).value.tolist() == values.ravel().tolist()
    assert read(text, stack=True, summaries="keep").shape[0] == 25
    assert read(text, header=1).shape == (5, 5)  # unstacked, a column adds no observations


def test_columns_of_unequal_length_end_in_their_own_summaries(read):
    text = "a,b\n4.12,8.44\n5.37,7.19\n3.86,9.73\n4.45,8.02\n0.807,10.58\n,8.792\n,1.357\n"
    with pytest.warns(OTAnovaWarning, match="(?i)left out as summaries"):
        assert read(text, stack=True).value.tolist() == SHAM[:3] + LESION


@pytest.mark.parametrize(
    ("text", "caution", "rows"),
    [
        ("y\n12.1\n17.4\n9.8\n15.5\n13.7\n", "Row 6 .* may be the mean", 5),
        (WIDE + "Mean,1.5,2.5\n", "Row 7 .* the label suggests a summary", 6),
        (WIDE + "t-test,,0.0006\n", "Row 7 .* the label suggests a summary", 6),
        ("id,y\nr1,3\nr2,5\nr3,4\nÁtlag,4\n", "Row 5 .* may be the mean", 4),
    ],
)
def test_what_could_be_chance_stays_with_a_caution(read, text, caution, rows):
    with pytest.warns(OTAnovaWarning, match=caution):
        assert len(read(text)) == rows


def test_a_label_of_summaries_is_suspect_everywhere(read):
    groups = {"a": [*SHAM, 4.862], "b": [*LESION, 1.5]}
    ids = ["r1", "r2", "r3", "r4", "r5", "Átlag"]
    lines = [f"{g},{i},{y}" for g in groups for i, y in zip(ids, groups[g], strict=True)]
    with pytest.warns(OTAnovaWarning) as caught:
        assert len(read("g,id,y\n" + "\n".join(lines))) == 11
    assert "Row 13 ('b, Átlag, 1.5') was kept as data" in str(caught[1].message)


def test_a_row_under_the_summaries_is_named(read):
    with pytest.warns(OTAnovaWarning) as caught:
        assert len(read(WIDE + "Mean,4.86,8.79\nfold,1,1.81\n")) == 6
    assert "Row 8 ('fold, 1, 1.81') was kept as data" in str(caught[1].message)


@pytest.mark.parametrize(
    "text",
    [
        "patient,y\nKL,3.3\nRT,4.9\nOP,4.2\nSE,6.4\nSD,5.8\nMin,3.9\n",
        "strain,y\nWistar,1.2\nWistar,2.3\nWistar,3.1\nSD,0.95\nSD,1.4\n",
        "part,y\nnucleus,1\nnucleus,2\ncytosol,3\ncytosol,4\nTotal,10\nTotal,7\n",
        "row,cell,y\n0,1,7.5\n1,2,3.1\n2,3,9.2\n3,4,8.8\n",
        "g,y\n" + "a,1\na,2\na,3\na,2\n" * 10,
    ],
)
def test_data_that_resemble_summaries_stay_without_a_word(read, text):
    assert len(read(text)) == text.count("\n") - 1


@pytest.mark.parametrize("label", ["Mean", ""])
def test_a_last_value_near_the_mean_is_not_taken_for_it(read, label):
    values = [14.9, 25.8, 21.8, 16.5, 19.7]
    lines = [f"a,r{n},{y}" for n, y in enumerate(values)] + [f"a,{label},19.74", "a,,4.319"]
    with pytest.warns(OTAnovaWarning, match="Rows 7-8"):
        assert read("g,id,y\n" + "\n".join(lines)).y.tolist() == values


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_ordinary_data_lose_no_row(read, recwarn, decimals):
    rng = np.random.default_rng(decimals)
    for _ in range(25):
        values = rng.lognormal(1, 0.5, 24).round(decimals)
        notes = rng.choice(["", "", "", "", "", "dim", "retake 2"], 24)
        lines = [f"{'abcd'[n // 6]},{values[n]},{notes[n]}" for n in range(24)]
        assert len(read("g,y,note\n" + "\n".join(lines))) == 24


RAGGED = "WT,KO\n21.3,25.1\n22.8,26.9\n20.4,24.3\n23.1,25.43333\n22.0,\n"


def test_a_last_value_near_the_mean_stays_beside_a_mean_of_many_digits(read):
    with pytest.warns(OTAnovaWarning) as caught:
        table = read(RAGGED, stack=True)
    assert table.value.tolist() == [21.3, 22.8, 20.4, 23.1, 22.0, 25.1, 26.9, 24.3]
    assert any("Kept as data" in str(each.message) for each in caught)


def test_a_value_is_not_said_to_be_both_kept_and_left_out(read):
    with pytest.warns(OTAnovaWarning) as caught:
        table = read(RAGGED + "21.92,\n", stack=True)
    assert len(table) == 8 and not any("ept as data" in str(each.message) for each in caught)


@pytest.mark.parametrize("labels", [(1, 2, 3), ("07", "08", "09"), (0, 6, 48)])
def test_a_column_of_animals_or_times_is_no_silent_condition(read, labels):
    rows = zip(labels, SHAM, LESION, strict=False)
    text = "id,sham,lesion\n" + "".join(f"{n},{a},{b}\n" for n, a, b in rows)
    with pytest.warns(OTAnovaWarning, match="give keep='id'"):
        read(text, stack=True)
    assert read(text, stack=True, keep="id").condition.nunique() == 2


def under(header):
    """Three rows that summarise nothing, under some names."""
    values = np.array([SHAM, LESION, SHAM[::-1], np.square(LESION)]).T[:3, : header.count(",") + 1]
    return header + "\n" + "".join(",".join(f"{x:.2f}" for x in row) + "\n" for row in values)


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("WT,SD,KO,SD", "'SD'"),
        ("WT,n,KO,n", "'n'"),
        ("WT,SEM", "'SEM'"),
        ("WT,KO,WT_SD,KO_SD", "'WT_SD', 'KO_SD'"),
        ("WT mean,WT SD,KO mean,KO SD", "'WT mean', 'WT SD', 'KO mean', 'KO SD'"),
    ],
)
def test_a_condition_that_is_headed_like_a_summary_gets_a_caution(read, header, named):
    with pytest.warns(OTAnovaWarning, match=f"an SD or an n: {named}\\."):
        table = read(under(header), stack=True)
    assert table.equals(read(under(header), stack=True, summaries="keep"))


@pytest.mark.parametrize(
    "header", ["Wistar,SD", "Wistar,Wistar,SD,SD", "N,P,K", "Mean WT,Mean KO", "Total,Nuclear"]
)
def test_conditions_that_only_share_a_name_with_a_summary_get_none(read, header):
    assert read(under(header), stack=True).condition.tolist()[::3] == header.split(",")
