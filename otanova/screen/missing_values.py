"""Independent rows, where each response lacks other rows: all their models, solved at once.

Such models differ only in the number of rows n in each condition. The engine takes one n at a
time, and spends far longer in calls than in arithmetic. This file does what it would do for these
designs, with a first axis for the responses. A test holds the two to the same results.

Arrays are R responses × G conditions × 4 moments, or a part of that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otanova._utils.arrays import Bools, Floats
from otanova.design.layout import Layout
from otanova.design.terms import Term
from otanova.engines.linear_model.errors.blend import blend, pooling_weight
from otanova.engines.linear_model.errors.choice import EVIDENCE, HINT, UNEQUAL_SIZES
from otanova.engines.linear_model.errors.error_term import (
    ErrorModel,
    GroupVariances,
    satterthwaite_df,
    weighted_sum,
)
from otanova.engines.linear_model.errors.limits import may_be_equal
from otanova.engines.linear_model.errors.variance_tests import bartlett, larger_variance
from otanova.engines.linear_model.f_tests import FTests
from otanova.engines.linear_model.least_squares import TOLERANCE
from otanova.engines.linear_model.model_matrix import Variant
from otanova.engines.shift.batches import table_of_summaries
from otanova.engines.shift.parts import MOMENTS
from otanova.engines.shift.shift_model import ShiftModel, single_comparisons
from otanova.engines.shift.sparse import Summaries

#: With more conditions than this, the arithmetic outweighs the calls.
MOST_CONDITIONS = 50
#: A condition whose values have a smaller variance, against a largest value of 1, has no noise.
NO_VARIANCE = 1e-12


def can_be_stacked(layout: Layout, terms: Sequence[Term], summaries: Summaries) -> Bools:
    """Whether each response has enough rows, and noise, in every condition.

    The others need the engine's rules for such cases, and so does a pair of conditions among more.
    """
    sizes = summaries.sizes
    has_pair = any(term.contrast.any(axis=0).sum() == 2 < len(sizes) for term in terms)
    if layout.measurements.replicated or has_pair or len(sizes) > MOST_CONDITIONS:
        return np.zeros(sizes.shape[1], dtype=bool)
    noisy = (summaries.sums[1] > NO_VARIANCE * sizes[..., None]).all(axis=2)
    return np.asarray((noisy & (sizes > len(MOMENTS))).all(axis=0))


class OwnSizes:
    """Responses that `can_be_stacked`, under the design of a `shift` that has all rows."""

    def __init__(self, shift: ShiftModel, summaries: Summaries) -> None:
        self.shift = shift
        self.sizes = summaries.sizes.T
        self.means, self.squares, self.fourths = summaries.sums.swapaxes(1, 2)
        table = table_of_summaries(shift, summaries)
        observations = table.fitted.observations
        assert observations.sparse is not None
        self.scales = table.scales.reshape(-1, len(MOMENTS))
        self.sparse = observations.sparse.reshape(self.scales.shape) > 0
        self.lacking = np.isnan(observations.values[0]).reshape(self.scales.shape)
        self._fits: dict[Variant, _Fits] = {}

    def joint(self, term: Term) -> FTests:
        """Test a term, as `Shift.joint` does. The fields are R×4, in the data's units."""
        variant, rows = self.shift.hypothesis(term)
        if not len(rows):
            return FTests.empty(*self.scales.shape)
        fits = self._fitted(variant)
        columns = fits.estimators(rows)
        separate = self._keeps_separate(term, variant)
        welch = fits.separate(columns)
        if len(rows) > 1 and separate.any():
            welch = welch._replace(best_pair=self._best_pair(term, variant))
        chosen: FTests | Floats = np.where(separate, welch, fits.pooled(columns))
        if len(rows) == 1 and self.shift.error == "auto":
            weight = fits.pooling_weight * ~self._sizes_differ(term, variant)
            chosen = blend(welch, fits.pooled(columns), weight)
        return FTests(*np.where(self.lacking, np.nan, chosen)).scaled(self.scales)

    def difference(self, step: Floats) -> Floats:
        """Estimate one comparison of the means, in each response."""
        models = self.shift.models
        variant = models.variants(step, ())[0]
        row = models.coefficients(step, (), variant)
        fits = self._fitted(variant)
        estimates = (row @ fits.inverse @ fits.whitened)[:, 0, 0] * self.scales[:, 0]
        return np.where(models.model(variant).knows(row) & ~self.lacking[:, 0], estimates, np.nan)

    def _fitted(self, variant: Variant) -> "_Fits":
        if variant not in self._fits:
            self._fits[variant] = _Fits(self.shift.models.model(variant).design.matrix, self)
        return self._fits[variant]

    def _keeps_separate(self, term: Term, variant: Variant) -> Bools:
        """Choose the error model, as `choice.choose` does."""
        if self.shift.error != "auto":
            return np.full(self.scales.shape, self.shift.error == "separate")
        cochran, bartlett = self._fitted(variant).pretests
        return self._sizes_differ(term, variant) | (cochran <= HINT) | (bartlett < EVIDENCE)

    def _sizes_differ(self, term: Term, variant: Variant) -> Bools:
        """R×1, as in `choice.py`."""
        fits, models = self._fitted(variant), self.shift.models
        unequal = self.sizes.max(axis=1) > UNEQUAL_SIZES * self.sizes.min(axis=1)
        if models.model(variant).basis.shape[2] < self.sizes.shape[1]:  # an additive model
            scope = term.contrast if term.scope is None else term.scope
            weights = (fits.estimators(models.hypothesis(scope, (), [variant]).rows) ** 2).sum(
                axis=2
            )
            average = weights.sum(axis=1) / self.sizes.sum(axis=1)
            unequal &= (weights / self.sizes).max(axis=1) > UNEQUAL_SIZES * average
        return unequal[:, None]

    def _best_pair(self, term: Term, variant: Variant) -> Floats:
        """Return Bonferroni's p-value of the clearest pair, as `testing.best_pair` does."""
        least = np.full(self.scales.shape, np.nan)
        if (singles := single_comparisons(term)) is None:
            return least
        fits, models = self._fitted(variant), self.shift.models
        rows = models.coefficients(singles.rows, (), variant)
        known = models.model(variant).knows(rows)
        for row in rows[known]:
            least = np.fmin(least, fits.separate(fits.estimators(row[None])).pvalues)
        return np.minimum(known.sum() * least, 1)


@dataclass(frozen=True, eq=False)
class _Fits:
    """One G×p model matrix, fitted to each response with its own weights."""

    matrix: Floats
    data: OwnSizes

    @cached_property
    def whitened(self) -> Floats:
        return self._roots * self.data.means

    @cached_property
    def inverse(self) -> Floats:
        """R×p×G: turns the whitened means into coefficients."""
        return np.linalg.pinv(self._roots * self.matrix, TOLERANCE)

    @cached_property
    def pretests(self) -> tuple[Floats, Floats]:
        """Return the p-values of Cochran's and Bartlett's tests, as `choice.pretests` does."""
        df = self._groups.df[..., None]
        squares = df * self._groups.variances
        all_squares = squares.sum(axis=1, keepdims=True)
        each = larger_variance(squares, df, all_squares, df.sum(axis=1, keepdims=True))
        return len(self.matrix) * each.min(axis=1), bartlett(self._groups, np.ones(df.shape[:2]))

    @property
    def pooling_weight(self) -> Floats:
        cochran, bartlett = self.pretests
        return np.minimum(pooling_weight(cochran, HINT), pooling_weight(bartlett, EVIDENCE))

    def estimators(self, rows: Floats) -> Floats:
        """Return A, as R×G×q with orthonormal columns, for independent rows of coefficients."""
        return np.linalg.qr((rows @ self.inverse).swapaxes(1, 2))[0]

    def pooled(self, columns: Floats) -> FTests:
        """Make the test of `classical.py`."""
        variance, df = self._pooled_among(np.ones(columns.shape[:2]))
        return self._tests(columns, variance, columns.shape[2], df, ErrorModel.CLASSICAL)

    def separate(self, columns: Floats) -> FTests:
        """Make the test of `brown_forsythe.py`, under the guard of `limits.py`."""
        (variances, df), rank = self._groups, columns.shape[2]
        weights = (columns**2).sum(axis=2)
        mean_square = weighted_sum(weights, variances)
        df2 = np.minimum(satterthwaite_df(weights, variances, df), df.sum(axis=1, keepdims=True))
        relative = variances / mean_square[:, None]
        overlap = (columns @ columns.swapaxes(1, 2)) ** 2
        df1 = np.clip(1 / (relative * (overlap @ relative)).sum(axis=1), 1, rank)
        tests = self._tests(columns, mean_square / rank, df1, df2, ErrorModel.BROWN_FORSYTHE)

        compared = 1.0 * (weights > TOLERANCE * rank)
        sizes = compared * self.data.sizes
        unequal = (compared * (sizes.max(axis=1, keepdims=True) - sizes)).any(axis=1)
        in_doubt = may_be_equal(self._groups, compared, self._kurtosis)
        applies = unequal[:, None] & (in_doubt | self.data.sparse)
        variance, guard_df = self._pooled_among(compared)
        return tests._replace(
            guard=variance * applies, guard_df2=np.broadcast_to(guard_df, variance.shape)
        )

    def _tests(
        self, columns: Floats, variance: Floats, df1: Floats | int, df2: Floats, model: ErrorModel
    ) -> FTests:
        scores = columns.swapaxes(1, 2) @ self.whitened
        estimate = np.sqrt((scores**2).mean(axis=1))
        without_limits = {"guard": 0.0, "guard_df2": 1.0, "sampling": 0.0, "floor": 0.0}
        fields = without_limits | {
            "estimate": estimate,
            "variance": variance,
            "df1": df1,
            "df2": df2,
            "error_model": model,
            "guard_df1": columns.shape[2],
            "best_pair": np.nan,
            "pooling": model == ErrorModel.CLASSICAL,
        }
        return FTests(**{name: np.full(estimate.shape, x, float) for name, x in fields.items()})

    def _pooled_among(self, conditions: Floats) -> tuple[Floats, Floats]:
        """Return the variance and df of those conditions that have a 1."""
        df = conditions * self._groups.df
        total = df.sum(axis=1, keepdims=True)
        return weighted_sum(df, self._groups.variances) / total, total

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.data.sizes)[..., None]

    @cached_property
    def _hat(self) -> Floats:
        return (self._roots * self.matrix) @ self.inverse

    @cached_property
    def _misfit(self) -> Floats:
        """What the model's miss of a condition's mean adds to its sum of squares."""
        return (self.whitened - self._hat @ self.whitened) ** 2

    @cached_property
    def _groups(self) -> GroupVariances:
        df = self.data.sizes - self._hat.diagonal(axis1=1, axis2=2)
        return GroupVariances((self._misfit + self.data.squares) / df[..., None], df)

    @cached_property
    def _kurtosis(self) -> Floats:
        """As `Fit.kurtosis`."""
        sizes = self.data.sizes
        fourth = self._misfit**2 / sizes[..., None] + self.data.fourths
        peaks = fourth / (self._misfit + self.data.squares) ** 2
        return np.maximum(weighted_sum(sizes**2, peaks) / sizes.sum(axis=1, keepdims=True), 3)
