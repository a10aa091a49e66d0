"""Work that is done once, and then shared, gives the numbers that doing it anew would."""

import pickle

import numpy as np
import pytest
from helpers import factorial, quick, replicated
from scipy import stats
from scipy.cluster.vq import vq

from otanova.engines.fdott import plan
from otanova.engines.fdott.space import binning
from otanova.engines.linear_model.least_squares import Design
from otanova.engines.shift import runs, shift_model
from otanova.engines.shift.shift_model import ShiftModel


def uneven_mice():
    """Tied values, with counts, in shuffled rows. Some mice have too few for their tails."""
    frame = replicated({"A": 2, "B": 2}, 5, rows=14).round(1)
    frame = frame[frame.groupby("mouse").cumcount() < np.where(frame.number == 0, 2, 14)]
    frame = frame[(frame.A == "a0") | (frame.index % 2 == 0)]
    return frame.assign(n=1 + (frame.index % 5 == 0)).sample(frac=1, random_state=0)


def course():
    """Two groups, followed over six times. One time is noisy in one group."""
    frame = factorial({"g": 2, "s": 7, "t": 6}, 1)
    frame["s"] = frame.g + frame.s
    walk = frame.groupby("s").z.cumsum()
    noisy = (frame.g == "g0") & (frame.t == "t2")
    return frame.assign(y=walk + frame.y * np.where(noisy, 8, 0.5))


@pytest.mark.parametrize("frame", [uneven_mice(), replicated({"A": 2, "B": 2}, 3).assign(n=1)])
def test_the_sums_of_measurements_stand_for_their_rows(frame, monkeypatch):
    def observed():
        fit = quick("y + z + w ~ A*B", frame, unit="mouse", counts="n", n_resamples=1, bins=2)
        table = fit._analysis.shift.table
        found = table.fitted.observations
        tested = [not lacking for lacking in table.lacking]
        return found.values * table.scales, (found.row_variance * table.scales**2)[tested]

    monkeypatch.setattr(runs, "BATCH_ROWS", 25)
    summed = observed()
    monkeypatch.setattr(ShiftModel, "_is_summed", False)
    for quickly, plainly in zip(summed, observed(), strict=True):
        np.testing.assert_allclose(quickly, plainly, rtol=1e-9, atol=1e-12)


def test_the_dependence_of_mice_with_equal_ties_is_scipys_tau():
    frame = replicated({"A": 2}, 3, rows=40)
    ranks = frame.assign(z=frame.y + frame.z).groupby("mouse")[["y", "z"]].rank()
    frame[["y", "z"]] = (ranks // [3, 7]).add(frame.mouse / 10, axis=0)
    table = quick("y + z ~ A", frame, unit="mouse", n_resamples=1, bins=2)._analysis.shift.table
    expected = [stats.kendalltau(own.y, own.z).statistic for _, own in frame.groupby("mouse")]
    np.testing.assert_allclose(table.fitted.observations.values[:, -1], expected)


def test_refits_reuse_the_sums_and_equal_new_fits(monkeypatch):
    frame = uneven_mice().query("B == 'b0'")
    options = {"unit": "mouse", "counts": "n", "question": "shape", "n_resamples": 1, "bins": 2}
    frame = frame[frame.number > 0]
    fit = quick("y + z ~ A", frame, **options)
    stored = pickle.dumps(fit)
    with monkeypatch.context() as patch:
        patch.delattr(shift_model, "measurement_sums")
        refitted = fit.check().sensitivity.set_index("change").p
    assert pickle.dumps(fit) == stored

    for mouse in frame.mouse.unique()[:3]:
        anew = quick("y + z ~ A", frame[frame.mouse != mouse], **options)
        assert refitted[f"without mouse {mouse}"] == pytest.approx(anew.pvalues.item(), rel=1e-9)
    anew = quick("y + z ~ A", frame, error="pooled", **options)
    assert refitted['with error="pooled"'] == pytest.approx(anew.pvalues.item(), rel=1e-9)


def test_a_check_shows_its_progress(capsys):
    fit = quick("y ~ A", replicated({"A": 2}, 2), unit="mouse", progress=True)
    capsys.readouterr()
    fit.check()
    assert "refits" in capsys.readouterr().err


@pytest.mark.parametrize("error", ["auto", "pooled", "separate"])
@pytest.mark.parametrize("lost", [[], [4, 5, 10, 11, 50]])
def test_one_subject_stands_for_its_kind(error, lost, monkeypatch):
    def tested():
        fit = quick("y ~ g*t", course().drop(lost), unit="s", error=error, n_resamples=1)
        pairs = fit.differences("t", by="g")
        return [fit.tests().select_dtypes(float), pairs.select_dtypes(float)]

    by_kinds = tested()
    monkeypatch.setattr(Design, "kind_starts", property(lambda own: np.arange(own.shape[0])))
    for quickly, plainly in zip(by_kinds, tested(), strict=True):
        np.testing.assert_allclose(quickly, plainly, rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "units", "options"),
    [
        ("y ~ A*B", 3, {"block": "number", "error": "pooled"}),
        ("y ~ A*B", 12, {"unit": "mouse"}),
        ("y ~ A:B", 3, {"block": "number", "error": "separate"}),
    ],
)
def test_joined_batches_make_the_draws_of_single_ones(formula, units, options, monkeypatch):
    frame = replicated({"A": 5, "B": 6}, units, rows=5)

    def drawn():
        fit = quick(formula, frame, n_resamples=45, **options)
        tested = fit._analysis.plans[-1]
        return tested.resampler.parts, tested.null_distribution()

    monkeypatch.setattr(plan, "batch_size", lambda *_: 2)
    parts, joined = drawn()
    monkeypatch.setattr(plan, "batch_parts", lambda *_: 1)
    assert parts > 1
    np.testing.assert_allclose(joined, drawn()[1], rtol=1e-9)


@pytest.mark.parametrize("digits", [0, 1, 9])
def test_distinct_points_are_numpys_and_their_nearest_centres_scipys(digits, monkeypatch):
    values = np.random.default_rng(0).normal(size=(500, 3)).round(digits)
    expected, inverse = np.unique(values, axis=0, return_inverse=True)
    points, index = binning._distinct(list(values.T), [None] * 3)
    np.testing.assert_array_equal(points, expected)
    np.testing.assert_array_equal(index, inverse.ravel())

    monkeypatch.setattr(binning, "BLOCK_DISTANCES", 500)
    points = points / 7  # many lie midway between two centres
    centres = points[::9]
    np.testing.assert_array_equal(binning._nearest(points, centres), vq(points, centres)[0])
