"""The barycenter, the limit laws and power."""

import numpy as np
import ot
import pytest
from helpers import factorial, grid_cost, quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from otanova import OTAnovaError, fdott, simulate
from otanova.transport.barycenter import Barycenter
from otanova.transport.closed_forms import LineNorm
from otanova.transport.matrix import MatrixNorm

COST = grid_cost(2, 3)
seeds = st.integers(0, 2**32)


def poisson(*means):
    shares = np.array([stats.poisson.pmf(np.arange(25), mean) for mean in means])
    return shares / shares.sum(axis=1, keepdims=True)


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 2]))
def test_barycenter_agrees_with_pot(seed, power):
    rng = np.random.default_rng(seed)
    measures, weights, cost = (
        rng.dirichlet(np.ones(6), 3),
        rng.dirichlet(np.ones(3) * 3),
        COST**power,
    )
    centre = ot.lp.barycenter(measures.T, cost, weights).clip(0)
    expected = weights @ [ot.emd2(measure, centre / centre.sum(), cost) for measure in measures]
    assert Barycenter(MatrixNorm(cost), weights, 6).value(measures) == pytest.approx(
        expected, rel=1e-6
    )


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 2]))
def test_barycenter_limit_is_the_papers_program(seed, power):
    rng = np.random.default_rng(seed)
    noise, weights, cost = rng.normal(size=(3, 6)), rng.dirichlet(np.ones(3) * 3), COST**power
    noise -= noise.mean(axis=1, keepdims=True)
    differences = (np.eye(6)[:, None] - np.eye(6)).reshape(36, 6)
    expected = -linprog(
        -noise.ravel(),
        np.kron(np.eye(3), differences),
        np.outer(weights, cost).ravel(),
        np.tile(np.eye(6), 3),
        np.zeros(6),
        bounds=(None, None),
    ).fun
    barycenter = Barycenter(MatrixNorm(cost), weights, 6)
    assert barycenter.limit(noise) == pytest.approx(expected, rel=1e-7)
    assert barycenter.upper_bound(noise[:, None])[0] >= expected * (1 - 1e-9)


@settings(max_examples=20)
@given(seeds)
def test_barycenter_on_a_line_equals_the_program(seed):
    rng = np.random.default_rng(seed)
    line, weights, measures = (
        LineNorm(np.sort(rng.random(7))),
        rng.dirichlet(np.ones(4)),
        rng.dirichlet(np.ones(7), 4),
    )
    program, closed = (
        Barycenter(MatrixNorm(line.cost_matrix()), weights, 7),
        Barycenter(line, weights, 7),
    )
    assert closed.value(measures) == pytest.approx(program.value(measures), rel=1e-7)
    assert closed.on_line(measures - 1 / 7) == pytest.approx(
        program.limit(measures - 1 / 7), rel=1e-7
    )


@settings(max_examples=20)
@given(seeds, st.integers(2, 5))
def test_sandwich_inequality(seed, groups):
    rng = np.random.default_rng(seed)
    counts = rng.multinomial(30, rng.dirichlet(np.ones(6), groups))
    pairwise, barycenter = (
        fdott(counts, COST, statistic=s, n_resamples=1).statistic for s in ("fdott", "barycenter")
    )
    assert pairwise * (1 - 1e-9) <= barycenter <= 2 * pairwise * (1 + 1e-9)


@pytest.mark.parametrize(
    "method",
    ["plug-in", "bootstrap", "m-out-of-n", "permutation", "half-sample", "rotation", "stratified"],
)
@pytest.mark.parametrize("left", ["y", "y + z"])
def test_two_group_barycenter_is_twice_fdott(method, left):
    frame = factorial({"A": 2}, 20)
    own_streams = method in ("rotation", "stratified")  # then only the laws can agree
    count = 400 if own_streams else 60
    pairwise, barycenter = (
        quick(f"{left} ~ A", frame, bins=3, method=method, statistic=s, n_resamples=count)
        for s in ("fdott", "barycenter")
    )
    assert barycenter.table["T"]["A"] == pytest.approx(2 * pairwise.table["T"]["A"])
    draws = barycenter.null_distribution()
    reached = (draws >= barycenter.table["T"]["A"] - 1e-9).sum()
    assert barycenter.table["PR(>T)"]["A"] == (1 + reached) / (count + 1)
    doubled = 2 * pairwise.null_distribution()
    if own_streams:  # a permutation law has atoms, which rounding error would split
        assert stats.ks_2samp(draws.round(9), doubled.round(9)).pvalue > 0.001
    else:
        np.testing.assert_allclose(draws, doubled, atol=1e-9)


def test_barycenter_weights_follow_their_labels():
    frame = factorial({"A": 3}, 20)
    fit = quick(
        "y ~ C(A, levels=['a2', 'a0', 'a1'])",
        frame,
        statistic="barycenter",
        weights={"a0": 8, "a1": 1, "a2": 1},
    )
    groups = [rows.y for _, rows in frame.groupby("A")]  # with most of the weight, a0 is the centre
    expected = (
        np.sqrt(20 / 3) * 0.1 * sum(stats.wasserstein_distance(groups[0], g) for g in groups[1:])
    )
    assert fit.table["T"].iloc[0] == pytest.approx(expected)


def test_a_failed_program_raises():
    with pytest.raises(OTAnovaError, match="linear program failed"):
        Barycenter(MatrixNorm(COST), np.array([0.5, 0.5]), 6).value(
            np.array([[1.0] * 6, [2.0] * 6])
        )


@pytest.mark.parametrize(
    ("statistic", "contrast"), [("fdott", None), ("fdott", [1, 1, -2]), ("barycenter", None)]
)
def test_the_finite_law_meets_each_limit(statistic, contrast):
    different = np.random.default_rng(0).dirichlet(np.ones(6) * 3, 3)
    equal, sizes = different[[0, 0, 0]], np.array([10**7, 2 * 10**7, 4 * 10**7])
    options = {"n": sizes, "statistic": statistic, "n_resamples": 300}
    local = equal + (different - equal) / np.sqrt(sizes)[:, None]
    for finite, limit in (
        (
            simulate.finite(equal, COST, contrast, **options),
            simulate.null_limit(equal, COST, contrast, **options, rng=1),
        ),
        (
            simulate.finite(local, COST, contrast, **options),
            simulate.null_limit(equal, COST, contrast, nu=different, **options, rng=1),
        ),
        (
            simulate.finite(different, COST, contrast, center=True, **options),
            simulate.alternative_limit(different, COST, contrast, **options, rng=1),
        ),
    ):
        assert stats.ks_2samp(finite, limit).pvalue > 0.001


@pytest.mark.parametrize("statistic", ["fdott", "barycenter"])
def test_the_alternative_limit_at_the_null_is_the_null_limit(statistic):
    mu, options = np.full((3, 6), 1 / 6), {"statistic": statistic, "n_resamples": 20}
    np.testing.assert_allclose(
        simulate.alternative_limit(mu, COST, **options),
        simulate.null_limit(mu, COST, **options),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("means", "published"),
    [
        ((15, 13, 13, 13, 13, 13), 0.059),
        ((0, 13, 13, 13, 13, 13), 0.447),
        ((0, 6, 12, 18, 24, 30), 0.860),
    ],
)
def test_local_power_of_the_paper(means, published):
    found = simulate.local_power(
        poisson(*[13] * 6), poisson(*means), grid_cost(5, 5), n_resamples=10_000
    )
    assert found == pytest.approx(published, abs=0.05)


def test_a_tukey_table_of_the_paper():
    """Setting (iii) at n = 60/150/210/90: groups 2 and 3 differ in 49.6% and 98.4% of 250 runs."""
    import pandas as pd

    rng, runs, found = np.random.default_rng(0), 100, np.zeros(2)
    x, y = np.divmod(np.tile(np.arange(25), 4), 5)
    frame = pd.DataFrame({"A": np.repeat(list("1234"), 25), "x": x, "y": y})
    for seed in range(runs):
        frame["k"] = rng.multinomial([60, 150, 210, 90], poisson(13, 13, 16, 13)).ravel()
        fit = quick("x + y ~ A", frame, counts="k", scale=None, method="plug-in", rng=seed)
        found += [fit.tukey_hsd(weighted=w).table.reject[3] for w in (False, True)]
    published = np.array([0.496, 0.984])
    error = np.sqrt(published * (1 - published) * (1 / runs + 1 / 250))
    assert (np.abs(found / runs - published) < 3.3 * error).all()


def test_planning_matches_the_t_test_for_a_large_pilot():
    from statsmodels.stats.power import TTestIndPower

    frame = factorial({"A": 2}, 20_000)
    frame["y"] += 0.5 * (frame.A == "a1")
    curve = simulate.power(quick("y ~ A", frame), n=[20, 60, 200], n_resamples=4000)
    np.testing.assert_allclose(
        curve.power, TTestIndPower().power(0.5, curve.index, 0.05), atol=0.06
    )


def test_planning_discounts_a_pilots_noise():
    curves = [
        simulate.power(quick("y ~ A", factorial({"A": 2}, 30, seed)), n=300, n_resamples=200)
        for seed in range(15)
    ]
    corrected, uncorrected = np.median([curve.iloc[0, :2] for curve in curves], axis=0)
    assert corrected < 0.3 and uncorrected > 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.null_limit(np.eye(6)[:2], COST), "alternative_limit"),
        (lambda: simulate.finite(np.ones((2, 6)), COST, n=5), "sum to 1"),
        (lambda: simulate.finite(np.eye(6)[:2], COST, n=[1, 2, 3]), "2 of them"),
        (lambda: simulate.local_power(np.full((2, 6), 1 / 6), np.eye(6), COST), "shape of mu"),
        (lambda: simulate.power(quick("y ~ A", factorial({"A": 2}, 9)), n=[1]), "at least 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(OTAnovaError, match=message):
        call()
