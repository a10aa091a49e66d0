"""Factors, and the design cells that their levels form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova.arrays import Floats, Ints
from otanova.design.columns import Dropped, as_series, encode_levels
from otanova.design.expressions import AsCategories, Expression
from otanova.errors import OTAnovaError, listing, unknown

MAX_CELLS = 512
#: A bare numeric column with more distinct values than this is taken to be continuous.
MAX_BARE_LEVELS = 20


@dataclass(frozen=True)
class Factor:
    """A factor: its code in the formula, its name for people, and its levels in order."""

    code: str
    name: str
    levels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """The level combinations that occur, in the formula's order of factors."""

    factors: tuple[Factor, ...]
    codes: Ints  # cells × factors

    def __len__(self) -> int:
        return len(self.codes)

    def margin(self, factors: Sequence[int]) -> tuple["Cells", Floats]:
        """Return the combinations of some factors, and the matrix that averages cells into them."""
        codes, index = combinations(self.codes[:, list(factors)])
        members = index == np.arange(len(codes))[:, None]
        margin = Cells(tuple(self.factors[f] for f in factors), codes)
        return margin, members / members.sum(axis=1, keepdims=True)

    def levels(self) -> list[tuple[Any, ...]]:
        """Return each cell's levels."""
        return [
            tuple(factor.levels[code] for factor, code in zip(self.factors, row, strict=True))
            for row in self.codes
        ]

    def labels(self) -> list[Any]:
        """Label each cell: by its level if there is one factor, else as 'a:b'."""
        return [row[0] if len(row) == 1 else ":".join(map(str, row)) for row in self.levels()]

    def index(self) -> pd.Index:
        """Label the cells for a DataFrame, with one index level for each factor."""
        names = [factor.name for factor in self.factors]
        if len(names) == 1:
            return pd.Index(self.labels(), name=names[0], tupleize_cols=False)
        return pd.MultiIndex.from_tuples(self.levels(), names=names)

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    def describe(self, codes: Ints) -> str:
        """Name level combinations for a message."""
        names = [
            ", ".join(f"{f.name}={level}" for f, level in zip(self.factors, row, strict=True))
            for row in Cells(self.factors, codes).levels()
        ]
        return listing((f"({name})" for name in names), most=5, quote=False)

    def find(self, names: str | Sequence[str], kind: str = "factor") -> tuple[int, ...]:
        """Return the factors in 'A', 'C(A):B' or ['A', 'B']."""
        spellings = {
            _squeezed(spelling): position
            for position, factor in enumerate(self.factors)
            for spelling in (factor.code, f"C({factor.name})", f'Q("{factor.name}")', factor.name)
        }
        spellings |= {factor.name: position for position, factor in enumerate(self.factors)}
        text = ":".join(map(str, names)) if isinstance(names, list | tuple) else str(names)
        found, pending = [], ""
        for piece in text.split(":"):  # a name may itself hold a colon
            pending = f"{pending}:{piece}" if pending else piece
            position = spellings.get(pending, spellings.get(_squeezed(pending)))
            if position is not None:
                found.append(position)
                pending = ""
        if pending or not found:
            raise unknown(kind, pending or text, [factor.name for factor in self.factors])
        return tuple(dict.fromkeys(found))

    def locate(self, label: Any, kind: str = "level") -> int:
        """Return the cell with this label, given as a level, a tuple of levels or 'a:b'."""
        if (label if isinstance(label, tuple) else (label,)) in (levels := self.levels()):
            return levels.index(label if isinstance(label, tuple) else (label,))
        texts = [str(text) for text in self.labels()]
        if str(label) in texts:
            return texts.index(str(label))
        raise unknown(kind, label, texts)


def _squeezed(text: str) -> str:
    return "".join(text.split()).replace("'", '"')


def combinations(codes: Ints) -> tuple[Ints, Ints]:
    """Return the distinct rows of non-negative codes, sorted, and each row's place among them."""
    index, count = np.zeros(len(codes), dtype=np.int64), 1
    for column in codes.T:
        width = int(column.max()) + 1
        index, count = index * width + column, count * width
        if count > 4 * len(codes):
            distinct, index = np.unique(index, return_inverse=True)
            count = len(distinct)
    example = np.full(count, -1)
    example[index] = np.arange(len(codes))
    return codes[example[example >= 0]], (np.cumsum(example >= 0) - 1)[index]


def read_cells(
    expressions: Sequence[Expression], columns: dict[str, pd.Series], dropped: Dropped
) -> tuple[Cells, Ints]:
    """Evaluate the factors. Returns the cells, and the cell of each row."""
    factors, codes = zip(*(_read_factor(e, columns, dropped) for e in expressions), strict=True)
    names = [factor.name for factor in factors]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise OTAnovaError(f"The factor {repeated[0]!r} is written in two ways. Keep to one.")
    distinct, cell = combinations(np.array(codes).T)
    if len(distinct) > MAX_CELLS:
        raise OTAnovaError(
            f"The design has {len(distinct):,} cells, and the limit is {MAX_CELLS}. Merge levels "
            "or analyse subsets. If a factor names replicates, pass it as unit= instead."
        )
    return Cells(factors, distinct), cell


def _read_factor(
    expression: Expression, columns: dict[str, pd.Series], dropped: Dropped
) -> tuple[Factor, Ints]:
    name, rows = expression.name, len(columns[expression.columns[0]])
    result = expression.evaluate(columns)
    marked = isinstance(result, AsCategories)
    values = as_series(result.values if marked else result, name, rows)
    codes, levels = encode_levels(values, name, result.levels if marked else None)
    crowded = len(levels) > MAX_BARE_LEVELS or len(levels) > max(5, rows / 2)
    if not marked and values.dtype.kind in "iuf" and crowded:
        raise OTAnovaError(
            f"{name!r} has {len(levels):,} distinct numbers and looks continuous, but everything "
            f"right of '~' is a factor. Group it first (pd.cut), or write C({expression.code}) "
            "if each value is a level."
        )
    if len(levels) < 2:
        advice = ""
        if any(column in dropped.missing for column in expression.columns):
            advice = (
                ' Note that pandas reads a level called "None" or "NA" as missing: '
                "use otanova.read_table, or pd.read_csv(..., keep_default_na=False)."
            )
        cause = f" after dropping missing values ({dropped.describe()})" if dropped.missing else ""
        raise OTAnovaError(
            f"The factor {name!r} has only one level, {levels[0]!r}{cause}. "
            f"A factor needs at least two.{advice}"
        )
    return Factor(expression.code, name, levels), codes
