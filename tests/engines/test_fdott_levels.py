"""FDOTT where its approximations are weakest: strong subjects, ties, rare events, many groups."""

import itertools
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_band, factorial, quick, replicated
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from otanova import OTAnovaWarning
from otanova.engines.fdott import statistics


def subjects(rng, count=12, times=3, sd=10):
    frame = pd.DataFrame(itertools.product(range(count), range(times)), columns=["s", "time"])
    return frame.assign(y=rng.normal(0, sd, count)[frame.s] + rng.normal(size=len(frame)))


def assert_level(pvalue, runs=300):
    rate = np.mean([pvalue(np.random.default_rng(seed)) <= 0.05 for seed in range(runs)])
    assert rate < binomial_band(0.05, runs)[1]


@pytest.mark.parametrize("left", ["y", "circular(y, 100)", "rank"])
def test_level_with_strong_subjects(left):
    def pvalue(rng):
        frame = subjects(rng)
        frame["rank"] = pd.cut(frame.y, 40)
        return quick(f"{left} ~ time", frame, unit="s", n_resamples=39).table["PR(>T)"].item()

    assert_level(pvalue)


def test_level_with_rare_events():
    frame = factorial({"A": 2, "B": 2}, [200, 200, 2000, 2000])

    def pvalue(rng):
        counts = frame.assign(y=rng.poisson(0.005, len(frame)))
        return quick("y ~ A*B", counts, n_resamples=19).table["PR(>T)"]["A"]

    assert_level(pvalue, 200)


@pytest.mark.parametrize("role", ["unit", "block"])
def test_centring_equals_subtracting_each_mean_by_hand(role):
    frame = replicated({"A": 3}, 5)
    frame["y"] += 7 * frame.number
    by_hand = frame.assign(y=frame.y - frame.groupby("number").y.transform("mean"))
    fit = quick("y ~ A", frame, **{role: "number"})
    pd.testing.assert_frame_equal(
        fit.table, quick("y ~ A", by_hand, align=False, **{role: "number"}).table
    )
    assert "centred" in " ".join(fit.notes)
    with pytest.warns(OTAnovaWarning, match="were not centred"):
        quick("y ~ A", frame, align=False, **{role: "number"})


def test_comparisons_between_subjects_use_the_raw_values():
    frame = replicated({"A": 2, "B": 2}, 4)
    centred, raw = (quick("y ~ A*B", frame, unit=["A", "number"], align=a) for a in ("auto", False))
    assert centred.table["T"]["A"] == raw.table["T"]["A"]
    assert centred.table["T"]["B"] != raw.table["T"]["B"]


def test_naming_the_units_of_a_dish_changes_nothing_if_they_are_of_one_size():
    frame = replicated({"A": 2, "B": 2}, 12, rows=5).assign(day=lambda d: d.number % 3)
    fit = quick("y ~ A*B", frame, unit="mouse", block="day")
    pd.testing.assert_frame_equal(fit.table, quick("y ~ A*B", frame, block="day").table)
    assert "vary between blocks" in " ".join(fit.notes)
    larger = pd.concat([frame] + [frame[frame.mouse == 0]] * 4)
    pd.testing.assert_frame_equal(
        quick("y ~ A*B", larger, unit="mouse", block="day").table, fit.table
    )


@pytest.mark.parametrize(("first", "second"), [("000", "111"), ("00", "11"), ("0000", "1110")])
@pytest.mark.parametrize("rows", [1, 6])
def test_binary_groups_get_fishers_p(first, second, rows):
    frame = pd.DataFrame(
        {"A": list("x" * len(first) + "y" * len(second)), "y": list(map(int, first + second))}
    )
    exact = stats.fisher_exact(pd.crosstab(frame.A, frame.y)).pvalue
    fit = quick("y ~ A", pd.concat([frame.reset_index()] * rows), unit="index", n_resamples=4000)
    low, high = binomial_band(exact, 4000)
    assert low < fit.table["PR(>T)"].item() < high


def test_follow_ups_of_constant_groups_stay_near_the_exact_p():
    frame = factorial({"A": 2, "B": 2}, 3).assign(y=[0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 1, 1])
    fit = quick("y ~ A*B", frame, n_resamples=2000)
    assert fit.simple_effects("A", by="B")["PR(>T)"]["b0"] == pytest.approx(0.1, abs=0.025)
    assert fit.tukey_hsd("A", by="B").table["p-adj"][0] > 0.08


def test_paired_binary_data_get_mcnemars_p():
    frame = subjects(np.random.default_rng(0), 20, 2).assign(y=[0, 1] * 4 + [0, 0] * 8 + [1, 1] * 8)
    low, high = binomial_band(stats.binomtest(0, 4).pvalue, 4000)
    assert low < quick("y ~ time", frame, unit="s", n_resamples=4000).table["PR(>T)"].item() < high


@pytest.mark.parametrize(
    "options", [{}, {"unit": "mouse"}, {"block": "number"}, {"unit": "number"}]
)
@pytest.mark.parametrize("formula", ["y ~ A", "y ~ A*B", "y + z ~ A + B"])
@pytest.mark.parametrize("shift", [0.0, 0.8])
def test_tukey_of_two_levels_is_the_table(formula, options, shift):
    frame = replicated({"A": 2, "B": 2}, 4, rows=5)
    frame["y"] += shift * (frame.A == "a1")
    fit = quick(formula, frame, **options)
    row = fit.tukey_hsd("A").table.iloc[0]
    assert row["p-adj"] == fit.table["PR(>T)"]["A"] and row.reject == (row.lower > 0)
    assert row.distance == pytest.approx(fit.table.distance["A"])


def test_paired_tukey_finds_a_change_in_every_subject():
    frame = subjects(np.random.default_rng(0))
    assert (
        quick("y ~ time", frame.assign(y=frame.y + 3 * frame.time), unit="s")
        .tukey_hsd()
        .table.reject.all()
    )


@settings(max_examples=10)
@given(st.lists(st.integers(3, 6), min_size=25, max_size=28))
def test_many_groups_have_scipys_distances(sizes):
    frame = factorial({"A": len(sizes)}, sizes)
    table = quick("y ~ A", frame, n_resamples=1).table
    groups = [rows.to_numpy() for _, rows in frame.groupby("A").y]
    total = sum(stats.wasserstein_distance(a, b) for a, b in itertools.combinations(groups, 2))
    assert table["T"].item() == pytest.approx(
        total / len(sizes) ** 2 / np.sqrt(np.sum(1 / np.array(sizes)))
    )
    assert table.distance.item() == pytest.approx(total / (len(sizes) * (len(sizes) - 1) / 2))


@pytest.mark.parametrize("options", [{}, {"method": "plug-in"}])
def test_the_short_cuts_for_many_groups_draw_from_the_same_law(options, monkeypatch):
    frame = factorial({"A": 6}, [8, 9, 8, 12, 9, 8])
    plain = quick("y ~ A", frame, n_resamples=3000, **options)
    draws, tukey = plain.null_distribution(), plain.tukey_hsd().table
    monkeypatch.setattr(statistics, "MANY_GROUPS", 2)
    short = quick("y ~ A", frame, n_resamples=3000, **options)
    assert stats.ks_2samp(short.null_distribution(), draws).pvalue > 0.001
    pd.testing.assert_frame_equal(short.tukey_hsd().table, tukey, atol=0.04, rtol=0)


def test_a_plate_of_384_wells_runs():
    frame = factorial({"A": 384}, 8)
    frame["y"] += 6 * (frame.A == "a7")
    pairs = quick("y ~ A", frame, n_resamples=39).tukey_hsd(control="a0").table
    assert pairs.group2[pairs.reject].tolist() == ["a7"]


def test_the_order_of_a_responses_categories_changes_nothing(data):
    kind = pd.cut(data.z, 4, labels=list("pqrs")).astype(str)
    fits = [
        quick("kind ~ A*B", data.assign(kind=pd.Categorical(kind, list(order))), method="plug-in")
        for order in ("pqrs", "srpq")
    ]
    pd.testing.assert_frame_equal(fits[0].table, fits[1].table)
    assert fits[1].support.kind.tolist() == list("srpq")
    np.testing.assert_array_equal(fits[1].distributions, fits[0].distributions[[3, 2, 0, 1]])


def test_the_support_keeps_averaged_ranks(data):
    data["grade"] = pd.cut(data.z, 12, labels=list("abcdefghijkl"))
    fit = quick("grade + y + w ~ A", data, method="plug-in")
    means = data.groupby("A").grade.apply(lambda grades: grades.cat.codes.sum()).sum()
    assert fit.cells.n @ fit.distributions @ fit.support.grade == pytest.approx(means)


def test_the_solver_leaves_the_warning_filters_alone(data, monkeypatch):
    from otanova import ot_distance

    ot_distance([1, 0], [0, 1], [[0, 1], [1, 0]])  # imports POT
    monkeypatch.delattr(warnings, "catch_warnings")  # which is not safe in threads
    assert ot_distance([1, 0], [0, 1], [[0, 2], [2, 0]]) == 2
    monkeypatch.undo()


def test_the_solver_runs_without_compiling():
    code = "import otanova; print(otanova.fdott([[3, 1], [1, 3]], [[0, 2], [2, 0]]).statistic)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert float(done.stdout) == pytest.approx(np.sqrt(2) / 4)
