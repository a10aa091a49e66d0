"""The figure of a fit, with the p-values of its comparisons or of its terms."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otanova._utils.arguments import check_choice
from otanova.design.layout import Layout
from otanova.design.series import series_factors
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError, warn
from otanova.report.export.formats import p_statement
from otanova.report.plots.condition_axis import factor_order
from otanova.report.plots.course_verdicts import compares_courses
from otanova.report.plots.figures import draw
from otanova.report.plots.plot_kinds import KINDS, plot_distributions, suited_kind
from otanova.report.plots.plot_options import PlotOptions
from otanova.report.plots.superplot import superplot
from otanova.report.plots.time_course import find_course, plot_course
from otanova.report.text.wording import QUESTIONS
from otanova.results.pairwise import CompareResult, PairwiseResult


def plot_fit(
    analysis: Analysis,
    checksum: int,
    kind: str,
    options: PlotOptions,
    pairs: PairwiseResult | None,
    ax: Axes | None,
    look: Mapping[str, Any],
    remarks: Sequence[str] = (),
) -> Figure:
    """Draw what `OTAnovaResult.plot` documents. `checksum` tells the fit's own `pairs`."""
    check_choice("kind", kind, KINDS)
    factors = analysis.layout.cells.factors
    if pairs is None:
        return draw(
            partial(plot_distributions, analysis, kind, options), ax, look, factors, remarks
        )
    if kind not in ("auto", "superplot"):
        raise OTAnovaError(f"brackets= needs a SuperPlot, and not kind={kind!r}.")
    is_own = pairs._fit_checksum == checksum
    plot = partial(superplot, analysis, options, pairs=pairs._record, own_pairs=is_own)
    is_course = kind == "auto" and suited_kind(analysis, options) == "course"
    course = find_course(analysis.layout) if is_course and is_own else None
    if course and compares_courses(analysis.layout, pairs._record):
        plot = partial(plot_course, analysis, course, options, pairs=pairs._record)
    figure = draw(plot, ax, look, factors, remarks)
    if not is_own and pairs._fit_checksum is not None:
        warn(
            "The p-values of brackets= come from another fit, whose data, model or question "
            "differ from this figure's. Pass this fit's compare(), or explain them in your "
            "caption."
        )
    return figure


def bracketed_factors(layout: Layout) -> tuple[str, list[str]]:
    """Name the last factor, and the others. In an additive model, name the first alone."""
    names = [layout.cells.factors[number].name for number in factor_order(layout)]
    if not names:
        raise OTAnovaError("The formula has no factor whose levels brackets could join.")
    series = [layout.cells.factors[number].name for number in series_factors(layout)[:1]]
    names.sort(key=lambda name: name not in series)  # groups are compared, at each time
    if all(len(term.factors) < 2 for term in layout.terms):
        names.sort(key=lambda name: name in series)
        return names[0], []
    return names[-1], names[:-1]


def report_figure(
    analysis: Analysis,
    checksum: int,
    pvalues: Sequence[float],
    comparisons: Sequence[CompareResult],
) -> Figure:
    """Draw the default figure with the terms' p-values, and with brackets where it can have them.

    The brackets are those of the comparison that `plot` would choose, or else of the first.
    """
    layout = analysis.layout
    verdicts = [
        f"{term.label}, {p_statement(pvalue) if not math.isnan(pvalue) else 'not tested'}"
        for term, pvalue in zip(layout.terms, pvalues, strict=True)
    ]
    remark = f"Tests {QUESTIONS[analysis.options.question]}: {'; '.join(verdicts)}." * bool(
        verdicts
    )
    plot = partial(plot_fit, analysis, checksum, "auto", PlotOptions(), ax=None, look={})
    own = [result for result in comparisons if result._fit_checksum == checksum]
    own = [result for result in own if not result._record.slope and result._compared.factors]
    if not own or suited_kind(analysis, PlotOptions()) not in ("superplot", "curves"):
        return plot(None, remarks=[remark])
    usual = [result for result in own if result._compared.name == bracketed_factors(layout)[0]]
    pairs = [*usual, *own][0]
    return plot(pairs, remarks=[remark] * (pairs._record.adjustment != "term" or len(verdicts) > 1))
