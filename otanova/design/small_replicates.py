"""Replicates of very few rows. They weigh as much as the others, and are far noisier."""

import numpy as np

from otanova._utils.arrays import Bools
from otanova.design.layout import Layout
from otanova.errors import OTAnovaError, counted, listing

#: A replicate is small if it has under this many rows, and its fellows this many times as many.
FEW_ROWS, TIMES = 30, 10


def with_enough_rows(layout: Layout, min_rows: int) -> tuple[Bools, str]:
    """Return the rows to keep under `min_rows=`, and a phrase for those that go."""
    if not (layout.units or layout.block):
        raise OTAnovaError(
            "min_rows= counts the rows of a replicate. Name that with unit= or block=."
        )
    sizes = layout.measurement_sizes
    small = sizes < min_rows
    if small.all() or not layout.measurements.replicated:
        most = int(sizes.max()) if layout.measurements.replicated else 1
        raise OTAnovaError(
            f"min_rows={min_rows} leaves nothing: no replicate has over {most:,} rows."
        )
    kept = ~small[layout.measurements.of_row]
    replicates = counted(int(small.sum()), "replicate")
    rows = counted(layout.given_rows(~kept), "row")
    phrase = f"{rows} of {replicates} with under {counted(min_rows, _noun(layout))}"
    return kept, f"{phrase} ({_named(layout, small, most=20)})"


def small_replicates_caution(layout: Layout) -> list[str]:
    """Name the replicates whose few rows cost the tests much of their power."""
    if not layout.measurements.replicated:
        return []
    sizes, cell = layout.measurement_sizes, layout.replicates.cell
    effective = 1 / layout.inverse_size
    typical = np.array([np.median(effective[cell == k]) for k in range(cell.max() + 1)])[cell]
    scarce = (TIMES * effective <= typical)[layout.replicate_of]
    small = scarce & (sizes < FEW_ROWS)
    if not small.any():
        return []
    most = int(sizes[small].max())
    return [
        f"Some replicates have at most {counted(most, _noun(layout))}, where about "
        f"{np.median(sizes):,.0f} are usual: {_named(layout, small)}. Each replicate weighs the "
        "same, so their noise can hide an effect. To leave them out, pass "
        f"min_rows={most + 1}. That can bias the result if the treatment is why they have few "
        f"{_noun(layout)}s."
    ]


def _noun(layout: Layout) -> str:
    return "row" if layout.origin is None else "observation"


def _named(layout: Layout, chosen: Bools, most: int = 6) -> str:
    names = [layout.measurement_name(number) for number in np.flatnonzero(chosen).tolist()]
    return listing(names, most=most, quote=False)
