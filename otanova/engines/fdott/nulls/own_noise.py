"""Draws for Tukey's test in which each comparison has only its own noise."""

import numpy as np

from otanova.arrays import Floats
from otanova.engines.fdott.nulls.null_model import Batch, NullModel, Sampler, stream_of
from otanova.engines.fdott.samples import Estimate, harmonic_size
from otanova.transport.norm import Norm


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
    """Return Satterthwaite's df of each row's noise."""
    shares = np.empty(estimate.coefficients.shape[:2])  # M×G
    for group, factor in enumerate(estimate.residuals):
        own = estimate.coefficients[:, group]
        energies = ((own @ norm.gram(factor.swapaxes(0, 1))) * own).sum(axis=1)
        shares[:, group] = energies / estimate.sizes[group]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return 1 / np.clip((shares**2 / estimate.df).sum(axis=1), 1e-6, 1)
