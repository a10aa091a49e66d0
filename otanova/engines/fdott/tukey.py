"""Tukey's test: each comparison against the draws of the largest."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.algebra import distinct_rows, group_means, without_rounding
from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.fdott import Fdott
from otanova.engines.fdott.null_choice import chosen
from otanova.engines.fdott.nulls.null_model import Batch, NullModel
from otanova.engines.fdott.plan import Plan, View, pvalues
from otanova.engines.fdott.resampler import pvalues_among
from otanova.engines.fdott.space.binning import LINE_POINTS
from otanova.engines.fdott.statistics import MaxOfNorms, MaxOverPairs, Statistic, by_sorting

#: With these methods, Tukey's test is the paper's, whatever the number of levels.
PAPERS_METHODS = ("plug-in", "bootstrap", "m-out-of-n", "permutation")
#: A pair's own noise is measured on this many draws.
PILOT_DRAWS = 200


class Comparisons(NamedTuple):
    """Each pair's distance, adjusted p and half-width of its interval; the method in words."""

    distances: Floats
    pvalues: Floats
    margins: Floats
    method: str


class Rules(NamedTuple):
    """How pairs are compared."""

    weighted: bool
    alpha: float
    #: Whether each pair is weighed by its own noise, and not by its sizes.
    separate: bool
    #: Whether the draws take out the level of each cell, as stored results of 0.2.0 did.
    by_cell: bool = False


def compare(engine: Fdott, means: Floats, pairs: Ints, rules: Rules, of_cell: Ints) -> Comparisons:
    """Compare pairs of groups. A row of `means` averages cells that share a group, `of_cell`."""
    weighted, alpha, separate, by_cell = rules
    means = means[:, engine.order]
    many = by_sorting(engine.raw.norm, len(means))
    rows = _about_their_families(means, pairs) if many else means[pairs[:, 0]] - means[pairs[:, 1]]
    if obstacle := engine.obstacle(rows):
        return not_compared(len(pairs), obstacle)
    centring = engine.centring(rows)
    as_in_paper = engine.raw.settings.method in PAPERS_METHODS
    separate = separate and not as_in_paper
    view = noise = engine.view(centring).kept_separate if separate else engine.view(centring)
    question = view.question(rows)
    model = chosen(question, view.settings)
    if engine.can_centre and not as_in_paper:
        # The noise of equal groups lies in one place, where it partly cancels. Draws from groups
        # that effects have moved apart would be too large for any pair that is truly equal. What
        # other factors do inside a group must stay, or the draws would be too small.
        group = np.arange(means.shape[1]) if by_cell else pd.factorize(of_cell[engine.order])[0]
        noise = engine.view((*centring, tuple(group.tolist())))
        noise = noise.kept_separate if separate else noise
    elif many and view.points > LINE_POINTS and engine.responses.are_one_number:
        noise = engine.view(centring, coarse=True)  # Gaussian draws hardly depend on the bins

    centred = model.for_tukey(view.sample)
    guarded = model.guards_tukey(question) and not as_in_paper
    weights = _by_sizes(means, pairs, view.sample.sizes) if weighted else np.ones(len(pairs))
    drawn = rows
    if separate and weighted and not guarded:
        own = centred.kept_separate(view.sample)
        reach = _reach(noise, own, means if many else rows)
        reach = np.hypot(*reach[pairs.T]) if many else reach
        if reach.min() > 1e-9 * reach.max():  # or else some pair shows no noise of its own
            centred = own
            weights = 1 / reach
            drawn = means if many else rows

    def statistic(on: View) -> Statistic:
        if many:
            return MaxOverPairs(on.norm, drawn, pairs, weights)
        on.check_size(len(rows))
        return MaxOfNorms(on.norm, weights[:, None] * rows)

    maxima = np.sort(noise.resampler(centred).maxima([statistic(noise)], view.draws))
    if guarded:
        shuffled = view.resampler(model).maxima([statistic(view)], view.draws)
        maxima = np.maximum(maxima, np.sort(shuffled))  # which gives the larger p-value
    distances = _distances(view, means, pairs) if many else view.distances(rows)
    scales = weights * view.root_size
    found = pvalues_among(maxima, scales * distances)
    return Comparisons(distances, found, _quantile(maxima, alpha) / scales, centred.phrase)


def compare_two(engine: Fdott, plan: Plan | str, means: Floats, rules: Rules) -> Comparisons:
    """Compare just two groups, by the test of their term. The interval agrees with its p-value."""
    if isinstance(plan, str):
        return not_compared(1, plan)
    alpha = rules.alpha
    view, row = plan.view, (means[:1] - means[1:])[:, engine.order]
    (distance,), (found,) = view.distances(row), pvalues([plan])

    def null_margin() -> float:
        draws = plan.resampler.maxima([MaxOfNorms(view.norm, row)], view.draws)
        return _quantile(np.sort(draws), alpha) / view.root_size

    if engine.support.fine:  # only the table's own draws have the bias of so fine a support
        margin = null_margin()
    else:
        own = rules._replace(weighted=True, separate=plan.separate)
        margin = compare(engine, means, np.array([[0, 1]]), own, means.argmax(axis=0)).margins[0]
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


def _by_sizes(means: Floats, pairs: Ints, sizes: Ints) -> Floats:
    """Weigh each pair by the inverse of its standard error, were all cells equally noisy."""
    scaled = means / np.sqrt(sizes)
    covariance = scaled @ scaled.T
    first, second = pairs.T
    own = covariance.diagonal()
    return (own[first] + own[second] - 2 * covariance[first, second]) ** -0.5


def _reach(view: View, model: type[NullModel], rows: Floats) -> Floats:
    """Return the norm that each row's noise exceeds in one draw of twenty."""
    view.check_size(len(rows))
    distinct, index, scales = distinct_rows(rows)
    resampler = view.resampler(model)
    sampler = resampler.null.sampler(distinct)
    count = min(resampler.batch // resampler.parts, max(10**7 // (len(distinct) * view.points), 1))
    batches = (Batch(resampler.seed + 1, n, count) for n in range(-(-PILOT_DRAWS // count)))
    norms = np.hstack([view.norm(sampler(batch)) for batch in batches])
    # Rounding keeps the weights, and with them the draws, the same on any machine.
    found = np.quantile(norms, 0.95, axis=1)[index] * scales
    return (found / (found.max() or 1.0)).astype(np.float32).astype(float)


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
