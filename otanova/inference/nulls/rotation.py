"""The studentised rotation test, for replicates and small samples.

Under the null hypothesis the tested effect is one more residual, so rotating effect and
residuals into each other at random gives data that were as likely as those observed (Langsrud
2005). Each draw is rescaled by S/S*, the observed over the rotated size of the residuals:
comparing it with T is comparing T*/S* with T/S. docs/method.md has the formulas.
"""

from dataclasses import dataclass

import numpy as np

from otanova.arrays import Floats
from otanova.inference.linear import compress, generic, row_basis, stable_basis
from otanova.inference.nulls.model import Batch, NullModel, Sampler, stream_of
from otanova.inference.samples import Sample, Stratum, harmonic_size
from otanova.transport.norm import Norm

#: A group's variance is shrunk towards the pooled one, which counts as this many df.
PRIOR_DF = 0.5
#: Cells at other levels of other factors may lie elsewhere, and then say less about each other's
#: noise than their df suggest. A test across them keeps this share of its df, or at least 3.
SHARED_DF = 0.7
#: In residual draws, a group with fewer df than this borrows some from the others.
FEW_DF, BORROWED_DF = 10, 1
#: With this many df in every group, or ten times as many in all, residual draws are as good.
AMPLE_DF = 30


@dataclass(frozen=True, eq=False)
class Rotation(NullModel):
    """Rotation draws or, with `residuals_only`, draws that hold whether the null does or not."""

    sample: Sample
    norm: Norm
    residuals_only: bool = False

    def sampler(self, rows: Floats) -> Sampler:
        stratum = self.sample.stratum(rows)
        draws: ResidualDraws | RotationDraws
        if self.residuals_only or not _rotatable(stratum):
            draws = ResidualDraws(stratum, self.norm)
        else:
            draws = RotationDraws(stratum, self.norm)
        scale, stream = np.sqrt(harmonic_size(self.sample.sizes)), stream_of(rows)

        def sample(batch: Batch) -> Floats:
            noise, ratio = draws.draw(batch.rng(stream), batch.count)
            noise *= scale * ratio[:, None]
            return noise

        return sample


def _rotatable(stratum: Stratum) -> bool:
    """Whether rotating is worthwhile, and the null hypothesis covers all that would be rotated."""
    if stratum.df.min() >= AMPLE_DF or stratum.df.sum() >= 10 * AMPLE_DF:
        return False
    rows, groups, within = stratum.coefficients.shape
    if within == 1:
        return True
    between = row_basis(stratum.coefficients.transpose(0, 2, 1).reshape(-1, groups))
    return len(row_basis(stratum.coefficients.reshape(rows, -1))) == len(between) * within


class _ErrorModel:
    """The groups' variances, and the covariance and df of the noise in the tested rows."""

    def __init__(self, stratum: Stratum, norm: Norm) -> None:
        energy = np.array([norm.energy(factor).sum() for factor in stratum.residuals])
        pooled = np.average(energy, weights=stratum.df)
        #: Each group's variance relative to the pooled one: as observed, and shrunk towards 1.
        self.relative = energy / pooled if pooled > 0 else np.ones(len(energy))
        self.variances = (stratum.df * self.relative + PRIOR_DF) / (stratum.df + PRIOR_DF)
        loads = (stratum.coefficients**2).sum(axis=(0, 2)) / stratum.sizes
        shares = loads * self.variances
        #: Satterthwaite's degrees of freedom.
        self.df = float(shares.sum() ** 2 / (shares**2 / stratum.df).sum())
        #: Rows whose outer products add up to the covariance, at relative variance 1.
        self.factor = _mixture(stratum.residuals, loads / shares.sum())


def _mixture(factors: list[Floats], weights: Floats) -> Floats:
    """Return a factor of the weighted sum of the factors' covariances."""
    return compress(np.concatenate([np.sqrt(w) * f for w, f in zip(weights, factors, strict=True)]))


class RotationDraws:
    """Rotates the effect and the error's `df` dimensions into each other."""

    def __init__(self, stratum: Stratum, norm: Norm) -> None:
        error = _ErrorModel(stratum, norm)
        rows, groups, within = stratum.coefficients.shape
        spread = np.sqrt(error.variances / stratum.sizes)
        whitened = stratum.coefficients * spread[:, None]
        basis = stable_basis(whitened.transpose(0, 2, 1).reshape(-1, groups))
        self._to_rows = np.einsum("mgw,rg->mrw", whitened, basis)
        effect = np.tensordot(basis / spread, stratum.means, 1)

        self._df = error.df
        within_subjects = np.abs(stratum.means.sum(axis=2)).max() < 1e-9
        if groups > len(basis) + (not within_subjects):  # more groups than one factor would give
            self._df = max(SHARED_DF * error.df, min(error.df, 3))
        pool = np.concatenate([effect, np.sqrt(self._df) * error.factor])
        gram = norm.gram(pool)
        energies, axes = np.linalg.eigh(gram)
        kept = np.flatnonzero(energies > 1e-12 * energies[-1])[::-1]
        self._energies = energies[kept]
        self._pool = np.tensordot(axes[:, kept].T, pool, 1)
        # An eigenvector's sign is arbitrary; fixing it lets a seed mean the same on any machine.
        self._pool *= np.sign(np.tensordot(self._pool, generic(pool.shape[1:]), 2))[:, None, None]
        self._residual_energy = max(gram.diagonal()[len(effect) :].sum(), 0.0)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return rotated rows, (M, count, N), and the ratio S/S* of each draw."""
        rank, axes = self._to_rows.shape[1], len(self._pool)
        # A fractional df is met on average. Rounding first keeps whole numbers whole.
        dimension = rank + np.maximum(np.floor(round(self._df, 6) + rng.random(count)), 1)
        width = max(axes, rank + int(self._df) + 2)
        normal = rng.standard_normal((count, rank, width))
        # The pool's leading axes are rotated. Unequal groups leave further, minor axes: these
        # get Gaussian weights of the same variance.
        rotated = (np.arange(width) < dimension[:, None])[:, None]
        leading = normal * rotated
        frame = np.linalg.solve(np.linalg.cholesky(leading @ leading.transpose(0, 2, 1)), leading)
        weights = np.where(rotated, frame, normal / np.sqrt(dimension)[:, None, None])[..., :axes]
        taken = np.where(rotated[:, 0], (frame**2).sum(axis=1), rank / dimension[:, None])
        left = np.maximum((1 - taken[:, :axes]) @ self._energies, np.finfo(float).tiny)
        effect = np.tensordot(weights, self._pool, 1)
        noise = np.tensordot(self._to_rows, effect, axes=([1, 2], [1, 2]))
        return noise, np.sqrt(self._residual_energy / left)


class ResidualDraws:
    """Gaussian draws from each group's residuals, with the uncertainty of their size.

    A group with few replicates borrows from the others. The effect takes no part, so the draws
    serve for intervals, and for comparisons of which only some are null.
    """

    def __init__(self, stratum: Stratum, norm: Norm) -> None:
        error = _ErrorModel(stratum, norm)
        self._coefficients = stratum.coefficients / np.sqrt(stratum.sizes)[:, None]
        pooled = _mixture(stratum.residuals, stratum.df / stratum.df.sum())
        self._factors = []
        for own, df, relative in zip(stratum.residuals, stratum.df, error.relative, strict=True):
            # Borrowing may add noise to a group, but a noisy group does not become quiet by it.
            weights = np.array([df, BORROWED_DF * max(relative, 1)]) / (df + BORROWED_DF)
            self._factors.append(_mixture([own, pooled], weights) if df < FEW_DF else own)
        # Noise that spreads over several axes is measured more precisely than one number is.
        # The first few df cannot tell how many axes there are, and get no such credit.
        gram = norm.gram(error.factor)
        axes = 1 / ((gram / gram.trace()) ** 2).sum() if gram.trace() > 0 else 1.0
        self._df = error.df + max(error.df - 4, 0) * (axes - 1)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return noise in the rows, (M, count, N), and the ratio S/S* of each draw."""
        groups = np.stack(
            [np.tensordot(rng.standard_normal((count, len(f))), f, 1) for f in self._factors]
        )
        noise = np.tensordot(self._coefficients, groups, axes=([1, 2], [0, 2]))
        return noise, np.sqrt(self._df / rng.chisquare(self._df, count))
