"""The tables of `differences` and `ratios`."""

from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.inference.estimates import estimate
from otanova.summaries import LogMean, Moments
from otanova.summaries.quantiles import Quantiles


def differences(
    analysis: Analysis, contrasts: Contrasts, alpha: float, quantiles: Any = None
) -> pd.DataFrame:
    """Return the frame that `OTAnovaResult.differences` documents."""
    moments = estimate(analysis, contrasts, Moments(), alpha)
    measured = [number for number, lacking in enumerate(moments.lacking) if not lacking]
    frames = [moments.take(measured or [0]).frame()]
    if shares := _checked_shares(quantiles):
        frames.append(estimate(analysis, contrasts, Quantiles(shares=shares), alpha).frame())
    return pd.concat(frames, ignore_index=True)


def ratios(analysis: Analysis, contrasts: Contrasts, alpha: float) -> pd.DataFrame:
    """Return the frame that `OTAnovaResult.ratios` documents."""
    logs = estimate(analysis, contrasts.as_ratios(), LogMean(), alpha)
    with np.errstate(over="ignore"):
        numbers = dict(zip(("ratio", "lower", "upper"), np.exp(logs.interval), strict=True))
    names = {"response": [coordinate.name for coordinate in logs.coordinates]}
    return logs.contrasts.frame(names, numbers | {"p-adj": logs.pvalues})


def _checked_shares(quantiles: Any) -> tuple[float, ...]:
    if quantiles is None:
        return ()
    shares = list(quantiles) if np.ndim(quantiles) else [quantiles]
    for share in shares:
        check_fraction("Each of quantiles", share)
    return tuple(dict.fromkeys(map(float, shares)))
