"""The shift model, against scipy, statsmodels and hand calculations."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import binomial_band, factorial, quick, replicated
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from otanova import OTAnovaError, anova_table
from otanova.design.contrasts import Family
from otanova.engines.linear_model.multiplicity import LargestT
from otanova.engines.shift.kendall import ranked, tau_b_parts
from otanova.engines.shift.l_moments import pair_pseudo_values, pseudo_values
from otanova.engines.shift.parts import part_pvalues
from otanova.engines.shift.runs import Runs


def l_moment(values, order):
    """Hosking's definition: the mean, over all subsets, of a contrast of their order statistics."""
    weights = [(-1) ** (order - 1 - k) * math.comb(order - 1, k) / order for k in range(order)]
    return np.mean(np.array(list(itertools.combinations(sorted(values), order))) @ weights)


def jackknife(statistic, values):
    n = len(values)
    return [n * statistic(values) - (n - 1) * statistic(np.delete(values, i, 0)) for i in range(n)]


def tau_a(points):
    signs = np.sign(points[:, None] - points)
    return signs.prod(axis=2).sum() / (len(points) * (len(points) - 1))


def estimates(fit, part, term="A", **options):
    return fit.differences(term, **options).query("part == @part").reset_index(drop=True)


@given(st.lists(st.integers(-9, 9), min_size=5, max_size=9))
def test_pseudo_values_are_the_jackknifes(numbers):
    values, counts = np.unique(np.array(numbers, float), return_counts=True)
    group = np.repeat([0, 1], len(values))
    found = pseudo_values(np.append(values, 3 * values), np.tile(1.0 * counts, 2), group)
    for order, row in enumerate(found, 2):
        expected = jackknife(lambda x, r=order: l_moment(x, r), np.repeat(values, counts))
        np.testing.assert_allclose(
            np.repeat(row[group == 1], counts), 3 * np.array(expected), atol=1e-9
        )


@pytest.mark.skipif(not hasattr(stats, "lmoment"), reason="needs scipy 1.15")
def test_coordinates_are_scipys_l_moments():
    frame = factorial({"A": 2}, [40, 70]).assign(y=lambda d: np.exp(d.y))
    first, second = (stats.lmoment(rows, standardize=False) for _, rows in frame.groupby("A").y)
    step = second - first
    shape = second[2:] / second[1] - first[2:] / first[1]
    found = quick("y ~ A", frame).differences()
    assert found.part.tolist() == ["mean", "spread", "skew", "tails"]
    np.testing.assert_allclose(found.estimate, [step[0], np.sqrt(np.pi) * step[1], *shape])


@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(1, 2)), min_size=3, max_size=9
    )
)
def test_kendalls_pseudo_values_are_the_jackknifes(rows):
    x, y, counts = np.array(rows * 2, float).T.copy()
    runs = Runs(np.repeat([0, 1], len(rows)), counts)
    ranks = (ranked(values, np.lexsort((values, runs.group)), runs) for values in (x, y))
    found = tau_b_parts(*ranks, runs)[0][len(rows) :]
    repeats = counts[: len(rows)].astype(int)
    points = np.repeat(np.array(rows, float)[:, :2], repeats, axis=0)
    np.testing.assert_allclose(np.repeat(found, repeats), jackknife(tau_a, points), atol=1e-9)


def test_dependence_is_scipys_kendall():
    frame = factorial({"A": 2}, 60)
    frame["z"] += 2 * frame.y * (frame.A == "a1")
    first, second = (stats.kendalltau(rows.y, rows.z).statistic for _, rows in frame.groupby("A"))
    fit = quick("y + z ~ A", frame)
    assert estimates(fit, "dependence").estimate.item() == pytest.approx(second - first)
    assert "correlation of y and z" in fit.findings[0]


def test_distances_jackknife_their_points():
    points = np.random.default_rng(0).normal(size=(8, 2))
    for order, row in enumerate(pair_pseudo_values(squareform(pdist(points))), 1):
        np.testing.assert_allclose(
            row, jackknife(lambda x, r=order: l_moment(pdist(x), r), points), atol=0.01
        )


def test_any_is_the_weighted_simes_rule():
    parts = ["location", "spread", "shape", "shape"]
    found = part_pvalues(
        np.array([[0.4402, 0.0031, 0.612, 0.4], [0.03, np.nan, np.nan, np.nan]]), parts
    )
    np.testing.assert_allclose(found["shape"], [0.612, np.nan])
    np.testing.assert_allclose(found["any"], [0.0124, 0.03])


@pytest.mark.parametrize("df", [1.0, 2.5, 12.0, 400.0])
def test_the_largest_t_is_scipys_studentised_range(df):
    t, law = np.array([0.5, 2, 3.5, 5]), LargestT([Family(5)])
    expected = stats.studentized_range.sf(t * np.sqrt(2), 5, df)
    np.testing.assert_allclose(law.pvalues(t, np.full(4, df)), expected, rtol=2e-3)
    critical = law.critical(0.05, np.array([df])) * np.sqrt(2)
    assert stats.studentized_range.sf(critical, 5, df) == pytest.approx(0.05, rel=2e-3)


def test_a_control_gives_scipys_dunnett():
    groups = np.random.default_rng(0).normal([[0], [0.7], [1], [0.2]], size=(4, 12))
    expected = stats.dunnett(*groups[1:], control=groups[0], random_state=0)
    found = LargestT([Family(4, 0.5)]).pvalues(expected.statistic, np.full(3, 44.0))
    np.testing.assert_allclose(found, expected.pvalue, atol=1e-3)


def equal_variances(frame, factors):
    groups = frame.groupby(factors).y
    return frame.assign(y=groups.transform("mean") + groups.transform(stats.zscore))


def test_location_is_statsmodels_f_when_balanced():
    frame = equal_variances(factorial({"A": 2, "B": 3}, 7), ["A", "B"])
    expected = anova_lm(smf.ols("y ~ A*B", frame).fit())
    changes = quick("y ~ A*B", frame).changes()
    np.testing.assert_allclose(changes["p-location"], expected["PR(>F)"][:3])
    assert changes.columns.tolist() == ["df", "p-location", "p-spread", "p-shape", "p-any"]


def test_three_blocks_give_statsmodels_f():
    frame = replicated({"A": 2, "B": 2}, 3)
    means = frame.groupby(["A", "B", "number"], as_index=False).y.mean()
    expected = anova_lm(smf.ols("y ~ A*B + C(number)", means).fit())["PR(>F)"]
    changes = anova_table(quick("y ~ A*B", frame, block="number", error="pooled"), kind="changes")
    np.testing.assert_allclose(changes["p-location"], expected[changes.index], rtol=1e-3)


def test_differences_are_statsmodels_tukey_when_balanced():
    frame = equal_variances(factorial({"A": 4}, 200), "A")
    expected, fit = pairwise_tukeyhsd(frame.y, frame.A), quick("y ~ A", frame)
    found = estimates(fit, "mean")
    np.testing.assert_allclose(found.estimate, expected.meandiffs)
    np.testing.assert_allclose(fit.tukey_hsd().table.difference, expected.meandiffs)
    np.testing.assert_allclose(found[["lower", "upper"]], expected.confint, atol=1e-3)
    np.testing.assert_allclose(found["p-adj"], expected.pvalues, atol=1e-3)


def test_paired_differences_are_the_t_interval():
    frame = replicated({"A": 2}, 6)
    means = frame.groupby(["number", "A"]).y.mean().unstack()
    expected, found = (
        stats.ttest_rel(means.a1, means.a0),
        estimates(quick("y ~ A", frame, unit="number"), "mean"),
    )
    assert found.loc[0, ["lower", "upper", "p-adj"]].tolist() == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue]
    )


def test_interactions_simple_effects_and_contrasts(data):
    fit, means = quick("y ~ A*B", data), data.groupby(["A", "B"]).y.mean().unstack()
    steps = means.loc["a1"] - means.loc["a0"]
    crossed = estimates(fit, "mean", "B:A", control="b0")
    np.testing.assert_allclose(crossed.estimate, steps[1:] - steps.iloc[0])
    assert crossed.group2.tolist() == ["a1 − a0 in b1", "a1 − a0 in b2"]
    np.testing.assert_allclose(estimates(fit, "mean", by="B").estimate, steps)
    simple, contrast = fit.simple_effects("A", "B"), fit.test_contrast([-1, 0, 0, 1, 0, 0])
    np.testing.assert_allclose(simple.difference, steps)
    columns = ["difference", "p-location", "p-any"]
    np.testing.assert_allclose(contrast[columns].iloc[0], simple[columns].iloc[0])


@pytest.mark.parametrize("left", ["y", "y + z", "circular(y, 5)", "I(y > 0)", "distances(y, z)"])
@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"unit": "number"}])
def test_counts_equal_repeated_rows(left, options):
    frame = replicated({"A": 2, "B": 2}, 3).assign(k=lambda d: 1 + d.index % 3)
    tabulated = quick(f"{left} ~ A*B", frame, counts="k", n_resamples=1, **options)
    repeated = quick(
        f"{left} ~ A*B", frame.loc[frame.index.repeat(frame.k)], n_resamples=1, **options
    )
    pd.testing.assert_frame_equal(tabulated.changes(each=True), repeated.changes(each=True))
    assert tabulated.findings == repeated.findings


@pytest.mark.parametrize(
    ("change", "part", "words"),
    [
        (lambda y: y + 2, "location", "higher in a1 than in a0"),
        (lambda y: y / 2, "spread", "less variable in a1 than in a0"),
        (lambda y: (y**2 - 1.25) / 1.8, "shape", "more right-skewed in a1"),
        (lambda y: np.sign(y) + y / 6, "shape", "flatter or more two-peaked in a1"),
    ],
)
def test_findings_say_what_changed_and_in_which_direction(change, part, words):
    frame = replicated({"A": 2}, 6, rows=150)
    frame["y"] = np.where(frame.A == "a1", change(frame.y), frame.y)
    fit = quick("y ~ A", frame, unit="mouse")
    assert fit.changes()[f"p-{part}"].item() < 0.01 and words in fit.findings[0]
    assert fit.findings[0].startswith("A: the mean of y is") == (part == "location")
    assert " ".join(fit.findings[0].split()) in " ".join(str(fit).split())


def test_interactions_that_only_seem_to_be():
    frame = factorial({"A": 2, "B": 2}, 40)
    frame["y"] += 3 * (frame.A == "a1") + 3 * (frame.B == "b1")
    added = quick("y ~ A*B", frame)
    assert added.pvalues["A:B"] > 0.05 and "two factors simply add" in added.notes[-1]
    assert "On the log scale" in quick("np.exp(y / 3) ~ A*B", frame).findings[2]


@pytest.mark.parametrize(("shift", "words"), [(0, "This shows in"), (4, "This also shows in")])
def test_an_interaction_of_the_spread_does_not_hide_one_of_the_mean(shift, words):
    frame = factorial({"A": 2, "B": 2}, 100)
    frame["y"] -= frame.groupby(["A", "B"]).y.transform("mean")
    frame.loc[(frame.A == "a1") & (frame.B == "b1"), "y"] = 3 * frame.y + shift
    assert f"{words} the spread" in quick("y ~ A*B", frame).findings[2]


def test_shares_and_directions():
    frame = factorial({"A": 2}, 200)
    frame = frame.assign(
        kind=np.where(frame.y > (frame.A == "a1"), "on", "off"),
        angle=20 * frame.z + 40 * (frame.A == "a1") - 10,
    )
    fit, shares = quick("kind ~ A", frame), (frame.kind == "on").groupby(frame.A).mean()
    assert fit.changes(each=True).index.tolist() == [("A", "off"), ("A", "on")]
    assert estimates(fit, "share").estimate[1] == pytest.approx(shares.a1 - shares.a0)
    assert "percentage points lower in a1" in fit.findings[0]
    direction = stats.circmean(frame.angle[:200], high=360)
    assert f"from {direction:.3g} in a0" in quick("circular(angle, 360) ~ A", frame).findings[0]


def test_parts_that_the_data_do_not_allow_are_empty():
    frame = replicated({"A": 3}, 6, rows=1)
    fit = quick("y ~ A", frame, unit="number")
    assert fit.changes().isna().to_numpy().tolist() == [[False, False, True, True, False]]
    assert "Spread and shape: left empty" in str(fit)
    rare = quick("y ~ A", frame.assign(y=1 * (frame.index < 2)))
    assert rare.changes()["p-any"].isna().all() and rare.table.notna().all(axis=None)
    assert "too many tied values" in " ".join(rare.notes)


def test_a_unit_of_one_row_costs_the_others_nothing():
    frame = replicated({"A": 2}, 5)
    short, without = (quick("y ~ A", rows, unit="mouse") for rows in (frame[11:], frame[12:]))
    assert short.changes()["p-spread"].item() == pytest.approx(without.changes()["p-spread"].item())
    assert "1 replicate had too few rows" in " ".join(short.notes)


def test_a_stretch_is_no_change_of_shape():
    frame, runs = factorial({"A": 2}, 60), 300
    stretched = (
        frame.assign(y=np.random.default_rng(seed).gamma(3, size=120) * np.repeat([1, 2], 60))
        for seed in range(runs)
    )
    rate = np.mean(
        [quick("y ~ A", d, n_resamples=1).changes()["p-shape"].item() <= 0.05 for d in stretched]
    )
    assert 0.005 < rate < binomial_band(0.05, runs)[1]


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_units_of_measurement_change_nothing(data, scale):
    pd.testing.assert_frame_equal(
        quick("y ~ A*B", data.assign(y=data.y * scale)).changes(), quick("y ~ A*B", data).changes()
    )


def test_large_conditions_get_the_same_coordinates(data, monkeypatch):
    data["y"] = 1e5 * np.exp(data.y).round(1)
    expected = quick("y + z ~ A*B", data).differences()
    monkeypatch.setattr("otanova.engines.shift.l_moments.LARGE", 5)
    pd.testing.assert_frame_equal(quick("y + z ~ A*B", data).differences(), expected, rtol=1e-9)


def test_the_printout(data):
    fit = quick("y ~ A*B", data)
    _, table, _, notes = fit.summary(adjust="holm", classical=True).split("\n\n")
    assert "what changes" in table and len(notes.splitlines()) <= 5
    assert "location" not in fit.summary(changes=False) + fit.summary("csv")
    assert "p-any" in fit.summary("csv", changes=True)
    with pytest.raises(OTAnovaError, match="Unknown term"):
        fit.differences("D")


@pytest.mark.parametrize(("short", "tested"), [(1, True), (3, False)])
def test_tails_need_four_rows_in_most_units_of_each_condition(short, tested):
    frame = replicated({"A": 2}, 6, rows=10)
    scarce = (frame.A == "a0") & (frame.number < short)
    frame = frame[~scarce | (frame.groupby("mouse").cumcount() < 3)]
    found = quick("y ~ A", frame, unit="mouse").differences("A").set_index("part").estimate.dropna()
    assert "skew" in found and ("tails" in found) == tested
