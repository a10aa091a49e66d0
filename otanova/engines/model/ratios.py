"""F ratios that allow for unequal variances and need no sphericity.

This is the ANOVA-type statistic (Brunner, Dette and Munk 1997), which is the classical F in a
balanced design. For a hypothesis A of rank q and each group g of subjects:

    L_g   Σ_i |A_i|² over its subjects: its load. The loads add up to q.
    s²_g  its residual variance, on d_g df. For slopes, dropouts and several contrasts within a
          subject, it is the sandwich Σ_i |A_iᵀr_i|²/L_g of the restored residuals r.
    v_g   s²_g shrunk towards the pooled variance
    F     |Aᵀy|² / max(Σ L_g·s²_g, Σ L_g·v_g)
    df₁   Box's, from the v_g;  df₂ = (Σ L_g·v_g)²/Σ((L_g·v_g)²/d_g), Satterthwaite's

A few blocks take the pooled variance for both s²_g and v_g, unless these clearly differ.
With repeated measures both df are multiplied by Huynh and Feldt's ε.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.algebra import independent_directions, matrix_power
from otanova.arrays import Bools, Floats
from otanova.engines.model.least_squares import TOLERANCE, LinearModel, Loads
from otanova.engines.model.shares import TINY, Shares

#: The pooled variance counts as this many df beside a group's own. It then carries a group of
#: two or three replicates, and hardly touches one of ten.
POOLED_DF = 2


class Columns(NamedTuple):
    """c coordinates of n observations."""

    values: Floats  # n×c
    #: n×c: Σ(x - mean)² and Σ(x - mean)⁴, where an observation is the mean of independent rows.
    squares: Floats | None = None
    fourths: Floats | None = None
    #: c: the variance of one row inside a replicate, and whether most rows share one value.
    row_variance: Floats | None = None
    sparse: Floats | None = None
    #: n×d×c: d independent errors that the values share, from slopes estimated elsewhere.
    shared: Floats | None = None

    def take(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> "Columns":
        """Keep some observations and coordinates."""
        parts = (x if x is None else (x[rows] if x.ndim > 1 else x)[..., columns] for x in self)
        return Columns(*parts)  # type: ignore[arg-type]


class Ratios(NamedTuple):
    """m×c tests. For a single row, `estimate` has the variance `variance`."""

    estimate: Floats  # for several rows, |Aᵀy|/√q
    variance: Floats
    df1: Floats
    df2: Floats
    #: What the sampling of rows alone would give, where events are few. No p may be below its p.
    floor: Floats
    #: The classical error and its df, and what the sampling of rows adds to it.
    pooled: Floats
    pooled_df: Floats
    sampling: Floats

    @property
    def pvalues(self) -> Floats:
        from scipy.special import chdtrc, fdtrc

        with np.errstate(divide="ignore", invalid="ignore"):
            found = fdtrc(self.df1, self.df2, self.estimate**2 / self.variance)
            least = chdtrc(self.df1, self.df1 * self.estimate**2 / self.floor)
        return np.where(self.floor > 0, np.maximum(found, least), found)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model and some coordinates."""

    model: LinearModel
    columns: Columns

    @cached_property
    def whitened(self) -> Floats:
        return self.model.whitened(self.columns.values)

    @cached_property
    def residuals(self) -> Floats:
        """S×W×c. Rounding error is set to 0, so that a perfect fit shows as one."""
        residuals, size = (
            self.model.residuals(self.whitened),
            np.abs(self.whitened).max(axis=(0, 1)),
        )
        return residuals * (np.abs(residuals).max(axis=(0, 1)) > 1e-11 * size)

    @cached_property
    def restored(self) -> Floats:
        return self.model.restore @ self.residuals

    @cached_property
    def _squares(self) -> Floats:
        """S×c, where W is 1: the sum of squared residuals of each observation's rows."""
        inside = self.columns.squares
        return self.residuals[:, 0] ** 2 + (
            0 if inside is None else self.model.design.padded(inside)[:, 0]
        )

    @cached_property
    def _kurtosis(self) -> Floats:
        """c: that of the residuals, but at least the normal law's."""
        count = self.model.count
        squares = self.residuals**2 / np.maximum(count, 1)[..., None]
        second, fourth = np.tensordot(count, squares, 2), np.tensordot(count, squares**2, 2)
        if self.columns.squares is not None and self.columns.fourths is not None:
            second = second + self.columns.squares.sum(axis=0)
            fourth = fourth + self.columns.fourths.sum(axis=0)
        return np.maximum(count.sum() * fourth / np.maximum(second**2, TINY), 3)

    def ratios(self, loads: Loads, *, of_slope: bool = False) -> Ratios:
        """Test hypotheses. Arrays are m×G×c, or broadcast to that, until the groups are summed.

        A variance may grow along a covariate, so for a slope each subject keeps its own.
        """
        rank, shares = loads.columns.shape[3], Shares(self.model, loads, not of_slope)
        load, df, pooled_df = (
            shares.load[..., None],
            shares.df[..., None],
            shares.pooled_df[:, None],
        )
        squares = self._group_squares(shares)
        pooled = squares.sum(axis=1) / np.maximum(pooled_df, TOLERANCE)
        sampling, prior = self._prior(shares, pooled)
        own = squares / np.maximum(df, TOLERANCE)
        if not shares.even.all():
            own = np.where(shares.even[:, None, None], own, self._sandwich(loads, shares))
        own = np.where(df > 0, own, prior)
        worth = 2 * df / (self._kurtosis - 1)  # heavy tails make a variance less certain
        shrunk = (worth * own + POOLED_DF * prior) / (worth + POOLED_DF)

        alike = _bartlett(squares, shares.free[..., None])
        classical = alike & self.model.design.pooled
        own, shrunk = (np.where(classical[:, None], prior, x) for x in (own, shrunk))
        variance = np.maximum((load * own).sum(axis=1), (load * shrunk).sum(axis=1))

        # Variances that clearly differ must not be made to look alike when the df are counted.
        counted = np.where(alike[:, None], shrunk, (df * own + prior / 2) / (df + 1 / 2))
        relative = counted / np.maximum((load * counted).sum(axis=1, keepdims=True), TINY)
        evenness, sphericity = np.ones((2, *pooled.shape))
        if rank > 1:
            overlap = (relative[0] * (shares.overlap @ relative[0])).sum(axis=0, keepdims=True)
            evenness, sphericity = 1 / np.maximum(rank * overlap, 1), self._sphericity(shares)
        behind = np.where(df > 0, df, np.maximum(pooled_df, TOLERANCE)[..., None])
        df2 = 1 / np.maximum(((load * relative) ** 2 / behind).sum(axis=1), 1e-12)
        df2 = np.where(classical, pooled_df * evenness, np.minimum(df2, pooled_df))

        scores = np.tensordot(loads.columns, self.whitened, ([1, 2], [0, 1]))
        scale = loads.to_rows[:, 0] if loads.to_rows.shape[1] == 1 else np.ones((1, 1))
        shared = np.where((pooled > 0) & (pooled_df > 0.5), self._shared(loads), np.nan)
        sampled = (load * sampling).sum(axis=1) * scale**2 / rank + 0 * pooled
        return Ratios(
            estimate=scale * (scores[:, 0] if rank == 1 else np.sqrt((scores**2).mean(axis=1))),
            variance=(variance + shared) / rank * scale**2,
            df1=np.maximum(rank * evenness * sphericity, 1),
            df2=np.maximum(df2 * np.maximum(shares.directions * sphericity, 1), 1),
            floor=sampled * (0 if self.columns.sparse is None else self.columns.sparse),
            pooled=(pooled + shared / rank) * scale**2,
            pooled_df=pooled_df * shares.directions + 0 * pooled,
            sampling=sampled,
        )

    def _group_squares(self, shares: Shares) -> Floats:
        """Each group's sum of squared residuals, in the combinations that are compared."""
        parts = self._squares[None]
        if self.residuals.shape[1] > 1:
            parts = ((shares.direction[:, None] @ self.residuals) * self.residuals).sum(axis=2)
        sums = np.add.reduceat(parts, self.model.design.group_starts, axis=1)
        total = (self.residuals**2).sum(axis=(0, 1))
        return sums * (sums > 1e-14 * total) + 0 * shares.load[..., None]

    def _sandwich(self, loads: Loads, shares: Shares) -> Floats:
        """s²_g, as Σ_i |A_iᵀr_i|²/L_g."""
        if loads.columns.shape[2] == 1:
            weights = (loads.columns[:, :, 0] ** 2).sum(axis=2) * self.model.restore[:, 0, 0] ** 2
            parts = weights[..., None] * self._squares
        else:
            parts = ((loads.columns.swapaxes(2, 3) @ self.restored) ** 2).sum(axis=2)
        sums = np.add.reduceat(parts, self.model.design.group_starts, axis=1)
        return sums / np.maximum(shares.seen, TOLERANCE)[..., None]

    def _prior(self, shares: Shares, pooled: Floats) -> tuple[Floats, Floats]:
        """Return the variance that each group has from the sampling of rows, and its prior.

        Replicates of fewer rows are noisier. So the prior is the pooled variance, with the part
        that sampling explains shared out as the rows are.
        """
        design, starts = self.model.design, self.model.design.group_starts
        if self.columns.row_variance is None or self.model.is_whitened:
            return np.zeros((1, 1, 1)), pooled[:, None]
        scarcity = shares.direction.diagonal(axis1=1, axis2=2) @ design.padded(design.scarcity).T
        by_group = np.add.reduceat(scarcity, starts, axis=1) / np.diff(
            starts, append=design.shape[0]
        )
        sampling = by_group[..., None] * self.columns.row_variance
        mean = scarcity.mean(axis=1)[:, None, None] * self.columns.row_variance
        explained = np.minimum(pooled[:, None] / np.maximum(mean, TINY**0.5), 1)
        return sampling, pooled[:, None] + explained * (sampling - mean)

    def _sphericity(self, shares: Shares) -> Floats:
        """1×c: ε, from the subjects' covariance pooled over the groups."""
        free = np.maximum(self.model.free.diagonal(axis1=1, axis2=2), 0)
        weights = np.sqrt(free / np.maximum(free.sum(axis=0), TOLERANCE))
        compared = np.moveaxis(self.restored * weights[..., None], 2, 0)
        compared = compared @ matrix_power(shares.direction[0], 0.5)
        found = independent_directions(compared.swapaxes(1, 2) @ compared, shares.pooled_df[0])
        return np.minimum(found * (shares.direction[0] ** 2).sum(), 1)[None]

    def _shared(self, loads: Loads) -> Floats | float:
        shared = self.columns.shared
        if shared is None:
            return 0.0
        whitened = self.model.whitened(shared.reshape(len(shared), -1))
        scores = np.tensordot(loads.columns, whitened, ([1, 2], [0, 1])) ** 2
        return scores.reshape(len(scores), -1, shared.shape[2]).sum(axis=1)


def _bartlett(squares: Floats, df: Floats) -> Bools:
    """Whether Bartlett's test (1937) at 5% finds no difference between the groups' variances."""
    from scipy.special import chdtri

    df, squares = np.maximum(df, TOLERANCE), np.maximum(squares, TINY**0.5)
    pooled = squares.sum(axis=1, keepdims=True) / df.sum(axis=1, keepdims=True)
    statistic = (df * np.log(pooled * df / squares)).sum(axis=1) / (1 + 1 / (3 * df.mean(axis=1)))
    return statistic <= chdtri(max(df.shape[1] - 1, 1), 0.05)
