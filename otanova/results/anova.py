"""The result of `ot_anova`."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

import numpy as np
import pandas as pd

from otanova._utils.arguments import check_choice, check_flag, check_fraction
from otanova._utils.arrays import Floats
from otanova._utils.version import __version__
from otanova.descriptives import frames
from otanova.design.columns import RowIndex
from otanova.design.contrasts import Contrasts, level_contrasts, named_contrasts
from otanova.design.controls import read_controls
from otanova.design.marginal_means import named_marginal_means
from otanova.design.ordering import first_levels
from otanova.design.planned import Request
from otanova.diagnostics.cautions import sparse_support_caution
from otanova.diagnostics.sensitivity import crossed_with
from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError, warn
from otanova.inference import anova_table, shift_function
from otanova.inference.changes import changes
from otanova.inference.compare import answered, post_hoc
from otanova.inference.differences import differences, ratios
from otanova.inference.equivalence import equivalence
from otanova.inference.findings import findings
from otanova.inference.named_tests import tests_frame
from otanova.inference.pairs_record import PairsRecord
from otanova.inference.questions import term_pvalues
from otanova.inference.tukey import tukey_test
from otanova.inference.where import where
from otanova.report.export.formats import Rendered, Report
from otanova.report.text import wording
from otanova.report.text.limits import bounds_notes
from otanova.report.text.methods import methods_paragraph
from otanova.report.text.notes import (
    all_notes,
    compare_notes,
    contradiction_notes,
    printed,
    tukey_notes,
)
from otanova.report.text.provenance import recalled_call
from otanova.report.text.sentences import printed_sentences, sentence
from otanova.report.text.short_methods import short_methods
from otanova.results import stored
from otanova.results.check import CheckResult, run_check
from otanova.results.pairwise import CompareResult, PairwiseResult, TukeyResult, as_comparisons
from otanova.results.report_file import Contents, report_path, write_report
from otanova.results.where import WhereResult
from otanova.summaries import LogMean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from otanova.report.plots.look import LookOptions

_Record = TypeVar("_Record", bound=PairsRecord)
TermName = str | Sequence[str]
#: By their keys in a stored result: the attributes that hold what was reported.
_REPORTED = {"p": "_pvalues", "changes": "_changes", "findings": "_sentences", "notes": "notes"}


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
    _rows: tuple[anova_table.Row, ...]
    _version: str = __version__  # the release that computed it
    _call: str | None = None  # as it could be typed; older stored results lack it
    _index: RowIndex | None = None  # they lack this too

    # The table, and what stands beside it

    @property
    def pvalues(self) -> pd.Series:
        """Each term's p-value for the fit's `question`: the `p` of the printed table."""
        labels = [term.label for term in self._analysis.layout.terms]
        return pd.Series(self._pvalues, labels, dtype=float, name="p")

    @property
    def findings(self) -> tuple[str, ...]:
        """For each term: the verdict with its p-value, what changed, and by how much.

        An untreated control that stands beside a factorial adds one more, at the end.
        """
        return self._sentences[0]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was analysed and how, with any cautions. The printout shows the main ones."""
        return all_notes(self._notes, self._analysis, self._version, self.formula)

    @property
    def table(self) -> pd.DataFrame:
        """The ANOVA table: df, distance, T and PR(>T) for each term."""
        return self._table(None, False)

    @property
    def cells(self) -> pd.DataFrame:
        """The number of observations, n, in each condition; also of units, if there are any."""
        return frames.cell_sizes(self._analysis)

    @property
    def contrasts(self) -> frames.LabelledContrasts:
        """Each term's contrast matrix L, with one column for each condition."""
        return frames.LabelledContrasts(self._analysis.layout)

    @property
    def support(self) -> pd.DataFrame:
        """The N support points, in the responses' own units."""
        return frames.support_frame(self._analysis.support)

    @property
    def distributions(self) -> pd.DataFrame:
        """The K×N histograms: one row for each condition, one column for each row of `support`."""
        return frames.distributions_frame(self._analysis)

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
            that does not apply has no column; one that the data are too few for is NaN. Several
            responses add p-regions, the test behind `where`.
        """
        check_flag("each", each)
        if each:
            return changes(self._analysis, self._analysis.layout.terms, each)
        return pd.DataFrame(self._changes, [term.label for term in self._analysis.layout.terms])

    def tests(self) -> pd.DataFrame:
        """Name the test behind each of the shift model's p-values, so that it can be repeated.

        Returns
        -------
        pandas.DataFrame
            term, response, part, test, F, df1, df2, p, p-pair, p-F and scale. A location is a
            "mean" or a "share". p-F is the p-value of F on these df, and p is the same unless the
            test is "joined with its clearest pair". Then p-pair is that pair's Bonferroni p-value,
            and p is Simes' of the two, but at most the larger of p-F and 0.5. scale is "log" where
            the logarithm of each replicate's mean was tested, and else "as written".
        """
        return tests_frame(self._analysis)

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
        return self._printout(tablefmt, adjust, classical, changes).render(tablefmt)

    def _printout(
        self, tablefmt: str, adjust: str | None, classical: bool, changes: bool | str
    ) -> Report:
        check_flag("changes", changes, auto=True)
        if adjust is not None:
            check_choice("adjustment", adjust, anova_table.ADJUSTMENTS)
        legend = []
        if adjust is not None:
            legend.append(f"p-adj: PR(>T), adjusted by {wording.adjustment_phrase(adjust)}.")
        if classical:
            of_units = " of the units' means" * self._analysis.layout.measurements.replicated
            legend.append(f"F: classical type III ANOVA{of_units}.")
        both = tablefmt != "csv" if changes == "auto" else changes
        if both and tablefmt != "csv":
            table = self._printed_table(adjust, classical)
        else:
            table = self._table(adjust, classical)
        if both and tablefmt == "csv":
            table = table.join(self.changes().drop(columns="df")).assign(p=self.pvalues)
        return Report(
            f"Optimal transport ANOVA: {self.formula}",
            table.reset_index(names="term"),
            printed(self.notes if both else self._notes, legend),
            1 / (self._analysis.fdott.raw.draws + 1),
            self._sentences[1] if both else (),
        )

    def methods(
        self,
        *,
        adjust: str | None = None,
        tukey: TukeyResult | CompareResult | None = None,
        compare: CompareResult | None = None,
        detail: bool = False,
    ) -> Rendered:
        """Write a short methods paragraph about the tests that were used, with references.

        Parameters
        ----------
        adjust : str, optional
            The adjustment of FDOTT's p-values that you report, as in `anova_table`.
        tukey, compare : optional
            Results of `tukey_hsd` and of `compare` that the paragraph should cover too, such as
            those behind a figure's brackets.
        detail : bool
            Give everything: each F test's df, the weights of the parts, and FDOTT's settings.
        """
        check_flag("detail", detail)
        if adjust is not None:
            check_choice("adjustment", adjust, anova_table.ADJUSTMENTS)
        given = [result for result in (compare, tukey) if result is not None]
        if not all(isinstance(result, PairwiseResult) for result in given):
            raise OTAnovaError("tukey= takes the result of tukey_hsd(), and compare= of compare().")
        records = [result._record for result in given]
        write = methods_paragraph if detail else short_methods
        return Rendered(write(self._analysis, self.formula, self._version, adjust, records))

    def check(
        self, *, alpha: float = 0.05, compare: CompareResult | Sequence[CompareResult] | None = None
    ) -> CheckResult:
        """Look for a replicate that stands out, and see whether each verdict holds.

        The analysis is repeated without each replicate in turn, with the other `error`, and on the
        other scale. These refits leave FDOTT out. Nothing is dropped from this result.

        Parameters
        ----------
        alpha : float
            The level at which a p-value counts as significant.
        compare : CompareResult or list of them, optional
            This fit's comparisons to check, each at its own alpha, beside the terms and the pairs
            of each factor's levels. By default they are those of `report`.

        Returns
        -------
        CheckResult
            It prints as a few sentences, and has `replicates`, `sensitivity`, `pairs`, `notes` and
            `plot()`.
        """
        fdott = [row[3] for row in self._rows]
        compared = None
        if compare is not None:
            if any(own._fit_checksum != self._checksum for own in as_comparisons(compare)):
                raise OTAnovaError("compare= comes from another fit. Pass this fit's compare().")
            compared = [own._record for own in as_comparisons(compare)]
        return run_check(self._analysis, self.formula, self._pvalues, fdott, compared, alpha)

    def report(
        self,
        path: str | PathLike[str],
        *,
        compare: CompareResult | Sequence[CompareResult] | None = None,
        adjust: str | None = None,
        classical: bool = False,
    ) -> Path:
        """Write the findings, tables, check and methods into one file, for someone without Python.

        Parameters
        ----------
        path : str or path
            An .html file gets a page with the figures, which needs no network and prints on A4.
            An .xlsx file gets the tables as numbers, with each replicate's summary. An existing
            workbook is overwritten only if it is an unedited report.
        compare : CompareResult or list of them, optional
            The comparisons to include. By default each factor's levels are compared inside those
            of the factors that the formula crosses it with.
        adjust, classical
            Add columns to the table, as in `anova_table`.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self._write_report(path, compare, adjust=adjust, classical=classical)

    def _write_report(
        self,
        path: Any,
        compare: CompareResult | Sequence[CompareResult] | None,
        *,
        adjust: str | None,
        classical: bool,
        command: str | None = None,
    ) -> Path:
        path = report_path(path)
        not_compared: list[str] = []
        if compare is None:
            compare, not_compared = self._default_comparisons()
        comparisons = as_comparisons(compare)
        records = [result._record for result in comparisons]
        own = [result for result in comparisons if result._fit_checksum == self._checksum]
        call = self._call or recalled_call(self.formula, self._analysis.layout)
        contents = Contents(
            analysis=self._analysis,
            formula=self.formula,
            version=self._version,
            calls=[command, call] if command else [call],
            table=self._printout("html", adjust, classical, True),
            findings=self.findings,
            notes=self.notes,
            plot=partial(self._report_figure, comparisons),
            comparisons=comparisons,
            not_compared=not_compared,
            check=self.check(compare=own),
            short_methods=short_methods(
                self._analysis, self.formula, self._version, adjust, records
            ),
            methods=methods_paragraph(self._analysis, self.formula, self._version, adjust, records),
        )
        return write_report(contents, path)

    def _report_figure(self, comparisons: list[CompareResult]) -> "Figure":
        from otanova.results.fit_figure import report_figure

        return report_figure(self._analysis, self._checksum, self._pvalues, comparisons)

    def _default_comparisons(self) -> tuple[list[CompareResult], list[str]]:
        """Compare each factor's levels, inside those of the factors that it is crossed with."""
        comparisons, not_compared = [], []
        for factor, by in crossed_with(self._analysis.layout).items():
            try:
                comparisons.append(self.compare(factor, by=by or None))
            except OTAnovaError as error:
                not_compared.append(f"The levels of {factor} were not compared. {error}")
        return comparisons, not_compared

    def describe(self) -> pd.DataFrame:
        """Return each condition's n, mean, SD and quartiles, with its rows pooled.

        With replicates, "replicate mean" weighs them equally, as the tests and plots do, and
        "replicate sd" is the SD of their means. Categories get their shares in both ways. Angles
        get their mean direction, with SD and quartiles about it. For ``distances()`` the distances
        are described, with the number of pairs. Values past a limit are counted, and what depends
        on them is left empty.
        """
        return frames.describe(self._analysis)

    # Comparisons: each is a view of `inference.estimates`

    def compare(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
        effect: str | None = None,
        pairs: str | Sequence[tuple[Any, Any]] | None = None,
        contrasts: Mapping[Any, Mapping[Any, float]] | None = None,
        against: float | None = None,
        at: Mapping[str, Any] | None = None,
        alternative: str = "two-sided",
    ) -> CompareResult:
        """Compare levels as planned. The rows that are shown form one family of tests.

        Parameters
        ----------
        term : str, optional
            The factors whose level combinations are compared; all conditions by default. With a
            covariate, their slopes are compared; a covariate alone gives its slope.
        by : str or list of str, optional
            Compare only inside each level of these factors.
        control : level, optional
            Compare only with this level. The default is the fit's control; ``[]`` gives all pairs.
        alpha : float
            The family-wise error rate.
        effect : {"difference", "ratio", "standardised", "median", "spread", "odds", \
"responders"}, optional
            Estimate and test this in place of the fit's question: the difference or ratio of the
            means, Hedges' g, the difference of the medians or spreads, the odds ratio of a share,
            or the least share of observations that must have moved. Each interval then agrees with
            its verdict. Several responses or categories get rows of their own.
        pairs : list of pairs, "consecutive" or "interaction", optional
            Only these pairs, each as (group1, group2); each level against the one before it; or the
            differences of differences of a term of several factors.
        contrasts : dict, optional
            By name, the weights of some levels: ``{"drugs": {"DMSO": -1, "A": 0.5, "B": 0.5}}``.
        against : float, optional
            Set each level, or each of `contrasts`, against this known value. For a logarithm it is
            in the original units.
        at : dict, optional
            Compare at this value of a covariate, in place of its mean; or at a level of a factor.
        alternative : {"two-sided", "greater", "less"}
            Test only whether group2 is greater, or less, than group1. The interval has one end.

        Returns
        -------
        CompareResult
            With two levels and no other option, its p-adj is the term's `p`. Pairs run as in the
            sentences: from the control, or from a level with a name such as "WT".
        """
        request = Request(
            term,
            by,
            self._control(control),
            alpha,
            effect,
            pairs,
            contrasts,
            against,
            at,
            alternative,
        )
        if request.names_its_rows:
            if self._named_control(control) not in (None, {}):
                raise OTAnovaError(
                    "control= chooses the pairs, and pairs=, contrasts= or against= has done so "
                    "already. Leave it out, and name the control in them."
                )
            request = replace(request, control=None)
        found = answered(self._analysis, request, self._pvalues)
        record = post_hoc(found, deepcopy(request))
        lacking = [found.estimates.lacking[number] for number in found.shown]
        notes = compare_notes(found.analysis, record, found.summary, lacking)
        notes += bounds_notes(found.estimates)
        if record.kind in ("", "pairs") and not (at or record.slope):
            is_plain = record.question == self._analysis.options.question and not record.kind
            notes += contradiction_notes(
                self._analysis.layout, record, self._pvalues, same_question=is_plain
            )
        return CompareResult(alpha, tuple(notes), self._with_sample(record), self._checksum)

    def where(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        regions: int | str = "auto",
        alpha: float = 0.05,
    ) -> WhereResult:
        """Find which observations changed: the regions of the responses whose shares differ.

        The regions are cut without looking at the conditions. Each replicate's share of each is
        tested with the fit's design.

        Parameters
        ----------
        term, by, control, alpha
            As in `compare`. All regions and pairs form one family.
        regions : int or "auto"
            "auto" cuts up to 50, and joins neighbours that tell one story. A number gives that
            many, and joins none.

        Returns
        -------
        WhereResult
            It prints as sentences, and has `table`, `centres`, `labels`, `flows` and `plot()`.
        """
        record = where(self._analysis, Request(term, by, self._control(control), alpha), regions)
        rows = len(record.of_row)
        return WhereResult(
            self._with_sample(record),
            self._index or RowIndex(pd.RangeIndex(rows), np.ones(rows, bool)),
        )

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
        table = ratios(self._analysis, compared, alpha)
        for caution in LogMean().surprises(self._analysis) + LogMean().cautions(self._analysis):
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
        control = self._named_control(control)
        compared = named_contrasts(self._analysis.layout, term, by, control, references={})
        return differences(self._analysis, compared, alpha, quantiles)

    def _from_control(self, term: TermName | None, by: TermName | None, control: Any) -> Contrasts:
        """Choose the pairs, and let them run as those of `compare` do."""
        analysis, control = self._analysis, self._control(control)
        return named_contrasts(analysis.layout, term, by, control, analysis.references(control))

    # FDOTT's tests beyond the table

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
            p-any-adj, for two levels of one number the difference of their means, and p.
        """
        return anova_table.simple_effects_table(self._analysis, factor, by, adjust, classical)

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
            The last is p, for the fit's question.
        """
        return anova_table.contrast_table(self._analysis, L, classical)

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
        layout = self._analysis.layout
        groups = named_marginal_means(layout, term, by)
        contrasts = level_contrasts(layout, groups, self._named_control(control), references={})
        record = tukey_test(self._analysis, contrasts, weighted, alpha)
        notes = tukey_notes(self._analysis, record)
        notes += contradiction_notes(self._analysis.layout, record, [row[3] for row in self._rows])
        for caution in sparse_support_caution(self._analysis):
            warn(caution)
            notes.append(f"Caution: {caution}")
        units = wording.distance_units(self._analysis)
        return TukeyResult(alpha, tuple(notes), self._with_sample(record), units, self._checksum)

    # Figures. matplotlib is imported when the first is drawn.

    def plot(
        self,
        kind: str = "auto",
        *,
        brackets: bool | PairwiseResult = False,
        log: bool | None = None,
        points: bool | None = None,
        bars: str | None = None,
        label: str | Sequence[str] | None = None,
        ax: "Axes | None" = None,
        **look: Unpack["LookOptions"],
    ) -> "Figure":
        """Draw the conditions' distributions, laid out by the design, with the control first.

        Parameters
        ----------
        kind : {"auto", "superplot", "density", "ecdf"}
            "auto" draws a SuperPlot if there are replicates or few rows, lines along time or dose,
            a scatter plot for a covariate, maps for two numbers, and else densities or bars.
        brackets : bool, CompareResult or TukeyResult
            Draw a SuperPlot with the adjusted p-values of this result; with True, those of
            `compare` for the last factor inside the others, or the first of an additive model. Many
            pairs get letters, or with a control a p-value above each other level.
        log : bool, optional
            True gives a log axis in the original units, and False a linear axis of the numbers as
            they were analysed. By default, a logarithm and very skewed values get a log axis.
        points : bool, optional
            Draw the rows as points, in all conditions; along time or dose, the replicates too. By
            default they are drawn if they are few.
        bars : {"sd", "sem", "ci"}, optional
            Add error bars: the SD, SEM or 95% confidence interval of the replicates' means, or
            without replicates of the rows. Along time or dose they are ribbons, by default the SEM.
        label : str or list of str, optional
            The label of the response's axis; one for each response.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel.
        palette : list or dict, optional
            The colours of the last factor's levels, as they are drawn; or by level, of any factor.
        order : list or dict, optional
            The levels that come first; or such a list for each factor.
        rename : dict, optional
            The printed names of levels, factors and responses. Here and in `palette`,
            ``{"dose": {0: ...}}`` means the level of that factor alone.
        size : float or (float, float), optional
            The width, or the width and height, in mm. The small print is left to the caption.
        font_size : float, optional
            The points of all text.
        reference : float or list of float, optional
            Draw a dashed line at this value of the response's axis.
        violins : bool, optional
            False leaves the shapes of the distributions out of a SuperPlot.

        Returns
        -------
        matplotlib.figure.Figure
            Its attribute `caption` says what it shows.
        """
        from otanova.report.plots.plot_options import PlotOptions
        from otanova.results.fit_figure import plot_fit

        pairs = self._brackets(brackets)
        options = PlotOptions(log, points, bars, label)
        return plot_fit(self._analysis, self._checksum, kind, options, pairs, ax, look)

    def caption(self, *, compare: bool | PairwiseResult | None = None) -> Rendered:
        """Write the legend of `plot()`: what the marks are, n, and the test behind any p-values.

        A figure that was drawn with other options has its own, as its attribute `caption`.

        Parameters
        ----------
        compare : bool, CompareResult or TukeyResult, optional
            Describe the figure with these `brackets`.
        """
        from otanova.report.plots.figures import caption_alone

        if not isinstance(compare, bool | PairwiseResult | None):
            raise OTAnovaError("compare= takes True, or the result of compare() or tukey_hsd().")
        return caption_alone(self.plot(brackets=compare or False))

    def _brackets(self, brackets: bool | PairwiseResult) -> PairwiseResult | None:
        from otanova.results.fit_figure import bracketed_factors

        if brackets is True:
            factor, by = bracketed_factors(self._analysis.layout)
            return self.compare(factor, by=by or None)
        if not isinstance(brackets, bool | PairwiseResult):
            raise OTAnovaError("brackets= takes True or the result of compare() or tukey_hsd().")
        return brackets or None

    def _draw(
        self, plot: Callable[..., "Figure"], ax: "Axes | None", look: "LookOptions"
    ) -> "Figure":
        from otanova.report.plots.figures import draw

        return draw(plot, ax, look, self._analysis.layout.cells.factors)

    def plot_shift(
        self,
        term: TermName | None = None,
        *,
        by: TermName | None = None,
        control: Any = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        **look: Unpack["LookOptions"],
    ) -> "Figure":
        """Draw how far each quantile moves, with a band that holds for all of them at once.

        A level line is a shift, and a sloping one a change of spread. A logarithm gives fold
        changes. More than three comparisons get a small panel each.

        Parameters
        ----------
        term, by, control, alpha
            As in `differences`. Without a control, levels are compared with one that has a name
            such as "WT", or else with the one that `plot` draws first.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel: one response, and no `by`.
        **look
            palette, order, rename, size, font_size and reference, as in `plot`.
        """
        from otanova.report.plots.shift_function import plot_shift

        check_fraction("alpha", alpha)
        analysis = self._analysis
        references = first_levels(analysis.layout.cells, analysis.options.controls)
        control = self._control(control)
        if isinstance(control, dict):
            references |= control
            control = references
        curves = shift_function.shift_curves(analysis, term, by, control, alpha)
        groups = named_marginal_means(analysis.layout, term, by)
        sample = wording.sample_sentence(analysis.layout)
        return self._draw(partial(plot_shift, curves, groups, references, sample), ax, look)

    def plot_effect(
        self,
        term: TermName | None = None,
        *,
        control: Any = None,
        ax: "Axes | None" = None,
        **look: Unpack["LookOptions"],
    ) -> "Figure":
        """Draw where a term gains and loses mass; in two dimensions, with the transport's arrows.

        Parameters
        ----------
        term : str, optional
            May be left out if there is only one.
        control : level, optional
            Compare each level with this one. The default is the fit's control; without one, or
            with ``[]``, each level is compared with the average.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if the plot has one panel: a term with one degree of freedom.
        **look
            As in `plot`. `palette` colours "gained" and "lost".
        """
        from otanova.report.plots.effect import plot_effect

        chosen = self._analysis.layout.term(term)
        plot = partial(plot_effect, self._analysis, chosen, self._control(control))
        return self._draw(plot, ax, look)

    def plot_null(
        self,
        term: TermName | None = None,
        *,
        ax: "Axes | None" = None,
        **look: Unpack["LookOptions"],
    ) -> "Figure":
        """Draw a term's null distribution and its observed T.

        Parameters
        ----------
        term : str, optional
            May be left out if there is only one.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        **look
            palette, rename, size and font_size, as in `plot`.
        """
        from otanova.report.plots.null_distribution import plot_null

        label = self._analysis.layout.term(term).label
        statistic, pvalue = self._table(None, False).loc[label, ["T", "PR(>T)"]]
        factors = self._analysis.layout.cells.factors
        plot = partial(plot_null, self.null_distribution(term), statistic, pvalue, label, factors)
        return self._draw(plot, ax, look)

    # What is reported is worked out when first needed, or else comes from a stored result.

    @cached_property
    def _changes(self) -> dict[str, list[float]]:
        return changes(self._analysis, self._analysis.layout.terms).to_dict("list")

    @cached_property
    def _sentences(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """One for each term, and the same as they are printed."""
        found = findings(self._analysis, self._pvalues)
        each = tuple(sentence(finding, self._analysis) for finding in found)
        return each, printed_sentences(found, each)

    @cached_property
    def _pvalues(self) -> list[float]:
        return term_pvalues(self._analysis, [row[3] for row in self._rows]).tolist()

    @cached_property
    def _checksum(self) -> int:
        """Tell this fit's comparisons from those of other data, or of another model."""
        analysis = self._analysis
        layout = analysis.layout
        model = (
            [term.label for term in layout.terms],
            layout.fixed_blocks,
            analysis.options.error,
            analysis.options.question,
        )
        labels = [own.codes for own in (layout.unit, layout.block, layout.within) if own]
        covariates = [covariate.values for covariate in layout.covariates]
        columns = [layout.cell, layout.frequencies, *analysis.responses.values]
        checksum = zlib.crc32(ascii(model).encode())
        for column in (*columns, *labels, *covariates):
            checksum = zlib.crc32(np.ascontiguousarray(column).data, checksum)
        return checksum

    def _with_sample(self, record: _Record) -> _Record:
        return replace(record, sample=wording.sample_sentence(self._analysis.layout))

    def _control(self, control: Any) -> Any:
        """Read a follow-up's control, which is the fit's by default."""
        return self._analysis.options.controls if control is None else self._named_control(control)

    def _named_control(self, control: Any) -> Any:
        several = isinstance(control, list | dict)
        return read_controls(self._analysis.layout.cells, control) if several else control

    def _table(self, adjust: str | None, classical: bool) -> pd.DataFrame:
        terms = self._analysis.layout.terms
        return anova_table.build_table(self._analysis, terms, self._rows, adjust, classical)

    def _printed_table(self, adjust: str | None, classical: bool) -> pd.DataFrame:
        table = self._table(adjust, classical).join(self.changes().drop(columns=["df", "p-any"]))
        table.insert(1, "p", self.pvalues)
        return table

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            version=self._version,
            formula=self.formula,
            call=self._call,
            index=self._index and self._index.record(),
            notes=self._notes,
            rows=self._rows,
            reported={key: getattr(self, name) for key, name in _REPORTED.items()},
            **stored.analysis_record(self._analysis),
        )

    def __setstate__(self, state: stored.Record) -> None:
        state = stored.current("anova", state)
        vars(self).update(formula=state["formula"], _notes=state["notes"], _rows=state["rows"])
        vars(self).update(_analysis=stored.analysis_from(state), _version=state["version"])
        vars(self).update(_call=state.get("call"))
        vars(self).update(_index=state.get("index") and RowIndex.from_record(state["index"]))
        vars(self).update({_REPORTED[key]: x for key, x in (state["reported"] or {}).items()})
