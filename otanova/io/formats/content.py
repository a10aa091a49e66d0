"""From a path to bytes, and from bytes to UTF-8."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from otanova.errors import OTAnovaError

#: The most bytes of a file, once unpacked.
MAX_BYTES = 2_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**22


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            if path.is_file() and not packed:
                check_size(path.stat().st_size)
                return file.read()
            stream = gzip.GzipFile(fileobj=file) if packed else file
            parts = []
            size = 0
            while part := stream.read(_CHUNK):
                check_size(size := size + len(part), packed)
                parts.append(part)
            return b"".join(parts)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise OTAnovaError(f"This gzip file is damaged ({error}).") from None
    except OSError as error:
        advice = " For its files, write a pattern such as 'folder/*.csv'." * path.is_dir()
        raise OTAnovaError(f"Cannot open {str(path)!r}: {error.strerror}.{advice}") from None


def check_size(size: int, packed: bool = False) -> None:
    """Refuse more than MAX_BYTES."""
    if size > MAX_BYTES:
        raise OTAnovaError(
            f"The file {'unpacks to' if packed else 'is'} over {MAX_BYTES / 1e9:g} GB. Read it "
            "with pandas, and pass the DataFrame."
        )


def as_utf8(content: bytes, encoding: str | None, cautions: list[str]) -> bytes:
    """Return text as UTF-8 with plain line ends. A guess that could matter adds to `cautions`."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    zeros = [content[start:1000:2].count(0) for start in (0, 1)]
    if (
        encoding is None
        and len(content) % 2 == 0
        and min(zeros) * 20 < max(zeros) > len(content[:1000]) / 5
    ):
        encoding = "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"  # without its mark
    try:
        if encoding is not None:
            content = content.decode(encoding).encode()
        if b"\0" in content or re.search(rb"[\x01-\x08]", content[:100_000]):
            raise OTAnovaError(
                "This is a binary file, not a text table: it holds NUL or other control bytes. "
                "Export it as CSV or xlsx."
            )
        if not _is_utf8(content):
            text = content.decode("cp1252")
            word = re.search(r"[A-Za-z]{0,20}[^\0-\x7f]+\w{0,20}", text)
            cautions.append(
                f"The file is not UTF-8 and was read as Windows-1252. If {word and word[0]!r} "
                "looks wrong, give the encoding."
            )
            content = text.encode()
    except (UnicodeError, LookupError) as error:
        raise OTAnovaError(
            f"Cannot decode the file ({error}). Give the encoding, or save it as UTF-8."
        ) from None
    if b"\r" in content and re.search(rb"\r(?!\n)", content):
        content = (
            re.sub(rb"\r+\n?", b"\n", content)
            if b"\r\r\n" in content
            else re.sub(rb"\r\n?", b"\n", content)
        )
    if not content.isascii():  # files that were joined each bring their own byte-order mark
        content = content.replace(codecs.BOM_UTF8, b"")
    return content.rstrip(b"\x1a")


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(content[start : start + _CHUNK], start + _CHUNK >= len(content))
    except UnicodeError:
        return False
    return True


# Files that are no tables, and what to do with each kind.

_PRISM_ENDINGS = (".pzf", ".pzfx", ".prism")
_BINARY = {
    b"\x89HDF": "an HDF5 file. If it is .h5ad, pass anndata.read_h5ad(path) as data",
    b"%PDF-": "a PDF document. Export the table as CSV or xlsx",
}
#: Excel and LibreOffice keep such a file beside one that is open, and macOS beside one it copied.
_COMPANIONS = ("~$", ".~lock.", "._")


def is_companion(path: Path) -> bool:
    """Whether a file is a lock file or the like."""
    return path.name.startswith(_COMPANIONS)


def check_kind(path: Path, content: bytes) -> None:
    """Refuse a file of a known kind that cannot be read."""
    if is_companion(path) and len(content) <= 4096:
        raise OTAnovaError(
            f"{path.name!r} is a lock file or the like, which a program keeps beside the real "
            "file. Read that one."
        )
    if path.suffix.lower() in _PRISM_ENDINGS:
        raise OTAnovaError(
            "This GraphPad Prism file is not in Prism's XML format. In Prism, choose File > Save "
            "As, and the type .pzfx. Then read that."
        )
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise OTAnovaError(f"This is a binary file, not a text table: {kind}.")
