"""The matrices L, T and the effect sizes, against hand calculations."""

import itertools
from functools import reduce

import numpy as np
import pytest
from helpers import factorial, pot_norm, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance


@settings(max_examples=15)
@given(st.lists(st.integers(2, 3), min_size=2, max_size=4))
def test_crossed_terms_are_kronecker_products(shape):
    levels = dict(zip("ABDE", shape, strict=False))
    fit = quick(f"y ~ {'*'.join(levels)}", factorial(levels, 3), n_resamples=1, method="plug-in")
    assert len(fit.contrasts) == 2 ** len(shape) - 1
    for term, contrast in fit.contrasts.items():
        parts = [
            np.eye(k) - 1 / k if name in term else np.full((1, k), 1 / k)
            for name, k in levels.items()
        ]
        np.testing.assert_allclose(contrast, reduce(np.kron, parts), atol=1e-12)
        assert fit.table.loc[term, "df"] == np.prod([levels[name] - 1 for name in term.split(":")])


def test_simple_effect_rows(data):
    contrast = quick("y ~ A/B", data).contrasts["A:B"]
    np.testing.assert_allclose(contrast, np.kron(np.eye(2), np.eye(3) - 1 / 3), atol=1e-12)
    assert contrast.index.names == contrast.columns.names == ["A", "B"]


def test_nested_labels_equal_reused_labels(data):
    nested = quick("y ~ A/B", data.assign(B=data.A + data.B)).table
    columns = ["df", "distance", "T"]
    np.testing.assert_allclose(nested[columns], quick("y ~ A/B", data).table[columns])


def test_one_way_over_the_cells_present(data):
    data = data[(data.A != "a0") | (data.B != "b0")]
    groups = [rows.y for _, rows in data.groupby(["A", "B"])]
    distances = [wasserstein_distance(a, b) for a, b in itertools.combinations(groups, 2)]
    rho = 1 / sum(1 / len(group) for group in groups)
    row = quick("y ~ A:B", data).table.loc["A:B"]
    assert row["df"] == 4
    assert row["distance"] == pytest.approx(np.mean(distances))
    assert row["T"] == pytest.approx(np.sqrt(rho) * sum(distances) / 25)


@pytest.mark.parametrize(("cost", "power"), [("euclidean", 1), ("cityblock", 1), ("euclidean", 2)])
def test_t_equals_a_row_by_row_calculation(data, cost, power):
    fit = quick("y + z ~ A*B", data, bins=None, cost=cost, power=power, n_resamples=1)
    points = (data[["y", "z"]] / data[["y", "z"]].std()).to_numpy()
    matrix = cdist(points, points, cost) ** power
    members = np.array(
        [(a == data.A) & (b == data.B) for a in ("a0", "a1") for b in ("b0", "b1", "b2")]
    )
    mu = (members / members.sum(axis=1, keepdims=True)).reshape(2, 3, -1)
    by_a, by_b, grand = mu.mean(1, keepdims=True), mu.mean(0, keepdims=True), mu.mean((0, 1))
    root_rho = (1 / members.sum(axis=1)).sum() ** -0.5
    for term, rows in {
        "A": by_a - grand,
        "B": by_b - grand,
        "A:B": mu - by_a - by_b + grand,
    }.items():
        norms = [pot_norm(row, matrix) for row in rows.reshape(-1, len(data))]
        assert fit.table.loc[term, "T"] == pytest.approx(root_rho * np.mean(norms), rel=1e-9)


def test_effect_sizes(data):
    fit, nested = quick("y ~ A*B", data), quick("y ~ A/B", data)
    mu, points = fit.distributions.to_numpy().reshape(2, 3, -1), fit.support.to_numpy()
    cost, pairs = cdist(points, points), list(itertools.combinations(range(3), 2))

    def mean_norm(vectors):
        return pytest.approx(np.mean([pot_norm(vector, cost) for vector in vectors]))

    assert fit.table.distance["B"] == mean_norm([(mu[:, i] - mu[:, j]).mean(0) for i, j in pairs])
    assert fit.table.distance["A:B"] == mean_norm(
        [mu[0, i] - mu[0, j] - mu[1, i] + mu[1, j] for i, j in pairs]
    )
    assert nested.table.distance["A:B"] == mean_norm(
        [row[i] - row[j] for row in mu for i, j in pairs]
    )


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("A + B - 1", ["A", "B"]),
        ("(A + B + D)**2", ["A", "B", "D", "A:B", "A:D", "B:D"]),
        ("A*B*D - A:B:D - B:D", ["A", "B", "D", "A:B", "A:D"]),
        (
            "C(A, Sum)*C(B, Treatment('b1'))",
            ["C(A, Sum)", "C(B, Treatment('b1'))", "C(A, Sum):C(B, Treatment('b1'))"],
        ),
        ("(A/B)*D", ["A", "D", "A:B", "A:D", "A:B:D"]),
    ],
)
def test_operators(right, terms):
    table = quick(f"y ~ {right}", factorial({"A": 2, "B": 2, "D": 2}, 4)).table
    assert table.index.tolist() == terms
    assert table.notna().all(axis=None)


def test_terms_are_found_with_or_without_c(data):
    contrasts = quick("y ~ C(A)*B", data).contrasts
    for name in ("C(A):B", "A:B", "B:A", "C(B) : C(A)"):
        assert contrasts[name].shape == (6, 6)
    assert "D" not in contrasts
