"""Mixed models, for subjects that lack measurements or differ in their covariates.

A mixed model predicts what a subject would have shown from what it did show. That keeps the
estimates unbiased when dropping out depends on earlier values, as far as the covariance Φ is right.
Φ is fitted by restricted maximum likelihood (REML), relative to the variance of the noise.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from otanova._utils.algebra import group_means
from otanova._utils.arrays import Floats
from otanova.engines.linear_model.least_squares import NO_NOISE, TOLERANCE, Design, LinearModel

#: The steps of the EM algorithm for an unstructured Φ.
EM_STEPS = 12
#: Measurements are uneven if some have over this many times the rows of others.
#: See test_dropouts_with_far_fewer_rows_in_one_condition_get_a_caution.
UNEVEN_ROWS = 4
#: A variance under this share of the noise's lies on its bound of 0.
NEGLIGIBLE = 1e-4


def mixed_model(design: Design, values: Floats, *, classical: bool) -> LinearModel:
    """Fit one coordinate.

    The `classical` model has a random intercept, and a random slope along any trend. Otherwise Φ
    is a random intercept's, moved as far towards any other as the data ask.
    """
    if not classical and (model := _with_free_covariance(design, values)) is not None:
        return model
    basis, residuals = _residuals(design, values)
    present = design.of_kinds(design.present)
    noise = np.eye(design.shape[1]) * present[:, None]
    if classical and design.trends is not None and residuals.any():
        covariance, components = _random_slopes(design, basis, residuals)
        parts = map(design.of_kinds, components)
        return LinearModel(design, design.of_kinds(covariance), components=(noise, *parts))
    assert design.cluster is not None
    cluster = design.of_kinds(design.padded(design.cluster + 1.0))
    shared = (cluster[:, :, None] == cluster[:, None]) * present[:, None]
    ratio = _random_intercept(design, basis, residuals)[0] if residuals.any() else 0.0
    components = (noise, shared) if ratio > NEGLIGIBLE else (noise,)
    return LinearModel(design, noise + ratio * shared, components=components)


def _residuals(design: Design, values: Floats) -> tuple[Floats, Floats]:
    """Return a basis of the model, and what it leaves of the values, scaled to at most 1."""
    model = LinearModel(design)
    whitened = model.whitened(values[:, None])
    residuals = model.residuals(whitened, model.scores(whitened))[..., 0]
    size = np.abs(residuals).max()
    return model.basis, residuals / size if size > 1e-10 * np.abs(values).max() else 0 * residuals


def _random_intercept(design: Design, basis: Floats, values: Floats) -> tuple[float, float]:
    """Return θ, the clusters' variance over the noise's, and the noise's variance σ², by REML.

    `basis` is Q, S×W×rank, and `values` is y, S×W. Cluster j of n_j observations has its mean's
    variance inflated by 1 + n_j·θ. With σ² = RSS/df profiled out, θ minimises

        Σ_j log(1 + n_j·θ) + log|QᵀΦ⁻¹Q| + df·log RSS.

    The Cholesky pivots of [Q, y]ᵀΦ⁻¹[Q, y] give both: the last is RSS, and the product of the
    others is the determinant.
    """
    assert design.cluster is not None
    joined = np.concatenate([basis, values[..., None]], axis=2)[design.subject, design.place]
    rank = basis.shape[2]
    df = len(joined) - rank
    sizes = np.bincount(design.cluster)
    means = group_means(joined, design.cluster)
    inside = joined - means[design.cluster]
    within = inside.T @ inside + 1e-14 * np.eye(rank + 1)
    best = 4.0
    reach = 14.0
    for _ in range(7):  # each round searches around the best log θ of the last
        tried = np.minimum(best + reach * np.linspace(-1, 1, 9), 18)
        inflation = 1 + np.exp(tried)[:, None] * sizes
        products = within + (means.T * (sizes / inflation)[:, None]) @ means
        pivots = np.linalg.cholesky(products).diagonal(axis1=1, axis2=2) ** 2
        deviance = np.log(inflation).sum(axis=1) + np.log(pivots) @ np.append(np.ones(rank), df)
        best = tried[deviance.argmin()]
        reach /= 4
    return float(np.exp(best)), float(pivots[deviance.argmin(), -1] / df)


def _random_slopes(
    design: Design, basis: Floats, values: Floats
) -> tuple[Floats, tuple[Floats, ...]]:
    """Return Φ = I + Z·Λ·Λᵀ·Zᵀ by REML, S×W×W; and the matrices of which Z·Λ·Λᵀ·Zᵀ is a sum.

    Z holds the intercept and the trends, and Λ is lower triangular, as in lme4. The criterion is
    log|Φ| + log|QᵀΦ⁻¹Q| + df·log RSS, as in `_random_intercept`.
    """
    from scipy.optimize import minimize

    assert design.trends is not None
    effects = design.padded(np.column_stack([np.ones(len(design.trends)), design.trends]))  # Z
    size = effects.shape[2]
    joined = np.concatenate([basis, values[..., None]], axis=2)
    powers = np.append(np.ones(basis.shape[2]), design.present.sum() - basis.shape[2])

    def covariance(entries: Floats) -> Floats:
        triangle = np.zeros((size, size))  # Λ
        triangle[np.tril_indices(size)] = entries
        factor = effects @ triangle
        return np.eye(design.shape[1]) + factor @ factor.swapaxes(1, 2)

    def deviance(entries: Floats) -> float:
        roots = np.linalg.cholesky(covariance(entries))
        whitened = np.linalg.solve(roots, joined).reshape(-1, joined.shape[2])
        pivots = np.abs(np.diagonal(np.linalg.qr(whitened, mode="r")))
        return 2 * float(np.log(roots.diagonal(axis1=1, axis2=2)).sum() + np.log(pivots) @ powers)

    start = np.eye(size)[np.tril_indices(size)]
    best = minimize(deviance, start, method="L-BFGS-B", bounds=[(-1e4, 1e4)] * len(start)).x
    products = [
        effects[:, :, None, first] * effects[:, None, :, second]
        for first, second in combinations_with_replacement(range(size), 2)
    ]
    return covariance(best), tuple(product + product.swapaxes(1, 2) for product in products)


def _with_free_covariance(design: Design, values: Floats) -> LinearModel | None:
    """Fit an unstructured Φ, if the design allows one and a random intercept will not do."""
    # A place of far fewer rows would call for a free Φ, and a few subjects estimate that too badly.
    inverse_size = group_means(design.inverse_size, design.place)
    if not design.places_match or inverse_size.max() > UNEVEN_ROWS * inverse_size.min():
        return None
    # A free Φ can weigh the places very unequally. That is safe only if every group has a free
    # mean at every place; the formula's coefficients are then read off these means.
    slot = design.condition
    free = replace(design, matrix=np.hstack([design.matrix, np.eye(slot.max() + 1)[slot]]))
    if (covariance := _unstructured(free, values)) is None:
        return None
    as_if_complete = np.sqrt(design.group_sizes[design.group] / np.bincount(slot)[slot])[:, None]
    reading = np.linalg.lstsq(
        as_if_complete * design.matrix, as_if_complete * free.matrix, rcond=TOLERANCE
    )[0]
    return LinearModel(free, covariance, reading=reading)


def _unstructured(design: Design, values: Floats) -> Floats | None:
    """Return a W×W covariance Φ by the EM algorithm, or None if a random intercept will do.

    With Φ₀ the random intercept's covariance and U the `_score`, the misfit of Φ₀ is

        X² = tr((U·Φ₀)²) / (2·df),    about χ² on the k = W(W + 1)/2 - 2 parameters that Φ₀ lacks.

    Each step is Φ ← w·(Φ + Φ·U·Φ/S) + (1 - w)·Φ₀. The weight w = 1 - k/X² is the share of the
    misfit that is not noise. It is at most df/(df + 1), which keeps Φ regular with few subjects.
    """
    basis, residuals = _residuals(design, values)
    subjects, places = design.shape
    df = subjects - basis.shape[2] / places
    if df < 2 or not residuals.any():
        return None
    ratio, variance = _random_intercept(design, basis, residuals)
    if ratio > NO_NOISE:
        return None
    plain = np.eye(places) + ratio
    residuals /= np.sqrt(variance)
    turned = _score(design, basis, residuals, plain) @ plain
    misfit = (turned * turned.T).sum() / (2 * df)
    lacking = places * (places + 1) / 2 - 2
    if misfit <= 2 * lacking:  # Akaike's criterion then prefers the random intercept
        return None
    weight = min(1 - lacking / misfit, df / (df + 1))
    covariance = plain
    for _ in range(EM_STEPS):
        step = covariance @ _score(design, basis, residuals, covariance) @ covariance / subjects
        covariance = weight * (covariance + (step + step.T) / 2) + (1 - weight) * plain
    return covariance


def _score(design: Design, basis: Floats, values: Floats, covariance: Floats) -> Floats:
    """Return U, W×W: twice the derivative of the restricted log likelihood with respect to Φ.

    With P_i the inverse of subject i's part of Φ, and r_i its generalised residuals,

        U = Σ_i [P_i·r_i·r_iᵀ·P_i - P_i + P_i·Q_i·(QᵀΦ⁻¹Q)⁻¹·Q_iᵀ·P_i].
    """
    present, own_basis = design.of_kinds(design.present), design.of_kinds(basis)
    sizes = design.kind_sizes[:, None, None]
    precision = np.linalg.inv(design.covariances(covariance)) * present[..., None]
    weighted = precision @ own_basis
    inverse = np.linalg.inv(np.tensordot(sizes * own_basis, weighted, ([0, 1], [0, 1])))
    totals = np.add.reduceat(values, design.kind_starts)
    fitted = basis @ (inverse @ np.tensordot(weighted, totals, ([0, 1], [0, 1])))
    scores = np.einsum("svw,sw->sv", design.for_subjects(precision), values - fitted)
    explained = np.tensordot(sizes * weighted @ inverse, weighted, ([0, 2], [0, 2]))
    return scores.T @ scores - (sizes * precision).sum(axis=0) + explained
