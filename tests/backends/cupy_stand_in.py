"""A CuPy that computes with NumPy, for a machine without a GPU.

Every call must fit the real function's signature, and arrays refuse to mix with NumPy's or to
become them. The real compatibility layer runs on top. Importing this module replaces CuPy for the
whole process, so only subprocesses do.
"""

import contextlib
import inspect
import operator
import sys
import types
from collections import Counter

import cupy as real
import cupyx  # noqa: F401  It must meet the real CuPy.
import numpy as np

REFUSAL = "Implicit conversion to a NumPy array is not allowed"
# What the calls so far would have cost on a GPU.
costs = Counter()
# The types for which CUDA has the atomic operation behind `ufunc.at`.
ATOMIC_TYPES = {
    "add": ("int32", "uint32", "uint64", "float16", "float32", "float64"),
    "maximum": ("int32", "uint32", "uint64", "float32", "float64"),
}


class Device(contextlib.nullcontext):
    def __init__(self, id=0):
        super().__init__()
        self.id = id

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __hash__(self):
        return self.id

    def synchronize(self):
        pass


def _unwrapped(value):
    if isinstance(value, ndarray):
        return value.values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type numpy.ndarray")
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_unwrapped, value))
    return value


def _wrapped(value):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    if isinstance(value, list | tuple):
        return tuple(map(_wrapped, value))
    return value


def _on_device(function, like=None):
    """Run `function` on device arrays, if the arguments would fit the real function `like`."""
    try:
        signature = inspect.signature(like)
    except (TypeError, ValueError):  # Compiled.
        signature = None

    def call(*args, **kwargs):
        if signature is not None:
            signature.bind(*args, **kwargs)
        kwargs = {name: _unwrapped(value) for name, value in kwargs.items()}
        return _wrapped(function(*_unwrapped(args), **kwargs))

    return call


class ndarray:
    __array_ufunc__ = None
    device = Device()

    def __init__(self, values):
        self.values = values

    def __array__(self, *_, **__):
        raise TypeError(REFUSAL)

    def __getattr__(self, name):
        if name.startswith("_") or name == "values":
            raise AttributeError(name)
        like, found = getattr(real.ndarray, name), getattr(self.values, name)
        if callable(found):
            return _on_device(found)
        return found if name in ("shape", "dtype") or like is None else _wrapped(found)

    def get(self):
        return self.values.copy()


_BINARY = ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or", "lshift", "rshift")
for _name in (*_BINARY, "floordiv", "mod"):
    _plain = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _on_device(_plain))
    setattr(ndarray, f"__r{_name}__", _on_device(lambda a, b, plain=_plain: plain(b, a)))
    setattr(ndarray, f"__i{_name}__", _on_device(getattr(operator, f"__i{_name}__")))
for _name in ["eq", "ne", "lt", "le", "gt", "ge", "neg", "invert", "abs", "getitem", "setitem"]:
    setattr(ndarray, f"__{_name}__", _on_device(getattr(operator, f"__{_name}__")))
for _kind in (bool, int, float, len):
    setattr(ndarray, f"__{_kind.__name__}__", _on_device(_kind))


def _imitation(original, reference):
    """Return a module with the names that the `original` shares with NumPy's `reference`."""
    module = types.ModuleType(original.__name__)
    module.__path__ = []
    for name in filter(lambda name: not name.startswith("_"), vars(original)):
        theirs, ours = getattr(original, name), vars(reference).get(name)
        if callable(theirs) and callable(ours) and not isinstance(theirs, type):
            theirs = _on_device(ours, theirs)
        setattr(module, name, theirs)
    return module


def _scatter(name):
    def at(target, places, values):
        if target.dtype.name not in ATOMIC_TYPES[name]:
            raise TypeError(f"cupy.{name}.at does not support {target.dtype}")
        if name == "maximum" and target.dtype == np.float64:  # Its `atomicMax` calls `fmaxf`.
            target[places], values = target[places].astype("f"), values.astype("f")
        getattr(np, name).at(target, places, values)

    return _on_device(at)


def _repeat(x, repeats, axis=None):
    """Before 14.1, each entry along an axis takes a launch for each of its copies."""
    costs["repeat launches"] += 1 if axis is None else x.shape[axis] * repeats
    return np.repeat(x, repeats, axis)


def _argsort(x, axis=-1, kind=None):
    """A matrix is sorted as one list of all its elements."""
    if x.ndim > 1:
        costs["largest matrix sorted"] = max(costs["largest matrix sorted"], x.size)
    return np.argsort(x, axis, "stable")


def _upload(x, dtype=None, copy=None, **_):
    return ndarray(np.array(x.values if isinstance(x, ndarray) else x, dtype, copy=copy or None))


cupy = _imitation(real, np)
cupy.__version__, cupy.ndarray, cupy.asnumpy = real.__version__, ndarray, ndarray.get
cupy.asarray = cupy.array = _upload
cupy.add.at, cupy.maximum.at = _scatter("add"), _scatter("maximum")
cupy.repeat, cupy.argsort = _on_device(_repeat, real.repeat), _on_device(_argsort, real.argsort)
cupy.linalg = _imitation(real.linalg, np.linalg)
cupy.cuda = _imitation(real.cuda, np)
cupy.cuda.Device = Device
cupy.cuda.runtime = types.SimpleNamespace(
    getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"stand-in"}
)
sys.modules |= {"cupy": cupy, "cupy.linalg": cupy.linalg, "cupy.cuda": cupy.cuda}
