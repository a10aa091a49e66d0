"""Reasons to doubt the input or the p-values."""

from otanova.design.advice import design_cautions
from otanova.design.columns import lookalike_caution
from otanova.engines.fdott.methods import method_cautions
from otanova.engines.fdott.space.binning import safe_points
from otanova.results.analysis import Analysis


def cautions(analysis: Analysis) -> list[str]:
    """List the reasons to doubt the input or the p-values."""
    layout, support = analysis.layout, analysis.support
    found = design_cautions(layout)
    for axis in support.axes:
        found += lookalike_caution(axis.name, axis.levels)
        if not axis.ordered and len(axis.levels) > max(20, layout.observations.sum() / 4):
            found.append(
                f"{axis.name} was read as {len(axis.levels):,} unordered categories. If it is a "
                "measurement, convert it to numbers first."
            )
    plans = analysis.plans
    for plan in plans if layout.measurements.replicated else plans[:1]:
        found += method_cautions(plan.question, plan.model, plan.view.settings)
    if not all(plan.model.exact for plan in plans):
        found += sparse_support_caution(analysis)
    if plans and len(support.points) > 1 and not analysis.fdott.raw.sample.varies:
        found.append(
            "Nothing varies within any condition, so there is no noise to judge effects by."
        )
    return list(dict.fromkeys(found))


def sparse_support_caution(analysis: Analysis) -> list[str]:
    """Warn of a support that is too fine for any method but permutation."""
    support = analysis.support
    if analysis.responses.are_distances or (support.fine and all(a.ordered for a in support.axes)):
        return []
    # Categories are all equally far apart, as points in many dimensions are.
    categories = any(not axis.ordered for axis in support.axes)
    dimensions = 3 if categories else len(support.axes)
    if dimensions == 1 or len(support.points) <= 2 * safe_points(analysis.layout, dimensions):
        return []
    advice = "Merge rare categories." if categories else "bins='auto' is safer."
    return [
        f"{len(support.points):,} support points are too many for these sample sizes, and "
        f"p-values may be too small. {advice}"
    ]
