"""The coordinates of many numeric responses as one table, so that their design is solved once.

Response j has the columns 4j to 4j + 3, which are its `MOMENTS`.
"""

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.engines.linear_model.observations import Observations
from otanova.engines.shift.coordinates import too_few
from otanova.engines.shift.parts import MOMENTS, is_sparse, is_too_tied
from otanova.engines.shift.replicate_means import of_measurements
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.engines.shift.sparse import Grouping, Summaries, row_coordinates


def needs_rows(layout: Layout) -> bool:
    """Whether covariates differ inside a measurement, so that no summary can stand for it."""
    return layout.rows_are_observations or any(map(layout.varies_inside, layout.bases))


def table_of_summaries(shift: ShiftModel, summaries: Summaries) -> CoordinateTable:
    """Tabulate responses from their measurements' sums.

    If these are replicates, each response may have other numbers of rows in them.
    """
    layout = shift.layout
    sums, sizes, commonest, distinct, scales = summaries
    by_cell = summaries.by_cell(layout.measurements.cell)
    lacking = _lacking(layout, sums[0], commonest, distinct, by_cell)
    means = np.where(lacking, np.nan, sums[0]).reshape(len(sizes), -1)
    squares, fourths = sums[1:].reshape(2, len(sizes), -1)
    sparse = _for_each_moment(is_sparse(commonest, sizes.sum(axis=0)))
    own_sizes = None
    if (sizes != layout.measurement_sizes[:, None]).any():
        own_sizes = _for_each_moment(sizes)
    observations = of_measurements(layout, means, squares, fourths, sparse, own_sizes)
    return CoordinateTable([], [], shift.fitted(observations), None, _for_each_moment(scales))


def table_of_rows(shift: ShiftModel, values: Floats) -> tuple[CoordinateTable, Floats]:
    """Tabulate rows × responses under a design that `needs_rows`, as `ShiftModel` does.

    Also returns how many rows have each response's commonest value.
    """
    from scipy.sparse import csr_array

    layout = shift.layout
    measured = layout.measurements
    commonest, distinct = _ties(values)
    scales = np.abs(values).max(axis=0)
    scales[scales == 0] = 1
    values = values / scales
    grouping = Grouping(
        measured.of_row, layout.measurement_sizes, measured.cell, measured.replicated
    )
    coordinates = row_coordinates(shift.adjusted(values), grouping)
    coordinates[..., 0] = values
    example = np.unique(measured.of_row, return_index=True)[1]
    by_cell = layout.observations[:, None]
    lacking = _lacking(layout, coordinates[example], commonest, distinct, by_cell).ravel()
    rows = coordinates.reshape(len(values), -1)
    sparse = _for_each_moment(is_sparse(commonest, len(values)))

    slopes = None
    if shift.inner_slopes is None:
        observations = Observations(rows, sparse=1.0 * sparse)
    else:
        slopes, explained, shared = shift.inner_slopes.of_many(rows)
        slopes[:, lacking] = np.nan
        rows -= explained
        members = csr_array((np.ones(len(rows)), (measured.of_row, np.arange(len(rows)))))
        means = members @ rows / layout.measurement_sizes[:, None]
        rows -= means[measured.of_row]
        squares = members @ rows**2
        # Replicates have no use for fourth powers.
        observations = of_measurements(layout, means, squares, squares, sparse)
        observations = observations._replace(shared=shared)
    observations.values[:, lacking] = np.nan
    fitted = shift.fitted(observations)
    return CoordinateTable([], [], fitted, slopes, _for_each_moment(scales)), commonest


def _lacking(
    layout: Layout, means: Floats, commonest: Floats, distinct: Floats, by_cell: np.ndarray
) -> Bools:
    """Find, as responses × 4, the moments that cannot be tested. `means` is by measurement."""
    lacking = np.column_stack(
        [
            is_too_tied(order, commonest, distinct, by_cell)
            | bool(order > 1 and too_few(layout, order))
            for order in range(1, len(MOMENTS) + 1)
        ]
    )
    large = layout.measurement_sizes >= len(MOMENTS)
    without_spread = np.isnan(means[large, :, 2:]).any(axis=0)  # in some condition
    lacking[:, 2:] |= without_spread
    return lacking


def _ties(values: Floats) -> tuple[Floats, Floats]:
    """Count the rows of each column's commonest value, and its distinct values."""
    ordered = np.sort(values.T, axis=1)
    ends_a_run = ordered[:, 1:] != ordered[:, :-1]
    distinct = 1.0 + np.count_nonzero(ends_a_run, axis=1)
    commonest = np.ones(len(distinct))
    for tied in np.flatnonzero(distinct < len(values)):
        ends = np.flatnonzero(ends_a_run[tied])
        commonest[tied] = np.diff(ends, prepend=-1, append=len(values) - 1).max()
    return commonest, distinct


def _for_each_moment(values: np.ndarray) -> np.ndarray:
    return np.repeat(values, len(MOMENTS), axis=-1)
