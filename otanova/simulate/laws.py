"""Draws of the statistic for known distributions μ."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otanova._utils.algebra import apply_rows
from otanova._utils.arguments import Seed, check_choice, check_count, check_fraction, seed_from
from otanova._utils.arrays import Floats, Ints
from otanova._utils.threads import Progress
from otanova.direct import groups_array, term_of
from otanova.engines.fdott.nulls.gaussian import gaussian_noise
from otanova.engines.fdott.nulls.null_model import Batch
from otanova.engines.fdott.nulls.resampling import resampled
from otanova.engines.fdott.resampler import batch_size
from otanova.engines.fdott.samples import harmonic_size
from otanova.engines.fdott.settings import STATISTICS, barycenter_weights
from otanova.engines.fdott.statistics import BarycenterCost, Statistic, term_statistic
from otanova.errors import OTAnovaError
from otanova.transport.barycenter import Barycenter
from otanova.transport.matrix import MatrixNorm, checked_cost

#: The norm is piecewise linear, so a step this small gives its derivative to about 7 digits.
_STEP = 1e-8


def finite(
    mu: ArrayLike,
    cost: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    n: ArrayLike,
    center: bool = False,
    statistic: str = "fdott",
    weights: ArrayLike | None = None,
    n_resamples: int = 1000,
    rng: Seed = 0,
) -> Floats:
    """Draw T(μ̂) from samples of finite size.

    Parameters
    ----------
    mu : array_like, shape (K, N)
        The true distributions; each row sums to 1.
    cost, contrast, statistic, weights
        As in `otanova.fdott`.
    n : int or array_like, shape (K,)
        The sample sizes.
    center : bool
        Subtract T(μ), to compare with `alternative_limit`.
    n_resamples : int
        The number of draws.
    rng : int, numpy.random.Generator or None
        The seed.
    """
    model = _Model(mu, cost, contrast, statistic, weights, n, centred=False)
    root = np.sqrt(harmonic_size(model.sizes))
    samples = partial(resampled, model.mu, model.sizes)
    draws = model.run(lambda rng, count: model.value(samples(rng, count) * root), n_resamples, rng)
    if center:
        draws -= root * model.statistic.observed(model.mu)
    return draws


def null_limit(
    mu: ArrayLike,
    cost: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    nu: ArrayLike | None = None,
    n: ArrayLike = 1,
    statistic: str = "fdott",
    weights: ArrayLike | None = None,
    n_resamples: int = 1000,
    rng: Seed = 0,
) -> Floats:
    """Draw from the limit of T(μ̂) under the null hypothesis, or under local alternatives.

    Parameters
    ----------
    mu : array_like, shape (K, N)
        Distributions that satisfy the null hypothesis.
    nu : array_like, shape (K, N), optional
        Give the limit under the local alternatives μ_k + (ν_k - μ_k)/√n_k.
    n : int or array_like, shape (K,)
        The sample sizes, of which only the ratios matter.
    cost, contrast, statistic, weights, n_resamples, rng
        As in `finite`.
    """
    model = _Model(mu, cost, contrast, statistic, weights, n, centred=True)
    if np.abs(model.statistic.rows @ model.mu).max() > 1e-9 * np.abs(model.statistic.rows).max():
        raise OTAnovaError("mu does not satisfy the null hypothesis. Use alternative_limit.")
    drift = np.zeros_like(model.mu)
    if nu is not None:
        towards = _distributions("nu", nu)
        if towards.shape != model.mu.shape:
            raise OTAnovaError(
                f"nu must have the shape of mu, {model.mu.shape}, not {towards.shape}."
            )
        drift = np.sqrt(harmonic_size(model.sizes) / model.sizes)[:, None] * (towards - model.mu)
    noise = partial(gaussian_noise, model.mu, model.sizes)
    return model.run(
        lambda rng, count: model.value(noise(rng, count) + drift[:, None]), n_resamples, rng
    )


def alternative_limit(
    mu: ArrayLike,
    cost: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    n: ArrayLike = 1,
    statistic: str = "fdott",
    weights: ArrayLike | None = None,
    n_resamples: int = 1000,
    rng: Seed = 0,
) -> Floats:
    """Draw from the limit of T(μ̂) - T(μ): the statistic's derivative at μ along Gaussian noise.

    Parameters
    ----------
    mu : array_like, shape (K, N)
        Any distributions.
    cost, contrast, n, statistic, weights, n_resamples, rng
        As in `null_limit`.
    """
    model = _Model(mu, cost, contrast, statistic, weights, n, centred=True)
    noise, tested = partial(gaussian_noise, model.mu, model.sizes), model.statistic

    def derivatives(rng: np.random.Generator, count: int) -> Floats:
        directions = noise(rng, count)
        if isinstance(tested, BarycenterCost):
            return tested.barycenter.derivatives(model.mu, directions)
        effect = apply_rows(tested.rows, model.mu)[:, None]
        stepped = effect + _STEP * np.tensordot(tested.rows, directions, 1)
        return (tested.exact(stepped) - tested.exact(effect)) / _STEP

    return model.run(derivatives, n_resamples, rng)


def local_power(
    mu: ArrayLike,
    nu: ArrayLike,
    cost: ArrayLike,
    contrast: ArrayLike | None = None,
    *,
    n: ArrayLike = 1,
    statistic: str = "fdott",
    weights: ArrayLike | None = None,
    alpha: float = 0.05,
    n_resamples: int = 2000,
    rng: Seed = 0,
) -> float:
    """Return the limiting power against the local alternatives μ_k + (ν_k - μ_k)/√n_k.

    Parameters
    ----------
    alpha : float
        The level of the test.
    mu, nu, cost, contrast, n, statistic, weights, n_resamples, rng
        As in `null_limit`. Both limits are drawn from the same noise.
    """
    check_fraction("alpha", alpha)
    options: dict[str, Any] = {
        "n": n,
        "statistic": statistic,
        "weights": weights,
        "n_resamples": n_resamples,
        "rng": seed_from(rng),
    }
    shifted = null_limit(mu, cost, contrast, nu=nu, **options)
    return float(
        np.mean(shifted > np.quantile(null_limit(mu, cost, contrast, **options), 1 - alpha))
    )


class _Model:
    """The checked arguments that all the laws share."""

    def __init__(
        self,
        mu: Any,
        cost: Any,
        contrast: Any,
        statistic: str,
        weights: Any,
        n: Any,
        *,
        centred: bool,
    ) -> None:
        check_choice("statistic", statistic, STATISTICS)
        self.mu = _distributions("mu", mu)
        groups, points = self.mu.shape
        self.sizes = _sizes(n, groups)
        norm, term = (
            MatrixNorm(checked_cost(cost, points)),
            term_of(contrast, groups, statistic),
        )
        weights = barycenter_weights(weights, groups, statistic)
        self.statistic: Statistic
        if statistic == "barycenter":
            self.statistic = BarycenterCost(Barycenter(norm, weights, points), centred=centred)
        else:
            self.statistic = term_statistic(norm, term)

    def value(self, noise: Floats) -> Floats:
        return self.statistic.exact(np.tensordot(self.statistic.rows, noise, 1))

    def run(
        self, draw: Callable[[np.random.Generator, int], Floats], count: int, rng: Seed
    ) -> Floats:
        check_count("n_resamples", count)
        generator = Batch(seed_from(rng), 0, count).rng()
        size, parts = batch_size(len(self.mu), self.mu.shape[1], costly=True), []
        with Progress(count, "auto") as progress:
            for start in range(0, count, size):
                parts.append(draw(generator, min(size, count - start)))
                progress.advance(len(parts[-1]))
        return np.concatenate(parts)


def _distributions(name: str, values: Any) -> Floats:
    array = groups_array(name, values)
    totals = array.sum(axis=1, keepdims=True)
    if not np.allclose(totals, 1, rtol=0, atol=1e-6):
        raise OTAnovaError(f"Each row of {name} must sum to 1.")
    return array / totals


def _sizes(n: Any, groups: int) -> Ints:
    sizes = np.asarray(n)
    if sizes.shape not in ((), (groups,)) or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise OTAnovaError(f"n must be one positive whole number, or {groups} of them, not {n!r}.")
    return np.full(groups, sizes)
