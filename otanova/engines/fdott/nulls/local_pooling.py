"""Centred draws for small cells of independent rows, as Tukey's test needs them."""

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.engines.fdott.nulls.null_model import CellNoise, NullModel
from otanova.engines.fdott.samples import CountSample, Sample, harmonic_size
from otanova.engines.fdott.settings import Settings
from otanova.engines.fdott.statistics import MANY_GROUPS
from otanova.transport.norm import Norm

#: Two cells share half of their degrees of freedom when they differ by this F ratio.
#: See test_local_pooling_pools_only_cells_that_look_alike.
ALIKE_F = 10
#: A histogram's variance is measured about as well as this many numbers' variances.
#: See test_tukey_of_three_rows_a_group_has_power.
AXES = 2
#: A cell is much noisier than another if its values lie this many times as far apart.
#: See test_a_noisy_group_does_not_widen_a_pair_that_it_is_not_in.
NOISIER = 4


class LocalPooling(CellNoise):
    """Student-type draws, each cell's covariance pooled with those of cells that look like it.

    A small cell alone understates its noise: it has seen neither its tails nor most bins. Pooling
    all cells would spread the noise over places that this cell never reaches.

    Cell k borrows the df d_kh = (n_h - 1)·w_kh from cell h, with w from `_likeness`. Its
    covariance is the mean of the cells' unbiased multinomial covariances, weighted by d_kh, and
    its draws are multiplied by √(ν/χ²_ν), with ν = `AXES`·Σ_h d_kh.
    """

    name, phrase = "pooled", "Gaussian draws, pooling conditions that look alike"

    def __init__(self, sample: CountSample, norm: Norm, settings: Settings) -> None:
        super().__init__(sample, norm, settings)
        sizes = sample.sizes
        distributions = sample.distributions
        centre = np.average(distributions, axis=0, weights=sizes)
        gram = norm.gram(distributions - centre)
        spreads = np.maximum(distributions @ norm.point_energies(centre) - gram.diagonal(), 0)
        variances = spreads * sizes / (sizes - 1)
        shared = (sizes - 1) * self._sharing(gram, variances, sizes)
        self._df = AXES * shared.sum(axis=1)
        shared /= shared.sum(axis=1, keepdims=True)
        # Pooling may add noise to a cell, but a noisy cell does not become quiet by it.
        inflation = np.maximum(variances / np.maximum(shared @ variances, np.finfo(float).tiny), 1)
        mixtures = shared * sizes / (sizes - 1)
        # Σ_h m_h·(diag μ_h - μ_h μ_hᵀ) = D·(I - VᵀV)·D, whose root needs only the SVD of V.
        roots = np.sqrt(mixtures @ distributions)
        self._projections = []
        for mixture, root in zip(mixtures, roots, strict=True):
            if len(sizes) > MANY_GROUPS:  # the mixture's own covariance is larger, and far quicker
                self._projections.append(root[None] / np.linalg.norm(root))
                continue
            low_rank = np.sqrt(mixture)[:, None] * distributions / np.where(root > 0, root, 1.0)
            _, singular, axes = np.linalg.svd(low_rank, full_matrices=False)
            left = np.where(singular < 1 - 1e-10, 1 - singular**2, 0.0)
            self._projections.append(np.sqrt(1 - np.sqrt(left))[:, None] * axes)
        self._spreads = roots * np.sqrt(inflation * harmonic_size(sizes) / sizes)[:, None]

    @classmethod
    def kept_separate(cls, sample: Sample) -> type[NullModel]:
        return QuietPooling

    def _sharing(self, gram: Floats, variances: Floats, sizes: Ints) -> Floats:
        """Weigh, in each row, the cells from which that cell borrows."""
        variance = float(np.average(variances, weights=sizes - 1))
        if variance <= 1e-12 * gram.trace():
            return np.eye(len(sizes))
        return _likeness(gram, variance, sizes)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.standard_normal((len(self._df), count, self._spreads.shape[1]))
        for cell, axes, spread, df in zip(
            noise, self._projections, self._spreads, self._df, strict=True
        ):
            cell -= cell @ axes.T @ axes
            cell *= spread * np.sqrt(df / rng.chisquare(df, (count, 1)))
        return noise


class QuietPooling(LocalPooling):
    """The same, where no cell borrows from one that is much noisier."""

    phrase = "Gaussian draws, pooling conditions that look alike and are about as variable"

    def _sharing(self, gram: Floats, variances: Floats, sizes: Ints) -> Floats:
        lenders = variances <= NOISIER * variances[:, None]
        variance = lenders @ ((sizes - 1) * variances) / (lenders @ (sizes - 1))
        return lenders * _likeness(gram, np.maximum(variance, 1e-100)[:, None], sizes)


def _likeness(gram: Floats, variance: Floats | float, sizes: Ints) -> Floats:
    """Weigh each pair of cells, K×K, from 1, if they differ only by noise, down to 0.

    In the norm's energy, F = |μ̂_k - μ̂_h|²/(v·(1/n_k + 1/n_h)), and w = 1/(1 + (F/`ALIKE_F`)²).
    """
    apart = gram.diagonal() + gram.diagonal()[:, None] - 2 * gram
    ratio = apart / (variance * (1 / sizes + 1 / sizes[:, None]))
    return 1 / (1 + (ratio / ALIKE_F) ** 2)
