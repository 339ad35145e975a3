"""Reading a file's arrays without trusting them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import HostArray

Header = dict[str, Any]
INTEGER_TYPES = ("uint8", "uint16", "uint32", "int32", "int64")


@dataclass(frozen=True)
class Reader:
    """Hands out arrays only if they have the expected shape, type and range."""

    arrays: Mapping[str, HostArray]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def floats(self, name: str, *shape: int | None, low: float = -math.inf) -> HostArray:
        return self._checked(name, shape, ("float32", "float64"), low, math.inf)

    def integers(self, name: str, *shape: int | None, below: float, low: int = 0) -> HostArray:
        return self._checked(name, shape, INTEGER_TYPES, low, below)

    def labels(self, name: str, size: int, below: int) -> HostArray:
        return self.integers(name, size, below=below).astype(np.int64)

    def limits(self, size: int) -> HostArray:
        return self.integers("limits", size, low=-1, below=math.inf)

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
