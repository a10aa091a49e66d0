"""Fold changes of the mean."""

from collections.abc import Iterator

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.moderation import FEWEST_SHARES
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.errors import OTAnovaError, listing
from otanova.responses import Response
from otanova.responses.scales import has_pseudocount, is_amount
from otanova.summaries.shares import are_shares, may_borrow
from otanova.summaries.summary import Summary

_INSTEAD = "Compare differences instead, with compare(effect='difference') or question='location'."
#: A bias under this many standard errors does a test little harm.
NEGLIGIBLE_BIAS = 0.2


class LogMean(Summary):
    """The natural logarithm of each replicate's mean, whose differences are log fold changes."""

    is_relative = True

    def row_values(self, analysis: Analysis) -> Iterator[RowValues]:
        """Yield the natural logarithm of each response's mean, or of each category's share.

        A response that is a logarithm already gives that of its geometric mean. Any other
        transformation is undone first, since a ratio of its means is no fold change.
        """
        layout, responses = analysis.layout, analysis.responses
        for number, (axis, values) in enumerate(zip(responses.axes, responses.values, strict=True)):
            if axis.ordered and not axis.plain:
                raise OTAnovaError(
                    f"Ratios need amounts or shares, and {axis.name} has no true zero."
                )
            scale = axis.scale
            is_shifted = bool(scale.inner) and has_pseudocount(scale.inner)
            if axis.is_expression and (is_shifted or not is_amount(scale.inner or axis.name)):
                raise OTAnovaError(
                    f"{axis.name} is a transformation that cannot be undone here, and a ratio of "
                    "its means is no fold change. Analyse the measured values, or np.log() of "
                    "them. If it is itself the amount of interest, give it a column of its own."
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
                if measure == "share":
                    column = _without_empty_replicates(layout, column)
                yield RowValues(
                    Coordinate(measure, (name,), number), _log_means(layout, column, name)
                )

    def table(self, analysis: Analysis) -> CoordinateTable:
        """Several shares borrow each other's variances, as they do on the arcsine scale."""
        if self in analysis.summarised:
            return analysis.summarised[self]
        table = super().table(analysis)
        observed, own = table.fitted.observations, are_shares(table)
        logs = np.where(own, observed.values * table.scales, 0)
        if observed.row_variance is not None and _has_empty_replicates(analysis):
            # A replicate with 0% has rows that all agree, and yet its logarithm has the variance 2.
            by_counts = np.expm1(-logs).mean(axis=0) / table.scales**2  # (1 - p)/p
            observed = observed._replace(
                row_variance=np.where(own, by_counts, observed.row_variance), sparse=1.0 * own
            )
            table = table._replace(fitted=analysis.shift.fitted(observed))
        if own.sum() >= FEWEST_SHARES and may_borrow(analysis):
            table = table._replace(mean_shares=np.where(own, np.exp(logs).mean(axis=0), np.nan))
        analysis.summarised[self] = table
        return table

    def quantity(self, axis: Response) -> str:
        return axis.scale.measured

    def is_geometric(self, axis: Response) -> bool:
        return axis.scale.is_logarithm

    def name(self, analysis: Analysis, coordinate: Coordinate, with_quantity: bool = True) -> str:
        name = super().name(analysis, coordinate, with_quantity)
        is_geometric = _averages_logarithms(analysis) and not self.is_typical(analysis)
        return "geometric " * is_geometric + name

    def is_typical(self, analysis: Analysis) -> bool:
        return _averages_logarithms(analysis) and bool(analysis.layout.inverse_size.min() < 1)

    def notes(self, analysis: Analysis) -> list[str]:
        note = "Ratios are of a typical replicate: the geometric mean of the replicates' own means."
        return [note] * _averages_logarithms(analysis)

    def surprises(self, analysis: Analysis) -> list[str]:
        undone = [axis.name for axis in analysis.responses.axes if axis.scale.hides_ratios]
        half = "Where some replicate has 0%, half an observation was added to each for its ratio."
        return [half] * _has_empty_replicates(analysis) + [
            f"For fold changes, {listing(undone, most=2, quote=False)} was undone: they and their "
            "p-values are of the mean of the measured values."
        ] * bool(undone)

    def methods_phrase(self, analysis: Analysis) -> str:
        if all(axis.scale.is_logarithm for axis in analysis.responses.axes):
            return super().methods_phrase(analysis)
        source = "replicate" if analysis.layout.replicates.replicated else "condition"
        return f"Fold changes of the mean, from the logarithm of the mean of each {source},"

    def cautions(self, analysis: Analysis) -> list[str]:
        """Warn that the logarithm of a mean of few rows is too low, by half of its variance."""
        layout, table = analysis.layout, self.table(analysis)
        row_variance = table.fitted.observations.row_variance
        if row_variance is None or all(axis.scale.is_logarithm for axis in analysis.responses.axes):
            return []
        cell, logs = layout.replicates.cell, table.fitted.observations.values * table.scales
        inverse_size = group_means(layout.inverse_size, cell)
        sampling = row_variance * table.scales**2
        bias = np.ptp(inverse_size) * sampling / 2
        scatter = ((logs - group_means(logs, cell)[cell]) ** 2).mean(axis=0)
        noise = np.minimum(scatter, 4 * sampling * inverse_size.max())  # blocks may hold most of it
        if (bias <= NEGLIGIBLE_BIAS * np.sqrt(2 * noise / np.bincount(cell).mean())).all():
            return []
        return [
            f"Replicates have about {1 / inverse_size.max():,.0f} rows in one condition and "
            f"{1 / inverse_size.min():,.0f} in another. The logarithm of a mean of few rows is too "
            f"low, which can bias ratios by about {100 * bias.max():.2g}% and make their p-values "
            "too small. If no row is 0, analyse the logarithm of the rows instead, which compares "
            "geometric means."
        ]


def _averages_logarithms(analysis: Analysis) -> bool:
    """Whether ratios are of geometric means of replicates, though no logarithm was written."""
    logged = all(axis.scale.is_logarithm for axis in analysis.responses.axes)
    return analysis.layout.replicates.replicated and not logged


def _has_empty_replicates(analysis: Analysis) -> bool:
    responses = analysis.responses
    return any(
        measure == "share" and _lacks_a_category(analysis.layout, column)
        for axis, values in zip(responses.axes, responses.values, strict=True)
        for _, measure, column in axis.features(values[:, 0], False)
    )


def _lacks_a_category(layout: Layout, inside: Floats) -> bool:
    return (
        not layout.rows_are_observations and not group_means(inside, layout.replicates.of_row).all()
    )


def _without_empty_replicates(layout: Layout, inside: Floats) -> Floats:
    """If some replicate has 0%, turn each one's share k/n into (k + ½)/(n + 1) (Haldane 1956)."""
    if not _lacks_a_category(layout, inside):
        return inside
    rows = 1 / layout.inverse_size[layout.replicates.of_row]
    return (rows * inside + 0.5) / (rows + 1)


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
