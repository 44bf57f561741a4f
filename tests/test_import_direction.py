"""Imports point one way: back along the line that the data take. Lazy ones count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

NAME = "bayes_vdmfpca"
PACKAGE = Path(__file__).parent.parent / NAME
# A module may import from its own line and from earlier ones.
LAYERS = [
    "_version _base",
    "_reading",
    "_data",
    "_model",
    "_likelihood",
    "_pilot",
    "_inference",
    "_components",
    "_subjects",
    "_analyses",
    "_files",
    "_results",
    "_pipeline _estimator",
    "_validation",
    "datasets simulate baselines sklearn",
    "plot",
    "report",
    "_cli __main__",
]
PLACES = {part: number for number, line in enumerate(LAYERS) for part in line.split()}


def name_of(path):
    return ".".join([NAME, *path.relative_to(PACKAGE).with_suffix("").parts]).removesuffix(
        ".__init__"
    )


def layer(module):
    part = module.split(".")[1]
    assert part in PLACES, f"Give {part} a place in LAYERS."
    return PLACES[part]


@pytest.fixture(scope="module")
def imports():
    """By module, the package's modules that it imports. The top level only lists the exports."""
    paths = {name_of(path): path for path in PACKAGE.rglob("*.py")}
    found = {module: set() for module in paths if module != NAME}
    for module, own in found.items():
        package = module if paths[module].stem == "__init__" else module.rpartition(".")[0]
        for node in ast.walk(ast.parse(paths[module].read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                names = (f"{source}.{alias.name}" for alias in node.names)
                own |= {name if name in paths else source for name in names} & paths.keys()
            elif isinstance(node, ast.Import):
                own |= {alias.name for alias in node.names} & paths.keys()
    assert f"{NAME}._pipeline" in found[f"{NAME}._estimator"]
    return found


def test_no_module_imports_a_later_layer(imports):
    pairs = [(module, other) for module, own in imports.items() for other in own]
    assert [(a, b) for a, b in pairs if b == NAME or layer(b) > layer(a)] == []


def test_there_is_no_cycle(imports):
    order = list(TopologicalSorter(imports).static_order())  # raises, and names the cycle
    assert set(order) == set(imports)
