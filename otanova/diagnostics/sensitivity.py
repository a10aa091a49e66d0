"""Whether the verdicts of terms and pairs survive other choices."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Bools, Floats, Ints
from otanova._utils.threads import Progress
from otanova.design.layout import Layout
from otanova.design.planned import Request
from otanova.design.validation import check_design
from otanova.diagnostics.outliers import Unlike
from otanova.diagnostics.residual_model import (
    has_replicates,
    leave_one_out_model,
    replicate_names,
    row_name,
)
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.choice import ERRORS
from otanova.errors import OTAnovaError
from otanova.inference.compare import Answered, PostHocRecord, answered
from otanova.inference.questions import question_table, term_pvalues
from otanova.inference.quoted_effects import group_names
from otanova.responses import Responses
from otanova.summaries.scale_choice import as_differences, prefers_ratios

# The comparisons of levels that a result reports, so that `check` can repeat them.


def request_of(record: PostHocRecord) -> Request:
    """Return the call that gave some comparisons. Those stored by 0.3.0 do not hold it."""
    if record.request is not None:
        return Request(**record.request)
    names = tuple(factor.name for factor in record.groups.factors)
    control = None if record.all_pairs else record.groups.levels()[record.pairs[0, 0]][record.by :]
    return Request(names[record.by :], names[: record.by] or None, control, record.alpha)


def _answered(analysis: Analysis, request: Request) -> Answered:
    """A lone pair that is its term gets no p-value, since the term is checked."""
    return answered(analysis, request, [np.nan] * len(analysis.layout.terms))


class ReportedPairs(NamedTuple):
    """Families of pairs, each with its own adjustment; and the names and p-values of all pairs."""

    requests: list[Request]
    labels: list[str]
    pvalues: Floats
    alphas: Floats

    def refitted(self, analysis: Analysis) -> Floats:
        """Return the pairs' adjusted p-values under a changed analysis."""
        return np.concatenate(
            [[], *(_answered(analysis, own).verdicts.pvalues for own in self.requests)]
        )


def crossed_with(layout: Layout) -> dict[str, tuple[str, ...]]:
    """Name, for each factor, those that the formula crosses it with."""
    names = [factor.name for factor in layout.cells.factors]
    models = [set(term.factors) for term in layout.terms if not term.covariates]
    partners = {}
    for number, name in enumerate(names):
        others = {other for model in models if number in model for other in model} - {number}
        partners[name] = tuple(names[other] for other in sorted(others))
    return partners


def reported_pairs(
    analysis: Analysis, compared: Sequence[PostHocRecord] | None, alpha: float
) -> ReportedPairs:
    """Gather the pairs that the sentences can quote, and those of some comparisons.

    By default the comparisons are those of a report.
    """
    controls, partners = analysis.options.controls, crossed_with(analysis.layout)
    requests = [Request(name, None, controls, alpha) for name in partners]
    if compared is None:
        requests += [Request(name, by, controls, alpha) for name, by in partners.items() if by]
    else:
        requests += [request_of(record) for record in compared]
    families: dict[tuple[str, ...], tuple[Request, Floats]] = {}
    with Progress(len(requests), analysis.progress, "comparisons") as progress:
        for request in requests:
            with suppress(OTAnovaError):  # the report says why these levels cannot be compared
                found = _answered(analysis, request)
                if not np.isnan(found.verdicts.pvalues).all():
                    families[_labels(found, request)] = request, found.verdicts.pvalues
            progress.advance(1)
    return ReportedPairs(
        [request for request, _ in families.values()],
        [label for labels in families for label in labels],
        np.concatenate([[], *(pvalues for _, pvalues in families.values())]),
        np.array([request.alpha for request, pvalues in families.values() for _ in pvalues]),
    )


def _labels(found: Answered, request: Request) -> tuple[str, ...]:
    """Name each row, so that it can be told from those of any other request."""
    contrasts, groups, _, members, _ = found.plan
    names = group_names(groups.compared) if members is None else list(map(str, contrasts.labels))
    group = np.arange(len(names)) if members is None else members.argmax(axis=1)
    places = group_names(groups.held_fixed)
    asked = f" in their {found.summary.noun}" if request.effect else ""
    asked += "".join(f" at {name} = {value}" for name, value in (request.at or {}).items())
    asked += ", one-sided" * (request.alternative != "two-sided")
    responses = [f" of {found.estimates.coordinates[number].name}" for number in found.shown]
    return tuple(
        " and ".join(filter(None, [names[first], names[second]]))
        + f" for {places[group[second]]}" * bool(groups.by)
        + asked
        + response
        for response in (responses if len(responses) > 1 else [""])
        for first, second in contrasts.sides.tolist()
    )


# Whether each verdict survives other choices: without one replicate, another error, another scale.
#
# The refits run the shift model alone. So that FDOTT's absence cannot pass for a change, a verdict
# is said to change only if it does so both without FDOTT and with FDOTT's p-value as it was.

HOLDS, CHANGES, NEEDS_FDOTT, UNTESTED = "holds", "changes", "depends on FDOTT", "not tested"
TERM_COLUMNS = ("term", "kind", "change", "p", "verdict")
PAIR_COLUMNS = ("pair", *TERM_COLUMNS[1:])
#: The work of all refits together, in tests of one term. It sets how many replicates are left out.
WORK = 500
#: A test in a mixed model counts as this many; and this many values of a coordinate as one.
MIXED_WORK, VALUES_EACH = 10, 8_000
#: So many tests of pairs count as one.
PAIRS_EACH = 500
#: However large the data, this many of the most influential replicates are left out.
FEWEST_LEFT_OUT = 3


class Refit(NamedTuple):
    """The p-values of the terms, and then of the pairs, after one change. NaN if not tested."""

    kind: str  # "none", "replicate", "error" or "scale"
    change: str  # in words
    pvalues: Floats  # without FDOTT
    with_fdott: Floats  # with FDOTT's p-values as they were


class Claim(NamedTuple):
    """A term or pair, with its place among a refit's p-values and the p-value that was reported."""

    label: str
    number: int
    pvalue: float
    alpha: float


class Sensitivity(NamedTuple):
    """All refits. The first changes nothing."""

    refits: list[Refit]
    #: What is left out in turn, such as "mouse"; how many there are, and how many were tried.
    owner: str
    owners: int
    tried: int


def sensitivity(
    analysis: Analysis, fdott: Sequence[float], pairs: ReportedPairs, unlike: list[Unlike]
) -> Sensitivity:
    """Refit an analysis, given FDOTT's p-values and the replicates that were flagged."""
    layout = analysis.layout
    labels = layout.owners
    owner = labels.codes if labels and layout.replicates.replicated else np.arange(len(layout.cell))
    chosen = _chosen_owners(analysis, owner, pairs)
    left_out: dict[bytes, tuple[str, Bools]] = {}
    for name, rows in (*_owner_rows(analysis, owner, chosen), *_flagged_rows(analysis, unlike)):
        left_out.setdefault(np.packbits(rows).tobytes(), (name, rows))
    others = list(_other_choices(analysis))
    # Each is made only when its turn comes, and let go afterwards.
    smaller = (
        ("replicate", f"without {name}", _without(analysis, rows))
        for name, rows in left_out.values()
    )
    refits = []
    with Progress(1 + len(left_out) + len(others), analysis.progress, "refits") as progress:
        for kind, change, changed in chain([("none", "none", analysis)], smaller, others):
            refits.append(_refit(fdott, pairs, kind, change, changed))
            progress.advance(1)
    name = "row" if labels is None else labels.name
    count = int(owner.max() + 1 if layout.replicates.replicated else layout.observations.sum())
    return Sensitivity(refits, name, count, len(chosen))


def _other_choices(analysis: Analysis) -> Iterator[tuple[str, str, Analysis]]:
    """Yield the analysis under each other error and scale, after the change's kind and words."""
    for error in ERRORS:
        invalid = error == "pooled" and any(analysis.shift.constants)
        if error not in ("auto", analysis.options.error) and not invalid:
            yield "error", f'with error="{error}"', analysis.with_options(error=error)
    if prefers_ratios(analysis):
        yield "scale", "with the means as differences", as_differences(analysis)
    if rescaled := _on_other_scale(analysis):
        yield "scale", *rescaled


def pair_claims(found: Sensitivity, pairs: ReportedPairs) -> list[Claim]:
    """List the pairs that are significant as reported or in some refit, the clearest first."""
    first = len(found.refits[0].pvalues) - len(pairs.labels)
    least = np.fmin.reduce([pairs.pvalues, *(refit.pvalues[first:] for refit in found.refits)])
    order = np.argsort(pairs.pvalues, kind="stable")
    chosen = order[(least[order] <= pairs.alphas[order]) & ~np.isnan(pairs.pvalues[order])].tolist()
    return [Claim(pairs.labels[n], first + n, pairs.pvalues[n], pairs.alphas[n]) for n in chosen]


def sensitivity_columns(
    names: Sequence[str], found: Sensitivity, claims: Sequence[Claim]
) -> dict[str, list[Any]]:
    """Return a row for each term or pair, and each refit."""
    rows = [
        (claim.label, refit.kind, refit.change, float(refit.pvalues[claim.number]), verdict)
        for claim in claims
        for refit, verdict in zip(found.refits, verdicts(found.refits, claim), strict=True)
    ]
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def verdicts(refits: list[Refit], claim: Claim) -> list[str]:
    """Say what each refit does to the verdict that was reported for a term or pair."""
    _, term, reported, alpha = claim
    significant = reported <= alpha
    rests_on_fdott = (refits[0].pvalues[term] <= alpha) != significant
    found = []
    for refit in refits:
        if isnan(reported) or isnan(refit.pvalues[term]):
            found.append(UNTESTED)
        elif (refit.pvalues[term] <= alpha) == significant:
            found.append(HOLDS)
        elif rests_on_fdott or (refit.with_fdott[term] <= alpha) == significant:
            found.append(NEEDS_FDOTT)
        else:
            found.append(CHANGES)
    return found


def _refit(
    fdott: Sequence[float], pairs: ReportedPairs, kind: str, change: str, changed: Analysis | None
) -> Refit:
    """Test a changed analysis. Its own FDOTT engine is that of the original, and is never used."""
    missing = np.full(len(fdott) + len(pairs.labels), np.nan)
    if changed is None:
        return Refit(kind, change, missing, missing)
    stand_in = changed
    if changed.options.question == "fdott":
        stand_in = changed.with_options(question="any")
    try:
        of_terms = term_pvalues(stand_in, [np.nan] * len(fdott))
        of_pairs = pairs.refitted(stand_in)
    except OTAnovaError:  # as where a ratio meets a mean of 0
        return Refit(kind, change, missing, missing)
    with_fdott = term_pvalues(changed, fdott), of_pairs if stand_in is changed else pairs.pvalues
    return Refit(kind, change, np.append(of_terms, of_pairs), np.append(*with_fdott))


def _without(analysis: Analysis, rows: Bools) -> Analysis | None:
    """Leave out some rows; None if that leaves a design which cannot be tested."""
    layout, kept = analysis.layout, ~rows
    if not layout.replicates.replicated and layout.counts is not None:
        counts = layout.counts - rows  # one observation of a tabulated row
        layout = replace(layout, counts=counts)
        kept = counts > 0
    if not np.bincount(layout.cell[kept], minlength=len(layout.cells)).all():
        return None
    layout = layout.take(kept)
    try:
        check_design(layout)
    except OTAnovaError:
        return None
    return analysis.take(kept, layout)


def _on_other_scale(analysis: Analysis) -> tuple[str, Analysis] | None:
    """Undo logarithms, or else take them, or else ask for ratios where there are zeros."""
    responses, asked = analysis.responses, analysis.options
    if responses.censored or not all(axis.plain for axis in responses.axes):
        return None
    pairs = list(zip(responses.axes, responses.values, strict=True))
    if all(axis.scale.base for axis in responses.axes):
        axes = tuple(replace(axis, name=f"Q({axis.scale.quantity!r})") for axis in responses.axes)
        values = tuple(np.power(axis.scale.base or 1.0, own) for axis, own in pairs)
        return "on the original scale", replace(analysis, responses=Responses(axes, values))
    least = min(values.min() for values in responses.values)
    if least < 0 or any(axis.scale.function for axis in responses.axes):
        return None
    if least > 0:
        axes = tuple(replace(axis, name=f"np.log(Q({axis.name!r}))") for axis in responses.axes)
        values = tuple(np.log(own) for own in responses.values)
        return "on the log scale", replace(analysis, responses=Responses(axes, values))
    if asked.question not in ("any", "location"):
        return None
    return 'with question="ratio"', analysis.with_options(question="ratio")


def _owner_rows(analysis: Analysis, owner: Ints, chosen: Ints) -> Iterator[tuple[str, Bools]]:
    layout = analysis.layout
    for number in chosen.tolist():
        if layout.owners and layout.replicates.replicated:
            yield f"{layout.owners.name} {layout.owners.names[number]}", owner == number
        else:
            one_of = "one observation of " * bool(layout.frequencies[number] > 1)
            yield one_of + row_name(layout, number), owner == number


def _flagged_rows(analysis: Analysis, unlike: list[Unlike]) -> Iterator[tuple[str, Bools]]:
    """Yield the rows of the first few findings, and of all flagged replicates together."""
    replicates = analysis.layout.replicates
    replicate = replicates.of_row if replicates.replicated else np.arange(len(replicates.of_row))
    for own in unlike[:FEWEST_LEFT_OUT]:
        if len(own.names) == 1:
            yield own.names[0], np.isin(replicate, own.replicates)
            continue
        for number in own.replicates[: len(own.names)]:
            yield replicate_names(analysis, number[None])[0], replicate == number
    if len(unlike) > 1:
        flagged = np.concatenate([own.replicates for own in unlike])
        yield "all flagged replicates", np.isin(replicate, flagged)


def _chosen_owners(analysis: Analysis, owner: Ints, pairs: ReportedPairs) -> Ints:
    """Choose all blocks, units or rows if that is quick, and else the most influential."""
    layout, shift = analysis.layout, analysis.shift
    designs = [shift.design(term) for term in layout.terms if term.df]
    coordinates = len(shift.table.coordinates)
    mixed = sum(design is not None and design.is_mixed for design in designs)
    work = 1 + len(designs) + mixed * MIXED_WORK * coordinates / 4
    work += coordinates * (len(layout.cell) / VALUES_EACH + 0.1)
    work += len(pairs.requests) + coordinates * len(pairs.labels) / PAIRS_EACH
    work *= 3 if analysis.responses.are_distances else 1
    most = max(int(WORK / work), FEWEST_LEFT_OUT)
    if owner.max() < most:
        return np.arange(owner.max() + 1)
    if not has_replicates(analysis):
        most = FEWEST_LEFT_OUT
    return np.sort(np.argsort(-_influence(analysis, owner), kind="stable")[:most])


def _influence(analysis: Analysis, owner: Ints) -> Floats:
    """Rank blocks, units or rows by Cook's distance, on the coordinate where it is largest."""
    layout = analysis.layout
    if not has_replicates(analysis):
        values = np.hstack(analysis.responses.values)
        means = group_means(values, layout.cell, layout.frequencies)[layout.cell]
        return _shares(np.abs(values - means) / layout.observations[layout.cell, None]).max(axis=1)
    leave_one_out = leave_one_out_model(analysis)
    if layout.replicates.replicated:
        values = question_table(analysis).fitted.observations.values
        owner = owner[analysis.shift.models.first_row]
    else:
        values = np.hstack(analysis.responses.values)
    values = np.where(np.isnan(values), np.nan_to_num(values).mean(axis=0), values)
    influence = np.zeros((owner.max() + 1, values.shape[1]))
    # A subject matters through its own level too, which the first model takes out.
    for model in (leave_one_out, replace(leave_one_out, owner=0 * leave_one_out.owner)):
        moves = np.nan_to_num(model.departures(values)) * np.sqrt(1 - model.free)[:, None]
        np.add.at(influence, owner, _shares(np.abs(moves)))
    return influence.max(axis=1)


def _shares(sizes: Floats) -> Floats:
    """Return each entry's share of its column's sum of squares."""
    squares = (sizes / np.maximum(sizes.max(axis=0), np.finfo(float).tiny)) ** 2
    return squares / np.maximum(squares.sum(axis=0), 1)
