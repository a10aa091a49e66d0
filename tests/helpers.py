"""Simulated data, and references that share no code with the package."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from otanova import ot_anova


def factorial(levels, n, seed=0):
    """Normal responses y, z and w in a full design; factor A has the levels a0, a1, ..."""
    names = [[f"{name.lower()}{i}" for i in range(count)] for name, count in levels.items()]
    cells = pd.DataFrame(list(itertools.product(*names)), columns=list(levels))
    frame = cells.loc[cells.index.repeat(n)].reset_index(drop=True)
    y, z, w = np.random.default_rng(seed).normal(size=(3, len(frame)))
    return frame.assign(y=y, z=z, w=w)


def replicated(levels, units, rows=12, seed=0):
    """As `factorial`, with units: `mouse` is unique, `number` restarts in every cell."""
    rng = np.random.default_rng(seed)
    frame = factorial(levels, units, seed)
    frame = frame.assign(mouse=frame.index, number=frame.groupby(list(levels)).cumcount())
    frame = frame.loc[frame.index.repeat(rows)].reset_index(drop=True)
    frame[["y", "z", "w"]] = 0.5 * frame[["y", "z", "w"]] + rng.normal(size=(len(frame), 3))
    return frame


def invented(**levels):
    """One row for each combination, with values that need no random numbers."""
    frame = pd.DataFrame(itertools.product(*map(range, levels.values())), columns=list(levels))
    return frame.assign(y=np.sin(np.arange(len(frame)) ** 2.0).round(3))


def dropouts():
    frame = invented(s=16, t=3).assign(g=lambda d: d.s % 2)
    frame["y"] += 0.3 * frame.t + np.cos(3 * frame.s).round(3)
    return frame[~((frame.s % 5 == 0) & (frame.t == 2)) & ~((frame.s == 3) & (frame.t > 0))]


def dropouts_at_two_times():
    return dropouts().query("t != 1")


def blocks():
    frame = invented(e=6, A=2, B=3)
    effects = frame.A * np.cos(frame.e).round(3) + frame.e
    return frame.assign(y=frame.y * (1 + 2 * (frame.B == 0)) + effects)


def lost_dish():
    return blocks()[1:]


def positive_blocks():
    return blocks().assign(z=lambda d: np.exp(d.y / 3))


def split_plot_in_blocks():
    return invented(b=4, V=3, N=3)


def split_plot():
    frame = invented(s=10, t=4).assign(g=lambda d: d.s % 2)
    subjects = 2 * np.cos(3 * frame.s).round(3)
    return frame.assign(y=frame.y * (1 + frame.t) + 0.4 * frame.t + subjects)


def trends():
    frame = invented(s=12, x=4)
    frame["y"] += 2 * np.cos(3 * frame.s).round(3) + frame.x * (0.3 + np.sin(2 * frame.s).round(3))
    return frame[(frame.s % 4 > 0) | (frame.x < 3)]


def uneven_groups():
    """Four groups of 4 to 7, whose covariate differs between them."""
    frame = invented(g=4, row=7).query("row < 4 + g")
    frame["x"] = frame.g + frame.row % 3 + np.sin(frame.row)
    return frame.assign(y=frame.y + 0.6 * frame.g + 0.2 * frame.g * frame.x)


def dishes_of_many_responses():
    """Six dishes in three blocks. The responses, named 0 to 39, differ widely in variance."""
    number = np.arange(40)
    values = (
        np.sin((number[:, None] * 6 + np.arange(6)) ** 2.0).round(3)
        * np.exp(1.5 * np.cos(number))[:, None]
    )
    return pd.DataFrame(values.T).assign(A=[0, 0, 0, 1, 1, 1], block=[0, 1, 2] * 2)


def from_r(topic, case):
    """What r/TOPIC.R found for one of the frames above. r/run.py makes these values again."""
    return json.loads((Path(__file__).parent / "r" / f"{topic}.json").read_text("utf-8"))[case]


def means(fit, term=None, **options):
    return fit.differences(term, **options).query("part == 'mean'")


def quick(formula, frame, **options):
    return ot_anova(formula, frame, **{"n_resamples": 199, "progress": False, **options})


def grid_cost(*shape):
    points = np.indices(shape).reshape(len(shape), -1).T
    return cdist(points, points)


def pot_norm(signed, cost):
    import ot

    gains, losses = np.maximum(signed, 0), np.maximum(-signed, 0)
    if gains.sum() < 1e-14:
        return 0.0
    mass, size = gains.sum(), cost.max()
    return ot.emd2(gains / mass, losses / losses.sum(), cost / size) * mass * size


def lp_transport(supply, demand, cost):
    size = len(cost)
    sums = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    return linprog(cost.ravel(), A_eq=sums, b_eq=np.append(supply, demand)).fun


def binomial_band(rate, runs, z=3.3):
    """The range that a simulated rate leaves once in a thousand times."""
    margin = z * np.sqrt(rate * (1 - rate) / runs)
    return rate - margin, rate + margin


def follow_ups(fit):
    """The numbers of a fit of A and B, most of which need new draws."""
    columns = ["distance", "T", "PR(>T)"]
    return {
        "table": fit.table.to_numpy(),
        "histograms": fit.distributions.to_numpy(),
        "sizes": fit.cells.to_numpy(),
        "draws": fit.null_distribution(fit.table.index[-1]),
        "simple effects": fit.simple_effects("A", by="B")[columns].to_numpy(),
        "contrast": fit.test_contrast([1, 0, -1, 0, 0, 0])[columns].to_numpy(),
        "tukey": fit.tukey_hsd("A").table[["distance", "p-adj", "upper"]].to_numpy(),
    }
