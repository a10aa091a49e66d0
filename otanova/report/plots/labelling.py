"""What figures call responses, levels and sample sizes."""

import math
import re
from collections.abc import Iterable

import numpy as np

from otanova._utils.arrays import Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.layout import Layout
from otanova.inference.quoted_effects import group_names
from otanova.report.plots import drawing
from otanova.report.plots.look import written
from otanova.report.text.wording import span
from otanova.responses import Response
from otanova.responses.scales import Scale, read_scale

_FUNCTIONS = {"log": "ln", "log2": "log₂", "log10": "log₁₀", "asinh": "arcsinh"}
_MODULE = re.compile(r"\b(?:np|numpy)\.(?=[\w.]+\()")


def readable(name: str) -> str:
    """Write a name from a formula without Python's marks: 'ln(area)' for np.log(area)."""
    return scale_name(read_scale(name))


def scale_name(scale: Scale) -> str:
    """Name a transformed quantity, as it was analysed."""
    quantity = quantity_name(scale.quantity)
    if scale.function is None:
        return quantity
    if scale.function == "log1p" and scale.divisor is None:
        return f"ln(1 + {quantity})"
    function = _FUNCTIONS.get(scale.function, scale.function)
    if scale.function == "log" and scale.base != math.e:
        function = f"log{scale.base:g}"
    return (
        f"{function}({quantity} / {scale.divisor:g})"
        if scale.divisor
        else f"{function}({quantity})"
    )


def quantity_name(quantity: str) -> str:
    """Name a column as the user wants it, or an expression without NumPy's prefix."""
    return drawing.current().printed(without_prefix(quantity))


def without_prefix(text: str) -> str:
    """Leave NumPy's prefix out of the expressions in a text."""
    return _MODULE.sub("", text)


def with_unit(quantity: str, layout: Layout) -> str:
    """Name a quantity, with the unit that was taken off values such as '20 mm'."""
    for remark in layout.remarks:
        if unit := re.fullmatch(rf"{re.escape(quantity)} was read as numbers, in (.+)\.", remark):
            return f"{quantity_name(quantity)} ({unit[1]})"
    return quantity_name(quantity)


def response_name(response: Response) -> str:
    """Name a response as it was analysed, with the unit of an angle."""
    if response.of_pairs and (inside := re.fullmatch(r"distances\((.*)\)", response.name)):
        return f"distance between points ({readable(inside[1])})"
    name = readable(response.name)
    if response.periodic and response.period in (math.pi, 2 * math.pi):
        return f"{name} (radians)"
    if response.periodic and response.period in (180, 360):
        return f"{name} (degrees)"
    return name


def positive_name(response: Response) -> str:
    """Name the percentage of a yes/no response."""
    name = readable(response.name)
    if not response.levels:
        return f"% with {name} = 1"
    if response.is_counted or response.levels[-1] is True or len(response.levels) == 1:
        return f"% {name}" if name.isidentifier() else f"% with {name}"
    return f"{name}: % {level_name(response.levels[1])}"


def level_name(level: object, factor: Factor | None = None) -> str:
    """Name a level as the user wants it."""
    return drawing.current().printed(written(level), factor.name if factor else None)


def level_names(cells: Cells) -> list[list[str]]:
    """Name each cell's levels."""
    return [list(map(level_name, row, cells.factors)) for row in cells.levels()]


def full_names(groups: Cells) -> list[str]:
    """Name each group as a sentence does, so that a level such as 1 has its factor."""
    return [relabelled(name, groups.factors) for name in group_names(groups)]


def relabelled(label: object, factors: Iterable[Factor]) -> str:
    """Name the factors and levels inside a label such as 'b1 − b0 in a1' or 'dose: 5'."""
    names: dict[str, tuple[object, Factor | None]] = {}
    for factor in factors:
        names[factor.name] = (factor.name, None)
        for level in factor.levels:
            names |= dict.fromkeys([str(level), written(level)], (level, factor))
    if not names:
        return written(label)
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    whole = rf"(?<![^\s:(=,])(?:{choices})(?![^\s:)=,])"
    return re.sub(whole, lambda match: level_name(*names[match[0]]), written(label))


def cell_sizes(layout: Layout) -> Ints:
    """Return each cell's n: its replicates, or without any its rows."""
    replicates = layout.replicates
    if not replicates.replicated:
        return layout.observations
    visits = combinations(np.column_stack([replicates.cell, replicates.unit]))[0]
    return np.bincount(visits[:, 0])


def legend_levels(layout: Layout, codes: Iterable[int]) -> tuple[list[str], str]:
    """Name levels of the last factor for a legend. Returns a note with n, unless they hold it."""
    sizes = cell_sizes(layout)
    factors = layout.cells.factors
    names = {code: level_name(factors[-1].levels[code], factors[-1]) for code in codes}
    if not names or len(factors) > 1 or np.ptp(sizes) == 0 or not drawing.current().has_small_print:
        return list(names.values()), sizes_note(sizes) if len(sizes) > 1 else f"n = {sizes[0]:,}."
    return [f"{name} (n = {sizes[code]:,})" for code, name in names.items()], ""


def sizes_note(sizes: Ints, where: str = "in each condition") -> str:
    """Say how many replicates, or independent rows, there are."""
    return f"n = {span(np.asarray(sizes))} {where}."
