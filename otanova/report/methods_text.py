"""The methods paragraph of an analysis."""

from otanova.errors import counted
from otanova.report import wording
from otanova.report.notes import data_phrase
from otanova.results.analysis import Analysis

PAPER = (
    "Groppe M, Niemöller L, Hundrieser S, Ventzke D, Blob A, Köster S, Munk A (2025). Optimal "
    "transport based testing in factorial designs. arXiv:2509.13970."
)
ROTATION_PAPER = "Langsrud Ø (2005). Rotation tests. Statistics and Computing 15, 53–60."


def methods_paragraph(analysis: Analysis, formula: str, version: str, adjust: str | None) -> str:
    """Describe what was run, with references."""
    layout, procedure = analysis.layout, analysis.procedure()
    factors = [f"{f.name} ({counted(len(f.levels), 'level')})" for f in layout.cells.factors]
    test = "optimal transport test for factorial designs (FDOTT; Groppe et al. 2025)"
    if procedure.settings.statistic == "barycenter":
        weights = "equal" if procedure.equal_weights else "user-defined"
        test = f"optimal transport barycenter test with {weights} weights (Groppe et al. 2025)"
    replicates = wording.replicates_phrase(layout)
    sentences = [
        f"We compared {_responses(analysis)} across {wording.joined(factors)} with the {test}, "
        f"as implemented in otanova {version} (model: {formula}).",
        f"The analysis used {data_phrase(layout).replace('; left out', '; we left out')}.",
        f"The replicates, weighted equally, were {replicates}."
        if replicates
        else "Observations were treated as independent.",
        *wording.error_sentences(analysis, procedure),
        f"Distributions were represented on {wording.support_phrase(analysis)}, and compared using "
        f"{wording.cost_phrase(analysis)}; distances are given in "
        f"{wording.distance_units(analysis)}.",
        f"P-values were obtained by {wording.draws_phrase(procedure)}.",
    ]
    references = [PAPER]
    if any("rotation" in method for method in procedure.methods):
        sentences.append("The rotation test follows Langsrud (2005).")
        references.append(ROTATION_PAPER)
    if len(layout.terms) > 1:
        how = f"adjusted by {wording.adjustment_phrase(adjust)}" if adjust else "not adjusted"
        sentences.append(f"Across the {len(layout.terms)} terms, p-values were {how}.")
    if any(term.interaction for term in layout.terms):
        sentences.append(
            "An interaction denotes a departure from additivity of the distributions as mixtures."
        )
    return "\n\n".join([" ".join(sentences), *references])


def _responses(analysis: Analysis) -> str:
    names = [axis.phrase for axis in analysis.responses.axes]
    within = analysis.layout.within
    phrase = f"the {'joint ' if len(names) > 1 else ''}distribution of {wording.joined(names)}"
    return phrase + (f", with pairs formed within each {within.name}," if within else "")
