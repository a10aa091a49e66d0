"""Shares of categories or regions, tested as propeller does (Phipson et al. 2022).

A replicate's share p of n rows has the variance p(1 - p)/n, and θ = arcsin √p has 1/4n whatever p
is. So the categories' errors are alike on that scale, and can borrow from each other where
replicates are few. Estimates are still told as differences of the mean shares.
"""

from dataclasses import dataclass

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.limits import are_uneven
from otanova.engines.linear_model.moderation import FEWEST_SHARES
from otanova.engines.shift.parts import EVENTS, Coordinate
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.summaries.moments import Moments
from otanova.summaries.summary import Summary

#: A replicate of fewer rows has too few possible shares for their scale to matter.
FEWEST_ROWS = 10


@dataclass(frozen=True)
class Stabilised(Moments):
    """The coordinates of another summary, with arcsin √p in place of each share p."""

    source: Summary = Moments()

    @property
    def as_shown(self) -> Summary:
        return self.source

    def scale_name(self, coordinate: Coordinate) -> str:
        return "arcsine" if coordinate.measure == "share" else super().scale_name(coordinate)

    def table(self, analysis: Analysis) -> CoordinateTable:
        if self not in analysis.summarised:
            table = self.source.table(analysis)
            own, observed = are_shares(table), table.fitted.observations
            assert observed.row_variance is not None
            stabilised = observed._replace(
                values=np.where(own, _angles(observed.values * table.scales), observed.values),
                row_variance=np.where(own, 1 / 4, observed.row_variance),
            )
            analysis.summarised[self] = table._replace(
                fitted=analysis.shift.fitted(stabilised),
                scales=np.where(own, 1.0, table.scales),
                mean_shares=np.where(own, (observed.values * table.scales).mean(axis=0), np.nan),
            )
        return analysis.summarised[self]

    def reported(
        self,
        analysis: Analysis,
        contrasts: Contrasts,
        coordinate: Coordinate,
        interval: Floats,
        tail: float,
    ) -> Floats:
        """Turn the ends Δ of a pair's interval into differences of shares, with the same signs.

        The groups have the mean angles θ₁ and θ₂, and the error may be either's. So each end is the
        wider of sin²(θ₁ + Δ) - sin²θ₁ and sin²θ₂ - sin²(θ₂ - Δ). A mean share is not quite the sin²
        of the mean angle, and the ends move by that gap, though at most half of the way to 0.
        See test_an_interval_holds_a_population_that_appears.
        """
        if coordinate.measure != "share":
            return interval
        table = self.source.table(analysis)
        number, cell = table.coordinates.index(coordinate), analysis.layout.replicates.cell
        shares = table.fitted.observations.values[:, number] * table.scales[number]
        weights = np.abs(contrasts.rows)
        middle = weights @ group_means(_angles(shares), cell) / weights.sum(axis=1)
        first = middle - interval[0] / 2
        second = middle + interval[0] / 2
        if_second_errs = _shares(first + interval) - _shares(first)
        if_first_errs = _shares(second) - _shares(second - interval)
        lower = np.minimum(if_first_errs[1], if_second_errs[1])
        upper = np.maximum(if_first_errs[2], if_second_errs[2])

        centre = _shown_differences(analysis, self.source, contrasts)[:, number]
        gap = centre - if_first_errs[0]
        ends = np.array([lower, upper])
        ends += np.clip(gap, -np.abs(ends) / 2, np.abs(ends) / 2)
        ends = np.where(np.isinf(interval[1:]), np.sign(interval[1:]), ends.clip(-1, 1))
        return np.array([np.clip(centre, *ends), *ends])

    def notes(self, analysis: Analysis) -> list[str]:
        return ["Shares were tested on the arcsine scale, and borrow each other's variances."]


def stabilised(analysis: Analysis, summary: Summary) -> Summary:
    """Return the summary with its shares stabilised, where "auto" has some that gain by it."""
    layout = analysis.layout
    if summary.is_relative or summary.part not in (None, "location") or not may_borrow(analysis):
        return summary
    table = summary.table(analysis)
    own = are_shares(table)
    if own.sum() < FEWEST_SHARES:
        return summary
    # The angle of a few events is too small, and the more so the fewer the rows. Where conditions
    # differ in those, that would pass for a change.
    # See test_scarce_rows_do_not_pass_for_a_change_of_a_rare_share.
    inverse_size = group_means(layout.inverse_size, layout.replicates.cell)
    rarest = (table.fitted.observations.values * table.scales)[:, own].mean(axis=0).min()
    if are_uneven(inverse_size) and rarest < EVENTS * inverse_size.max():
        return summary
    return Stabilised(summary.part, summary)


def may_borrow(analysis: Analysis) -> bool:
    """Whether the design and the options let shares borrow each other's variances."""
    layout, options = analysis.layout, analysis.options
    if not (options.adaptive and options.error == "auto" and layout.replicates.replicated):
        return False
    has_rows = bool(np.median(layout.inverse_size) <= 1 / FEWEST_ROWS)
    return has_rows and not analysis.shift.inner_slopes


def are_shares(table: CoordinateTable) -> Bools:
    """Whether each coordinate is a share that can be tested."""
    pairs = zip(table.coordinates, table.lacking, strict=True)
    return np.array([own.measure == "share" and not lacking for own, lacking in pairs])


def _angles(shares: Floats) -> Floats:
    return np.arcsin(np.sqrt(np.clip(shares, 0, 1)))


def _shares(angles: Floats) -> Floats:
    return np.sin(np.clip(angles, 0, np.pi / 2)) ** 2


def _shown_differences(analysis: Analysis, source: Summary, contrasts: Contrasts) -> Floats:
    """Return the m×c differences of the mean shares, which every coordinate asks for in turn."""
    last, found = analysis.kept.get(source, (None, None))
    if last is not contrasts:
        found = analysis.shift.estimates(contrasts, source.table(analysis))
        analysis.kept[source] = contrasts, found
    return np.asarray(found)
