"""Reading a file's arrays without trusting them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._backends import sparse
from .._typing import HostArray


def matrix_arrays(name: str, links: sparse.Matrix) -> dict[str, HostArray]:
    """Return the arrays that `Reader.matrix` reads."""
    starts, ends, values = sparse.entries(links)
    return {f"{name}_places": np.stack([starts, ends]), f"{name}_values": values}


@dataclass(frozen=True)
class Reader:
    """Hands out arrays only if they have the expected shape, type and range."""

    arrays: Mapping[str, HostArray]

    def floats(self, name: str, *shape: int | None, low: float = -math.inf) -> HostArray:
        return self._checked(name, shape, ("float32", "float64"), low, math.inf)

    def integers(self, name: str, *shape: int | None, below: float, low: int = 0) -> HostArray:
        return self._checked(name, shape, ("int32", "int64"), low, below)

    def matrix(self, name: str, size: int) -> sparse.Matrix:
        starts, ends = self.integers(f"{name}_places", 2, None, below=size)
        return sparse.matrix(starts, ends, self.floats(f"{name}_values", len(starts), low=0), size)

    def flags(self, name: str, size: int) -> HostArray:
        return np.isin(np.arange(size), self.integers(name, None, below=size))

    def optional(self, name: str, *shape: int | None) -> HostArray | None:
        return self.floats(name, *shape) if name in self.arrays else None

    def _checked(
        self,
        name: str,
        shape: tuple[int | None, ...],
        dtypes: tuple[str, ...],
        low: float,
        high: float,
    ) -> HostArray:
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(
            size in (None, actual) for size, actual in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.name not in dtypes:
            raise ValueError(f"{name} has shape {array.shape} and dtype {array.dtype}")
        if not np.all(np.isfinite(array) & (array >= low) & (array < high)):
            raise ValueError(f"{name} has values out of range")
        return array.astype(array.dtype.name, copy=False)  # In this machine's byte order.
