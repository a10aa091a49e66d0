"""Each effect against how it varies between subjects or blocks, with no model of their covariance.

Subject i adds z_i = A_iᵀr_i to the noise of the estimate, where r_i are its restored residuals. So
group g adds the covariance V_g = Σ z_i·z_iᵀ, which is the sandwich CR2 (Bell and McCaffrey 2002),

    F = |Aᵀy|² / Σ_g tr V_g.

The d_g df of tr V_g follow from the design, and are joined over the groups by Satterthwaite's rule.
With several comparisons, both df shrink as in Huynh (1978): k_g counts the independent directions
of V_g, as Huynh and Feldt's ε does, and

    df₁ = (Σ_g tr V_g)² / (Σ_g (tr V_g)²/k_g + Σ_{g≠h} tr(V_g·V_h)).

If no measurement is missing, one group gives the paired t test and repeated-measures ANOVA with
Huynh and Feldt's correction, and several give Welch's test of the subjects' own comparisons.
"""

import numpy as np

from otanova._utils.algebra import subject_products, unbiased_directions
from otanova._utils.arrays import Floats
from otanova.engines.linear_model.errors.brown_forsythe import overlaps
from otanova.engines.linear_model.errors.error_term import (
    ErrorTerm,
    GroupVariances,
    satterthwaite_df,
    weighted_sum,
)
from otanova.engines.linear_model.errors.random_effects import random_effects
from otanova.engines.linear_model.estimators import Estimators, kind_products
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE
from otanova.engines.linear_model.observations import Fit


def sandwich(fit: Fit, estimators: Estimators) -> ErrorTerm:
    """Judge by each subject's own part in the estimate."""
    design = fit.model.design
    of_levels = subject_products(estimators.levels.swapaxes(2, 3), fit.restored)
    scores = estimators.paired(of_levels)  # z: m×S×q×c
    scores *= np.abs(scores) > fit.rounding * np.sqrt(estimators.total)[:, None, None, None]
    traces = design.by_group((scores**2).sum(axis=2), axis=1)  # m×G×c
    seen, df = seen_weights_and_df(estimators)

    # A group that leaves no trace in the residuals takes the variance of the others.
    blind = seen <= TOLERANCE * estimators.total[:, None]
    all_seen = np.where(blind.all(axis=1), np.nan, seen.sum(axis=1))
    overall = traces.sum(axis=1) / all_seen[:, None]
    own = traces / np.maximum(seen, TINY**0.5)[..., None]
    variances = np.where(blind[..., None], overall[:, None], own)
    df = np.where(blind, np.maximum((df * ~blind).sum(axis=1, keepdims=True), 1), df)

    weights = estimators.by_group  # L_g
    if not isinstance(weights, np.ndarray):
        weights = weights.toarray()
    mean_square = weighted_sum(weights, variances)
    groups = GroupVariances(variances, df * estimators.per_subject)
    most_df = _most_df(fit, estimators)
    if estimators.rank == 1:
        df2 = satterthwaite_df(weights, variances, df)
        return ErrorTerm(mean_square, 1.0, np.minimum(df2, most_df), groups)
    shares = weights[0, :, None] * variances[0] / np.maximum(mean_square, TINY)
    df1, df2 = _joint_df(estimators, scores[0], shares.T, df[0])
    return ErrorTerm(mean_square, df1, np.minimum(df2, most_df), groups)


def _most_df(fit: Fit, estimators: Estimators) -> Floats | float:
    """Return the df of the model's own error, which an error without a model cannot exceed.

    The d_g take a mixed model's variances as known. Four subjects of a crossover may leave 1 df for
    the variance inside them. Where that is small by chance, so are all the z_i.
    """
    if fit.model.design.is_mixed and fit.model.components:
        return random_effects(fit, estimators).df2
    return fit.model.residual_df


def seen_weights_and_df(estimators: Estimators) -> tuple[Floats, Floats]:
    """Return, each as m×G, the part of L_g that shows in the residuals, and d_g.

    If the working covariance is right, tr V_g is a quadratic form with the matrix
    Γ_ij = δ_ij·|u_i|² - t_i·t_j, where u_i = restore_i·A_i and t_i = Q_iᵀu_i. Its mean is tr Γ, and
    its df are (tr Γ)²/tr Γ².
    """
    model = estimators.model
    design = model.design
    places = design.shape[1]
    free_means = model.basis.shape[2] == len(design.group_starts) * places
    if free_means and places > 1 and design.trends is None and _groups_are_uniform(estimators):
        df = np.broadcast_to(design.group_sizes - 1, estimators.by_group.shape)
        return estimators.by_group * (df > 0), df

    restored = kind_products(design.of_kinds(model.restore), estimators.by_kind)
    own = (estimators.paired(restored) ** 2).sum(axis=(2, 3))  # |u_i|², as m×R
    fitted = estimators.paired(kind_products(model.kind_basis.swapaxes(1, 2), restored))
    fitted = fitted.reshape(*own.shape, -1)
    taken = np.einsum("mrj,mrj->mr", fitted, fitted)  # |t_i|²
    count = design.of_kinds(model.count).max(axis=1)
    sizes, starts = design.kind_sizes, design.first_kinds
    trace = np.add.reduceat(sizes * (count * own - taken), starts, axis=1)
    square = np.add.reduceat(sizes * (count * own**2 - 2 * own * taken), starts, axis=1)
    fitted *= np.sqrt(sizes)[:, None]
    for group, part in enumerate(np.split(fitted, starts[1:], axis=1)):
        square[:, group] += overlaps(part, np.zeros(1, dtype=int))[:, 0, 0]
    return trace, np.maximum(trace**2 / np.maximum(square, TINY**0.5), 1)


def _groups_are_uniform(estimators: Estimators) -> bool:
    """Whether all subjects of a group have the same rows in the model."""
    design = estimators.model.design
    basis = estimators.model.kind_basis
    first = np.repeat(design.first_kinds, np.diff(design.first_kinds, append=len(basis)))
    return bool(np.abs(basis - basis[first]).max() < TOLERANCE)


def _joint_df(
    estimators: Estimators, scores: Floats, shares: Floats, df: Floats
) -> tuple[Floats, Floats]:
    """Return df₁ and df₂ of one hypothesis, each c.

    `scores` are the z_i, S×q×c. `shares`, c×G, are f_g = tr V_g/Σ_h tr V_h, and `df` are the d_g.
    df₁ is as in the module's formula. With K_g the most directions that the design gives group g,
    and d the comparisons of one subject,

        df₂ = 1 / Σ_g f_g²/(d_g·d·k_g/K_g).
    """
    design = estimators.model.design
    places = design.shape[1]
    columns = estimators.weighted[0].reshape(-1, estimators.rank)
    planned = overlaps(columns, design.first_kinds * places)
    most = np.maximum(estimators.by_group[0] ** 2 / np.maximum(planned.diagonal(), TINY**0.5), 1)

    scores = np.moveaxis(scores / np.maximum(np.abs(scores).max(axis=(0, 1)), TINY), 2, 0)
    traces = np.maximum(design.by_group((scores**2).sum(axis=2), axis=1), TINY**0.25)  # c×G
    products = overlaps(scores, design.group_starts) / (traces[:, :, None] * traces[:, None])
    observed = 1 / np.maximum(products.diagonal(axis1=1, axis2=2), 1 / most)
    directions = unbiased_directions(observed, df, most)  # k_g

    groups = np.arange(len(df))
    products[:, groups, groups] = 1 / directions
    df1 = 1 / np.maximum(np.einsum("cg,cgh,ch->c", shares, products, shares), 1 / estimators.rank)
    group_df = np.maximum(df * estimators.per_subject * directions / most, 1)
    df2 = 1 / np.maximum((shares**2 / group_df).sum(axis=1), 1e-12)
    return df1, df2
