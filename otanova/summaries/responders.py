"""The least share of observations that must have moved, without a gate.

Take the control's 80th percentile. Observations that did not move lie at or under it as often as
the control's do. So if a share a of the control lies there, and a share b of the treated, at least
1 - b/a of those have risen (Storey 2002). A fall uses the 20th percentile, and gets a minus sign.

Where the percentile is a floor, such as 0, most rows cannot pass it. The estimate is then a - b,
the share of all rows that the other side of the floor has lost.
"""

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import combinations
from otanova.design.contrasts import Contrasts
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.shift.coordinates import RowValues
from otanova.engines.shift.parts import Coordinate
from otanova.engines.shift.shift_model import ShiftModel
from otanova.errors import OTAnovaError
from otanova.responses import Response
from otanova.summaries.summary import Summary, Tested

PERCENTILE = 0.8
#: A percentile is taken from at least so many rows of the control.
FEWEST_ROWS = 10


class Responders(Summary):
    """Each pair's first group is its control. The direction is the one in which more have moved."""

    column = "at least"

    @property
    def noun(self) -> str:
        return "distribution"

    @property
    def estimand(self) -> str:
        return "least share of responders"

    @property
    def question(self) -> str:
        return "whether some observations moved"

    def base(self, axis: Response) -> float | None:
        return None  # a share, whatever the scale

    def hiding_cells(self, analysis: Analysis, coordinate: Coordinate) -> Bools:
        return np.zeros((2, len(analysis.layout.cells)), dtype=bool)  # it is a bound in any case

    def test(self, analysis: Analysis, contrasts: Contrasts) -> Tested:
        axes = analysis.responses.axes
        if contrasts.groups is None or contrasts.slope:
            raise OTAnovaError("Responders are counted in pairs of levels, from a control.")
        if not all(axis.has_moments and not axis.of_pairs for axis in axes):
            raise OTAnovaError("Responders need measured numbers. Use effect='difference'.")
        # Each pair has values of its own, so no other condition has a say in its error.
        shift = analysis.shift.with_error("separate")
        tests = FTests.empty(len(contrasts), len(axes))
        for number, values in enumerate(analysis.responses.values):
            adjusted = analysis.shift.adjusted(values[:, 0])
            for row in range(len(contrasts)):
                pair = contrasts.take(np.array([row]))
                tests.put((row, number), _of_pair(shift, contrasts.groups, pair, adjusted))
        coordinates = [
            Coordinate("responders", (own.name,), n, "location") for n, own in enumerate(axes)
        ]
        return Tested(coordinates, [None] * len(axes), tests, np.ones(len(axes)))

    def reported(
        self,
        analysis: Analysis,
        contrasts: Contrasts,
        coordinate: Coordinate,
        interval: Floats,
        tail: float,
    ) -> Floats:
        return np.clip(interval, -1, 1)

    def notes(self, analysis: Analysis) -> list[str]:
        return [
            "It is 1 less the ratio of the shares at or under the 80th percentile of group1 "
            "(Storey 2002); for a fall, which has a minus sign, at or over its 20th. If that is "
            "a floor, such as 0, it is the share that has dropped to it."
        ]


def _of_pair(shift: ShiftModel, groups: MarginalMeans, pair: Contrasts, values: Floats) -> FTests:
    """Test one pair in both directions, and keep that of the larger estimate."""
    layout = shift.layout
    control, treated = (groups.averages[pair.sides[0]] > 0)[:, layout.cell]
    stratum = _strata(layout, groups, control, treated)
    both = [_row_values(layout, sign * values, control, treated, stratum) for sign in (1, -1)]
    table = shift.tabulate(RowValues(Coordinate("mean", ("",)), own) for own in both)
    tests = shift.each(pair, table).scaled(table.scales)
    is_fall = bool(tests.estimate[0, 1] > tests.estimate[0, 0])
    kept = tests.take((0, int(is_fall)))
    # If both are under 0 the values have drawn together, and none is shown to have moved out.
    size = np.maximum(kept.estimate, 0)
    # Replicates may all have 100%, and the share is still no surer than its last row.
    variance = np.maximum(kept.variance, 1 / (layout.frequencies @ treated) ** 2)
    return kept._replace(estimate=0 - size if is_fall else size, variance=variance)


def _strata(layout: Layout, groups: MarginalMeans, control: Bools, treated: Bools) -> Ints:
    """Give each row the finest set with a control of its own: its block, at its other levels."""
    cells, replicates = layout.cells, layout.replicates
    others = [f for f, factor in enumerate(cells.factors) if factor not in groups.levels.factors]
    levels = cells.codes[:, others][layout.cell]
    owner = (replicates.block if layout.block else replicates.unit)[replicates.of_row, None]
    for keys in ([owner, levels], [owner], [levels], [0 * owner]):
        stratum = combinations(np.hstack(keys))[1]
        rows = np.bincount(stratum, layout.frequencies * control)
        if np.mean(rows[stratum[treated]] >= FEWEST_ROWS) > 0.5:
            return stratum
    raise OTAnovaError(
        f"Responders need {FEWEST_ROWS} observations of the control. Use effect='difference'."
    )


def _row_values(
    layout: Layout, values: Floats, control: Bools, treated: Bools, stratum: Ints
) -> Floats:
    """Return values whose mean is 1 - b/a among the treated, and 0 in the control.

    With I for a row at or under the percentile, a treated row has 1 - I/a, and a control's
    (b/a)·(1 - I/a). So the control's replicates add their variation, by the delta method.
    """
    found = np.where(control | treated, np.nan, 0.0)
    rows = np.flatnonzero(control | treated)
    rows = rows[np.lexsort((values[rows], stratum[rows]))]
    for own in np.split(rows, np.flatnonzero(np.diff(stratum[rows])) + 1):
        of_control, of_treated = (layout.row_shares[own] * side[own] for side in (control, treated))
        if not (of_control.any() and of_treated.any()):
            continue
        cumulative = np.cumsum(of_control) / of_control.sum()
        percentile = values[own][np.searchsorted(cumulative, PERCENTILE - 1e-9)]
        under = values[own] <= percentile
        is_floor = under.all()
        if is_floor:
            under = values[own] < percentile
        a, b = (np.average(under, weights=weights) for weights in (of_control, of_treated))
        found[own] = a - under if is_floor else (1 - under / a) * np.where(control[own], b / a, 1)
    return found
