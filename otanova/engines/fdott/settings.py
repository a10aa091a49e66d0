"""The options of a test, checked once."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from otanova._utils.arguments import check_choice, check_count, check_flag, check_fraction
from otanova._utils.arrays import Floats
from otanova.errors import OTAnovaError

STATISTICS = ("fdott", "barycenter")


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
    align: bool | str = "auto"

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, STATISTICS)
        if self.n_resamples != "auto":
            check_count("n_resamples", self.n_resamples)
        check_flag("align", self.align, auto=True)
        check_fraction("m_exponent", self.m_exponent)
        if not isinstance(self.n_jobs, Integral) or self.n_jobs == 0:
            raise OTAnovaError(f"n_jobs must be a count, or -1 for all cores, not {self.n_jobs!r}.")
        if self.progress not in (True, False, "auto"):
            raise OTAnovaError(f"progress must be True, False or 'auto', not {self.progress!r}.")
        if self.pool not in (True, False):
            raise OTAnovaError(f"pool must be True or False, not {self.pool!r}.")
        if self.pool and self.method == "auto":
            object.__setattr__(self, "method", "plug-in")

    @property
    def mixes_conditions(self) -> bool:
        """Whether the draws that were asked for hold only if all conditions are equal."""
        return bool(self.pool) or self.method == "permutation"


def barycenter_weights(weights: Any, cells: int, statistic: str) -> Floats:
    """Return positive weights that sum to 1, equal ones by default."""
    if weights is None:
        return np.full(cells, 1 / cells)
    if statistic != "barycenter":
        raise OTAnovaError(
            "weights belong to statistic='barycenter'. If each row is one replicate, such as a "
            "share with its total, leave them out, and write share(k, of=total) as the response. "
            "Use counts= only if a row stands for so many independent observations of that very "
            "value; otherwise p-values are far too small."
        )
    try:
        values = np.array(weights, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (cells,) or not (np.isfinite(values) & (values > 0)).all():
        raise OTAnovaError(f"weights must be {cells} positive numbers, one for each condition.")
    return values / values.sum()
