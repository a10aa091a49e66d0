"""The sentences of `check`."""

from collections.abc import Sequence

import numpy as np

from otanova.diagnostics.replicate_table import ReplicateTable
from otanova.diagnostics.residual_model import MAX_SINGLE_ROWS
from otanova.diagnostics.sensitivity import (
    CHANGES,
    NEEDS_FDOTT,
    UNTESTED,
    Claim,
    Refit,
    Sensitivity,
    verdicts,
)
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined, listing
from otanova.report.export.formats import p_statement
from otanova.report.text.data_notes import unlike_sentence

#: At most this many flagged replicates get a sentence each.
MAX_NAMED = 5
#: With at most this many replicates in a condition, losing one costs much of the power.
FEW_REPLICATES = 4
_UNJUDGED = {
    "few": "there are too few replicates to say which is the odd one",
    "tied": "most replicates have the very same value",
    "unknown": "the values tie too often to be tested",
    "category": "each replicate is a single observation of a category",
}


def replicate_sentences(analysis: Analysis, table: ReplicateTable) -> list[str]:
    """Say which replicates stand out, or why that cannot be told."""
    axes = analysis.responses.axes
    if not table.profiles:
        why = f"there are over {MAX_SINGLE_ROWS:,} of them"
        if analysis.responses.are_distances:
            why = "a single point has no distances"
        elif analysis.layout.observations.sum() <= MAX_SINGLE_ROWS:
            why = "they are tabulated"
        return [
            f"No replicates were compared: the rows were taken as independent, and {why}. If "
            "they share an animal or dish, name it with unit=."
        ]
    furthest_first = sorted(table.unlike, key=lambda own: -own.ratio)
    sentences = [unlike_sentence(analysis, own) for own in furthest_first[:MAX_NAMED]]
    if more := len(furthest_first[MAX_NAMED:]):
        sentences.append(f"The table `replicates` has {counted(more, 'more flag')}.")
    if not sentences and len(table.unjudged) < len(axes):
        noun = "replicates" if analysis.layout.replicates.replicated else "rows"
        sentences.append(f"None of the {len(table.profiles[0]):,} {noun} stands out.")
    for reason in dict.fromkeys(table.unjudged.values()):
        names = [axes[number].name for number, own in table.unjudged.items() if own == reason]
        of = f" in {listing(names, most=3, quote=False)}" * (len(names) < len(axes))
        sentences.append(f"No replicate can be flagged{of}: {_UNJUDGED[reason]}.")
    return sentences


def verdict_sentences(analysis: Analysis, found: Sensitivity, terms: Sequence[Claim]) -> list[str]:
    """Say for each term whether its verdict holds. Terms whose verdicts hold share a sentence."""
    sentences = []
    steady: dict[str, list[str]] = {}
    for term in terms:
        own = verdicts(found.refits, term)
        if np.isnan(term.pvalue) or set(own[1:]) == {UNTESTED}:
            sentences.append(f"{term.label}: could not be checked, since no refit tests it.")
        elif sentence := _unsteady_sentence(analysis, found, term):
            sentences.append(sentence)
        else:
            steady.setdefault(_verdict(term), []).append(term.label)
    for verdict, labels in steady.items():
        which = "every" if verdict == "significant" else "any"
        sentences.append(f"{joined(labels)}: {verdict} in {which} refit.")
    return sentences


def pair_sentences(
    analysis: Analysis, found: Sensitivity, pairs: Sequence[Claim], count: int
) -> list[str]:
    """Name the pairs whose verdict does not hold. `count` pairs were checked in all."""
    unsteady = [text for own in pairs if (text := _unsteady_sentence(analysis, found, own))]
    sentences = [f"Comparing {text}" for text in unsteady[:MAX_NAMED]]
    if more := len(unsteady[MAX_NAMED:]):
        sentences.append(f"The table `pairs` has {more:,} more whose verdict does not always hold.")
    if steady := count - len(unsteady):
        which = f"The other {steady:,} of the" if unsteady else "All"
        keep = "keeps its verdict" if steady == 1 else "keep their verdicts"
        subject = f"{which} {count:,} comparisons" if count > 1 else "The comparison"
        sentences.append(f"{subject} of levels {keep} in every refit that tests them.")
    return sentences


def _verdict(claim: Claim) -> str:
    return "significant" if claim.pvalue <= claim.alpha else "not significant"


def _unsteady_sentence(analysis: Analysis, found: Sensitivity, claim: Claim) -> str:
    """Say which refits change a verdict, or cannot tell; nothing if it holds in all."""
    own = list(zip(found.refits, verdicts(found.refits, claim), strict=True))
    changing = [refit for refit, verdict in own if verdict == CHANGES]
    unclear = [refit for refit, verdict in own if verdict == NEEDS_FDOTT]
    if not (changing or unclear):
        return ""
    floor = 1 / (analysis.fdott.raw.draws + 1) if analysis.options.question == "fdott" else 1e-4
    sentence = f"{claim.label}: {_verdict(claim)} ({p_statement(claim.pvalue, floor)})"
    if changing:
        turn = "not" if claim.pvalue <= claim.alpha else "significant"
        sentence += f", but {turn} {_changes_phrase(changing, claim.number)}"
    if own[0][1] == NEEDS_FDOTT:
        alone = p_statement(found.refits[0].pvalues[claim.number])
        sentence += f". That rests on FDOTT (without it, {alone}), which no refit repeats"
    elif unclear:
        phrase = _changes_phrase(unclear, claim.number)
        sentence += f". The refits leave out FDOTT, and so cannot tell whether it holds {phrase}"
    return sentence + "."


def check_notes(analysis: Analysis, found: Sensitivity, changed: set[str]) -> list[str]:
    """Say what was refitted, and how to read it. `changed` has the kinds that changed a verdict."""
    layout = analysis.layout
    if np.isnan(found.refits[0].pvalues).all():
        return []
    tested = [refit for refit in found.refits if not np.isnan(refit.pvalues).all()]
    made = [refit.change for refit in tested if refit.kind in ("error", "scale")]
    if any(refit.kind == "replicate" for refit in tested):
        each = f"without one {found.owner} at a time"
        if found.tried < found.owners:
            each += f" (the {found.tried:,} most influential of {found.owners:,})"
        made.insert(0, each)
    notes = [f"Refitted {joined(made)}. Nothing was dropped from your result."] if made else []
    if failed := [refit for refit in found.refits[1:] if np.isnan(refit.pvalues).all()]:
        if left_out := [refit for refit in failed if refit.kind == "replicate"]:
            phrase = _changes_phrase(left_out, None)
            notes.append(
                f"A condition would be empty or too small {phrase}, so that was not tried."
            )
        if others := [refit.change for refit in failed if refit.kind != "replicate"]:
            notes.append(f"These data allow no test {' or '.join(others)}.")
    if analysis.options.question == "fdott":
        notes.append('The refits do not repeat FDOTT. They ask question="any" of the other tests.')
    elif analysis.options.question == "any" and analysis.plans:
        notes.append("The refits do not repeat FDOTT, so their p-values are without it.")
    sizes = np.bincount(layout.replicates.cell) if layout.replicates.replicated else None
    fewest = int((layout.observations if sizes is None else sizes).min())
    if "replicate" in changed and fewest <= FEW_REPLICATES:
        notes.append(
            f"With {counted(fewest, 'replicate')} in a condition, leaving one out costs much of "
            "the power, so even a real effect often loses its significance."
        )
    if "scale" in changed:
        notes.append(
            "The scales ask different questions: a fold change widens the spread, and makes "
            "factors interact, only on the original scale."
        )
    return notes


def _changes_phrase(refits: list[Refit], term: int | None) -> str:
    """Join some changes, each with its p-value for a term if that is given."""

    def with_pvalue(text: str, own: list[Refit]) -> str:
        if term is None:
            return text
        pvalues = [refit.pvalues[term] for refit in own]
        low, high = (p_statement(extreme(pvalues)) for extreme in (min, max))
        return f"{text} ({low if low == high else f'{low} to {high.split()[-1]}'})"

    left_out = [refit for refit in refits if refit.kind == "replicate"]
    names = [refit.change.removeprefix("without ") for refit in left_out]
    phrases = []
    if len(names) > 3:
        several = f"without any one of {listing(names, most=2, quote=False)}"
        phrases.append(with_pvalue(several, left_out))
    elif names:
        either = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        phrases.append(with_pvalue(f"without {either}", left_out))
    phrases += [with_pvalue(own.change, [own]) for own in refits if own.kind in ("error", "scale")]
    return ", or ".join(phrases)
