"""What a screen tests in each response: the terms, or the comparisons that were chosen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats
from otanova.design.cells import Cells
from otanova.design.contrasts import Contrasts, contrast_matrix, hypothesis_of, term_contrasts
from otanova.design.controls import Controls, read_controls
from otanova.design.layout import Layout
from otanova.design.terms import Term, contrast_term
from otanova.errors import OTAnovaError

#: A condition's weight in a comparison is rounding error up to this size.
NO_WEIGHT = 1e-9


class Target(NamedTuple):
    """One row of a response: a hypothesis and, if that has a direction, its one contrast."""

    term: Term
    contrast: Contrasts | None = None

    @property
    def step(self) -> Floats | None:
        """The contrast as 1 × conditions."""
        return None if self.contrast is None else self.contrast.rows

    @property
    def groups(self) -> tuple[Any, Any]:
        """The names of group1 and group2."""
        if (contrast := self.contrast) is None:
            return None, None
        first, second = contrast.sides[0]
        labels = [contrast.labels[first], contrast.labels[second]]
        if inside := ":".join(str(levels[second]) for levels in contrast.by.values()):
            labels = [label if label == "" else f"{label} in {inside}" for label in labels]
        group1, group2 = (None if label == "" else label for label in labels)
        return group1, group2


def read_targets(layout: Layout, control: Any, contrast: Any) -> tuple[Target, ...]:
    """Read `control=` and `contrast=`. Contrasts alone take the place of the terms."""
    named = [] if contrast is None else _named_contrasts(layout, contrast)
    if named and control is None:
        return tuple(named)
    controls = read_controls(layout.cells, control)
    found = [target for term in layout.terms for target in _of_term(layout, term, controls)]
    if repeated := {own.term.label for own in named} & {term.label for term in layout.terms}:
        raise OTAnovaError(f"The contrast {min(repeated)!r} has the name of a term. Rename it.")
    return (*found, *named)


def contrast_target(layout: Layout, name: str, rows: Floats) -> Target:
    """Return the target of a named contrast, which has a direction if it is one row."""
    term = hypothesis_of(layout, name, rows)
    if len(rows) > 1:
        return Target(term)
    sides = np.maximum([-rows[0], rows[0]], 0)
    labels = [_side(layout, side) for side in sides]
    return Target(term, Contrasts(sides, np.array([[0, 1]]), labels=labels, asked_with=term.scope))


def row_labels(names: list[str], targets: tuple[Target, ...]) -> pd.DataFrame:
    """Return a row for each response and target. `target` numbers the families of the FDR."""
    groups = {
        key: pd.Series([target.groups[side] for target in targets] * len(names), dtype=object)
        for side, key in enumerate(("group1", "group2"))
    }
    return pd.DataFrame(
        {
            "response": np.repeat(np.array(names, dtype=object), len(targets)),
            "term": [target.term.label for target in targets] * len(names),
            **groups,
            "target": np.tile(np.arange(len(targets)), len(names)),
        }
    )


def _of_term(layout: Layout, term: Term, controls: Controls) -> list[Target]:
    """Return the term itself or, if it has a control, each comparison with that."""
    controlled = any(layout.cells.factors[f].name in controls for f in term.factors)
    compared = None
    if term.df == 1 or (term.df and controlled):
        compared = term_contrasts(layout, term, controls if controlled else None)
    if compared is None or not compared.known.any():
        return [Target(term)]
    each = [compared.take(np.array([number])) for number in np.flatnonzero(compared.known)]
    if term.df == 1:
        return [Target(term, each[0])]
    return [Target(_term_of_contrast(term, contrast), contrast) for contrast in each]


def _term_of_contrast(term: Term, contrast: Contrasts) -> Term:
    """One error is chosen for all the comparisons of a term."""
    own = contrast_term(term.label, contrast.rows)
    return replace(
        own, covariates=term.covariates, interaction=term.interaction, scope=contrast.scope
    )


def _named_contrasts(layout: Layout, contrast: Any) -> list[Target]:
    if (
        not isinstance(contrast, Mapping)
        or not contrast
        or any(np.isscalar(weights) for weights in contrast.values())
    ):
        raise OTAnovaError(
            "contrast= gives each contrast a name, as in "
            "contrast={'drug effect': {'drug': 1, 'control': -1}}."
        )
    found = []
    for name, weights in contrast.items():
        try:
            rows = contrast_matrix(layout.cells, weights)
        except OTAnovaError as error:
            raise OTAnovaError(f"In the contrast {str(name)!r}: {error}") from None
        found.append(contrast_target(layout, str(name), rows))
    return found


def _side(layout: Layout, weights: Floats) -> str:
    """Write out the conditions of positive weight: '0.5 × a + 0.5 × b'."""
    return " + ".join(
        str(label) if weight == 1 else f"{weight:.3g} × {label}"
        for label, weight in zip(layout.cells.labels(), weights, strict=True)
        if weight > 0
    )


# Which of a screen's comparisons one level of `by` can make, if it lacks some conditions.


class Gap(NamedTuple):
    """A comparison of the whole data that a level cannot make."""

    target: Target
    reason: str


def level_targets(
    layout: Layout, whole: Layout, control: Any, contrast: Any
) -> tuple[tuple[Target, ...], tuple[Gap, ...]]:
    """Read `control=` and `contrast=` in a level. They are known to be valid in the `whole`."""
    conditions, own_conditions = whole.cells.levels(), layout.cells.levels()
    # Otherwise the level lacks nothing, or a number is a factor here and a covariate in the whole.
    if not set(own_conditions) < set(conditions):
        return read_targets(layout, control, contrast), ()
    lacking = np.array([condition not in own_conditions for condition in conditions])

    def gap(target: Target) -> Gap:
        weights = target.term.contrast if target.step is None else target.step
        needed = lacking & (np.abs(weights) > NO_WEIGHT).any(axis=0)
        where = whole.cells.describe(whole.cells.codes[needed if needed.any() else lacking])
        return Gap(target, f"There are no data for {where}.")

    targets: list[Target] = []
    gaps: list[Gap] = []
    if control is not None or contrast is None:
        controls = _control_levels(whole.cells, control)
        targets, gaps = _around_absent_controls(layout, whole, controls)
        settled = {_key(target) for target in (*targets, *(own.target for own in gaps))}
        undivided = {target.term.label for target in targets if target.step is None}
        for target in read_targets(whole, control, None):
            factors = _factor_names(whole, target)
            by_control = not factors.isdisjoint(controls) and target.term.label not in undivided
            if by_control and target.step is not None and _key(target) not in settled:
                gaps.append(gap(target))
    places = [conditions.index(condition) for condition in own_conditions]
    for target in () if contrast is None else read_targets(whole, None, contrast):
        weights = target.term.contrast
        if weights[:, lacking].any():
            gaps.append(gap(target))
        else:
            targets.append(contrast_target(layout, target.term.label, weights[:, places]))
    return tuple(targets), tuple(gaps)


def with_gaps(
    table: pd.DataFrame,
    names: list[str],
    targets: tuple[Target, ...],
    gaps: tuple[Gap, ...],
    all_targets: tuple[Target, ...],
) -> pd.DataFrame:
    """Add to a level's table an empty row for each response and gap, in the order of the whole."""
    if not gaps:
        return table
    untested = tuple(gap.target for gap in gaps)
    blank = row_labels(names, untested).assign(note=[gap.reason for gap in gaps] * len(names))
    keys = [_key(target) for target in all_targets]
    terms = [target.term.label for target in all_targets]
    places: list[int] = []
    for own in (targets, untested):
        ranks = [keys.index(_key(x)) if _key(x) in keys else terms.index(x.term.label) for x in own]
        places += [number * len(keys) + rank for number in range(len(names)) for rank in ranks]
    joined = pd.concat([table, blank], ignore_index=True)[table.columns]
    return joined.iloc[np.argsort(places, kind="stable")]


def _control_levels(cells: Cells, control: Any) -> dict[str, Any]:
    """Return the control of each factor that has one, by its value."""
    codes = read_controls(cells, control)
    return {f.name: f.levels[codes[f.name]] for f in cells.factors if f.name in codes}


def _around_absent_controls(
    layout: Layout, whole: Layout, controls: dict[str, Any]
) -> tuple[list[Target], list[Gap]]:
    """Return the targets of the terms whose controls are there, and the gaps of the others."""
    levels = {factor.name: factor.levels for factor in layout.cells.factors}
    present = {name: level for name, level in controls.items() if level in levels[name]}
    absent = controls.keys() - present.keys()
    targets = [
        target
        for target in read_targets(layout, present, None)
        if absent.isdisjoint(_factor_names(layout, target))
    ]
    gaps = []
    for target in read_targets(whole, controls, None):
        if needed := absent & _factor_names(whole, target):
            name = min(needed)
            reason = f"There are no data for the control ({name}={controls[name]})."
            gaps.append(Gap(target, reason))
    return targets, gaps


def _factor_names(layout: Layout, target: Target) -> set[str]:
    """Name the factors of the term to which a target belongs."""
    term = next(term for term in layout.terms if term.label == target.term.label)
    return {layout.cells.factors[number].name for number in term.factors}


def _key(target: Target) -> tuple[str, Any, Any]:
    return target.term.label, *target.groups
