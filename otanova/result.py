"""The result of `ot_anova`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd

from otanova.check_result import CheckResult, run_check
from otanova.checks import check_choice, check_flag
from otanova.compare import CompareResult, as_comparisons
from otanova.errors import OTAnovaError
from otanova.one_file import write_report
from otanova.pairwise import PairwiseResult
from otanova.records import describe, labelled, stored, tables
from otanova.records.changes import changes
from otanova.records.findings import findings
from otanova.records.named_tests import tests_frame
from otanova.report import wording
from otanova.report.formats import Rendered, Report
from otanova.report.methods_text import methods_paragraph
from otanova.report.notes import all_notes, printed
from otanova.report.sentences import printed_sentences, sentence
from otanova.result_methods.drawing import Drawing
from otanova.tukey import TukeyResult

#: By their keys in a stored result: the attributes that hold what was reported.
_REPORTED = {"p": "_pvalues", "changes": "_changes", "findings": "_sentences", "notes": "notes"}


@dataclass(frozen=True, eq=False, repr=False)
class OTAnovaResult(Drawing):
    """An optimal transport ANOVA. It prints as its table, and is immutable and picklable.

    Every DataFrame that it returns is a fresh copy. A term may be written with or without
    ``C()``, its factors in any order.

    Attributes
    ----------
    formula : str
        The formula as given.
    """

    @property
    def pvalues(self) -> pd.Series:
        """Each term's p-value for the fit's `question`: the `p` of the printed table."""
        labels = [term.label for term in self._analysis.layout.terms]
        return pd.Series(self._pvalues, labels, dtype=float, name="p")

    @property
    def findings(self) -> tuple[str, ...]:
        """For each term: the verdict with its p-value, what changed, and by how much."""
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
        return describe.cell_sizes(self._analysis)

    @property
    def contrasts(self) -> labelled.LabelledContrasts:
        """Each term's contrast matrix L, with one column for each condition."""
        return labelled.LabelledContrasts(self._analysis.layout)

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
        if each:
            return changes(self._analysis, self._analysis.layout.terms, each)
        return pd.DataFrame(self._changes, [term.label for term in self._analysis.layout.terms])

    def tests(self) -> pd.DataFrame:
        """Name the test behind each of the shift model's p-values, so that it can be repeated.

        Returns
        -------
        pandas.DataFrame
            term, response, part, test, F, df1, df2 and p. Where F's p-value was joined with that
            of the clearest pair, the latter is p-pair. A location is a "mean" or a "share".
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
        table, legend = self._table(adjust, classical), []
        if adjust is not None:
            legend.append(f"p-adj: PR(>T), adjusted by {wording.adjustment_phrase(adjust)}.")
        if classical:
            of_units = " of the units' means" * self._analysis.layout.measurements.replicated
            legend.append(f"F: classical type III ANOVA{of_units}.")
        both = tablefmt != "csv" if changes == "auto" else changes
        if both:
            table = table.join(self.changes().drop(columns="df"))
            if tablefmt == "csv":
                table["p"] = self.pvalues
            else:
                table = table.drop(columns="p-any")
                table.insert(1, "p", self.pvalues)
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
    ) -> Rendered:
        """Write a methods paragraph, with references.

        Parameters
        ----------
        adjust : str, optional
            The adjustment of FDOTT's p-values that you report, as in `anova_table`.
        tukey, compare : optional
            Results of `tukey_hsd` and of `compare` that the paragraph should cover too.
        """
        if adjust is not None:
            check_choice("adjustment", adjust, tables.ADJUSTMENTS)
        given = [result for result in (compare, tukey) if result is not None]
        if not all(isinstance(result, PairwiseResult) for result in given):
            raise OTAnovaError("tukey= takes the result of tukey_hsd(), and compare= of compare().")
        records = [result._record for result in given]
        return Rendered(
            methods_paragraph(self._analysis, self.formula, self._version, adjust, records)
        )

    def check(
        self, *, alpha: float = 0.05, compare: CompareResult | Sequence[CompareResult] | None = None
    ) -> CheckResult:
        """Look for a replicate unlike its fellows, and see whether each verdict holds.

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
        return write_report(self, path, compare, adjust=adjust, classical=classical)

    def describe(self) -> pd.DataFrame:
        """Return each condition's n, mean, SD and quartiles, with its rows pooled.

        With replicates, "replicate mean" weighs them equally, as the tests and plots do, and
        "replicate sd" is the SD of their means. Categories get their shares in both ways. Angles
        get their mean direction, with SD and quartiles about it. For ``distances()`` the distances
        are described, with the number of pairs.
        """
        return describe.describe(self._analysis)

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

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary("html"))

    def __getstate__(self) -> stored.Record:
        return stored.stamped(
            version=self._version,
            formula=self.formula,
            call=self._call,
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
        vars(self).update({_REPORTED[key]: x for key, x in (state["reported"] or {}).items()})
