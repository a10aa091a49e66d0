"""Reasons to doubt the input or the p-values."""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.design.layout import Layout
from otanova.design.levels import lookalike_caution
from otanova.design.validation import design_cautions
from otanova.engines.analysis import Analysis
from otanova.engines.fdott.null_choice import method_cautions
from otanova.engines.fdott.space.binning import safe_points
from otanova.engines.linear_model.errors.sandwich import seen_weights_and_df
from otanova.engines.linear_model.estimators import joint_estimators
from otanova.engines.linear_model.mixed_model import UNEVEN_ROWS
from otanova.engines.shift.parts import Coordinate
from otanova.errors import listing
from otanova.inference.questions import summary_of


def cautions(analysis: Analysis) -> list[str]:
    """List the reasons to doubt the input or the p-values."""
    layout, support = analysis.layout, analysis.support
    found = design_cautions(layout) + uneven_rows_caution(layout)
    found += lone_replicates_caution(analysis)
    found += summary_of(analysis).cautions(analysis)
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
        consequence = "there is no noise to judge effects by"
        if support.axes[0].is_counted:
            consequence = "the test allows only for the chance of counting"
        found.append(f"Nothing varies within any condition, so {consequence}.")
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
            estimators = joint_estimators(shift.models.model(variant), rows)
            if 0 < seen_weights_and_df(estimators)[0].sum() < estimators.total[0] / 2:
                labels.append(term.label)
    if not labels:
        return []
    return [
        f"The test of {listing(labels, quote=False)} rests mostly on conditions with a single "
        "replicate, and takes their noise from the few that were repeated. P-values may be too "
        "small, most of all if the values are skewed."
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


# Cautions where one noisy condition carries a test by itself.
#
# A separate error then makes the test a one-sample t test of that condition. Its false positives
# exceed 5% by about a quarter of the squared skewness of the condition's mean, by the Edgeworth
# expansion of t. And its few df leave the far tail unsure, which several responses need.

#: A condition is noisy if its replicates have this many times the SD of the median of the others.
NOISY = 2.5
#: A mean with this squared skewness gives about 7% false positives. With this many rows, none has.
SKEWED_MEAN, MANY_ROWS = 0.08, 400
#: Several responses are at least this many, and few replicates at most this many.
SEVERAL, FEW_REPLICATES = 3, 10
#: Replicates have scarce rows if they have under this many, and others this many times as many.
SCARCE_ROWS, SCARCE_TIMES = 20, 4
#: Beyond these τ₃ and τ₄, a distribution is skewed or heavy-tailed. The normal law has 0 and 0.12.
SKEWED, HEAVY = 0.1, 0.2


def noisy_condition_caution(analysis: Analysis) -> list[str]:
    """Name a condition that is noisy for its values' spread, or for its replicates' few rows."""
    if len(analysis.layout.cells) < 2:
        return []
    if analysis.options.error == "pooled" and any(analysis.shift.constants):
        return [
            "One condition does not vary at all, and error='pooled' counts that as evidence of "
            "little noise. Its p-values are too small. Keep error='auto'."
        ]
    for number, axis in enumerate(analysis.responses.axes):
        if axis.plain and not analysis.shift.constants[number]:
            found = _wide_condition(analysis, number) or _scarce_condition(analysis, number)
            if found:
                return [found]
    return []


def _wide_condition(analysis: Analysis, number: int) -> str | None:
    layout, axes = analysis.layout, analysis.responses.axes
    several = len(axes) >= SEVERAL and layout.replicates_per_cell.min() <= FEW_REPLICATES
    if not (several or layout.observations.min() < MANY_ROWS):
        return None
    spreads = _by_cell(analysis, number, "spread")
    cell = int(np.nan_to_num(spreads).argmax())
    others = np.median(np.delete(spreads, cell))
    if not (others > 0 and spreads[cell] >= NOISY * others):
        return None
    start = (
        f"{axes[number].name} is about {spreads[cell] / others:.0f} times as variable in "
        f"{layout.cells.labels()[cell]} as elsewhere"
    )
    tau = abs(float(np.average(_by_cell(analysis, number, "skew"), weights=layout.observations)))
    skewness = 6 * tau / max(1 - tau, 0.1)  # close to that of a lognormal law with this τ₃
    if skewness**2 / layout.observations[cell] > SKEWED_MEAN:
        return (
            f"{start}, and skewed. With so few values, p-values for its mean may be too small. If "
            "the values are positive, analyse their logarithm, which compares fold changes."
        )
    if several:
        return (
            f"{start}. With so few replicates, the p-values that join several responses may be too "
            "small. Check them on the log scale, or one at a time with ot_screen, which allows "
            "for their number."
        )
    return None


def _scarce_condition(analysis: Analysis, number: int) -> str | None:
    layout = analysis.layout
    if not layout.replicates.replicated:
        return None
    rows = 1 / group_means(layout.inverse_size, layout.replicates.cell)
    fewest, most = int(rows.argmin()), int(rows.argmax())
    if rows[fewest] >= SCARCE_ROWS or rows[most] < SCARCE_TIMES * rows[fewest]:
        return None
    skew, tails = (_by_cell(analysis, number, measure)[most] for measure in ("skew", "tails"))
    if not (abs(skew) > SKEWED or tails > HEAVY):
        return None
    labels = layout.cells.labels()
    return (
        f"Replicates have about {rows[fewest]:.0f} rows in {labels[fewest]} and {rows[most]:,.0f} "
        f"in {labels[most]}, and {analysis.responses.axes[number].name} is skewed or heavy-tailed. "
        "So few rows mostly miss the tail, and p-values may be too small, most of all for spread "
        "and shape. If the values are positive, analyse their logarithm, which compares fold "
        "changes."
    )


def _by_cell(analysis: Analysis, axis: int, measure: str) -> Floats:
    """Return a coordinate's mean in each cell; NaN if it was left empty."""
    layout, table = analysis.layout, analysis.shift.table
    number = table.coordinates.index(
        Coordinate(measure, (analysis.responses.axes[axis].name,), axis)
    )
    values = table.fitted.observations.values[:, number] * table.scales[number]
    cell = layout.cell if layout.rows_are_observations else layout.replicates.cell
    weights = layout.frequencies if layout.rows_are_observations else 1.0
    with np.errstate(invalid="ignore"):
        return group_means(np.nan_to_num(values), cell, weights * ~np.isnan(values))
