"""The methods paragraph of an analysis."""

from otanova.analysis import Analysis
from otanova.errors import counted
from otanova.report import wording
from otanova.report.notes import data_phrase
from otanova.version import __version__

PAPER = (
    "Groppe M, Niemöller L, Hundrieser S, Ventzke D, Blob A, Köster S, Munk A (2025). Optimal "
    "transport based testing in factorial designs. arXiv:2509.13970."
)
ROTATION_PAPER = "Langsrud Ø (2005). Rotation tests. Statistics and Computing 15, 53–60."


def methods_paragraph(analysis: Analysis, formula: str, adjust: str | None) -> str:
    """Describe what was run, with references."""
    layout, tester = analysis.layout, analysis.tester
    factors = [f"{f.name} ({counted(len(f.levels), 'level')})" for f in layout.cells.factors]
    test = "optimal transport test for factorial designs (FDOTT; Groppe et al. 2025)"
    if tester.settings.statistic == "barycenter":
        weights = "equal" if tester.weights.min() == tester.weights.max() else "user-defined"
        test = f"optimal transport barycenter test with {weights} weights (Groppe et al. 2025)"
    replicates = wording.replicates_phrase(analysis)
    methods = [tester.method(term.hypothesis) for term in layout.terms]
    sentences = [
        f"We compared {_responses(analysis)} across {wording.joined(factors)} with the {test}, "
        f"as implemented in otanova {__version__} (model: {formula}).",
        f"The analysis used {data_phrase(analysis).replace('; left out', '; we left out')}.",
        f"The replicates, weighted equally, were {replicates}."
        if replicates
        else "Observations were treated as independent.",
        f"Distributions were represented on {wording.support_phrase(analysis)}, and compared using "
        f"{wording.cost_phrase(analysis)}; distances are given in "
        f"{wording.distance_units(analysis)}.",
        f"P-values were obtained by {wording.draws_phrase(tester, methods, table=True)}.",
    ]
    references = [PAPER]
    if "rotation" in methods:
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
    names = [
        f"{axis.name} (circular, period {axis.period:g})" if axis.kind == "circular"
        else f"pairwise {axis.metric} {axis.name}" if axis.kind == "distances"
        else axis.name
        for axis in analysis.support.axes
    ]  # fmt: skip
    within = analysis.layout.within
    phrase = f"the {'joint ' if len(names) > 1 else ''}distribution of {wording.joined(names)}"
    return phrase + (f", with pairs formed within each {within.name}," if within else "")
