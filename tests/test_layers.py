"""A layer imports only from those above it, and no modules import each other, even inside functions."""

import ast
import graphlib
from importlib.util import resolve_name

import pytest
from support import ROOT

LAYERS = "runtime model readers space noise schemes engines ensemble studies results pictures commands".split()  # noqa: SIM905
NEEDS = {"readers": {"runtime", "model"}, "pictures": {"runtime"}}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "sros_dolfinx").rglob("*.py")
}


def imports(module):
    path = SOURCES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {name if (name := f"{base}.{alias.name}") in SOURCES else base for alias in node.names}
    return found & SOURCES.keys()


def layer_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_every_module_is_in_a_layer():
    assert set(map(layer_of, SOURCES)) == {"", "__main__", *LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above(layer):
    allowed = NEEDS.get(layer, set(LAYERS[: LAYERS.index(layer)])) | {layer}
    for module in (module for module in SOURCES if layer_of(module) == layer):
        assert {other for other in imports(module) if layer_of(other) not in allowed} == set(), module


def test_there_is_no_circle():
    order = graphlib.TopologicalSorter({module: imports(module) for module in SOURCES}).static_order()
    assert len(list(order)) == len(SOURCES)  # a circle raises CycleError, which names it
