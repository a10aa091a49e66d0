"""Hold a change to what the public interface returned, printed and drew before it.

    python unchanged.py before.json            with the old code installed, records
    python unchanged.py before.json --compare  with the new code, lists every difference

All data are simulated. Name cases to run only those.
"""

import argparse
import itertools
import json
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

matplotlib.use("agg")
from matplotlib.figure import Figure
from matplotlib.text import Text

from otanova import OTAnovaError, OTAnovaResult, anova_table, ot_anova, ot_screen, simulate

Calls = Iterator[tuple[str, Callable[[], Any]]]
QUICK = {"n_resamples": 49, "n_jobs": 1, "progress": False}
BLOCKS, MICE, PAIRED = {"block": "run"}, {"unit": "mouse"}, {"unit": "run"}
#: By name: the formula, the options, and a query for the rows that are kept.
CASES: dict[str, tuple[str, dict[str, Any], str]] = {
    "rows": ("y ~ geno*drug", {}, ""),
    "few rows": ("y ~ geno*drug", {}, "cell == 0"),
    "one-way": ("y ~ drug", {}, "cell < 3"),
    "all conditions": ("y ~ geno:drug", BLOCKS, ""),
    "unbalanced": ("y ~ geno*drug", {}, "cell < 2 or drug == 'A'"),
    "nested formula": ("y ~ geno/drug", MICE, ""),
    "three factors": ("y ~ geno*drug*half", BLOCKS, ""),
    "units": ("y ~ geno*drug", MICE, ""),
    "control": ("y ~ geno*drug", MICE | {"control": ["KO", "B"]}, ""),
    "blocks": ("y ~ geno*drug", BLOCKS, ""),
    "three blocks": ("amount ~ geno*drug", BLOCKS | {"control": "veh"}, "run < 3"),
    "pooled": ("y ~ geno*drug", BLOCKS | {"error": "pooled", "question": "location"}, ""),
    "separate": ("y ~ geno*drug", MICE | {"error": "separate"}, ""),
    "paired": ("y ~ geno*drug", PAIRED, "cell == 0"),
    "split-plot": ("y ~ geno*drug", {"unit": ["geno", "run"]}, ""),
    "units in blocks": ("y ~ geno*drug", MICE | {"block": "day"}, ""),
    "fixed blocks": ("y ~ geno*drug", MICE | {"block": "day", "fixed_blocks": True}, ""),
    "lost dish": ("y ~ geno*drug", BLOCKS, "mouse != 3"),
    "dropouts": ("y ~ geno*drug", {"unit": ["geno", "run"]}, "mouse not in (2, 11)"),
    "crossover": ("y ~ geno + drug", BLOCKS, "drug != 'B' and (mouse + mouse // 3 + run) % 2 == 0"),
    "empty condition": ("y ~ geno*drug", MICE, "geno != 'KO' or drug != 'B'"),
    "additive": ("y ~ geno + drug", MICE, "geno != 'KO' or drug != 'B'"),
    "covariate": ("y ~ geno*drug + linear(x)", {}, "cell < 3"),
    "slopes": ("y ~ geno*linear(x)", MICE, ""),
    "trend": ("y ~ geno*linear(dose)", {"unit": ["geno", "run"]}, ""),
    "logarithm": ("np.log2(amount) ~ geno*drug", BLOCKS, ""),
    "ratio": ("amount ~ geno*drug", BLOCKS | {"question": "ratio"}, ""),
    "ratio of rows": ("events ~ geno*drug", {"question": "ratio"}, ""),
    "ratio of roots": ("np.sqrt(amount) ~ drug", MICE | {"question": "ratio"}, ""),
    "ratio of logs": ("np.log(amount) ~ drug", MICE | {"question": "ratio"}, ""),
    "ratio of shares": ("I(x > 0) ~ geno*drug", MICE | {"question": "ratio"}, ""),
    "ratios of several": ("amount + events ~ drug", MICE | {"question": "ratio"}, ""),
    "spread": ("amount ~ geno*drug", MICE | {"question": "spread"}, ""),
    "shape": ("amount ~ drug", MICE | {"question": "shape"}, ""),
    "fdott": ("y ~ geno*drug", MICE | {"question": "fdott"}, ""),
    "counts": ("events ~ geno*drug", MICE, ""),
    "frequencies": ("kind ~ geno*drug", {"counts": "events"}, ""),
    "several": ("y + amount ~ geno*drug", MICE | {"bins": 4}, ""),
    "dependence": ("y + x ~ drug", {"question": "dependence", "bins": 4}, ""),
    "yes or no": ("I(y > 0) ~ geno*drug", BLOCKS, ""),
    "categories": ("kind ~ geno*drug", MICE, ""),
    "ranks": ("grade ~ geno*drug", MICE, ""),
    "angles": ("circular(25*y + 330, 360) ~ geno*drug", MICE, ""),
    "distances": ("distances(y, x) ~ geno*drug", {"within": "mouse", "bins": 16}, ""),
    "set to 100": ("percent ~ drug", BLOCKS, "cell == 0 and geno == 'WT'"),
    "barycenter": ("y ~ drug", {"statistic": "barycenter", "bins": 8}, ""),
    "plug-in": ("y ~ geno*drug", {"method": "plug-in", "bins": 8}, ""),
    "screens": ("", {}, ""),
}


def experiment() -> pd.DataFrame:
    """Simulate a 2×3 design in 4 runs. The controls, WT and veh, are sorted last."""
    rng = np.random.default_rng(1)
    levels = itertools.product(range(4), ["KO", "WT"], ["A", "B", "veh"], range(12))
    data = pd.DataFrame(levels, columns=["run", "geno", "drug", "cell"])
    data = data.assign(mouse=data.index // 12, day=data.run // 2, half=data.cell % 2)
    data["dose"] = data.drug.map({"veh": 0, "A": 1, "B": 3})
    data["x"] = rng.normal(size=len(data))
    mean = 0.8 * (data.geno == "KO") + 0.5 * data.dose * (1 + (data.geno == "KO")) - 1
    shared = rng.normal(0, 0.5, 4)[data.run] + rng.normal(0, 0.2, 24)[data.mouse]
    data["y"] = mean + shared + 0.4 * data.x + rng.normal(0, 1 + 0.3 * data.dose)
    data["amount"] = np.exp(0.4 * data.y)
    data["events"] = rng.poisson(2 * data.amount)
    data["kind"] = np.array(["p", "q", "r"])[np.digitize(data.y, [-0.5, 1])]
    data["grade"] = pd.cut(data.y, [-99, -1, 0, 2, 99], labels=["none", "low", "mid", "high"])
    control = data[data.drug == "veh"].groupby(["run", "geno"]).amount.first()
    data["percent"] = 100 * data.amount / control.loc[zip(data.run, data.geno, strict=True)].array
    return data


def calls_on(fit: OTAnovaResult) -> Calls:
    """Yield every follow-up, whether it applies or is refused."""
    for name in ("pvalues", "table", "notes", "findings", "cells", "distributions"):
        yield name, lambda name=name: getattr(fit, name)
    for name in ("summary", "changes", "tests", "describe", "methods", "check", "plot"):
        yield name, getattr(fit, name)
    yield "each", lambda: fit.changes(each=True)
    yield "classical", lambda: anova_table(fit, adjust="holm", classical=True)
    yield "brackets", lambda: fit.plot(brackets=True)
    yield "methods of pairs", lambda: fit.methods(compare=fit.compare("drug"))
    yield "plot of pairs", lambda: fit.compare("drug").plot()
    yield "report", lambda: _page(fit)
    yield "simple effects", lambda: fit.simple_effects("geno", by="drug")
    yield "simple effects of three", lambda: fit.simple_effects("drug", by="geno")
    yield "contrast", lambda: fit.test_contrast([1, -1] + [0] * (len(fit.cells) - 2))
    yield "power", lambda: simulate.power(fit, "drug", n=[5], mean=1)
    yield "plot_effect", lambda: fit.plot_effect("drug")
    terms: list[dict[str, Any]] = [{"term": None}, {"term": "drug", "by": "geno"}]
    terms += [{"term": "drug", "control": control} for control in ("A", [], {"geno": "KO"})]
    terms += [{"term": term} for term in fit.table.index]
    for asked in terms:
        for name in ("compare", "differences", "ratios", "tukey_hsd"):
            yield f"{name} {asked}", lambda name=name, asked=asked: getattr(fit, name)(**asked)
    for asked in (terms[1], terms[2], terms[-1]):
        yield f"quantiles {asked}", lambda asked=asked: fit.differences(**asked, quantiles=[0.5])
        yield f"equivalence {asked}", lambda asked=asked: fit.equivalence(margin=1.5, **asked)
        yield f"plot_shift {asked}", lambda asked=asked: fit.plot_shift(**asked)


def screens(data: pd.DataFrame) -> Calls:
    """Yield screens of each kind."""
    rng = np.random.default_rng(2)
    genes = pd.DataFrame(rng.poisson(data.amount.to_numpy()[:, None] * rng.gamma(2, size=40)))
    data = data.join(genes.add_prefix("g"))
    choices: list[dict[str, Any]] = [MICE, BLOCKS | {"control": "veh"}, MICE | {"by": "half"}]
    choices += [BLOCKS | {"contrast": {"A in KO": {"KO:A": 1, "KO:veh": -1}}}]
    for test, options in itertools.product(("changes", "counts", "fdott"), choices):
        names = [f"g{number}" for number in range(3 if test == "fdott" else 40)]
        given = options | (QUICK if test == "fdott" else {"n_jobs": 1, "progress": False})
        yield (
            f"{test} {options}",
            lambda n=names, t=test, o=given: ot_screen(n, "~ geno*drug", data, test=t, **o),
        )


def _page(fit: OTAnovaResult) -> str:
    with tempfile.TemporaryDirectory() as folder:
        page = fit.report(Path(folder, "report.html")).read_text(encoding="utf-8")
    return re.sub(r'base64,[^"]*|[0-9a-f]{32,}', "", page)


def written(value: Any) -> Any:
    """Turn a result into lists, numbers and text."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        columns = {str(name): written(own.tolist()) for name, own in value.items()}
        return {"index": [str(label) for label in value.index]} | columns
    if isinstance(value, Figure):
        lines = [line.get_xydata().sum(axis=0) for ax in value.axes for line in ax.lines]
        texts = [text.get_text() for text in value.findobj(Text) if text.get_text()]
        return {"texts": texts, "lines": written(np.ravel(lines).tolist())}
    if isinstance(value, list | tuple):
        return [written(item) for item in value]
    if hasattr(value, "summary"):
        tables = [name for name in ("table", "sensitivity", "pairs") if hasattr(value, name)]
        return {"text": str(value)} | {name: written(getattr(value, name)) for name in tables}
    return value if isinstance(value, bool | int | float) else str(value)


def outcome(call: Callable[[], Any]) -> dict[str, Any]:
    """Return a call's result or refusal, and its cautions."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = {"result": written(call())}
        except OTAnovaError as error:
            found = {"refusal": str(error)}
    matplotlib.pyplot.close("all")
    return found | {"cautions": [str(warning.message) for warning in caught]}


def record(name: str) -> dict[str, Any]:
    """Record one case."""
    import matplotlib.pyplot  # noqa: F401

    formula, options, kept = CASES[name]
    data = experiment().query(kept) if kept else experiment()
    if not formula:
        return {call: outcome(run) for call, run in screens(data)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = ot_anova(formula, data, **options, **QUICK)
    return {call: outcome(run) for call, run in calls_on(fit)}


def differences(old: Any, new: Any, where: str) -> Iterator[str]:
    """Yield the first difference in each list, and all of them in each dict."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{where} / {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        each = (differences(*items, where) for items in zip(old, new, strict=True))
        yield from itertools.islice(itertools.chain.from_iterable(each), 1)
    elif isinstance(old, float) and isinstance(new, float):
        both_missing = math.isnan(old) and math.isnan(new)
        if not (both_missing or math.isclose(old, new, rel_tol=1e-8, abs_tol=1e-12)):
            yield f"{where}: {old} -> {new}"
    elif old != new:
        old, new = repr(old), repr(new)
        same = len(list(itertools.takewhile(lambda p: p[0] == p[1], zip(old, new, strict=False))))
        start = max(same - 40, 0)
        yield f"{where}:\n    {old[start : same + 120]}\n -> {new[start : same + 120]}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--compare", action="store_true")
    given = parser.parse_args()
    recorded = Parallel(-1)(delayed(record)(name) for name in given.cases)
    found = dict(zip(given.cases, recorded, strict=True))
    if not given.compare:
        given.file.write_text(json.dumps(found), encoding="utf-8")
        sys.exit(0)
    before = json.loads(given.file.read_text(encoding="utf-8"))
    changes = [text for name in found for text in differences(before[name], found[name], name)]
    print(*changes, sep="\n")
    print(f"{len(changes)} differences in {sum(map(len, found.values()))} calls")
    sys.exit(bool(changes))
