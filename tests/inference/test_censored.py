"""Values past a detection limit."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from otanova import OTAnovaError, read_table


def additive(n=10):
    """Only the first condition has values under 0.3, and most of its values are."""
    frame = factorial({"A": 2, "B": 2}, n)
    return frame.assign(y=0.4 * frame.y + 2 * (frame.A == "a1") + 2 * (frame.B == "b1"))


CROSSED = "censored(y, below=0.3) ~ A*B"
AMOUNTS = pd.DataFrame({"g": list("ab") * 6, "y": [0, 3, 1.2, 9, 0.2, 7, 0.8, 4, 0.4, 5, 2, 0.7]})


def ends(fit, *arguments, **options):
    return fit.compare(*arguments, **options).table[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize(
    "left",
    [
        "np.log(censored(y, below=0.5))",
        "censored(np.log(y), below=np.log(0.5))",
        "np.log(censored(y, below=limit))",
        "np.log(text)",
        "np.log(censored(text))",
    ],
)
def test_a_pair_is_tested_on_the_clipped_values(left):
    frame = AMOUNTS.assign(limit=[0.1, 0.5, *[np.nan] * 10])
    frame["text"] = [f"< {0.5 if y else 0.1}" if y < 0.5 else y for y in frame.y]
    before = frame.copy()
    fit = quick(f"{left} ~ g", frame, error="pooled")
    logs = np.log(np.maximum(frame.y, 0.5))
    test = stats.ttest_ind(logs[1::2], logs[::2])
    assert fit.changes()["p-location"]["g"] == pytest.approx(test.pvalue)
    ratio = np.exp(logs[1::2].mean() - logs[::2].mean())
    assert ends(fit, effect="ratio")[0, [0, 2]] == pytest.approx([ratio, np.inf])
    assert re.search(
        r"geometric mean of \w+ is at least .* \(95% CI [\d.]+ or more", fit.findings[0]
    )
    for text in (fit.summary(), fit.methods()):
        assert "3 lay at or under 0.5" in " ".join(text.split())
    assert frame.equals(before)


@settings(max_examples=10)
@given(st.lists(st.floats(-5, 0.5), min_size=3, max_size=3))
def test_hidden_values_have_no_say(hidden):
    frame = AMOUNTS.copy()
    frame.loc[frame.y < 0.5, "y"] = hidden
    formula = "censored(y, below=0.5) ~ g"
    assert repr(quick(formula, frame)) == repr(quick(formula, AMOUNTS))


def test_the_strictest_limit_serves_for_all_rows():
    frame = AMOUNTS.assign(low=[0.3, 1] * 6, high=[6, 20] * 6)
    fit = quick("censored(y, below=low, above=high) ~ g", frame)
    assert ends(fit, effect="difference")[0, 0] == pytest.approx(
        frame.y.clip(1, 6).groupby(frame.g).mean().diff()["b"]
    )
    assert "hid 4 that had been measured" in " ".join(fit.notes)


def test_a_fall_is_bounded_from_the_other_side():
    fit = quick("I(-censored(y, below=0.5)) ~ g", AMOUNTS)
    assert re.search(r"at least [\d.]+ lower .*\(95% CI [\d.]+ or more", fit.findings[0])
    assert ends(fit, effect="difference")[0, 1] == -np.inf
    fit = quick("np.log(censored(y, below=0.5)) ~ g", AMOUNTS, control="b")
    assert re.search(r"at most 0\.\d+ times .*\(95% CI 0\.\d+ or less", fit.findings[0])


def test_no_difference_between_hidden_values_is_no_evidence_of_none():
    fit = quick("censored(y, below=0) ~ A", factorial({"A": 2}, 20))
    assert ends(fit, effect="difference")[0, 1:].tolist() == [-np.inf, np.inf]
    assert "unbounded" in fit.findings[0]
    assert "would probably decide" not in fit.findings[0]


def test_an_interaction_is_tested_nowhere():
    frame = additive(40)
    assert quick("np.maximum(y, 0.3) ~ A*B", frame).pvalues["A:B"] < 0.05  # it would be false
    fit = pickle.loads(pickle.dumps(quick(CROSSED, frame)))
    assert fit.pvalues.isna().tolist() == [False, False, True]
    assert fit._table(None, True).loc["A:B"].drop("df").isna().all()
    assert fit.test_contrast([1, -1, -1, 1]).drop(columns="df").isna().all(axis=None)
    assert fit.differences("A:B").estimate.isna().all()
    compared = fit.compare("A:B", pairs="interaction")
    assert compared.table["p-adj"].isna().all()
    assert "fake or hide an interaction" in compared.notes[-1]
    assert "cannot be tested" in fit.findings[2]
    assert "depends" not in " ".join(fit.findings)
    assert "We did not test A:B" in fit.methods()


def test_medians_inside_the_limits_are_exact():
    frame = additive(20)
    plain, fit = quick("y ~ A*B", frame), quick("censored(y, below=-0.4) ~ A*B", frame)
    advice = eval("fit." + re.search(r"compare\(.*\)", fit.findings[2])[0])
    expected = ends(plain, "A:B", pairs="interaction", effect="median")
    assert advice.table.estimate[0] == pytest.approx(expected[0, 0])
    assert np.isfinite(advice.table[["lower", "upper"]]).all(axis=None)
    assert np.isnan(ends(quick(CROSSED, frame), "A:B", pairs="interaction", effect="median")).all()


def test_only_what_holds_a_hidden_value_is_a_bound_or_empty():
    frame = additive()
    plain, fit = (quick(formula, frame, error="separate") for formula in ("y ~ A*B", CROSSED))
    for options in ({"term": "A", "by": "B"}, {"against": 1}):
        found, expected = (ends(own, effect="difference", **options) for own in (fit, plain))
        assert found[-1] == pytest.approx(expected[-1])
        assert not np.isfinite(found[0, 2])
    assert np.isnan(found[0]).all()
    weighted = fit.compare(contrasts={"c": {"a0:b0": -1, "a0:b1": 0.5, "a1:b0": 0.5}})
    assert weighted.table["p-adj"].isna().all()
    assert np.isnan(fit.test_contrast([-1, 0.5, 0.5, 0]).p).all()
    assert fit.simple_effects("A", "B").difference.isna().tolist() == [True, False]


def test_what_needs_the_hidden_values_is_refused():
    fit = quick(CROSSED, additive(40))
    assert fit.changes()[["p-spread", "p-shape"]].isna().all(axis=None)
    for call in (lambda: fit.compare(effect="standardised"), lambda: fit.equivalence("A", 1)):
        with pytest.raises(OTAnovaError, match="past a limit"):
            call()


def test_the_shift_function_leaves_out_hidden_quantiles():
    from otanova.inference.shift_function import shift_curves

    fit = quick("censored(y, below=-0.5) ~ A", factorial({"A": 2}, 60))
    band = shift_curves(fit._analysis, None, None, None, 0.05).bands["y"]
    assert np.isnan(band.estimate[0, band.shares < 0.3]).all()
    assert np.isfinite(band.estimate[0, band.shares > 0.5]).all()


def test_describe_counts_the_hidden_values():
    frame = AMOUNTS.assign(dish=np.arange(12) % 4)
    table = quick("censored(y, below=0.3) ~ g", frame, unit="dish").describe()
    assert table["under limit"].tolist() == [2, 0]
    assert table.loc["a", ["mean", "sd", "25%", "replicate mean"]].isna().all()
    assert table["50%"].tolist() == pytest.approx(frame.groupby("g").y.median().tolist())


def test_a_covariate_that_differs_between_conditions_leaves_them_untested():
    frame = factorial({"A": 2}, 60)
    for shift, is_empty in ((0, False), (2, True)):
        x = frame.z + shift * (frame.A == "a1")
        data = frame.assign(x=x, y=frame.y + 2 * x)
        fit = quick("censored(y, below=0) ~ A + linear(x)", data)
        assert fit.pvalues.isna().tolist() == [is_empty, False]
        assert fit.compare("A", effect="difference").table["p-adj"].isna()[0] == is_empty
    assert ends(fit, "x", effect="difference")[0, 2] == np.inf
    assert np.isnan(quick("censored(y, below=0) ~ A*linear(x)", data).pvalues.iloc[-1])
    assert quick("censored(y, below=0) ~ linear(x) + linear(w)", data).pvalues.isna().all()


def test_other_factors_must_be_crossed_unless_the_design_is_balanced():
    frame = factorial({"A": 2, "B": 2, "D": 2}, 4)
    for right, data, is_empty in (
        ("A + B + D", frame, False),
        ("A + B + D", frame[2:], True),
        ("A + B*D", frame[2:], False),
    ):
        assert np.isnan(quick(f"censored(y, below=0) ~ {right}", data).pvalues["A"]) == is_empty


def test_a_condition_at_a_limit_of_one_is_no_normalised_control():
    frame = AMOUNTS.assign(y=np.where(AMOUNTS.g == "a", 0.2, AMOUNTS.y + 1.5))
    fit = quick("censored(y, below=1) ~ g", frame)
    assert "as if set to that" not in " ".join(fit.notes)
    assert fit.table["PR(>T)"].notna().all()


def test_limits_that_nothing_reaches_change_nothing():
    fit, plain = quick("censored(y, below=-9) ~ A*B", additive()), quick("y ~ A*B", additive())
    assert fit.findings == plain.findings


def test_following_the_caution_for_ties_ends_it():
    frame = factorial({"A": 2}, 30).assign(y=lambda d: d.y.clip(-1 / 3))
    advice = re.search(r"write (censored\(.*?\))", quick("y ~ A", frame).notes[-1])[1]
    notes = " ".join(quick(f"{advice} ~ A", frame).notes)
    assert f"{(frame.y == -1 / 3).sum()} lay at or under" in notes
    assert "Caution" not in notes


@pytest.mark.parametrize(
    ("sep", "mark", "unit"), [(",", ".", ""), (";", ",", ""), (",", ".", " ng")]
)
def test_limits_in_a_file(tmp_path, sep, mark, unit):
    cells = ["<0.5" if y < 0.5 else ">=8" if y > 8 else str(y) for y in AMOUNTS.y]
    lines = [f"{g}{sep}{y.replace('.', mark)}{unit}" for g, y in zip(AMOUNTS.g, cells, strict=True)]
    (tmp_path / "data.csv").write_text("\n".join([f"g{sep}y", *lines]))
    fit = quick("y ~ g", read_table(tmp_path / "data.csv"))
    assert fit.findings == quick("censored(y, below=0.5, above=8) ~ g", AMOUNTS).findings


def test_classes_stay_categories():
    frame = AMOUNTS.assign(y=["<5 mm", "5-10 mm", ">10 mm"] * 4)
    assert "share <5 mm" in quick("y ~ g", frame).describe()


@pytest.mark.parametrize("sign", [1, -1])
def test_hidden_values_in_the_group_that_looks_higher_leave_the_direction_open(sign):
    normal = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    frame = pd.DataFrame(
        {"g": np.repeat(["a", "b"], 60), "y": np.r_[0.15 * normal, 2 * normal - 0.3]}
    )
    limit = "below=-0.45" if sign > 0 else "above=0.45"
    fit = quick(f"censored(y, {limit}) ~ g", frame.assign(y=sign * frame.y))
    row = fit.compare().table.iloc[0]
    assert row.reject and row.lower < -0.3 * sign < row.upper
    assert "direction of the change open" in fit.findings[0] and "at least" not in fit.findings[0]


@pytest.mark.parametrize("titres", [["<1:10", "1:80", "1:160"], ["1:10", "1:20", "1:40"]])
def test_the_advice_for_titres_works(titres):
    data = AMOUNTS.assign(y=titres * 4)
    with pytest.raises(OTAnovaError, match="titres") as caught:
        quick("np.log2(y) ~ g", data)
    assert f"Caution: {caught.value}" in quick("y ~ g", data).notes
    assert "titres" not in " ".join(quick("C(y) ~ g", data).notes)
    code, left = re.search(r"with (data.*\)), and analyse (.*?)\. ", str(caught.value)).groups()
    exec(code)
    highest = quick(f"{left} ~ g", data).describe()["75%"]
    assert 2 ** highest["a"] == pytest.approx(int(titres[-1][2:]), rel=0.2)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("censored(y)", "needs a limit"),
        ("censored(y, below=9)", "Every value"),
        ("censored(y, below=5, above=2)", "must lie under"),
        ("censored(y, below=np.nan)", "must be a number"),
        ("censored(g, below=1)", "takes numbers"),
        ("I(censored(y, below=1) / w)", "Convert the limit"),
        ("I(censored(y, below=1) > 0.7)", "Convert the limit"),
    ],
)
def test_bad_limits_are_refused(left, message):
    with pytest.raises(OTAnovaError, match=message):
        quick(f"{left} ~ g", AMOUNTS.assign(w=np.arange(1, 13)))
