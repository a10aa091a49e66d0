"""Whether a covariate acts as the straight line that was fitted.

Orthogonal polynomials of the covariate join the model one at a time, in every term that has the
line, and are judged against the same replicates (as in Ramsey 1969). Bonferroni's rule allows for
the degrees, terms and responses.
"""

from dataclasses import replace

import numpy as np

from otanova.arrays import Floats
from otanova.design.cells import MAX_CELLS, combinations
from otanova.design.covariates import Covariate
from otanova.design.layout import Layout
from otanova.design.terms import build_terms
from otanova.engines.shift.coordinates import location_values
from otanova.engines.shift.shift_model import Shift
from otanova.records.analysis import Analysis

#: A fourth degree is the first to see a wave of two periods, or a narrow peak beside a trend.
HIGHEST_DEGREE = 4
#: A caution needs this much evidence of a curve.
LEVEL = 0.01


def lack_of_fit_cautions(analysis: Analysis) -> list[str]:
    """Name each covariate along which the mean is curved, and say what to write instead."""
    layout, cautions = analysis.layout, []
    for number, covariate in enumerate(layout.covariates):
        if any(_is_polynomial_of(covariate, earlier) for earlier in layout.covariates[:number]):
            continue
        curves = _polynomials(covariate)[:, 2:].T
        by_degree = [_pvalues(analysis, covariate, curve) for curve in curves]
        tests = sum(len(pvalues) for pvalues in by_degree)
        adjusted = np.array([tests * pvalues.min(initial=np.inf) for pvalues in by_degree if tests])
        if (adjusted <= LEVEL).any():
            degree = 2 + int(np.flatnonzero(adjusted <= LEVEL).max())
            cautions.append(_caution(layout, covariate, degree, adjusted.min()))
    return cautions


def _polynomials(covariate: Covariate) -> Floats:
    """Return rows × degrees, orthonormal over the rows. Equal values get exactly equal entries."""
    distinct, counts = np.unique(covariate.values, return_counts=True)
    standard = (distinct - covariate.values.mean()) / covariate.values.std()
    powers = np.vander(standard, min(HIGHEST_DEGREE + 1, len(distinct)), increasing=True)
    roots = np.sqrt(counts)[:, None]
    return (np.linalg.qr(roots * powers)[0] / roots)[covariate.codes]


def _is_polynomial_of(covariate: Covariate, other: Covariate) -> bool:
    """Whether it was written to let another covariate curve."""
    basis = _polynomials(other)
    left = covariate.values - basis @ (basis.T @ covariate.values)
    return bool(left.std() < 1e-9 * covariate.values.std())


def _pvalues(analysis: Analysis, line: Covariate, values: Floats) -> Floats:
    """Test a curve beside the line, for each term and mean that the data allow."""
    layout = analysis.layout
    # It is a trait of the rows just if the line is, however few values it has.
    curve = Covariate(f"curve of {line.code}", line.name, values, of_rows=not line.is_set)
    covariates = (*layout.covariates, curve)
    codes = [term.codes for term in layout.terms]
    curved = [
        [curve.code if code == line.code else code for code in term]
        for term in codes
        if line.code in term
    ]
    terms = build_terms(layout.cells, covariates, [*codes, *curved])
    wider = replace(layout, covariates=covariates, terms=terms)
    shift = Shift(wider, analysis.responses, analysis.asked.error)
    if analysis.asked.question == "ratio":
        table = shift.log_means
    else:
        table = shift.tabulate(location_values(wider, analysis.responses, shift.constants))
    pvalues = np.ravel([shift.tests(term, table).pvalues for term in terms[len(codes) :]])
    return pvalues[~np.isnan(pvalues)]


def _caution(layout: Layout, covariate: Covariate, degree: int, pvalue: float) -> str:
    inner = covariate.code if covariate.bare else covariate.code.partition("(")[2][:-1]
    if _can_be_factor(layout, covariate):
        instead = f"C({inner})"
    else:
        digits = 1 - int(np.floor(np.log10(covariate.values.std())))
        centre = round(float(covariate.values.mean()), digits)
        centred = f"({inner} {'-' if centre >= 0 else '+'} {abs(centre):.12g})"
        powers = [f"linear({centred}**{power})" for power in range(2, degree + 1)]
        instead = f"({' + '.join([f'linear({inner})', *powers])})"
    evidence = "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"
    return (
        f"{covariate.name} was fitted as a straight line, but the mean is curved along it (lack of "
        f"fit, {evidence}). A line can miss an effect, or give a false one. In place of "
        f"{covariate.code}, write {instead}."
    )


def _can_be_factor(layout: Layout, covariate: Covariate) -> bool:
    """Whether each of its values has two replicates in each condition, within the limit."""
    if len(layout.cells) * (covariate.codes.max() + 1) > MAX_CELLS:
        return False
    conditions, condition = combinations(np.column_stack([layout.cell, covariate.codes]))
    owner = layout.owners.codes if layout.owners else np.arange(len(condition))
    replicates = np.bincount(combinations(np.column_stack([condition, owner]))[0][:, 0])
    crossed = len(conditions) == len(layout.cells) * (covariate.codes.max() + 1)
    return bool(crossed and replicates.min() > 1)
