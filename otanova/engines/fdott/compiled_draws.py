"""The same draws of T from compiled code, for jobs that are long enough to repay the compiler."""

from collections.abc import Sequence

import numpy as np

from otanova._utils.arrays import Floats
from otanova._utils.threads import Checkpoint
from otanova.engines.fdott.nulls.null_model import Batch, NullModel, Sampler, stream_of
from otanova.engines.fdott.nulls.permutation import StratifiedPermutation, deals_observations
from otanova.engines.fdott.resampler import EXCEEDANCES, Resampler, reach
from otanova.engines.fdott.row_steps import RowSteps, by_entries, by_margins
from otanova.engines.fdott.samples import harmonic_size
from otanova.engines.fdott.statistics import Statistic, SumOfNorms
from otanova.transport.closed_forms import LineNorm

#: numpy takes about as long over this many values (draws × cells × points, summed over the terms)
#: as numba takes to compile the kernels.
WORTH_COMPILING = 50_000_000
#: A contrast with more steps than this for each cell is quicker as a matrix product.
MOST_STEPS_PER_CELL = 100
#: The kernel makes this many random words at a time.
RANDOM_WORDS = 1024


def quickest(
    resampler: Resampler,
    statistics: Sequence[Statistic],
    draws: int,
    stop_at: Floats | None = None,
) -> list[Statistic]:
    """Replace statistics by their compiled equals, if the draws that they need will repay it.

    A sequential test gives each statistic's T as `stop_at`. The choice depends on the job alone,
    and not on what is already compiled, so that a job always gives the same last digits.
    """
    null = resampler.null
    if not (isinstance(null, StratifiedPermutation) and isinstance(null.norm, LineNorm)):
        return list(statistics)
    values = null.sample.counts.size
    if len(statistics) * draws * values < WORTH_COMPILING:
        return list(statistics)
    if stop_at is not None:
        needed = sum(
            _expected_draws(resampler, statistic, observed, draws)
            for statistic, observed in zip(statistics, stop_at, strict=True)
        )
        if needed * values < WORTH_COMPILING:
            return list(statistics)
    return [_compiled_equal(statistic, null) for statistic in statistics]


def _expected_draws(
    resampler: Resampler, statistic: Statistic, observed: float, most: int
) -> float:
    """Judge from the first batch how many draws a sequential test will make."""
    first = resampler.maxima([statistic], resampler.batch)
    reaching = np.mean(first >= reach(observed))
    return float(min(EXCEEDANCES / reaching, most)) if reaching else most


def _compiled_equal(statistic: Statistic, null: StratifiedPermutation) -> Statistic:
    """Return the statistic as the kernels draw it, or as it is if they do not suit it."""
    import numba

    if numba.config.DISABLE_JIT or not isinstance(statistic, SumOfNorms):
        return statistic
    steps = by_margins(statistic.contrast, statistic.margins, statistic.divisor)
    steps = steps or by_entries(statistic.rows)
    if len(steps.target) > MOST_STEPS_PER_CELL * len(null.sample.counts):
        return statistic
    equal = CompiledSum(statistic, steps, null)
    return equal if equal.deals_observations else statistic


class CompiledSum(Statistic):
    """A `SumOfNorms` on a line under the stratified permutation. Its sampler gives finished draws.

    They are those of `StratifiedPermutation.sampler`, but no histogram outlives its own cell.
    """

    def __init__(self, plain: SumOfNorms, steps: RowSteps, null: StratifiedPermutation) -> None:
        self.rows = plain.rows
        self._steps = steps
        self._gaps = null.norm.edge_lengths
        self._sample = null.sample
        self._strata = null.strata(self.rows)

    @property
    def deals_observations(self) -> bool:
        """Whether all strata are shuffled row by row, as the kernels do it."""
        return all(deals_observations(self._sample.counts[s.cells]) for s in self._strata)

    def bounds(
        self, batch: Floats, low: float, high: float, checkpoint: Checkpoint
    ) -> tuple[Floats, Floats]:
        return batch[0, :, 0], batch[0, :, 0]

    def sampler(self, null: NullModel) -> Sampler:
        from otanova.engines.fdott.nulls.shuffle_kernels import measure, shuffle

        sample, strata = self._sample, self._strata
        points = np.arange(sample.counts.shape[1], dtype=np.uint32)
        pools = [np.repeat(points, sample.counts[s.cells].sum(axis=0)) for s in strata]
        deck = np.concatenate(pools)
        edges = np.cumsum([0, *map(len, pools)])
        cells = np.concatenate([stratum.cells for stratum in strata])
        stops = np.cumsum(sample.sizes[cells])
        hands = np.column_stack([cells, stops - sample.sizes[cells], stops])

        noise_weights = np.concatenate([stratum.weights for stratum in strata])
        noise_floor = sum(stratum.floor for stratum in strata)
        observed = sum(s.noise(sample.distributions[s.cells, None]) for s in strata)
        scale = np.sqrt(harmonic_size(sample.sizes))
        stream = stream_of(self.rows)

        def draw(batch: Batch) -> Floats:
            state = batch.rng(stream).bit_generator.state["state"]["state"]
            decks = deck[None].repeat(batch.count, axis=0)
            words = np.empty(RANDOM_WORDS, dtype=np.uint32)
            shuffle(state, words, edges, np.empty_like(deck), decks)

            counts = np.zeros(len(points), dtype=np.int32)
            table = np.empty((self._steps.height + 1, len(self._gaps)))
            squares = np.empty((len(cells), batch.count))
            totals = np.empty(batch.count)
            measure(decks, hands, self._gaps, self._steps, counts, table, squares, totals)
            noise = noise_weights @ squares + noise_floor
            totals *= scale * np.sqrt(observed / np.where(noise > 0, noise, 1.0))
            return totals[None, :, None]

        return draw
