"""The p-values above a figure: brackets or letters, or a p-value above each level."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from otanova._utils.arrays import Bools, Floats
from otanova.design.cells import Cells, combinations
from otanova.design.layout import Layout
from otanova.errors import OTAnovaError, counted, joined
from otanova.inference.compare import PostHocRecord
from otanova.inference.letters import compact_letters
from otanova.report.export.formats import p_statement
from otanova.report.plots import drawing, labelling, style
from otanova.report.plots.condition_axis import ConditionAxis, factor_order
from otanova.report.text.pair_tests import Pairs

#: Brackets are stacked up to this many high, which holds all pairs of four levels.
MAX_TIERS = 6
#: In inches: between the texts of two tiers, from the panel to the first, and a bracket's feet.
TIER_GAP, CLEARANCE, FOOT = 0.055, 0.08, 0.03
#: Where letters can take their place, brackets get no more than this share of a set height.
MOST_HEIGHT = 0.3
#: Brackets end this short of a condition's middle, so that two can meet above it.
INSET = 0.04


class _Bracket(NamedTuple):
    left: float
    right: float
    text: str


def compared_first(layout: Layout, record: Pairs) -> list[int]:
    """Order the factors so that the conditions of each compared group stand together."""
    factors = layout.cells.factors
    if isinstance(record, PostHocRecord) and record.slope:
        raise OTAnovaError("Brackets join conditions, and these are slopes. Use their own plot().")
    if (
        set(record.groups.factors) <= set(factors)
        and conditions_of(layout, record).any(axis=1).all()
    ):
        compared = [factors.index(factor) for factor in record.groups.factors]
        return compared + [f for f in factor_order(layout) if f not in compared]
    raise OTAnovaError("brackets= needs the compare() or tukey_hsd() of this fit.")


def conditions_of(layout: Layout, record: Pairs) -> Bools:
    """Groups × cells: which conditions each group holds."""
    cells = layout.cells
    codes = cells.codes[:, [cells.factors.index(factor) for factor in record.groups.factors]]
    return np.asarray((record.groups.codes[:, None] == codes).all(axis=2))


def draw_pvalues(
    panel: Any, condition_axis: ConditionAxis, record: Pairs, room: float, test: str
) -> tuple[float, str]:
    """Show every row's result above a panel. Returns the inches taken, and a note."""
    places = condition_axis.places
    sides_groups = record.side_groups
    if record.kind == "interaction":
        outer = combinations(record.groups.codes[:, : record.by + 1])[1]
        sides_groups = outer[sides_groups.argmax(axis=1), None] == outer
    held = sides_groups @ conditions_of(condition_axis.layout, record)
    ends = np.array(
        [[places[own].min(), places[own].max()] if own.any() else [np.nan] * 2 for own in held]
    )
    centres = ends.mean(axis=1)
    for own in np.unique(held[np.unique(record.pairs)], axis=0):
        if own.sum() > 1:
            _underline(panel, places, own)

    texts = [
        "not tested" if np.isnan(pvalue) else p_statement(pvalue, record.floor)
        for pvalue in record.pvalues
    ]
    names = [str(record.labels[side]) if record.labels else "" for side in record.pairs[:, 1]]
    is_contrast = (record.pairs[:, 1] >= len(record.groups)) & (record.kind == "contrasts")
    names = [name if own else "" for name, own in zip(names, is_contrast, strict=True)]
    if (
        record.kind == "interaction"
    ):  # each bracket joins two levels as a whole, and names the difference in them
        steps = [str(record.labels[side]) for side in record.pairs[:, 1]] if record.labels else []
        names = [step.rpartition(" in ")[0] for step in steps]
    names = [name and labelling.relabelled(name, record.groups.factors) for name in names]
    if record.responses and len(set(record.responses)) > 1:  # the categories of one panel
        responses = map(labelling.quantity_name, record.responses)
        names = [f"{own} {name}".strip() for own, name in zip(responses, names, strict=True)]
    texts = [
        style.fitted(f"{name}: {text}", room * condition_axis.length, style.note_size())
        if name
        else text
        for name, text in zip(names, texts, strict=True)
    ]
    is_adjusted = len(record.pairs) > 1 or bool(record.responses)
    group_room = room * np.diff(np.unique(centres[~np.isnan(centres)])).min(initial=len(places))
    if record.kind == "against" and not any(names):
        height = _above_each(
            panel, centres[record.pairs[:, 1]], texts, group_room, style.note_size()
        )
        return height, _note(
            "Above", is_adjusted, f", against {(record.request or {})['against']:g}", test
        )

    # A side without conditions is a known value, and the bracket then spans the other side.
    sides = np.sort(centres[record.pairs], axis=1) + [INSET, -INSET]
    spans = np.column_stack(
        [extreme(ends[record.pairs], axis=(1, 2)) for extreme in (np.nanmin, np.nanmax)]
    )
    sides = np.where((sides[:, :1] < sides[:, 1:]), sides, spans + [-0.3, 0.3])
    brackets = [
        _Bracket(left, right, text) for (left, right), text in zip(sides, texts, strict=True)
    ]
    has_letters = record.all_pairs and record.alternative == "two-sided"
    most = MAX_TIERS if has_letters else MAX_TIERS // 2 if record.has_control else len(brackets)
    if has_letters:
        height = MOST_HEIGHT * (drawing.current().page_height or np.inf)
        most = int(np.clip(height / _tier_height(), 1, most))
    tiers = _tiers(brackets, room, len(brackets) if any(names) else most)
    if len(tiers) <= most or any(names):
        compared = f", of their {record.kind}" * (record.kind == "interaction")
        return _brackets(panel, tiers), _note("Brackets", is_adjusted, compared, test)
    if record.has_control:
        name = labelling.full_names(_compared(record))[record.pairs[0, 0]]
        height = _above_each(
            panel, centres[record.pairs[:, 1]], texts, group_room, style.note_size()
        )
        return height, _note("Above", is_adjusted, f", against {name}", test)
    height = _above_each(panel, centres, _letters(record), group_room, style.font_size())
    return height, _letters_note(record, test)


def _note(place: str, is_adjusted: bool, remark: str, test: str) -> str:
    """Write the small print on the p-values, and give the caption a whole sentence for it."""
    note = f"{'Adjusted p' if is_adjusted else 'p'}{remark}: {test}."
    noun = "p-values" if is_adjusted else "p-value"
    drawing.current().in_full[note] = f"{place}: {noun}{remark}{',' * bool(remark)} for {test}."
    return note


def _underline(panel: Any, places: Floats, pooled: Bools) -> None:
    """Mark the conditions that one side pools, with a line over each run of neighbours."""
    order = np.argsort(places)
    for is_pooled, run in itertools.groupby(order, key=lambda cell: pooled[cell]):
        if is_pooled:
            own = places[list(run)]
            _line(panel, [own[0] - 0.3, own[-1] + 0.3], 0.01)


def _tiers(brackets: list[_Bracket], room: float, most: int) -> list[list[_Bracket]]:
    """Put each bracket, the narrow ones first, into the lowest tier where it and its text fit."""
    half_text = (style.widest([b.text for b in brackets], style.note_size()) / 2 + 0.02) / room
    tiers: list[list[_Bracket]] = []

    def reach(bracket: _Bracket) -> tuple[float, float]:
        middle = (bracket.left + bracket.right) / 2
        return min(bracket.left, middle - half_text), max(bracket.right, middle + half_text)

    def apart(one: _Bracket, other: _Bracket) -> bool:
        return reach(one)[1] < reach(other)[0] or reach(other)[1] < reach(one)[0]

    for bracket in sorted(brackets, key=lambda b: (round(b.right - b.left, 6), b.left)):
        free = [tier for tier in tiers if all(apart(bracket, other) for other in tier)]
        if free:
            free[0].append(bracket)
        else:
            tiers.append([bracket])
        if len(tiers) > most:
            break
    return tiers


def _tier_height() -> float:
    return style.LEADING * style.note_size() + TIER_GAP


def _brackets(panel: Any, tiers: list[list[_Bracket]]) -> float:
    height = CLEARANCE
    for tier in tiers:
        for left, right, text in tier:
            _line(panel, [left, right], height)
            feet = _line(panel, [left, right], height)
            feet.set(linestyle="", marker=3, markersize=72 * FOOT, markeredgewidth=0.6)
            _text(panel, (left + right) / 2, height + 0.015, text, style.note_size())
        lines = max(bracket.text.count("\n") for bracket in tier)
        height += _tier_height() + lines * style.line_height()
    return height


def _above_each(panel: Any, places: Floats, texts: list[str], room: float, size: float) -> float:
    """Write each text in `room` inches. A single letter would gain nothing by being turned."""
    is_cramped = style.widest(texts, size) > room - 0.03
    upright = is_cramped and max(map(len, texts)) > 1
    if upright:
        size = min(size, 62 * room)
    elif is_cramped:
        size *= min(1.0, 0.9 * room / style.widest(texts, size))
    for place, text in zip(places, texts, strict=True):
        _text(panel, place, CLEARANCE, text, size).set_rotation(90 * upright)
    return CLEARANCE + (style.widest(texts, size) if upright else style.line_height())


def _letters(record: Pairs) -> list[str]:
    """Return the result's own letters. A pair that was not tested is not known to differ."""
    family = np.unique(record.groups.codes[:, : record.by], axis=0, return_inverse=True)[1].ravel()
    different = record.pairs[record.pvalues <= record.alpha]
    letters = []
    for number in range(family.max() + 1):
        groups = np.flatnonzero(family == number)
        inside = different[family[different[:, 0]] == number] - groups[0]
        letters += compact_letters(len(groups), inside.tolist())
    return letters


def _letters_note(record: Pairs, test: str) -> str:
    outer = [labelling.readable(factor.name) for factor in record.groups.factors[: record.by]]
    start = f"Within each {joined(outer)}, groups" if outer else "Groups"
    note = f"{start} with no letter in common differ at adjusted p ≤ {record.alpha:g}, for {test}."
    if untested := int(np.isnan(record.pvalues).sum()):
        note += f" {counted(untested, 'pair')} of {len(record.pairs):,} could not be tested."
    return note


def _compared(record: Pairs) -> Cells:
    return Cells(record.groups.factors[record.by :], record.groups.codes[:, record.by :])


def _line(panel: Any, ends: list[float], height: float) -> Line2D:
    raised = style.shifted(panel.get_xaxis_transform(), panel, up=height)
    line = Line2D(ends, [1, 1], color="black", linewidth=0.6, transform=raised, clip_on=False)
    panel.add_artist(line)
    return line


def _text(panel: Any, place: float, height: float, text: str, size: float) -> Any:
    raised = style.shifted(panel.get_xaxis_transform(), panel, up=height)
    return panel.text(place, 1, text, transform=raised, ha="center", va="bottom", size=size)
