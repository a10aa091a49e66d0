"""The mixed model's Wald F, on Satterthwaite's df, as in lmerTest (Kuznetsova et al. 2017).

The covariance is Σ_k θ_k·K_k. After whitening, with P = I - QQᵀ and e the residuals over their SD,
the restricted likelihood has the information

    I_kl = eᵀK_k·P·K_l·e - tr(P·K_k·P·K_l)/2.

The variance of one estimate aᵀy, with |a| = 1, has the gradient g_k = aᵀK_k·a, and so 2/(gᵀI⁻¹g)
df. Those of the q columns of a joint test are joined as by Fai and Cornelius (1996).
"""

import numpy as np

from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.error_term import ErrorTerm
from otanova.engines.linear_model.estimators import Estimators, kind_products
from otanova.engines.linear_model.least_squares import TINY, LinearModel
from otanova.engines.linear_model.observations import Fit


def random_effects(fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Judge by the variances of a mixed model, which was fitted to one coordinate."""
    model = fit.model
    assert model.root is not None
    if model.residual_df < 1:
        return ErrorTerm(np.full((len(estimators), 1), np.nan), estimators.rank, 1.0)
    variance = (fit.residuals**2).sum() / model.residual_df
    root = model.design.of_kinds(model.root)
    components = np.array([root @ part @ root for part in model.components])
    residuals = fit.residuals / np.sqrt(max(variance, TINY))
    uncertainty = np.linalg.pinv(_information(model, components, residuals))

    levels = estimators.weighted
    shape = (len(levels), -1, estimators.rank)
    flat = levels.reshape(shape)
    turned = [kind_products(part, levels) for part in components]
    gradients = np.array([estimators.products(flat, own.reshape(shape)) for own in turned])
    gradients /= np.maximum(estimators.products(flat, flat), TINY)
    relative_variance = np.einsum("kmq,kl,lmq->mq", gradients, uncertainty, gradients)
    df = np.minimum(2 / np.maximum(relative_variance, 1e-12), model.residual_df)
    return ErrorTerm(variance * estimators.total[:, None], estimators.rank, _joined(df)[:, None])


def _information(model: LinearModel, components: Floats, residuals: Floats) -> Floats:
    """Return the observed information or, away from a maximum, the expected one."""
    design = model.design
    weights = np.sqrt(design.kind_sizes)[:, None, None]
    basis = weights * model.kind_basis
    on_basis = (components @ basis).reshape(len(components), -1, basis.shape[2])  # K_k·Q
    inside = np.concatenate(basis).T @ on_basis  # QᵀK_k·Q
    expected = (_products(weights * components) - 2 * _products(on_basis) + _products(inside)) / 2
    on_residuals = design.for_subjects(components, axis=1) @ residuals  # K_k·e
    on_residuals = on_residuals.reshape(len(components), -1)
    flat_basis = model.basis.reshape(-1, basis.shape[2])
    observed = _products(on_residuals) - _products(on_residuals @ flat_basis) - expected
    return observed if np.linalg.eigvalsh(observed)[0] > 0 else expected


def _products(stack: Floats) -> Floats:
    """Return the inner product of each two arrays of a stack."""
    flat = stack.reshape(len(stack), -1)
    return flat @ flat.T


def _joined(df: Floats) -> Floats:
    """Return the m df ν of the F whose mean is that of the q separate t², given m×q df ν_j.

    A t² has the mean ν_j/(ν_j - 2). With E their sum, ν = 2E/(E - q). If some ν_j ≤ 2 there is no
    mean, and the least ν_j stands.
    """
    total = (df / np.maximum(df - 2, 1e-9)).sum(axis=1)
    return np.where(df.min(axis=1) > 2, 2 * total / (total - df.shape[1] + TINY), df.min(axis=1))
