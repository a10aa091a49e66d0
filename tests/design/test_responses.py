import numpy as np
import ot
import pandas as pd
import pytest
from helpers import factorial, quick
from scipy.spatial.distance import cdist, cityblock
from scipy.stats import wasserstein_distance

from otanova import OTAnovaWarning


@pytest.fixture
def two():
    frame = factorial({"A": 2}, [30, 40])
    return frame.assign(y=frame.y + (frame.A == "a1"))


def distance(formula, frame, **options):
    return quick(formula, frame, **options).table.distance.iloc[0]


def halves(frame, columns):
    return [rows[columns].to_numpy() for _, rows in frame.groupby("A")]


def emd(cost):
    return pytest.approx(ot.emd2(ot.unif(len(cost)), ot.unif(cost.shape[1]), cost))


def test_expressions_see_columns_numpy_and_the_callers_names(two):
    from otanova import ot_anova

    def doubled(values):
        return 2 * values

    offset = 10
    first, second = halves(two, "y")
    found = ot_anova("doubled(np.log(y + offset)) ~ A", two, n_resamples=1).table.distance["A"]
    assert found == pytest.approx(
        wasserstein_distance(*(doubled(np.log(v + offset)) for v in (first, second)))
    )


def test_categories_and_ranks():
    frame = pd.DataFrame(
        {"A": list("xxxxyyyy"), "grade": ["low"] * 4 + ["low", "mid", "top", "top"]}
    )
    assert distance("grade ~ A", frame) == pytest.approx(0.75)
    ranks = pd.Categorical(frame.grade, ["low", "mid", "unused", "top"], ordered=True)
    assert distance("grade ~ A", frame.assign(grade=ranks)) == pytest.approx((1 + 3 + 3) / 4)
    names = ["top", "mid", "low"]
    cost = pd.DataFrame([[0, 4, 5], [4, 0, 2], [5, 2, 0]], names, names)[names[::-1]]
    assert distance("grade ~ A", frame, cost=cost) == pytest.approx((2 + 5 + 5) / 4)
    assert quick("grade ~ A", frame).support.grade.tolist() == ["low", "mid", "top"]


def test_circular_wraps():
    frame = pd.DataFrame({"A": list("xxyy"), "angle": [350, -10, 10, 370], "r": [0, 0, 15, 15]})
    assert distance("circular(angle, 360) ~ A", frame) == pytest.approx(20)
    assert distance("circular(angle, 360) + r ~ A", frame, scale=None) == pytest.approx(25)
    assert distance("circular(angle, 360) ~ A", frame, bins=4) == pytest.approx(90)


def test_categories_beside_numbers(two):
    two["kind"] = np.where(two.z > 0, "p", "q")
    first, second = halves(two.assign(y=two.y / two.y.std(), z=(two.z > 0) * 1.0), ["y", "z"])
    assert distance("y + kind ~ A", two, bins=None) == emd(cdist(first, second))
    assert set(quick("y + kind ~ A", two).support.kind) == {"p", "q"}


@pytest.mark.parametrize(
    "cost",
    [
        "cityblock",
        cityblock,
        lambda p: cdist(p, p, "cityblock"),
        lambda p, q: cdist(p, q, "cityblock"),
    ],
)
def test_costs_and_divisors(two, cost):
    first, second = halves(two, ["y", "z"])
    expected = emd(cdist(first / [2, 5], second / [2, 5], "cityblock"))
    assert distance("y + z ~ A", two, bins=None, scale=[2, 5], cost=cost) == expected


def test_grid_matches_histogramdd(two):
    fit = quick("y + z ~ A", two, bins=(5, 4), scale="bins")
    _, edges = np.histogramdd(two[["y", "z"]].to_numpy(), (5, 4))
    first, second = (
        np.histogramdd(rows, edges)[0].ravel() / len(rows) for rows in halves(two, ["y", "z"])
    )
    steps = np.indices((5, 4)).reshape(2, -1).T
    assert fit.table.distance["A"] == pytest.approx(ot.emd2(first, second, cdist(steps, steps)))
    np.testing.assert_allclose(fit.distributions.iloc[0], first[first + second > 0])
    assert fit.support.y.min() == pytest.approx(edges[0][:2].mean())


def test_edges_for_one_response(two):
    fit = quick("y ~ A", two, bins=[-10, 0, 10])
    assert fit.support.y.tolist() == [-5, 5]
    assert fit.distributions.loc["a0", 0] == (two.y[two.A == "a0"] < 0).mean()


@pytest.mark.parametrize("transform", [lambda v: v, lambda v: np.exp(2 * v)])
def test_a_long_column_is_quantised_with_little_error(transform):
    frame = factorial({"A": 2}, 10_000)
    frame["y"] = transform(frame.y + 0.3 * (frame.A == "a1"))
    fit, exact = quick("y ~ A", frame), wasserstein_distance(*halves(frame, "y"))
    assert len(fit.support) <= 256 and "bin means" in " ".join(fit.notes)
    assert fit.table.distance["A"] == pytest.approx(exact, rel=0.01)
    assert distance("y ~ A", frame, bins=None, n_resamples=1) == pytest.approx(exact, rel=1e-9)


def test_automatic_support_follows_the_sample_size_and_ignores_labels():
    frame = factorial({"A": 2}, 60)
    assert len(quick("y + z + w ~ A", frame, method="plug-in").support) == 30
    assert len(quick("y + z ~ A", frame, method="plug-in").support) == 60
    exact = quick("y + z + w ~ A", frame, bins=None).table  # shuffling bears any support
    pd.testing.assert_frame_equal(quick("y + z + w ~ A", frame).table, exact)
    frame = factorial({"A": 3}, 140)
    fit = quick("y + z + w ~ A", frame)
    assert len(fit.support) == 200
    shuffled = frame.assign(A=np.random.default_rng(0).permutation(frame.A))
    pd.testing.assert_frame_equal(fit.support, quick("y + z + w ~ A", shuffled, rng=5).support)


@pytest.mark.parametrize("left", ["y", "y + z + w", "distances(y, z)", "circular(y, 3) + z"])
def test_counts_equal_repeated_rows(two, left):
    two["k"] = np.arange(len(two)) % 3
    tabulated = quick(f"{left} ~ A", two, counts="k")
    expanded = quick(f"{left} ~ A", two.loc[two.index.repeat(two.k)])
    pd.testing.assert_frame_equal(tabulated.table, expanded.table)
    pd.testing.assert_frame_equal(tabulated.describe(), expanded.describe())
    assert "24 rows with a count of 0" in tabulated.notes[0]


def test_describe_matches_pandas(data):
    expected = data.groupby(["A", "B"]).y.describe()[["count", "mean", "std", "25%", "50%", "75%"]]
    np.testing.assert_allclose(quick("y ~ A*B", data).describe(), expected)
    np.testing.assert_allclose(quick("z + y ~ A*B", data).describe().loc["y"], expected)


def test_describe_angles_and_categories():
    frame = pd.DataFrame(
        {"A": list("xxxyyy"), "angle": [340, 350, 0, 10, 20, 30], "kind": list("ppqqqq")}
    )
    row = quick("circular(angle, 360) ~ A", frame).describe().loc["x"]
    np.testing.assert_allclose(row, [3, 350, 10, 345, 350, 355])
    assert quick("kind ~ A", frame).describe()["share p"].tolist() == pytest.approx([2 / 3, 0])


def test_text_that_is_nearly_all_distinct_gets_a_caution(two):
    with pytest.warns(OTAnovaWarning, match="70 unordered categories"):
        quick("y ~ A", two.assign(y="sample " + two.y.astype(str)))
