"""The result of `where`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from otanova.design.cells import Cells
from otanova.design.columns import RowIndex
from otanova.errors import OTAnovaError
from otanova.inference.where import WhereRecord
from otanova.report.export.formats import Rendered, Report
from otanova.report.text.where import where_notes, where_sentences
from otanova.results import stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from otanova.report.plots.look import LookOptions

_SHARES = ["share1", "share2", "difference", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class WhereResult:
    """Which observations changed, from `OTAnovaResult.where`. Regions are numbered from 1."""

    _record: WhereRecord
    _index: RowIndex

    @property
    def table(self) -> pd.DataFrame:
        """One row for each region and pair, with the region's share of either group.

        The columns are region, description, group1, group2, share1, share2, difference, lower,
        upper, p-adj and reject. Those of `by` come first.
        """
        record = self._record
        region, pair = np.indices(record.pvalues.shape).reshape(2, -1)
        first, second = record.shares[record.pairs[pair].T, region]
        numbers = [first, second, *record.differences.reshape(3, -1)]
        table = self._with_pairs(pair, dict(zip(_SHARES, numbers, strict=True)))
        table.insert(record.by, "region", region + 1)
        table.insert(record.by + 1, "description", np.array(record.descriptions)[region])
        pvalues = record.pvalues.ravel()
        return table.assign(**{"p-adj": pvalues, "reject": pvalues <= record.alpha})

    @property
    def centres(self) -> pd.DataFrame:
        """Each region's median of each response, on the scale that was analysed."""
        record = self._record
        index = pd.RangeIndex(1, len(record.centres) + 1, name="region")
        return pd.DataFrame(record.centres, index, list(record.names), copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each row's region, with the data's index. Rows that were left out have none."""
        record, used = self._record, self._index.used
        codes = np.full(len(used), -1)
        codes[used] = record.of_row
        regions = pd.Categorical.from_codes(codes, pd.RangeIndex(1, len(record.centres) + 1))
        return pd.Series(regions, self._index.index, name="region")

    @property
    def flows(self) -> pd.DataFrame:
        """The cheapest transport from regions that lose to those that gain: from, to and share.

        It is the least movement that would explain the change, and no record of what cells did.
        """
        pair, source, target = self._record.flows[:, :3].T.astype(int)
        columns = {"from": source + 1, "to": target + 1, "share": self._record.flows[:, 3]}
        return self._with_pairs(pair, columns)

    @property
    def findings(self) -> tuple[str, ...]:
        """A sentence for each clear change, the largest first."""
        return where_sentences(self._record)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the regions were made and tested."""
        return where_notes(self._record)

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the sentences, and the rows that changed. Shares are in %, except in CSV.

        Parameters
        ----------
        tablefmt : str
            "text", "markdown", "latex", "html", "csv" (all rows), or a format of tabulate.
        """
        table = self.table
        if tablefmt != "csv":
            table = table[table["reject"]] if table["reject"].any() else table.nsmallest(3, "p-adj")
            table = table.drop(columns=["reject", "description"])
            table[_SHARES] = 100 * table[_SHARES]
            table = table.astype(dict.fromkeys(table.columns[: self._record.by + 3], str))
        title = f"Where the distributions differ: {self._compared.name}"
        return Report(title, table, self.notes, self._record.floor, self.findings).render(tablefmt)

    def plot(self, row: int | None = None, **look: Unpack["LookOptions"]) -> "Figure":
        """Draw the regions with their gains, losses and flows, and each replicate's shares.

        Parameters
        ----------
        row : int, optional
            Draw the pair in this row of `table`. By default it is the pair that differs most.
        **look
            order, rename, size and font_size, as in `OTAnovaResult.plot`.
            `palette` colours "gains", "loses" and "no clear change", and `reference` is in %.
        """
        from otanova.report.plots.figures import draw
        from otanova.report.plots.where import plot_where

        record = self._record
        if row is not None and row not in range(record.pvalues.size):
            raise OTAnovaError(
                f"row= takes a row of the table, from 0 to {record.pvalues.size - 1}."
            )
        pair = None if row is None else int(row) % len(record.pairs)
        return draw(lambda _: plot_where(record, pair), None, look, record.groups.factors)

    @property
    def _compared(self) -> Cells:
        groups, by = self._record.groups, self._record.by
        return Cells(groups.factors[by:], groups.codes[:, by:])

    def _with_pairs(self, pair: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Put the levels of `by`, and the two groups, before some columns."""
        record = self._record
        first, second = record.pairs[pair].T
        names = pd.Series(self._compared.labels()).array
        table = pd.DataFrame({"group1": names[first], "group2": names[second]} | columns)
        taken = {*table, "region", "description", "p-adj", "reject"}
        for place, factor in enumerate(record.groups.factors[: record.by]):
            levels = pd.Series(factor.levels).array[record.groups.codes[second, place]]
            table.insert(
                place, f"by {factor.name}" if factor.name in taken else factor.name, levels
            )
        return table

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(where=stored.pairs_record(self._record), index=self._index.record())

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("where", state)
        vars(self).update(_record=stored.pairs_from(WhereRecord, state["where"]))
        vars(self).update(_index=RowIndex.from_record(state["index"]))
