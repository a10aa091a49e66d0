"""Imports follow the flow of docs/code-map.md."""

import ast
import graphlib
from pathlib import Path

import otanova

PACKAGE = Path(otanova.__file__).parent
DOORS = {"__init__", "__main__", "api", "datasets", "direct", "errors"}
#: Each layer may import those before it.
FLOW = [
    "transport", "responses", "design", "engines", "descriptives", "summaries", "inference",
    "diagnostics", "report", "results",
]  # fmt: skip
MAY_IMPORT = {layer: set(FLOW[:place]) for place, layer in enumerate(FLOW)}
MAY_IMPORT |= {"_utils": set(), "errors": set(), "io": set()}
MAY_IMPORT["report"] -= {"transport"}
MAY_IMPORT["curves"] = {"responses", "design", "report"}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Also those inside functions, and those for type checkers."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("otanova"):
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in named)


def layer_of(module):
    return [*module.split("."), "__init__"][1]


def test_only_the_doors_lie_loose():
    assert {path.stem for path in PACKAGE.glob("*.py")} == DOORS


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES}).prepare()


def test_no_import_runs_against_the_flow():
    wrong = [
        (module, target)
        for module in MODULES
        if (layer := layer_of(module)) in MAY_IMPORT
        for target in imports(module)
        if layer_of(target) not in MAY_IMPORT[layer] | {layer, "_utils", "errors"}
    ]
    assert wrong == []
