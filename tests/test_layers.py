"""A folder of the package imports only from those below it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "service" / "primetone"
TOP_DOWN = [
    "__main__",
    "cli",
    "server",
    "__init__",
    "_self_test",
    "present",
    "tones",
    "transform",
    "captures",
    "backends",
    "signals",
    "_result",
    "_synthesis",
    "grids",
    "_caveats",
    "_errors",
]


def imported_layers(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, layer, *_ in (f"{name}.".split(".") for name in names):
            if top == "primetone":
                yield layer if layer in TOP_DOWN else "__init__"


def test_imports_only_go_downwards():
    paths = list(PACKAGE.rglob("*.py"))
    assert paths
    for path in paths:
        own = TOP_DOWN.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        upwards = set(imported_layers(path)) & set(TOP_DOWN[:own])
        # A result loads `present` when it is first printed or plotted.
        assert upwards == ({"present"} if path == PACKAGE / "_result.py" else set()), path
