"""Coordinates on the scale of fold changes: the logarithm of the mean, and spread over mean."""

from collections.abc import Iterator

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.layout import Layout
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.l_moments import pseudo_values, ratio_values, sorted_within
from otanova.engines.shift.parts import Coordinate
from otanova.errors import OTAnovaError, listing
from otanova.responses import Responses
from otanova.responses.scales import is_amount

_INSTEAD = "Compare differences instead, with differences() or question='location'."


def log_mean_values(layout: Layout, responses: Responses) -> Iterator[RowValues]:
    """Yield the natural logarithm of each response's mean, or of each category's share.

    A response that is a logarithm already gives that of its geometric mean. Any other
    transformation is undone first, since a ratio of its means is no fold change.
    """
    for number, (axis, values) in enumerate(zip(responses.axes, responses.values, strict=True)):
        if axis.ordered and not axis.plain:
            raise OTAnovaError(f"Ratios need amounts or shares, and {axis.name} has no true zero.")
        scale = axis.scale
        if axis.is_expression and not is_amount(scale.inner or axis.name):
            raise OTAnovaError(
                f"{axis.name} is a transformation that cannot be undone here, and a ratio of its "
                "means is no fold change. Analyse the measured values, or np.log() of them. If it "
                "is itself the amount of interest, give it a column of its own."
            )
        coordinate = Coordinate("mean", (scale.measured,), number)
        if scale.hides_ratios:
            measured = scale.as_measured(values[:, 0])
            yield RowValues(coordinate, _log_means(layout, measured, scale.measured))
            continue
        if scale.base is not None:
            yield RowValues(coordinate, values[:, 0] * np.log(scale.base))
            continue
        for name, measure, column in axis.features(values[:, 0], len(responses.axes) > 1):
            yield RowValues(Coordinate(measure, (name,), number), _log_means(layout, column, name))


def relative_spread_values(layout: Layout, values: Floats, coordinate: Coordinate) -> RowValues:
    """Return λ₂/λ₁ of values that are not negative: Hosking's L-CV, which a fold change keeps."""
    group = layout.measurements.of_row
    order = sorted_within(values, group)
    spread = pseudo_values(values[order], layout.frequencies[order], group[order])[0]
    relative = ratio_values(layout, spread, values[order], order)
    if relative is None:
        return RowValues(coordinate, spread, "tied", order=order)
    return RowValues(coordinate, relative, order=order)


def _log_means(layout: Layout, values: Floats, name: str) -> Floats:
    """Give the rows values that average to log m, where m is their replicate's mean.

    Without replicates, m is the condition's mean, and the jackknife gives its error.
    """
    if values.min() < 0:
        raise OTAnovaError(
            f"Ratios need values that are not negative, and {name} has {values.min():g}. {_INSTEAD}"
        )
    if layout.rows_are_observations:
        if not values.all():
            raise OTAnovaError(
                f"With a covariate, each row is a replicate, and a {name} of 0 has no ratio to "
                f"anything. {_INSTEAD}"
            )
        return np.log(values)
    replicates = layout.replicates
    means = group_means(values, replicates.of_row, layout.row_shares)
    if not means.all():
        empty = np.flatnonzero(means[layout.replicate_of] == 0)
        if replicates.replicated:
            where = listing(map(layout.measurement_name, empty.tolist()), most=5, quote=False)
        else:
            where = layout.cells.describe(layout.cells.codes[empty])
        raise OTAnovaError(
            f"The mean of {name} is 0 in {where}, and 0 has no ratio to anything. {_INSTEAD}"
        )
    own = means[replicates.of_row]
    departures: Floats = (values - own) / own
    if not replicates.replicated:
        departures = _jackknifed(layout, departures)
    return np.log(own) + departures


def _jackknifed(layout: Layout, departures: Floats) -> Floats:
    """Turn (y - m)/m into the jackknife's pseudo-values of log m, centred in each condition.

    The delta method would stop at (y - m)/m, whose variance is too small for a few skewed values.
    It still serves for a row that holds its condition's whole sum.
    """
    others = np.maximum(layout.observations - 1, 1)[layout.cell]
    lost = departures / others  # the share by which the mean falls without this row
    alone = lost > 1 - 1e-9
    pseudo = np.where(alone, departures, -others * np.log1p(-lost * ~alone))
    return pseudo - group_means(pseudo, layout.cell, layout.frequencies)[layout.cell]
