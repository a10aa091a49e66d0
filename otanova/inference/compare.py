"""The pairs of `compare()`: the fit's question, asked of each pair of levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otanova._utils.arguments import check_fraction
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import Comparison, level_comparison
from otanova.design.marginal_means import MarginalMeans, matched_pairs, named_marginal_means
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.fitted import Contrasts
from otanova.engines.linear_model.multiplicity import Sidak
from otanova.engines.shift.shift_model import CoordinateTable, ShiftModel
from otanova.inference.estimates import Estimates, adjustment, pair_tests, with_intervals
from otanova.inference.questions import answer, asked_table
from otanova.inference.tukey import compare_pairs
from otanova.responses import Response, Responses


@dataclass(frozen=True, eq=False)
class PostHocRecord:
    """The groups, and each pair's estimate and adjusted p-value."""

    groups: Cells  # the factors of `by` come first
    by: int  # how many of them there are
    pairs: Ints
    all_pairs: bool
    alpha: float
    question: str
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


def post_hoc(
    analysis: Analysis,
    term_pvalues: Sequence[float],
    term: Any,
    by: Any,
    control: Any,
    alpha: float,
) -> PostHocRecord:
    """Compare the levels of a term; `OTAnovaResult.compare` documents the options."""
    check_fraction("alpha", alpha)
    layout, shift, question = analysis.layout, analysis.shift, analysis.options.question
    groups = named_marginal_means(layout, term, by)
    control = groups.control_label(control)
    compared = level_comparison(layout, groups, control)
    table = asked_table(analysis)
    tests = pair_tests(shift, compared, table)
    asked = _asked_coordinates(table, question)
    floor = 1e-4
    parts = tuple(dict.fromkeys(table.coordinates[number].part for number in asked))
    clearest = None

    if len(compared.pairs) == 1 and (own := groups.own_term(layout)):
        pvalues, method = np.array([term_pvalues[layout.terms.index(own)]]), "term"
        parts += ("FDOTT",) * (own.label not in analysis.obstacles)
    elif question == "fdott":
        pvalues, method = (
            compare_pairs(analysis, term, by, control, True, alpha).pvalues,
            "fdott",
        )
    elif len(asked) == 1:
        pvalues = with_intervals(
            tests.take((slice(None), asked)), compared, alpha, shift.error
        ).pvalues[:, 0]
        method = adjustment(compared, np.fmax.reduce(tests.error_model[:, asked[0]]), shift.error)
    else:
        by_coordinate = _like_for_like(analysis, groups, compared, table, tests.pvalues)
        alone = answer(question, table, by_coordinate)
        if len(parts) > 1:
            names = np.array([coordinate.part for coordinate in table.coordinates])
            clearest = names[np.nan_to_num(by_coordinate, nan=1).argmin(axis=1)]
        pvalues, method = Sidak(len(compared.pairs)).adjusted(alone), "sidak"
    if question == "fdott":
        floor = 1 / (analysis.fdott.raw.draws + 1)

    shown = _shown_coordinate(table, question)
    found = np.full((3, len(compared.pairs)), np.nan)
    measure, quantity, ratios, geometric = None, "", None, False
    if shown is not None:
        coordinate = table.coordinates[shown]
        scale = analysis.responses.axes[coordinate.axis].scale
        own_tests = tests.take((slice(None), [shown]))
        found = _numbers(
            with_intervals(own_tests, compared, alpha, shift.error, table.scales[shown])
        )
        measure = coordinate.measure
        quantity = coordinate.name if measure == "share" else scale.phrase
        geometric = scale.base is not None and measure == "mean"
        if question == "ratio":
            geometric = geometric and scale.is_logarithm
            ratios = np.exp(found)
            found = _plain_differences(analysis, compared, alpha, shown)
        elif geometric:
            ratios = np.exp(found * np.log(scale.base or 1))
        if ratios is not None and measure == "mean":
            quantity = scale.measured if question == "ratio" else scale.quantity
    return PostHocRecord(
        groups=groups.levels,
        by=groups.by,
        pairs=compared.pairs,
        all_pairs=control is None,
        alpha=alpha,
        question=question,
        pvalues=pvalues,
        floor=floor,
        adjustment=method,
        measure=measure,
        quantity=quantity,
        differences=found,
        ratios=ratios,
        geometric=geometric,
        parts=parts,
        clearest=clearest,
    )


def _like_for_like(
    analysis: Analysis,
    groups: MarginalMeans,
    compared: Comparison,
    table: CoordinateTable,
    plain: Floats,
) -> Floats:
    """Test each pair where both groups have conditions, or else keep its `plain` p-values.

    Filling in an empty condition assumes that effects add, which spreads seldom do.
    """
    layout = analysis.layout
    if groups.means is groups.averages or layout.replicates_per_cell.min() < 2:
        return plain
    means, pairs, shared = matched_pairs(layout.cells, groups, compared.pairs)
    matched = np.full(plain.shape, np.nan)
    if shared.any():
        matched[shared] = analysis.shift.each(Contrasts(means, pairs), (), table).pvalues
    return np.where(np.isnan(matched), plain, matched)


def _asked_coordinates(table: CoordinateTable, question: str) -> list[int]:
    """List the coordinates that the question is about. Of two shares, one mirrors the other."""
    wanted = {"any": None, "fdott": None, "ratio": "location"}.get(question, question)
    numbers = [
        number
        for number, coordinate in enumerate(table.coordinates)
        if wanted in (None, coordinate.part) and not table.lacking[number]
    ]
    return numbers[1:] if table.is_yes_or_no else numbers


def _shown_coordinate(table: CoordinateTable, question: str) -> int | None:
    """Choose what to estimate: the spread if that was asked, and else the one mean or share."""
    if table.is_yes_or_no:
        return 1
    part = question if question in ("spread", "dependence") else "location"
    numbers = [n for n, coordinate in enumerate(table.coordinates) if coordinate.part == part]
    return numbers[0] if len(numbers) == 1 else None


def _plain_differences(
    analysis: Analysis, compared: Comparison, alpha: float, number: int
) -> Floats:
    """Estimate the differences that stand beside fold changes, of the same untransformed means."""
    shift, axis = analysis.shift, asked_table(analysis).coordinates[number].axis
    scale = analysis.responses.axes[axis].scale
    table = shift.table
    if scale.hides_ratios:
        measured = Responses(
            (Response(scale.measured),), (scale.as_measured(shift.responses.values[axis]),)
        )
        shift = ShiftModel(analysis.layout, measured, shift.error)
        table, number = shift.means, 0
    tests = pair_tests(shift, compared, table).take((slice(None), [number]))
    return _numbers(
        with_intervals(tests, compared, alpha, analysis.options.error, table.scales[number])
    )


def _numbers(estimates: Estimates) -> Floats:
    return np.array(estimates[:3])[..., 0]
