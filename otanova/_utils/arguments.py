"""Checks of single arguments, shared by all entry points."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError, unknown

Seed = int | np.random.Generator | None


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OTAnovaError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_flag(name: str, value: Any, *, auto: bool = False) -> None:
    """Refuse an option that is not True or False or, where that is allowed, "auto"."""
    if not isinstance(value, bool | np.bool_) and not (auto and str(value) == "auto"):
        choices = "True, False or 'auto'" if auto else "True or False"
        raise OTAnovaError(f"{name} must be {choices}, not {value!r}.")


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


def finite_array(name: str, values: Any, dimensions: int) -> Floats:
    """Return a copy as float64, or say why the values are no array of finite numbers."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise OTAnovaError(f"{name} must be an array of numbers.") from None
    if array.ndim != dimensions or not array.size:
        raise OTAnovaError(
            f"{name} must be a {dimensions}-D array, but its shape is {array.shape}."
        )
    if not np.isfinite(array).all():
        raise OTAnovaError(f"{name} must not hold missing or infinite values.")
    return array
