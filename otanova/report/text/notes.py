"""The notes under a table: all of them for `fit.notes`, and the few that are printed."""

import textwrap
from collections.abc import Sequence

import numpy as np

from otanova._utils.version import __version__
from otanova.design.control_beside import control_beside
from otanova.design.layout import Layout
from otanova.design.validation import numbers_as_factors, reused_in
from otanova.engines.analysis import Analysis
from otanova.engines.shift.measurement_sums import MAX_DEPENDENT
from otanova.errors import counted, joined, listing
from otanova.inference.changes import Gap, between_blocks, gaps
from otanova.inference.compare import PostHocRecord
from otanova.inference.questions import summary_of
from otanova.inference.tukey import TukeyRecord
from otanova.report.export.formats import TEXT_WIDTH, p_statement
from otanova.report.text import wording
from otanova.report.text.data_notes import data_notes
from otanova.summaries import SUMMARIES, Summary
from otanova.summaries.scale_choice import prefers_ratios
from otanova.summaries.standardised import Standardised

#: The printout has at most this many lines of notes, besides cautions.
PRINTED_LINES = 5
CAUTION = "Caution: "
#: A note that starts so is always printed, as a caution is, but comes with no warning.
ADVICE = "Note: "
#: From this many levels, a bare number may have been meant as a covariate.
MANY_LEVELS = 8
#: Notes that start so say how the numbers were made, and are left to `fit.notes`.
_TECHNICAL = ("Support: ", "P-values: ", "T is the barycenter", "For FDOTT's")
#: Notes that start so, or say why something is empty, are printed even if there is no room.
_ALWAYS = ("Data: ", "Means were compared", "Test of ", "p tests ")
_REASONS = {
    "few": "too few values in each replicate or condition",
    "tied": "too many tied values",
    "constant": "a control that was made constant",
    "scattered": "directions that scatter too widely to have a mean",
    "far points": "a few far points that decide it",
    "hidden": "values past a limit",
    "noise": "no variation left to judge by",
}


def table_notes(analysis: Analysis, pvalues: Sequence[float]) -> list[str]:
    """Say what was analysed and how, the most important first."""
    layout, procedure = analysis.layout, analysis.procedure()
    notes = [f"Data: {data_phrase(layout)}."]
    if replicates := wording.replicates_phrase(layout):
        notes.append(f"Replicates: {replicates}.")
    elif layout.unit is not None:
        notes.append(f"Each {layout.unit.name} has one observation, so rows are independent.")
    else:
        notes.append(
            "Rows were taken as independent. If they share an animal or dish, name it with unit=."
        )
    notes += layout.remarks
    if sum(axis.has_moments for axis in analysis.responses.axes) > MAX_DEPENDENT:
        notes.append(f"Dependence is left empty, for over {MAX_DEPENDENT} responses.")
    if not layout.terms:
        notes.append(f"{ADVICE}One group has no terms to test. Name a value: compare(against=…).")
    notes += summary_of(analysis).notes(analysis)
    notes += [ADVICE + sentence for sentence in summary_of(analysis).surprises(analysis)]
    notes += [ADVICE + advice for advice in numbers_as_factors(layout, MANY_LEVELS)]
    notes += [ADVICE + advice for advice in _constant_notes(analysis)]
    if bare := [covariate for covariate in layout.covariates if covariate.bare]:
        notes.append(
            f"{joined([c.name for c in bare])}: read as a numeric covariate. For a factor, "
            f"write C({bare[0].code})."
        )
    if len(layout.empty_cells) and not layout.one_way:
        notes.append(f"Empty conditions: {layout.cells.describe(layout.empty_cells, 2)}.")
    for reason in dict.fromkeys(analysis.obstacles.values()):
        terms = [label for label, own in analysis.obstacles.items() if own == reason]
        which = (
            "" if len(terms) == len(layout.terms) else f" for {listing(terms, most=3, quote=False)}"
        )
        notes.append(f"FDOTT is left empty{which}: {reason}.")
    notes += wording.error_sentences(analysis, procedure)
    if reused_in(layout) and len(layout.measurements.repeated) == len(layout.cells.factors):
        notes.append(
            "If one label names different units in different conditions, give each its own."
        )
    if analysis.plans:
        notes.append(
            f"Support: {wording.support_phrase(analysis)}; {wording.cost_phrase(analysis)}."
        )
        barycenter = "T is the barycenter statistic. " * (
            procedure.settings.statistic == "barycenter"
        )
        notes.append(f"{barycenter}P-values: {wording.draws_phrase(procedure)}.")
        notes.append(
            f"distance is in {wording.distance_units(analysis)}; small samples bias it upward."
        )
    if any(term.interaction and p <= 0.05 for term, p in zip(layout.terms, pvalues, strict=True)):
        notes.append(
            "An interaction in FDOTT means that the distributions do not add as mixtures, which "
            "also happens when two factors simply add. It has no part in p by default."
        )
    return notes


def _constant_notes(analysis: Analysis) -> list[str]:
    notes = []
    for axis, constant in zip(analysis.responses.axes, analysis.shift.constants, strict=True):
        if constant and constant.normalised:
            value = constant.value if axis.scale.base is None else axis.scale.base**constant.value
            where = listing(np.array(analysis.layout.cells.labels())[constant.cells], quote=False)
            note = f"Every replicate of {where} is exactly {value:g}, as if set to that"
            if analysis.options.error != "pooled":
                note += ", so the other means were tested against this constant"
            note += ". The raw values with block= are better, since they keep its own variation."
            if len(analysis.layout.cells) > 2 and not analysis.layout.measurements.replicated:
                note += " Values that were divided by the same control need block= in any case."
            notes.append(note)
    return notes


def all_notes(
    notes: Sequence[str], analysis: Analysis, version: str, formula: str
) -> tuple[str, ...]:
    """Add the shift model's notes after those on the design, and before those on FDOTT."""
    added = change_notes(gaps(analysis), between_blocks(analysis))
    if tests := wording.tests_phrase(analysis):
        added.insert(0, f"Test of {tests}.")
    added += [ADVICE + note for note in data_notes(analysis, formula)]
    if version != __version__:
        added.append(
            f"{ADVICE}This result was stored by otanova {version}. FDOTT's table is as it was "
            f"stored. The other p-values and the findings were computed again by {__version__}, "
            "and may differ from those that were printed then."
        )
    if analysis.options.question != "any":
        added.insert(0, f"p tests {wording.QUESTIONS[analysis.options.question]}.")
    later = (CAUTION, "distance is", "If one label", "An interaction", *_TECHNICAL)
    place = next((n for n, note in enumerate(notes) if note.startswith(later)), len(notes))
    return (*notes[:place], *added, *notes[place:])


def change_notes(gaps: Sequence[Gap], between_blocks: Sequence[str]) -> list[str]:
    """Say which parts of the shift model were left empty, and why."""
    notes = []
    for reason, responses in dict.fromkeys((gap.reason, gap.responses) for gap in gaps):
        own = [gap for gap in gaps if (gap.reason, gap.responses) == (reason, responses)]
        parts = joined([gap.part for gap in own]).capitalize()
        if reason == "units":
            units = counted(max(gap.units for gap in own), "replicate")
            notes.append(f"{parts}: up to {units} had too few rows, and did not count.")
        else:
            of = f" of {listing(responses, most=2, quote=False)}" if responses else ""
            notes.append(f"{parts}{of}: left empty, for {_REASONS[reason]}.")
    if between_blocks:
        notes.append(f"{joined(between_blocks)}: compared between blocks, with less power.")
    return notes


def printed(notes: Sequence[str], legend: Sequence[str] = ()) -> list[str]:
    """Choose the notes that fit under the table, in their order of importance, and the cautions."""
    cautions = [note for note in notes if note.startswith((ADVICE, CAUTION))]
    wanted = [note for note in notes if not note.startswith((ADVICE, CAUTION, *_TECHNICAL))]
    wanted[2:2] = legend
    shown: list[str] = []
    lines = 0
    for note in wanted:
        length = len(
            textwrap.wrap(note, TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        )
        is_needed = note.startswith(_ALWAYS) or "left empty" in note or "detection limit" in note
        if is_needed or lines + length <= PRINTED_LINES:
            shown.append(note)
            lines += length
    return shown + cautions


def data_phrase(layout: Layout) -> str:
    """Count the rows that were used, and those that were not."""
    phrase = counted(layout.given_rows(), "row")
    if layout.counts is not None:
        phrase = f"{counted(int(layout.counts.sum()), 'observation')} ({phrase})"
    if len(layout.cells) > 1:
        phrase += f" in {len(layout.cells)} conditions, {wording.span(layout.observations)} each"
    dropped = wording.dropped_phrase(layout)
    return phrase + (f"; left out {dropped}" if dropped else "")


def compare_notes(
    analysis: Analysis, record: PostHocRecord, summary: Summary, lacking: Sequence[str | None]
) -> list[str]:
    """Say what `compare` tested and estimated."""
    layout, tested = analysis.layout, f"p-adj tests {wording.pairs_question(record)}"
    if record.adjustment == "term":
        notes = [f"{tested}. It is the term's p-value."]
    elif len(record.pairs) == 1:
        notes = [f"{tested}."]
    else:
        rows = counted(len(record.pairs), "comparison")
        notes = [f"{tested}, and allows for {rows} by {wording.pairs_adjustment(record)}."]
    if record.measure is not None and not np.isnan(record.differences).all():
        confidence = wording.intervals_sentence(len(record.pairs), record.alpha)
        notes.append(
            " ".join([_estimate_note(analysis, record), *summary.notes(analysis), confidence])
        )
    if error := wording.pairs_error(record):
        notes.append(f"Estimates are judged by t tests with {error}.")
    if prefers_ratios(analysis) and record.question == "any" and record.ratios is None:
        notes.append(
            "These rows are of differences, since their meaning depends on the scale. The fit's "
            "pairs are of ratios, which suit these data better: for those, pass effect='ratio'."
        )
    notes += summary.surprises(analysis)
    notes += [CAUTION + caution for caution in summary.cautions(analysis) if record.is_effect]
    notes += _compare_advice(analysis, record) + _reading_of_options(analysis, record)
    if values := wording.covariates_phrase(layout, record.slope):
        notes.append(f"Levels are compared at {values}.")
    for covariate in layout.covariates:
        low, high = covariate.values.min(), covariate.values.max()
        if covariate.at is not None and not low <= covariate.at <= high:
            notes.append(
                f"{CAUTION}{covariate.name} only runs from {low:.4g} to {high:.4g}. At "
                f"{covariate.at:.4g}, the result assumes that its straight line goes on."
            )
    compared = {factor.name for factor in record.groups.factors}
    if averaged := [f.name for f in layout.cells.factors if f.name not in compared]:
        notes.append(f"Levels are averaged over {joined(averaged)}{_averaging(layout, compared)}.")
    if np.isnan(record.pvalues).any():
        reasons = [_REASONS[reason] for reason in dict.fromkeys(lacking) if reason]
        why = f", for {joined(reasons)}" * bool(reasons)
        notes.append(f"Pairs that these data cannot compare are empty{why}.")
    return notes


def _estimate_note(analysis: Analysis, record: PostHocRecord) -> str:
    measure = "geometric mean" if record.geometric else record.measure
    measured = f"the {measure} of {record.quantity}"
    if record.measure == "share" and record.quantity == "True":
        measured = f"the share with {analysis.responses.axes[0].name}"
    if record.slope:
        names = " × ".join(analysis.layout.covariates[number].name for number in record.slope)
        measured = f"the change of {measured} for each unit of {names}"
    if record.measure == "responders":
        return f"At least this share of group2 has moved away from group1, in {record.quantity}."
    is_ratio = record.ratios is not None
    if record.kind == "slopes":
        return f"{'ratio' if is_ratio else 'difference'} is {measured}."
    if is_ratio:
        sides = {
            "contrasts": "with each contrast's weights as powers",
            "against": "group2 over the value in group1",
        }
        how = sides.get(record.kind, "group2 over group1")
        return f"ratio is the fold change of {measured}, {how}."
    sides = {
        "contrasts": "summed with each contrast's weights",
        "against": "in group2 less the value in group1",
    }
    what = f"{measured} {sides.get(record.kind, 'in group2 less that in group1')}"
    if record.kind == "contrasts" and (record.request or {}).get("against") is not None:
        what += ", less the value in group1"
    if SUMMARIES[record.question] == Standardised():
        return f"g is Hedges' g: {what}, in SDs."
    return f"difference is {what}."


def _reading_of_options(analysis: Analysis, record: PostHocRecord) -> list[str]:
    """Say how an order of levels, or the scale of a known value, was understood."""
    request, axis, notes = record.request or {}, analysis.responses.axes[0], []
    compared = record.groups.factors[record.by :]
    is_text = any(isinstance(level, str) for factor in compared for level in factor.levels)
    if isinstance(request.get("pairs"), str) and record.kind != "interaction" and is_text:
        name = compared[0].name
        notes.append(
            f"For another order of the levels, write C({name}, levels=[…]) in the formula."
        )
    if request.get("against") is not None and axis.levels and axis.ordered:
        notes.append(f"Ranks count from 0, for {axis.levels[0]}.")
    elif request.get("against") is not None and axis.scale.function:
        scale = (
            SUMMARIES[record.question].quantity(axis) if record.ratios is not None else axis.name
        )
        notes.append(f"The known value is one of {scale}.")
    return notes


def _averaging(layout: Layout, compared: set[str]) -> str:
    beside = control_beside(layout)
    if beside is None or compared.isdisjoint(beside.levels):
        return wording.filled_in_phrase(layout)
    return f". {beside.name} stands beside the factorial, and the table's terms leave it out"


def contradiction_notes(
    layout: Layout,
    record: PostHocRecord | TukeyRecord,
    term_pvalues: Sequence[float],
    *,
    same_question: bool = True,
) -> list[str]:
    """Say where the pairs' verdicts and that of their term disagree."""
    if control_beside(layout):  # its pairs belong to no term
        return []
    compared = set(record.groups.factors[record.by :])
    rejects = bool((record.pvalues <= record.alpha).any())
    for term, pvalue in zip(layout.terms, term_pvalues, strict=True):
        factors = {layout.cells.factors[number] for number in term.factors}
        if factors != compared or term.interaction or term.covariates:
            continue
        whole = f"the table's test of {term.label} as a whole"
        asks = "judges all levels together" if same_question else "asks another question"
        if record.by:
            asks = "averages over the levels that are kept apart here"
        if rejects and pvalue > record.alpha:
            return [
                f"A pair is rejected, though {whole} is not significant ({p_statement(pvalue)}). "
                f"That test {asks}, so the two can disagree. Report both."
            ]
        is_tested = same_question and not np.isnan(record.pvalues).all()
        if is_tested and not rejects and pvalue <= record.alpha:
            return [
                f"No pair is rejected, though {whole} is significant ({p_statement(pvalue)}). That "
                f"test {asks}, and can find a change that no one pair shows."
            ]
    return []


def _compare_advice(analysis: Analysis, record: PostHocRecord) -> list[str]:
    """Explain what could look like a contradiction."""
    advice = []
    _, lower, upper = record.differences
    clear = (lower > 0) | (upper < 0)
    if record.question == "any" and (clear & (record.pvalues > record.alpha)).any():
        advice.append(
            "Some intervals leave out 0 though their pair is not rejected, since p-adj also allows "
            "for the other tests. If the mean was your question before you saw these results, pass "
            f"effect={'difference' if record.ratios is None else 'ratio'!r}."
        )
    return advice


def tukey_notes(analysis: Analysis, record: TukeyRecord) -> list[str]:
    """Say how the pairs were compared."""
    if np.isnan(record.pvalues).all():
        return [f"FDOTT is left empty: {record.method}. compare() compares these groups."]
    notes = [
        f"{'Weighted' if record.weighted else 'Unweighted'} test of "
        f"{counted(len(record.pairs), 'comparison')} as one family, at a family-wise error rate "
        f"of {record.alpha:g}.",
        f"Distances are in {wording.distance_units(analysis)}.",
        f"P-values: {wording.draws_phrase(analysis.procedure([record.method], record.as_table))}.",
    ]
    compared = {factor.name for factor in record.groups.factors}
    if averaged := [f.name for f in analysis.layout.cells.factors if f.name not in compared]:
        averaging = f"Distributions are averaged over {joined(averaged)}"
        notes.insert(1, f"{averaging}, conditions weighing equally.")
    if np.isnan(record.pvalues).any():
        notes.append(
            "Pairs that the empty conditions leave unknown, or with a constant control, are empty."
        )
    if record.differences is not None:
        notes.append("difference is the mean of group2 less that of group1.")
    if np.isnan(record.margins).all():
        return [
            *notes,
            "Intervals are left out: they need a cost that obeys the triangle inequality.",
        ]
    binned = (
        ""
        if analysis.support.kind == "exact" and not analysis.support.fine
        else " on the bins in use"
    )
    confidence = f"{100 * (1 - record.alpha):g}% confidence"
    return [*notes, f"The intervals hold all true distances{binned} with {confidence}."]
