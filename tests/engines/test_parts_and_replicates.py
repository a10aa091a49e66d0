"""One condition must not leak into another; and replicates and controls as labs write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import factorial, invented, means, quick, replicated
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import comb
from statsmodels.stats.anova import anova_lm

from otanova import OTAnovaError, OTAnovaWarning, ot_screen


def part(fit, name, term="A", **options):
    return fit.differences(term, **options).query("part == @name").reset_index(drop=True)


def cautions(formula, frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OTAnovaWarning)
        fit = quick(formula, frame, n_resamples=1, **options)
    return fit, " ".join(str(warning.message) for warning in caught)


# Parts


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}])
def test_a_stretch_has_no_shape_beside_a_skewed_condition(options):
    one = replicated({"B": 2}, 4, rows=30).assign(
        y=lambda d: np.where(d.B == "b1", np.exp(d.y), d.y)
    )
    frame = pd.concat([one.assign(A="a0"), one.assign(A="a1", y=3 * one.y, mouse=one.mouse + 8)])
    changes = quick("y ~ A*B", frame, **options).changes()["p-shape"]
    assert changes[["A", "A:B"]].tolist() == [1, 1] and changes["B"] < 0.01


def beside_a_noisy_condition(noise):
    """Two copies of a skewed group, one at another x, and a third group that is much noisier."""
    one = replicated({"B": 1}, 5, rows=30).assign(y=lambda d: np.exp(d.y), x=lambda d: d.z)
    third = one.assign(y=noise * one.y, x=one.w)
    groups = [one, one.assign(x=one.x + 1), third]
    frame = pd.concat([g.assign(A=f"a{n}", mouse=g.mouse + 5 * n) for n, g in enumerate(groups)])
    return frame.assign(y=frame.y + 2 * frame.x).reset_index(drop=True), one


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}])
def test_a_noisy_condition_does_not_blur_the_slope_of_the_quiet_ones(options):
    frame, quiet = beside_a_noisy_condition(100)
    fit = quick("y ~ A + linear(x)", frame, n_resamples=1, **options)
    adjusted = pd.Series(fit._analysis.shift.adjusted(frame.y.to_numpy()))
    inside = " + C(mouse)" if options else ""
    own = smf.ols(f"y ~ x{inside}", quiet).fit().resid
    first = adjusted[frame.A == "a0"]
    first -= first.groupby(frame.mouse if options else frame.A).transform("mean")
    assert np.abs(first - own).max() < 0.05 * own.std()
    assert fit.changes().loc["A", "p-shape"] > 0.5
    slope = smf.ols(f"y ~ x{inside or ' + A'}", frame).fit().params["x"]
    assert means(fit, "x").estimate.item() == pytest.approx(slope)


def test_conditions_of_like_noise_keep_the_slope_of_least_squares():
    frame = beside_a_noisy_condition(1.8)[0]
    shift = quick("y ~ A + linear(x)", frame, n_resamples=1)._analysis.shift
    slope = smf.ols("y ~ x + A", frame).fit().params["x"]
    expected = frame.y - slope * (frame.x - frame.x.mean())
    np.testing.assert_allclose(shift.adjusted(frame.y.to_numpy()), expected)


def test_three_lucky_rows_do_not_decide_the_slope():
    frame = beside_a_noisy_condition(1)[0].iloc[:303].copy()
    frame.loc[300:, "y"] = -5 * frame.x[300:] + [0.03, -0.03, 0]
    shift = quick("y ~ A + linear(x)", frame, n_resamples=1)._analysis.shift
    taken = frame.y - shift.adjusted(frame.y.to_numpy())
    slope = smf.ols("y ~ x + A", frame).fit().params["x"]
    assert np.polyfit(frame.x[:150], taken[:150], 1)[0] == pytest.approx(slope, rel=0.05)


@settings(max_examples=25)
@given(
    turn=st.floats(-179, 179), start=st.floats(0, 360), role=st.sampled_from(["", "unit", "block"])
)
def test_a_turn_of_any_size_is_location_alone(turn, start, role):
    one = replicated({"B": 2}, 4, rows=15).assign(
        y=lambda d: start + 20 * d.y + 175 * (d.B == "b1")
    )
    frame = pd.concat([one.assign(A="a0"), one.assign(A="a1", y=one.y + turn, mouse=one.mouse + 8)])
    options = {"": {}, "unit": {"unit": "mouse"}, "block": {"block": "number"}}[role]
    fit = quick("circular(y, 360) ~ A*B", frame, n_resamples=1, error="pooled", **options)
    assert part(fit, "mean").estimate.item() == pytest.approx(turn, abs=1e-6)
    assert part(fit, "spread").estimate.item() == pytest.approx(0, abs=1e-9)
    assert fit.changes()["p-location"]["A:B"] > 0.99 and "p-shape" not in fit.changes()


def test_the_turn_is_that_of_scipys_mean_directions():
    frame = factorial({"A": 2}, [40, 60]).assign(y=lambda d: 0.7 * d.y + 2.5 * (d.A == "a1"))
    first, second = (stats.circmean(rows, np.pi, -np.pi) for _, rows in frame.groupby("A").y)
    found = part(quick("circular(y, 2*np.pi) ~ A", frame), "mean")
    assert found.estimate.item() == pytest.approx(second - first)


def test_a_condition_without_a_direction_has_no_turn():
    frame = factorial({"A": 2}, 60)
    frame["y"] = np.where(frame.A == "a0", 20 * frame.y, 6 * frame.index)
    fit = quick("circular(y, 360) ~ A", frame)
    assert np.isnan(fit.changes()["p-location"].item()) and fit.changes()["p-spread"].item() < 1e-6
    assert "scatter too widely" in " ".join(fit.notes)


def test_more_ties_are_not_less_dependence():
    counts = np.random.default_rng(0).poisson(np.repeat([0.7, 6], 80))
    frame = factorial({"A": 2}, 80).assign(y=counts, z=counts**2)
    assert quick("y + z ~ A", frame).changes()["p-dependence"].item() == 1


def l_skewness(values):
    ordered, rank = np.sort(values), np.arange(len(values))
    b0, b1, b2 = (np.mean(ordered * comb(rank, r) / comb(rank[-1], r)) for r in range(3))
    return (6 * b2 - 6 * b1 + b0) / (2 * b1 - b0)


def test_the_shape_of_replicates_is_the_t_test_of_their_own_l_skewness():
    frame = replicated({"A": 2}, 5, rows=20).assign(y=lambda d: np.exp(d.y) * 5.0**d.number)
    own = frame.groupby("mouse").y.apply(l_skewness)
    found = part(quick("y ~ A", frame, unit="mouse", error="pooled"), "skew")
    assert found["p-adj"].item() == pytest.approx(stats.ttest_ind(own[:5], own[5:]).pvalue)


def test_replicates_of_few_rows_do_not_look_less_skewed():
    frame = replicated({"A": 2}, 400, rows=30)
    frame["y"] = np.random.default_rng(0).exponential(size=len(frame))
    frame = frame[(frame.A == "a1") | (frame.groupby("mouse").cumcount() < 4)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        found = part(quick("y ~ A", frame, unit="mouse", n_resamples=1), "skew", alpha=0.001)
    assert found.lower.item() < 0 < found.upper.item()


def test_dependence_of_tied_values_is_scipys_tau_b():
    frame = factorial({"A": 2}, 300)
    frame = frame.assign(z=(frame.z + frame.y * (frame.A == "a1")).round(), y=frame.y.round())
    first, second = (stats.kendalltau(rows.y, rows.z).statistic for _, rows in frame.groupby("A"))
    found = part(quick("y + z ~ A", frame), "dependence").estimate.item()
    assert found == pytest.approx(second - first)


def test_the_shape_of_distances_is_left_out_where_a_far_point_decides_it():
    frame = factorial({"A": 2}, 20)
    assert quick("distances(y, z) ~ A", frame).changes().notna().all(axis=None)
    frame.loc[0, "y"] = 15
    assert "Shape: left empty, for a few far points" in str(quick("distances(y, z) ~ A", frame))


# Replicates


@pytest.mark.parametrize("unit", [["mouse", "cell"], ["cell", "mouse"], ["A", "mouse", "cell"]])
def test_the_outer_column_of_a_hierarchy_is_the_replicate(unit):
    frame = invented(mouse=6, cell=8, spot=3).assign(A=lambda d: d.mouse < 3)
    fit, said = cautions("y ~ A", frame, unit=unit)
    pd.testing.assert_frame_equal(fit.changes(), quick("y ~ A", frame, unit="mouse").changes())
    assert "mouse is the replicate (6 units)" in said and ".ngroup()" in said and "cross" in said


def test_a_list_that_tells_reused_labels_apart_is_read_as_it_stands():
    frame = invented(cage=2, mouse=4, row=3).assign(A=lambda d: d.cage)
    fit, said = cautions("y ~ A", frame, unit=["cage", "mouse"])
    assert "8 units" in fit.notes[1] and said == ""


def test_pairs_stay_inside_the_images_of_a_hierarchy():
    frame = invented(mouse=6, image=2, point=9).assign(
        A=lambda d: d.mouse < 3, z=lambda d: d.index % 5
    )
    listed = cautions("distances(y, z) ~ A", frame, unit=["mouse", "image"])[0]
    spelt = quick("distances(y, z) ~ A", frame, unit="mouse", within=["mouse", "image"])
    pd.testing.assert_frame_equal(listed.changes(), spelt.changes())


def test_an_additive_cohort_may_have_lone_units():
    frame = invented(g=2, sex=2, batch=3, k=2, row=4)[4:]
    unit = ["g", "sex", "batch", "k"]
    by_unit = frame.groupby(unit, as_index=False).y.mean()
    expected = anova_lm(smf.ols("y ~ C(g) + C(sex) + C(batch)", by_unit).fit(), typ=2)["PR(>F)"]
    fit = quick("y ~ g + sex + batch", frame, unit=unit, error="pooled")
    np.testing.assert_allclose(fit.changes()["p-location"], expected[:3])
    assert "two replicates in every condition" in str(fit)


def test_a_cohort_with_even_margins_may_be_pooled():
    frame = invented(g=2, sex=2, batch=3, k=2).assign(y=lambda d: d.k + d.g)[1:]
    assert quick("y ~ g + sex + batch", frame).tests().test[0] == "classical ANOVA"


def test_a_model_that_leaves_no_df_is_refused():
    frame = invented(A=2, B=2, row=3).query("A + B < 2")
    with pytest.raises(OTAnovaError, match="no degrees of freedom"):
        quick("y ~ A + B", frame, unit=["A", "B"])


def test_a_patient_may_be_seen_in_two_batches():
    frame = invented(patient=12, visit=2).assign(batch=lambda d: (d.patient + d.visit) % 3)
    frame["y"] += 2 * np.cos(frame.patient**2) + 5 * frame.batch
    fit, said = cautions("y ~ visit", frame, unit="patient", block="batch")
    model = smf.mixedlm("y ~ visit + C(batch)", frame, groups="patient").fit()
    assert means(fit).estimate.item() == pytest.approx(model.params["visit"], abs=1e-4)
    assert said == "" and "12 subjects" in fit.notes[1]


def test_replicates_of_very_few_rows_are_named_and_can_be_left_out():
    frame = invented(u=8, row=40).query("u != 5 or row < 2").assign(A=lambda d: d.u < 4)
    assert "u 5" in (said := cautions("y ~ A", frame, unit="u")[1]) and "min_rows=3" in said
    fit, said = cautions("y ~ A", frame, unit="u", min_rows=3)
    without = quick("y ~ A", frame.query("u != 5"), unit="u").changes()
    pd.testing.assert_frame_equal(fit.changes(), without)
    assert "2 rows of 1 replicate with under 3 rows (u 5)" in fit.notes[0] and said == ""
    screen = ot_screen(["y"], "~ A", frame, unit="u", test="changes", min_rows=3)
    assert screen["p-location"].item() == pytest.approx(without["p-location"].item())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"min_rows": 2}, "unit= or block="), ({"min_rows": 99, "unit": "mouse"}, "leaves nothing")],
)
def test_min_rows_says_what_is_wrong(options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ A", replicated({"A": 2}, 3), **options)


# Controls and covariates


@pytest.mark.parametrize(("left", "constant"), [("y", 1), ("y", 100), ("np.log2(y)", 1)])
@pytest.mark.parametrize("options", [{}, {"block": "run"}])
def test_a_control_that_was_set_to_a_constant(left, constant, options):
    treated = constant * np.array([0.4, 0.7, 0.55, 1.1])
    frame = pd.DataFrame({"A": np.repeat(["ctl", "kd"], 4), "run": [*range(4)] * 2})
    fit = quick(f"{left} ~ A", frame.assign(y=[constant] * 4 + [*treated]), **options)
    moved = treated - constant if left == "y" else np.log2(treated)
    assert fit.pvalues.item() == pytest.approx(stats.ttest_1samp(moved, 0).pvalue)
    assert fit.changes()[["p-spread", "p-shape"]].isna().all(axis=None)
    assert np.isnan(fit.table["T"].item()) and "raw values with block=" in " ".join(fit.notes)


def test_a_constant_control_is_not_pooled_with_other_conditions():
    frame = invented(run=3, A=3).assign(y=lambda d: 1 + (d.A > 0) * (d.y / 3 + 0.5))
    fit = quick("y ~ A", frame, block="run", control=0)
    alone = [stats.ttest_1samp(frame.y[level == frame.A], 1).pvalue for level in (1, 2)]
    np.testing.assert_allclose(fit.compare().table["p-adj"], 1 - (1 - np.array(alone)) ** 2)
    assert fit.tukey_hsd().table["p-adj"].isna().tolist() == [True, True, False]


def test_pooling_with_a_constant_control_gets_a_caution_and_is_no_refit():
    frame = factorial({"A": 2}, 3).assign(y=[1, 1, 1, 0.5, 0.7, 0.85])
    assert "p-values are too small" in cautions("y ~ A", frame, error="pooled")[1]
    assert 'error="pooled"' not in str(quick("y ~ A", frame).check())


def test_zeros_against_clear_values():
    frame = factorial({"A": 2}, 4).assign(y=[0, 0, 0, 0, 7, 7.5, 8, 6.9])
    fit = quick("y ~ A", frame)
    assert fit.changes()["p-location"].item() == pytest.approx(
        stats.ttest_1samp(frame.y[4:], 0).pvalue
    )
    assert fit.table.notna().all(axis=None)


def test_scores_that_happen_to_tie_are_no_constant_control():
    fit = quick("y ~ A", factorial({"A": 2}, 4).assign(y=[1, 1, 1, 1, 1, 2, 3, 2]))
    assert fit.table.notna().all(axis=None) and "constant" not in str(fit)


def test_whole_numbers_that_became_a_factor_name_linear():
    frame = invented(s=24, row=3).assign(age=lambda d: 40 + d.s // 2)
    assert "write linear(age)" in str(quick("y ~ age", frame, unit="s"))
    assert "linear(" not in str(quick("y ~ C(age)", frame, unit="s"))
    with pytest.raises(OTAnovaError, match=r"write linear\(age\)"):
        quick("y ~ age", frame[3:], unit="s")
    with pytest.raises(OTAnovaError, match=r"linear\(x\) \+ linear\(x \*\* 2\)"):
        quick("y ~ x + I(x**2)", invented(x=5, row=4))


def test_a_curve_is_no_wide_table():
    frame = pd.DataFrame({"x": np.arange(30.0), "y": np.sin(np.arange(30))})
    assert cautions("y ~ x + I(x**2)", frame)[1] == ""


@pytest.mark.parametrize("values", [8, 20])
def test_a_covariate_of_the_rows_may_have_few_values(values):
    frame = replicated({"A": 2}, 5, rows=25)
    frame["x"] = np.random.default_rng(1).integers(values, size=len(frame))
    fit = quick("y ~ A + linear(x)", frame, unit="mouse")
    slope = smf.ols("y ~ x + C(mouse)", frame).fit().params["x"]
    assert means(fit, "x").estimate.item() == pytest.approx(slope)
    assert fit.changes().loc["A"].notna().all() and fit.table.loc["A"].notna().all()


# A few tied rows


def groups_of(*samples):
    labels = [f"a{number}" for number, sample in enumerate(samples) for _ in sample]
    return pd.DataFrame({"A": labels, "y": np.concatenate(samples)})


def test_three_equal_scores_have_not_shown_their_variance():
    few, many = [3, 3, 3], [0, 1, 2, 3, 4] * 6
    fit = quick("y ~ A", groups_of(few, many), n_resamples=1)
    pooled = stats.ttest_ind_from_stats(3, 0, 3, np.mean(many), np.std(many, ddof=1), 30)
    assert fit.changes().loc["A", "p-location"] == pytest.approx(pooled.pvalue)


def test_five_rows_that_all_agree_have_not_shown_the_variance_of_their_dependence():
    frame = factorial({"A": 2}, 30).iloc[25:].assign(z=lambda d: d.y + d.z)
    frame.loc[frame.A == "a0", "z"] = frame.y
    assert quick("y + z ~ A", frame, n_resamples=1).changes().loc["A", "p-dependence"] > 0.01


def test_two_groups_of_equal_scores_take_the_error_of_all():
    frame = groups_of([1, 1, 1], [2, 2, 2], [0, 1, 3], [1, 2, 4])
    separate, pooled = (
        means(quick("y ~ A", frame, n_resamples=1, error=error)).iloc[0]
        for error in ("separate", "pooled")
    )
    assert separate["p-adj"] == pytest.approx(pooled["p-adj"], abs=1e-3)


def test_a_shape_whose_jackknife_does_not_vary_is_left_empty():
    many = [0, 1, 1, 2, 2, 2, 3, 3, 4, 5] * 4
    for few, is_empty in (([1, 1, 1, 1, 2], True), ([1, 1, 2, 3, 5], False)):
        frame = groups_of(few, many)
        alone = quick("y ~ A", frame, n_resamples=1).changes().loc["A", "p-shape"]
        screened = ot_screen(["y"], "~ A", frame, test="changes")["p-shape"].item()
        assert np.isnan(alone) == np.isnan(screened) == is_empty


def test_a_normalised_control_is_a_constant_however_few_its_replicates():
    treated = [0.42, 0.55, 0.31, 0.47, 0.6, 0.9]
    fit = quick("y ~ A", groups_of([1, 1, 1], treated))
    assert fit.changes()["p-location"].item() == pytest.approx(stats.ttest_1samp(treated, 1).pvalue)


def test_three_scores_of_1_are_no_normalised_control():
    assert "as if set to" not in str(quick("y ~ A", groups_of([1, 1, 1], [2, 3, 3, 4, 5, 3])))


@pytest.mark.parametrize("right", ["A", "A + linear(x)"])
@pytest.mark.parametrize("constant", [1, 2.5])
def test_a_screen_treats_a_constant_condition_as_one_analysis_does(right, constant):
    frame = factorial({"A": 3}, 8).assign(x=lambda d: d.z)
    frame.loc[frame.A == "a0", "y"] = constant
    alone = quick(f"y ~ {right}", frame, error="separate").changes()
    assert alone["p-shape"].isna().all()  # and not the covariate's own shape
    screened = ot_screen(["y"], f"~ {right}", frame, test="changes", error="separate")
    np.testing.assert_allclose(screened[alone.columns], alone, rtol=1e-6)


def test_a_comparison_without_an_interval_explains_none():
    assert "interval" not in str(quick("y ~ A", groups_of([1, 1, 1], [3, 3, 3])).compare())
    assert "interval" in str(quick("y ~ A", groups_of([1, 2, 1], [3, 3, 4])).compare())


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}])
@pytest.mark.parametrize("of_the_rows", [True, False])
def test_a_copy_of_the_covariate_leaves_no_rounding_error_to_test(options, of_the_rows):
    frame = replicated({"A": 2}, 4, rows=15)
    frame["x"] = frame.z if of_the_rows else frame.groupby("mouse").z.transform("mean")
    fit = quick("y ~ A + linear(x)", frame.assign(y=1.8 * frame.x + 32), **options)
    assert (fit.changes().loc["A"].drop("df").dropna() == 1).all()
    assert fit.table.loc["A", "distance"] == 0
    assert "fits exactly" in str(fit) and "no evidence of a trend" not in str(fit)
