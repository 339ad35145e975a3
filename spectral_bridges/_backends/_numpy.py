"""Kernels tuned for NumPy and SciPy."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import array_api_compat.numpy
import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial.distance

from .._typing import Array, DType, HostArray
from ._base import Backend
from ._device import R, T
from ._threads import as_worker, borrowed_blas_threads, ordered_map

# Several elementwise steps in a row run three times faster within the L2 cache.
STRIP_BYTES = 2**18
PRODUCT_BYTES = 2**20
# BLAS repacks the centres for every product, which fewer rows would not repay.
MIN_PRODUCT_ROWS = 384
# On fewer elements than this, threads spend their time waiting for the interpreter.
MIN_THREAD_WORK = 2**19
# Up to here, repeated `argmax` (which is vectorized) beats a partition.
MAX_ARGMAX_ROUNDS = 24
# Up to here, a pass for each column costs less than building a sparse matrix.
MAX_BINCOUNT_COLUMNS = 3
# Up to this many possible keys for each one present, a table of them all beats a sort.
MAX_TABLE_RATIO = 4
# A large sparse product is shared among threads in up to this many bands of rows.
MAX_BANDS = 8
# Each thread holds one block, so this bounds memory on machines with many cores.
MAX_THREADS = 16


def _strips(n_rows: int, row_bytes: int, strip_bytes: int = PRODUCT_BYTES // 2) -> Iterator[slice]:
    size = max(strip_bytes // max(row_bytes, 1), 1)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def _take_best(scores: HostArray, best: HostArray, columns: HostArray) -> None:
    """Fill each row of `best` and `columns` by an `argmax`, destroying `scores`."""
    flat, starts = scores.reshape(-1), np.arange(0, scores.size, scores.shape[1])
    for rank in range(len(best)):
        found = starts + scores.argmax(axis=1, out=columns[rank])
        flat.take(found, out=best[rank], mode="clip")
        if rank + 1 < len(best):
            flat[found] = -np.inf


def _sorted_with_order(keys: HostArray, below: int) -> tuple[HostArray, HostArray]:
    """Return integers from 0 to `below` in ascending order, and where each came from."""
    bits = len(keys).bit_length()
    if below.bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys.take(order), order
    # Sorting values is vectorized, so each key carries its position along.
    order = np.arange(len(keys))
    packed = keys << bits
    packed |= order
    packed.sort()
    np.bitwise_and(packed, 2**bits - 1, out=order)
    packed >>= bits
    return packed, order


@dataclass(frozen=True)
class NumpyBackend(Backend):
    """The reference backend."""

    xp: Any = field(default=array_api_compat.numpy)
    device: Any = "cpu"

    kernels: ClassVar[str] = "numpy"
    matmul: ClassVar[str] = "cache strips, blocks on threads"
    batched: ClassVar[str] = "matmul, one table at a time"
    has_partial_eigh: ClassVar[bool] = True
    has_float64: ClassVar[bool] = True

    @contextmanager
    def context(self) -> Iterator[None]:
        with borrowed_blas_threads(self.max_threads), super().context():
            yield

    def serial(self) -> AbstractContextManager[object]:
        return as_worker()

    def adopt(self, data: Array) -> Array:
        return np.asarray(data)  # A plain view of a memory map or a matrix.

    def read(self, data: Array, rows: slice | Array) -> Array:
        # Contiguous and aligned, as BLAS needs.
        return np.require(super().read(data, rows), requirements=["C", "A"])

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

    def nearest_width(self, n_centers: int) -> int:
        # Only a strip of the scores is held; this leaves enough blocks to share among threads.
        return max(n_centers // 4, 1)

    def probed_width(self, n_lists: int, n_candidates: int) -> int:
        # Larger blocks make taller tiles, which BLAS multiplies faster.
        return n_candidates // 2

    @property
    def max_threads(self) -> int:
        return MAX_THREADS

    def map(self, function: Callable[[T], R], items: Iterable[T], work: int) -> Iterator[R]:
        return ordered_map(function, items) if work >= MIN_THREAD_WORK else map(function, items)

    def map_blocks(
        self, function: Callable[[slice], R], n_rows: int, width: int
    ) -> Iterator[tuple[slice, R]]:
        # The split ignores the thread count, so that sums always add up in one order.
        count = -(-n_rows // self.block_rows(width))
        if n_rows * width >= MIN_THREAD_WORK:
            count = min(count + count % 2, n_rows)  # Two threads then finish together.
        blocks = [slice(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]
        return zip(blocks, self.map(function, blocks, n_rows * width), strict=True)

    def nearest(self, x: Array, centers: Array, bias: Array, k: int) -> tuple[Array, Array]:
        (n, d), m = x.shape, centers.shape[0]
        size = max(PRODUCT_BYTES // (m * x.itemsize), MIN_PRODUCT_ROWS)
        if n <= size // 4 or k > MAX_ARGMAX_ROUNDS:
            return super().nearest(x, centers, bias, k)
        # With few features, one more column costs less than a pass over the product.
        folded = 2 * d < m
        columns = np.concatenate([centers.T, bias[None, :]]) if folded else centers.T.copy()
        if folded:
            x = np.concatenate([x, np.ones((n, 1), x.dtype)], axis=1)
        product = np.empty((min(n, size), m), x.dtype)
        best, cells = np.empty((k, n), x.dtype), np.empty((k, n), np.int64)
        # Strip by strip, so that the product is searched while it is still in the cache.
        # Each call hands the interpreter to another thread, so the loop makes few.
        for start in range(0, n, size):
            rows, scores = slice(start, start + size), product[: n - start]
            np.matmul(x[rows], columns, out=scores)
            if not folded:
                scores += bias
            _take_best(scores, best[:, rows], cells[:, rows])
        return best.T, cells.T

    def batched_matmul(self, x: Array, tiles: Array, tables: Array, owners: Array) -> Array:
        products = np.empty((*tiles.shape, tables.shape[2]), x.dtype)
        # Consecutive tiles of one table make one product, so no table is copied.
        edges = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]
        for start, stop in pairwise(edges):
            out = products[start:stop].reshape(-1, tables.shape[2])
            np.matmul(
                x.take(tiles[start:stop].ravel(), 0, mode="clip"), tables[owners[start]], out=out
            )
        return products

    def row_products(self, x: Array, y: Array) -> Array:
        return np.einsum("...i,...i->...", x, y)

    def repeatable_products(self, x: Array, y: Array) -> Array:
        return self.row_products(x, y)

    def order(self, keys: Array, below: int) -> Array:
        if below <= 2**16:
            return np.argsort(keys.astype(np.uint16), kind="stable")  # A radix sort.
        return _sorted_with_order(keys, below)[1]

    def order_of_floats(self, values: Array) -> Array:
        if values.dtype != np.float32:
            return super().order_of_floats(values)
        # The bits after the sign order as the magnitudes do.
        magnitudes = np.abs(values).view(np.int32).astype(np.int64)
        return self.order(2**31 + np.where(values < 0, -magnitudes, magnitudes), 2**32)

    def inverse_order(self, order: Array) -> Array:
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return places

    def clip(self, x: Array, low: float | None = None, high: float | None = None) -> Array:
        x = x if low is None else np.maximum(x, low)
        return x if high is None else np.minimum(x, high)

    def squared_norms(self, x: Array) -> Array:
        # A BLAS call for each row pays only on long rows.
        return np.vecdot(x, x) if x.shape[-1] >= 64 else np.einsum("...i,...i->...", x, x)

    def manhattan_distances(self, x: Array, y: Array) -> Array:
        return scipy.spatial.distance.cdist(x, y, "cityblock")

    def unit_rows(self, x: Array) -> Array:
        norms = self.squared_norms(x)
        if x.size and 1e-30 < norms.min() <= norms.max() < 1e30:
            return x * (1 / np.sqrt(norms))[:, None]
        return super().unit_rows(x)

    def directions(self, stored: Array) -> tuple[Array, Array]:
        x = self.unit_rows(self.read(stored, slice(None)))
        return x, self.squared_norms(x)

    def distances_to(
        self, x: Array, centers: Array, cells: Array, rows: Array | None = None
    ) -> Array:
        distances, whole = np.empty(len(cells), centers.dtype), super().distances_to
        for part in _strips(len(cells), centers[:1].nbytes):
            own = x[part] if rows is None else x.take(rows[part], axis=0)
            distances[part] = whole(own, centers, cells[part])
        return distances

    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        n, m = scores.shape
        if k > MAX_ARGMAX_ROUNDS:
            columns = np.argpartition(scores, m - k, axis=1)[:, m - k :]
            order = np.argsort(-np.take_along_axis(scores, columns, 1), axis=1, kind="stable")
            columns = np.take_along_axis(columns, order, 1)
            return np.take_along_axis(scores, columns, 1), columns
        best, columns = np.empty((k, n), scores.dtype), np.empty((k, n), np.int64)
        lowest = np.finfo(scores.dtype).min
        for rows in _strips(n, m * scores.itemsize):
            # Minus infinity marks what is taken, so no score may start there.
            strip = np.maximum(scores[rows], lowest, order="C")
            _take_best(strip, best[:, rows], columns[:, rows])
        best[best == lowest] = -np.inf
        return best.T, columns.T

    def top_values(self, scores: Array, k: int) -> Array:
        return np.sort(np.partition(scores, -k, axis=1)[:, -k:], axis=1)[:, ::-1]

    def top_k_of(self, scores: Array, places: Array, k: int) -> tuple[Array, Array]:
        n, width = places.shape[0], places.shape[1] * scores.shape[1]
        best, columns = np.empty((k, n), scores.dtype), np.empty((k, n), np.int64)
        for rows in _strips(n, width * scores.itemsize, PRODUCT_BYTES):
            strip = scores.take(places[rows], axis=0).reshape(-1, width)
            _take_best(strip, best[:, rows], columns[:, rows])
        return best.T, columns.T

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        n = values.shape[0]
        if values.shape[1] <= MAX_BINCOUNT_COLUMNS:
            columns = values.T if weights is None else values.T * weights
            sums = [np.bincount(segments, column, size) for column in columns]
            return np.stack(sums, axis=1).astype(values.dtype, copy=False)
        entries = np.ones(n, values.dtype) if weights is None else weights.astype(values.dtype)
        members = scipy.sparse.csc_array((entries, segments, np.arange(n + 1)), shape=(size, n))
        return members @ values

    def totals(self, values: Array, segments: Array, size: int) -> Array:
        return np.bincount(segments, values, size).astype(values.dtype, copy=False)

    def segment_max(self, values: Array, segments: Array, floors: Array) -> Array:
        largest = floors.copy()
        np.maximum.at(largest, segments, values)
        return largest

    def unique_inverse(self, keys: Array, below: int) -> tuple[Array, Array]:
        if below <= MAX_TABLE_RATIO * len(keys):
            present = np.zeros(below, bool)
            present[keys] = True
            distinct, places = np.flatnonzero(present), np.empty(below, np.int64)
            places[distinct] = np.arange(len(distinct))
            return distinct, places.take(keys)
        ordered, order = _sorted_with_order(keys, below)
        is_new = np.ones(len(keys), bool)
        np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
        places, inverse = is_new.astype(np.int64), np.empty_like(order)
        places[:1] = 0
        inverse[order] = np.cumsum(places, out=places)
        return ordered.compress(is_new), inverse

    def sparse(
        self, rows: Array, columns: Array, values: Array, shape: tuple[int, int]
    ) -> Callable[[Array], Array]:
        order = self.order(rows, shape[0])
        columns, values = columns.take(order), values.take(order)
        firsts = np.r_[0, np.cumsum(np.bincount(rows, minlength=shape[0]))]

        @cache
        def band(start: int, stop: int) -> scipy.sparse.csr_array:
            own, pointers = slice(firsts[start], firsts[stop]), firsts[start : stop + 1]
            entries = values[own], columns[own], pointers - pointers[0]
            return scipy.sparse.csr_array(entries, shape=(stop - start, shape[1]))

        def times(dense: Array) -> Array:
            work = len(values) * math.prod(dense.shape[1:])
            count = min(work // MIN_THREAD_WORK + 1, MAX_BANDS, max(shape[0], 1))
            bands = [band(*x) for x in pairwise(shape[0] * i // count for i in range(count + 1))]
            parts = [*self.map(lambda x: x.astype(dense.dtype, copy=False) @ dense, bands, work)]
            return np.concatenate(parts) if count > 1 else parts[0]

        return times

    def components(self, starts: Array, ends: Array, size: int) -> Array:
        entries = (np.ones(len(starts)), (starts.astype(np.int32), ends.astype(np.int32)))
        links = scipy.sparse.csr_array(entries, shape=(size, size))
        count, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
        return self.segment_max(np.arange(size), labels, np.zeros(count, np.int64))[labels]

    def _bridge_powers(
        self, scores: Array, best: Array, cells: Array, stretch: Array, p: float
    ) -> Array:
        if p != 2:
            return super()._bridge_powers(scores, best, cells, stretch, p)
        zeros = np.zeros(scores.shape[1], scores.dtype)  # Faster than a scalar zero.
        for rows in _strips(len(scores), scores[:1].nbytes, STRIP_BYTES):
            strip = scores[rows]
            strip -= best[rows, None]
            strip *= stretch.take(cells[rows], axis=0)
            strip += 1
            np.maximum(strip, zeros, out=strip)
            np.square(strip, out=strip)
        return scores

    def eigenvalues(self, matrix: Array) -> Array:
        return np.linalg.eigvalsh(matrix)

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
