"""How often the interval of each `effect` of compare() holds its true value: docs/validation.md."""

import itertools
import math
from functools import partial

import numpy as np
import pandas as pd
from common import main, markdown, percent, quiet, repeat

from otanova import ot_anova

ROWS = 50
EFFECTS = ("difference", "ratio", "standardised", "median", "spread")
#: On the log scale: the treatment's effect, and the SDs of the replicates and of their rows.
FOLD, BETWEEN, INSIDE = 0.5, 0.3, 0.6


def lognormal_truths() -> list[float]:
    """Medians and spreads are averages of the replicates' own."""
    median = math.exp(BETWEEN**2 / 2) * math.expm1(FOLD)
    mean = median * math.exp(INSIDE**2 / 2)
    whole = BETWEEN**2 + INSIDE**2
    variance = math.exp(whole) * math.expm1(whole) * (1 + math.exp(2 * FOLD)) / 2
    spread = math.sqrt(math.pi) * math.erf(INSIDE / 2) * mean
    return [mean, math.exp(FOLD), mean / math.sqrt(variance), median, spread]


TRUTHS = {
    "normal": [1, 11 / 10, 1 / math.sqrt(0.5**2 + (1 + 1.3**2) / 2), 1, 0.3],
    "lognormal": lognormal_truths(),
}


def covers(law: str, count: int, role: str, rng: np.random.Generator) -> list[float]:
    """Simulate two conditions. Blocks hold half of the variance between the replicates."""
    treated, number, _ = np.indices((2, count, ROWS)).reshape(3, -1)
    level = rng.normal(size=(2, count))
    if role == "block":
        level = (level + rng.normal(size=count)) / math.sqrt(2)
    level, noise = level[treated, number], rng.normal(size=len(treated))
    values = 10 + treated + 0.5 * level + (1 + 0.3 * treated) * noise
    if law == "lognormal":
        values = np.exp(FOLD * treated + BETWEEN * level + INSIDE * noise)
    replicate = number + count * treated * (role == "unit")
    data = pd.DataFrame({"y": values, "g": treated, "replicate": replicate})
    fit = ot_anova("y ~ C(g)", data, **{role: "replicate"}, bins=2, **quiet(0, 1))
    tables = (fit.compare(effect=effect).table.iloc[0] for effect in EFFECTS)
    return [own.lower <= true <= own.upper for own, true in zip(tables, TRUTHS[law], strict=True)]


def effects(fraction: float) -> str:
    """Coverage, with cells inside 3 and 5 replicates."""
    rows = []
    for law, count, role in itertools.product(TRUTHS, (3, 5), ("unit", "block")):
        name = f"{law}, {count} {role}s"
        found = repeat(name, partial(covers, law, count, role), int(400 * fraction))
        rows.append([name, *map(percent, found.mean(axis=0))])
    return markdown(["data", *EFFECTS], rows)


if __name__ == "__main__":
    main("validation.md", {"effects": effects}, __doc__)
