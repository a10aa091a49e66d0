"""Rendering a table with its notes, so that users' text stays text in every format."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from otanova._utils.arguments import check_choice
from otanova.engines.linear_model.f_tests import JOINED_CAP
from otanova.errors import unknown

TEXT_WIDTH = 96
#: P-values from draws, which have a floor; and those from a formula.
P_COLUMNS = ("PR(>T)", "p-adj")
PART_COLUMNS = ("p-location", "p-spread", "p-shape", "p-dependence", "p-any", "p-regions")
_ALIASES = {"text": "simple", "markdown": "pipe", "latex": "latex_booktabs"}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}",
    "[": "{[}", "]": "{]}", "*": "{*}", "×": r"$\times$", "–": "--",
    "−": "$-$", "τ": r"$\tau$", "χ": r"$\chi$", "²": "$^2$", "∞": r"$\infty$",
    "≥": r"$\geq$",
}  # fmt: skip


class Rendered(str):
    """Text that shows as itself, without quotes and escapes, at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class RenderedHTML(Rendered):
    """HTML that Jupyter displays."""

    def _repr_html_(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False)
class Report:
    """A titled table and its notes. `floor` is the least p-value that its draws could give."""

    title: str
    table: pd.DataFrame  # the index is not shown
    notes: Sequence[str]
    floor: float
    findings: Sequence[str] = ()

    def render(self, tablefmt: str) -> Rendered:
        """Write the report in one of tabulate's formats, or as "text", "markdown" or "csv"."""
        from tabulate import tabulate_formats

        style = _ALIASES.get(tablefmt, tablefmt)
        if style == "csv":
            return Rendered(self._csv())
        if style not in tabulate_formats:
            raise unknown("table format", tablefmt, ["text", "markdown", "latex", "html", "csv"])
        if style in ("html", "unsafehtml"):
            return RenderedHTML(
                html_block(self.title, self.html_table(), self.findings, self.notes)
            )
        if style.startswith("latex"):
            return Rendered(self._latex(style))
        if style in ("pipe", "github"):
            notes = "\n".join(f"- {markdown_text(note)}" for note in self.notes)
            table = self._tabulate(style, markdown_text)
            parts = [
                f"**{markdown_text(self.title)}**",
                table,
                *map(markdown_text, self.findings),
                notes,
            ]
            return Rendered("\n\n".join(parts))
        wrapper = textwrap.TextWrapper(TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        findings, notes = ("\n".join(map(wrapper.fill, x)) for x in (self.findings, self.notes))
        halves = style == "simple" and "p-location" in self.table
        table = self._two_halves() if halves else self._tabulate(style, str)
        return Rendered("\n\n".join(filter(None, [self.title, table, findings, notes])))

    def _two_halves(self) -> str:
        """Write FDOTT's columns and the shift model's side by side, each under its heading."""
        cells = {
            str(name).removeprefix("p-") if name in PART_COLUMNS else str(name): self._cells(
                name, column
            )
            for name, column in self.table.items()
        }
        lines, starts = [""] * (len(self.table) + 1), {}
        for name, column in cells.items():
            texts = [" ".join(text.splitlines()) for text in (name, *column)]
            gap = "" if name == "term" else " " * {"location": 5, "distance": 4}.get(name, 2)
            starts[name], width = len(lines[0] + gap), max(map(len, texts))
            aligned = (text.ljust(width) if name == "term" else text.rjust(width) for text in texts)
            lines = [line + gap + text for line, text in zip(lines, aligned, strict=True)]
        heading = " " * starts["distance"] + "distributions (FDOTT)"
        heading = f"{heading:{starts['location'] - 1}} what changes (p-values)"
        return "\n".join(line.rstrip() for line in (heading, *lines))

    def _tabulate(self, style: str, escape: Callable[[str], str]) -> str:
        from tabulate import tabulate

        columns = [self._cells(name, column) for name, column in self.table.items()]
        rows = [
            [escape(" ".join(cell.splitlines())) for cell in row]
            for row in zip(*columns, strict=True)
        ]
        headers = [escape(str(name)) for name in self.table.columns]
        align = ["right" if dtype.kind in "iuf" else "left" for dtype in self.table.dtypes]
        return str(tabulate(rows, headers, tablefmt=style, disable_numparse=True, colalign=align))

    def _cells(self, name: object, column: pd.Series) -> list[str]:
        if column.dtype.kind == "b":
            return ["yes" if value else "no" for value in column]
        if column.dtype.kind != "f":
            return [str(value) for value in column]
        if name in P_COLUMNS or name in ("p", "PR(>F)", "p-any-adj", *PART_COLUMNS):
            return [format_p(value, self.floor if name in P_COLUMNS else 1e-4) for value in column]
        return [format_number(value) for value in column]

    def html_table(self) -> str:
        """Write the table alone. FDOTT's columns and the shift model's each get their heading."""
        halves = "p-location" in self.table and "distance" in self.table
        names = [str(name) for name in self.table.columns]
        shown = [n.removeprefix("p-") if halves and n in PART_COLUMNS else n for n in names]
        sides = ["right" if dtype.kind in "iuf" else "left" for dtype in self.table.dtypes]

        def row(tag: str, texts: Sequence[str]) -> str:
            cells = (
                f'<{tag} style="text-align: {side};">{html_text(text)}</{tag}>'
                for text, side in zip(texts, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>\n"

        columns = [self._cells(name, column) for name, column in self.table.items()]
        head = (_group_headings(names) if halves else "") + row("th", shown)
        body = "".join(row("td", texts) for texts in zip(*columns, strict=True))
        return (
            f'<table style="margin-left: 0;">\n<thead>\n{head}</thead>\n'
            f"<tbody>\n{body}</tbody>\n</table>"
        )

    def _latex(self, style: str) -> str:
        table = self._tabulate("latex_raw", latex_text)  # tabulate's own escaping misses some
        if style == "latex_booktabs":
            for rule in (r"\toprule", r"\midrule", r"\bottomrule"):
                table = table.replace(r"\hline", rule, 1)
        elif style == "latex_longtable":
            table = table.replace("{tabular}", "{longtable}")
        notes = "\n\n".join(rf"\noindent {latex_text(note)}" for note in self.notes)
        return (
            rf"\noindent\textbf{{{latex_text(self.title)}}}"
            + "\n\n\\medskip\\noindent\n"
            + table
            + "".join(f"\n\n\\smallskip\\noindent {latex_text(text)}" for text in self.findings)
            + f"\n\n\\medskip\n{{\\footnotesize\n{notes}\\par}}"
        )

    def _csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in [self.table.columns, *self.table.itertuples(index=False)]:
            writer.writerow(["" if pd.isna(cell) else spreadsheet_text(cell) for cell in row])
        return text.getvalue()


def html_block(title: str, table: str, findings: Sequence[str], notes: Sequence[str]) -> str:
    """Write a result for a notebook. No colour is set, so its light or dark theme shows through."""
    listed = "".join(f"<li>{html_text(note)}</li>" for note in notes)
    return (
        '<div class="otanova tex2jax_ignore mathjax_ignore">\n'
        f"<p><strong>{html_text(title)}</strong></p>\n"
        + table
        + "".join(f'\n<p style="max-width: 55em;">{html_text(text)}</p>' for text in findings)
        + f'\n<ul style="font-size: 90%; max-width: 55em;">{listed}</ul>\n</div>'
    )


def _group_headings(names: list[str]) -> str:
    """Write the row of HTML above the names of the columns."""
    fdott, parts = names.index("distance"), names.index("p-location")
    # The clear edges leave a gap between the two rules.
    style = "text-align: center; border-bottom: 1px solid; border-left: 0.6em solid transparent;"
    return (
        f'<tr><th colspan="{fdott}"></th>'
        f'<th colspan="{parts - fdott}" style="{style}">distributions (FDOTT)</th>'
        f'<th colspan="{len(names) - parts}" style="{style}">what changes (p-values)</th></tr>\n'
    )


def differences_report(table: pd.DataFrame) -> Report:
    """Wrap the frame of `differences` for printing."""
    labels = {name: str for name in table.columns[: table.columns.get_loc("response")]}
    is_one_pair = not table.duplicated(["response", "part"]).any()
    holding = "Each interval holds" if is_one_pair else "The intervals of one part hold together"
    note = f"estimate is group2 less group1. {holding} with 95% confidence."
    return Report("Differences", table.astype(labels), [note], 1e-4)


def format_p(value: float, floor: float) -> str:
    """Write a p-value. One at the floor, or at the cap of a joined test, is written as a bound."""
    if math.isnan(value):
        return ""
    if value == JOINED_CAP:
        return f"≥{JOINED_CAP}"
    digits = max(4, math.ceil(-math.log10(floor) - 1e-9))
    if value <= floor * (1 + 1e-9):
        return "<" + f"{math.ceil(floor * 10**digits - 1e-6) / 10**digits:.{digits}f}".rstrip("0")
    return f"{value:.{digits}f}"


def p_statement(pvalue: float, floor: float = 1e-4) -> str:
    """Write 'p = 0.031', with two digits but on its own side of 0.05; or 'p < ' the floor."""
    if pvalue <= floor * (1 + 1e-9):
        return f"p < {format_p(pvalue, floor)[1:]}"
    if pvalue == JOINED_CAP:
        return f"p ≥ {JOINED_CAP}"
    return f"p = {pvalue:#.{3 if 0.0495 <= pvalue < 0.0505 or pvalue > 0.995 else 2}g}"


def format_number(value: float) -> str:
    """Write four significant digits, without an exponent for everyday sizes."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 999.5 <= abs(value) < 1e7 or value == 0 else f"{value:#.4g}"


def html_text(text: str) -> str:
    """Escape markup, and isolate dollar signs and backslashes so that MathJax passes them by."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as formatting. An underscore inside a word is safe."""
    escaped = re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return html.escape(escaped, quote=False)


def latex_text(text: str) -> str:
    """Escape what LaTeX would read as a command."""
    return text.translate(str.maketrans(_LATEX))


def spreadsheet_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


# Rendering a result that prints as sentences, in the formats of `formats.Report`.


def render_prose(
    title: str,
    findings: Sequence[str],
    notes: Sequence[str],
    tables: Sequence[pd.DataFrame],
    tablefmt: str,
) -> Rendered:
    """Write a title, findings and notes. CSV has no place for those, and gets the tables."""
    check_choice("table format", tablefmt, ("text", "markdown", "latex", "html", "csv"))
    if tablefmt == "csv":
        return Rendered("\n".join(Report("", table, (), 0).render("csv") for table in tables))
    if tablefmt == "html":
        return RenderedHTML(html_block(title, "", findings, notes))
    if tablefmt == "markdown":
        listed = "\n".join(f"- {markdown_text(note)}" for note in notes)
        parts = [f"**{markdown_text(title)}**", *map(markdown_text, findings), listed]
    elif tablefmt == "latex":
        parts = [rf"\noindent\textbf{{{latex_text(title)}}}"]
        parts += [rf"\smallskip\noindent {latex_text(text)}" for text in (*findings, *notes)]
    else:
        wrapper = textwrap.TextWrapper(TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        parts = [title, *("\n".join(map(wrapper.fill, texts)) for texts in (findings, notes))]
    return Rendered("\n\n".join(filter(None, parts)))
