"""Running NumPy jobs on as many threads as the caller allows BLAS."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_borrower = threading.Lock()
# `threads`: how many threads this one may start.
_allowance = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _blas_limits() -> list[int]:
    return [library.num_threads for library in _blas().lib_controllers] or [1]


@contextmanager
def _allowing(threads: int) -> Iterator[None]:
    before, _allowance.threads = available_threads(), threads
    try:
        yield
    finally:
        _allowance.threads = before


@contextmanager
def borrowed_blas_threads() -> Iterator[None]:
    """Hold BLAS to one thread, and let this thread start as many as BLAS had.

    NumPy's other operations use one core, so whole blocks in parallel beat a
    parallel product. It also makes rounding independent of the thread count.

    Only the thread that set a limit can restore it, so one borrows at a time.
    Concurrent callers touch no limit, and start no threads.
    """
    with ExitStack() as stack:
        if _borrower.acquire(blocking=False):
            stack.callback(_borrower.release)
            allowed = min(_blas_limits())
            stack.enter_context(_blas().limit(limits=1))
            # The limit is ignored while another thread holds one of its own.
            stack.enter_context(_allowing(allowed if max(_blas_limits()) == 1 else 1))
        yield


def available_threads() -> int:
    return int(getattr(_allowance, "threads", 1))


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of a pool, so that it starts no pool of its own."""
    # Bad values are reported by row once a pass ends, not by warnings on the way.
    with _allowing(1), np.errstate(all="ignore"):
        yield


def _limit_own_blas() -> None:
    """With MKL or OpenMP each thread has a limit of its own, which ends with the thread."""
    for library in _blas().lib_controllers:
        if library.num_threads > 1:
            library.set_num_threads(1)


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Map on a pool, holding only a few finished results at a time."""

    def job(item: T) -> R:
        with as_worker():
            return function(item)

    pending: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads, "spectral_bridges", _limit_own_blas)
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
