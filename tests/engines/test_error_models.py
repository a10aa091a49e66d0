"""Each error model against R, statsmodels or scipy; and each rule that chooses between them.

The values from R are made by the scripts in tests/r.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import (
    binomial_band,
    blocks,
    dropouts,
    dropouts_at_two_times,
    factorial,
    from_r,
    invented,
    lost_dish,
    means,
    quick,
    replicated,
    split_plot,
    trends,
)
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.oneway import anova_oneway

from otanova import OTAnovaError, OTAnovaWarning, ot_screen
from otanova.design.contrasts import Family
from otanova.engines.linear_model.errors import variance_tests
from otanova.engines.linear_model.errors.error_term import GroupVariances
from otanova.engines.linear_model.multiplicity import LargestT


def groups(sizes, sds, centres=0.0):
    """Groups with exactly these means and SDs."""
    frame = factorial({"A": len(sizes)}, sizes)
    group = frame.groupby("A").ngroup()
    scores = frame.groupby("A").y.transform(stats.zscore, ddof=1)
    sds, centres = (np.broadcast_to(values, len(sizes))[group] for values in (sds, centres))
    return frame.assign(y=centres + sds * scores)


def of_means(formula, frame, **options):
    fit = quick(formula, frame, n_resamples=1, **options)
    return fit.tests().query("part == 'mean'").set_index("term")


def samples(frame):
    return [rows.to_numpy() for _, rows in frame.groupby("A").y]


# Independent replicates


def test_pooled_groups_give_the_classical_f_tukey_and_dunnett():
    frame = groups([4, 9, 6], [1, 3, 2], [0, 2, 3])
    fit, (first, *others) = quick("y ~ A", frame, error="pooled"), samples(frame)
    assert fit.changes()["p-location"].item() == pytest.approx(
        stats.f_oneway(first, *others).pvalue
    )
    tukey = stats.tukey_hsd(first, *others).pvalue[np.triu_indices(3, 1)]
    np.testing.assert_allclose(means(fit)["p-adj"], tukey, atol=1e-4)
    dunnett = stats.dunnett(*others, control=first, random_state=0).pvalue
    np.testing.assert_allclose(means(fit, control="a0")["p-adj"], dunnett, atol=2e-3)


def test_separate_groups_give_brown_forsythe_joined_with_the_clearest_pair():
    frame = groups([6] * 4, [1, 1, 2, 30], [0, 3, 1, 2])
    found = of_means("y ~ A", frame, error="separate").loc["A"]
    expected = anova_oneway(samples(frame), use_var="bf")
    assert [found.F, found.df1, found.df2] == pytest.approx([expected.statistic, *expected.df])
    pairs = itertools.combinations(samples(frame), 2)
    clearest = 6 * min(stats.ttest_ind(*pair, equal_var=False).pvalue for pair in pairs)
    assert found.p == pytest.approx(2 * clearest) and found.p < 0.01 < 0.5 < expected.pvalue


def test_the_clearest_pair_does_not_push_a_large_p_value_to_one():
    frame = groups([6] * 4, [1, 1, 2, 5], [0, 0.3, 0.5, 1.2])
    expected = anova_oneway(samples(frame), use_var="bf").pvalue
    assert 0.5 < expected == pytest.approx(of_means("y ~ A", frame, error="separate").p.item())


def welch_pairs(frame):
    return [
        stats.ttest_ind(*two, equal_var=False) for two in itertools.combinations(samples(frame), 2)
    ]


def test_separate_pairs_are_games_and_howells():
    frame = groups([4] * 4, [1, 1, 2, 30], [0, 3, 1, 2])
    expected = [
        stats.studentized_range.sf(abs(test.statistic) * 2**0.5, 4, test.df)
        for test in welch_pairs(frame)
    ]
    found = means(quick("y ~ A", frame, error="separate"))["p-adj"]
    np.testing.assert_allclose(found, expected, rtol=2e-3)  # the accuracy of the tabulated law


@pytest.mark.parametrize(("size", "sidak"), [(4, True), (6, False)])
def test_auto_takes_sidaks_rule_among_many_small_groups(size, sidak):
    frame = groups([size] * 3 + [2 * size], [1, 1, 2, 300], [0, 3, 1, 2])
    expected = [1 - (1 - test.pvalue) ** 6 for test in welch_pairs(frame)]
    assert np.allclose(means(quick("y ~ A", frame))["p-adj"], expected) == sidak


@pytest.mark.parametrize(("sd", "equal_var"), [(2, True), (40, False)])
def test_a_small_quiet_group_is_no_surer_than_pooled_unless_beyond_doubt(sd, equal_var):
    frame = groups([5, 40], [1, sd], [0, sd])
    expected = stats.ttest_ind(*samples(frame), equal_var=equal_var)
    fit = quick("y ~ A", frame, error="separate")
    assert fit.changes()["p-location"].item() == pytest.approx(expected.pvalue)
    assert -means(fit).upper.item() == pytest.approx(expected.confidence_interval().low)


def test_heavy_tails_do_not_put_a_difference_of_variances_beyond_doubt():
    frame = groups([12, 80], [1, 1], [0, 1])
    frame.loc[frame.index[-2:], "y"] += [40, -40]
    assert stats.bartlett(*samples(frame)).pvalue < 1e-6
    found = of_means("y ~ A", frame).loc["A"]
    assert found.p == pytest.approx(stats.ttest_ind(*samples(frame)).pvalue)


def test_a_group_without_events_has_not_shown_its_variance():
    frame = factorial({"A": 2}, [6, 90]).assign(y=[0] * 6 + [0, 0, 1] * 30)
    expected = stats.ttest_ind(*samples(frame)).pvalue
    assert of_means("y ~ A", frame).p.item() == pytest.approx(expected) and expected > 0.05


# Blocks


def test_pooled_blocks_give_the_randomised_block_f():
    expected = anova_lm(smf.ols("y ~ C(A)*C(B) + C(e)", blocks()).fit())["PR(>F)"]
    found = of_means("y ~ C(A)*C(B)", blocks(), block="e", error="pooled")
    np.testing.assert_allclose(found.p, expected[found.index])
    assert set(found.test) == {"randomised-block ANOVA"}


def test_separate_blocks_give_repeated_measures_anova():
    """car's Anova(lm(Y ~ 1), idesign = ~ A*B), with Huynh and Feldt's correction."""
    fit = quick("y ~ A*B", blocks(), block="e", error="separate")
    expected = from_r("anova", "repeated_measures")
    np.testing.assert_allclose(fit.changes()["p-location"], expected["p"], 1e-5)
    assert "repeated-measures ANOVA, F(1, 5) for A" in " ".join(fit.notes)
    assert "repeated-measures ANOVA, F(1, 5) for A" in fit.methods(detail=True)


def test_separate_pairs_in_blocks_are_paired_t_tests_with_sidaks_rule():
    wide = blocks().groupby(["e", "B"]).y.mean().unstack()
    paired = [stats.ttest_rel(wide[a], wide[b]).pvalue for a, b in itertools.combinations(wide, 2)]
    found = means(quick("y ~ A*B", blocks(), block="e", error="separate"), "B")["p-adj"]
    np.testing.assert_allclose(found, 1 - (1 - np.array(paired)) ** 3)


def test_a_lost_dish_gets_the_sandwich():
    """clubSandwich's coef_test(lm(y ~ A*B + e), "CR2", cluster = e)."""
    found = of_means("y ~ A*B", lost_dish(), block="e", error="separate").loc["A"]
    expected = from_r("sandwich", "lost_dish")
    assert [found.df2, found.p] == pytest.approx([expected["df"], expected["p"]], rel=1e-5)


# Subjects


def test_pooled_subjects_give_split_plot_anova():
    """aov(y ~ g*t + Error(s)), and emmeans' pairs of t and of g at the first t."""
    fit = quick("y ~ g*t", split_plot(), unit="s", error="pooled")
    expected = from_r("anova", "split_plot")
    np.testing.assert_allclose(fit.changes()["p-location"], expected["p"], 1e-5)
    np.testing.assert_allclose(
        means(fit, "t")["p-adj"][:2], expected["p_pairs_of_t"][:2], atol=3e-4
    )
    at_first = fit.simple_effects("g", by="t")["p-location"][0]
    assert at_first == pytest.approx(expected["p_of_g_at_each_t"][0], abs=1e-4)


def test_separate_subjects_keep_each_groups_own_variance():
    wide = split_plot().pivot(index=["g", "s"], columns="t", values="y")
    fit = quick("y ~ g*t", split_plot(), unit="s", error="separate")
    welch = stats.ttest_ind(wide.loc[0].mean(axis=1), wide.loc[1].mean(axis=1), equal_var=False)
    assert fit.changes()["p-location"]["g"] == pytest.approx(welch.pvalue)
    in_first = fit.test_contrast({"0:0": -1, "0:3": 1})["p-location"].item()
    assert in_first == pytest.approx(stats.ttest_rel(wide.loc[0][0], wide.loc[0][3]).pvalue)


def test_alike_groups_without_sphericity_get_huynh_and_feldts_correction():
    one_group = invented(s=6, t=4)
    one_group["y"] *= 1 + 9 * (one_group.t == 0)
    frame = pd.concat([one_group.assign(g=0), one_group.assign(g=1, s=one_group.s + 6)])
    wide = one_group.pivot(index="s", columns="t", values="y").to_numpy()
    covariance = np.cov((wide - wide.mean(axis=1, keepdims=True)).T)
    box = np.trace(covariance) ** 2 / (covariance**2).sum()
    directions = (11 * box - 2) / (10 - box)
    found = of_means("y ~ g*t", frame, unit="s").loc["t"]
    assert [found.df1, found.df2] == pytest.approx([directions, 10 * directions])
    assert found.test == "split-plot ANOVA with the Huynh–Feldt correction"


# Missing measurements and slopes


def test_pooled_dropouts_give_lmertest():
    """anova(lmer(y ~ g*t + (1|s))), and emmeans' pairs of t on Satterthwaite's df."""
    fit = quick("y ~ g*t", dropouts(), unit="s", error="pooled")
    expected = from_r("mixed_models", "dropouts")
    np.testing.assert_allclose(fit.changes()["p-location"], expected["p"], 1e-3)
    np.testing.assert_allclose(means(fit, "t")["p-adj"], expected["p_pairs_of_t"], atol=1e-4)


def test_separate_dropouts_give_clubsandwich():
    """coef_test(lmer(y ~ t + (1|s)), "CR2")."""
    found = of_means("y ~ t", dropouts_at_two_times(), unit="s", error="separate").loc["t"]
    expected = from_r("sandwich", "dropouts")
    assert [found.df2, found.p] == pytest.approx([expected["df"], expected["p"]], rel=1e-4)


def test_pooled_trends_give_lmertests_random_slope():
    """lmer(y ~ x + (x|s))."""
    found = of_means("y ~ linear(x)", trends(), unit="s", error="pooled").iloc[0]
    expected = from_r("mixed_models", "random_slope")
    assert [found.df2, found.p] == pytest.approx([expected["df"], expected["p"]], rel=1e-3)


def test_a_separate_slope_of_rows_gives_clubsandwich():
    """coef_test(lm(y ~ x), "CR2"), with each row as a cluster."""
    found = of_means("y ~ linear(x)", trends(), error="separate").iloc[0]
    expected = from_r("sandwich", "slope_of_rows")
    assert [found.df2, found.p] == pytest.approx([expected["df"], expected["p"]], rel=1e-5)


# The rule that chooses


@pytest.mark.parametrize(
    ("sizes", "sds", "pools"),
    [
        ([4, 4, 4, 6], [1, 1.2, 1, 1], True),
        ([4, 4, 4, 7], 1, False),  # the sizes differ
        ([3] * 8, [2.4] + [1] * 7, False),  # Cochran's test sees one noisy group; Bartlett's not
        ([4] * 6, [1] * 5 + [0.02], False),  # and the reverse
    ],
)
def test_when_groups_are_pooled(sizes, sds, pools):
    assert (of_means("y ~ A", groups(sizes, sds)).test.item() == "classical ANOVA") == pools


def test_the_choice_never_looks_at_the_effects():
    tests = [
        of_means("y ~ A*B", blocks().eval(f"y = y + {size}*A*B"), block="e") for size in (0, 50)
    ]
    pd.testing.assert_frame_equal(*(table[["test", "df1", "df2"]] for table in tests))


def steady_blocks(count=4, **sds):
    """A 2×3 whose terms vary between blocks by exactly these SDs."""
    frame = invented(e=count, A=2, B=3)
    over_blocks = np.linalg.qr(np.vander(np.arange(count), increasing=True))[0][:, 1:].T
    a, b1, b2 = (2 * frame.A - 1) / 6**0.5, (frame.B - 1) / 2, (3 * (frame.B == 1) - 1) / 12**0.5
    parts = [("A", a), ("B", b1), ("B", b2), ("AB", a * b1 * 6**0.5), ("AB", a * b2 * 6**0.5)]
    noise = (
        sds.get(name, 1) * part * over_blocks[number % (count - 1)][frame.e]
        for number, (name, part) in enumerate(parts)
    )
    return frame.assign(y=sum(noise) + frame.A)


@pytest.mark.parametrize(
    ("sds", "df"),
    [({}, 25), ({"A": 1.5}, 5), ({"B": 10}, 5), ({"A": 0.7}, 25)],
    ids=["alike", "its own is larger", "another would drown it", "its own is a little smaller"],
)
def test_when_a_term_is_pooled_in_blocks(sds, df):
    assert of_means("y ~ A*B", steady_blocks(6, **sds), block="e").df2["A"] == pytest.approx(df)


def test_one_noisy_condition_keeps_the_terms_of_blocks_separate():
    frame = steady_blocks(6)
    frame["y"] += 20 * np.cos(frame.e**2) * ((frame.A == 0) & (frame.B == 0))
    assert of_means("y ~ A*B", frame, block="e").df2["A"] == pytest.approx(5)


def test_a_noise_that_two_levels_share_keeps_their_term_separate():
    frame = invented(e=8, A=4)
    frame["y"] += 3 * np.cos(frame.e**2) * np.where(frame.A < 2, 1, -1)
    assert "Huynh–Feldt" in of_means("y ~ A", frame, block="e").test.item()


def test_one_noisier_condition_keeps_a_term_that_fills_its_stratum_separate():
    over_blocks = np.linalg.qr(np.vander(np.arange(7), increasing=True))[0][:, 1:]
    frame = invented(e=7, A=6).assign(y=(over_blocks * [1.9, 1, 1, 1, 1, 1]).ravel())
    assert "repeated-measures" in of_means("y ~ A", frame, block="e").test.item()


def test_a_free_covariance_is_never_pooled():
    steps = np.random.default_rng(0).normal(size=(60, 4))
    frame = invented(s=60, t=4).assign(y=steps.cumsum(axis=1).ravel())[:-1]
    assert "robust (CR2)" in of_means("y ~ t", frame, unit="s").test.item()


def test_few_events_are_no_surer_than_the_sampling_of_rows():
    frame = invented(A=2, u=3, row=50)
    frame["y"] = 1.0 * (frame.row < 1 + 2 * frame.A + (frame.u == 0))
    found = of_means("y ~ A", frame, unit=["A", "u"]).iloc[0]
    by_unit = frame.groupby(["A", "u"]).y.mean()
    assert (
        stats.ttest_ind(by_unit[0], by_unit[1]).pvalue < 0.05 < found.p and "events" in found.test
    )


def test_replicates_of_far_fewer_rows_are_not_pooled():
    frame = groups([4, 4], 0.1).loc[lambda d: d.index.repeat(np.where(d.A == "a0", 4, 80))]
    frame = frame.reset_index(names="u").assign(y=lambda d: d.y + (-1.0) ** d.index)
    assert of_means("y ~ A", frame, unit="u").test.item() == "Welch's test"


@pytest.mark.parametrize(("power", "name"), [(0, "classical ANCOVA"), (2, "robust (HC2)")])
def test_a_slope_is_not_pooled_where_the_variance_follows_the_covariate(power, name):
    x = np.repeat(np.linspace(-1, 1, 30), 2)
    frame = pd.DataFrame({"x": x, "y": x**power * np.tile([1, -1, 3, -3], 15)})
    assert name in of_means("y ~ linear(x)", frame).test.item()


def test_trends_with_missing_measurements_are_never_pooled():
    frame = invented(s=12, x=4).query("s > 0 or x < 3")
    assert "robust (CR2)" in of_means("y ~ linear(x)", frame, unit="s").test.item()


def test_follow_ups_share_the_choice():
    frame = invented(g=3, s=3, t=2)
    frame["y"] = frame.y.groupby([frame.g, frame.s]).transform("first")
    frame["y"] += frame.t * np.array([0.6, 1, 1.4])[frame.s]
    fit, t = quick("y ~ g*t", frame, unit=["g", "s"]), 1 / (0.4 / 3**0.5)
    np.testing.assert_allclose(fit.simple_effects("t", "g")["p-location"], 2 * stats.t.sf(t, 6))
    expected = LargestT([Family(2)] * 3).pvalues(np.array([t]), np.array([6.0]))
    np.testing.assert_allclose(means(fit, "t", by="g")["p-adj"], expected[0])


@pytest.mark.parametrize(("count", "lost"), [(4, 0), (12, 0), (12, 1)])
def test_level_where_an_effect_varies_between_blocks(count, lost):
    frame, rng = invented(e=count, A=2, B=2)[lost:].reset_index(), np.random.default_rng(0)
    values = 2 * rng.normal(size=(count, 2, 800))[frame.e, frame.A] + rng.normal(
        size=(len(frame), 800)
    )
    wide = frame.join(pd.DataFrame(values).add_prefix("v"))

    def rate(error):
        table = ot_screen(list(wide)[5:], "~ A*B", wide, block="e", test="changes", error=error)
        return (table[table.term == "A"]["p-location"] <= 0.05).mean()

    assert rate("auto") < binomial_band(0.06, 800)[1] < 0.15 < rate("pooled")


# The tests of the residuals


def test_bartletts_test_is_scipys():
    frame = groups([4, 9, 6], [1, 3, 2])
    variances = GroupVariances(np.array([[1.0], [9], [4]]), np.array([3.0, 8, 5]))
    found = variance_tests.bartlett(variances, np.ones((1, 3)))
    assert found.item() == pytest.approx(stats.bartlett(*samples(frame)).pvalue)


@pytest.mark.parametrize(("df", "dimensions"), [(2, 2), (2, 9), (4, 3), (20, 5)])
def test_johns_p_values_are_about_uniform(df, dimensions):
    residuals = np.random.default_rng(0).normal(size=(4000, df, dimensions))
    assert stats.kstest(variance_tests.john(residuals, df), "uniform").statistic < 0.05


def test_many_pairs_get_the_same_tests_as_few(monkeypatch):
    frame = factorial({"A": 12}, 7).assign(y=lambda d: d.y * (1 + d.index // 7))
    expected = quick("y ~ A", frame).differences()
    monkeypatch.setattr("otanova.engines.linear_model.estimators.SPARSE_FROM", 1)
    monkeypatch.setattr("otanova.engines.linear_model.estimators.BATCH_VALUES", 500)
    monkeypatch.setattr("otanova.engines.linear_model.multiplicity._MANY", 1)
    pd.testing.assert_frame_equal(quick("y ~ A", frame).differences(), expected, rtol=2e-3)


# FDOTT, and the cautions


@pytest.mark.parametrize("left", ["y", "C(np.sign(y) * (1 + (abs(y) > 1)))"])
def test_fdott_rotates_or_shuffles_a_separate_term_as_the_blocks_own_effects(left):
    frame = replicated({"A": 2, "B": 2}, 8)
    frame["y"] += np.cos(2 * frame.number) * np.where(frame.A == "a1", 2, -2)
    as_blocks, as_subjects, pooled = (
        quick(f"{left} ~ A*B", frame, **options).null_distribution("A").tolist()
        for options in (
            {"block": "number"},
            {"unit": "number"},
            {"block": "number", "error": "pooled"},
        )
    )
    assert as_blocks == as_subjects != pooled


@pytest.mark.parametrize("options", [{}, {"unit": "index"}])
def test_a_noisy_group_does_not_widen_a_pair_that_it_is_not_in(options):
    frame = groups([10] * 3, [0.2, 0.4, 20], [1, 2, 100]).reset_index()
    frame = pd.concat([frame] * (1 + len(options)))
    found, pooled = (
        quick("y ~ A", frame, n_resamples=999, error=error, **options).tukey_hsd().table["p-adj"][0]
        for error in ("auto", "pooled")
    )
    assert found < 0.005 and pooled > 0.5


def test_tukeys_draws_keep_what_another_factor_does_inside_a_group():
    frame = replicated({"A": 3, "B": 4}, 6, rows=10).assign(
        y=lambda d: d.z - d.groupby("mouse").z.transform("mean")
    )
    apart = frame.assign(y=frame.y + 10 * frame.B.str[1].astype(int))
    tables = [quick("y ~ A*B", rows, unit="mouse").tukey_hsd("A").table for rows in (frame, apart)]
    together, separated = ((table.upper - table.distance).mean() for table in tables)
    assert separated > 1.4 * together  # four noises side by side are twice their mean in one place


def test_a_noisy_and_skewed_condition_gets_a_caution():
    frame = factorial({"A": 3}, 15).assign(y=lambda d: np.exp(d.y) * np.where(d.A == "a0", 20, 1))
    with pytest.warns(OTAnovaWarning, match="times as variable in a0 as elsewhere, and skewed"):
        quick("y ~ A", frame)
    assert "Caution" not in str(quick("np.log(y) ~ A", frame))


def test_a_noisy_condition_among_several_responses_gets_a_caution():
    frame = factorial({"A": 3}, 4).assign(y=np.outer([9, 1, 1], [-2, -1, 1, 2]).ravel())
    with pytest.warns(OTAnovaWarning, match="join several responses"):
        quick("y + z + w ~ A", frame)


def test_scarce_rows_of_skewed_values_get_a_caution():
    frame = replicated({"A": 2}, 4, rows=60)
    frame = frame[(frame.A == "a1") | (frame.groupby("mouse").cumcount() < 6)]
    with pytest.warns(OTAnovaWarning, match="about 6 rows in a0 and 60 in a1"):
        quick("np.exp(y) ~ A", frame, unit="mouse")
    assert "Caution" not in str(quick("y ~ A", frame, unit="mouse"))


def test_an_unknown_error_is_refused(data):
    with pytest.raises(OTAnovaError, match="Did you mean 'separate'"):
        quick("y ~ A", data, error="seperate")


@pytest.mark.parametrize("role", ["block", "unit"])
def test_the_known_noise_of_few_rows_limits_the_df(role):
    """The first level has a tenth of the rows, yet its means happen to vary as the others' do."""
    dishes = invented(A=6, e=5).assign(unit=range(30), block=lambda d: d.e)
    rows = np.where(dishes.A == 0, 4, 40)
    frame = dishes.loc[dishes.index.repeat(rows)].reset_index(drop=True)
    frame["y"] += 10 * (-1) ** np.arange(len(frame))  # this leaves every mean as it is
    options = {role: role, "error": "separate", "n_resamples": 1}
    fit = quick("y ~ C(A)", frame, **options)
    limited = fit.tests().query("part == 'mean'").iloc[0]
    free = quick("y ~ C(A)", dishes, **options).tests().iloc[0]

    centring = np.eye(6) - 1 / 6
    noise = centring @ np.diag(1 / rows[::5]) @ centring
    df1 = np.trace(noise) ** 2 / np.trace(noise @ noise)
    assert df1 < free.df1 - 1
    assert pytest.approx(free.F) == limited.F
    assert [limited.df1, limited.df2] == pytest.approx([df1, free.df2 * df1 / free.df1])
    assert "uneven numbers of rows" in fit.methods(detail=True) and "uneven" not in free.test


def crossover(sequences):
    rows = [(s, a, period) for s, order in enumerate(sequences) for period, a in enumerate(order)]
    frame = pd.DataFrame(rows, columns=["s", "A", "period"])
    return frame.assign(y=invented(row=len(frame)).y + 3 * np.cos(frame.s))


def test_the_sequences_of_a_crossover_keep_their_own_variances():
    frame = crossover([(0, 1)] * 4 + [(1, 0)] * 11)
    frame.loc[(frame.A == 0) & (frame.period == 0), "y"] *= 10
    change = frame.pivot(index="s", columns="period", values="y").diff(axis=1)[1]
    for error, equal in (("auto", False), ("separate", False), ("pooled", True)):
        fit = quick("y ~ C(A) + C(period)", frame, unit="s", error=error, n_resamples=1)
        expected = stats.ttest_ind(change[:4], change[4:], equal_var=equal).pvalue
        assert fit.changes()["p-location"].iloc[0] == pytest.approx(expected)
    assert fit.tests().test[0] == "repeated-measures ANOVA"


def test_a_noisy_treatment_is_not_pooled_with_those_of_other_blocks():
    frame = crossover([(0, 1)] * 4 + [(0, 2)] * 8 + [(0, 3)] * 8)
    frame.loc[frame.A == 1, "y"] *= 10
    wide = frame.pivot(index="s", columns="A", values="y")
    found = means(quick("y ~ C(A)", frame, block="s", n_resamples=1), control=0).iloc[0]
    paired = (wide[1] - wide[0]).dropna()
    assert found.estimate == pytest.approx(paired.mean())
    assert found.upper - found.estimate >= stats.t.ppf(0.975, 3) * paired.sem()


def test_sequences_share_no_covariance_since_their_places_differ():
    frame = crossover(list(itertools.permutations(range(3))) * 2)
    # One treatment is noisy, and equally so in every sequence.
    frame["y"] += 10 * (frame.A == 0) * np.where(frame.s < 6, 1, -1)
    auto, separate = (
        quick("y ~ C(A) + C(period)", frame, unit="s", error=error, n_resamples=1).tests()
        for error in ("auto", "separate")
    )
    pd.testing.assert_frame_equal(auto[:1], separate[:1])
