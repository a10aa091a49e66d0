"""Writing an estimate and its interval: as a difference, a fold change, or a turn."""

import math
from typing import NamedTuple

from otanova.records.effects import Effect
from otanova.records.findings import Coordinate
from otanova.responses import Response


class Amount(NamedTuple):
    """The words for one effect: '2.1 higher', 'than', and '1.3 to 2.9'."""

    size: str
    link: str
    interval: str


def difference(effect: Effect, scale: float = 1, unit: str = "") -> Amount:
    """Write '2.1 higher' or '2.1 lower'. The interval runs in that direction."""
    rising = effect.estimate >= 0
    size, lower, upper = numbers(effect, scale if rising else -scale)
    return Amount(f"{size}{unit} {'higher' if rising else 'lower'}", "than", f"{lower} to {upper}")


def fold(effect: Effect, base: float) -> Amount:
    """Write '1.51 times as high', from a difference of logarithms."""
    size, lower, upper = folds(effect, base)
    return Amount(f"{size} times as high", "as", f"{lower} to {upper}")


def folds(effect: Effect, base: float) -> list[str]:
    """Write the estimate and its interval as folds, with enough digits to tell them apart."""
    logs = [value * math.log(base) for value in (effect.estimate, effect.lower, effect.upper)]
    logs[1:] = sorted(logs[1:])
    width = (logs[2] - logs[1]) / 2
    digits = 2 if width > 0.5 else min(max(1 - math.floor(math.log10(width or 0.1)), 3), 6)
    return [_significant(math.exp(min(max(value, -700), 700)), digits) for value in logs]


def numbers(effect: Effect, scale: float = 1) -> list[str]:
    """Write the estimate and its interval, times `scale`. The half-width gets two digits."""
    ends = sorted([scale * effect.lower, scale * effect.upper])
    margin = (ends[1] - ends[0]) / 2
    digits = max(1 - math.floor(math.log10(margin)), 0) if margin > 0 else 2
    # An end that only just leaves out 0 must not be rounded to it.
    digits += ends[0] * ends[1] > 0 and min(map(abs, ends)) < 0.5 * 10.0**-digits
    form = f".{digits}f" if digits <= 6 and max(map(abs, ends)) < 1e9 else ".3g"
    texts = [format(value, form) for value in (scale * effect.estimate, *ends)]
    return [text.removeprefix("-") if float(text) == 0 else text for text in texts]


def location_name(coordinate: Coordinate, axis: Response, with_quantity: bool = True) -> str:
    """Name what a coordinate of location measures: 'geometric mean of area'."""
    if coordinate.measure == "share":
        if coordinate.name == "True":
            return f"share with {axis.name}"
        return f"share of {coordinate.name}"
    kind = "mean direction" if axis.periodic else "mean rank" if axis.levels else "mean"
    if axis.scale.base is not None:
        return "geometric mean" + f" of {axis.scale.quantity}" * with_quantity
    return kind + f" of {axis.scale.phrase}" * with_quantity


def _significant(value: float, digits: int) -> str:
    if not 1e-4 <= value < 1e7:
        return f"{value:.2g}"
    leading = math.floor(math.log10(value))
    if leading == -1 and digits > 2:  # 0.92 stands beside 1.17
        leading = 0
    return f"{value:,.{max(digits - 1 - leading, 0)}f}"
