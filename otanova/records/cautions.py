"""Reasons to doubt the input or the p-values."""

import numpy as np

from otanova.algebra import group_means
from otanova.design.advice import design_cautions
from otanova.design.layout import Layout
from otanova.design.levels import lookalike_caution
from otanova.engines.fdott.methods import method_cautions
from otanova.engines.fdott.space.binning import safe_points
from otanova.engines.model.error_models.sandwich import seen_loads_and_df
from otanova.engines.model.loads import joint_loads
from otanova.engines.model.mixed import UNEVEN_ROWS
from otanova.errors import listing
from otanova.records.analysis import Analysis

#: A bias under this many standard errors does a test little harm.
NEGLIGIBLE_BIAS = 0.2


def cautions(analysis: Analysis) -> list[str]:
    """List the reasons to doubt the input or the p-values."""
    layout, support = analysis.layout, analysis.support
    found = design_cautions(layout) + uneven_rows_caution(layout)
    found += lone_replicates_caution(analysis)
    if analysis.asked.question == "ratio":
        found += uneven_ratio_caution(analysis)
    for axis in support.axes:
        found += lookalike_caution(axis.name, axis.levels)
        if not axis.ordered and len(axis.levels) > max(20, layout.observations.sum() / 4):
            found.append(
                f"{axis.name} was read as {len(axis.levels):,} unordered categories. If it is a "
                "measurement, convert it to numbers first. Text that becomes missing leaves its "
                "row out, which can hide an effect."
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


def uneven_rows_caution(layout: Layout) -> list[str]:
    """Warn that the mixed model for missing measurements fails where one condition is far noisier.

    A measurement of under four rows lacks its tails, and so counts as missing too.
    """
    measured, sizes = layout.measurements, layout.measurement_sizes
    if not measured.repeated or not (len(measured.incomplete) or sizes.min() < 4):
        return []
    typical = group_means(np.log(sizes), np.unique(measured.cell, return_inverse=True)[1])
    fewest, most = np.exp(typical.min()), np.exp(typical.max())
    if most < UNEVEN_ROWS * fewest:
        return []
    return [
        f"Subjects have about {fewest:,.0f} rows in one condition and {most:,.0f} in another, and "
        "some measurements are missing or have under 4 rows. P-values for location, spread and "
        "shape may then be too small. Keep the subjects that have 4 or more rows at every "
        "measurement, and see whether the finding holds."
    ]


def lone_replicates_caution(analysis: Analysis) -> list[str]:
    """Warn where most of a term's estimate comes from replicates that leave no residual."""
    layout, shift = analysis.layout, analysis.shift
    if not layout.measurements.replicated or layout.replicates_per_cell.min() > 1:
        return []
    labels = []
    for term in layout.terms:
        if shift.rank(term) and not layout.varies_inside(term.covariates):
            variant, rows = shift.hypothesis(term)
            loads = joint_loads(shift.models.model(variant), rows)
            if 0 < seen_loads_and_df(loads)[0].sum() < loads.total[0] / 2:
                labels.append(term.label)
    if not labels:
        return []
    return [
        f"The test of {listing(labels, quote=False)} rests mostly on conditions with a single "
        "replicate, and takes their noise from the few that were repeated. P-values may be too "
        "small, most of all if the values are skewed."
    ]


def uneven_ratio_caution(analysis: Analysis) -> list[str]:
    """Warn that the logarithm of a mean of few rows is too low, by about half of its variance."""
    layout, table = analysis.layout, analysis.shift.log_means
    row_variance = table.fitted.observations.row_variance
    if row_variance is None or all(axis.scale.is_logarithm for axis in analysis.responses.axes):
        return []
    cell, logs = layout.replicates.cell, table.fitted.observations.values * table.scales
    scarcity = group_means(layout.scarcity, cell)
    sampling = row_variance * table.scales**2
    bias = np.ptp(scarcity) * sampling / 2
    scatter = ((logs - group_means(logs, cell)[cell]) ** 2).mean(axis=0)
    noise = np.minimum(scatter, 4 * sampling * scarcity.max())  # blocks may hold most of it
    if (bias <= NEGLIGIBLE_BIAS * np.sqrt(2 * noise / np.bincount(cell).mean())).all():
        return []
    return [
        f"Replicates have about {1 / scarcity.max():,.0f} rows in one condition and "
        f"{1 / scarcity.min():,.0f} in another. The logarithm of a mean of few rows is too low, "
        f"which can bias ratios by about {100 * bias.max():.2g}% and make their p-values too "
        "small. If no row is 0, analyse the logarithm of the rows instead, which compares "
        "geometric means."
    ]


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
    advice = "bins='auto' is safer."
    if categories:
        advice = "Merge rare categories, which hides changes among them."
    return [
        f"{len(support.points):,} support points are too many for these sample sizes, and "
        f"p-values may be too small. {advice}"
    ]
