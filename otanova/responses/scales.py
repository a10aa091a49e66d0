"""The transformation that a response was written with, such as np.log(area)."""

import ast
import math
import re
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.algebra import without_rounding
from otanova._utils.arrays import Floats

_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}
_WORDS = {"sqrt": "square-root", "log1p": "log(1 + x)", "cbrt": "cube-root"}
_NAMED = (*_BASES, *_WORDS, "arcsinh", "asinh")
#: Each function and its inverse. Those that end at 0 are mirrored, for the margin of an axis.
TRANSFORMATIONS: dict[str | None, tuple[Any, Any]] = {
    None: (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "arcsinh": (np.arcsinh, np.sinh),
    "asinh": (np.arcsinh, np.sinh),
    "log1p": (np.log1p, np.expm1),
    "sqrt": (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2),
    "cbrt": (np.cbrt, lambda x: x**3),
}
#: Functions that give an amount with a true zero. Any other may bend the scale, as ranks do.
_OF_AMOUNTS = (
    "Q", "I", "abs", "absolute", "fabs", "maximum", "minimum", "fmax", "fmin", "clip", "round",
    "where", "astype", "fillna", "nan_to_num", "hypot", "exp", "exp2", "expm1", "total_seconds",
    "len", "count", "to_numeric", "divide", "multiply", "add", "subtract", "square",
)  # fmt: skip
_QUOTED = re.compile(r"""Q\((["'])(.*?)\1\)""")


class Scale(NamedTuple):
    """What was transformed, and how."""

    quantity: str  # the data's own name, as people write it
    function: str | None = None  # such as "log2" or "arcsinh"
    base: float | None = None  # of a logarithm, whose differences are fold changes
    divisor: float | None = None  # as in arcsinh(x / 5)
    offset: float = 0.0  # as in log(x + 1), whose `quantity` is x + 1
    inner: str = ""  # the code of that x

    @property
    def is_logarithm(self) -> bool:
        """Whether its differences are the logarithms of fold changes of what was measured."""
        return self.base is not None and not self.offset

    @property
    def hides_ratios(self) -> bool:
        """Whether it must be undone to give fold changes of what was measured."""
        return self.function is not None and not self.is_logarithm

    @property
    def measured(self) -> str:
        """The name of what was measured."""
        return _QUOTED.sub(r"\2", self.inner) or self.quantity

    def as_measured(self, analysed: Floats) -> Floats:
        """Undo the transformation and its offset. Zeros come back as zeros."""
        return without_rounding(self.undo(analysed) - self.offset, abs(self.offset))

    @property
    def phrase(self) -> str:
        """The transformed quantity in words: 'arcsinh-transformed pS6 (cofactor 5)'."""
        if self.function is None:
            return self.quantity
        phrase = f"{_WORDS.get(self.function, self.function)}-transformed {self.quantity}"
        if self.divisor is None:
            return phrase
        return (
            f"{phrase} ({'cofactor' if 'sinh' in self.function else 'divided by'} {self.divisor:g})"
        )

    def undo(self, analysed: Any) -> Floats:
        """Take analysed numbers back to the data's own units."""
        with np.errstate(over="ignore"):
            if self.base is not None:
                return np.exp(np.asarray(analysed) * np.log(self.base))
            return TRANSFORMATIONS[self.function][1](np.asarray(analysed)) * (self.divisor or 1.0)


def read_scale(name: str) -> Scale:
    """Read a response's name. One that is no known transformation stands for itself."""
    try:
        node = ast.parse(name, mode="eval").body
    except (SyntaxError, ValueError):
        return Scale(name)
    base = None
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):  # log(x) / log(3)
        same_log = _function(node.left) in _BASES and _function(node.left) == _function(node.right)
        if same_log and isinstance(node.right, ast.Call) and (base := _number(node.right.args[0])):
            node = node.left
    if isinstance(node, ast.Call) and _function(node, 2) == "logn" and _number(node.args[0]):
        return _scale(node.args[1], "log", _number(node.args[0]))
    function = _function(node)
    if not isinstance(node, ast.Call) or function not in _NAMED:
        return Scale(_QUOTED.sub(r"\2", name))
    inner = node.args[0]
    if function == "sqrt" and any(isinstance(part, ast.Pow) for part in ast.walk(inner)):
        return Scale(_QUOTED.sub(r"\2", name))  # a length, as in sqrt(dx**2 + dy**2)
    if function in _BASES:
        return _scale(inner, "log" if base else function, base or _BASES[function])
    if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Div) and _number(inner.right):
        return _scale(inner.left, function, None, _number(inner.right))
    return _scale(inner, function)


def _scale(
    inner: ast.expr, function: str, base: float | None = None, divisor: float | None = None
) -> Scale:
    measured, offset = inner, 0.0
    if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Add):
        for first, second in ((inner.left, inner.right), (inner.right, inner.left)):
            if number := _number(second):
                measured, offset = first, number
    return Scale(_plain(inner), function, base, divisor, offset, ast.unparse(measured))


def is_amount(expression: str) -> bool:
    """Whether an expression is arithmetic on amounts, so that its ratios have a meaning."""
    tree = ast.parse(expression, mode="eval")
    has_squares = any(isinstance(node, ast.Pow) for node in ast.walk(tree))
    known = (*_OF_AMOUNTS, *["sqrt"] * has_squares)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] not in known:
            return False
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            exponent = _number(node.right)
            is_root = exponent is None or not exponent.is_integer()
            if is_root and _number(node.left) is None:
                return False
    return True


def has_pseudocount(expression: str) -> bool:
    """Whether a constant is added somewhere inside an expression, as in (y + 1)/2 or y.add(1)."""
    for node in ast.walk(ast.parse(expression, mode="eval")):
        added = []
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            added = [node.left, node.right]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".add"):
            added = node.args
        if any(_number(own) is not None for own in added):
            return True
    return False


def _function(node: ast.expr, arguments: int = 1) -> str | None:
    """Name the function that a node calls with so many arguments, without its module."""
    if not isinstance(node, ast.Call) or len(node.args) != arguments or node.keywords:
        return None
    return ast.unparse(node.func).rpartition(".")[2]


def _number(node: ast.expr) -> float | None:
    """Return the value of a constant, such as 2, 1/2 or np.e."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Attribute(value=ast.Name(id="np" | "math"), attr="e" | "pi" as name):
            return float(getattr(math, name))
        case ast.BinOp(left, ast.Div(), right) if (top := _number(left)) and (
            under := _number(right)
        ):
            return top / under
    return None


def _plain(node: ast.expr) -> str:
    return _QUOTED.sub(r"\2", ast.unparse(node))
