"""The result of `fit_curves`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from otanova._utils.arrays import Ints
from otanova.curves.models import MODELS, Fit
from otanova.curves.reading import CurveData
from otanova.curves.regression import SUMMARIES
from otanova.design.reading import ColumnNames, column_names
from otanova.errors import OTAnovaError, unknown
from otanova.report.export.formats import Rendered, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from otanova.report.plots.look import LookOptions

#: At a prompt, a longer table is cut short.
MAX_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class CurvesResult:
    """The numbers of each curve, from `fit_curves`. It prints as a table with notes.

    Attributes
    ----------
    formula : str
        The formula that was fitted.
    model : str or None
        The model's name.
    notes : tuple of str
        What was read and left out, and all cautions.
    """

    formula: str
    model: str | None
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _data: CurveData
    _fits: tuple[Fit | None, ...]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each curve, ready for `ot_anova`.

        After the columns of `by` come n (the rows used), auc (by trapezoids), peak (the highest
        value), peak_at, first and last, all from the means at each dose or time; and slope, of the
        least-squares line. "hill" adds ec50, hill (negative if the curve falls), bottom, top and
        r2. "exponential" adds tau, half_time, start, plateau and r2. The last column is note,
        which is "" unless there is something to know.
        """
        return self._table.copy()

    def summary(self, tablefmt: str = "text") -> Rendered:
        """Write the table and its notes. With a model, it has only auc of the numbers without one.

        Parameters
        ----------
        tablefmt : {"text", "markdown", "latex", "html", "csv"}
            "csv" gives the whole table, without the notes under it.
        """
        if tablefmt == "csv":
            return Report("", self._table, (), 0).render("csv")
        return self._report(len(self._table)).render(tablefmt)

    def plot(
        self,
        where: Any = None,
        *,
        panels: ColumnNames = None,
        ax: "Axes | None" = None,
        **look: Unpack["LookOptions"],
    ) -> "Figure":
        """Draw the points and the fitted curves. A curve without a fit gets a line through them.

        Parameters
        ----------
        where : array of bool, optional
            Which rows of `table` to draw, as in ``curves.table.note != ""``; all by default.
        panels : str or list of str, optional
            The columns of `by` whose levels each get a panel. By default all but the last, or none
            with `ax`. The first of the other columns sets the colour.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        **look
            palette, order, rename, size, font_size and reference, as in `OTAnovaResult.plot`.
        """
        from otanova.curves.plot import plot_curves
        from otanova.report.plots.figures import draw

        names = [factor.name for factor in self._data.curves.factors]
        default = names[:-1] if ax is None else []
        wanted = default if panels is None else column_names("panels", panels)
        if strangers := [name for name in wanted if name not in names]:
            raise unknown("column of by=", strangers[0], names)
        factors = [names.index(name) for name in dict.fromkeys(wanted)]
        model = MODELS[self.model] if self.model else None
        plot = partial(plot_curves, self._data, model, self._fits, self._chosen(where), factors)
        return draw(plot, ax, look, self._data.curves.factors)

    def _chosen(self, where: Any) -> Ints:
        if where is None:
            return np.arange(len(self._table))
        if isinstance(where, pd.Series) and len(where) == len(self._table):
            where = where.sort_index()  # it may come from a sorted copy of the table
        if np.shape(where) != (len(self._table),) or pd.api.types.infer_dtype(where) != "boolean":
            raise OTAnovaError(
                "where= takes True or False for each row of the table, as in "
                "curves.plot(curves.table.note != '')."
            )
        chosen = np.flatnonzero(pd.array(where, dtype="boolean").to_numpy(bool, na_value=False))
        if not self._table["n"].iloc[chosen].any():
            raise OTAnovaError("where= leaves no points to draw.")
        return chosen

    def _report(self, most: int) -> Report:
        table = self._table.head(most)
        if self.model:
            table = table.drop(columns=[name for name in SUMMARIES if name != "auc"])
        table = table.astype({factor.name: str for factor in self._data.curves.factors})
        notes = list(self.notes)
        if most < len(self._table):
            notes.insert(0, f"These are the first {most} curves. table and summary() have all.")
        kind = f" ({MODELS[self.model].name})" if self.model else ""
        return Report(f"Curves: {self.formula}{kind}", table, notes, 0)

    def __repr__(self) -> str:
        return str(self._report(MAX_SHOWN).render("text"))

    def _repr_html_(self) -> str:
        return str(self._report(MAX_SHOWN).render("html"))
