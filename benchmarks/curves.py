"""How often `fit_curves` gives a wrong number or none, and its speed: docs/curves.md."""

import time
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import main, markdown, percent
from scipy.optimize import curve_fit

from otanova import OTAnovaWarning, fit_curves

CURVES = 1000
DOSES = np.array([0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300])
TIMES = np.arange(60.0)
#: From x (curves × points) and each curve's true EC50 or tau (curves × 1) to y, which spans 1.
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]


def hill(slope: float) -> Shape:
    return lambda x, ec50: x**slope / (x**slope + ec50**slope)


def recovery(x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return 1 - np.exp(-x / tau)


def flat(x: np.ndarray, _: np.ndarray) -> np.ndarray:
    return 0 * x


def bell(x: np.ndarray, ec50: np.ndarray) -> np.ndarray:
    return hill(2)(x, ec50) - hill(2)(x, 50 * ec50)


def transient(x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return x / tau * np.exp(1 - x / tau)


def two_phases(x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return (recovery(x, tau / 2) + recovery(x, tau * 2)) / 2


def bleached(x: np.ndarray, tau: np.ndarray) -> np.ndarray:
    return np.where(x < 5, 1, recovery(x - 5, tau))


class Scenario(NamedTuple):
    """Curves whose true values are log-uniform in a range. `exists` is False if they have none."""

    model: str
    shape: Shape
    truths: tuple[float, float]
    x: np.ndarray
    noise: float = 0.05
    exists: bool = True


TWICE = np.repeat(DOSES, 2)
SCENARIOS = {
    "10 doses in duplicate": Scenario("hill", hill(1), (0.3, 10), TWICE),
    "the same, with 15% noise": Scenario("hill", hill(1), (0.3, 10), TWICE, 0.15),
    "the same, Hill slope 4": Scenario("hill", hill(4), (0.3, 10), TWICE),
    "10 single doses": Scenario("hill", hill(1), (0.3, 10), DOSES),
    "6 single doses": Scenario("hill", hill(1), (1, 5), np.array([0, 0.1, 1, 3, 10, 100])),
    "flat": Scenario("hill", flat, (1, 1), TWICE, exists=False),
    "50–75% of the way at the top dose": Scenario("hill", hill(1), (100, 300), TWICE),
    "EC50 above the doses": Scenario("hill", hill(1), (300, 3000), TWICE),
    "EC50 below the doses": Scenario("hill", hill(1), (0.003, 0.03), TWICE),
    "bell-shaped": Scenario("hill", bell, (0.1, 1), TWICE, exists=False),
    "60 times": Scenario("exponential", recovery, (2, 20), TIMES),
    "6 times": Scenario("exponential", recovery, (4, 12), np.array([0, 2, 5, 10, 20, 60.0])),
    "flat in time": Scenario("exponential", flat, (1, 1), TIMES, exists=False),
    "tau beyond the last time": Scenario("exponential", recovery, (60, 600), TIMES),
    "over by the second time": Scenario("exponential", recovery, (0.03, 0.3), TIMES),
    "a rise and a fall in time": Scenario("exponential", transient, (3, 15), TIMES, exists=False),
    "two phases, at half and twice tau": Scenario("exponential", two_phases, (3, 10), TIMES, 0.01),
    "with 5 frames before a bleach": Scenario("exponential", bleached, (2, 20), TIMES),
}


def simulated(name: str, count: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return curves that rise or fall, in units from 1e-12 to 1e12, and their true values."""
    scenario, rng = SCENARIOS[name], np.random.default_rng(zlib.crc32(name.encode()))
    truths = np.exp(rng.uniform(*np.log(scenario.truths), (count, 1)))
    x = np.tile(scenario.x, (count, 1))
    y = rng.choice([-1, 1], (count, 1)) * scenario.shape(x, truths)
    y += rng.normal(2, scenario.noise, x.shape)
    x_unit, y_unit = 10 ** rng.uniform(-12, 12, (2, count, 1))
    curve = np.repeat(np.arange(count), len(scenario.x))
    frame = pd.DataFrame({"curve": curve, "x": (x * x_unit).ravel(), "y": (y * y_unit).ravel()})
    return frame, (truths * x_unit).ravel()


def fitted(frame: pd.DataFrame, model: str) -> np.ndarray:
    """Return each curve's EC50 or tau."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OTAnovaWarning)
        table = fit_curves("y ~ x", frame, by="curve", model=model, progress=False).table
    return table["ec50" if model == "hill" else "tau"].to_numpy()


def reliability(fraction: float) -> str:
    """Count the curves that get a number, and those that get a wrong one."""
    rows = []
    for name, scenario in SCENARIOS.items():
        frame, truths = simulated(name, int(CURVES * fraction))
        estimates = fitted(frame, scenario.model)
        given = ~np.isnan(estimates)
        wrong = np.abs(np.log2(estimates / truths)) > 1 if scenario.exists else given
        rows.append([scenario.model, name, percent(given.mean()), percent(wrong.mean())])
    return markdown(["model", "simulated curves", "% with a number", "% wrong"], rows, 2)


def by_curve_fit(frame: pd.DataFrame, model: str) -> None:
    """Fit each curve by plain scipy, from the usual guesses, with no checks."""

    def logistic(
        x: np.ndarray, start: float, end: float, log_ec50: float, slope: float
    ) -> np.ndarray:
        return start + (end - start) / (1 + (np.exp(log_ec50) / x) ** slope)

    def exponential(x: np.ndarray, start: float, end: float, tau: float) -> np.ndarray:
        return end + (start - end) * np.exp(-x / tau)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _, rows in frame.groupby("curve"):
            x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
            x, y = x / np.median(x), y / y.mean()
            guess = [y[0], y[-1], 0, 1] if model == "hill" else [y[0], y[-1], 0.3]
            curve_fit(logistic if model == "hill" else exponential, x, y, guess, maxfev=10_000)


def speed(fraction: float) -> str:
    """Set the CPU time against that of scipy's curve_fit, in the same run."""
    rows = []
    for name in ("10 doses in duplicate", "60 times"):
        frame, _ = simulated(name, int(CURVES * fraction))
        seconds = []
        for method in (fitted, by_curve_fit):
            method(frame[frame["curve"] == 0], SCENARIOS[name].model)  # for the imports
            started = time.process_time()
            method(frame, SCENARIOS[name].model)
            seconds.append(time.process_time() - started)
        rows.append([name, *(f"{own:.1f}" for own in seconds), f"{seconds[0] / seconds[1]:.1f}"])
    return markdown(["1,000 curves of", "`fit_curves` (s)", "`curve_fit` (s)", "ratio"], rows)


if __name__ == "__main__":
    main("validation.md", {"reliability": reliability, "speed": speed}, __doc__)
