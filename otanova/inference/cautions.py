"""When a method is unsafe for the data. The evidence is in docs/validation.md."""

import math

from otanova.arrays import Floats
from otanova.inference.methods import (
    FEW_RELABELLINGS,
    LARGE_CELL,
    automatic_method,
    is_well_filled,
    relabellings,
)
from otanova.inference.samples import CountSample
from otanova.inference.tester import Hypothesis, Tester

#: Two groups with fewer units than this have under 200 relabellings.
FEW_UNITS = 5
#: A relabelling and its mirror image tie, so p ≤ 0.05 needs this many.
TOO_FEW = 40


def method_cautions(tester: Tester, hypothesis: Hypothesis) -> list[str]:
    """Name the risk in a chosen method, and the safer choice."""
    method, rows = tester.settings.method, hypothesis.contrast[:, tester.order]
    sample, all_equal = tester.sample, hypothesis.all_equal
    safer = automatic_method(sample, tester.norm, rows, all_equal=all_equal)
    if method in ("auto", safer):
        shuffled = safer in ("permutation", "stratified")
        if (
            isinstance(sample, CountSample)
            and shuffled
            and relabellings(sample, rows, all_equal=all_equal) < math.log(TOO_FEW)
        ):
            return ["These cells are too small for any p-value to reach 0.05. Collect more data."]
        return []
    if (risk := _risk(tester, rows, all_equal)) is None:
        return []
    return [f"With method={method!r}, {risk}. method='auto' (here {safer!r}) is safer."]


def _risk(tester: Tester, rows: Floats, all_equal: bool) -> str | None:
    sample, method = tester.sample, tester.settings.method
    smallest = int(sample.sizes.min())
    if method in ("permutation", "stratified"):
        few = smallest < FEW_UNITS
        if isinstance(sample, CountSample):
            few = relabellings(sample, rows, all_equal=all_equal) < math.log(FEW_RELABELLINGS)
        return "so few relabellings may never give a small p-value" if few else None
    if method == "m-out-of-n":
        return "the rate of false positives depends on m, and can be far from the nominal one"
    if smallest < LARGE_CELL:
        return f"a cell of only {smallest} can give too many false positives"
    sparse = isinstance(sample, CountSample) and tester.norm.costly and not is_well_filled(sample)
    if sparse and method != "half-sample":
        return "sparsely filled bins can give too many false positives"
    return None
