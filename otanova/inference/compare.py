"""The pairs of `compare()`: the fit's question, asked of each pair of levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import Contrasts, level_contrasts
from otanova.design.controls import Controls
from otanova.design.marginal_means import matched_pairs, named_marginal_means
from otanova.design.ordering import cell_order
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.multiplicity import Sidak
from otanova.engines.shift.parts import part_pvalues
from otanova.engines.shift.shift_model import is_yes_or_no
from otanova.errors import OTAnovaError
from otanova.inference.combined_p import PAIR_WEIGHTS, combined
from otanova.inference.estimates import Estimates, estimate
from otanova.inference.questions import answer, summary_of
from otanova.inference.tukey import tukey_test
from otanova.summaries import EFFECTS, Mean, Summary


@dataclass(frozen=True, eq=False)
class PostHocRecord:
    """The groups, and each pair's estimate and adjusted p-value."""

    groups: Cells  # the factors of `by` come first
    by: int  # how many of them there are
    pairs: Ints
    all_pairs: bool
    alpha: float
    question: str  # the fit's, or the effect that was named
    pvalues: Floats
    floor: float  # smaller p-values are written as a bound
    #: How the p-values allow for the pairs: "term", "tukey", "games-howell", "sidak" or "fdott".
    adjustment: str
    #: What was estimated, such as "mean", and of what; None if the response has no one such number.
    measure: str | None
    quantity: str
    differences: Floats  # 3 × pairs: second less first, and the ends of its interval
    #: The same for second over first, where the analysis is about fold changes.
    ratios: Floats | None = None
    geometric: bool = False  # whether these are ratios of geometric means
    parts: tuple[str, ...] = ()  # the tests behind the p-values: "location", …, "FDOTT"
    #: For any change of several parts: the part in which each pair differs most clearly.
    clearest: np.ndarray | None = None
    is_effect: bool = False  # whether the p-values are those of the estimate alone


class Verdicts(NamedTuple):
    """Each pair's adjusted p-value. `PostHocRecord` explains the rest."""

    pvalues: Floats
    adjustment: str
    parts: tuple[str, ...]
    clearest: np.ndarray | None = None


def pair_contrasts(analysis: Analysis, term: Any, by: Any, control: Any) -> Contrasts:
    """Return the pairs that `compare` is asked for. They run as the sentences tell them."""
    groups = named_marginal_means(analysis.layout, term, by)
    return level_contrasts(analysis.layout, groups, control, analysis.references(control))


def pair_tests(
    analysis: Analysis,
    contrasts: Contrasts,
    term_pvalues: Sequence[float],
    alpha: float,
    effect: str | None = None,
) -> tuple[Estimates, Verdicts]:
    """Test each pair for an effect, or else ask the fit's question of it."""
    if effect is None:
        estimates = estimate(analysis, contrasts, summary_of(analysis), alpha)
        return estimates, _answers(analysis, estimates, term_pvalues)
    check_choice("effect", effect, tuple(EFFECTS))
    estimates = estimate(analysis, contrasts, EFFECTS[effect], alpha)
    if (number := _shown_coordinate(estimates, EFFECTS[effect])) is None:
        raise OTAnovaError(
            f"effect={effect!r} needs one response that has a {EFFECTS[effect].noun}. For several "
            "responses or categories, use differences() or ratios()."
        )
    one = estimates.take([number])
    return estimates, Verdicts(one.pvalues[:, 0], one.adjustment, (one.coordinates[0].part,))


def _answers(analysis: Analysis, estimates: Estimates, term_pvalues: Sequence[float]) -> Verdicts:
    layout, summary, contrasts = analysis.layout, summary_of(analysis), estimates.contrasts
    assert contrasts.groups is not None
    asked = _asked_coordinates(estimates, summary)
    parts = tuple(dict.fromkeys(estimates.coordinates[number].part for number in asked))
    if len(contrasts) == 1 and (own := contrasts.groups.own_term(layout)):
        parts += ("FDOTT",) * (own.label not in analysis.obstacles)
        return Verdicts(np.array([term_pvalues[layout.terms.index(own)]]), "term", parts)
    if analysis.options.question == "fdott":
        return Verdicts(
            tukey_test(analysis, contrasts, True, estimates.alpha).pvalues, "fdott", parts
        )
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
    if contrasts.groups.means is contrasts.groups.averages and asked:
        # Each coordinate is given what its exact adjustment saves on Šidák's.
        by_coordinate = sidak.unadjusted(estimates.pvalues)
        adjustment = estimates.take(asked).adjustment
    by_part = part_pvalues(by_coordinate, [own.part for own in estimates.coordinates])
    return Verdicts(
        sidak.adjusted(combined(by_part, np.nan, PAIR_WEIGHTS)), adjustment, parts, clearest
    )


def post_hoc(
    analysis: Analysis,
    contrasts: Contrasts,
    term_pvalues: Sequence[float],
    alpha: float,
    effect: str | None,
) -> PostHocRecord:
    """Compare pairs of levels: their verdicts, beside the estimate that tells most about them."""
    assert contrasts.groups is not None
    estimates, verdicts = pair_tests(analysis, contrasts, term_pvalues, alpha, effect)
    question = effect or analysis.options.question
    summary = EFFECTS[effect] if effect else summary_of(analysis)
    record = PostHocRecord(
        groups=contrasts.groups.levels,
        by=contrasts.groups.by,
        pairs=contrasts.sides,
        all_pairs=contrasts.all_pairs,
        alpha=alpha,
        question=question,
        floor=1 / (analysis.fdott.raw.draws + 1) if question == "fdott" else 1e-4,
        measure=None,
        quantity="",
        differences=np.full((3, len(contrasts)), np.nan),
        is_effect=effect is not None,
        **verdicts._asdict(),
    )
    shown = _shown_coordinate(estimates, summary)
    return record if shown is None else _with_estimate(analysis, record, summary, estimates, shown)


def in_drawn_order(record: PostHocRecord, references: Controls) -> PostHocRecord:
    """List the groups as the figures draw them, with the control first, and the pairs to match."""
    groups = record.groups
    if not record.all_pairs:
        control = groups.codes[record.pairs[0, 0]].tolist()
        own = [(factor.name, code) for factor, code in zip(groups.factors, control, strict=True)]
        references = references | dict(own[record.by :])
    order = cell_order(groups, references)
    pairs = np.argsort(order)[record.pairs]
    rows = np.lexsort((pairs.max(axis=1), pairs.min(axis=1)))
    return replace(
        record,
        groups=Cells(groups.factors, groups.codes[order]),
        pairs=pairs[rows],
        pvalues=record.pvalues[rows],
        differences=record.differences[:, rows],
        ratios=None if record.ratios is None else record.ratios[:, rows],
        clearest=None if record.clearest is None else record.clearest[rows],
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
        matched[shared] = estimate(analysis, Contrasts(means, pairs), summary).tests.pvalues
    return np.where(np.isnan(matched), plain, matched)


def _asked_coordinates(estimates: Estimates, summary: Summary) -> list[int]:
    """List the coordinates that the question is about. Of two shares, one mirrors the other."""
    numbers = [
        number
        for number, coordinate in enumerate(estimates.coordinates)
        if summary.part in (None, coordinate.part) and not estimates.lacking[number]
    ]
    return numbers[1:] if is_yes_or_no(estimates.coordinates) else numbers


def _shown_coordinate(estimates: Estimates, summary: Summary) -> int | None:
    """Choose what to estimate: the spread if that was asked, and else the one location."""
    if is_yes_or_no(estimates.coordinates):
        return 1
    part = summary.part if summary.part in ("spread", "dependence") else "location"
    numbers = [n for n, coordinate in enumerate(estimates.coordinates) if coordinate.part == part]
    return numbers[0] if len(numbers) == 1 else None


def _with_estimate(
    analysis: Analysis, record: PostHocRecord, summary: Summary, estimates: Estimates, number: int
) -> PostHocRecord:
    """Add one coordinate's differences, and its fold changes if those are its scale."""
    coordinate = estimates.coordinates[number]
    axis = analysis.responses.axes[coordinate.axis]
    found = estimates.take([number]).interval[..., 0]
    quantity = coordinate.name if coordinate.measure == "share" else axis.scale.phrase
    record = replace(record, measure=coordinate.measure, quantity=quantity, differences=found)
    if coordinate.part != "location" or (base := summary.base(axis)) is None:
        return record
    with np.errstate(over="ignore"):
        ratios = np.exp(found * np.log(base))
    if summary.is_relative:  # beside the fold changes stand the differences of the same means
        measured = replace(analysis, responses=analysis.responses.as_measured())
        found = estimate(measured, estimates.contrasts, Mean(), record.alpha).interval[..., number]
    if coordinate.measure != "share":
        record = replace(record, quantity=summary.quantity(axis))
    return replace(record, differences=found, ratios=ratios, geometric=summary.is_geometric(axis))
