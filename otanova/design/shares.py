"""Reading `share(k, of=n)` and `cbind(k, failures)`: a yes/no response with counts.

Each row of the data becomes one row for its successes and one for its failures. Together they are
a replicate, so whatever makes rows vary more than their counts explain is part of the error.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.expressions import Expression
from otanova.design.layout import Layout
from otanova.design.numeric_columns import as_series, finite_numbers, numbers_or_text
from otanova.design.replicates import Labels
from otanova.design.validation import can_be_tested
from otanova.errors import OTAnovaError, counted
from otanova.responses import Responses, Shares

_FORMS = (
    "Write share(dead, of=total) or cbind(dead, alive), as the only response. For several "
    "responses, write a + b. For odds ratios, use compare(effect='odds')."
)


def share_among(left: Sequence[Expression], has_counts: bool) -> Expression | None:
    """Return the response that is a count out of a total, if there is one."""
    if not any(expression.calls & {"share", "cbind"} for expression in left):
        return None
    if len(left) > 1 or not left[0].is_one_call:
        raise OTAnovaError(f"A share cannot be transformed, or stand beside others. {_FORMS}")
    if has_counts:
        raise OTAnovaError("share() and cbind() hold their own counts. Leave out counts=.")
    return left[0]


def read_outcomes(expression: Expression, columns: dict[str, pd.Series]) -> Ints:
    """Return rows × 2: the failures and the successes."""
    rows = len(columns[expression.columns[0]])

    def whole(values: Any, noun: str) -> Floats:
        name = f"the {noun} of {expression.code}"
        values = np.full(rows, values) if np.ndim(values) == 0 else values
        return _whole_numbers(finite_numbers(as_series(values, name, rows), name), name)

    def share(successes: Any, of: Any = None, **others: Any) -> list[Floats]:
        if of is None or others:
            raise OTAnovaError(f"share() needs the total. {_FORMS}")
        successes, totals = whole(successes, "successes"), whole(of, "totals")
        if (excess := successes > totals).any():
            raise OTAnovaError(
                f"In {expression.code}, the successes exceed the total in "
                f"{counted(int(excess.sum()), 'row')}, such as {successes[excess][0]:g} of "
                f"{totals[excess][0]:g}. If the second number counts the failures, write "
                "cbind(successes, failures)."
            )
        return [totals - successes, successes]

    def cbind(*counts: Any) -> list[Floats]:
        if len(counts) != 2:
            raise OTAnovaError(f"cbind() takes the successes and the failures. {_FORMS}")
        return [whole(counts[1], "failures"), whole(counts[0], "successes")]

    own = {
        name: numbers_or_text(columns[name], categories_advice=False) for name in expression.columns
    }
    outcomes = np.column_stack(expression.evaluate(own, share=share, cbind=cbind))
    if not 0 < outcomes.sum() < 2**53:
        raise OTAnovaError(f"The totals of {expression.code} must add up to between 1 and 2^53.")
    return outcomes.astype(np.int64)


def _whole_numbers(numbers: Floats, name: str) -> Floats:
    """A count that was worked back from its share may be off by rounding error."""
    rounded = np.rint(numbers)
    if (broken := (rounded < 0) | (np.abs(numbers - rounded) > 1e-6)).any():
        raise OTAnovaError(
            f"{name[0].upper()}{name[1:]} must be counts, and one is {numbers[broken][0]:g}. If "
            "these are percentages or amounts, make the share itself the response, as in "
            "I(part / whole). For several responses, write a + b."
        )
    return rounded


def with_outcomes(
    layout: Layout, name: str, outcomes: Ints, places: Ints
) -> tuple[Layout, Responses]:
    """Split each row into its outcomes. `places` are those of the rows in the user's table."""
    row, outcome = np.nonzero(outcomes)
    split = replace(layout.take(row), counts=outcomes[row, outcome], origin=places[row])
    totals = outcomes.sum(axis=1)
    sizes = f"{totals.min():,}" + f"–{totals.max():,}" * bool(np.ptp(totals))
    remark = f"The response is the share of {name}, out of {sizes} in each row."
    split = replace(split, remarks=(*split.remarks, remark))
    responses = Responses((Shares(name, levels=(f"not {name}", name)),), (1.0 * outcome[:, None],))
    if layout.unit or (layout.block and layout.measurement_sizes.max() == 1):
        return split, responses

    each_row = Labels("row", row, tuple(str(place + 1) for place in places.tolist()), (), ("row",))
    replicated = replace(split, unit=each_row)
    settings = np.column_stack([layout.cell, *(own.codes for own in layout.covariates)])
    is_repeated = len(combinations(settings)[0]) < len(settings)
    if layout.block or is_repeated or can_be_tested(replicated):
        return replicated, responses
    doubt = (
        f"Each condition has one row, so there are no replicates, and the {totals.sum():,} counted "
        "observations were taken as independent. If those of a row shared a dish, cage or day, "
        "p-values can be far too small."
    )
    return replace(split, doubts=(*split.doubts, doubt)), responses
