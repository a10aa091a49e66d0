"""Whether levels are the same, to within a margin.

For the mean, these are the two one-sided tests (Schuirmann 1987). For the distribution, every
quantile must pass them. That is an intersection–union test (Berger 1982): it errs only if the test
of the worst quantile does, so the quantiles need no allowance for their number.
"""

from numbers import Real

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.multiplicity import Sidak
from otanova.errors import OTAnovaError
from otanova.inference.estimates import estimate
from otanova.responses import Response
from otanova.summaries import Mean
from otanova.summaries.quantiles import Quantiles, has_quantiles

SHARES = tuple(number / 20 for number in range(1, 20))


def equivalence(
    analysis: Analysis, compared: Contrasts, margin: float, alpha: float
) -> pd.DataFrame:
    """Return the frame that `OTAnovaResult.equivalence` documents."""
    check_fraction("alpha", alpha)
    if alpha >= 0.5:
        raise OTAnovaError(f"alpha must be under 0.5 for one-sided tests, not {alpha!r}.")
    axes = analysis.responses.axes
    for axis in axes:
        _check_margin(margin, axis)
    if len({axis.scale.base is None for axis in axes}) > 1:
        raise OTAnovaError(
            "One margin cannot be a fold for some responses and a difference for others. Analyse "
            "the logarithms apart from the rest."
        )
    estimates = {"mean": estimate(analysis, compared, Mean())}
    if estimates["mean"].bounds.is_bound.any():
        raise OTAnovaError(
            "Values past a limit may differ by any amount, so they cannot be shown to be "
            "equivalent. Analyse the conditions without such values by themselves."
        )
    if not compared.slope and any(has_quantiles(analysis, axis) for axis in axes):
        estimates["quantiles"] = estimate(analysis, compared, Quantiles(shares=SHARES))
    names, parts, found = [], [], []
    for location in estimates["mean"].coordinates:
        for part, table in estimates.items():
            own = [n for n, c in enumerate(table.coordinates) if c.name == location.name]
            if own:
                names.append(location.name)
                parts.append(part)
                tests = table.tests.scaled(table.scales).take((slice(None), own))
                found.append(_within(tests, axes[location.axis], margin, alpha))
    bounds, pvalues = np.transpose(found, (1, 2, 0))
    numbers = {"bound": bounds, "p": pvalues, "equivalent": pvalues <= alpha}
    return compared.frame({"response": names, "part": parts}, numbers)


def _within(tests: FTests, axis: Response, margin: float, alpha: float) -> tuple[Floats, Floats]:
    """Return each pair's least margin and p-value, for the worst of its coordinates."""
    base = axis.scale.base
    sizes = np.abs(tests.estimate)
    bounds = (sizes + tests.margins(Sidak(1), 2 * alpha)).max(axis=1)
    room = (margin if base is None else np.log(margin) / abs(np.log(base))) - sizes
    one_tail = tests._replace(estimate=room).pvalues / 2
    pvalues = np.where(room > 0, one_tail, np.maximum(1 - one_tail, 0.5)).max(axis=1)
    with np.errstate(over="ignore"):
        return bounds if base is None else np.exp(bounds * abs(np.log(base))), pvalues


def _check_margin(margin: object, axis: Response) -> None:
    least = 0 if axis.scale.base is None else 1
    if (
        isinstance(margin, bool)
        or not isinstance(margin, Real)
        or not least < float(margin) < np.inf
    ):
        kind = "a fold above 1, such as 1.25," if least else f"a positive number of {axis.units},"
        raise OTAnovaError(f"For {axis.name}, margin must be {kind} not {margin!r}.")
    if not axis.ordered and float(margin) >= 1:
        raise OTAnovaError(
            f"For the shares of {axis.name}, margin must be under 1. For {float(margin):g} "
            f"percentage points, write {float(margin) / 100:g}."
        )
