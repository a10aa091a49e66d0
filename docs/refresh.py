"""Remake the manual's outputs and pictures by running its examples: python docs/refresh.py

Name pages to run only those.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib

from otanova.cli import main as command

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)


def wrapped(printed: str) -> str:
    """Break long sentences as the printout does, and leave the rows of tables whole."""
    wrapper = textwrap.TextWrapper(96, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(line if "  " in line else wrapper.fill(line) for line in printed.splitlines())


def refreshed(page: str) -> str:
    """Run a page's blocks, and put what each prints into the `text` block after it."""
    namespace: dict[str, object] = {}
    printed = ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "text":
            is_current = code.split() == printed.split()
            return block[0] if is_current else f"```text\n{wrapped(printed)}\n```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(code, namespace)
            for line in code.splitlines():
                if language == "sh" and line.startswith("otanova "):
                    command(shlex.split(line)[1:])
        printed = output.getvalue()
        return block[0]

    return BLOCK.sub(run, page)


def photograph(report: Path) -> None:
    """Save the top of a page as a picture beside it. This needs Chromium."""
    options = ["--headless", "--disable-background-networking", "--hide-scrollbars"]
    options += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options += ["--window-size=900,900", f"--screenshot={report.stem}.png"]
    subprocess.run(
        ["chromium", *options, report.resolve().as_uri()], check=True, capture_output=True
    )


def main() -> None:
    """Run each page in a scratch folder, and keep the pictures that it shows."""
    matplotlib.use("agg")
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for path in named or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page = refreshed(path.read_text(encoding="utf-8"))
            for report in Path().glob("*.html"):
                if f"{report.stem}.png)" in page:
                    photograph(report)
            for picture in Path().glob("*.png"):
                if f"{picture})" in page:
                    shutil.copy(picture, DOCS)
        path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
