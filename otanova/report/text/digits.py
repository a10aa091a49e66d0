"""Writing an estimate and its interval, as a difference or a fold change, to enough digits."""

import math
from dataclasses import replace

from otanova.inference.quoted_effects import Effect


def bound(effect: Effect, base: float | None, scale: float) -> tuple[str, str]:
    """Write an estimate that hidden values leave open, and what remains of its interval."""
    near = effect.lower if math.isfinite(effect.lower) else effect.upper
    margin = abs(effect.estimate - near) if math.isfinite(near) else 2 * effect.error
    closed = replace(effect, lower=effect.estimate - margin, upper=effect.estimate + margin)
    size, lower, upper = numbers(closed, scale) if base is None else folds(closed, base)
    if not math.isfinite(near):
        return size, "unbounded, as values are hidden"
    rises = (near == effect.lower) == ((scale if base is None else math.log(base)) > 0)
    if effect.is_clear and (near > 0) == (near == effect.lower):
        size = f"{'at least' if rises else 'at most'} {size}"
    return size, f"{lower} or more" if rises else f"{upper} or less"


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
    # Neither the estimate nor an end should be rounded to 0, which would hide its side.
    digits += 0 < min(map(abs, ends)) < 0.5 * 10.0**-digits
    digits += 0 < abs(scale * effect.estimate) < 0.5 * 10.0**-digits
    form = f".{digits}f" if digits <= 6 and max(map(abs, ends)) < 1e9 else ".3g"
    texts = [format(value, form) for value in (scale * effect.estimate, *ends)]
    return [text.removeprefix("-") if float(text) == 0 else text for text in texts]


def _significant(value: float, digits: int) -> str:
    if not 1e-4 <= value < 1e7:
        return f"{value:.2g}"
    leading = math.floor(math.log10(value))
    if leading == -1 and digits > 2:  # 0.92 stands beside 1.17
        leading = 0
    return f"{value:,.{max(digits - 1 - leading, 0)}f}"
