"""The result of `tukey_hsd`."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from otanova.checks import check_choice
from otanova.design.cells import Cells
from otanova.errors import OTAnovaError
from otanova.records import stored
from otanova.records.letters import compact_letters
from otanova.records.tukey_record import TukeyRecord
from otanova.report.formats import Rendered, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TukeyResult:
    """Simultaneous comparisons of distributions, from `OTAnovaResult.tukey_hsd`.

    Attributes
    ----------
    alpha : float
        The family-wise error rate of `reject`, the intervals and the letters.
    notes : tuple of str
        How the comparisons were made.
    """

    alpha: float
    notes: tuple[str, ...]
    _record: TukeyRecord
    _units: str

    @property
    def table(self) -> pd.DataFrame:
        """One row for each pair: group1, group2, distance, p-adj, lower, upper and reject.

        One numeric response adds `difference`, the mean of group2 less that of group1.
        """
        record = self._record
        distances, pvalues, margins = record.distances, record.pvalues, record.margins
        names = self._compared.labels()
        table = pd.DataFrame(
            {
                "group1": [names[group] for group in self._record.pairs[:, 0]],
                "group2": [names[group] for group in self._record.pairs[:, 1]],
                "distance": distances,
                "p-adj": pvalues,
                "lower": np.maximum(distances - margins, 0.0),
                "upper": distances + margins,
                "reject": pvalues <= self.alpha,
            }
        )
        if record.differences is not None:
            table["difference"] = record.differences
        levels = self._record.groups.levels()
        for place, factor in enumerate(self._record.groups.factors[: self._record.by]):
            name = f"by {factor.name}" if factor.name in table else factor.name
            table.insert(place, name, [levels[group][place] for group in self._record.pairs[:, 0]])
        return table

    @property
    def matrix(self) -> pd.DataFrame:
        """The adjusted p-values, square and symmetric; NaN for pairs that were not compared."""
        values = np.where(np.eye(len(self._record.groups)), 1.0, np.nan)
        first, second = self._record.pairs.T
        values[first, second] = values[second, first] = self._record.pvalues
        return pd.DataFrame(values, index=self._index, columns=self._index)

    @property
    def letters(self) -> pd.Series:
        """Compact letters: groups that share one do not differ. Each `by` level starts anew."""
        if not self._record.all_pairs:
            raise OTAnovaError("Letters need all pairs, and control= compares only some.")
        if np.isnan(self._record.pvalues).any():
            raise OTAnovaError("Letters need all pairs, and FDOTT could not compare some.")
        rejected = self._record.pairs[self._record.pvalues <= self.alpha]
        letters: list[str] = []
        for _, run in itertools.groupby(self._record.groups.codes[:, : self._record.by].tolist()):
            start, size = len(letters), len(list(run))
            inside = [(a - start, b - start) for a, b in rejected.tolist() if 0 <= a - start < size]
            letters += compact_letters(size, inside)
        return pd.Series(letters, index=self._index, name="letters")

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the table and its notes.

        Parameters
        ----------
        tablefmt : str
            "text", "markdown", "latex", "html", "csv" (no notes), or a format of tabulate.
        """
        table = self.table
        labels = table.columns[: self._record.by + 2]
        table[labels] = table[labels].astype(str)
        if np.isnan(self._record.margins).all():
            table = table.drop(columns=["lower", "upper"])
        if np.isnan(self._record.pvalues).any():
            table["reject"] = (
                table["reject"].map({True: "yes", False: "no"}).where(table["p-adj"].notna(), "")
            )
        return Report(self._title, table, self.notes, self._record.floor).render(tablefmt)

    def plot(self, kind: str = "intervals", *, ax: "Axes | None" = None) -> "Figure":
        """Draw the comparisons.

        Parameters
        ----------
        kind : {"intervals", "matrix"}
            Each distance with its simultaneous interval, or the matrix of p-values.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from otanova.report.plots import comparisons

        check_choice("kind", kind, ("intervals", "matrix"))
        if kind == "matrix":
            labels = [str(label) for label in self._record.groups.labels()]
            return comparisons.plot_matrix(
                self.matrix.to_numpy(), labels, self._title, self.alpha, self._record.floor, ax
            )
        return comparisons.plot_intervals(
            self.table, self._record.by, self._title, self._units, self.alpha, ax
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            notes=self.notes, units=self._units, **stored.tukey_record(self._record)
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("tukey", state)
        record = stored.tukey_from(state)
        vars(self).update(
            alpha=record.alpha, notes=state["notes"], _record=record, _units=state["units"]
        )

    @property
    def _compared(self) -> Cells:
        return Cells(
            self._record.groups.factors[self._record.by :],
            self._record.groups.codes[:, self._record.by :],
        )

    @property
    def _title(self) -> str:
        outer = ":".join(factor.name for factor in self._record.groups.factors[: self._record.by])
        return f"Tukey HSD: {self._compared.name}" + (f" within {outer}" if outer else "")

    @property
    def _index(self) -> pd.Index:
        if not self._record.by:
            return pd.Index(self._record.groups.labels(), name=self._record.groups.name)
        outer = [levels[: self._record.by] for levels in self._record.groups.levels()]
        rows = [(*a, b) for a, b in zip(outer, self._compared.labels(), strict=True)]
        names = [factor.name for factor in self._record.groups.factors[: self._record.by]]
        return pd.MultiIndex.from_tuples(rows, names=[*names, self._compared.name])
