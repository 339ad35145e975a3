"""Imports go one way, and only the backends name an array library."""

import ast
import graphlib
import re
from importlib.util import resolve_name

import pytest
from helpers import ROOT

import spectral_bridges
from spectral_bridges._backends._probes import FUNCTION_PROBES

PACKAGE = ROOT / "spectral_bridges"
# A module may import only from those after it.
LAYERS = [
    "__init__",
    "parity",
    "distributed",
    "plot",
    "_estimator",
    "_functions _duplicates _keywords _module",
    "_saving",
    "_parameters",
    "_streaming",
    "_editing",
    "_methods",
    "_adaptive _paper",
    "_fitted",
    "_algorithms",
    "_settings",
    "_data",
    "_backends",
    "_progress",
    "_typing",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
STAGES = ("_adaptive", "_paper", "_fitted", "_algorithms")
# These read a finished tree, on arrays with an entry for each of its leaves.
WALK_TREES = ("_adaptive/tree/", "_adaptive/cutting", "_adaptive/consensus/labels")
WALK_TREES += tuple(
    f"_algorithms/{x}" for x in ("tree", "linkage", "centroids", "spanning", "splits")
)
WALK_TREES += tuple(f"_fitted/{x}" for x in ("levels", "sizes", "names", "stability", "attributes"))
WALK_TREES += (
    "_fitted/ordering",
    "_fitted/previous",
    "_fitted/exemplars",
    "_adaptive/automatic_level",
)
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(file):
    package = ".".join(("spectral_bridges", *file.parts[:-1]))
    for node in ast.walk(ast.parse((PACKAGE / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("file", FILES, ids=str)
def test_imports(file):
    layer = file.parts[0].removesuffix(".py")
    for path in imports(file):
        if path[0] == "spectral_bridges":
            assert DEPTH[path[1]] >= DEPTH[layer], path
        if {"torch", "cupy", "cupyx"} & set(path[:2]):
            assert layer in ("_backends", "_module", "_estimator", "distributed", "parity"), path
        if path[0] in ("scipy", "sklearn"):
            assert layer not in STAGES, path


@pytest.mark.parametrize("file", [f for f in FILES if f.parts[0] in STAGES], ids=str)
def test_stages_name_numpy_only_for_random_numbers_and_trees(file):
    names = {
        node.attr
        for node in ast.walk(ast.parse((PACKAGE / file).read_text()))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "np"
    }
    assert file.as_posix().startswith(WALK_TREES) or names <= {"random", "float64"}


def test_every_function_of_the_standard_that_we_call_is_probed():
    called = {
        name
        for file in FILES
        if file.parts[0] in (*STAGES, "_data", "_streaming", "_editing")
        or file.name in ("_base.py", "_eigen.py")
        for name in re.findall(r"\bxp\.(\w+)\(", (PACKAGE / file).read_text())
    }
    # These compute nothing on the device, or are called only by a probed kernel.
    exempt = {"finfo", "result_type", "empty", "full", "arange"}
    assert called - exempt == set(FUNCTION_PROBES)


def test_no_imports_in_a_circle():
    names = {".".join(("spectral_bridges", *f.with_suffix("").parts)): f for f in FILES}
    needs = {
        name: {
            other
            for path in imports(file)
            for other in (".".join(path), ".".join(path[:-1]))
            if other in names
        }
        for name, file in names.items()
    }
    assert sum(map(len, needs.values())) > 100
    graphlib.TopologicalSorter(needs).prepare()


def test_the_page_of_rules_names_real_tests_and_files():
    page = (ROOT / "docs" / "internals" / "rules.md").read_text()
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", page) if f"def {name}(" not in tests] == []
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / "spectral_bridges" / ("" if name[0] == "_" else "_adaptive") / name).exists()


def test_only_the_documented_names_are_public():
    public = {name for name in vars(spectral_bridges) if not name.startswith("_")}
    assert public - {"parity", "plot", "distributed"} == set(spectral_bridges.__all__)
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in spectral_bridges.__all__ if name not in reference] == []
