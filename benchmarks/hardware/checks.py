"""Whether the device is there, agrees with NumPy, and passes the tests."""

import platform
import sys
from collections import Counter
from typing import Any

import numpy as np

from benchmarks.data import groups
from benchmarks.hardware.jobs import FAILED, SKIPPED, Options, record, record_check
from spectral_bridges.parity import ParityReport
from spectral_bridges.parity._check import matching_targets, run_targets
from spectral_bridges.parity._targets import Target

# More rows than a fit draws, and more bytes than a block holds: on a GPU, and on a CPU.
LARGE_SHAPE, QUICK_LARGE_SHAPE = (300_000, 256), (26_000, 16)
N_CLUSTERS = 5
# What a rehearsal runs of the tests.
QUICK_TESTS = "tests/backends/test_backends.py"


def find_target(options: Options, library: str) -> Target:
    """On the CPU, torch runs its own kernels, as it does on a GPU."""
    name = f"{library}:{'cpu-native' if options.device == 'cpu' else options.device}"
    # A library that finds no device lists it without a number.
    for target in matching_targets(library):
        if f"{name}:".startswith(f"{target.name}:"):
            return target
    return Target(name, skipped=f"{library} finds no device {options.device}")


def machine(options: Options, *libraries: str) -> None:
    if not libraries:
        record_check("device", FAILED, "no library for it is installed; install torch")
    for library in libraries:
        target = find_target(options, library)
        record_check(f"{library} finds the device", not target.skipped, target.skipped)
        if not target.skipped:
            versions = {"version": sys.modules[library].__version__}
            versions |= {"Python": platform.python_version(), "NumPy": np.__version__}
            record("Machine", library=library, device=target.device_name(), **versions)


def parity(options: Options, library: str, dtype: str) -> None:
    _record_parity(f"parity, {library}, {dtype}", _compared(options, library, dtype, None))


def large_parity(options: Options, library: str) -> None:
    n_rows, width = QUICK_LARGE_SHAPE if options.quick else LARGE_SHAPE
    X = groups(np.full(N_CLUSTERS, n_rows // N_CLUSTERS), width).X
    report = _compared(options, library, "float16", X, "cosine")
    _record_parity(f"parity on {n_rows:,} × {width}, {library}", report)


def _compared(
    options: Options, library: str, dtype: str, X: Any, metric: str = "euclidean"
) -> ParityReport:
    fit = {"n_clusters": N_CLUSTERS, "metric": metric, "eigen_solver": "auto", "random_state": 0}
    return run_targets([find_target(options, library)], X, [dtype], fit)


def _record_parity(name: str, report: ParityReport) -> None:
    if not report.results:
        return record_check(name, SKIPPED, ", ".join(report.skipped.values()))
    *table, summary = str(report).splitlines()
    mismatches = [line for line in table if "MISMATCH" in line]
    return record_check(name, report.passed, "\n".join([summary.partition(";")[0], *mismatches]))


class _Shard:
    """A pytest plugin that runs every `count`-th test, and records each failure as it comes."""

    def __init__(self, number: int, count: int) -> None:
        self.own, self.outcomes = slice(number, None, count), Counter[str]()

    def pytest_collection_finish(self, session: Any) -> None:
        session.items[:] = session.items[self.own]

    def pytest_runtest_logreport(self, report: Any) -> None:
        self.outcomes[report.outcome] += report.when == "call" or not report.passed
        if report.failed:
            record_check(report.nodeid, FAILED, f"\n{report.longreprtext}")

    def pytest_collectreport(self, report: Any) -> None:
        if not report.passed:
            outcome = FAILED if report.failed else SKIPPED
            record_check(report.nodeid, outcome, f"not collected\n{report.longreprtext}")


def tests(options: Options, library: str, number: int, count: int) -> None:
    import pytest

    # The parity part has run what the excluded test does.
    chosen = f"{find_target(options, library).name.replace(':', '_')} and not every_backend_agrees"
    shard, paths = _Shard(number, count), [QUICK_TESTS] * options.quick
    status = pytest.main(["-p", "no:cacheprovider", "--tb=short", "-k", chosen, *paths], [shard])
    detail = ", ".join(f"{total} {outcome}" for outcome, total in shard.outcomes.items())
    passed = status == 0 and shard.outcomes["passed"] > 0
    record_check(f"tests, {library}, {number + 1} of {count}", passed, detail)
