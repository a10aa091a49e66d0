"""What the data support about each term, as records that `report/sentences.py` puts into words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otanova.arrays import Floats
from otanova.design.terms import Term
from otanova.engines.shift.parts import Coordinate, part_pvalues
from otanova.engines.shift.shift_model import Shift
from otanova.records.analysis import Analysis
from otanova.records.differences import Comparison, estimate, term_comparison

ALPHA = 0.05
#: A finding names at most this many coordinates, and looks for its example among this many pairs.
MOST_NAMED, CANDIDATES = 3, 20


@dataclass(frozen=True)
class Example:
    """One pair's difference, second - first, with its simultaneous interval."""

    first: Any
    second: Any
    estimate: float
    lower: float
    upper: float
    values: tuple[float, float]  # of first and second themselves
    step: str | None = None  # for differences of differences: what is compared in each


@dataclass(frozen=True)
class Change:
    """One coordinate that differs."""

    coordinate: Coordinate
    pvalue: float
    example: Example | None  # the largest difference that is clear by itself
    ranking: tuple[Any, ...]  # the levels from lowest to highest, if there are over two


@dataclass(frozen=True)
class Finding:
    """One term."""

    term: Term
    estimable: bool
    pvalues: dict[str, float]  # of the parts that were tested, and "any"
    fdott: float
    changes: tuple[Change, ...] = ()
    more: int = 0  # further coordinates that differ
    #: Without evidence of a change: the range of differences of the mean that the data allow.
    allowed: Example | None = None
    #: For an interaction of the means of a positive number: the p-value of that on the log scale.
    on_log_scale: float = np.nan


def findings(analysis: Analysis, fdott_pvalues: Sequence[float]) -> list[Finding]:
    """Gather the finding of each term."""
    terms = analysis.layout.terms
    return [_finding(analysis.shift, *pair) for pair in zip(terms, fdott_pvalues, strict=True)]


def _finding(shift: Shift, term: Term, fdott: float) -> Finding:
    coordinates, pvalues = shift.table.coordinates, shift.pvalues(term)
    parts = np.array([coordinate.part for coordinate in coordinates])
    joined = {k: float(p) for k, p in part_pvalues(pvalues, list(parts)).items() if not np.isnan(p)}
    finding = Finding(term, shift.rank(term) > 0, joined, fdott)
    if not joined:
        return finding
    if joined["any"] > ALPHA:
        if term.df > 1 or not shift.responses.are_one_number or "location" not in joined:
            return finding
        return replace(finding, allowed=_changes(shift, term, [0], clear=False)[0].example)

    by_part = [
        _discoveries(np.where(parts == part, pvalues, np.nan)) for part in joined if part != "any"
    ]
    # A turn of the mean direction also moves the other harmonics of an angle.
    turned = {
        coordinates[n].axis for found in by_part for n in found if _is_turn(shift, coordinates[n])
    }
    by_part = [
        [n for n in found if coordinates[n].axis not in turned or parts[n] == "location"]
        for found in by_part
    ]
    if len(coordinates) == 2 and coordinates[0].measure == "share":  # each is the other's mirror
        by_part = [[1]]
    # Each part's clearest coordinate comes before any part's second.
    ranked = sorted((rank, n) for found in by_part for rank, n in enumerate(found))
    named = sorted((n for _, n in ranked[:MOST_NAMED]), key=lambda n: list(joined).index(parts[n]))
    # A coordinate's own p-value must not claim more than its part's, which allows for the others.
    changes = tuple(
        replace(change, pvalue=max(change.pvalue, joined[change.coordinate.part]))
        for change in _changes(shift, term, named)
    )
    finding = replace(finding, changes=changes, more=len(ranked) - len(named))
    values = shift.responses.values[0]
    crossed = term.interaction and joined.get("location", 1) <= ALPHA
    if crossed and shift.responses.are_one_number and values.min() > 0:
        logged = Shift(shift.layout, replace(shift.responses, values=(np.log(values),)))
        return replace(
            finding, on_log_scale=float(logged.joint(term, table=logged.means).pvalues[0, 0])
        )
    return finding


def _discoveries(pvalues: Floats) -> list[int]:
    """Return, clearest first, the coordinates that Benjamini and Hochberg's rule accepts.

    There is one just when Simes' p-value of the part is at most ALPHA.
    """
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    passed = np.flatnonzero(pvalues[order] * len(order) <= ALPHA * np.arange(1, len(order) + 1))
    return order[: passed.max(initial=-1) + 1].tolist()


def _is_turn(shift: Shift, coordinate: Coordinate) -> bool:
    return shift.responses.axes[coordinate.axis].periodic and coordinate.measure == "mean"


def _changes(
    shift: Shift, term: Term, numbers: list[int], clear: bool = True
) -> tuple[Change, ...]:
    table, pvalues = shift.table, shift.pvalues(term)
    if (compared := term_comparison(shift.layout, term)) is None:
        return tuple(Change(table.coordinates[n], pvalues[n], None, ()) for n in numbers)
    values = np.nan_to_num(shift.each(compared.rows, compared.slope).estimate) * table.scales
    sizes = (
        np.abs(np.diff(values[:, numbers][compared.pairs], axis=1)[:, 0]) * compared.known[:, None]
    )
    chosen = np.unique(np.argsort(-sizes, axis=0)[:CANDIDATES])
    found, changes = estimate(shift, compared, ALPHA, chosen), []
    for number in numbers:
        usable = found.pvalues[:, number] <= (ALPHA if clear else 1)
        example, ranking = None, ()
        if usable.any():
            best = np.where(usable, np.abs(found.estimate[:, number]), -1).argmax()
            example = _example(
                compared,
                compared.pairs[chosen[best]],
                values[:, number],
                [float(x[best, number]) for x in found[:3]],
            )
        if (
            not (compared.steps or compared.by or not term.factors)
            and len(values) > 2
            and compared.known.all()
        ):
            ranking = tuple(compared.labels[row] for row in np.argsort(values[:, number]))
        if (
            example
            and _is_turn(shift, table.coordinates[number])
            and not (compared.steps or compared.slope)
        ):
            pair = compared.rows[compared.pairs[chosen[best]]]
            example = replace(
                example, values=_directions(shift, table.coordinates[number].axis, pair)
            )
        changes.append(Change(table.coordinates[number], float(pvalues[number]), example, ranking))
    return tuple(changes)


def _example(
    compared: Comparison, pair: np.ndarray, values: Floats, interval: list[float]
) -> Example:
    first, second = (
        compared.steps[row][1] if compared.steps else compared.labels[row] for row in pair
    )
    if (
        len(compared.factors) == 1 or compared.steps
    ):  # a level such as 1 or "yes" says nothing by itself
        first, second = (
            f"{compared.factors[0]}={x}" if _is_bare(x) else x for x in (first, second)
        )
    if compared.by:
        family = ":".join(str(levels[pair[1]]) for levels in compared.by.values())
        first, second = f"{family}:{first}" if first != "" else "", f"{family}:{second}"
    step = compared.steps[pair[0]][0] if compared.steps else None
    return Example(
        first,
        second,
        interval[0],
        interval[1],
        interval[2],
        (values[pair[0]], values[pair[1]]),
        step,
    )


def _is_bare(level: Any) -> bool:
    text = str(level).lower()
    return (
        len(text) == 1 or text.replace(".", "").isdigit() or text in ("yes", "no", "true", "false")
    )


def _directions(shift: Shift, axis: int, groups: Floats) -> tuple[float, float]:
    """Return the mean directions of two groups."""
    layout, angles = shift.layout, shift.responses.axes[axis]
    weights = layout.row_shares / np.bincount(layout.replicates.cell)[layout.cell]
    first, second = (
        angles.mean(shift.responses.values[axis][:, 0], weights * np.maximum(row, 0)[layout.cell])
        for row in groups
    )
    return first, second
