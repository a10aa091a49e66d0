"""False positives, Tukey's error and coverage, and power, on simulated data: docs/validation.md."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import ALPHA, DOCS, main, markdown, percent, quiet, repeat
from scenarios import STRONG, Scenario

from otanova import OTAnovaResult, anova_table, ot_anova, simulate

DATASETS, DRAWS = 2000, 99
#: For the plug-in beside the defaults, and for power.
FEWER_DATASETS = 500
SIZES = (3, 5, 10, 30, 200)
S = Scenario

LEVEL = {
    "One response": [
        *(S(n=n) for n in SIZES),
        *(S(design=(3,), n=n) for n in (3, 10, 200)),
        S(design=(2,), n=3),
        *(S(design=design, n=n) for design in ((3, 2), (2, 2, 2)) for n in (3, 10)),
        *(S(n=n, shape=shape) for shape in ("skewed", "tied") for n in (3, 30)),
        *(S(n=n, imbalance="A") for n in (3, 10)),
        *(S(n=n, imbalance="A", shape="skewed") for n in (5, 30, 200)),
        *(S(n=n, imbalance="B", noisy="B") for n in (3, 30)),
        S(design=(2,), n=5, imbalance="A", shape="skewed"),
        *(S(n=n, shape=shape) for shape in ("mixture", "crossover") for n in (5, 30)),
        S(n=10, shape="crossover", imbalance="A"),
    ],
    "Several responses": [
        *(S(response, n=n) for response in ("2-D", "4-D", "10-D") for n in SIZES),
        S("10-D", design=(3,), n=5),
        S("10-D", design=(2,), n=4),
        S("4-D", design=(3, 2), n=30),
        S("2-D", design=(2, 2, 2), n=5, shape="tied"),
        S("4-D", n=10, imbalance="A", shape="skewed"),
        S("10-D", n=200, imbalance="A"),
        S("2-D", n=10, imbalance="B", noisy="B"),
        S("4-D", n=30, shape="mixture"),
        S("4-D", n=30, shape="crossover"),
    ],
    "Categories, angles, distances": [
        *(S(response, n=n) for response in ("categorical", "circular") for n in (3, 10, 200)),
        S("categorical", design=(3, 2), n=5, imbalance="A"),
        S("circular", design=(2, 2, 2), n=5),
        *(S("distances", n=n) for n in (3, 5, 10, 30, 100, 200)),
        S("distances", design=(3,), n=10, imbalance="A"),
    ],
    "Replicates": [
        *(S(n=n, replicates=r) for r in ("nested", "blocked", "split-plot") for n in (3, 5, 10)),
        *(S(n=n, replicates="whole-plot") for n in (3, 10)),
        *(S(design=(2,), n=3, replicates=r) for r in ("nested", "paired")),
        S(design=(3, 2), n=5, replicates="paired"),
        S(design=(2, 2, 2), n=3, replicates="blocked"),
        S(design=(3, 2), n=3, replicates="nested", shape="skewed"),
        S(design=(2,), n=3, replicates="nested", imbalance="A", noisy="A"),
        S(design=(4,), n=3, replicates="nested", noisy="A"),
        S(design=(4,), n=3, replicates="blocked", noisy="A"),
        S(n=40, replicates="nested", shape="tied"),
        S(design=(2,), n=10, replicates="paired", rows=1),
        S(n=3, replicates="nested", rows=3, imbalance="A", shape="skewed"),
        S("4-D", n=10, replicates="nested", rows=3),
        S("10-D", design=(2,), n=30, replicates="paired", rows=1),
        S("2-D", n=3, replicates="blocked"),
        S("4-D", n=5, replicates="split-plot"),
        S("10-D", n=3, replicates="nested"),
        *(S(r, n=3, replicates="nested") for r in ("categorical", "circular", "distances")),
    ],
}
TUKEY = [
    *(S(design=(4,), n=n) for n in (3, 10, 200)),
    *(S(design=(4,), n=n, effect=1.5) for n in (3, 10, 200)),
    *(S(design=(3,), n=n, imbalance="A", shape="skewed") for n in (5, 30)),
    S(design=(3, 2), n=5, noisy="B"),
    S(n=30, noisy="B", imbalance="B"),
    S("categorical", design=(4,), n=10),
    S("circular", design=(3,), n=5),
    S("distances", design=(3,), n=10),
    S("2-D", design=(2,), n=50),
    S("4-D", n=10),
    S("10-D", design=(2,), n=30),
    *(S(design=(4,), n=3, replicates="nested", effect=effect) for effect in (0, 1.5)),
    S(design=(2,), n=3, replicates="nested", imbalance="A", noisy="A"),
    S(n=10, replicates="nested"),
    S(design=(4,), n=3, replicates="blocked", effect=1.5),
    S(n=5, replicates="split-plot"),
]
POWER = [
    S(design=(2,), n=3, effect=2.5),
    S(design=(2,), n=10, effect=1.1),
    S(design=(4,), n=30, effect=0.6),
    S(n=5, effect=1.1),
    S(n=30, effect=0.42),
    S(n=200, effect=0.16),
    S(design=(2,), n=3, replicates="nested", effect=1.0),
    S(design=(4,), n=5, replicates="nested", effect=0.6),
    S(n=5, replicates="nested", effect=0.38),
    S(design=(2,), n=3, replicates="blocked", effect=1.3),
    S(n=3, replicates="blocked", effect=0.55),
    S(design=(4,), n=3, replicates="blocked", effect=0.85),
    S(n=5, replicates="split-plot", effect=0.4),
    S(design=(4,), n=5, replicates="paired", effect=0.6),
]


def fit(scenario: Scenario, rng: np.random.Generator, **options: Any) -> OTAnovaResult:
    """Analyse one simulated data set, with the defaults unless `options` say otherwise."""
    options = scenario.options | quiet(rng, DRAWS) | options
    return ot_anova(scenario.formula, scenario.simulate(rng), **options)


def rejections(scenario: Scenario, rng: np.random.Generator, **options: Any) -> np.ndarray:
    """Return whether each term that holds A, and that is null without `effect`, was rejected."""
    pvalues = fit(scenario, rng, **options).table["PR(>T)"]
    special = {"mixture": ["A:B"], "crossover": ["A"]}.get(scenario.shape)
    return pvalues[special or [term for term in pvalues.index if "A" in term]].to_numpy() <= ALPHA


def rates(scenario: Scenario, runs: float, **options: Any) -> np.ndarray:
    """Return each such term's rate of rejection."""
    trial = partial(rejections, scenario, **options)
    return repeat(scenario.describe(), trial, int(runs)).mean(axis=0)


def level(fraction: float) -> str:
    """False positives with the defaults, beside the plug-in that takes rows as independent."""
    rows, parts = [], []
    for family, scenarios in LEVEL.items():
        table = []
        for scenario in scenarios:
            ours = rates(scenario, DATASETS * fraction)
            paper = rates(
                scenario, FEWER_DATASETS * fraction, method="plug-in", unit=None, block=None
            )
            rows.append((family, ours.mean(), ours.max(), paper.mean()))
            table.append([scenario.describe(), *map(percent, rows[-1][1:])])
        parts.append(
            f"### {family}\n\n" + markdown(["scenario", "default", "worst term", "plug-in"], table)
        )
    results = pd.DataFrame(rows, columns=["family", "default", "worst", "plug-in"])
    if fraction == 1:
        draw_levels(results)
    mean, most = (
        getattr(results, name)(numeric_only=True).map(percent) for name in ("mean", "max")
    )
    summary = (
        f"Over {len(results)} scenarios the defaults gave **{mean['default']}%** false positives "
        f"on average. The highest rate was {most['default']}% for a scenario, and {most['worst']}% "
        f"for a single term. The plug-in gave {mean['plug-in']}% on average, and up to "
        f"{most['plug-in']}%."
    )
    figure = "![False positives in each scenario, for the defaults and the plug-in]"
    return "\n\n".join([summary, f"{figure}(calibration.png)", *parts])


def draw_levels(results: pd.DataFrame) -> None:
    """Draw one dot for each scenario and method."""
    from matplotlib.figure import Figure

    figure = Figure((7.5, 3.6), layout="constrained")
    ax, families = figure.subplots(), list(LEVEL)
    place = results["family"].map(families.index) + 0.12 * np.sin(2.4 * np.arange(len(results)))
    for column, offset, colour, marker in (
        ("default", -0.18, "#0072B2", "o"),
        ("plug-in", 0.18, "#D55E00", "^"),
    ):
        ax.scatter(
            100 * results[column], place + offset, 14, colour, marker, label=column, alpha=0.8
        )
    ax.axvline(5, color="black", linewidth=0.8)
    ax.axvline(7.5, color="black", linewidth=0.8, linestyle=":")
    ax.set_xscale("symlog", linthresh=10, linscale=1.5)
    ticks = [0, 2.5, 5, 7.5, 10, 20, 50, 100]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks(range(len(families)), families)
    ax.set(xlabel="false positives at α = 5% (%; logarithmic above 10)", xlim=(0, 100))
    ax.invert_yaxis()
    ax.legend(frameon=False)
    figure.savefig(DOCS / "calibration.png", dpi=110)


def tukey_errors(scenario: Scenario, rng: np.random.Generator) -> list[float]:
    """Return whether any equal pair was rejected, and whether all intervals held their distance."""
    result = fit(scenario, rng, n_resamples=2 * DRAWS + 1)
    table = result.tukey_hsd().table
    cells = np.array(list(itertools.product(*map(range, scenario.design))))
    centres = STRONG * cells[:, 1:].sum(axis=1) + scenario.effect * (cells[:, 0] == 0)
    truth = np.array([abs(a - b) for a, b in itertools.combinations(centres, 2)])
    # The distance of a pure shift on a line is the shift. Other true distances are known only if 0.
    known = not truth.any() or (scenario.response, scenario.shape, scenario.noisy) == (
        "1-D",
        "normal",
        "",
    )
    covered = ((table["lower"] <= truth) & (truth <= table["upper"])).all()
    return [table["reject"][truth == 0].any(), covered if known else np.nan]


def tukey(fraction: float) -> str:
    """Family-wise error and simultaneous coverage, over all cells."""
    rows = []
    for scenario in TUKEY:
        name = scenario.describe()
        errors = repeat(name, partial(tukey_errors, scenario), int(DATASETS * fraction)).mean(
            axis=0
        )
        differ = "some" if scenario.effect or len(scenario.design) > 1 else "none"
        rows.append([name, differ, *map(percent, errors)])
    return markdown(["scenario", "cells that differ", "family-wise error", "coverage"], rows, 2)


def against_f(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """Return whether the transport test and the F test found the effect of A."""
    table = anova_table(fit(scenario, rng, n_resamples=499), classical=True)
    return table.loc["A", ["PR(>T)", "PR(>F)"]].to_numpy() <= ALPHA


def power(fraction: float) -> str:
    """Power for a pure shift of normal data, where the F test is at its best."""
    rows = []
    for scenario in POWER:
        name = scenario.describe()
        ours, classical = repeat(
            name, partial(against_f, scenario), int(2 * FEWER_DATASETS * fraction)
        ).mean(axis=0)
        rows.append(
            [name, f"{scenario.effect:g}", *map(percent, (ours, classical, ours - classical))]
        )
    return markdown(["scenario", "shift (SD)", "default", "F test", "difference"], rows)


def bins(fraction: float) -> str:
    """Power with the automatic support, a coarser one and a finer one."""
    rows = []
    for scenario in (
        S(n=30, effect=0.42),
        S("2-D", n=10, effect=1.0),
        S("2-D", n=30, effect=0.6),
        S("4-D", n=10, effect=1.4),
        S("4-D", n=30, effect=0.8),
        S("10-D", n=30, effect=1.2),
    ):
        found = [
            rates(scenario, FEWER_DATASETS * fraction, bins=bins)[0] for bins in (2, "auto", None)
        ]
        rows.append([scenario.describe(), f"{scenario.effect:g}", *map(percent, found)])
    return markdown(["scenario", "shift (SD)", "`bins=2`", '`bins="auto"`', "`bins=None`"], rows)


def choices(fraction: float) -> str:
    """False positives with the methods and bins that get a caution."""
    methods = ("auto", "plug-in", "bootstrap", "m-out-of-n", "half-sample", "rotation")
    rows = [
        [
            scenario.describe(),
            f"`{bins!r}`",
            *(
                percent(rates(scenario, FEWER_DATASETS * fraction, method=m, bins=bins).mean())
                for m in methods
            ),
        ]
        for scenario, bins in (
            (S(n=3), "auto"),
            (S(n=5, imbalance="A", shape="skewed"), "auto"),
            (S(n=30, imbalance="A", shape="skewed"), "auto"),
            (S("4-D", n=15), None),
            (S("10-D", n=15), None),
        )
    ]
    return markdown(["scenario", "bins", *methods], rows, 2)


def planned(scenario: Scenario, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return the power at `size` that one pilot predicts, with and without the correction."""
    return simulate.power(fit(scenario, rng), "A", size, n_resamples=200, rng=rng).to_numpy()[0]


def planning(fraction: float) -> str:
    """What `simulate.power` predicts from pilots, beside the power of real experiments."""
    rows = []
    for pilot, size in (
        (S(design=(2,), n=30), 120),
        (S(design=(2,), n=30, effect=0.3), 120),
        (S(design=(2,), n=30, effect=0.6), 60),
        (S(design=(2,), n=5, replicates="nested", effect=0.4), 10),
        (S("2-D", design=(2,), n=40, effect=0.4), 100),
    ):
        predicted = repeat(pilot.describe(), partial(planned, pilot, size), int(200 * fraction))
        true = rates(replace(pilot, n=size), FEWER_DATASETS * fraction)[0]
        middle = "–".join(f"{100 * q:.0f}" for q in np.quantile(predicted[:, 0], [0.25, 0.75]))
        medians = map(percent, np.median(predicted, axis=0))
        rows.append([pilot.describe(), f"{pilot.effect:g}", size, percent(true), *medians, middle])
    headers = [
        "pilot",
        "shift (SD)",
        "planned n",
        "true power",
        "median `power`",
        "median `uncorrected`",
        "quartiles of `power`",
    ]
    return markdown(headers, rows)


if __name__ == "__main__":
    studies = (level, tukey, power, bins, choices, planning)
    main("validation.md", {study.__name__: study for study in studies}, __doc__)
