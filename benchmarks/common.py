"""What the studies share: running simulations on all cores, and writing tables into docs/."""

import argparse
import re
import subprocess
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

from otanova import OTAnovaWarning

DOCS = Path(__file__).resolve().parent.parent / "docs"
#: Tables that are too long for the manual.
RESULTS = Path(__file__).resolve().with_name("results")
ALPHA = 0.05
RUNS_PER_TASK = 25


def repeat(
    name: str, trial: Callable[[np.random.Generator], Any], runs: int, *, show: bool = True
) -> np.ndarray:
    """Stack the results of `runs` trials. Each trial's seed follows from `name` and its number."""

    def task(numbers: range) -> list[Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OTAnovaWarning)
            return [trial(np.random.default_rng([zlib.crc32(name.encode()), n])) for n in numbers]

    started, numbers = time.perf_counter(), range(runs)
    tasks = (delayed(task)(numbers[n : n + RUNS_PER_TASK]) for n in numbers[::RUNS_PER_TASK])
    results = np.array([result for found in Parallel(-1)(tasks) for result in found], dtype=float)
    means = np.round(results.mean(axis=0), 3).tolist() if show else "done"
    print(f"{name}: {means} ({time.perf_counter() - started:.0f} s)", flush=True)
    return results


def quiet(rng: np.random.Generator | int, draws: int) -> dict[str, Any]:
    """Return the options that a simulation sets: a fixed number of draws, on one thread."""
    return {"n_resamples": draws, "rng": rng, "n_jobs": 1, "progress": False}


def in_r(script: str, table: pd.DataFrame) -> pd.DataFrame:
    """Run an R script that reads input.csv and writes output.csv."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "input.csv"), index=False)
        Path(folder, "script.R").write_text(script, encoding="utf-8")
        subprocess.run(["Rscript", "script.R"], cwd=folder, check=True, capture_output=True)
        return pd.read_csv(Path(folder, "output.csv"))


def percent(rate: float) -> str:
    """Write a rate as a percentage, without the sign."""
    return "" if np.isnan(rate) else f"{100 * rate:.1f}"


def markdown(headers: Sequence[str], rows: Sequence[Sequence[Any]], text_columns: int = 1) -> str:
    """Write a Markdown table whose first columns are text."""
    align = ["left"] * text_columns + ["right"] * (len(headers) - text_columns)
    return tabulate(rows, headers, "pipe", disable_numparse=True, colalign=align)


def main(
    page: str | Path,
    studies: Mapping[str, Callable[[float], str]],
    description: str | None,
    *more_options: argparse.ArgumentParser,
) -> None:
    """Run the chosen studies, and put each one's text between its markers in a docs page."""
    parser = argparse.ArgumentParser(description=description, parents=more_options)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument(
        "--fraction", type=float, default=1.0, help="do this share of the work, and only print"
    )
    arguments = parser.parse_args()
    for name in arguments.studies or studies:
        text = studies[name](arguments.fraction)
        print(text, flush=True)
        if arguments.fraction == 1:
            replace_section(page, name, text)


def replace_section(file: str | Path, name: str, text: str) -> None:
    """Put text between the markers of this name in a page, or else among the long tables."""
    page = DOCS / file
    if f"<!-- {name} -->" not in page.read_text(encoding="utf-8"):
        page = RESULTS / "studies.md"
    pattern = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    updated, count = pattern.subn(lambda _: f"{text}\n", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} needs one pair of markers for {name!r}.")
    page.write_text(updated, encoding="utf-8")
