"""The notes and cautions under a table."""

from collections.abc import Sequence

import numpy as np

from otanova.analysis import Analysis
from otanova.design.columns import lookalike_caution
from otanova.errors import counted
from otanova.inference.cautions import method_cautions
from otanova.report import wording
from otanova.space.binning import safe_points


def table_notes(analysis: Analysis, pvalues: Sequence[float]) -> list[str]:
    """Say briefly what was analysed and how, and what a reader could get wrong."""
    layout, tester = analysis.layout, analysis.tester
    notes = [f"Data: {data_phrase(analysis)}."]
    if replicates := wording.replicates_phrase(analysis):
        notes.append(f"Replicates: {replicates}. Units weigh equally.")
    elif layout.unit is not None:
        notes.append(f"Each {layout.unit.name} has one observation, so rows are independent.")
    else:
        notes.append(
            "Rows were taken as independent. If several come from one animal, dish or image, "
            "name it with unit=."
        )
    notes.append(
        f"Support: {wording.support_phrase(analysis)}; {wording.cost_phrase(analysis)}. "
        f"Distances are in {wording.distance_units(analysis)}, and biased upward in small samples."
    )
    methods = [tester.method(term.hypothesis) for term in layout.terms]
    statistic = (
        "T is the barycenter statistic. " if tester.settings.statistic == "barycenter" else ""
    )
    notes.append(f"{statistic}P-values: {wording.draws_phrase(tester, methods, table=True)}.")
    if any(term.interaction and p <= 0.05 for term, p in zip(layout.terms, pvalues, strict=True)):
        notes.append(
            "An interaction here means that the distributions do not add as mixtures. Two factors "
            "that each just shift the mean also cause one. See simple_effects() and plot_effect()."
        )
    return notes


def data_phrase(analysis: Analysis) -> str:
    """Count the rows that were used, and those that were not."""
    layout = analysis.layout
    used = counted(len(layout.cell), "row")
    if layout.counts is not None:
        used = f"{counted(int(layout.counts.sum()), 'observation')} ({used})"
    phrase = f"{used} in {len(layout.cells)} cells, {wording.span(layout.observations)} a cell"
    dropped = list(layout.left_out)
    if missing := layout.dropped.total - layout.dropped.complete:
        dropped.insert(
            0, f"{counted(missing, 'row')} with missing values ({layout.dropped.describe()})"
        )
    return phrase + (f"; left out {wording.joined(dropped)}" if dropped else "")


def cautions(analysis: Analysis) -> list[str]:
    """List the reasons to doubt the input or the p-values."""
    layout, tester, support = analysis.layout, analysis.tester, analysis.support
    found = layout.cautions
    for axis in support.axes:
        found += lookalike_caution(axis.name, axis.levels)
        if axis.kind == "nominal" and len(axis.levels) > max(20, layout.observations.sum() / 4):
            found.append(
                f"{axis.name} was read as {len(axis.levels):,} unordered categories. If it is a "
                "measurement, convert it to numbers first."
            )
    methods = {tester.method(term.hypothesis) for term in layout.terms}
    found += method_cautions(tester, layout.terms[0].hypothesis)
    if not methods <= {"permutation", "stratified"}:
        found += sparse_support_caution(analysis)
    if len(support.points) > 1 and not _varies_within_cells(analysis):
        found.append("Nothing varies within any cell, so there is no noise to judge effects by.")
    return found


def sparse_support_caution(analysis: Analysis) -> list[str]:
    """Warn of a support that is too fine for any method but permutation."""
    support = analysis.support
    if analysis.responses.are_distances:
        return []
    # Categories are all equally far apart, as points in many dimensions are.
    categories = any(axis.kind == "nominal" for axis in support.axes)
    dimensions = 3 if categories else len(support.axes)
    if dimensions == 1 or len(support.points) <= 2 * safe_points(analysis.layout, dimensions):
        return []
    advice = "Merge rare categories." if categories else "bins='auto' is safer."
    return [
        f"{len(support.points):,} support points are too many for these sample sizes, and "
        f"p-values may be too small. {advice}"
    ]


def _varies_within_cells(analysis: Analysis) -> bool:
    layout, sample = analysis.layout, analysis.tester.sample
    if layout.replicates is None:
        return bool((np.count_nonzero(sample.distributions, axis=1) > 1).any())
    identity = np.eye(len(layout.cells))
    return any(factor.any() for factor in sample.stratum(identity - identity.mean()).residuals)
