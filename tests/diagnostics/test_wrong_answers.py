"""Calls that a careful user would write, and that must not give a wrong answer in silence."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import binomial_band, invented, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otanova import OTAnovaError


def cautions(fit):
    return " ".join(note for note in fit.notes if note.startswith("Caution"))


def grid(**levels):
    values = [range(own) if isinstance(own, int) else own for own in levels.values()]
    return pd.DataFrame(itertools.product(*values), columns=list(levels))


def shared(frame, column, rng, sd=1.0):
    codes = pd.factorize(frame[column])[0]
    return sd * rng.normal(size=codes.max() + 1)[codes]


def groups(**values):
    return pd.concat([pd.DataFrame({"g": name, "y": y}) for name, y in values.items()])


def fdott_rate(plan, formula, term, effect, runs=120, **options):
    """The false positives of FDOTT, where `effect` is that of the other factors."""
    found = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        data = plan.assign(y=shared(plan, "s", rng, 2) + effect + rng.normal(size=len(plan)))
        fit = quick(formula, data, n_resamples=39, rng=seed, **options)
        found.append(fit.table.loc[term, "PR(>T)"])
    assert not np.isnan(found).any()
    return np.mean(np.array(found) <= 0.05)


def crossover(first_sequence, subjects=12):
    plan = grid(s=subjects, period=2)
    return plan.assign(trt=np.where((plan.s < first_sequence) == (plan.period == 0), "A", "B"))


# Blocks that hold different conditions


@pytest.mark.parametrize("first_sequence", [6, 9])
def test_a_period_effect_does_not_pass_for_the_treatment(first_sequence):
    plan = crossover(first_sequence)
    rate = fdott_rate(plan, "y ~ trt + period", "trt", 3 * plan.period, block="s")
    assert rate < binomial_band(0.05, 120)[1]


def test_nor_where_one_treatment_has_fewer_rows():
    plan = crossover(7)
    plan = plan.loc[plan.index.repeat(np.where(plan.trt == "A", 3, 20))]
    rate = fdott_rate(plan, "y ~ trt + period", "trt", 8 * plan.period, runs=60, unit="s")
    assert rate < binomial_band(0.05, 60)[1]


def test_a_confounded_factorial_keeps_its_other_effects_apart():
    plan = grid(s=6, N=2, P=2).assign(K=lambda d: (d.N + d.P + d.s) % 2)
    rate = fdott_rate(plan, "y ~ N + P + K", "N", 8 * plan.P + 4 * plan.K, runs=80, block="s")
    assert rate < binomial_band(0.075, 80)[1]


def test_the_distance_in_a_crossover_ignores_the_levels_of_its_subjects():
    data = crossover(8).assign(y=lambda d: invented(s=12, period=2).y + 5 * d.period)
    moved = data.assign(y=data.y + 40 * (data.s < 8) + data.s)
    first, second = (quick("y ~ trt + period", d, block="s").table for d in (data, moved))
    pd.testing.assert_frame_equal(first[["distance", "T"]], second[["distance", "T"]])


def test_fdott_is_empty_where_another_factor_would_not_cancel():
    """Each sequence holds two of three drugs, so the drugs' effects set its periods apart."""
    data = invented(s=12, period=2).assign(drug=lambda d: (d.s + d.period) % 3)
    fit = quick("y ~ drug + period", data.assign(y=data.y + 9 * (data.drug == 2)), block="s")
    assert np.isnan(fit.table.loc["period", "PR(>T)"]) and fit.pvalues["period"] > 0.05
    assert "would not cancel" in " ".join(fit.notes)


def test_incomplete_blocks_count_each_residual_once():
    plan = grid(s=5, A=5).query("(A - s) % 5 > 1")
    rate = fdott_rate(plan, "y ~ A", "A", 0, runs=250, block="s", error="pooled")
    assert rate < binomial_band(0.06, 250)[1]


def test_fdott_is_empty_where_no_two_blocks_hold_the_compared_conditions_together():
    conditions = 2 * [(0, 0), (0, 1), (1, 0), (1, 1)]
    rows = [(s, *cell) for s in range(12) for cell in conditions[s % 4 :][:2]]
    data = pd.DataFrame(rows, columns=["s", "A", "B"]).assign(y=invented(row=24).y)
    fit = quick("y ~ A*B", data, block="s")
    assert np.isnan(fit.table.loc["A:B", "PR(>T)"]) and np.isfinite(fit.pvalues["A:B"])


def test_sequences_of_one_subject_are_doubted():
    data = invented(s=8, period=2).assign(drug=lambda d: (d.s * (d.s < 4) + d.period) % 4)
    for role in ("unit", "block"):
        fit = quick("y ~ drug + period", data, **{role: "s"})
        assert fit.table["PR(>T)"].isna().all()
    assert "rests mostly on conditions with a single replicate" in cautions(fit)
    assert not cautions(
        quick("y ~ trt + period", crossover(6).assign(y=np.sin(range(24))), block="s")
    )


# Factors that are replicates


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("options", [{"unit": "mouse"}, {}])
def test_the_call_for_a_named_cage_gives_the_test_of_the_cages(restart, options):
    data = invented(cage=8, place=4).assign(mouse=range(32), trt=lambda d: d.cage // 4)
    data["y"] += np.cos(data.cage**2)
    by_cage = data.groupby(["trt", "cage"]).y.mean()
    data["cage"] = data.cage % 4 + 1 if restart else data.cage
    said = cautions(quick("y ~ trt/cage", data, **options))
    formula, unit = re.search(r"write '(.*)' and pass unit=(.*)\.", said).groups()
    fit = quick(f"y {formula}", data, unit=eval(unit), question="location", error="pooled")
    assert fit.pvalues["trt"] == pytest.approx(stats.ttest_ind(by_cage[0], by_cage[1]).pvalue)
    assert not cautions(fit)


def test_crossed_factors_and_nested_doses_are_no_replicates():
    data = invented(drug=2, dose=3, well=4)
    assert not cautions(quick("y ~ drug*dose", data.assign(dose=data.dose + 1)))
    assert not cautions(quick("y ~ drug/dose", data.assign(dose=10**data.dose)))


# Ratios of transformed values

MEASURED = groups(a=[52_000, 47_000, 61_000, 43_000], b=[480, 0, 660, 520])


@pytest.mark.parametrize(
    "left", ["np.log1p(y)", "np.arcsinh(y / 5)", "np.sqrt(y)", "np.cbrt(y)", "np.log2(y + 0.5)"]
)
def test_ratios_are_of_the_measured_values(left):
    with pytest.warns(UserWarning, match="was undone"):
        found = quick(f"{left} ~ g", MEASURED).ratios()
    assert found.ratio.item() == pytest.approx(415 / 50_750) and found.response.item() == "y"
    pd.testing.assert_frame_equal(found, quick("y ~ g", MEASURED).ratios())
    asked, plain = (quick(f"{own} ~ g", MEASURED, question="ratio") for own in (left, "y"))
    assert asked.findings == plain.findings and "was undone" in asked.methods()
    pd.testing.assert_frame_equal(asked.compare().table, plain.compare().table)


@pytest.mark.parametrize(
    "left", ["y.rank()", "I(y**0.3)", "I(2*np.log1p(y))", "np.arctan(y)", "np.log1p(np.sqrt(y))"]
)
def test_other_transformations_have_no_ratio(left):
    with pytest.raises(OTAnovaError, match="cannot be undone"):
        quick(f"{left} ~ g", MEASURED).ratios()


@pytest.mark.parametrize(
    "left", ["I(y / 60)", "np.sqrt(y**2 + y**2)", "np.abs(-y)", "Q('mass(g)')"]
)
def test_amounts_that_are_computed_keep_their_ratio(left):
    found = quick(f"{left} ~ g", MEASURED.assign(**{"mass(g)": MEASURED.y})).ratios()
    assert found.ratio.item() == pytest.approx(415 / 50_750)


# Curves and near-copies


def test_a_transient_is_no_line_and_the_advice_finds_it():
    rng, data = np.random.default_rng(0), grid(mouse=8, time=24).assign(g=lambda d: d.mouse % 2)
    peak = np.exp(-((data.time - 11.5) ** 2) / 6)
    data["y"] = shared(data, "mouse", rng, 0.3) + 3 * peak * data.g + rng.normal(0, 0.4, len(data))
    as_line = quick("y ~ g*time", data, unit="mouse")
    assert "In place of time, write C(time)." in cautions(as_line)
    assert quick("y ~ g*C(time)", data, unit="mouse").pvalues["g:C(time)"] < 1e-6


def test_the_curve_that_is_advised_removes_a_false_effect():
    rng, data = np.random.default_rng(1), grid(g=2, row=60)
    data["age"] = 2000 + rng.uniform(-1, 1, 120) * (3 + 6 * data.g)
    data["y"] = (data.age - 2000) ** 2 / 4 + rng.normal(size=120)
    as_line = quick("y ~ g + linear(age)", data, question="location", error="pooled")
    curve = re.search(r"write (.*)\.$", cautions(as_line))[1]
    fit = quick(f"y ~ g + {curve}", data, question="location", error="pooled")
    expected = smf.ols("y ~ g + I(age - 2000) + I((age - 2000)**2)", data).fit().pvalues["g"]
    assert as_line.pvalues["g"] < 1e-4 and fit.pvalues["g"] == pytest.approx(expected)
    assert not cautions(fit)


def test_subjects_with_lines_of_their_own_are_no_lack_of_fit():
    plan, doubted = grid(mouse=8, time=25).assign(g=lambda d: d.mouse % 2), 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        drift = rng.normal(size=(8, 25)).cumsum(axis=1).ravel()
        data = plan.assign(y=shared(plan, "mouse", rng) * plan.time + drift)
        doubted += bool(cautions(quick("y ~ g*time", data, unit="mouse", n_resamples=1)))
    assert doubted <= 3


def test_jittered_times_are_named_and_the_rounding_merges_them():
    data = invented(cell=12, frame=4).assign(g=lambda d: d.cell % 2)
    data["time"] = 2.5 * data.frame + 0.01 * (data.cell % 3)
    said = cautions(quick("y ~ g*C(time)", data, unit="cell"))
    decimals = int(re.search(r"near-copies of 4 values.*\.round\((-?\d)\)", said)[1])
    assert data.time.round(decimals).nunique() == 4


@pytest.mark.parametrize(
    ("times", "options"), [([0, 0.1, 1, 100], {}), ([0, 1, 60, 61, 120, 121], {"unit": "cell"})]
)
def test_doses_and_bursts_of_frames_are_no_near_copies(times, options):
    data = grid(cell=5, time=times).assign(y=lambda d: np.sin(d.index**2.0))
    assert not cautions(quick("y ~ time", data, **options))


# Copies


@given(st.integers(0, 10**6), st.integers(4, 30))
def test_a_copied_control_is_named_in_any_order_of_rows(seed, size):
    rng = np.random.default_rng(seed)
    data = grid(drug=["A", "B"], dose=[0, 1], cell=size).assign(y=lambda d: rng.normal(size=len(d)))
    assert "very same" not in cautions(quick("y ~ drug*dose", data, n_resamples=1))
    data.loc[data.dose == 0, "y"] = np.tile(rng.normal(size=size), 2)
    said = cautions(quick("y ~ drug*dose", data.sample(frac=1, random_state=1), n_resamples=1))
    assert f"same {size} values of y stand in (drug=A, dose=0), (drug=B, dose=0)." in said


def test_a_control_that_was_pasted_into_one_condition_is_named():
    rng = np.random.default_rng(0)
    frame = groups(control=np.tile(rng.normal(size=8).round(2), 4), drug=rng.normal(size=32))
    assert "8 values of y stand in (g=control), 4 times over" in cautions(quick("y ~ g", frame))
    assert not cautions(quick("y ~ g", groups(a=[1, 1, 2, 2, 3, 3], b=[2, 2, 3, 3, 4, 4])))
    kinds = groups(a=np.repeat(list("pqr"), [44, 56, 52]), b=np.repeat(list("pqr"), [41, 50, 59]))
    assert not cautions(quick("y ~ g", kinds))


def test_a_peak_of_one_frame_is_no_line():
    frame = invented(g=2, mouse=5, time=40)
    frame["y"] += 15 * (frame.time == 20) * frame.g
    assert "write C(time)" in cautions(quick("y ~ g*time", frame, unit=["g", "mouse"]))


def test_a_pseudocount_is_undone_or_refused_however_it_is_written():
    frame = groups(a=[1.9, 2, 2.1], b=[0.019, 0.02, 0.021])
    fit = quick("np.log(y + 1/2) ~ g", frame)
    assert fit.compare(effect="ratio").table.estimate.item() == pytest.approx(0.01)
    assert "lie nearer to 1 than those of y" in " ".join(fit.notes)
    for left in ("np.log2((y + 1)/2)", "np.log(y.add(1))"):
        with pytest.raises(OTAnovaError, match="cannot be undone"):
            quick(f"{left} ~ g", frame).ratios()


def test_an_effect_that_contradicts_its_term_says_so():
    values = stats.norm.ppf((np.arange(12) + 0.5) / 12)
    fit = quick("y ~ g", groups(a=values, b=values + 0.93))
    found = fit.compare(effect="difference")
    assert fit.pvalues.item() > 0.05 and found.table.reject.item()
    assert "asks another question, so the two can disagree" in " ".join(found.notes)


def test_a_copied_dish_is_named():
    data = invented(run=3, g=2, cell=20)
    data.loc[(data.run == 2) & (data.g == 1), "y"] = data.query("run == 0 and g == 1").y.to_numpy()
    assert "stand in (run 0 in 1), (run 2 in 1)." in cautions(quick("y ~ g", data, block="run"))


def test_scores_that_agree_by_chance_are_no_copies():
    data = groups(a=[0, 0, 1, 2, 2], b=[2, 0, 2, 1, 0], c=[0] * 30, d=[0] * 30, e=[3, 4, 5, 5, 6])
    assert "very same" not in cautions(quick("y ~ g", data))


# Terms and their pairs


def test_a_pair_that_contradicts_its_term_is_named_in_both_outputs():
    data = invented(s=6, A=3)
    data["y"] = 0.1 * data.y + 1.0 * (data.A == 1) + 9 * (data.A == 2) * (-1) ** data.s
    fit = quick("y ~ A", data, unit="s")
    pairs = fit.compare()
    assert fit.pvalues["A"] > 0.05 and pairs.table.reject.tolist() == [True, False, False]
    assert "Yet compare() finds that A=1 differs from A=0" in fit.findings[0]
    assert "A pair is rejected, though the table's test of A" in " ".join(pairs.notes)


def test_a_term_that_no_pair_explains_is_named_under_the_pairs():
    data = grid(g=6, noise=[-1, 0, 1]).assign(y=lambda d: d.noise + 2.2 * (d.g % 2))
    fit = quick("y ~ g", data, question="location", error="pooled")
    assert fit.pvalues["g"] < 0.05 and not fit.compare().table.reject.any()
    assert "No pair is rejected, though" in " ".join(fit.compare().notes)


def test_a_main_effects_p_value_is_not_attached_to_opposite_directions():
    data = invented(A=2, B=2, row=20)
    opposite = 3 * (data.A - 0.5) * (2 * data.B - 1)
    for y in (data.y + opposite, data.y * (1 + 2 * data.A) + opposite):
        for question in ("any", "fdott"):
            finding = quick("y ~ A*B", data.assign(y=y), question=question).findings[0]
            assert not re.search(r"opposite directions[^.]*\(p ", finding)
    assert "opposite directions" in quick("y ~ A*B", data.assign(y=y)).findings[0]


def test_the_check_repeats_the_pairs():
    data = groups(a=[0.1, -0.2, 0.3, 0.0], b=[0.4, 0.3, 0.6, 0.9], c=[5.2, 4.9, 5.1, 5.3])
    fit = quick("y ~ g", data, question="location", error="pooled")
    check = fit.check()
    assert "Comparing g=a and g=b: significant" in " ".join(check.notes)
    refits = check.pairs.query("pair == 'g=a and g=b' and kind == 'replicate'")
    samples = [data[np.arange(12) != row].groupby("g").y.apply(list) for row in range(12)]
    expected = [stats.tukey_hsd(*own).pvalue[0, 1] for own in samples]
    np.testing.assert_allclose(refits.p, expected, atol=1e-4)
    assert (refits.verdict == "changes").tolist() == [p > 0.05 for p in expected]


def test_the_check_covers_the_comparisons_that_it_is_given():
    data = invented(A=2, B=2, row=4).assign(y=lambda d: d.y + 5 * d.A * d.B)
    fit = quick("y ~ A*B", data)
    assert set(fit.check().pairs.pair) >= {"A=0 and A=1 for B=1", "B=0 and B=1 for A=1"}
    given_pairs = set(fit.check(compare=fit.compare(control=(0, 0))).pairs.pair)
    assert given_pairs == {"A=0, B=0 and A=1, B=1"}


def test_a_few_values_of_which_half_are_zero_have_a_mean():
    data = grid(run=4, g=2).assign(x=[3, 1, 4, 1, 5, 9, 2, 6], y=[0, 2.1, 0, 0, 0.4, 3.3, 0, 1.7])
    fit = quick("y ~ g + linear(x)", data, block="run", error="pooled", question="location")
    assert fit.pvalues["g"] == pytest.approx(smf.ols("y ~ g + x + C(run)", data).fit().pvalues["g"])


def test_a_crossover_with_one_df_inside_its_subjects_has_no_more():
    plan = grid(s=4, period=2)
    plan["trt"] = (plan.s + plan.period) % 3
    found = []
    for seed in range(100):
        data = plan.assign(y=np.random.default_rng(seed).normal(size=len(plan)))
        found.append(quick("y ~ trt + period", data, unit="s", n_resamples=1).pvalues["trt"])
    assert np.mean(np.array(found) <= 0.05) < binomial_band(0.05, 100)[1]


def test_a_covariate_is_fitted_apart_where_another_factor_moves_the_histograms():
    """What is compared at B=0 must not depend on the units at B=1, which lie far away."""
    data = invented(A=2, B=2, s=5, row=6)
    data["s"] = data.groupby(["A", "B", "s"]).ngroup()
    data["x"] = data.A + shared(data, "s", np.random.default_rng(1))
    fit = quick("y ~ A*B + linear(x)", data.assign(y=data.y + 50 * data.B), unit="s")
    fdott, at_b0 = fit._analysis.fdott, np.array([[1.0, 0, -1, 0]])
    sample = fdott.view(fdott.centring(at_b0)).sample
    far_bins = np.asarray(sample.replicates[data.groupby("s").B.first() == 1]).any(axis=0)
    assert (
        far_bins.any() and np.abs(sample.estimate(at_b0).residuals[0][..., far_bins]).max() < 1e-9
    )


def test_one_replicate_cannot_speak_for_the_dependence_of_its_condition():
    data = invented(g=2, s=2, row=12).assign(z=lambda own: own.y + np.sin(own.row))
    data.loc[(data.g == 0) & (data.s == 0), "z"] = 0
    data["s"] += 2 * data.g
    assert quick("y + z ~ g", data, unit="s").changes().filter(like="depend").isna().all(axis=None)


def test_a_dish_whose_partner_was_lost_is_not_compared():
    data = invented(s=4, A=2, B=2, row=6).query("not (s == 0 and A == 1 and B == 1)")
    alone = (data.s == 0) & (data.A == 1)
    stretched = data.assign(y=data.y.mask(alone, 9 * data.y - 8 * data.y[alone].mean()))
    before, after = (quick("y ~ A*B", own, block="s").table["T"] for own in (data, stretched))
    assert after["B"] == pytest.approx(before["B"]) and after["A"] > 1.2 * before["A"]


def test_the_df_are_those_of_the_conditions_that_hold_the_noise():
    """With two pairs at A=1, its noise has 1 df, and the many at A=0 add nothing."""
    data = invented(s=12, A=2, B=2).query("A == 0 or s < 2")
    data["y"] = np.where(data.A == 1, 50 + data.B * (10 + 2 * data.s), 0.01 * data.y)
    assert quick("y ~ A*B", data, block="s", error="pooled").table.loc["B", "PR(>T)"] > 0.03


def test_a_logarithm_is_advised_for_a_skewed_covariate():
    advised = 0
    for seed in range(10):
        rng, data = np.random.default_rng(seed), grid(g=2, row=40)
        data["x"] = rng.lognormal(data.g)
        data["y"] = 3 * np.log(data.x) + rng.normal(size=80)
        advised += "write linear(np.log(x))." in cautions(quick("y ~ g + x", data, n_resamples=1))
    assert advised >= 8


def test_unequal_slopes_are_no_curve():
    data = invented(g=2, row=50).assign(x=lambda d: d.row / 10 + 3 * d.g + 0.01)
    data["y"] += data.x * (1 + 2 * data.g)
    assert "add g:x." in cautions(quick("y ~ g + x", data))
    assert not cautions(quick("y ~ g + x + g:x", data))


def test_many_numbered_cages_are_no_covariate():
    data = invented(cage=24, mouse=3).assign(trt=lambda d: d.cage % 2)
    assert "write '~ trt' and pass unit='cage'." in cautions(quick("y ~ trt + cage", data))


def test_clones_that_recur_in_blocks_take_their_place():
    data = invented(clone=6, run=3, cell=4).assign(geno=lambda d: d.clone // 3)
    said = cautions(quick("y ~ geno/clone", data, block="run"))
    assert "pass unit='clone' in place of block=." in said


def test_simple_effects_in_a_formula_are_no_replicates(penguins):
    assert not cautions(quick("body_mass_g ~ species/sex", penguins))


@pytest.mark.parametrize("term", ["(1|g:mouse)", "(1|g/mouse)"])
def test_a_random_term_whose_labels_start_again(term):
    with pytest.raises(OTAnovaError, match=re.escape("unit=['g', 'mouse']")):
        quick(f"y ~ g + {term}", invented(g=2, mouse=4, cell=3))


def test_a_pasted_experiment_and_a_shared_dose_are_copies():
    data = invented(run=4, g=5)
    data.loc[data.run == 3, "y"] = data.y[data.run == 1].to_numpy()
    assert "stand in run 1, run 3." in cautions(quick("y ~ g", data, block="run"))
    data = invented(drug=2, dose=3, cell=9)
    data.loc[data.dose == 0, "y"] = np.tile(data.y[:9], 2)
    assert "(drug=1, dose=0.0)" in cautions(quick("y ~ drug*linear(dose)", data))


def test_the_check_takes_its_own_comparisons_at_their_own_level():
    data = groups(a=[0.1, -0.2, 0.3, 0.0], b=[0.4, 0.3, 0.6, 0.9], c=[5.2, 4.9, 5.1, 5.3])
    fit = quick("y ~ g", data, question="location", error="pooled")
    assert "g=a and g=b: significant" not in " ".join(
        fit.check(compare=fit.compare(alpha=0.01)).notes
    )
    with pytest.raises(OTAnovaError, match="another fit"):
        fit.check(compare=quick("y ~ g", data).compare())


def test_a_quoted_pair_that_compare_does_not_reject_is_said_to_be_so():
    disagreements = 0
    for seed in range(60):
        data = grid(g=4, row=12)
        data["y"] = np.random.default_rng(seed).normal(data.g / 2.7)
        fit = quick("y ~ g", data, n_resamples=99)
        means = fit.differences().query("part == 'mean'")
        if fit.pvalues["g"] <= 0.05 and not fit.compare().table.reject.any():
            quoted = (means["p-adj"] <= 0.05).any()
            assert quoted <= ("compare() rejects no single pair" in fit.findings[0])
            disagreements += quoted
    assert disagreements
