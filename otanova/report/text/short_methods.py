"""The methods paragraph that fits into a paper: only what gave the reported p-values."""

from collections.abc import Sequence

from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined
from otanova.inference.changes import tested_parts
from otanova.inference.named_tests import NamedTest, named_tests
from otanova.inference.questions import summary_of
from otanova.inference.tukey import TukeyRecord
from otanova.report.text import methods, wording
from otanova.report.text.pair_tests import Pairs, pvalue_phrase
from otanova.summaries.scale_choice import prefers_ratios

MOST_WORDS = 120
_ERRORS = {
    "auto": "pooling errors only where they were alike",
    "pooled": "with a pooled error",
    "separate": "with separate errors",
}
_SCALES = {
    "as written": "",
    "log": " as a logarithm",
    "arcsine": " on the arcsine scale (Phipson et al. 2022)",
}


def short_methods(
    analysis: Analysis, formula: str, version: str, adjust: str | None, post_hoc: Sequence[Pairs]
) -> str:
    """Describe the tests, with references. If that takes too many words, lists become counts."""
    for is_terse in (False, True):
        sentences = [*_data(analysis, is_terse), *_tests(analysis, is_terse)]
        if adjust and len(analysis.plans) > 1:
            sentences.append(
                f"FDOTT's p-values were adjusted by {wording.adjustment_phrase(adjust)}."
            )
        sentences += dict.fromkeys(_pairs(analysis, record, is_terse) for record in post_hoc)
        sentences.append(f"We used otanova {version}{f' ({formula})' * (not is_terse)}.")
        if len(" ".join(sentences).split()) <= MOST_WORDS:
            break
    return methods.with_references(sentences)


def _data(analysis: Analysis, is_terse: bool) -> list[str]:
    """Say what was compared, in how many replicates. What was left out is never left unsaid."""
    layout, axes = analysis.layout, analysis.responses.axes
    is_list = len(axes) <= (1 if is_terse else 4)
    names = joined([*map(methods.response_phrase, axes)]) if is_list else f"{len(axes)} responses"
    factors = joined([factor.name for factor in layout.cells.factors])
    text = f"We compared {names} across {factors}" if factors else f"We analysed {names}"
    if layout.covariates:
        text += f", with a linear effect of {joined([own.name for own in layout.covariates])}"
    rows = counted(int(layout.observations.sum()), "observation")
    source = f"from {_owners(layout)}" if layout.replicates.replicated else "taken as independent"
    exclusions = methods.exclusions(layout)
    if is_terse and exclusions and not layout.left_out:
        exclusions = [f"{exclusions[0].partition(' (')[0]}."]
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


def _tests(analysis: Analysis, is_terse: bool) -> list[str]:
    """Name the test, its scale and its error, and what else joins it in each p-value."""
    layout, question = analysis.layout, analysis.options.question
    if not layout.terms:
        return []
    replicates = wording.replicates_noun(layout) if layout.replicates.replicated else "observations"
    error = f"against the variation between {replicates}"
    if question == "fdott":
        draws = f", by {methods.draws_phrase(analysis)}" if analysis.plans else ""
        return [f"Whole distributions were compared {error} with {_fdott(analysis)}{draws}."]

    part = summary_of(analysis).part or "location"
    tests = [test for test in named_tests(analysis) if test.coordinate.part == part]
    sentences = []
    if tests:
        names = list(dict.fromkeys(test.name.partition(", ")[0] for test in tests))
        is_list = len(" ".join(names).split()) <= (6 if is_terse else 20)
        how = " or ".join(names) if is_list else "F tests"
        pooling = _ERRORS[analysis.options.error]
        sentences.append(f"{_measures(analysis, tests)} by {how}, {error}, {pooling}.")
    sentences += [] if is_terse else summary_of(analysis).surprises(analysis)
    if question != "any":
        return sentences
    parts = tested_parts(analysis)
    tested = [f"tests of {joined(parts)}"] * bool(parts)
    tested += [_fdott(analysis)] * any(not plan.term.interaction for plan in analysis.plans)
    if len(tested) > 1 or len(parts) > 1:
        crossed = len(tested) > 1 and any(term.interaction for term in layout.terms)
        together = f"{', except for interactions,' * crossed} with ".join(tested)
        sentences.append(f"Each term's p-value combines (Liu and Xie 2020) {together}.")
    elif tested and not parts:
        sentences.append(f"Each term's p-value is that of {tested[0]}.")
    return sentences


def _measures(analysis: Analysis, tests: list[NamedTest]) -> str:
    """Say what was tested, and on which scale."""
    measures = list(dict.fromkeys(test.coordinate.measure for test in tests))
    subject = f"The {joined(measures)} {'were' if len(measures) > 1 else 'was'} tested"
    scales = [_SCALES[scale] for scale in dict.fromkeys(test.scale for test in tests)]
    scale = " or".join(filter(None, scales))
    if prefers_ratios(analysis):
        exception = "; interactions untransformed" * (len(scales) > 1)
        return f"{subject}{scale} (which fitted better, Box and Cox 1964{exception})"
    if scale:
        return subject + scale + ", except in interactions," * ("" in scales)
    is_as_measured = all(axis.plain and not axis.scale.function for axis in analysis.responses.axes)
    return subject + " on the original scale" * is_as_measured


def _fdott(analysis: Analysis) -> str:
    is_barycenter = analysis.fdott.raw.settings.statistic == "barycenter"
    name = "barycenter test (" if is_barycenter else "test (FDOTT; "
    return f"the optimal transport {name}Groppe et al. 2025)"


def _pairs(analysis: Analysis, record: Pairs, is_terse: bool) -> str:
    """Name the test of some comparisons in the words of their brackets' caption."""
    groups = "Levels" if is_terse else methods.compared_groups(analysis, record)
    if not isinstance(record, TukeyRecord) and record.adjustment == "term":
        return f"{groups} were compared by the test of that term."
    is_own = set(record.groups.factors) <= set(analysis.layout.cells.factors)
    phrase = pvalue_phrase(record, analysis if is_own and not is_terse else None, full=True)
    return f"{groups} were compared {wording.compared_phrase(record)} for {phrase}."
