"""Gaussian numbers, drawn once for many responses.

All responses of a screen have the same seed, so their batches begin with the same numbers.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from otanova.arrays import Floats
from otanova.engines.fdott.nulls.null_model import Batch

#: About this many numbers are kept at most: 32 MB.
MOST_KEPT = 4_000_000

#: By the seed and the number of a batch: how its stream begins.
_kept: ContextVar[dict[tuple[int, int], Floats] | None] = ContextVar("normals", default=None)


@contextmanager
def sharing_normals() -> Iterator[None]:
    """Inside this block and on this thread, keep the numbers that `normals` draws first."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def normals(batch: Batch, shape: tuple[int, ...]) -> Floats:
    """Return `batch.rng().standard_normal(shape)`, which the caller must not change."""
    kept = _kept.get()
    if kept is None:
        return batch.rng().standard_normal(shape)
    key = (batch.seed, batch.number)
    size = math.prod(shape)
    if key not in kept or len(kept[key]) < size:
        if sum(map(len, kept.values())) + size > MOST_KEPT:
            return batch.rng().standard_normal(shape)
        # Some to spare, since the next response may have a few more support points.
        kept[key] = batch.rng().standard_normal(size + size // 8)
    return kept[key][:size].reshape(shape)
