"""Conditions or replicates that hold the very same values, as a control that was pasted twice."""

from collections.abc import Callable, Iterator

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, Factor, combinations
from otanova.design.layout import Layout
from otanova.errors import counted, listing
from otanova.responses import Responses

#: Samples count as copies if the chance that any two would agree by themselves is under this.
CHANCE = 0.01
#: A prime. Residues of the values' bits add up exactly, whatever the order of the rows.
_MODULUS = 1_000_003


def copy_cautions(layout: Layout, responses: Responses) -> list[str]:
    """Name the conditions, or else the replicates, that are copies of each other."""
    for group, name in _groupings(layout):
        sizes = 1.0 * np.bincount(group, layout.frequencies)
        for axis, values in zip(responses.axes, responses.values, strict=True):
            if found := _copies(values[:, 0], layout.frequencies, group, sizes):
                size = int(sizes[found[0][0]])
                return [_caution(axis.name, [name(own) for own in found[0]], size, len(found) - 1)]
    return [] if layout.measurements.replicated else _repeats_caution(layout, responses)


def _repeats_caution(layout: Layout, responses: Responses) -> list[str]:
    """Name a condition whose values all recur equally often, as when a table was pasted twice."""
    example = np.zeros(len(layout.cells), dtype=int)
    example[layout.cell] = np.arange(len(layout.cell))
    for axis, column in zip(responses.axes, responses.values, strict=True):
        values = column[:, 0]
        recurrences = np.bincount(layout.cell, values == values[example][layout.cell])
        for cell in np.flatnonzero(recurrences > 1):
            distinct, tallies = np.unique(values[layout.cell == cell], return_counts=True)
            times = int(np.gcd.reduce(tallies))
            # The tallies of a few categories or scores often share a divisor by chance.
            if times == 1 or len(distinct) == 1 or np.median(tallies) > times:
                continue
            step = np.diff(np.unique(values)).min()
            chance = _log_chance(distinct, tallies / times, step)
            if np.log(len(layout.cells)) + chance < np.log(CHANCE):
                place = f"{layout.cells.describe(layout.cells.codes[[cell]])}, {times} times over"
                return [_caution(axis.name, [place], tallies.sum() // times, 0)]
    return []


def _groupings(layout: Layout) -> Iterator[tuple[Ints, Callable[[int], str]]]:
    """Yield each row's condition, measurement, and block or subject; and how these are named."""
    doses = [covariate for covariate in layout.covariates if covariate.is_set]
    factors = [Factor(dose.code, dose.name, tuple(np.unique(dose.values))) for dose in doses]
    codes, condition = layout.cells.codes, layout.cell
    if doses:
        codes, condition = combinations(
            np.column_stack([codes[condition], *(d.codes for d in doses)])
        )
    conditions = Cells((*layout.cells.factors, *factors), codes)
    yield condition, lambda number: conditions.describe(codes[[number]])
    if layout.measurements.replicated and (owners := layout.owners):
        yield layout.measurements.of_row, lambda number: f"({layout.measurement_name(number)})"
        if len(owners.names) < len(layout.measurements):
            yield owners.codes, lambda number: f"{owners.name} {owners.names[number]}"


def _copies(values: Floats, counts: Floats, group: Ints, sizes: Floats) -> list[list[int]]:
    """List the sets of groups whose values are the same, beyond what chance would give."""
    residues = (values + 0.0).view(np.uint64) % np.uint64(_MODULUS)
    checksums = np.bincount(group, counts * residues)
    several = np.flatnonzero(sizes > 1)
    keys = np.column_stack([sizes, checksums])[several]
    _, key, repeats = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    suspects = several[repeats[key.ravel()] > 1]
    if not len(suspects):
        return []
    step = np.diff(np.unique(values)).min(initial=np.inf)
    order, starts = np.argsort(group), np.cumsum(np.append(0, np.bincount(group)))
    log_pairs = np.log(len(sizes) * (len(sizes) - 1) / 2)
    alike: dict[bytes, list[int]] = {}
    for suspect in suspects.tolist():
        rows = order[starts[suspect] : starts[suspect + 1]]
        distinct, index = np.unique(values[rows] + 0.0, return_inverse=True)
        tallies = 1.0 * np.bincount(index, counts[rows])
        if len(distinct) > 1 and log_pairs + _log_chance(distinct, tallies, step) < np.log(CHANCE):
            alike.setdefault(distinct.tobytes() + tallies.tobytes(), []).append(suspect)
    return [members for members in alike.values() if len(members) > 1]


def _log_chance(distinct: Floats, tallies: Floats, step: float) -> float:
    """Return the log of the multinomial chance that another sample has the same tallies.

    A value that recurs has its own share. One that stands alone has at most one `step`, the least
    gap in all the data, out of the sample's range.
    """
    from scipy.special import gammaln

    shares = tallies / tallies.sum()
    shares = np.where(tallies > 1, shares, np.minimum(shares, step / (np.ptp(distinct) + step)))
    return float(gammaln(tallies.sum() + 1) - gammaln(tallies + 1).sum() + tallies @ np.log(shares))


def _caution(response: str, names: list[str], size: int, more: int) -> str:
    others = f" There are copies in {counted(more, 'more place')}." * bool(more)
    places = listing(names, most=4, quote=False)
    return (
        f"The very same {size:,} values of {response} stand in {places}."
        f"{others} Copies pass for independent measurements, which makes p-values wrong. Keep each "
        "measurement once: a control that served several treatments gets a level of its own."
    )
