"""The two parts of a gene's counts: its mean expression, and its variability between cells."""

from typing import NamedTuple

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.counts.cell_variability import Variability
from otanova.engines.counts.empirical_bayes import Borrowing
from otanova.engines.counts.pseudobulks import Pseudobulks
from otanova.engines.counts.quasi_likelihood import LogRatios, QuasiLikelihood
from otanova.engines.counts.size_factors import size_factors
from otanova.engines.linear_model.moderation import MAX_PRIOR_DF
from otanova.engines.linear_model.weighted import Counts

#: A gene is tested if all samples together have this many counts of it. Rarer ones are seldom
#: hits, and would make the adjustment for the others harsher.
#: See test_genes_of_a_few_counts_do_not_cost_the_others_their_hits.
FEWEST_COUNTS = 10
#: Its variability is tested if every condition expects this much of R·e. That is the usual rule
#: for a χ² test (see Cochran 1954). With less, the shallower condition looks less variable.
#: See test_depth_is_no_effect.
FEWEST_PAIRS = 5
#: The law of a total is better known than that of a moment, so other genes may count for more df.
LOCATION_PRIOR_DF = 50


class CountPart(NamedTuple):
    """One part, in the genes in which it can be tested. Estimates are natural logarithms."""

    genes: Bools
    model: QuasiLikelihood | None

    def test(self, term: Term, step: Floats | None) -> LogRatios:
        """Test a term in every gene. Those that cannot be tested get NaN."""
        found = LogRatios.empty(len(self.genes))
        if self.model is not None and term.df:
            for whole, own in zip(found, self.model.test(term, step), strict=True):
                whole[self.genes] = own
        return found

    def rank(self, term: Term) -> int:
        """Count the df of a term that can be estimated."""
        if self.model is None or not term.df:
            return term.df
        return len(self.model.hypothesis(term, None).rows)


def location_part(
    layout: Layout, bulks: Pseudobulks, factors: Floats, error: str, moderate: bool
) -> CountPart:
    """Model each sample's total T, with the exposure L times its size factor.

    A sample's cells are a sample too. That adds φ·Q to the squared CV of T, so a sample of few
    cells weighs less, however deeply they were sequenced.
    """
    genes = bulks.totals.sum(axis=0) >= FEWEST_COUNTS
    if not genes.any():
        return CountPart(genes, None)
    present = bulks.depths > 0
    totals = bulks.totals[np.ix_(present, genes)]
    exposure = np.broadcast_to(bulks.depths[present, None] * factors, totals.shape)
    from_cells = np.outer(bulks.same_cell[present], bulks.cell_dispersion[genes])
    counts = Counts(totals, exposure, from_cells)
    # Genes that vary much between cells tend to vary between samples too.
    borrowing = Borrowing(LOCATION_PRIOR_DF, np.log1p(bulks.cell_dispersion[genes]))
    model = QuasiLikelihood(
        layout, present, counts, error, borrowing if moderate else None, bounded=True
    )
    return CountPart(genes, model)


def variability_part(
    layout: Layout, measured: Variability | None, genes: int, error: str, moderate: bool
) -> CountPart:
    """Model each sample's R, without what the sample adds to the R of all its genes."""
    tested = np.zeros(genes, dtype=bool)
    if measured is None:
        return CountPart(tested, None)
    pairs = measured.ratios * measured.exposure
    expected = measured.exposure * pairs.sum(axis=0) / measured.exposure.sum(axis=0)
    condition = layout.replicates.cell[measured.samples]
    by_condition = [expected[condition == own].sum(axis=0) for own in np.unique(condition)]
    enough = np.min(by_condition, axis=0) >= FEWEST_PAIRS
    if not enough.any():
        return CountPart(tested, None)
    tested[measured.genes] = enough
    pairs = pairs[:, enough]
    exposure = measured.exposure[:, enough]
    exposure = exposure * size_factors(layout, measured.samples, pairs, exposure)
    counts = Counts(pairs, exposure, np.zeros(pairs.shape))
    borrowing = Borrowing(MAX_PRIOR_DF) if moderate else None
    model = QuasiLikelihood(layout, measured.samples, counts, error, borrowing, bounded=False)
    return CountPart(tested, model)
