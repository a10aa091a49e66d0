import numpy as np
import ot
import pytest
from helpers import grid_cost, lp_transport, pot_norm
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from otanova import OTAnovaError, ot_distance
from otanova.transport import matrix, pot, simplex
from otanova.transport.closed_forms import CategoryNorm, CircleNorm, LineNorm
from otanova.transport.matrix import MatrixNorm

seeds, sizes = st.integers(0, 2**32), st.integers(2, 70)
VECTORS = st.sampled_from(["normal", "tied", "sparse", "wide"])


def signed_vectors(rng, size, kind):
    if kind in ("normal", "wide"):
        values = rng.normal(size=(4, size))
        values *= 10.0 ** rng.integers(-6, 1, size) if kind == "wide" else 1
        return values - values.mean(axis=1, keepdims=True)
    draws = 3 if kind == "sparse" else size
    first, second = rng.multinomial(draws, np.full(size, 1 / size), (2, 4))
    return (first - second) / draws


def cost_of(rng, size, kind):
    points = rng.normal(size=(size, 3))
    if kind in ("euclidean", "sqeuclidean"):
        return cdist(points, points, kind)
    if kind == "lattice":
        points = np.column_stack(np.divmod(np.arange(size), 6))
        return cdist(points, points, "cityblock")
    entries = (
        rng.integers(1, 4, (size, size)) if kind == "tied" else rng.random((size, size)) + 1e-3
    )
    upper = np.triu(entries, 1).astype(float)
    return upper + upper.T


@given(
    seeds,
    sizes,
    VECTORS,
    st.sampled_from(["euclidean", "sqeuclidean", "lattice", "tied", "random"]),
    st.sampled_from([1e-15, 1, 1e15]),
)
def test_simplex_agrees_with_pot(seed, size, vectors, costs, scale):
    rng = np.random.default_rng(seed)
    batch, cost = signed_vectors(rng, size, vectors), scale * cost_of(rng, size, costs)
    np.testing.assert_allclose(
        MatrixNorm(cost)(batch), [pot_norm(v, cost) for v in batch], rtol=1e-9
    )


@given(seeds, sizes, VECTORS, st.sampled_from(["line", "circle", "categories"]))
def test_closed_forms_agree_with_pot(seed, size, vectors, space):
    rng = np.random.default_rng(seed)
    batch, points = signed_vectors(rng, size, vectors), np.sort(rng.random(size)) * 7
    apart = np.abs(points[:, None] - points)
    norm, cost = {
        "line": (LineNorm(points), apart),
        "circle": (CircleNorm(points, 7.0), np.minimum(apart, 7 - apart)),
        "categories": (CategoryNorm(size), 1 - np.eye(size)),
    }[space]
    np.testing.assert_allclose(norm(batch), [pot_norm(v, cost) for v in batch], rtol=1e-9)
    np.testing.assert_allclose(norm.cost_matrix(), cost)


@pytest.mark.parametrize("shape", [(10, 6, 8), (29, 18)])
@pytest.mark.parametrize("vectors", ["normal", "tied"])
def test_simplex_solves_large_grids_itself(shape, vectors, monkeypatch):
    monkeypatch.delattr(matrix, "signed_plan")
    cost = grid_cost(*shape)
    batch = signed_vectors(np.random.default_rng(0), len(cost), vectors)
    np.testing.assert_allclose(
        MatrixNorm(cost)(batch), [pot_norm(v, cost) for v in batch], rtol=1e-9
    )


def test_line_agrees_with_scipy():
    rng = np.random.default_rng(0)
    points, (first, second) = np.sort(rng.normal(size=40)), rng.dirichlet(np.ones(40), 2)
    expected = wasserstein_distance(points, points, first, second)
    assert LineNorm(points)(first - second) == pytest.approx(expected, rel=1e-12)


@given(seeds, st.floats(0.5, 1.5))
def test_early_exits_bracket_the_norm_and_settle_the_question(seed, factor):
    norm = MatrixNorm(grid_cost(12, 12))
    batch = signed_vectors(np.random.default_rng(seed), 144, "normal")
    exact = norm(batch)
    lower, upper = norm.bounds(batch, factor * exact, factor * exact)
    assert (lower <= exact * (1 + 1e-12)).all() and (upper >= exact * (1 - 1e-12)).all()
    assert ((lower == upper) | (upper < factor * exact) | (lower >= factor * exact)).all()


@given(seeds, sizes, VECTORS, st.sampled_from(["euclidean", "lattice"]))
def test_the_tree_bounds_a_metric_from_above(seed, size, vectors, costs):
    rng = np.random.default_rng(seed)
    cost, batch = cost_of(rng, size, costs), signed_vectors(rng, size, vectors)
    bounds = MatrixNorm(cost, euclidean_like=True).rough_bounds(batch)
    exact = np.array([pot_norm(vector, cost) for vector in batch])
    assert (bounds >= exact - 1e-14).all() and (bounds <= 2 * size * exact + 1e-14).all()


def test_a_cost_that_may_be_no_metric_has_no_tree():
    assert np.isinf(MatrixNorm(grid_cost(3, 3) ** 2).rough_bounds(np.zeros((2, 9)))).all()


def test_pot_takes_over_when_the_simplex_gives_up(monkeypatch):
    monkeypatch.setattr(simplex, "PIVOTS_PER_NODE", 0)
    cost = grid_cost(7, 7)
    batch = signed_vectors(np.random.default_rng(0), 49, "normal")
    np.testing.assert_allclose(
        MatrixNorm(cost)(batch), [pot_norm(v, cost) for v in batch], rtol=1e-9
    )


def test_an_empty_far_outlier_costs_no_precision():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(30, 2)), [1e15, 0]])
    cost, batch = cdist(points, points), signed_vectors(rng, 30, "normal")
    expected = [pot_norm(vector, cost[:30, :30]) for vector in batch]
    np.testing.assert_allclose(
        MatrixNorm(cost)(np.pad(batch, [(0, 0), (0, 1)])), expected, rtol=1e-9
    )


def test_an_unfinished_pot_run_raises(monkeypatch):
    monkeypatch.setattr(pot, "MAX_ITERATIONS", 2)
    with pytest.raises(OTAnovaError, match="no optimum"):
        pot.signed_plan(signed_vectors(np.random.default_rng(0), 49, "normal")[0], grid_cost(7, 7))


@pytest.mark.parametrize("power", [1, 2, 4])
def test_energy_is_positive_for_any_cost(power):
    batch = signed_vectors(np.random.default_rng(0), 20, "normal")
    assert np.linalg.eigvalsh(MatrixNorm(grid_cost(4, 5) ** power).gram(batch)).min() > 0


def test_metric_check():
    assert MatrixNorm(grid_cost(4, 5)).is_metric
    assert not MatrixNorm(grid_cost(4, 5) ** 2).is_metric


@pytest.mark.parametrize("mass", [1e-200, 1, 1e200])
def test_ot_distance_of_measures(mass):
    first, second = np.random.default_rng(0).dirichlet(np.ones(9), 2)
    cost = grid_cost(3, 3) ** 2
    expected = mass * 1e-13 * ot.emd2(first, second, cost)
    assert ot_distance(mass * first, mass * second, 1e-13 * cost) == pytest.approx(
        expected, rel=1e-9, abs=0
    )


def test_ot_distance_of_signed_measures():
    first, second = signed_vectors(np.random.default_rng(0), 9, "normal")[:2]
    supply, demand = first.clip(0) - second.clip(None, 0), second.clip(0) - first.clip(None, 0)
    cost = grid_cost(3, 3)
    assert ot_distance(first, second, cost) == pytest.approx(lp_transport(supply, demand, cost))
    assert ot_distance([0, 0], [0, 0], [[0, 1], [1, 0]]) == 0


@pytest.mark.parametrize(
    ("nu", "cost", "message"),
    [
        ([0, 1], [[0, 1, 2], [1, 0, 2]], "square"),
        ([0, 1], [[0, 1], [2, 0]], "symmetric"),
        ([0, 1], [[1, 1], [1, 0]], "zero on its diagonal"),
        ([0, 1], [[0, 0], [0, 0]], "positive off"),
        ([0, 1], [[0, np.inf], [np.inf, 0]], "finite"),
        ([0, 1], 1 - np.eye(3), "2×2"),
        ([0, 2], 1 - np.eye(2), "equal totals"),
        ([0, np.nan], 1 - np.eye(2), "missing"),
    ],
)
def test_ot_distance_refuses(nu, cost, message):
    with pytest.raises(OTAnovaError, match=message):
        ot_distance([1, 0], nu, cost)
