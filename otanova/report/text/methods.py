"""The methods paragraph of an analysis, in full."""

import re
from collections.abc import Sequence

import numpy as np

from otanova._utils.version import __version__
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined
from otanova.inference.changes import tested_parts
from otanova.inference.combined_p import PAIR_WEIGHTS, TERM_WEIGHTS
from otanova.inference.compare import PostHocRecord
from otanova.inference.named_tests import BLENDED, named_tests
from otanova.inference.questions import summary_of
from otanova.inference.tukey import TukeyRecord
from otanova.report.text import wording
from otanova.responses import Response
from otanova.summaries import SUMMARIES
from otanova.summaries.regions import regions
from otanova.summaries.scale_choice import scale_sentences
from otanova.summaries.shares import Stabilised

#: By the citation that a paragraph may hold: the reference.
REFERENCES = {
    "Box and Cox 1964": "Box GEP, Cox DR (1964). An analysis of transformations. Journal of the "
    "Royal Statistical Society B 26, 211–252.",
    "Groppe et al. 2025": "Groppe M, Niemöller L, Hundrieser S, Ventzke D, Blob A, Köster S, "
    "Munk A (2025). Optimal transport based testing in factorial designs. arXiv:2509.13970.",
    "Hosking 1990": "Hosking JRM (1990). L-moments: analysis and estimation of distributions using "
    "linear combinations of order statistics. Journal of the Royal Statistical Society B 52, "
    "105–124.",
    "Langsrud 2005": "Langsrud Ø (2005). Rotation tests. Statistics and Computing 15, 53–60.",
    "Liu and Xie 2020": "Liu Y, Xie J (2020). Cauchy combination test: a powerful test with "
    "analytic p-value calculation under arbitrary dependency structures. Journal of the American "
    "Statistical Association 115, 393–402.",
    "Phipson et al. 2022": "Phipson B, Sim CB, Porrello ER, Hewitt AW, Powell J, Oshlack A (2022). "
    "propeller: testing for differences in cell type proportions in single cell data. "
    "Bioinformatics 38, 4720–4726.",
    "Simes 1986": "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of "
    "significance. Biometrika 73, 751–754.",
    "Storey 2002": "Storey JD (2002). A direct approach to false discovery rates. Journal of the "
    "Royal Statistical Society B 64, 479–498.",
}
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")
_ERRORS = {
    "auto": "Errors were pooled only where the residuals gave no hint against it (p > 0.25).",
    "pooled": "Errors were pooled over all conditions.",
    "separate": "Each effect was judged by its own error, without pooling.",
}
_SINGLE_COMPARISONS = (
    "Given such a hint, a single comparison moved gradually to its own variance and df."
)
_PAIRS_ERROR = (
    "Each pair took the larger of its own variance and the pooled one, from which a noisier "
    "condition was left out."
)


def methods_paragraph(
    analysis: Analysis,
    formula: str,
    version: str,
    adjust: str | None,
    post_hoc: Sequence[TukeyRecord | PostHocRecord],
) -> str:
    """Describe what was run, with references."""
    sentences = [*_design(analysis), *_shift_model(analysis), *_fdott(analysis, adjust)]
    sentences += _the_pvalue(analysis)
    sentences += [_post_hoc(analysis, record) for record in post_hoc]
    later = "" if version == __version__ else f", and {__version__} for all but FDOTT"
    sentences.append(f"The analysis was run in otanova {version}{later} (model: {formula}).")
    return with_references(sentences)


def with_references(sentences: Sequence[str]) -> str:
    """Write a paragraph, and under it the works that it cites."""
    paragraph = " ".join(sentences)
    return "\n\n".join([paragraph, *(text for key, text in REFERENCES.items() if key in paragraph)])


def _design(analysis: Analysis) -> list[str]:
    layout, axes = analysis.layout, analysis.responses.axes
    names = joined([*map(response_phrase, axes)]) if len(axes) <= 8 else f"{len(axes)} responses"
    subject = f"the {'joint ' * (len(axes) > 1)}distribution of {names}"
    subject += f", with pairs formed within each {layout.within.name}," if layout.within else ""
    factors = joined([f"{f.name} ({_levels(f.levels)})" for f in layout.cells.factors])
    covariates = joined([covariate.name for covariate in layout.covariates])
    text = f"We compared {subject} across {factors}" if factors else f"We analysed {subject}"
    text += f", with a linear effect of {covariates}." if covariates else "."
    data = f"The data were {int(layout.observations.sum()):,} observations"
    data += f" ({wording.span(layout.observations)} per condition)" * bool(factors)
    if replicates := _replicates(layout):
        data += f" from {replicates}; replicates were weighted equally."
    else:
        data += ", which were treated as independent."
    return [text, data, *_empty_conditions(layout), *exclusions(layout), *layout.remarks]


def _empty_conditions(layout: Layout) -> list[str]:
    if layout.one_way or not len(layout.empty_cells):
        return []
    return [
        f"Some conditions had no data: {layout.cells.describe(layout.empty_cells, 2)}. Averages "
        "over a factor assume that the effects add there."
    ]


def exclusions(layout: Layout) -> list[str]:
    """Say what was excluded. A row with a count of 0 stands for no observation."""
    excluded = [reason for reason in layout.left_out if not reason.endswith("with a count of 0")]
    if missing := layout.dropped.total - layout.dropped.complete:
        excluded.insert(
            0, f"{counted(missing, 'row')} with missing values ({layout.dropped.describe()})"
        )
    return [f"We excluded {joined(excluded)}."] if excluded else []


def response_phrase(axis: Response) -> str:
    """Name a response, with its transformation."""
    return axis.scale.phrase if axis.plain else axis.phrase


def _levels(levels: Sequence[object]) -> str:
    return ", ".join(map(str, levels)) if len(levels) <= 4 else f"{_number(len(levels))} levels"


def _number(count: int) -> str:
    return _NUMBERS[count - 2] if 2 <= count <= 9 else f"{count:,}"


def _replicates(layout: Layout) -> str | None:
    """Name the units by their own column, without those that only tell reused labels apart."""
    phrase, units = wording.replicates_phrase(layout), layout.units
    if not (phrase and units and len(units.columns) > 1):
        return phrase
    designed = {f.name for f in layout.cells.factors} | {
        *(layout.block.columns if layout.block else ())
    }
    own = [name for name in units.columns if name not in designed]
    name = own[-1] if own else f"each combination of {joined(units.columns)}"
    return phrase.replace(f"({units.name})", f"({name})", 1)


def _shift_model(analysis: Analysis) -> list[str]:
    layout, axes, parts = analysis.layout, analysis.responses.axes, tested_parts(analysis)
    if not (tests := wording.tests_phrase(analysis)) and not parts:
        return []
    source = "each replicate" if layout.replicates.replicated else "each condition"
    measures = ["the shares of the categories"] * any(not axis.ordered for axis in axes)
    measures += ["the mean direction and the concentration"] * any(axis.periodic for axis in axes)
    if any(axis.has_moments for axis in axes):
        measures.append("the L-moments (Hosking 1990)" if len(parts) > 1 else "the mean")
    measures += ["Kendall's τ-b"] * ("dependence" in parts)
    moments = [part for part in parts if part != "regions"]
    sentences = [
        f"Changes in {joined(moments or ['location'])} were tested by a linear model of "
        f"{joined(measures)} of {source}."
    ]
    if analysis.normalised.any() and analysis.options.error != "pooled":
        sentences.append("The control was constant, and the other means were tested against it.")
    else:
        sentences.append(_ERRORS[analysis.options.error])
    if tests:
        sentences.append(re.sub(r"Test of (.*?): ", r"The test of \1 was ", f"Test of {tests}."))
    named = named_tests(analysis)
    if any(test.name == BLENDED for test in named):
        sentences.append(_SINGLE_COMPARISONS)
    if any(test.best_pair >= 0 for test in named):
        sentences.append(
            "So that a noisy group could not hide a clear pair, the p-value of Brown–Forsythe "
            "ANOVA was joined by Simes' rule with Bonferroni's p-value of the clearest pair, from "
            "Welch's test (for groups of unequal size, no smaller than the pooled t test's unless "
            "their variances clearly differed)."
        )
    if "regions" in parts:
        sentences.append(
            "The responses were also cut into nested regions by k-means and Ward's method, blind "
            "to the conditions, and their shares were tested in the same way."
        )
    has_stabilised_regions = "regions" in parts and isinstance(
        regions(analysis).summary, Stabilised
    )
    if has_stabilised_regions or any(test.scale == "arcsine" for test in named):
        sentences.append(
            "Shares were taken on the arcsine square-root scale, and their variances were "
            "moderated (Phipson et al. 2022), though never lowered."
        )
    coordinates = {test.coordinate for test in named}
    if len(coordinates) > len({coordinate.part for coordinate in coordinates}):
        sentences.append("The p-values within each part were joined by Simes' rule (Simes 1986).")
    summary = summary_of(analysis)
    sentences += summary.surprises(analysis) + scale_sentences(analysis)
    several = any(term.df > 1 or len(term.factors) > 1 for term in analysis.layout.terms)
    intervals = f"{'simultaneous ' * several}95% confidence intervals"
    return [*sentences, f"{summary.methods_phrase(analysis)} are given with {intervals}."]


def _fdott(analysis: Analysis, adjust: str | None) -> list[str]:
    procedure = analysis.procedure()
    errors = wording.error_sentences(analysis, procedure)
    if not analysis.plans:
        return errors
    test = "optimal transport test for factorial designs (FDOTT; Groppe et al. 2025)"
    if procedure.settings.statistic == "barycenter":
        weights = "equal" if procedure.equal_weights else "user-defined"
        test = f"optimal transport barycenter test with {weights} weights (Groppe et al. 2025)"
    units = wording.distance_units(analysis)
    for axis in analysis.responses.axes:
        units = units.replace(f"of {axis.phrase}", f"of {response_phrase(axis)}")
    sentences = [
        f"Whole distributions were compared with the {test}, on "
        f"{wording.support_phrase(analysis)}, using {wording.cost_phrase(analysis)}; distances are "
        f"in {units}.",
        *errors,
        f"Its p-values were obtained by {draws_phrase(analysis)}.",
    ]
    if len(analysis.plans) > 1:
        how = f"adjusted by {wording.adjustment_phrase(adjust)}" if adjust else "not adjusted"
        sentences.append(f"They were {how} across the {_number(len(analysis.plans))} terms.")
    if analysis.obstacles:
        sentences.append(f"This test was not applied to {joined(list(analysis.obstacles))}.")
    if any(plan.term.interaction for plan in analysis.plans):
        sentences.append(
            "In this test, an interaction means that the distributions do not add as mixtures."
        )
    return sentences


def draws_phrase(analysis: Analysis) -> str:
    """Say how FDOTT's null distributions were drawn, with a citation."""
    draws = wording.draws_phrase(analysis.procedure())
    return draws.replace("rotation test", "rotation test (Langsrud 2005)", 1).replace(") (", "; ")


def _the_pvalue(analysis: Analysis) -> list[str]:
    """Say which of all these is the p-value that the sentences give."""
    question, parts = analysis.options.question, tested_parts(analysis)
    if question != "any":
        return [f"The p-value reported for each term tests {wording.QUESTIONS[question]}."]
    with_fdott = any(not plan.term.interaction for plan in analysis.plans)
    name = "FDOTT" if analysis.fdott.raw.settings.statistic == "fdott" else "the barycenter test"
    tests = [*parts, *[name] * with_fdott]
    if len(tests) < 2:
        return [f"The p-value reported for each term is that of {tests[0]}."] if tests else []
    others = [part for part in parts if part != "location"]
    weights = [f"{TERM_WEIGHTS.location} for location"] * ("location" in parts)
    weights += [f"{TERM_WEIGHTS.fdott} for {name}"] * with_fdott
    together = " together" * (len(others) > 1)
    weights += [f"{TERM_WEIGHTS.others} for {joined(others)}{together}"] * bool(others)
    crossed = with_fdott and any(term.interaction for term in analysis.layout.terms)
    relative = "relative " * (len(weights) < 3)
    return [
        "The p-value reported for each term tests for any change: it is the Cauchy combination "
        f"(Liu and Xie 2020) of these tests, with the {relative}weights {joined(weights)}"
        f"{'; for interactions, FDOTT was left out' * crossed}."
    ]


def compared_groups(analysis: Analysis, record: TukeyRecord | PostHocRecord) -> str:
    """Name what some comparisons are of, as the subject of a sentence."""
    factors = [factor.name for factor in record.groups.factors]
    groups = f"Levels of {' × '.join(factors[record.by :])}" if factors[record.by :] else "The data"
    if isinstance(record, PostHocRecord) and record.slope:
        names = " × ".join(analysis.layout.covariates[number].name for number in record.slope)
        groups = f"Slopes on {names} of {groups[0].lower()}{groups[1:]}"
    return groups + f" within each level of {joined(factors[: record.by])}" * bool(record.by)


def _post_hoc(analysis: Analysis, record: TukeyRecord | PostHocRecord) -> str:
    groups = compared_groups(analysis, record)
    against = wording.compared_phrase(record)
    at = (record.request or {}).get("at") or {}
    against += "".join(f" at {name} = {value}" for name, value in at.items())
    rate = f"at a family-wise error rate of {record.alpha:g}"
    if isinstance(record, PostHocRecord):
        if record.adjustment == "term":
            return f"{groups} were compared by the test of that term."
        sentence = f"{groups} were compared {against} {wording.pairs_question(record)}"
        if len(record.pairs) > 1:
            adjustment = wording.pairs_adjustment(record)
            sentence += (
                f", allowing for the {len(record.pairs):,} comparisons by {adjustment}, {rate}"
            )
        sentence += "."
        how = []
        if record.is_effect:
            summary = SUMMARIES[record.question]
            how = [
                f"The effect size is {'the ' * summary.estimand.islower()}{summary.estimand}.",
                *summary.notes(analysis),
            ]
        if record.question == "any" and len(record.parts) > 1:
            how = [f"In their Cauchy combination, location had the weight {PAIR_WEIGHTS.location}."]
        blends = analysis.options.adaptive and analysis.options.error == "auto"
        blends &= record.measure in (None, "mean", "share", "spread")
        if (
            blends
            and record.kind in ("", "pairs")
            and len(record.groups) == len(analysis.layout.cells) > 2
        ):
            how.append(_PAIRS_ERROR)
        return " ".join([sentence, *how])
    if np.isnan(record.pvalues).all():
        return f"{groups} were not compared by optimal transport: {record.method}."
    draws = wording.draws_phrase(analysis.procedure([record.method], record.as_table))
    return (
        f"{groups} were compared {against} by Tukey's test for distributions (Groppe et al. 2025), "
        f"{rate}, using {draws}."
    )
