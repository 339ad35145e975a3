"""An array library on a device: its types, its transfers and its blocks."""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self, TypeVar

import array_api_compat
import numpy as np

from .._typing import Array, DType, HostArray

T = TypeVar("T")
R = TypeVar("R")

# Below this, halving a block no longer frees memory worth having.
MIN_BLOCK_ROWS = 64
# The types of `ml_dtypes`, which NumPy and CuPy can widen but do not know as floats.
SMALL_FLOATS = ("bfloat16", "float8_", "float6_", "float4_")


@dataclass(frozen=True)
class Device:
    """An array library, a device and a working precision."""

    xp: Any
    device: Any
    precision: str = "float32"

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

    @property
    def tiny(self) -> float:
        """The smallest positive number that every precision holds in full."""
        return float(np.finfo(np.float32).tiny)

    def at_precision(self, precision: str) -> Self:
        return replace(self, precision=precision if self.has_float64 else "float32")

    @contextmanager
    def context(self) -> Iterator[None]:
        """Make the device current and shield the work from the caller's modes."""
        # Bad values are reported by row, not by warnings.
        with np.errstate(all="ignore"):
            yield

    def serial(self) -> AbstractContextManager[object]:
        """Start no threads: the caller is itself one of many workers."""
        return nullcontext()

    # Arrays in and out.

    def holds(self, x: Array) -> bool:
        """Tell whether `x` already lives in this library and on this device."""
        return (
            array_api_compat.array_namespace(x) is self.xp
            and array_api_compat.device(x) == self.device
        )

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
        try:
            return np.from_dlpack(x)
        except (BufferError, RuntimeError, ValueError):  # Not in the host's memory.
            return np.from_dlpack(x, device="cpu")

    def export(self, x: Array) -> Array:
        """Return a result as an array of the caller's library."""
        return x

    def export_wide(self, x: Array) -> Array:
        """Return a result that must stay in float64, wherever the device has it."""
        return self.export(x)

    def full(self, shape: tuple[int, ...], value: float, dtype: DType = None) -> Array:
        dtype = self.dtype if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.xp.int64, device=self.device)

    def spaced(self, count: int, size: int) -> Array:
        """Return at most `count` evenly spaced positions below `size`."""
        count = min(count, size)
        return self.from_host(np.arange(count) * size // count)

    def positions(self, mask: Array) -> Array:
        """Return where a vector is true. The host must wait to learn how many."""
        return self.xp.nonzero(mask)[0]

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
        return max(self.block_bytes // (max(width, 1) * np.dtype(self.precision).itemsize), 1)

    def nearest_width(self, n_centers: int) -> int:
        """Return the columns that `nearest` holds for each row."""
        return n_centers

    def probed_width(self, n_candidates: int) -> int:
        """Return the columns that count for each row of a batched matmul and its top-k."""
        return n_candidates

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)

    def map(self, function: Callable[[T], R], items: Iterable[T], work: int) -> Iterator[R]:
        """Run independent jobs, each on about `work` elements, and yield the results in order."""
        return map(function, items)

    def joined_blocks(self, function: Callable[[slice], Array], n_rows: int, width: int) -> Array:
        """Join the results of `map_blocks` along their first axis."""
        parts = [part for _, part in self.map_blocks(function, n_rows, width)]
        return parts[0] if len(parts) == 1 else self.xp.concat(parts)

    def summed_blocks(self, function: Callable[[slice], Array], n_rows: int, width: int) -> Array:
        """Add up the results of `map_blocks`."""
        parts = (part for _, part in self.map_blocks(function, n_rows, width))
        return reduce(operator.iadd, parts) if n_rows else function(slice(0, 0))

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
