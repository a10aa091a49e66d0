"""The studentised rotation test, for replicates and small samples.

Stack the effect E (r whitened contrasts) on the residuals R (ν df). Under the null hypothesis the
r + ν rows are independent and alike, so for a random rotation Q, Q·[E; R] was as likely as what
was observed (Langsrud 2005). Its first r rows are a draw of the effect. The draw is multiplied by
S/S*, the size of R over that of the other ν rows: comparing it with T is comparing T*/S* with T/S.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from otanova._utils.algebra import generic, row_basis, stable_basis
from otanova._utils.arrays import Floats
from otanova.engines.fdott.nulls.local_pooling import LocalPooling
from otanova.engines.fdott.nulls.null_model import NullModel, Question
from otanova.engines.fdott.nulls.permutation import (
    FEW_RELABELLINGS,
    Shuffling,
    has_fewer_relabellings,
    is_discrete,
)
from otanova.engines.fdott.nulls.residuals import (
    GroupNoise,
    Residuals,
    StudentisedDraws,
)
from otanova.engines.fdott.nulls.unit_shuffles import is_matched, lie_apart
from otanova.engines.fdott.samples import CountSample, Estimate, Sample
from otanova.transport.closed_forms import CircleNorm, LineNorm
from otanova.transport.norm import Norm

#: Cells at other levels of other factors may lie elsewhere, and then say less about each other's
#: noise than their df suggest: between 1/cells of them and all. A test across such cells keeps
#: this share of its df, which was set by simulation, or at least 3.
#: See test_split_plot_uses_each_terms_own_error.
SHARED_DF = 0.7
#: With this many df in every group, or ten times as many in all, Student's t is nearly normal and
#: residual draws are as good. Their cost grows only linearly with the units.
AMPLE_DF = 30
#: The most values in the residuals of independent rows: distinct observations × support points.
MAX_RESIDUAL_VALUES = 25_000_000


class Rotation(Residuals):
    """Rotation for units, and for the points behind distances."""

    name, phrase = "rotation", "the studentised rotation test"
    takes: ClassVar[tuple[str, ...]] = ("pairs", "units", "adjusted")

    @classmethod
    def suits(cls, question: Question) -> bool:
        return question.small or question.sample.kind != "pairs"

    @classmethod
    def risk(cls, question: Question) -> str | None:
        if question.sample.kind == "units":
            return "units that tie or lie far apart can give too many false positives"
        return super().risk(question)

    @classmethod
    def caution(cls, question: Question) -> str | None:
        uncentred = question.sample.kind == "units" and question.sample is question.raw
        if uncentred and is_matched(question) and lie_apart(question):
            return (
                "The blocks or subjects lie far apart and were not centred, so FDOTT's p-values "
                "may be too small. Keep align='auto'."
            )
        return None

    @classmethod
    def for_tukey(cls, sample: Sample) -> type[NullModel]:
        return Residuals

    @classmethod
    def kept_separate(cls, sample: Sample) -> type[NullModel]:
        return OwnRotation if sample.has_random_blocks else cls

    def draws(self, estimate: Estimate) -> StudentisedDraws:
        if not _rotatable(estimate):
            return super().draws(estimate)
        error = GroupNoise(estimate, self.norm)
        groups = len(estimate.sizes)
        # Whiten: divide each group's mean by its standard error, and take r orthonormal contrasts.
        errors = np.sqrt(error.variances / estimate.sizes)
        whitened = estimate.coefficients * errors[:, None]
        basis = stable_basis(whitened.transpose(0, 2, 1).reshape(-1, groups))
        df = error.df
        if groups > len(basis) + (not estimate.within_subjects):  # more than one factor would give
            df = max(SHARED_DF * df, min(df, 3))
        effect = np.tensordot(basis / errors, estimate.means, 1)
        to_rows = np.einsum("mgw,rg->mrw", whitened, basis)
        return RotationDraws(effect, error.factor, df, to_rows, self.norm)


class OwnRotation(Rotation):
    """Rotation among the own effects of incomplete blocks."""

    def estimate(self, rows: Floats) -> Estimate:
        return self.sample.separate_estimate(rows)


class RowRotation(Rotation):
    """Rotation for independent rows that are too few to shuffle."""

    takes = ("counts",)

    @classmethod
    def obstacle(cls, sample: CountSample) -> str | None:
        if np.count_nonzero(sample.counts) * sample.counts.shape[1] > MAX_RESIDUAL_VALUES:
            return "has too many distinct values to rotate. Use method='auto' or fewer bins"
        return None

    @classmethod
    def suits(cls, question: Question) -> bool:
        if Shuffling.obstacle(question.sample):
            return question.small
        # Off a line, a handful of points is too sparse to rotate, and few p-values must do.
        on_line = isinstance(question.norm, LineNorm | CircleNorm)
        few = question.small and on_line and has_fewer_relabellings(question, FEW_RELABELLINGS)
        return few and not is_discrete(question)

    @classmethod
    def for_tukey(cls, sample: Sample) -> type[NullModel]:
        return LocalPooling


def _rotatable(estimate: Estimate) -> bool:
    """Whether rotating is worthwhile, and the null hypothesis covers all that would be rotated."""
    if estimate.df.min() >= AMPLE_DF or estimate.df.sum() >= 10 * AMPLE_DF:
        return False
    rows, groups, within = estimate.coefficients.shape
    if within == 1:
        return True
    between = row_basis(estimate.coefficients.transpose(0, 2, 1).reshape(-1, groups))
    return len(row_basis(estimate.coefficients.reshape(rows, -1))) == len(between) * within


class RotationDraws:
    """Rotates an effect, r×W×N, and `df` dimensions of noise into each other.

    `noise` holds rows R with RᵀR the covariance of one row of the effect. `to_rows`, M×r×W, maps
    an effect to the rows of L.
    """

    def __init__(
        self, effect: Floats, noise: Floats, df: float, to_rows: Floats, norm: Norm
    ) -> None:
        self._to_rows = to_rows
        self._df = df
        # Only [E; R]ᵀ[E; R] matters to a rotation, so the stack is replaced by its principal axes.
        pool = np.concatenate([effect, np.sqrt(df) * noise])
        gram = norm.gram(pool)
        energies, axes = np.linalg.eigh(gram)
        kept = np.flatnonzero(energies > 1e-12 * energies[-1])[::-1]
        self._energies = energies[kept]
        self._pool = np.tensordot(axes[:, kept].T, pool, 1)
        # An eigenvector's sign is arbitrary; fixing it lets a seed mean the same on any machine.
        self._pool *= np.sign(np.tensordot(self._pool, generic(pool.shape[1:]), 2))[:, None, None]
        self._residual_energy = max(gram.diagonal()[len(effect) :].sum(), 0.0)
        #: r×axes×N×M: each axis in the rows of L. With many contrasts inside a subject, it is
        #: quicker to take the axes there once than to take each draw there.
        self._in_rows = None
        if len(kept) < pool.shape[1]:
            self._in_rows = self._axes_in_rows()

    def transform(self, linear: Callable[[Floats], Floats]) -> None:
        self._pool = linear(self._pool)
        if self._in_rows is not None:
            self._in_rows = self._axes_in_rows()

    def _axes_in_rows(self) -> Floats:
        in_rows = np.tensordot(self._pool, self._to_rows, (1, 2))
        return np.ascontiguousarray(np.moveaxis(in_rows, 3, 0))

    def draw(self, rngs: Sequence[np.random.Generator], count: int) -> tuple[Floats, Floats]:
        """Return the rotated effect in the rows of L, M×count×N, and each draw's S/S*.

        Only r rows of the rotation are needed. They are Gaussian rows Z, made orthonormal by the
        Cholesky factor of Z·Zᵀ, which is uniform over such frames.
        """
        rank = self._to_rows.shape[1]
        axes = len(self._pool)
        uniform = np.concatenate([rng.random(count // len(rngs)) for rng in rngs])
        # A fractional df is met on average. Rounding first keeps whole numbers whole.
        dimension = rank + np.maximum(np.floor(round(self._df, 6) + uniform), 1)
        most = rank + int(self._df) + 2
        weights = np.empty((count, rank, max(axes, most)))
        for rng, own in zip(rngs, np.split(weights, len(rngs)), strict=True):
            rng.standard_normal(out=own)
        # The pool's leading axes are rotated. Unequal groups leave further, minor axes: these
        # get Gaussian weights of the same variance.
        rotated = np.arange(weights.shape[2]) < dimension[:, None]
        leading = weights[..., :most] * rotated[:, None, :most]
        frame = _inverse_roots(leading @ leading.swapaxes(1, 2)) @ leading
        weights *= (~rotated / np.sqrt(dimension)[:, None])[:, None]
        weights[..., :most] += frame
        # The share of each axis's energy that went into the effect; the rest is S*².
        taken = ~rotated * rank / dimension[:, None]
        taken[:, :most] += np.einsum("cra,cra->ca", frame, frame)
        left = np.maximum((1 - taken[:, :axes]) @ self._energies, np.finfo(float).tiny)
        return self._noise(weights[..., :axes]), np.sqrt(self._residual_energy / left)

    def _noise(self, weights: Floats) -> Floats:
        """Turn count×r×axes weights of the pool's axes into M×count×N."""
        if self._in_rows is not None:
            return np.tensordot(weights, self._in_rows, 2).transpose(2, 0, 1)
        effect = np.tensordot(weights, self._pool, 1)  # count×r×W×N
        to_rows = self._to_rows.reshape(len(self._to_rows), -1)
        return (to_rows @ effect.reshape(len(effect), to_rows.shape[1], -1)).swapaxes(0, 1)


def _inverse_roots(products: Floats) -> Floats:
    """Return the inverse of each matrix's lower Cholesky factor."""
    from scipy.linalg.lapack import dtrtri

    roots = np.linalg.cholesky(products)
    if roots.shape[1] <= len(roots):  # numpy is quicker for many small ones
        return np.linalg.inv(roots)
    return np.array([dtrtri(root, lower=True)[0] for root in roots])
