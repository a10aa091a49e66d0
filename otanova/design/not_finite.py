"""Refusing infinite and undefined values, with a way to keep their rows.

They are seldom missing at random: they are the highest or lowest, and may be the whole effect.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats
from otanova.design.expressions import Expression
from otanova.design.formula import quoted
from otanova.errors import OTAnovaError, counted
from otanova.responses.scales import read_scale

#: Says what to do, given all the values.
Advice = Callable[[Floats], str]
REMOVING = "Removing these rows can hide the effect."


def not_finite(numbers: Floats, name: str, advise: Advice | None) -> OTAnovaError:
    """Build the error. Undefined values come first, since neither ranks nor a cap mend them."""
    undefined = np.isnan(numbers)
    problem, broken = (
        ("undefined", undefined) if undefined.any() else ("infinite", np.isinf(numbers))
    )
    advice = advise(numbers) if advise else f"Correct the values if you can. {REMOVING}"
    return OTAnovaError(f"{name!r} is {problem} in {counted(int(broken.sum()), 'row')}. {advice}")


def column_advice(numbers: Floats) -> str:
    """Advise on a column that is tested as it stands."""
    return (
        f"{REMOVING} To keep them, replace the column by its ranks, which compare only the order."
    )


def response_advice(
    expression: Expression, columns: Mapping[str, pd.Series], numbers: Floats
) -> str:
    """Advise on a response, by what made it infinite or undefined."""
    sources = {
        quoted(name): columns[name].to_numpy(dtype=np.float64)
        for name in expression.columns
        if columns[name].dtype.kind in "iuf"
    }
    logged = len(sources) == 1 and read_scale(expression.name).base is not None
    name, raw = next(iter(sources.items()), ("", numbers))
    if (undefined := np.isnan(numbers)).any():
        if logged and (raw[undefined] < 0).all():
            return (
                f"There {name} is negative, and has no logarithm. {REMOVING} To keep them, analyse "
                f"{name} itself, or np.arcsinh({name}), which is like a logarithm only for values "
                "well over 1."
            )
        return (
            "That happens with 0/0, or the root or logarithm of a negative number. "
            f"{REMOVING} To keep them, analyse {' + '.join(map(quoted, expression.columns))} "
            "untransformed."
        )
    infinite = np.isinf(numbers)
    if infinite.all():
        return "Check the values and the formula."
    if logged and not raw[infinite].any():
        return (
            f"There {name} is 0, and has no logarithm. {REMOVING} To keep them, analyse {name} "
            "itself with question='ratio', for fold changes if no replicate is all zeros; or the "
            f"ranks {name}.rank(), which compare only the order; or np.log1p({name}), which is "
            "like a logarithm only for values well over 1. The others here have a median of "
            f"{float(f'{np.median(raw[~infinite]):.3g}'):,.12g}."
        )
    given = any(np.isinf(values[infinite]).any() for values in sources.values())
    cause = "" if given else "That happens with a division by 0, or the logarithm of 0. "
    return f"{cause}{REMOVING} To keep them, {_capped(expression.code, numbers)}"


def covariate_advice(expression: Expression, numbers: Floats) -> str:
    """Advise on a covariate. Its rows are not chosen by the response, so they may be left out."""
    levels = ":".join(f"C({quoted(name)})" for name in expression.columns)
    return (
        f"If it has a few set values, as doses do, write {levels} to keep these rows. Otherwise "
        "change the transformation, or leave them out; the result then holds only for the rest."
    )


def _capped(code: str, numbers: Floats) -> str:
    finite = numbers[np.isfinite(numbers)]
    low, high = finite.min(), finite.max()
    ranks = f"write {code}.rank(), which compares only the order"
    if low == high:  # a cap would make all rows equal
        return f"{ranks}."
    ends = [
        f"{end:.6g}" if sign * np.inf in numbers else "None" for sign, end in ((-1, low), (1, high))
    ]
    return f"{ranks}, or cap them with np.clip({code}, {', '.join(ends)}), which understates them."
