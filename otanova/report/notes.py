"""The notes under a table."""

from collections.abc import Sequence

import numpy as np

from otanova.errors import counted
from otanova.report import wording
from otanova.results.analysis import Analysis
from otanova.results.pairs import TukeyRecord


def table_notes(analysis: Analysis, pvalues: Sequence[float]) -> list[str]:
    """Say briefly what was analysed and how, and what a reader could get wrong."""
    layout, procedure = analysis.layout, analysis.procedure()
    notes = [f"Data: {data_phrase(analysis)}."]
    if replicates := wording.replicates_phrase(analysis):
        notes.append(f"Replicates: {replicates}. Units weigh equally.")
        notes += wording.error_sentences(analysis, procedure)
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
    statistic = (
        "T is the barycenter statistic. " if procedure.settings.statistic == "barycenter" else ""
    )
    notes.append(f"{statistic}P-values: {wording.draws_phrase(procedure)}.")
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


def tukey_notes(analysis: Analysis, record: TukeyRecord) -> list[str]:
    """Say how the pairs were compared."""
    notes = [
        f"{'Weighted' if record.weighted else 'Unweighted'} test of "
        f"{counted(len(record.pairs), 'comparison')} as one family, at a family-wise error rate "
        f"of {record.alpha:g}.",
        f"Distances are in {wording.distance_units(analysis)}.",
        f"P-values: {wording.draws_phrase(analysis.procedure([record.method]))}.",
    ]
    compared = {factor.name for factor in record.groups.factors}
    if averaged := [f.name for f in analysis.layout.cells.factors if f.name not in compared]:
        averaging = f"Distributions are averaged over {wording.joined(averaged)}"
        notes.insert(1, f"{averaging}, cells weighing equally.")
    if np.isnan(record.margins).all():
        return [
            *notes,
            "Intervals are left out: they need a cost that obeys the triangle inequality.",
        ]
    binned = "" if analysis.support.kind == "exact" else " on the table's support"
    confidence = f"{100 * (1 - record.alpha):g}% confidence"
    return [*notes, f"The intervals hold all true distances{binned} with {confidence}."]
