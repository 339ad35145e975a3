"""JAX arrays, borrowed through DLPack: JAX itself would compile every operation for every shape."""

import importlib
from dataclasses import fields
from functools import cache
from typing import Any

import jax
import numpy as np

from .._typing import Array, HostArray
from ._base import Backend


def borrow(x: Array) -> Array:
    """Return the same memory as an array of a library that has a backend."""
    devices = x.devices()
    if len(devices) == 1 and next(iter(devices)).platform == "gpu":
        for name in ("torch", "cupy"):
            try:
                return importlib.import_module(name).from_dlpack(x)
            except (ImportError, RuntimeError, AssertionError):  # Absent, or built without CUDA.
                continue
    if any(device.platform != "cpu" for device in devices):
        raise TypeError(
            "This JAX array cannot be borrowed: it needs to be on one GPU, with torch or CuPy "
            "installed for it, or on the CPU. Pass `jax.device_get(X)` to work on the host."
        )
    # NumPy's DLPack knows no bfloat16; the buffer protocol shares memory too.
    return np.from_dlpack(x) if len(devices) == 1 and x.dtype.kind in "biuf" else np.asarray(x)


def lending(backend: Backend, x: Array) -> Backend:
    """Return `backend`, but taking and returning JAX arrays on the device of `x`."""
    base: Any = type(backend)
    # A result that is committed to one device could not be combined with a sharded input.
    alone = len(x.devices()) == 1 and x.committed
    kind = _lender(base, next(iter(x.devices())) if alone else None)
    lender: Backend = kind(
        **{field.name: getattr(backend, field.name) for field in fields(backend)}
    )
    return lender


@cache
def _lender(base: Any, device: Any) -> Any:
    class Lender(base):  # type: ignore[misc,unused-ignore]
        library = "jax"

        def adopt(self, data: Array) -> Array:
            return super().adopt(borrow(data) if isinstance(data, jax.Array) else data)

        def to_host(self, x: Array) -> HostArray:
            return np.asarray(x if isinstance(x, jax.Array) else super().to_host(x))

        def export(self, x: Array) -> Array:
            if isinstance(x, np.ndarray):
                return jax.device_put(x, device)
            return jax.dlpack.from_dlpack(self.xp.reshape(self.xp.reshape(x, (-1,)), x.shape))

        def export_wide(self, x: Array) -> Array:
            # It left `jax.experimental` in version 0.8.
            home = importlib.import_module(
                "jax" if hasattr(jax, "enable_x64") else "jax.experimental"
            )
            with home.enable_x64(True):  # For this thread and this call alone.
                return self.export(x)

    return Lender
