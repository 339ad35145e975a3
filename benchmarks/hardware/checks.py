"""Whether the device is there, agrees with NumPy, and passes the tests."""

import platform
import sys
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.data import groups
from benchmarks.hardware.jobs import FAILED, SKIPPED, Options, record, record_check
from spectral_bridges.parity import ParityReport
from spectral_bridges.parity._check import run_targets
from spectral_bridges.parity._targets import Target, find_targets

# More rows than a fit draws, and more bytes than a block holds: on a GPU, and on a CPU.
LARGE_SHAPE, QUICK_LARGE_SHAPE = (300_000, 256), (26_000, 16)
N_CLUSTERS = 5
# What a rehearsal runs of the tests.
QUICK_TESTS = "tests/backends/test_backends.py"


def find_target(options: Options, library: str) -> Target:
    """`library` may also be "triton". On the CPU, torch runs its own kernels, as on a GPU."""
    on_cpu = {"torch": "torch:cpu-native", "triton": "torch:cpu-triton"}
    name = (
        f"torch:{options.device}:triton" if library == "triton" else f"{library}:{options.device}"
    )
    name = on_cpu.get(library, name) if options.device == "cpu" else name
    found = {target.name: target for target in find_targets(name.partition(":")[0])}
    missing = Target(name, skipped=f"{library} is not installed, or finds no {options.device}")
    return found.get(name, missing)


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


def parity(options: Options, library: str, *dtypes: str) -> None:
    for dtype in dtypes:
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
    # No time is reported, so no stage needs to run twice.
    target = replace(find_target(options, library), warms_up=False)
    return run_targets([target], X, [dtype], fit)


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

    target = find_target(options, library)
    if target.skipped:
        return record_check(f"tests, {library}", SKIPPED, target.skipped)
    # The parity part has run what the excluded test does.
    chosen = f"{target.name.replace(':', '_')} and not every_backend_agrees"
    chosen += " and not _triton" * (not target.fused)
    shard, paths = _Shard(number, count), [QUICK_TESTS] * options.quick
    status = pytest.main(["-p", "no:cacheprovider", "--tb=short", "-k", chosen, *paths], [shard])
    detail = ", ".join(f"{total} {outcome}" for outcome, total in shard.outcomes.items())
    passed = status == 0 and shard.outcomes["passed"] > 0
    return record_check(f"tests, {library}, {number + 1} of {count}", passed, detail)
