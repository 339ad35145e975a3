"""What can be checked of CuPy without a GPU: its wheel imports without a driver."""

import ast
import importlib
import inspect
import types
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import ROOT, run_python

cupy = pytest.importorskip("cupy")

PACKAGE = ROOT / "spectral_bridges"
NAMESPACES = {"xp": "array_api_compat.cupy", "cupy": "cupy", "cupyx": "cupyx"}
# Methods that the code calls on arrays, outside the NumPy and torch backends.
ARRAY_MEMBERS = ("T", "argmax", "astype", "copy", "device", "dtype", "ndim", "shape")


def _path(node):
    names = []
    while isinstance(node, ast.Attribute):
        names.insert(0, node.attr)
        node = node.value
    names = [node.id, *names] if isinstance(node, ast.Name) else names
    roots = [i for i, name in enumerate(names[:-1]) if name in NAMESPACES]
    return tuple(names[roots[0] :]) if roots else None


def uses():
    """Every `xp.`, `cupy.` and `cupyx.` name in the package, with its call's shape."""
    found = set()
    for file in PACKAGE.rglob("*.py"):
        source = file.read_text().replace("xp.Device(", "strict.Device(")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Attribute) and _path(node):
                found.add((_path(node), -1, ()))
            if isinstance(node, ast.Call) and _path(node.func):
                found.add((_path(node.func), len(node.args), tuple(k.arg for k in node.keywords)))
    return sorted(found)


def test_every_name_and_keyword_exists():
    bound = 0
    for path, n_arguments, keywords in uses():
        target = importlib.import_module(NAMESPACES[path[0]])
        for name in path[1:]:
            assert hasattr(target, name), ".".join(path)
            target = getattr(target, name)
        if n_arguments < 0:
            continue
        try:
            signature = inspect.signature(target)
        except (TypeError, ValueError):  # Compiled: its docstring is all there is.
            assert all(keyword in target.__doc__ for keyword in keywords), path
            continue
        signature.bind(*range(n_arguments), **dict.fromkeys(keywords))
        bound += 1
    assert bound > 40
    assert all(hasattr(cupy.ndarray, name) for name in ARRAY_MEMBERS)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)


@pytest.fixture
def backend(monkeypatch):
    """The CuPy kernels, with NumPy standing in for the calls that the two share."""
    import array_api_compat.numpy

    from spectral_bridges._backends import _cupy

    monkeypatch.setattr(_cupy, "cupy", types.SimpleNamespace(**vars(np)))
    return _cupy.CupyBackend(array_api_compat.numpy, cupy.cuda.Device(3))


def test_kernel_logic(backend):
    scores = np.array([[1.0, 5, 3], [9, 2, 4]])
    best, columns = replace(backend, device="cpu").top_k(scores, 2)
    assert (best.tolist(), columns.tolist()) == ([[5, 3], [9, 4]], [[1, 2], [0, 2]])
    total = backend.segment_sum(scores, np.array([1, 1]), 2, np.array([2, 1]))
    assert total.tolist() == [[0, 0, 0], [11, 12, 10]]


def test_top_k_repeats_no_column(backend):
    best, columns = replace(backend, device="cpu").top_k(np.array([[5, -np.inf, -np.inf]]), 2)
    assert (best.tolist(), columns.tolist()) == ([[5, -np.inf]], [[0, 1]])


@pytest.mark.parametrize(
    "error",
    [
        ImportError("libcublas.so.12: cannot open shared object file: No such file or directory"),
        RuntimeError('Failure finding "libcublas.so": No such file: libcublas.so*'),
    ],
)
def test_a_missing_cuda_library_is_no_fault_of_the_device(backend, error):
    from spectral_bridges._backends._trust import symptom_of

    with pytest.raises(ImportError, match=r"\[ctk\].*libcublas"):
        symptom_of(backend, error)
    assert "raises RuntimeError" in symptom_of(backend, RuntimeError("cudaErrorIllegalAddress"))


def test_the_inputs_device_is_made_current(backend):
    assert hasattr(backend.device, "__enter__")
    device = mock.MagicMock()
    with replace(backend, device=device).context():
        assert (device.__enter__.call_count, device.__exit__.call_count) == (1, 0)
    assert device.__exit__.call_count == 1


def test_solver_failures_are_raised(backend, monkeypatch):
    import cupyx

    monkeypatch.setattr(np.linalg, "eigh", lambda _: (cupyx.geterr()["linalg"], None))
    assert backend.eigh(np.eye(2))[0] == "raise"
    assert cupyx.geterr()["linalg"] == "ignore"


def test_tf32_is_avoided(backend, monkeypatch):
    assert backend.at_precision("float32").precision == "float32"
    monkeypatch.setenv("CUPY_TF32", "1")
    assert backend.at_precision("float32").precision == "float64"


def test_whole_fits_on_a_stand_in():
    output = run_python(
        "-m",
        "pytest",
        "-q",
        "--noconftest",
        "-p",
        "no:cacheprovider",
        "tests/backends/cupy_checks.py",
    )
    assert "passed" in output
    assert "skipped" not in output
