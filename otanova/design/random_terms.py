"""Refusing the random terms of lme4 and aov(), with the call that means the same here."""

import re

from otanova.design.columns import Columns
from otanova.errors import OTAnovaError

_QUOTED = re.compile(r"""(["']).*?\1""")
_CALLS = r"(?:[^()|]|\([^()]*\))"
_RANDOM = re.compile(
    rf"(?<![\w)])\(\s*{_CALLS}*\|\|?({_CALLS}+)\)|\bError\(({_CALLS}+|\S+)\)|(?<![\w(])1\s*\|\s*([\w/:]+)"
)


def refuse_random_terms(formula: str, table: Columns) -> None:
    """Python would compute 1|mouse bit by bit, and take the result for a factor."""
    if not isinstance(formula, str):
        return
    left, _, right = formula.partition("~")
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), right)
    matches = [m for m in _RANDOM.finditer(masked) if not _inside_call(masked[: m.start()])]
    if not matches:
        return
    fixed = right
    for match in reversed(matches):
        fixed = fixed[: match.start()] + fixed[match.end() :]
    fixed = re.sub(r"\+\s*(?=\+|$)|^\s*\+", "", fixed).strip()
    factors = _columns(fixed, table)
    named = _columns(" ".join(right[slice(*m.span(m.lastindex or 0))] for m in matches), table)
    groups = [name for name in named if name not in factors]
    call = "the replicate with unit=, and the experiment with block="
    if groups:
        call = _options(table, groups, [name for name in named if name in factors], factors)
    raise OTAnovaError(
        f"A formula takes no random term such as {right[slice(*matches[0].span())]}. Write "
        f"{f'{left.strip()} ~ {fixed}'.strip()!r} and pass {call}."
    )


def _inside_call(before: str) -> bool:
    opened: list[bool] = []
    for name, bracket in re.findall(r"(\w*)([()])", before):
        opened = [*opened, bool(name)] if bracket == "(" else opened[:-1]
    return any(opened)


def _columns(text: str, table: Columns) -> list[str]:
    words = re.findall(r""""([^"]*)"|'([^']*)'|([\w.]+)""", text)
    return list(dict.fromkeys(word for found in words if (word := "".join(found)) in table.names))


def _options(table: Columns, groups: list[str], strata: list[str], factors: list[str]) -> str:
    """The grouping with the fewest levels is the top one.

    If conditions vary in it, it may be a block.
    """
    top, *inner = sorted(groups, key=lambda name: table[name].nunique())
    crossed = [
        name for name in factors if table[name].groupby(table[top].to_numpy()).nunique().max() > 1
    ]
    if crossed and (inner or (strata and set(strata) < set(crossed))):
        return f"block={top!r}, unit={[top, *inner, *strata]!r}"
    repeats = f", or block={top!r} if it is an experiment in which the conditions were repeated"
    return f"unit={top!r}" + repeats * (len(crossed) == len(factors))
