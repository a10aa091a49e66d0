"""Speed and memory, each as a ratio to a peer in the same run: docs/speed.md."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import DOCS, main, markdown
from ot.lp.emd_wrap import emd_c
from scipy.spatial.distance import cdist
from workloads import EXPERIMENTS, GRID, MICROTUBULES, numeric_data

from otanova import OTAnovaResult, __version__, datasets, ot_anova, ot_screen, read_table
from otanova.engines.fdott.nulls.gaussian import PairPlugIn, PlugIn
from otanova.transport.matrix import MatrixNorm

DRAWS, BASELINE_DRAWS = 1999, 10
HEADERS = ["workload", "peer", "otanova (s)", "peer (s)", "ratio"]
PLUG_IN: dict[str, Any] = {"method": "plug-in", "n_resamples": DRAWS}
STEPS = ("fit", "print", "compare", "check", "report", "where")
#: Another checkout gets this many times our CPU seconds for a step, but within these bounds.
CAP_TIMES, SHORTEST_CAP, LONGEST_CAP, LONGEST_CAP_OF_FIT = 12, 2, 25, 45


class Timing(NamedTuple):
    """A step's CPU seconds, and the most MB on top of the table until it ended."""

    seconds: float
    megabytes: float


def timed(
    workload: str, size: int, package: Path = DOCS.parent, caps: dict[str, float] | None = None
) -> dict[str, Timing]:
    """Run one of workloads.py on one thread, with the otanova that lies in the folder `package`."""
    script = Path(__file__).with_name("workloads.py")
    command = [sys.executable, str(script), workload, str(size)]
    command += [f"{step}={cap}" for step, cap in (caps or {}).items()]
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True, text=True)
    lines = map(str.split, done.stdout.splitlines())
    return {step: Timing(*map(float, numbers)) for step, *numbers in lines}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the best of some timings."""
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def megabytes(code: str, setup: str = "") -> float:
    """Return by how much code raises the resident memory of a new process, on Linux."""
    script = (
        f"import otanova, pandas, re\n{setup}\n"
        "kb = lambda key: int(re.search(key + r':\\s+(\\d+)', "
        "open('/proc/self/status').read())[1])\n"
        f"open('/proc/self/clear_refs', 'w').write('5')\nbefore = kb('VmRSS')\n{code}\n"
        "print((kb('VmHWM') - before) / 1000)"
    )
    command = [sys.executable, "-c", script]
    return float(
        subprocess.run(
            command, capture_output=True, check=True, cwd=os.path.dirname(__file__) or "."
        ).stdout
    )


def reduced(vectors: np.ndarray, cost: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """Return the problems from each vector's positive to its negative part."""
    return [(v[v > 0], -v[v < 0], cost[np.ix_(v > 0, v < 0)].copy()) for v in vectors]


def pot_seconds(vectors: np.ndarray, cost: np.ndarray) -> float:
    """Time POT's compiled core alone, without the checks of ot.emd2."""
    problems = reduced(vectors, cost)
    return seconds(lambda: [emd_c(*problem, 10**8, 1) for problem in problems], 2)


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
    return row(name, ours / count, "POT's core", pot_seconds(noise, cost) / count)


def tables(fraction: float) -> str:
    """Single solves and whole tables against their peers."""
    rows = [one_solve(shape, count) for shape, count in (((5, 5), 1000), ((10, 6, 8), 100))]
    cells = datasets.microtubules(image_sd=0)
    plug_in = partial(ot_anova, MICROTUBULES, cells, **GRID, **PLUG_IN, n_jobs=1, progress=False)
    fit = plug_in()
    recipe = baseline(fit, list(fit.contrasts.values()))
    rows.append(
        row("microtubules, like for like", seconds(plug_in, 1), "the paper's recipe", recipe)
    )
    default = seconds(partial(ot_anova, MICROTUBULES, cells, **GRID, progress=False), 2)
    rows.append(
        row("the same with the defaults, two threads", default, "the paper's recipe", recipe)
    )
    return markdown(HEADERS, rows, 2)


def files(fraction: float) -> str:
    """Reading, against pandas with its defaults."""
    rng, rows = np.random.default_rng(0), []
    wide = pd.DataFrame(rng.normal(size=(200, 5000)).round(4)).add_prefix("gene")
    with tempfile.TemporaryDirectory() as folder:
        for name, table, ending, peer in (
            ("CSV, 1,000,000 rows", numeric_data(1_000_000), "csv", pd.read_csv),
            ("CSV, 5,000 columns", wide, "csv", pd.read_csv),
            ("xlsx, 20,000 rows", numeric_data(20_000), "xlsx", pd.read_excel),
        ):
            path = os.path.join(folder, f"table.{ending}")
            (table.to_csv if ending == "csv" else table.to_excel)(path, index=False)
            reads = [partial(read, path) for read in (read_table, peer)]
            rows.append(row(name, seconds(reads[0]), f"`{peer.__name__}`", seconds(reads[1])))
            if len(table) == 1_000_000:
                memory = [
                    megabytes(f"{read}({path!r})")
                    for read in ("otanova.read_table", "pandas.read_csv")
                ]
    text = (
        f"The long CSV file took {memory[0]:.0f} MB of memory, against {memory[1]:.0f} MB in "
        f"pandas."
    )
    return f"{markdown(HEADERS, rows, 2)}\n\n{text}"


def single_cells(cells: int, genes: int) -> Any:
    """Simulate an AnnData: 8% non-zero, with 12 donors in 2 conditions."""
    from anndata import AnnData
    from scipy import sparse

    rng, filled = np.random.default_rng(0), int(genes * 0.08)
    columns = np.empty((cells, filled), dtype=np.int32)
    values = np.empty((cells, filled), dtype=np.float32)
    for start in range(0, cells, 5000):  # one gene of each 12 or 13 is seen in a cell
        shape = columns[start : start + 5000].shape
        columns[start : start + 5000] = 12.5 * np.arange(filled) + rng.integers(12, size=shape)
        values[start : start + 5000] = np.log1p(
            rng.geometric(0.6, shape) * rng.lognormal(0, 0.3, (shape[0], 1))
        )
    starts = np.arange(cells + 1, dtype=np.int32) * filled
    matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (cells, genes))
    obs = pd.DataFrame(
        {"donor": rng.integers(12, size=cells), "stim": rng.choice(["no", "yes"], cells)}
    )
    return AnnData(matrix, obs.astype("category").rename(index=str))


def screen_cells(data: Any) -> pd.DataFrame:
    """Screen on one worker."""
    return ot_screen(None, "~ stim", data, block="donor", test="changes", n_jobs=1, progress=False)


def screens(fraction: float) -> str:
    """Screens on one worker."""
    import numba
    import scanpy

    numba.set_num_threads(1)
    scanpy.settings.n_jobs = 1
    wilcoxon = partial(
        scanpy.tl.rank_genes_groups,
        groupby="stim",
        groups=["yes"],
        reference="no",
        method="wilcoxon",
    )
    small = single_cells(1000, 200)
    screen_cells(small), wilcoxon(small)  # so that neither is timed while it compiles
    data = single_cells(50_000, int(20_000 * fraction))
    times = [seconds(partial(work, data), 1) for work in (screen_cells, wilcoxon)]
    rows = [row("20,000 genes × 50,000 cells", times[0], "scanpy's Wilcoxon", times[1])]
    setup = f"import speed\ndata = speed.single_cells(50_000, {data.n_vars})"
    memory = megabytes("speed.screen_cells(data)", setup)
    del data
    growth = [
        seconds(partial(screen_cells, single_cells(n, int(2000 * fraction))), 2)
        for n in (50_000, 500_000)
    ]

    loop, changes, fdott = (
        timed(f"screen-{test}", int(2000 * fraction))["fit"].seconds
        for test in ("ols", "changes", "fdott")
    )
    rows.append(row("2,000 responses × 5,000 rows", changes, "a loop of `ols` + `anova_lm`", loop))
    rows.append(row('the same with `test="fdott"`', fdott, "the same", loop))
    return markdown(HEADERS, rows, 2) + (
        f"\n\nThe first took {memory:.0f} MB above the data. With 2,000 genes, 500,000 cells took "
        f"{growth[1] / growth[0]:.1f} times as long as 50,000."
    )


def experiments(against: Path | None, fraction: float) -> str:
    """Whole experiments at two sizes. A trial run takes a fraction of the smaller one alone."""
    rows = []
    for key, experiment in EXPERIMENTS.items():
        reduced_size = max(int(experiment.sizes[0] * fraction), experiment.least)
        for size in experiment.sizes if fraction == 1 else [reduced_size]:
            label, ours = experiment.label.format(size), timed(key, size)
            printed = ours["fit"].seconds + ours["print"].seconds
            peer = timed(f"{key}-ols", size)["fit"]
            table = experiment.data(size).memory_usage().sum() / 1e6
            peaks = (ours["fit"].megabytes, max(own.megabytes for own in ours.values()))
            times = [f"{ours[step].seconds:.2f}" if step in ours else "" for step in STEPS]
            memory = [f"{table:.1f}", *(f"{peak:.0f}" for peak in (*peaks, peer.megabytes))]
            rows.append([label, *times, f"{peer.seconds / printed:.2g}×", *memory])
            print(*filter(None, rows[-1]), sep=" | ", flush=True)
            if against:
                print(f"    against {against}: {ratios(key, size, ours, against)}", flush=True)
    memory = ["table (MB)", "fit (MB)", "all (MB)", "`ols` (MB)"]
    return markdown(["experiment", *STEPS, "ratio", *memory], rows)


def ratios(workload: str, size: int, ours: dict[str, Timing], other: Path) -> str:
    """Write how many times as long each step takes in another checkout."""
    if "where" in ours and not (other / "otanova" / "results" / "where.py").exists():
        return "it has no where()"
    caps = {}
    for step, timing in ours.items():
        longest = LONGEST_CAP_OF_FIT if step == "fit" else LONGEST_CAP
        caps[step] = float(np.clip(CAP_TIMES * timing.seconds, SHORTEST_CAP, longest))
    found = []
    for step, theirs in timed(workload, size, other, caps).items():
        ratio = min(theirs.seconds, caps[step]) / ours[step].seconds
        over = "over " * (theirs.seconds == np.inf)
        found.append(f"{step} {over}{ratio:.1f}× ({theirs.megabytes:.0f} MB)")
    return ", ".join(found)


def machine(fraction: float) -> str:
    """Where the figures were measured."""
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numpy", "pandas", "numba", "POT", "statsmodels", "scanpy")
    )
    return (
        f"Measured with otanova {__version__} on {os.cpu_count()} cores "
        f"({platform.machine()}), with Python {platform.python_version()}, {packages}."
    )


if __name__ == "__main__":
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument(
        "--against",
        type=Path,
        metavar="PATH",
        help="another checkout, whose times for the experiments are printed as ratios to ours",
    )
    other = options.parse_known_args()[0].against
    if other and not (other / "otanova").is_dir():
        options.error(f"{other} has no folder otanova.")
    studies = {study.__name__: study for study in (machine, tables, screens, files)}
    main("speed.md", studies | {"experiments": partial(experiments, other)}, __doc__, options)
