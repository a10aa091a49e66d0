"""The options of a test, checked once."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from otanova.arrays import Floats
from otanova.errors import OTAnovaError, unknown

METHODS = (
    "auto",
    "plug-in",
    "bootstrap",
    "m-out-of-n",
    "permutation",
    "half-sample",
    "rotation",
    "stratified",
)
STATISTICS = ("fdott", "barycenter")

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Settings:
    """How to draw from the null, and how often. `ot_anova` documents the fields."""

    method: str = "auto"
    pool: bool = False
    m_exponent: float = 0.5
    statistic: str = "fdott"
    n_resamples: int | str = "auto"
    seed: int = 0
    n_jobs: int = -1
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("statistic", self.statistic, STATISTICS)
        if self.n_resamples != "auto":
            check_count("n_resamples", self.n_resamples)
        check_fraction("m_exponent", self.m_exponent)
        if not isinstance(self.n_jobs, Integral) or self.n_jobs == 0:
            raise OTAnovaError(f"n_jobs must be a count, or -1 for all cores, not {self.n_jobs!r}.")
        if self.progress not in (True, False, "auto"):
            raise OTAnovaError(f"progress must be True, False or 'auto', not {self.progress!r}.")
        if self.pool not in (True, False):
            raise OTAnovaError(f"pool must be True or False, not {self.pool!r}.")
        if self.pool and self.method == "auto":
            object.__setattr__(self, "method", "plug-in")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OTAnovaError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OTAnovaError(f"{name} must lie between 0 and 1, not {value!r}.")


def seed_from(rng: Seed) -> int:
    """Return the integer seed that reproduces a run: `rng` itself, or one drawn from it."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**53))
    if not isinstance(rng, Integral) or rng < 0:
        raise OTAnovaError(f"rng must be a seed of 0 or more, a Generator or None, not {rng!r}.")
    return int(rng)


def barycenter_weights(weights: Any, cells: int, statistic: str) -> Floats:
    """Return positive weights that sum to 1, equal ones by default."""
    if weights is None:
        return np.full(cells, 1 / cells)
    if statistic != "barycenter":
        raise OTAnovaError(
            "weights belong to statistic='barycenter'. For frequencies, use counts=."
        )
    try:
        values = np.array(weights, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (cells,) or not (np.isfinite(values) & (values > 0)).all():
        raise OTAnovaError(f"weights must be {cells} positive numbers, one for each cell.")
    return values / values.sum()
