"""From a text file's bytes to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

from otanova.errors import OTAnovaError

SEPARATORS = ("\t", ";", ",", "|")
#: The separator is chosen from this many characters at the start.
_PREVIEW = 200_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a caution if the encoding was a guess that could matter."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:1000]:  # UTF-16 without its mark
        encoding = (
            "utf-16-le" if content[1:1000:2].count(0) > content[:1000:2].count(0) else "utf-16-be"
        )
    cautions = []
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding is not None:
                raise
            text = content.decode("cp1252")
            word = re.findall(r"[A-Za-z]{0,20}[^\0-\x7f]+\w{0,20}", text)[0]
            cautions.append(
                f"The file is not UTF-8 and was read as Windows-1252. If {word!r} looks wrong, "
                "give the encoding."
            )
    except (UnicodeError, LookupError) as error:
        raise OTAnovaError(
            f"Cannot decode the file ({error}). Give the encoding, or save it as UTF-8."
        ) from None
    if re.search(r"[\0-\x08]", text[:_PREVIEW]):
        raise OTAnovaError("This is not a text table. Save it as CSV, TSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a"), cautions


def split(text: str, sep: str | None) -> tuple[list[list[str]], str]:
    """Return the rows of cells, and the separator."""
    if hint := re.match(r'"?sep=(.)"?[ \t;,]*(?=\r|\n)', text):  # Excel's first line
        sep, text = sep or hint[1], text[hint.end() :]
    if sep is None:
        sep = max(SEPARATORS, key=lambda candidate: _fit(text[:_PREVIEW], candidate))
    if len(sep) != 1:
        raise OTAnovaError(f"The separator must be one character, not {sep!r}.")
    # A space after a closing quote is harmless; any other text there is an error.
    gap = re.escape(sep)
    text = re.sub(rf'"[ \xa0]+(?={gap}|\r|\n|$)', '"', text) if '"' in text and sep != " " else text
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True, strict=True
    )
    try:
        return list(reader), sep
    except csv.Error as error:
        raise OTAnovaError(
            f"Cannot read line {reader.line_num}: {error}. Check its quotation marks."
        ) from None


def _fit(text: str, sep: str) -> float:
    """Count the lines that the separator splits into the commonest number of cells, two or more."""
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True))
    except csv.Error:
        return 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0.5 if sep == "," else 0)
