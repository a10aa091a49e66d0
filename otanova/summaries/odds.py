"""Odds ratios of a share, as a quasi-binomial model gives them (Wedderburn 1974).

A logistic model of the formula gives each replicate a share μ, with the log odds η. Its own share y
becomes the working response

    z = η + (y - μ)/v,    with v = μ(1 - μ) and the variance 1/(n·v),

on which the linear model runs. Here 1/n is the mean over the condition's replicates, so that they
weigh equally. The dispersion is never taken to be under 1.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.contrasts import Contrasts
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.observations import Observations
from otanova.engines.shift.binomial_floor import CellShares, with_floor
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import is_yes_or_no
from otanova.errors import OTAnovaError
from otanova.responses import Response
from otanova.summaries.summary import Summary, Tested

#: Newton's method ends once no η moves by `SETTLED`. An infinite η grows by 1 in each step.
SETTLED, MOST_STEPS, MOST_LOG_ODDS = 1e-8, 50, 30


class Odds(Summary):
    """The log odds of each condition's mean share."""

    is_relative = True

    @property
    def noun(self) -> str:
        return "odds"

    @property
    def estimand(self) -> str:
        return "odds ratio"

    def quantity(self, axis: Response) -> str:
        is_named = axis.is_counted or axis.levels[-1] is True
        return axis.name if is_named else f"{axis.name} = {axis.levels[-1]}"

    def known_value(
        self, analysis: Analysis, coordinate: Coordinate, contrasts: Contrasts
    ) -> float:
        """A level is set against a share, and a contrast or slope against an odds ratio."""
        value = contrasts.against
        if contrasts.slope or np.allclose(contrasts.rows.sum(axis=1), 0):
            return super().known_value(analysis, coordinate, contrasts)
        if value is None or not 0 < value < 1:
            raise OTAnovaError("For odds, against= takes a share between 0 and 1, such as 0.5.")
        return float(np.log(value / (1 - value)))

    def test(self, analysis: Analysis, contrasts: Contrasts) -> Tested:
        responses, coordinates, columns = analysis.responses, [], []
        if analysis.shift.inner_slopes:
            raise OTAnovaError(
                "Odds need a covariate that has one value in each replicate, or a few set ones. "
                "Use effect='difference'."
            )
        for number, axis in enumerate(responses.axes):
            if axis.ordered:
                raise OTAnovaError(
                    f"Odds need a share, and {axis.name} is none. Write share(k, of=total), or "
                    "C(y) for a column of 0 and 1."
                )
            values = responses.values[number][:, 0]
            for name, _, column in axis.features(values, len(responses.axes) > 1):
                coordinates.append(Coordinate("share", (name,), number))
                columns.append(column)
        kept = slice(int(is_yes_or_no(coordinates)), None)
        coordinates = [
            own._replace(measure="odds", of_part="location") for own in coordinates[kept]
        ]
        tests = FTests.empty(len(contrasts), len(coordinates))
        for number, (coordinate, column) in enumerate(zip(coordinates, columns[kept], strict=True)):
            known = contrasts.against and self.known_value(analysis, coordinate, contrasts)
            tests.put((slice(None), [number]), _tests(analysis, contrasts, column, known or 0))
        return Tested(coordinates, [None] * len(coordinates), tests, np.ones(len(coordinates)))

    def notes(self, analysis: Analysis) -> list[str]:
        if analysis.layout.replicates.replicated:
            return ["Odds come from a quasi-binomial model in which replicates weigh equally."]
        return ["Odds come from a logistic model of independent observations."]

    def surprises(self, analysis: Analysis) -> list[str]:
        layout, responses = analysis.layout, analysis.responses
        is_at_an_end = any(
            not group_means(column, layout.cell).all()
            for axis, values in zip(responses.axes, responses.values, strict=True)
            for _, _, column in axis.features(values[:, 0], False)
        )
        return [
            "Where 0% or 100% would make the odds infinite, the condition got half an observation "
            "of each kind (Haldane 1956). Its true odds may be far more extreme, so a ratio whose "
            "direction could turn on that is empty."
        ] * is_at_an_end


class _Observed(NamedTuple):
    """The n observations of the linear model."""

    shares: Floats
    inverse_size: Floats  # 1/n, or 1 for independent rows, which the linear model counts itself
    totals: Floats  # n
    cell: Ints
    design: Floats  # n×p


def _tests(analysis: Analysis, contrasts: Contrasts, successes: Floats, known: float) -> FTests:
    """Test m contrasts of the log odds of one category."""
    layout, shift = analysis.layout, analysis.shift
    observed, cells = _observed(analysis, contrasts, successes), CellShares.of(layout, successes)
    ends = np.zeros(len(layout.cells))  # the side on which a cell's log odds are infinite
    if (logs := _log_odds(observed)) is None:
        ends = 1.0 * np.isclose(cells.means, 1, rtol=1e-12, atol=0) - (cells.means == 0)
        halves = ends * cells.inverse_size / (2 + 2 * cells.inverse_size)  # ½/(N + 1)
        observed = observed._replace(shares=observed.shares - halves[observed.cell])
        logs = _log_odds(observed)
        # Such a cell shows no error, and must not lower that of the others.
        shift = shift.with_error("separate" if shift.error == "auto" else shift.error)
    if logs is None:
        raise OTAnovaError(
            "The covariate parts the successes from the failures, so the odds are infinite. Use "
            "effect='difference'."
        )
    fitted = 1 / (1 + np.exp(-logs))
    variance = fitted * (1 - fitted)
    working = logs + (observed.shares - fitted) / variance
    noise = observed.inverse_size / variance
    tests = shift.fitted(Observations(working[:, None], noise=noise[:, None])).each(contrasts)
    if not layout.replicates.replicated:  # independent observations have the dispersion 1
        tests = tests._replace(variance=0 * tests.variance, guard=0 * tests.guard)
    tests = with_floor(tests, tests.sampling)
    pushes = contrasts.rows * ends  # where the half observations may have held the estimate back
    could_turn = (pushes != 0) & (np.sign(pushes) != np.sign(tests.estimate - known))
    return FTests(*np.where(could_turn.any(axis=1, keepdims=True), np.nan, tests))


def _observed(analysis: Analysis, contrasts: Contrasts, successes: Floats) -> _Observed:
    """Take the observations, and the model in which the linear model tests these contrasts."""
    layout, models = analysis.layout, analysis.shift.models
    rows = models.first_row
    cell = layout.cell[rows]
    free = models.variants(contrasts.scope, contrasts.slope)[0].saturated
    design = np.hstack(
        [
            (np.eye(len(layout.cells)) if slope == free else basis)[cell]
            * layout.product(slope)[rows, None]
            for slope, basis in layout.bases.items()
        ]
    )
    if layout.rows_are_observations:
        return _Observed(successes, np.ones(len(cell)), layout.frequencies, cell, design)
    shares = group_means(successes, layout.replicates.of_row, layout.row_shares)
    if not layout.replicates.replicated:
        return _Observed(shares, np.ones(len(cell)), 1.0 * layout.observations, cell, design)
    inverse_size = group_means(layout.inverse_size, cell)[cell]
    return _Observed(shares, inverse_size, 1 / inverse_size, cell, design)


def _log_odds(observed: _Observed) -> Floats | None:
    """Fit the logistic model by reweighted least squares; None if it has no finite solution."""
    logs = np.zeros(len(observed.shares))
    for _ in range(MOST_STEPS):
        fitted = 1 / (1 + np.exp(-logs))
        root = np.sqrt(observed.totals * fitted * (1 - fitted))
        scores = observed.totals * (observed.shares - fitted) / root
        step = observed.design @ np.linalg.lstsq(observed.design * root[:, None], scores, 1e-12)[0]
        logs += step
        if np.abs(logs).max() > MOST_LOG_ODDS:
            return None
        if np.abs(step).max() < SETTLED:
            return logs
    return None
