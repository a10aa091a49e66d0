"""The simulation studies of Groppe et al. (2025), beside their figures: results/paper.md."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import ALPHA, RESULTS, main, markdown, percent, quiet, repeat
from numpy.typing import ArrayLike
from scipy import stats
from scipy.spatial.distance import cdist

from otanova import fdott, ot_anova, simulate

POINTS = np.indices((5, 5)).reshape(2, -1).T
COST = cdist(POINTS, POINTS)
#: Makes the groups' true measures for one data set.
Setting = Callable[[np.random.Generator], ArrayLike]

RUNS, DRAWS = 250, 199
INTERACTION = np.kron(np.eye(2) - 1 / 2, np.eye(3) - 1 / 3)

#: The means of ν, and the published power of FDOTT and of the barycenter test.
LOCAL_POWER = {
    (15, 13, 13, 13, 13, 13): (0.059, 0.057),
    (12, 12.4, 12.8, 13.2, 13.6, 14): (0.061, 0.057),
    (1, 13, 13, 13, 13, 13): (0.273, 0.223),
    (5, 9, 13, 17, 21, 25): (0.298, 0.284),
    (0, 13, 13, 13, 13, 13): (0.447, 0.348),
    (0, 6, 12, 18, 24, 30): (0.860, 0.790),
}
TUKEY_SIZES = ((20, 50, 70, 30), (60, 150, 210, 90), (160, 400, 560, 240))
#: Published rejections per 1,000 of the six pairs: for each size, unweighted and then weighted.
TUKEY = {
    (13, 13, 13, 13): """20 16 36 0 12 8 | 4 16 16 28 36 12 | 36 16 40 0 4 0 | 16 12 12 0 8 8
        | 4 0 36 0 0 0 | 4 4 8 12 12 4""",
    (16, 13, 13, 13): """104 120 140 0 12 0 | 64 100 52 24 40 12 | 624 596 656 0 4 0
        | 536 608 420 0 8 8 | 1000 1000 1000 0 0 0 | 1000 1000 988 12 12 4""",
    (13, 13, 16, 13): """20 92 36 44 12 56 | 8 76 16 312 36 132 | 36 664 40 496 4 628
        | 20 648 8 984 4 884 | 4 1000 36 1000 0 1000 | 4 1000 8 1000 12 1000""",
    (
        11,
        12 + 1 / 3,
        13 + 2 / 3,
        15,
    ): """28 56 408 0 52 12 | 12 56 172 32 92 32 | 32 456 992 0 420 16
        | 20 464 928 104 656 64 | 292 1000 1000 44 996 96 | 224 1000 1000 676 1000 328""",
}
METHODS = {
    "auto": {},
    "plug-in": {"method": "plug-in"},
    "pooled": {"method": "plug-in", "pool": True},
    "bootstrap": {"method": "bootstrap"},
    "m = n^0.5": {"method": "m-out-of-n"},
    "m = n^0.8": {"method": "m-out-of-n", "m_exponent": 0.8},
    "half-sample": {"method": "half-sample"},
    "rotation": {"method": "rotation"},
}


def poisson(means: tuple[float, ...]) -> np.ndarray:
    """Return Poisson probabilities of 0 to 24, normalised, on the 5×5 grid."""
    shares = np.array([stats.poisson.pmf(np.arange(25), mean) for mean in means])
    return shares / shares.sum(axis=1, keepdims=True)


def gaussian(rng: np.random.Generator, step: float = 0, steps: int = 0) -> np.ndarray:
    """Return setting II's measure, after moving mass symmetrically about its centre."""
    margin = np.diff(stats.norm.cdf(np.arange(6) + 0.5, 3, 1.5))
    shares = np.outer(margin, margin) / margin.sum() ** 2
    for _ in range(steps):
        i, j, sign = rng.integers(3), rng.integers(2), rng.choice([-1, 1])
        corners = [(i, j), (i, 4 - j), (4 - i, j), (4 - i, 4 - j)]
        if i == 2:  # on the middle row, the four points of symmetry are a cross
            corners = [(j, 2), (2, j), (2, 4 - j), (4 - j, 2)]
        if min(shares[corner] for corner in corners) >= step:
            for corner, direction in zip(corners, (-1, 1, 1, -1), strict=True):
                shares[corner] += direction * sign * step
    return shares.ravel()


def additive(rng: np.random.Generator) -> np.ndarray:
    """Return six measures of a 2×3 design without interaction, made as the paper makes them."""
    measures, redraw = np.empty((6, 25)), np.ones(6, dtype=bool)
    while redraw.any():
        fresh = rng.random((redraw.sum(), 25))
        measures[redraw] = fresh / fresh.sum(axis=1, keepdims=True)
        measures -= INTERACTION @ measures
        redraw = (measures < 0).any(axis=1)
    return measures


def local_power(fraction: float) -> str:
    """Local power of both statistics, from their limits."""
    null, rows, gaps = poisson((13,) * 6), [], []
    draws = {"fdott": int(20_000 * fraction), "barycenter": int(4000 * fraction)}

    def limit(statistic: str, nu: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        return simulate.null_limit(
            null, COST, nu=nu, statistic=statistic, n_resamples=draws[statistic] // 100, rng=rng
        )

    # As simulate.local_power does, but spread over the cores and sharing the null draws.
    nulls = {name: repeat(name, partial(limit, name, None), 100, show=False) for name in draws}
    for means, published in LOCAL_POWER.items():
        rows.append([", ".join(f"{mean:g}" for mean in means)])
        for name, theirs in zip(draws, published, strict=True):
            shifted = repeat(name, partial(limit, name, poisson(means)), 100, show=False)
            ours = np.mean(shifted > np.quantile(nulls[name], 1 - ALPHA))
            # The error includes that of the quantile: resample the 100 independent parts.
            picks = np.random.default_rng(0).integers(100, size=(200, 100))
            error = np.std(
                [np.mean(shifted[p] > np.quantile(nulls[name][p], 1 - ALPHA)) for p in picks]
            )
            rows[-1] += [f"{ours:.3f} ± {error:.3f}", f"{theirs:.3f}"]
            gaps.append(abs(ours - theirs))
    table = markdown(["means of ν", "FDOTT", "paper", "barycenter", "paper"], rows)
    return f"{table}\n\nThe largest difference is {max(gaps):.3f}."


def tukey_run(
    measures: np.ndarray, sizes: tuple[int, ...], rng: np.random.Generator
) -> list[np.ndarray]:
    """Return which pairs one data set rejects, unweighted and weighted."""
    x, y = np.tile(POINTS, (4, 1)).T
    data = pd.DataFrame(
        {
            "group": np.repeat(range(4), 25),
            "x": x,
            "y": y,
            "k": rng.multinomial(sizes, measures).ravel(),
        }
    )
    fit = ot_anova(
        "x + y ~ group",
        data,
        counts="k",
        bins=None,
        scale=None,
        method="plug-in",
        **quiet(rng, 2 * DRAWS + 1),
    )
    return [
        fit.tukey_hsd(weighted=weighted).table["reject"].to_numpy() for weighted in (False, True)
    ]


def tukey(fraction: float) -> str:
    """The four tables of Tukey's test."""
    runs, parts, scores = int(2 * RUNS * fraction), [], []
    for means, text in TUKEY.items():
        published = np.array(text.replace("|", " ").split(), dtype=float).reshape(3, 2, 6) / 1000
        rows = []
        for sizes, theirs in zip(TUKEY_SIZES, published, strict=True):
            ours = repeat(f"{means} {sizes}", partial(tukey_run, poisson(means), sizes), runs).mean(
                axis=0
            )
            pooled = (ours * runs + theirs * RUNS) / (runs + RUNS)
            error = np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / RUNS))
            scores += (
                np.divide(abs(ours - theirs), error, out=0 * error, where=error > 0)
                .ravel()
                .tolist()
            )
            for name, found, given in zip(("no", "yes"), ours, theirs, strict=True):
                cells = [f"{percent(a)} ({percent(b)})" for a, b in zip(found, given, strict=True)]
                rows.append(["/".join(map(str, sizes)), name, *cells])
        pairs = [f"{a}–{b}" for a, b in itertools.combinations(range(1, 5), 2)]
        title = ", ".join(f"{mean:.4g}" for mean in means)
        parts.append(f"**λ = {title}**\n\n" + markdown(["n", "weighted", *pairs], rows, 2))
    beyond = [sum(score > limit for score in scores) for limit in (2, 3)]
    summary = (
        f"Of {len(scores)} entries, {beyond[0]} differ from the paper's by more than 2 joint "
        f"standard errors and {beyond[1]} by more than 3; the largest difference is "
        f"{max(scores):.1f}."
    )
    return "\n\n".join([summary, *parts])


def peers(counts: np.ndarray, rng: np.random.Generator) -> list[float]:
    """Return the p-values of the F test on the points' numbers, and of PERMANOVA on the grid."""
    from skbio import DistanceMatrix
    from skbio.stats.distance import permanova

    groups = [np.repeat(np.arange(25), row) for row in counts]
    points, labels = np.concatenate(groups), np.repeat(range(len(counts)), counts.sum(axis=1))
    distances = DistanceMatrix(COST[np.ix_(points, points)], validate=False)
    result = permanova(distances, labels, permutations=39, seed=int(rng.integers(2**32)))
    return [stats.f_oneway(*groups).pvalue, result["p-value"]]


def methods_run(
    setting: Setting, n: int, contrast: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Return which methods reject on one data set."""
    counts = rng.multinomial(n, setting(rng))
    pvalues = [
        fdott(counts, COST, contrast, **options, **quiet(rng, DRAWS)).pvalue
        for options in METHODS.values()
        if contrast is None or "pool" not in options
    ]
    return np.array(pvalues + (peers(counts, rng) if contrast is None else [])) <= ALPHA


def methods_table(
    settings: dict[str, Setting],
    sizes: tuple[int, ...],
    contrast: np.ndarray | None,
    fraction: float,
) -> str:
    """Tabulate each method's rate of rejection."""
    rows = []
    for (name, setting), n in itertools.product(settings.items(), sizes):
        found = repeat(
            f"{name} {n}", partial(methods_run, setting, n, contrast), int(RUNS * fraction)
        )
        rows.append([name, n, *map(percent, found.mean(axis=0))])
    names = (
        [*METHODS, "F test", "PERMANOVA"]
        if contrast is None
        else [m for m in METHODS if m != "pooled"]
    )
    return markdown(["setting", "n", *names], rows)


def one_way(fraction: float) -> str:
    """Level and power in the one-way settings."""
    settings: dict[str, Setting] = {
        "I, null": lambda rng: poisson((13,) * 6),
        "I, one differs": lambda rng: poisson((14.84, 13, 13, 13, 13, 13)),
        "I, all differ": lambda rng: poisson((12, 12.4, 12.8, 13.2, 13.6, 14)),
        "II, null": lambda rng: [gaussian(rng)] * 4,
        "II, one differs": lambda rng: [gaussian(rng)] * 3 + [gaussian(rng, 0.001, 250)],
        "II, all differ": lambda rng: [gaussian(rng, 0.005, 20) for _ in range(4)],
    }
    return methods_table(settings, (50, 100, 500), None, fraction)


def two_way(fraction: float) -> str:
    """Level and power for the interaction of a 2×3 design."""
    settings: dict[str, Setting] = {
        "null": additive,
        "one differs": lambda rng: np.vstack([rng.dirichlet(np.ones(25)), additive(rng)[1:]]),
        "all differ": lambda rng: rng.dirichlet(np.ones(25), 6),
    }
    return methods_table(settings, (50, 100), INTERACTION, fraction)


def convergence(fraction: float) -> str:
    """The Kolmogorov-Smirnov distance of the finite-sample law from each limit, on a 3×3 grid."""
    points = np.indices((3, 3)).reshape(2, -1).T
    cost, sizes, rows = cdist(points, points), (50, 500, 5000, 500_000), []
    different = np.random.default_rng(0).dirichlet(np.ones(9), 5)
    equal = different[[0] * 5]
    additive_pairs = (different[[0, 0, 1, 1]] + different[[2, 3, 2, 3]]) / 2
    for name, null, other, options in (
        ("FDOTT, one-way", equal, different, {}),
        (
            "FDOTT, 2×2 interaction",
            additive_pairs,
            different[:4],
            {"contrast": np.kron(*[np.eye(2) - 0.5] * 2)},
        ),
        ("barycenter", equal, different, {"statistic": "barycenter"}),
    ):
        options |= {"cost": cost, "n_resamples": int(1500 * fraction)}
        for regime, limit, truths in (
            ("null", simulate.null_limit(null, **options), [null] * len(sizes)),
            (
                "local alternative",
                simulate.null_limit(null, nu=other, **options),
                [null + (other - null) / n**0.5 for n in sizes],
            ),
            (
                "fixed alternative",
                simulate.alternative_limit(other, **options),
                [other] * len(sizes),
            ),
        ):
            centre = regime == "fixed alternative"
            laws = [
                simulate.finite(mu, n=n, center=centre, rng=n, **options)
                for mu, n in zip(truths, sizes, strict=True)
            ]
            rows.append(
                [name, regime, *(f"{stats.ks_2samp(law, limit).statistic:.3f}" for law in laws)]
            )
    return markdown(["statistic", "limit", *(f"n = {n:,}" for n in sizes)], rows, 2)


if __name__ == "__main__":
    studies = (local_power, tukey, one_way, two_way, convergence)
    main(RESULTS / "paper.md", {study.__name__: study for study in studies}, __doc__)
