"""Drawing a scenario at random: first its design, then its sizes, its effects and its troubles."""

from dataclasses import replace

import numpy as np
from scenarios import ADDITIVE, BLOCKS, BLOCKS_ALONE, INDEPENDENT, SEQUENCES, SUBJECTS, Scenario

#: How often each design, response and law is drawn.
DESIGNS = {
    "rows": 5, "nested": 4, "blocks": 4, "units in blocks": 2, "paired": 3, "split-plot": 2,
    "split-plot in blocks": 1, "incomplete blocks": 1.5, "lost dish": 1.5, "dropouts": 2,
    "covariate": 1.5, "covariate of units": 1, "covariate in units": 1, "trend": 1, "empty cell": 1,
    "crossover": 2, "cohort": 1.5, "constant control": 1, "Latin square": 3, "confounded": 2,
    "cyclic blocks": 2,
}  # fmt: skip
RESPONSES = {
    "number": 12, "several": 2, "tied pair": 0.7, "categories": 1.2, "ranks": 0.8, "angles": 1.3,
    "distances": 1,
}  # fmt: skip
LAWS = {
    "normal": 4.5, "skewed": 3, "heavy": 1.5, "lognormal": 4.5, "tied": 1, "counts": 1, "rare": 1,
    "zeros": 1, "binary": 0.7,
}  # fmt: skip
TWO_FACTORS = ("split-plot", "split-plot in blocks", "dropouts", "empty cell", "cohort")


def draw_scenario(rng: np.random.Generator) -> Scenario:
    """Draw one scenario."""
    scenario = _design(rng)
    for step in (_sizes, _effects, _troubles):
        scenario = step(scenario, rng)
    adds = scenario.law in ADDITIVE and scenario.response == "number" and not scenario.constant
    return replace(scenario, positive=adds and rng.random() < 0.5)


def _design(rng: np.random.Generator) -> Scenario:
    design, response, law = (_pick(weights, rng) for weights in (DESIGNS, RESPONSES, LAWS))
    if "covariate" in design or design in ("trend", "constant control"):
        response = "number"
        law = _pick({name: LAWS[name] for name in ADDITIVE}, rng)
    if response != "number" and law not in ADDITIVE:
        law = "normal"
    a = int(rng.choice([2, 2, 2, 3, 3, 4, 6]))
    b = max(int(rng.choice([1, 2, 2, 2, 3])), 1 + (design in TWO_FACTORS))
    if design == "constant control":
        constant = str(rng.choice(["with", "without"]))
        return Scenario("blocks", response, law, a, 1, constant=constant)
    a, b = {"confounded": (2, 2), "trend": (a, 1), "empty cell": (max(a, 3), b)}.get(design, (a, b))
    if design in SEQUENCES:  # mostly a square, and else fewer or more periods than treatments
        a = min(a, 4)
        b = a if rng.random() < 0.7 else int(rng.choice([2, 3]))
    if design in ("incomplete blocks", "lost dish", "cyclic blocks"):
        a = max(a, 4 - b)
    dimensions = {"several": int(rng.choice([2, 2, 3, 4, 6, 10])), "distances": 2, "tied pair": 2}
    return Scenario(design, response, law, a, b, dimensions=dimensions.get(response, 1))


def _sizes(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    design, independent = scenario.design, scenario.design in INDEPENDENT
    ranges = {"lost dish": (8, 20), "cohort": (3, 8), "dropouts": (6, 25), "covariate": (6, 200)}
    ranges |= dict.fromkeys(SEQUENCES, (4, 30))
    usual = (3, 300) if independent else (3, 10) if design in BLOCKS else (3, 25)
    n = _size(*ranges.get(design, usual), rng)
    chance = 0.5 if design in (*SUBJECTS, *SEQUENCES) else 0.3 * (design in BLOCKS_ALONE)
    single = independent or scenario.constant or rng.random() < chance
    rows = 1 if single else _size(4, 80, rng)
    imbalance = _size(1.5, 8 if independent else 3, rng) if rng.random() < 0.4 else 1
    scarce = rows >= 40 and rng.random() < 0.6
    if scenario.law == "rare":
        n, rows = (_size(100, 400, rng), 1) if independent else (n, _size(40, 150, rng))
    a, b = scenario.a, scenario.b
    if scenario.dimensions > 1:  # these need a solver or all pairs, so they are kept small
        a, b = min(a, 3), min(b, 2)
        n = min(n, 40 if independent and scenario.dimensions == 2 else 10)
        rows = min(rows, 10)
        rows = max(rows, 8) if scenario.response == "distances" and not independent else rows
        imbalance = min(imbalance, 3)
        scarce = False
    cells = a * b * (1 + imbalance) / 2  # the study must end, so large designs get fewer rows
    rows = min(rows, max(3000 / (cells * n), 40 if scarce else 8))
    n = min(n, max((200 if design == "covariate" else 3000) / (cells * rows), 6))
    sizes = {"n": round(n), "rows": round(rows), "imbalance": imbalance, "scarce": scarce}
    return replace(scenario, a=a, b=b, **sizes)


def _effects(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """A shifts or stretches only where it is known which parts that leaves alone."""
    # B's effect may dwarf the noise, except where a floor or a few levels would then hide all else.
    unbounded = scenario.law in (*ADDITIVE, "tied") and scenario.response in ("number", "several")
    largest_shift = 20 if unbounded else 6 if scenario.law == "lognormal" else 3
    scenario = replace(
        scenario,
        unit_sd=_size(0.05, 1, rng),
        shared_sd=0 if rng.random() < 0.1 else _size(0.2, 20, rng),
        serial=float(rng.choice([0, 0, 0.5, 0.8])),
        a_within=bool(rng.random() < 0.6),
        b_shift=_size(0.4, largest_shift, rng) * (rng.random() < 0.85),
        slope=_size(0.3, 1.5, rng) * (rng.random() < 0.75),
        severity=round(rng.random(), 2),
    )
    acts, shift = rng.random(), _size(0.5, 3, rng)
    if scenario.response == "angles":  # turns of any size
        a_turn, b_turn = rng.uniform(0, 360, 2) / scenario.degrees
        return replace(scenario, a_shift=round(a_turn, 2) * (acts < 0.4), b_shift=round(b_turn, 2))
    if scenario.response == "tied pair":
        return replace(scenario, a_shift=shift)
    adds = scenario.law in ADDITIVE and scenario.response in ("number", "several")
    if adds and 0.25 < acts < 0.4 and not scenario.constant:
        return replace(scenario, a_stretch=round(_size(1.3, 3, rng) ** rng.choice([-1, 1]), 2))
    b_stretch = _size(1.3, 2, rng) if rng.random() < 0.4 else 1
    shifts = acts < 0.25 and (adds or scenario.law == "lognormal")
    return replace(scenario, a_shift=shift * shifts, b_stretch=b_stretch)


def _troubles(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Add effects that vary between blocks or subjects, a noisy condition, or a change of shape."""
    if (terms := _terms_inside(scenario)) and rng.random() < 0.5:
        varying_sd = _size(0.5, 4, rng)  # up to 30 times the variance of the rest, and more
        scenario = replace(scenario, varying=str(rng.choice(terms)), varying_sd=varying_sd)
    adds = scenario.law in ADDITIVE and scenario.response in ("number", "several")
    if adds and scenario.a_stretch == 1 and not scenario.constant and rng.random() < 0.3:
        return replace(scenario, noisy=_size(2, 100, rng))
    if adds and scenario.b > 1 and scenario.a_stretch != 1 and rng.random() < 0.7:
        return replace(scenario, law="normal", b_skews=True)
    return scenario


def _terms_inside(scenario: Scenario) -> list[str]:
    """List the terms that are compared inside a block or subject."""
    if scenario.design in BLOCKS or scenario.design == "paired":
        return ["A", "A", "B", "A:B"] if scenario.b > 1 else []
    if scenario.design in ("split-plot", "dropouts"):
        return ["A" if scenario.a_within else "B"]
    return []


def _pick(weights: dict[str, float], rng: np.random.Generator) -> str:
    shares = np.array(list(weights.values()))
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def _size(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))).round(2))
