import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import binomial_band, quick, replicated
from scipy import stats
from statsmodels.stats.anova import AnovaRM, anova_lm

from otanova import OTAnovaError, anova_table


@pytest.fixture
def mice():
    return replicated({"A": 2, "B": 3}, 4)


def tabulated(shares, **labels):
    """Units whose histograms are one number each, on which the rotation test is a t or F test."""
    yes = np.rint(np.asarray(shares) * 10**6)
    units = pd.DataFrame(labels)
    return pd.concat([units.assign(answer="yes", k=yes), units.assign(answer="no", k=10**6 - yes)])


def assert_pvalue(frame, expected, formula="answer ~ A", term="A", **options):
    fit = quick(formula, frame, counts="k", n_resamples=40_000, **options)
    low, high = binomial_band(expected, 40_000)
    assert low < fit.table["PR(>T)"][term] < high
    return fit


def test_rotation_of_one_number_is_students_t():
    first = np.array([0.40, 0.46, 0.43, 0.51])
    second = 1.0 - first  # equal variances, so Welch's df are the full df
    frame = tabulated([*first, *second], A=list("xxxxyyyy"), mouse=range(8))
    assert_pvalue(frame, stats.ttest_ind(first, second).pvalue, unit="mouse")


@pytest.mark.parametrize("role", ["unit", "block"])
def test_pairs_and_blocks_give_the_paired_t_test(role):
    first, second = np.array([0.2, 0.5, 0.7]), np.array([0.25, 0.58, 0.72])
    frame = tabulated([*first, *second], A=list("xxxyyy"), day=[1, 2, 3] * 2)
    assert_pvalue(frame, stats.ttest_rel(first, second).pvalue, **{role: "day"})


def test_paired_tukey_interval_is_the_t_interval():
    first, second = np.array([0.2, 0.5, 0.7, 0.4]), np.array([0.28, 0.58, 0.76, 0.5])
    frame = tabulated([*first, *second], A=list("xxxxyyyy"), day=[1, 2, 3, 4] * 2)
    row = quick("answer ~ A", frame, counts="k", unit="day", n_resamples=100_000).tukey_hsd().table
    expected = stats.ttest_rel(second, first).confidence_interval()
    assert tuple(row.loc[0, ["lower", "upper"]]) == pytest.approx(tuple(expected), abs=1e-3)


def test_tukey_of_one_number_is_the_studentised_range():
    groups = [centre + np.array([-0.04, -0.01, 0.02, 0.03]) for centre in (0.4, 0.45, 0.47)]
    frame = tabulated(np.ravel(groups), A=np.repeat(list("xyz"), 4), mouse=range(12))
    found = quick("answer ~ A", frame, counts="k", unit="mouse", n_resamples=40_000).tukey_hsd()
    np.testing.assert_allclose(found.matrix, stats.tukey_hsd(*groups).pvalue, atol=0.008)


def test_split_plot_uses_each_terms_own_error():
    base, change = np.array([0.30, 0.42, 0.36]), np.array([0.02, 0.05, 0.03])
    middle, step = np.append(base, base + 0.1), np.append(change, change + 0.02)
    frame = tabulated(
        [*(middle - step), *(middle + step)],
        A=list("xxxyyy") * 2,
        B=[0] * 6 + [1] * 6,
        mouse=[*range(6)] * 2,
    )
    for term, values, df in (("A", middle, 4), ("A:B", step, 3)):  # the latter's df are discounted
        expected = 2 * stats.t.sf(abs(stats.ttest_ind(values[:3], values[3:]).statistic), df)
        fit = assert_pvalue(frame, expected, "answer ~ A*B", term, unit="mouse")
    assert "6 subjects (mouse), 3 per level of A, each measured at every level of B" in fit.notes[1]


def test_rotation_equals_full_haar_rotations():
    """In a balanced design with equal variances, the draws are those of Langsrud's test."""
    rng = np.random.default_rng(0)
    deviations = rng.normal(size=(3, 4)) * 0.02
    deviations -= (
        deviations.mean(axis=0) + deviations.mean(axis=1, keepdims=True) - deviations.mean()
    )
    histograms = 0.25 + np.vstack(
        [np.roll(deviations, g, axis=1) + 0.01 * g * np.array([1, -1, 0, 0]) for g in range(3)]
    )
    frame = pd.DataFrame(
        {
            "A": np.repeat(list("xyz"), 12),
            "mouse": np.repeat(range(9), 4),
            "kind": list("pqrs") * 9,
            "k": np.rint(histograms.ravel() * 1e9),
        }
    )
    fit = quick("kind ~ A", frame, counts="k", unit="mouse", n_resamples=4000)

    def ratio(values):
        groups = values.reshape(3, 3, 4)
        means = groups.mean(axis=1)
        total = sum(np.abs(means[i] - means[j]).sum() for i, j in ((0, 1), (0, 2), (1, 2)))
        return total / np.linalg.norm(groups - means[:, None])

    basis = np.linalg.svd(np.eye(9) - 1 / 9)[0][:, :8]
    rotations = stats.ortho_group.rvs(8, 4000, random_state=0)
    expected = [
        ratio(basis @ turn @ basis.T @ histograms) / ratio(histograms) for turn in rotations
    ]
    assert stats.ks_2samp(fit.null_distribution() / fit.table["T"]["A"], expected).pvalue > 0.001


def test_units_weigh_equally(mice):
    more = pd.concat([mice] + [mice[mice.mouse == 0]] * 5)
    pd.testing.assert_frame_equal(
        quick("y ~ A*B", more, unit="mouse").table, quick("y ~ A*B", mice, unit="mouse").table
    )


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({}, "Rows were taken as independent"),
        ({"unit": "mouse"}, "24 units (mouse), 4 per condition"),
        ({"unit": ["A", "B", "number"]}, "24 units (A:B:number), 4 per condition"),
        ({"unit": "number"}, "4 subjects (number), each measured at every level of A and B"),
        ({"block": "number"}, "4 blocks (number), each holding every condition"),
        (
            {"block": "day", "unit": "mouse", "fixed_blocks": True},
            "24 units (mouse), 4 per condition, in 2 blocks (day)",
        ),
        (
            {"block": "day", "unit": ["A", "number"], "fixed_blocks": True},
            "each measured at every level of B, in 2 blocks",
        ),
    ],
)
@pytest.mark.parametrize("left", ["y", "y + z", "circular(y, 9)", "I(y > 1)", "distances(y, z)"])
def test_everything_works_in_every_design(mice, left, options, note):
    mice["day"] = (mice.number > 0) * 1
    mice["y"] = mice.y * np.where(mice.A == "a1", 0.1, 1) + 3 * (mice.A == "a1")
    fit = quick(f"{left} ~ A*B", mice, **options)
    assert note in fit.notes[1]
    assert anova_table(fit, adjust="hsd")["PR(>T)"]["A"] < 0.05
    assert fit.tukey_hsd("A").table.reject.all()
    pairs = fit.tukey_hsd().table
    across = pairs.group1.str[:2] != pairs.group2.str[:2]
    assert pairs["p-adj"][across].mean() < pairs["p-adj"][~across].mean() / 2  # only A acts
    real, null = (fit.simple_effects(*names)["PR(>T)"] for names in ("AB", "BA"))
    assert real.mean() < null.mean() / 2
    assert fit.test_contrast([1, 0, 0, 0, -1, 0])["PR(>T)"].iloc[0] < 0.1


def test_units_of_one_row_are_independent_rows():
    frame = replicated({"A": 2, "B": 2}, 5, rows=1)
    fit = quick("y ~ A*B", frame, unit="mouse")
    pd.testing.assert_frame_equal(fit.table, quick("y ~ A*B", frame).table)
    assert "Each mouse has one observation" in fit.notes[1]


def test_block_effects_do_not_cost_power(mice):
    mice["y"] += 4 * mice.number + 1.5 * (mice.A == "a1") + 30 * (mice.B == "b1")
    assert quick("y ~ A*B", mice, block="number").table["PR(>T)"]["A"] < 0.05


def test_shuffling_whole_units_agrees_with_scipy():
    shares = np.array([0.2, 0.3, 0.5, 0.35, 0.4, 0.6, 0.55, 0.7, 0.45])
    frame = tabulated(shares, A=list("xxxxyyyyy"), mouse=range(9))
    exact = stats.permutation_test(
        (shares[:4], shares[4:]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert_pvalue(frame, exact.pvalue, unit="mouse", method="permutation")


def test_thousands_of_units():
    frame = replicated({"A": 2, "B": 2}, 1000, rows=3)
    frame["y"] += 0.2 * (frame.A == "a1")
    fit = quick("y ~ A*B", frame, unit="mouse")
    assert fit.cells.units.tolist() == [1000] * 4 and fit.table["PR(>T)"]["A"] == 0.005


@pytest.mark.parametrize(
    ("keep", "options", "message"),
    [
        ("mouse > 2", {"unit": "mouse"}, r"no replication: only one mouse in \(A=a0, B=b0\)"),
        ("number == 0", {"block": "number"}, "only one block"),
        ("number >= 0", {"unit": "A"}, "no replication"),
        ("number >= 0", {"unit": "B", "block": "number"}, "several blocks"),
        ("number >= 0", {"unit": "mouse", "method": "plug-in"}, "rows of one unit as independent"),
    ],
)
def test_refusals(mice, keep, options, message):
    with pytest.raises(OTAnovaError, match=message):
        quick("y ~ A*B", mice.query(keep), **options)


@pytest.mark.parametrize("right", ["C(A, Sum)*C(B, Sum)", "C(A, Sum) + C(B, Sum)", "C(B, Sum)"])
@pytest.mark.parametrize(
    "options", [{}, {"unit": "mouse"}, {"unit": "mouse", "block": "day", "fixed_blocks": True}]
)
def test_classical_equals_statsmodels_type_3(mice, right, options):
    mice = mice[mice.mouse != 5].iloc[3:].assign(day=lambda d: d.number // 2)
    table = anova_table(quick(f"y ~ {right}", mice, **options), classical=True)
    means = mice.groupby(["A", "B", "day", "mouse"], as_index=False).y.mean() if options else mice
    model = smf.ols(f"y ~ {right}" + (" + C(day)" if "block" in options else ""), means).fit()
    np.testing.assert_allclose(
        table[["F", "PR(>F)"]], anova_lm(model, typ=3).loc[table.index, ["F", "PR(>F)"]]
    )


def test_classical_repeated_measures_equals_anova_rm(mice):
    table = anova_table(quick("y ~ A*B", mice, unit="number"), classical=True)
    expected = AnovaRM(mice, "y", "number", ["A", "B"], aggregate_func="mean").fit().anova_table
    np.testing.assert_allclose(table[["F", "PR(>F)"]], expected[["F Value", "Pr > F"]])


def test_classical_split_plot_between_term(mice):
    table = anova_table(quick("y ~ A*B", mice, unit=["A", "number"]), classical=True)
    means = mice.groupby(["A", "number"]).y.mean()
    assert table.loc["A", "PR(>F)"] == pytest.approx(
        stats.f_oneway(means["a0"], means["a1"]).pvalue
    )
