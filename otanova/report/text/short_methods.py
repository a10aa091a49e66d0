"""The methods paragraph that fits into a paper: only what gave the reported p-values."""

from collections.abc import Sequence
from enum import IntEnum

from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined
from otanova.inference.changes import tested_parts
from otanova.inference.named_tests import BLENDED, NamedTest, named_tests
from otanova.inference.questions import summary_of
from otanova.inference.tukey import TukeyRecord
from otanova.report.text import methods, wording
from otanova.report.text.pair_tests import Pairs, pvalue_phrase
from otanova.summaries.scale_choice import prefers_ratios

MOST_WORDS = 120
_ERRORS = {
    "auto": "pooling errors only if alike",
    "pooled": "with a pooled error",
    "separate": "with separate errors",
}
_SCALES = {
    "as written": "",
    "log": " as logarithms",
    "arcsine": " on the arcsine scale (Phipson et al. 2022)",
}


class _Brevity(IntEnum):
    """What a paragraph gives up for room. Each step includes those before it."""

    NOTHING = 0
    FORMULA = 1
    LISTS = 2  # of responses, and of the columns with missing values
    DESIGN_OF_PAIRS = 3
    NAMES_OF_TESTS = 4


def short_methods(
    analysis: Analysis, formula: str, version: str, adjust: str | None, post_hoc: Sequence[Pairs]
) -> str:
    """Describe the tests, with references, as fully as `MOST_WORDS` allow."""
    for brevity in _Brevity:
        sentences = [*_data(analysis, brevity), *_tests(analysis, brevity)]
        if adjust and len(analysis.plans) > 1:
            how = wording.adjustment_phrase(adjust)
            sentences.append(f"FDOTT's p-values were adjusted by {how}.")
        sentences += dict.fromkeys(_pairs(analysis, record, brevity) for record in post_hoc)
        model = f" ({formula})" * (brevity < _Brevity.FORMULA)
        sentences.append(f"We used otanova {version}{model}.")
        if len(" ".join(sentences).split()) <= MOST_WORDS:
            break
    return methods.with_references(sentences)


def _data(analysis: Analysis, brevity: _Brevity) -> list[str]:
    """Say what was compared, in how many replicates. What was left out is never left unsaid."""
    layout, axes = analysis.layout, analysis.responses.axes
    has_lists = brevity < _Brevity.LISTS
    is_list = len(axes) <= (4 if has_lists else 1)
    names = joined([*map(methods.response_phrase, axes)]) if is_list else f"{len(axes)} responses"
    factors = joined([factor.name for factor in layout.cells.factors])
    text = f"We compared {names} across {factors}" if factors else f"We analysed {names}"
    if layout.covariates:
        text += f", with a linear effect of {joined([own.name for own in layout.covariates])}"
    rows = counted(int(layout.observations.sum()), "observation")
    source = f"from {_owners(layout)}" if layout.replicates.replicated else "taken as independent"
    exclusions = methods.exclusions(layout)
    if not has_lists:
        exclusions = [own.replace(f" ({layout.dropped.describe()})", "") for own in exclusions]
    return [f"{text} ({rows} {source}).", *exclusions, *layout.remarks]


def _owners(layout: Layout) -> str:
    """Count the independent replicates, by their column's name."""
    replicates = layout.replicates
    count = replicates.blocks if layout.has_random_blocks else replicates.units
    column = wording.replicate_name(layout)
    owners = f"{count:,} {wording.replicates_noun(layout)}"
    owners += f", identified by {column}" * (not wording.plural_of(column, ""))
    if layout.block and not layout.has_random_blocks:
        owners += f", with {layout.block.name} as a fixed effect"
    return owners


def _tests(analysis: Analysis, brevity: _Brevity) -> list[str]:
    """Name the test, its scale and its error, and what else joins it in each p-value."""
    layout, question = analysis.layout, analysis.options.question
    if not layout.terms:
        return []
    replicates = wording.replicates_noun(layout) if layout.replicates.replicated else "observations"
    error = f"against variation between {replicates}"
    if question == "fdott":
        draws = f", using {methods.draws_phrase(analysis)}" if analysis.plans else ""
        return [f"Whole distributions were compared {_fdott(analysis)} {error}{draws}."]

    part = summary_of(analysis).part or "location"
    tests = [test for test in named_tests(analysis) if test.coordinate.part == part]
    sentences = []
    if tests:
        how = _test_names(tests) if brevity < _Brevity.NAMES_OF_TESTS else "F tests"
        has_choice = not all("one-sample" in own.name or "χ²" in own.name for own in tests)
        judged = f", {error}, {_ERRORS[analysis.options.error]}" * has_choice
        sentences.append(f"{_measures(analysis, tests)} by {how}{judged}.")
    sentences += summary_of(analysis).surprises(analysis)
    return sentences + (_combination(analysis) if question == "any" else [])


def _test_names(tests: list[NamedTest]) -> str:
    """Name the terms' tests. One that only some terms needed in a longer form is named once."""
    names = [
        test.name.partition(", ")[0].replace(BLENDED, "ANOVA with a blended error")
        for test in tests
    ]
    names = list(dict.fromkeys(names))
    shorter = {name for name in names for other in names if other.startswith(f"{name} with ")}
    *others, last = (
        name + " where needed" * any(name.startswith(own) for own in shorter)
        for name in names
        if name not in shorter
    )
    return f"{', '.join(others)} or {last}" if others else last


def _combination(analysis: Analysis) -> list[str]:
    """Say which tests make up the p-value for any change."""
    parts = list(tested_parts(analysis))
    with_fdott = {plan.term.label for plan in analysis.plans if not plan.term.interaction}
    if not with_fdott:
        return [f"P-values combine (Liu and Xie 2020) tests of {joined(parts)}."] * (len(parts) > 1)
    if not parts:
        return [f"Whole distributions were compared {_fdott(analysis)}."]
    without = [term for term in analysis.layout.terms if term.label not in with_fdott]
    when = (
        "except for interactions" if all(own.interaction for own in without) else "where possible"
    )
    return [
        f"P-values combine (Liu and Xie 2020) tests of {', '.join(parts)} "
        f"and{f', {when},' * bool(without)} whole distributions {_fdott(analysis)}."
    ]


def _measures(analysis: Analysis, tests: list[NamedTest]) -> str:
    """Say what was tested, and on which scale."""
    measures = list(dict.fromkeys(test.coordinate.measure for test in tests))
    if set(measures) <= {"mean", "share", "spread"}:
        subject = f"{joined([f'{measure}s' for measure in measures]).capitalize()} were tested"
    else:
        subject = f"{tests[0].coordinate.part.capitalize()} was tested"
    scales = [_SCALES[scale] for scale in dict.fromkeys(test.scale for test in tests)]
    scale = " or".join(filter(None, scales))
    if prefers_ratios(analysis):
        exception = "; not in interactions" * (len(scales) > 1)
        return f"{subject}{scale} (chosen as in Box and Cox 1964{exception})"
    if scale:
        return subject + scale + ", except in interactions," * ("" in scales)
    is_as_measured = all(axis.plain and not axis.scale.function for axis in analysis.responses.axes)
    return subject + " on the original scale" * is_as_measured


def _fdott(analysis: Analysis) -> str:
    is_barycenter = analysis.fdott.raw.settings.statistic == "barycenter"
    test = "barycenter test" if is_barycenter else "test FDOTT"
    return f"(optimal transport {test}; Groppe et al. 2025)"


def _pairs(analysis: Analysis, record: Pairs, brevity: _Brevity) -> str:
    """Name the test of some comparisons in the words of their brackets' caption."""
    is_terse = brevity >= _Brevity.DESIGN_OF_PAIRS
    groups = methods.compared_groups(analysis, record)
    if not isinstance(record, TukeyRecord) and record.adjustment == "term":
        return f"{groups} were compared by that test."
    is_own = set(record.groups.factors) <= set(analysis.layout.cells.factors)
    phrase = pvalue_phrase(record, analysis if is_own and not is_terse else None, full=True)
    return f"{groups} were compared {wording.compared_phrase(record)} for {phrase}."
