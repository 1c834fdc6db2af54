"""The shape of the source: imports run downward, and never in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = ["promise", "workers", "service"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imported_by(path):
    """Those inside functions and for type checkers too."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {member if member in MODULES else node.module for member in members}
    return names & MODULES.keys()


IMPORTS = {name: imported_by(path) for name, path in MODULES.items()}


def test_imports_run_downward():
    def height(name):
        return LAYERS.index(name.split(".")[0])

    edges = [(name, other) for name, others in IMPORTS.items() for other in others]
    assert len(edges) > len(MODULES)
    assert [edge for edge in edges if height(edge[1]) > height(edge[0])] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) == MODULES.keys()
