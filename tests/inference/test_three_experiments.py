"""Few replicates: the scale, a pair's error, and the words for what the data cannot decide."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import invented, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats


def table(**conditions):
    """One value of each condition in each experiment."""
    wide = pd.DataFrame(conditions).rename_axis("experiment").reset_index()
    return wide.melt("experiment", var_name="g", value_name="y")


def in_blocks(data, formula="y ~ g", **options):
    return quick(formula, data, block="experiment", **options)


MULTIPLIED = table(control=[10, 40, 160], drug=[21, 78, 330])


# The scale


def test_effects_that_multiply_get_the_paired_test_of_their_logarithms():
    fit = in_blocks(MULTIPLIED)
    expected = stats.ttest_rel(np.log([21, 78, 330]), np.log([10, 40, 160]))
    test = fit.tests().iloc[0]
    assert test.p == pytest.approx(expected.pvalue) and test.scale == "log"
    ends = fit.compare().table[["ratio-lower", "ratio-upper"]].iloc[0]
    np.testing.assert_allclose(ends, np.exp(expected.confidence_interval()))
    assert "times as high" in fit.findings[0] and "as ratios" in fit.summary()
    assert "Box and Cox" in fit.methods() and "as logarithms" in fit.methods()
    assert pickle.loads(pickle.dumps(fit)).compare().summary() == fit.compare().summary()


@pytest.mark.parametrize(
    "options", [{"error": "pooled"}, {"error": "separate"}, {"question": "location"}]
)
def test_textbook_tests_keep_the_scale_that_was_written(options):
    test = in_blocks(MULTIPLIED, **options).tests().iloc[0]
    assert test.p == pytest.approx(stats.ttest_rel([21, 78, 330], [10, 40, 160]).pvalue)
    assert test.scale == "as written"


@given(seed=st.integers(0, 999))
def test_the_scale_is_box_and_coxs_and_ignores_the_unit(seed):
    values = np.random.default_rng(seed).lognormal(0, 0.5, (3, 3)) + [0, 1, 2]

    def log_likelihood(power):
        own = stats.boxcox(values.ravel(), power).reshape(3, 3)
        residuals = own - own.mean(axis=0) - own.mean(axis=1, keepdims=True) + own.mean()
        return -4.5 * np.log((residuals**2).sum()) + (power - 1) * np.log(values).sum()

    fit = in_blocks(table(**dict(zip("abc", 1e6 * values.T, strict=True))), n_resamples=1)
    assert (fit.tests().scale[0] == "log") == (log_likelihood(0) > log_likelihood(1))


def test_an_interaction_keeps_its_scale():
    data = invented(experiment=3, A=2, B=2)
    data["y"] = np.exp(data.experiment + data.A + data.B + data.y / 50)
    fit = in_blocks(data, "y ~ A*B")
    assert fit.tests().scale.tolist() == ["log", "log", "as written"]
    assert fit.pvalues["A:B"] == in_blocks(data, "y ~ A*B", question="location").pvalues["A:B"]


def test_the_check_says_when_a_verdict_rests_on_the_scale():
    assert "not with" in (said := str(in_blocks(MULTIPLIED).check()))
    assert "with the means as differences" in " ".join(said.split())


# A pair's error


def test_a_positive_control_is_clear_beside_quiet_conditions():
    quiet = {"a": [7.9, 6.1, 8.1], "b": [8.1, 6, 8], "c": [7.8, 5.9, 8], "d": [8.2, 6.1, 8.3]}
    fit = in_blocks(table(control=[8, 6, 8.1], positive=[3.2, 2, 1.7], **quiet), control="control")
    assert fit.compare().table.query("reject").group2.tolist() == ["positive"]


def test_a_pair_takes_the_larger_variance_on_the_pooled_df():
    values = np.array([[0.3, 2.5, 0.5, -0.4], [0.2, 3.5, -0.4, 0.5], [-0.4, 3, 0.3, 0.7]])
    data = table(**dict(zip("abcd", values.T, strict=True)))
    residuals = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    pooled = 2 * (residuals**2).sum() / 6
    pairs = in_blocks(data, question="location").compare().table
    for row, change in (3, values[:, 2] - values[:, 1]), (1, values[:, 2] - values[:, 0]):
        assert (change.var(ddof=1) > pooled) == (row == 3)
        t = abs(change.mean()) / np.sqrt(max(change.var(ddof=1), pooled) / 3)
        assert pairs["p-adj"][row] == pytest.approx(
            stats.studentized_range.sf(t * 2**0.5, 4, 6), 2e-3
        )


@pytest.mark.parametrize("block", ["experiment", None])
def test_a_noisy_condition_is_left_out_of_the_others_error(block):
    quiet = {"a": [0, 0.3, -0.2], "b": [1.2, 1.1, 0.7], "c": [0.1, 0, 0.1]}
    with_noise = table(**quiet, noisy=[40, -55, 9])
    beside = quick("y ~ g", with_noise, block=block).test_contrast({"a": -1, "b": 1})
    alone = quick("y ~ g", table(**quiet), block=block).test_contrast({"a": -1, "b": 1})
    assert beside["p-location"].item() == pytest.approx(alone["p-location"].item())
    assert beside["p-location"].item() < 0.02


@pytest.mark.parametrize(
    ("formula", "term", "block"),
    [("y ~ A:B", None, None), ("y ~ A:B", None, "experiment"), ("y ~ A*B", "A", "experiment")],
)
def test_a_p_value_does_not_jump(formula, term, block):
    """One value moves far enough to cross the level of every pretest."""
    data = invented(experiment=3, A=2, B=2)
    data["y"] += 6 * data.A
    moved = (data.experiment == 0) & (data.A == 1) & ((data.B == 1) | (term == "A"))

    def log_pvalues(step):
        options = {"block": block, "question": "location", "n_resamples": 1}
        fit = quick(formula, data.assign(y=data.y + step * moved), **options)
        return np.log(fit.compare(term).table["p-adj"].to_numpy())

    steps = np.linspace(0, 9, 10)
    for _ in range(5):  # close in on the steepest place
        changes = np.abs(np.diff([log_pvalues(step) for step in steps], axis=0)).max(axis=1)
        steps = np.linspace(*steps[changes.argmax() + np.arange(2)], 6)
    assert changes.max() < 0.05


def test_a_p_value_does_not_jump_where_two_conditions_are_equally_noisy():
    others = {"a": [8.2, 11.31, 13.49], "b": [9.56, 17.09, 20.48], "c": [4.36, 6.62, 8.23]}
    fits = [in_blocks(table(**others, d=[22.12, value, 37.89])) for value in (17.41, 17.43)]
    np.testing.assert_allclose(*(fit.compare().table["p-adj"] for fit in fits), rtol=0.05)


def test_nor_where_few_rows_make_a_condition_noisy():
    data = invented(g=3, mouse=4, row=40)
    data = data[(data.g > 0) | (data.row < 8)].assign(y=lambda own: own.y + own.g)
    data["y"] -= data.groupby(["g", "mouse"]).y.transform("mean") - data.g
    levels = np.array([-1.2, -0.4, 0.4, 1.2])[data.mouse]
    options = {"unit": ["g", "mouse"], "question": "location", "n_resamples": 1}
    fits = [
        quick("y ~ g", data.assign(y=data.y + size * levels), **options)
        for size in np.geomspace(0.2, 0.5, 20)
    ]
    df = np.array([fit.compare()._record.error_df[0] for fit in fits])
    assert df[0] < 7 and df[-1] == pytest.approx(9) and np.abs(np.diff(df)).max() < 1.5


def test_six_blocks_find_the_pairs_that_tukey_does():
    """Yields of barley in 1931 (Immer, Hayes and Powers 1934). Tukey's test finds a third pair."""
    data = table(
        M=[119.8, 86.9, 98.9, 82.3, 81.0, 146.6],
        P=[124.8, 96.0, 104.1, 89.6, 98.3, 145.7],
        S=[121.4, 77.1, 89.0, 77.3, 105.4, 142.0],
        T=[140.8, 101.8, 89.3, 131.3, 109.7, 191.5],
        V=[124.0, 78.9, 69.1, 78.4, 119.7, 150.7],
    )
    found = in_blocks(data).compare().table.query("reject")
    assert (found.group1 + found.group2).tolist() == ["MT", "ST"]


def test_three_blocks_that_fall_into_line_by_chance_keep_their_pooled_error():
    """Concentrations of indometacin (Kwan et al. 1976)."""
    found = []
    for value in (0.74, 0.76, 0.78):
        data = table(a=[1.5, 2.03, 2.72], b=[0.94, 1.63, 1.49], c=[0.57, 0.7, 0.8])
        data.loc[7, "y"] = value
        found.append(in_blocks(data).compare().table["p-adj"])
    assert (np.max(found, axis=0) < 1.5 * np.min(found, axis=0)).all()


# The words


def test_a_sentence_says_how_the_experiments_fell():
    sentence = in_blocks(table(control=[10, 12, 9], drug=[11, 30, 17])).findings[0]
    assert "inconclusive" in sentence and "95% CI" in sentence
    assert "higher in 3 of 3 experiments (1.1, 2.5 and 1.9 times)" in sentence


@pytest.mark.parametrize(
    ("mean", "sd", "rows", "is_open"),
    [(0, 1, 4, True), (0, 1, 200, False), (100, 1, 4, False), (100, 30, 4, True)],
)
def test_inconclusive_means_room_for_a_large_effect(mean, sd, rows, is_open):
    values = mean + sd * stats.norm.ppf((np.arange(rows) + 0.5) / rows)
    sentence = quick("y ~ g", table(a=values, b=values + sd / 100)).findings[0]
    assert ("inconclusive" in sentence) == is_open != ("no evidence" in sentence)


def test_half_of_an_amount_is_large_however_much_its_rows_vary():
    values = np.r_[np.zeros(50), np.arange(1.0, 11)]
    assert "inconclusive" in quick("y ~ g", table(a=values, b=values * 1.01)).findings[0]


def test_an_open_interaction_gets_its_estimate():
    data = invented(experiment=3, A=2, B=2)
    fit = in_blocks(data, "y ~ A*B", error="pooled")
    (a, b), (c, d) = data.pivot_table("y", "A", "B").to_numpy()
    assert "inconclusive whether" in fit.findings[2]
    assert f"changes by {(d - c) - (b - a):.1f} from A=0 to A=1" in fit.findings[2]


def test_the_experiments_that_are_proposed_have_the_power():
    from statsmodels.stats.power import TTestPower

    change = np.array([1, 2, 3.1])
    fit = in_blocks(table(control=[0, -5, 7], drug=change + [0, -5, 7]), question="location")
    needed = TTestPower().solve_power(change.mean() / change.std(ddof=1), alpha=0.05, power=0.8)
    assert f"about {np.ceil(needed):.0f} experiments would" in fit.findings[0]
    assert "new test" in fit.findings[0]


def test_the_largest_clear_effect_comes_first():
    shifts = dict(control=0, a=3, b=4, c=5, d=6, e=-7, z=20)
    noise = np.random.default_rng(0).normal(0, 0.2, (len(shifts), 3))
    data = table(
        **{name: own + shift for (name, shift), own in zip(shifts.items(), noise, strict=True)}
    )
    assert in_blocks(data).findings[0].split(" in ")[1].startswith("g=z than")


# Time courses


def transient(formula):
    """Two groups of mice that differ around time 4, and end alike."""
    data = pd.DataFrame(np.ndindex(8, 10), columns=["mouse", "time"])
    data["g"] = np.where(data.mouse < 4, "ctrl", "drug")
    pulse = 5 * np.exp(-((data.time - 4) ** 2) / 2) * (data.g == "drug")
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    return quick(formula, data.assign(y=data.time - 5 + pulse + noise), unit="mouse")


@pytest.mark.parametrize("formula", ["y ~ g*C(time)", "y ~ C(time)*g"])
def test_a_time_course_tells_where_the_groups_differ_most(formula):
    fit = transient(formula)
    at_peak = fit.compare("g", by="time").table.set_index("time").difference[4]
    assert "the effect of g depends on time" in fit.findings[2]
    assert f"at time=4: the mean of y is {at_peak:.1f}" in fit.findings[2]
    assert "higher in drug than in ctrl" in fit.findings[2] and "time=9" not in fit.findings[2]


def test_a_time_that_is_not_available_is_missing():
    data = invented(g=2, mouse=3, time=5).astype({"time": str})
    data.loc[7, "time"] = "N.A."
    fit = quick("y ~ g*time", data, unit=["g", "mouse"])
    assert len(fit.cells) == 10 and "1 in time" in fit.notes[0] and data.time[7] == "N.A."
    assert len(quick("y ~ g", data.assign(g=data.g.map({0: "N.A.", 1: "J.B."}))).cells) == 2


def test_the_effect_of_time_quotes_its_largest_step_alone():
    sentence = transient("y ~ g*C(time)").findings[1]
    assert "higher at time=9 than at time=0" in sentence and sentence.count("95% CI") == 1


def test_a_capped_p_value_is_printed_as_a_bound():
    data = table(a=[1.0, 2.1, 3.3, 0.2], b=[2.0, 2.4, 1.2, 2.2], c=[3.1, 1.1, 4.2, 2.3])
    fit = quick("y ~ g", data, question="location", error="separate")
    test = fit.tests().iloc[0]
    assert test["p-F"] < test.p == 0.5 < test["p-pair"]
    assert "p ≥ 0.5" in fit.findings[0] and "0.5000" not in fit.summary()
    assert r"$\geq$0.5" in fit.summary("latex")
