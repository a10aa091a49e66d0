"""How much a gene's true expression varies between the cells of a sample.

A count is a Poisson sample of its cell's true expression. Thin every cell until it would expect u
counts at the sample's mean expression. The chance Z of a zero is then the Laplace transform, at u,
of the true expression over its mean. It depends on neither the depth nor the mean, and

    R = 1 + 2·(log Z - T·log(1 - u/T))/u²

is about 1 + CV², with less weight on a few extreme cells. T·log(1 - u/T) is what log Z would be if
all cells were alike. u is the least mean count μ = T·Q among the samples, and at most 1.

Write R's sampling variance as R/e. For a rare gene e is about μ²/(2Q), and R·e counts the pairs of
molecules that share a cell. So R·e is tested as a count of exposure e.
"""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.engines.counts.pseudobulks import Pseudobulks, Reader, thinned_zeros

#: A sample needs this many cells to show their variability.
#: See test_a_sample_of_few_cells_weighs_less_however_deep.
FEWEST_CELLS = 10
#: A gene needs this mean count in a cell.
LEAST_MEAN = 0.25
#: It needs this many counts in each sample, since R counts pairs of molecules.
#: See test_depth_is_no_effect.
LEAST_TOTAL = 2
#: This stands for a φ of 0, by which one cannot divide.
LEAST_DISPERSION = 1e-6


class Variability(NamedTuple):
    """The samples and genes that can be measured, and for these R and e."""

    samples: Bools
    genes: Bools
    ratios: Floats
    exposure: Floats


def measure_variability(read: Reader, bulks: Pseudobulks) -> Variability | None:
    """Go through the matrix once more, unless nothing can be measured."""
    samples = (bulks.cells >= FEWEST_CELLS) & (bulks.same_cell > 0)
    if not samples.any():
        return None
    totals = bulks.totals[samples]
    common = totals.sum(axis=0) >= LEAST_MEAN * bulks.cells[samples].sum()
    genes = common & (totals.min(axis=0) >= LEAST_TOTAL)
    if not genes.any():
        return None
    totals = totals[:, genes]  # T
    same_cell = bulks.same_cell[samples, None]  # Q
    means = totals * same_cell  # μ
    target = np.minimum(means.min(axis=0), 1)  # u

    measured = np.ix_(samples, genes)
    kept_share = np.zeros(bulks.totals.shape)
    kept_share[measured] = target / totals
    zeros = thinned_zeros(read, bulks, kept_share)[measured]  # Z
    if_alike = totals * np.log1p(-target / totals)
    ratios = np.maximum(1 + 2 * (np.log(np.maximum(zeros, 1e-12)) - if_alike) / target**2, 0)

    dispersion = np.maximum(np.average(ratios, axis=0, weights=totals) - 1, LEAST_DISPERSION)  # φ
    variance = same_cell * _variance_from_one_cell(means, target, dispersion)
    return Variability(samples, genes, ratios, (1 + dispersion) / variance)


def _variance_from_one_cell(means: Floats, target: Floats, dispersion: Floats) -> Floats:
    """Return R's sampling variance over Q, by the delta method, for negative binomial counts.

    With t = u/μ, a cell adds y = (1 - t)^x/E[Z] to log Z. The part of y that is linear in x has the
    variance w = u·(t + u·φ)/(1 + u·φ)², and drops out, since t is set by the sample's own mean. All
    of y has the variance (1 - φ·w)^(-1/φ) - 1.
    """
    kept = target / means  # t
    linear = target * (kept + target * dispersion) / (1 + target * dispersion) ** 2  # w
    whole = np.expm1(-np.log1p(-dispersion * linear) / dispersion)
    return 4 * (whole - linear) / target**4
