"""The coordinates of angles: their direction, and their spread about that direction.

Angles are unit complex numbers z here. Neither coordinate moves when the other does, however far
the direction turns. No measure of shape with that property is offered.
"""

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats, Ints
from otanova.design.cells import Cells, combinations
from otanova.design.layout import Layout

#: A condition has a direction if Rayleigh's test finds one at 1%, that is if n·R² is at least this.
#: Without one, P(n·R² ≥ z) is about exp(-z). See test_a_condition_without_a_direction_has_no_turn.
RAYLEIGH = 4.6
#: It also has one if its few items lie this close together, as they do with an SD of 38°.
#: See test_a_turn_of_any_size_is_location_alone.
TIGHT = 0.8


def spread_values(layout: Layout, radians: Floats) -> Floats:
    """Return pseudo-values of 1 - mean cos(θ_i - θ_j), over the pairs of a measurement's rows.

    Over the pairs of n rows, the mean cosine is (|Σz|² - n)/(n(n - 1)). It estimates ρ², the
    squared mean resultant length, without bias at any number of rows.
    """
    group = layout.measurements.of_row
    z = np.exp(1j * radians)
    size = layout.measurement_sizes[group]
    total = _sums(z * layout.frequencies, group)[group]
    with np.errstate(invalid="ignore", divide="ignore"):
        whole = (np.abs(total) ** 2 - size) / (size * (size - 1))
        without = (np.abs(total - z) ** 2 - (size - 1)) / ((size - 1) * (size - 2))
        pseudo = np.where(size > 2, size * whole - (size - 1) * without, whole)
    return np.where(size > 1, 1 - pseudo, np.nan).round(12)


def direction_values(layout: Layout, radians: Floats) -> Floats | None:
    """Lay the angles out on a line, so that differences of means are turns.

    An item is a measurement, or an independent row. It gets the direction of its condition, plus
    that of its block or subject, plus its linearised departure sin(δ)/mean cos(δ) (Fisher 1993).
    Returns None if some condition has no clear direction.
    """
    measured = layout.measurements
    rows = np.exp(1j * radians)
    if not measured.replicated:
        return _on_a_line(layout.cells, rows, layout.cell, layout.frequencies, None)
    resultants = _sums(rows * layout.frequencies, measured.of_row) / layout.measurement_sizes
    owner = measured.block if layout.has_random_blocks else measured.unit
    items = _unit(resultants)
    shared = owner.max() + 1 < len(owner)
    values = _on_a_line(
        layout.cells, items, measured.cell, np.ones(len(items)), owner if shared else None
    )
    if values is None:
        return None
    # What the rows add has the mean 0 in each measurement, and serves for covariates of the rows.
    inside = (rows / items[measured.of_row]).imag
    return values[measured.of_row] + inside / np.maximum(np.abs(resultants), 0.1)[measured.of_row]


def _on_a_line(
    cells: Cells, items: np.ndarray, cell: Ints, weights: Floats, owner: Ints | None
) -> Floats | None:
    """Return each item's angle as α_k + β_j + sin(δ)/mean cos(δ), or None without directions.

    α_k is its condition's direction, β_j its `owner`'s (a block or subject), and δ what is left.
    The last term is the item's influence on α_k, so its variance gives α_k's standard error.
    """
    owners = np.ones(len(items), dtype=complex)
    directions = _unit(_sums(items * weights, cell))
    clear = _have_directions(items, cell, weights)
    offsets: Floats = np.zeros(len(items))
    if owner is not None:
        first = np.unique(owner, return_index=True)[1][owner]
        # In a crossover, the turns inside subjects give each effect only up to half a circle.
        # The conditions' own directions must settle that, so they must be clear.
        confounded = _factors_move_together(cells, cell, owner)
        owners = owners if confounded else items[first]
        for _ in range(8):  # alternate between the conditions' directions and the owners'
            directions = _unit(_sums(items / owners, cell))
            owners = _unit(_sums(items / directions[cell], owner))[owner]
        directions = _unit(_sums(items / owners, cell))
        later = first != np.arange(len(items))
        turns = items / items[first] * directions[cell[first]]
        if not confounded:
            clear = _have_directions(turns[later], cell[later], weights[later])
        offsets = _unwrapped(owners)
    if not clear:
        return None
    departures = items / owners / directions[cell]
    lengths = np.maximum(group_means(departures.real, cell, weights), 1e-12)
    linear = (departures.imag / lengths[cell]).round(12)
    return _unwrapped_cells(cells, directions)[cell] + offsets + linear


def _factors_move_together(cells: Cells, cell: Ints, owner: Ints) -> bool:
    """Whether some factor varies inside the blocks or subjects, but never by itself."""
    levels = np.column_stack([cells.codes[cell], owner])
    for factor in range(len(cells.factors)):
        varies = len(combinations(levels[:, [factor, -1]])[0]) > len(np.unique(owner))
        others = np.delete(levels, factor, axis=1)
        if varies and len(combinations(others)[0]) == len(combinations(levels)[0]):
            return True
    return False


def _have_directions(items: np.ndarray, cell: Ints, weights: Floats) -> bool:
    """Whether each condition's n items have n·R² ≥ `RAYLEIGH`, or R ≥ `TIGHT`."""
    sizes = np.bincount(cell, weights)
    resultants = np.abs(_sums(items * weights, cell))
    return bool((resultants >= np.minimum(TIGHT * sizes, np.sqrt(RAYLEIGH * sizes))).all())


def _unwrapped_cells(cells: Cells, directions: np.ndarray) -> Floats:
    """Unwrap the conditions' directions so that turns which add on the circle add on the line."""
    added = np.zeros(len(cells))
    for factor, level in enumerate(cells.codes.T):
        others = combinations(np.delete(cells.codes, factor, axis=1))[1]
        reference = _sums(directions * (level == 0), others)[others]
        added += _unwrapped(_sums(directions * reference.conj(), level))[level]
    return added + _unwrapped(directions * np.exp(-1j * added))


def _unwrapped(z: np.ndarray) -> Floats:
    """Return the angles, with the circle cut in the widest gap between them."""
    angles = np.angle(z)
    ordered = np.sort(angles)
    last = ordered[np.diff(ordered, append=ordered[0] + 2 * np.pi).argmax()]
    return np.where(angles > last, angles - 2 * np.pi, angles)


def _sums(z: np.ndarray, group: Ints) -> np.ndarray:
    return np.bincount(group, z.real) + 1j * np.bincount(group, z.imag)


def _unit(z: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(z))
