"""The jobs that speed.py times in a new process, with whichever otanova is on the path.

    python benchmarks/workloads.py NAME REPEATS FRACTION

prints the CPU seconds of the first call and of the quickest, and the peak memory in MB (on Linux).
"""

import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otanova import datasets, ot_anova, ot_screen

MICROTUBULES = "radius + curvature + orientation ~ cell*vim*actin"
GRID: dict[str, Any] = {"bins": (10, 6, 8), "scale": "bins"}
QUIET: dict[str, Any] = {"n_jobs": 1, "progress": False}

#: What is timed. Each function below prepares one, from the share of the full work to do.
Job = Callable[[], object]


def numeric_data(rows: int) -> pd.DataFrame:
    """Simulate one response in a 2×2×2 design, where A, B and so A:B act."""
    rng = np.random.default_rng(0)
    a, b, c = rng.integers(2, size=(3, rows))
    labels = np.array(["low", "high"], dtype=object)
    return pd.DataFrame(
        {"y": rng.normal(0.5 * (a + b)), "A": labels[a], "B": labels[b], "D": labels[c]}
    )


def categorical_data(rows: int) -> pd.DataFrame:
    """Return `numeric_data` with Categorical factors, on which `ols` is quickest."""
    return numeric_data(rows).astype(dict.fromkeys("ABD", "category"))


def plate_data(compounds: int, doses: int) -> pd.DataFrame:
    """Simulate 60 rows a well, with effects of compound, of dose and of their interaction."""
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.3, (compounds, doses))
    means += rng.normal(0, 0.5, (compounds, 1)) + rng.normal(0, 0.5, doses)
    well = np.arange(compounds * doses).repeat(60)
    factors = {"compound": well // doses, "dose": well % doses, "well": well}
    return pd.DataFrame(factors).astype("category").assign(y=rng.normal(means.ravel()[well]))


def plates_in_blocks(compounds: int, doses: int) -> pd.DataFrame:
    """Simulate three runs of a plate, with 60 rows a well. Runs and single wells vary too."""
    rng = np.random.default_rng(1)
    plate = plate_data(compounds, doses)
    means = plate.groupby("well", observed=True).y.transform("mean")
    runs = []
    for run in range(3):
        wells = rng.normal(rng.normal(0, 0.3), 0.2, compounds * doses)[plate.well.cat.codes]
        runs.append(plate.assign(run=run, y=rng.normal(means + wells)))
    return pd.concat(runs, ignore_index=True)


def flow_data(cells: int, markers: int) -> pd.DataFrame:
    """Simulate 24 samples in a 2×2 design. Of 6 populations, the drug doubles one."""
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 2, (6, markers))
    populations = []
    for sample in range(24):
        shares = rng.gamma(50, size=6) * [1 + sample % 2, 1, 2, 3, 4, 5]
        populations.append(rng.choice(6, cells, p=shares / shares.sum()))
    sample = np.arange(24).repeat(cells)
    population = np.concatenate(populations)
    columns = {
        f"m{number}": rng.normal(own[population] + rng.normal(0, 0.1, 24)[sample])
        for number, own in enumerate(centres.T)
    }
    return pd.DataFrame(columns | {"drug": sample % 2, "geno": sample // 12, "sample": sample})


def course_data(times: int) -> pd.DataFrame:
    """Simulate 50 subjects in 2 groups that drift apart, with one value at each time."""
    rng = np.random.default_rng(0)
    subject, time = np.indices((50, times)).reshape(2, -1)
    means = rng.normal(size=50)[subject] + (1 + subject % 2) * time / times
    factors = {"subject": subject, "group": subject % 2, "time": time}
    return pd.DataFrame(factors).astype("category").assign(y=rng.normal(means))


def screen_data(fraction: float) -> tuple[list[str], pd.DataFrame]:
    """Simulate 2,000 responses without effects on 5,000 rows. Returns their names, and the data."""
    noise = np.random.default_rng(0).normal(size=(5000, int(2000 * fraction)))
    values = pd.DataFrame(noise).add_prefix("f")
    return list(values), pd.concat([categorical_data(5000), values], axis=1)


def printed(formula: str, data: pd.DataFrame, **options: Any) -> Job:
    """Fit both tests and print them."""
    return lambda: str(ot_anova(formula, data, **QUIET, **options))


def plate(compounds: int, doses: int, draws: int | None, fraction: float) -> Job:
    """Print a plate's table, with the default number of draws if none is given."""
    default = draws is None and fraction == 1
    n_resamples = "auto" if default else max(int((draws or 9999) * fraction), 1)
    return printed("y ~ compound*dose", plate_data(compounds, doses), n_resamples=n_resamples)


def pairs(method: str, compounds: int, doses: int, fraction: float) -> Job:
    """Compare all pairs of wells. The fit itself is not timed."""
    data = plate_data(compounds, max(int(doses * fraction), 1))
    fit = ot_anova("y ~ well", data, n_resamples=9, **QUIET)
    return partial(getattr(fit, method), "well")


def long_table(fraction: float) -> Job:
    return printed("y ~ A*B*D", categorical_data(int(1_000_000 * fraction)))


def long_table_by_ols(fraction: float) -> Job:
    return _ols(["y ~ A*B*D"], categorical_data(int(1_000_000 * fraction)))


def screen(test: str, fraction: float) -> Job:
    names, data = screen_data(fraction)
    return partial(ot_screen, names, "~ A*B", data, test=test, **QUIET)


def screen_by_ols(fraction: float) -> Job:
    names, data = screen_data(fraction)
    return _ols([f"{name} ~ A*B" for name in names], data)


def microtubules(fraction: float) -> Job:
    return printed(MICROTUBULES, datasets.microtubules(image_sd=0), **GRID)


def penguins(fraction: float) -> Job:
    return printed("body_mass_g ~ species*sex", datasets.penguins())


def images(fraction: float) -> Job:
    return printed("length ~ cell*vim*actin", datasets.microtubules(), unit="image")


def _ols(formulas: list[str], data: pd.DataFrame) -> Job:
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    return lambda: [anova_lm(smf.ols(formula, data).fit()) for formula in formulas]


WORKLOADS: dict[str, Callable[[float], Job]] = {
    "plate-96": partial(plate, 8, 12, None),
    "plate-384": partial(plate, 16, 24, None),
    "plate-96-999": partial(plate, 8, 12, 999),
    "plate-384-999": partial(plate, 16, 24, 999),
    "differences-96": partial(pairs, "differences", 8, 12),
    "differences-384": partial(pairs, "differences", 16, 24),
    "compare-96": partial(pairs, "compare", 8, 12),
    "compare-384": partial(pairs, "compare", 16, 24),
    "long": long_table,
    "long-ols": long_table_by_ols,
    "screen-fdott": partial(screen, "fdott"),
    "screen-changes": partial(screen, "changes"),
    "screen-ols": screen_by_ols,
    "microtubules": microtubules,
    "penguins": penguins,
    "images": images,
}


def main(name: str, repeats: int, fraction: float) -> None:
    """Prepare the job anew for each timing, so that none uses the results of another."""
    timings = []
    for _ in range(repeats):
        job = WORKLOADS[name](fraction)
        started = time.process_time()
        job()
        timings.append(time.process_time() - started)
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    kilobytes = int(re.findall(r"VmHWM:\s+(\d+)", status)[0])
    print(timings[0], min(timings), kilobytes / 1000)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
