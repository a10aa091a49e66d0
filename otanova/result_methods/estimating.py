"""Which levels differ, and by how much."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from otanova.compare import CompareResult
from otanova.errors import warn
from otanova.records.cautions import uneven_ratio_caution
from otanova.records.comparison import Comparison, comparison
from otanova.records.differences import differences, ratios
from otanova.records.equivalence import equivalence
from otanova.records.post_hoc import post_hoc
from otanova.report.control_first import pairs_from_control
from otanova.report.notes import compare_notes, contradiction_notes
from otanova.report.plots.ordering import reference_levels
from otanova.report.wording import undone_sentences
from otanova.result_methods.base import ResultBase, TermName


class Estimating(ResultBase):
    """The comparisons of levels."""

    def compare(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
    ) -> CompareResult:
        """Ask the fit's question of each pair of levels, controlling the family-wise error rate.

        Parameters
        ----------
        term : str, optional
            The factors whose level combinations are compared; all conditions by default.
        by : str or list of str, optional
            Compare only inside each level of these factors. All comparisons form one family.
        control : level, optional
            Compare only with this level. The default is the fit's control; ``[]`` gives all pairs.
        alpha : float
            The family-wise error rate.

        Returns
        -------
        CompareResult
            With two levels and no `by`, its p-adj is the term's `p`. Pairs run as in the
            sentences: from the control, or from a level with a name such as "WT".
        """
        analysis = self._analysis
        control = self._control(control)
        record = post_hoc(analysis, self._pvalues, term, by, control, alpha)
        references = reference_levels(analysis) | (control if isinstance(control, dict) else {})
        record = pairs_from_control(record, references)
        notes = compare_notes(analysis, record)
        notes += contradiction_notes(analysis.layout, record, self._pvalues)
        return CompareResult(alpha, tuple(notes), record, self._checksum)

    def ratios(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate fold changes of the mean, from the logarithm of each replicate's mean.

        The ratio is that of a typical replicate: of the geometric means of the replicates' means.
        Pairs run as in `compare`. Rows may be 0, but no replicate's mean. A response such as
        ``np.log(y)`` gives the fold changes of the geometric mean of y. ``np.log1p``,
        ``np.arcsinh``, ``np.sqrt`` and ``np.cbrt`` are undone first, and other transformations are
        refused.

        Parameters
        ----------
        term, by, control, alpha
            As in `differences`, with the fit's control by default. An interaction gives ratios of
            ratios, and a covariate the fold change for each of its units.

        Returns
        -------
        pandas.DataFrame
            group1, group2, response, ratio (group2 over group1), lower, upper and p-adj.
        """
        compared = self._from_control(term, by, control)
        table = ratios(self._analysis.shift, compared, alpha)
        for caution in undone_sentences(self._analysis) + uneven_ratio_caution(self._analysis):
            warn(caution)
        return table

    def equivalence(
        self,
        term: TermName | None,
        margin: float,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Test whether levels are the same, to within a margin.

        Parameters
        ----------
        term, by, control
            As in `differences`, with the fit's control by default.
        margin : float
            The largest change that would not matter, in the response's units. For a logarithm it
            is a fold, such as 1.25.
        alpha : float
            The chance of calling a pair equivalent whose true change is the margin.

        Returns
        -------
        pandas.DataFrame
            group1, group2, response, part, bound, p and equivalent. The part "mean" has the two
            one-sided tests, and "quantiles" asks the same of every quantile from 5% to 95%. bound
            is the least margin that the data would support.
        """
        compared = self._from_control(term, by, control)
        return equivalence(self._analysis, compared, margin, alpha)

    def differences(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
        quantiles: Sequence[float] | float | None = None,
    ) -> pd.DataFrame:
        """Estimate by how much the mean, spread and shape differ between levels.

        Parameters
        ----------
        term : str, optional
            The factors whose levels are compared; all conditions by default. An interaction gives
            differences of differences, and a covariate its slope.
        by : str or list of str, optional
            Compare only inside each level of these factors.
        control : level, optional
            Compare only with this level.
        alpha : float
            The intervals of one response and part all hold with confidence 1 - alpha: Tukey's, or
            Dunnett's with `control`.
        quantiles : sequence of float, optional
            Add the change of these quantiles: 0.5 gives that of the median, as the part "q0.5".

        Returns
        -------
        pandas.DataFrame
            group1, group2, response, part, estimate (group2 - group1), lower, upper and p-adj.
            The spread is √π times the second L-moment, which is the SD of normal data. Skew
            and tails are the L-moment ratios τ₃ and τ₄, which have no unit.
        """
        compared = comparison(self._analysis.layout, term, by, self._named_control(control))
        return differences(self._analysis, compared, alpha, quantiles)

    def _from_control(self, term: TermName | None, by: TermName | None, control: Any) -> Comparison:
        """Choose the pairs, and let them run as those of `compare` do."""
        compared = comparison(self._analysis.layout, term, by, self._control(control))
        return compared.from_references(reference_levels(self._analysis))
