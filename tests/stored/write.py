"""Store one result of each kind with the installed release: python tests/stored/write.py FORMAT.

Beside each result stand the numbers that its follow-up calls gave in that release.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent))
from helpers import follow_ups, grid_cost, quick, replicated

from otanova import fdott

frame = replicated({"B": 2, "A": 3}, 4, rows=4)
frame = frame.assign(
    y=frame.y + (frame.A == "a1"),
    A=pd.Categorical(frame.A, ["a2", "a0", "a1"]),
    grade=pd.cut(frame.z, 4, labels=["none", "low", "mid", "high"]),
    kind=np.array(["p", "q", "r"])[np.digitize(frame.w, [-0.5, 0.5])],
    day=frame.number // 2,
    k=frame.index % 3,
)
frame.loc[5, "z"] = np.nan
CASES = {
    "number": ("y ~ B*A", {}),
    "counts": ("y ~ B + A", {"counts": "k", "method": "plug-in", "bins": 6}),
    "several": ("y + z ~ B*A", {}),
    "custom cost": ("y + z ~ B*A", {"bins": 3, "cost": lambda a, b: np.abs(a - b).max()}),
    "ranks": ("grade ~ B/A", {}),
    "categories": ("kind ~ B*A", {}),
    "angles": ("circular(y, 3) ~ B*A", {}),
    "distances": ("distances(y, w) ~ B*A", {"bins": 12}),
    "images": ("distances(y, w) ~ B*A", {"within": "mouse", "bins": 12}),
    "barycenter": ("y ~ B:A", {"statistic": "barycenter", "weights": [1, 2, 3, 4, 5, 6]}),
    "nested": ("y ~ B*A", {"unit": "mouse", "bins": 12}),
    "blocks": ("y ~ B*A", {"block": "number", "bins": 12}),
    "paired": ("y ~ B*A", {"unit": "number", "bins": 12}),
    "split-plot": ("y ~ B*A", {"unit": ["B", "number"], "bins": 12}),
    "share": ("share(k, of=2) ~ B*A", {"unit": "mouse"}),
    "censored": ("censored(y, below=-0.5) ~ B + A", {"unit": "mouse", "bins": 12}),
    "units in blocks": ("y ~ B*A", {"unit": "mouse", "block": "day", "bins": 12}),
}
fits = {name: quick(formula, frame, **options) for name, (formula, options) in CASES.items()}
tukey = fits["number"].tukey_hsd("A", by="B")
direct = fdott([[30, 10, 5], [10, 30, 4], [9, 9, 9]], grid_cost(3), [1, -1, 0], n_resamples=99)
planned = fits["nested"].compare("A", by="B", contrasts={"c": {"a0": -1, "a1": 1}}, effect="median")
regions = quick("y + z ~ A", frame.dropna().set_index(["mouse", "k"])).where(regions=3)
stored = {
    "planned": (planned, str(planned)),
    "where": (regions, str(regions)),
    "fits": {name: (fit, fit.notes, follow_ups(fit)) for name, fit in fits.items()},
    "printed": {name: str(fit) for name, fit in fits.items()},
    "compare": (fits["nested"].compare("A"), str(fits["nested"].compare("A"))),
    "check": (fits["nested"].check(), str(fits["nested"].check())),
    "tukey": (tukey, tukey.table.to_dict("list"), tukey.letters.tolist()),
    "fdott": (direct, direct.pvalue, direct.null_distribution()),
}
Path(__file__).with_name(f"format_{sys.argv[1]}_all.pickle").write_bytes(pickle.dumps(stored, 4))
