"""A control beside a factorial: 2 drugs × 3 doses, and one untreated group that has neither.

Its conditions have a level of their own in each of several factors. No term of the formula can
compare it with the rest, since its drug cannot be told from its dose. It is compared with plain
averages of the treated conditions instead.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Bools
from otanova.design.cells import Cells, Factor
from otanova.design.controls import Controls
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans
from otanova.design.terms import adjusted_means


class ControlBeside(NamedTuple):
    """The control's conditions, and the levels that only they have."""

    cells: Bools
    levels: Controls
    name: str


def control_beside(layout: Layout) -> ControlBeside | None:
    """Find the one set of conditions that is exactly a level of each of several factors."""
    cells = layout.cells
    if len(cells.factors) < 2 or layout.one_way or not len(layout.empty_cells):
        return None
    levels_of: dict[bytes, Controls] = {}
    for factor, codes in zip(cells.factors, cells.codes.T, strict=True):
        for code in range(len(factor.levels)):
            levels_of.setdefault((codes == code).tobytes(), {})[factor.name] = code
    found = [(members, levels) for members, levels in levels_of.items() if len(levels) > 1]
    if len(found) != 1:
        return None
    members, levels = found[0]
    own = [(f.name, f.levels[levels[f.name]]) for f in cells.factors if f.name in levels]
    words = [level for _, level in own if isinstance(level, str)]
    name = words[0] if words else ", ".join(f"{factor}={level}" for factor, level in own)
    return ControlBeside(np.frombuffer(members, dtype=bool), levels, name)


def treated_controls(layout: Layout, control: Any) -> Any:
    """Leave such a control out of the `Controls`, for what is asked inside the factorial."""
    beside = control_beside(layout)
    if beside is None or not isinstance(control, dict):
        return control
    return dict(control.items() - beside.levels.items())


def treated_and_control(beside: ControlBeside) -> MarginalMeans:
    """Return two groups: the control, and the average of all other conditions."""
    members = np.array([beside.cells, ~beside.cells])
    averages = members / members.sum(axis=1, keepdims=True)
    factor = Factor("treated", "treated", (beside.name, "the treated conditions"), is_column=False)
    return MarginalMeans(Cells((factor,), np.arange(2)[:, None]), 0, averages, averages)


def with_control_beside(layout: Layout, groups: MarginalMeans) -> MarginalMeans:
    """Let the groups be compared with such a control, if it is among them."""
    beside = control_beside(layout)
    if beside is None or groups.means is groups.averages:
        return groups
    is_control = groups.averages @ beside.cells > 1 - 1e-9
    if not is_control.any():
        return groups
    # Among themselves, the treated groups are adjusted for whatever conditions they lack.
    cells = layout.cells
    factors = [cells.factors.index(factor) for factor in groups.levels.factors]
    others = [(), *(term.factors for term in layout.terms if set(term.factors).isdisjoint(factors))]
    treated = Cells(cells.factors, cells.codes[~beside.cells])
    adjusted = adjusted_means(treated, factors, others)
    # Their common level is that of all settings of the other factors, weighed equally.
    rest = [factor for factor in range(len(cells.factors)) if factor not in factors]
    evenly = treated.margin(rest)[1].mean(axis=0)
    level = evenly - (treated.margin(factors)[1] > 0) @ evenly @ adjusted
    means = groups.averages.copy()
    means[np.ix_(~is_control, ~beside.cells)] = adjusted + level
    return replace(groups, means=groups.averages if np.allclose(means, groups.averages) else means)


def sharing_control(layout: Layout, groups: MarginalMeans) -> MarginalMeans:
    """Put such a control into every level of `by`, where it has one of those to itself."""
    beside = control_beside(layout)
    if beside is None or beside.levels.keys().isdisjoint(f.name for f in groups.held_fixed.factors):
        return groups
    is_control = groups.averages @ beside.cells > 1 - 1e-9
    return replace(groups, shared=int(is_control.argmax())) if is_control.sum() == 1 else groups
