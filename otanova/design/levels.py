"""Reading a column as levels."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otanova._utils.arrays import Ints
from otanova._utils.numerals import as_number
from otanova.errors import OTAnovaError, counted, listing


def without_float_noise(values: pd.Series) -> pd.Series:
    """Give numbers that differ only by rounding error, such as 0.3 and 0.1*3, one value."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in (
        "floating",
        "mixed-integer-float",
    ):
        values = values.astype(float)
    if values.dtype.kind != "f":
        return values
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    distinct, index = np.unique(numbers, return_inverse=True)
    # Single precision, as in many exports, rounds from the 8th digit on. Whole numbers may be IDs.
    with np.errstate(invalid="ignore", over="ignore"):
        single = distinct.astype(np.float32)
        copied = (single[1:] == single[:-1]) & (
            (single == distinct)[1:] | (single == distinct)[:-1]
        )
        scale = np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
        # Beside 0, only the size of the other values tells what is rounding.
        scale[distinct[1:] * distinct[:-1] == 0] = np.nanmax(np.abs(distinct), initial=0) / 1000
        whole = (distinct[1:] % 1 == 0) & (distinct[:-1] % 1 == 0)
        alike = (copied | (np.diff(distinct) <= 1e-12 * scale)) & ~whole & np.isfinite(scale)
    if not alike.any():
        return values
    runs = np.split(distinct, np.flatnonzero(~alike) + 1)
    shortest = [min(run.tolist(), key=lambda number: len(repr(number))) for run in runs]
    return pd.Series(np.repeat(shortest, [len(run) for run in runs])[index], name=values.name)


def encode_levels(
    values: pd.Series, name: str, order: Sequence[Any] | None = None
) -> tuple[Ints, tuple[Any, ...]]:
    """Number the values by level: in the given order, else a Categorical's, else sorted."""
    try:
        codes, present = _factorize(values if order is not None else without_float_noise(values))
    except TypeError as error:
        raise OTAnovaError(f"The values of {name!r} cannot be levels ({error}).") from None
    if (codes < 0).any():
        raise OTAnovaError(f"{name!r} is undefined in {counted(int((codes < 0).sum()), 'row')}.")
    if order is None and isinstance(values.dtype, pd.CategoricalDtype):
        order = values.cat.categories.tolist()
    if order is None:
        try:
            levels = sorted(present)
        except TypeError:
            levels = sorted(present, key=str)
    else:
        place = {level: position for position, level in enumerate(order)}
        if unlisted := [level for level in present if level not in place]:
            raise OTAnovaError(f"{name!r} has values that levels= leaves out: {listing(unlisted)}.")
        levels = sorted(present, key=place.__getitem__)
    as_text = {as_number(level) for level in levels if isinstance(level, str)}
    mixed = any(level in as_text for level in levels if isinstance(level, int | float))
    if mixed or len(set(map(str, levels))) < len(levels):
        raise OTAnovaError(
            f"{name!r} holds the same level both as text and as a number. Give it one type, with "
            "pd.to_numeric or .astype(str)."
        )
    rank = {level: position for position, level in enumerate(levels)}
    return np.array([rank[level] for level in present])[codes], tuple(levels)


def _factorize(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Return each value's number, or -1 if it is missing, and the distinct values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.array.codes.astype(np.intp)
        categories = values.dtype.categories
        if codes.min(initial=0) >= 0 and np.bincount(codes, minlength=len(categories)).all():
            return codes, categories.tolist()
    codes, distinct = pd.factorize(values)
    return codes, distinct.tolist()


def lookalike_caution(name: str, levels: Iterable[Any]) -> list[str]:
    """Point out levels that differ only in case or spaces."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            key = unicodedata.normalize("NFKC", "".join(level.split())).casefold()
            spellings.setdefault(re.sub(r"^(\d+)\.0+$", r"\1", key), []).append(level)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if not alike:
        return []
    return [
        f"In {name}, {listing(alike, most=3, quote=False)} differ only in case or spaces"
        f"{' or by a decimal point' * any('.0' in text for text in alike)}, "
        "and were kept apart. If they mean the same, give them one spelling."
    ]
