"""By how much and in which direction: estimates with simultaneous intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import quantile_rows
from otanova.design.contrasts import Comparison
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import POOLED_MODELS, ErrorModel
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.fitted import Contrasts
from otanova.engines.linear_model.multiplicity import LargestT, Law, Sidak
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.errors import OTAnovaError, warn
from otanova.summaries.quantiles import quantile_tests

#: Games and Howell's test finds too much among more groups than this, with fewer replicates than
#: this (Dunnett 1980). "auto" then takes Šidák's rule, which is Tamhane's T2.
GAMES_HOWELL_GROUPS, GAMES_HOWELL_REPLICATES = 3, 6


class Estimates(NamedTuple):
    """Pairs × coordinates."""

    estimate: Floats
    lower: Floats
    upper: Floats
    pvalues: Floats


def differences(
    analysis: Analysis, compared: Comparison, alpha: float, quantiles: Any = None
) -> pd.DataFrame:
    """Return the tidy frame that `OTAnovaResult.differences` documents."""
    check_fraction("alpha", alpha)
    table = analysis.shift.table
    shown = [number for number, lacking in enumerate(table.lacking) if not lacking] or [0]
    coordinates = [table.coordinates[number] for number in shown]
    found = [np.array(estimate(analysis.shift, compared, alpha))[..., shown]]
    if shares := _checked_shares(quantiles):
        for name, tests in pair_quantiles(analysis, compared, shares).items():
            found.append(np.array(with_intervals(tests, compared, alpha, analysis.options.error)))
            coordinates += [Coordinate(f"q{share:g}", (name,)) for share in shares]
    numbers = np.concatenate(found, axis=2)
    return compared.frame(
        {
            "response": [coordinate.name for coordinate in coordinates],
            "part": [coordinate.measure for coordinate in coordinates],
        },
        dict(zip(("estimate", "lower", "upper", "p-adj"), numbers, strict=True)),
    )


def ratios(shift: ShiftModel, compared: Comparison, alpha: float) -> pd.DataFrame:
    """Return the frame that `OTAnovaResult.ratios` documents."""
    check_fraction("alpha", alpha)
    table = shift.log_means
    logs = estimate(shift, compared, alpha, table)
    numbers = {"ratio": np.exp(logs.estimate), "lower": np.exp(logs.lower)}
    with np.errstate(over="ignore"):
        numbers |= {"upper": np.exp(logs.upper), "p-adj": logs.pvalues}
    names = [coordinate.name for coordinate in table.coordinates]
    return compared.as_ratios().frame({"response": names}, numbers)


def estimate(
    shift: ShiftModel,
    compared: Comparison,
    alpha: float,
    table: CoordinateTable | None = None,
    chosen: Any = slice(None),
) -> Estimates:
    """Estimate the `chosen` pairs, with intervals and p-values that allow for all of them."""
    table = table or shift.table
    return with_intervals(
        pair_tests(shift, compared, table, chosen), compared, alpha, shift.error, table.scales
    )


def pair_tests(
    shift: ShiftModel, compared: Comparison, table: CoordinateTable, chosen: Any = slice(None)
) -> FTests:
    """Test the `chosen` pairs one by one, with the error that was chosen for all of them."""
    known = compared.known[chosen]
    wanted = Contrasts(compared.rows, compared.pairs[chosen][known])
    found = FTests.empty(len(known), len(table.coordinates))
    if known.any():
        found.put((known,), shift.each(wanted, compared.slope, table, compared.scope))
    for number, coordinate in enumerate(table.coordinates):
        axis, scale = shift.responses.axes[coordinate.axis], table.scales[number]
        if axis.periodic and coordinate.measure == "mean" and not compared.slope:
            found.estimate[:, number] = axis.steps(found.estimate[:, number] * scale) / scale
    return found


def pair_quantiles(
    analysis: Analysis, compared: Comparison, shares: Sequence[float]
) -> dict[str, FTests]:
    """Test each pair on each of these quantiles, for every response that has quantiles."""
    if compared.slope:
        raise OTAnovaError("Quantiles are compared between levels, and a slope has none.")
    wanted, found = Contrasts(compared.rows, compared.pairs[compared.known]), {}
    for name, rows in quantile_rows(analysis).items():
        tests = found[name] = FTests.empty(len(compared.pairs), len(shares))
        tests.put((compared.known,), quantile_tests(analysis.shift, rows, wanted, np.array(shares)))
        if (empty := np.isnan(tests.variance).all(axis=0)).any():
            warn(
                f"The {np.array(shares)[empty][0]:.0%} quantile of {name} is left empty: too few "
                "values lie beyond it, or in each replicate of this design."
            )
    return found


def with_intervals(
    tests: FTests, compared: Comparison, alpha: float, error: str, scales: Floats | float = 1.0
) -> Estimates:
    """Give each pair's test the p-value and interval that allow for all the pairs."""
    pvalues, margins = np.full((2, *tests.estimate.shape), np.nan)
    error_models = np.fmax.reduce(tests.error_model, axis=0, initial=-1)
    for error_model in np.unique(error_models[error_models >= 0]):
        own = error_models == error_model
        law = _law(compared, adjustment(compared, error_model, error))
        pvalues[:, own], margins[:, own] = tests.take((slice(None), own)).simultaneous(law, alpha)
    centre, margin = tests.estimate * scales, margins * scales
    return Estimates(centre, centre - margin, centre + margin, pvalues)


def adjustment(compared: Comparison, error_model: float, error: str) -> str:
    """Choose how to allow for the pairs, which depends on how far they share their error."""
    if error_model in POOLED_MODELS:
        return "tukey"
    many = max(family.groups for family in compared.families) > GAMES_HOWELL_GROUPS
    unsafe = error == "auto" and many and compared.fewest < GAMES_HOWELL_REPLICATES
    return "games-howell" if error_model == ErrorModel.BROWN_FORSYTHE and not unsafe else "sidak"


def _law(compared: Comparison, name: str) -> Law:
    families = compared.families
    if name == "tukey":  # or Dunnett, with a control
        return LargestT(families)
    if name == "games-howell":  # inside each family, whose errors are independent
        return Sidak(len(families), LargestT([max(families, key=lambda family: family.size)]))
    return Sidak(sum(family.size for family in families))


def _checked_shares(quantiles: Any) -> list[float]:
    if quantiles is None:
        return []
    shares = list(quantiles) if np.ndim(quantiles) else [quantiles]
    for share in shares:
        check_fraction("Each of quantiles", share)
    return list(dict.fromkeys(map(float, shares)))
