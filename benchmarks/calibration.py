"""False positives and coverage in random scenarios: benchmarks/calibration.csv, docs/validation.md.

Settle the rules first. Then run a seed that nobody has looked at, and publish that run.
"""

import argparse
import time
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALPHA, DOCS, markdown, percent, quiet, replace_section
from drawing import draw_scenario
from joblib import Parallel, delayed
from scenarios import Scenario
from truths import NOT_NEGATIVE, PARTS, Found, differs_at_all, null_pvalues, of_ratios, post_hoc

from otanova import OTAnovaError, OTAnovaWarning, ot_anova

TABLE = Path(__file__).with_name("calibration.csv")
#: The most false positives: in general, and with only 3 or 4 replicates.
LIMIT, LIMIT_IF_FEW = 0.075, 0.10
LEAST_COVERAGE = 0.93
#: Every FAR_TAIL-th data set gets 999 draws, and the others 99. Every second gets post-hoc tests.
FAR_TAIL = 20
#: Where FDOTT is not judged, two bins save its time. They bring cautions that a user would not get,
#: so this many data sets keep the default.
CAUTIONS_FROM = 60
TESTS = ("p", "FDOTT", *PARTS, "ratio")
FAMILIES = {
    "compare": "`compare()`, family-wise",
    "Tukey": "`tukey_hsd()`, family-wise",
    "equivalence": "`equivalence()`, at its margin",
}
INTERVALS = {
    "intervals": "intervals that miss a mean",
    "ratios": "intervals that miss a ratio",
    "quantiles": "intervals that miss a quantile",
}


def analyse(
    scenario: Scenario, repeat: int, draws: int, rng: np.random.Generator
) -> tuple[Found, bool | None]:
    """Analyse one data set. Returns what can be wrong, and whether the fit gave a caution."""
    data, follow_up = scenario.simulate(rng), bool(repeat % 2)
    # Where A acts, FDOTT's table has no null term, and only Tukey's test needs draws.
    needed = not differs_at_all(scenario) or (follow_up and scenario.a > 2)
    options = scenario.options | quiet(rng, draws if needed else 1)
    if coarse := not needed and repeat >= CAUTIONS_FROM:
        options |= {"bins": 2}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OTAnovaWarning)
        fit = ot_anova(scenario.formula, data, **options)
        cautioned = any(warning.category is OTAnovaWarning for warning in caught)
        found = null_pvalues(scenario, fit) | (post_hoc(scenario, fit) if follow_up else {})
        if scenario.law in NOT_NEGATIVE and not follow_up:
            caught.clear()
            with suppress(OTAnovaError):  # some replicate's mean is 0
                options |= {"question": "ratio", "n_resamples": 1}
                found |= of_ratios(scenario, ot_anova(scenario.formula, data, **options))
                found["ratio cautioned", ""] = float(not caught)
    return found, None if coarse else cautioned


def run(seed: int, number: int, datasets: int) -> dict[str, object]:
    """Analyse the data sets of one scenario. A rate is the mean over the null terms."""
    scenario, started = draw_scenario(np.random.default_rng([seed, number])), time.process_time()
    pvalues, far, cautioned, refused = defaultdict(list), defaultdict(list), [], 0
    for repeat in range(datasets):
        draws = 99 if (repeat + 2) % FAR_TAIL else 999
        try:
            found, caution = analyse(
                scenario, repeat, draws, np.random.default_rng([seed, number, repeat])
            )
        except OTAnovaError:
            refused += 1
            continue
        cautioned += [caution] * (caution is not None)
        for (test, term), pvalue in found.items():
            if not np.isnan(pvalue):
                pvalues[test, term].append(pvalue)
                if draws == 999 or test not in ("FDOTT", "p"):
                    far[test].append(pvalue)

    row = {
        "number": number,
        **asdict(scenario),
        "cautioned": np.mean(cautioned),
        "refused": refused,
    }
    for test in dict.fromkeys(test for test, _ in pvalues):
        by_term = [np.array(found) for (own, _), found in pvalues.items() if own == test]
        joined = np.concatenate(by_term)
        tail = np.array(far[test])
        row |= {
            test: np.mean(joined <= ALPHA),
            f"{test} data sets": max(map(len, by_term)),
            f"{test} worst term": max(np.mean(found <= ALPHA) for found in by_term),
            f"{test} at 1%": np.mean(joined <= 0.01),
            f"{test} at 0.1%": np.mean(tail <= 0.001) if len(tail) else np.nan,
        }
    return row | {"seconds": time.process_time() - started}


def cautioned(table: pd.DataFrame, test: str) -> pd.Series:
    """Whether at least half of a scenario's data sets got a caution."""
    own = table["ratio cautioned"] if test.startswith("ratio") else table.cautioned
    return own >= 0.5


def beyond(table: pd.DataFrame, test: str) -> pd.Series:
    """Whether a scenario without a caution lies over two standard errors above its limit."""
    limit = np.where(table.n <= 4, LIMIT_IF_FEW, LIMIT)
    if test in ("ratios", "quantiles"):
        limit = np.full(len(table), 1 - LEAST_COVERAGE)
    error = np.sqrt(limit * (1 - limit) / table[f"{test} data sets"])
    return (table[test] > limit + 2 * error) & ~cautioned(table, test)


def summary(table: pd.DataFrame) -> str:
    """Write the conclusions. A test counts in a scenario if half of the data sets allowed it."""
    names = {test: test for test in TESTS} | {"p": "`p`", "ratio": '`question="ratio"`'}
    rows = []
    for test, name in (names | FAMILIES | INTERVALS).items():
        own = _counted(table, test)
        plain = own[~cautioned(own, test)]
        highest = [plain[test][few].max() for few in (plain.n > 4, plain.n <= 4)]
        tails = [f"{100 * own[f'{test} at {level}'].mean():.2f}" for level in ("1%", "0.1%")]
        rows.append(
            [name, len(own), *map(percent, [own[test].mean(), *highest])]
            + [int(beyond(own, test).sum()), *(tails if test in TESTS else ["", ""])]
        )
    headers = ["test", "scenarios", "mean", "highest", "with 3 or 4 replicates", "over the limit"]
    text = markdown([*headers, "at 1%", "at 0.1%"], rows)
    doubted = table[cautioned(table, "p")]
    worst = doubted[[*TESTS, *FAMILIES]].max(axis=None)
    return (
        f"{text}\n\nCautions fell on {len(doubted)} of the {len(table)} scenarios. Among those, "
        f"the highest rate of any test was {percent(worst)}%."
    )


def _counted(table: pd.DataFrame, test: str) -> pd.DataFrame:
    return table[table[f"{test} data sets"] >= table[f"{test} data sets"].max() / 2]


def draw(table: pd.DataFrame) -> None:
    """Draw one dot for each scenario and test."""
    from matplotlib.figure import Figure

    figure, tests = Figure((7, 4), layout="constrained"), [*TESTS, *FAMILIES]
    ax = figure.subplots()
    for place, test in enumerate(tests):
        own = _counted(table, test)
        colours = np.where(~cautioned(own, test), "#0072B2", "#D55E00")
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
    parser.add_argument("--scenarios", type=int, default=180)
    parser.add_argument("--datasets", type=int, default=300)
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
