"""How often check() flags a replicate, and how often the printout suggests the log scale.

    python benchmarks/checks.py

All data are simulated. Each data set draws its own sizes, effects and noise.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import RESULTS, main, markdown, percent, quiet, repeat
from drawing import draw_scenario

from otanova import OTAnovaResult, ot_anova
from otanova.diagnostics.log_scale import multiplicative_responses
from otanova.diagnostics.outliers import gross_outliers
from otanova.diagnostics.replicate_table import replicate_table

RUNS, SPOILED_RUNS, SCENARIOS = 1_000, 100, 1_000
#: The seeds follow from this name. The rules were settled on other seeds.
SEEDS = "20261222"


class Design(NamedTuple):
    """The least and most replicates of a condition, and rows of a replicate."""

    replicates: tuple[int, int]
    rows: tuple[int, int]
    role: str | None  # what the replicates are passed as
    shared: bool = False  # whether each replicate holds all conditions
    conditions: tuple[int, ...] = (2, 3, 4, 6)
    covariate: bool = False
    technical: bool = False  # whether rows only repeat a reading, with noise that adds


DESIGNS = {
    "10–60 independent rows": Design((10, 60), (1, 1), None),
    "10–60 rows with a covariate": Design((10, 60), (1, 1), None, covariate=True),
    "3–10 units of 20–100 rows": Design((3, 10), (20, 100), "unit"),
    "100–200 units of 5–10 rows": Design((100, 200), (5, 10), "unit", conditions=(2,)),
    "10–50 units of 2–4 rows": Design((10, 50), (2, 4), "unit"),
    "10–50 units, read 2–4 times": Design((10, 50), (2, 4), "unit", technical=True),
    "3 blocks, 20–100 rows a dish": Design((3, 3), (20, 100), "block", True),
    "3 blocks, one value a dish, 3–6 conditions": Design((3, 3), (1, 1), "block", True, (3, 4, 6)),
    "3 blocks, one value a dish, 2 conditions": Design((3, 3), (1, 1), "block", True, (2,)),
    "6–20 subjects, one value a visit": Design((6, 20), (1, 1), "unit", True),
}
LAWS = ("additive", "additive, skewed", "multiplicative")


def simulate(design: Design, law: str, rng: np.random.Generator) -> pd.DataFrame:
    """Draw positive values y in the conditions A, of which each `replicate` has some rows."""
    if design.technical:
        single = simulate(design._replace(rows=(1, 1), technical=False), law, rng)
        readings = single.loc[single.index.repeat(rng.integers(*design.rows, endpoint=True))]
        reader_sd = rng.uniform(0.02, 0.1) * single.y.min()
        return readings.assign(y=readings.y + rng.normal(0, reader_sd, len(readings)))
    conditions = rng.choice(design.conditions)
    count = rng.integers(*design.replicates, endpoint=True)
    dishes = pd.DataFrame(
        itertools.product(range(conditions), range(count)), columns=["A", "replicate"]
    )
    if not design.shared:
        dishes["replicate"] = dishes.index
    rows = rng.integers(*design.rows, endpoint=True)
    dish = np.repeat(dishes.index, rows)
    data = dishes.loc[dish].assign(dish=dish, x=rng.normal(size=len(dish)))

    # In SDs of a row, or on the log scale: the effects' range, and the SD of the blocks.
    if law == "multiplicative":
        effect = np.log(rng.uniform(2, 4))
        shared = rng.uniform(0.5, 1)
        noise = rng.uniform(0.05, 0.2) if design.shared and rows == 1 else rng.uniform(0.2, 0.6)
    else:
        effect = rng.choice([0, 1, 2, 5])
        shared = rng.choice([0.3, 1, 3])
        noise = 1.0
    steps = np.append([0, 1], rng.random(conditions - 2))
    values = effect * steps[data.A] + design.covariate * noise * data.x.to_numpy()
    values += design.shared * shared * rng.normal(size=len(dishes))[data.replicate]
    values += (rows > 1) * noise * rng.uniform(0.1, 0.5) * rng.normal(size=len(dishes))[dish]
    errors = rng.normal(size=len(data))
    if law == "additive, skewed":
        sigma = rng.uniform(0.4, 1)
        errors = np.expm1(sigma * errors - sigma**2 / 2) / np.sqrt(np.expm1(sigma**2))
    values += noise * errors
    if law == "multiplicative":
        return data.assign(y=10 * np.exp(values))
    return data.assign(y=values - values.min() + rng.uniform(0.5, 5))


def fitted(design: Design, data: pd.DataFrame, rng: np.random.Generator) -> OTAnovaResult:
    roles: dict[str, Any] = {design.role: "replicate"} if design.role else {}
    formula = "y ~ A" + " + linear(x)" * design.covariate
    return ot_anova(formula, data, bins=8, **roles, **quiet(rng, 1))


def outcomes(fit: OTAnovaResult) -> list[bool]:
    """Return whether a replicate is flagged, one gets a note, and the log scale is suggested.

    These are the parts of `check()` and of the notes that decide, without the refits.
    """
    gross = gross_outliers(fit._analysis)
    flagged = replicate_table(fit._analysis).unlike
    return [bool(flagged), bool(gross), bool(multiplicative_responses(fit._analysis, gross))]


def clean_trial(design: Design, law: str, rng: np.random.Generator) -> list[bool]:
    return outcomes(fitted(design, simulate(design, law, rng), rng))


def spoiled_trial(design: Design, factor: float, rng: np.random.Generator) -> list[bool]:
    """Multiply one replicate of one condition by a factor, and see whether that one is found."""
    data = simulate(design, "multiplicative", rng)
    spoiled = rng.integers(data.dish.max() + 1)
    data["y"] *= np.where(data.dish == spoiled, factor, 1)
    analysis = fitted(design, data, rng)._analysis
    replicate = np.flatnonzero(data.dish == spoiled)[0]
    if design.role:
        replicate = analysis.layout.replicates.of_row[replicate]
    found = (replicate_table(analysis).unlike, gross_outliers(analysis))
    return [any(replicate in own.replicates for own in unlike) for unlike in found]


def scenario_trial(rng: np.random.Generator) -> list[float]:
    """Return the number of a scenario's group, and its outcomes."""
    scenario = draw_scenario(rng)
    options = scenario.options | quiet(rng, 1)
    # Coarse bins make FDOTT quick, and only distances() is checked on them.
    bins = "auto" if scenario.response in ("categories", "ranks", "distances") else 4
    fit = ot_anova(scenario.formula, scenario.simulate(rng), bins=bins, **options)
    kind = scenario.law if scenario.response == "number" else scenario.response
    group = next(number for number, kinds in enumerate(GROUPS.values()) if kind in kinds)
    return [group, *outcomes(fit)[:2]]


GROUPS = {
    "normal": ("normal",),
    "skewed, about 0": ("skewed",),
    "lognormal": ("lognormal",),
    "heavy-tailed": ("heavy",),
    "ties, counts, zeros, yes or no": ("tied", "counts", "rare", "zeros", "binary"),
    "several numbers": ("several", "tied pair"),
    "categories, ranks, angles, distances": ("categories", "ranks", "angles", "distances"),
}


def rates(name: str, trial: Callable[[np.random.Generator], Any], runs: float) -> np.ndarray:
    return repeat(f"{SEEDS} {name}", trial, max(round(runs), 1)).mean(axis=0)


def clean(fraction: float) -> str:
    """Tabulate the flags, the notes and the advice on data without a faulty replicate."""
    rows = []
    for (name, design), law in itertools.product(DESIGNS.items(), LAWS):
        found = rates(f"{name}, {law}", partial(clean_trial, design, law), RUNS * fraction)
        rows.append([name, law, *map(percent, found)])
    headers = ["design", "data", "flagged (%)", "outlier note (%)", "log suggested (%)"]
    return markdown(headers, rows, text_columns=2)


def scenarios(fraction: float) -> str:
    """Tabulate the flags and notes over the designs and responses of the calibration study."""
    found = repeat(f"{SEEDS} scenarios", scenario_trial, round(SCENARIOS * fraction), show=False)
    groups = {name: found[found[:, 0] == number] for number, name in enumerate(GROUPS)}
    rows = [
        [name, len(own), *map(percent, own[:, 1:].mean(axis=0))]
        for name, own in (groups | {"all": found}).items()
        if len(own)
    ]
    return markdown(["response", "data sets", "flagged (%)", "outlier note (%)"], rows)


def spoiled(fraction: float) -> str:
    """Tabulate how often one replicate in the wrong units is flagged, and gets a note."""
    factors = {"× 10": 10, "÷ 10": 0.1, "÷ 1,000": 0.001}
    rows = []
    for name, design in DESIGNS.items():
        cells = []
        for label, factor in factors.items():
            trial = partial(spoiled_trial, design, factor)
            flagged, noted = rates(f"{name} {label}", trial, SPOILED_RUNS * fraction)
            cells.append(f"{100 * flagged:.0f} ({100 * noted:.0f})")
        rows.append([name, *cells])
    return markdown(["design", *factors], rows)


if __name__ == "__main__":
    main(
        RESULTS / "checks.md", {"clean": clean, "scenarios": scenarios, "spoiled": spoiled}, __doc__
    )
