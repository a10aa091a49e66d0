"""The shift function behind `plot_shift`: how far each quantile moves (Doksum 1974)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.contrasts import Contrasts, named_contrasts
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.estimators import separate_estimators
from otanova.engines.linear_model.observations import Fit, Observations
from otanova.engines.shift.shift_model import ShiftModel
from otanova.errors import OTAnovaError
from otanova.responses import Response
from otanova.summaries import quantiles
from otanova.summaries.quantiles import FEWEST, WeightedRows, quantile_rows

QUANTILES, DRAWS = 19, 2_000
#: What is expected of the quantiles' variances and correlations counts as this many df.
EXPECTED_DF = 4


class Band(NamedTuple):
    """For each row of a contrast and each share u, the contrast of the quantiles Q(u)."""

    shares: Floats
    estimate: Floats
    margin: Floats


def band(shift: ShiftModel, data: WeightedRows, rows: Floats, alpha: float) -> Band:
    """Estimate the curve of each row of a contrast."""
    layout, rng = shift.layout, np.random.default_rng(0)
    cells = np.flatnonzero(rows.any(axis=0))
    typical = quantiles.typical_rows(layout, cells)
    if typical >= FEWEST:
        shares = _shares(quantiles.BEYOND_IN_REPLICATE / typical)
        own = quantiles.replicate_quantiles(data, shares)
        estimate, margin = _of_replicates(shift, own, rows, shares, alpha / len(rows), rng)
    elif (least := layout.observations[cells].min()) >= FEWEST:
        shares = _shares(quantiles.BEYOND_IN_CONDITION / least)
        estimate, margin = _bootstrapped(layout, data, rows, shares, alpha, rng)
    else:
        raise OTAnovaError(
            f"Quantiles need {FEWEST} values in each condition. Use compare() or plot()."
        )
    return Band(shares, estimate, np.fmax(margin, quantiles.step_of(layout, data.values)))


def _shares(edge: float) -> Floats:
    edge = float(np.clip(edge, 0.05, 0.35))
    return np.linspace(edge, 1 - edge, QUANTILES)


def _bootstrapped(
    layout: Layout,
    data: WeightedRows,
    rows: Floats,
    shares: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Take the largest |z| from the bootstrap. With few subjects it is widened to Student's t."""
    from scipy.special import ndtr, stdtrit

    draws = np.tensordot(rows, quantiles.bootstrap(layout, data, shares, rng), 1)
    errors = draws[:, 1:].std(axis=1)
    departures = np.abs(draws[:, 1:] - draws[:, :1]) / np.where(errors > 0, errors, np.inf)[:, None]
    critical = np.quantile(departures.max(axis=(0, 2)), 1 - alpha)
    if layout.replicates.replicated:
        count = quantiles.fewest_resampled(layout, np.flatnonzero(rows.any(axis=0)))
        critical = -stdtrit(count - 1, ndtr(-critical)) * np.sqrt((count + 1) / (count - 1))
    return draws[:, 0], errors * critical


def _of_replicates(
    shift: ShiftModel,
    own: Floats,
    rows: Floats,
    shares: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Run the linear model on the replicates' `own` quantiles, and simulate the largest |t|.

    All quantiles take the error that was chosen for their mean. A few replicates measure each one's
    variance badly, so it is shrunk towards an expected shape: half constant, as from shifts of
    whole replicates, and half that of sample quantiles.
    """
    of_means = shift.fitted(Observations(own.mean(axis=1, keepdims=True))).each(Contrasts(rows))
    error = "pooled" if (of_means.pooling == 1).all() else "separate"
    tests = shift.with_error(error).fitted(Observations(own)).each(Contrasts(rows))
    sampling = np.gradient(own.mean(axis=0)) ** 2 * shares * (1 - shares)
    shape = 1 + sampling / (sampling.mean() or 1.0)
    margins = np.full(tests.estimate.shape, np.nan)
    for number in np.flatnonzero((tests.variance > 0).any(axis=1)):
        variance = np.nan_to_num(np.fmax(tests.variance, tests.guard)[number])
        df = int(np.clip(np.median(tests.df2[number][variance > 0]), 1, 30))
        errors = _shrunk_errors(variance, shape, df)
        root = np.linalg.cholesky(_correlation(shift, own, rows[number : number + 1], shares, df))
        noise = rng.standard_normal((DRAWS, df + 1, len(shares))) @ root.T * errors
        drawn_errors = _shrunk_errors((noise[:, 1:] ** 2).mean(axis=1), shape, df)
        largest = np.abs(noise[:, 0] / drawn_errors).max(axis=1)
        margins[number] = np.quantile(largest, 1 - alpha) * errors
    return tests.estimate, margins


def _correlation(shift: ShiftModel, own: Floats, row: Floats, shares: Floats, df: int) -> Floats:
    """Return the correlation of one curve's errors, shrunk towards that of a Brownian bridge."""
    variant, wanted = shift.models.hypothesis(row, (), shift.models.variants(row, ()))
    model = shift.models.model(variant)
    weights = separate_estimators(model, wanted).columns[0, ..., 0]
    scores = np.einsum("sw,swu->su", weights, Fit(model, Observations(own)).restored)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    odds = np.sqrt(shares / (1 - shares))
    bridge = np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)
    return (df * scores.T @ scores + EXPECTED_DF * bridge) / (df + EXPECTED_DF)


def _shrunk_errors(variances: Floats, shape: Floats, df: int) -> Floats:
    expected = shape * (variances / shape).mean(axis=-1, keepdims=True)
    return np.sqrt((df * variances + EXPECTED_DF * expected) / (df + EXPECTED_DF))


@dataclass(frozen=True, eq=False)
class ShiftCurves:
    """One curve for each pair, and a band of these for each response."""

    pairs: list[tuple[Any, Any]]  # the labels of the reference, and of what is compared with it
    ratio_pairs: list[tuple[Any, Any]]  # the same, for the fold changes of a logarithm
    families: list[str]  # each curve's levels of `by`
    bands: dict[str, Band]
    responses: dict[str, Response]
    confidence: float


def shift_curves(analysis: Analysis, term: Any, by: Any, control: Any, alpha: float) -> ShiftCurves:
    """Compare each level with the control, or else with the first level."""
    compared = named_contrasts(analysis.layout, term, by, control, analysis.references(control))
    if compared.slope:
        raise OTAnovaError(
            "plot_shift compares the quantiles of a number between levels. Use plot_effect."
        )
    pairs = compared.sides[compared.known]
    pairs = pairs[~np.isin(pairs[:, 0], pairs[:, 1])]
    if not len(pairs):
        raise OTAnovaError("The empty conditions leave nothing to compare.")
    rows = compared.weights[pairs[:, 1]] - compared.weights[pairs[:, 0]]
    bands = {
        name: _inside_limits(analysis, name, rows, band(analysis.shift, data, rows, alpha))
        for name, data in quantile_rows(analysis).items()
    }
    families = [
        "\n".join(f"{name}: {levels[row]}" for name, levels in compared.by.items())
        for row in pairs[:, 1]
    ]
    return ShiftCurves(
        pairs=_pair_labels(compared, pairs),
        ratio_pairs=_pair_labels(compared.as_ratios(), pairs),
        families=families,
        bands=bands,
        responses={axis.name: axis for axis in analysis.responses.axes},
        confidence=1 - alpha,
    )


def _inside_limits(analysis: Analysis, name: str, rows: Floats, found: Band) -> Band:
    """Leave out the quantiles that a detection limit hides."""
    number = [axis.name for axis in analysis.responses.axes].index(name)
    if number not in analysis.responses.censored:
        return found
    hiding = [quantiles.hiding_quantiles(analysis, number, u).any(axis=0) for u in found.shares]
    hidden = (rows != 0) @ np.transpose(hiding)
    if hidden.all():
        raise OTAnovaError(
            f"A limit hides every quantile of {name} in some condition of each pair."
        )
    return Band(found.shares, *np.where(hidden, np.nan, [found.estimate, found.margin]))


def _pair_labels(compared: Contrasts, pairs: Ints) -> list[tuple[Any, Any]]:
    names = [f"({label})" if compared.steps else label for label in compared.labels]
    return [(names[first], names[second]) for first, second in pairs]


def shifts_from_control(curves: ShiftCurves, groups: MarginalMeans, drawn: Ints) -> ShiftCurves:
    """Order the curves by their levels of `by` and then their own, as the groups are `drawn`."""
    outer = groups.levels.factors[: groups.by]
    levels = groups.levels.levels()
    labels = groups.compared.labels()
    family_place: dict[str, int] = {}
    place: dict[tuple[str, Any], int] = {}
    for number, group in enumerate(drawn):
        named = zip(outer, levels[group], strict=False)
        family = "\n".join(f"{factor.name}: {level}" for factor, level in named)
        family_place.setdefault(family, number)
        place[family, labels[group]] = number
    # A difference of differences is about no one level, and keeps its place in its family.
    places = [
        place.get((family, second), family_place[family])
        for family, (_, second) in zip(curves.families, curves.pairs, strict=True)
    ]
    order = np.argsort(places, kind="stable")
    return replace(
        curves,
        pairs=[curves.pairs[number] for number in order],
        ratio_pairs=[curves.ratio_pairs[number] for number in order],
        families=[curves.families[number] for number in order],
        bands={
            name: band._replace(estimate=band.estimate[order], margin=band.margin[order])
            for name, band in curves.bands.items()
        },
    )
