"""The verdicts of comparisons along a time course, which has no room for brackets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otanova.design.cells import Cells
from otanova.design.layout import Layout
from otanova.design.series import series_factors
from otanova.engines.analysis import Analysis
from otanova.report.export.formats import p_statement
from otanova.report.plots import brackets, labelling
from otanova.report.plots.dose_axis import DoseAxis
from otanova.report.text.pair_tests import Pairs, pvalue_phrase

#: Each row of stars takes this share of a panel's height.
ROW_HEIGHT = 0.05


def compares_courses(layout: Layout, record: Pairs) -> bool:
    """Whether the pairs are of whole groups, and not of the times or doses along the axis."""
    series = [layout.cells.factors[number] for number in series_factors(layout)[:1]]
    is_of_means = record.kind in ("", "pairs") and not getattr(record, "slope", ())
    return bool(series) and is_of_means and series[0] not in record.groups.factors[record.by :]


def draw_verdicts(
    analysis: Analysis, axis: DoseAxis, record: Pairs, of_cell: Sequence[tuple[Any, str]]
) -> str:
    """Put a star at each time where a pair differs, given each cell's panel and colour.

    Returns the note that explains the stars, or that lists the p-values of whole courses.
    """
    cells, test = analysis.layout.cells, pvalue_phrase(record, analysis, full=True)
    series = series_factors(analysis.layout)[0]
    if cells.factors[series] not in record.groups.factors:
        names = labelling.full_names(record.groups)
        verdicts = [
            f"{names[second]} against {names[first]}, "
            + ("not tested" if np.isnan(pvalue) else p_statement(pvalue, record.floor))
            for (first, second), pvalue in zip(record.pairs, record.pvalues, strict=True)
        ]
        return f"Tests for {test}, over all of {axis.label}: {'; '.join(verdicts)}."

    times = np.array(cells.factors[series].levels, dtype=float)[cells.codes[:, series]]
    differing = record.pairs[record.pvalues <= record.alpha, 1]
    conditions = brackets.conditions_of(analysis.layout, record)
    starred = np.flatnonzero(conditions[differing].any(axis=0)).tolist()
    colours = [of_cell[cell][1] if record.has_control else "black" for cell in starred]
    rows = list(dict.fromkeys(colours))
    _raise_top(of_cell[0][0], ROW_HEIGHT * len(rows))
    for cell, colour in zip(starred, colours, strict=True):
        panel, height = of_cell[cell][0], 1 - ROW_HEIGHT * (rows.index(colour) + 0.5)
        look = {"color": colour, "markersize": 4, "markeredgewidth": 0}
        place = axis.on_axis(times[[cell]])
        panel.plot(place, [height], "*", transform=panel.get_xaxis_transform(), **look)

    who = "some pair of groups differs"
    if record.has_control:
        compared = Cells(record.groups.factors[record.by :], record.groups.codes[:, record.by :])
        control = labelling.full_names(compared)[record.pairs[0, 0]]
        who = f"the group of that colour differs from {control}"
    none = " There are none." * (not starred)
    return f"Stars: {who} at p ≤ {record.alpha:g}, for {test}.{none}"


def _raise_top(panel: Any, share: float) -> None:
    """Leave this share of the height free, on any scale. All panels share their axis."""
    to_values = (panel.transScale + panel.transLimits).inverted()
    panel.set_ylim(top=to_values.transform((0.5, 1 / (1 - min(share, 0.5))))[1])
