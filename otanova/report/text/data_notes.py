"""The two notes on the data that every printout may carry: a gross outlier, and the log scale."""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.diagnostics.log_scale import multiplicative_responses
from otanova.diagnostics.outliers import Unlike, gross_outliers, has_single_values
from otanova.engines.analysis import Analysis
from otanova.errors import counted, joined
from otanova.responses import Response

#: Up to this many responses are named.
MAX_WRITTEN = 3


def data_notes(analysis: Analysis, formula: str) -> list[str]:
    """Name a replicate that is far out, and suggest fold changes where effects multiply."""
    outliers = gross_outliers(analysis)
    notes = []
    if outliers:
        furthest = max(outliers, key=lambda own: own.ratio)
        others = len({tuple(own.names) for own in outliers}) - 1
        more = f" {counted(others, 'other replicate')} stood out too." if others else ""
        notes.append(
            f"{unlike_sentence(analysis, furthest)}{more} Nothing was left out; check() shows "
            "whether the verdicts depend on it."
        )
    if advised := multiplicative_responses(analysis, outliers):
        notes.append(_scale_note(analysis, advised, formula))
    return notes


def unlike_sentence(analysis: Analysis, unlike: Unlike) -> str:
    """Say how a replicate differs from the others. It starts with the user's own name for it."""
    axis = analysis.responses.axes[unlike.axis]
    measure = _measure(
        axis, has_single_values(analysis) and len(unlike.replicates) == len(unlike.names)
    )
    if not axis.ordered:
        differs = f"in the shares of {axis.name}"
    elif abs(unlike.means[0] - unlike.expected) < unlike.distance / 2:
        differs = f"in the spread or shape of {axis.scale.phrase}"
    elif len(unlike.names) > 1:
        differs = f"in {measure} ({joined(_written(axis, unlike.means))})"
    else:
        own, expected = _written(axis, np.array([unlike.means[0], unlike.expected]))
        differs = f"in {measure}: it has {own}, where the others suggest about {expected}"
    if len(unlike.names) == 1:
        return f"{unlike.names[0]} stands out {differs}."
    return (
        f"{joined(unlike.names)} differ {differs}, unlike the other replicates. The data cannot "
        "tell which is off."
    )


def _measure(axis: Response, single: bool) -> str:
    """Name a replicate's mean, or its `single` value."""
    if axis.scale.base is not None:
        return "geometric mean " * (not single) + axis.scale.quantity
    return "mean " * (not single) + "rank of " * bool(axis.levels) + axis.scale.phrase


def _written(axis: Response, values: Floats) -> list[str]:
    """Write means in the data's own units, with enough digits to tell them apart."""
    if axis.scale.base is not None:
        values = axis.scale.base**values
    elif axis.periodic and axis.period:
        values = values % axis.period
    elif axis.levels:
        values = values + 1
    size = np.abs(values).max() or 1.0
    apart = max(np.ptp(values) / size, 1e-9)
    digits = 2 + max(int(np.ceil(-np.log10(apart) - 0.5)), 0)
    return [f"{float(f'{value:.{digits}g}'):,.12g}" for value in values]


def _scale_note(analysis: Analysis, advised: dict[int, str], formula: str) -> str:
    axes = analysis.responses.axes
    names = [axes[number].scale.quantity for number in advised]
    which = joined(names) if len(names) <= MAX_WRITTEN else counted(len(names), "response")
    start = f"The spread of {which} grows with the mean, as it does when effects multiply."
    if len(axes) == 1 and advised[0] == "ratio":
        return f'{start} To test fold changes despite the zeros, pass question="ratio".'
    logged = [number for number, advice in advised.items() if advice == "log"]
    if not logged:
        return f"{start} compare(effect='ratio') gives fold changes despite the zeros."
    left, _, right = (side.strip() for side in formula.partition("~"))
    if len(axes) == 1 and formula.count("~") == 1:
        call = f"np.log({left}) ~ {right}"
        quoted = repr(call) if '"' in call or "\\" in call else f'"{call}"'
        return f"{start} Consider the log scale: ot_anova({quoted}, ...)."
    name = axes[logged[0]].name
    spellings = (f'Q("{name}")', f"Q('{name}')", f"`{name}`")
    code = next((spelling for spelling in spellings if spelling in formula), name)
    zeros = " Where there are zeros, use compare(effect='ratio') instead." * (
        len(logged) < len(advised)
    )
    return f"{start} Consider the log scale, as in np.log({code}).{zeros}"
