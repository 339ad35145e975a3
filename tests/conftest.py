import os
from collections import Counter

import numpy as np
import pytest
from hypothesis import settings
from sklearn.datasets import make_blobs, make_moons

from spectral_bridges.parity._targets import LIBRARIES, find_targets

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")

# JAX borrows another library's backend, and strict's default device adds nothing to its other two.
TARGETS = [t for x in LIBRARIES if x != "jax" for t in find_targets(x) if t.name != "strict:cpu"]


class Library:
    """Converts NumPy arrays for one backend."""

    def __init__(self, target):
        self.target, self.name = target, target.name

    def __call__(self, x, dtype=None):
        x = np.asarray(x)
        if dtype is None:
            dtype = x.dtype.name if "float64" in self.target.dtypes else "float32"
        if "float" in dtype and dtype not in self.target.dtypes:
            pytest.skip(f"{self.name} has no {dtype}")
        return self.target.convert(x, dtype)


@pytest.fixture(params=TARGETS, ids=lambda target: target.name.replace(":", "_"))
def lib(request):
    """Run a test on every backend; those that this machine lacks are reported as skipped."""
    if request.param.skipped:
        pytest.skip(f"{request.param.name}: {request.param.skipped}")
    with request.param.kernels():
        yield Library(request.param)


@pytest.fixture(params=["adaptive", "paper"])
def method(request):
    return request.param


def pytest_collection_modifyitems(items):
    """Spare most modules the pairs of backend and method that add least for their time."""
    everywhere = ("test_backends", "test_stages", "test_parity", "test_saving")

    def spared(item):
        options = item.callspec.params if hasattr(item, "callspec") else {}
        name = options["lib"].name if "lib" in options else ""
        # A plain CPU tensor runs NumPy's kernels, and strict is slow.
        paper = name.startswith(("strict", "torch:cpu")) and options.get("method") == "paper"
        paper &= name != "torch:cpu-native"
        return item.path.stem not in everywhere and (paper or name == "strict:device1")

    items[:] = [item for item in items if not spared(item)]


def pytest_terminal_summary(terminalreporter):
    """Report skips by reason, so that a backend that did not run is plain to see."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in sorted(reasons.items()):
        terminalreporter.write_line(f"{reason} ({count} tests)")


def _frozen(X, y):
    X.setflags(write=False)
    return X, y


@pytest.fixture(scope="session")
def blobs():
    return _frozen(*make_blobs(1500, 8, centers=4, cluster_std=0.6, random_state=0))


@pytest.fixture(scope="session")
def moons():
    return _frozen(*make_moons(1200, noise=0.05, random_state=0))
