"""Which test gave each of the shift model's p-values, so that a reader can repeat it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.algebra import group_means
from otanova.design.terms import Term
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.errors.error_term import POOLED_MODELS, ErrorModel
from otanova.engines.linear_model.errors.limits import are_uneven
from otanova.engines.linear_model.f_tests import INFINITE_DF, FTests
from otanova.engines.linear_model.moderation import FEWEST
from otanova.engines.shift.parts import Coordinate
from otanova.inference.questions import question_table, summary_of

BLENDED = "ANOVA with a blend of the effect's own error and the pooled one"


class NamedTest(NamedTuple):
    """One term's test on one coordinate."""

    term: Term
    coordinate: Coordinate
    scale: str  # on which it was tested
    name: str
    statistic: float
    df1: float
    df2: float
    pvalue: float
    best_pair: float


def named_tests(analysis: Analysis) -> list[NamedTest]:
    """List the tests that were run, for each term of the formula."""
    table, found = question_table(analysis), []
    means = sum(coordinate.measure == "mean" for coordinate in table.coordinates)
    for term in analysis.layout.terms:
        own_table = question_table(analysis, term)
        tests = analysis.shift.tests(term, own_table)
        pvalues = tests.pvalues
        limited = pvalues > _without_limits(tests).pvalues
        limited |= (tests.floor > 0) & (tests.floor == tests.variance) & (tests.df2 == INFINITE_DF)
        for number in np.flatnonzero(~np.isnan(pvalues[0])):
            test = tests.take((slice(None), [number]))
            name = _name(analysis, term, test)
            if limited[0, number]:
                name, test = _limit(test, analysis.responses.are_counted)
            if means >= FEWEST and test.sampling.item() > 0:
                name += ", with variances borrowed across the responses"
            numbers = (test.statistic, test.df1, test.df2, pvalues[:, number], test.best_pair)
            coordinate = table.coordinates[number]
            scale = summary_of(analysis, term).scale_name(coordinate)
            if coordinate.measure == "share" and own_table.mean_shares is not None:
                name += ", with variances borrowed across the shares"
            found.append(NamedTest(term, coordinate, scale, name, *(x.item() for x in numbers)))
    return found


def tests_frame(analysis: Analysis) -> pd.DataFrame:
    """Return the frame that `OTAnovaResult.tests` documents."""
    from scipy.special import chdtrc, fdtrc

    tests = named_tests(analysis)
    rows = [
        (test.term.label, test.coordinate.name, test.coordinate.measure, *test[3:])
        for test in tests
    ]
    table = pd.DataFrame(
        rows, columns=["term", "response", "part", "test", "F", "df1", "df2", "p", "p-pair"]
    )
    statistic, df1, df2 = table[["F", "df1", "df2"]].to_numpy(dtype=float).T
    of_f = np.where(np.isinf(df2), chdtrc(df1, df1 * statistic), fdtrc(df1, df2, statistic))
    return table.assign(**{"p-F": of_f}, scale=[test.scale for test in tests])


def _without_limits(tests: FTests) -> FTests:
    nothing = np.zeros(tests.guard.shape)
    return tests._replace(guard=nothing, floor=nothing)


def _limit(test: FTests, is_counted: bool) -> tuple[str, FTests]:
    """Name the test that sets a limit to the error model's own p-value, and so stands for it."""
    nothing = np.zeros((1, 1))
    if test.df2 == INFINITE_DF or test.pvalues > test._replace(floor=nothing).pvalues:
        limit = {"variance": test.floor, "df2": nothing + np.inf}
        source = "counts" if is_counted else "rows, as events are few"
        return f"the χ² test of the {source}", test._replace(**limit)
    limit = {"variance": test.guard, "df1": test.guard_df1, "df2": test.guard_df2}
    return "the classical ANOVA of the compared groups", test._replace(**limit)


def _name(analysis: Analysis, term: Term, test: FTests) -> str:
    error_model, design = ErrorModel(int(test.error_model.item())), analysis.shift.design(term)
    name = _model_name(analysis, term, error_model)
    separate = error_model not in POOLED_MODELS and analysis.shift.rank(term) > 1
    if separate and design and are_uneven(group_means(design.inverse_size, design.condition)):
        name += ", its df limited for uneven numbers of rows"
    return name + ", joined with its clearest pair" * bool(test.best_pair >= 0)


def _model_name(analysis: Analysis, term: Term, error_model: ErrorModel) -> str:
    layout, design = analysis.layout, analysis.shift.design(term)
    several = analysis.shift.rank(term) > 1
    correction = " with the Huynh–Feldt correction" * several
    if design is None:
        return "the test of the replicates' own slopes"
    if error_model == ErrorModel.BLEND:
        return BLENDED
    groups = len(design.group_starts) > 1
    within = design.shape[1] > 1
    if error_model == ErrorModel.RANDOM_EFFECTS:
        slopes = " and slope" * (design.trends is not None and analysis.shift.error == "pooled")
        return f"a mixed model with a random intercept{slopes}, on Satterthwaite's df"
    if error_model == ErrorModel.HUYNH_FELDT:
        return f"split-plot ANOVA{correction or ' of the compared measurements'}"
    if error_model == ErrorModel.BROWN_FORSYTHE:
        if not several and len(layout.cells) == 2 and any(analysis.shift.constants):
            return "the one-sample t test"
        return "Brown–Forsythe ANOVA" if several or len(layout.cells) > 2 else "Welch's test"
    if error_model == ErrorModel.SANDWICH:
        if not within:
            return "regression with robust (HC2) errors"
        if not design.is_orthogonal or design.is_mixed:
            model = "a mixed model" if design.is_mixed else "block ANOVA"
            return f"{model} with robust (CR2) errors"
        own = f"{' and' if several else ' with'} each group's own variance" * groups
        return f"repeated-measures ANOVA{correction}{own}"
    if layout.has_random_blocks:
        return "split-plot ANOVA" if layout.replicates.repeated else "randomised-block ANOVA"
    if within:
        between = groups and len(layout.replicates.repeated) < len(layout.cells.factors)
        return "split-plot ANOVA" if between else "repeated-measures ANOVA"
    return "classical ANCOVA" if layout.covariates else "classical ANOVA"
