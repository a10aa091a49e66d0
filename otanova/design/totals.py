"""Telling a table of frequencies from one of replicates, each with its share and its total."""

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.formula import quoted
from otanova.design.layout import Layout
from otanova.responses import Responses

#: What a table of frequencies would show less often than this is taken for no coincidence.
CHANCE = 1e-4


def totals_as_counts_caution(layout: Layout, responses: Responses | None, name: str) -> list[str]:
    """Doubt `counts=` where it seems to say what each row's share or mean was taken over."""
    counts = layout.counts
    if counts is None or responses is None or layout.units or layout.block:
        return []
    for axis, values in zip(responses.axes, responses.values, strict=True):
        if axis.plain and _are_replicates(values[:, 0], counts, layout.cell):
            return [
                f"counts={name!r} takes {len(counts):,} rows for {counts.sum():,} independent "
                f"observations, but they look like one replicate each, with its {axis.name} and "
                "its total. If so, the p-values are far too small: leave out counts=. For a count "
                f"k out of that total, write share(k, of={quoted(name)}) as the response."
            ]
    return []


def _are_replicates(values: Floats, counts: Ints, cell: Ints) -> bool:
    """A table of frequencies lists the same values in each condition, or values on a grid.

    It lists each once, or once for each level of some other column, and not twice now and then.
    Its counts differ, and have nothing to do with the digits of its values.
    """
    distinct, place, rows = np.unique(values, return_inverse=True, return_counts=True)
    whole = 1 if distinct[-1] <= 1 else 100
    inside = (values != 0) & (values != whole)
    if len(distinct) <= 2 or (counts[inside] == 1).any():  # one observation makes no share
        return False
    gaps = np.diff(distinct)
    on_grid = 2 * np.isclose(gaps, gaps.min(), rtol=1e-3, atol=0).sum() > len(gaps)
    recur = 2 * (rows > 1).sum() >= len(distinct)
    listed = np.unique(cell * len(distinct) + place, return_counts=True)[1]
    stray_repeats = 0 < 2 * (listed > 1).sum() < len(listed)
    if not (on_grid or recur) or stray_repeats or np.ptp(counts) == 0:
        return True
    return bool(distinct[0] >= 0 and distinct[-1] <= whole) and _divide(values / whole, counts)


def _divide(shares: Floats, totals: Ints) -> bool:
    """Whether each share is a whole number out of its total, beyond what chance explains.

    One count in q is a multiple of q, which a fraction in lowest terms p/q needs.
    """
    parts = np.rint(shares * totals)
    if not np.allclose(shares * totals, parts, rtol=0, atol=1e-6):
        return False
    denominators = totals // np.gcd(parts.astype(np.int64), totals)
    return bool(-np.log(denominators).sum() < np.log(CHANCE))
