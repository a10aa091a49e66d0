"""Factors, and the design cells that their levels form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.design.columns import Dropped
from otanova.design.covariates import MAX_BARE_LEVELS, Covariate
from otanova.design.expressions import AsCategories, AsLinear, Expression
from otanova.design.levels import encode_levels, without_float_noise
from otanova.design.not_finite import covariate_advice
from otanova.design.numeric_columns import as_series, finite_numbers, numbers_or_text
from otanova.errors import OTAnovaError, listing, unknown

MAX_CELLS = 512
_SPELLINGS = ("C({})", 'Q("{}")', "linear({})", "{}")


@dataclass(frozen=True)
class Factor:
    """A factor: its code in the formula, its name for people, and its levels in order."""

    code: str
    name: str
    levels: tuple[Any, ...]
    is_column: bool = True  # or else an expression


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
        if not names:
            return pd.Index(["all"])
        if len(names) == 1:
            return pd.Index(self.labels(), name=names[0], tupleize_cols=False)
        return pd.MultiIndex.from_tuples(self.levels(), names=names)

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    def describe(self, codes: Ints, most: int = 5) -> str:
        """Name level combinations for a message."""
        names = [
            ", ".join(f"{f.name}={level}" for f, level in zip(self.factors, row, strict=True))
            for row in Cells(self.factors, codes).levels()
        ]
        return listing((f"({name})" for name in names), most=most, quote=False)

    def find(self, names: str | Sequence[str], kind: str = "factor") -> tuple[int, ...]:
        """Return the factors in 'A', 'C(A):B' or ['A', 'B']."""
        spellings = {
            _squeezed(spelling): position
            for position, factor in enumerate(self.factors)
            for spelling in (factor.code, *(form.format(factor.name) for form in _SPELLINGS))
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
    index = np.zeros(len(codes), dtype=np.int64)
    count = 1
    for column in codes.T:
        width = int(column.max()) + 1
        index *= width
        index += column
        count *= width
        if count > 4 * len(codes):
            distinct, index = np.unique(index, return_inverse=True)
            count = len(distinct)
    example = np.full(count, -1)
    example[index] = np.arange(len(codes))
    present = example >= 0
    return codes[example[present]], index if present.all() else (np.cumsum(present) - 1)[index]


def read_cells(
    expressions: Sequence[Expression], columns: dict[str, pd.Series], dropped: Dropped
) -> tuple[Cells, Ints, tuple[Covariate, ...]]:
    """Evaluate the right side. Returns the cells, the cell of each row, and the covariates."""
    read = [_read_variable(expression, columns, dropped) for expression in expressions]
    covariates = tuple(variable for variable in read if isinstance(variable, Covariate))
    factors = tuple(variable[0] for variable in read if isinstance(variable, tuple))
    codes = [variable[1] for variable in read if isinstance(variable, tuple)]
    names = [factor.name for factor in factors] + [covariate.name for covariate in covariates]
    rows = len(next(iter(columns.values())))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise OTAnovaError(f"The factor {repeated[0]!r} is written in two ways. Keep to one.")
    distinct, cell = combinations(np.array(codes, dtype=int).reshape(len(codes), rows).T)
    if len(distinct) > MAX_CELLS:
        raise OTAnovaError(
            f"The design has {len(distinct):,} conditions, and the limit is {MAX_CELLS}. If a "
            "factor names replicates, pass it as unit= instead. Otherwise analyse subsets, or "
            "merge levels, which hides their differences. Do not choose them by the response."
        )
    return Cells(factors, distinct), cell, covariates


def _read_variable(
    expression: Expression, columns: dict[str, pd.Series], dropped: Dropped
) -> tuple[Factor, Ints] | Covariate:
    name, rows = expression.name, len(columns[expression.columns[0]])
    result = expression.evaluate(columns)
    if isinstance(result, AsLinear):
        numbers = numbers_or_text(
            as_series(result.values, name, rows).rename(name), categories_advice=False
        )
        return _covariate(expression, numbers, bare=False)
    marked = isinstance(result, AsCategories)
    values = as_series(result.values if marked else result, name, rows)
    if not marked and values.dtype.kind in "iuf":
        distinct = len(pd.unique(without_float_noise(values)))
        if distinct > MAX_BARE_LEVELS or distinct > max(5, rows / 2):
            return _covariate(expression, values, bare=True)
    codes, levels = encode_levels(values, name, result.levels if marked else None)
    if len(levels) < 2:
        advice = ""
        if any(column in dropped.missing for column in expression.columns):
            advice = (
                ' Note that pandas reads a level called "None" or "NA" as missing: '
                "use otanova.read_table, or "
                "pd.read_csv(..., keep_default_na=False, na_values=[''])."
            )
        cause = f" after dropping missing values ({dropped.describe()})" if dropped.missing else ""
        raise OTAnovaError(
            f"The factor {name!r} has only one level, {levels[0]!r}{cause}. "
            f"A factor needs at least two.{advice}"
        )
    return Factor(expression.code, name, levels, expression.columns == [name]), codes


def _covariate(expression: Expression, values: pd.Series, *, bare: bool) -> Covariate:
    numbers = finite_numbers(values, expression.name, partial(covariate_advice, expression))
    if numbers.min() == numbers.max():
        raise OTAnovaError(f"The covariate {expression.name!r} is {numbers[0]:g} in every row.")
    return Covariate(expression.code, expression.name, numbers.copy(), bare)
