"""p, compare(), the sentences and the brackets; fold changes, quantiles and equivalence."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, from_r, invented, means, positive_blocks, quick, replicated
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.weightstats import ttost_ind

from otanova import OTAnovaError, OTAnovaWarning
from otanova.design.cells import Factor
from otanova.design.controls import guessed_control
from otanova.report.export.formats import p_statement


def cauchy(pvalues, weights):
    scores = np.tan((0.5 - np.minimum(pvalues, 0.9)) * np.pi)
    return stats.cauchy.sf(np.average(scores, weights=weights))


# The p-value


def test_p_is_the_cauchy_combination_without_fdott_for_interactions(data):
    fit = quick("y ~ A*B", data)
    parts = fit.changes()[["p-location", "p-spread", "p-shape"]].assign(T=fit.table["PR(>T)"])
    assert fit.pvalues["B"] == pytest.approx(cauchy(parts.loc["B"], [0.4, 0.175, 0.175, 0.25]))
    assert fit.pvalues["A:B"] == pytest.approx(cauchy(parts.loc["A:B"], [0.4, 0.175, 0.175, 0]))
    assert fit.pvalues.index.equals(fit.table.index) and "Cauchy combination" in fit.methods(
        detail=True
    )


@pytest.mark.parametrize("question", ["location", "spread", "shape", "fdott"])
def test_a_question_picks_its_own_column(data, question):
    fit = quick("y ~ A*B", data, question=question)
    column = fit.table["PR(>T)"] if question == "fdott" else fit.changes()[f"p-{question}"]
    assert fit.pvalues.tolist() == column.tolist() and "Cauchy" not in fit.methods(detail=True)
    pd.testing.assert_frame_equal(fit.table, quick("y ~ A*B", data).table)


def test_a_question_that_does_not_apply_is_refused(data):
    with pytest.raises(OTAnovaError, match="does not apply"):
        quick("I(y > 0) ~ A", data, question="spread")


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    shift=st.floats(0, 1.5),
    question=st.sampled_from(["any", "any", "location", "spread", "ratio", "fdott"]),
    options=st.sampled_from([{}, {"unit": "mouse"}, {"block": "number"}, {"unit": "number"}]),
)
def test_sentence_p_compare_and_bracket_agree_on_two_levels(seed, shift, question, options):
    frame = replicated({"A": 2}, 4, rows=8, seed=seed)
    frame["y"] = np.exp((frame.y + shift * (frame.A == "a1")) / 3)
    fit = quick("y ~ A", frame, question=question, **options)
    pvalue, compared = fit.pvalues.item(), fit.compare()
    written = p_statement(pvalue, 1 / 200 if question == "fdott" else 1e-4)
    assert re.search(r"p [=<] [\d.]*\d", fit.findings[0]).group() == written
    is_open = bool(re.search("no evidence|inconclusive", fit.findings[0]))
    assert is_open == (pvalue > 0.05) != compared.table.reject.item()
    assert compared.table["p-adj"].item() == pvalue and "95% CI" in fit.findings[0]
    assert compared.letters.nunique() == 1 + (pvalue <= 0.05)
    ax = Figure().subplots()
    fit.plot(brackets=True, ax=ax)
    assert written in [text.get_text() for text in ax.texts]


def test_compare_asks_the_question_of_each_pair(data):
    located = quick("y ~ A*B", data, question="location")
    table, expected = located.compare("B", by="A").table, means(located, "B", by="A")
    np.testing.assert_allclose(
        table[["difference", "upper", "p-adj"]], expected[["estimate", "upper", "p-adj"]]
    )
    whole = quick("y ~ A*B", data, question="fdott")
    assert (
        whole.compare("B").table["p-adj"].tolist() == whole.tukey_hsd("B").table["p-adj"].tolist()
    )


def test_any_change_of_several_pairs_joins_each_pairs_parts():
    frame = replicated({"A": 3}, 5)
    fit = quick("y ~ A", frame, unit="mouse", error="pooled")
    tukeys = fit.differences().query("group1 == 'a0' and group2 == 'a1'")["p-adj"].to_numpy()
    location, spread, *shape = 1 - (1 - tukeys) ** (1 / 3)
    alone = np.array([location, spread, min(2 * min(shape), max(shape))])
    expected = 1 - (1 - cauchy(alone, [0.75, 0.125, 0.125])) ** 3
    assert fit.compare().table["p-adj"][0] == pytest.approx(expected)
    stored = pickle.loads(pickle.dumps(fit.compare()))
    assert stored.summary() == fit.compare().summary() and "Tukey" in fit.methods(compare=stored)


@pytest.mark.parametrize("control", ["b2", ["a0", "b2"], {"B": "b2"}, "a0:b2"])
def test_the_control_is_set_against_the_others(data, control):
    fit = quick("y ~ A*B", data, control=control)
    assert fit.compare("B").table.group1.tolist() == ["b2", "b2"]
    assert len(fit.compare("B", control=[]).table) == len(means(fit, "B")) == 3
    assert fit.pvalues.tolist() == quick("y ~ A*B", data).pvalues.tolist()


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ("b7", "Unknown control"),
        (["b0", "b1"], "two levels"),
        ({"A": "b0"}, "Unknown control of A"),
    ],
)
def test_a_wrong_control_is_refused(data, control, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ A*B", data, control=control)


def test_many_responses_borrow_variances_whatever_their_units():
    frame = invented(e=3, A=2, row=20)
    values = np.random.default_rng(0).normal(size=(120, 40))
    values[:, 0] += 1.5 * frame.A
    wide = frame.join(pd.DataFrame(values).add_prefix("v"))
    formula = " + ".join(list(wide)[4:]) + " ~ A"
    fits = [
        quick(formula, wide.assign(v0=wide.v0 * size), block="e", n_resamples=1)
        for size in (1, 1e-3)
    ]
    pd.testing.assert_frame_equal(fits[0].changes(), fits[1].changes())
    assert fits[0].tests().df2.min() > 2 and fits[0].changes()["p-location"].item() < 0.01


def test_compare_explains_what_could_look_like_a_contradiction():
    one = np.array([-1.5, -1, -0.5, -0.2, 0.2, 0.5, 1, 1.5])
    frame = pd.DataFrame({"A": np.repeat(["KO", "WT"], 8), "y": [*one, *(one + 1.15)]})
    compared = quick("y ~ A", frame).compare()
    assert compared.table.upper.item() < 0 and not compared.table.reject.item()
    assert "effect='difference'" in str(compared)


def test_parts_without_any_change_do_not_cancel_a_shift():
    one = np.array([-1.5, -1, -0.5, -0.2, 0.2, 0.5, 1, 1.5])
    frame = pd.DataFrame({"A": np.repeat(["KO", "WT"], 8), "y": [*one, *(one + 1.3)]})
    fit = quick("y ~ A", frame)
    assert fit.changes()["p-spread"].item() == 1
    assert fit.changes()["p-location"].item() < fit.pvalues.item() < 0.05


def test_brackets_of_an_additive_model_are_the_first_factors(data):
    fit, ax = quick("y ~ A + B", data), Figure().subplots()
    fit.plot(brackets=True, ax=ax)
    written = [text.get_text() for text in ax.texts if text.get_text().startswith("p ")]
    assert written == [p_statement(fit.pvalues["A"])]


# Sentences


@pytest.mark.parametrize(
    ("levels", "control"),
    [
        (("Baf", "DMSO"), 1), (("KO", "WT + drug", "WT"), 2), ((0.5, 0.0), 1),
        (("siKIF", "siCtrl"), 1), (("10 µM", "0 µM"), 1), (("positive control", "vehicle"), 1),
        (("contrast", "wtap"), None),
    ],
)  # fmt: skip
def test_levels_that_look_like_a_control(levels, control):
    assert guessed_control(Factor("A", "A", levels)) == control


def test_a_sentence_runs_from_the_control_and_no_test_depends_on_the_guess():
    frame = factorial({"A": 3}, 12).assign(y=lambda d: d.y + 2 * (d.A == "a0"))
    named = quick("y ~ A", frame.replace({"a0": "Baf", "a1": "DMSO"}))
    assert "higher in Baf than in DMSO" in named.findings[0]
    assert len(named.compare().table) == 3
    assert (
        "lower in DMSO than in Baf"
        in quick("y ~ A", frame.replace({"a0": "Baf", "a1": "DMSO"}), control="Baf").findings[0]
    )


def test_an_interaction_comes_first_and_gives_each_groups_effect():
    frame = factorial({"A": 2, "B": 2}, 30)
    frame["y"] += 2 * (frame.B == "b1") * np.where(frame.A == "a0", 1, -1)
    fit = quick("y ~ A*B", frame)
    assert re.search(
        r"higher in b1 than in b0 for a0 \(95% CI .*\) and .* lower for a1", fit.findings[2]
    )
    assert "opposite directions in a0 and a1" in fit.findings[1]
    assert "no evidence" not in fit.findings[1] and str(fit).split("\n\n")[2].startswith("A:B:")


def test_interactions_with_nothing_to_report_share_a_line():
    fit = quick(
        "y ~ A*B*D", invented(A=2, B=2, D=2, row=10).assign(y=lambda d: np.sin(d.row) + d.A)
    )
    assert (fit.pvalues[3:] > 0.05).all() and len(fit.findings) == 7
    assert str(fit).count("interaction") == 1 and len(str(fit).splitlines()) <= 30


def test_own_slopes_are_not_said_to_differ():
    frame = factorial({"A": 2}, 40).assign(y=lambda d: d.y + 2 * d.z)
    sentence = quick("y ~ A/linear(z)", frame).findings[-1]
    assert sentence.count("rises by") == 2 and "depends" not in sentence


@pytest.mark.parametrize(("sign", "words"), [(1, "less right-skewed"), (-1, "less left-skewed")])
def test_skew_is_named_by_its_own_side(sign, words):
    frame = factorial({"A": 2}, 400).assign(
        y=lambda d: sign * np.exp(d.y * np.where(d.A == "a0", 0.8, 0.3))
    )
    assert f"{words} in a1" in quick("y ~ A", frame).findings[0]


def test_an_unclear_fall_keeps_its_sign():
    fit = quick("y ~ A", factorial({"A": 2}, 4).assign(y=[1, 2, 3, 6, 0, 2, 3, 5]))
    found = means(fit).iloc[0]
    assert (
        f"by -0.5 from a0 to a1 (95% CI {found.lower:.1f} to {found.upper:.1f})" in fit.findings[0]
    )


@pytest.mark.parametrize(
    "left", ["np.log(y)", "np.log2(y)", "np.log10(y)", "I(np.log(y) / np.log(3))"]
)
def test_a_logarithm_of_any_base_is_told_as_a_fold_change(left):
    one = factorial({"B": 2}, 10).assign(y=lambda d: np.exp(d.y / 5))
    fit = quick(f"{left} ~ A", pd.concat([one.assign(A="ctl"), one.assign(A="drug", y=2 * one.y)]))
    assert "geometric mean of y is 2.00 times as high in drug as in ctl" in fit.findings[0]
    assert [fit.ratios().ratio.item(), fit.compare().table.ratio.item()] == pytest.approx([2, 2])
    assert "fold change of the geometric mean of y" in " ".join(fit.compare().notes)
    assert "Fold changes of the geometric mean of y" in fit.methods(detail=True)


def test_another_transformation_is_named(data):
    assert "arcsinh-transformed y (cofactor 5)" in quick("np.arcsinh(y / 5) ~ A", data).findings[0]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng, up: rng.gamma(4, 1 + up), "follows the mean, in proportion"),
        (lambda rng, up: rng.poisson(4 + 12 * up), "as that of counts does"),
        (lambda rng, up: rng.gamma(9 - 6 * up, 1 + 4 * up), "also more variable"),
    ],
)
def test_a_spread_that_follows_the_mean_is_no_second_finding(draw, words):
    frame = replicated({"A": 2}, 5, rows=100)
    frame["y"] = draw(np.random.default_rng(0), 1 * (frame.A == "a1"))
    sentence = quick("y ~ A", frame, unit="mouse").findings[0]
    assert words in sentence and ("more variable" in sentence) == ("variable" in words)
    assert "skewed" not in sentence or "variable" in words


@pytest.mark.parametrize(("expanding", "alone"), [([2], True), ([1, 2], False)])
def test_the_one_category_that_expands_is_named(expanding, alone):
    frame = invented(mouse=8, kind=5).assign(A=lambda d: np.where(d.mouse < 4, "ctl", "ko"))
    grows = (frame.A == "ko") & frame.kind.isin(expanding)
    frame["n"] = np.random.default_rng(0).poisson(np.where(grows, 2000, 400))
    sentence = quick("C(kind) ~ A", frame, unit="mouse", counts="n").findings[0]
    assert ("among themselves" in sentence) == (sentence.count("share of") == 1) == alone


# Fold changes, quantiles and equivalence


def test_ratios_are_emmeans():
    """pairs(emmeans(lm(log(z) ~ A*B + e), ~ B, type = "response")), and its interaction."""
    frame = positive_blocks()
    rows = pd.concat([frame.assign(z=0.0), frame.assign(z=2 * frame.z)])  # the same means
    fit = quick("z ~ A*B", rows, block="e", error="pooled", question="ratio")
    expected = from_r("anova", "ratios")
    np.testing.assert_allclose(
        fit.ratios("B").iloc[:, 3:], expected["ratio_lower_upper_p_of_B"], rtol=1e-4
    )
    assert fit.ratios("A:B").ratio[0] == pytest.approx(expected["ratios_of_ratios"][0], rel=1e-5)
    logged = quick("np.log(z) ~ A*B", frame, block="e", error="pooled")
    np.testing.assert_allclose(fit.pvalues, logged.changes()["p-location"])


def test_independent_rows_give_the_ratio_of_their_means():
    frame = factorial({"A": 2}, 30).assign(y=lambda d: np.exp(d.y).round())
    first, second = frame.groupby("A").y.mean()
    assert quick("y ~ A", frame).ratios().ratio.item() == pytest.approx(second / first)


def test_the_error_of_a_ratio_of_rows_is_the_jackknifes():
    groups = np.array([[0.0, 1, 2, 9], [3, 4, 6, 30]])
    frame = pd.DataFrame({"y": groups.ravel(), "A": np.repeat(["a", "b"], 4)})
    without_one = np.log((groups.sum(axis=1, keepdims=True) - groups) / 3)
    error = np.sqrt(3 * without_one.var(axis=1).sum())
    found = quick("y ~ A", frame, error="pooled").ratios().iloc[0]
    assert np.log(found.upper / found.ratio) == pytest.approx(stats.t.isf(0.025, 6) * error)


def test_a_condition_with_one_value_above_zero_has_a_ratio():
    frame = pd.DataFrame({"y": [0.0, 0, 0, 8, 3, 4, 6, 7], "A": np.repeat(["a", "b"], 4)})
    found = quick("y ~ A", frame).ratios().iloc[0]
    assert 0 < found.lower < 1 and found.ratio == pytest.approx(2.5)


def test_the_fold_change_of_a_percentage_is_the_t_test_of_its_logarithm():
    positive = {"WT": [4, 5, 11, 12, 22], "KO": [15, 18, 24, 26, 45]}
    rows = [(g, f"{g}{n}", i < n) for g in positive for n in positive[g] for i in range(100)]
    fit = quick(
        "yes ~ g", pd.DataFrame(rows, columns=["g", "m", "yes"]), unit="m", question="ratio"
    )
    expected = stats.ttest_ind(*np.log([*positive.values()])).pvalue
    assert fit.pvalues.item() == pytest.approx(expected)
    assert "share with yes is typically 2.6 times" in fit.findings[0]
    assert "geometric mean of the replicates' own means" in " ".join(fit.notes)


def test_ratios_and_equivalence_run_as_compare_does():
    frame = factorial({"A": 3}, 30).replace({"a2": "wt"}).assign(y=lambda d: np.exp(d.y))
    fit, means = quick("y ~ A", frame), frame.groupby("A").y.mean()
    ratios = fit.ratios()
    expected = set(zip(fit.compare().table.group1, fit.compare().table.group2, strict=True))
    for table in (ratios, fit.equivalence("A", 1)):
        assert set(zip(table.group1, table.group2, strict=True)) == expected
    assert ("wt", "a0") in expected
    np.testing.assert_allclose(
        ratios.ratio, means[ratios.group2].array / means[ratios.group1].array
    )


def test_with_a_control_a_sentence_says_nothing_of_the_other_pairs():
    one = np.linspace(-1.5, 1.5, 10)
    frame = pd.DataFrame({"A": np.repeat(list("abc"), 10), "y": [*one, *one - 0.8, *one + 0.8]})
    sentence = quick("y ~ A", frame, control="a", question="location").findings[0]
    assert "which is the largest difference from the control" in sentence


def test_a_clear_pair_in_a_term_that_is_not_found_is_explained():
    frame = invented(s=6, A=3)
    frame["y"] = 0.1 * frame.y + 1.0 * (frame.A == 1) + 9 * (frame.A == 2) * (-1) ** frame.s
    sentence = quick("y ~ A", frame, unit="s", question="location").findings[0]
    assert "inconclusive" in sentence and "where p judges all levels together" in sentence


def test_an_average_over_an_empty_condition_says_what_it_assumes():
    frame = factorial({"A": 2, "B": 3}, 8)[:-8]
    frame = frame.assign(y=frame.y + 6 * (frame.A + frame.B == "a0b0"))
    fit = quick("y ~ A*B", frame, question="location")
    assert "filled in" in fit.findings[1] and "filled in" in " ".join(fit.compare("B").notes)
    assert "had no data: (A=a1, B=b2)" in fit.methods(detail=True).replace("'", "")


def test_the_logarithm_of_a_constant_control_is_named_in_its_own_unit():
    frame = pd.DataFrame({"A": [*"aaaabbbb"], "y": [1, 1, 1, 1, 0.42, 0.55, 0.31, 0.47]})
    assert "is exactly 1," in " ".join(quick("np.log2(y) ~ A", frame).notes)


def test_ratios_say_where_a_mean_of_zero_prevents_them():
    frame = replicated({"A": 2}, 3).assign(y=lambda d: d.y.abs() * (d.mouse != 4))
    with pytest.raises(OTAnovaError, match="mean of y is 0 in mouse 4"):
        quick("y ~ A", frame, unit="mouse", question="ratio")
    with pytest.raises(OTAnovaError, match="not negative"):
        quick("z ~ A", frame).ratios()


def test_ratios_of_scarce_rows_get_a_caution():
    frame = replicated({"A": 2}, 12, rows=40).assign(y=lambda d: np.exp(d.y))
    scarce = frame[(frame.A == "a1") | (frame.groupby("mouse").cumcount() < 3)]
    with pytest.warns(OTAnovaWarning, match="mean of few rows is too low"):
        quick("y ~ A", scarce, unit="mouse").ratios()
    assert "Caution" not in str(quick("y ~ A", frame, unit="mouse", question="ratio"))


def test_the_change_of_the_median_is_the_t_test_of_the_replicates_medians():
    frame = replicated({"A": 2}, 5, rows=21)
    medians = frame.groupby(["A", "mouse"]).y.median()
    expected = stats.ttest_ind(medians.a1, medians.a0)
    found = quick("y ~ A", frame, unit="mouse", error="pooled").differences(quantiles=[0.5, 0.9])
    assert found.part.tolist()[-2:] == ["q0.5", "q0.9"]
    assert found.iloc[-2, -3:].tolist() == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue]
    )


def test_quantiles_of_independent_rows():
    frame = factorial({"A": 2}, 400)
    with pytest.warns(OTAnovaWarning, match="too few values lie beyond"):
        found = quick("y ~ A", frame).differences(quantiles=[0.75, 0.999]).set_index("part")
    first, second = (np.quantile(rows, 0.75, method="hazen") for _, rows in frame.groupby("A").y)
    error = np.sqrt(2 * 0.75 * 0.25 / 400) / stats.norm.pdf(stats.norm.ppf(0.75))
    assert found.estimate["q0.75"] == pytest.approx(second - first) and np.isnan(
        found.upper["q0.999"]
    )
    assert 0.7 < (found.upper - found.estimate)["q0.75"] / (1.96 * error) < 1.4


@pytest.mark.parametrize("margin", [0.05, 0.8])
def test_equivalence_of_means_is_statsmodels_tost(margin):
    frame = factorial({"A": 2}, 80)
    fit = quick("y ~ A", frame, error="pooled")
    found = fit.equivalence("A", margin).set_index("part")
    assert found.p["mean"] == pytest.approx(
        ttost_ind(frame.y[80:], frame.y[:80], -margin, margin)[0]
    )
    at_bounds = [fit.equivalence("A", bound).p[row] for row, bound in enumerate(found.bound)]
    assert at_bounds == pytest.approx([0.05, 0.05], abs=1e-6)


def test_equal_means_do_not_make_equal_distributions():
    frame = replicated({"A": 2}, 8, rows=200)
    frame["y"] = np.exp(frame.y / 10 * np.where(frame.A == "a1", 3, 1))
    found = quick("np.log2(y) ~ A", frame, unit="mouse").equivalence("A", 1.25)
    assert found.equivalent.tolist() == [True, False] and 1 < found.bound[0] < 1.25 < found.bound[1]
    with pytest.raises(OTAnovaError, match="a fold above 1"):
        quick("np.log2(y) ~ A", frame).equivalence("A", 0.25)


@pytest.mark.parametrize(
    ("left", "message"), [("I(y > 0)", "write 0.1"), ("y + np.log(z + 9)", "One margin cannot")]
)
def test_a_margin_that_would_be_misread_is_refused(data, left, message):
    with pytest.raises(OTAnovaError, match=message):
        quick(f"{left} ~ A", data).equivalence("A", 10)


# What was reported stays as it was


def test_a_stored_result_shows_what_was_reported(data, monkeypatch):
    fit = quick("y ~ A*B", data, control="b1", question="location", error="pooled")
    stored, printed, compared = pickle.dumps(fit), str(fit), fit.compare("B").table
    pd.testing.assert_frame_equal(pickle.loads(stored).compare("B").table, compared)
    monkeypatch.delattr("otanova.engines.shift.shift_model.ShiftModel.tests")
    assert str(pickle.loads(stored)) == printed
