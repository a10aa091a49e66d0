"""The words that name the test of some pairs: under a figure, in a caption and in the methods."""

import numpy as np

from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import joined
from otanova.inference.compare import PostHocRecord
from otanova.inference.named_tests import named_tests
from otanova.inference.tukey import TukeyRecord
from otanova.report.text import wording
from otanova.responses.scales import read_scale
from otanova.summaries.scale_choice import prefers_ratios

Pairs = PostHocRecord | TukeyRecord

_ERRORS = {"pooled": "pooled variance", "separate": "separate variances"}
_TUKEY = "Tukey's test for distributions"


def pvalue_phrase(record: Pairs, analysis: Analysis | None = None, *, full: bool = False) -> str:
    """Say what was asked and by which test; given the pairs' own `analysis`, with which error.

    Of several pairs, only a `full` phrase names the test beside the adjustment.
    """
    details = [test_name(record, analysis)]
    if adjustment := _adjustment(record):
        count = f"{len(record.pairs):,} comparisons"
        details = [*details, f"adjusted for {count} by {adjustment}"] if full else [adjustment]
        details[0] = details[0].removeprefix("the ")
    if full and isinstance(record, PostHocRecord) and record.question == "any":
        details.append("means as logarithms" * (record.ratios is not None and not record.geometric))
    if analysis is not None and isinstance(record, PostHocRecord) and prefers_ratios(analysis):
        details.append("on the original scale" * (full and record.ratios is None))
    if analysis is not None:
        details.append(_pairing(record, analysis.layout) * (record.kind != "against"))
        details.append(_ERRORS.get(analysis.options.error) or _chosen_error(record) * full)
        details.append(_covariates(record, analysis.layout))
    return f"{_question(record, analysis)} ({'; '.join(filter(None, details))})"


def _is_fdott(record: Pairs) -> bool:
    return isinstance(record, TukeyRecord) or record.question == "fdott"


def _question(record: Pairs, analysis: Analysis | None) -> str:
    if isinstance(record, TukeyRecord) or _is_fdott(record):
        return "a change of the whole distribution"
    question = wording.pairs_question(record).removeprefix("for ")
    axes = () if analysis is None else analysis.responses.axes
    if record.measure == "share" or (axes and not any(axis.ordered for axis in axes)):
        return question.replace("the mean", "the shares" if record.measure is None else "the share")
    return question


def _adjustment(record: Pairs) -> str:
    """Name the adjustment, unless there is none or the test's name says it."""
    if isinstance(record, TukeyRecord) or _is_fdott(record) or len(record.pairs) == 1:
        return ""
    return wording.pairs_adjustment(record)


def _are_t_tests(record: PostHocRecord) -> bool:
    """Whether each p-value is that of one estimate."""
    is_one_part = len(record.parts) == 1 or record.question != "any"
    return is_one_part and record.adjustment != "term" and record.question not in ("shape", "fdott")


def test_name(record: Pairs, analysis: Analysis | None) -> str:
    """Name the test of each pair. A lone pair that is a term has that term's test."""
    several = len(record.pairs) > 1
    if isinstance(record, TukeyRecord) or _is_fdott(record):
        return _TUKEY if several else "FDOTT"
    if _are_t_tests(record):
        sides = "two-sided " * (record.alternative == "two-sided")
        return f"{sides}t test{'s' * several}"
    if record.adjustment != "term":
        return "combined t tests"
    names = set()
    if analysis is not None and (len(record.parts) == 1 or record.question != "any"):
        compared = set(_compared_factors(record, analysis.layout))
        names = {
            test.name
            for test in named_tests(analysis)
            if set(test.term.factors) == compared and not test.term.covariates
            if test.coordinate.part in record.parts
        }
    return names.pop() if len(names) == 1 else "optimal transport ANOVA"


def _chosen_error(record: Pairs) -> str:
    """Name the error that the data chose for the t tests of one number."""
    if isinstance(record, TukeyRecord) or record.error_df is None or not _are_t_tests(record):
        return ""
    errors = {(1.0, 1.0): _ERRORS["pooled"], (0.0, 0.0): _ERRORS["separate"]}
    return errors.get(record.pooling, "partly pooled variances")


def _pairing(record: Pairs, layout: Layout) -> str:
    """Say whether the compared groups share their blocks or subjects."""
    level = combinations(layout.cells.codes[:, _compared_factors(record, layout)])[1]
    for labels in (layout.owners, layout.block):
        if labels is None:
            continue
        visits = combinations(np.column_stack([labels.codes, level[layout.cell]]))[0]
        if len(visits) > len(np.unique(visits[:, 0])):
            return f"paired by {labels.name}"
    return "unpaired"


def _covariates(record: Pairs, layout: Layout) -> str:
    if not layout.covariates:
        return ""
    if at := (record.request or {}).get("at"):
        return f"at {joined([f'{name} = {value}' for name, value in at.items()])}"
    return f"allowing for {joined([read_scale(own.name).phrase for own in layout.covariates])}"


def _compared_factors(record: Pairs, layout: Layout) -> list[int]:
    return [layout.cells.factors.index(factor) for factor in record.groups.factors[record.by :]]
