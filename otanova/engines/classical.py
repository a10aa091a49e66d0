"""Classical F tests of means, through statsmodels, to set beside the transport tests."""

from collections.abc import Sequence

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.design.cells import combinations
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.errors import OTAnovaError
from otanova.linear import group_means, row_basis
from otanova.responses import Responses


def classical_tests(
    layout: Layout, responses: Responses, terms: Sequence[Term]
) -> list[tuple[float, float]]:
    """Return F and its p-value for each term, on the units' means if there are units."""
    if not responses.are_one_number:
        raise OTAnovaError("classical=True compares means, so it needs one numeric response.")
    values, measured = responses.values[0][:, 0], layout.measurements
    contrasts = [term.contrast for term in terms]
    # A follow-up may lie outside the formula's terms; then every cell gets its own mean.
    own_terms = terms is layout.terms
    model = np.vstack(contrasts) if own_terms else np.eye(len(layout.cells)) - 1 / len(layout.cells)
    if not measured.replicated:
        return f_tests(values, layout.counts, layout.cell, 0 * layout.cell, model, contrasts)
    weights = np.ones(len(values)) if layout.counts is None else layout.counts * 1.0
    means = responses.axes[0].means(values, weights, measured.of_row)
    means, measured = group_means(means, layout.replicate_of), layout.replicates
    if not measured.repeated:
        return f_tests(means, None, measured.cell, measured.block, model, contrasts)
    group_cells, group = combinations(measured.cell.reshape(measured.units, -1))
    by_subject, block = means.reshape(len(group), -1), measured.block[:: group_cells.shape[1]]
    return [repeated_f_test(by_subject, group, block, rows[:, group_cells]) for rows in contrasts]


def f_tests(
    values: Floats,
    weights: Ints | None,
    cell: Ints,
    block: Ints,
    model: Floats,
    contrasts: Sequence[Floats],
) -> list[tuple[float, float]]:
    """Return F and its p-value for each contrast of cell means: a type III ANOVA.

    The cell means depart from their average within the span of `model`'s rows, and blocks add to
    them. `weights` are frequencies. Fitting the means of each block × cell keeps it small.
    """
    from scipy import stats
    from statsmodels.regression.linear_model import WLS

    if values.min() == values.max():
        return [(np.nan, np.nan)] * len(contrasts)
    values = _standardised(values)
    cells = model.shape[1]
    dishes, dish = np.unique(block * cells + cell, return_inverse=True)
    weights = np.ones(len(values), dtype=int) if weights is None else weights
    sizes = np.bincount(dish, weights)
    means = np.bincount(dish, weights * values) / sizes
    basis = row_basis(model)
    # Removing each block's mean from both sides is the same as fitting block columns.
    columns = np.column_stack([means, basis.T[dishes % cells]])
    owner = dishes // cells
    block_means = [np.bincount(owner, sizes * c) / np.bincount(owner, sizes) for c in columns.T]
    columns -= np.array(block_means).T[owner]
    fit = WLS(columns[:, 0], columns[:, 1:], weights=sizes).fit()
    df = sizes.sum() - len(basis) - (block.max() + 1)
    variance = (fit.ssr + weights @ (values - means[dish]) ** 2) / df
    results = []
    for contrast in contrasts:
        rows = row_basis(contrast) @ basis.T
        estimate = rows @ fit.params
        squares = estimate @ np.linalg.solve(rows @ fit.normalized_cov_params @ rows.T, estimate)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = squares / len(rows) / variance
        results.append((float(ratio), float(stats.f.sf(ratio, len(rows), df))))
    return results


def repeated_f_test(
    values: Floats, group: Ints, block: Ints, by_group: Floats
) -> tuple[float, float]:
    """Test a contrast, M × groups × cells of a subject, on subjects × cells of a subject.

    This is the univariate repeated-measures F test, which assumes sphericity. It is NaN for a
    contrast that mixes comparisons between and within subjects, having no single error term.
    """
    from scipy import stats
    from statsmodels.regression.linear_model import OLS

    groups = by_group.shape[1]
    within = row_basis(by_group.reshape(-1, by_group.shape[2]))
    between = row_basis(by_group.transpose(0, 2, 1).reshape(-1, groups))
    rank = len(row_basis(by_group.reshape(len(by_group), -1)))
    if rank != len(within) * len(between) or values.min() == values.max():
        return np.nan, np.nan
    blocks = np.eye(block.max() + 1)[block]
    design = np.column_stack([np.eye(groups)[group], blocks[:, 1:] - blocks[:, :1]])
    fits = [OLS(column, design).fit() for column in within @ _standardised(values).T]
    covariance = between @ fits[0].normalized_cov_params[:groups, :groups] @ between.T
    estimates = np.array([between @ fit.params[:groups] for fit in fits])
    squares = np.trace(estimates @ np.linalg.solve(covariance, estimates.T))
    df = len(within) * fits[0].df_resid
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (squares / rank) / (sum(fit.ssr for fit in fits) / df)
    return float(ratio), float(stats.f.sf(ratio, rank, df))


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean()
    return centred / np.abs(centred).max()
