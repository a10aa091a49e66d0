import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from otanova import OTAnovaError, anova_table
from otanova.inference.letters import compact_letters


@pytest.fixture
def fit(data):
    return quick("y ~ A*B", data, n_resamples=999)


def test_tukey_table(fit, data):
    result = fit.tukey_hsd()
    table, groups = result.table, {f"{a}:{b}": rows.y for (a, b), rows in data.groupby(["A", "B"])}
    assert table.columns.tolist() == [
        "group1",
        "group2",
        "distance",
        "p-adj",
        "lower",
        "upper",
        "reject",
        "difference",
    ]
    assert list(zip(table.group1, table.group2, strict=True)) == list(
        itertools.combinations(groups, 2)
    )
    for _, row in table.iterrows():
        assert row.distance == pytest.approx(
            stats.wasserstein_distance(groups[row.group1], groups[row.group2])
        )
        assert result.matrix.loc[row.group2, row.group1] == row["p-adj"]
        assert row.reject == (row.lower > 0) == (row["p-adj"] <= 0.05)
        assert row.reject == set(result.letters[row.group1]).isdisjoint(result.letters[row.group2])
    assert 0 < table.reject.sum() < 15
    pd.testing.assert_frame_equal(anova_table(fit, kind="tukey"), result.matrix)


def test_weights_shape_the_intervals(fit):
    sizes = fit.cells.n.to_numpy()
    errors = np.array([np.sqrt(1 / a + 1 / b) for a, b in itertools.combinations(sizes, 2)])
    for weighted, shape in ((True, errors), (False, 1)):
        table = fit.tukey_hsd(weighted=weighted).table
        assert np.ptp((table.upper - table.distance) / shape) < 1e-9


def test_tukey_on_large_samples_of_one_bit_is_the_normal_range():
    shares, size = np.array([0.5, 0.503, 0.506]), 100_000
    frame = pd.DataFrame(
        {
            "A": list("xyz") * 2,
            "y": [1] * 3 + [0] * 3,
            "k": np.rint(np.append(shares, 1 - shares) * size),
        }
    )
    table = quick("y ~ A", frame, counts="k", n_resamples=40_000).tukey_hsd().table
    expected = stats.studentized_range.sf(table.distance / np.sqrt(0.25 / size), 3, np.inf)
    np.testing.assert_allclose(table["p-adj"], expected, atol=0.008)


def test_labels_follow_their_data(fit, data):
    matrix = fit.tukey_hsd().matrix
    other = quick("y ~ A*C(B, levels=['b2', 'b0', 'b1'])", data, n_resamples=999).tukey_hsd().matrix
    assert other.index[0] == "a0:b2"
    pd.testing.assert_frame_equal(other.loc[matrix.index, matrix.columns], matrix)


def test_by_and_control(fit):
    within = fit.tukey_hsd("A", by="B")
    assert within.table[["B", "group1", "group2"]].to_numpy().tolist() == [
        [b, "a0", "a1"] for b in ("b0", "b1", "b2")
    ]
    assert np.isnan(within.matrix.loc[("b0", "a0"), ("b1", "a0")])
    assert within.letters.tolist() == [
        x for r in within.table.reject for x in ("a", "b" if r else "a")
    ]
    control = fit.tukey_hsd(control=("a0", "b1")).table
    assert set(control.group1) == {"a0:b1"} and len(control) == 5
    everything = fit.tukey_hsd().matrix.loc["a0:b1", control.group2]
    assert (control["p-adj"].to_numpy() <= everything.to_numpy()).all()
    assert fit.tukey_hsd("B", by="A", control="b2").table.group2.tolist() == ["b0", "b1"] * 2


def test_a_terms_levels_average_cells_equally(fit):
    assert fit.tukey_hsd("B").table.distance.mean() == pytest.approx(fit.table.distance["B"])
    assert "averaged over A" in str(fit.tukey_hsd("B"))


@pytest.mark.parametrize(
    "options", [{"method": "permutation"}, {"pool": True}, {"method": "m-out-of-n"}]
)
def test_a_far_group_does_not_widen_the_intervals(options):
    frame = factorial({"A": 3}, 150)
    frame["y"] += 100 * (frame.A == "a2")
    table = quick("y ~ A", frame, **options).tukey_hsd().table
    assert (table.upper - table.distance < 0.5).all()


def test_no_intervals_for_a_non_metric_cost(data):
    result = quick("y ~ B", data, power=2).tukey_hsd()
    assert result.table[["lower", "upper"]].isna().all(axis=None)
    assert "triangle inequality" in result.notes[-1] and "upper" not in str(result)


@given(st.sets(st.sampled_from(list(itertools.combinations(range(7), 2)))))
def test_groups_share_a_letter_just_when_they_do_not_differ(different):
    letters = compact_letters(7, sorted(different))
    assert all(letters)
    for a, b in itertools.combinations(range(7), 2):
        assert set(letters[a]).isdisjoint(letters[b]) == ((a, b) in different)


def test_simple_effects(fit, data):
    table = fit.simple_effects("A", by="B")
    assert table.columns.tolist()[:5] == ["df", "distance", "T", "PR(>T)", "p-adj"]
    for level, rows in data.groupby("B"):
        expected = stats.wasserstein_distance(*(group.y for _, group in rows.groupby("A")))
        assert table.distance[level] == pytest.approx(expected)
    np.testing.assert_allclose(table["p-adj"], multipletests(table["PR(>T)"], method="holm")[1])
    assert table["T"].mean() == pytest.approx(quick("y ~ B/A", data).table["T"]["B:A"])


def test_contrasts_in_any_form(fit):
    columns = ["df", "T", "PR(>T)"]
    shuffled = fit.contrasts["A:B"].iloc[:, ::-1].swaplevel(axis=1)
    np.testing.assert_allclose(
        fit.test_contrast(shuffled)[columns].iloc[0], fit.table.loc["A:B", columns]
    )
    by_position = fit.test_contrast([1, 0, 0, -1, 0, 0])
    pd.testing.assert_frame_equal(fit.test_contrast({"a1:b0": -1, "a0:b0": 1}), by_position)
    assert by_position.distance.iloc[0] == pytest.approx(
        fit.simple_effects("A", "B").distance["b0"]
    )


@pytest.mark.parametrize("method", ["bonferroni", "holm", "hommel", "fdr_bh", "fdr_by"])
def test_adjustments_equal_statsmodels(fit, method):
    table = anova_table(fit, adjust=method)
    np.testing.assert_allclose(table["p-adj"], multipletests(table["PR(>T)"], method=method)[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.tukey_hsd("D"), "Unknown term 'D'.*'A', 'B'"),
        (lambda fit: fit.tukey_hsd("B", control="b9"), "Unknown control.*'b0', 'b1', 'b2'"),
        (lambda fit: fit.tukey_hsd("B", by="B"), "both"),
        (lambda fit: fit.tukey_hsd(alpha=5), "between 0 and 1"),
        (lambda fit: fit.tukey_hsd("B", control="b0").letters, "all pairs"),
        (lambda fit: fit.null_distribution("A:D"), "'A', 'B', 'A:B'"),
        (lambda fit: fit.null_distribution(), "Name a term"),
        (lambda fit: fit.contrasts["D"], "Unknown term"),
        (lambda fit: fit.simple_effects("A", by="D"), "Unknown factor"),
        (lambda fit: fit.test_contrast([1, -1]), "6 conditions"),
        (lambda fit: fit.test_contrast([1, 1, 0, 0, 0, 0]), "sums to 2"),
        (lambda fit: fit.test_contrast([0] * 6), "not all zero"),
        (lambda fit: fit.test_contrast({"a0:b7": 1}), "Unknown condition"),
        (lambda fit: anova_table(fit, adjust="bh"), "fdr_bh"),
        (lambda fit: anova_table(fit, kind="means"), "Unknown kind"),
        (lambda fit: anova_table(fit, kind="tukey", classical=True), "leave out"),
    ],
)
def test_refusals(fit, call, message):
    with pytest.raises(OTAnovaError, match=message):
        call(fit)


def test_classical_needs_one_number(data):
    with pytest.raises(OTAnovaError, match="one numeric response"):
        anova_table(quick("y + z ~ A", data), classical=True)
