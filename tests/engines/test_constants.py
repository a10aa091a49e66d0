"""Each test fails without one rule of the engines, and names its constant. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from helpers import binomial_band, factorial, invented, quick
from scipy import special, stats

from otanova import ot_screen


def fdott(formula, frame, **options):
    """FDOTT's p-value of the first term."""
    return (
        quick(formula, frame, **{"n_resamples": 99, "n_jobs": 1, **options}).table["PR(>T)"].iloc[0]
    )


def rejections(pvalue, runs):
    return np.mean([pvalue(np.random.default_rng(seed)) <= 0.05 for seed in range(runs)])


def assert_level(pvalue, runs):
    assert rejections(pvalue, runs) < binomial_band(0.05, runs)[1]


def groups_of(*samples):
    labels = [f"a{number}" for number, sample in enumerate(samples) for _ in sample]
    return pd.DataFrame({"A": labels, "y": np.concatenate(samples)})


# The shift model


def test_small_groups_do_not_seem_to_have_light_tails():
    """The floor of `Fit.kurtosis`. Bartlett's p-value is far from 0.0001, so the guard holds."""
    quiet, noisy = [-0.3, 0, 0.3], [-1, -1, 0, 4, 5, 5]
    assert stats.bartlett(quiet, noisy).pvalue > 0.01
    found = quick("y ~ A", groups_of(quiet, noisy), error="separate").changes()
    assert found["p-location"].item() == pytest.approx(stats.ttest_ind(quiet, noisy).pvalue)


def test_half_points_that_tie_by_chance_are_no_normalised_control():
    """`COMMON_VALUE`. As a control, the three would be known to have no variance."""
    few, many = [1, 1, 1], [0.5, 1, 1, 1.5, 2, 2.5] * 5
    found = quick("y ~ A", groups_of(few, many), n_resamples=1).changes()
    pooled = stats.ttest_ind_from_stats(1, 0, 3, np.mean(many), np.std(many, ddof=1), 30)
    assert found["p-location"].item() == pytest.approx(pooled.pvalue)


@pytest.mark.parametrize(("rows", "tested"), [(3, False), (4, False), (5, True)])
def test_dependence_needs_five_independent_rows(rows, tested):
    """`KENDALL_ROWS`."""
    tests = quick("y + z ~ A", factorial({"A": 2}, [rows, 30]), n_resamples=1, bins=2).tests()
    assert tests.query("part == 'dependence'").p.notna().any() == tested


# Moderation


def located(units, responses, noisy, **options):
    """The location's p-value of the first of some responses, which are alike but for its noise.

    Its units' means lie `noisy` times as far apart as the others'.
    """
    frame = invented(A=2, unit=units, row=4)
    frame["unit"] += units * frame.A
    inside = frame.y - frame.groupby("unit").y.transform("mean")
    between = np.cos(frame.unit**2) + 0.3 * frame.A
    values = {f"y{j}": inside + between * (noisy if j == 0 else 1) for j in range(responses)}
    data = pd.concat([frame, pd.DataFrame(values)], axis=1)
    table = ot_screen(values, "~ A", data, test="changes", unit="unit", error="pooled", **options)
    own = stats.ttest_ind(*between[::4].to_numpy().reshape(2, units))
    return table.set_index("response").loc["y0", "p-location"], own


@pytest.mark.parametrize(("responses", "borrows"), [(3, False), (29, False), (30, True)])
def test_a_few_quiet_responses_do_not_lend_their_error(responses, borrows):
    """`moderation.FEWEST`."""
    found, own = located(3, responses, noisy=3)
    assert (found != pytest.approx(own.pvalue)) == borrows


def test_a_noisy_response_with_many_df_keeps_its_own_error():
    """`ENOUGH_DF`."""
    found, own = located(30, 40, noisy=3)
    assert found == pytest.approx(own.pvalue)


def test_rounding_does_not_decide_whether_50_df_borrow():
    found, own = located(26, 40, noisy=3)
    assert found == pytest.approx(own.pvalue)


def test_a_weak_direction_keeps_its_whole_error():
    def pvalue(rng):
        data = groups_of(*rng.vonmises(0, 0.1, (2, 5000)))
        fit = quick("circular(y, 2*np.pi) ~ A", data, n_resamples=1, bins=2)
        return fit.changes()["p-location"].iloc[0]

    assert_level(pvalue, 60)


def test_responses_that_agree_exactly_count_for_20_df():
    """`MAX_PRIOR_DF`. Their error would otherwise be taken as known."""
    found, own = located(3, 40, noisy=1)
    # The law's scale is estimated from logarithms, whose bias depends on the df.
    bias = [special.digamma(df / 2) - np.log(df / 2) for df in (20, 4)]
    factor = (20 * np.exp(bias[0] - bias[1]) + 4) / 24
    assert found == pytest.approx(stats.f.sf(own.statistic**2 / factor, 1, 24))


# FDOTT


def test_level_where_two_replicates_may_agree_by_chance():
    """`SHRINKING_DF`."""
    frame = factorial({"A": 2}, [2, 8])
    assert_level(
        lambda rng: fdott("y ~ A", frame.assign(y=rng.normal(size=10)), method="rotation"), 300
    )


def test_level_of_the_distances_between_four_points():
    """The factor n/(n - 2) of `PairSample.estimate`."""
    frame = factorial({"A": 2}, 4)

    def pvalue(rng):
        y, z = rng.normal(size=(2, 8))
        return fdott("distances(y, z) ~ A", frame.assign(y=y, z=z))

    assert_level(pvalue, 400)


def test_level_where_centred_subjects_have_few_rows_in_one_condition():
    """The weights of `centring._precisions`."""
    frame = invented(s=40, A=2)
    frame = frame.loc[frame.index.repeat(np.where(frame.A == 0, 2, 20))]

    def pvalue(rng):
        return fdott("y ~ A", frame.assign(y=rng.normal(size=len(frame))), unit="s", bins=16)

    assert_level(pvalue, 40)


def test_tukey_of_three_rows_a_group_has_power():
    """`AXES`."""
    frame = factorial({"A": 3}, 3)

    def pvalue(rng):
        shifted = frame.assign(y=rng.normal(size=9) + 3 * (frame.A == "a0"))
        fit = quick("y ~ A", shifted, error="pooled", n_resamples=99, n_jobs=1)
        return fit.tukey_hsd("A").table["p-adj"].min()

    assert rejections(pvalue, 150) > 0.62


def test_stratified_shuffles_of_two_rows_have_power():
    """`STRATUM_DF`."""
    frame = factorial({"A": 2, "B": 2}, [2, 14, 2, 14])

    def pvalue(rng):
        return fdott("y ~ B*A", frame.assign(y=rng.normal(size=32) + 1.5 * (frame.B == "b0")))

    assert rejections(pvalue, 200) > 0.5


@pytest.mark.parametrize(
    "samples",
    [([0, 0, 1], [20, 20, 21]), ([1, 1, 2], [5, 6, 7])],
    ids=["a quarter repeat", "ten steps span them"],
)
def test_three_tied_scores_a_group_get_the_exact_p_value(samples):
    """The two rules of `is_discrete`. Of the 20 ways to deal the rows, 2 part them so clearly."""
    low, high = binomial_band(2 / 20, 2000)
    assert low < fdott("y ~ A", groups_of(*samples), n_resamples=2000) < high


def test_four_subjects_without_ties_can_show_an_effect():
    """The quarter of `unit_shuffles._ties`. Shuffling them could give no p-value under 2/16."""
    frame = invented(s=4, A=2)
    assert fdott("y ~ A", frame.assign(y=frame.y + 10 * frame.A), unit="s") <= 0.05


# Sequencing counts

SAMPLES = invented(A=2, sample=4).rename(index=str)
TREATED = SAMPLES[["A"]].to_numpy() == 1


def screened(means, sd):
    """Screen bulk samples × genes with these mean counts, and this SD of their logarithms."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(means * rng.lognormal(0, sd, (len(SAMPLES), np.shape(means)[-1])))
    table = ot_screen(None, "~ A", AnnData(counts, SAMPLES), test="counts", progress=False)
    return table.set_index(table.response.astype(int)).sort_index()


def assert_few_hits(pvalues):
    assert pvalues.notna().all()
    assert (pvalues < 0.05).mean() < binomial_band(0.05, len(pvalues))[1]


def test_rare_and_noisy_genes_do_not_borrow_from_common_and_quiet_ones():
    """`MOST_BANDS`."""
    noisy = np.arange(3000) < 1000
    means = np.where(noisy, np.linspace(40, 120, 3000), np.linspace(500, 1000, 3000))
    assert_few_hits(screened(means, np.where(noisy, 0.4, 0.05))["p-location"][noisy])


def test_three_abundant_genes_do_not_set_the_size_factors():
    """`FEWEST_GENES`."""
    gene = np.arange(203)
    means = np.where(gene < 3, 2000, 5) * np.where((gene < 2) & TREATED, 3, 1)
    assert_few_hits(screened(means, 0.05)["p-location"][3:])


def test_samples_whose_median_count_is_zero_have_size_factors():
    """`MEDIAN_GAP`."""
    table = screened(np.full(100, 3) * np.where(TREATED, 0.15, 1), 0.05)
    assert abs(table["log2-ratio"].median()) < 1


def test_genes_of_a_few_counts_do_not_cost_the_others_their_hits():
    """`FEWEST_COUNTS`."""
    gene = np.arange(5300)
    means = np.where(gene < 300, 50, 0.2) * np.where((gene < 50) & TREATED, 1.7, 1)
    assert (screened(means, 0.15)["p-adj"][:50] < 0.05).mean() > 0.4
