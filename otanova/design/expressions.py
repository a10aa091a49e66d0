"""Evaluating one expression of a formula on the data's columns.

Position decides what a name means: in `C(C)`, the first C is the function and the second a
column. So no column and no notebook variable can hide C, Q, I or np, nor they a column.
"""

import ast
import builtins
import re
import sys
import unicodedata
from collections import ChainMap
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from otanova.design.formula import quoted, quoting_hint
from otanova.errors import OTAnovaError, listing, nearest


class UnknownColumn(OTAnovaError):
    """A name that is no column of the data."""


@dataclass(frozen=True)
class AsCategories:
    """What `C(x, levels=...)` evaluates to."""

    values: Any
    levels: Any = None


@dataclass(frozen=True)
class AsLinear:
    """What `linear(x)` evaluates to."""

    values: Any


@dataclass(frozen=True)
class AsAngles:
    """What `circular(angle, period)` evaluates to."""

    values: Any
    period: Any = None


@dataclass(frozen=True)
class AsDistances:
    """What `distances(x, y, metric=...)` evaluates to."""

    coordinates: tuple[Any, ...]
    metric: Any


_FUNCTIONS: dict[str, Any] = {
    "C": AsCategories,
    "I": lambda values: values,
    "circular": AsAngles,
    "linear": AsLinear,
    "distances": lambda *coordinates, metric="euclidean": AsDistances(coordinates, metric),
}

#: These are given by whoever reads a response. A user's own function of such a name goes first.
_OF_RESPONSES = ("share", "cbind", "censored")


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables of whoever called the function that calls this one."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass
class Expression:
    """An expression, with the columns that it reads."""

    code: str
    #: For people: the code without an outer C(), I(), circular() or linear(), and without Q().
    name: str
    columns: list[str]
    _compiled: Any = field(repr=False)
    _variables: dict[str, Any] = field(repr=False)
    calls: frozenset[str] = frozenset()  # among share, cbind and censored
    #: The columns that give nothing but limits to censored(), and so may have missing values.
    limit_columns: tuple[str, ...] = ()

    @property
    def value_columns(self) -> list[str]:
        """The columns in which a missing value leaves the row out."""
        return [name for name in self.columns if name not in self.limit_columns]

    @property
    def is_one_call(self) -> bool:
        """Whether it is one of `calls`, with nothing around it and no other inside."""
        node = ast.parse(self.code.strip(), mode="eval").body
        return isinstance(node, ast.Call) and self.calls == {ast.unparse(node.func)}

    @property
    def reads_text(self) -> bool:
        """Whether it may need its columns' text: it has quoted text, or calls their methods."""
        code = re.sub(r"""Q\((["']).*?\1\)|\bnp\.|\.rank\b""", "", self.code)
        return self.name not in self.columns and bool(re.search(r"""["']|\.[A-Za-z]""", code))

    def evaluate(self, columns: Mapping[str, pd.Series], **functions: Any) -> Any:
        """Evaluate on the given values of `self.columns`, with the `functions` that it `calls`."""
        if misplaced := sorted(self.calls - functions.keys()):
            is_share = misplaced[0] != "censored"
            plain = " Elsewhere, write the share itself: I(dead / total)." * is_share
            raise OTAnovaError(
                f"{misplaced[0]}() marks a response of ot_anova, left of its '~'.{plain}"
            )
        variables = self._variables | {name: functions[name] for name in self.calls}
        # With an index that no other Series has, one from outside the data cannot be aligned to
        # the wrong rows: the result has the wrong length instead, and is refused.
        index = pd.RangeIndex(-len(columns[self.columns[0]]), 0)
        columns = {name: pd.Series(columns[name].array, index, copy=False) for name in self.columns}
        try:
            with np.errstate(all="ignore"):  # the caller names NaN and infinite results
                return eval(self._compiled, variables | {"_columns": columns})
        except OTAnovaError:
            raise
        except Exception as error:
            raise OTAnovaError(
                f"Cannot evaluate {self.code!r}: {type(error).__name__}: {error}"
            ) from error


def compile_expression(
    code: str, formula: str, columns: Collection[str], namespace: Mapping[str, Any]
) -> Expression:
    """Resolve the names in an expression, or say which one is unknown."""
    hint = quoting_hint(formula, columns)
    try:
        tree = ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        raise OTAnovaError(f"Cannot read {code!r} in the formula. {hint}".strip()) from None
    resolver = _Resolver(columns, namespace, hint, code)
    name = _plain_name(_Unmarker(resolver.marks).visit(deepcopy(tree.body)))
    tree = ast.fix_missing_locations(resolver.visit(tree))
    if not resolver.of_values:
        raise unknown_column(name, columns, hint)
    name = next((c for c in resolver.used if unicodedata.normalize("NFKC", c) == name), name)
    compiled = compile(tree, "<formula>", "eval")
    used, calls = list(resolver.used), frozenset(resolver.calls)
    limit_columns = tuple(column for column in used if column not in resolver.of_values)
    return Expression(code, name, used, compiled, resolver.variables, calls, limit_columns)


def unknown_column(name: object, columns: Collection[str], hint: str = "") -> OTAnovaError:
    """Build the error for a column that the data do not have."""
    match = nearest(name, columns)
    if not hint:
        hint = f"Did you mean {quoted(match)}?" if match else f"The columns are {listing(columns)}."
    return UnknownColumn(f"The data have no column {str(name)!r}. {hint}")


class _Resolver(ast.NodeTransformer):
    """Rewrites columns to `_columns[name]`, and collects the other names' values."""

    def __init__(
        self, columns: Collection[str], namespace: Mapping[str, Any], hint: str, code: str
    ) -> None:
        self.columns, self.hint, self.code = columns, hint, code
        self.namespace = ChainMap({"np": np}, namespace, vars(builtins))  # type: ignore[arg-type]
        self.used: dict[str, None] = {}
        self.of_values: set[str] = set()  # the columns that are used outside a limit
        self.variables: dict[str, Any] = {}
        self.marks = {name for name in _OF_RESPONSES if not callable(self.namespace.get(name))}
        self.calls: set[str] = set()

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        function = node.func.id
        if function == "Q":
            if len(node.args) != 1:
                raise OTAnovaError('Q() takes one column name, as in Q("Body Mass (g)").')
            (name,) = node.args
            known = isinstance(name, ast.Name) and name.id in self.namespace
            label = self.namespace[name.id] if known else getattr(name, "value", ast.unparse(name))  # type: ignore[attr-defined]
            return self._column(str(label))
        if function in self.marks:
            return self._marked(function, node)
        if function == "C":  # a coding such as Sum or Treatment(...) cannot matter here
            node.args = node.args[:1]
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "contrast"]
        if function not in _FUNCTIONS and not callable(self.namespace.get(function)):
            advice = self.hint or (f"Did you mean np.{function}?" if hasattr(np, function) else "")
            raise OTAnovaError(f"Unknown function {function!r} in the formula. {advice}".strip())
        self.variables[function] = _FUNCTIONS.get(function) or self.namespace[function]
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _marked(self, function: str, node: ast.Call) -> ast.AST:
        self.calls.add(function)
        node.args[:1] = [self.visit(argument) for argument in node.args[:1]]
        before_limits = set(self.of_values)
        node.args[1:] = [self.visit(argument) for argument in node.args[1:]]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if function == "censored" and node.args:
            self.of_values = before_limits
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = self._spelt(ast.unparse(node))  # a name as R writes them
        if dotted in self.columns or node.attr == "T":
            return self._column(dotted)
        if isinstance(node.value, ast.Name) and node.value.id == "np" and hasattr(np, node.attr):
            self.variables["np"] = np
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if self._spelt(node.id) in self.columns or node.id not in self.namespace:
            return self._column(self._spelt(node.id))
        self.variables[f"_{node.id}"] = self.namespace[node.id]
        return ast.Name(f"_{node.id}", ast.Load())

    def _spelt(self, name: str) -> str:
        """Find the column that Python's parser has respelt, as it does the micro sign."""
        if name.isascii():
            return name
        alike = [c for c in self.columns if unicodedata.normalize("NFKC", c) == name]
        return next((c for c in alike if c in self.code), next(iter(alike), name))

    def _column(self, name: str) -> ast.AST:
        if name not in self.columns:
            raise unknown_column(name, self.columns, self.hint)
        self.used[name] = None
        self.of_values.add(name)
        return ast.Subscript(ast.Name("_columns", ast.Load()), ast.Constant(name), ast.Load())


class _Unmarker(ast.NodeTransformer):
    """Replaces each call of these functions by its first argument."""

    def __init__(self, marks: Collection[str]) -> None:
        self.marks = marks

    def visit_Call(self, node: ast.Call) -> Any:
        is_marked = isinstance(node.func, ast.Name) and node.func.id in self.marks and node.args
        return self.visit(node.args[0]) if is_marked else self.generic_visit(node)


def _plain_name(node: ast.expr) -> str:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
        if node.func.id in ("C", "I", "circular", "linear"):
            return _plain_name(node.args[0])
        if node.func.id == "Q" and isinstance(node.args[0], ast.Constant):
            return str(node.args[0].value)
        if node.func.id == "distances":
            return f"distances({', '.join(map(_plain_name, node.args))})"
    return ast.unparse(node)
