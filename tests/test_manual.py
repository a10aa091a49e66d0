"""Every example in the README, the manual and the docstrings runs."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest

import otanova
from otanova.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A `text` block shows the output of the block before it."""
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, code in blocks(page):
        if language == "text":
            assert code.split() == printed.split()
        elif language == "python":
            exec(code, namespace)
        for line in code.splitlines():
            if language == "sh" and line.startswith("otanova "):
                assert main(shlex.split(line)[1:]) == 0
        printed = capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("benchmarks/results/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*otanova.__all__, *otanova.simulate.__all__, *otanova.datasets.__all__]
    names += [
        *dir(otanova.OTAnovaResult),
        *dir(otanova.TukeyResult),
        *inspect.signature(otanova.ot_anova).parameters,
    ]
    assert [
        name
        for name in names
        if not name.startswith("_") and not re.search(rf"`[\w.]*\b{name}\b", reference)
    ] == []


@pytest.mark.parametrize("module", [otanova.api, otanova.direct])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
