"""Phrases that say how an analysis was run, shared by the notes and the methods paragraph."""

from collections.abc import Sequence

import numpy as np

from otanova.arrays import Ints
from otanova.errors import counted
from otanova.results.analysis import Analysis, Procedure

ADJUSTMENT_NAMES = {
    "hsd": "the largest T among the rows (as in Tukey's HSD)",
    "bonferroni": "the Bonferroni method",
    "holm": "Holm's method",
    "fdr_bh": "the Benjamini-Hochberg false discovery rate",
}


def joined(words: Sequence[str]) -> str:
    """Write 'a, b and c'."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 2 else words)


def span(numbers: Ints) -> str:
    """Write the range of some counts: '7–10', or '8' if they are equal."""
    low, high = int(numbers.min()), int(numbers.max())
    return f"{low:,}" if low == high else f"{low:,}–{high:,}"


def adjustment_phrase(adjust: str) -> str:
    """Name an adjustment of p-values."""
    return ADJUSTMENT_NAMES.get(adjust, f"the method {adjust!r} of statsmodels")


def replicates_phrase(analysis: Analysis) -> str | None:
    """Say how units and blocks were read."""
    layout = analysis.layout
    measured, cells, unit = layout.measurements, layout.cells, layout.unit or layout.within
    if not measured.replicated:
        return None
    blocks = f"{counted(measured.blocks, 'block')} ({layout.block.name})" if layout.block else ""
    if unit is None:
        return f"{blocks}, each holding every cell; one block × cell is one unit"
    noun, sizes = "subject" if measured.repeated else "unit", np.bincount(measured.cell)
    phrase = f"{counted(measured.units, noun)} ({unit.name})"
    if not measured.repeated:
        phrase += f", {span(sizes)} a cell"
    else:
        repeated = [cells.factors[f].name for f in measured.repeated]
        between = [factor.name for factor in cells.factors if factor.name not in repeated]
        if between:
            phrase += f", {span(sizes)} a level of {':'.join(between)}"
        phrase += f", each measured at every level of {joined(repeated)}"
    return phrase + (f", in {blocks}" if blocks else "")


def error_sentences(analysis: Analysis, procedure: Procedure) -> list[str]:
    """Say what effects were judged against, and what was centred."""
    layout, sentences = analysis.layout, []
    if layout.block and (layout.unit or layout.within):
        sentences.append(
            "Effects were judged against the units inside the blocks (fixed blocks), and hold for "
            "these blocks only."
            if layout.fixed_blocks
            else "Effects were judged against how they vary between blocks."
        )
    if procedure.centred:
        sentences.append(
            f"For FDOTT's comparisons inside a {' or '.join(procedure.centred)}, each was first "
            "centred on its own mean."
        )
    return sentences


def support_phrase(analysis: Analysis) -> str:
    """Say on which points the distributions were compared."""
    support = analysis.support
    size = len(support.points)
    if support.kind == "grid":
        shape = [len(edges) - 1 for edges in support.edges if edges is not None]
        grid = f"a {'×'.join(map(str, shape))} grid" if len(shape) > 1 else f"{shape[0]:,} bins"
        return f"{grid} over the pooled range ({counted(size, 'occupied bin')})"
    if support.kind == "quantised":
        how = "k-means centres" if len(support.axes) > 1 else "bin means"
        return f"{size:,} {how} of the pooled data, chosen blind to the labels"
    if all(axis.levels for axis in support.axes):
        return f"the {size:,} observed categories"
    return f"the {counted(size, 'distinct value')}, without binning"


def cost_phrase(analysis: Analysis) -> str:
    """Say what moving mass costs."""
    support = analysis.support
    if support.cost == "custom":
        cost = "a user-defined cost"
    elif len(support.axes) > 1:
        cost = "Euclidean distance" if support.cost == "euclidean" else "city-block distance"
    else:
        cost = support.axes[0].cost_phrase
    return cost + ("" if support.power == 1 else f" to the power {support.power:g}")


def distance_units(analysis: Analysis) -> str:
    """Name the units in which distances are measured."""
    support = analysis.support
    if support.cost == "custom" or support.power != 1:
        return "units of the cost"
    categories = not any(axis.ordered for axis in support.axes) and support.scale != "given"
    if len(support.axes) == 1 and (categories or support.scale == "none"):
        return support.axes[0].units
    if categories:
        return "category changes"
    divisors = ", ".join(f"{divisor:g}" for divisor in support.divisors)
    return {
        "sd": "pooled standard deviations",
        "bins": "grid steps",
        "given": f"scaled units (divided by {divisors})",
        "none": "the responses' own units",
    }[support.scale]


def draws_phrase(procedure: Procedure) -> str:
    """Say how the null distribution was drawn."""
    settings, phrase = procedure.settings, joined(procedure.methods)
    if settings.method == "m-out-of-n":
        phrase += f" (m = n^{settings.m_exponent:g})"
    if settings.pool:
        phrase += " on the pooled cells"
    draws = counted(procedure.draws, "draw")
    if procedure.stop:
        draws = f"up to {draws}, stopping once {procedure.stop} reach T"
    return f"{phrase} ({draws}; seed {settings.seed})"
