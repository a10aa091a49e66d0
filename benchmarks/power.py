"""Power beside other tests, on simulated data: docs/validation.md.

`mixed` needs Rscript with lmerTest. `peers` needs scikit-bio, and is slow unless OMP_NUM_THREADS=1.
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import ALPHA, in_r, main, markdown, percent, quiet, repeat
from scenarios import Scenario
from scipy import optimize, stats
from scipy.spatial.distance import pdist, squareform

from otanova import OTAnovaResult, anova_table, ot_anova, ot_screen

DATASETS = 500
S = Scenario
#: What A does to rows of mean 0 and SD 1, and the part that should see it.
CHANGES = {
    "nothing": ("any", lambda rng, n: rng.normal(size=n)),
    "shift of 0.45 SD": ("location", lambda rng, n: rng.normal(0.45, 1, n)),
    "SD × 1.2": ("spread", lambda rng, n: rng.normal(0, 1.2, n)),
    "two peaks": ("shape", lambda rng, n: rng.choice([-0.9, 0.9], n) + rng.normal(0, 0.19**0.5, n)),
    "4% respond by 3 SD": ("shape", lambda rng, n: rng.normal(3 * (rng.random(n) < 0.04))),
    "skewed (gamma 8)": ("shape", lambda rng, n: (rng.gamma(8, size=n) - 8) / 8**0.5),
}


def with_replicates(change: str, rng: np.random.Generator) -> list[float]:
    """A 2×2 with 5 units of 100 rows.

    The units' means have an SD of 0.3, and their SDs vary by 6%.
    """
    from skbio import DistanceMatrix
    from skbio.stats.distance import permanova

    part, changed = CHANGES[change]
    values = np.vstack([rng.normal(size=(10, 100)), changed(rng, 1000).reshape(10, 100)])
    values = values * np.exp(rng.normal(0, 0.06, (20, 1))) + rng.normal(0, 0.3, (20, 1))
    unit = np.repeat(range(20), 100)
    data = pd.DataFrame({"y": values.ravel(), "A": unit // 10, "B": unit // 5 % 2, "unit": unit})
    result = ot_anova("y ~ A*B", data, unit="unit", **quiet(rng, 199))
    table, changes = anova_table(result, classical=True).loc["A"], result.changes().loc["A"]
    apart = DistanceMatrix(squareform(pdist(np.sort(values)) / 10))  # W₂
    return [
        result.pvalues["A"],
        changes["p-any"],
        changes[f"p-{part}"],
        table["PR(>T)"],
        table["PR(>F)"],
        stats.ks_2samp(values[:10].ravel(), values[10:].ravel(), method="asymp").pvalue,
        permanova(apart, np.arange(20) // 10, permutations=199, seed=rng)["p-value"],
        np.nan,
    ]


def with_six_responses(shifts: np.ndarray, rng: np.random.Generator) -> list[float]:
    """A 2×2 of 30 independent rows a condition."""
    values, row = rng.normal(size=(120, 6)), np.arange(120)
    values[60:] += shifts
    data = pd.DataFrame(values, columns=list("uvwxyz")).assign(A=row // 60, B=row // 30 % 2)
    result = ot_anova("u + v + w + x + y + z ~ A + B", data, **quiet(rng, 99))
    step = values[60:].mean(axis=0) - values[:60].mean(axis=0)
    hotelling = (
        30 * step @ np.linalg.solve((np.cov(values[60:].T) + np.cov(values[:60].T)) / 2, step)
    )
    return [*ours(result), np.nan, np.nan, np.nan, stats.f.sf(hotelling * 113 / (6 * 118), 6, 113)]


def in_three_blocks(rng: np.random.Generator) -> list[float]:
    """Two conditions in each of three blocks, with 100 rows a dish."""
    scenario = S("blocks", b=1, n=3, rows=100, unit_sd=0.1, shared_sd=1, a_shift=0.8)
    result = ot_anova(scenario.formula, scenario.simulate(rng), block="block", **quiet(rng, 199))
    return [*ours(result), anova_table(result, classical=True)["PR(>F)"]["A"], *[np.nan] * 3]


def ours(result: OTAnovaResult) -> list[float]:
    """Return A's p, any, location and FDOTT."""
    changes = result.changes().loc["A", ["p-any", "p-location"]]
    return [result.pvalues["A"], *changes, result.table["PR(>T)"]["A"]]


def rejections(name: str, trial: object, runs: float) -> list[str]:
    """Return the percentage of each p-value that is at most α."""
    pvalues = repeat(name, trial, int(runs), show=False)
    return [
        percent(rate) for rate in np.where(np.isnan(pvalues), np.nan, pvalues <= ALPHA).mean(axis=0)
    ]


def peers(fraction: float) -> str:
    """The shift model and FDOTT beside what a user would run instead."""
    trials = {name: partial(with_replicates, name) for name in CHANGES}
    trials["shift of 0.8 SD, in 3 blocks"] = in_three_blocks
    trials["1 of 6 responses shifts 0.7 SD"] = partial(with_six_responses, 0.7 * np.eye(6)[0])
    trials["all 6 shift 0.28 SD"] = partial(with_six_responses, np.full(6, 0.28))
    rows = [[name, *rejections(name, trial, DATASETS * fraction)] for name, trial in trials.items()]
    return markdown(
        ["change", "`p`", "`any`", "its part", "FDOTT", "ANOVA", "KS", "PERMANOVA", "Hotelling"],
        rows,
    )


#: Balanced designs with one value for each replicate: the levels of A and B, and the replicates.
BALANCED = {
    "2 groups of 3": ("rows", 2, 1, 3),
    "4 groups of 3": ("rows", 4, 1, 3),
    "2×2 groups of 3": ("rows", 2, 2, 3),
    "4 groups of 5": ("rows", 4, 1, 5),
    "2×2 groups of 10": ("rows", 2, 2, 10),
    "4 times, 5 subjects": ("subjects", 4, 1, 5),
    "3 times, 2 groups of 3 subjects": ("subjects", 3, 2, 3),
    "3 times, 2 groups of 6 subjects": ("subjects", 3, 2, 6),
    "4 conditions, 3 blocks": ("blocks", 4, 1, 3),
    "2×2, 3 blocks": ("blocks", 2, 2, 3),
    "2×3, 3 blocks": ("blocks", 2, 3, 3),
    "2×2, 6 blocks": ("blocks", 2, 2, 6),
    "2×3, 6 blocks": ("blocks", 2, 3, 6),
}


def errors(fraction: float) -> str:
    """Each `error` where the classical assumptions hold, for a shift that F finds in about 80%."""
    rows = []
    for number, (name, (kind, a, b, n)) in enumerate(BALANCED.items()):
        design = pd.DataFrame(itertools.product(*map(range, (a, b, n))), columns=["A", "B", "n"])
        options = {"rows": {}, "subjects": {"unit": ["B", "n"]}, "blocks": {"block": "n"}}[kind]
        df = (n - 1) * {"rows": a * b, "subjects": (a - 1) * b, "blocks": a * b - 1}[kind]
        critical = stats.f.isf(ALPHA, a - 1, df)
        centrality = optimize.brentq(lambda x: stats.ncf.sf(critical, a - 1, df, x) - 0.8, 1, 99)  # noqa: B023
        shift = np.sqrt(centrality / (n * b * (1 - 1 / a))) * (design[["A"]].to_numpy() == 0)
        noise = np.random.default_rng(number).normal(size=(len(design), int(4000 * fraction)))
        values = pd.DataFrame(shift + noise).add_prefix("y")
        screen = partial(ot_screen, list(values), "~ A*B" if b > 1 else "~ A", design.join(values))
        rows.append([name])
        for error in ("pooled", "auto", "separate"):
            table = screen(test="changes", error=error, moderate=False, progress=False, **options)
            rows[-1].append(percent(np.mean(table["p-location"][table.term == "A"] <= ALPHA)))
    return markdown(["design", '`"pooled"`', '`"auto"`', '`"separate"`'], rows)


def first_pair(scenario: Scenario, rng: np.random.Generator) -> list[float]:
    """Return the first pair's p-value by `compare`, by `tukey_hsd`, and by the classical Tukey."""
    fit = partial(ot_anova, scenario.formula, scenario.simulate(rng), **scenario.options)
    result = fit(**quiet(rng, 199))
    textbook = fit(error="pooled", question="location", bins=2, **quiet(0, 1))
    return [x.table["p-adj"][0] for x in (result.compare(), result.tukey_hsd(), textbook.compare())]


def pairs(fraction: float) -> str:
    """A pure shift of normal data in balanced designs: the classical test's best case."""
    many = partial(S, rows=30, shared_sd=5, b=1)
    scenarios = {
        "4 groups of 3 units": many("nested", a=4, n=3, a_shift=1.0),
        "3 groups of 6 units": many("nested", a=3, n=6, a_shift=0.55),
        "4 groups, 3 blocks": many("blocks", a=4, n=3, a_shift=1.1),
        "4 times, 5 subjects": many("paired", a=4, n=5, a_shift=0.7),
        "4 groups of 3 units, SD × 1.7": many("nested", a=4, n=3, a_stretch=1.7),
    }
    rows = [
        [name, *rejections(name, partial(first_pair, s), 1.2 * DATASETS * fraction)]
        for name, s in scenarios.items()
    ]
    return (
        "The next table is for one pair of levels, on 600 data sets with a pure shift, or in the "
        "last row a change of spread. "
        "`compare()` asks here for any change.\n\n"
    ) + markdown(["design", "`compare()`", "`tukey_hsd()`", "classical Tukey"], rows)


#: Rows of a control, or of a treated unit (`up` is 1) whose level is `unit`.
ECHOES = {
    "lognormal, 1.5-fold": lambda rng, unit, up: unit * 1.5**up * rng.lognormal(0, 0.5, len(up)),
    "gamma, 3-fold": lambda rng, unit, up: unit * 3**up * rng.gamma(2, size=len(up)),
    "Poisson mean from 2 to 5": lambda rng, unit, up: rng.poisson(unit * (2 + 3 * up)),
    "1.5-fold, and the CV rises 1.5-fold": lambda rng, unit, up: (
        unit * 1.5**up * rng.gamma(9 / 2.25**up, 2.25**up / 9)
    ),
}


def claims_variability(change: str, rng: np.random.Generator) -> float:
    """Whether the sentence says "more variable", of two groups of 5 units of 100 rows."""
    unit = np.arange(1000) // 100
    up = 1.0 * (unit >= 5)
    values = ECHOES[change](rng, rng.lognormal(0, 0.1, 10)[unit], up)
    data = pd.DataFrame({"y": values, "A": up, "unit": unit})
    return (
        "more variable"
        in ot_anova("y ~ A", data, unit="unit", bins=32, **quiet(rng, 99)).findings[0]
    )


def echoes(fraction: float) -> str:
    """How often a sentence claims more variability."""
    runs = int(0.6 * DATASETS * fraction)
    *implied, real = (repeat(own, partial(claims_variability, own), runs).mean() for own in ECHOES)
    return (
        f'A sentence said "more variable" of at most {percent(max(implied))}% of {runs} pure fold '
        f"or Poisson changes, and of {percent(real)}% in which the CV rose 1.5-fold too."
    )


_LMER = """
suppressMessages(library(lmerTest)); options(contrasts = c("contr.sum", "contr.poly"))
data <- transform(read.csv("input.csv"), A = factor(A), B = factor(B))
test <- function(d) anova(suppressMessages(lmer(y0 ~ {}, d)))["A", "Pr(>F)"]
p <- sapply(split(data, data$run), test)
write.csv(data.frame(p), "output.csv")
"""


def mixed(fraction: float) -> str:
    """Location beside lmerTest, on the same data."""
    cases = {
        "a lost dish of 4 blocks": (
            S("incomplete blocks", n=4, rows=1, shared_sd=2, a_shift=1.5),
            "A*B + (1|block)",
        ),
        "dropouts, within subjects": (
            S("dropouts", a=3, n=10, shared_sd=2, a_shift=0.8),
            "A*B + (1|unit)",
        ),
        "dropouts, between subjects": (
            S("dropouts", b=3, n=10, shared_sd=1, a_within=False, a_shift=1.4),
            "A*B + (1|unit)",
        ),
        "a covariate of the units": (
            S("covariate of units", b=1, n=8, rows=10, slope=0.5, a_shift=0.7),
            "A + x + (1|unit)",
        ),
        "a covariate of their rows": (
            S("covariate in units", b=1, n=5, rows=20, slope=0.5, a_shift=0.65),
            "A + x + (1|unit)",
        ),
        "a crossover": (S("crossover", n=6, shared_sd=2, a_shift=1.5), "A + B + (1|unit)"),
    }
    rows = []
    for number, (name, (scenario, model)) in enumerate(cases.items()):
        sets = [
            scenario.simulate(np.random.default_rng([number, run]))
            for run in range(int(0.6 * DATASETS * fraction))
        ]
        fits = (
            ot_anova(scenario.formula, data, **scenario.options, bins=2, **quiet(0, 1))
            for data in sets
        )
        ours = np.array([result.changes()["p-location"]["A"] for result in fits])
        theirs = in_r(
            _LMER.format(model),
            pd.concat(sets, keys=range(len(sets)), names=["run"]).reset_index(0),
        ).p
        rows.append([name, percent(np.mean(ours <= ALPHA)), percent(np.mean(theirs <= ALPHA))])
    return (
        "The irregular designs have 300 data sets with a random intercept, which is lmerTest's "
        "own model.\n\n"
    ) + markdown(["design", "location", "lmerTest"], rows)


def both_supports(scenario: Scenario, rng: np.random.Generator) -> list[float]:
    """Return FDOTT's p-value with the automatic support, and without binning."""
    data = scenario.simulate(rng)
    return [
        ot_anova(scenario.formula, data, bins=bins, **quiet(rng, 39)).table["PR(>T)"]["A"]
        for bins in ("auto", None)
    ]


def bins(fraction: float) -> str:
    """What the automatic support costs FDOTT, where it is not exact."""
    found = []
    for dimensions, n, shift in ((2, 150, 0.3), (10, 250, 0.5)):
        scenario = S(response="several", b=1, n=n, dimensions=dimensions, a_shift=shift)
        auto, exact = rejections(
            f"{dimensions}-D", partial(both_supports, scenario), 0.6 * DATASETS * fraction
        )
        found.append(f"{auto}% against {exact}% with {dimensions} responses and {2 * n} rows")
    start = "Just past the sizes that stay exact, FDOTT's power with automatic bins and with none"
    return f"{start} was {', and '.join(found)}."


def completers(rng: np.random.Generator) -> list[float]:
    """Return the p-value of location, and FDOTT's on the subjects who stayed to the end."""
    data = replace(S("dropouts"), a=3, n=25, shared_sd=0.5, serial=0.5).simulate(rng)
    stayed = data[data.groupby("unit").A.transform("size") == 3]
    whole, part = (
        ot_anova("y0 ~ A*B", rows, unit="unit", **quiet(rng, 99)) for rows in (data, stayed)
    )
    return [whole.changes()["p-location"]["A"], part.table["PR(>T)"]["A"]]


def dropouts(fraction: float) -> str:
    """Why FDOTT is left empty when subjects drop out."""
    location, fdott = rejections("completers", completers, DATASETS * fraction)
    return (
        f"When 50 subjects drop out after high values, FDOTT on those who stayed gave {fdott}% "
        f"false positives, and location on all of them {location}%."
    )


if __name__ == "__main__":
    main(
        "validation.md",
        {s.__name__: s for s in (peers, errors, pairs, echoes, mixed, bins, dropouts)},
        __doc__,
    )
