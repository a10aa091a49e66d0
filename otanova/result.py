"""The result of `ot_anova`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from otanova.arrays import Floats
from otanova.checks import check_choice, check_flag, check_fraction
from otanova.errors import OTAnovaError, warn
from otanova.records import describe, labelled, shift_curves, stored, tables
from otanova.records.analysis import Analysis
from otanova.records.cautions import sparse_support_caution
from otanova.records.changes import between_blocks, changes, gaps
from otanova.records.differences import differences
from otanova.records.findings import findings
from otanova.records.tukey_record import compare_pairs
from otanova.report import wording
from otanova.report.formats import Rendered, Report
from otanova.report.methods_text import methods_paragraph
from otanova.report.notes import change_notes, printed, tukey_notes, with_change_notes
from otanova.report.sentences import sentence
from otanova.tukey import TukeyResult
from otanova.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TermName = str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class OTAnovaResult:
    """An optimal transport ANOVA. It prints as its table, and is immutable and picklable.

    Every DataFrame that it returns is a fresh copy. A term may be written with or without
    ``C()``, its factors in any order.

    Attributes
    ----------
    formula : str
        The formula as given.
    """

    formula: str
    _notes: tuple[str, ...]
    _analysis: Analysis
    _rows: tuple[tables.Row, ...]
    _version: str = __version__  # the release that computed it

    @property
    def notes(self) -> tuple[str, ...]:
        """What was analysed and how, with any cautions. The printout shows the main ones."""
        # A result of 0.1.0 keeps the notes that it was stored with.
        return self._notes if self._version == "0.1.0" else self._with_change_notes

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """For each term, a sentence on what changed and in which direction."""
        analysis = self._analysis
        found = findings(analysis, [row[3] for row in self._rows])
        return tuple(sentence(finding, analysis.layout, analysis.responses) for finding in found)

    @property
    def table(self) -> pd.DataFrame:
        """The ANOVA table: df, distance, T and PR(>T) for each term."""
        return self._table(None, False)

    @property
    def cells(self) -> pd.DataFrame:
        """The number of observations, n, in each condition; also of units, if there are any."""
        return describe.cell_sizes(self._analysis)

    @property
    def contrasts(self) -> labelled.Contrasts:
        """Each term's contrast matrix L, with one column for each condition."""
        return labelled.Contrasts(self._analysis.layout)

    @property
    def support(self) -> pd.DataFrame:
        """The N support points, in the responses' own units."""
        return labelled.support_frame(self._analysis.support)

    @property
    def distributions(self) -> pd.DataFrame:
        """The K×N histograms: one row for each condition, one column for each row of `support`."""
        return labelled.distributions_frame(self._analysis)

    def changes(self, each: bool = False) -> pd.DataFrame:
        """Test what each term changes, by the shift model.

        Parameters
        ----------
        each : bool
            Give a row for each term and response, or category.

        Returns
        -------
        pandas.DataFrame
            df, and the p-values of location, spread, shape, dependence and any of them. A part
            that does not apply has no column; one that the data are too few for is NaN.
        """
        check_flag("each", each)
        return changes(self._analysis, self._analysis.layout.terms, each)

    def differences(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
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

        Returns
        -------
        pandas.DataFrame
            group1, group2, response, part, estimate (group2 - group1), lower, upper and p-adj.
            The spread is √π times the second L-moment, which is the SD of normal data.
        """
        return differences(self._analysis.shift, term, by, control, alpha)

    def summary(
        self,
        tablefmt: str = "text",
        *,
        adjust: str | None = None,
        classical: bool = False,
        changes: bool | str = "auto",
    ) -> Rendered:
        """Write the table, the findings and the main notes.

        Parameters
        ----------
        tablefmt : str
            "text", "markdown", "latex" (needs booktabs), "html", "csv" (full precision, no
            notes, safe to open in a spreadsheet), or any other format of tabulate.
        adjust, classical
            Add columns, as in `anova_table`.
        changes : bool or "auto"
            Show the shift model's columns and findings; with "auto", except in CSV.
        """
        check_flag("changes", changes, auto=True)
        table, legend = self._table(adjust, classical), []
        if adjust is not None:
            legend.append(f"p-adj: PR(>T), adjusted by {wording.adjustment_phrase(adjust)}.")
        if classical:
            of_units = " of the units' means" * self._analysis.layout.measurements.replicated
            legend.append(f"F: classical type III ANOVA{of_units}.")
        both = tablefmt != "csv" if changes == "auto" else changes
        if both:
            table = table.join(self.changes().drop(columns="df"))
        return Report(
            f"Optimal transport ANOVA: {self.formula}",
            table.reset_index(names="term"),
            printed(self._with_change_notes if both else self._notes, legend),
            1 / (self._analysis.fdott.raw.draws + 1),
            self.findings if both else (),
        ).render(tablefmt)

    def methods(self, *, adjust: str | None = None, tukey: TukeyResult | None = None) -> Rendered:
        """Write a methods paragraph for both tests, with references.

        Parameters
        ----------
        adjust : str, optional
            The adjustment of the p-values that you report, as in `anova_table`.
        tukey : TukeyResult, optional
            A result of `tukey_hsd` that the paragraph should cover too.
        """
        if adjust is not None:
            check_choice("adjustment", adjust, tables.ADJUSTMENTS)
        if tukey is not None and not isinstance(tukey, TukeyResult):
            raise OTAnovaError("tukey= takes the result of tukey_hsd().")
        record = None if tukey is None else tukey._record
        return Rendered(
            methods_paragraph(self._analysis, self.formula, self._version, adjust, record)
        )

    def describe(self) -> pd.DataFrame:
        """Return each condition's n, mean, SD and quartiles, with its rows pooled.

        With replicates, "replicate mean" weighs them equally, as the tests and plots do, and
        "replicate sd" is the SD of their means. Categories get their shares in both ways. Angles
        get their mean direction, with SD and quartiles about it. For ``distances()`` the distances
        are described, with the number of pairs.
        """
        return describe.describe(self._analysis)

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
        record = compare_pairs(self._analysis, term, by, control, weighted, alpha)
        notes = tukey_notes(self._analysis, record)
        for caution in sparse_support_caution(self._analysis):
            warn(caution)
            notes.append(f"Caution: {caution}")
        return TukeyResult(alpha, tuple(notes), record, wording.distance_units(self._analysis))

    def plot(
        self, kind: str = "auto", *, brackets: bool | TukeyResult = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the conditions' distributions, laid out by the design.

        Parameters
        ----------
        kind : {"auto", "superplot", "density", "ecdf"}
            "auto" draws a SuperPlot if there are replicates, lines if they were followed over
            time, a scatter plot for a covariate, maps for two numbers, and else densities or bars.
        brackets : bool or TukeyResult
            Draw a SuperPlot with the adjusted p-values of this result of `tukey_hsd`; with True,
            of the last factor inside the others.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel.
        """
        from otanova.report.plots import choice, superplot

        check_choice("kind", kind, choice.KINDS)
        if brackets is False:
            return choice.plot_distributions(self._analysis, kind, ax)
        if kind not in ("auto", "superplot") or not isinstance(brackets, bool | TukeyResult):
            raise OTAnovaError("brackets= takes True or the result of tukey_hsd(), in a SuperPlot.")
        if brackets is True:
            pairs = shift_curves.default_brackets(
                self._analysis, superplot.factor_order(self._analysis.layout)
            )
        else:
            pairs = (
                shift_curves.brackets(self._analysis.layout.cells, brackets._record),
                shift_curves.OF_DISTRIBUTIONS,
            )
        return superplot.superplot(self._analysis, ax, *pairs)

    def plot_shift(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw how far each quantile moves, with a band that holds for all of them at once.

        A level line is a shift, and a sloping one a change of spread.

        Parameters
        ----------
        term, by, control, alpha
            As in `differences`. Without a control, levels are compared with the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel: one response, and no `by`.
        """
        from otanova.report.plots.shift import plot_shift

        check_fraction("alpha", alpha)
        return plot_shift(shift_curves.shift_curves(self._analysis, term, by, control, alpha), ax)

    def plot_effect(
        self, term: TermName | None = None, *, control: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw where a term gains and loses mass; in two dimensions, with the transport's arrows.

        Parameters
        ----------
        term : str, optional
            May be left out if there is only one.
        control : level, optional
            Compare each level with this one, and not with the average.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel: a term with one degree of freedom.
        """
        from otanova.report.plots.effect import plot_effect

        return plot_effect(self._analysis, self._analysis.layout.term(term), control, ax)

    def plot_null(self, term: TermName | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a term's null distribution and its observed T.

        Parameters
        ----------
        term : str, optional
            May be left out if there is only one.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from otanova.report.plots.null import plot_null

        label = self._analysis.layout.term(term).label
        statistic, pvalue = self.table.loc[label, ["T", "PR(>T)"]]
        return plot_null(self.null_distribution(term), statistic, pvalue, label, ax)

    @cached_property
    def _with_change_notes(self) -> tuple[str, ...]:
        added = change_notes(gaps(self._analysis), between_blocks(self._analysis))
        return with_change_notes(self._notes, added)

    def _table(self, adjust: str | None, classical: bool) -> pd.DataFrame:
        terms = self._analysis.layout.terms
        return tables.build_table(self._analysis, terms, self._rows, adjust, classical)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            version=self._version,
            formula=self.formula,
            notes=self._notes,
            rows=self._rows,
            **stored.analysis_record(self._analysis),
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("anova", state)
        vars(self).update(formula=state["formula"], _notes=state["notes"], _rows=state["rows"])
        vars(self).update(_analysis=stored.analysis_from(state), _version=state["version"])
