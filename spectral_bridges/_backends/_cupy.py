"""Kernels for CuPy 13 and 14."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import array_api_compat.cupy
import cupy
import cupyx
import numpy as np

from .._typing import Array, HostArray
from ._base import Backend

# Before this version, a sort that runs out of memory can return rubbish in silence.
SOUND_SORTS = (14, 1)
# Up to here, a pass of `argmax` for each wanted entry costs less than sorting them all.
MAX_ARGMAX_ROUNDS = 32
MISSING_WORDS = ("cannot open shared object", "Failure finding", "CUDA headers", "failed to load")
SIGN_BIT = np.uint64(2**63)


class _CheckedSorts:
    """CuPy's namespace, with sorts that raise MemoryError unless their result is in order."""

    def __getattr__(self, name: str) -> Any:
        return getattr(array_api_compat.cupy, name)

    def sort(self, x: Array, axis: int = -1, stable: bool = True) -> Array:
        return self.take_along_axis(x, self.argsort(x, axis), axis=axis)

    def argsort(self, x: Array, axis: int = -1) -> Array:
        xp, size = array_api_compat.cupy, x.shape[axis]
        order = xp.argsort(x, axis=axis)
        values = xp.moveaxis(xp.take_along_axis(x, order, axis=axis), axis, -1)
        complete = xp.all(xp.sum(order, axis=axis) == size * (size - 1) // 2)
        if not bool(complete & ~xp.any(values[..., 1:] < values[..., :-1])):
            raise MemoryError("A CuPy sort ran out of memory; free some, or upgrade to CuPy 14.1.")
        return order


_CHECKED_SORTS = _CheckedSorts()


def _ordered_bits(x: Array) -> Array:
    """Return unsigned integers that are in the same order as the doubles `x`."""
    bits = cupy.ascontiguousarray(x).view(cupy.uint64)
    return cupy.where(bits >= SIGN_BIT, ~bits, bits | SIGN_BIT)


def _from_ordered_bits(bits: Array) -> Array:
    return cupy.where(bits >= SIGN_BIT, bits & ~SIGN_BIT, ~bits).view(cupy.float64)


@dataclass(frozen=True)
class CupyBackend(Backend):
    """The standard kernels, but for top-k, scatters, transfers and `eigh`."""

    kernels: ClassVar[str] = "cupy"
    has_float64: ClassVar[bool] = True

    @classmethod
    def on(cls, device: "cupy.cuda.Device") -> Backend:
        version = tuple(int(part) for part in cupy.__version__.split(".")[:2])
        xp = array_api_compat.cupy if version >= SOUND_SORTS else _CHECKED_SORTS
        return cls(xp, device).at_precision("float32")

    def at_precision(self, precision: str) -> Self:
        # CuPy has no switch for TF32 but this variable; float64 products ignore it.
        tf32 = os.environ.get("CUPY_TF32", "0") not in ("", "0")
        return super().at_precision("float64" if tf32 else precision)

    def holds(self, x: Array) -> bool:
        return isinstance(x, cupy.ndarray) and bool(x.device == self.device)

    @contextmanager
    def context(self) -> Iterator[None]:
        # Arrays are made on the current device, whatever `device=` says.
        with super().context(), self.device:
            yield

    def from_host(self, x: HostArray) -> Array:
        return cupy.asarray(x)

    def to_host(self, x: Array) -> HostArray:
        return np.asarray(cupy.asnumpy(x))

    @property
    def block_bytes(self) -> int:
        return 2**28

    def missing_library(self, error: Exception) -> str:
        is_missing = isinstance(error, ImportError) or any(x in str(error) for x in MISSING_WORDS)
        return is_missing * (
            "CuPy cannot load a CUDA library. Install the CUDA toolkit, or CuPy's `ctk` extra: "
            "`pip install 'cupy-cuda13x[ctk]'`."
        )

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        if weights is not None:
            values = values * weights.astype(values.dtype)[:, None]
        # Values are always floats, which every version can add atomically.
        total = cupy.zeros((size, values.shape[1]), dtype=values.dtype)
        cupy.add.at(total, segments, values)
        return total

    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        if not 1 < k <= MAX_ARGMAX_ROUNDS:
            return super().top_k(scores, k)
        # CuPy sorts a matrix as one list, with two more arrays of its size.
        rows, found = self.arange(scores.shape[0]), []
        # Minus infinity marks what is taken, so no score may start there.
        remaining = self.clip(scores, float(self.xp.finfo(scores.dtype).min))
        for _ in range(k):
            found.append(self.xp.argmax(remaining, axis=1))
            remaining[rows, found[-1]] = -math.inf
        columns = self.xp.stack(found, axis=1)
        return self.xp.take_along_axis(scores, columns, axis=1), columns

    def segment_max(self, values: Array, segments: Array, floors: Array) -> Array:
        if floors.dtype == cupy.float64:
            # The atomic maximum of doubles rounds to float32, but that of 64-bit words is exact.
            largest = _ordered_bits(floors)
            cupy.maximum.at(largest, segments, _ordered_bits(values.astype(cupy.float64)))
            return _from_ordered_bits(largest)
        # There is no atomic maximum of int64, but labels fit in 32 bits.
        dtype = cupy.int32 if floors.dtype == cupy.int64 else floors.dtype
        largest = floors.astype(dtype)
        cupy.maximum.at(largest, segments, values.astype(dtype))
        return largest.astype(floors.dtype, copy=False)

    def device_eigh(self, matrix: Array) -> tuple[Array, Array]:
        with cupyx.errstate(linalg="raise"):  # Failure is silent by default.
            values, vectors = cupy.linalg.eigh(matrix)
        return values, vectors
