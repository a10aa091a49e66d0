"""What `fit_curves` reads, says and draws."""

import doctest
import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from figure_checks import collisions, words
from helpers import quick

from otanova import OTAnovaError, OTAnovaWarning, fit_curves
from otanova.curves import fitting

BY = ["line", "run"]
EC50 = {"WT": 1, "$a$ <b>": 5, "resistant": 2000}


@pytest.fixture
def wells():
    rows = itertools.product(EC50, [1, 2, 3], [0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300])
    frame = pd.DataFrame(rows, columns=[*BY, "dose"])
    noise = np.random.default_rng(0).normal(0, 1, len(frame))
    return frame.assign(y=100 / (1 + frame.dose / frame.line.map(EC50)) + noise)


def fitted(wells, formula="y ~ dose", **options):
    return fit_curves(formula, wells, **{"by": BY, "model": "hill", **options})


def test_the_docstring_example():
    failed, attempted = doctest.testmod(fitting)
    assert attempted and not failed


def test_columns_and_the_order_of_levels(wells):
    wells["line"] = pd.Categorical(wells.line, list(EC50))
    table = fitted(wells).table
    always = ["n", "auc", "peak", "peak_at", "first", "last", "slope"]
    assert list(table) == [*BY, *always, "ec50", "hill", "bottom", "top", "r2", "note"]
    assert table.line.dtype == wells.line.dtype and list(table.line[::3]) == list(EC50)
    assert list(fitted(wells, model=None).table) == [*BY, *always, "note"]


def test_the_data_stay_as_they_are_and_their_order_does_not_matter(wells):
    shuffled = wells.sample(frac=1, random_state=0).set_index("run")
    before = shuffled.copy()
    curves = fitted(shuffled)
    pd.testing.assert_frame_equal(shuffled, before)
    assert not shuffled.attrs
    curves.table.drop(columns="ec50", inplace=True)
    pd.testing.assert_frame_equal(curves.table, fitted(wells).table, check_exact=True)
    assert repr(pickle.loads(pickle.dumps(curves))) == repr(curves)


@pytest.mark.parametrize(
    ("formula", "convert"),
    [
        ("y ~ dose", pd.Categorical),
        ("y ~ dose", lambda dose: dose.astype(str) + " µM"),
        ("y ~ C(dose)", lambda dose: dose.astype("Float64")),
        ("y ~ dose", lambda dose: pd.to_timedelta(dose, unit="s")),
        ("y ~ I(10**dose)", lambda dose: np.log10(dose.where(dose > 0)).fillna(-np.inf)),
    ],
)
def test_doses_are_numbers_however_they_are_held(wells, formula, convert):
    table = fitted(wells.assign(dose=convert(wells.dose)), formula).table
    np.testing.assert_allclose(table.ec50, fitted(wells).table.ec50, rtol=1e-5)


def test_no_curve_or_row_goes_in_silence(wells):
    wells = wells[wells.line == "WT"].copy()
    wells.loc[wells.run == 1, "y"] = np.nan
    wells.loc[(wells.run == 2) & (wells.dose > 0), "dose"] = np.nan
    wells.loc[24, "line"] = None
    curves = fitted(wells)
    assert curves.table.n.tolist() == [0, 1, 9]
    assert curves.table.note.tolist() == ["all values are missing", "only one value of dose", ""]
    assert "20 rows with missing values (10 in y, 9 in dose, 1 in line)" in curves.notes[0]
    assert len(curves.plot().axes) == 1


def test_a_short_curve_is_named_and_jitter_is_not():
    frame = pd.DataFrame(itertools.product("abc", range(20)), columns=["cell", "t"])
    frame = frame.assign(t=frame.t + np.random.default_rng(0).normal(0, 0.05, 60), y=1.0)
    frame.loc[[40, 55], "t"] = [0, 15]
    with pytest.warns(OTAnovaWarning, match=r"range of t .* 1 of 3 curves: \(cell=c\)"):
        table = fit_curves("y ~ t", frame[:56], by="cell").table
    assert table.note.tolist() == ["", "", "t runs from 0 to 15"]


def test_labels_that_look_alike_get_a_caution(wells):
    wells.loc[0, "line"] = "wt"
    assert any("differ only in case" in note for note in fitted(wells, model=None).notes)


def test_a_later_analysis_names_the_curves_without_an_ec50(wells):
    with pytest.warns(OTAnovaWarning, match="3 of 9 curves.*most resistant"):
        table = fitted(wells).table
    with pytest.warns(OTAnovaWarning, match=r"3 of 3 rows in \(line=resistant\)"):
        fit = quick("np.log10(ec50) ~ line", table, block="run")
    assert "No ec50 could be estimated for 3 of 9 curves: (line=resistant, run=1)" in fit.methods()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ dose*line", {}, "one response and one dose"),
        ("~ dose", {}, "one response and one dose"),
        ("y ~ dos", {}, "Did you mean dose"),
        ("y ~ line", {"by": "run"}, "must hold real numbers"),
        ("y ~ dose", {"by": ["line", "dose"]}, "leave that out of by="),
        ("y ~ dose", {"by": "lines"}, "Did you mean line"),
        ("y ~ dose", {"by": "top"}, "own column 'top'"),
        ("y ~ dose", {"model": "Hill"}, "Did you mean 'hill'"),
        ("y ~ dose", {"progress": "no"}, "progress must be"),
        ("y ~ np.log10(dose)", {}, "infinite in 9 rows.*without the logarithm"),
        ("y ~ np.log10(dose + 1)", {}, "Write dose in place of"),
        ("y ~ I(dose - 9)", {}, "goes down to -9"),
    ],
)
def test_bad_input_is_explained(wells, formula, options, message):
    with pytest.raises(OTAnovaError, match=message):
        fitted(wells.assign(top=1), formula, **options)


def test_printing(wells, capsys):
    curves = fitted(wells, progress=True)
    assert "curves" in capsys.readouterr().err
    assert "&lt;b&gt;" in curves._repr_html_() and "<b>" not in curves._repr_html_()
    assert "peak_at" in curves.summary("csv") and "peak_at" not in curves.summary()
    many = fit_curves("y ~ dose", wells.assign(id=wells.index // 2), by="id")
    assert "first 40 curves" in repr(many) and "\n44 " not in repr(many)
    assert "\n44 " in many.summary()


def test_the_plot_sets_zero_apart_and_draws_only_fits_with_an_ec50(wells):
    curves = fitted(wells)
    figure = curves.plot()
    assert "line: $a$ <b>" in words(figure).replace("\\", "") and not collisions(figure)
    control, _, resistant = figure.axes
    assert control.get_xscale() == "log" and control.get_xticklabels()[0].get_text() == "0"
    points, line = control.lines[:2]
    assert points.get_xdata()[0] == control.get_xticks()[0] < line.get_xdata()[0]
    np.testing.assert_array_equal(points.get_ydata(), wells.y[:10])
    row = curves.table.query("line == 'WT'").iloc[0]
    expected = row.bottom + (row.top - row.bottom) / (1 + (row.ec50 / line.get_xdata()) ** row.hill)
    np.testing.assert_allclose(line.get_ydata(), expected)
    assert line.get_linestyle() == "-" and resistant.lines[1].get_linestyle() == ":"


def test_choosing_curves_and_panels(wells):
    curves = fitted(wells, model="exponential")
    table = curves.table.sort_values("auc", ascending=False)
    (panel,) = curves.plot(table.line == "resistant").axes
    assert "resistant" in panel.get_title() and panel.get_xscale() == "linear"
    _, ax = plt.subplots()
    curves.plot(ax=ax)
    assert {text.get_text().replace("\\", "") for text in ax.get_legend().get_texts()} == set(EC50)
    many = fit_curves("y ~ dose", wells.assign(id=wells.index), by="id")
    for call, message in [
        (lambda: curves.plot([0, 1]), "True or False"),
        (lambda: curves.plot(table.n < 0), "no points"),
        (lambda: curves.plot(panels="dose"), "Unknown column of by="),
        (lambda: many.plot(panels="id"), "Choose some curves"),
    ]:
        with pytest.raises(OTAnovaError, match=message):
            call()
