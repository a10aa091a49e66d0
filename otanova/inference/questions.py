"""The one p-value of a term or a pair: the answer to the question that was asked."""

from collections.abc import Mapping, Sequence

import numpy as np

from otanova._utils.arrays import Floats
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift.parts import Coordinate, part_pvalues
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.errors import OTAnovaError
from otanova.summaries import QUESTIONS, Summary

#: The weights of location, of FDOTT, and of the other parts together.
LOCATION_WEIGHT, FDOTT_WEIGHT, OTHERS_WEIGHT = 0.4, 0.25, 0.35
#: A p-value near 1 would otherwise cancel any other, however small.
LARGEST_P = 0.9


def summary_of(analysis: Analysis) -> Summary:
    """Return the summary on which the question is answered."""
    return QUESTIONS[analysis.options.question]


def question_table(analysis: Analysis) -> CoordinateTable:
    """Return that summary's coordinates."""
    return summary_of(analysis).table(analysis)


def check_question(analysis: Analysis) -> None:
    """Refuse a question that these responses cannot answer."""
    if (part := summary_of(analysis).part) is None:
        return
    parts = {coordinate.part for coordinate in question_table(analysis).coordinates}
    if part not in parts:
        raise OTAnovaError(
            f"question={analysis.options.question!r} does not apply to this response. It has only "
            f"{', '.join(sorted(parts))}."
        )


def term_pvalues(analysis: Analysis, fdott: Sequence[float]) -> Floats:
    """Return `p` of each term of the formula, given FDOTT's p-values."""
    if analysis.options.question == "fdott":
        return np.array(fdott, dtype=float)
    terms = analysis.layout.terms
    pvalues = np.array([coordinate_pvalues(analysis, term) for term in terms])
    # FDOTT's interaction asks another question: whether distributions add as mixtures.
    whole = np.where([term.interaction for term in terms], np.nan, fdott)
    return answer(summary_of(analysis), question_table(analysis).coordinates, pvalues, whole)


def coordinate_pvalues(analysis: Analysis, term: Term) -> Floats:
    """Return a term's p-value on each coordinate of `question_table`."""
    table = question_table(analysis)
    pvalues = analysis.shift.tests(term, table).pvalues[0]
    if table.is_yes_or_no:
        pvalues[0] = np.nan  # the question is about the share that the sentence names
    return pvalues


def answer(
    summary: Summary,
    coordinates: Sequence[Coordinate],
    pvalues: Floats,
    fdott: Floats | float = np.nan,
) -> Floats:
    """Turn p-values, … × coordinates, into the answer to a summary's question."""
    parts = part_pvalues(pvalues, [coordinate.part for coordinate in coordinates])
    return combined(parts, fdott) if summary.part is None else parts[summary.part]


def combined(parts: Mapping[str, Floats], fdott: Floats | float) -> Floats:
    """Join the parts that were tested, and FDOTT, by the Cauchy combination (Liu and Xie 2020)."""
    others = [pvalues for part, pvalues in parts.items() if part not in ("location", "any")]
    pvalues = np.array(np.broadcast_arrays(parts["location"], fdott, *others))
    weights = 1.0 * ~np.isnan(pvalues)
    weights[0] *= LOCATION_WEIGHT
    weights[1] *= FDOTT_WEIGHT
    weights[2:] *= OTHERS_WEIGHT / np.maximum(weights[2:].sum(axis=0), 1)
    scores = 1 / np.tan(np.pi * np.clip(np.nan_to_num(pvalues, nan=0.5), 1e-300, LARGEST_P))
    score = (weights * scores).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    found = np.arctan2(1, score) / np.pi
    least = np.fmin.reduce(pvalues)
    return np.where(np.count_nonzero(weights, axis=0) > 1, np.maximum(found, least), least)
