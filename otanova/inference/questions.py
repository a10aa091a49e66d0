"""The option `question=`: which summary answers it, and with which p-value."""

from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Floats
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import Coordinate, part_pvalues
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.errors import OTAnovaError
from otanova.inference.combined_p import combined
from otanova.summaries import QUESTIONS, Moments, Summary
from otanova.summaries.regions import joins_p, region_pvalue
from otanova.summaries.scale_choice import RelativeMoments, prefers_ratios
from otanova.summaries.shares import stabilised


def summary_of(analysis: Analysis, term: Term | None = None) -> Summary:
    """Return the summary on which the question is answered, for a term or for pairs of levels.

    What an interaction means depends on the scale, so it keeps the one that was written.
    """
    asked = QUESTIONS[analysis.options.question]
    if term and term.depends_on_scale:
        return asked
    return RelativeMoments() if prefers_ratios(analysis) else stabilised(analysis, asked)


def question_table(analysis: Analysis, term: Term | None = None) -> CoordinateTable:
    """Return that summary's coordinates."""
    return summary_of(analysis, term).table(analysis)


def parts_table(analysis: Analysis, term: Term) -> CoordinateTable:
    """Return the coordinates of every part, with the location on the scale that `p` has it."""
    has_all_parts = isinstance(summary_of(analysis, term), Moments)
    return question_table(analysis, term) if has_all_parts else analysis.shift.table


def check_question(analysis: Analysis) -> None:
    """Refuse a question that these responses cannot answer."""
    if (part := QUESTIONS[analysis.options.question].part) is None:
        return
    parts = {coordinate.part for coordinate in question_table(analysis).coordinates}
    if part not in parts:
        raise OTAnovaError(
            f"question={analysis.options.question!r} does not apply to this response. It has only "
            f"{', '.join(sorted(parts))}."
        )


def term_pvalues(
    analysis: Analysis, fdott: Sequence[float], terms: Sequence[Term] | None = None
) -> Floats:
    """Return `p` of each term, by default of the formula's, given FDOTT's p-values."""
    terms = analysis.layout.terms if terms is None else terms
    if analysis.options.question == "fdott" or not terms:
        return np.array(fdott, dtype=float)
    pvalues = np.array([coordinate_pvalues(analysis, term) for term in terms])
    # FDOTT's interaction asks another question: whether distributions add as mixtures.
    whole = np.where([term.interaction or term.is_weighted for term in terms], np.nan, fdott)
    of_regions = None
    if analysis.options.question == "any" and joins_p(analysis):
        of_regions = np.array([region_pvalue(analysis, term) for term in terms])
    coordinates = question_table(analysis).coordinates
    return answer(summary_of(analysis), coordinates, pvalues, whole, of_regions)


def coordinate_pvalues(analysis: Analysis, term: Term) -> Floats:
    """Return a term's p-value on each coordinate of `question_table`."""
    table = question_table(analysis, term)
    pvalues = analysis.shift.tests(term, table).pvalues[0]
    if table.is_yes_or_no:
        pvalues[0] = np.nan  # the question is about the share that the sentence names
    return pvalues


def joins_several_tests(analysis: Analysis, term: Term) -> bool:
    """Whether a term's `p` is more than the test of one mean or share."""
    table = analysis.shift.table
    tested = sum(not lacking for lacking in table.lacking) - table.is_yes_or_no
    with_fdott = any(plan.term is term for plan in analysis.plans) and not term.interaction
    return analysis.options.question == "any" and (tested > 1 or with_fdott)


def answer(
    summary: Summary,
    coordinates: Sequence[Coordinate],
    pvalues: Floats,
    fdott: Floats | float = np.nan,
    of_regions: Floats | None = None,
) -> Floats:
    """Turn p-values, … × coordinates, into the answer to a summary's question."""
    parts = part_pvalues(pvalues, [coordinate.part for coordinate in coordinates])
    if of_regions is not None:
        parts["regions"] = of_regions
    return combined(parts, fdott) if summary.part is None else parts[summary.part]
