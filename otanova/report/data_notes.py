"""The two notes on the data that every printout may carry: a gross outlier, and the log scale."""

import numpy as np

from otanova.errors import counted
from otanova.records.analysis import Analysis
from otanova.records.profiles import has_single_values
from otanova.records.scale_choice import multiplicative_responses
from otanova.records.unlike_replicates import Unlike, gross_outliers
from otanova.report.wording import joined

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
    """Say how a replicate differs from its fellows. It starts with the user's own name for it."""
    axis = analysis.responses.axes[unlike.axis]
    scale = axis.scale
    if len(unlike.names) > 1:
        return (
            f"{joined(unlike.names)} disagree in {scale.quantity} far more than other replicates "
            "do, and the data cannot tell which is off."
        )
    start = f"{unlike.names[0]} is unlike its fellows"
    if not axis.ordered:
        return f"{start} in its shares of {axis.name}."
    if abs(unlike.mean - unlike.expected) < unlike.distance / 2:
        return f"{start} in the spread or shape of {scale.phrase}."
    values = np.array([unlike.mean, unlike.expected])
    single = has_single_values(analysis) and len(unlike.replicates) == 1
    mean = "" if single else "mean rank of " if axis.levels else "mean "
    measure = mean + scale.phrase
    if scale.base is not None:
        values = scale.base**values
        measure = "geometric " * bool(mean) + mean + scale.quantity
    elif axis.periodic and axis.period:
        values %= axis.period
    elif axis.levels:
        values += 1
    # Enough digits to tell the two apart.
    apart = np.abs(values).max() / max(np.ptp(values), 1e-9 * np.abs(values).max())
    digits = 2 + max(int(np.ceil(np.log10(apart) - 0.5)), 0)
    own, expected = (f"{float(f'{value:.{digits}g}'):,.12g}" for value in values)
    return f"{start}: its {measure} is {own}, where they suggest about {expected}."


def _scale_note(analysis: Analysis, advised: dict[int, str], formula: str) -> str:
    axes = analysis.responses.axes
    names = [axes[number].scale.quantity for number in advised]
    which = joined(names) if len(names) <= MAX_WRITTEN else counted(len(names), "response")
    start = f"The spread of {which} grows with the mean, as it does when effects multiply."
    if len(axes) == 1 and advised[0] == "ratio":
        return f'{start} To test fold changes despite the zeros, pass question="ratio".'
    logged = [number for number, advice in advised.items() if advice == "log"]
    if not logged:
        return f"{start} ratios() gives fold changes despite the zeros."
    left, _, right = (side.strip() for side in formula.partition("~"))
    if len(axes) == 1 and formula.count("~") == 1:
        call = f"np.log({left}) ~ {right}"
        quoted = repr(call) if '"' in call or "\\" in call else f'"{call}"'
        return f"{start} Consider the log scale: ot_anova({quoted}, ...)."
    name = axes[logged[0]].name
    spellings = (f'Q("{name}")', f"Q('{name}')", f"`{name}`")
    code = next((spelling for spelling in spellings if spelling in formula), name)
    return f"{start} Consider the log scale, as in np.log({code})."
