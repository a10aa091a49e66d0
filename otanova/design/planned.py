"""What `compare` is asked: chosen pairs, weighted contrasts, a known value, one side."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Bools, Floats, Ints
from otanova.design.cells import Cells
from otanova.design.contrasts import (
    Contrasts,
    interaction_contrasts,
    level_contrasts,
    slope_contrasts,
    with_family_error,
)
from otanova.design.control_beside import sharing_control, treated_controls, with_control_beside
from otanova.design.controls import Controls, read_controls
from otanova.design.layout import Layout
from otanova.design.marginal_means import MarginalMeans, marginal_means
from otanova.design.ordering import cell_order
from otanova.errors import OTAnovaError, listing

#: By the option `alternative=`: the sign of the differences that count; 0 for both.
ALTERNATIVES = {"two-sided": 0, "greater": 1, "less": -1}


@dataclass(frozen=True)
class Request:
    """The arguments of one call of `OTAnovaResult.compare`, which documents them."""

    term: Any = None
    by: Any = None
    control: Any = None  # a group's label, or `Controls`
    alpha: float = 0.05
    effect: str | None = None
    pairs: Any = None
    contrasts: Any = None
    against: float | None = None
    at: Any = None
    alternative: str = "two-sided"

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, tuple(ALTERNATIVES))
        if self.against is not None:
            _check_number("against=", self.against)
        if self.against is not None and self.pairs is not None:
            raise OTAnovaError(
                "against= sets each level against a known value, and pairs= against another level. "
                "To set a difference against a value, write it with contrasts=."
            )
        if self.at is not None and not isinstance(self.at, Mapping):
            raise OTAnovaError("at= takes a name and its value, as in at={'day': 10}.")

    @property
    def names_its_rows(self) -> bool:
        """Whether it says by itself what is compared with what, so that a control has no part."""
        chosen = self.pairs is not None and not isinstance(self.pairs, str)
        return chosen or self.contrasts is not None or self.against is not None


class Plan(NamedTuple):
    """The rows of one call, each a pair of sides."""

    contrasts: Contrasts
    groups: MarginalMeans
    #: Empty for all pairs, or those with a control. Else "pairs", "interaction", "contrasts",
    #: "against" or "slopes".
    kind: str = ""
    members: Bools | None = None  # sides × groups; None if each side is one group
    #: Whether a row is more than one group less another, so that its meaning depends on the scale.
    is_weighted: bool = False


def at_covariates(layout: Layout, at: Mapping[str, Any] | None) -> Layout:
    """Return the layout whose conditions' means are those at these values of its covariates."""
    given = {}
    for name, value in (at or {}).items():
        for number in layout.find(name)[1]:
            given[number] = _check_number(f"at= for {name}", value)
    for number in given:
        word = rf"(?<!\w){re.escape(layout.covariates[number].name)}(?!\w)"
        others = (own for other, own in enumerate(layout.covariates) if other not in given)
        if made_of_it := [own.name for own in others if re.search(word, own.name)]:
            raise OTAnovaError(f"at= needs the matching value of {listing(made_of_it)} too.")
    covariates = [replace(own, at=given.get(n)) for n, own in enumerate(layout.covariates)]
    return replace(layout, covariates=tuple(covariates)) if given else layout


def plan(layout: Layout, request: Request, references: Controls) -> Plan:
    """Turn a request into contrasts. Pairs that it does not orient run from the `references`."""
    groups, slope = _groups(layout, request)
    if not groups.compared.factors and slope:
        if request.pairs is not None or request.contrasts is not None:
            raise OTAnovaError("A slope has no levels to pair. Name them too, as in 'group:day'.")
        if request.against is None:
            contrasts = slope_contrasts(layout, groups, slope)
            return Plan(contrasts, groups, "slopes", _each_and_none(groups), is_weighted=True)
    if request.against is not None and request.contrasts is None:
        return _against(groups, request.against, slope)
    if not groups.compared.factors:
        raise OTAnovaError("There are no levels to compare. Name a known value with against=.")
    if isinstance(request.pairs, str):
        check_choice("pairs", request.pairs, ("consecutive", "interaction"))
        if request.pairs == "interaction":
            treated = replace(request, control=treated_controls(layout, request.control))
            return _interaction(groups, treated, references, slope)
    if request.pairs is not None or request.contrasts is not None:
        chosen = _chosen(groups, request, references, slope)
        return chosen._replace(contrasts=with_family_error(layout, chosen.contrasts))
    if groups.shared is not None and (control := groups.control_label(request.control)) is not None:
        return Plan(_of_pairs(groups, groups.pairs(control), slope), groups, "pairs")
    groups = replace(groups, shared=None)
    return Plan(level_contrasts(layout, groups, request.control, references, slope), groups)


def _groups(layout: Layout, request: Request) -> tuple[MarginalMeans, tuple[int, ...]]:
    """Find the groups, and the covariates whose slopes are compared. `at` may name a factor too."""
    cells = layout.cells
    held = {name: x for name, x in (request.at or {}).items() if layout.find(name)[0]}
    levels = read_controls(cells, held, role="level")
    outer = () if request.by is None else cells.find(request.by)
    outer += tuple(f for f in (cells.find(name)[0] for name in levels) if f not in outer)
    if request.term is not None:
        inner, slope = layout.find(request.term)
    elif not cells.factors and len(layout.terms) == 1 and request.against is None:
        inner, slope = (), layout.terms[0].covariates
    else:
        inner, slope = tuple(f for f in range(len(cells.factors)) if f not in outer) or outer, ()
    if slope not in layout.bases:
        raise OTAnovaError(f"The formula has no term with the covariates of {request.term!r}.")
    if any(layout.covariates[number].at is not None for number in slope):
        raise OTAnovaError("A slope is the same at every value of its covariate. Leave out at=.")
    groups = with_control_beside(layout, marginal_means(layout, inner, outer))
    return sharing_control(layout, groups).at(levels), slope


def _against(groups: MarginalMeans, value: float, slope: tuple[int, ...]) -> Plan:
    if groups.means is not groups.averages:
        raise OTAnovaError(
            f"Empty conditions leave the levels of {groups.compared.name} without an average to "
            "set against a value. Name all the factors, so that each condition stands by itself."
        )
    count = len(groups.levels)
    names = groups.compared.labels() if groups.compared.factors else ["all"] * count
    contrasts = Contrasts(
        np.vstack([groups.means, 0 * groups.means[:1]]),
        np.column_stack([np.full(count, count), range(count)]),
        slope,
        [*names, value],
        against=value,
        planned=True,
    )
    return Plan(contrasts, groups, "against", _each_and_none(groups), is_weighted=True)


def _each_and_none(groups: MarginalMeans) -> Bools:
    return np.eye(len(groups.levels) + 1, len(groups.levels), dtype=bool)


def _interaction(
    groups: MarginalMeans, request: Request, references: Controls, slope: tuple[int, ...]
) -> Plan:
    if len(groups.compared.factors) < 2 or request.contrasts is not None:
        raise OTAnovaError(
            "pairs='interaction' takes a term of several factors, such as 'genotype:drug', and "
            "no contrasts=."
        )
    contrasts = interaction_contrasts(
        replace(groups, shared=None), request.control, references, slope
    )
    members = np.abs(contrasts.weights @ (groups.averages > 0).T) > 1e-8
    contrasts = replace(contrasts, families=(), planned=True)
    return Plan(contrasts, groups, "interaction", members, is_weighted=True)


def _of_pairs(groups: MarginalMeans, pairs: Ints, slope: tuple[int, ...]) -> Contrasts:
    labels, known = groups.compared.labels(), groups.known(pairs)
    return Contrasts(
        groups.means, pairs, slope, labels, estimable=known, groups=groups, planned=True
    )


def _chosen(
    groups: MarginalMeans, request: Request, references: Controls, slope: tuple[int, ...]
) -> Plan:
    """Make the user's pairs, and then the user's contrasts, inside each level of `by`."""
    pairs = np.zeros((0, 2), dtype=int)
    if isinstance(request.pairs, str):
        order = cell_order(groups.levels, references)
        runs = (order[np.isin(order, members)] for members in groups.families)
        pairs = np.vstack([np.column_stack([run[:-1], run[1:]]) for run in runs])
    elif request.pairs is not None:
        pairs = _named_pairs(groups, request.pairs)
    if request.contrasts is None:
        return Plan(_of_pairs(groups, pairs, slope), groups, "pairs")

    # A contrast is a pair too: its positive weights, against its negative ones.
    names, weights = _named_weights(groups, request.contrasts, request.against is None)
    count = len(groups.levels)
    sides = np.vstack([np.eye(count), np.maximum(-weights, 0), np.maximum(weights, 0)])
    added = count + np.arange(2 * len(names)).reshape(2, -1).T
    first = "" if request.against is None else request.against
    pairs = np.vstack([pairs, added])
    contrasts = Contrasts(
        sides @ groups.means,
        pairs,
        slope,
        [*groups.compared.labels(), *[first] * len(names), *names],
        estimable=groups.tells(sides[pairs[:, 1]] - sides[pairs[:, 0]]),
        against=request.against,
        planned=True,
    )
    are_pairs = np.isin(sides, (0, 1)).all() and (sides.sum(axis=1) == 1).all()
    is_weighted = not are_pairs or contrasts.against is not None
    return Plan(contrasts, groups, "contrasts", sides > 0, is_weighted)


def _named_pairs(groups: MarginalMeans, pairs: Any) -> Ints:
    given = list(pairs) if isinstance(pairs, Sequence | np.ndarray) else []
    if not given or any(isinstance(pair, str) or np.ndim(pair) == 0 for pair in map(_plain, given)):
        raise OTAnovaError("pairs= takes a list of pairs, as in pairs=[('WT', 'KO')].")
    found: list[list[int]] = []
    for members in groups.families:
        for pair in given:
            if len(pair) != 2:
                raise OTAnovaError(f"Each of pairs= has two levels, and {pair!r} has not.")
            own = _locate(groups, members, pair)
            if own and (own in found or own[::-1] in found or own[0] == own[1]):
                raise OTAnovaError(f"pairs= repeats a level or a pair, in {tuple(pair)!r}.")
            found += [own] * bool(own)
    if not found:
        raise OTAnovaError("No level of by= holds both groups of any of these pairs.")
    return np.array(found)


def _plain(pair: Any) -> Any:
    """Write a pair's labels as text, since a condition may itself be a tuple of levels."""
    return [str(label) for label in pair] if isinstance(pair, tuple | list) else pair


def _named_weights(
    groups: MarginalMeans, contrasts: Any, balanced: bool
) -> tuple[list[Any], Floats]:
    """Return the name of each contrast in each family, and its weights on the groups."""
    is_nested = isinstance(contrasts, Mapping) and len(contrasts) > 0
    if not (is_nested and all(isinstance(own, Mapping | pd.Series) for own in contrasts.values())):
        raise OTAnovaError(
            "contrasts= takes a name and its weights, as in "
            "contrasts={'drugs': {'DMSO': -1, 'A': 0.5, 'B': 0.5}}."
        )
    names, rows = [], []
    for members in groups.families:
        for name, by_label in contrasts.items():
            weights = [_check_number(f"A weight of {name!r}", x) for _, x in by_label.items()]
            if not any(weights):
                raise OTAnovaError(f"The contrast {name!r} has no weights but 0.")
            if balanced and abs(sum(weights)) > 1e-9 * max(map(abs, weights)):
                raise OTAnovaError(
                    f"The weights of {name!r} add up to {sum(weights):g}, and those of a contrast "
                    "to 0. Write a third as 1/3. To set a sum against a value, pass against=."
                )
            if places := _locate(groups, members, list(by_label.keys())):
                if len(set(places)) < len(places):
                    raise OTAnovaError(f"The contrast {name!r} names a level twice.")
                names.append(name)
                rows.append(np.bincount(places, weights, len(groups.levels)))
    if not rows:
        raise OTAnovaError("No level of by= holds all the groups of any of these contrasts.")
    return names, np.array(rows)


def _locate(groups: MarginalMeans, members: Ints, labels: Sequence[Any]) -> list[int]:
    """Find some groups in one family; none, if empty conditions leave it without one of them."""
    compared: Cells = groups.compared
    wanted = [compared.codes[compared.locate(label)] for label in labels]
    found = [members[(compared.codes[members] == codes).all(axis=1)] for codes in wanted]
    return [int(own[0]) for own in found] if all(map(len, found)) else []


def _check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise OTAnovaError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
