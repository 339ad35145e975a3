"""Kernels for CuPy 13 and 14."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import array_api_compat.cupy
import cupy
import cupyx
import numpy as np

from .._typing import Array, HostArray
from ._base import Backend


@dataclass(frozen=True)
class CupyBackend(Backend):
    """The standard kernels, but for scatter-add, transfers and `eigh`."""

    kernels: ClassVar[str] = "cupy"
    has_float64: ClassVar[bool] = True

    @classmethod
    def on(cls, device: "cupy.cuda.Device") -> Backend:
        return cls(array_api_compat.cupy, device).at_precision("float32")

    def at_precision(self, precision: str) -> Backend:
        # CuPy has no switch for TF32 but this variable; float64 products ignore it.
        tf32 = os.environ.get("CUPY_TF32", "0") not in ("", "0")
        return super().at_precision("float64" if tf32 else precision)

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

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        if weights is not None:
            values = values * weights.astype(values.dtype)[:, None]
        # Values are always floats, which every version can add atomically.
        total = cupy.zeros((size, values.shape[1]), dtype=values.dtype)
        cupy.add.at(total, segments, values)
        return total

    def device_eigh(self, matrix: Array) -> tuple[Array, Array]:
        with cupyx.errstate(linalg="raise"):  # Failure is silent by default.
            values, vectors = cupy.linalg.eigh(matrix)
        return values, vectors
