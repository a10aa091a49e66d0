"""Rendering a result that prints as sentences, in the formats of `formats.Report`."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from otanova.checks import check_choice
from otanova.report.formats import (
    TEXT_WIDTH,
    Rendered,
    RenderedHTML,
    Report,
    html_block,
    latex_text,
    markdown_text,
)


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
