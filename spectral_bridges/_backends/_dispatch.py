"""Choosing a backend for an array, and moving small arrays between backends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from .._typing import Array, HostArray
from ._base import Backend
from ._numpy import NumpyBackend
from ._trust import trusted

T = TypeVar("T")

# Where small factorizations run for a device without float64, and where files are read.
HOST = NumpyBackend(precision="float64")

_native: ContextVar[bool] = ContextVar("native", default=False)
_fused: ContextVar[bool | None] = ContextVar("fused", default=None)


@contextmanager
def using_kernels(*, native: bool, fused: bool | None = None) -> Iterator[None]:
    """Make CPU tensors run torch's own kernels, as CUDA does, instead of NumPy's.

    `fused` asks for Triton's kernels, or forbids them, whatever the size of the input.
    """
    tokens = _native.set(native), _fused.set(fused)
    try:
        yield
    finally:
        _native.reset(tokens[0])
        _fused.reset(tokens[1])


def select_backend(x: Array) -> Backend:
    """Return the float32 backend for the library and device of `x`, fit to be trusted."""
    if array_api_compat.is_jax_array(x):
        from ._jax import borrow, lending

        return lending(select_backend(borrow(x)), x)
    backend = untried_backend(x)
    # NumPy is the reference, and everybody's tests run torch on the CPU.
    is_proven = backend.kernels in ("numpy", "torch") and str(backend.device) == "cpu"
    backend = backend if is_proven else trusted(backend)
    return _with_fused_kernels(backend, x) if backend.kernels == "torch" else backend


def _with_fused_kernels(backend: Backend, x: Array) -> Backend:
    from ._fused import MIN_VALUES, obstacle

    is_wanted = x.numel() >= MIN_VALUES if _fused.get() is None else _fused.get()
    if not is_wanted or backend.stand_ins or obstacle(backend.device):
        return backend
    from ._fused.backend import FusedBackend

    return FusedBackend(backend.xp, backend.device)


def untried_backend(x: Array) -> Backend:
    """Return the backend for `x` with the library's own kernels, whether or not they work."""
    if isinstance(x, np.ndarray | np.generic):
        return NumpyBackend()
    if array_api_compat.is_torch_array(x):
        from ._torch import torch_backend

        return torch_backend(x, _native.get())
    if array_api_compat.is_cupy_array(x):
        from ._cupy import CupyBackend

        return CupyBackend.on(x.device)
    return Backend(array_api_compat.array_namespace(x), array_api_compat.device(x))


def in_float64(backend: Backend) -> Backend:
    """Return where small factorizations run: on the device if it has float64."""
    return backend.at_precision("float64") if backend.has_float64 else HOST


def to_host(x: Array) -> HostArray:
    """Return any array as a NumPy array."""
    if array_api_compat.is_dask_array(x):
        return to_host(x.compute())
    if array_api_compat.is_jax_array(x):
        return np.asarray(x)
    with using_kernels(native=True):
        return untried_backend(x).to_host(x)


def move(x: Array, backend: Backend) -> Array:
    """Return a small array in the library and on the device of `backend`."""
    return x if backend.holds(x) else backend.from_host(to_host(x))


def map_arrays(function: Callable[[Array], Array], tree: T) -> T:
    """Apply `function` to every array within nested dataclasses and tuples, unless `on_host`."""
    mapped: T = _mapped(function, tree)
    return mapped


def _mapped(function: Callable[[Array], Array], tree: Any) -> Any:
    if getattr(tree, "on_host", False):
        return tree
    if is_dataclass(tree) and not isinstance(tree, type):
        parts = {f.name: _mapped(function, getattr(tree, f.name)) for f in fields(tree)}
        return replace(tree, **parts)
    if isinstance(tree, tuple):  # A named tuple stays one.
        return getattr(tree, "_make", tuple)(_mapped(function, part) for part in tree)
    is_array = array_api_compat.is_array_api_obj(tree) and not isinstance(tree, np.generic)
    return function(tree) if is_array else tree


def move_all(tree: T, backend: Backend) -> T:
    """Move all the arrays that `map_arrays` finds."""
    return map_arrays(lambda x: move(x, backend), tree)
