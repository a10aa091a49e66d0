"""The jobs that speed.py times in a new process, with whichever otanova is on the path.

    python benchmarks/workloads.py NAME SIZE [STEP=CAP ...]

prints a line for each step: its name, its CPU seconds, and the most MB that the process has held on
top of the table so far (on Linux). A step that reaches its cap of CPU seconds is stopped.
"""

import re
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otanova import OTAnovaResult, ot_anova, ot_screen

MICROTUBULES = "radius + curvature + orientation ~ cell*vim*actin"
GRID: dict[str, Any] = {"bins": (10, 6, 8), "scale": "bins"}
QUIET: dict[str, Any] = {"n_jobs": 1, "progress": False}

#: Named jobs, which are timed one after the other.
Steps = Iterator[tuple[str, Callable[[], object]]]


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


def plate_data(wells: int) -> pd.DataFrame:
    """Simulate 60 rows a well, with effects of compound, of dose and of their interaction."""
    rng = np.random.default_rng(0)
    compounds = round(np.sqrt(wells * 2 / 3))
    doses = wells // compounds
    means = rng.normal(0, 0.3, (compounds, doses))
    means += rng.normal(0, 0.5, (compounds, 1)) + rng.normal(0, 0.5, doses)
    well = np.arange(compounds * doses).repeat(60)
    factors = {"compound": well // doses, "dose": well % doses, "well": well}
    return pd.DataFrame(factors).astype("category").assign(y=rng.normal(means.ravel()[well]))


def plates_in_blocks(wells: int) -> pd.DataFrame:
    """Simulate three runs of a plate, with 60 rows a well. Runs and single wells vary too."""
    rng = np.random.default_rng(1)
    plate = plate_data(wells)
    means = plate.groupby("well", observed=True).y.transform("mean")
    runs = []
    for run in range(3):
        shifts = rng.normal(rng.normal(0, 0.3), 0.2, plate.well.nunique())
        runs.append(plate.assign(run=run, y=rng.normal(means + shifts[plate.well.cat.codes])))
    return pd.concat(runs, ignore_index=True)


def flow_data(markers: int, cells: int) -> pd.DataFrame:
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


def screen_data(responses: int) -> pd.DataFrame:
    """Simulate responses f0, f1, … without effects, on 5,000 rows."""
    noise = np.random.default_rng(0).normal(size=(5000, responses))
    return pd.concat([categorical_data(5000), pd.DataFrame(noise).add_prefix("f")], axis=1)


class Experiment(NamedTuple):
    """A kind of data at two sizes, and what is asked of it."""

    label: str  # with a place for the size
    data: Callable[[int], pd.DataFrame]
    sizes: tuple[int, int]
    least: int  # the size that is run first, untimed, to load all code
    formula: str
    options: dict[str, Any]
    follow_ups: tuple[str, ...]
    term: str  # whose levels are compared
    classical: str  # the right side for `ols`

    def steps(self, data: pd.DataFrame) -> Steps:
        """Fit, and follow up."""
        fits = []
        yield "fit", lambda: fits.append(ot_anova(self.formula, data, **QUIET, **self.options))
        for name in self.follow_ups if fits else ():
            yield name, partial(self._follow_up, fits[0], name)

    def steps_of_peer(self, data: pd.DataFrame) -> Steps:
        """Fit the classical ANOVA of each response."""
        responses = self.formula.split(" ~ ")[0].split(" + ")
        return _ols([f"{response} ~ {self.classical}" for response in responses], data)

    def _follow_up(self, fit: OTAnovaResult, name: str) -> object:
        if name == "report":
            with tempfile.TemporaryDirectory() as folder:
                return fit.report(Path(folder, "report.html"))
        if name in ("compare", "where"):
            return getattr(fit, name)(self.term)
        return str(fit) if name == "print" else fit.check()


def flow(markers: int, *follow_ups: str) -> Experiment:
    """Describe a cytometry experiment."""
    return Experiment(
        label=f"24 samples × {{:,}} cells × {markers} markers",
        data=partial(flow_data, markers),
        sizes=(5_000, 50_000),
        least=100,
        formula=" + ".join(f"m{number}" for number in range(markers)) + " ~ geno*drug",
        options={"unit": "sample"},
        follow_ups=follow_ups,
        term="drug",
        classical="geno*drug",
    )


def plates(factors: str, term: str) -> Experiment:
    """Describe three runs of a plate, whose first level of `term` is the control."""
    return Experiment(
        label=f"{{}} wells × 3 blocks, `{factors}`",
        data=plates_in_blocks,
        sizes=(96, 384),
        least=6,
        formula=f"y ~ {factors}",
        options={"block": "run", "control": {term: 0}},
        follow_ups=("print", "compare", "check"),
        term=term,
        classical=f"C(run) + {factors}",
    )


EXPERIMENTS = {
    "flow": flow(6, "print", "check", "report"),
    "regions": flow(10, "where", "print"),
    "wells": plates("well", "well"),
    "plates": plates("compound*dose", "compound"),
    "plate": Experiment(
        label="{} wells of independent rows",
        data=plate_data,
        sizes=(96, 384),
        least=96,
        formula="y ~ compound*dose",
        options={},
        follow_ups=("print", "compare"),
        term="compound",
        classical="compound*dose",
    ),
    "course": Experiment(
        label="50 subjects × {} times",
        data=course_data,
        sizes=(10, 100),
        least=3,
        formula="y ~ group*time",
        options={"unit": "subject"},
        follow_ups=("print", "check"),
        term="time",
        classical="subject + group*time",
    ),
    "long": Experiment(
        label="{:,} rows, 2×2×2",
        data=categorical_data,
        sizes=(100_000, 1_000_000),
        least=50_000,
        formula="y ~ A*B*D",
        options={},
        follow_ups=("print",),
        term="A",
        classical="A*B*D",
    ),
}


def screen(test: str, data: pd.DataFrame) -> Steps:
    """Screen all responses; with "ols", in a loop."""
    names = list(data.filter(regex=r"^f\d"))
    if test == "ols":
        yield from _ols([f"{name} ~ A*B" for name in names], data)
    else:
        yield "fit", partial(ot_screen, names, "~ A*B", data, test=test, **QUIET)


def _ols(formulas: list[str], data: pd.DataFrame) -> Steps:
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    yield "fit", lambda: [anova_lm(smf.ols(formula, data).fit()) for formula in formulas]


class Workload(NamedTuple):
    """What one process runs."""

    data: Callable[[int], pd.DataFrame]
    steps: Callable[[pd.DataFrame], Steps]
    least: int


WORKLOADS = {
    f"screen-{test}": Workload(screen_data, partial(screen, test), 30)
    for test in ("changes", "fdott", "ols")
}
for key, own in EXPERIMENTS.items():
    WORKLOADS[key] = Workload(own.data, own.steps, own.least)
    WORKLOADS[f"{key}-ols"] = Workload(own.data, own.steps_of_peer, own.least)


class Capped(BaseException):
    """A step has used up its time."""


def _stop(*_: object) -> None:
    raise Capped


def _megabytes(key: str) -> float:
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return int(re.findall(rf"{key}:\s+(\d+)", status)[0]) / 1000


def main(name: str, size: int, caps: dict[str, float]) -> None:
    """Time each step of a workload. One that was stopped has an infinite time."""
    warnings.simplefilter("ignore")
    workload = WORKLOADS[name]
    for _, job in workload.steps(workload.data(workload.least)):
        job()
    data = workload.data(size)
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # resets the peak
    before = _megabytes("VmRSS")
    signal.signal(signal.SIGPROF, _stop)
    for step, job in workload.steps(data):
        started = time.process_time()
        try:
            signal.setitimer(signal.ITIMER_PROF, caps.get(step, 0))
            job()
            signal.setitimer(signal.ITIMER_PROF, 0)
            seconds = time.process_time() - started
        except Capped:
            seconds = np.inf
        print(step, seconds, _megabytes("VmHWM") - before, flush=True)


if __name__ == "__main__":
    given = (text.split("=") for text in sys.argv[3:])
    main(sys.argv[1], int(sys.argv[2]), {step: float(cap) for step, cap in given})
