import csv
import dataclasses
import gc
import io
import pickle
import weakref
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick, replicated

from otanova import OTAnovaError, anova_table, datasets, ot_anova, simulate
from otanova.report.export.formats import format_p

AWKWARD = ["<b>", "50%_x", "$a$", "=1+1", "a|b*c*", "\\alpha & [1]", "007"]


@pytest.fixture
def awkward():
    frame = factorial({"A": len(AWKWARD)}, 5)
    frame["A"] = pd.Categorical(frame.A.map(lambda level: AWKWARD[int(level[1:])]), AWKWARD)
    return quick('y ~ Q("<i>$_%")', frame.rename(columns={"A": "<i>$_%"}))


def test_the_penguin_table(penguins):
    fit = ot_anova("body_mass_g ~ C(species)*C(sex)", penguins)
    assert anova_table(fit).columns.tolist() == ["df", "distance", "T", "PR(>T)"]
    lines = repr(fit).splitlines()
    assert lines[5].split()[:6] == ["C(sex)", "1", "<0.0001", "630.5", "910.6", "<0.0001"]
    means = penguins.groupby(["species", "sex"]).body_mass_g.mean().unstack()
    assert fit.table.distance["C(sex)"] == pytest.approx((means.male - means.female).mean())
    assert "do not add as mixtures" in fit.notes[-1]
    assert "mixtures" not in str(ot_anova("body_mass_g ~ species + sex", penguins))


@pytest.mark.parametrize(
    ("value", "floor", "text"),
    [
        (1 / 2000, 1 / 2000, "<0.0005"),
        (2 / 2000, 1 / 2000, "0.0010"),
        (1 / 301, 1 / 301, "<0.0034"),
        (2e-6, 1e-6, "0.000002"),
        (1, 0.01, "1.0000"),
    ],
)
def test_p_values_never_read_as_zero(value, floor, text):
    assert format_p(value, floor) == text


def test_html_keeps_text_as_text(awkward):
    class Reader(HTMLParser):
        tags, pieces = set(), []

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

        def handle_data(self, data):
            self.pieces.append(data)

    Reader().feed(awkward._repr_html_() + awkward.tukey_hsd()._repr_html_())
    assert not Reader.tags & {"b", "i"}
    assert all(level in "".join(Reader.pieces) for level in AWKWARD)
    assert all(piece.count("$") < 2 for piece in Reader.pieces)  # nothing for MathJax to pair


def test_latex_and_markdown_keep_text_as_text(awkward):
    latex, markdown = (awkward.tukey_hsd().summary(style) for style in ("latex", "markdown"))
    for escaped in (
        r"\textless{}b\textgreater{}",
        r"50\%\_x",
        r"\$a\$",
        r"\textbackslash{}alpha \& {[}1{]}",
        "007",
        r"\midrule",
    ):
        assert escaped in latex
    for escaped in ("&lt;b&gt;", r"\$a\$", r"a\|b\*c\*", r"\\alpha &amp; \[1\]", "007"):
        assert escaped in markdown
    assert "<i>" not in awkward.summary("markdown") + awkward.summary("latex")


def test_csv_holds_no_formula_and_loses_no_digit(awkward):
    result = awkward.tukey_hsd()
    rows = list(csv.DictReader(io.StringIO(result.summary("csv"))))
    assert {row["group1"] for row in rows} == {*AWKWARD[:-1], "'=1+1"} - {"=1+1"}
    assert [float(row["distance"]) for row in rows] == result.table.distance.tolist()


def test_summary_options(data):
    fit = quick("y ~ A*B", data)
    text = fit.summary("grid", adjust="holm", classical=True)
    assert all(word in text for word in ("p-adj", "PR(>F)", "Holm's method", "type III", "+---"))
    with pytest.raises(OTAnovaError, match="markdown"):
        fit.summary("word")


@pytest.mark.parametrize(
    ("formula", "options", "present", "absent"),
    [
        (
            "y ~ A*B",
            {},
            ["treated as independent", "199 draws; seed 0", "mixtures", "not adjusted"],
            ["Langsrud"],
        ),
        (
            "y + z ~ A*B",
            {"unit": "mouse", "bins": (5, 4)},
            ["12 units (mouse)", "5×4 grid", "standard deviations", "Langsrud"],
            ["independent"],
        ),
        (
            "y ~ A",
            {"statistic": "barycenter", "method": "m-out-of-n", "rng": 7},
            ["barycenter test with equal", "n^0.5", "seed 7"],
            ["FDOTT", "mixtures"],
        ),
        (
            "distances(y, z) ~ A",
            {"within": "mouse", "power": 0.5},
            ["pairwise euclidean", "within each mouse", "power 0.5"],
            [],
        ),
    ],
)
def test_methods_describe_what_was_run(formula, options, present, absent):
    text = quick(formula, replicated({"A": 2, "B": 2}, 3), **options).methods(detail=True)
    assert all(phrase in text for phrase in [*present, "arXiv:2509.13970"])
    assert not any(phrase in text for phrase in absent)


@pytest.mark.parametrize("levels", [2, 3])
def test_methods_call_intervals_simultaneous_only_if_there_are_several(levels):
    assert ("simultaneous" in quick("y ~ A", factorial({"A": levels}, 8)).methods(detail=True)) == (
        levels > 2
    )


def test_a_result_is_immutable_and_holds_nothing_of_the_callers(data):
    frame = data.copy()
    fit = quick("y ~ A*B", frame)
    before, reference = (
        (fit.summary(), fit.describe(), fit.distributions.copy()),
        weakref.ref(frame),
    )
    frame.loc[:, "y"] = 0.0
    del frame
    gc.collect()
    for returned in (fit.table, fit.distributions, fit.support, fit.contrasts["A"], fit.cells):
        returned.iloc[:, :] = 0
    assert reference() is None
    assert fit.summary() == before[0] and fit.describe().equals(before[1])
    assert (
        fit.distributions.equals(before[2])
        and fit.support.y.any()
        and fit.contrasts["A"].any(axis=None)
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.formula = "z ~ A"


def test_pickling_with_a_local_cost_function(data):
    fit = quick("y + z ~ A*B", data, cost=lambda a, b: np.abs(a - b).max())
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit) and str(pickle.loads(pickle.dumps(copy.tukey_hsd()))) == str(
        fit.tukey_hsd()
    )


def test_simulated_data_have_the_papers_sizes_and_say_so():
    cells = datasets.microtubules().groupby(["cell", "vim", "actin"], observed=True).image
    assert cells.size().tolist() == [8769, 6348, 6765, 5808, 10894, 2727, 8164, 2804]
    assert cells.nunique().tolist() == [82, 61, 65, 57, 102, 26, 77, 26]
    fingers = datasets.fingerprints().groupby(["origin", "pattern"], observed=True).finger
    assert fingers.size().tolist() == [1363, 1263, 1089, 1199, 955, 728]
    assert (
        "simulated" in datasets.microtubules.__doc__
        and "simulated" in datasets.fingerprints.__doc__
    )


def test_methods_read_like_a_methods_section():
    frame = replicated({"A": 3}, 3).assign(
        volume=lambda d: np.exp(d.y), experiment=lambda d: d.number
    )
    fit = quick("np.log(volume) ~ A", frame, block="experiment")
    text = fit.methods(tukey=fit.tukey_hsd(control="a1"), detail=True)
    for phrase in (
        "log-transformed volume",
        "3 blocks (experiment)",
        "Hosking JRM",
        "the control (a1)",
    ):
        assert phrase in text
    assert "Tukey" not in fit.methods(detail=True) and " cell" not in text + str(fit) + " ".join(
        fit.notes
    )


def test_replicates_weigh_equally_in_their_own_columns():
    frame = replicated({"A": 2}, 3)[9:]
    described = quick("y ~ A", frame, unit="mouse").describe()
    np.testing.assert_allclose(described["mean"], frame.groupby("A").y.mean())
    np.testing.assert_allclose(
        described["replicate mean"], frame.groupby(["A", "mouse"]).y.mean().groupby("A").mean()
    )


def test_power_for_a_stated_change_is_statsmodels():
    from statsmodels.stats.power import TTestIndPower

    frame = factorial({"A": 2}, 12)
    fit, sd = quick("y ~ A", frame), np.sqrt(frame.groupby("A").y.var().mean())
    planned, own = simulate.power(fit, n=20, mean=0.7).loc[20], simulate.power(fit, n=50).loc[50]
    assert planned.power == pytest.approx(TTestIndPower().power(0.7 / sd, 20, 0.05))
    assert planned.lower < planned.power < planned.upper and own.upper - own.lower > 0.5
