"""Conditions side by side: where each stands, and the table of levels under them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.engines.analysis import Analysis
from otanova.report.plots import drawing, labelling, style

#: Conditions stand one apart, and this much more between groups.
GAP = 0.4
#: The room beside the first and the last condition.
MARGIN = 0.6
#: The most inches for a factor's name, left of its levels.
NAME_WIDTH = 0.9


@dataclass(frozen=True, eq=False)
class ConditionAxis:
    """The cells along an axis. They are grouped by all factors but the last of `order`."""

    layout: Layout
    order: list[int]
    ranks: Ints  # cells × the factors in that order
    places: Floats
    group: Ints

    @property
    def limits(self) -> tuple[float, float]:
        return -MARGIN, self.places.max() + MARGIN

    @property
    def length(self) -> float:
        return self.places.max() + 2 * MARGIN

    @property
    def names(self) -> list[str]:
        """The factors' names, wrapped to stand left of their levels."""
        factors = [self.layout.cells.factors[number] for number in self.order]
        names = [labelling.readable(factor.name) for factor in factors]
        widest_word = min(style.widest(" ".join(names).split()), NAME_WIDTH)
        width = max(style.share_of_page(0.25, NAME_WIDTH), widest_word)
        return [style.fitted(name, width) for name in names]

    @property
    def indent(self) -> float:
        """The inches left of the panels."""
        return max(0.6, style.widest(self.names) + 0.15 if len(self.order) > 1 else 0.0)

    def levels(self, depth: int) -> list[str]:
        """Name each cell's level of one factor of `order`."""
        return [names[self.order[depth]] for names in labelling.level_names(self.layout.cells)]


def factor_order(layout: Layout) -> list[int]:
    """Put the factors that vary within a subject last, so that its measurements stand together."""
    return sorted(range(len(layout.cells.factors)), key=lambda f: f in layout.replicates.repeated)


def line_up(analysis: Analysis, order: list[int]) -> ConditionAxis:
    """Place the cells, with each factor's control first."""
    ranks = drawing.ranks(analysis.layout.cells, analysis.options.controls)[:, order]
    group = combinations(ranks[:, :-1])[1]
    return ConditionAxis(analysis.layout, order, ranks, combinations(ranks)[1] + GAP * group, group)


def label_conditions(panel: Any, condition_axis: ConditionAxis, room: float) -> tuple[float, str]:
    """Name the conditions under a panel, each in `room` inches.

    Returns the inches that this takes, and a note with n unless that stands under each condition.
    """
    sizes = labelling.cell_sizes(condition_axis.layout)
    counts = [f"{size:,}" for size in sizes]
    listed = np.ptp(sizes) > 0 and style.widest(counts) < room - 0.03
    listed &= drawing.current().has_small_print
    note = "" if listed else labelling.sizes_note(sizes)
    if not condition_axis.order:
        panel.set_xticks([])
        return 0.0, f"n = {counts[0]}."

    labels = condition_axis.levels(-1)
    if len(condition_axis.order) == 1:
        if listed:
            labels = [
                f"{label}\n(n = {count})" for label, count in zip(labels, counts, strict=True)
            ]
        factor = condition_axis.layout.cells.factors[0]
        panel.set_xlabel(
            style.fitted(labelling.readable(factor.name), room * condition_axis.length)
        )
        return _ticks(panel, condition_axis, labels, room) + style.line_height(), note

    names = condition_axis.names
    tick = panel.xaxis.get_major_ticks(1)[0]
    depth = (tick.get_tick_padding() + tick.get_pad()) / 72
    height = _ticks(panel, condition_axis, labels, room)
    slants = panel.get_xticklabels()[0].get_rotation() == 45
    overhang = style.tallest(names[-1:]) + style.tallest(labels) - MARGIN * room
    further = max(overhang, 0.0) * slants
    _row_name(panel, names[-1], depth, further)
    depth += max(height, style.tallest(names[-1:]))
    if listed:
        _row_name(panel, "n", depth, further)
        for place, count in zip(condition_axis.places, counts, strict=True):
            _under(panel, place, depth, count)
        depth += style.line_height()
    for outer in reversed(range(len(condition_axis.order) - 1)):
        depth += 0.06
        _row_name(panel, names[outer], depth, further)
        height = _spanning_row(panel, condition_axis, outer, depth, room)
        depth += max(height, style.tallest([names[outer]]))
    return depth, note


def _ticks(panel: Any, condition_axis: ConditionAxis, labels: list[str], room: float) -> float:
    left_to_right = np.argsort(condition_axis.places)
    ordered = [labels[cell] for cell in left_to_right]
    return style.label_levels(panel, condition_axis.places[left_to_right], ordered, room)


def _spanning_row(
    panel: Any, condition_axis: ConditionAxis, outer: int, depth: float, room: float
) -> float:
    """Name an outer factor's levels, each under a line that spans its conditions."""
    run = combinations(condition_axis.ranks[:, : outer + 1])[1]
    members = [np.flatnonzero(run == number) for number in range(run.max() + 1)]
    shortest = min(float(np.ptp(condition_axis.places[cells])) for cells in members)
    narrowest = room * (shortest + 1 + GAP) - 0.06
    levels = condition_axis.levels(outer)
    names = [levels[cells[0]] for cells in members]
    texts = [style.fitted(name, narrowest) for name in names]
    is_divided = style.widest(" ".join(names).split()) > narrowest
    is_deep = style.tallest(texts) > 2 * style.line_height()
    upright = narrowest < 4.8 * style.line_height() and (is_divided or is_deep)
    if upright:
        texts = style.upright_texts(names, narrowest)
    above_text = style.shifted(panel.get_xaxis_transform(), panel, up=0.035 - depth)
    for cells, text in zip(members, texts, strict=True):
        ends = [condition_axis.places[cells].min() - 0.4, condition_axis.places[cells].max() + 0.4]
        line = Line2D(
            ends, [0, 0], color="black", linewidth=0.6, transform=above_text, clip_on=False
        )
        panel.add_artist(line)
        _under(panel, np.mean(ends), depth, text).set_rotation(90 * upright)
    return style.widest(texts) if upright else style.tallest(texts)


def _under(panel: Any, place: Any, depth: float, text: str) -> Any:
    lowered = style.shifted(panel.get_xaxis_transform(), panel, up=-depth)
    return panel.text(place, 0, text, transform=lowered, ha="center", va="top")


def _row_name(panel: Any, name: str, depth: float, further: float) -> None:
    corner = style.shifted(panel.transAxes, panel, right=-0.06 - further, up=-depth)
    panel.text(0, 0, name, transform=corner, ha="right", va="top", color="#444444")
