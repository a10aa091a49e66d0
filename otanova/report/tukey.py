"""Tukey's honestly significant differences between distributions."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from otanova.analysis import Analysis
from otanova.arrays import Ints
from otanova.checks import check_choice, check_fraction
from otanova.design.cells import Cells
from otanova.errors import OTAnovaError, counted, warn
from otanova.inference.tester import Comparisons
from otanova.report import wording
from otanova.report.anova import levels_within
from otanova.report.formats import Rendered, Report
from otanova.report.letters import compact_letters
from otanova.report.notes import sparse_support_caution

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
    _groups: Cells  # the factors of `by` come first
    _by: int  # how many of them there are
    _pairs: Ints
    _comparisons: Comparisons
    _floor: float
    _units: str
    _all_pairs: bool

    @property
    def table(self) -> pd.DataFrame:
        """One row for each pair: group1, group2, distance, p-adj, lower, upper and reject."""
        distances, pvalues, margins = self._comparisons
        names = self._compared.labels()
        table = pd.DataFrame(
            {
                "group1": [names[group] for group in self._pairs[:, 0]],
                "group2": [names[group] for group in self._pairs[:, 1]],
                "distance": distances,
                "p-adj": pvalues,
                "lower": np.maximum(distances - margins, 0.0),
                "upper": distances + margins,
                "reject": pvalues <= self.alpha,
            }
        )
        levels = self._groups.levels()
        for place, factor in enumerate(self._groups.factors[: self._by]):
            name = f"by {factor.name}" if factor.name in table else factor.name
            table.insert(place, name, [levels[group][place] for group in self._pairs[:, 0]])
        return table

    @property
    def matrix(self) -> pd.DataFrame:
        """The adjusted p-values, square and symmetric; NaN for pairs that were not compared."""
        values = np.where(np.eye(len(self._groups)), 1.0, np.nan)
        first, second = self._pairs.T
        values[first, second] = values[second, first] = self._comparisons.pvalues
        return pd.DataFrame(values, index=self._index, columns=self._index)

    @property
    def letters(self) -> pd.Series:
        """Compact letters: groups that share one do not differ. Each `by` level starts anew."""
        if not self._all_pairs:
            raise OTAnovaError("Letters need all pairs, and control= compares only some.")
        rejected = self._pairs[self._comparisons.pvalues <= self.alpha]
        letters: list[str] = []
        for _, run in itertools.groupby(self._groups.codes[:, : self._by].tolist()):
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
        labels = table.columns[: self._by + 2]
        table[labels] = table[labels].astype(str)
        if np.isnan(self._comparisons.margins).all():
            table = table.drop(columns=["lower", "upper"])
        return Report(self._title, table, self.notes, self._floor).render(tablefmt)

    def plot(self, kind: str = "intervals", *, ax: "Axes | None" = None) -> "Figure":
        """Draw the comparisons.

        Parameters
        ----------
        kind : {"intervals", "matrix"}
            Each distance with its simultaneous interval, or the matrix of p-values.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from otanova.report.plots import tukey

        check_choice("kind", kind, ("intervals", "matrix"))
        if kind == "matrix":
            labels = [str(label) for label in self._groups.labels()]
            return tukey.plot_matrix(
                self.matrix.to_numpy(), labels, self._title, self.alpha, self._floor, ax
            )
        return tukey.plot_intervals(self.table, self._by, self._title, self._units, self.alpha, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    @property
    def _compared(self) -> Cells:
        return Cells(self._groups.factors[self._by :], self._groups.codes[:, self._by :])

    @property
    def _title(self) -> str:
        outer = ":".join(factor.name for factor in self._groups.factors[: self._by])
        return f"Tukey HSD: {self._compared.name}" + (f" within {outer}" if outer else "")

    @property
    def _index(self) -> pd.Index:
        if not self._by:
            return pd.Index(self._groups.labels(), name=self._groups.name)
        outer = [levels[: self._by] for levels in self._groups.levels()]
        rows = [(*a, b) for a, b in zip(outer, self._compared.labels(), strict=True)]
        names = [factor.name for factor in self._groups.factors[: self._by]]
        return pd.MultiIndex.from_tuples(rows, names=[*names, self._compared.name])


def tukey_hsd(
    analysis: Analysis, term: Any, by: Any, control: Any, weighted: bool, alpha: float
) -> TukeyResult:
    """Compare the levels of a term; `OTAnovaResult.tukey_hsd` documents the options."""
    check_fraction("alpha", alpha)
    cells, tester = analysis.layout.cells, analysis.tester
    outer = () if by is None else cells.find(by)
    rest = tuple(f for f in range(len(cells.factors)) if f not in outer)
    inner = (rest or outer) if term is None else cells.find(term, "term")
    pairs = _pairs([levels for levels, _ in levels_within(cells, inner, outer)], control)
    groups, averages = cells.margin([*outer, *inner])
    rows = averages[pairs[:, 0]] - averages[pairs[:, 1]]
    comparisons = tester.compare(rows, weighted=weighted, alpha=alpha)

    method = tester.tukey_method(rows)
    notes = [
        f"{'Weighted' if weighted else 'Unweighted'} test of {counted(len(pairs), 'comparison')} "
        f"as one family, at a family-wise error rate of {alpha:g}.",
        f"Distances are in {wording.distance_units(analysis)}.",
        f"P-values: {wording.draws_phrase(tester, [method], table=False)}.",
    ]
    if averaged := [cells.factors[f].name for f in rest if f not in inner]:
        notes.insert(
            1,
            f"Distributions are averaged over {wording.joined(averaged)}, cells weighing equally.",
        )
    if tester.norm.is_metric:
        binned = "" if analysis.support.kind == "exact" else " on the table's support"
        confidence = f"{100 * (1 - alpha):g}% confidence"
        notes.append(f"The intervals hold all true distances{binned} with {confidence}.")
    else:
        comparisons = comparisons._replace(margins=np.full(len(pairs), np.nan))
        notes.append("Intervals are left out: they need a cost that obeys the triangle inequality.")
    for caution in sparse_support_caution(analysis):
        warn(caution)
        notes.append(f"Caution: {caution}")
    units, floor = wording.distance_units(analysis), 1 / (tester.draws + 1)
    return TukeyResult(
        alpha, tuple(notes), groups, len(outer), pairs, comparisons, floor, units, control is None
    )


def _pairs(families: list[Cells], control: Any) -> Ints:
    """Pair the levels inside each family, numbering them across all families."""
    pairs: list[tuple[int, int]] = []
    start = 0
    for levels in families:
        members = range(start, start + len(levels))
        if control is None:
            pairs += itertools.combinations(members, 2)
        else:
            reference = start + levels.locate(control, "control")
            pairs += [(reference, other) for other in members if other != reference]
        start += len(levels)
    return np.array(pairs)
