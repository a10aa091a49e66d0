"""False positives and coverage in random scenarios: benchmarks/calibration.csv, docs/validation.md.

Settle the rules first. Then run a seed that nobody has looked at, and publish that run.
"""

import argparse
import time
import warnings
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALPHA, DOCS, markdown, percent, quiet, replace_section
from joblib import Parallel, delayed
from scenarios import Scenario

from otanova import OTAnovaError, OTAnovaResult, OTAnovaWarning, ot_anova

TABLE = Path(__file__).with_name("calibration.csv")
LIMIT, LEAST_COVERAGE = 0.075, 0.93
PARTS = ("location", "spread", "shape", "dependence", "any")
#: Every FAR_TAIL-th data set gets 999 draws, and the others 99. Every second gets post-hoc tests.
FAR_TAIL = 20
Found = dict[tuple[str, str], float]


def null_pvalues(scenario: Scenario, fit: OTAnovaResult) -> Found:
    """Return the p-values, by test and term, whose null hypothesis is true."""
    table, changes, found = fit.table, fit.changes(), {}
    shifts, stretches = scenario.a_shift != 0, scenario.a_stretch != 1
    for term in table.index:
        if "A" not in term and not ("linear" in term and scenario.slope == 0):
            continue
        acts = {"location": shifts, "spread": stretches, "any": shifts or stretches}
        if term != "A":
            acts = {}
        if not (shifts or stretches):
            found["FDOTT", term] = table.loc[term, "PR(>T)"]
        for part in PARTS:
            if f"p-{part}" in changes and not acts.get(part):
                found[part, term] = changes.loc[term, f"p-{part}"]
    return found


def post_hoc(scenario: Scenario, fit: OTAnovaResult) -> Found:
    """Return the least p of truly equal pairs; and 0 if an interval missed its mean, else 1."""
    found = {}
    if scenario.a > 2 and scenario.a_stretch == 1:  # with two levels, Tukey's test is the table's
        pairs = fit.tukey_hsd("A").table
        equal = (pairs.group1 != 0) | (scenario.a_shift == 0)
        found["Tukey", "A"] = pairs["p-adj"][equal].min()
    pairs = fit.differences("A")
    pairs = pairs[(pairs.response == pairs.response[0]) & (pairs.part == pairs.part[0])].dropna()
    truth = np.where(pairs.group1 == 0, -scenario.a_shift, 0)
    if len(pairs):
        found["intervals", "A"] = float(((pairs.lower <= truth) & (truth <= pairs.upper)).all())
    return found


def run(seed: int, number: int, datasets: int) -> dict[str, object]:
    """Analyse the data sets of one scenario. A rate is the mean over the null terms."""
    scenario, started = Scenario.draw(np.random.default_rng([seed, number])), time.process_time()
    pvalues, far, cautioned, refused = defaultdict(list), [], [], 0
    for repeat in range(datasets):
        rng = np.random.default_rng([seed, number, repeat])
        draws = 99 if (repeat + 2) % FAR_TAIL else 999
        # Where A acts, FDOTT's table has no null term, and two bins save its time.
        unused = scenario.a_stretch != 1 or (
            scenario.a_shift and not (repeat % 2 and scenario.a > 2)
        )
        coarse = unused and draws == 99  # its cautions are not those that a user would get
        options = scenario.options | quiet(rng, 1 if unused else draws)
        options |= {"bins": 2} if coarse else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OTAnovaWarning)
            try:
                data = scenario.simulate(rng)
                fit = ot_anova(scenario.formula, data, **options)
            except OTAnovaError:
                refused += 1
                continue
            found = null_pvalues(scenario, fit) | (post_hoc(scenario, fit) if repeat % 2 else {})
        cautioned += [any(w.category is OTAnovaWarning for w in caught)] * (not coarse)
        for key, pvalue in found.items():
            if not np.isnan(pvalue):
                pvalues[key].append(pvalue)
                far += [pvalue] * (key[0] == "FDOTT" and draws == 999)

    row = {
        "number": number,
        **asdict(scenario),
        "cautioned": np.mean(cautioned),
        "refused": refused,
    }
    for test in dict.fromkeys(test for test, _ in pvalues):
        by_term = [np.array(found) for (own, _), found in pvalues.items() if own == test]
        joined = np.concatenate(by_term)
        tail = np.array(far) if test == "FDOTT" else joined
        row |= {
            test: np.mean(joined <= ALPHA),
            f"{test} data sets": max(map(len, by_term)),
            f"{test} worst term": max(np.mean(found <= ALPHA) for found in by_term),
            f"{test} at 1%": np.mean(joined <= 0.01),
            f"{test} at 0.1%": np.mean(tail <= 0.001) if len(tail) else np.nan,
        }
    return row | {"seconds": time.process_time() - started}


def beyond(table: pd.DataFrame, test: str) -> pd.Series:
    """Whether a scenario without a caution lies over two standard errors above its limit."""
    limit = 1 - LEAST_COVERAGE if test == "intervals" else LIMIT
    error = np.sqrt(limit * (1 - limit) / table[f"{test} data sets"])
    return (table[test] > limit + 2 * error) & (table.cautioned < 0.5)


def summary(table: pd.DataFrame) -> str:
    """Write the conclusions. A test counts in a scenario if half of the data sets allowed it."""
    names = {"Tukey": "Tukey's test, family-wise", "intervals": "intervals that miss a mean"}
    rows = []
    for test in ("FDOTT", "Tukey", *PARTS, "intervals"):
        own = _counted(table, test)
        tails = [own[f"{test} at {level}"].mean() for level in ("1%", "0.1%")]
        rows.append(
            [names.get(test, test), len(own), percent(own[test].mean())]
            + [percent(own[test][own.cautioned < 0.5].max()), int(beyond(own, test).sum())]
            + ["" if test in names else f"{100 * rate:.2f}" for rate in tails]
        )
    headers = ["test", "scenarios", "mean", "highest", "over the limit", "at 1%", "at 0.1%"]
    cautioned = int((table.cautioned >= 0.5).sum())
    return (
        markdown(headers, rows) + f"\n\nCautions fell on {cautioned} of the {len(table)} scenarios."
    )


def _counted(table: pd.DataFrame, test: str) -> pd.DataFrame:
    return table[table[f"{test} data sets"] >= table[f"{test} data sets"].max() / 2]


def draw(table: pd.DataFrame) -> None:
    """Draw one dot for each scenario and test."""
    from matplotlib.figure import Figure

    figure, tests = Figure((7, 3.2), layout="constrained"), ["FDOTT", "Tukey", *PARTS]
    ax = figure.subplots()
    for place, test in enumerate(tests):
        own = _counted(table, test)
        colours = np.where(own.cautioned < 0.5, "#0072B2", "#D55E00")
        ax.scatter(100 * own[test], place + 0.3 * np.sin(2.4 * own.number), 9, colours, alpha=0.7)
    ax.axvline(5, color="black", linewidth=0.8)
    ax.axvline(100 * LIMIT, color="black", linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(tests)), tests)
    ax.set(
        xlabel="false positives at α = 5% (%); orange: with a caution",
        ylim=(len(tests) - 0.4, -0.6),
    )
    figure.savefig(DOCS / "calibration.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "seed", type=int, nargs="?", help="leave out to rewrite the page from the CSV"
    )
    parser.add_argument("--scenarios", type=int, default=150)
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--trial", type=Path, metavar="CSV", help="write only this file")
    given = parser.parse_args()
    if given.seed is not None:
        jobs = (delayed(run)(given.seed, n, given.datasets) for n in range(given.scenarios))
        done = []
        for row in Parallel(-1, batch_size=1, return_as="generator")(jobs):
            done.append({"seed": given.seed, **row})  # written as it goes, for a look meanwhile
            pd.DataFrame(done).to_csv(given.trial or TABLE, index=False, float_format="%.4g")
    results = pd.read_csv(given.trial or TABLE)
    print(summary(results))
    if not given.trial:
        replace_section("validation.md", "level", summary(results))
        draw(results)
