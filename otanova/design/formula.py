"""Splitting a formula into response expressions and terms, with patsy's parser."""

import re
from collections.abc import Iterable
from keyword import iskeyword
from typing import Any, NamedTuple

from otanova.errors import OTAnovaError

MAX_FACTORS = 8


class Formula(NamedTuple):
    """The code of each response, and of each term's factors, lower-order terms first."""

    responses: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(code for term in self.terms for code in term))


def parse(formula: str, columns: Iterable[object]) -> Formula:
    """Parse a formula. `columns` only serves to explain mistakes."""
    from patsy import ModelDesc, PatsyError
    from patsy.parse_formula import parse_formula

    if not isinstance(formula, str) or "~" not in formula:
        raise OTAnovaError(f"The formula must be text such as 'y ~ A*B', not {formula!r}.")
    # patsy would read a column 'cell-type' as 'cell' without 'type', and not complain.
    if hint := quoting_hint(formula, [name for name in columns if "-" in str(name)[1:]]):
        raise OTAnovaError(f"In a formula, '-' removes a term. {hint}")
    try:
        tree = parse_formula(formula)
        if len(set(_expressions(tree.args[-1]))) > MAX_FACTORS:
            raise OTAnovaError(f"A formula takes at most {MAX_FACTORS} factors.")
        responses = _responses(tree.args[0], formula, columns) if len(tree.args) == 2 else []
        model = ModelDesc.from_formula(tree)
    except (PatsyError, SyntaxError) as error:
        raise OTAnovaError(
            f"Cannot read the formula: {error}\n{quoting_hint(formula, columns)}".strip()
        ) from None
    terms = [tuple(factor.code for factor in term.factors) for term in model.rhs_termlist]
    terms = sorted(filter(None, terms), key=len)
    if not model.rhs_termlist or not (terms or responses):
        raise OTAnovaError("The formula names no factor to the right of '~'.")
    return Formula(tuple(dict.fromkeys(responses)), tuple(terms))


def quoting_hint(formula: str, columns: Iterable[object]) -> str:
    """Suggest Q() for a column name that stands bare in the formula but is no Python name."""
    unquoted = re.sub(r"""(["']).*?\1""", "", formula)
    for name in sorted((str(c) for c in columns if str(c) in unquoted), key=len, reverse=True):
        bare = rf"(?<!\w){re.escape(name)}(?!\w)"
        if (iskeyword(name) or not name.isidentifier()) and name and re.search(bare, unquoted):
            return f"Write the column {name!r} as {quoted(name)}."
    return ""


def quoted(name: str) -> str:
    """Write a column's name as a formula needs it."""
    if name.isidentifier() and not iskeyword(name):
        return name
    return f"Q({name!r})" if '"' in name or "\\" in name else f'Q("{name}")'


def _expressions(node: Any) -> list[str]:
    if node.type == "PYTHON_EXPR":
        return [node.token.extra]
    return [code for child in node.args for code in _expressions(child)]


def _responses(node: Any, formula: str, columns: Iterable[object]) -> list[str]:
    """Only '+' may join responses: patsy would read 'a - b' as 'a', without a word."""
    if node.type == "PYTHON_EXPR":
        return [node.token.extra]
    if node.type == "+":
        return [code for child in node.args for code in _responses(child, formula, columns)]
    advice = quoting_hint(formula, columns) or "For arithmetic, wrap it in I(), as in I(a / b)."
    raise OTAnovaError(
        f"Left of '~', only '+' may join responses. {advice}\n{node.origin.caretize(indent=4)}"
    )
