"""The shift model's power for a stated change, with a pilot's noise."""

from numbers import Real

import numpy as np

from otanova.engines.model.fitted import Contrasts
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.comparison import term_comparison


def stated_power(
    analysis: Analysis,
    name: str | None,
    sizes: list[int],
    mean: float | None,
    spread: float | None,
    alpha: float,
) -> list[list[float]]:
    """Return, for each size, the power twice and its interval. Other levels lie midway."""
    from scipy import stats

    layout, shift, term = analysis.layout, analysis.shift, analysis.layout.term(name)
    change, number = (mean, 0) if spread is None else (spread, 1)
    if (
        (mean is None) == (spread is None)
        or not isinstance(change, Real)
        or not np.isfinite(float(change))
    ):
        raise OTAnovaError("Give one number: either mean= or spread=.")
    if len(analysis.responses.axes) > 1 or not analysis.responses.axes[0].has_moments:
        raise OTAnovaError("mean= and spread= need one numeric response.")
    compared = term_comparison(layout, term)
    if compared is None or not compared.known.any():
        raise OTAnovaError(f"The pilot cannot estimate {term.label!r}.")
    first, second = compared.rows[compared.pairs[compared.known][0]]
    row, scale = second - first, shift.table.scales[number]
    pilot, whole = shift.each(Contrasts(row[None]), term.covariates), shift.joint(term)
    variance, df = pilot.variance[0, number], pilot.df2[0, number]
    if np.isnan(variance):
        raise OTAnovaError("The pilot is too small or too tied to tell the noise of this part.")
    replicates = layout.replicates
    had = np.bincount(replicates.cell) if replicates.replicated else layout.observations
    noise = variance * (row @ row) / (row**2 @ (1 / had))  # at one replicate in each condition
    # The pilot's variance is itself uncertain, by a χ² factor.
    factors = np.array([1, 1, *stats.chi2.ppf([0.025, 0.975], df) / df])
    found = []
    for size in sizes:
        df2 = whole.df2[0, number] * (size - 1) / max(had.mean() - 1, 1)
        centrality = (float(change) / scale) ** 2 * size / noise * factors
        powers = stats.ncf.sf(
            stats.f.isf(alpha, term.df, df2), term.df, df2, np.clip(centrality, 1e-9, 1e4)
        )
        found.append(powers.tolist())
    return found
