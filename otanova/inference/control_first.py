"""Comparisons and curves, rearranged to start from the control. No estimate or test is redone."""

from dataclasses import replace
from typing import Any

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.cells import Cells
from otanova.design.controls import Controls, runs_backwards
from otanova.design.marginal_means import MarginalMeans
from otanova.design.ordering import cell_order
from otanova.diagnostics.replicate_curves import Curves
from otanova.inference.compare import PostHocRecord
from otanova.inference.shift_function import ShiftCurves


def pairs_from_control(record: PostHocRecord, references: Controls) -> PostHocRecord:
    """List the control first, and let each pair run the way that a sentence tells it.

    That is from a factor's reference level, and between its other levels in the data's order.
    """
    groups = record.groups
    if not record.all_pairs:
        control = groups.codes[record.pairs[0, 0]].tolist()
        own = [(factor.name, code) for factor, code in zip(groups.factors, control, strict=True)]
        references = references | dict(own[record.by :])
    record = _turned(record, runs_backwards(groups, record.pairs, references))

    order = cell_order(groups, references)
    pairs = np.argsort(order)[record.pairs]
    rows = np.lexsort((pairs.max(axis=1), pairs.min(axis=1)))
    return replace(
        record,
        groups=Cells(groups.factors, groups.codes[order]),
        pairs=pairs[rows],
        pvalues=record.pvalues[rows],
        differences=record.differences[:, rows],
        ratios=None if record.ratios is None else record.ratios[:, rows],
        clearest=None if record.clearest is None else record.clearest[rows],
    )


def _turned(record: PostHocRecord, chosen: Bools) -> PostHocRecord:
    """Exchange the two groups of some pairs, and so the two ends of their intervals."""
    exchanged = [0, 2, 1]
    ratios: Floats | None = None
    if record.ratios is not None:
        with np.errstate(divide="ignore", over="ignore"):
            ratios = np.where(chosen, 1 / record.ratios[exchanged], record.ratios)
    return replace(
        record,
        pairs=np.where(chosen[:, None], record.pairs[:, ::-1], record.pairs),
        differences=np.where(chosen, 0.0 - record.differences[exchanged], record.differences),
        ratios=ratios,
    )


def shifts_from_control(
    curves: ShiftCurves, groups: MarginalMeans, references: Controls
) -> ShiftCurves:
    """Order the curves by their levels of `by`, and then by the level that each is about."""
    outer = groups.levels.factors[: groups.by]
    levels = groups.levels.levels()
    labels = groups.compared.labels()
    family_place: dict[str, int] = {}
    place: dict[tuple[str, Any], int] = {}
    for number, group in enumerate(cell_order(groups.levels, references)):
        named = zip(outer, levels[group], strict=False)
        family = "\n".join(f"{factor.name}: {level}" for factor, level in named)
        family_place.setdefault(family, number)
        place[family, labels[group]] = number
    # A difference of differences is about no one level, and keeps its place in its family.
    places = [
        place.get((family, second), family_place[family])
        for family, (_, second) in zip(curves.families, curves.pairs, strict=True)
    ]
    order = np.argsort(places, kind="stable")
    return replace(
        curves,
        pairs=[curves.pairs[number] for number in order],
        ratio_pairs=[curves.ratio_pairs[number] for number in order],
        families=[curves.families[number] for number in order],
        bands={
            name: band._replace(estimate=band.estimate[order], margin=band.margin[order])
            for name, band in curves.bands.items()
        },
    )


def replicates_from_control(curves: Curves, cells: Cells, controls: Controls) -> Curves:
    """Number the conditions of the check's plot as the other figures draw them."""
    order = cell_order(cells, controls)
    return replace(
        curves,
        conditions=np.argsort(order)[curves.conditions].tolist(),
        condition_names=[curves.condition_names[cell] for cell in order],
    )
