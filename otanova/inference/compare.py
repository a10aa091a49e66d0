"""The rows of `compare()`: an effect, or the fit's question, for each planned comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import Contrasts
from otanova.design.controls import Controls
from otanova.design.marginal_means import matched_pairs
from otanova.design.ordering import cell_order
from otanova.design.planned import ALTERNATIVES, Plan, Request, at_covariates, plan
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import ErrorModel
from otanova.engines.linear_model.multiplicity import Sidak
from otanova.engines.shift.parts import part_pvalues
from otanova.engines.shift.shift_model import is_yes_or_no
from otanova.errors import OTAnovaError
from otanova.inference.combined_p import PAIR_WEIGHTS, combined
from otanova.inference.estimates import Estimates, estimate
from otanova.inference.pairs_record import PairsRecord
from otanova.inference.questions import answer, summary_of
from otanova.inference.tukey import tukey_test
from otanova.summaries import EFFECTS, QUESTIONS, LogMean, Mean, Summary
from otanova.summaries.shares import stabilised


@dataclass(frozen=True, eq=False, kw_only=True)
class PostHocRecord(PairsRecord):
    """Each row's estimate, and the test behind its p-value."""

    question: str  # the fit's, or the effect that was estimated alone
    #: How the p-values allow for the rows: "term", "fdott", or as in `Estimates.adjustment`.
    adjustment: str
    #: What was estimated, such as "mean", and of what; None if the response has no one such number.
    measure: str | None
    quantity: str
    differences: Floats  # 3 × rows: second less first, and the ends of its interval
    #: The same for second over first, where the analysis is about fold changes.
    ratios: Floats | None = None
    geometric: bool = False  # whether these are ratios of geometric means
    parts: tuple[str, ...] = ()  # the tests behind the p-values: "location", …, "FDOTT"
    #: For any change of several parts: the part in which each pair differs most clearly.
    clearest: np.ndarray | None = None
    slope: tuple[int, ...] = ()  # the covariates whose slopes were compared
    is_effect: bool = False  # whether `effect=` was given
    #: Of the estimates' errors: the least and most df, and how far they are pooled, from 0 to 1.
    error_df: tuple[float, float] | None = None
    pooling: tuple[float, float] = (1, 1)

    def take(self, rows: Ints) -> "PostHocRecord":
        """Keep some rows."""
        return replace(
            self,
            pairs=self.pairs[rows],
            pvalues=self.pvalues[rows],
            differences=self.differences[:, rows],
            ratios=None if self.ratios is None else self.ratios[:, rows],
            clearest=None if self.clearest is None else self.clearest[rows],
            responses=self.responses and tuple(self.responses[row] for row in rows),
            axes=None if self.axes is None else self.axes[rows],
        )


class Verdicts(NamedTuple):
    """Each row's adjusted p-value. `PostHocRecord` explains the rest."""

    pvalues: Floats
    adjustment: str
    parts: tuple[str, ...]
    clearest: np.ndarray | None = None


class Answered(NamedTuple):
    """A request, tested. The rows run through the contrasts for each `shown` coordinate."""

    analysis: Analysis  # at the values of the covariates that were asked for
    plan: Plan
    question: str  # a key of `SUMMARIES`
    summary: Summary
    estimates: Estimates
    shown: list[int]
    verdicts: Verdicts


def answered(analysis: Analysis, request: Request, term_pvalues: Sequence[float]) -> Answered:
    """Test each row for an effect, or else ask the fit's question of it."""
    if (layout := at_covariates(analysis.layout, request.at)) is not analysis.layout:
        analysis = replace(analysis, layout=layout)
    planned = plan(layout, request, analysis.references(request.control))
    effect = _lone_effect(analysis, request, planned)
    if effect is None:
        as_written = planned.is_weighted or planned.contrasts.slope
        question = analysis.options.question
        summary = QUESTIONS[question] if as_written else summary_of(analysis)
        estimates = estimate(analysis, planned.contrasts, summary, request.alpha)
        is_term = not request.at and not planned.contrasts.slope
        verdicts = answers(analysis, summary, estimates, term_pvalues if is_term else None)
        shown = _estimated_coordinates(estimates, summary)
        shown = shown if len(shown) == 1 else []
        return Answered(analysis, planned, question, summary, estimates, shown, verdicts)

    summary = EFFECTS[effect]
    if summary == Mean() and not planned.is_weighted and not planned.contrasts.slope:
        summary = stabilised(analysis, summary)
    sign = ALTERNATIVES[request.alternative]
    estimates = estimate(analysis, planned.contrasts, summary, request.alpha, sign)
    if not (shown := _estimated_coordinates(estimates, summary)):
        raise OTAnovaError(f"effect={effect!r} needs a response that has a {summary.noun}.")
    # Each response gets its share of alpha, and inside that the contrasts' exact adjustment.
    across = Sidak(len(shown))
    estimates = replace(estimates, alpha=float(across.unadjusted(np.array(request.alpha))))
    own = estimates.take(shown)
    verdicts = Verdicts(
        across.adjusted(own.pvalues).T.ravel(), own.adjustment, (str(summary.part),)
    )
    return Answered(analysis, planned, effect, summary, estimates, shown, verdicts)


def _lone_effect(analysis: Analysis, request: Request, planned: Plan) -> str | None:
    """Name the one effect to test. A direction, a known value and a slope each need one."""
    if request.effect is not None:
        check_choice("effect", request.effect, tuple(EFFECTS))
        return request.effect
    question = analysis.options.question
    is_directed = request.alternative != "two-sided" or request.against is not None
    is_no_pair = planned.is_weighted or planned.contrasts.slope or request.at
    lacks_fdott = question == "fdott" and (is_no_pair or planned.members is not None)
    if not (is_directed or planned.kind == "slopes" or lacks_fdott):
        return None
    if question in ("ratio", "spread"):
        return question
    if question not in ("any", "location"):
        raise OTAnovaError(
            f"question={question!r} gives these comparisons no one number to test. Name one, as "
            "with effect='difference'."
        )
    return "ratio" if summary_of(analysis).is_relative and not is_no_pair else "difference"


def answers(
    analysis: Analysis, summary: Summary, estimates: Estimates, term_pvalues: Sequence[float] | None
) -> Verdicts:
    """Ask a summary's question of each contrast. A lone pair that is a term gets that p-value."""
    layout, contrasts = analysis.layout, estimates.contrasts
    groups = contrasts.groups
    asked = _asked_coordinates(estimates, summary)
    parts = tuple(dict.fromkeys(estimates.coordinates[number].part for number in asked))
    if term_pvalues and groups and len(contrasts) == 1 and (own := groups.own_term(layout)):
        parts += ("FDOTT",) * (own.label not in analysis.obstacles)
        return Verdicts(np.array([term_pvalues[layout.terms.index(own)]]), "term", parts)
    if analysis.options.question == "fdott":
        pvalues = tukey_test(analysis, contrasts, True, estimates.alpha).pvalues
        return Verdicts(pvalues, "fdott", parts)
    if len(asked) == 1:
        one = estimates.take(asked)
        return Verdicts(one.pvalues[:, 0], one.adjustment, parts)
    sidak = Sidak(len(contrasts))
    by_coordinate = _like_for_like(analysis, summary, estimates)
    clearest = None
    if len(parts) > 1:
        names = np.array([coordinate.part for coordinate in estimates.coordinates])
        clearest = names[np.nan_to_num(by_coordinate, nan=1).argmin(axis=1)]
    if summary.part is not None:
        alone = answer(summary, estimates.coordinates, by_coordinate)
        return Verdicts(sidak.adjusted(alone), "sidak", parts, clearest)
    adjustment = "sidak"
    if asked and (groups is None or groups.means is groups.averages):
        # Each coordinate is given what its exact adjustment saves on Šidák's.
        by_coordinate = sidak.unadjusted(estimates.pvalues)
        adjustment = estimates.take(asked).adjustment
    by_part = part_pvalues(by_coordinate, [own.part for own in estimates.coordinates])
    alone = combined(by_part, np.nan, PAIR_WEIGHTS)
    return Verdicts(sidak.adjusted(alone), adjustment, parts, clearest)


def post_hoc(found: Answered, request: Request) -> PostHocRecord:
    """Set the verdicts beside the estimates that tell most about them."""
    analysis, shown = found.analysis, found.shown
    contrasts, groups, kind, members, _ = found.plan
    if found.summary.is_relative:
        contrasts = contrasts.as_ratios()
    record = PostHocRecord(
        groups=groups.levels,
        by=groups.by,
        pairs=np.tile(contrasts.sides, (max(len(shown), 1), 1)),
        all_pairs=contrasts.all_pairs and not kind,
        alpha=request.alpha,
        question=found.question,
        floor=1 / (analysis.fdott.raw.draws + 1) if found.question == "fdott" else 1e-4,
        measure=None,
        quantity="",
        differences=np.full((3, len(contrasts)), np.nan),
        is_effect=request.effect is not None,
        slope=contrasts.slope,
        kind=kind,
        labels=None if members is None else tuple(contrasts.labels),
        members=members,
        request=dict(vars(request)),
        **found.verdicts._asdict(),
    )
    if shown:
        record = _with_estimates(found, record)
    return record if kind else _in_drawn_order(record, analysis.references(request.control))


def _in_drawn_order(record: PostHocRecord, references: Controls) -> PostHocRecord:
    """List the groups as the figures draw them, with the control first, and the pairs to match."""
    groups = record.groups
    if record.has_control:
        control = groups.codes[record.pairs[0, 0]].tolist()
        own = [(factor.name, code) for factor, code in zip(groups.factors, control, strict=True)]
        references = references | dict(own[record.by :])
    order = cell_order(groups, references)
    pairs = np.argsort(order)[record.pairs]
    responses = record.responses or [""] * len(pairs)
    response = np.cumsum(
        [name != before for name, before in zip(responses, ["", *responses], strict=False)]
    )
    rows = np.lexsort((pairs.max(axis=1), pairs.min(axis=1), response))
    return replace(record, groups=Cells(groups.factors, groups.codes[order]), pairs=pairs).take(
        rows
    )


def _like_for_like(analysis: Analysis, summary: Summary, estimates: Estimates) -> Floats:
    """Test each pair where both groups have conditions, or else keep its plain p-values.

    Filling in an empty condition assumes that effects add, which spreads seldom do.
    """
    layout, contrasts, plain = analysis.layout, estimates.contrasts, estimates.tests.pvalues
    groups = contrasts.groups
    if groups is None or groups.means is groups.averages or layout.replicates_per_cell.min() < 2:
        return plain
    means, pairs, shared = matched_pairs(layout.cells, groups, contrasts.sides)
    matched = np.full(plain.shape, np.nan)
    if shared.any():
        alike = Contrasts(means, pairs, contrasts.slope)
        matched[shared] = estimate(analysis, alike, summary).tests.pvalues
    return np.where(np.isnan(matched), plain, matched)


def _asked_coordinates(estimates: Estimates, summary: Summary) -> list[int]:
    """List the coordinates that the question is about. Of two shares, one mirrors the other."""
    numbers = [
        number
        for number, coordinate in enumerate(estimates.coordinates)
        if summary.part in (None, coordinate.part) and not estimates.lacking[number]
    ]
    return numbers[1:] if is_yes_or_no(estimates.coordinates) else numbers


def _estimated_coordinates(estimates: Estimates, summary: Summary) -> list[int]:
    """Choose what to estimate: the spreads if those were asked, and else the locations."""
    part = summary.part if summary.part in ("spread", "dependence") else "location"
    numbers = [n for n, coordinate in enumerate(estimates.coordinates) if coordinate.part == part]
    return numbers[1:] if is_yes_or_no(estimates.coordinates) else numbers


def _by_rows(estimates: Estimates) -> Floats:
    """Return 3 × rows: the estimates and their ends, one coordinate after the other."""
    return estimates.interval.swapaxes(1, 2).reshape(3, -1)


def _extremes(numbers: Floats) -> tuple[float, float]:
    return float(numbers.min()), float(numbers.max())


def _with_estimates(found: Answered, record: PostHocRecord) -> PostHocRecord:
    """Add the differences, and the fold changes if those are the scale of every response."""
    analysis, summary, own = found.analysis, found.summary, found.estimates.take(found.shown)
    contrasts, coordinates = own.contrasts, own.coordinates
    axes = [analysis.responses.axes[coordinate.axis] for coordinate in coordinates]
    measures = {coordinate.measure for coordinate in coordinates}
    measure = coordinates[0].measure if len(measures) == 1 else "mean"
    quantity = coordinates[0].name if measure == "share" else axes[0].scale.phrase
    record = replace(record, measure=measure, quantity=quantity, differences=_by_rows(own))
    if (tested := own.tests.variance > 0).any():
        df, pooling = own.tests.df2[tested], own.tests.pooling[tested]
        is_blend = own.tests.error_model[tested] == ErrorModel.BLEND
        pooling = np.where(is_blend, 0.5, pooling)
        record = replace(record, error_df=_extremes(df), pooling=_extremes(pooling))
    if len(coordinates) > 1:
        names = tuple(coordinate.name for coordinate in coordinates for _ in range(len(contrasts)))
        numbers = np.repeat([coordinate.axis for coordinate in coordinates], len(contrasts))
        each = "each category" if measure in ("share", "odds") else "each response"
        record = replace(record, quantity=each, responses=names, axes=numbers)

    bases = [summary.base(axis) for axis in axes]
    if coordinates[0].part != "location" or None in bases:
        return record
    with np.errstate(over="ignore"):
        ratios = np.exp(record.differences * np.log(np.array(bases, float)).repeat(len(contrasts)))
    if isinstance(summary, LogMean):  # beside the fold changes stand the differences of the means
        measured = replace(analysis, responses=analysis.responses.as_measured())
        beside = estimate(measured, contrasts, Mean(), own.alpha, own.sign).take(found.shown)
        record = replace(record, differences=_by_rows(beside))
    if measure != "share" and len(coordinates) == 1:
        record = replace(record, quantity=summary.quantity(axes[0]))
    return replace(record, ratios=ratios, geometric=all(map(summary.is_geometric, axes)))
