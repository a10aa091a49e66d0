"""Coverage of the band of `plot_shift` and the interval of `simulate.power`: validation.md."""

from dataclasses import replace
from functools import partial

import numpy as np
from common import ALPHA, main, percent, quiet, repeat
from drawing import draw_scenario
from scenarios import SEQUENCES, Scenario

from otanova import ot_anova, simulate
from otanova.inference.shift_function import shift_curves

S = Scenario
SEED, SCENARIOS, DATASETS = 16, 30, 100


def covers(scenario: Scenario, rng: np.random.Generator) -> float:
    """Whether all of the bands hold the true shift, which is the same at every quantile."""
    fit = ot_anova(
        scenario.formula, scenario.simulate(rng), **scenario.options, bins=2, **quiet(rng, 1)
    )
    _, estimate, margin = shift_curves(fit._analysis, "A", None, None, ALPHA).bands["y0"]
    return float((np.abs(estimate + scenario.a_shift) <= margin).all())


def band(fraction: float) -> str:
    """The first random scenarios with one number, in which A shifts or does nothing."""
    drawn = (draw_scenario(np.random.default_rng([SEED, number])) for number in range(1000))
    usable = [
        s
        for s in drawn
        if s.response == "number"
        and s.a_stretch == s.noisy == 1
        and not (s.constant or (s.a_shift and s.law == "lognormal"))
        and s.n // (s.a if s.design in SEQUENCES else 1) * s.rows >= 8
        and s.design != "cohort"  # some of its conditions have too few values for quantiles
        and s.design != "dropouts"
    ]
    rates = [
        repeat(str(s), partial(covers, s), int(DATASETS * fraction)).mean()
        for s in usable[:SCENARIOS]
    ]
    return (
        f"The band of `plot_shift` held the whole true curve in {percent(np.mean(rates))}% of "
        f"{DATASETS} data sets in each of {SCENARIOS} random scenarios, and in "
        f"{percent(min(rates))}% "
        "in the worst."
    )


def planned(pilot: Scenario, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return one pilot's intervals: for FDOTT and its own effect, and for the stated shift."""
    fit = ot_anova(pilot.formula, pilot.simulate(rng), **pilot.options, **quiet(rng, 1))
    own = simulate.power(fit, "A", size, n_resamples=300, rng=rng)
    stated = simulate.power(fit, "A", size, mean=pilot.a_shift)
    return np.array([table[["lower", "upper"]].to_numpy()[0] for table in (own, stated)])


def found(scenario: Scenario, rng: np.random.Generator) -> list[bool]:
    """Whether FDOTT, and location, find A's effect."""
    fit = ot_anova(scenario.formula, scenario.simulate(rng), **scenario.options, **quiet(rng, 99))
    return [fit.table["PR(>T)"]["A"] <= ALPHA, fit.changes()["p-location"]["A"] <= ALPHA]


def planning(fraction: float) -> str:
    """The intervals of 60 pilots of each of three designs, against the power of 500 experiments."""
    held = []
    for pilot, size in (
        (S(b=1, n=30, a_shift=0.3), 100),
        (S("nested", b=1, n=5, rows=15, a_shift=0.4), 10),
        (S("blocks", n=3, rows=15, shared_sd=1, a_shift=0.4), 5),
    ):
        ends = repeat(str(pilot), partial(planned, pilot, size), int(60 * fraction), show=False)
        true = repeat(str(size), partial(found, replace(pilot, n=size)), int(500 * fraction)).mean(
            axis=0
        )
        held.append(((ends[..., 0] <= true) & (true <= ends[..., 1])).mean(axis=0))
    own, stated = map(percent, np.mean(held, axis=0))
    return (
        f"The interval of `simulate.power` held the true power for {own}% of 180 pilots, and for "
        f"{stated}% with `mean=`."
    )


if __name__ == "__main__":
    main("validation.md", {study.__name__: study for study in (band, planning)}, __doc__)
