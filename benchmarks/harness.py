"""Command lines, timing, worker processes and tables."""

import argparse
import multiprocessing
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

from threadpoolctl import threadpool_info, threadpool_limits


def command_line(
    description: str, parts: Iterable[str] = (), *, data: bool = True
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="see docs/internals/measuring.md")
    if parts:
        parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return parser


@cache  # Listing the libraries takes time, which must not count against a peer.
def share_blas_kernels() -> None:
    """Have any OpenBLAS that is loaded later use the kernels that NumPy's has chosen.

    faiss brings an old one. On a processor that it does not know, it is five times slower.
    """
    for library in threadpool_info():
        if library["internal_api"] == "openblas":
            os.environ.setdefault("OPENBLAS_CORETYPE", library["architecture"])


def timed(
    function: Callable[[], Any], wait: Callable[[], object] = lambda: None
) -> tuple[float, Any]:
    """Return the seconds and the result; `wait` drains a device's queue."""
    wait()
    start = time.perf_counter()
    result = function()
    wait()
    return time.perf_counter() - start, result


@contextmanager
def clocked(
    steps: dict[str, list[tuple[object, str]]], wait: Callable[[], object] = lambda: None
) -> Iterator[Counter[str]]:
    """Yield the seconds spent in each step's functions. A step within another is part of that."""
    spent, running = Counter[str](), []

    def with_clock(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if running:
                return function(*arguments, **options)
            running.append(step)
            seconds, result = timed(lambda: function(*arguments, **options), wait)
            spent[running.pop()] += seconds
            return result

        return call

    with ExitStack() as stack:
        for step, targets in steps.items():
            for owner, attribute in targets:
                function = with_clock(step, getattr(owner, attribute))
                stack.enter_context(mock.patch.object(owner, attribute, function))
        yield spent


def in_processes(function: Callable[..., Any], *jobs: tuple) -> list[Any]:
    with ProcessPoolExecutor(len(jobs), multiprocessing.get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(function, *job) for job in jobs]]


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def measured(function: Callable[[], object]) -> tuple[float, int]:
    """Return the seconds, and the peak resident MB beyond what was held before."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = megabytes("VmRSS")
    return timed(function)[0], round(megabytes("VmHWM") - before)


def _on_one_thread(function: Callable[..., Any], job: tuple) -> Any:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*job)


def run_jobs(function: Callable[..., Any], jobs: Sequence[tuple]) -> dict[tuple, Any]:
    """Run untimed jobs, one on each core."""
    with multiprocessing.get_context("spawn").Pool(min(os.cpu_count() or 1, 8)) as pool:
        results = pool.starmap(_on_one_thread, [(function, job) for job in jobs], chunksize=1)
    return dict(zip(jobs, results, strict=True))


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 2
) -> None:
    """Print Markdown, a row at a time."""

    def line(cells: Sequence[object]) -> None:
        shown = (f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print("| " + " | ".join(shown) + " |", flush=True)

    print(f"\n{title}\n")
    line(header)
    line(["---"] * len(header))
    for row in rows:
        line(row)
