"""False positives and coverage for shares and detection limits: docs/validation.md."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import ALPHA, main, markdown, percent, quiet, repeat
from scipy.special import expit, logit

from otanova import ot_anova

DRAWS = 99


def holds(table: pd.DataFrame, truth: float) -> bool:
    """An empty interval claims nothing, and so is not wrong."""
    return not (table.lower.iloc[0] > truth or table.upper.iloc[0] < truth)


class Counted(NamedTuple):
    """Two conditions. Rows are beta-binomial, and two of their observations correlate by `rho`."""

    rows: tuple[int, int] = (3, 3)
    totals: tuple[int, int] = (100, 100)
    share: float = 0.3
    rho: float = 0.05
    is_ragged: bool = False  # whether totals run from a fifth to twice the usual
    block_sd: float = 0  # of the shares

    def simulate(self, shares: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        group = np.repeat([0, 1], self.rows)
        run = np.concatenate([np.arange(count) for count in self.rows])
        totals = np.array(self.totals)[group]
        if self.is_ragged:
            totals = rng.integers(totals // 5, 2 * totals)
        chance = shares[group] + self.block_sd * np.sqrt(3) * rng.uniform(-1, 1, len(run))[run]
        if self.rho:
            size = 1 / self.rho - 1
            chance = rng.beta(size * chance, size * (1 - chance))
        return pd.DataFrame(
            {"g": group, "run": run, "n": totals, "k": rng.binomial(totals, chance)}
        )


COUNTED = {
    "3 rows of 100": Counted(),
    "6 rows of 200, very overdispersed": Counted((6, 6), (200, 200), 0.5, 0.3),
    "5 rows of 10–100": Counted((5, 5), (50, 50), is_ragged=True),
    "4 rows of 20 against 4 of 200": Counted((4, 4), (20, 200), 0.1),
    "3 rows against 9": Counted((3, 9), share=0.1),
    "4 rows of 100, 2% events": Counted((4, 4), share=0.02, rho=0.02),
    "4 blocks": Counted((4, 4), block_sd=0.1),
    "one row of 30, binomial": Counted((1, 1), (30, 30), rho=0),
}
ODDS_RATIO = 3


def share_trial(case: Counted, rng: np.random.Generator) -> list[float]:
    """One experiment without an effect, and one with."""
    block = "run" if case.block_sd else None
    analyse = partial(ot_anova, "share(k, of=n) ~ C(g)", block=block)
    null = analyse(case.simulate(np.full(2, case.share), rng), **quiet(rng, DRAWS))
    shares = expit(logit(case.share) + np.log([1, ODDS_RATIO]))
    moved = analyse(case.simulate(shares, rng), **quiet(rng, 1))
    return [
        null.pvalues.iloc[0] <= ALPHA,
        null.compare(effect="odds").table.reject.iloc[0],
        holds(moved.compare(effect="difference").table, np.ptp(shares)),
        holds(moved.compare(effect="odds").table, ODDS_RATIO),
    ]


def totals(fraction: float) -> str:
    """The level of `p` and of the odds, and the coverage of both intervals."""
    rows = []
    for name, case in COUNTED.items():
        found = repeat(name, partial(share_trial, case), int(400 * fraction))
        rows.append([name, *map(percent, found.mean(axis=0))])
    headers = ["rows of each condition", "false `p`", "false odds", "difference held", "odds held"]
    return markdown(headers, rows)


class Clipped(NamedTuple):
    """A does nothing, and B and C each add `EFFECT` SDs. Values are normal, on the log scale."""

    formula: str = "A*B*C"
    rows: tuple[int, int] = (5, 5)  # of a condition, at each level of A
    limits: tuple[float, float] = (0.5, 0.5)  # at each level of A
    cells: int = 1  # of each unit
    block_sd: float = 0
    lost: float = 0  # the share of the rows
    covariate: float | None = None  # by how many SDs it is higher at A's second level

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        records = [(a, b, c, run) for a, b, c in np.ndindex(2, 2, 2) for run in range(self.rows[a])]
        data = pd.DataFrame(records, columns=["A", "B", "C", "run"])
        data = data[(data.run < 2) | (rng.random(len(data)) >= self.lost)]
        data = data.assign(unit=np.arange(len(data)), limit=np.array(self.limits)[data.A])
        centre = EFFECT * (data.B + data.C) + self.block_sd * rng.normal(size=99)[data.run]
        if self.covariate is not None:
            data["x"] = rng.normal(size=len(data)) + self.covariate * (data.A - 0.5)
            centre += 2 * data.x
        data["y"] = centre + rng.normal(size=len(data)) * (1 if self.cells == 1 else 0.4)
        data = data.loc[data.index.repeat(self.cells)]
        return data.assign(y=data.y + rng.normal(size=len(data)) * (self.cells > 1))

    @property
    def options(self) -> dict[str, Any]:
        return {"block": "run"} if self.block_sd else {"unit": "unit"}


EFFECT = 1.5
CLIPPED = {
    "5 mice, most values hidden": Clipped(limits=(2, 2)),
    "3 mice against 9": Clipped(rows=(3, 9), limits=(1.5, 1.5)),
    "15 mice, few values hidden": Clipped(rows=(15, 15), limits=(-1, -1)),
    "another limit at each level of A": Clipped(limits=(-0.5, 1)),
    "3 dishes of 20 cells": Clipped(rows=(3, 3), limits=(-0.5, -0.5), cells=20),
    "5 blocks, with gaps": Clipped(block_sd=1, lost=0.3),
    "a covariate that differs with A": Clipped("A*B*C + linear(x)", covariate=0.7),
}


def limit_trial(case: Clipped, rng: np.random.Generator) -> list[float]:
    """Test A, and the interaction of B and C; and estimate the effect of B."""
    data = case.simulate(rng)
    formula = f"censored(y, below=limit) ~ {case.formula}"
    fit = ot_anova(formula, data, **case.options, **quiet(rng, DRAWS))
    found = [
        (data.y <= data.limit.max()).mean(),
        fit.pvalues["A"] <= ALPHA,
        np.isnan(fit.pvalues["A"]),
        fit.compare("A", by=["B", "C"]).table.reject.any(),
        holds(fit.compare("B", effect="difference").table, EFFECT),
    ]
    if case.lost or case.covariate is not None:  # these designs have no medians
        return [*found, np.nan, np.nan]
    crossed = fit.compare("B:C", pairs="interaction", effect="median").table
    return [*found, holds(fit.compare("B", effect="median").table, EFFECT), crossed.reject.iloc[0]]


def limits(fraction: float) -> str:
    """False positives of what is tested, and the coverage of the bounds."""
    rows = []
    for name, case in CLIPPED.items():
        found = repeat(name, partial(limit_trial, case), int(200 * fraction))
        rows.append([name, *map(percent, found.mean(axis=0))])
    headers = ["in each condition", "hidden", "false `p`", "`p` empty", "false pair"]
    return markdown([*headers, "mean held", "median held", "false interaction of medians"], rows)


if __name__ == "__main__":
    main("validation.md", {"totals": totals, "limits": limits}, __doc__)
