"""What makes large jobs quick gives the same numbers as the plain way."""

import itertools
import tracemalloc
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick

from otanova._utils.algebra import pair_rows
from otanova.design import terms
from otanova.design.levels import encode_levels
from otanova.engines.fdott import compiled_draws, statistics
from otanova.engines.fdott.nulls import gaussian
from otanova.engines.fdott.nulls.gaussian import PlugIn
from otanova.engines.fdott.nulls.null_model import Batch
from otanova.engines.fdott.nulls.shuffle_kernels import measure, shuffle
from otanova.engines.fdott.row_steps import by_entries, by_margins


def plate(levels, rows, effect=1.0):
    """A factorial design in which every well has a mean of its own."""
    frame = factorial(levels, rows)
    well = frame.groupby(list(levels)).ngroup()
    frame["y"] += effect * np.random.default_rng(1).normal(size=well.max() + 1)[well]
    return frame


def without_wells(frame, *wells):
    return frame[[well not in wells for well in zip(frame.A, frame.B, strict=True)]]


DESIGNS = {
    "crossed": ("y ~ A*B", plate({"A": 3, "B": 4}, 9)),
    "unequal": ("y ~ B*A", plate({"A": 3, "B": 4}, 12).sample(frac=0.7, random_state=0)),
    "tied": ("y ~ A*B", plate({"A": 2, "B": 3}, 15).round(0)),
    "three factors": ("y ~ D*A*B", plate({"A": 2, "B": 3, "D": 3}, 6)),
    "nested": ("y ~ A/B", without_wells(plate({"A": 3, "B": 4}, 8), ("a0", "b0"))),
    "empty wells": (
        "y ~ A*B",
        without_wells(plate({"A": 4, "B": 4}, 8), ("a0", "b0"), ("a1", "b2")),
    ),
}


@pytest.fixture
def kernel_batches(monkeypatch):
    """Collects the batches that the kernels draw."""
    drawn = []
    bounds = compiled_draws.CompiledSum.bounds

    def recording(self, batch, *rest):
        drawn.append(batch)
        return bounds(self, batch, *rest)

    monkeypatch.setattr(compiled_draws.CompiledSum, "bounds", recording)
    return drawn


@pytest.mark.parametrize("sizes", [[1], [2, 3], [64, 65, 1, 7], [3000, 129]])
def test_the_shuffle_kernel_is_numpys_shuffle(sizes):
    edges = np.cumsum([0, *sizes])
    decks = np.tile(np.arange(edges[-1], dtype=np.uint32), (5, 1))
    rng = Batch(3, 4, 5).rng(6)
    state = rng.bit_generator.state["state"]["state"]
    expected = np.hstack([rng.permuted(part, axis=1) for part in np.hsplit(decks, edges[1:-1])])
    shuffle(state, np.empty(16, np.uint32), edges, np.empty_like(decks[0]), decks)
    np.testing.assert_array_equal(decks, expected)


def test_the_measuring_kernel_equals_numpy():
    rng = np.random.default_rng(0)
    contrast = rng.normal(size=(2, 3))
    gaps = rng.random(36)
    decks = rng.integers(37, size=(4, 30), dtype=np.uint32)
    hands = np.array([[2, 0, 5], [0, 5, 19], [1, 19, 30]])
    steps = by_entries(contrast)
    table = np.empty((steps.height + 1, 36))
    squares = np.empty((3, 4))
    totals = np.empty(4)
    measure(decks, hands, gaps, steps, np.zeros(37, np.int32), table, squares, totals)

    below = np.array([(decks[:, a:b, None] <= np.arange(36)).mean(axis=1) for _, a, b in hands])
    sizes = np.diff(hands[:, 1:])
    np.testing.assert_allclose(squares, sizes * ((below * (1 - below)) @ gaps))
    flows = np.tensordot(contrast[:, hands[:, 0]], below, 1)
    np.testing.assert_allclose(totals, np.abs(flows).sum(axis=0) @ gaps)


@pytest.mark.parametrize("design", DESIGNS)
def test_compiled_draws_are_the_plain_draws(design, monkeypatch, kernel_batches):
    def numbers():
        fit = quick(*DESIGNS[design], n_resamples=150)
        draws = [fit.null_distribution(term) for term in fit.table.index]
        simple = fit.simple_effects("B", by="A", adjust="hsd")[["PR(>T)", "p-adj"]]
        return np.concatenate([fit.table["PR(>T)"], *draws, simple.to_numpy().ravel()])

    plain = numbers()
    assert not kernel_batches
    monkeypatch.setattr(compiled_draws, "WORTH_COMPILING", 0)
    np.testing.assert_allclose(numbers(), plain, rtol=1e-11, atol=1e-14)
    assert kernel_batches


def test_threads_do_not_change_compiled_draws(monkeypatch, kernel_batches):
    monkeypatch.setattr(compiled_draws, "WORTH_COMPILING", 0)
    monkeypatch.setattr("otanova._utils.threads.WORTH_A_THREAD", 0)
    one, three = (
        quick(*DESIGNS["crossed"], n_resamples=999, n_jobs=n_jobs).null_distribution("A:B")
        for n_jobs in (1, 3)
    )
    assert kernel_batches and one.tolist() == three.tolist()


def test_cells_that_are_dealt_as_counts_keep_their_draws(monkeypatch, kernel_batches):
    monkeypatch.setattr(compiled_draws, "WORTH_COMPILING", 0)
    quick("y ~ A*B", plate({"A": 2, "B": 2}, 2000).round(0), method="stratified", n_resamples=9)
    assert not kernel_batches


@pytest.mark.parametrize("effect", [0, 1])
def test_only_a_test_that_will_run_long_is_compiled(effect, kernel_batches):
    quick("y ~ A*B", plate({"A": 4, "B": 5}, 10, effect), n_resamples="auto")
    assert bool(kernel_batches) == bool(effect)


@pytest.mark.parametrize("empty", [[], [("a0", "b0"), ("a3", "b5")]])
def test_a_term_takes_a_few_steps_for_each_well(empty):
    frame = without_wells(plate({"A": 8, "B": 12}, 2), *empty)
    frame["B"] = frame.B.str[1:].astype(int)  # so that 10 sorts before 2 only as text
    for plan in quick("y ~ A*C(B)", frame, n_resamples=1)._analysis.plans:
        term = plan.term
        assert len(by_margins(term.contrast, term.margins, 1).target) < 10 * 96
        assert by_margins(term.contrast[::-1], term.margins, 1) is None


@pytest.mark.parametrize("piece", [1, 100, 50_000])
def test_differences_are_products_of_pairs(piece, monkeypatch):
    monkeypatch.setattr(terms, "PIECE_VALUES", piece)
    fit = quick("y ~ A*B*D", plate({"A": 3, "B": 4, "D": 2}, 3), n_resamples=1)
    for term in fit._analysis.layout.terms:
        along = [
            pair_rows(count) if factor in term.factors else np.full((1, count), 1 / count)
            for factor, count in enumerate((3, 4, 2))
        ]
        rows = reduce(np.kron, along)
        assert sorted(term.differences.round(12).tolist()) == sorted(rows.round(12).tolist())
        crossing = np.cumsum(rows @ fit.distributions.to_numpy(), axis=1)[:, :-1]
        distances = np.abs(crossing) @ np.diff(fit.support.to_numpy().ravel())
        assert fit.table.distance[term.label] == pytest.approx(distances.mean())


def test_a_plate_takes_fewer_draws_unless_many_tests_are_adjusted_or_it_was_stored():
    fit = quick("y ~ A*B", plate({"A": 33, "B": 2}, 15, effect=3), n_resamples="auto", bins=8)
    assert fit.table["PR(>T)"].min() == 1 / 2000 and "1,999 draws" in fit.methods(detail=True)
    assert fit.simple_effects("B", by="A")["PR(>T)"].min() == 1 / 10_000
    old = object.__new__(type(fit))
    old.__setstate__(fit.__getstate__() | {"format": 2})
    assert len(old.null_distribution("B")) == 9999


def test_a_plate_never_holds_all_differences_of_differences():
    frame = plate({"A": 16, "B": 24}, 6)
    tracemalloc.start()
    try:
        quick("y ~ A*B", frame, n_resamples=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 33_120 * 384


@pytest.mark.parametrize("response", ["y", "grade"])
def test_the_deviations_of_flows_are_those_of_the_draws(response):
    frame = plate({"A": 2, "B": 3}, 400, 0.3).sample(frac=0.8, random_state=0)
    frame["grade"] = pd.qcut(frame.y, 4).astype(str)
    plan = quick(f"{response} ~ A*B", frame.round(0), method="plug-in")._analysis.tested("A:B")
    rows, null = plan.statistic.rows, plan.resampler.null
    flows = null.flow_sampler(rows)(Batch(0, 0, 40_000))
    np.testing.assert_allclose(null.flow_deviations(rows), flows.std(axis=1), rtol=0.02)
    assert plan.null_distribution().max() < plan.statistic.ceiling(null)


def test_draws_that_cannot_reach_t_are_not_made(monkeypatch):
    frame = factorial({"A": 2, "B": 2}, 2000)
    frame["y"] += frame.A == "a1"
    batches = []
    noise = PlugIn.noise
    monkeypatch.setattr(PlugIn, "noise", lambda *given: batches.append(1) or noise(*given))

    def table():
        batches.clear()
        return quick("y ~ A*B", frame, n_resamples="auto").table

    skipping = table()
    made = len(batches)
    monkeypatch.setattr(statistics, "OUT_OF_REACH", np.inf)
    pd.testing.assert_frame_equal(table(), skipping, check_exact=True)
    assert made < len(batches) == 100


@pytest.mark.parametrize("room", [0, 100, 10_000])
def test_shared_normals_are_each_batchs_own(room, monkeypatch):
    monkeypatch.setattr(gaussian, "MOST_KEPT", room)
    shapes = [(2, 3, 7), (2, 3, 5), (2, 3, 20), (2, 3, 21)]
    with gaussian.sharing_normals():
        for shape, seed, number in itertools.product(shapes, (0, 1), (0, 1)):
            batch = Batch(seed, number, 3)
            expected = batch.rng().standard_normal(shape)
            np.testing.assert_array_equal(gaussian.normals(batch, shape), expected)


@pytest.mark.parametrize("digits", [1, 3, 12])
def test_rows_are_binned_as_their_counts_are(digits):
    frame = plate({"A": 3}, 3000).round(digits).assign(once=1)
    rows = quick("y ~ A", frame, n_resamples=1)
    counted = quick("y ~ A", frame, counts="once", n_resamples=1)
    pd.testing.assert_frame_equal(rows.distributions, counted.distributions, check_exact=True)


@pytest.mark.parametrize("categories", [["c", "a", "b"], ["c", "unused", "a", "b"]])
def test_a_categorical_keeps_its_order_and_only_the_levels_in_use(categories):
    values = pd.Series(pd.Categorical(list("abcab"), categories))
    codes, levels = encode_levels(values, "A")
    assert levels == ("c", "a", "b") and codes.tolist() == [1, 2, 0, 1, 2]
    codes, levels = encode_levels(values, "A", ["b", "c", "a"])
    assert levels == ("b", "c", "a") and codes.tolist() == [2, 0, 1, 2, 0]
