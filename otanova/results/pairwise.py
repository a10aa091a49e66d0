"""The results of `compare` and `tukey_hsd`: pairs of groups, with adjusted p-values."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice
from otanova.design.cells import Cells
from otanova.errors import OTAnovaError
from otanova.inference.compare import PostHocRecord
from otanova.inference.letters import compact_letters
from otanova.inference.tukey import TukeyRecord
from otanova.report.export.formats import Rendered, Report
from otanova.results import stored
from otanova.summaries import SUMMARIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from otanova.report.plots.look import LookOptions


# What the results of `compare` and `tukey_hsd` share: pairs of groups, with adjusted p-values.


class PairwiseResult:
    """A subclass has a record of the pairs, and writes its own summary."""

    _record: TukeyRecord | PostHocRecord
    _fit_checksum: int | None  # older stored results lack it

    @property
    def matrix(self) -> pd.DataFrame:
        """The adjusted p-values, square and symmetric; NaN for pairs that were not compared."""
        if not self._has_plain_pairs:
            raise OTAnovaError("A matrix needs pairs of levels, of one response. Use the table.")
        values = np.where(np.eye(len(self._record.groups)), 1.0, np.nan)
        first, second = self._record.pairs.T
        values[first, second] = values[second, first] = self._record.pvalues
        return pd.DataFrame(values, index=self._index, columns=self._index)

    @property
    def letters(self) -> pd.Series:
        """Compact letters: groups that share one do not differ. Each `by` level starts anew."""
        record = self._record
        if not (record.all_pairs and self._has_plain_pairs) or record.alternative != "two-sided":
            raise OTAnovaError(
                "Letters need two-sided tests of all pairs, for one response. Leave out the "
                "options that choose among them, and pass control=[] if the fit has one."
            )
        if np.isnan(record.pvalues).any():
            raise OTAnovaError("Letters need all pairs, and some could not be compared.")
        rejected = record.pairs[record.pvalues <= record.alpha].tolist()
        letters: list[str] = []
        for _, run in itertools.groupby(record.groups.codes[:, : record.by].tolist()):
            start, size = len(letters), len(list(run))
            inside = [(a - start, b - start) for a, b in rejected if 0 <= a - start < size]
            letters += compact_letters(size, inside)
        return pd.Series(letters, index=self._index, name="letters")

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the table and its notes."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def _draw(
        self, plot: Callable[..., "Figure"], ax: "Axes | None", look: "LookOptions"
    ) -> "Figure":
        from otanova.report.plots.figures import draw

        return draw(plot, ax, look, self._record.groups.factors)

    def _draw_matrix(self, title: str, ax: "Axes | None", look: "LookOptions") -> "Figure":
        from otanova.report.plots.comparisons import plot_matrix

        return self._draw(
            partial(plot_matrix, self._record, self.matrix.to_numpy(), title), ax, look
        )

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Put each pair's levels of `by`, and its two groups, before some columns."""
        record = self._record
        first, second = record.pairs.T
        names = pd.Series(record.labels or self._compared.labels()).array
        labels = {"group1": names[first], "group2": names[second]}
        if record.responses:
            labels["response"] = pd.array(record.responses)
        table = pd.DataFrame(labels | columns)
        for place, factor in enumerate(record.groups.factors[: record.by]):
            levels = pd.Series(factor.levels).array[record.groups.codes[record.homes, place]]
            table.insert(
                place, f"by {factor.name}" if factor.name in table else factor.name, levels
            )
        return table

    def _printable(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the labels as text, and give no verdict on a pair that was not compared."""
        table = table.astype(dict.fromkeys(table.columns[: self._record.by + 2], str))
        if np.isnan(self._record.pvalues).any():
            verdicts = table["reject"].map({True: "yes", False: "no"})
            table["reject"] = verdicts.where(table["p-adj"].notna(), "")
        return table

    @property
    def _has_plain_pairs(self) -> bool:
        return self._record.labels is None and self._record.responses is None

    @property
    def _compared(self) -> Cells:
        groups, by = self._record.groups, self._record.by
        return Cells(groups.factors[by:], groups.codes[:, by:])

    @property
    def _subject(self) -> str:
        outer = ":".join(factor.name for factor in self._record.groups.factors[: self._record.by])
        return (self._compared.name or "all rows") + (f" within {outer}" if outer else "")

    @property
    def _index(self) -> pd.Index:
        groups, by = self._record.groups, self._record.by
        if not by:
            return pd.Index(groups.labels(), name=groups.name)
        outer = [levels[:by] for levels in groups.levels()]
        rows = [(*a, b) for a, b in zip(outer, self._compared.labels(), strict=True)]
        names = [factor.name for factor in groups.factors[:by]]
        return pd.MultiIndex.from_tuples(rows, names=[*names, self._compared.name])


# The result of `compare`.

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
        With `effect`, the column `estimate` takes the place of the difference, and several
        responses or categories add the column `response`.
        """
        if not self._record.is_effect:
            return self._every_column()
        table = self._every_column()
        if SUMMARIES[self._record.question].is_relative:
            table = self._shown(in_points=False)
        return table.rename(columns={table.columns[table.columns.get_loc("lower") - 1]: "estimate"})

    @property
    def _subject(self) -> str:
        """What was compared, and with `effect` in what."""
        record, summary = self._record, SUMMARIES[self._record.question]
        effect = f" ({summary.estimand})"
        if record.ratios is not None and (record.geometric or not summary.is_relative):
            effect = f" (ratio of the {'geometric ' * record.geometric}{summary.noun}s)"
        slopes = "slopes of " * bool(self._record.slope)
        subject = (slopes + super()._subject).replace("slopes of all rows", "slopes", 1)
        return subject + effect * self._record.is_effect

    def _every_column(self) -> pd.DataFrame:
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

    def plot(
        self, kind: str = "auto", *, ax: "Axes | None" = None, **look: Unpack["LookOptions"]
    ) -> "Figure":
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
        **look
            palette, order, rename, size, font_size and reference, as in `OTAnovaResult.plot`.
        """
        from otanova.report.plots import comparisons

        check_choice("kind", kind, ("auto", "intervals", "matrix"))
        record = self._record
        too_many = (
            record.all_pairs and self._has_plain_pairs and len(record.pairs) > comparisons.MAX_PAIRS
        )
        if kind == "intervals" or (kind == "auto" and not too_many):
            return self._draw(partial(comparisons.plot_estimates, record, self._subject), ax, look)
        return self._draw_matrix(self._subject, ax, look)

    def _shown(self, *, in_points: bool = True) -> pd.DataFrame:
        """Return the table with one estimate: the ratio if there is one."""
        table = self._every_column()
        record = self._record
        if record.ratios is not None:
            table[_DIFFERENCES] = record.ratios.T
            return table.drop(columns=_RATIOS).rename(columns={"difference": "ratio"})
        if np.isnan(record.differences).all():
            return table.drop(columns=_DIFFERENCES)
        if column := SUMMARIES[record.question].column:
            return table.rename(columns={"difference": column})
        return self._in_points() if in_points else table

    def _in_points(self) -> pd.DataFrame:
        """Return the table, with a difference of shares in percentage points as in a sentence."""
        table = self._every_column()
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


# The result of `tukey_hsd`.


@dataclass(frozen=True, eq=False, repr=False)
class TukeyResult(PairwiseResult):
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
    _fit_checksum: int | None = None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each pair: group1, group2, distance, p-adj, lower, upper and reject.

        One numeric response adds `difference`, the mean of group2 less that of group1.
        """
        record = self._record
        columns = {
            "distance": record.distances,
            "p-adj": record.pvalues,
            "lower": np.maximum(record.distances - record.margins, 0.0),
            "upper": record.distances + record.margins,
            "reject": record.pvalues <= self.alpha,
        }
        if record.differences is not None:
            columns["difference"] = record.differences
        return self._frame(columns)

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the table and its notes.

        Parameters
        ----------
        tablefmt : str
            "text", "markdown", "latex", "html", "csv" (no notes), or a format of tabulate.
        """
        table = self._printable(self.table)
        if np.isnan(self._record.margins).all():
            table = table.drop(columns=["lower", "upper"])
        return Report(self._title, table, self.notes, self._record.floor).render(tablefmt)

    def plot(
        self, kind: str = "intervals", *, ax: "Axes | None" = None, **look: Unpack["LookOptions"]
    ) -> "Figure":
        """Draw the comparisons.

        Parameters
        ----------
        kind : {"intervals", "matrix"}
            Each distance with its simultaneous interval, or the matrix of p-values.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        **look
            palette, order, rename, size, font_size and reference, as in `OTAnovaResult.plot`.
        """
        from otanova.report.plots import comparisons

        check_choice("kind", kind, ("intervals", "matrix"))
        if kind == "matrix":
            return self._draw_matrix(self._title, ax, look)
        values = self.table[["distance", "lower", "upper"]].to_numpy().T
        plot = partial(comparisons.plot_distances, self._record, values, self._title, self._units)
        return self._draw(plot, ax, look)

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            notes=self.notes,
            units=self._units,
            tukey=stored.pairs_record(self._record),
            fit=self._fit_checksum,
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("tukey", state)
        record = stored.pairs_from(TukeyRecord, state["tukey"])
        vars(self).update(
            alpha=record.alpha, notes=state["notes"], _record=record, _units=state["units"]
        )
        vars(self).update(_fit_checksum=state.get("fit"))

    @property
    def _title(self) -> str:
        return f"Tukey HSD: {self._subject}"
