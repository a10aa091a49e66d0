import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick, replicated
from scipy.spatial.distance import cdist, pdist
from scipy.stats import wasserstein_distance

from otanova import OTAnovaError
from otanova.descriptives import frames
from otanova.design import point_pairs
from otanova.engines.fdott.nulls.gaussian import PairPlugIn


@pytest.fixture
def points():
    frame = factorial({"A": 2}, [25, 30])
    return frame.assign(y=frame.y * np.where(frame.A == "a1", 3, 1))


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("chunk", [70, 10**6])
def test_distances_agree_with_pdist(points, metric, chunk, monkeypatch):
    monkeypatch.setattr(point_pairs, "CHUNK_PAIRS", chunk)
    fit = quick(f"distances(y, z, metric={metric!r}) ~ A", points)
    groups = [pdist(rows[["y", "z"]], metric) for _, rows in points.groupby("A")]
    assert fit.table.distance["A"] == pytest.approx(wasserstein_distance(*groups))
    assert fit.tukey_hsd().table.reject.all()
    expected = [
        25,
        300,
        groups[0].mean(),
        groups[0].std(ddof=1),
        *np.quantile(groups[0], [0.25, 0.5, 0.75]),
    ]
    np.testing.assert_allclose(fit.describe().loc["a0"], expected)
    monkeypatch.setattr(frames, "EXACT_PAIRS", 0)
    np.testing.assert_allclose(fit.describe().loc["a0"], expected, rtol=1e-5)


def test_vector_distances_agree_with_histogram2d(points):
    fit = quick("distances(y, z) + distances(w) ~ A", points, bins=(6, 4), scale="bins")
    groups = [
        np.column_stack([pdist(r[["y", "z"]]), pdist(r[["w"]])]) for _, r in points.groupby("A")
    ]
    _, edges = np.histogramdd(np.vstack(groups), (6, 4))
    expected = np.array([np.histogramdd(group, edges)[0].ravel() / len(group) for group in groups])
    np.testing.assert_allclose(fit.distributions, expected[:, expected.any(axis=0)])


def test_distances_between_angles():
    frame = pd.DataFrame({"A": list("xxxyyy"), "angle": [350, 10, 0, 0, 120, 240]})
    assert quick("distances(circular(angle, 360)) ~ A", frame).describe()[
        "mean"
    ].tolist() == pytest.approx([40 / 3, 120])


def test_covariance_of_the_draws_is_the_papers_triple_sum():
    places, counts = np.array([[0.0], [1.0], [3.0]]), np.array([200, 120, 80])
    frame = pd.DataFrame({"A": list("xxxyyy"), "y": [0, 1, 3] * 2, "k": [*counts, *counts]})
    sample = quick("distances(y) ~ A", frame, counts="k")._analysis.fdott.raw.sample
    shares, is_value = counts / counts.sum(), np.eye(4)[cdist(places, places).astype(int)]
    nu = np.einsum("pqr,p,q->r", is_value, shares, shares)
    triple = sum(
        np.outer(is_value[z, q], is_value[z, p]) * shares[z] * shares[p] * shares[q]
        for z, p, q in itertools.product(range(3), repeat=3)
    )
    noise = PairPlugIn(sample, None, None).draw(np.random.default_rng(0), 100_000)
    np.testing.assert_allclose(
        np.cov(noise[0].T), 0.5 * 4 * (triple - np.outer(nu, nu)), atol=0.002
    )


def test_pairs_stay_inside_images():
    frame = replicated({"A": 2}, 6, rows=5)
    frame = frame.assign(y=frame.y + 100 * frame.mouse, animal=frame.mouse // 2).iloc[4:]
    fit = quick("distances(y) ~ A", frame, within="mouse")
    assert fit.support.max().item() < 10 and fit.describe().pairs.tolist() == [50, 60]
    assert "1 point with no other point" in fit.notes[0] and "11 units (mouse)" in fit.notes[1]
    pd.testing.assert_frame_equal(fit.table, quick("distances(y) ~ A", frame, unit="mouse").table)
    nested = quick("distances(y) ~ A", frame, within="mouse", unit="animal")
    assert nested.cells.units.tolist() == [3, 3] and nested.support.max().item() < 10


@pytest.mark.parametrize(
    "options",
    [{"method": m} for m in ("permutation", "bootstrap", "m-out-of-n", "half-sample")]
    + [{"pool": True}],
)
def test_methods_for_independent_rows_are_refused(points, options):
    with pytest.raises(OTAnovaError, match="distances"):
        quick("distances(y) ~ A", points, **options)


def test_pairs_are_counted_in_chunks():
    frame = factorial({"A": 2}, 5000)  # a cell's distances alone would take 100 MB
    quick("distances(y, z) ~ A", frame.iloc[::100])
    tracemalloc.start()
    quick("distances(y, z) ~ A", frame, bins=64, n_resamples=9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6
