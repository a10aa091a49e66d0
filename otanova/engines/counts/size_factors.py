"""What a sample adds to all of its genes: the median of ratios (Anders and Huber 2010).

If a few abundant genes fall, all the others take a larger share of the library. So a sample is
scaled until its typical gene is unchanged.
"""

import numpy as np

from otanova.arrays import Floats

#: The median is taken over at least this many genes. With fewer, there are no factors.
FEWEST_GENES = 30
#: Beyond those, a gene needs this many counts in a sample, on average.
ENOUGH_COUNTS = 10
#: The median of a Poisson count lies about this far below its mean.
MEDIAN_GAP = 1 / 6


def size_factors(counts: Floats, exposure: Floats) -> Floats:
    """Return n×1 factors for the exposure of n×G counts, from the better measured genes."""
    totals = counts.sum(axis=0)
    if np.count_nonzero(totals) < FEWEST_GENES:
        return np.ones((len(counts), 1))
    enough = totals[totals >= ENOUGH_COUNTS * len(counts)]
    least = np.sort(totals)[-max(len(enough) // 2, FEWEST_GENES)]
    chosen = totals >= least
    logs = np.log((counts + MEDIAN_GAP) / exposure)[:, chosen]
    # Shallow samples say little about a gene's usual level.
    weights = np.sqrt(np.broadcast_to(exposure, counts.shape)[:, chosen])
    factors = np.median(logs - np.average(logs, axis=0, weights=weights), axis=1)
    return np.exp(factors - factors.mean())[:, None]
