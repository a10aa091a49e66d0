"""Hedges' g: a difference of means, in SDs of the observations inside a condition."""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import Coordinate
from otanova.errors import OTAnovaError
from otanova.responses import Response
from otanova.summaries.mean import Mean


class Standardised(Mean):
    """g = J·d/s (Hedges 1981). Its p-value is that of the difference d.

    s is pooled over the N observations of the k conditions that a contrast holds, and J takes out
    the bias of 1/s on N - k df. The interval of d and the χ² interval of s are joined as by Donner
    and Zou (2012), so that of g leaves out 0 just when that of d does.
    """

    column = "g"

    @property
    def estimand(self) -> str:
        return "Hedges' g"

    def base(self, axis: Response) -> float | None:
        return None  # g has no unit, whatever the scale

    def known_value(
        self, analysis: Analysis, coordinate: Coordinate, contrasts: Contrasts
    ) -> float:
        return Mean().known_value(analysis, coordinate, contrasts)

    def reported(
        self,
        analysis: Analysis,
        contrasts: Contrasts,
        coordinate: Coordinate,
        interval: Floats,
        tail: float,
    ) -> Floats:
        from scipy.special import chdtri, gammaln

        axis = analysis.responses.axes[coordinate.axis]
        if not axis.has_moments or axis.of_pairs or contrasts.slope:
            raise OTAnovaError(
                "Hedges' g compares levels in SDs of a measured number. For shares, angles, "
                "distances and slopes, use effect='difference'."
            )
        if axis.is_censored:
            raise OTAnovaError(
                f"Hedges' g needs the SD of {axis.name}, which values past a limit hide. Use "
                "effect='median' or effect='difference'."
            )
        values = analysis.responses.values[coordinate.axis][:, 0]
        unit = np.abs(values).max() or 1.0
        held = 1.0 * (np.abs(contrasts.rows) > 1e-9)
        with np.errstate(divide="ignore", invalid="ignore"):
            sd, df, effective_df = _pooled_sd(analysis.layout, values / unit, held)
            correction = np.exp(gammaln(df / 2) - gammaln((df - 1) / 2)) / np.sqrt(df / 2)
            centre, lower, upper = interval / unit / np.where(sd > 0, sd, np.nan)
            # How far the ends of the interval of 1/s lie from it, as shares of those ends.
            towards_zero = np.sqrt(effective_df / chdtri(effective_df, 1 - tail)) - 1
            away = 1 - np.sqrt(effective_df / chdtri(effective_df, tail))
            low = _lower_end(centre, lower, towards_zero, away)
            high = -_lower_end(-centre, -upper, towards_zero, away)
        return np.asarray(correction * np.array([centre, low, high]))

    def notes(self, analysis: Analysis) -> list[str]:
        layout = analysis.layout
        note = "Its SD is that of the observations inside a condition, pooled over those compared"
        has_rows = layout.replicates.replicated and layout.inverse_size.min() < 1
        return [note + ", and not that of the replicates' means" * bool(has_rows) + "."]


def _pooled_sd(layout: Layout, values: Floats, held: Floats) -> tuple[Floats, Floats, Floats]:
    """Return s, N - k, and Satterthwaite's df of s², for m×K marks of the conditions to pool.

    The rows of a replicate are not independent. So s² has a part between the replicates, on their
    few df, and a part inside them. Conditions that share blocks or subjects share those df.
    """
    counts, replicates = layout.frequencies, layout.replicates
    departures = values - group_means(values, layout.cell, counts)[layout.cell]
    squares = held @ np.bincount(layout.cell, counts * departures**2)
    df = held @ (layout.observations - 1)
    if not replicates.replicated:
        return np.sqrt(squares / df), df, df
    of_replicates = group_means(departures, replicates.of_row, counts)[replicates.of_row]
    between = held @ np.bincount(layout.cell, counts * of_replicates**2)
    owner = replicates.block if layout.has_random_blocks else replicates.unit
    owners = (held[:, replicates.cell] @ np.eye(owner.max() + 1)[owner] > 0).sum(axis=1)
    between_df = np.minimum(held @ (layout.replicates_per_cell - 1), owners - 1)
    inside_df = np.maximum(df - between_df, 1)
    uncertainty = between**2 / np.maximum(between_df, 1) + (squares - between) ** 2 / inside_df
    return np.sqrt(squares / df), df, squares**2 / uncertainty


def _lower_end(centre: Floats, lower: Floats, towards_zero: Floats, away: Floats) -> Floats:
    """Solve (centre - L)² = (centre - lower)² + (a·L)² for L, which has the sign of `lower`."""
    share = np.where(lower > 0, towards_zero, away)  # a
    margin = centre - lower
    product = lower * (centre + margin)
    root = np.sqrt(centre**2 - (1 - share**2) * product)
    # The two forms of the same root: each is free of cancellation on its side of 0.
    found = np.where(centre > 0, product / (centre + root), (centre - root) / (1 - share**2))
    return np.where(np.isinf(lower), lower, found)
