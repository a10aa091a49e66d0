"""Evaluating the left side of a formula into numbers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova._utils.arrays import Floats
from otanova.design.censoring import Censoring
from otanova.design.expressions import AsAngles, AsCategories, AsDistances, AsLinear, Expression
from otanova.design.levels import encode_levels
from otanova.design.not_finite import Advice, column_advice, response_advice
from otanova.design.numeric_columns import (
    as_series,
    finite_numbers,
    numbers_or_text,
    read_quantities,
)
from otanova.design.titres import titres_advice
from otanova.errors import OTAnovaError
from otanova.responses import Angles, Categories, Distances, Ranks, Response, Responses

PAIR_METRICS = ("euclidean", "cityblock", "chebyshev", "sqeuclidean")


def read_responses(
    expressions: Sequence[Expression], columns: dict[str, pd.Series], remarks: list[str]
) -> Responses:
    """Evaluate the responses on complete rows."""
    axes, values = zip(
        *(_read(expression, columns, remarks) for expression in expressions), strict=True
    )
    if len({axis.of_pairs for axis in axes}) > 1:
        raise OTAnovaError(
            "distances() describes pairs of rows and the other responses describe rows, so they "
            "cannot stand in one formula. Analyse them separately."
        )
    return Responses(axes, values)


def _read(
    expression: Expression, columns: dict[str, pd.Series], remarks: list[str]
) -> tuple[Response, Floats]:
    censoring = Censoring(expression.name, len(columns[expression.columns[0]]))
    columns = {column: columns[column] for column in expression.columns}
    for column in [] if expression.code.startswith("C(") else expression.value_columns:
        values = columns[column]
        # An expression may work on the text itself, or take the difference of two dates.
        if not expression.reads_text and values.dtype.kind not in "mM":
            if expression.name != column and (advice := titres_advice(values)):
                raise OTAnovaError(advice[0])  # by themselves they are categories, with a caution
            values = read_quantities(censoring.read_text(values, remarks), remarks)
        columns[column] = numbers_or_text(values)
    result = expression.evaluate(columns, censored=censoring.censored)
    axis, numbers = _of_its_kind(result, expression, columns, remarks)
    return censoring.response(axis, numbers[:, 0], remarks), numbers


def _of_its_kind(
    result: Any, expression: Expression, columns: dict[str, pd.Series], remarks: list[str]
) -> tuple[Response, Floats]:
    name, rows = expression.name, len(columns[expression.columns[0]])
    if isinstance(result, AsLinear):
        raise OTAnovaError("linear() marks a covariate, and so belongs to the right of '~'.")
    if isinstance(result, AsDistances):
        return _distances(result, name, rows)
    if isinstance(result, AsAngles):
        return _angles(result, name, rows)
    if isinstance(result, AsCategories):
        return _categories(as_series(result.values, name, rows), name, result.levels)
    values = as_series(result, name, rows).rename(name)
    values = read_quantities(values, remarks) if values.dtype.kind in "mM" else values
    axis, numbers = read_column(values, name, partial(response_advice, expression, columns))
    return replace(axis, is_expression=axis.plain and name not in expression.columns), numbers


def read_column(
    values: pd.Series, name: str, advise: Advice = column_advice
) -> tuple[Response, Floats]:
    """Read complete values as numbers or categories, by their dtype."""
    if values.dtype.kind in "iufmMc":
        return Response(name), finite_numbers(values, name, advise)[:, None]
    return _categories(values, name, None)


def _categories(values: pd.Series, name: str, order: Any) -> tuple[Response, Floats]:
    codes, levels = encode_levels(values, name, order)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered and order is None:
        # A grade that nobody reached still lies between its neighbours.
        axis = Ranks(name, levels=tuple(values.cat.categories.tolist()))
        return axis, values.cat.codes.to_numpy(dtype=np.float64)[:, None]
    return Categories(name, levels=levels), codes.astype(np.float64)[:, None]


def _angles(angles: AsAngles, name: str, rows: int) -> tuple[Response, Floats]:
    if not isinstance(angles.period, Real) or not 0 < float(angles.period) < np.inf:
        raise OTAnovaError(
            "circular() needs the length of a full turn, as in circular(angle, 360) or "
            "circular(angle, 2*np.pi); 180 for orientations without a direction."
        )
    period = float(angles.period)
    turned = finite_numbers(as_series(angles.values, name, rows), name) % period
    turned[turned >= period] = 0.0  # a tiny negative angle rounds up to the period
    return Angles(name, period), turned[:, None]


def _distances(distances: AsDistances, name: str, rows: int) -> tuple[Response, Floats]:
    check_choice("metric", distances.metric, PAIR_METRICS)
    if any(isinstance(coordinate, AsAngles) for coordinate in distances.coordinates):
        if len(distances.coordinates) > 1:
            raise OTAnovaError(
                "An angle needs its own term: distances(x, y) + distances(circular(angle, 360))."
            )
        axis, values = _angles(distances.coordinates[0], name, rows)
        return Distances(name, axis.period, metric="cityblock"), values
    coordinates = [finite_numbers(as_series(c, name, rows), name) for c in distances.coordinates]
    return Distances(name, metric=distances.metric), np.column_stack(coordinates)
