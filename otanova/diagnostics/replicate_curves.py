"""Each replicate's distribution, as the plot of `check` draws it."""

from dataclasses import dataclass, replace

import numpy as np

from otanova._utils.arrays import Floats
from otanova.descriptives.distributions import distributions_of
from otanova.design.cells import Cells
from otanova.design.controls import Controls
from otanova.design.ordering import cell_order
from otanova.diagnostics.outliers import has_single_values, replicate_quantiles
from otanova.diagnostics.replicate_table import ReplicateTable
from otanova.engines.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Curves:
    """One response in each replicate, as it is drawn."""

    code: str  # the response as the formula has it
    name: str  # and in words
    #: "quantiles" at `profiles.SHARES`, "shares" of `levels`, or single "values".
    kind: str
    levels: tuple[str, ...]
    base: float | None  # of the logarithm that the values are
    quantity: str  # what they are the logarithm of
    values: Floats  # replicates × quantiles or levels
    names: list[str]
    conditions: list[int]
    condition_names: list[str]
    flagged: list[bool]


def curves(analysis: Analysis, table: ReplicateTable) -> list[Curves]:
    """Gather what the plot shows. Without replicates, that is each condition."""
    layout = analysis.layout
    condition_names = [", ".join(map(str, levels)) or "all" for levels in layout.cells.levels()]
    found = []
    for number, axis in enumerate(analysis.responses.axes):
        if table.profiles:
            values = table.profiles[number]
            own = slice(number * len(values), (number + 1) * len(values))
            names = table.columns["replicate"][own].tolist()
            conditions = (
                layout.replicates if layout.replicates.replicated else layout
            ).cell.tolist()
            flagged = table.columns["flagged"][own].tolist()
            kind = "values" if has_single_values(analysis) else "quantiles"
        else:
            values = _as_observed(analysis, number)
            names = condition_names
            conditions = list(range(len(names)))
            flagged = [False] * len(names)
            kind = "quantiles"
        if np.isnan(values).any():  # single values that tie too often to be tested
            values = _as_observed(analysis, number)
        found.append(
            Curves(
                code=axis.name,
                name=axis.scale.phrase,
                kind=kind if axis.ordered else "shares",
                levels=tuple(map(str, axis.levels)),
                base=axis.scale.base,
                quantity=axis.scale.quantity,
                values=values,
                names=names,
                conditions=conditions,
                condition_names=condition_names,
                flagged=flagged,
            )
        )
    return found


def _as_observed(analysis: Analysis, number: int) -> Floats:
    """Return the plain quantiles or shares of what `shapes` takes as replicates."""
    found = distributions_of(analysis, number)
    if not found.axis.ordered:
        return found.shares()[1]
    return replicate_quantiles(found.values, found.weights, found.replicate)


def replicates_from_control(curves: Curves, cells: Cells, controls: Controls) -> Curves:
    """Number the conditions of the check's plot as the other figures draw them."""
    order = cell_order(cells, controls)
    return replace(
        curves,
        conditions=np.argsort(order)[curves.conditions].tolist(),
        condition_names=[curves.condition_names[cell] for cell in order],
    )
