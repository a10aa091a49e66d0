"""Whether the default question compares means as differences or as ratios.

Experiments often differ by factors. On the scale that was written, a constant fold change then
looks like an effect that varies between them, and is lost in its own error. The scale is chosen
once for a fit, from the residuals alone, by Box and Cox's (1964) likelihood of the powers 1 and 0.
"""

from dataclasses import dataclass

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.engines.linear_model.observations import Observations
from otanova.engines.shift.shift_model import CoordinateTable
from otanova.responses.scales import is_amount
from otanova.summaries.log_mean import LogMean
from otanova.summaries.moments import Moments

_PREFERS_RATIOS = "prefers ratios"
_CHOSEN = "Means were compared as ratios, since they fit the design better as logarithms."


@dataclass(frozen=True)
class RelativeMoments(Moments, LogMean):
    """All coordinates of one number, with the logarithm of its mean in place of the mean."""

    def table(self, analysis: Analysis) -> CoordinateTable:
        if self not in analysis.summarised:
            analysis.summarised[self] = _with_log_mean(analysis)
        return analysis.summarised[self]

    def notes(self, analysis: Analysis) -> list[str]:
        crossed = any(term.interaction for term in analysis.layout.terms)
        return [
            _CHOSEN + " Interactions are of differences." * crossed,
            *LogMean.notes(self, analysis),
        ]

    def cautions(self, analysis: Analysis) -> list[str]:
        return []  # ratios are not chosen where they would need one


def _with_log_mean(analysis: Analysis) -> CoordinateTable:
    """Exchange the first coordinate of the shift model's table. Its ties stay what they are."""
    table, logs = analysis.shift.table, LogMean().table(analysis)
    observed, logged = table.fitted.observations, logs.fitted.observations
    assert observed.row_variance is not None and logged.row_variance is not None
    exchanged: Observations = observed._replace(
        values=np.column_stack([logged.values, observed.values[:, 1:]]),
        row_variance=np.append(logged.row_variance, observed.row_variance[1:]),
    )
    scales = np.append(logs.scales, table.scales[1:])
    return table._replace(fitted=analysis.shift.fitted(exchanged), scales=scales)


def prefers_ratios(analysis: Analysis) -> bool:
    """Whether the replicates' means fit the design better as logarithms, and may be taken so."""
    if _PREFERS_RATIOS not in analysis.kept:
        chosen = _may_choose(analysis) and _logarithms_fit_better(analysis)
        analysis.kept[_PREFERS_RATIOS] = chosen
    return bool(analysis.kept[_PREFERS_RATIOS])


def as_differences(analysis: Analysis) -> Analysis:
    """Return the same analysis, held to the scale that was written."""
    held = analysis.with_options()
    held.kept[_PREFERS_RATIOS] = False
    return held


def scale_sentences(analysis: Analysis) -> list[str]:
    """Tell the choice in a methods paragraph."""
    if not prefers_ratios(analysis):
        return []
    crossed = any(term.interaction for term in analysis.layout.terms)
    sentence = (
        "Means were compared as ratios, since the likelihood of the residuals was higher for their "
        "logarithms (Box and Cox 1964)."
    )
    return [sentence, *["Interactions were tested on the original scale."] * crossed]


def _may_choose(analysis: Analysis) -> bool:
    """The scale of a covariate's line, of a transformation and of a textbook test is as written."""
    layout, options, axis = analysis.layout, analysis.options, analysis.responses.axes[0]
    if not (
        layout.terms and options.adaptive and options.question == "any" and options.error == "auto"
    ):
        return False
    if (
        not (analysis.responses.are_one_number and layout.replicates.replicated)
        or layout.covariates
    ):
        return False
    if axis.scale.function or (axis.is_expression and not is_amount(axis.name)):
        return False
    is_tested = not (analysis.shift.constants[0] or analysis.shift.table.lacking[0])
    return is_tested and bool(analysis.responses.values[0].min() >= 0)


def _logarithms_fit_better(analysis: Analysis) -> bool:
    """Divided by their geometric mean, the means have comparable residuals on either scale."""
    layout = analysis.layout
    means = group_means(
        analysis.responses.values[0][:, 0], layout.replicates.of_row, layout.row_shares
    )
    if not means.all():
        return False
    logs = np.log(means) - np.log(means).mean()
    squares = (_residuals(layout, np.column_stack([logs, np.exp(logs)])) ** 2).sum(axis=0)
    # A perfect fit shows nothing, and a logarithm of few rows may be biased.
    return bool(1e-20 < squares[0] < squares[1] * (1 - 1e-9)) and not LogMean().cautions(analysis)


def _residuals(layout: Layout, values: Floats) -> Floats:
    """Return what the formula, and the level of each block or subject, leave of n×c values."""
    replicates = layout.replicates
    owner = replicates.unit if replicates.units < len(replicates) else replicates.block
    columns = layout.bases[()][replicates.cell]
    columns, values = (own - group_means(own, owner)[owner] for own in (columns, values))
    return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-9)[0]
