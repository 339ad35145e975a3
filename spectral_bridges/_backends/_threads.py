"""Running NumPy jobs on as many threads as the caller allows BLAS."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_borrower = threading.Lock()
# `team`: the helpers that this thread may hand jobs to.
_own = threading.local()


@dataclass(frozen=True)
class _Team:
    helpers: ThreadPoolExecutor
    # The helpers and their leader.
    size: int


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _blas_limits() -> list[int]:
    return [library.num_threads for library in _blas().lib_controllers]


def _allowed_threads() -> int:
    """Return BLAS's limit, or the environment's where BLAS is hidden, as Apple's Accelerate is."""
    asked = (os.environ.get(name, "") for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"))
    limits = _blas_limits() or [int(count) for count in asked if count.isdigit() and int(count)]
    return min(limits or [os.cpu_count() or 1])


def _limit_own_blas() -> None:
    """With MKL or OpenMP each thread has a limit of its own, which ends with the thread."""
    for library in _blas().lib_controllers:
        if library.num_threads > 1:
            library.set_num_threads(1)


def _team() -> _Team | None:
    return getattr(_own, "team", None)


@contextmanager
def _leading(team: _Team | None) -> Iterator[None]:
    before, _own.team = _team(), team
    try:
        yield
    finally:
        _own.team = before


@contextmanager
def borrowed_blas_threads(at_most: int) -> Iterator[None]:
    """Hold BLAS to one thread, and let `ordered_map` use as many as BLAS had.

    NumPy's other operations use one core, so whole blocks in parallel beat a
    parallel product. It also makes rounding independent of the thread count.

    Only the thread that set a limit can restore it, so one borrows at a time.
    Concurrent callers touch no limit, and start no threads.
    """
    with ExitStack() as stack:
        if _borrower.acquire(blocking=False):
            stack.callback(_borrower.release)
            size = min(_allowed_threads(), at_most)
            stack.enter_context(_blas().limit(limits=1))
            # The limit is ignored while another thread holds one of its own.
            if size > 1 and max(_blas_limits(), default=1) == 1:
                helpers = ThreadPoolExecutor(size - 1, "spectral_bridges", _limit_own_blas)
                stack.callback(helpers.shutdown, cancel_futures=True)
                stack.enter_context(_leading(_Team(helpers, size)))
        yield


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of many, so that it shares out no jobs of its own."""
    # Bad values are reported by row once a pass ends, not by warnings on the way.
    with _leading(None), np.errstate(all="ignore"):
        yield


def ordered_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map on the borrowed threads, holding only a few finished results at a time."""
    team = _team()
    if team is None:
        yield from map(function, items)
        return

    def job(item: T) -> R:
        with as_worker():
            return function(item)

    pending: deque[tuple[T, Future[R]]] = deque()

    def next_result() -> R:
        # This thread works instead of waiting, since waking it up again takes time.
        for place in range(len(pending)):
            item, future = pending[place]
            if not pending[0][1].done() and future.cancel():
                pending[place] = item, Future()
                pending[place][1].set_result(job(item))
        return pending.popleft()[1].result()

    for item in items:
        pending.append((item, team.helpers.submit(job, item)))
        if len(pending) > 2 * team.size:
            yield next_result()
    while pending:
        yield next_result()
