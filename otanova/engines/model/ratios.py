"""F ratios that allow for unequal variances and need no sphericity.

This is the ANOVA-type statistic (Brunner, Dette and Munk 1997), which is the classical F in a
balanced design. For a hypothesis A of rank q and each group g of subjects:

    L_g   Σ_i |A_i|² over its subjects: its load. The loads add up to q.
    s²_g  Σ_i |A_iᵀr_i|²/L_g, from the restored residuals r: its variance, on d_g df
    v_g   s²_g shrunk towards the pooled variance
    F     |Aᵀy|² / max(Σ L_g·s²_g, Σ L_g·v_g)
    df₁   Box's, from the v_g;  df₂ = (Σ L_g·v_g)²/Σ((L_g·v_g)²/d_g), Satterthwaite's

With repeated measures both df are multiplied by Huynh and Feldt's ε.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otanova.arrays import Floats, Ints
from otanova.engines.model.least_squares import TOLERANCE, LinearModel, Loads
from otanova.linear import independent_directions, matrix_power

#: The pooled variance counts as this many df beside a group's own. It then carries a group of
#: two or three replicates, and hardly touches one of ten.
POOLED_DF = 2
TINY = np.finfo(float).tiny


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
    def _covariance(self) -> Floats:
        """c×W×W: the covariance of a subject, pooled over the groups."""
        free = np.maximum(self.model.free.diagonal(axis1=1, axis2=2), 0)
        if free.shape[1] == 1:
            return (self._squares.sum(axis=0) / max(free.sum(), TOLERANCE))[:, None, None]
        weights = np.sqrt(free / np.maximum(free.sum(axis=0), TOLERANCE))
        weighted = np.moveaxis(self.restored * weights[..., None], 2, 0)
        return weighted.swapaxes(1, 2) @ weighted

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

    def ratios(self, loads: Loads) -> Ratios:
        """Test hypotheses. Below, arrays are m×G×c, or broadcast to that."""
        model, design, columns = self.model, self.model.design, loads.columns
        rank, shares = columns.shape[3], Shares(model, loads)
        load, df = shares.load[..., None], shares.df[..., None]
        pooled = np.einsum("mvw,cvw->mc", shares.direction, self._covariance)
        sizes = np.diff(design.group_starts, append=design.shape[0])
        sampling = self._sampling(shares, sizes)
        mean_sampling = np.average(sampling, 1, sizes[: sampling.shape[1]])[:, None]
        # Replicates of fewer rows are noisier: a group's prior is the pooled variance, with the
        # part that the sampling of rows explains shared out as the rows are.
        explained = np.minimum(pooled[:, None] / np.maximum(mean_sampling, TINY**0.5), 1)
        prior = pooled[:, None] + explained * (sampling - mean_sampling)
        shrunk = own = prior + 0 * load
        if not design.pooled:
            own = np.where(
                df > 0, self._own(loads) / np.maximum(shares.seen, TINY)[..., None], prior
            )
            worth = 2 * df / (self._kurtosis - 1)  # heavy tails make a variance less certain
            shrunk = (worth * own + POOLED_DF * prior) / (worth + POOLED_DF)
        total = np.maximum((load * shrunk).sum(axis=1), TINY)
        variance = np.maximum((load * own).sum(axis=1), total)
        relative = shrunk / total[:, None]

        evenness, sphericity = np.ones((2, *pooled.shape))
        if rank > 1:
            evenness = (
                1
                / np.maximum((relative[0] * (shares.overlap @ relative[0])).sum(axis=0), 1 / rank)[
                    None
                ]
                / rank
            )
            sphericity = self._sphericity(shares)
        df2 = shares.pooled_df[:, None] * evenness
        if not design.pooled:
            behind = np.where(df > 0, df, np.maximum(shares.pooled_df, TOLERANCE)[:, None, None])
            df2 = 1 / np.maximum(((load * relative) ** 2 / behind).sum(axis=1), 1e-12)
        df2 = np.minimum(df2, shares.pooled_df[:, None]) * np.maximum(
            shares.directions * sphericity, 1
        )

        scores = np.tensordot(columns, self.whitened, ([1, 2], [0, 1]))
        scale = loads.to_rows[:, 0] if loads.to_rows.shape[1] == 1 else np.ones((1, 1))
        estimate = scale * (scores[:, 0] if rank == 1 else np.sqrt((scores**2).mean(axis=1)))
        testable = (pooled > 0) & (shares.pooled_df[:, None] > 0.5)
        variance = np.where(testable, variance + self._shared(loads), np.nan)
        sampled = (load * sampling).sum(axis=1) * scale**2 / rank + 0 * pooled
        return Ratios(
            estimate,
            variance * scale**2 / rank,
            np.maximum(rank * evenness * sphericity, 1),
            np.maximum(df2, 1),
            sampled * (0 if self.columns.sparse is None else self.columns.sparse),
            np.where(testable, pooled + self._shared(loads) / rank, np.nan) * scale**2,
            shares.pooled_df[:, None] * shares.directions + 0 * pooled,
            sampled,
        )

    def _own(self, loads: Loads) -> Floats:
        """Σ_i |A_iᵀr_i|² for each group."""
        if loads.columns.shape[2] == 1:
            weights = (loads.columns[:, :, 0] ** 2).sum(axis=2) * self.model.restore[:, 0, 0] ** 2
            parts = weights[..., None] * self._squares
        else:
            parts = ((loads.columns.swapaxes(2, 3) @ self.restored) ** 2).sum(axis=2)
        return np.add.reduceat(parts, self.model.design.group_starts, axis=1)

    def _sampling(self, shares: "Shares", sizes: Ints) -> Floats:
        """The variance that each group's replicates have from the sampling of their rows."""
        design = self.model.design
        if self.columns.row_variance is None or self.model.is_whitened:
            return np.zeros((1, 1, 1))
        weights = shares.direction.diagonal(axis1=1, axis2=2)
        sums = np.add.reduceat(
            weights @ design.padded(design.scarcity).T, design.group_starts, axis=1
        )
        return (sums / sizes)[..., None] * self.columns.row_variance

    def _sphericity(self, shares: "Shares") -> Floats:
        """1×c: ε."""
        root = matrix_power(shares.direction[0], 0.5)
        found = independent_directions(root @ self._covariance @ root, shares.pooled_df[0])
        return np.minimum(found * (shares.direction[0] ** 2).sum(), 1)[None]

    def _shared(self, loads: Loads) -> Floats | float:
        shared = self.columns.shared
        if shared is None:
            return 0.0
        whitened = self.model.whitened(shared.reshape(len(shared), -1))
        scores = np.tensordot(loads.columns, whitened, ([1, 2], [0, 1])) ** 2
        return scores.reshape(len(scores), -1, shared.shape[2]).sum(axis=1)


class Shares:
    """What the design alone says of some hypotheses: who carries them, and on how many df."""

    def __init__(self, model: LinearModel, loads: Loads) -> None:
        self._columns = columns = loads.columns
        self._starts = starts = model.design.group_starts
        #: m×W×W, of trace 1: the combinations of a subject's measurements that are compared.
        self.direction = (
            np.einsum("msvq,mswq->mvw", columns, columns, optimize=True) / columns.shape[3]
        )
        free = np.tensordot(self.direction, model.free, ([1, 2], [1, 2]))  # m×S
        #: m: the residual df in one such combination.
        self.pooled_df = free.sum(axis=1)
        #: m×G: L_g; the part of it that leaves a trace in the residuals; and d_g.
        self.load = np.add.reduceat((columns**2).sum(axis=(2, 3)), starts, axis=1)
        seen = ((model.restore @ model.restore @ model.free @ columns) ** 2).sum(axis=(2, 3))
        self.seen = np.add.reduceat(seen, starts, axis=1)
        present = self.direction.diagonal(axis1=1, axis2=2) @ model.design.present.T
        unevenness = np.add.reduceat(
            seen**2 * present / np.maximum(free, TOLERANCE), starts, axis=1
        )
        self.df = np.where(self.seen > TOLERANCE, self.seen**2 / np.maximum(unevenness, TINY), 0.0)
        #: The combinations that one subject gives.
        self.directions = 1.0
        if columns.shape[2] > 1 and columns.shape[3] > 1:
            products = columns[0] @ columns[0].swapaxes(1, 2)
            self.directions = (np.trace(products, axis1=1, axis2=2) ** 2).sum() / (
                products**2
            ).sum()

    @property
    def overlap(self) -> Floats:
        """G×G, for one hypothesis: tr(B_g·B_h) with B_g = Σ A_iᵀA_i. It gives Box's df₁."""
        places, rank = self._columns.shape[2:]
        flat, starts = self._columns.reshape(-1, rank), self._starts * places
        if len(flat) ** 2 < len(starts) * rank**2:
            return np.add.reduceat(np.add.reduceat((flat @ flat.T) ** 2, starts), starts, axis=1)
        blocks = np.array([(part.T @ part).ravel() for part in np.split(flat, starts[1:])])
        return blocks @ blocks.T
