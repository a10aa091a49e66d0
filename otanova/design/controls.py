"""The control level of each factor: as the user names it, or as its name suggests."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from otanova._utils.arrays import Bools, Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.errors import OTAnovaError, listing, unknown

#: By the name of a factor: the number of its control level.
Controls = dict[str, int]

#: Words that mark a control, the surest first.
_CONTROL_WORDS = (
    "control|ctrl|ctl|cont|con|ctr|neg|negative|reference|ref",
    "wt|wild ?type|vehicle|veh|dmso|untreated|unstimulated|unstim|mock|sham|placebo|saline|pbs",
    "scrambled?|scr|non ?targeting|ntc?|baseline|basal|naive|healthy|normal|parental|ev|empty",
)
#: These mark one only if they are the whole name.
_WHOLE_NAMES = r"none|no|off|false|pre|before|0+(\.0*)? ?[a-zµμ%/]*"


def read_controls(cells: Cells, given: Any, role: str = "control") -> Controls:
    """Read `control=`: a level, a list of levels, {factor: level}, or one condition as 'a:b'."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        found = {}
        for name, level in given.items():
            numbers = cells.find(name)
            if len(numbers) > 1:
                raise OTAnovaError(f"control= takes one factor for each level, not {name!r}.")
            factor = cells.factors[numbers[0]]
            if (code := _code(factor, level)) is None:
                raise unknown(f"{role} of {factor.name}", level, factor.levels)
            found[factor.name] = code
        return found
    if not cells.factors:
        raise OTAnovaError("control= names a level, and the formula has no factor.")
    levels = list(given) if isinstance(given, list | tuple | set) else [given]
    if len(levels) == 1 and not _owners(cells, levels[0]) and ":" in str(levels[0]):
        levels = list(cells.levels()[cells.locate(levels[0], "control")])
    in_order = [_code(*pair) for pair in zip(cells.factors, levels, strict=False)]
    if len(levels) == len(cells.factors) and None not in in_order:
        return {
            f.name: code
            for f, code in zip(cells.factors, in_order, strict=True)
            if code is not None
        }
    return _by_level(cells, levels)


def guessed_control(factor: Factor) -> int | None:
    """Return the level whose name looks like a control's. It sets a wording, never a test."""
    names = [re.sub(r"(?<=[a-z])(?=[A-Z])|_|-(?=\D)", " ", str(x)).lower() for x in factor.levels]
    patterns = [rf"(.*\W)?(si|sh|sg)?({words})\d*(\W.*)?" for words in _CONTROL_WORDS]
    for pattern in (*patterns, _WHOLE_NAMES):
        matches = [code for code, name in enumerate(names) if re.fullmatch(pattern, name)]
        matches = [code for code in matches if not re.search(r"\bpos", names[code])]
        if matches:  # "WT" is likelier than "WT + drug"
            return min(matches, key=lambda code: len(names[code]))
    return None


def _by_level(cells: Cells, levels: list[Any]) -> Controls:
    """Give each level to the factor that has it."""
    found: Controls = {}
    for level in levels:
        owners = _owners(cells, level)
        if not owners:
            raise unknown("control", level, [x for f in cells.factors for x in f.levels])
        if len(owners) > 1:
            raise OTAnovaError(
                f"The control {level!r} is a level of {listing(owners)}. Say which, as in "
                f"control={{{next(iter(owners))!r}: {level!r}}}."
            )
        if not found.keys().isdisjoint(owners):
            raise OTAnovaError(f"control= names two levels of {listing(owners)}. Keep one.")
        found |= owners
    return found


def _owners(cells: Cells, level: Any) -> Controls:
    codes = {factor.name: _code(factor, level) for factor in cells.factors}
    return {name: code for name, code in codes.items() if code is not None}


def _code(factor: Factor, level: Any) -> int | None:
    """Find a level by its value, or by its text: the command has "0" for the level 0.0."""
    for code, own in enumerate(factor.levels):
        same_number = isinstance(own, float) and str(level) == f"{own:g}"
        same_kind = isinstance(own, bool) == isinstance(level, bool)
        if str(own) == str(level) or same_number or (same_kind and bool(own == level)):
            return code
    return None


def runs_backwards(groups: Cells, pairs: Ints, references: Controls) -> Bools:
    """Whether each pair's second group comes first, once reference levels precede all others."""
    reference_codes = [references.get(factor.name, -1) for factor in groups.factors]
    precedence = combinations(np.where(groups.codes == reference_codes, 0, groups.codes + 1))[1]
    return precedence[pairs[:, 0]] > precedence[pairs[:, 1]]
