"""Prism's .pzfx files."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otanova import OTAnovaError, OTAnovaWarning, ot_anova, read_table

pytestmark = pytest.mark.filterwarnings("error::otanova.OTAnovaWarning")


def subcolumn(cells):
    """Write cells that are separated by bars. A star marks one as excluded."""
    written = (f'<d Excluded="{int("*" in c)}">{c.rstrip("*")}</d>' for c in cells.split("|"))
    return f"<Subcolumn>{''.join(written)}</Subcolumn>"


def column(title, *subcolumns, tag="YColumn"):
    return f"<{tag}><Title>{title}</Title>{''.join(map(subcolumn, subcolumns))}</{tag}>"


def table(*columns, title="Data 1", kind="OneWay", more="", tag="Table"):
    return f'<{tag} TableType="{kind}" {more}><Title>{title}</Title>{"".join(columns)}</{tag}>'


def document(*tables):
    root = '<GraphPadPrismFile xmlns="http://graphpad.com/prism/Prism.htm" PrismXMLVersion="5.00">'
    return f"{root}{''.join(tables)}</GraphPadPrismFile>"


AGES = (column("young", "3.|4,5|8"), column("old", "9||7|6.25"))


@pytest.fixture
def read(tmp_path):
    def read(text, name="project.pzfx", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_table(tmp_path / name, **options)

    return read


def test_a_column_table(read):
    found = read(document(table(*AGES, column("unused", ""))))
    assert found.to_dict("list") == {
        "row": [1, 2, 3, 1, 3, 4],
        "condition": ["young"] * 3 + ["old"] * 3,
        "value": [3, 4.5, 8, 9, 7, 6.25],
    }
    assert found.condition.cat.categories.tolist() == ["young", "old"]
    assert read(document(table(*AGES)), "renamed.xml", stack=True).equals(found)
    assert read(document(table(*AGES)), stack="age").age.tolist() == found.condition.tolist()


@pytest.mark.parametrize(("own_set", "titles"), [(1, "Al Al Bo Cy Di"), (0, "Al Al Bo Al Bo")])
def test_a_grouped_table(read, own_set, titles):
    parts = [
        column("", "fed|", tag="RowTitlesColumn"),
        f'<SubColumnTitles OwnSet="{own_set}">{subcolumn("Al|Cy")}{subcolumn("Bo|Di")}',
        "</SubColumnTitles>",
        column("WT", "1|2", "3"),
        column("KO", "|4", "5"),
    ]
    found = read(document(table(*parts, kind="TwoWay", tag="HugeTable")))
    assert found.to_dict("list") == {
        "row": ["fed", "row 2", "fed", "row 2", "fed"],
        "condition": ["WT"] * 3 + ["KO"] * 2,
        "value": [1, 2, 3, 4, 5],
        "subcolumn": ["WT #1", "WT #1", "WT #2", "KO #1", "KO #2"],
        "subcolumn_title": titles.split(),
    }


def test_an_xy_table_without_its_excluded_values_and_rows(read):
    parts = [column("hour", "0|6*|12|", tag="XColumn"), column("WT", "1*|2|3|4")]
    with pytest.warns(OTAnovaWarning, match=r"2 values .*: 1 \(WT, row 1\), 2 \(WT, row 2\)"):
        found = read(document(table(*parts, kind="XY")))
    assert found.columns.tolist() == ["hour", "condition", "value"]
    np.testing.assert_array_equal(found[["hour", "value"]], [[12, 3], [np.nan, 4]])


def test_an_x_title_replaces_no_other_column(read):
    found = read(document(table(column("value", "5", tag="XColumn"), column("WT", "1"), kind="XY")))
    assert found.iloc[0].to_dict() == {"value (X)": 5, "condition": "WT", "value": 1}


def test_the_analysis_notes_excluded_values(read):
    with warnings.catch_warnings(action="ignore"):
        cells = read(document(table(column("WT", "1|2|90*|4"), column("KO", "5|7|6"))))
        result = ot_anova("value ~ condition", cells)
    assert any("1 value excluded in Prism" in note for note in result.notes)
    assert cells.value.tolist() == [1, 2, 4, 5, 7, 6]


def test_every_column_stays_a_condition_of_its_own(read):
    titles = {
        "<B>1</B> mM": "1 mM",
        '1 <Font Face="Symbol">m</Font>M': "1 µM",
        "wild<BR/>type &amp; co": "wild type & co",
        "": "Group D",
        "sham": "sham (Group E)",
        " sham": "sham (Group F)",
    }
    found = read(document(table(*(column(title, "1") for title in titles))))
    assert found.condition.tolist() == list(titles.values())


def test_choosing_among_tables(read):
    text = document(
        '<TableSequence><Ref ID="b"/><Ref ID="a"/></TableSequence>',
        table(*AGES, title="Skin", more='ID="a"'),
        table(column("old", "5"), title="Gut", more='ID="b"'),
        table(title="Unused"),
    )
    with pytest.raises(OTAnovaError, match="several sheets: 'Gut', 'Skin'. Name"):
        read(text)
    with pytest.raises(OTAnovaError, match="Did you mean 'Skin'"):
        read(text, sheet="skin")
    assert read(text, sheet=0).value.tolist() == read(text, sheet="Gut").value.tolist() == [5]
    assert read(text, sheet="*").sheet.tolist() == ["Gut"] + ["Skin"] * 6


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (document(table(*AGES, more='YFormat="SDN"')), {}, "'Data 1' holds means and SDs"),
        (document(table(*AGES, more='YFormat="low-high"')), {}, "means and error bars"),
        (document(table(*AGES, kind="Survival")), {}, "a survival table"),
        (document(table(*AGES, more='ExtTableType="MultipleVariables"')), {}, "multiple variables"),
        (document(table()), {}, "holds no data"),
        (document(table()), {"sheet": 0}, "holds no data"),
        (document(table(column("WT", "high"))), {}, "'high' is no number"),
        (document(table(*AGES))[:-9], {}, "Cannot read this Prism file"),
        (document(table(*AGES)), {"region": "A:B"}, "Leave out region="),
        (document(table(*AGES)), {"stack": "value"}, "two columns called 'value'"),
        ('<!DOCTYPE d [<!ENTITY e "1">]>' + document(table(column("WT", "&e;"))), {}, "DOCTYPE"),
    ],
    ids=lambda value: value if isinstance(value, str) and "<" not in value else "",
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(OTAnovaError, match=message):
        read(text, **options)


@pytest.mark.parametrize("name", ["project.prism", "project.PZF"])
def test_prisms_other_formats_say_how_to_save(read, name):
    with pytest.raises(OTAnovaError, match="Save As, and the type .pzfx"):
        read("PK\3\4", name)


CELLS = st.lists(st.none() | st.floats(-1e30, 1e30), max_size=4)


@given(st.lists(st.lists(CELLS, min_size=2, max_size=2), max_size=3), st.sampled_from(".,"))
def test_each_value_keeps_its_place(tmp_path_factory, groups, mark):
    groups = [[[1.5], []], *groups]

    def written(cells):
        return "|".join("" if cell is None else repr(cell).replace(".", mark) for cell in cells)

    columns = (column(f"g{n}", *map(written, group)) for n, group in enumerate(groups))
    path = tmp_path_factory.getbasetemp() / "random.pzfx"
    path.write_text(document(table(*columns, kind="TwoWay")))
    assert read_table(path).to_numpy().tolist() == [
        [row, f"g{n}", value, f"g{n} #{replicate}"]
        for n, group in enumerate(groups)
        for replicate, cells in enumerate(group, 1)
        for row, value in enumerate(cells, 1)
        if value is not None
    ]
