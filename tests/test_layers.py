"""Imports follow the flow of docs/code-map.md."""

import ast
from pathlib import Path

import otanova

PACKAGE = Path(otanova.__file__).parent
TOOLS = {
    "algebra",
    "arrays",
    "checks",
    "compiling",
    "errors",
    "locking",
    "numerals",
    "running",
    "version",
}
MAY_IMPORT = {
    "transport": set(),
    "files": set(),
    "responses": {"transport"},
    "design": {"responses"},
    "engines": {"design", "responses", "transport"},
    "records": {"engines", "design", "responses", "transport"},
    "report": {"records", "design", "responses"},
    **{tool: set() for tool in TOOLS},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("otanova"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_two_modules_share_a_name():
    names = [path.name for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert sorted({name for name in names if names.count(name) > 1}) == []


def test_no_import_runs_against_the_flow():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            target = name.split(".")[1]
            against = layer in MAY_IMPORT and target not in MAY_IMPORT[layer] | TOOLS | {layer}
            if against or (target == "format_1" and layer != "__init__"):
                wrong.append((path.name, name))
    assert wrong == []
