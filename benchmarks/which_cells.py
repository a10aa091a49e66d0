"""Shares, regions and responders: their level and power, in docs/validation.md."""

from functools import partial

import numpy as np
import pandas as pd
from common import ALPHA, main, markdown, percent, quiet, repeat

from otanova import ot_anova

# Shares of categories

#: Replicates in each of two conditions or more, whether they are blocks, each category's mean
#: share, and the SD of its logarithm between replicates.
EVEN = np.full(8, 1 / 8)
UNEVEN = np.array([0.4, 0.25, 0.15, 0.1, 0.05, 0.03, 0.015, 0.005])
CATEGORIES = {
    "8 alike, 3 units": (3, False, EVEN, [0.2] * 8),
    "0.5% to 40%, 3 units": (3, False, UNEVEN, [0.2] * 8),
    "0.5% to 40%, 3 blocks": (3, True, UNEVEN, [0.2] * 8),
    "one with 10 times the SD, 3 units": (3, False, EVEN, [0.6] + [0.06] * 7),
    "SDs from 0.03 to 1, 4 blocks": (4, True, UNEVEN[::-1], np.geomspace(1, 0.03, 8)),
    "SDs from 0.1 to 0.6, 4 + 2 + 2 + 2 units": (
        (4, 2, 2, 2),
        False,
        UNEVEN,
        np.geomspace(0.1, 0.6, 8)[::-1],
    ),
    "3 categories, 2 units": (2, False, np.array([0.6, 0.3, 0.1]), [0.1, 0.2, 0.4]),
}


#: The default, the F tests of the plain shares, and the default's ratios.
SHARE_TESTS = ({}, {"error": "pooled"}, {"question": "ratio"})


def in_categories(name: str, fold: float, rng: np.random.Generator) -> list[float]:
    """Whether each test finds a change of one category."""
    count, in_blocks, shares, sds = CATEGORIES[name]
    sizes = (count, count) if isinstance(count, int) else count
    group = np.repeat(range(len(sizes)), sizes)
    treated, number = group == 1, np.concatenate([range(size) for size in sizes])
    amounts = shares * rng.lognormal(0, sds, (len(treated), len(shares)))
    amounts[:, 2] *= fold**treated
    counts = rng.multinomial(1000, amounts / amounts.sum(axis=1, keepdims=True))
    row, kind = np.indices(counts.shape).reshape(2, -1)
    replicate = number if in_blocks else np.arange(len(treated))
    data = pd.DataFrame({"kind": kind.astype(str), "n": counts.ravel(), "g": group[row]})
    data["replicate"] = replicate[row]
    options = {"block" if in_blocks else "unit": "replicate", "question": "location"}
    fit = partial(ot_anova, "C(kind) ~ C(g)", data, counts="n", **options, **quiet(0, 1))
    return [fit(**own).pvalues.item() <= ALPHA for own in SHARE_TESTS]


def shares(fraction: float) -> str:
    """The test of shares beside the classical one."""
    rows = []
    for name in CATEGORIES:
        found = [
            repeat(f"{name} {fold}", partial(in_categories, name, fold), int(runs * fraction))
            for fold, runs in ((1, 600), (2.2, 200))
        ]
        rows.append([name, *(percent(rate) for own in found for rate in own.mean(axis=0))])
    headers = ["categories", "false positives", "plain F", "ratios", "power", "plain F", "ratios"]
    return markdown(headers, rows)


# A new population among others

#: Which of six markers each kind of cell has. The last kind is new, and has none of its own.
KINDS = 4 * np.array(
    [
        [1, 1, 0, 0, 0, 0],
        [0, 0, 1, 1, 0, 0],
        [0, 0, 0, 0, 1, 1],
        [1, 0, 1, 0, 0, 0],
        [0, 1, 0, 1, 1, 0],
    ]
)
#: The new share, the replicates, whether they are blocks, and the SDs between samples: of the
#: logarithm of each kind's amount, and of each marker's level.
POPULATIONS = {
    "1% new, 4 blocks": (0.01, 4, True, 0.15, 0.05),
    "2% new, 4 blocks": (0.02, 4, True, 0.15, 0.05),
    "none, 4 blocks": (0, 4, True, 0.15, 0.05),
    "none, 4 blocks, strong drift": (0, 4, True, 0.3, 0.5),
    "none, 3 units, kinds vary widely": (0, 3, False, 0.8, 0.1),
}


def with_population(name: str, rng: np.random.Generator) -> list[float]:
    """Whether `p`, its regions and `where` find a change, in samples of 2,000 cells."""
    new, count, in_blocks, variation, drift = POPULATIONS[name]
    samples = []
    for number, (treated, block) in enumerate(np.ndindex(2, count)):
        usual = rng.lognormal(0, variation, len(KINDS) - 1)
        chances = [*usual / usual.sum() * (1 - new * treated), new * treated]
        values = KINDS[rng.choice(len(KINDS), 2000, p=chances)] + rng.normal(size=(2000, 6))
        sample = pd.DataFrame(values + rng.normal(0, drift, 6), columns=list("abcdef"))
        samples.append(sample.assign(g=treated, replicate=block if in_blocks else number))
    options = {"block" if in_blocks else "unit": "replicate", "bins": 2}
    fit = ot_anova("a + b + c + d + e + f ~ g", pd.concat(samples), **options, **quiet(rng, 99))
    return [
        p <= ALPHA
        for p in (*fit.pvalues, *fit.changes()["p-regions"], fit.where().table["p-adj"].min())
    ]


def regions(fraction: float) -> str:
    """How often a change is found."""
    rows = []
    for name, (new, *_) in POPULATIONS.items():
        runs = int((60 if new else 200) * fraction)
        rows.append(
            [name, *map(percent, repeat(name, partial(with_population, name), runs).mean(axis=0))]
        )
    return markdown(["population", "`p`", "`p-regions`", "`where()`"], rows)


# Responders


def with_responders(share: float, in_blocks: bool, rng: np.random.Generator) -> list[float]:
    """The estimate; whether its interval lies beyond the true share; whether it leaves out 0."""
    treated, number, _ = np.indices((2, 4, 400)).reshape(3, -1)
    replicate = number if in_blocks else number + 4 * treated
    levels = rng.normal(0, 0.1, (2, 4))[treated, number] + in_blocks * rng.normal(size=4)[number]
    moved = treated * (rng.random(len(treated)) < share)
    data = pd.DataFrame({"y": levels + rng.normal(size=len(moved)) + 2 * moved, "g": treated})
    options = {"block" if in_blocks else "unit": "replicate", "bins": 2}
    fit = ot_anova("y ~ g", data.assign(replicate=replicate), **options, **quiet(0, 1))
    row = fit.compare(effect="responders").table.iloc[0]
    return [row.estimate, row.lower > share or row.upper < -share, row.reject]


def responders(fraction: float) -> str:
    """The estimate is a lower bound, so its interval should seldom lie above the truth."""
    rows = []
    for in_blocks in (True, False):
        for share in (0, 0.2, 0.6):
            name = f"{share:.0%} move, 4 {'blocks' if in_blocks else 'units'}"
            found = repeat(name, partial(with_responders, share, in_blocks), int(300 * fraction))
            rows.append([name, *map(percent, found.mean(axis=0))])
    return markdown(["truth", "mean estimate", "claims too many", "found"], rows)


if __name__ == "__main__":
    main("validation.md", {"shares": shares, "regions": regions, "responders": responders}, __doc__)
