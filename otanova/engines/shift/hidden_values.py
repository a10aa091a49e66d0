"""Which hypotheses survive the clipping of values at a detection limit.

Clipping is one monotone map, so equal distributions stay equal, and a factor or covariate without
any effect gains none. But effects that add no longer do, and a straight line bends. So whatever
rests on those is not tested.
"""

from dataclasses import replace

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.design.terms import Term, span
from otanova.engines.linear_model.fitted import Fitted
from otanova.engines.linear_model.model_matrix import Models, Slope
from otanova.engines.shift.replicate_means import of_observations
from otanova.responses import Responses

NO_INTERACTION = "values past a limit can fake or hide an interaction"
NO_SIZE = "its size depends on values past a limit"
BENT_BY_COVARIATE = "a limit bends the line of a covariate that differs between the conditions"
BENT_BY_FACTORS = "a limit makes the other factors interact, and the design is not balanced"
SEVERAL_SLOPES = "a limit bends the line of each covariate, which can pass for another's slope"
#: A covariate counts as differing between conditions if its test has a p-value under this.
IMBALANCE = 0.01


def hiding_cells(layout: Layout, responses: Responses, number: int) -> Bools:
    """Return 2×K: whether each cell's estimated mean may truly be lower, or higher."""
    hidden = responses.axes[number].hidden(responses.values[number][:, 0])
    cells = [np.bincount(layout.cell, own, len(layout.cells)) > 0 for own in hidden]
    return through_model(layout, np.array(cells))


def through_model(layout: Layout, hiding: Bools) -> Bools:
    """Where the model estimates a cell from the others too, their hidden values reach it."""
    replicates = layout.replicates
    is_saturated = layout.bases[()].shape[1] == len(layout.cells)
    has_gaps = replicates.replicated and (
        len(replicates.incomplete) > 0
        or (layout.block is not None and len(replicates) < replicates.blocks * len(layout.cells))
    )
    if is_saturated and not (layout.covariates or has_gaps):
        return hiding
    return np.full(hiding.shape, hiding.any())


def term_obstacles(layout: Layout, responses: Responses, term: Term) -> dict[int, str]:
    """Say, by the number of each censored response, why a term is not tested on it."""
    found = {}
    for number in responses.censored:
        hiding = hiding_cells(layout, responses, number).any(axis=0)
        if not (term.df and term.contrast[:, hiding].any()):
            continue
        meant = term.same_as or term
        if meant.interaction or (term.covariates and term.factors):
            found[number] = NO_INTERACTION
        elif term.is_weighted:
            found[number] = NO_SIZE
        elif reason := confounding(layout, _scope(term), term.covariates):
            found[number] = reason
    return found


def confounding(layout: Layout, rows: Floats, slope: Slope) -> str | None:
    """Say why the bent effect of something else could pass for these rows over the cells."""
    if slope:
        return SEVERAL_SLOPES if len(layout.covariates) > 1 else None
    if _needs_others_to_add(layout, rows):
        return BENT_BY_FACTORS
    return BENT_BY_COVARIATE if _covariates_differ(layout, rows) else None


def _scope(term: Term) -> Floats:
    return term.contrast if term.scope is None else term.scope


def _needs_others_to_add(layout: Layout, rows: Floats) -> bool:
    """Without balance, the model must hold every joint effect of the factors that it takes out."""
    cells, basis = layout.cells, layout.bases[()]

    def is_in_model(matrix: Floats) -> bool:
        return bool(np.allclose(matrix @ basis @ basis.T, matrix))

    is_balanced = not (np.ptp(layout.replicates_per_cell) or len(layout.empty_cells))
    if is_balanced or not is_in_model(rows):  # outside it, every cell gets its own mean
        return False
    factors = range(len(cells.factors))
    others = [f for f in factors if np.allclose(rows @ span(cells, [(f,)]).T, 0)]
    return bool(others) and not is_in_model(span(cells, [others]))


def _covariates_differ(layout: Layout, rows: Floats) -> bool:
    """Test the rows on each covariate and on its square, as if these were responses."""
    terms = tuple(term for term in layout.terms if not term.covariates)
    bare = replace(layout, terms=terms, covariates=())
    for number in range(len(layout.covariates)):
        for power in (1, 2):
            values = layout.product((number,)) ** power
            observed = of_observations(bare, values / np.abs(values).max(), None, False)
            tests = Fitted(bare, observed, Models(bare), "pooled").joint(rows)
            is_exact_difference = tests.variance[0, 0] == 0 and tests.estimate[0, 0] != 0
            if is_exact_difference or tests.pvalues[0, 0] < IMBALANCE:
                return True
    return False
