"""Counts out of a total, and their odds."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import from_r, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from otanova import OTAnovaError, ot_anova

SHARE = "share(k, of=n) ~ g"


def counts(a, b, n):
    return pd.DataFrame({"g": ["a"] * len(a) + ["b"] * len(b), "k": [*a, *b], "n": n})


DISHES = counts([61, 97, 80, 122], [140, 133, 169, 98], [190, 204, 171, 230, 188, 215, 197, 160])


def p_of_share(fit):
    return fit.changes()["p-location"].iloc[0]


def odds(fit, *arguments, **options):
    table = fit.compare(*arguments, effect="odds", **options).table
    return table[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("left", ["share(k, of=n)", "share(k, n)", "cbind(k, n - k)"])
def test_each_row_is_a_replicate(left):
    before = DISHES.copy()
    fit = quick(f"{left} ~ g", DISHES, error="pooled")
    shares = (DISHES.k / DISHES.n).to_numpy()
    assert p_of_share(fit) == pytest.approx(stats.ttest_ind(shares[:4], shares[4:]).pvalue)
    assert fit.notes[0].startswith("Data: 1,555 observations (8 rows)")
    assert DISHES.equals(before)
    assert repr(pickle.loads(pickle.dumps(fit)).compare()) == repr(fit.compare())


def test_blocks_pair_the_rows_and_units_pool_them():
    shares = (DISHES.k / DISHES.n).to_numpy()
    paired = quick(SHARE, DISHES.assign(run=[0, 1, 2, 3] * 2), block="run")
    assert p_of_share(paired) == pytest.approx(stats.ttest_rel(shares[:4], shares[4:]).pvalue)
    mice = DISHES.assign(mouse=np.arange(8) // 2)
    pooled = mice.groupby(["g", "mouse"], as_index=False).sum()
    by_unit = quick(SHARE, mice, unit="mouse")
    assert p_of_share(by_unit) == pytest.approx(p_of_share(quick(SHARE, pooled)))


@settings(max_examples=15)
@given(st.lists(st.integers(5, 25), min_size=2, max_size=4), st.integers(0, 30))
def test_one_row_a_group_is_never_surer_than_pearson(successes, extra):
    totals = 30 + extra * (np.arange(len(successes)) == 0)
    fit = quick(
        SHARE, pd.DataFrame({"g": list("abcd")[: len(totals)], "k": successes, "n": totals})
    )
    pearson = stats.chi2_contingency([successes, totals - successes], correction=False)[1]
    assert p_of_share(fit) >= min(pearson, 0.3) * (1 - 1e-3)
    assert any("no replicates" in note and "independent" in note for note in fit.notes)


@pytest.mark.parametrize("rows", [1, 3])
def test_all_against_none_is_pearsons_test_with_haldanes_odds(rows):
    fit, total = quick(SHARE, counts([0] * rows, [10] * rows, 10)), 10 * rows
    pearson = stats.chi2_contingency([[0, total], [total, 0]], correction=False)[1]
    assert p_of_share(fit) == pytest.approx(pearson, rel=0.01)
    assert fit.pvalues["g"] < 0.001
    assert "χ² test of the counts" in fit.tests().test[0]
    assert fit.compare(effect="difference").table["p-adj"][0] == pytest.approx(pearson, rel=0.01)
    ratio, lower, upper = odds(fit)[0]
    assert ratio == pytest.approx((2 * total + 1) ** 2)
    assert 1 < lower < upper < np.inf


def test_none_against_none_has_an_interval_and_no_odds_ratio():
    fit = quick(SHARE + " * C(h)", counts([0, 5], [0, 25], [30, 30, 3000, 30]).assign(h=[0, 1] * 2))
    assert np.isnan(odds(fit, "g", by="h")[0]).all()
    frame = pd.DataFrame({"g": list("abc"), "k": [0, 0, 30], "n": 30})
    fit = quick(SHARE, frame)
    row = fit.compare(effect="difference", pairs=[("a", "b")]).table.iloc[0]
    assert row.upper == pytest.approx(0.11, abs=0.02)  # Newcombe's interval


def test_odds_of_independent_counts_are_woolfs():
    frame = counts([12], [31], [50, 60])
    table = sm.stats.Table2x2([[31, 29], [12, 38]])
    expected = [table.oddsratio, *table.oddsratio_confint()]
    assert odds(quick(SHARE, frame))[0] == pytest.approx(expected, rel=1e-4)


def test_odds_are_no_surer_than_the_counts():
    table = sm.stats.Table2x2([[61, 29], [31, 59]])
    fit = quick(SHARE, counts([10, 10, 11], [20, 20, 21], 30))
    assert odds(fit)[0, 1:] == pytest.approx(table.oddsratio_confint(), rel=1e-4)


def test_odds_of_a_yes_or_no_response_with_a_covariate_are_logistic_regression():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.arange(80) % 2, "x": rng.normal(size=80)})
    frame["y"] = rng.random(80) < 1 / (1 + np.exp(-frame.x - frame.g))
    model = sm.Logit(frame.y, sm.add_constant(frame[["g", "x"]])).fit(disp=0)
    expected = np.exp(np.column_stack([model.params, model.conf_int()]))[1:]
    fit = quick("y ~ C(g) + linear(x)", frame)
    assert np.vstack([odds(fit, "g"), odds(fit, "x")]) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(OTAnovaError, match="parts the successes from the failures"):
        odds(quick("y ~ C(g) + linear(x)", frame.assign(y=frame.x > 0)), "x")


def test_odds_against_a_share():
    fit = quick("share(k, of=n) ~ 1", counts([30], [], 40))
    assert odds(fit, against=0.5)[0, 0] == pytest.approx(3)
    assert fit.compare(against=0.5).table["p-adj"][0] == pytest.approx(stats.chi2.sf(10, 1), 1e-3)


def test_crowders_seeds_and_cbpp_agree_with_r():
    cases = ("seeds", "herds", "root", "root_equally", "period_equally")
    r = {case: from_r("shares", case) for case in cases}
    seeds = quick("share(k, of=n) ~ seed*root", pd.DataFrame(r["seeds"]), error="pooled")
    assert odds(seeds, "root")[0] == pytest.approx(list(r["root_equally"].values()), rel=1e-5)
    herds = quick("share(k, of=n) ~ period", pd.DataFrame(r["herds"]), error="pooled")
    found = np.vstack([odds(herds, pairs=[("1", period)]) for period in "234"])
    assert pytest.approx(np.array(list(r["period_equally"].values())), rel=1e-5) == found.T
    assert r["root"]["lower"] < odds(seeds, "root")[0, 0] < r["root"]["upper"]


def test_rows_that_are_left_out_are_counted_as_given():
    frame = DISHES.assign(k=[0, np.nan, *DISHES.k[2:]], n=[0, *DISHES.n[1:]])
    note = quick(SHARE, frame, min_rows=165).notes[0]
    assert "(5 rows)" in note
    assert "1 row with missing values (1 in k), 1 row with a total of 0 and 1 row of" in note
    assert "under 165 observations (row 8)" in note


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("share(n, of=k) ~ g", {}, "exceed the total in 8 rows"),
        ("share(k / n, of=n) ~ g", {}, "must be counts"),
        ("cbind(k, k - n) ~ g", {}, "must be counts"),
        ("share(k) ~ g", {}, "needs the total"),
        ("cbind(k, n, k) ~ g", {}, r"write a \+ b"),
        ("share(k, of=n) + n ~ g", {}, "beside others"),
        ("np.log(share(k, of=n)) ~ g", {}, "effect='odds'"),
        ("k ~ share(k, of=n)", {}, "marks a response"),
        (SHARE, {"counts": "n"}, "Leave out counts="),
    ],
)
def test_bad_shares_are_refused(formula, options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick(formula, DISHES, **options)


def test_a_lone_row_among_replicates_is_not_taken_for_independent_counts():
    with pytest.raises(OTAnovaError, match="no replication"):
        quick(SHARE, DISHES[:5])


def test_a_number_has_no_odds():
    with pytest.raises(OTAnovaError, match=r"share\(k, of=total\)"):
        odds(quick("k ~ g", DISHES))


def test_a_users_own_function_keeps_its_name():
    def share(part, whole):
        return part / whole

    assert "mean of share(k, n)" in ot_anova("share(k, n) ~ g", DISHES, n_resamples=9).findings[0]
