"""No modules of the package import each other in a circle, not even inside a function or for their types."""

import ast
import graphlib
from pathlib import Path

import pytest

import hld_gpu


def siblings_in(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level == 1:
            yield from [node.module] if node.module else (alias.name for alias in node.names)


def in_order(sources):
    graph = {name: set(siblings_in(source)) for name, source in sources.items()}
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_the_modules_have_an_order():
    files = [path for path in Path(hld_gpu.__file__).parent.iterdir() if path.suffix in (".py", ".pyi")]
    order = in_order({path.stem: path.read_text(encoding="utf-8") for path in files})
    assert order.index("_request") < order.index("_result") < order.index("_api")


def test_a_planted_circle_is_found():
    with pytest.raises(graphlib.CycleError):
        in_order({"a": "from . import b", "b": "def f():\n    from .a import g"})
