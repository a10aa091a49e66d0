"""The working covariance of a subject's measurements, where some are missing.

A mixed model predicts what a subject would have shown from what it did show. That keeps the
estimates unbiased when dropping out depends on earlier values, as far as the covariance is right.
"""

from dataclasses import replace

import numpy as np

from otanova.algebra import group_means
from otanova.arrays import Floats
from otanova.engines.model.least_squares import TOLERANCE, Design, LinearModel

EM_STEPS = 12
#: Measurements are uneven if some have over this many times the rows of others.
UNEVEN_ROWS = 4


def mixed_model(design: Design, values: Floats, *, spherical: bool = False) -> LinearModel:
    """Fit Φ by REML: a random intercept's, moved as far towards any other as the data ask."""
    places = design.shape[1]
    # A place of far fewer rows would call for a free Φ, and a few subjects estimate that too badly.
    scarcity = group_means(design.scarcity, design.place)
    if design.places_match and not spherical and scarcity.max() <= UNEVEN_ROWS * scarcity.min():
        # A free Φ can weigh the places very unequally. That is safe only if every group has a free
        # mean at every place; the formula's coefficients are then read off these means.
        slot = np.unique(design.group * places + design.place, return_inverse=True)[1]
        free = replace(design, matrix=np.hstack([design.matrix, np.eye(slot.max() + 1)[slot]]))
        if (covariance := _unstructured(free, values)) is not None:
            sizes = np.diff(design.group_starts, append=design.shape[0])
            root = np.sqrt(sizes[design.group] / np.bincount(slot)[slot])[:, None]  # as if complete
            reading = np.linalg.lstsq(root * design.matrix, root * free.matrix, rcond=TOLERANCE)[0]
            return LinearModel(free, covariance, reading)
    matrix, residuals = _residuals(design, values)
    ratio = _random_intercept(design, matrix, residuals)[0] if residuals.any() else 0.0
    return LinearModel(design, np.eye(places) + ratio)


def _residuals(design: Design, values: Floats) -> tuple[Floats, Floats]:
    """Return a basis of the model, and what it leaves of the values, scaled to at most 1."""
    model = LinearModel(design)
    residuals = model.residuals(model.whitened(values[:, None]))[..., 0]
    size = np.abs(residuals).max()
    return model.basis, residuals / size if size > 1e-10 * np.abs(values).max() else 0 * residuals


def _unstructured(design: Design, values: Floats) -> Floats | None:
    """Return Φ by the EM algorithm, or None if a random intercept will do."""
    matrix, residuals = _residuals(design, values)
    subjects, places = design.shape
    df = subjects - matrix.shape[2] / places
    if df < 2 or not residuals.any():
        return None
    ratio, variance = _random_intercept(design, matrix, residuals)
    plain = covariance = np.eye(places) + ratio
    residuals /= np.sqrt(variance)
    # The score test of the random intercept is about χ² on the parameters that it lacks. As in
    # Akaike's criterion, a value under twice their number is no reason to leave it.
    turned = _score(design, matrix, residuals, plain) @ plain
    misfit, lacking = (turned * turned.T).sum() / (2 * df), places * (places + 1) / 2 - 2
    if misfit <= 2 * lacking:
        return None
    weight = min(1 - lacking / misfit, df / (df + 1))
    for _ in range(EM_STEPS):
        step = covariance @ _score(design, matrix, residuals, covariance) @ covariance / subjects
        covariance = weight * (covariance + (step + step.T) / 2) + (1 - weight) * plain
    return covariance


def _random_intercept(design: Design, matrix: Floats, values: Floats) -> tuple[float, float]:
    """Return the subjects' variance over the noise's, and the noise's."""
    joined = np.concatenate([matrix, values[..., None]], axis=2)
    sizes, rank = design.present.sum(axis=1), matrix.shape[2]
    means = joined.sum(axis=1) / sizes[:, None]
    inside = (joined - means[:, None]) * design.present[..., None]
    within, df = np.tensordot(inside, inside, ([0, 1], [0, 1])), sizes.sum() - rank
    within += 1e-14 * np.eye(rank + 1)
    best, reach = 4.0, 14.0
    for _ in range(7):  # each round searches around the best log ratio of the last
        tried = best + reach * np.linspace(-1, 1, 9)
        inflation = 1 + np.exp(np.minimum(tried, 18))[:, None] * sizes
        products = within + (means.T * (sizes / inflation)[:, None]) @ means
        pivots = np.linalg.cholesky(products).diagonal(axis1=1, axis2=2) ** 2
        deviance = np.log(inflation).sum(axis=1) + np.log(pivots) @ np.append(np.ones(rank), df)
        best, reach = min(tried[deviance.argmin()], 18), reach / 4
    return float(np.exp(best)), float(pivots[deviance.argmin(), -1] / df)


def _score(design: Design, matrix: Floats, values: Floats, covariance: Floats) -> Floats:
    """Return twice the derivative of the restricted log likelihood with respect to Φ."""
    precision = np.linalg.inv(design.of_subjects(covariance)) * design.present[..., None]
    weighted = precision @ matrix
    inverse = np.linalg.inv(np.tensordot(matrix, weighted, ([0, 1], [0, 1])))
    fitted = matrix @ (inverse @ np.tensordot(weighted, values, ([0, 1], [0, 1])))
    scores = np.einsum("svw,sw->sv", precision, values - fitted)
    explained = np.tensordot(weighted @ inverse, weighted, ([0, 2], [0, 2]))
    return scores.T @ scores - precision.sum(axis=0) + explained
