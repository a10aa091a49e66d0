"""The linear estimators Aᵀy of a hypothesis, where y are the whitened observations.

A hypothesis of rank q is q columns A in the span of the model, and says that Aᵀy has mean 0. A_i is
the W×q part that belongs to subject i, and its sum of squares |A_i|² is that subject's *weight*.
Group g has the weight L_g = Σ_{i in g} |A_i|². If its noise has the variance σ²_g, then under the
hypothesis

    E|Aᵀy|² = Σ_g L_g·σ²_g.

Every error model estimates this mean. Shapes use m hypotheses, S subjects in G groups, W places in
a subject, R kinds of subject, and c coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otanova._utils.algebra import subject_products
from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE, LinearModel

#: Pairs are tested in batches that keep the working arrays to about this many values.
BATCH_VALUES = 4_000_000
#: With more pairs × subjects than this, only the weights that are not 0 are kept.
SPARSE_FROM = 200_000


@dataclass(frozen=True, eq=False)
class Estimators:
    """m hypotheses of rank q: the k `levels` themselves, or the differences of their `pairs`.

    Pairs can be far more than levels, so anything linear is worked out for the levels first.
    """

    model: LinearModel
    by_kind: Floats  # k×R×W×q: the levels, for one subject of each kind
    pairs: Ints | None = None  # m×2; each stands for the second less the first

    def __len__(self) -> int:
        return len(self.by_kind if self.pairs is None else self.pairs)

    @property
    def rank(self) -> int:
        return self.by_kind.shape[3]

    @cached_property
    def levels(self) -> Floats:
        """k×S×W×q."""
        return self.model.design.for_subjects(self.by_kind, axis=1)

    @cached_property
    def weighted(self) -> Floats:
        """k×R×W×q: `by_kind`, weighted so that its sums of squares are those of all subjects."""
        return self.by_kind * np.sqrt(self.model.design.kind_sizes)[:, None, None]

    @cached_property
    def columns(self) -> Floats:
        """A, as m×S×W×q."""
        return self.paired(self.levels)

    def paired(self, of_levels: Any) -> Any:
        """Turn something linear in the levels, k×…, into the same for the hypotheses, m×…."""
        if self.pairs is None:
            return of_levels
        return of_levels[self.pairs[:, 1]] - of_levels[self.pairs[:, 0]]

    def squared(self, of_levels: Floats) -> Floats:
        """Return each hypothesis's sum of squares of something linear in the levels."""
        flat = of_levels.reshape(len(of_levels), -1)
        if self.pairs is None or len(self.pairs) <= len(flat):
            return (self.paired(flat) ** 2).sum(axis=1)
        first, second = self.pairs.T
        products = flat @ flat.T
        own = products.diagonal()
        squares = own[first] + own[second] - 2 * products[first, second]
        return squares * (squares > 1e-13 * own.max())

    def products(self, left: Floats, right: Floats) -> Floats:
        """As `squared`, for the symmetric inner products of two k×n×c arrays. Returns m×c."""
        if self.pairs is None or len(self.pairs) <= len(left):
            return (self.paired(left) * self.paired(right)).sum(axis=1)
        first, second = self.pairs.T
        products = (left.transpose(2, 0, 1) @ right.transpose(2, 1, 0)).T
        return products[first, first] + products[second, second] - 2 * products[first, second]

    def applied(self, whitened: Floats) -> Floats:
        """Return Aᵀy, as m×q×c."""
        return self.paired(np.tensordot(self.levels, whitened, ([1, 2], [0, 1])))

    @cached_property
    def total(self) -> Floats:
        """m: |A|² = Σ_g L_g, the weight of all subjects together."""
        return self.squared(self.weighted)

    @cached_property
    def by_group(self) -> Any:
        """m×G: the weight L_g of each group. It is a sparse array if there are very many."""
        design = self.model.design
        subjects, places = design.shape
        if self.pairs is None or len(self) * subjects * places < SPARSE_FROM:
            squares = (self.paired(self.weighted) ** 2).sum(axis=(2, 3))
            return np.add.reduceat(squares, design.first_kinds, axis=1)
        if places > 1:
            parts = np.split(self.weighted, design.first_kinds[1:], axis=1)
            return np.column_stack([self.squared(part) for part in parts])
        from scipy.sparse import csr_array

        # What all levels share cancels in every pair, and would only fill the array.
        levels = self.levels[:, :, 0, 0] - np.median(self.levels[:, :, 0, 0], axis=0)
        levels[np.abs(levels) < TOLERANCE * np.abs(levels).max()] = 0
        membership = csr_array((np.ones(subjects), (design.subject, design.group)))
        return self.paired(csr_array(levels)).power(2) @ membership

    @cached_property
    def direction(self) -> Floats:
        """m×W×W: D = Σ_i A_i·A_iᵀ/|A|², the compared combinations of a subject's measurements."""
        columns = self.paired(self.weighted)
        by_place = columns.swapaxes(1, 2).reshape(len(self), columns.shape[2], -1)
        return by_place @ by_place.swapaxes(1, 2) / np.maximum(self.total, TINY)[:, None, None]

    @cached_property
    def per_subject(self) -> float:
        """The number d of separate comparisons that one subject gives, in the first hypothesis.

        With M_i = A_i·A_iᵀ, d = Σ_i (tr M_i)² / Σ_i tr M_i². If each M_i is a multiple of a
        projection, as for a term of a complete design, that is the projection's rank.
        """
        if min(self.by_kind.shape[2:]) == 1:
            return 1.0
        columns = self.paired(self.by_kind)[0]
        products = columns @ columns.swapaxes(1, 2)
        traces = np.trace(products, axis1=1, axis2=2)
        sizes = self.model.design.kind_sizes
        return float(sizes @ traces**2 / (sizes @ (products**2).sum(axis=(1, 2))))

    def batches(self, values_each: int) -> Iterator["Estimators"]:
        """Split the hypotheses, given how many values the work on one of them takes."""
        step = max(BATCH_VALUES // values_each, 1)
        if len(self) <= step:
            yield self
            return
        for start in range(0, len(self), step):
            if self.pairs is None:
                yield replace(self, by_kind=self.by_kind[start : start + step])
            else:
                yield replace(self, pairs=self.pairs[start : start + step])


def kind_products(matrices: Floats, levels: Floats) -> Floats:
    """Return `matrices @ levels`, for R×V×W and k×R×W×q, in one product for each kind."""
    count, kinds, places, rank = levels.shape
    side_by_side = levels.transpose(1, 2, 0, 3).reshape(kinds, places, count * rank)
    products = subject_products(matrices, side_by_side).reshape(kinds, -1, count, rank)
    return np.ascontiguousarray(products.transpose(2, 0, 1, 3))


def joint_estimators(model: LinearModel, rows: Floats) -> Estimators:
    """Return the estimators of one hypothesis: that all these estimable rows × p are 0.

    The rows are estimated by B·Qᵀy. With V an orthonormal basis of B's row space, A = Q·V has
    orthonormal columns, so |Aᵀy|² is the hypothesis's sum of squares in the classical ANOVA.
    """
    _, singular, turn = np.linalg.svd(model.on_basis(rows), full_matrices=False)
    columns = np.tensordot(model.kind_basis, turn[singular > TOLERANCE * singular[0]], (2, 1))
    return Estimators(model, columns[None])


def separate_estimators(model: LinearModel, rows: Floats, pairs: Ints | None = None) -> Estimators:
    """Return an estimator of rank 1 for each of k×p rows, or for each pair's difference.

    A row that is estimated by b·Qᵀy has A = Q·bᵀ, so Aᵀy is its estimate, in the data's units.
    """
    columns = np.tensordot(model.on_basis(rows), model.kind_basis, (1, 2))
    return Estimators(model, columns[..., None], pairs)
