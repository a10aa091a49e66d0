"""The caution for missing responses that gather in some conditions."""

import numpy as np
import pandas as pd
import pytest
from helpers import quick
from scipy import stats

from otanova import OTAnovaError
from otanova.design.missing_responses import _upper_tail


def with_losses(rows, *lost):
    frame = pd.DataFrame({"g": np.repeat(list("abc")[: len(lost)], rows)})
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))
    return frame.assign(y=frame.y.mask(np.concatenate([np.arange(rows) < k for k in lost])))


@pytest.mark.parametrize(
    ("rows", "lost", "said"),
    [
        (3, (0, 0, 3), "3 of 3 rows in (g=c), against 0 of 6"),
        (4, (0, 1, 2), "2 of 4 rows in (g=c), against 1 of 8"),
        (50, (1, 10, 0), "10 of 50 rows in (g=b), against 1 of 100"),
        (4, (0, 0, 1), None),
        (4, (2, 2, 2), None),
        (50, (4, 7, 5), None),
        (50, (0, 3, 0), None),  # p = 0.036, before the correction
        (500, (0, 15, 0), None),
    ],
)
def test_conditions_that_lose_more_than_their_share_are_named(rows, lost, said):
    notes = " ".join(quick("y ~ g", with_losses(rows, *lost)).notes)
    assert said in notes if said else "not spread evenly" not in notes


@pytest.mark.parametrize("lost", [2, 3])
def test_an_error_that_the_losses_cause_names_them(lost):
    with pytest.raises(OTAnovaError, match=rf"{lost} of 3 rows in \(g=b\)"):
        quick("y ~ g", with_losses(3, 0, lost))


def test_a_covariate_makes_no_conditions():
    frame = with_losses(6, 1, 1).assign(age=np.arange(12.0) ** 2)
    assert "not spread evenly" not in " ".join(quick("y ~ g + age", frame).notes)


@pytest.mark.parametrize(("lost", "rows", "others", "rest"), [(3, 9, 1, 20), (70, 900, 60, 1500)])
def test_the_chance_is_fishers(lost, rows, others, rest):
    expected = stats.fisher_exact([[lost, rows - lost], [others, rest - others]], "greater")[1]
    assert _upper_tail(lost, rows, lost + others, rows + rest) == pytest.approx(expected)
