"""The sentences and notes of `where`."""

import numpy as np

from otanova.design.cells import Cells
from otanova.errors import counted
from otanova.inference.quoted_effects import group_names
from otanova.inference.where import WhereRecord, change_sizes
from otanova.report.export.formats import p_statement

#: At most this many changes get a sentence each.
MOST_TOLD = 12


def where_sentences(record: WhereRecord) -> tuple[str, ...]:
    """Write 'Region 1 (pS6 high, CD20 high) rises from 1.0% in a to 4.1% in b (p = 0.002)'."""
    groups = record.groups
    names = group_names(Cells(groups.factors[record.by :], groups.codes[:, record.by :]))
    places = group_names(Cells(groups.factors[: record.by], groups.codes[:, : record.by]))
    changed = np.argwhere(record.pvalues <= record.alpha)
    if not len(changed):
        return ("No region's share differs clearly. The intervals say how much they still might.",)
    sizes = change_sizes(record.shares, record.pairs)[record.pvalues <= record.alpha]
    changed, sentences = changed[np.argsort(-sizes, kind="stable")], []
    for region, pair in changed[:MOST_TOLD]:
        first, second = record.pairs[pair]
        verb = "rises" if record.differences[0, region, pair] > 0 else "falls"
        start, end = (percent(record.shares[group, region]) for group in (first, second))
        place = f" for {places[second]}" * bool(record.by)
        sentences.append(
            f"Region {region + 1} ({record.descriptions[region]}) {verb} from {start} in "
            f"{names[first]} to {end} in {names[second]}{place} "
            f"({p_statement(record.pvalues[region, pair])})."
        )
    if more := len(changed[MOST_TOLD:]):
        sentences.append(f"The table has {counted(more, 'smaller change')}.")
    return tuple(sentences)


def where_notes(record: WhereRecord) -> tuple[str, ...]:
    """Say how the regions were made, and what the p-values allow for."""
    told, pairs = record.pvalues.shape
    made = f"The space was cut into {record.tested} regions by k-means"
    if record.tested > told:
        made = f"k-means and Ward's method cut the space into {record.tested} nested regions"
    made += ", without looking at the conditions."
    made += f" Neighbours that tell one story were joined, which leaves {told}." * (
        record.tested > told
    )
    tested = "Shares are in %, and were tested with the design of the fit"
    tested += ", on the arcsine scale and with borrowed variances" * record.is_stabilised
    return (
        made,
        f"{tested}. p-adj and the {100 * (1 - record.alpha):g}% "
        f"intervals allow for all {record.tested} regions and {counted(pairs, 'pair')}.",
        "Shares add up to 100%, so where one region gains, others must lose.",
    )


def percent(share: float) -> str:
    """Write a share with two digits, or one decimal at most under 1%."""
    return f"{100 * share:.{int(share < 0.0995)}f}%"
