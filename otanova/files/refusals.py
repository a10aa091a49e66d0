"""Files that are no tables, and what to do with each kind."""

from pathlib import Path

from otanova.errors import OTAnovaError

PRISM = (
    "This is a GraphPad Prism file. In Prism, open the data table, choose File > Export, and save "
    "it as CSV. Then read that with stack=True."
)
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
    if path.suffix.lower() in _PRISM_ENDINGS or b"<GraphPadPrismFile" in content[:2000]:
        raise OTAnovaError(PRISM)
    if is_companion(path) and len(content) <= 4096:
        raise OTAnovaError(
            f"{path.name!r} is a lock file or the like, which a program keeps beside the real "
            "file. Read that one."
        )
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise OTAnovaError(f"This is a binary file, not a text table: {kind}.")
