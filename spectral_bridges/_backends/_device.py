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
# A full GPU also shows as a plain RuntimeError: from CUDA, from its libraries, or from MPS.
OUT_OF_MEMORY_WORDS = ("out of memory", "MemoryAllocation", "ALLOC_FAILED", "Invalid buffer size")


class DeviceFaultError(RuntimeError):
    """The array library computes wrongly on this device, and nothing can stand in."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}. Run `python -m spectral_bridges.parity` for a report on this "
            "device, and meanwhile move the data to the CPU."
        )


def check_progress(loop: str, before: float, after: float) -> None:
    """Raise unless a round of a loop left less to do. With sound kernels it always does."""
    if not after < before:
        raise DeviceFaultError(f"A round of {loop} made no progress, so a kernel is wrong here")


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

    @property
    def fused_kernels(self) -> list[str]:
        """The kernels that have run in Triton."""
        return []

    def at_precision(self, precision: str) -> Self:
        return replace(self, precision=precision if self.has_float64 else "float32")

    @contextmanager
    def context(self) -> Iterator[None]:
        """Make the device current and shield the work from the caller's modes."""
        # Bad values are reported by row, not by warnings.
        with np.errstate(all="ignore"):
            try:
                yield
            except NotImplementedError as error:
                if str(self.device) == "cpu":
                    raise
                raise DeviceFaultError(
                    f"Device {self.device} lacks an operation: {error}"
                ) from error

    def serial(self) -> AbstractContextManager[object]:
        """Start no threads: the caller is itself one of many workers."""
        return nullcontext()

    # Arrays in and out.

    def holds(self, x: Array) -> bool:
        """Tell whether `x` already lives in this library and on this device."""
        return bool(
            array_api_compat.array_namespace(x).__name__ == self.xp.__name__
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

    def flat(self, x: Array) -> Array:
        return self.xp.reshape(x, (-1,))

    def count(self, flags: Array) -> Array:
        """Return how many entries are true, without waiting for the device."""
        return self.xp.sum(self.xp.astype(flags, self.xp.int64))

    # Blocks.

    @property
    def block_bytes(self) -> int:
        """The size of the largest temporary array of one block."""
        return 2**24

    def block_rows(self, width: int) -> int:
        return max(self.block_bytes // (max(width, 1) * np.dtype(self.precision).itemsize), 1)

    def framed_width(self, stored: Array) -> int:
        """Return the columns that `framed` holds for each row."""
        return int(stored.shape[1])

    def nearest_width(self, n_centers: int) -> int:
        """Return the columns that `nearest` holds for each row."""
        return n_centers

    def probed_width(self, n_lists: int, n_candidates: int) -> int:
        """Return the columns that count for each row that scores the lists, then their points."""
        return max(n_lists, n_candidates)

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or any(x in str(error) for x in OUT_OF_MEMORY_WORDS)

    def missing_library(self, error: Exception) -> str:
        """Return what to install, if `error` says that a part of the array library is missing."""
        return ""

    def map(self, function: Callable[[T], R], items: Iterable[T], work: int) -> Iterator[R]:
        """Run independent jobs, on about `work` elements in all, and yield the results in order."""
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
