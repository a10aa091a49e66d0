"""FDOTT's tests beyond the table."""

from typing import Any

import pandas as pd

from otanova.arrays import Floats
from otanova.errors import warn
from otanova.records import tables
from otanova.records.cautions import sparse_support_caution
from otanova.records.tukey_record import compare_pairs
from otanova.report import wording
from otanova.report.notes import contradiction_notes, tukey_notes
from otanova.result_methods.base import ResultBase, TermName
from otanova.tukey import TukeyResult


class Testing(ResultBase):
    """The follow-ups that need new draws."""

    def null_distribution(self, term: TermName | None = None) -> Floats:
        """Return all draws of a term's T under its null hypothesis, each solved in full.

        Parameters
        ----------
        term : str, optional
            May be left out if there is only one.
        """
        return self._analysis.tested(term).null_distribution()

    def simple_effects(
        self,
        factor: TermName,
        by: TermName,
        *,
        adjust: str | None = "holm",
        classical: bool = False,
    ) -> pd.DataFrame:
        """Test a factor separately inside each level of another.

        Parameters
        ----------
        factor : str
            The factor whose levels are compared.
        by : str or list of str
            The factors held fixed. Any others are averaged over.
        adjust, classical
            As in `anova_table`.

        Returns
        -------
        pandas.DataFrame
            One row for each level of `by`: the table's columns and p-adj, those of `changes` and
            p-any-adj, and for two levels of one number the difference of their means.
        """
        return tables.simple_effects(self._analysis, factor, by, adjust, classical)

    def test_contrast(self, L: Any, *, classical: bool = False) -> pd.DataFrame:
        """Test Lμ = 0 for any contrast of the conditions' distributions.

        Parameters
        ----------
        L : array_like, DataFrame, Series or dict
            Rows that sum to 0, with one column for each row of `cells`. If labelled by condition,
            the order is free and conditions that are left out get 0.
        classical : bool
            As in `anova_table`.

        Returns
        -------
        pandas.DataFrame
            One row with the table's columns; distance is the mean norm of the rows of Lμ. Those of
            `changes` follow, and for one row and one number its value for the means, `difference`.
        """
        return tables.contrast_table(self._analysis, L, classical)

    def tukey_hsd(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        weighted: bool = True,
        alpha: float = 0.05,
    ) -> TukeyResult:
        """Compare levels pair by pair, controlling the family-wise error rate.

        Parameters
        ----------
        term : str, optional
            The factors whose level combinations are compared; all conditions by default.
        by : str or list of str, optional
            Compare only inside each level of these factors. All comparisons form one family.
        control : level, optional
            Compare only with this level: a value, or a tuple or "a:b" for several factors.
        weighted : bool
            Weigh each pair by its sample sizes, so that small groups do not set the threshold.
        alpha : float
            The family-wise error rate.
        """
        record = compare_pairs(
            self._analysis, term, by, self._named_control(control), weighted, alpha
        )
        notes = tukey_notes(self._analysis, record)
        notes += contradiction_notes(self._analysis.layout, record, [row[3] for row in self._rows])
        for caution in sparse_support_caution(self._analysis):
            warn(caution)
            notes.append(f"Caution: {caution}")
        units = wording.distance_units(self._analysis)
        return TukeyResult(alpha, tuple(notes), record, units, self._checksum)
