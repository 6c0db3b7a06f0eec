"""The released interface holds, and the package keeps its shape."""

import ast
import dataclasses
import inspect
from operator import attrgetter
from pathlib import Path

import pytest

import eqref

PACKAGE = Path(eqref.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))
# The signatures and fields of version 0.1. Programs rely on them, so never edit that file.
RELEASED = (Path(__file__).parent / "interface-0.1.txt").read_text().splitlines()
# A part may import only from itself and from those after it.
LAYERS = (
    "__init__ book plot examples solver paper run record result checks certificate model numerics"
)
LAYERS = [*LAYERS.split(), "tables", "errors"]


@pytest.mark.parametrize("line", [line for line in RELEASED if "(" in line])
def test_released_calls_still_bind(line):
    name, arguments = line[:-1].split("(", 1)
    old = list(inspect.signature(eval(f"lambda {arguments}: None")).parameters.values())
    new = dict(inspect.signature(attrgetter(name)(eqref)).parameters)
    positions = list(new)
    for k, before in enumerate(old):
        now = new.pop(before.name)
        assert now.kind == before.kind
        assert now.kind != now.POSITIONAL_OR_KEYWORD or positions[k] == before.name
        assert before.default in (now.default, before.empty, ...)
    assert all(added.default is not added.empty for added in new.values())


@pytest.mark.parametrize("line", [line for line in RELEASED if "(" not in line])
def test_released_fields_remain(line):
    name, fields = line.split(": ")
    assert set(fields.split()) <= {field.name for field in dataclasses.fields(getattr(eqref, name))}


def imports(path):
    """Each module of the package that this one imports, as a path, and the names it takes."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            names = [alias.name for alias in node.names]
            yield (
                path.parents[node.level - 1].joinpath(*(node.module or names[0]).split(".")),
                names,
            )


def layer(path):
    return LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))


def test_imports_run_one_way():
    graph = {path: {to.with_suffix(".py") for to, _ in imports(path)} for path in MODULES}
    assert all(layer(to) >= layer(path) for path in graph for to in graph[path])
    while leaves := [path for path in graph if not graph[path] & graph.keys()]:
        graph = {path: graph[path] for path in graph.keys() - leaves}
    assert not graph, "these modules form a cycle, or import one"


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_no_private_name_of_another_module_is_used(path):
    assert not [name for _, names in imports(path) for name in names if name.startswith("_")]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
            assert node.attr in ("_replace", "_fields") or ast.unparse(node.value) == "self"
