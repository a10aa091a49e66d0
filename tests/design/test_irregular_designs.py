"""Lost dishes, dropouts, covariates and empty cells; and advice that works."""

import ast
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import (
    binomial_band,
    dropouts,
    factorial,
    from_r,
    invented,
    means,
    quick,
    replicated,
    split_plot_in_blocks,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import anova_lm

from otanova import OTAnovaError, OTAnovaWarning, anova_table


def test_a_lost_dish_is_statsmodels_block_anova():
    frame = replicated({"A": 2, "B": 2}, 4).query("mouse != 5")
    dishes = frame.groupby(["A", "B", "number"], as_index=False).y.mean()
    formula = "y ~ C(A, Sum)*C(B, Sum)"
    fit = quick(formula, frame, block="number")
    expected = anova_lm(smf.ols(f"{formula} + C(number)", dishes).fit(), typ=3).loc[fit.table.index]
    np.testing.assert_allclose(anova_table(fit, classical=True).F, expected.F)
    np.testing.assert_allclose(fit.changes()["p-location"], expected["PR(>F)"])
    assert fit.table.notna().all(axis=None) and fit.tukey_hsd().table["p-adj"].notna().all()


def test_a_term_confounded_with_blocks_is_judged_between_them():
    frame = invented(r=3, A=2, B=2).assign(half=lambda d: 2 * d.r + (d.A + d.B) % 2)
    fit, halves = quick("y ~ A*B", frame, block="half"), frame.groupby("half").y.mean()
    within = anova_lm(smf.ols("y ~ A + B + C(half)", frame).fit())["PR(>F)"]
    expected = [within.A, within.B, stats.ttest_ind(halves[::2], halves[1::2]).pvalue]
    np.testing.assert_allclose(fit.changes()["p-location"], expected)
    assert fit.table["T"].isna().tolist() == [False, False, True]
    assert "A:B: compared between blocks" in " ".join(fit.notes)


def test_a_split_plot_in_blocks_is_rs_aov():
    """aov(y ~ V*N + Error(b/V)), with all three as factors."""
    fit = quick("y ~ V*N", split_plot_in_blocks(), block="b", unit=["b", "V"])
    expected = from_r("anova", "split_plot_in_blocks")
    np.testing.assert_allclose(anova_table(fit, classical=True).F, expected["F"], rtol=1e-5)


def test_dropouts_give_lmers_estimates():
    """emmeans' pairs of t in lmer(y ~ g*t + (1|s)), with g and t as factors."""
    fit = quick("y ~ g*t", dropouts(), unit="s")
    expected = from_r("mixed_models", "dropouts")
    np.testing.assert_allclose(means(fit, "t").estimate, expected["pairs_of_t"], atol=1e-4)
    assert fit.table["T"].isna().all() and "FDOTT is left empty" in str(fit)
    assert fit.tukey_hsd("t").table.difference.tolist() == pytest.approx(
        means(fit, "t").estimate.tolist()
    )
    with pytest.raises(OTAnovaError, match="FDOTT does not test"):
        fit.plot_null("t")


def test_dropping_out_after_high_values_does_not_bias_the_estimate():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(1500, 4)).cumsum(axis=1)  # far from spherical, and without a trend
    stays = np.column_stack([np.ones(1500), np.cumprod(walks[:, :-1] < 1, axis=1)]) > 0
    subject, time = np.nonzero(stays)
    frame = pd.DataFrame({"s": subject, "t": time, "y": walks[stays]})
    last = means(quick("y ~ t", frame, unit="s"), "t", control=0).iloc[-1]
    assert last.lower < 0 < last.upper and frame.y[frame.t == 3].mean() < 3 * last.lower


@pytest.mark.parametrize("right", ["A + linear(z)", "A + z", "A*linear(z)"])
def test_covariates_give_statsmodels_ancova(right):
    frame = factorial({"A": 3}, [14, 9, 20])
    frame["z"] += frame.A == "a1"
    frame["y"] += frame.z
    fit = quick(f"y ~ {right}", frame)
    model = smf.ols("y ~ C(A, Sum)" + ("*" if "*" in right else "+") + "center(z)", frame).fit()
    np.testing.assert_allclose(anova_table(fit, classical=True).F, anova_lm(model, typ=3).F[1:-1])
    levels = model.predict(pd.DataFrame({"A": ["a0", "a1", "a2"], "z": frame.z.mean()}))
    np.testing.assert_allclose(means(fit, "A", control="a0").estimate, levels[1:] - levels[0])
    assert means(fit, "z").estimate.item() == pytest.approx(model.params["center(z)"])
    assert ("read as a numeric covariate" in str(fit)) == (right == "A + z")
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).tukey_hsd().table, fit.tukey_hsd().table
    )


def test_a_covariate_of_the_rows_has_its_slope_inside_the_units():
    frame = replicated({"A": 2}, 6)
    frame["y"] += 2 * frame.z
    slope = smf.ols("y ~ z + C(mouse)", frame).fit().params["z"]
    fit, adjusted = (
        quick("y ~ A + linear(z)", frame, unit="mouse"),
        frame.assign(y=frame.y - slope * frame.z),
    )
    assert means(fit, "z").estimate.item() == pytest.approx(slope)
    by_hand = quick("y ~ A", adjusted, unit="mouse").differences("A")
    assert means(fit, "A").estimate.item() == pytest.approx(by_hand.estimate[0])
    assert means(fit, "A").upper.item() > by_hand.upper[0]  # the slope is uncertain too


def test_spread_is_judged_after_the_covariate():
    frame = factorial({"A": 2}, 150)
    frame["z"] *= np.where(frame.A == "a1", 4, 1)
    frame["y"] += frame.z
    assert quick("y ~ A", frame).changes()["p-spread"]["A"] < 1e-6
    assert quick("y ~ A + linear(z)", frame).changes()["p-spread"]["A"] > 0.01


def test_a_trend_is_judged_by_the_subjects_own_slopes():
    frame = invented(s=9, dose=4)
    frame["y"] += 0.1 * frame.dose * frame.s + frame.dose**2
    slopes = [np.polyfit(rows.dose, rows.y, 1)[0] for _, rows in frame.groupby("s")]
    expected, found = (
        stats.ttest_1samp(slopes, 0),
        means(quick("y ~ linear(dose)", frame, unit="s"), None),
    )
    assert found[["lower", "upper"]].iloc[0].tolist() == pytest.approx(
        expected.confidence_interval()
    )


def test_an_additive_model_with_an_empty_cell_is_least_squares():
    frame = factorial({"A": 3, "B": 2, "D": 3}, 4)[4:-1]
    fit, model = quick("y ~ A + B + D", frame), smf.ols("y ~ A + B + D", frame).fit()
    np.testing.assert_allclose(anova_table(fit, classical=True).F, anova_lm(model, typ=2).F[:3])
    np.testing.assert_allclose(means(fit, "A", control="a0").estimate, model.params[1:3])
    assert fit.table.notna().all(axis=None) and "Empty conditions" in str(fit)


def test_a_level_that_acts_does_not_leak_into_a_pair_with_an_empty_cell():
    frame = factorial({"A": 4, "B": 2}, 100).query("A != 'a1' or B != 'b0'")
    frame = frame.assign(y=frame.y + 6 * (frame.A == "a0") + 3 * (frame.B == "b1"))
    pair = quick("y ~ A + B", frame).tukey_hsd("A").table.set_index(["group1", "group2"])
    first, second = (frame.query("A == @a and B == 'b1'").y for a in ("a1", "a2"))
    assert pair.distance["a1", "a2"] == pytest.approx(stats.wasserstein_distance(first, second))
    assert pair.reject.tolist() == [True] * 3 + [False] * 3


def test_a_noisy_condition_does_not_leak_into_a_pair_with_an_empty_cell():
    frame = factorial({"A": 4, "B": 2}, 60).query("A != 'a1' or B != 'b0'")
    frame = frame.assign(y=frame.y * np.where(frame.A + frame.B == "a0b0", 50, 1))
    rejected = quick("y ~ A + B", frame).compare("A").table.query("reject")
    assert (rejected.group1 + rejected.group2).tolist() == ["a0a2", "a0a3"]


@pytest.mark.parametrize("period_turn", [20, 100, 180, 260])
def test_the_turn_of_a_period_is_not_taken_for_the_treatments_in_a_crossover(period_turn):
    frame = invented(s=12, period=2).assign(drug=lambda d: (d.s + d.period) % 2)
    frame["y"] = 10 * frame.y + period_turn * frame.period + 30 * frame.drug
    close, scattered = (frame.assign(y=frame.y + step * frame.s) for step in (3, 97))
    formula = "circular(y, 360) ~ drug + period"
    turn = means(quick(formula, close, unit="s"), "drug").iloc[0]
    assert turn.lower < 30 < turn.upper < 45
    assert quick(formula, scattered, unit="s").changes()["p-location"].isna().all()


def test_levels_that_share_no_condition_are_not_compared_by_tukey():
    frame = factorial({"A": 3, "B": 2}, 8).query("A + B not in ('a0b1', 'a2b0')")
    pairs = quick("y ~ A + B", frame).tukey_hsd("A").table
    assert pairs["p-adj"].isna().tolist() == [False, True, False]


def test_a_turn_beside_an_empty_cell_quotes_no_directions_that_disagree_with_it():
    frame = factorial({"A": 3, "B": 2}, 10).query("A != 'a1' or B != 'b0'")
    frame = frame.assign(y=10 * frame.y + 40 * (frame.A == "a1") + 90 * (frame.B == "b1"))
    assert ", from a0 to a1 " in quick("circular(y, 360) ~ A + B", frame).findings[0]


@pytest.mark.parametrize("error", ["auto", "pooled", "separate"])
def test_a_response_that_is_constant_inside_subjects_does_not_change_with_time(error):
    frame = dropouts().assign(y=lambda d: 50 + 10 * np.cos(3 * d.s))
    found = quick("y ~ g*t", frame, unit="s", error=error).changes()["p-location"]
    assert found[["t", "g:t"]].tolist() == [1, 1] and found["g"] < 1


def test_a_term_that_cannot_be_estimated_does_not_cost_the_others():
    frame = factorial({"A": 2, "B": 2}, 6)[:-6]
    fit = quick("y ~ A*B", frame)
    assert (
        fit.changes()["p-any"].isna().tolist()
        == fit.table["T"].isna().tolist()
        == [False, False, True]
    )
    assert "cannot be estimated" in fit.findings[2]
    assert fit.table.distance["A"] == pytest.approx(
        stats.wasserstein_distance(frame.y[:6], frame.y[12:])
    )


def test_a_control_shared_by_several_doses():
    frame = factorial({"drug": 3, "dose": 3}, 5).query("(drug == 'drug0') == (dose == 'dose0')")
    fit, cells = quick("y ~ drug*dose", frame), frame.groupby(["drug", "dose"]).y.mean()
    assert fit.changes().df.tolist() == [1, 1, 1]
    np.testing.assert_allclose(
        means(fit, "drug").estimate, [np.nan, np.nan, cells["drug2"].mean() - cells["drug1"].mean()]
    )
    np.testing.assert_allclose(
        means(fit, None, control="drug0:dose0").estimate, cells[1:] - cells.iloc[0]
    )


def test_a_crossover_is_least_squares_within_subjects():
    frame = invented(s=11, period=2).assign(drug=lambda d: (d.s < 4) == (d.period == 1))
    frame["y"] += 3 * frame.s
    fit, model = (
        quick("y ~ drug + period", frame, unit="s"),
        smf.ols("y ~ drug + period + C(s)", frame).fit(),
    )
    assert means(fit, "drug").estimate.item() == pytest.approx(model.params["drug[T.True]"])
    assert anova_table(fit, classical=True)["PR(>F)"]["drug"] == pytest.approx(
        model.pvalues["drug[T.True]"]
    )


def test_level_with_a_covariate_that_differs_between_conditions():
    def pvalues(seed):
        frame = factorial({"A": 2}, 15, seed)
        frame["z"] += 2 * (frame.A == "a1")
        fit = quick("I(y + 2 * z) ~ A + linear(z)", frame, n_resamples=39)
        return fit.table["PR(>T)"]["A"], fit.changes()["p-any"]["A"]

    rates = np.mean(np.array([pvalues(seed) for seed in range(250)]) <= 0.05, axis=0)
    assert rates.max() < binomial_band(0.05, 250)[1]


def advice(formula, frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OTAnovaWarning)
        try:
            quick(formula, frame, n_resamples=1, **options)
        except OTAnovaError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


@given(
    sizes=st.lists(st.integers(2, 4), min_size=4, max_size=4),
    restart=st.sampled_from([["A"], ["B"], ["A", "B"]]),
    days=st.sampled_from([1, 3]),
)
def test_each_suggested_call_runs_and_reads_as_it_says(sizes, restart, days):
    frame = invented(day=days, A=2, B=2, id=4, row=2)
    frame = frame[frame.id < np.array(sizes)[frame.groupby(restart).ngroup()]]
    block = {"block": "day"} if days > 1 else {}
    said = advice("y ~ A*B", frame, unit="id", **block)
    calls = re.findall(r"pass unit=(\[.*?\]), for (\d+) (unit|subject)", said)
    assert bool(calls) == (days > 1 or len(set(sizes[: 2 ** len(restart)])) > 1)
    for columns, count, noun in calls:
        columns = ast.literal_eval(columns)
        fit = quick("y ~ A*B", frame, unit=columns, n_resamples=1, **block)
        assert f"{count} {noun}s" in fit.notes[1] and int(count) == frame.groupby(columns).ngroups
        assert "start again" not in " ".join(fit.notes)


def test_labels_that_restart_are_not_paired_silently():
    frame = invented(group=2, mouse=8, time=2)[:-2]
    said = advice("y ~ group*time", frame, unit="mouse")
    assert "unit='mouse'" in said and "unit=['group', 'mouse'], for 15 subjects" in said
    assert advice("y ~ g*t", dropouts(), unit="s") == ""


def test_advice_on_blocks_names_real_columns():
    frame = invented(day=2, dish=3, row=4).assign(A=lambda d: d.day)
    assert "unit=['day', 'dish'] and no block" in advice("y ~ A", frame, block=["day", "dish"])
    assert "write '~ A' and pass block='plot'" in advice("y ~ A + plot", invented(plot=5, A=3))


def test_dropouts_with_far_fewer_rows_in_one_condition_get_a_caution():
    frame = invented(s=8, t=3, row=20).query("s > 1 or t < 2")
    scarce = frame.query("t > 0 or row < 4")
    assert "about 4 rows in one condition and 20 in another" in advice("y ~ t", scarce, unit="s")
    assert advice("y ~ t", frame, unit="s") == ""
    assert advice("y ~ t", scarce.query("s > 1"), unit="s") == ""


def test_no_free_covariance_is_fitted_to_rounding_errors():
    frame = dropouts().assign(y=lambda d: 1.0 * (d.s % 3 == 1))  # never changes in a subject
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        one, other = (
            quick("y ~ g*C(t)", rows, unit="s").changes()["p-location"]
            for rows in (frame, frame.assign(y=frame.y * 3 + 0.1))
        )
    np.testing.assert_allclose(one, other, atol=1e-3)
