"""The report of a result in one file: a page to read, or a workbook of its numbers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from otanova.engines.analysis import Analysis
from otanova.errors import OTAnovaError
from otanova.report.export import html_page
from otanova.report.export.formats import Report
from otanova.report.export.spreadsheet import is_own_workbook, workbook
from otanova.report.text.notes import ADVICE, CAUTION
from otanova.report.text.provenance import versions_sentence
from otanova.results.check import CheckResult
from otanova.results.pairwise import CompareResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A longer table is cut short on the page, which says so. The workbook has all rows.
MAX_PAGE_ROWS = 40


@dataclass(frozen=True, eq=False)
class Contents:
    """What both kinds of report hold."""

    analysis: Analysis
    formula: str
    version: str
    calls: list[str]  # that made the result
    table: Report
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    plot: Callable[[], "Figure"]
    comparisons: list[CompareResult]
    not_compared: list[str]  # why some factors have no comparisons
    check: CheckResult
    short_methods: str
    methods: str

    @property
    def methods_lines(self) -> list[str]:
        """The short paragraph, the full one, and each of their references."""
        short, full = (text.split("\n\n") for text in (self.short_methods, self.methods))
        return [short[0], full[0], *sorted({*short[1:], *full[1:]})]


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
    is_own = is_own_workbook if ending == ".xlsx" else html_page.is_own_page
    if path.exists() and path.stat().st_size and not (os.access(path, os.R_OK) and is_own(path)):
        raise OTAnovaError(
            f"{path.name!r} exists, and may hold your data or edits, so it was not overwritten. "
            "Give the report another name, or delete that file."
        )
    return path


def write_report(contents: Contents, path: Path) -> Path:
    """Write a report to a place that `report_path` has allowed."""
    content = workbook(_sheets(contents)) if path.suffix.lower() == ".xlsx" else _page(contents)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise OTAnovaError(
            f"The report could not be written to {str(path)!r}: {error.strerror}. Is the file "
            "open in another program?"
        ) from None
    return path


def _page(contents: Contents) -> bytes:
    table = contents.table
    cautions = [note for note in contents.notes if note.startswith((ADVICE, CAUTION))]
    notes = [note for note in (*table.notes, *contents.notes) if note not in cautions]
    comparisons = [part for result in contents.comparisons for part in _comparison_parts(result)]
    if contents.not_compared:
        comparisons.append(html_page.paragraphs(contents.not_compared))
    short, full, *references = contents.methods_lines
    sections = {
        "Findings": [
            html_page.paragraphs(table.findings),
            html_page.paragraphs(cautions, caution=True),
        ],
        "Figure": [_figure(contents.plot, "The data in each condition")],
        "Table": [
            html_page.scrolling(table.html_table()),
            html_page.small_print([*dict.fromkeys(notes)]),
        ],
        "Comparisons": comparisons,
        "Check of the replicates": _check_parts(contents.analysis, contents.check),
        "Methods": [
            html_page.paragraphs([short]),
            html_page.heading("In full"),
            html_page.paragraphs([full]),
            html_page.small_print(references),
        ],
        "How this report was made": [
            *map(html_page.code, contents.calls),
            html_page.paragraphs([versions_sentence(contents.version)]),
        ],
    }
    return html_page.page(table.title, sections)


def _figure(draw: Callable[[], "Figure"], description: str) -> str:
    try:
        figure = draw()
    except OTAnovaError as error:
        return html_page.paragraphs([f"There is no figure. {error}"])
    caption = [*filter(None, [vars(figure)["caption"]])]
    return html_page.image(figure, description) + html_page.paragraphs(caption)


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
    return [
        html_page.heading(result._subject),
        html_page.scrolling(written),
        html_page.small_print(notes),
    ]


def _check_parts(analysis: Analysis, check: CheckResult) -> list[str]:
    parts = [
        html_page.paragraphs(check.notes[: check._findings]),
        html_page.small_print(check.notes[check._findings :]),
        _figure(check.plot, "The distribution of each replicate"),
    ]
    return parts + (_replicate_parts(analysis, check) if len(check.replicates) else [])


def _replicate_parts(analysis: Analysis, check: CheckResult) -> list[str]:
    """List the replicates without the columns that say nothing; of many, only the flagged ones."""
    from otanova.report.export.source_data import replicates_on_page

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
        parts.append(html_page.small_print([note]))
        replicates = replicates[replicates["flagged"]].head(MAX_PAGE_ROWS)
    if len(replicates):
        parts.append(html_page.scrolling(Report("", replicates, (), 0).html_table()))
        note = _distance_note(analysis) + of
        parts.append(html_page.small_print([note]))
    return parts


def _distance_note(analysis: Analysis) -> str:
    note = "A replicate's distance is the transport distance to what the others predict."
    if all(axis.ordered for axis in analysis.responses.axes):
        return note
    return f"{note} Between percentages, it is in percentage points."


def _sheets(contents: Contents) -> dict[str, pd.DataFrame]:
    from otanova.report.export.source_data import conditions_sheet, replicates_sheet

    check = contents.check
    texts: dict[str, Sequence[str]] = {
        "formula": [contents.formula],
        "finding": contents.findings,
        "note": [*dict.fromkeys([*contents.table.notes, *contents.notes]), *contents.not_compared],
        "check": check.notes,
    }
    sheets = {"Table": contents.table.table}
    for number, result in enumerate(contents.comparisons, 1):
        name = "Comparisons" + f" {number}" * (len(contents.comparisons) > 1)
        sheets[name] = result._in_points()
        texts[name] = [f"{result._subject}.", *result.notes]
    sheets["Conditions"] = conditions_sheet(contents.analysis)
    if len(check.replicates):
        sheets["Replicates"] = replicates_sheet(contents.analysis, check.replicates)
        texts["Replicates"] = [_distance_note(contents.analysis)]
    sheets["Sensitivity"] = check.sensitivity
    if len(check.pairs):
        sheets["Sensitivity of pairs"] = check.pairs
    versions = [versions_sentence(contents.version)]
    short, full, *references = contents.methods_lines
    sheets["Methods"] = _text_table(
        {
            "methods": [short],
            "in full": [full],
            "reference": references,
            "call": contents.calls,
            "versions": versions,
        }
    )
    return {"Findings": _text_table(texts)} | sheets


def _text_table(texts: dict[str, Sequence[str]]) -> pd.DataFrame:
    rows = [(kind, text) for kind, own in texts.items() for text in own]
    return pd.DataFrame(rows, columns=["about", "text"])
