"""The comparisons of levels that a result reports, so that `check` can repeat them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from otanova.arrays import Floats
from otanova.design.cells import Cells
from otanova.design.layout import Layout
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.effects import group_names
from otanova.records.post_hoc import PostHocRecord, post_hoc


class Request(NamedTuple):
    """The arguments of one call of `compare`."""

    term: tuple[str, ...]
    by: tuple[str, ...]
    control: Any
    alpha: float

    @classmethod
    def of(cls, record: PostHocRecord) -> "Request":
        """Return the call that gave some comparisons."""
        names = tuple(factor.name for factor in record.groups.factors)
        control = None if record.all_pairs else record.groups.levels()[record.pairs[0, 0]]
        return cls(
            names[record.by :], names[: record.by], control and control[record.by :], record.alpha
        )

    def answered(self, analysis: Analysis) -> PostHocRecord:
        """Make the comparisons. A lone pair whose p-value is its term's gets none."""
        no_terms = [np.nan] * len(analysis.layout.terms)
        return post_hoc(analysis, no_terms, self.term, self.by or None, self.control, self.alpha)


class ReportedPairs(NamedTuple):
    """Families of pairs, each with its own adjustment; and the names and p-values of all pairs."""

    requests: list[Request]
    labels: list[str]
    pvalues: Floats
    alphas: Floats

    def refitted(self, analysis: Analysis) -> Floats:
        """Return the pairs' adjusted p-values under a changed analysis."""
        return np.concatenate([[], *(own.answered(analysis).pvalues for own in self.requests)])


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
    controls, partners = analysis.asked.controls, crossed_with(analysis.layout)
    requests = [Request((name,), (), controls, alpha) for name in partners]
    if compared is None:
        requests += [Request((name,), by, controls, alpha) for name, by in partners.items() if by]
    else:
        requests += [Request.of(record) for record in compared]
    records: dict[str, tuple[Request, PostHocRecord]] = {}
    for request in requests:
        with suppress(OTAnovaError):  # the report says why these levels cannot be compared
            record = request.answered(analysis)
            if not np.isnan(record.pvalues).all():
                records[repr(Request.of(record)[:3])] = request, record
    return ReportedPairs(
        [request for request, _ in records.values()],
        [label for _, record in records.values() for label in _labels(record)],
        np.concatenate([[], *(record.pvalues for _, record in records.values())]),
        np.array([record.alpha for _, record in records.values() for _ in record.pairs]),
    )


def _labels(record: PostHocRecord) -> list[str]:
    groups, by = record.groups, record.by
    names = group_names(Cells(groups.factors[by:], groups.codes[:, by:]))
    places = group_names(Cells(groups.factors[:by], groups.codes[:, :by]))
    return [
        f"{names[first]} and {names[second]}" + f" for {places[first]}" * bool(by)
        for first, second in record.pairs.tolist()
    ]
