"""A module imports only from its own layer and those before it."""

import ast
from pathlib import Path

import lpdjax

LAYERS = [
    *(
        "_base",
        "_running",
        "_native",
        "_options",
        "_moments",
        "_repair",
        "_fill",
        "_solve",
        "_measures",
        "_fit",
        "_resample",
        "_infer",
        "_associate",
        "_sets",
    ),
    *("_input", "_results", "_storage", "_calls"),
]
PACKAGE = Path(lpdjax.__file__).parent


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_follow_the_layers():
    for depth, layer in enumerate(LAYERS):
        allowed = {*LAYERS[: depth + 1], "__version__"}
        for file in (PACKAGE / layer).rglob("*.py"):
            own = [name for name in imports_of(file) if name.partition(".")[0] == "lpdjax"]
            assert {name.partition(".")[2].partition(".")[0] for name in own} <= allowed, file


def test_every_public_name_has_a_docstring_of_its_own():
    for name in lpdjax.__all__:
        assert not getattr(lpdjax, name).__doc__.startswith(f"{name}("), name
