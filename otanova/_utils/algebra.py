"""Linear algebra on contrasts and histograms."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.errors import OTAnovaError

#: Sums of probabilities smaller than this are rounding error.
ROUNDING = 1e-13


def without_rounding(values: Floats, scale: Floats | float = 1.0) -> Floats:
    """Set rounding error to 0, so that equal distributions have distance exactly 0."""
    return np.where(np.abs(values) > ROUNDING * scale, values, 0.0)


def on_steps(values: Floats, least: float) -> Floats:
    """Round to steps of about `least`, so that values which differ by rounding error tie."""
    step = np.ldexp(1.0, np.frexp(least)[1])  # a power of two, which brings no error of its own
    return np.round(values / step) * step


def apply_rows(rows: Floats, distributions: Floats) -> Floats:
    """Return Lμ."""
    return without_rounding(rows @ distributions, np.abs(rows).max(axis=1, keepdims=True))


def pair_rows(count: int) -> Floats:
    """Return the rows e_i - e_j for all i < j."""
    first, second = np.triu_indices(count, 1)
    identity = np.eye(count)
    return identity[first] - identity[second]


def group_means(values: Floats, group: Ints, weights: Floats | None = None) -> Floats:
    """Average the rows of `values` in each group 0, 1, ... Every group must have a row."""
    weights = np.ones(len(group)) if weights is None else weights
    if values.ndim == 1:
        return np.bincount(group, weights * values) / np.bincount(group, weights)
    order, weights = np.argsort(group, kind="stable"), weights / np.bincount(group, weights)[group]
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return np.add.reduceat((values.T * weights).T[order], starts)


def cancels_within(rows: Floats, group: Ints) -> bool:
    """Whether each row sums to 0 over each group of its columns."""
    return bool(np.abs(group_means(rows.T, group)).max() < 1e-9 * np.abs(rows).max())


def row_basis(matrix: Floats) -> Floats:
    """Return orthonormal rows that span the matrix's rows."""
    _, singular, basis = np.linalg.svd(matrix, full_matrices=False)
    return basis[singular > 1e-9 * singular[0]]


def stable_basis(matrix: Floats) -> Floats:
    """As `row_basis`, but chosen by the span alone, so that rounding cannot turn it."""
    basis = row_basis(matrix)
    turn, triangle = np.linalg.qr(basis @ generic(basis.shape[::-1]))
    return (turn * np.sign(triangle.diagonal())).T @ basis


def generic(shape: tuple[int, ...]) -> Floats:
    """Return fixed numbers without a pattern, for breaking ties."""
    return np.sin(np.arange(1, np.prod(shape) + 1, dtype=float) ** 2).reshape(shape)


def snapped(values: Floats) -> Floats:
    """Remove rounding error from simple fractions, so that equal contrasts are equal to the bit."""
    distinct, index = np.unique(values, return_inverse=True)
    nearest = np.array([_nearest_fraction(value) for value in distinct.tolist()])
    close = np.abs(nearest - distinct) < ROUNDING * np.abs(distinct)
    return np.where(close, nearest, distinct)[index].reshape(values.shape)


@lru_cache(maxsize=1024)
def _nearest_fraction(value: float) -> float:
    return float(Fraction(value).limit_denominator(10**6))


def distinct_rows(rows: Floats) -> tuple[Floats, Ints, Floats]:
    """Find the non-zero rows that differ by more than sign and scale, in a canonical order.

    Returns them with largest entry ±1 and, for each non-zero row given, its index and scale.
    """
    scales = np.abs(rows).max(axis=1)
    kept = scales > 1e-12 * scales.max()
    unit = without_rounding(rows[kept] / scales[kept, None])
    unit *= np.sign(unit[np.arange(len(unit)), (unit != 0).argmax(axis=1)])[:, None]
    unit = snapped(unit + 0.0)
    keys = [tuple(row) for row in unit.round(10).tolist()]
    place = {key: number for number, key in enumerate(sorted(set(keys)))}
    index = np.array([place[key] for key in keys])
    distinct = np.empty((len(place), rows.shape[1]))
    distinct[index] = unit
    return distinct, index, scales[kept]


def compress(factor: Floats) -> Floats:
    """Return rows R' with R'ᵀR' = RᵀR, no more of them than R has columns."""
    flat = factor.reshape(len(factor), -1)
    if len(flat) <= flat.shape[1]:
        return factor
    return np.asarray(np.linalg.qr(flat, mode="r")).reshape(-1, *factor.shape[1:])


def subject_products(left: Floats, right: Floats) -> Floats:
    """Return `left @ right` for stacks, at which NumPy is slow if their inner size is 1."""
    return left * right if left.shape[-1] == 1 else left @ right


def matrix_power(matrices: Floats, power: float) -> Floats:
    """Raise symmetric (..., W, W) matrices to a power. Eigenvalues under 1e-9 count as 0."""
    if matrices.shape[-1] == 1:
        return np.where(matrices > 1e-9, np.maximum(matrices, 1e-9) ** power, 0.0)
    values, vectors = np.linalg.eigh(matrices)
    raised = matrix_power(values[..., None, None], power)[..., 0, 0]
    return (vectors * raised[..., None, :]) @ vectors.swapaxes(-1, -2)


def independent_directions(covariance: Floats, df: float | Floats) -> Floats:
    """Estimate tr(Σ)²/tr(Σ²) from (..., W, W) sample covariances on `df` degrees of freedom.

    This is W times Huynh and Feldt's ε, as corrected by Lecoutre (1991): W if Σ is spherical, and
    1 if all noise lies in one direction.
    """
    scale = np.maximum(np.trace(covariance, axis1=-2, axis2=-1), np.finfo(float).tiny)
    squares = ((covariance / scale[..., None, None]) ** 2).sum(axis=(-2, -1))
    raw = 1 / np.where(squares > 0, squares, 1.0)
    return unbiased_directions(raw, df, covariance.shape[-1])


def unbiased_directions(observed: Floats, df: float | Floats, most: float | Floats) -> Floats:
    """Correct a sample covariance's tr(S)²/tr(S²) for its few df, and keep it from 1 to `most`."""
    corrected = ((df + 1) * observed - 2) / np.maximum(df - observed, 1e-9)
    return np.clip(np.where(df > 1 + 1e-6, corrected, 1.0), 1, most)


def checked_contrast(contrast: object, cells: int) -> Floats:
    """Return a user's contrast as an M×K matrix, or say why it is not one."""
    try:
        rows = np.array(contrast, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise OTAnovaError("A contrast must be a vector or matrix of numbers.") from None
    if rows.ndim != 2 or rows.shape[1] != cells or not len(rows):
        raise OTAnovaError(
            f"A contrast needs one column for each of the {cells} conditions, "
            f"but its shape is {rows.shape}."
        )
    if not np.isfinite(rows).all() or not rows.any():
        raise OTAnovaError("A contrast must be finite and not all zero.")
    unbalanced = np.abs(rows.sum(axis=1)) > 1e-10 * np.abs(rows).sum(axis=1)
    if unbalanced.any():
        row = unbalanced.argmax()
        raise OTAnovaError(
            f"Each row of a contrast must sum to 0, but row {row} sums to {rows[row].sum():g}."
        )
    return rows
