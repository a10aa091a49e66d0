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
    terms = [right[slice(*match.span(match.lastindex or 0))] for match in matches]
    named = _columns(" ".join(terms), table)
    groups = [name for name in named if name not in factors]
    call = "the replicate with unit=, and the experiment with block="
    if groups:
        strata = [name for name in named if name in factors]
        call = _options(table, terms, groups, strata, factors)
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


def _varies(table: Columns, name: str, inside: str) -> bool:
    return bool(table[name].groupby(table[inside].to_numpy()).nunique().max() > 1)


def _outermost(table: Columns, terms: list[str], groups: list[str]) -> list[str]:
    """Find the groupings that lie inside no other, either as written or in the data."""
    written = [[name for name in _columns(term, table) if name in groups] for term in terms]
    pairs = [(term, names) for term, names in zip(terms, written, strict=True) if names]
    heads = [names[0] for term, names in pairs if "/" in term or len(names) == 1]
    for _, names in pairs:
        if set(names).isdisjoint(heads):  # a:b does not say which is outside
            heads.append(min(names, key=lambda name: table[name].nunique()))
    tops: list[str] = []
    for name in sorted(heads, key=lambda name: table[name].nunique()):
        if all(_varies(table, top, name) for top in tops):
            tops.append(name)
    return tops


def _heads(table: Columns, terms: list[str], name: str) -> bool:
    """Whether a grouping has a random effect of its own, as a has in (1|a) and (1|a/b)."""
    return any(_columns(term.partition("/")[0], table) == [name] for term in terms)


def _options(
    table: Columns, terms: list[str], groups: list[str], strata: list[str], factors: list[str]
) -> str:
    """If conditions vary inside the top grouping, it may be a block.

    Of groupings that cross, the replicate is the one that was given the conditions.
    """
    tops = _outermost(table, terms, groups)
    varying = {top: [name for name in factors if _varies(table, name, top)] for top in tops}
    top = min(tops, key=lambda name: len(varying[name]))
    if others := " and ".join(name for name in tops if name != top):
        return (
            f"unit={top!r}. It crosses {others}, and only one can be the replicate, so p-values "
            f"are too small if the effect varies with {others}"
        )
    crossed = varying[top]
    inner = sorted((name for name in groups if name != top), key=lambda name: table[name].nunique())
    if crossed and (inner or (strata and set(strata) < set(crossed) and _heads(table, terms, top))):
        return f"block={top!r}, unit={[top, *inner, *strata]!r}"
    if crossed and strata and not _heads(table, terms, top):
        return f"unit={[*strata, top]!r}"  # as in (1|group:mouse), whose labels start again
    repeats = f", or block={top!r} if it is an experiment in which the conditions were repeated"
    return f"unit={top!r}" + repeats * (len(crossed) == len(factors))
