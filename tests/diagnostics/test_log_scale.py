"""The note that suggests the log scale."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_band, factorial, quick, replicated

from otanova.diagnostics import log_scale


def advice(formula, frame, **options):
    fit = quick(formula, frame, bins=4, n_resamples=1, **options)
    return [note for note in fit.notes if "grows with the mean" in note]


@pytest.fixture
def folds():
    """A triples y, and so does each step between three experiments."""
    frame = replicated({"A": 2, "B": 2}, 3, rows=30)
    return frame.assign(y=np.exp(0.3 * frame.y) * 3.0 ** ((frame.A == "a1") + frame.number))


@pytest.mark.parametrize("options", [{"unit": "mouse"}, {"block": "number"}, {}])
def test_the_note_gives_a_call_that_works(folds, options):
    frame = folds.rename(columns={"y": "Area (µm)"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = quick('Q("Area (µm)") ~ A*B', frame, **options)
        printed = " ".join(str(fit).split())
    formula = re.search(r"Note: The spread of Area \(µm\) .* ot_anova\('(.*)', \.\.\.\)", printed)[
        1
    ]
    assert formula == 'np.log(Q("Area (µm)")) ~ A*B'
    assert advice(formula, frame, **options) == []


def test_one_value_a_dish(folds):
    dishes = folds.groupby(["A", "B", "number"], as_index=False).y.mean()
    assert advice("y ~ A*B", dishes, block="number")
    assert not advice("y ~ A*B", dishes.assign(y=np.log(dishes.y) + 1), block="number")


def test_zeros_get_ratios_where_those_exist(folds):
    counts = folds.assign(y=np.random.default_rng(0).poisson(folds.y))
    (note,) = advice("y ~ A*B", counts, block="number")
    assert 'question="ratio"' in note and "np.log" not in note
    assert not advice("y ~ A*B", counts, block="number", question="ratio")
    assert not advice("y ~ A*B", counts.assign(y=counts.y * (counts.mouse > 0)), block="number")


def test_of_several_responses_the_right_one_is_named(folds):
    (note,) = advice("z + y ~ A*B", folds, unit="mouse")
    assert "spread of y grows" in note and "np.log(y)" in note


def test_no_advice_where_the_log_cannot_help(folds):
    assert not advice("y ~ A*B", folds.assign(y=folds.y - 1), unit="mouse")
    assert not advice("np.sqrt(y) ~ A*B", folds, unit="mouse")
    frame = factorial({"A": 2}, 5000)
    treated = frame.A == "a1"
    assert not advice("y ~ A", frame.assign(y=np.exp(0.3 * frame.y) * (1 + 0.15 * treated)))
    assert not advice("y ~ A", frame.assign(y=100 + 30 * treated + frame.y * (1 + 5 * treated)))


def test_one_replicate_in_the_wrong_units_is_no_reason():
    frame = replicated({"A": 2}, 5, rows=30)
    frame["y"] = (frame.y + 10) * np.where(frame.mouse == 3, 10, 1)
    assert not advice("y ~ A", frame, unit="mouse")


def test_a_control_that_was_set_to_1_is_no_reason():
    frame = pd.DataFrame({"A": ["c", "t"] * 4, "y": [1, 2.5, 1, 3.4, 1, 2.8, 1, 3.1]})
    assert not advice("y ~ A", frame.assign(day=frame.index // 2), block="day")


@pytest.mark.parametrize(("units", "rows"), [(20, 10), (40, 1)])
def test_skewed_noise_alone_is_seldom_a_reason(units, rows):
    """One large value raises both the mean and the spread of its sample."""
    rng = np.random.default_rng(0)
    frame = replicated({"A": 2}, units, rows=rows)
    found = [
        bool(advice("y ~ A", frame.assign(y=rng.exponential(size=len(frame)) + 1), unit="number"))
        for _ in range(60)
    ]
    assert np.mean(found) < binomial_band(0.1, 60)[1]


def share_advised(draw, rows, runs=40):
    """Count over 2 × 100 mice. `draw` gets a generator, and each row's treatment and mouse."""
    rng = np.random.default_rng(0)
    frame = replicated({"A": 2}, 100, rows=rows)
    treated, mouse = (frame.A == "a1").to_numpy(), frame.mouse.to_numpy()
    frames = (frame.assign(y=draw(rng, treated, mouse)) for _ in range(runs))
    return np.mean([bool(advice("y ~ A", drawn, unit="mouse")) for drawn in frames])


@pytest.mark.filterwarnings("ignore:y is about")
@pytest.mark.parametrize(
    ("rows", "effect", "mouse_sd"),
    [
        pytest.param(2, 1, 0, id="means of duplicates are mostly noise"),
        pytest.param(6, 0, 0, id="all mice have one level"),
        pytest.param(3, 0, 0.7, id="triplicates understate their skewness"),
    ],
)
def test_a_few_skewed_rows_are_seldom_a_reason(rows, effect, mouse_sd):
    def draw(rng, treated, mouse):
        levels = 3 + effect * treated + rng.normal(0, mouse_sd, 200)[mouse]
        return levels + rng.lognormal(0, 0.8, len(mouse))

    assert share_advised(draw, rows) < binomial_band(0.1, 40)[1]


def test_duplicates_show_a_fold_change():
    def draw(rng, treated, mouse):
        return 2.0**treated * rng.lognormal(0, 0.4, len(mouse))

    assert share_advised(draw, rows=2) >= 0.8


@pytest.mark.parametrize("reader_sd", [0, 0.01])
def test_technical_duplicates_do_not_hide_mice_that_differ_by_factors(reader_sd):
    rng = np.random.default_rng(0)
    frame = replicated({"A": 3}, 10, rows=2)
    steps = frame.A.str[1].astype(int)
    own = rng.normal(0, 0.3, 30)[frame.mouse]
    reader = rng.normal(0, reader_sd, len(frame))
    assert advice("y ~ A", frame.assign(y=3.0**steps * np.exp(own) + reader), unit="mouse")
    assert not advice("y ~ A", frame.assign(y=3.0**steps + own + reader), unit="mouse")


def test_the_other_conditions_speak_beside_a_control_that_was_set_to_1():
    frame = factorial({"A": 4}, 10)
    steps = frame.A.str[1].astype(int)
    noise = 0.3 * frame.y * (steps > 0)
    assert advice("y ~ A", frame.assign(y=3.0**steps * np.exp(noise)))
    assert not advice("y ~ A", frame.assign(y=1 + 20 * (steps > 0) + noise))


def test_a_response_with_zeros_is_not_sent_to_the_log_with_the_others(folds):
    frame = folds.assign(count=np.random.default_rng(0).poisson(folds.y))
    (note,) = advice("count + y ~ A*B", frame, block="number")
    assert "np.log(y)" in note and "effect='ratio'" in note


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_measurement_does_not_matter(folds, unit):
    assert advice("y ~ A*B", folds.assign(y=folds.y * unit), unit="mouse")


def test_rows_that_vary_more_than_their_mice_decide_alone():
    rng = np.random.default_rng(0)
    frame = replicated({"A": 3}, 10, rows=400)
    mice = 60 * 3.0 ** frame.A.str[1].astype(int) * rng.lognormal(0, 0.01, 30)[frame.mouse]
    assert advice("y ~ A", frame.assign(y=mice), unit="mouse")
    assert not advice("y ~ A", frame.assign(y=mice + rng.normal(0, 8, len(frame))), unit="mouse")


def test_dividing_three_experiments_by_their_controls_is_seldom_a_reason():
    rng = np.random.default_rng(0)
    frame = replicated({"A": 4}, 3, rows=30)
    found = []
    for _ in range(40):
        dishes = rng.normal(0, 0.3, 12)[frame.mouse]
        raw = 8 + 8 * frame.number + 5 * (frame.A != "a0") + dishes + rng.normal(size=len(frame))
        control = raw[frame.A == "a0"].groupby(frame.number).mean().to_numpy()
        divided = frame.assign(y=raw / control[frame.number])
        found.append(bool(advice("y ~ A", divided, block="number")))
    assert np.mean(found) < binomial_band(0.1, 40)[1]


def test_two_tests_share_the_level(folds, monkeypatch):
    """The one-sided normal quantiles are 1.64 at 5% and 1.96 at 2.5%."""
    for scores, advised in [([1.8], True), ([1.8, 0.0], False), ([0.0, 2.0], True)]:
        monkeypatch.setattr(log_scale, "_evidence", lambda *_, scores=scores: scores)
        assert bool(advice("y ~ A*B", folds, unit="mouse")) == advised
