"""The curves that can be fitted, and when their parameters can be believed.

Each is y = start + change · g(u; θ). The *place* u is the dose or time on a ruler from 0 to 1,
so that no unit matters. The *progress* g goes from 0 to 1, and θ sets its shape.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats

#: A plateau begins this share of the change from its level: at the bend point of a logistic curve
#: (Sebaugh and McCray 2003, Pharmaceutical Statistics 2, 167).
BEND = 0.176
#: Stands for log 0, and unlike −∞ it can be multiplied by 0.
_PLACE_OF_ZERO = -1e6


class Fit(NamedTuple):
    """A fitted curve. Its ruler starts at `origin`, and is `span` long."""

    origin: float
    span: float
    theta: Floats
    start: float
    change: float


class Doubt(NamedTuple):
    """A note on a curve, and the columns that it leaves empty."""

    note: str
    empty: tuple[str, ...] = ()


class Model(ABC):
    """A family of curves."""

    #: The table's columns, as `estimates` gives them. The first is what the model is used for.
    columns: tuple[str, ...]
    #: What x holds, in the plural; and the curve's name in a sentence.
    noun: str
    name: str
    #: What the curves that get no estimate tend to be.
    extreme: str
    #: Values of θ (candidates × parameters) from far too early to far too late for the data.
    grid: Floats

    @property
    def size(self) -> int:
        """The number of parameters."""
        return 2 + self.grid.shape[1]

    def predict(self, fit: Fit, x: Floats) -> Floats:
        """Return the fitted values."""
        places = self.places(x, fit.origin, fit.span)
        return fit.start + fit.change * self.progress(places, fit.theta)

    def rivals(self, places: Floats, theta: Floats) -> Floats:
        """Return other θ (in rows) that may fit as well as this one, and that the grid can miss."""
        return theta[None]

    @abstractmethod
    def ruler(self, x: Floats) -> tuple[float, float]:
        """Return the origin and span for distinct, rising x."""

    @abstractmethod
    def places(self, x: Floats, origin: float, span: float) -> Floats:
        """Return u."""

    @abstractmethod
    def progress(self, places: Floats, theta: Floats) -> Floats:
        """Return g. With θ of shape parameters × candidates × 1, one row for each candidate."""

    @abstractmethod
    def tangents(self, places: Floats, theta: Floats) -> list[Floats]:
        """Return vectors that span the derivatives of g by θ."""

    @abstractmethod
    def estimates(self, fit: Fit) -> tuple[float, ...]:
        """Return the values of `columns`."""

    @abstractmethod
    def doubt(self, progress: Floats, plausible: Floats) -> Doubt | None:
        """Judge a curve that is not flat.

        `progress` is the fitted g at each distinct x. `plausible` has the θ (in rows) that a
        95% profile interval admits, among them the fitted one.
        """


class Hill(Model):
    """y = bottom + (top − bottom) / (1 + (ec50 / x)^hill), with bottom < top.

    u is log x, from the lowest positive dose to the highest. g = 1 / (1 + exp(−k (u − m))), and
    θ = (m, log k).
    """

    columns = ("ec50", "hill", "bottom", "top")
    noun = "doses"
    name = "Hill curve"
    extreme = "most resistant or most sensitive"
    _midpoints = np.concatenate([[-2, -1, -0.5, -0.2], np.linspace(0, 1, 41), [1.2, 1.5, 2, 3]])
    _log_steepness = np.linspace(np.log(0.5), np.log(500), 25)
    grid = np.stack(np.meshgrid(_midpoints, _log_steepness), axis=-1).reshape(-1, 2)

    def rivals(self, places: Floats, theta: Floats) -> Floats:
        """A lone dose on the slope fixes one point, about which the curve can turn."""
        midpoint, log_steepness = theta
        pivot = places[np.abs(places - midpoint).argmin()]
        midpoints = pivot + (midpoint - pivot) * np.exp(log_steepness - self._log_steepness)
        return np.column_stack([midpoints, self._log_steepness])

    def ruler(self, x: Floats) -> tuple[float, float]:
        lowest, highest = np.log(x[x > 0][[0, -1]])
        return lowest, highest - lowest

    def places(self, x: Floats, origin: float, span: float) -> Floats:
        with np.errstate(divide="ignore"):
            return np.maximum((np.log(x) - origin) / span, _PLACE_OF_ZERO)

    def progress(self, places: Floats, theta: Floats) -> Floats:
        midpoint, log_steepness = theta
        return 1 / (1 + np.exp(np.minimum(np.exp(log_steepness) * (midpoint - places), 100)))

    def tangents(self, places: Floats, theta: Floats) -> list[Floats]:
        progress = self.progress(places, theta)
        slope = progress * (1 - progress)
        return [slope, slope * places]

    def estimates(self, fit: Fit) -> tuple[float, ...]:
        midpoint, log_steepness = fit.theta
        ec50 = np.exp(fit.origin + midpoint * fit.span)
        hill = np.sign(fit.change) * np.exp(log_steepness) / fit.span
        return ec50, hill, *sorted([fit.start, fit.start + fit.change])

    def doubt(self, progress: Floats, plausible: Floats) -> Doubt | None:
        midpoints, log_steepness = plausible.T
        # Two doses on the plateau show it (Sebaugh 2011, Pharmaceutical Statistics 10, 128).
        # One will do if every plausible curve has it there.
        at_highest = self.progress(np.ones(1), plausible.T)
        if max(progress[-2], at_highest.min()) < 1 - BEND:
            return Doubt("no plateau by the highest dose", self.columns)
        if midpoints.min() <= 0:
            return Doubt("ec50 may lie below the lowest dose", self.columns)
        if midpoints.max() >= 1:
            return Doubt("ec50 may lie above the highest dose", self.columns)
        if progress[0] > BEND:
            return Doubt("no plateau at the lowest dose", self.columns)
        if log_steepness.max() < self._log_steepness[-1]:
            return None
        if np.sum((progress > 0.05) & (progress < 0.95)) < 2:
            return Doubt("too few doses on the slope: no hill, and ec50 is rough", ("hill",))
        return Doubt("hill may be far steeper")


class Exponential(Model):
    """y = plateau + (start − plateau) · exp(−(x − x₀) / tau), where x₀ is the curve's first time.

    u is x, from the first time to the last. g = 1 − exp(−u / t), and θ = (log t).
    """

    columns = ("tau", "half_time", "start", "plateau")
    noun = "times"
    name = "single exponential"
    extreme = "slowest or fastest"
    #: With this t, the curve is half way at the last time.
    _log_slowest = -np.log(np.log(2))
    grid = _log_slowest + np.arange(-120, 41)[:, None] / 8

    def ruler(self, x: Floats) -> tuple[float, float]:
        return x[0], x[-1] - x[0]

    def places(self, x: Floats, origin: float, span: float) -> Floats:
        return (x - origin) / span

    def progress(self, places: Floats, theta: Floats) -> Floats:
        return -np.expm1(-places * np.exp(-theta[0]))

    def tangents(self, places: Floats, theta: Floats) -> list[Floats]:
        return [places * np.exp(-theta[0]) * (1 - self.progress(places, theta))]

    def estimates(self, fit: Fit) -> tuple[float, ...]:
        tau = np.exp(fit.theta[0]) * fit.span
        return tau, tau * np.log(2), fit.start, fit.start + fit.change

    def doubt(self, progress: Floats, plausible: Floats) -> Doubt | None:
        if progress[-1] < 1 - BEND or plausible.max() >= self._log_slowest:
            return Doubt("no plateau by the last time", self.columns)
        if progress[1] > 1 - BEND or plausible.min() <= self.grid.min():
            return Doubt("too fast for these times", self.columns)
        return None


MODELS: dict[str, Model] = {"hill": Hill(), "exponential": Exponential()}
