"""Speed and memory, each as a ratio to a peer in the same run: docs/speed.md."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any
from unittest import mock

import numpy as np
import ot
import pandas as pd
import statsmodels.formula.api as smf
from common import ALPHA, main, markdown, percent
from scipy.spatial.distance import cdist
from statsmodels.stats.anova import anova_lm

from otanova import OTAnovaResult, anova_table, datasets, ot_anova, ot_screen
from otanova.engines.fdott.nulls.gaussian import PairPlugIn, PlugIn
from otanova.transport.matrix import MatrixNorm

DRAWS, BASELINE_DRAWS = 1999, 10
MICROTUBULES = "radius + curvature + orientation ~ cell*vim*actin"
FINGERPRINTS = "distances(x, y, metric='cityblock') + distances(angle) ~ origin*pattern"
GRID: dict[str, Any] = {"bins": (10, 6, 8), "scale": "bins", "progress": False}
PLUG_IN: dict[str, Any] = {"method": "plug-in", "n_resamples": DRAWS}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the best of some timings."""
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def megabytes(work: Callable[[], object]) -> float:
    """Return the peak of the memory that the work allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def pot_seconds(vectors: np.ndarray, cost: np.ndarray) -> float:
    """Time ot.emd2 alone on the reduced problems, from each vector's positive to negative part."""
    problems = [(v[v > 0], -v[v < 0], cost[np.ix_(v > 0, v < 0)].copy()) for v in vectors]
    return seconds(lambda: [ot.emd2(*problem, numItermax=10**8) for problem in problems])


def baseline(fit: OTAnovaResult, contrasts: Sequence[Any]) -> float:
    """Time the paper's recipe on some plug-in draws, and scale it to all of them."""
    engine = fit._analysis.fdott
    noise = engine.raw.resampler(
        PairPlugIn if engine.raw.sample.kind == "pairs" else PlugIn
    ).null.draw(np.random.default_rng(0), BASELINE_DRAWS)
    vectors = np.tensordot(np.vstack(contrasts)[:, engine.order], noise, 1)
    return pot_seconds(np.vstack(vectors), engine.raw.norm.cost_matrix()) * DRAWS / BASELINE_DRAWS


def row(name: str, ours: float, peer: str, theirs: float) -> list[str]:
    """Write one comparison."""
    print(name, ours, theirs, flush=True)
    return [name, peer, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}×"]


def one_solve(shape: tuple[int, ...], count: int) -> list[str]:
    """Compare the solvers on Gaussian noise over a grid."""
    points = np.indices(shape).reshape(len(shape), -1).T
    cost, noise = cdist(points, points), np.random.default_rng(0).normal(size=(count, len(points)))
    noise -= noise.mean(axis=1, keepdims=True)
    name = f"one solve, {'×'.join(map(str, shape))} grid, one thread"
    ours = seconds(partial(MatrixNorm(cost), noise))
    return row(name, ours / count, "`ot.emd2`", pot_seconds(noise, cost) / count)


def numeric_data(rows: int) -> pd.DataFrame:
    """Simulate one response in a 2×2×2 design, where A, B and so A:B act."""
    rng = np.random.default_rng(0)
    a, b, c = rng.integers(2, size=(3, rows))
    labels = np.array(["low", "high"], dtype=object)
    return pd.DataFrame(
        {"y": rng.normal(0.5 * (a + b)), "A": labels[a], "B": labels[b], "D": labels[c]}
    )


def tables(fraction: float) -> str:
    """Whole tables against their peers, what each device contributes, and growth with the rows."""
    rows = [
        one_solve(shape, count)
        for shape, count in (((5, 5), 1000), ((10, 6, 8), 200), ((29, 18), 200), ((60, 60), 2))
    ]
    cells = datasets.microtubules(image_sd=0)
    plug_in = partial(ot_anova, MICROTUBULES, **GRID, **PLUG_IN, n_jobs=2)
    default = partial(ot_anova, MICROTUBULES, **GRID)
    fit = plug_in(cells)
    recipe = baseline(fit, list(fit.contrasts.values()))
    times = [seconds(partial(run, cells)) for run in (plug_in, default)]
    name = f"microtubules ({len(fit.support)} bins, {len(cells):,} rows)"
    rows.append(row(f"{name}, plug-in, 1,999 draws", times[0], "baseline", recipe))
    rows.append(row(f"{name}, defaults", times[1], "baseline", recipe))

    fingers = partial(
        ot_anova, FINGERPRINTS, datasets.fingerprints(), bins=(29, 18), scale="bins", progress=False
    )
    prints = fingers()
    pairs = [np.eye(6)[i] - np.eye(6)[j] for i in range(6) for j in range(i)]
    name = (
        f"fingerprint distances (29×18 grid, {len(prints.support)} bins occupied), table and Tukey"
    )
    theirs = baseline(prints, [*prints.contrasts.values(), *pairs])
    rows.append(row(name, seconds(lambda: fingers().tukey_hsd(), 2), "baseline", theirs))

    numeric, many = partial(ot_anova, "y ~ A*B*D", progress=False), numeric_data(1_000_000)
    for kind, data in (
        ("text", many),
        ("Categorical", many.astype(dict.fromkeys("ABD", "category"))),
    ):
        classical = seconds(lambda data=data: anova_lm(smf.ols("y ~ A*B*D", data).fit()), 2)
        name = f"one response, 2×2×2, 1,000,000 rows, {kind} factors"
        rows.append(row(name, seconds(partial(numeric, data)), "`ols` + `anova_lm`", classical))

    tenfold = pd.concat([datasets.microtubules(image_sd=0, rng=seed) for seed in range(10)])
    growth = []
    for name, run, small, large in (
        ("microtubules, plug-in", plug_in, cells, tenfold),
        ("microtubules, defaults", default, cells, tenfold),
        ("one response, 1,000,000 rows", numeric, many, numeric_data(10_000_000)),
    ):
        memory = [megabytes(partial(run, data)) for data in (small, large)]
        slower = seconds(partial(run, large), 2) / seconds(partial(run, small), 2)
        growth.append([name, f"{memory[0]:.0f}", f"{slower:.1f}×", f"{memory[1] / memory[0]:.1f}×"])
    return "\n\n".join(
        [
            markdown(["workload", "peer", "otanova (s)", "peer (s)", "ratio"], rows, 2),
            "### What each device contributes",
            "On the microtubule table, each row adding to the one above:",
            devices(cells, recipe, times),
            "### Memory, and ten times the rows",
            markdown(
                ["workload", "peak above the data (MB)", "time, 10× rows", "memory, 10× rows"],
                growth,
            ),
            follow_ups(default, cells),
        ]
    )


def devices(cells: pd.DataFrame, recipe: float, times: list[float]) -> str:
    """Switch the devices on one by one."""
    serial = partial(ot_anova, MICROTUBULES, cells, **GRID, **PLUG_IN, n_jobs=1)
    fit, bounds = serial(), MatrixNorm.bounds
    with mock.patch.object(
        MatrixNorm, "bounds", lambda self, b, *_: bounds(self, b, -np.inf, np.inf)
    ):
        in_full = seconds(serial, 1)
    steps = {
        "baseline: 26 rows a draw on POT": recipe,
        "rows equal up to sign and scale solved once": baseline(
            fit, [L.iloc[:1] for L in fit.contrasts.values()]
        ),
        "the compiled simplex": in_full,
        "early exits from the simplex": seconds(serial, 2),
        "two threads": times[0],
        "stopping after 100 exceedances": times[1],
    }
    before = [recipe, *steps.values()]
    rows = [
        [name, f"{taken:.3g}", f"{earlier / taken:.1f}×", f"{recipe / taken:.0f}×"]
        for (name, taken), earlier in zip(steps.items(), before, strict=False)
    ]
    return markdown(["device", "seconds", "gain", "in all"], rows)


def follow_ups(run: Callable[[pd.DataFrame], OTAnovaResult], cells: pd.DataFrame) -> str:
    """Time follow-up calls on a new result, and again once it holds their draws."""
    rows = []
    for name, call in {
        '`tukey_hsd("cell:actin")`': lambda fit: fit.tukey_hsd("cell:actin"),
        '`adjust="hsd"`': lambda fit: anova_table(fit, adjust="hsd"),
        '`null_distribution("vim")`, as in `plot_null`': lambda fit: fit.null_distribution("vim"),
    }.items():
        work = partial(call, run(cells))
        rows.append([name, f"{seconds(work, 1):.2g}", f"{seconds(work, 1):.2g}"])
    return "### Follow-up calls\n\n" + markdown(
        ["on the microtubule table", "first (s)", "again (s)"], rows
    )


def in_new_process(code: str, setup: str = "", **environment: str) -> float:
    """Time code in a new interpreter."""
    script = (
        f"import time\n{setup}\nt = time.perf_counter()\n{code}\nprint(time.perf_counter() - t)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return float(done.stdout)


def starting(fraction: float) -> str:
    """Importing, and the first call that needs the solver."""
    pandas, ours, statsmodels = (
        min(in_new_process(f"import {name}") for _ in range(7))
        for name in ("pandas", "otanova", "statsmodels.api")
    )
    setup = "import otanova; data = otanova.datasets.penguins()"
    call = "otanova.ot_anova('bill_length_mm + bill_depth_mm ~ species*sex', data)"
    timings = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as cache:
            timings.append([in_new_process(call, setup, NUMBA_CACHE_DIR=cache) for _ in range(2)])
    first, cached = np.min(timings, axis=0)
    rows = [
        [name, peer, f"{taken:.2f}", f"{theirs:.2f}", f"{taken / theirs:.2f}×"]
        for name, taken, peer, theirs in (
            ("`import otanova`", ours, "`import pandas`", pandas),
            (
                "the first 2-D penguin table ever (compiles)",
                first,
                "`import statsmodels.api`",
                statsmodels,
            ),
            ("the same in any later process", cached, "`import statsmodels.api`", statsmodels),
        )
    ]
    return markdown(
        ["step", "peer", "otanova (s)", "peer (s)", "time relative to the peer"], rows, 2
    )


def distances(fraction: float) -> str:
    """Peak memory of a whole process that pairs 20,000 points a cell."""
    script = (
        "import resource, time, numpy as np, pandas as pd, otanova\n"
        "x, y = np.random.default_rng(0).random((2, 40_000))\n"
        "data = pd.DataFrame({'x': x, 'y': y, 'A': np.arange(40_000) % 2})\n"
        "t = time.perf_counter()\n"
        "otanova.ot_anova('distances(x, y) ~ A', data)\n"
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)"
    )
    # A child inherits its parent's peak unless a shell forks in between.
    command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, script]
    taken, peak = map(
        float, subprocess.run(command, capture_output=True, check=True).stdout.split()
    )
    return (
        f"Two cells of 20,000 points (400 million pairs) took {taken:.0f} s, and the whole "
        f"process peaked at {peak:.0f} MB."
    )


def screen(fraction: float) -> str:
    """A screen against loops, which are timed on 40 responses and scaled."""
    features, rng, design = int(2000 * fraction), np.random.default_rng(0), numeric_data(5000)
    real = np.arange(features) % 10 == 0
    shifts = real * rng.uniform(0.05, 0.3, features)
    values = rng.normal((design.A == "high").to_numpy()[:, None] * shifts)
    names = [f"f{number}" for number in range(features)]
    data = pd.concat([design, pd.DataFrame(values, columns=names)], axis=1)
    started = time.perf_counter()
    table = ot_screen(names, "~ A*B", data, progress=False)
    ours, rows = time.perf_counter() - started, []
    for peer, test in {
        "a loop of `ot_anova`": lambda formula: ot_anova(formula, data, progress=False),
        "a loop of `ols` + `anova_lm`": lambda formula: anova_lm(smf.ols(formula, data).fit()),
    }.items():
        loop = seconds(lambda test=test: [test(f"{name} ~ A*B") for name in names[:40]], 1)
        rows.append(
            row(f"{features:,} responses × 5,000 rows, 2×2", ours, peer, loop * features / 40)
        )
    found = {term: (part["p-adj"] <= ALPHA).to_numpy() for term, part in table.groupby("term")}
    false = (found["A"] & ~real).sum()
    return markdown(["workload", "peer", "otanova (s)", "peer (s)", "ratio"], rows, 2) + (
        f"\n\nA shifts {real.sum()} of the responses by 0.05–0.3 SD. At `p-adj` ≤ 0.05 the screen "
        f"found {found['A'].sum()}, of which {false} were false: an observed FDR of "
        f"{percent(false / max(found['A'].sum(), 1))}%. It found {found['B'].sum()} for B and "
        f"{found['A:B'].sum()} for A:B, which are null throughout."
    )


def machine(fraction: float) -> str:
    """Where the figures were measured."""
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "pandas", "numba", "POT", "statsmodels")
    )
    return (
        f"Measured on {os.cpu_count()} cores ({platform.machine()}), with Python "
        f"{platform.python_version()}, {packages}."
    )


if __name__ == "__main__":
    studies = (machine, tables, starting, distances, screen)
    main("speed.md", {study.__name__: study for study in studies}, __doc__)
