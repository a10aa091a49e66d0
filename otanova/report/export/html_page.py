"""A page of HTML that stands alone: it has no script, and loads nothing."""

import base64
import html
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from otanova.report.export import checksums
from otanova.report.export.formats import html_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 220
#: Figures are drawn for a journal's column, and shown this much larger.
ENLARGEMENT = 1.3
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_START = '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">'
#: Release 0.3.0 wrote no seal. Its pages begin and end like this, unless a program saved them anew.
_UNSEALED = re.compile(
    re.escape(f'{_START}\n<meta http-equiv="Content-Security-Policy" content="{_POLICY}">').encode()
    + rb".*Written by otanova 0\.3\.0, [^<]*</p>\n</body>\n</html>\n",
    re.DOTALL,
)
_STYLE = """
@page { size: A4; margin: 18mm; }
body { font: 15px/1.45 system-ui, sans-serif; color: #111; background: #fff;
  max-width: 52em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.5em; line-height: 1.25; }
h2 { font-size: 1.15em; margin: 1.7em 0 0.5em; border-bottom: 1px solid #bbb; }
h3 { font-size: 1em; margin-bottom: 0.4em; }
h2, h3 { break-after: avoid; }
img, tr, pre, li, .caution { break-inside: avoid; }
img { max-width: 100%; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15em 0.6em; }
thead { border-bottom: 1px solid #111; }
tbody tr { border-bottom: 1px solid #ddd; }
ul { font-size: 0.87em; color: #333; padding-left: 1.2em; }
pre { font-size: 0.87em; white-space: pre-wrap; }
.caution { border-left: 3px solid #d55e00; padding-left: 0.7em; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; }
  img { max-height: 230mm; object-fit: contain; }
  .table { overflow-x: visible; }
  th, td { padding: 0.1em 0.4em; }
  td[style*="left"] { overflow-wrap: anywhere; }
}
"""


def page(title: str, sections: dict[str, list[str]]) -> bytes:
    """Write a page. Each section has a heading, and parts that are HTML already."""
    body = [f"<h1>{html_text(title)}</h1>"]
    for name, parts in sections.items():
        body += [f"<h2>{html_text(name)}</h2>", *parts] if parts else []
    text = "\n".join(
        [
            _START,
            f'<meta name="generator" content="{checksums.BLANK}">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            *body,
            "</body>\n</html>\n",
        ]
    )
    return checksums.sealed([text.encode("utf-8", "backslashreplace")])[0]


def is_own_page(path: Path) -> bool:
    """Whether `page` wrote a file, and nobody has edited it since."""
    content = path.read_bytes()
    return checksums.is_intact([content]) or _UNSEALED.fullmatch(content) is not None


def heading(text: str) -> str:
    """Write the heading of one part of a section."""
    return f"<h3>{html_text(text)}</h3>"


def paragraphs(texts: Sequence[str], *, caution: bool = False) -> str:
    """Write a paragraph for each text."""
    start = '<p class="caution">' if caution else "<p>"
    return "\n".join(f"{start}{html_text(text)}</p>" for text in texts)


def small_print(notes: Sequence[str]) -> str:
    """List some notes."""
    return "<ul>" + "".join(f"<li>{html_text(note)}</li>" for note in notes) + "</ul>"


def code(text: str) -> str:
    """Write a call as it would be typed."""
    return f"<pre>{html_text(text)}</pre>"


def scrolling(table: str) -> str:
    """Let a table that is wider than the screen scroll."""
    return f'<div class="table">{table}</div>'


def image(figure: "Figure", description: str) -> str:
    """Put a figure into the page itself, and close it."""
    import matplotlib.pyplot as plt

    picture = io.BytesIO()
    try:
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
    finally:
        plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    width = ENLARGEMENT * figure.get_figwidth()
    return f'<img alt="{html.escape(description)}" style="width: {width:.2f}in;" src="{source}">'
