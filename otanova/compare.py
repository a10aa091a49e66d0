"""The result of `compare`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from otanova.checks import check_choice
from otanova.errors import OTAnovaError
from otanova.pairwise import PairwiseResult
from otanova.records import stored
from otanova.records.post_hoc import PostHocRecord
from otanova.report.formats import Rendered, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DIFFERENCES = ["difference", "lower", "upper"]
_RATIOS = ["ratio", "ratio-lower", "ratio-upper"]


@dataclass(frozen=True, eq=False, repr=False)
class CompareResult(PairwiseResult):
    """The post-hoc test for a fit's question, from `OTAnovaResult.compare`.

    Attributes
    ----------
    alpha : float
        The family-wise error rate of `reject`, the intervals and the letters.
    notes : tuple of str
        How the comparisons were made.
    """

    alpha: float
    notes: tuple[str, ...]
    _record: PostHocRecord
    _fit_checksum: int | None = None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each pair: group1, group2, difference, lower, upper, p-adj and reject.

        The difference is group2's mean less group1's; for the question "spread", that of their
        spreads. A logarithm, or the question "ratio", adds ratio, ratio-lower and ratio-upper.
        """
        record = self._record
        columns = dict(zip(_DIFFERENCES, record.differences, strict=True))
        columns |= {"p-adj": record.pvalues, "reject": record.pvalues <= self.alpha}
        if record.ratios is not None:
            columns |= dict(zip(_RATIOS, record.ratios, strict=True))
        return self._frame(columns)

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the table and its notes. Fold changes take the place of differences.

        A difference of shares is written in percentage points, except in CSV.

        Parameters
        ----------
        tablefmt : str
            "text", "markdown", "latex", "html", "csv" (no notes), or a format of tabulate.
        """
        title = f"Comparisons: {self._subject}"
        table = self._printable(self._shown(in_points=tablefmt != "csv"))
        if self._record.clearest is not None and tablefmt != "csv":
            rejected = self._record.pvalues <= self.alpha
            table["clearest in"] = np.where(rejected, self._record.clearest, "")
        return Report(title, table, self.notes, self._record.floor).render(tablefmt)

    def plot(self, kind: str = "auto", *, ax: "Axes | None" = None) -> "Figure":
        """Draw the comparisons.

        Parameters
        ----------
        kind : {"auto", "intervals", "matrix"}
            "intervals" draws each estimate with its interval: fold changes on a log
            axis, and the p-values where no one number describes the change. "matrix" draws the
            matrix of p-values. "auto" draws the intervals, unless all pairs were compared
            and they are more than a page holds.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from otanova.report.plots import comparisons, pvalue_matrix

        check_choice("kind", kind, ("auto", "intervals", "matrix"))
        record = self._record
        too_many = record.all_pairs and len(record.pairs) > comparisons.MAX_PAIRS
        if kind == "intervals" or (kind == "auto" and not too_many):
            return comparisons.plot_estimates(record, self._subject, ax)
        labels = [str(label) for label in record.groups.labels()]
        return pvalue_matrix.plot_matrix(
            self.matrix.to_numpy(), labels, self._subject, self.alpha, self._record.floor, ax
        )

    def _shown(self, *, in_points: bool = True) -> pd.DataFrame:
        """Return the table with one estimate: the ratio if there is one."""
        table = self.table
        record = self._record
        if record.ratios is not None:
            table[_DIFFERENCES] = record.ratios.T
            return table.drop(columns=_RATIOS).rename(columns={"difference": "ratio"})
        if np.isnan(record.differences).all():
            return table.drop(columns=_DIFFERENCES)
        return self._in_points() if in_points else table

    def _in_points(self) -> pd.DataFrame:
        """Return the table, with a difference of shares in percentage points as in a sentence."""
        table = self.table
        if self._record.measure != "share":
            return table
        table[_DIFFERENCES] *= 100
        return table.rename(columns={"difference": "difference (% points)"})

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            notes=self.notes, pairs=stored.pairs_record(self._record), fit=self._fit_checksum
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("compare", state)
        record = stored.pairs_from(PostHocRecord, state["pairs"])
        vars(self).update(alpha=record.alpha, notes=state["notes"], _record=record)
        vars(self).update(_fit_checksum=state.get("fit"))


def as_comparisons(given: CompareResult | Sequence[CompareResult]) -> list[CompareResult]:
    """Read the option `compare=`."""
    comparisons = list(given) if isinstance(given, Sequence) else [given]
    if not all(isinstance(result, CompareResult) for result in comparisons):
        raise OTAnovaError("compare= takes the result of compare(), or a list of them.")
    return comparisons
