"""The null models' draws, against their definitions."""

import numpy as np
import pytest
from helpers import binomial_band, factorial, grid_cost, quick, replicated
from scipy import stats

from otanova import OTAnovaError, OTAnovaWarning, fdott
from otanova.engines.fdott.null_choice import NULL_MODELS
from otanova.engines.fdott.nulls.local_pooling import LocalPooling
from otanova.engines.fdott.nulls.null_model import Batch
from otanova.engines.fdott.samples import CountSample
from otanova.engines.fdott.settings import Settings
from otanova.transport.closed_forms import CategoryNorm

COUNTS = np.array([[20, 11, 0, 10], [5, 30, 40, 5]])
SAMPLE = CountSample(COUNTS, np.array([[0], [1]]))
SIZES, SHARES = COUNTS.sum(axis=1), COUNTS / COUNTS.sum(axis=1, keepdims=True)
RHO = 1 / (1 / SIZES).sum()


def multinomial_covariance(shares):
    return np.diag(shares) - np.outer(shares, shares)


def null_model(method, sample, norm, **options):
    models = [model for model in (*NULL_MODELS, LocalPooling) if "counts" in model.takes]
    return next(m for m in models if m.name == method)(sample, norm, Settings(method, **options))


def draws_of(method, sample=SAMPLE, count=40_000, **options):
    return null_model(method, sample, CategoryNorm(4), **options).draw(
        np.random.default_rng(0), count
    )


@pytest.mark.parametrize("method", ["plug-in", "bootstrap", "half-sample"])
def test_centred_draws_have_the_multinomial_covariance(method):
    for noise, shares, size in zip(draws_of(method), SHARES, SIZES, strict=True):
        unbiased = size / (size - 1) if method == "half-sample" else 1
        expected = unbiased * RHO / size * multinomial_covariance(shares)
        np.testing.assert_allclose(np.cov(noise.T), expected, atol=0.004)
        np.testing.assert_allclose(noise.mean(axis=0), 0, atol=0.008)
        np.testing.assert_allclose(noise.sum(axis=1), 0, atol=1e-12)


def test_pooling_uses_the_pooled_histogram():
    expected = RHO / SIZES[0] * multinomial_covariance(COUNTS.sum(axis=0) / COUNTS.sum())
    np.testing.assert_allclose(np.cov(draws_of("plug-in", pool=True)[0].T), expected, atol=0.004)


def test_local_pooling_pools_only_cells_that_look_alike():
    counts = np.array([[30, 20, 0, 0], [28, 22, 0, 0], [0, 0, 45, 5]])
    noise = draws_of("pooled", CountSample(counts, np.arange(3)[:, None]))
    for cell, shares in ((0, [0.58, 0.42, 0, 0]), (2, [0, 0, 0.9, 0.1])):
        np.testing.assert_allclose(
            np.cov(noise[cell].T), multinomial_covariance(np.array(shares)) / 3, atol=0.005
        )
    np.testing.assert_allclose(noise.sum(axis=2), 0, atol=1e-9)


def test_m_out_of_n_is_not_centred():
    root_rho = (1 / 6 + 1 / 9) ** -0.5  # √41 and √80, rounded
    np.testing.assert_allclose(draws_of("m-out-of-n").mean(axis=1), root_rho * SHARES, atol=0.008)


@pytest.mark.parametrize("multiple", [1, 100])
def test_permutation_keeps_the_margins(multiple):
    counts = multiple * COUNTS
    noise = draws_of("permutation", CountSample(counts, SAMPLE.levels), 4000)
    dealt = noise * counts.sum(axis=1)[:, None, None] / np.sqrt(multiple * RHO)
    np.testing.assert_allclose(dealt.sum(axis=0), np.tile(counts.sum(axis=0), (4000, 1)))
    law = stats.hypergeom(counts.sum(), counts[:, 0].sum(), counts[0].sum())
    assert dealt[0, :, 0].var() == pytest.approx(law.var(), rel=0.08)


def test_permutation_agrees_with_scipys_exact_test():
    frame = factorial({"A": 2}, [5, 7])
    frame["y"] = (frame.y + (frame.A == "a1")).round()
    groups = [rows.y for _, rows in frame.groupby("A")]
    exact = stats.permutation_test(
        groups, stats.wasserstein_distance, vectorized=False, alternative="greater"
    )
    low, high = binomial_band(exact.pvalue, 20_000)
    assert low < quick("y ~ A", frame, n_resamples=20_000).table["PR(>T)"]["A"] < high


def test_stratified_draws_keep_the_other_factor_apart():
    counts = np.array([[3, 2, 0, 0], [0, 0, 4, 4], [1, 5, 0, 0], [0, 0, 2, 3]])
    sample = CountSample(counts, np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
    null = null_model("stratified", sample, CategoryNorm(4))
    for row in ([1.0, 1, -1, -1], [1.0, -1, -1, 1]):
        (noise,) = null.sampler(np.array([row]))(Batch(0, 0, 200))
        np.testing.assert_allclose(noise[:, :2].sum(axis=1), 0, atol=1e-12)
        assert noise.std(axis=0).min() > 0.1


@pytest.mark.parametrize(
    ("formula", "n", "method"),
    [
        ("y ~ A", 3, "by permutation"),
        ("y ~ A*B", 2, "rotation"),
        ("y + z + w ~ A*B", 2, "studentised permutation"),
        ("y ~ A*B", 199, "studentised permutation"),
        ("y ~ A*B", 200, "half-sampling"),
        ("np.round(y) ~ A*B", 200, "plug-in"),
        ("distances(y) ~ A*B", 20, "rotation"),
        ("distances(y) ~ A*B", 200, "plug-in"),
    ],
)
def test_automatic_method(formula, n, method):
    assert method in quick(formula, factorial({"A": 2, "B": 2}, n)).methods(detail=True)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ A*B", {"method": "plug-in"}, "condition of only 10.*'stratified'"),
        ("y ~ A*B", {"method": "half-sample"}, "too many false positives"),
        ("y ~ A", {"method": "m-out-of-n"}, "depends on m.*'permutation'"),
        ("y + z + w ~ A*B", {"method": "plug-in", "bins": None}, "bins='auto' is safer"),
    ],
)
def test_unsafe_choices_get_a_caution(data, formula, options, message):
    with pytest.warns(OTAnovaWarning, match=message):
        quick(formula, data, **options)


def test_data_that_no_method_can_serve_get_a_caution():
    with pytest.warns(OTAnovaWarning, match="too small for FDOTT's p-value"):
        fit = quick(
            "y + z ~ A", factorial({"A": 2}, 3).assign(y=[0, 0, 0, 9, 9, 9]), n_resamples=9999
        )
    assert fit.table["PR(>T)"]["A"] == pytest.approx(0.1, abs=0.01)
    with pytest.warns(OTAnovaWarning, match="Merge rare categories"):
        quick("C(np.round(y, 1)) ~ A", replicated({"A": 2}, 3), unit="mouse")


@pytest.mark.filterwarnings("error")
def test_safe_choices_get_no_caution(data):
    for options in ({}, {"bins": None}, {"method": "stratified"}):
        assert "Caution" not in str(quick("y + z + w ~ A*B", data, **options))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ A*B", {}),
        ("y + z + w ~ A*B", {}),
        ("y ~ A*B", {"unit": "mouse"}),
        ("y ~ A*B", {"block": "number"}),
        ("y ~ A*B", {"unit": ["B", "number"]}),
    ],
)
def test_false_positives_with_the_other_factor_strong(formula, options):
    runs, hits = 300, 0
    for seed in range(runs):
        frame = replicated({"A": 2, "B": 2}, 4, rows=8 if options else 1, seed=seed)
        frame["y"] += 2 * (frame.B == "b1")
        hits += (
            quick(formula, frame, n_resamples=99, rng=seed, **options).table["PR(>T)"]["A"] <= 0.05
        )
    low, high = binomial_band(0.05, runs)
    assert low < hits / runs < high


def test_fdott_equals_the_formula_interface(data):
    data["y"] = data.y.round().clip(-1, 2)
    counts = data.groupby(["A", "B"]).y.value_counts().unstack(fill_value=0)
    fit = quick("y ~ A*B", data, method="plug-in")
    for contrast, table in (
        (fit.contrasts["B"], fit.table.loc["B"]),
        (None, quick("y ~ A:B", data, method="plug-in").table.iloc[0]),
    ):
        result = fdott(counts, grid_cost(4), contrast, method="plug-in", n_resamples=199)
        assert (result.statistic, result.pvalue) == pytest.approx(tuple(table[["T", "PR(>T)"]]))
        assert result.pvalue == (1 + (result.null_distribution() >= result.statistic).sum()) / 200


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([[1, 2], [3, -1]], {}, "negative"),
        ([[1, 2], [3, 0.5]], {}, "fractional"),
        ([[1, 0], [3, 1]], {}, "at least 2"),
        ([1, 2], {}, "2-D"),
        ([[4, 2], [3, 1]], {"contrast": [1, 1]}, "sum to 0"),
        ([[4, 2], [3, 1], [2, 2]], {"contrast": [1, -1, 0], "method": "permutation"}, "rank 2"),
        ([[4, 2], [3, 1]], {"contrast": [1, -1], "statistic": "barycenter"}, "one-way"),
        ([[4e9, 2], [3, 1]], {"method": "permutation"}, "billion"),
    ],
)
def test_fdott_refuses(counts, options, message):
    with pytest.raises(OTAnovaError, match=message):
        fdott(counts, grid_cost(2), **options)
