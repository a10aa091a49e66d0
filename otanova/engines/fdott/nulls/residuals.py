"""Gaussian draws from the replicates' residuals, with Student's tails.

A draw of the noise in Lμ̂ is Z·√(ν/χ²_ν). Z is Gaussian with the residuals' covariance, and ν are
the df of that covariance's size. For one number this is Student's t. `Residuals` gives all rows of
L one ν, and `OwnResiduals` gives each its own. Shapes are those of `samples.Estimate`.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from otanova._utils.algebra import compress, independent_directions
from otanova._utils.arrays import Floats
from otanova.engines.fdott.nulls.null_model import Batch, NullModel, Sampler, stream_of
from otanova.engines.fdott.samples import Estimate, Sample, harmonic_size
from otanova.transport.norm import Norm

#: A group's variance is shrunk towards the pooled one, which counts as this many df: enough to
#: keep two or three replicates that agree by chance from setting it, too few to hide a noisy group.
#: See test_level_where_two_replicates_may_agree_by_chance.
SHRINKING_DF = 0.5
#: A group with fewer df than this has seen too few of the directions in which its histograms vary,
#: and borrows one df from the others.
#: See test_tukeys_draws_keep_what_another_factor_does_inside_a_group.
FEW_DF, BORROWED_DF = 10, 1
#: The first so many df cannot tell over how many axes the noise spreads, and count for one axis.
ONE_AXIS_DF = 4
#: The noise's axes are counted from at most this many residuals; with more, df hardly matter.
AXES_FROM = 300


class Residuals(NullModel):
    """Draws that hold whether the null hypothesis does or not, as Tukey's test needs."""

    name = "residual"
    phrase = "Gaussian draws from the residuals, allowing for their uncertain size"
    joins_batches = True

    def draws(self, estimate: Estimate) -> "StudentisedDraws":
        return ResidualDraws(estimate, self.norm, pool_contrasts=bool(self.settings.align))

    @classmethod
    def kept_separate(cls, sample: Sample) -> type[NullModel]:
        return OwnResiduals

    def estimate(self, rows: Floats) -> Estimate:
        return self.sample.estimate(rows)

    def sampler(self, rows: Floats) -> Sampler:
        return self._sampler(self.draws(self.estimate(rows)), rows)

    def flow_sampler(self, rows: Floats) -> Sampler:
        draws = self.draws(self.estimate(rows))
        draws.transform(self.norm.flows)
        return self._sampler(draws, rows)

    def _sampler(self, draws: "StudentisedDraws", rows: Floats) -> Sampler:
        scale = np.sqrt(harmonic_size(self.sample.sizes))
        stream = stream_of(rows)

        def sample(batch: Batch) -> Floats:
            noise, ratio = draws.draw(batch.rngs(stream), batch.count)
            noise *= scale * ratio[:, None]
            return noise

        return sample


class StudentisedDraws(Protocol):
    """Draws of the noise in Lμ̂, each with the size S* that its own residuals would have."""

    def draw(self, rngs: Sequence[np.random.Generator], count: int) -> tuple[Floats, Floats]:
        """Return noise in the rows, (M, count, N), and the ratio S/S* of each draw.

        Each generator makes an equal part of the draws, just as it would by itself.
        """

    def transform(self, linear: Callable[[Floats], Floats]) -> None:
        """From now on, draw a linear function of the noise along its last axis."""


class GroupNoise:
    """The groups' variances, and the covariance and df of the noise in the tested rows.

    Group g has the weight a_g = Σ_mw coefficient²/size_g, and in the norm's energy s²_g times the
    pooled variance. With d = `SHRINKING_DF`, that counts as v_g = (df_g·s²_g + d)/(df_g + d).
    The noise has S² = Σ a_g·v_g, on (Σ a_g·v_g)²/Σ((a_g·v_g)²/df_g) df (Satterthwaite 1946).
    """

    def __init__(self, estimate: Estimate, norm: Norm) -> None:
        energy = np.array([norm.energy(factor).sum() for factor in estimate.residuals])
        pooled = np.average(energy, weights=estimate.df)
        #: Each group's variance relative to the pooled one: as observed, and shrunk towards 1.
        self.relative = energy / pooled if pooled > 0 else np.ones(len(energy))
        self.variances = (estimate.df * self.relative + SHRINKING_DF) / (estimate.df + SHRINKING_DF)
        weights = (estimate.coefficients**2).sum(axis=(0, 2)) / estimate.sizes
        shares = weights * self.variances
        #: Satterthwaite's degrees of freedom.
        self.df = float(shares.sum() ** 2 / (shares**2 / estimate.df).sum())
        #: Rows whose outer products add up to the covariance, at relative variance 1.
        self.factor = _mixture(estimate.residuals, weights / shares.sum())


def _mixture(factors: list[Floats], weights: Floats) -> Floats:
    """Return a factor of the weighted sum of the factors' covariances."""
    return compress(np.concatenate([np.sqrt(w) * f for w, f in zip(weights, factors, strict=True)]))


def _after_borrowing(estimate: Estimate, relative: Floats) -> list[Floats]:
    """Return each group's residuals, joined by some of the others' if it has few df.

    With b = `BORROWED_DF`, its covariance Σ_g becomes (df_g·Σ_g + b·max(s²_g, 1)·Σ)/(df_g + b). Σ
    is the pooled covariance, and `relative` holds the s²_g of `GroupNoise`.
    """
    factors = list(estimate.residuals)
    if estimate.df.min() >= FEW_DF:
        return factors
    pooled = _mixture(factors, estimate.df / estimate.df.sum())
    for group in np.flatnonzero(estimate.df < FEW_DF):
        df = estimate.df[group]
        # Borrowing may add noise to a group, but a noisy group does not become quiet by it.
        weights = np.array([df, BORROWED_DF * max(relative[group], 1)]) / (df + BORROWED_DF)
        factors[group] = _mixture([factors[group], pooled], weights)
    return factors


class ResidualDraws:
    """Gaussian draws from each group's residuals, with the uncertainty of their size.

    A group with few replicates borrows from the others. The effect takes no part, so the draws
    serve for intervals, and for comparisons of which only some are null.
    """

    def __init__(self, estimate: Estimate, norm: Norm, *, pool_contrasts: bool = True) -> None:
        error = GroupNoise(estimate, norm)
        self._coefficients = estimate.coefficients / np.sqrt(estimate.sizes)[:, None]
        self._factors = _after_borrowing(estimate, error.relative)
        # Noise that spreads over several axes is measured more precisely than one number is:
        # with the covariance Σ, as well as (tr Σ)²/tr Σ² numbers are (Box 1954).
        gram = norm.gram(error.factor[:AXES_FROM])
        axes = 1 / ((gram / gram.trace()) ** 2).sum() if gram.trace() > 0 else 1.0
        credited = error.df + max(error.df - ONE_AXIS_DF, 0) * (axes - 1)
        # A subject's contrasts each measure the noise anew, as far as they are independent.
        within = norm.gram(error.factor.swapaxes(0, 1))
        pooled_df = error.df * float(independent_directions(within, error.df))
        self._df = max(credited, pooled_df) if pool_contrasts else credited

    def draw(self, rngs: Sequence[np.random.Generator], count: int) -> tuple[Floats, Floats]:
        each = count // len(rngs)
        ends = each * np.cumsum([len(factor) for factor in self._factors])
        normals = np.empty((len(rngs), ends[-1]))
        for rng, own in zip(rngs, normals, strict=True):
            rng.standard_normal(out=own)
        chi_squares = np.concatenate([rng.chisquare(self._df, each) for rng in rngs])
        by_group = np.split(normals, ends[:-1], axis=1)
        groups = np.empty((len(self._factors), count, *self._factors[0].shape[1:]))
        for own, weights, factor in zip(groups, by_group, self._factors, strict=True):
            flat = factor.reshape(-1, own[0].size)
            np.matmul(weights.reshape(count, len(factor)), flat, out=own.reshape(count, -1))
        noise = np.tensordot(self._coefficients, groups, axes=([1, 2], [0, 2]))
        return noise, np.sqrt(self._df / chi_squares)

    def transform(self, linear: Callable[[Floats], Floats]) -> None:
        for group, factor in enumerate(self._factors):
            self._factors[group] = linear(factor)


# Each comparison with only its own noise, for Tukey's test


class OwnResiduals(NullModel):
    """Gaussian draws from each group's own residuals. Each row gets Student's tails on its own df.

    The rows' tails are independent, since each measures its noise anew. For means, this would be
    Welch's or the paired t test of each pair, with a correction close to Šidák's.
    """

    name = "residual"
    phrase = "Gaussian draws from each pair's own residuals, allowing for their uncertain size"

    def sampler(self, rows: Floats) -> Sampler:
        estimate = self.sample.separate_estimate(rows)
        coefficients = estimate.coefficients / np.sqrt(estimate.sizes)[:, None]
        df = _row_df(estimate, self.norm)[:, None]
        scale = np.sqrt(harmonic_size(self.sample.sizes))
        stream = stream_of(rows)

        def sample(batch: Batch) -> Floats:
            rng = batch.rng(stream)
            groups = [
                np.tensordot(rng.standard_normal((batch.count, len(factor))), factor, 1)
                for factor in estimate.residuals
            ]
            noise = np.tensordot(coefficients, np.stack(groups), axes=([1, 2], [0, 2]))
            tails = np.sqrt(df / rng.chisquare(df, (len(rows), batch.count)))
            return noise * (scale * tails[..., None])

        return sample


def _row_df(estimate: Estimate, norm: Norm) -> Floats:
    """Return the df of each row's noise, 1/Σ_g f_g²/df_g, if group g adds the share f_g of it."""
    shares = np.empty(estimate.coefficients.shape[:2])  # M×G
    for group, factor in enumerate(estimate.residuals):
        own = estimate.coefficients[:, group]
        energies = ((own @ norm.gram(factor.swapaxes(0, 1))) * own).sum(axis=1)
        shares[:, group] = energies / estimate.sizes[group]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return 1 / np.clip((shares**2 / estimate.df).sum(axis=1), 1e-6, 1)
