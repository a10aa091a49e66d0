"""The numbers of `fit_curves`, and when it withholds them."""

import numpy as np
import pandas as pd
import pytest
from helpers import from_r
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from otanova import fit_curves
from otanova.curves import regression

DOSES = np.array([0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300])
TIMES = np.arange(60.0)
ESTIMATES = {
    "hill": ["ec50", "hill", "bottom", "top"],
    "exponential": ["tau", "half_time", "start", "plateau"],
}


def hill(x, ec50, slope=1.0):
    return x**slope / (x**slope + ec50**slope)


def recovery(x, tau):
    return 1 - np.exp(-x / tau)


def one(x, y, model=None):
    return fit_curves("y ~ x", pd.DataFrame({"x": x, "y": y}), by=None, model=model).table.iloc[0]


def in_pairs(x, y, model, spread):
    """Two rows at each x, whose mean lies on the curve: scatter without chance."""
    return one(np.tile(x, 2), np.concatenate([y - spread, y + spread]), model)


@pytest.mark.parametrize(
    ("model", "peer"), [("hill", "drc"), ("hill", "nls"), ("exponential", "nls")]
)
def test_published_data_agree_with_r(model, peer):
    for name, case in from_r("curves", model).items():
        row = one(case["x"], case["y"], model)
        assert row[list(case[peer])].to_dict() == pytest.approx(case[peer], rel=1e-4)
        # Its doses of 20 and 40 lie near the plateaus, so a step between them fits nearly as well.
        assert row.note == ("hill may be far steeper" if name == "Bentazone" else "")


def test_numbers_without_a_model_come_from_the_means():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.choice([0, 1, 2.5, 7, 8, 20], 40)})
    frame["y"] = frame.x * np.exp(-frame.x / 5) + rng.normal(0, 0.1, 40)
    means = frame.groupby("x").y.mean()
    expected = {
        "n": 40,
        "auc": integrate.trapezoid(means, means.index),
        "peak": means.max(),
        "peak_at": means.idxmax(),
        "first": means[0],
        "last": means[20],
        "slope": stats.linregress(frame.x, frame.y).slope,
    }
    assert one(frame.x, frame.y).drop("note").to_dict() == pytest.approx(expected)


@given(
    model=st.sampled_from(list(ESTIMATES)),
    middle=st.floats(1, 10),
    slope=st.floats(0.8, 3),
    x_power=st.integers(-15, 15),
    y_power=st.integers(-15, 15),
    falls=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_exact_curves_are_recovered_in_any_unit_order_and_spacing(
    model, middle, slope, x_power, y_power, falls, seed
):
    rng, x_unit, y_unit = np.random.default_rng(seed), 10.0**x_power, 10.0**y_power
    x = rng.permutation(DOSES * rng.uniform(0.8, 1.2, len(DOSES)))
    start, end = (5 * y_unit, 2 * y_unit) if falls else (2 * y_unit, 5 * y_unit)
    if model == "hill":
        progress = hill(x, middle, slope)
        expected = [middle * x_unit, -slope if falls else slope, 2 * y_unit, 5 * y_unit]
    else:
        progress = recovery(x, middle)
        expected = [middle * x_unit, middle * x_unit * np.log(2), start, end]
    row = one(x * x_unit, start + (end - start) * progress, model)
    np.testing.assert_allclose(row[ESTIMATES[model]].astype(float), expected, rtol=1e-5)
    assert row.note == ""


def test_start_is_at_the_first_time_even_on_a_clock_of_milliseconds():
    row = one(1.7e9 + TIMES / 1000, 3 + recovery(TIMES, 9), "exponential")
    assert [row.tau, row.start] == pytest.approx([0.009, 3], rel=1e-3)


def test_doses_that_differ_by_rounding_are_one():
    assert one([0, 0.3, 0.1 * 3], [0, 1, 3])["last"] == 2


def test_steep_precise_curves_reach_the_least_squares():
    """Their best point on the grid is often a step, from which no gradient leads away."""
    rng = np.random.default_rng(0)
    x = np.repeat(np.geomspace(1, 1e6, 8), 2)
    for ec50 in np.geomspace(100, 1e4, 40):
        y = hill(x, ec50, 4) + rng.normal(0, 1e-4, len(x))
        best = optimize.least_squares(
            lambda p, y=y: p[0] + p[1] * hill(x, np.exp(p[2]), p[3]) - y, [0, 1, np.log(ec50), 4]
        )
        left = (1 - one(x, y, "hill").r2) * len(y) * y.var()
        assert left < 2.1 * best.cost


def test_long_curves_are_searched_in_chunks(monkeypatch):
    whole = in_pairs(DOSES, hill(DOSES, 2), "hill", 0.05)
    monkeypatch.setattr(regression, "_CHUNK", 1000)
    assert in_pairs(DOSES, hill(DOSES, 2), "hill", 0.05).ec50 == pytest.approx(whole.ec50)


NO_ZERO = DOSES[1:]
WITHHELD = {
    "constant": ("hill", DOSES, 0 * DOSES + 0.1, 0, "flat"),
    "lost in noise": ("hill", DOSES, hill(DOSES, 3), 0.6, "flat"),
    "part of the way": ("hill", DOSES, hill(DOSES, 100), 0.001, "no plateau by the highest"),
    "plateau in doubt": ("hill", DOSES, hill(DOSES, 40), 0.08, "no plateau by the highest"),
    "beyond the doses": ("hill", DOSES, hill(DOSES, 1000), 0.001, "no plateau by the highest"),
    "noisy at the top": ("hill", DOSES, hill(DOSES, 15), 0.2, "may lie above"),
    "potent": ("hill", DOSES, hill(DOSES, 0.01), 0.001, "may lie below"),
    "no baseline": ("hill", NO_ZERO, hill(NO_ZERO, 0.08), 0.001, "no plateau at the lowest"),
    "bell": ("hill", DOSES, hill(DOSES, 0.3, 2) - hill(DOSES, 300, 2), 0.01, "not shaped like"),
    "three doses": ("hill", DOSES[3:6], hill(DOSES[3:6], 1), 0.01, "too few doses"),
    "slow": ("exponential", TIMES, recovery(TIMES, 50), 0.001, "no plateau"),
    "slow in doubt": ("exponential", TIMES, recovery(TIMES, 28), 0.4, "no plateau"),
    "growth": ("exponential", TIMES, np.exp(TIMES / 100), 0.001, "no plateau"),
    "fast": ("exponential", TIMES, recovery(TIMES, 0.4), 0.001, "too fast"),
    "fast in doubt": ("exponential", TIMES, recovery(TIMES, 0.7), 0.25, "too fast"),
    "transient": ("exponential", TIMES, TIMES * np.exp(-TIMES / 15), 0.01, "not shaped like"),
}


@pytest.mark.parametrize("case", WITHHELD)
def test_a_doubtful_curve_gets_a_note_and_no_estimate(case):
    model, x, y, spread, note = WITHHELD[case]
    row = in_pairs(x, y, model, spread)
    assert note in row.note
    assert row[ESTIMATES[model]].isna().all()
    assert row.auc == pytest.approx(integrate.trapezoid(y, x))


@pytest.mark.parametrize(("ec50", "spread"), [(40, 0.005), (10, 0.1)])
def test_one_sure_dose_or_two_doses_show_a_plateau(ec50, spread):
    assert in_pairs(DOSES, hill(DOSES, ec50), "hill", spread).ec50 == pytest.approx(ec50)


def test_as_many_points_as_parameters_are_too_few():
    assert one([0, 1, 3], [0, 2, 3], "exponential").note == "too few times for a fit"


@pytest.mark.parametrize("ec50", [1.8, 2.9])
def test_a_step_has_an_ec50_between_its_doses_and_no_slope(ec50):
    row = in_pairs(DOSES, hill(DOSES, ec50, 12), "hill", 0.002)
    assert 1 < row.ec50 < 3 and np.isnan(row.hill) and "rough" in row.note


def test_two_phases_get_a_note_and_keep_their_tau():
    noise = np.random.default_rng(0).normal(0, 0.005, len(TIMES))
    row = one(TIMES, recovery(TIMES, 3) + recovery(TIMES, 12) + noise, "exponential")
    assert row.note == "departs from a single exponential" and 3 < row.tau < 12


def test_many_cells_of_a_well_do_not_outweigh_the_scatter_of_wells():
    wells = hill(DOSES, 30) + 0.07 * (-1) ** np.arange(len(DOSES))
    row = in_pairs(np.tile(DOSES, 50), np.tile(wells, 50), "hill", 0.01)
    assert row.note.startswith("departs") and np.isnan(row.ec50)


@pytest.mark.parametrize(("factor", "departs"), [(0.98, False), (1.02, True)])
def test_lack_of_fit_is_the_classical_f_test(factor, departs):
    y = hill(DOSES, 3) + 0.01 * (-1) ** np.arange(len(DOSES))
    fit = optimize.least_squares(lambda p: p[0] + p[1] * hill(DOSES, *p[2:]) - y, [0, 1, 3, 1])
    misfit = 2 * np.sum(fit.fun**2) / (10 - 4)
    pure = misfit / (factor * stats.f.isf(0.01, 10 - 4, 20 - 10))
    assert ("departs" in in_pairs(DOSES, y, "hill", np.sqrt(pure / 2)).note) == departs


@pytest.mark.parametrize(("factor", "flat"), [(0.98, True), (1.02, False)])
def test_flatness_is_the_f_test_against_a_level_line(factor, flat):
    y = recovery(TIMES, 9)
    error = 120 * y.var() / 2 / (factor * stats.f.isf(0.05, 2, 117))
    assert ("flat" in in_pairs(TIMES, y, "exponential", np.sqrt(error * 117 / 120)).note) == flat


def test_a_step_of_rounding_error_is_flat():
    row = one(DOSES, np.where(DOSES > 2, 1 + 1e-14, 1), "hill")
    assert row.note.startswith("flat") and np.isnan(row.ec50)
