"""What a sample adds to all of its genes: the median of ratios (Anders and Huber 2010).

If a few abundant genes fall, all the others take a larger share of the library. So samples are
scaled until the typical gene is unchanged. Genes that do change pull a median their way, by a share
of the scatter of the rest. So it is taken twice: for each sample, and then for each condition as a
whole and inside the donors, where that scatter is no larger than the error of an effect.
"""

import numpy as np

from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.layout import Layout

#: The median is taken over at least this many genes. With fewer, there are no factors.
#: See test_three_abundant_genes_do_not_set_the_size_factors.
FEWEST_GENES = 30
#: Beyond those, it takes the upper half of the genes with this many counts in an average sample.
ENOUGH_COUNTS = 10
#: The median of a Poisson count lies about this far below its mean. Adding it also keeps a factor
#: from being 0.
#: See test_samples_whose_median_count_is_zero_have_size_factors.
MEDIAN_GAP = 1 / 6


def size_factors(layout: Layout, present: Bools, counts: Floats, exposure: Floats) -> Floats:
    """Return n×1 factors for the exposure of n×G counts, from the samples that are `present`."""
    totals = counts.sum(axis=0)
    if np.count_nonzero(totals) < FEWEST_GENES:
        return np.ones((len(counts), 1))
    enough = int(np.count_nonzero(totals >= ENOUGH_COUNTS * len(counts)))
    chosen = totals >= np.sort(totals)[-max(enough // 2, FEWEST_GENES)]
    exposure = np.broadcast_to(exposure, counts.shape)[:, chosen]
    counts = counts[:, chosen]

    replicates = layout.replicates
    each = np.arange(len(counts))
    everyone = np.zeros(len(counts), dtype=int)
    donor = (replicates.unit if replicates.repeated else replicates.block)[present]
    factors = _median_ratios(counts, exposure, each, everyone)
    factors *= _median_ratios(counts, exposure * factors, replicates.cell[present], donor)
    return factors / np.exp(np.log(factors).mean())


def _median_ratios(counts: Floats, exposure: Floats, group: Ints, donor: Ints) -> Floats:
    """Set the counts of each sample's group against what the genes' rates in its donors give.

    A gene's rate in a donor is Σy/Σe over that donor's samples, and a sample expects e times it. A
    group's factor is the median over the genes of Σy/Σ expected. Returns n×1.
    """
    expected = exposure * (_sums(counts, donor) + MEDIAN_GAP) / _sums(exposure, donor)
    ratios = (_sums(counts, group) + MEDIAN_GAP) / _sums(expected, group)
    return np.median(ratios, axis=1, keepdims=True)


def _sums(values: Floats, group: Ints) -> Floats:
    """Give each sample the sum of its group."""
    sums = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums[group]
