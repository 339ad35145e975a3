"""Kernels tuned for NumPy and SciPy."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import array_api_compat.numpy
import numpy as np
import scipy.linalg
import scipy.sparse

from .._typing import Array, DType, HostArray
from ._base import Backend, R, T
from ._threads import BLAS_THREADS, as_worker, available_threads, ordered_map

# Several elementwise steps in a row run three times faster within the L2 cache.
STRIP_BYTES = 2**18
# Up to here, repeated `argmax` (which is vectorized) beats a partition.
MAX_ARGMAX_ROUNDS = 12
# Each thread holds one block, so this bounds memory on machines with many cores.
MAX_THREADS = 16


def _strips(x: HostArray) -> Iterator[slice]:
    size = max(STRIP_BYTES // (x.shape[1] * x.itemsize), 1)
    return (slice(start, start + size) for start in range(0, x.shape[0], size))


@dataclass(frozen=True)
class NumpyBackend(Backend):
    """The reference backend."""

    xp: Any = field(default=array_api_compat.numpy)
    device: Any = "cpu"

    kernels: ClassVar[str] = "numpy"
    has_partial_eigh: ClassVar[bool] = True
    has_float64: ClassVar[bool] = True

    @contextmanager
    def context(self) -> Iterator[None]:
        with BLAS_THREADS.held(), np.errstate(all="ignore"):
            yield

    def serial(self) -> AbstractContextManager[object]:
        return as_worker()

    def adopt(self, data: Array) -> Array:
        return np.asarray(data)  # A plain view of a memory map or a matrix.

    def gather(self, data: Array, index: Array) -> Array:
        # `take` is faster, but first copies the whole of a strided or unaligned array.
        plain = data.flags.c_contiguous and data.flags.aligned
        return data.take(index, axis=0) if plain else data[index]

    def cast(self, x: Array, dtype: DType = None) -> Array:
        return x.astype(self.precision if dtype is None else dtype, copy=False)

    def from_host(self, x: HostArray) -> Array:
        return x

    def to_host(self, x: Array) -> HostArray:
        return np.asarray(x)

    def holds(self, x: Array) -> bool:
        return isinstance(x, np.ndarray)

    @property
    def block_bytes(self) -> int:
        return 2**23

    @property
    def threads(self) -> int:
        return min(available_threads(), MAX_THREADS)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        jobs = list(items)
        threads = min(self.threads, len(jobs))
        return ordered_map(function, jobs, threads) if threads > 1 else map(function, jobs)

    def map_blocks(
        self, function: Callable[[slice], R], n_rows: int, width: int
    ) -> Iterator[tuple[slice, R]]:
        # The split ignores the thread count, so that sums always add up in one order.
        count = -(-n_rows // self.block_rows(width))
        if n_rows * width * 4 > STRIP_BYTES * 4:
            count = min(count + count % 2, n_rows)  # Two threads then finish together.
        blocks = [slice(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]
        return zip(blocks, self.map(function, blocks), strict=True)

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        (n, d), m = x.shape, centers.shape[0]
        if 2 * d > min(n, m):
            return super().scores(x, centers, bias)
        # With few features, one more column costs less than a pass over the product.
        extended = np.empty((n, d + 1), x.dtype)
        extended[:, :d] = x
        extended[:, d] = 1
        return extended @ np.concatenate([centers, bias[:, None]], axis=1).T

    def squared_norms(self, x: Array) -> Array:
        return np.einsum("...i,...i->...", x, x)

    def unit_rows(self, x: Array) -> Array:
        norms = self.squared_norms(x)
        if x.size and 1e-30 < norms.min() <= norms.max() < 1e30:
            return x * (1 / np.sqrt(norms))[:, None]
        return super().unit_rows(x)

    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        n, m = scores.shape
        if k > MAX_ARGMAX_ROUNDS:
            columns = np.argpartition(scores, m - k, axis=1)[:, m - k :]
            order = np.argsort(-np.take_along_axis(scores, columns, 1), axis=1, kind="stable")
            columns = np.take_along_axis(columns, order, 1)
            return np.take_along_axis(scores, columns, 1), columns
        scores = np.ascontiguousarray(scores)
        flat, starts = scores.reshape(-1), np.arange(0, n * m, m)
        values, places = np.empty((k, n), scores.dtype), np.empty((k, n), np.int64)
        for rank in range(k):
            np.add(scores.argmax(axis=1), starts, out=places[rank])
            values[rank] = flat[places[rank]]
            if rank < k - 1:
                flat[places[rank]] = -np.inf
        flat[places[:-1]] = values[:-1]
        return values.T, (places - starts).T

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        n = values.shape[0]
        entries = np.ones(n, values.dtype) if weights is None else weights.astype(values.dtype)
        members = scipy.sparse.csc_array((entries, segments, np.arange(n + 1)), shape=(size, n))
        return members @ values

    def bridge_powers(
        self, scores: Array, best: Array, cells: Array, stretch: Array, p: float
    ) -> Array:
        if p != 2:
            return super().bridge_powers(scores, best, cells, stretch, p)
        zeros = np.zeros_like(scores[next(_strips(scores))])
        for rows in _strips(scores):
            strip = scores[rows]
            strip -= best[rows, None]
            strip *= stretch.take(cells[rows], axis=0)
            strip += 1
            np.maximum(strip, zeros[: len(strip)], out=strip)
            np.square(strip, out=strip)
        return scores

    def partial_eigh(self, matrix: Array, k: int) -> tuple[Array, Array]:
        m = matrix.shape[0]
        try:
            values, vectors = scipy.linalg.eigh(
                matrix, subset_by_index=(m - k, m - 1), check_finite=False
            )
        except np.linalg.LinAlgError:
            return self.eigh(matrix)
        # LAPACK can return too few pairs when the cut falls among equal eigenvalues.
        return (values, vectors) if values.shape[0] == k else self.eigh(matrix)
