"""`compare()` with chosen pairs, contrasts, a known value, a chosen day, one side and effects."""

import pickle

import helpers
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import from_r, invented, quick, replicated, uneven_groups
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from otanova import OTAnovaError, anova_table, datasets
from otanova.cli import main

TEXTBOOK = {"question": "location", "error": "pooled"}
STEPS = {"pairs": "consecutive"}
WEIGHTS = {"two": {0: -1, 1: 0.5, 2: 0.5}, "trend": {0: -3, 1: -1, 2: 1, 3: 3}}
FIRST_MEAN = {"contrasts": {"first": {0: 1}}, "against": 1}
GROUPS = ("uneven_groups", "y ~ C(g)", {})
LINES = ("uneven_groups", "y ~ C(g)*linear(x)", {})
BLOCKS = ("blocks", "y ~ A*B", {"block": "e"})
LOST_DISH = ("lost_dish", "y ~ A*B", {"block": "e"})
CASES = {
    "pairs": (*GROUPS, {"pairs": [(0, 1), (1, 3)]}),
    "consecutive": (*GROUPS, STEPS),
    "contrasts": (*GROUPS, {"contrasts": WEIGHTS}),
    "greater": (*GROUPS, {"control": 0, "alternative": "greater"}),
    "less": (*GROUPS, STEPS | {"alternative": "less"}),
    "against": (*GROUPS, {"against": 1}),
    "at": (*LINES, STEPS | {"at": {"x": 4}}),
    "slopes": (*LINES, STEPS | {"term": "g:x"}),
    "interaction": (*BLOCKS, {"term": "A:B", "pairs": "interaction"}),
    "against_in_blocks": (*BLOCKS, {"term": "B", **FIRST_MEAN}),
    "lost_dish": (*LOST_DISH, STEPS | {"term": "B", "by": "A"}),
    "against_with_lost_dish": (*LOST_DISH, {"term": "A", **FIRST_MEAN}),
    "split_plot": ("split_plot", "y ~ g*t", {"unit": "s"}, STEPS | {"term": "g", "by": "t"}),
    "on_a_day": ("trends", "y ~ I(s % 2)*linear(x)", {"unit": "s"}, STEPS | {"at": {"x": 3}}),
    "dropouts": ("dropouts", "y ~ g*t", {"unit": "s"}, STEPS | {"term": "t", "by": "g"}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_option_agrees_with_emmeans(case):
    frame, formula, design, options = CASES[case]
    table = quick(formula, getattr(helpers, frame)(), **design, **TEXTBOOK).compare(**options).table
    expected, shift = from_r("planned", case), options.get("against", 0)
    np.testing.assert_allclose(table.difference + shift, expected["estimate"], atol=1e-4)
    # R integrates by Monte Carlo too, to within about 0.001 in a probability.
    np.testing.assert_allclose(table["p-adj"], expected["p"], atol=2e-3)
    for end in ("lower", "upper"):
        if end in expected:
            margins = np.subtract(expected[end], expected["estimate"])
            np.testing.assert_allclose(table[end] - table.difference, margins, rtol=1e-2)
        else:
            assert np.isinf(table[end]).all()


def test_all_pairs_by_name_are_tukeys_far_into_the_tail():
    frame = invented(g=4, row=5).assign(y=lambda own: own.y + 2 * own.g)
    pairs = [(a, b) for a in range(4) for b in range(a + 1, 4)]
    found = quick("y ~ C(g)", frame, **TEXTBOOK).compare(pairs=pairs).table["p-adj"]
    expected = stats.tukey_hsd(*frame.groupby("g").y.apply(list)).pvalue[*np.transpose(pairs)]
    assert expected.min() < 1e-5
    np.testing.assert_allclose(found, expected, rtol=5e-3)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    effect=st.sampled_from(["difference", "ratio", "standardised", "median", "spread"]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
    rows=st.sampled_from([{}, STEPS, {"control": "a1"}, {"against": 2}]),
    design=st.sampled_from([{}, {"unit": "mouse"}, {"block": "number"}]),
)
def test_an_effects_interval_agrees_with_its_verdict(seed, effect, alternative, rows, design):
    frame = replicated({"A": 3}, 3, seed=seed)
    frame = frame.assign(y=np.exp(frame.y / 2) + (frame.A == "a2"), z=np.exp(frame.y[::-1].values))
    fit = quick("y + z ~ A", frame, n_resamples=1, bins=2, **design)
    table = fit.compare(effect=effect, alternative=alternative, alpha=0.3, **rows).table
    nothing = 1 if effect == "ratio" else 0
    assert table.reject.equals((table.lower > nothing) | (table.upper < nothing))
    assert (table.lower <= table.estimate).all() and (table.estimate <= table.upper).all()
    assert table.response.unique().tolist() == ["y", "z"]


def test_several_responses_are_one_family():
    frame = uneven_groups()
    alone = quick("y ~ C(g)", frame, **TEXTBOOK).compare(effect="difference", **STEPS).table
    both = quick("y + x ~ C(g)", frame, **TEXTBOOK).compare(effect="difference", **STEPS)
    np.testing.assert_allclose(both.table["p-adj"][:3], 1 - (1 - alone["p-adj"]) ** 2)
    assert "6 comparisons" in both.notes[0] and "across the responses" in both.notes[0]


def test_one_group_gets_the_one_sample_t_test():
    values = [81, 92, 77, 88, 85]
    fit = quick("y ~ 1", pd.DataFrame({"y": values}))
    row = fit.compare(against=100, alternative="less").table.iloc[0]
    assert row["p-adj"] == pytest.approx(stats.ttest_1samp(values, 100, alternative="less").pvalue)
    assert "against=" in str(fit) and fit.table.empty


@pytest.mark.parametrize("against", [0, 1])
def test_a_logarithm_is_set_against_a_fold(against):
    folds = np.array([1.4, 2.2, 1.9, 1.1])
    table = quick("np.log2(y) ~ 1", pd.DataFrame({"y": folds})).compare(against=against).table
    assert table["p-adj"].item() == pytest.approx(stats.ttest_1samp(np.log(folds), 0).pvalue)
    assert table.ratio.item() == pytest.approx(stats.gmean(folds))


def test_hedges_g_has_the_sd_of_the_compared_groups():
    frame = uneven_groups()
    first, second = frame.y[frame.g == 0], frame.y[frame.g == 3]
    t = stats.ttest_ind(second, first).statistic
    expected = t * np.sqrt(1 / 4 + 1 / 7) * (1 - 3 / (4 * 9 - 1))  # Hedges' approximation of J
    result = quick("y ~ C(g)", frame).compare(pairs=[(0, 3)], effect="standardized")
    assert result.table.estimate.item() == pytest.approx(expected, rel=1e-3)
    assert "observations inside a condition" in result.notes[1]


def test_the_interval_of_g_allows_for_an_sd_that_few_blocks_give():
    """The blocks hold nearly all of the SD, and the difference is known almost exactly."""
    frame = invented(e=3, g=2, row=50)
    frame["y"] = frame.y / 100 + 3 * frame.e + frame.g
    row = quick("y ~ g", frame, block="e").compare(effect="standardised").table.iloc[0]
    ends = np.sqrt(stats.chi2.ppf([0.025, 0.975], 2) / 2) * row.estimate
    np.testing.assert_allclose([row.lower, row.upper], ends, rtol=1e-3)


def test_the_value_of_a_covariate_is_named():
    fit = quick("y ~ C(g)*linear(x)", frame := uneven_groups())
    assert f"at x = {frame.x.mean():.4g} (its mean)" in " ".join(fit.compare().notes)
    assert "Caution: x only runs" in " ".join(fit.compare(at={"x": 50}).notes)


def test_subjects_keep_their_own_slopes_on_a_chosen_day():
    frame = invented(s=12, day=6).query("not (s == 0 and day == 2)")
    frame = frame.assign(g=frame.s % 2, y=frame.y / 10 + frame.day * np.sin(frame.s * 2))
    row = quick("y ~ g*linear(day)", frame, unit="s").compare("g", at={"day": 5}).table.iloc[0]
    last = frame[frame.day == 5]
    expected = stats.ttest_ind(last.y[last.g == 1], last.y[last.g == 0]).confidence_interval()
    assert row.upper - row.lower == pytest.approx(np.ptp(expected), rel=0.1)


def test_a_factor_can_be_held_at_one_level():
    fit = quick("y ~ A*B", helpers.blocks(), block="e", **TEXTBOOK)
    expected = fit.compare(pairs=[("0:2", "1:2")]).table
    table = fit.compare("A", at={"B": 2}).table
    assert table.B.tolist() == [2] and table["p-adj"].item() == pytest.approx(
        expected["p-adj"].item()
    )


# A control beside a factorial


def beside(lost=None):
    treated = invented(drug=2, dose=3, row=4).assign(
        drug=lambda own: own.drug.map({0: "A", 1: "B"})
    )
    treated = treated.assign(dose=treated.dose + 1, y=treated.y / 3 + 2 + treated.dose)
    control = pd.DataFrame({"drug": "none", "dose": 0, "y": [0.2, -0.4, 0.1, 0.5]})
    frame = pd.concat([treated.drop(columns="row"), control], ignore_index=True)
    return frame if lost is None else frame[(frame.drug != "A") | (frame.dose != lost)]


def test_the_treated_are_set_against_a_control_beside_them():
    frame = beside()
    fit = quick("y ~ drug*dose", frame, control="none", **TEXTBOOK)
    means = frame.groupby("drug").y.mean()
    table = fit.compare("drug").table
    np.testing.assert_allclose(table.difference, means[["A", "B"]] - means["none"])
    assert table.reject.all() and len(fit.compare("drug", by="dose").table) == 6
    size = frame.y[frame.dose > 0].mean() - means["none"]
    assert f"{size:.2f} higher in the treated conditions than in none" in fit.findings[-1]
    assert "6 of the 6 treatments" in fit.findings[-1] and "none" not in fit.findings[0]


def test_treatments_that_cancel_are_named_beside_the_control():
    frame = beside()
    frame["y"] *= np.where(frame.drug == "B", -0.9, 1)
    frame = pd.concat([frame.assign(sex="f"), frame.assign(sex="m", y=frame.y + 0.1)])
    fit = quick("y ~ sex*drug*dose", frame, control="none")
    assert "6 of the 6 treatments differ" in fit.findings[-1].split(". ")[0]
    assert fit.findings[-1].split(" in ")[1].startswith("drug=A, dose=3")
    assert "filled in" not in " ".join(fit.findings)


def test_a_control_beside_them_has_no_part_in_the_interaction():
    fits = [quick("y ~ drug*dose", beside(), control=control) for control in ("none", None)]
    named, unnamed = (fit.compare("drug:dose", pairs="interaction").table for fit in fits)
    pd.testing.assert_frame_equal(named, unnamed)


def test_a_chosen_pair_has_the_error_of_its_simple_effect():
    frame = invented(e=5, A=2, B=4)
    fit = quick("y ~ A*B", frame.assign(y=frame.y * 2.0**frame.B), block="e", question="location")
    chosen = fit.compare(pairs=[("0:0", "1:0")])
    expected = fit.simple_effects("A", "B", adjust=None).p.iloc[0]
    assert chosen.table["p-adj"].item() == pytest.approx(expected)
    assert "Estimates are judged by t tests with" in " ".join(chosen.notes)


def test_a_contrast_of_two_levels_is_their_pair_and_any_other_names_its_scale():
    frame = invented(e=4, g=3)
    fit = quick("y ~ g", frame.assign(y=np.exp(frame.e + frame.g + frame.y / 9)), block="e")
    pair = fit.compare(contrasts={"c": {0: -1, 1: 1}}).table
    assert pair["p-adj"].item() == pytest.approx(fit.compare(pairs=[(0, 1)]).table["p-adj"].item())
    weighted = fit.compare(contrasts={"c": {0: -1, 1: 0.5, 2: 0.5}})
    assert "ratio" in pair and "ratio" not in weighted.table
    assert "pass effect='ratio'" in " ".join(weighted.notes)
    assert "on the original scale" in " ".join(fit.methods(compare=weighted).split())


def test_medians_of_single_measurements_along_a_line_are_refused():
    fit = quick("y ~ g*linear(day)", invented(g=2, m=4, day=5), unit=["g", "m"])
    with pytest.raises(OTAnovaError, match="medians need 5 values"):
        fit.compare("g", at={"day": 4}, effect="median")


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"at": {"dose": 2}, "control": "none"}, ["none A", "none B"]),
        ({"by": "dose", "pairs": "consecutive"}, ["none A", "A B"] * 3),
        ({"by": "dose", "contrasts": {"c": {"A": -0.5, "B": -0.5, "none": 1}}}, [" c"] * 3),
    ],
)
def test_every_dose_shares_the_control(options, rows):
    table = quick("y ~ drug*dose", beside()).compare("drug", **options).table
    assert (table.group1 + " " + table.group2).tolist() == rows and 0 not in table.dose.values


def test_a_drug_that_lacks_a_dose_is_adjusted_for_it():
    frame = beside(lost=3)
    table = quick("y ~ drug + dose", frame, control="none", **TEXTBOOK).compare("drug").table
    model = smf.ols("y ~ drug + C(dose)", frame[frame.dose > 0]).fit()
    filled_in = model.predict(pd.DataFrame({"drug": "A", "dose": [1, 2, 3]})).mean()
    assert table.difference[0] == pytest.approx(filled_in - frame.y[frame.dose == 0].mean())


# What takes the result


@pytest.mark.parametrize(
    ("options", "drawn", "method"),
    [
        (
            {"pairs": "interaction", "effect": "ratio"},
            "Noco / DMSO: p",
            "differences of differences",
        ),
        ({"term": "drug", "contrasts": {"<b>": {"DMSO": -1, "Noco": 1}}}, "<b>: p", "1 chosen"),
        ({"term": "drug", "by": "sirna", "against": 30, "alternative": "less"}, "p = ", "value 30"),
    ],
)
def test_figures_methods_checks_and_reports_take_any_comparison(options, drawn, method, tmp_path):
    fit = quick("speed ~ sirna*drug", datasets.migration(), block="experiment", bins=8)
    result = pickle.loads(pickle.dumps(fit.compare(**options)))
    ax = Figure().subplots()
    fit.plot(brackets=result, ax=ax)
    assert sum(text.get_text().startswith(drawn) for text in ax.texts) == len(result.table)
    assert len(result.plot(ax=Figure().subplots()).axes[0].get_yticks()) == len(result.table)
    assert method in fit.methods(compare=result)
    page = fit.report(tmp_path / "r.html", compare=result).read_text("utf-8")
    assert f"{result.table['p-adj'][0]:.4f}" in page.replace("&lt;0.0001", "0.0000")
    assert "<b>" not in page


def test_the_printed_table_and_the_older_follow_ups_have_p():
    fit = quick("y ~ A*B", replicated({"A": 2, "B": 2}, 3), unit="mouse", question="spread")
    assert anova_table(fit, kind="summary").p.equals(fit.pvalues)
    for table in fit.simple_effects("A", by="B"), fit.test_contrast([1, 0, -1, 0]):
        assert table.columns[-1] == "p" and table.p.equals(table["p-spread"])


def test_the_command_asks_them_too(capsys):
    main(["--demo", "--compare", "species", "--pair", "Gentoo", "Adelie", "--alternative", "less"])
    assert "(one-sided)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": (0, 1)}, "list of pairs"),
        ({"pairs": [(0, 1), (1, 0)]}, "repeats"),
        ({"pairs": [(0, 9)]}, "9"),
        ({"pairs": [(0, 1)], "control": 0}, "done so already"),
        ({"pairs": "interaction"}, "several factors"),
        ({"pairs": "consecutive", "against": 1}, "known value"),
        ({"contrasts": {0: -1, 1: 1}}, "a name and its weights"),
        ({"contrasts": {"c": {0: -1, 1: 0.5}}}, "add up to -0.5"),
        ({"against": np.nan}, "finite"),
        ({"at": {"day": 1}}, "day"),
        ({"term": "x", "at": {"x": 1}}, "same at every value"),
        ({"term": "x", "effect": "standardised"}, "slopes"),
        ({"alternative": "larger"}, "greater"),
    ],
)
def test_a_combination_without_meaning_says_why(options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ C(g)*linear(x)", uneven_groups(), n_resamples=1).compare(**options)
