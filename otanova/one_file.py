"""The report of a result in one file: a page to read, or a workbook of its numbers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from otanova.check_result import CheckResult
from otanova.compare import CompareResult, as_comparisons
from otanova.errors import OTAnovaError
from otanova.records.analysis import Analysis
from otanova.records.reported_pairs import crossed_with
from otanova.report import page
from otanova.report.formats import Report
from otanova.report.methods_text import methods_paragraph
from otanova.report.notes import ADVICE, CAUTION
from otanova.report.provenance import recalled_call, versions_sentence
from otanova.report.spreadsheet import is_own_workbook, workbook

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from otanova.result import OTAnovaResult

#: A longer table is cut short on the page, which says so. The workbook has all rows.
MAX_PAGE_ROWS = 40


@dataclass(frozen=True, eq=False)
class Contents:
    """What both kinds of report hold."""

    fit: "OTAnovaResult"
    comparisons: list[CompareResult]
    not_compared: list[str]  # why some factors have no comparisons
    check: CheckResult
    adjust: str | None
    classical: bool
    command: str | None

    @property
    def table(self) -> Report:
        return self.fit._printout("html", self.adjust, self.classical, True)

    @property
    def methods(self) -> list[str]:
        """The paragraph, and each line of its references."""
        fit, records = self.fit, [result._record for result in self.comparisons]
        text = methods_paragraph(fit._analysis, fit.formula, fit._version, self.adjust, records)
        return [line for line in text.splitlines() if line.strip()]

    @property
    def calls(self) -> list[str]:
        fit = self.fit
        call = fit._call or recalled_call(fit.formula, fit._analysis.layout)
        return [self.command, call] if self.command else [call]


def report_path(path: Any) -> Path:
    """Refuse a place where no report can be written, before any work is done."""
    if not isinstance(path, str | os.PathLike):
        raise OTAnovaError(f"A report needs the name of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    ending = path.suffix.lower()
    if ending not in (".html", ".htm", ".xlsx"):
        raise OTAnovaError(f"A report needs a file that ends in .html or .xlsx, not {path.name!r}.")
    if not path.parent.is_dir():
        raise OTAnovaError(f"There is no folder {str(path.parent)!r} to write the report in.")
    if path.is_dir():
        raise OTAnovaError(f"{str(path)!r} is a folder. Give the report another name.")
    is_own = is_own_workbook if ending == ".xlsx" else page.is_own_page
    if path.exists() and path.stat().st_size and not (os.access(path, os.R_OK) and is_own(path)):
        raise OTAnovaError(
            f"{path.name!r} exists, and may hold your data or edits, so it was not overwritten. "
            "Give the report another name, or delete that file."
        )
    return path


def write_report(
    fit: "OTAnovaResult",
    path: Any,
    compare: CompareResult | Sequence[CompareResult] | None = None,
    *,
    adjust: str | None = None,
    classical: bool = False,
    command: str | None = None,
) -> Path:
    """Write a report; `OTAnovaResult.report` documents the options."""
    path = report_path(path)
    not_compared: list[str] = []
    if compare is None:
        compare, not_compared = _default_comparisons(fit)
    comparisons = as_comparisons(compare)
    check = fit.check(compare=[own for own in comparisons if own._fit_checksum == fit._checksum])
    contents = Contents(fit, comparisons, not_compared, check, adjust, classical, command)
    content = workbook(_sheets(contents)) if path.suffix.lower() == ".xlsx" else _page(contents)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise OTAnovaError(
            f"The report could not be written to {str(path)!r}: {error.strerror}. Is the file "
            "open in another program?"
        ) from None
    return path


def _default_comparisons(fit: "OTAnovaResult") -> tuple[list[CompareResult], list[str]]:
    """Compare each factor's levels, inside those of the factors that it is crossed with."""
    comparisons, not_compared = [], []
    for factor, by in crossed_with(fit._analysis.layout).items():
        try:
            comparisons.append(fit.compare(factor, by=by or None))
        except OTAnovaError as error:
            not_compared.append(f"The levels of {factor} were not compared. {error}")
    return comparisons, not_compared


def _page(contents: Contents) -> bytes:
    fit, table = contents.fit, contents.table
    cautions = [note for note in fit.notes if note.startswith((ADVICE, CAUTION))]
    notes = [note for note in (*table.notes, *fit.notes) if note not in cautions]
    comparisons = [part for result in contents.comparisons for part in _comparison_parts(result)]
    if contents.not_compared:
        comparisons.append(page.paragraphs(contents.not_compared))
    paragraph, *references = contents.methods
    sections = {
        "Findings": [page.paragraphs(table.findings), page.paragraphs(cautions, caution=True)],
        "Figure": [_figure(fit.plot, "The data in each condition")],
        "Table": [page.scrolling(table.html_table()), page.small_print([*dict.fromkeys(notes)])],
        "Comparisons": comparisons,
        "Check of the replicates": _check_parts(fit._analysis, contents.check),
        "Methods": [page.paragraphs([paragraph]), page.small_print(references)],
        "How this report was made": [
            *map(page.code, contents.calls),
            page.paragraphs([versions_sentence(fit._version)]),
        ],
    }
    return page.page(table.title, sections)


def _figure(draw: Callable[[], "Figure"], description: str) -> str:
    try:
        return page.image(draw(), description)
    except OTAnovaError as error:
        return page.paragraphs([f"There is no figure. {error}"])


def _comparison_parts(result: CompareResult) -> list[str]:
    table, notes = result._printable(result._shown()), list(result.notes)
    if len(table) > MAX_PAGE_ROWS:
        notes.insert(
            0,
            f"These are the {MAX_PAGE_ROWS} smallest p-values of {len(table):,} comparisons. The "
            "report as .xlsx has them all.",
        )
        table = table.nsmallest(MAX_PAGE_ROWS, "p-adj").sort_index()
    written = Report("", table, (), result._record.floor).html_table()
    return [page.heading(result._subject), page.scrolling(written), page.small_print(notes)]


def _check_parts(analysis: Analysis, check: CheckResult) -> list[str]:
    parts = [
        page.paragraphs(check.notes[: check._findings]),
        page.small_print(check.notes[check._findings :]),
        _figure(check.plot, "The distribution of each replicate"),
    ]
    return parts + (_replicate_parts(analysis, check) if len(check.replicates) else [])


def _replicate_parts(analysis: Analysis, check: CheckResult) -> list[str]:
    """List the replicates without the columns that say nothing; of many, only the flagged ones."""
    from otanova.report.source_sheets import replicates_on_page

    parts = []
    replicates = replicates_on_page(analysis, check.replicates).dropna(axis=1, how="all")
    of = ""
    if len(check._curves) == 1:
        of = f" Both it and the mean are of {check._curves[0].name}." * ("mean" in replicates)
        replicates = replicates.drop(columns="response")
    if all(f" in {own.condition}" in own.replicate for own in replicates.itertuples()):
        replicates = replicates.drop(columns="condition")
    if len(replicates) > MAX_PAGE_ROWS:
        note = f"The report as .xlsx lists all {len(replicates):,} rows of replicates."
        parts.append(page.small_print([note]))
        replicates = replicates[replicates["flagged"]].head(MAX_PAGE_ROWS)
    if len(replicates):
        parts.append(page.scrolling(Report("", replicates, (), 0).html_table()))
        note = _distance_note(analysis) + of
        parts.append(page.small_print([note]))
    return parts


def _distance_note(analysis: Analysis) -> str:
    note = "A replicate's distance is the transport distance to what the others predict."
    if all(axis.ordered for axis in analysis.responses.axes):
        return note
    return f"{note} Between percentages, it is in percentage points."


def _sheets(contents: Contents) -> dict[str, pd.DataFrame]:
    from otanova.report.source_sheets import conditions_sheet, replicates_sheet

    fit, check = contents.fit, contents.check
    texts: dict[str, Sequence[str]] = {
        "formula": [fit.formula],
        "finding": fit.findings,
        "note": [*dict.fromkeys([*contents.table.notes, *fit.notes]), *contents.not_compared],
        "check": check.notes,
    }
    sheets = {"Table": contents.table.table}
    for number, result in enumerate(contents.comparisons, 1):
        name = "Comparisons" + f" {number}" * (len(contents.comparisons) > 1)
        sheets[name] = result._in_points()
        texts[name] = [f"{result._subject}.", *result.notes]
    sheets["Conditions"] = conditions_sheet(fit._analysis)
    if len(check.replicates):
        sheets["Replicates"] = replicates_sheet(fit._analysis, check.replicates)
        texts["Replicates"] = [_distance_note(fit._analysis)]
    sheets["Sensitivity"] = check.sensitivity
    if len(check.pairs):
        sheets["Sensitivity of pairs"] = check.pairs
    versions = [versions_sentence(fit._version)]
    sheets["Methods"] = _text_table(
        {"methods": contents.methods, "call": contents.calls, "versions": versions}
    )
    return {"Findings": _text_table(texts)} | sheets


def _text_table(texts: dict[str, Sequence[str]]) -> pd.DataFrame:
    rows = [(kind, text) for kind, own in texts.items() for text in own]
    return pd.DataFrame(rows, columns=["about", "text"])
