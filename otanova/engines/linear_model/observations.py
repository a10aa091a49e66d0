"""The values that a linear model is fitted to, and what it leaves of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova._utils.algebra import group_means, subject_products
from otanova._utils.arrays import Floats, Ints
from otanova.engines.linear_model.estimators import Estimators
from otanova.engines.linear_model.least_squares import TINY, TOLERANCE, LinearModel


class Observations(NamedTuple):
    """c coordinates of n observations."""

    values: Floats  # n×c
    #: n×c: Σ(x - mean)² and Σ(x - mean)⁴, where an observation is the mean of independent rows.
    squares: Floats | None = None
    fourths: Floats | None = None
    #: c: the variance of one row inside a replicate.
    row_variance: Floats | None = None
    #: c: 1 where most rows share one value.
    sparse: Floats | None = None
    #: n×d×c: d independent errors that the values share, from slopes estimated elsewhere.
    shared: Floats | None = None
    #: n×c: the variance that each value is expected to have. It is weighted by the inverse.
    noise: Floats | None = None
    #: n×c: takes the place of `Design.inverse_size`, if the coordinates differ in their rows.
    inverse_size: Floats | None = None
    #: c: 1 where a control was set to a constant, so that its variance is known to be 0.
    normalised: Floats | None = None

    def take(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> "Observations":
        """Keep some observations and coordinates."""
        parts = (x if x is None else (x[rows] if x.ndim > 1 else x)[..., columns] for x in self)
        return Observations(*parts)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Fit:
    """A model and some coordinates."""

    model: LinearModel
    observations: Observations
    #: The estimators of each scope that was asked about.
    scopes: dict[object, Estimators] = field(default_factory=dict, init=False)
    _squares: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @cached_property
    def whitened(self) -> Floats:
        """S×W×c."""
        return self.model.whitened(self.observations.values)

    @cached_property
    def scores(self) -> Floats:
        """Qᵀy, as rank×c."""
        return self.model.scores(self.whitened)

    def effects(self, estimators: Estimators) -> Floats:
        """Return Aᵀy, as m×q×c. For many coordinates, (AᵀQ)·(Qᵀy) spares a pass over them."""
        if self.whitened.shape[2] <= self.model.basis.shape[2]:
            return estimators.applied(self.whitened)
        return np.tensordot(estimators.applied(self.model.basis), self.scores, 1)

    @cached_property
    def inverse_size_by_condition(self) -> Floats:
        """The mean of 1/rows over each condition's replicates, as conditions × c, or × 1."""
        design, own = self.model.design, self.observations.inverse_size
        return group_means(design.inverse_size[:, None] if own is None else own, design.condition)

    @cached_property
    def rounding(self) -> Floats:
        """c: the size below which a whitened value is rounding error."""
        return 1e-11 * np.abs(self.whitened).max(axis=(0, 1))

    @cached_property
    def least_effect(self) -> Floats:
        """c: the size below which an effect is no more than the fit's own imprecision.

        The subjects' variance has an upper bound, at which a little of it leaks into the effects.
        """
        if not self.model.lacks_noise:
            return self.rounding
        return np.maximum(self.rounding, 1e-3 * np.abs(self.residuals).max(axis=(0, 1)))

    @cached_property
    def residuals(self) -> Floats:
        """S×W×c. Rounding error is set to 0, so that a perfect fit shows as one."""
        residuals = self.model.residuals(self.whitened, self.scores)
        residuals[np.abs(residuals) <= self.rounding] = 0
        return residuals

    @cached_property
    def restored(self) -> Floats:
        """S×W×c: the residuals, each with the whole noise of its subject."""
        return subject_products(self.model.restore, self.residuals)

    def squares(self, basis: Floats) -> tuple[Floats, Floats]:
        """Return each group's residual sum of squares, G×c, and its df, G.

        They are taken in some combinations of a subject's measurements: the W×k orthonormal columns
        B of `basis`. With r_i the residuals of subject i, and sums over the subjects of group g,

            SS_g = Σ |Bᵀr_i|²,    df_g = Σ tr(Bᵀ·(I - Q_i·Q_iᵀ)·B),

        so that E[SS_g] = σ²·df_g. An observation that is a mean of rows adds their scatter and df.
        """
        key = basis.tobytes()  # every term asks for the same ones, several times
        if key not in self._squares:
            self._squares[key] = self._summed_squares(basis)
        squares, df = self._squares[key]
        return squares.copy(), df.copy()

    def _summed_squares(self, basis: Floats) -> tuple[Floats, Floats]:
        design = self.model.design
        combined = self.residuals if basis.size == 1 else basis.T @ self.residuals
        squares = np.einsum("swc,swc->sc", combined, combined)
        squares *= squares > self.rounding**2
        if self.observations.squares is not None:
            squares += design.padded(self.observations.squares)[:, 0]
        df = np.tensordot(self.model.free, basis @ basis.T, 2)
        return design.by_group(squares), np.maximum(design.by_group(df), 0)

    def variances(self, condition: Ints) -> Floats:
        """Return conditions × c mean squares of the residuals, given each value's condition."""
        design, scatter = self.model.design, self.observations.squares
        squares = self.residuals[design.subject, design.place] ** 2
        df = self.model.free[design.subject, design.place, design.place]
        squares = group_means(squares if scatter is None else squares + scatter, condition)
        return squares / np.maximum(group_means(df, condition), TOLERANCE)[:, None]

    @cached_property
    def kurtosis(self) -> Floats:
        """c: the mean kurtosis of the residuals inside a group, but at least the normal law's 3.

        Group g of n_g values has n_g·Σr⁴/(Σr²)², and weighs n_g in the mean. That cannot pass n_g,
        so in small groups it is far too low, and would make Bartlett's test far too sure.
        See test_small_groups_do_not_seem_to_have_light_tails.
        """
        design, observations = self.model.design, self.observations
        second = self.squares(np.eye(design.shape[1]))[0]
        squares = self.residuals**2
        fourth = np.einsum("swc,swc,sw->sc", squares, squares, 1 / np.maximum(self.model.count, 1))
        if observations.fourths is not None:
            fourth += design.padded(observations.fourths)[:, 0]
        sizes = design.by_group(self.model.count.sum(axis=1))
        peaks = design.by_group(fourth) / np.maximum(second**2, TINY)
        return np.maximum(sizes**2 @ peaks / sizes.sum(), 3)
