"""The change of single quantiles between conditions.

Where replicates have the rows for a quantile, it is one more coordinate of the linear model.
Otherwise each condition's pooled quantile is bootstrapped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.descriptives.distributions import distributions_of
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.f_tests import INFINITE_DF, FTests
from otanova.engines.linear_model.observations import Observations
from otanova.engines.shift.hidden_values import through_model
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import ShiftModel
from otanova.errors import OTAnovaError, warn
from otanova.responses import Response
from otanova.summaries.summary import Summary, Tested

BOOTSTRAP_DRAWS = 500
#: A replicate or condition needs this many values to have quantiles of its own.
FEWEST = 5
#: So many values must lie beyond a quantile: in a typical replicate, or in a pooled condition.
BEYOND_IN_REPLICATE, BEYOND_IN_CONDITION = 1.5, 2.5


class WeightedRows(NamedTuple):
    """The values of one response. Their weights add up to 1 in each replicate."""

    values: Floats
    weights: Floats
    replicate: Ints


@dataclass(frozen=True)
class Quantiles(Summary):
    """Some quantiles of each response that has any."""

    shares: tuple[float, ...] = ()

    def measure(self, share: float) -> str:
        """Name one of them in a table."""
        return f"q{share:g}"

    def is_geometric(self, axis: Response) -> bool:
        return False  # the quantile of a logarithm is the logarithm of the quantile

    def hiding_cells(self, analysis: Analysis, coordinate: Coordinate) -> Bools:
        if analysis.layout.covariates:  # their slopes are those of the means
            return super().hiding_cells(analysis, coordinate)
        share = next(u for u in self.shares if self.measure(u) == coordinate.measure)
        return hiding_quantiles(analysis, coordinate.axis, share)

    def test(self, analysis: Analysis, contrasts: Contrasts) -> Tested:
        if contrasts.slope:
            raise OTAnovaError("Quantiles are compared between levels, and a slope has none.")
        names = [axis.name for axis in analysis.responses.axes]
        shares, coordinates, found = np.array(self.shares), [], []
        for name, rows in quantile_rows(analysis).items():
            axis = names.index(name)
            coordinates += [Coordinate(self.measure(u), (name,), axis, self.part) for u in shares]
            found.append(_quantile_tests(analysis.shift, rows, contrasts, shares))
            if (empty := np.isnan(found[-1].variance).all(axis=0)).any():
                warn(
                    f"The {shares[empty][0]:.0%} quantile of {name} is left empty: too few "
                    "values lie beyond it, or in each replicate of this design."
                )
        tests = FTests(*np.concatenate(found, axis=2))
        return Tested(coordinates, [None] * len(coordinates), tests, np.ones(len(coordinates)))


def has_quantiles(analysis: Analysis, axis: Response) -> bool:
    """Whether a response's quantiles can be compared. Those of distances need replicates."""
    replicated = analysis.layout.replicates.replicated
    return axis.ordered and not axis.periodic and (replicated or not axis.of_pairs)


def hiding_quantiles(analysis: Analysis, number: int, share: float) -> Bools:
    """Return 2×K: whether a cell's quantile comes within one standard error of a limit.

    In ranks, that error is √(u(1 - u)/n). Any nearer, and the limit would cut its noise short.
    """
    layout, responses = analysis.layout, analysis.responses
    group = layout.cell
    cell: Ints = np.arange(len(layout.cells))
    if typical_rows(layout, cell) >= FEWEST:
        group, cell = layout.replicates.of_row, layout.replicates.cell
    error = np.sqrt(share * (1 - share) / np.bincount(group, layout.frequencies))
    hidden = responses.axes[number].hidden(responses.values[number][:, 0])
    found = []
    for own, room in zip(hidden, (share, 1 - share), strict=True):
        reach = group_means(1.0 * own, group, layout.row_shares)
        found.append(np.bincount(cell, (reach > 0) & (reach >= room - error)) > 0)
    return through_model(layout, np.array(found))


def quantile_rows(analysis: Analysis) -> dict[str, WeightedRows]:
    """Gather each response that has quantiles, without what covariates of the rows explain."""
    found = {}
    for number, axis in enumerate(analysis.responses.axes):
        if has_quantiles(analysis, axis):
            own = distributions_of(analysis, number)
            values = own.values if axis.of_pairs else analysis.shift.adjusted(own.values)
            found[axis.name] = WeightedRows(values, own.weights, own.replicate)
    if found:
        return found
    if analysis.responses.are_distances:
        raise OTAnovaError(
            "Quantiles of distances() need replicates. Name the images with within=."
        )
    raise OTAnovaError(
        "Only a number has quantiles to compare between levels. Use effect='difference'."
    )


def _quantile_tests(
    shift: ShiftModel, rows: WeightedRows, wanted: Contrasts, shares: Floats
) -> FTests:
    """Test each comparison on each quantile. One that the data cannot show is NaN."""
    layout, found = shift.layout, FTests.empty(len(wanted), len(shares))
    cells = np.flatnonzero(wanted.weights.any(axis=0))
    tails = np.minimum(shares, 1 - shares) + 1e-9
    typical = typical_rows(layout, cells)
    own = (typical >= FEWEST) & (typical * tails >= BEYOND_IN_REPLICATE)
    pooled = ~own & (layout.observations[cells].min() * tails >= BEYOND_IN_CONDITION)
    if own.any():
        fitted = shift.fitted(Observations(replicate_quantiles(rows, shares[own])))
        found.put((slice(None), own), fitted.each(wanted))
    if pooled.any() and can_pool(layout):
        found.put((slice(None), pooled), _bootstrap_tests(layout, rows, wanted, shares[pooled]))
    # A quantile of tied values jumps by a whole step, however steady it looks.
    least = (step_of(layout, rows.values) / 1.96) ** 2
    return found._replace(variance=np.maximum(found.variance, least))


def typical_rows(layout: Layout, cells: Ints) -> float:
    """Return the rows of a replicate, or 0 without replicates.

    Quantiles of few rows are biased towards the middle, so the scarcest of the cells decides.
    """
    if not layout.replicates.replicated:
        return 0.0
    sizes = np.bincount(layout.replicates.of_row, layout.counts)
    medians = (np.median(sizes[layout.replicates.cell == cell]) for cell in cells)
    return float(min(np.quantile(sizes, 0.25), *medians))


def replicate_quantiles(rows: WeightedRows, shares: Floats) -> Floats:
    """Return replicates × shares."""
    order = np.lexsort((rows.values, rows.replicate))
    parts = np.split(order, np.flatnonzero(np.diff(rows.replicate[order])) + 1)
    return np.array([_quantiles(rows.values[part], rows.weights[part], shares) for part in parts])


def step_of(layout: Layout, values: Floats) -> float:
    """Return the least gap between the values if they tie often, and else 0."""
    distinct = np.unique(values)
    tied = 1 < len(distinct) <= layout.observations.sum() / 2
    return float(np.diff(distinct).min()) if tied else 0.0


def bootstrap(
    layout: Layout, rows: WeightedRows, shares: Floats, rng: np.random.Generator
) -> Floats:
    """Return cells × draws × increasing shares: the quantiles as observed, and then resampled."""
    values, weights, replicate = rows
    found = np.empty((len(layout.cells), 1 + BOOTSTRAP_DRAWS, len(shares)))
    owner = _resampled(layout)
    # Rubin's (1981) weights on whole blocks or subjects, which never leave a cell empty.
    resampled = rng.exponential(size=(BOOTSTRAP_DRAWS, owner.max() + 1))
    resampled = np.vstack([np.ones(owner.max() + 1), resampled])
    for cell, draws in enumerate(found):
        own = np.flatnonzero(layout.replicates.cell[replicate] == cell)
        if layout.replicates.replicated:
            own = own[np.argsort(values[own])]
            masses = resampled[:, owner[replicate[own]]] * weights[own]
            middles = (np.cumsum(masses, axis=1) - masses / 2) / masses.sum(axis=1, keepdims=True)
            draws[:] = [np.interp(shares, middle, values[own]) for middle in middles]
        else:  # a resampled quantile is the observed one at the quantile of a uniform sample
            gaps = np.diff(shares, prepend=0, append=1) * (layout.observations[cell] + 1)
            uniform = rng.dirichlet(gaps, BOOTSTRAP_DRAWS).cumsum(axis=1)[:, :-1]
            draws[:] = _quantiles(values[own], weights[own], np.vstack([shares, uniform]))
    return found


def fewest_resampled(layout: Layout, cells: Ints) -> int:
    """Count the blocks or subjects behind the scarcest of these cells; at least 2."""
    owner = _resampled(layout)
    return max(min(len(np.unique(owner[layout.replicates.cell == cell])) for cell in cells), 2)


def _bootstrap_tests(
    layout: Layout, rows: WeightedRows, wanted: Contrasts, shares: Floats
) -> FTests:
    cells, order = np.flatnonzero(wanted.weights.any(axis=0)), np.argsort(shares)
    draws = bootstrap(layout, rows, shares[order], np.random.default_rng(0))[..., np.argsort(order)]
    draws = np.tensordot(wanted.weights, draws, 1)
    if wanted.pairs is not None:
        draws = draws[wanted.pairs[:, 1]] - draws[wanted.pairs[:, 0]]
    variance = draws[:, 1:].var(axis=1)
    # The bootstrap sees a quantile's noise through the few values that lie near it.
    df = 4 * np.sqrt(layout.observations[cells].min() * shares * (1 - shares))
    if layout.replicates.replicated:
        count = fewest_resampled(layout, cells)
        variance *= (count + 1) / (count - 1)  # the bias of Rubin's bootstrap
        df = np.minimum(df, count - 1)
    fields = (draws[:, 0], variance, 1, df, ErrorModel.SANDWICH, 0, 1, INFINITE_DF, 0, 0, np.nan, 0)
    return FTests(*(np.broadcast_to(field, variance.shape) for field in fields))


def can_pool(layout: Layout) -> bool:
    """Whether a condition's pooled rows stand for it: no covariate or gap sets it apart."""
    replicates = layout.replicates
    if not replicates.replicated:
        return True
    of_units = any(slope and not layout.varies_inside(slope) for slope in layout.bases)
    sizes = np.bincount(_resampled(layout))
    return not (of_units or layout.blocks_cross_units) and sizes.min() == sizes.max()


def _resampled(layout: Layout) -> Ints:
    """Return the block or subject with which each replicate is resampled."""
    return layout.replicates.block if layout.has_random_blocks else layout.replicates.unit


def _quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Interpolate between the middles of the sorted values' weights."""
    distinct, index = np.unique(values, return_inverse=True)
    masses = np.bincount(index, weights)
    slack = np.minimum(masses, weights[weights > 0].min()) / 2  # so that a tie keeps its plateau
    ends = np.column_stack([np.cumsum(masses) - masses + slack, np.cumsum(masses) - slack])
    kept = masses > 0
    return np.interp(shares * masses.sum(), ends[kept].ravel(), np.repeat(distinct[kept], 2))
