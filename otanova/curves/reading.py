"""From a formula and a DataFrame to the points of each curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.columns import Columns, is_missing
from otanova.design.expressions import AsCategories, AsLinear, Expression, compile_expression
from otanova.design.formula import parse
from otanova.design.levels import encode_levels, lookalike_caution
from otanova.design.numeric_columns import (
    as_series,
    finite_numbers,
    numbers_or_text,
    read_quantities,
)
from otanova.design.reading import ColumnNames, column_names
from otanova.errors import OTAnovaError, counted

_ONE_OF_EACH = (
    "A curve has one response and one dose or time, as in 'signal ~ dose'. Name the columns that "
    "tell the curves apart in by=, as in by=['drug', 'experiment']."
)
_NOT_FINITE = (
    "If that is the logarithm of 0, write the column without the logarithm. Otherwise correct the "
    "values, or make them missing, which leaves their rows out."
)


@dataclass(frozen=True, eq=False)
class CurveData:
    """The complete rows, sorted by curve, x and y. A curve may have none."""

    curves: Cells
    curve: Ints  # of each row
    x: Floats
    y: Floats
    x_name: str
    y_name: str

    def rows(self, curve: int) -> slice:
        """Return a curve's rows."""
        return slice(*np.searchsorted(self.curve, [curve, curve + 1]))


@dataclass(frozen=True, eq=False)
class Reading:
    """The data, each curve's values of `by`, and what there is to say about them."""

    data: CurveData
    labels: pd.DataFrame
    left_out: str
    remarks: list[str]
    cautions: list[str]


def read_curves(
    formula: str, table: Columns, by: ColumnNames, namespace: Mapping[str, Any]
) -> Reading:
    """Read the points. A curve is kept even if all its values are missing."""
    parsed = parse(formula, table.names)
    if len(parsed.responses) != 1 or len(parsed.factors) != 1:
        raise OTAnovaError(_ONE_OF_EACH)
    y, x = (
        compile_expression(code, formula, table.names, namespace)
        for code in (*parsed.responses, *parsed.factors)
    )
    names = list(dict.fromkeys(column_names("by", by)))
    if len(x.columns) == 1 and x.columns[0] in names:
        raise OTAnovaError(f"Each curve runs along {x.columns[0]!r}, so leave that out of by=.")
    columns, used, dropped = table.complete(dict.fromkeys([*y.columns, *x.columns, *names]))
    remarks = table.remarks
    x_values = _without_rounding(_numbers(x, columns, remarks))
    y_values = _numbers(y, columns, remarks)

    labelled = np.ones(len(table), dtype=bool)
    for name in names:
        labelled &= ~is_missing(table[name])
    labels = pd.DataFrame({name: table[name] for name in names}, index=range(len(table)))[labelled]
    curves, curve = _curves(labels)
    first_rows = np.unique(curve, return_index=True)[1]
    curve = curve[used[labelled]]
    order = np.lexsort((y_values, x_values, curve))
    missing = counted(dropped.total - dropped.complete, "row")
    return Reading(
        CurveData(curves, curve[order], x_values[order], y_values[order], x.name, y.name),
        labels.iloc[first_rows].reset_index(drop=True),
        f"{missing} with missing values ({dropped.describe()})" if dropped.missing else "",
        list(dict.fromkeys(remarks)),
        [text for own in curves.factors for text in lookalike_caution(own.name, own.levels)],
    )


def _without_rounding(x: Floats) -> Floats:
    """Make 0.3 and 0.1*3 one dose. The rule for levels would also join a clock's milliseconds."""
    distinct, index = np.unique(x, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > 1e-14 * np.abs(distinct)
    return distinct[is_new][np.cumsum(is_new) - 1][index]


def _curves(labels: pd.DataFrame) -> tuple[Cells, Ints]:
    """Return the combinations of labels that occur, and each row's number among them."""
    codes = np.zeros(labels.shape, dtype=int)
    factors = []
    for number, name in enumerate(labels):
        codes[:, number], levels = encode_levels(labels[name], name)
        factors.append(Factor(name, name, levels))
    distinct, curve = combinations(codes)
    return Cells(tuple(factors), distinct), curve


def _numbers(expression: Expression, columns: dict[str, pd.Series], remarks: list[str]) -> Floats:
    """Evaluate one side of the formula. Doses are numbers even where they are held as levels."""
    own = {name: columns[name] for name in expression.columns}
    rows = len(own[expression.columns[0]])
    if not expression.reads_text:
        for name, column in own.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.astype(object)
            if column.dtype.kind not in "mM":  # two dates may yet be subtracted
                column = read_quantities(column, remarks)
            own[name] = numbers_or_text(column, categories_advice=False)
    result = expression.evaluate(own)
    result = result.values if isinstance(result, AsCategories | AsLinear) else result
    values = as_series(result, expression.name, rows).rename(expression.name)
    values = read_quantities(values, remarks)
    return finite_numbers(values, expression.name, lambda _: _NOT_FINITE)
