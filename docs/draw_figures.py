"""Remake the manual's pictures by running its examples: python docs/draw_figures.py"""

import os
import re
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent
PAGES = ("figures.md", "curves.md", "which-cells.md")


def main() -> None:
    """Run each page's Python blocks in this folder, where they save their pictures."""
    matplotlib.use("agg")
    os.chdir(DOCS)
    for name in PAGES:
        page = (DOCS / name).read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), {})


if __name__ == "__main__":
    main()
