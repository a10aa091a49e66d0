"""The caution for values that pile up at a detection limit."""

import numpy as np
import pandas as pd
import pytest

from otanova import ot_anova

RNG = np.random.default_rng(0)
GROUP = np.repeat(["a", "b"], 40)
AMOUNTS = RNG.lognormal(size=80)


def tie_cautions(values, response="y"):
    fit = ot_anova(f"{response} ~ g", pd.DataFrame({"g": GROUP, "y": values}), n_resamples=19)
    return [note for note in fit.notes if "censored(" in note]


@pytest.mark.parametrize("response", ["y", "np.log(y)", "np.log2(y + 1)"])
def test_a_pile_at_either_end_is_named_in_the_units_of_the_data(response):
    low, high = tie_cautions(AMOUNTS.clip(0.5, 2.5), response)
    assert f"{(AMOUNTS <= 0.5).sum()} of the 80" in low
    assert "censored(y, below=0.5)" in low
    assert "censored(y, above=2.5)" in high


QUIET = {
    "continuous": AMOUNTS,
    "four ties": AMOUNTS.clip(np.sort(AMOUNTS)[3]),
    "true zeros": AMOUNTS * (AMOUNTS > 1),
    "counts": 2 + RNG.geometric(0.2, 80),
    "counts from 1": np.where(AMOUNTS < 1, 1, np.arange(80) + 2),
    "scores": np.where(AMOUNTS < 3, 2, 3 + np.arange(80) % 4),
    "percentages": (60 * AMOUNTS).clip(max=100),
    "a normalised control": np.where(GROUP == "a", 1, 1 + AMOUNTS),
}


@pytest.mark.parametrize("kind", QUIET)
def test_other_ties_get_no_caution(kind):
    assert not tie_cautions(QUIET[kind])
    assert not tie_cautions(QUIET[kind], "np.log1p(y)")
