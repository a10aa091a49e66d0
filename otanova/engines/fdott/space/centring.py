"""Taking the level of blocks, subjects or groups of cells out of numeric responses.

A subject that shifts all its values moves its histograms to where no other subject's lie. Their
differences then no longer cancel or add, and neither effect nor noise can be seen in their sum.
"""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.layout import Layout
from otanova.responses import Responses

#: Whose means to subtract, in turn: "subject", "block", or the number of each cell's group.
#: An irregular design adds the set of factors for `irregular_sample.histogram_model`.
Steps = tuple[str | tuple[int, ...] | frozenset[int], ...]


def centred(responses: Responses, layout: Layout, steps: Steps) -> Responses:
    """Subtract the means that `steps` names, and keep the grand mean."""
    if not steps:
        return responses
    values = [
        _centred(column[:, 0], layout, steps)[:, None] if axis.plain else column
        for axis, column in zip(responses.axes, responses.values, strict=True)
    ]
    return Responses(responses.axes, tuple(values))


def _centred(values: Floats, layout: Layout, steps: Steps) -> Floats:
    measured = layout.measurements
    owners = {"subject": measured.unit, "block": measured.block}
    # Values that were equal but for rounding must stay tied, whatever the order of the rows.
    grain = 2.0 ** (np.frexp(np.abs(values).max())[1] - 44)
    for step in steps:
        means = group_means(values, measured.of_row, layout.frequencies)
        weights = np.ones(len(means)) if step == "subject" else measured.shares
        owner = owners[step] if isinstance(step, str) else np.array(step)[measured.cell]
        if isinstance(step, str):
            weights = weights * _precisions(values, means, layout, owner)[measured.cell]
        levels = group_means(means, owner, weights)
        values = values - (levels - levels.mean())[owner][measured.of_row]
    return np.rint(values / grain) * grain


def _precisions(values: Floats, means: Floats, layout: Layout, owner: Ints) -> Floats:
    """Weigh each cell by the inverse variance of its measurements' means.

    Each value then has the same covariance with its subject's mean. With equal weights, centring
    would narrow the distributions of a cell of few rows more than the others. That matters only
    where some cell's measurements have at most half the rows of another's.

    A measurement of n rows has the variance τ² + σ²/n. σ² is pooled inside the measurements, and τ²
    is what it leaves of the means' variance about their owners and cells. Returns K weights.
    See test_level_where_centred_subjects_have_few_rows_in_one_condition.
    """
    measured = layout.measurements
    cells = range(len(layout.cells))
    sizes = layout.measurement_sizes
    inverse_size = np.array([np.median(1 / sizes[measured.cell == cell]) for cell in cells])
    rows = layout.observations.sum() - len(means)
    size = np.abs(values).max()
    if inverse_size.max() < 2 * inverse_size.min() or rows < 1 or size == 0:
        return np.ones(len(inverse_size))
    inside = layout.frequencies @ ((values - means[measured.of_row]) / size) ** 2 / rows
    residuals = (means - group_means(means, owner)[owner]) / size
    residuals -= group_means(residuals, measured.cell)[measured.cell]
    total = residuals @ residuals / max(len(means) - owner.max() - len(inverse_size), 1)
    variances = max(total - inside * inverse_size.mean(), 0) + inside * inverse_size
    return variances.min() / variances if variances.all() else np.ones(len(inverse_size))
