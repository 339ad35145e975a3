"""Every kernel, in the Array API standard alone."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import array_api_compat
import numpy as np

from .._typing import Array, DType, HostArray

T = TypeVar("T")
R = TypeVar("R")

# Below this, halving a block no longer frees memory worth having.
MIN_BLOCK_ROWS = 64
# Shorter runs would not repay a second sort in `top_k`.
MIN_RUN = 4
# The types of `ml_dtypes`, which NumPy and CuPy can widen but do not know as floats.
SMALL_FLOATS = ("bfloat16", "float8_", "float6_", "float4_")


@dataclass(frozen=True)
class Backend:
    """An array library, a device, a working precision, and the kernels for them.

    A subclass overrides a kernel only to be faster or to cover a device's gap.
    """

    xp: Any
    device: Any
    precision: str = "float32"

    kernels: ClassVar[str] = "standard"
    matmul: ClassVar[str] = "blocked matmul"
    batched: ClassVar[str] = "matmul of gathered tiles"
    has_partial_eigh: ClassVar[bool] = False

    # What the device can do.

    @property
    def library(self) -> str:
        return str(self.xp.__name__).removeprefix("array_api_compat.")

    @cached_property
    def has_float64(self) -> bool:
        return "float64" in self.xp.__array_namespace_info__().dtypes(device=self.device)

    @property
    def dtype(self) -> DType:
        """The type of the products with the data."""
        return getattr(self.xp, self.precision)

    @property
    def wide(self) -> DType:
        """The type of sums over many rows."""
        return self.xp.float64 if self.has_float64 else self.xp.float32

    @property
    def eps(self) -> float:
        return float(np.finfo(self.precision).eps)

    def at_precision(self, precision: str) -> "Backend":
        return replace(self, precision=precision if self.has_float64 else "float32")

    @contextmanager
    def context(self) -> Iterator[None]:
        """Make the device current and shield the work from the caller's modes."""
        # Graphs are NumPy's work on every backend. Bad values are reported by row, not by warnings.
        with np.errstate(all="ignore"):
            yield

    def serial(self) -> AbstractContextManager[object]:
        """Start no threads: the caller is itself one of many workers."""
        return nullcontext()

    # Arrays in and out.

    def adopt(self, data: Array) -> Array:
        """Return the caller's array as one that this backend can slice."""
        return data

    def converts_to_numpy(self, x: Array) -> bool:
        """Tell whether `numpy.asarray` takes `x` as it is."""
        try:
            np.asarray(x)
        except (TypeError, ValueError, RuntimeError):
            return False
        return True

    def kind(self, data: Array) -> str:
        """Classify a dtype: "narrow" fits float32, "wide" needs float64."""
        xp = self.xp
        if str(data.dtype).startswith(SMALL_FLOATS):
            return "narrow"
        if getattr(data.dtype, "kind", "") == "V":
            return "other"
        if xp.isdtype(data.dtype, "bool"):
            return "narrow"
        if xp.isdtype(data.dtype, "integral"):
            return "narrow" if xp.iinfo(data.dtype).bits <= 16 else "wide integer"
        if xp.isdtype(data.dtype, "real floating"):
            return "narrow" if xp.finfo(data.dtype).bits <= 32 else "wide"
        return "complex" if xp.isdtype(data.dtype, "complex floating") else "other"

    def read(self, data: Array, rows: slice | Array) -> Array:
        """Return some rows as floats that hold their values; possibly a view."""
        block = data[rows, ...] if isinstance(rows, slice) else self.gather(data, rows)
        return self.cast(block, self.xp.float32 if self.kind(data) == "narrow" else self.wide)

    def gather(self, data: Array, index: Array) -> Array:
        """Index the first axis by an array of non-negative integers."""
        taken = self.xp.take(data, self.xp.reshape(index, (-1,)), axis=0)
        return self.xp.reshape(taken, (*index.shape, *data.shape[1:]))

    def cast(self, x: Array, dtype: DType = None) -> Array:
        return self.xp.astype(x, self.dtype if dtype is None else dtype, copy=False)

    def from_host(self, x: HostArray) -> Array:
        if x.dtype == np.float64 and not self.has_float64:
            x = x.astype(np.float32)
        return self.xp.asarray(x, dtype=getattr(self.xp, x.dtype.name), device=self.device)

    def to_host(self, x: Array) -> HostArray:
        return np.from_dlpack(x)

    def export(self, x: Array) -> Array:
        """Return a result as an array of the caller's library."""
        return x

    def full(self, shape: tuple[int, ...], value: float, dtype: DType = None) -> Array:
        dtype = self.dtype if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.xp.int64, device=self.device)

    def diagonal_mask(self, size: int) -> Array:
        index = self.arange(size)
        return index[:, None] == index[None, :]

    def clip(self, x: Array, low: float | None = None, high: float | None = None) -> Array:
        """Clip by two plain operations; the compatibility layer's `clip` uses masks."""
        if low is not None:
            x = self.xp.maximum(x, self.full((), low, x.dtype))
        if high is not None:
            x = self.xp.minimum(x, self.full((), high, x.dtype))
        return x

    # Blocks.

    @property
    def block_bytes(self) -> int:
        """The size of the largest temporary array of one block."""
        return 2**24

    def block_rows(self, width: int) -> int:
        return max(self.block_bytes // (width * np.dtype(self.precision).itemsize), 1)

    def nearest_width(self, n_centers: int) -> int:
        """Return the columns that `nearest` holds for each row."""
        return n_centers

    def routed_width(self, n_candidates: int) -> int:
        """Return the columns that count for each row of a batched matmul and its top-k."""
        return n_candidates

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)

    def map(self, function: Callable[[T], R], items: Iterable[T], work: int) -> Iterator[R]:
        """Run independent jobs, each on about `work` elements, and yield the results in order."""
        return map(function, items)

    def map_blocks(
        self, function: Callable[[slice], R], n_rows: int, width: int
    ) -> Iterator[tuple[slice, R]]:
        """Run `function` on consecutive slices, halving them when memory runs out."""
        start, size = 0, self.block_rows(width)
        while start < n_rows:
            rows = slice(start, min(start + size, n_rows))
            try:
                result = function(rows)
            except Exception as error:
                if not self.is_out_of_memory(error) or rows.stop - start <= MIN_BLOCK_ROWS:
                    raise
                size = (rows.stop - start) // 2
                continue
            yield rows, result
            start = rows.stop

    # Kernels.

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        """Return ``x @ centers.T + bias``."""
        product = x @ centers.T
        product += bias
        return product

    def batched_matmul(self, x: Array, tiles: Array, pages: Array, owners: Array) -> Array:
        """Return ``x[tiles] @ pages[owners]``: (tiles, rows a tile, columns a page)."""
        return self.gather(x, tiles) @ self.gather(pages, owners)

    def row_products(self, x: Array, y: Array) -> Array:
        """Return dot products along the last axis; equal rows round alike, unlike in a matmul."""
        return self.xp.sum(x * y, axis=-1)

    def order(self, keys: Array, below: int) -> Array:
        """Return the stable order of a vector of integers from 0 to `below`."""
        return self.xp.argsort(keys)

    def squared_norms(self, x: Array) -> Array:
        return self.xp.sum(x * x, axis=-1)

    def manhattan_distances(self, x: Array, y: Array) -> Array:
        def block(rows: slice) -> Array:
            return self.xp.sum(self.xp.abs(x[rows, ...][:, None, :] - y), axis=2)

        return self.xp.concat(
            [part for _, part in self.map_blocks(block, x.shape[0], math.prod(y.shape))]
        )

    def unit_rows(self, x: Array) -> Array:
        """Scale rows to length one, whatever their magnitude; zero rows stay zero."""
        xp = self.xp
        peak = xp.max(xp.abs(x), axis=1, keepdims=True)
        x = x / xp.where(peak > 0, peak, 1.0)
        return x / xp.sqrt(self.clip(self.squared_norms(x), 1.0))[:, None]

    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        """Return the `k` largest entries of each row and their columns, best first."""
        xp, (n, m) = self.xp, scores.shape
        size = math.isqrt(m // k)
        if k == 1 or size < MIN_RUN:
            columns = (
                xp.argmax(scores, axis=1, keepdims=True)
                if k == 1
                else xp.argsort(-scores, axis=1)[:, :k]
            )
            return xp.take_along_axis(scores, columns, axis=1), columns
        # The standard has only a full sort. But the k best lie in the k runs with the best peaks.
        padded = xp.concat([scores, self.full((n, -m % size), -math.inf, scores.dtype)], axis=1)
        runs = xp.argsort(-xp.max(xp.reshape(padded, (n, -1, size)), axis=2), axis=1)[:, :k]
        columns = xp.reshape(xp.sort(runs, axis=1)[:, :, None] * size + self.arange(size), (n, -1))
        order = xp.argsort(-xp.take_along_axis(padded, columns, axis=1), axis=1)[:, :k]
        columns = self.clip(xp.take_along_axis(columns, order, axis=1), high=m - 1)
        return xp.take_along_axis(scores, columns, axis=1), columns

    def top_values(self, scores: Array, k: int) -> Array:
        return self.top_k(scores, k)[0]

    def top_k_of(self, scores: Array, places: Array, k: int) -> tuple[Array, Array]:
        """Return `top_k` of the rows that are each made of several: ``scores[places]``."""
        return self.top_k(self.xp.reshape(self.gather(scores, places), (places.shape[0], -1)), k)

    def nearest(self, x: Array, centers: Array, bias: Array, k: int) -> tuple[Array, Array]:
        """Return each row's `k` best scores and centres."""
        return self.top_k(self.scores(x, centers, bias), k)

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        """Add up the weighted rows of `values` that share a segment: (size, width)."""
        xp, n = self.xp, values.shape[0]
        if weights is not None:
            values = values * self.cast(weights, values.dtype)[:, None]
        if n == 0:
            return self.full((size, values.shape[1]), 0, values.dtype)
        # The standard has no scatter, and differences of one running sum would cancel. So each
        # sorted row gathers the rest of its own segment, at twice the distance each time.
        order = xp.argsort(segments)
        segments, values = self.gather(segments, order), self.gather(values, order)
        for shift in (2**power for power in range((n - 1).bit_length())):
            same = (segments[shift:] == segments[:-shift])[:, None]
            values[:-shift, :] += xp.where(same, values[shift:, :], xp.zeros_like(values[:1, :]))
        first = self.clip(xp.searchsorted(segments, self.arange(size)), high=n - 1)
        present = (self.gather(segments, first) == self.arange(size))[:, None]
        return xp.where(present, self.gather(values, first), xp.zeros_like(values[:1, :]))

    def bridge_powers(
        self, scores: Array, best: Array, cells: Array, stretch: Array, p: float
    ) -> Array:
        """Turn scores into (2 alpha)^p for every bridge; may overwrite `scores`."""
        scores -= best[:, None]
        scores *= self.gather(stretch, cells)
        scores += 1.0
        # Below p = 1 the power magnifies the rounding noise around zero.
        noise = 1000 * self.eps if p < 1 else 0.0
        reach = self.xp.where(scores > noise, scores, 0.0)
        # High powers underflow in float32.
        return (self.cast(reach, self.wide) if p > 4 else reach) ** p

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Return all the eigenpairs of a symmetric matrix, in ascending order."""
        try:
            return self.device_eigh(matrix)
        # CUDA's solver can fail to converge on repeated eigenvalues, where LAPACK's does not.
        except (np.linalg.LinAlgError, RuntimeError):
            values, vectors = np.linalg.eigh(self.to_host(matrix))
            return self.from_host(values), self.from_host(vectors)

    def device_eigh(self, matrix: Array) -> tuple[Array, Array]:
        values, vectors = self.xp.linalg.eigh(matrix)
        return values, vectors

    def partial_eigh(self, matrix: Array, k: int) -> tuple[Array, Array]:
        """Return at least the `k` largest eigenpairs, in ascending order."""
        return self.eigh(matrix)

    def holds(self, x: Array) -> bool:
        """Tell whether `x` already lives in this library and on this device."""
        return (
            array_api_compat.array_namespace(x) is self.xp
            and array_api_compat.device(x) == self.device
        )
