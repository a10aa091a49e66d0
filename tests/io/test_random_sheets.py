"""A known table, however it is dressed up, comes back as it was or with a message."""

import csv
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otanova import OTAnovaError, read_table

STATISTICS = {
    "mean": np.mean,
    "sd": lambda values: np.std(values, ddof=1),
    "sem": lambda values: np.std(values, ddof=1) / len(values) ** 0.5,
    "n": len,
}
#: English labels, labels that the reader does not know, and none.
LABELS = [
    {"mean": "Mean", "sd": "SD", "sem": "SEM", "n": "n"},
    {"mean": "Keskiarvo", "sd": "Hajonta", "sem": "Keskivirhe", "n": "Lkm"},
    dict.fromkeys(STATISTICS, ""),
]
TITLES = [
    [],
    [["Figure 2c"]],
    [["Figure 2c"], []],
    [["Source data"], ["Liver, day 3"], []],
    [*([f"Option {number}", "off"] for number in range(30)), []],
]


@dataclass(frozen=True)
class Dress:
    wide: bool
    groups: int
    size: int
    scale: int
    decimals: int
    title: list
    top: int
    left: int
    summaries: tuple
    labels: dict
    gap: bool
    form: tuple  # the separator or "xlsx", the decimal mark, and the thousands separator
    files: int
    seed: int


DRESSES = st.builds(
    Dress,
    wide=st.booleans(),
    groups=st.integers(2, 4),
    size=st.integers(3, 12),
    scale=st.sampled_from([20, 300, 1000]),
    decimals=st.integers(0, 3),
    title=st.sampled_from(TITLES),
    top=st.integers(0, 3),
    left=st.integers(0, 4),
    summaries=st.sampled_from([(), ("mean",), ("mean", "sd"), ("mean", "sem", "n"), ("n", "mean")]),
    labels=st.sampled_from(LABELS),
    gap=st.booleans(),
    form=st.sampled_from(
        [
            (",", ".", ""),
            (",", ".", ","),
            (";", ",", ""),
            (";", ",", "."),
            ("\t", ",", "."),
            ("\t", ".", ""),
            ("xlsx", ".", ""),
        ]
    ),
    files=st.integers(1, 3),
    seed=st.integers(0, 2**32),
)


def summary_rows(dress, columns, *leading):
    rows = [[]] if dress.gap and dress.summaries else []
    for name in dress.summaries:
        values = [round(float(STATISTICS[name](column)), dress.decimals + 2) for column in columns]
        rows.append([*leading, dress.labels[name], *values])
    return rows


def sheet_rows(dress, values):
    """Lay out values[group, animal] with the dress's title, offsets and summaries."""
    names = [f"line {letter}" for letter in "ABCD"[: dress.groups]]
    if dress.wide:
        rows = [["", *names], *([f"m{n}", *row] for n, row in enumerate(values.T.tolist(), 1))]
        rows += summary_rows(dress, values)
    else:
        rows = [["condition", "animal", "value"]]
        for name, column in zip(names, values.tolist(), strict=True):
            rows += [[name, f"m{n}", value] for n, value in enumerate(column, 1)]
            rows += summary_rows(dress, [column], name)
    return [[]] * dress.top + [[""] * dress.left + row for row in dress.title + rows]


def save(rows, path, form):
    sep, mark, thousands = form
    if sep == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return
    marks = str.maketrans({".": mark, ",": thousands})

    def written(cell):
        return cell if isinstance(cell, str) else f"{cell:,.12g}".translate(marks)

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=sep).writerows([map(written, row) for row in rows])


def outcome(dress, folder):
    """Return "same", or "message" for an error or a doubt. Any other table fails the test."""
    rng = np.random.default_rng(dress.seed)
    shape = (dress.files, dress.groups, dress.size)
    values = (dress.scale * rng.lognormal(0, 0.4, shape)).round(dress.decimals)
    for day, table in enumerate(values):
        save(sheet_rows(dress, table), folder / f"day{day}.dat", dress.form)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read_table(folder / "day{day}.dat", stack=dress.wide)
        except OTAnovaError as error:
            assert "decimal mark" in str(error)
            return "message"
    expected = [
        (day, f"line {'ABCD'[group]}", value) for (day, group, _), value in np.ndenumerate(values)
    ]
    rows = list(found[["day", "condition", "value"]].itertuples(index=False, name=None))
    if rows == expected:
        return "same"
    assert set(expected) <= set(rows), "data were lost or changed"
    assert any("kept as data" in str(caution.message).lower() for caution in caught)
    return "message"


@settings(max_examples=120)
@given(DRESSES)
def test_the_table_comes_back_or_a_message_does(tmp_path_factory, dress):
    assert outcome(dress, tmp_path_factory.mktemp("dressed")) in ("same", "message")


@settings(max_examples=25)
@given(DRESSES.filter(lambda dress: dress.labels["mean"] == "Mean" and not dress.form[2]))
def test_plain_labels_need_no_message(tmp_path_factory, dress):
    assert outcome(dress, tmp_path_factory.mktemp("plain")) == "same"


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=25)
@given(DRESSES, st.booleans())
def test_each_listed_region_gives_one_of_two_tables(tmp_path_factory, dress, beside):
    rng = np.random.default_rng(dress.seed)
    panels = rng.lognormal(3, 0.4, (2, dress.groups, dress.size)).round(2)
    first, second = (
        sheet_rows(replace(dress, top=0, labels=LABELS[0], title=[[title]]), values)
        for title, values in zip(["Cortex", "Striatum"], panels, strict=True)
    )
    rows = [*first, [], *second]
    if beside:
        width = max(map(len, first)) + 1
        rows = [a + [""] * (width - len(a)) + b for a, b in zip(first, second, strict=True)]
    path = tmp_path_factory.mktemp("panels") / "figure.dat"
    save(rows, path, dress.form)
    with pytest.raises(OTAnovaError, match="holds 2 tables") as refusal:
        read_table(path, stack=dress.wide)
    regions = re.findall(r'region="(.+?)"', str(refusal.value))
    for region, values in zip(regions, panels, strict=True):
        found = read_table(path, stack=dress.wide, region=region)
        assert found.value.tolist() == values.ravel().tolist()
