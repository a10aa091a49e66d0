"""Noticing a detection limit that the formula does not mention."""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.design.formula import quoted
from otanova.design.layout import Layout
from otanova.responses import Response, Responses

#: A pile at an end holds at least this many values, this share of them all, and this many times
#: as many as any value between the ends. Counts and scores have piles in between too.
FEWEST, LEAST_SHARE, TIMES = 5, 0.05, 4
#: The values between the ends count as continuous if this many are distinct.
DISTINCT = 8


def ties_at_limits_cautions(layout: Layout, responses: Responses) -> list[str]:
    """Name each number whose values pile up at its minimum or maximum, among continuous ones."""
    found = []
    for axis, values in zip(responses.axes, responses.values, strict=True):
        if axis.plain:
            found += _piles(layout, axis, values[:, 0])
    return found


def _piles(layout: Layout, axis: Response, values: Floats) -> list[str]:
    total = layout.frequencies.sum()
    transformed = axis.is_expression and axis.scale.function is not None
    measured = axis.scale.as_measured(values) if transformed else values
    name = axis.scale.measured if transformed else axis.name
    code = axis.scale.inner if transformed else name if axis.is_expression else quoted(name)
    found = []
    for side, word, end in (("below", "lowest", min), ("above", "highest", max)):
        limit = end(measured.min(), measured.max())
        tied = measured == limit
        size = layout.frequencies[tied].sum()
        if axis.hidden(values[tied]).any():
            continue
        if size < max(FEWEST, LEAST_SHARE * total) or _is_natural_end(limit, side, measured):
            continue
        # A control that was normalised to 1 is tied too, but shares no condition with other values.
        if not np.isin(layout.cell[tied], layout.cell[~tied]).any():
            continue
        between = (measured > measured.min()) & (measured < measured.max())
        place = np.unique(measured[between], return_inverse=True)[1]
        others = np.bincount(place, layout.frequencies[between])
        if len(others) >= DISTINCT and size >= TIMES * others.max():
            found.append(
                f"{size:,.0f} of the {total:,.0f} values of {name} are exactly {limit:g}, its "
                f"{word}. If they stand for values past a detection limit, means are biased and "
                f"an interaction can be false. Then write censored({code}, {side}={limit:.12g}) "
                f"in place of {code}."
            )
    return found


def _is_natural_end(limit: float, side: str, values: Floats) -> bool:
    """Whether values can truly lie there: at none, at all of a share, or at a count's first."""
    if side == "above":
        return bool(np.isclose(limit, [0, 1, 100], rtol=1e-9, atol=0).any())
    is_one = np.isclose(limit, 1, rtol=1e-9)
    return bool(limit == 0 or (is_one and np.allclose(values, np.rint(values), rtol=1e-9)))
