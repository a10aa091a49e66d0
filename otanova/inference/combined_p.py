"""Joining the p-values of location, spread, shape and FDOTT into `p`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Floats


class Weights(NamedTuple):
    """Of location, of FDOTT, and of the other parts together."""

    location: float
    fdott: float
    others: float


TERM_WEIGHTS = Weights(0.4, 0.25, 0.35)
#: Pairs have no FDOTT, and pay for their number already. The study `pairs` of
#: benchmarks/power.py shows the power that these weights leave to location and to spread.
PAIR_WEIGHTS = Weights(0.75, 0, 0.25)
#: A p-value near 1 would otherwise cancel any other, however small.
LARGEST_P = 0.9


def combined(
    parts: Mapping[str, Floats], fdott: Floats | float, given: Weights = TERM_WEIGHTS
) -> Floats:
    """Join the parts that were tested, and FDOTT, by the Cauchy combination (Liu and Xie 2020).

    With weights w that add up to 1 over the tests that were run, S = Σ w_i·cot(π·p_i) is Cauchy
    whether they are independent or identical, and p = arccot(S)/π. It is never less than the least
    p_i. All arrays broadcast, and NaN marks a test that was not run.
    """
    others = [pvalues for part, pvalues in parts.items() if part not in ("location", "any")]
    pvalues = np.array(np.broadcast_arrays(parts["location"], fdott, *others))
    weights = 1.0 * ~np.isnan(pvalues)
    weights[0] *= given.location
    weights[1] *= given.fdott
    weights[2:] *= given.others / np.maximum(weights[2:].sum(axis=0), 1)
    scores = 1 / np.tan(np.pi * np.clip(np.nan_to_num(pvalues, nan=0.5), 1e-300, LARGEST_P))
    score = (weights * scores).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    found = np.arctan2(1, score) / np.pi
    least = np.fmin.reduce(pvalues)
    return np.where(np.count_nonzero(weights, axis=0) > 1, np.maximum(found, least), least)
