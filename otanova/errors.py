"""The package's error and warning, and helpers for wording them."""

import difflib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any


class OTAnovaError(ValueError):
    """Input that otanova cannot analyse. The message says why, and what to do."""


class OTAnovaWarning(UserWarning):
    """A caution about a result. It also stands in the result's notes."""


def warn(message: str) -> None:
    """Issue a caution, pointing at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OTAnovaWarning, stacklevel=level)


def listing(items: Iterable[object], *, most: int = 8, quote: bool = True) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [repr(str(item)) if quote else str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def joined(words: Sequence[str]) -> str:
    """Write 'a, b and c'."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 2 else words)


def nearest(name: object, candidates: Iterable[object]) -> str | None:
    """Return the candidate that `name` is most likely a misspelling of."""
    by_folded = {str(candidate).casefold(): str(candidate) for candidate in candidates}
    matches = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def unknown(kind: str, name: object, candidates: Iterable[object]) -> OTAnovaError:
    """Build the error for a name that is not among those that exist."""
    candidates = list(candidates)
    match = nearest(name, candidates)
    hint = f" Did you mean {match!r}?" if match else ""
    return OTAnovaError(
        f"Unknown {kind} {str(name)!r}.{hint} Choose from {listing(candidates, most=20)}."
    )


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: '1 row', '1,200 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a library that only some users need, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise OTAnovaError(
            f"{purpose} needs {module}, the extra {extra!r}: pip install "
            f'"/path/to/otanova[{extra}]".'
        ) from None


def natural_order(name: str) -> list[Any]:
    """Return the key that sorts dish2 before dish10."""
    return [int(piece) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", name)]
