"""How far each quantile moves between conditions (Doksum 1974), with a simultaneous band."""

from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.engines.model.fitted import Fitted
from otanova.engines.model.ratios import Columns, Fit
from otanova.engines.shift.shift_model import Shift
from otanova.errors import OTAnovaError

QUANTILES, DRAWS = 19, 2_000
#: A replicate or condition needs this many values to have quantiles of its own.
FEWEST = 5
#: What is expected of the quantiles' variances and correlations counts as this many df.
EXPECTED_DF = 4


class Band(NamedTuple):
    """For each row of a contrast and each share u, the contrast of the quantiles Q(u)."""

    shares: Floats
    estimate: Floats
    margin: Floats


def band(
    shift: Shift, values: Floats, weights: Floats, owner: Ints, rows: Floats, alpha: float
) -> Band:
    """Estimate the rows' curves. Weights add up to 1 in each replicate, which `owner` names."""
    layout, rng = shift.layout, np.random.default_rng(0)
    sizes = np.bincount(layout.replicates.of_row, layout.counts)
    cells = np.flatnonzero(rows.any(axis=0))
    compared = [np.flatnonzero(layout.replicates.cell == cell) for cell in cells]
    # Quantiles of few rows are biased towards the middle, so the scarcest condition decides.
    typical = min(
        np.quantile(sizes, 0.25), *(np.median(sizes[own]) for own in compared if len(own))
    )
    by_replicate = layout.replicates.replicated and typical >= FEWEST
    least = typical if by_replicate else layout.observations[cells].min()
    if least < FEWEST:
        raise OTAnovaError(
            f"Quantiles need {FEWEST} values in each condition. Use differences() or plot()."
        )
    edge = np.clip((1.5 if by_replicate else 2.5) / least, 0.05, 0.35)
    shares = np.linspace(edge, 1 - edge, QUANTILES)
    order = np.lexsort((values, owner))
    parts = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
    if by_replicate:
        own = np.array([_quantiles(values[part], weights[part], shares) for part in parts])
        estimate, margin = _of_replicates(shift, own, rows, shares, alpha / len(rows), rng)
    else:
        draws = np.tensordot(rows, _bootstrap(shift, values, weights, owner, shares, rng), 1)
        estimate, errors = draws[:, 0], draws[:, 1:].std(axis=1)
        departures = (
            np.abs(draws[:, 1:] - draws[:, :1]) / np.where(errors > 0, errors, np.inf)[:, None]
        )
        critical = float(np.quantile(departures.max(axis=(0, 2)), 1 - alpha))
        if layout.replicates.replicated:
            fewest = min(len(np.unique(_resampled(layout)[own])) for own in compared if len(own))
            critical = _for_few(critical, max(fewest, 2))
        margin = errors * critical
    # A quantile of tied values jumps by a whole step, however steady it looks.
    distinct = np.unique(values)
    step = np.diff(distinct).min() if 1 < len(distinct) <= layout.observations.sum() / 2 else 0.0
    return Band(shares, estimate, np.fmax(margin, step))


def _resampled(layout: Layout) -> Ints:
    """Return the block or subject with which each replicate is resampled."""
    replicates = layout.replicates
    return (
        replicates.block if replicates.blocks > 1 and not layout.fixed_blocks else replicates.unit
    )


def _for_few(critical: float, count: int) -> float:
    """Turn a normal critical value into Student's, and undo the bias of a small bootstrap."""
    from scipy.special import ndtr, stdtrit

    return float(-stdtrit(count - 1, ndtr(-critical)) * np.sqrt((count + 1) / (count - 1)))


def _quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Interpolate between the middles of the sorted values' weights."""
    distinct, index = np.unique(values, return_inverse=True)
    masses = np.bincount(index, weights)
    slack = np.minimum(masses, weights[weights > 0].min()) / 2  # so that a tie keeps its plateau
    ends = np.column_stack([np.cumsum(masses) - masses + slack, np.cumsum(masses) - slack])
    kept = masses > 0
    return np.interp(shares * masses.sum(), ends[kept].ravel(), np.repeat(distinct[kept], 2))


def _of_replicates(
    shift: Shift,
    quantiles: Floats,
    rows: Floats,
    shares: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Run the linear model on the replicates' quantiles, and simulate each curve's largest |t|.

    A few replicates measure each quantile's variance badly, so it is shrunk towards an expected
    shape: half constant, as from shifts of whole replicates, and half that of sample quantiles.
    """
    ratios = Fitted(shift.layout, Columns(quantiles), shift.models).each(rows)
    odds = np.sqrt(shares / (1 - shares))
    bridge = np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds)
    sampling = np.gradient(quantiles.mean(axis=0)) ** 2 * shares * (1 - shares)
    shape = 1 + sampling / (sampling.mean() or 1.0)
    margins = np.full(ratios.estimate.shape, np.nan)
    for number in np.flatnonzero(np.isfinite(ratios.variance).any(axis=1)):
        row, variance = rows[number : number + 1], np.nan_to_num(ratios.variance[number])
        df = int(np.clip(np.median(ratios.df2[number][variance > 0]), 1, 30))
        variant, wanted = shift.models.hypothesis(row, (), shift.models.variants(row, ()))
        model = shift.models.model(variant)
        loads, residuals = (
            model.each(wanted).columns[0, ..., 0],
            Fit(model, Columns(quantiles)).restored,
        )
        scores = np.einsum("sw,swu->su", loads, residuals)
        scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
        correlation = (df * scores.T @ scores + EXPECTED_DF * bridge) / (df + EXPECTED_DF)
        errors = _shrunk_errors(variance, shape, df)
        noise = (
            rng.standard_normal((DRAWS, df + 1, len(shares)))
            @ np.linalg.cholesky(correlation).T
            * errors
        )
        largest = np.abs(
            noise[:, 0] / _shrunk_errors((noise[:, 1:] ** 2).mean(axis=1), shape, df)
        ).max(axis=1)
        margins[number] = np.quantile(largest, 1 - alpha) * errors
    return ratios.estimate, margins


def _shrunk_errors(variances: Floats, shape: Floats, df: int) -> Floats:
    expected = shape * (variances / shape).mean(axis=-1, keepdims=True)
    return np.sqrt((df * variances + EXPECTED_DF * expected) / (df + EXPECTED_DF))


def _bootstrap(
    shift: Shift,
    values: Floats,
    weights: Floats,
    owner: Ints,
    shares: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return cells × draws × shares: the quantiles as observed, and then resampled."""
    layout, replicates = shift.layout, shift.layout.replicates
    found = np.empty((len(layout.cells), 1 + DRAWS // 4, len(shares)))
    top = _resampled(layout)
    # Rubin's (1981) weights on whole blocks or subjects, which never leave a cell empty.
    resampled = np.vstack(
        [np.ones(top.max() + 1), rng.exponential(size=(DRAWS // 4, top.max() + 1))]
    )
    for cell, draws in enumerate(found):
        own = np.flatnonzero(replicates.cell[owner] == cell)
        if replicates.replicated:
            own = own[np.argsort(values[own])]
            masses = resampled[:, top[owner[own]]] * weights[own]
            middles = (np.cumsum(masses, axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
            draws[:] = [np.interp(shares, middle, values[own]) for middle in middles]
        else:  # a resampled quantile is the observed one at the quantile of a uniform sample
            gaps = np.diff(shares, prepend=0, append=1) * (layout.observations[cell] + 1)
            uniform = rng.dirichlet(gaps, DRAWS // 4).cumsum(axis=1)[:, :-1]
            draws[:] = _quantiles(values[own], weights[own], np.vstack([shares, uniform]))
    return found
