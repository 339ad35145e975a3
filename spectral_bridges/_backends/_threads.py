"""Running NumPy jobs on as many threads as the caller allows BLAS."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

from ._override import SharedOverride

T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _lend_blas_threads() -> Iterator[int]:
    """Hold BLAS to one thread and yield how many it had.

    NumPy's other operations use one core, so whole blocks in parallel beat a
    parallel product. It also makes rounding independent of the thread count.
    """
    allowed = min((library.num_threads for library in _blas().lib_controllers), default=1)
    with _blas().limit(limits=1):
        yield allowed


BLAS_THREADS = SharedOverride(_lend_blas_threads)


def available_threads() -> int:
    """Return the threads taken from BLAS, or one inside another pool's job."""
    lent = BLAS_THREADS.value
    return lent if isinstance(lent, int) and not getattr(_worker, "busy", False) else 1


@contextmanager
def as_worker() -> Iterator[None]:
    """Mark this thread as one of a pool, so that it starts no pool of its own."""
    before = getattr(_worker, "busy", False)
    _worker.busy = True
    try:
        # Bad values are reported by row once a pass ends, not by warnings on the way.
        with np.errstate(all="ignore"):
            yield
    finally:
        _worker.busy = before


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Map on a pool, holding only a few finished results at a time."""

    def job(item: T) -> R:
        with as_worker():
            return function(item)

    pending: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="spectral_bridges")
    try:
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
