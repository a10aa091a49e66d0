"""The methods paragraph of an analysis."""

import re
from collections.abc import Sequence

import numpy as np

from otanova.design.layout import Layout
from otanova.records.analysis import Analysis
from otanova.records.changes import tested_parts
from otanova.records.tukey_record import TukeyRecord
from otanova.report import wording
from otanova.responses import Response
from otanova.version import __version__

#: By the citation that a paragraph may hold: the reference.
REFERENCES = {
    "Brunner et al. 1997": "Brunner E, Dette H, Munk A (1997). Box-type approximations in "
    "nonparametric factorial designs. Journal of the American Statistical Association 92, "
    "1494–1502.",
    "Groppe et al. 2025": "Groppe M, Niemöller L, Hundrieser S, Ventzke D, Blob A, Köster S, "
    "Munk A (2025). Optimal transport based testing in factorial designs. arXiv:2509.13970.",
    "Hosking 1990": "Hosking JRM (1990). L-moments: analysis and estimation of distributions using "
    "linear combinations of order statistics. Journal of the Royal Statistical Society B 52, "
    "105–124.",
    "Langsrud 2005": "Langsrud Ø (2005). Rotation tests. Statistics and Computing 15, 53–60.",
    "Simes 1986": "Simes RJ (1986). An improved Bonferroni procedure for multiple tests of "
    "significance. Biometrika 73, 751–754.",
}
_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")
_TRANSFORMED = re.compile(r"np\.(log|log2|log10|log1p|sqrt|arcsinh)\((.*?)(?: / ([\d.]+))?\)")
_TRANSFORMS = {"sqrt": "square-root", "log1p": "log(1 + x)"}
_EXPERIMENT = re.compile(
    r"(?:biological.?|bio.?)?(?:exp|expt|experiment|rep|replicate|repeat|run)s?(?:.?id)?", re.I
)


def methods_paragraph(
    analysis: Analysis, formula: str, version: str, adjust: str | None, tukey: TukeyRecord | None
) -> str:
    """Describe what was run, with references."""
    sentences = [*_design(analysis), *_fdott(analysis, adjust), *_shift_model(analysis)]
    if tukey is not None:
        sentences.append(_post_hoc(analysis, tukey))
    later = "" if version == __version__ else f", and {__version__} for the parts"
    sentences.append(f"The analysis was run in otanova {version}{later} (model: {formula}).")
    paragraph = " ".join(sentences)
    return "\n\n".join([paragraph, *(text for key, text in REFERENCES.items() if key in paragraph)])


def _design(analysis: Analysis) -> list[str]:
    layout, axes = analysis.layout, analysis.responses.axes
    subject = (
        f"the {'joint ' * (len(axes) > 1)}distribution of {wording.joined([*map(_response, axes)])}"
    )
    subject += f", with pairs formed within each {layout.within.name}," if layout.within else ""
    factors = [f"{f.name} ({_levels(f.levels)})" for f in layout.cells.factors]
    covariates = wording.joined([covariate.name for covariate in layout.covariates])
    text = (
        f"We compared {subject} across {wording.joined(factors)}"
        if factors
        else f"We analysed {subject}"
    )
    text += f", with a linear effect of {covariates}." if covariates else "."
    data = f"The data were {int(layout.observations.sum()):,} observations"
    data += f" ({wording.span(layout.observations)} per condition)" * bool(factors)
    if replicates := _replicates(layout):
        data += f" from {replicates}; replicates were weighted equally."
    else:
        data += ", which were treated as independent."
    dropped = wording.dropped_phrase(layout)
    return [text, data, *[f"We excluded {dropped}."] * bool(dropped), *layout.remarks]


def _response(axis: Response) -> str:
    match = _TRANSFORMED.fullmatch(axis.phrase)
    if not match:
        return axis.phrase
    function, inner, divisor = match.groups()
    name = re.sub(r"""Q\((["'])(.*?)\1\)""", r"\2", inner)
    cofactor = (
        f" ({'cofactor' if function == 'arcsinh' else 'divided by'} {divisor})" if divisor else ""
    )
    return f"{_TRANSFORMS.get(function, function)}-transformed {name}{cofactor}"


def _levels(levels: Sequence[object]) -> str:
    return ", ".join(map(str, levels)) if len(levels) <= 4 else f"{_number(len(levels))} levels"


def _number(count: int) -> str:
    return _NUMBERS[count - 2] if 2 <= count <= 9 else f"{count:,}"


def _replicates(layout: Layout) -> str | None:
    phrase, blocks = wording.replicates_phrase(layout), layout.measurements.blocks
    if phrase and layout.block and _EXPERIMENT.fullmatch(layout.block.name):
        words = f"{_number(blocks)} independent experiments (treated as blocks)"
        phrase = re.sub(rf"{blocks:,} (incomplete )?blocks \([^)]*\)", words, phrase)
    return phrase


def _fdott(analysis: Analysis, adjust: str | None) -> list[str]:
    layout, procedure = analysis.layout, analysis.procedure()
    errors = wording.error_sentences(analysis, procedure)
    if not analysis.plans:
        return errors
    test = "optimal transport test for factorial designs (FDOTT; Groppe et al. 2025)"
    if procedure.settings.statistic == "barycenter":
        weights = "equal" if procedure.equal_weights else "user-defined"
        test = f"optimal transport barycenter test with {weights} weights (Groppe et al. 2025)"
    draws = wording.draws_phrase(procedure).replace(
        "rotation test", "rotation test (Langsrud 2005)"
    )
    units = wording.distance_units(analysis)
    for axis in analysis.responses.axes:
        units = units.replace(f"of {axis.phrase}", f"of {_response(axis)}")
    sentences = [
        f"Whole distributions were compared with the {test}, on "
        f"{wording.support_phrase(analysis)}, "
        f"using {wording.cost_phrase(analysis)}; distances are in "
        f"{units}.",
        *errors,
        f"P-values were obtained by {draws.replace(') (', '; ')}.",
    ]
    if analysis.obstacles:
        sentences.append(
            f"This test was not applied to {wording.joined(list(analysis.obstacles))}."
        )
    if len(layout.terms) > 1:
        how = f"adjusted by {wording.adjustment_phrase(adjust)}" if adjust else "not adjusted"
        sentences.append(f"They were {how} across the {_number(len(analysis.plans))} terms.")
    if any(plan.term.interaction for plan in analysis.plans):
        sentences.append(
            "In this test, an interaction means that the distributions do not add as mixtures."
        )
    return sentences


def _shift_model(analysis: Analysis) -> list[str]:
    layout, axes, parts = analysis.layout, analysis.responses.axes, tested_parts(analysis)
    if not parts:
        return []
    measures = ["the shares of the categories"] * any(not axis.ordered for axis in axes)
    measures += ["the first two circular harmonics"] * any(axis.periodic for axis in axes)
    if any(axis.has_moments for axis in axes):
        measures.append("the L-moments (Hosking 1990)" if len(parts) > 1 else "the mean")
    measures += ["Kendall's τ"] * ("dependence" in parts)
    source = (
        f"each {wording.replicate_name(layout)} in each condition"
        if layout.replicates.replicated
        else "each condition"
    )
    model = "linear mixed model" if analysis.shift.is_mixed else "linear model"
    variances = "and F tests that allow for unequal variances (Brunner et al. 1997)"
    if analysis.shift.is_pooled:
        variances = (
            "and the F tests of a block design, allowing for clearly unequal variances "
            "(Brunner et al. 1997)"
        )
    text = (
        f"Changes in {wording.joined(parts)} were tested on {wording.joined(measures)} of "
        f"{source}, with a {model} {variances}"
    )
    if len(analysis.shift.table.coordinates) > 4 or len(parts) > 1 or not axes[0].ordered:
        text += (
            "; p-values were combined by Simes' rule (Simes 1986)"
            + ", with half of the weight on location" * (len(parts) > 1)
        )
    return [f"{text}.", "Differences are given with simultaneous 95% confidence intervals."]


def _post_hoc(analysis: Analysis, record: TukeyRecord) -> str:
    factors = [factor.name for factor in record.groups.factors]
    groups = f"Levels of {' × '.join(factors[record.by :])}"
    groups += f" within each level of {wording.joined(factors[: record.by])}" * bool(record.by)
    if np.isnan(record.pvalues).all():
        return f"{groups} were not compared by optimal transport: {record.method}."
    against = (
        "pairwise"
        if record.all_pairs
        else f"with the control ({record.groups.levels()[record.pairs[0, 0]][-1]})"
    )
    draws = wording.draws_phrase(analysis.procedure([record.method], record.as_table))
    return (
        f"{groups} were compared {against} by Tukey's test for distributions (Groppe et al. 2025), "
        f"at a family-wise error rate of {record.alpha:g}, using {draws}."
    )
