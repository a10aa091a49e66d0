"""Least squares with errors that are independent between subjects, and arbitrary inside one.

A *subject* is whatever is independent: a row, a mouse, or a whole block. Its measurements stand at
*places*. Arrays are padded to S subjects × W places, and W is 1 without repeated measures.

With a working covariance Φ, each subject's rows are first multiplied by Φ^(-1/2), or *whitened*.
The whitened model matrix is X = Q·D·Vᵀ, so the hat matrix is QQᵀ.

Neighbouring subjects that the design treats alike are of one *kind*. What does not depend on their
values is worked out once for each of the R kinds. In a complete design, each group is one kind.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova._utils.algebra import matrix_power
from otanova._utils.arrays import Bools, Floats, Ints

TOLERANCE = 1e-8
TINY = np.finfo(float).tiny
#: Past this ratio of the subjects' variance to the noise's, the noise is lost to rounding.
NO_NOISE = 1e6


@dataclass(frozen=True, eq=False)
class Design:
    """n observations: their model matrix, and which of them are independent."""

    matrix: Floats  # n×p
    subject: Ints  # numbered from 0, so that the subjects of a group stand together
    place: Ints  # inside the subject
    group: Ints  # of subjects that share a variance, numbered from 0
    count: Floats  # the independent rows of which an observation is the mean; 1 if W > 1
    #: 1/(the rows from which a replicate was measured); 0 if rows are replicates.
    inverse_size: Floats
    #: The strata of the classical ANOVA: W×k orthonormal columns each, which together span all.
    strata: tuple[Floats, ...] = (np.ones((1, 1)),)
    #: Which observations share a random intercept; None if the model has no such term.
    cluster: Ints | None = None
    #: n×k: the covariates along which subjects are followed, each with a random slope.
    trends: Floats | None = None
    #: Whether a place means the same in every subject, so that it can have its own variance.
    places_match: bool = True

    @cached_property
    def shape(self) -> tuple[int, int]:
        """S and W."""
        return int(self.subject.max()) + 1, int(self.place.max()) + 1

    @cached_property
    def present(self) -> Floats:
        """S×W: 1 where there is an observation."""
        return self.padded(np.ones(len(self.subject)))

    @cached_property
    def group_starts(self) -> Ints:
        """The first subject of each group."""
        group = np.zeros(self.shape[0], dtype=int)
        group[self.subject] = self.group
        return np.flatnonzero(np.diff(group, prepend=-1))

    @cached_property
    def group_sizes(self) -> Floats:
        """The independent subjects, or rows, in each group."""
        return self.by_group(self.padded(self.count).max(axis=1))

    @cached_property
    def kind_starts(self) -> Ints:
        """R: the first subject of each kind."""
        subjects = self.shape[0]
        described = [self.matrix, self.count, self.group, self.trends]
        if self.cluster is not None:
            first = np.full(subjects, self.cluster.max())
            np.minimum.at(first, self.subject, self.cluster)
            described.append(self.cluster - first[self.subject])
        is_new = np.arange(subjects) == 0
        for values in (own for own in described if own is not None):
            by_subject = self.padded(values).reshape(subjects, -1)
            is_new[1:] |= (by_subject[1:] != by_subject[:-1]).any(axis=1)
        return np.flatnonzero(is_new)

    @cached_property
    def kind_sizes(self) -> Ints:
        """R: the subjects of each kind."""
        return np.diff(self.kind_starts, append=self.shape[0])

    @cached_property
    def first_kinds(self) -> Ints:
        """G: the first kind of each group."""
        return np.searchsorted(self.kind_starts, self.group_starts)

    def of_kinds(self, values: Floats, axis: int = 0) -> Floats:
        """Keep one subject of each kind, along an axis of length S."""
        is_short = len(self.kind_starts) == self.shape[0]
        return values if is_short else values.take(self.kind_starts, axis)

    def for_subjects(self, values: Floats, axis: int = 0) -> Floats:
        """Give each subject the values of its kind, along an axis of length R."""
        is_long = len(self.kind_starts) == self.shape[0]
        return values if is_long else values.repeat(self.kind_sizes, axis)

    @cached_property
    def condition(self) -> Ints:
        """n: each observation's group and place as one number, from 0."""
        return np.unique(self.group * self.shape[1] + self.place, return_inverse=True)[1]

    @cached_property
    def is_orthogonal(self) -> bool:
        """Whether the subjects' levels cannot leak into an estimate, so that Φ does not matter.

        With a random intercept, least squares is the generalised one just if the subjects' means of
        each column of X lie in the span of X (Kruskal 1968).
        """
        if self.shape[1] == 1:
            return True
        if not self.present.all():
            return False
        by_kind = self.of_kinds(self.padded(self.matrix))
        matrix = np.concatenate(by_kind)
        means = by_kind.mean(axis=1).repeat(self.shape[1], axis=0)
        leak = means - matrix @ np.linalg.lstsq(matrix, means, rcond=TOLERANCE)[0]
        return bool(np.abs(leak).max() < TOLERANCE)

    @property
    def is_mixed(self) -> bool:
        """Whether it takes a mixed model to tell the random intercepts from the noise."""
        return self.cluster is not None and (len(self.strata) == 1 or not self.is_orthogonal)

    def padded(self, values: Floats | Ints) -> Floats:
        """Spread n values over S×W places, with 0 in the gaps."""
        grid = np.zeros((*self.shape, *values.shape[1:]))
        grid[self.subject, self.place] = values
        return grid

    def by_group(self, values: Floats, axis: int = 0) -> Floats:
        """Add up the subjects of each group, along an axis of length S."""
        return np.add.reduceat(values, self.group_starts, axis=axis)

    def covariances(self, covariance: Floats) -> Floats:
        """Return each kind's part of a covariance, R×W×W, with the identity in its gaps."""
        present = self.of_kinds(self.present)
        seen = present[:, :, None] * present[:, None]
        return covariance * seen + np.eye(self.shape[1]) * (1 - present[:, None])


class LinearModel:
    """A design, solved once for any number of responses.

    Parameters
    ----------
    design
        What to solve.
    covariance
        Φ, as W×W or R×W×W. Without it, the solution is ordinary least squares.
    components
        R×W×W matrices of which Φ is a linear combination, if it comes from random effects.
    reading
        Turns the coefficients into those of a smaller model, about which it is then asked.
    """

    def __init__(
        self,
        design: Design,
        covariance: Floats | None = None,
        *,
        components: tuple[Floats, ...] = (),
        reading: Floats | None = None,
    ) -> None:
        self.design = design
        self.components = components
        self._reading = reading
        #: Φ^(-1/2) of each subject.
        self.root = None
        #: Whether the values are as good as constant inside each subject.
        self.lacks_noise = False
        #: S×W: the independent rows behind each observation.
        self.count = design.padded(design.count)
        matrix = design.of_kinds(design.padded(design.matrix))
        matrix *= np.sqrt(design.of_kinds(self.count))[..., None]
        if covariance is not None:
            root = matrix_power(design.covariances(covariance), -0.5)
            matrix = root @ matrix
            self.root = design.for_subjects(root)
            self.lacks_noise = bool(components) and covariance.max() > NO_NOISE
        # With this weight, one subject adds to XᵀX what all of its kind do.
        weights = np.sqrt(design.kind_sizes)[:, None, None]
        matrix *= weights
        flat = matrix.reshape(-1, matrix.shape[2])
        basis, singular, axes = np.linalg.svd(flat, full_matrices=False)
        kept = singular > TOLERANCE * singular[0]
        #: Q, as R×W×rank.
        self.kind_basis = basis[:, kept].reshape(*matrix.shape[:2], -1) / weights
        #: Q, as S×W×rank.
        self.basis = design.for_subjects(self.kind_basis)
        self._axes = axes[kept]
        self._singular = singular[kept]

    @property
    def residual_df(self) -> float:
        return float(self.count.sum() - self.basis.shape[2])

    @cached_property
    def free(self) -> Floats:
        """S×W×W, each subject's block of I - QQᵀ: how much of its noise its residuals keep."""
        design = self.design
        rows = np.eye(design.shape[1]) * design.of_kinds(self.count)[:, None]
        return design.for_subjects(rows - self.kind_basis @ self.kind_basis.swapaxes(1, 2))

    @cached_property
    def restore(self) -> Floats:
        """S×W×W: (I - Q_i·Q_iᵀ)^(-1/2), which restores the noise that the fit took from subject i.

        If Φ is right, residuals times this have the covariance of the errors (Bell and McCaffrey
        2002).
        """
        return self.design.for_subjects(matrix_power(self.design.of_kinds(self.free), -0.5))

    def whitened(self, values: Floats) -> Floats:
        """Turn n×c values into S×W×c, with equal and independent noise if Φ is right."""
        padded = self.design.padded(values)
        if (self.design.count != 1).any():
            padded *= np.sqrt(self.design.padded(self.design.count))[..., None]
        return padded if self.root is None else self.root @ padded

    def scores(self, whitened: Floats) -> Floats:
        """Return Qᵀy, as rank×c."""
        return np.tensordot(self.basis, whitened, ([0, 1], [0, 1]))

    def residuals(self, whitened: Floats, scores: Floats) -> Floats:
        """Return what the model leaves of whitened values, given their `scores`."""
        return whitened - np.tensordot(self.basis, scores, 1)

    def coefficients(self, values: Floats) -> Floats:
        """Return V·D⁻¹·Qᵀy, the p×c solution of least norm, for n×c values."""
        return self._axes.T @ (self.scores(self.whitened(values)) / self._singular[:, None])

    def own(self, rows: Floats) -> Floats:
        """Turn rows over the coefficients that it is asked about into rows over its own."""
        return rows if self._reading is None else rows @ self._reading

    def on_basis(self, rows: Floats) -> Floats:
        """Return the rows B for which rows·coefficients is estimated by B·Qᵀy."""
        return rows @ self._axes.T / self._singular

    def unknown(self, rows: Floats) -> Floats:
        """Return rows·(I - VVᵀ): the part of each row about which the data say nothing."""
        return rows @ self._blind @ self._blind.T

    @cached_property
    def _blind(self) -> Floats:
        """p×d orthonormal columns N, with NNᵀ = I - VVᵀ."""
        rank, columns = self._axes.shape
        if rank == columns:
            return np.zeros((columns, 0))
        return np.linalg.qr(self._axes.T, mode="complete")[0][:, rank:]

    def knows(self, rows: Floats, pairs: Ints | None = None) -> Bools:
        """Whether each row of coefficients, or each pair's difference, can be estimated."""
        unknown = self.unknown(rows)
        size = np.abs(rows).max(axis=1)
        if pairs is None:
            return np.abs(unknown).max(axis=1) < 100 * TOLERANCE * size
        # Two rows' unknown parts are equal if they agree in a direction without a pattern.
        probe = unknown @ np.sin(np.arange(1.0, rows.shape[1] + 1) ** 2)
        return np.abs(probe[pairs[:, 1]] - probe[pairs[:, 0]]) < 100 * TOLERANCE * size.max()

    def known_combinations(self, rows: Floats) -> Floats:
        """Return rows that span all combinations of `rows` that can be estimated."""
        combinations, lost, _ = np.linalg.svd(rows @ self._blind, full_matrices=False)
        unknown = combinations[:, lost > 100 * TOLERANCE * np.abs(rows).max(initial=0)]
        return rows - unknown @ (unknown.T @ rows)

    def estimable(self, rows: Floats) -> Floats:
        """As `known_combinations`, in orthonormal rows."""
        _, singular, span = np.linalg.svd(self.known_combinations(rows), full_matrices=False)
        return span[singular > TOLERANCE * np.linalg.norm(rows)]
