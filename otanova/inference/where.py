"""Which observations changed: the regions whose shares differ, their names, and the flows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arguments import check_count, check_fraction
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.planned import Request, plan
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.multiplicity import Sidak
from otanova.errors import OTAnovaError
from otanova.inference.estimates import estimate
from otanova.inference.pairs_record import PairsRecord
from otanova.responses.numbers import Response, quantiles
from otanova.summaries.regions import Regions, obstacle, regions, scaled_points
from otanova.summaries.shares import Stabilised
from otanova.transport.pot import signed_plan

#: Neighbours are told as one if that keeps this much of their change, in Hellinger's distance.
#: See test_a_population_is_told_as_one_region.
JOINED = 0.8
#: A description names up to so many responses, which lie at least so many SDs from their mean.
MOST_NAMED, STANDS_OUT = 4, 0.75
#: If none does, the two furthest are called slightly high or low, from so many SDs on.
LEANS = 0.25
#: A figure draws up to so many rows of a group, and keeps up to that many in all.
DRAWN_ROWS, KEPT_ROWS = 3_000, 24_000


@dataclass(frozen=True, eq=False, kw_only=True)
class WhereRecord(PairsRecord):
    """R regions × m pairs. `pvalues` is R×m, and the regions that changed most come first."""

    names: tuple[str, ...]  # of the d responses, as measured
    functions: tuple[str, ...]  # the name of what the formula did to each, if anything
    descriptions: tuple[str, ...]
    centres: Floats  # R×d medians
    scores: Floats  # their means, in SDs from the mean of all rows
    shares: Floats  # groups × R
    differences: Floats  # 3×R×m: the estimates, and the ends of their intervals
    flows: Floats  # rows of: pair, from, to, share
    tested: int  # the regions that the adjustment allows for
    is_stabilised: bool
    is_replicated: bool
    of_row: Ints
    #: Each replicate's R shares, its group (-1 for none) and its block or subject.
    replicate_shares: Floats
    replicate_groups: Ints
    replicate_owners: Ints
    #: Some rows for a figure: their values, their regions and their groups.
    points: Floats
    of_point: Ints
    point_groups: Ints


def change_sizes(shares: Floats, pairs: Ints) -> Floats:
    """Return regions × pairs: (√s₂ - √s₁)², each region's part of Hellinger's distance."""
    first, second = np.sqrt(shares[pairs.T])
    return ((second - first) ** 2).T


def where(analysis: Analysis, request: Request, count: Any) -> WhereRecord:
    """Test the shares of all regions, and keep those that tell the changes best."""
    check_fraction("alpha", request.alpha)
    if reason := obstacle(analysis):
        raise OTAnovaError(reason)
    if count != "auto":
        check_count('regions, unless it is "auto",', count)
    found = regions(analysis, None if count == "auto" else count)
    members = found.shares.members
    if len(members) < 2:
        raise OTAnovaError("where() needs at least 2 regions, and values that differ.")
    contrasts, groups, kind, *_ = plan(
        analysis.layout, request, analysis.references(request.control)
    )
    if contrasts.slope:
        raise OTAnovaError("where() compares the levels of factors, and a covariate has none.")

    across = Sidak(len(members))
    alpha = float(across.unadjusted(np.array(request.alpha)))
    estimates = estimate(found.counted, contrasts, found.summary, alpha)
    pvalues = across.adjusted(estimates.pvalues).T
    layout, replicates = analysis.layout, analysis.layout.replicates
    smallest = np.zeros((len(replicates), members.shape[1]))
    np.add.at(smallest, (replicates.of_row, found.of_row), layout.row_shares)
    by_replicate = smallest @ members.T
    shares = groups.averages @ group_means(by_replicate, replicates.cell)

    # If nothing is clear, the nearest miss is still told by itself.
    is_told = pvalues <= max(request.alpha, min(float(np.nanmin(pvalues, initial=1)), 0.5))
    told = _from_tree(found, change_sizes(shares, contrasts.sides) * is_told)
    values = np.hstack(analysis.responses.values)
    names = tuple(axis.scale.measured for axis in analysis.responses.axes)
    differences = estimates.take(told).interval.swapaxes(1, 2)
    pvalues, of_row = pvalues[told], members[told].argmax(axis=0)[found.of_row]

    stories = np.eye(len(told), dtype=bool)
    if count == "auto":
        directions = np.sign(np.nan_to_num(differences[0])) * (pvalues <= request.alpha)
        stories = _stories(directions, _scores(values, layout.frequencies, of_row))
    sizes = change_sizes(shares[:, told] @ stories.T, contrasts.sides)
    pvalues = np.fmin.reduce(np.where(stories[..., None], pvalues, np.nan), axis=1)
    changes = (sizes * (1e-9 + (pvalues <= request.alpha))).sum(axis=1)
    order = np.argsort(-changes, kind="stable")
    stories, pvalues = stories[order], pvalues[order]
    of_row, shares = stories.argmax(axis=0)[of_row], shares[:, told] @ stories.T
    centres = _medians(values, layout.frequencies, of_row)
    scores = _scores(values, layout.frequencies, of_row)
    in_group = groups.averages[:, replicates.cell] > 0
    replicate_groups = np.where(in_group.any(axis=0), in_group.argmax(axis=0), -1)
    drawn = _drawn_rows(replicate_groups[replicates.of_row])
    return WhereRecord(
        groups=groups.levels,
        by=groups.by,
        pairs=contrasts.sides,
        all_pairs=contrasts.all_pairs and not kind,
        kind=kind,
        alpha=request.alpha,
        pvalues=pvalues,
        floor=1e-4,
        names=names,
        functions=tuple(axis.scale.function or "" for axis in analysis.responses.axes),
        descriptions=_descriptions(analysis.responses.axes, centres, scores, values, of_row),
        centres=centres,
        scores=scores,
        shares=shares,
        differences=np.where(stories[..., None], differences[:, None], 0).sum(axis=2).clip(-1, 1),
        flows=_flows(group_means(scaled_points(analysis), of_row), shares, contrasts.sides),
        tested=len(members),
        is_stabilised=isinstance(found.summary, Stabilised),
        is_replicated=replicates.replicated,
        of_row=of_row.astype(np.int16),
        replicate_shares=by_replicate[:, told] @ stories.T,
        replicate_groups=replicate_groups,
        replicate_owners=replicates.block if layout.has_random_blocks else replicates.unit,
        points=values[drawn],
        of_point=of_row[drawn],
        point_groups=replicate_groups[replicates.of_row[drawn]],
    )


def _drawn_rows(group: Ints) -> Ints:
    """Choose evenly spaced rows of each group."""
    each = min(DRAWN_ROWS, KEPT_ROWS // (group.max() + 1))
    rows = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
    return np.concatenate([own[:: -(-len(own) // each)] for own in rows])


def _from_tree(found: Regions, changes: Floats) -> list[int]:
    """Choose regions of the tree that cover the space once.

    `changes` is `change_sizes`, or 0 where that is not significant. It adds up over
    neighbours that change by the same factor, and falls where bystanders dilute them.
    """
    own = changes.sum(axis=1)
    leaves = len(own) - len(found.children)
    best = [[region] for region in range(leaves)]
    for region, (first, second) in enumerate(found.children, leaves):
        apart = best[first] + best[second]
        best.append([region] if own[region] >= JOINED * own[apart].sum() else apart)
    tops = np.setdiff1d(np.arange(len(own)), found.children)
    return [region for top in tops for region in best[top]]


def _stories(directions: Floats, scores: Floats) -> Bools:
    """Join the regions that change alike, and are high and low in the same responses.

    The tree was made blind, and may hold them apart. As the intervals hold together, so does their
    sum; and the clearest region's p-value stands for all. Returns stories × regions.
    """
    keys = np.hstack([directions, np.sign(scores) * (np.abs(scores) >= STANDS_OUT)])
    unchanged = np.arange(1, len(keys) + 1) * ~directions.any(axis=1)  # each stays by itself
    story = np.unique(np.column_stack([keys, unchanged]), axis=0, return_inverse=True)[1].ravel()
    return np.asarray(story == np.arange(story.max() + 1)[:, None])


def _medians(values: Floats, weights: Floats, of_row: Ints) -> Floats:
    """Return regions × responses."""
    parts = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    if np.ptp(weights):
        return np.array(
            [[quantiles(x, weights[own], [0.5])[0] for x in values[own].T] for own in parts]
        )
    return np.array([np.median(values[own], axis=0) for own in parts])


def _scores(values: Floats, weights: Floats, of_row: Ints) -> Floats:
    """Return how many SDs each region's means lie from those of all rows."""
    centred = values - np.average(values, axis=0, weights=weights)
    sd = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return group_means(centred, of_row, weights) / np.where(sd > 0, sd, 1)


def _descriptions(
    axes: tuple[Response, ...], centres: Floats, scores: Floats, values: Floats, of_row: Ints
) -> tuple[str, ...]:
    """Write 'pS6 high, CD20 high', the clearest first.

    One response gets its range. Two get their medians, and so do regions that would sound alike.
    """
    words = [_marks(axes, own) for own in scores]
    found = []
    for region, own in enumerate(words):
        if len(axes) == 1:
            inside = values[of_row == region]
            low, high = (_as_measured(axes[0], end, 3) for end in (inside.min(), inside.max()))
            own = {0: f"{own.get(0, axes[0].scale.measured)}, from {low} to {high}"}
        elif len(axes) == 2 or words.count(own) > 1:
            medians = {axis: _as_measured(axes[axis], centres[region, axis], 2) for axis in own}
            own = {axis: f"{word} at about {medians[axis]}" for axis, word in own.items()}
        found.append(", ".join(own.values()) or "about average in every response")
    return tuple(found)


def _marks(axes: tuple[Response, ...], scores: Floats) -> dict[int, str]:
    """Return the words for the responses that set a region apart, by their numbers."""
    clearest = np.argsort(-np.abs(scores), kind="stable")[:MOST_NAMED].tolist()
    degree, named = "", [axis for axis in clearest if abs(scores[axis]) >= STANDS_OUT]
    if not named:
        degree, named = "slightly ", [axis for axis in clearest[:2] if abs(scores[axis]) >= LEANS]
    return {
        axis: f"{axes[axis].scale.measured} {degree}{'high' if scores[axis] > 0 else 'low'}"
        for axis in named
    }


def _as_measured(axis: Response, value: float, digits: int) -> str:
    """Write a value in the units of the name that it stands beside."""
    if axis.scale.function:
        value = float(axis.scale.as_measured(np.array([value]))[0])
    return f"{float(f'{value:.{digits}g}'):g}"


def _flows(centres: Floats, shares: Floats, pairs: Ints) -> Floats:
    """Find each pair's cheapest transport from the regions that lose to those that gain."""
    cost = np.linalg.norm(centres[:, None] - centres, axis=2)
    rows = [np.zeros((0, 4))]
    for number, (first, second) in enumerate(pairs):
        source, target, mass, _ = signed_plan(shares[first] - shares[second], cost)
        order = np.argsort(-mass, kind="stable")
        rows.append(np.column_stack([np.full(len(mass), number), source, target, mass])[order])
    return np.vstack(rows)
