"""Which null model suits which data: the rules of `method="auto"`, refusals and cautions.

The thresholds come from the calibration study in docs/validation.md.
"""

import math

import numpy as np

from otanova.arrays import Floats
from otanova.errors import OTAnovaError
from otanova.inference.nulls.gaussian import PairPlugIn, PlugIn
from otanova.inference.nulls.local_pooling import LocalPooling
from otanova.inference.nulls.model import NullModel
from otanova.inference.nulls.permutation import (
    Permutation,
    StratifiedPermutation,
    UnitPermutation,
    log_relabellings,
    possible_strata,
)
from otanova.inference.nulls.resampling import MAX_WITHOUT_REPLACEMENT, Bootstrap, HalfSample
from otanova.inference.nulls.rotation import Rotation
from otanova.inference.samples import CountSample, PairSample, Sample, UnitSample
from otanova.inference.settings import Settings
from otanova.transport.closed_forms import CircleNorm, LineNorm
from otanova.transport.norm import Norm

#: From this many independent observations in every cell, large-sample methods hold their level.
LARGE_CELL = 200
#: Bins are well filled when every cell has this many observations for each bin that it occupies.
WELL_FILLED = 5
#: With fewer relabellings than this, a permutation test has too few p-values to offer.
FEW_RELABELLINGS = 200
#: The most values in the residuals of independent rows: distinct observations × support points.
MAX_RESIDUAL_VALUES = 25_000_000


def automatic_method(sample: Sample, norm: Norm, rows: Floats, *, all_equal: bool) -> str:
    """Apply the rules of `method="auto"` to one hypothesis."""
    small = sample.sizes.min() < LARGE_CELL
    if isinstance(sample, UnitSample):
        return "rotation"
    if isinstance(sample, PairSample) or sample.sizes.sum() >= MAX_WITHOUT_REPLACEMENT:
        return "rotation" if small else "plug-in"
    if all_equal or small:
        # Off a line, a handful of points is too sparse to rotate, and few p-values must do.
        on_line = isinstance(norm, LineNorm | CircleNorm)
        if on_line and relabellings(sample, rows, all_equal=all_equal) < math.log(FEW_RELABELLINGS):
            return "rotation"
        return "permutation" if all_equal else "stratified"
    return "plug-in" if is_well_filled(sample) else "half-sample"


def centred_method(sample: Sample, method: str) -> str:
    """Return the nearest method whose draws hold where cells differ, as Tukey's test needs."""
    if method in ("rotation", "stratified"):
        return "pooled" if isinstance(sample, CountSample) else "residual"
    return "bootstrap" if method == "m-out-of-n" else method


def relabellings(sample: CountSample, rows: Floats, *, all_equal: bool) -> float:
    """Return the log of the number of relabellings that a permutation test can choose from."""
    if all_equal:  # swapping two cells of one size changes nothing
        _, alike = np.unique(sample.sizes, return_counts=True)
        return (
            log_relabellings(sample.sizes)
            - sum(math.lgamma(count + 1) for count in alike)
            + math.log(2)
        )
    return min(
        sum(log_relabellings(sample.sizes[cells]) for cells in strata)
        for strata in possible_strata(rows, sample.levels)
    )


def is_well_filled(sample: CountSample) -> bool:
    """Whether Gaussian draws describe the counts well."""
    return bool((sample.sizes >= WELL_FILLED * (sample.counts > 0).sum(axis=1)).all())


def check_one_way(settings: Settings, one_way: bool) -> None:
    """Refuse the options that need all cells to be equal under the null, if they need not be."""
    if not one_way and settings.statistic == "barycenter":
        raise OTAnovaError(
            "The barycenter statistic tests whether all cells are equal, so it needs a one-way "
            "formula such as 'y ~ A' or 'y ~ A:B'. Use statistic='fdott' for factorial terms."
        )
    if not one_way and (settings.pool or settings.method == "permutation"):
        raise OTAnovaError(
            f"{'Pooling' if settings.pool else 'Permutation'} needs a null hypothesis under which "
            "all cells are equal: a one-way formula such as 'y ~ A' or 'y ~ A:B'. In a factorial "
            "design the other factors may act. Keep the defaults, method='auto' and pool=False."
        )


def check_method(sample: Sample, settings: Settings) -> None:
    """Refuse a method that is wrong for these data."""
    method = settings.method
    if method == "auto":
        return
    if settings.pool and not (
        isinstance(sample, CountSample) and method in ("plug-in", "bootstrap", "m-out-of-n")
    ):
        raise OTAnovaError(
            "pool=True needs independent rows (no units, blocks or distances) and the method "
            "'plug-in', 'bootstrap' or 'm-out-of-n'."
        )
    if isinstance(sample, UnitSample):
        shuffles = method == "permutation" and sample.histograms.shape[1] == 1
        if method != "rotation" and not shuffles:
            raise OTAnovaError(
                f"method={method!r} would treat rows of one unit as independent. Use 'rotation' "
                "(the default), or 'permutation' in a one-way design without repeated measures."
            )
    elif isinstance(sample, PairSample):
        if method not in ("plug-in", "rotation"):
            raise OTAnovaError(
                f"method={method!r} is not valid for distances(), whose pairs share points. "
                "Use 'auto', 'plug-in' or 'rotation'."
            )
    elif sample.sizes.sum() >= MAX_WITHOUT_REPLACEMENT and method in (
        "permutation",
        "stratified",
        "half-sample",
    ):
        raise OTAnovaError(f"method={method!r} takes under a billion observations. Use 'plug-in'.")
    elif (
        method == "rotation"
        and np.count_nonzero(sample.counts) * sample.counts.shape[1] > MAX_RESIDUAL_VALUES
    ):
        raise OTAnovaError(
            "There are too many distinct values to rotate. Use method='auto' or fewer bins."
        )


def null_model(
    method: str, sample: Sample, norm: Norm, *, pool: bool = False, m_exponent: float = 0.5
) -> NullModel:
    """Build the null model of a method that `check_method` has accepted."""
    if method in ("rotation", "residual"):
        return Rotation(sample, norm, residuals_only=method == "residual")
    if isinstance(sample, UnitSample):
        return UnitPermutation(sample)
    if isinstance(sample, PairSample):
        return PairPlugIn(sample)
    if method == "permutation":
        return Permutation(sample)
    if method == "pooled":
        return LocalPooling(sample, norm)
    if method == "stratified":
        return StratifiedPermutation(sample, norm)
    if method == "half-sample":
        return HalfSample(sample)
    distributions = sample.distributions
    if pool:
        pooled = sample.counts.sum(axis=0) / sample.sizes.sum()
        distributions = np.tile(pooled, (len(distributions), 1))
    if method == "plug-in":
        return PlugIn(distributions, sample.sizes)
    if method == "bootstrap":
        return Bootstrap(distributions, sample.sizes)
    return Bootstrap(distributions, np.rint(sample.sizes**m_exponent).astype(int), centred=False)
