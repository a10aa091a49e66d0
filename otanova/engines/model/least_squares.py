"""Least squares with errors that are independent between subjects, and arbitrary inside one.

Arrays are padded to S subjects × W places; W is 1 without repeated measures. With a working
covariance Φ, each subject's rows are first multiplied by Φ^(-1/2). Then X = Q·D·Vᵀ, the hat matrix
is QQᵀ, and a hypothesis of rank q is q orthonormal columns A in the span of Q.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.algebra import matrix_power
from otanova.arrays import Bools, Floats, Ints

TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Design:
    """n observations: their model matrix, and which of them are independent."""

    matrix: Floats  # n×p
    subject: Ints  # numbered from 0, so that the subjects of a group stand together
    place: Ints  # inside the subject
    group: Ints  # of subjects that share a variance, numbered from 0
    count: Floats  # the independent rows of which an observation is the mean; 1 if W > 1
    scarcity: Floats  # 1/(the rows from which a replicate was measured); 0 if rows are replicates
    #: Whether a place means the same in every subject, so that it can have its own variance.
    places_match: bool = True
    #: Whether the error is the classical, pooled one, unless the groups' variances clearly differ.
    pooled: bool = False

    @cached_property
    def shape(self) -> tuple[int, int]:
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
    def is_orthogonal(self) -> bool:
        """Whether the subjects' levels cannot leak into an estimate, so that Φ does not matter."""
        if self.shape[1] == 1:
            return True
        if not self.present.all():
            return False
        means = self.padded(self.matrix).mean(axis=1)[self.subject]
        leak = means - self.matrix @ np.linalg.lstsq(self.matrix, means, rcond=TOLERANCE)[0]
        return bool(np.abs(leak).max() < TOLERANCE)

    def padded(self, values: Floats) -> Floats:
        """Spread n values over S×W places, with 0 in the gaps."""
        grid = np.zeros((*self.shape, *values.shape[1:]))
        grid[self.subject, self.place] = values
        return grid

    def of_subjects(self, covariance: Floats) -> Floats:
        """Return each subject's part of a W×W covariance, with the identity in its gaps."""
        seen = self.present[:, :, None] * self.present[:, None]
        return covariance * seen + np.eye(self.shape[1]) * (1 - self.present[:, None])


class Loads(NamedTuple):
    """m hypotheses of rank q. Their rows are estimated by to_rows·Aᵀy."""

    columns: Floats  # A: m×S×W×q
    to_rows: Floats  # m×rows×q


class LinearModel:
    """A design, solved once for any number of responses.

    `reading` turns its coefficients into those of a smaller model, about which it is then asked.
    """

    def __init__(
        self, design: Design, covariance: Floats | None = None, reading: Floats | None = None
    ) -> None:
        self.design, self.reading = design, reading
        self._root = (
            None if covariance is None else matrix_power(design.of_subjects(covariance), -0.5)
        )
        matrix = self.whitened(design.matrix)
        basis, singular, axes = np.linalg.svd(
            matrix.reshape(-1, matrix.shape[2]), full_matrices=False
        )
        kept = singular > TOLERANCE * singular[0]
        self.basis = basis[:, kept].reshape(*design.shape, -1)  # Q
        self._axes, self._singular = axes[kept], singular[kept]
        self.count = design.padded(design.count)
        #: Each subject's block of I - QQᵀ: how much of its noise is left in its residuals.
        self.free = np.eye(design.shape[1]) * self.count[
            :, None
        ] - self.basis @ self.basis.swapaxes(1, 2)
        #: Restores that noise (Bell and McCaffrey 2002).
        self.restore = matrix_power(self.free, -0.5)

    @property
    def is_whitened(self) -> bool:
        return self._root is not None

    def whitened(self, values: Floats) -> Floats:
        """Turn n×c values into S×W×c, with equal and independent noise if Φ is right."""
        padded = self.design.padded(values * np.sqrt(self.design.count)[:, None])
        return padded if self._root is None else self._root @ padded

    def residuals(self, whitened: Floats) -> Floats:
        """Return what the model leaves of whitened values."""
        return whitened - self.basis @ np.tensordot(self.basis, whitened, ([0, 1], [0, 1]))

    def coefficients(self, values: Floats) -> Floats:
        """Return the p×c solution of least norm."""
        scores = np.tensordot(self.basis, self.whitened(values), ([0, 1], [0, 1]))
        return self._axes.T @ (scores / self._singular[:, None])

    def unknown(self, rows: Floats) -> Floats:
        """Return the part of each row of coefficients about which the data say nothing."""
        return rows - rows @ self._axes.T @ self._axes

    def knows(self, rows: Floats) -> Bools:
        """Whether each row of coefficients is not 0, and can be estimated."""
        return np.abs(self.unknown(rows)).max(axis=1) < 100 * TOLERANCE * np.abs(rows).max(axis=1)

    def own(self, rows: Floats) -> Floats:
        """Turn rows over the coefficients that it is asked about into rows over its own."""
        return rows if self.reading is None else rows @ self.reading

    def estimable(self, rows: Floats) -> Floats:
        """Return orthonormal rows that span all combinations of `rows` that can be estimated."""
        _, singular, span = np.linalg.svd(rows, full_matrices=False)
        span = span[singular > TOLERANCE * singular.max(initial=0)]
        lost, combinations = np.linalg.eigh(self.unknown(span) @ span.T)
        return combinations[:, lost < TOLERANCE].T @ span

    def joint(self, rows: Floats) -> Loads:
        """Load one hypothesis: that all these estimable rows of coefficients are 0."""
        left, singular, turn = np.linalg.svd(
            rows @ self._axes.T / self._singular, full_matrices=False
        )
        kept = singular > TOLERANCE * singular[0]
        return Loads((self.basis @ turn[kept].T)[None], (left[:, kept] * singular[kept])[None])

    def each(self, rows: Floats) -> Loads:
        """Load each of these estimable rows as a hypothesis of its own."""
        turned = rows @ self._axes.T / self._singular
        lengths = np.linalg.norm(turned, axis=1, keepdims=True)
        columns = np.tensordot(turned / lengths, self.basis, (1, 2))
        return Loads(columns[..., None], lengths[:, None])
