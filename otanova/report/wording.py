"""Phrases that say how an analysis was run, shared by the notes and the methods paragraph."""

from collections.abc import Sequence

import numpy as np

from otanova.analysis import Analysis
from otanova.arrays import Ints
from otanova.errors import counted
from otanova.inference.resampler import EXCEEDANCES
from otanova.inference.tester import Tester

METHOD_NAMES = {
    "plug-in": "the plug-in Gaussian limit",
    "bootstrap": "the derivative bootstrap",
    "m-out-of-n": "the m-out-of-n bootstrap",
    "permutation": "permutation",
    "stratified": "studentised permutation within the levels of the other factors",
    "half-sample": "half-sampling",
    "rotation": "the studentised rotation test",
    "residual": "Gaussian draws from the residuals, allowing for their uncertain size",
    "pooled": "Gaussian draws, pooling cells that look alike",
}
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
    replicates, cells = analysis.layout.replicates, analysis.layout.cells
    if replicates is None:
        return None
    blocks = f"{counted(replicates.blocks, 'block')} ({replicates.block_name})"
    if replicates.unit_name is None:
        return f"{blocks}, each holding every cell; one block × cell is one unit"
    noun, sizes = "subject" if replicates.repeated else "unit", np.bincount(replicates.group)
    phrase = f"{counted(len(replicates.group), noun)} ({replicates.unit_name})"
    if not replicates.repeated:
        phrase += f", {span(sizes)} a cell"
    else:
        repeated = [cells.factors[f].name for f in replicates.repeated]
        between = [factor.name for factor in cells.factors if factor.name not in repeated]
        if between:
            phrase += f", {span(sizes)} a level of {':'.join(between)}"
        phrase += f", each measured at every level of {joined(repeated)}"
    return phrase + (f", in {blocks}" if replicates.block_name else "")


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
        cost = {
            "nominal": "cost 1 for any change of category",
            "ordered": "the number of ranks as cost",
            "circular": "distance around the circle",
        }.get(support.axes[0].kind, "absolute difference as cost")
    return cost + ("" if support.power == 1 else f" to the power {support.power:g}")


def distance_units(analysis: Analysis) -> str:
    """Name the units in which distances are measured."""
    support = analysis.support
    if support.cost == "custom" or support.power != 1:
        return "units of the cost"
    if all(axis.kind == "nominal" for axis in support.axes) and support.scale != "given":
        return (
            "shares of observations that change category"
            if len(support.axes) == 1
            else "category changes"
        )
    if support.scale == "none" and len(support.axes) == 1:
        axis = support.axes[0]
        return "ranks" if axis.kind == "ordered" else f"units of {axis.name}"
    divisors = ", ".join(f"{divisor:g}" for divisor in support.divisors)
    return {
        "sd": "pooled standard deviations",
        "bins": "grid steps",
        "given": f"scaled units (divided by {divisors})",
        "none": "the responses' own units",
    }[support.scale]


def draws_phrase(tester: Tester, methods: Sequence[str], *, table: bool) -> str:
    """Say how the null distribution was drawn. Only a `table` pools cells or stops early."""
    settings = tester.settings
    phrase = joined([METHOD_NAMES[method] for method in dict.fromkeys(methods)])
    if table and settings.method == "m-out-of-n":
        phrase += f" (m = n^{settings.m_exponent:g})"
    if table and settings.pool:
        phrase += " on the pooled cells"
    draws = counted(tester.draws, "draw")
    if table and settings.n_resamples == "auto":
        draws = f"up to {draws}, stopping once {EXCEEDANCES} reach T"
    return f"{phrase} ({draws}; seed {settings.seed})"
