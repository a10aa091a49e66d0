"""Whether a covariate acts as the straight line that was fitted.

Orthogonal polynomials of the covariate's ranks join the model one at a time, in every term that has
the line, and are judged against the same replicates (as in Ramsey 1969). Ranks keep a few far
values from taking all the leverage. No polynomial sees a brief peak, so where values are
repeated, the one that lies furthest from the line is tried too. Bonferroni's rule allows for
degrees, values, terms and responses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.cells import MAX_CELLS, combinations
from otanova.design.covariates import Covariate
from otanova.design.layout import Layout
from otanova.design.terms import build_terms
from otanova.engines.analysis import Analysis
from otanova.inference.questions import summary_of
from otanova.summaries import Mean

#: A fourth degree is the first to see a wave of two periods, or a narrow peak beside a trend.
HIGHEST_DEGREE = 4
#: A caution needs this much evidence against the line.
LEVEL = 0.01
#: A model is advised only if its own lack of fit is not significant at this level.
ADVISED_LEVEL = 0.05


def lack_of_fit_cautions(analysis: Analysis) -> list[str]:
    """Name each covariate whose line does not fit, and say what to write instead."""
    layout, cautions = analysis.layout, []
    for number, line in enumerate(layout.covariates):
        if any(_is_polynomial_of(line, earlier) for earlier in layout.covariates[:number]):
            continue
        if (pvalue := _lack_of_fit(analysis, layout, line)) <= LEVEL:
            evidence = "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"
            cautions.append(
                f"The mean does not follow {line.name} as it was fitted (lack of fit, {evidence}). "
                f"That can hide an effect, or give a false one. {_advice(analysis, line)}"
            )
    return cautions


def _lack_of_fit(analysis: Analysis, layout: Layout, line: Covariate) -> float:
    """Return the adjusted p-value of the clearest curve, or 1 if the data can show none."""
    counts = np.bincount(line.codes)
    ranks = np.cumsum(counts) - counts / 2
    summary = summary_of(analysis)
    pvalues: list[float] = []
    curves = [(values, 1) for values in _polynomials(ranks, counts)[line.codes, 1:].T]
    if len(counts) > HIGHEST_DEGREE + 1 and _can_be_factor(layout, line):
        curves.append((1.0 * (line.codes == _furthest_value(analysis, line)), len(counts)))
    for values, tried in curves:
        wider = replace(analysis, layout=_with_curves(layout, line, [values]))
        table = (summary if summary.is_relative else Mean()).table(wider)
        for term in wider.layout.terms[len(layout.terms) :]:
            own = tried * wider.shift.tests(term, table).pvalues[0]
            pvalues += own[~np.isnan(own)].tolist()
    return min(len(pvalues) * min(pvalues), 1.0) if pvalues else 1.0


def _furthest_value(analysis: Analysis, line: Covariate) -> int:
    """Return the code of the value at which some condition's mean lies furthest from its line."""
    cell = analysis.layout.cell
    both = np.column_stack([line.values, *(own[:, 0] for own in analysis.responses.values)])
    along, values = np.hsplit(both - group_means(both, cell)[cell], [1])
    slopes = group_means(along * values, cell) / group_means(along**2, cell)
    residuals = values - slopes[cell] * along
    places, place = combinations(np.column_stack([line.codes, cell]))
    departures = np.abs(group_means(residuals, place)) / np.maximum(residuals.std(axis=0), 1e-300)
    return int(places[departures.max(axis=1).argmax(), 0])


def _polynomials(distinct: Floats, counts: np.ndarray) -> Floats:
    """Return distinct values × degrees from 0, orthonormal over the rows that have those values."""
    standard = (distinct - distinct.mean()) / distinct.std()
    powers = np.vander(standard, min(HIGHEST_DEGREE + 1, len(distinct)), increasing=True)
    roots = np.sqrt(counts)[:, None]
    return np.linalg.qr(roots * powers)[0] / roots


def _is_polynomial_of(covariate: Covariate, other: Covariate) -> bool:
    """Whether it was written to let another covariate curve."""
    basis = _polynomials(*np.unique(other.values, return_counts=True))[other.codes]
    left = covariate.values - basis @ (basis.T @ covariate.values)
    return bool(left.std() < 1e-9 * covariate.values.std())


def _with_curves(layout: Layout, line: Covariate, curves: Sequence[Floats]) -> Layout:
    """Add functions of a covariate to the model, each in every term that has the covariate."""
    covariates, codes = list(layout.covariates), [term.codes for term in layout.terms]
    with_line = [term for term in codes if line.code in term]
    for values in curves:
        # It is a trait of the rows just if the line is, however few values it has.
        curve = Covariate(f"curve {len(covariates)}", line.name, values, of_rows=not line.is_set)
        covariates.append(curve)
        codes += [tuple(curve.code if c == line.code else c for c in term) for term in with_line]
    terms = build_terms(layout.cells, covariates, codes)
    return replace(layout, covariates=tuple(covariates), terms=terms)


def _advice(analysis: Analysis, line: Covariate) -> str:
    """Advise a factor, or else the simplest model that fits."""
    layout = analysis.layout
    inner = line.code if line.bare else line.code.partition("(")[2][:-1]
    if _can_be_factor(layout, line):
        return f"In place of {line.code}, write C({inner})."
    for advice, changed in _other_models(layout, line, inner):
        if _lack_of_fit(analysis, changed, line) > ADVISED_LEVEL:
            return advice
    edges = [float(f"{edge:.4g}") for edge in np.quantile(line.values, [0.2, 0.4, 0.6, 0.8])]
    return (
        f"No simple curve fits. C(np.digitize({inner}, {sorted(set(edges))})) in its place "
        "compares ranges of it, which leaves in what it does inside each range."
    )


def _other_models(layout: Layout, line: Covariate, inner: str) -> Iterator[tuple[str, Layout]]:
    """Yield what to write, and the model that it gives: own slopes, a logarithm, polynomials."""
    codes = [term.codes for term in layout.terms]
    for factor in layout.cells.factors:
        if not any({factor.code, line.code} <= set(term) for term in codes):
            terms = build_terms(layout.cells, layout.covariates, [*codes, (factor.code, line.code)])
            advice = f"Give each {factor.name} its own slope: add {factor.code}:{line.code}."
            yield advice, replace(layout, terms=terms)
    if any(_is_polynomial_of(other, line) for other in layout.covariates if other is not line):
        return
    if line.values.min() > 0:
        logged = replace(line, values=np.log(line.values))
        covariates = tuple(logged if own is line else own for own in layout.covariates)
        advice = f"In place of {line.code}, write linear(np.log({inner}))."
        yield advice, replace(layout, covariates=covariates)
    digits = 1 - int(np.floor(np.log10(line.values.std())))
    centre = round(float(line.values.mean()), digits)
    centred = f"({inner} {'-' if centre >= 0 else '+'} {abs(centre):.12g})"
    for degree in range(2, HIGHEST_DEGREE + 1):
        powers = range(2, degree + 1)
        written = " + ".join([f"linear({inner})", *(f"linear({centred}**{n})" for n in powers)])
        curves = [(line.values - centre) ** power for power in powers]
        yield f"In place of {line.code}, write ({written}).", _with_curves(layout, line, curves)


def _can_be_factor(layout: Layout, covariate: Covariate) -> bool:
    """Whether each of its values has two replicates in each condition, within the limit."""
    if len(layout.cells) * (covariate.codes.max() + 1) > MAX_CELLS:
        return False
    conditions, condition = combinations(np.column_stack([layout.cell, covariate.codes]))
    owner = layout.owners.codes if layout.owners else np.arange(len(condition))
    replicates = np.bincount(combinations(np.column_stack([condition, owner]))[0][:, 0])
    crossed = len(conditions) == len(layout.cells) * (covariate.codes.max() + 1)
    return bool(crossed and replicates.min() > 1)
