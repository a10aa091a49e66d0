"""Saying what values past a detection limit keep from being tested or estimated."""

import numpy as np

from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.shift import hidden_values
from otanova.errors import joined
from otanova.inference.estimates import Estimates
from otanova.responses import Responses
from otanova.summaries.median import has_medians


def untested_remarks(layout: Layout, responses: Responses) -> tuple[str, ...]:
    """Name the terms that are not tested on some response, with the reason."""
    labels: dict[tuple[int, str], list[str]] = {}
    for term in layout.terms:
        for obstacle in hidden_values.term_obstacles(layout, responses, term).items():
            labels.setdefault(obstacle, []).append(term.label)
    return tuple(
        f"We did not test {joined(terms)} on {responses.axes[number].scale.measured}, since "
        f"{reason}."
        for (number, reason), terms in labels.items()
    )


def untested_sentence(analysis: Analysis, term: Term) -> str | None:
    """Say why a term has no p-value, if hidden values are the cause."""
    for reason in hidden_values.term_obstacles(analysis.layout, analysis.responses, term).values():
        call = f"compare({term.label!r}, pairs='interaction', effect='median')"
        return f"cannot be tested, since {reason}.{_way_out(analysis, reason, call)}"
    return None


def bounds_notes(estimates: Estimates) -> list[str]:
    """Say which rows of a comparison are bounds, and why some are empty."""
    if not estimates.analysis.responses.censored:
        return []
    bounds, notes = estimates.bounds, []
    is_location = np.array([own.part == "location" for own in estimates.coordinates])
    if (bounds.is_bound & ~bounds.untested)[:, is_location].any():
        notes.append(
            "Hidden values were set to the limit, so a row with an open interval gives only the "
            "least size of its effect. That assumes that the effect moves all values one way."
        )
    if reason := bounds.reason:
        is_median = estimates.summary.noun == "median"
        way_out = "" if is_median else _way_out(estimates.analysis, reason, "effect='median'")
        notes.append(f"A row with hidden values is left empty, since {reason}.{way_out}")
    return notes


def _way_out(analysis: Analysis, reason: str, call: str) -> str:
    """With a covariate, even a median rests on the hidden values, through their slope."""
    if reason == hidden_values.BENT_BY_FACTORS:
        return " Cross the factors with *."
    if analysis.layout.covariates or not has_medians(analysis):
        return ""
    return f" If the medians lie well inside the limits, {call} can test these."
