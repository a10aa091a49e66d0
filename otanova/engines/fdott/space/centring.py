"""Taking the level of blocks, subjects or cells out of numeric responses.

A subject that shifts all its values moves its histograms to where no other subject's lie. Their
differences then no longer cancel or add, and neither effect nor noise can be seen in their sum.
"""

import numpy as np

from otanova.arrays import Floats
from otanova.design.layout import Layout
from otanova.linear import group_means
from otanova.responses import Responses


def centred(responses: Responses, layout: Layout, steps: tuple[str, ...]) -> Responses:
    """Subtract, in turn, the mean of each "subject", "block" or "cell"; keep the grand mean."""
    if not steps:
        return responses
    values = [
        _centred(column[:, 0], layout, steps)[:, None] if axis.plain else column
        for axis, column in zip(responses.axes, responses.values, strict=True)
    ]
    return Responses(responses.axes, tuple(values))


def _centred(values: Floats, layout: Layout, steps: tuple[str, ...]) -> Floats:
    measured = layout.measurements
    owners = {"subject": measured.unit, "block": measured.block, "cell": measured.cell}
    # Values that were equal but for rounding must stay tied, whatever the order of the rows.
    grain = 2.0 ** (np.frexp(np.abs(values).max())[1] - 44)
    for step in steps:
        means = group_means(values, measured.of_row, layout.frequencies)
        levels = group_means(means, owners[step], None if step == "subject" else measured.shares)
        values = values - (levels - levels.mean())[owners[step]][measured.of_row]
    return np.rint(values / grain) * grain
