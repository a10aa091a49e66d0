"""Early exits, early stopping, threads and reuse must not change a p-value."""

import _thread
import signal
import threading
import tracemalloc
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest
from helpers import factorial, quick, replicated

from otanova import anova_table, ot_anova
from otanova._utils import threads
from otanova.transport.matrix import MatrixNorm


def all_results(frame, **options):
    fit = quick("y + z ~ A*B", frame, bins=10, **options)
    return pd.concat(
        [anova_table(fit, adjust="hsd"), fit.tukey_hsd().table, fit.simple_effects("B", "A")]
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "plug-in"}, {"unit": "mouse"}, {"power": 2}, {"n_resamples": "auto"}]
)
def test_early_exits_equal_solving_every_draw(options, monkeypatch):
    frame = replicated({"A": 2, "B": 3}, 4, rows=20)
    frame["y"] = factorial({"A": 2, "B": 3}, 80).y + 0.3 * (frame.A == "a1")
    bounds, early = MatrixNorm.bounds, []

    def counting(self, batch, low, high):
        lower, upper = bounds(self, batch, low, high)
        early.append((lower < upper).sum())
        return lower, upper

    monkeypatch.setattr(MatrixNorm, "bounds", counting)
    quickly = all_results(frame, **options)
    assert sum(early) > 1000
    monkeypatch.setattr(
        MatrixNorm, "bounds", lambda self, batch, *_: bounds(self, batch, -np.inf, np.inf)
    )
    pd.testing.assert_frame_equal(quickly, all_results(frame, **options), rtol=1e-12)


def test_p_values_follow_from_the_null_distribution(data):
    fit = quick("y + z ~ A*B", data, n_resamples=250)
    draws = {term: fit.null_distribution(term) for term in fit.table.index}
    largest = np.max(list(draws.values()), axis=0)
    for term, row in anova_table(fit, adjust="hsd").iterrows():
        assert len(draws[term]) == 250
        assert row["PR(>T)"] == (1 + (draws[term] >= row["T"]).sum()) / 251
        assert row["p-adj"] == (1 + (largest >= row["T"]).sum()) / 251


def test_sequential_stopping(data):
    fit = ot_anova("y ~ A*B", data)
    assert fit.table["PR(>T)"]["A"] == 1 / 10_000
    hundredth = np.flatnonzero(fit.null_distribution("B") >= fit.table["T"]["B"])[99] + 1
    assert fit.table["PR(>T)"]["B"] == 100 / hundredth


@pytest.mark.parametrize("options", [{}, {"unit": "mouse"}, {"method": "half-sample"}])
def test_threads_change_nothing(options, monkeypatch):
    monkeypatch.setattr(threads, "WORTH_A_THREAD", 0)
    frame = replicated({"A": 2, "B": 2}, 4)
    serial, threaded = (all_results(frame, n_resamples="auto", n_jobs=n, **options) for n in (1, 3))
    pd.testing.assert_frame_equal(serial, threaded, rtol=1e-12)


def test_seeds(data):
    def draws(rng):
        return quick("y ~ A", data, rng=rng).null_distribution()

    np.testing.assert_array_equal(draws(np.random.default_rng(3)), draws(np.random.default_rng(3)))
    assert (draws(0) != draws(1)).any() and (draws(None) != draws(None)).any()
    fresh = quick("y ~ A", data, rng=None)
    seed = int(" ".join(fresh.notes).split("seed ")[1].split(")")[0])
    np.testing.assert_array_equal(fresh.null_distribution(), draws(seed))


def test_follow_ups_reuse_solved_draws(data, monkeypatch):
    fit = quick("y + z ~ A*B", data)
    before = fit.null_distribution("B"), fit.tukey_hsd().table
    sizes, bounds = [], MatrixNorm.bounds
    monkeypatch.setattr(
        MatrixNorm, "bounds", lambda self, b, *rest: sizes.append(len(b)) or bounds(self, b, *rest)
    )
    np.testing.assert_array_equal(fit.null_distribution("B"), before[0])
    assert fit.tukey_hsd(alpha=0.1).table["p-adj"].equals(before[1]["p-adj"])
    assert sizes == [15]  # only the observed distances of the pairs


def test_memory_does_not_grow_with_the_draws(data):
    def peak(draws):
        tracemalloc.start()
        quick("y ~ A", data, n_resamples=draws, n_jobs=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(100_000) < 1.2 * peak(10_000)


@pytest.fixture
def interruptible():
    """A process that a script starts in the background ignores interrupts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_stops_the_workers(monkeypatch, interruptible):
    monkeypatch.setattr(threads, "WORTH_A_THREAD", -1)
    cancelled = []

    def endless(number, checkpoint):
        if number == 1:
            threading.Timer(0.3, _thread.interrupt_main).start()
        try:
            while number:
                checkpoint()
        except CancelledError:
            cancelled.append(number)
            raise

    with pytest.raises(KeyboardInterrupt):
        list(threads.in_order(endless, 1000, n_jobs=2))
    assert {1, 2} <= set(cancelled)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("otanova")]


def test_progress_bar(data, capsys):
    quick("y ~ A", data, progress=False)
    assert capsys.readouterr().err == ""
    quick("y ~ A", data, progress=True)
    output = capsys.readouterr()
    assert "100/199" in output.err and output.out == ""
