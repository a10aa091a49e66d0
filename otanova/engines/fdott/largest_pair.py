"""Tukey's test: each comparison against the draws of the largest."""

from typing import NamedTuple

import numpy as np

from otanova.algebra import group_means, without_rounding
from otanova.arrays import Floats, Ints
from otanova.design.terms import Term
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.methods import chosen
from otanova.engines.fdott.pvalues import pvalues
from otanova.engines.fdott.resampler import pvalues_among
from otanova.engines.fdott.space.binning import LINE_POINTS
from otanova.engines.fdott.statistics import MaxOfNorms, MaxOverPairs, Statistic, by_sorting
from otanova.engines.fdott.view import View

#: With these methods, Tukey's test is the paper's, whatever the number of levels.
PAPERS_METHODS = ("plug-in", "bootstrap", "m-out-of-n", "permutation")


class Comparisons(NamedTuple):
    """Each pair's distance, adjusted p and half-width of its interval; the method in words."""

    distances: Floats
    pvalues: Floats
    margins: Floats
    method: str


def compare(engine: Fdott, means: Floats, pairs: Ints, weighted: bool, alpha: float) -> Comparisons:
    """Compare pairs of groups. A row of `means` averages the cells of one group."""
    means = means[:, engine.order]
    many = by_sorting(engine.raw.norm, len(means))
    rows = _about_their_families(means, pairs) if many else means[pairs[:, 0]] - means[pairs[:, 1]]
    if obstacle := engine.obstacle(rows):
        return not_compared(len(pairs), obstacle)
    centring = engine.centring(rows)
    view = noise = engine.view(centring)
    question = view.question(rows)
    model = chosen(question, view.settings)
    if engine.can_centre and view.settings.method not in PAPERS_METHODS:
        # The noise of equal cells lies in one place, where it partly cancels. Draws from cells
        # that effects have moved apart would be too large for any pair that is truly equal.
        noise = engine.view((*centring, "cell"))
    elif many and view.points > LINE_POINTS and engine.responses.are_one_number:
        noise = engine.view(centring, coarse=True)  # Gaussian draws hardly depend on the bins

    scaled = means / np.sqrt(view.sample.sizes)
    covariance = scaled @ scaled.T
    first, second = pairs.T
    variances = (
        covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    )
    weights = variances**-0.5 if weighted else np.ones(len(pairs))

    def statistic(on: View) -> Statistic:
        if many:
            return MaxOverPairs(on.norm, rows, pairs, weights)
        on.check_size(len(rows))
        return MaxOfNorms(on.norm, weights[:, None] * rows)

    centred = model.for_tukey(view.sample)
    maxima = np.sort(noise.resampler(centred).maxima([statistic(noise)], view.draws))
    if model.guards_tukey(question) and view.settings.method not in PAPERS_METHODS:
        shuffled = view.resampler(model).maxima([statistic(view)], view.draws)
        maxima = np.maximum(maxima, np.sort(shuffled))  # which gives the larger p-value
    distances = _distances(view, means, pairs) if many else view.distances(rows)
    scales = weights * view.root_size
    found = pvalues_among(maxima, scales * distances)
    return Comparisons(distances, found, _quantile(maxima, alpha) / scales, centred.phrase)


def compare_two(engine: Fdott, term: Term, means: Floats, alpha: float) -> Comparisons:
    """Compare just two groups, by the test of their term. The interval agrees with its p-value."""
    plan = engine.plan(term)
    if isinstance(plan, str):
        return not_compared(1, plan)
    view, row = plan.view, (means[:1] - means[1:])[:, engine.order]
    (distance,), (found,) = view.distances(row), pvalues([plan])

    def null_margin() -> float:
        draws = plan.resampler.maxima([MaxOfNorms(view.norm, row)], view.draws)
        return _quantile(np.sort(draws), alpha) / view.root_size

    if engine.support.fine:  # only the table's own draws have the bias of so fine a support
        margin = null_margin()
    else:
        margin = compare(engine, means, np.array([[0, 1]]), True, alpha).margins[0]
    if found.value > alpha:
        margin = max(margin, distance)
    elif margin >= distance:
        margin = min(null_margin(), distance * (1 - 1e-6))
    return Comparisons(
        np.array([distance]), np.array([found.value]), np.array([margin]), plan.model.phrase
    )


def not_compared(count: int, reason: str) -> Comparisons:
    """Return empty comparisons, with the reason in place of the method."""
    empty = np.full(count, np.nan)
    return Comparisons(empty, empty, empty, reason)


def _quantile(ordered: Floats, alpha: float) -> float:
    """With this quantile, an interval leaves out 0 just when the p-value is at most alpha."""
    rank = int(alpha * (len(ordered) + 1) + 1e-9)
    return float(ordered[-rank]) if rank else np.inf


def _about_their_families(means: Floats, pairs: Ints) -> Floats:
    """Subtract from each group the mean of those that it is linked to, which keeps the pairs."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (len(means),) * 2)
    family = csgraph.connected_components(links, directed=False)[1]
    return without_rounding(means - group_means(means, family)[family])


def _distances(view: View, means: Floats, pairs: Ints) -> Floats:
    groups = means @ view.sample.distributions
    parts = np.array_split(pairs, len(pairs) * view.points // 10**6 + 1)
    return np.concatenate(
        [view.norm(without_rounding(groups[p[:, 0]] - groups[p[:, 1]])) for p in parts]
    )
