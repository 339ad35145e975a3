"""Trying a device's operations before the first fit, and replacing those that fail.

A faulty native kernel gives way to its standard version, and that to NumPy on the host. A faulty
function of the standard gives way to the host at once.
"""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any

import array_api_compat
import array_api_compat.numpy
import numpy as np

from .._typing import Array, HostArray
from ._base import Backend
from ._device import DeviceFaultError
from ._kernel_probes import FLOAT64_KERNELS, KERNEL_PROBES
from ._numpy import NumpyBackend
from ._probes import FUNCTION_PROBES, OPERATOR_PROBES, Probe
from ._samples import Samples, draw_samples

# Far above what another order of additions causes, and far below the next narrower type's rounding.
TOLERANCES = {"float64": 1e-11, "float32": 3e-5}
STANDARD, HOST = "standard", "host"
# After this many seconds of probing, the user is told why.
PATIENCE = 5.0


@dataclass(frozen=True)
class Fault:
    """An operation that failed its probe."""

    name: str
    symptom: str
    # `STANDARD` or `HOST`; None if nothing can stand in.
    stand_in: str | None

    def __str__(self) -> str:
        remedy = {STANDARD: "its standard version", HOST: "NumPy on the host", None: "nothing"}
        return f"{self.name} {self.symptom}, and {remedy[self.stand_in]} stands in"


_lock = threading.Lock()
_known_faults: dict[tuple[type, str, str], tuple[Fault, ...]] = {}


def trusted(backend: Backend) -> Backend:
    """Return `backend` with its faulty operations replaced. Only the first call probes."""
    key = (type(backend), backend.library, str(backend.device))
    place = f"{backend.library} on device {backend.device}"
    with _lock:
        if is_first := key not in _known_faults:
            with _notice_if_slow(place):
                faults = find_faults(backend)
            # These are not remembered, since their cause may pass, as a full device's does.
            if fatal := [fault for fault in faults if fault.stand_in is None]:
                raise DeviceFaultError(f"With {place}, {'; '.join(map(str, fatal))}")
            _known_faults[key] = faults
    faults = _known_faults[key]
    if faults and is_first:
        warnings.warn(
            f"With {place}, {'; '.join(map(str, faults))}. Results stay right, but fits may be "
            "slower. Run `python -m spectral_bridges.parity` for a report.",
            stacklevel=2,
        )
    return _mended(backend, faults)


@contextmanager
def _notice_if_slow(place: str) -> Iterator[None]:
    notice = (
        f"spectral_bridges: {place} is loading or compiling its kernels, which can take a minute "
        "or two. CuPy keeps them on disk, so it does this only once."
    )
    timer = threading.Timer(PATIENCE, logging.getLogger("spectral_bridges").warning, [notice])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def find_faults(backend: Backend) -> tuple[Fault, ...]:
    """Probe the transfers, the operators, the standard's functions and then our kernels."""
    wide = "float64" if backend.has_float64 else "float32"
    on_host, reference = draw_samples(wide, backend.precision), NumpyBackend()
    with backend.context():
        try:
            on_device = Samples._make([*map(backend.from_host, on_host[:-1]), on_host.pivot])
        except Exception as error:
            return (Fault("copy (from the host)", symptom_of(backend, error), None),)
        failure = partial(_failure, backend, on_device, on_host)
        if symptom := failure(lambda _, s: [s.reals, s.keys], None, None):
            return (Fault("copy (to or from the host)", symptom, None),)
        faults = [
            Fault(name, symptom, None)
            for name, (apply, probe) in OPERATOR_PROBES.items()
            if (symptom := failure(probe, apply, apply))
        ]
        if faults:  # Every other probe uses operators.
            return tuple(faults)

        for name, probe in FUNCTION_PROBES.items():
            if symptom := failure(probe, getattr(backend.xp, name), getattr(reference.xp, name)):
                faults.append(Fault(name, symptom, HOST))
        for name, probe in KERNEL_PROBES.items():
            if name in FLOAT64_KERNELS and not backend.has_float64:
                continue
            mended = _mended(backend, tuple(faults))
            if symptom := failure(probe, mended, reference):
                standard = Fault(name, symptom, STANDARD)
                is_native = getattr(type(backend), name) is not getattr(Backend, name)
                helps = is_native and not failure(probe, _mended(mended, (standard,)), reference)
                faults.append(standard if helps else Fault(name, symptom, HOST))
    return tuple(faults)


def _failure(
    backend: Backend, on_device: Samples, on_host: Samples, probe: Probe, ours: Any, numpys: Any
) -> str:
    """Run one probe on both sides, and say what is wrong; an empty string if nothing is."""
    expected = probe(numpys, on_host)
    try:
        results = [backend.to_host(result) for result in probe(ours, on_device)]
    except Exception as error:
        return symptom_of(backend, error)
    return "" if all(map(agree, results, expected)) else "gives wrong results"


def symptom_of(backend: Backend, error: Exception) -> str:
    """Describe an operation's failure, or raise again if the operation is not to blame."""
    if backend.is_out_of_memory(error):
        raise error
    if remedy := backend.missing_library(error):
        raise ImportError(f"{remedy} ({error})") from error
    first_line = str(error).partition("\n")[0]
    return f"raises {type(error).__name__} ({first_line})"


def agree(result: HostArray, expected: HostArray) -> bool:
    expected = np.asarray(expected)
    if result.shape != expected.shape:
        return False
    if expected.dtype.kind != "f":
        return bool(np.array_equal(result, expected))
    tolerance = TOLERANCES[expected.dtype.name] * np.abs(expected).max()
    return bool(np.abs(result - expected).max() <= tolerance)


class _MendedNamespace:
    """An array library, with some of its functions replaced."""

    def __init__(self, original: Any, replacements: Mapping[str, Callable[..., Any]]) -> None:
        self.original = original
        vars(self).update(replacements)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


def _mended(backend: Backend, faults: tuple[Fault, ...]) -> Backend:
    if not faults:
        return backend
    functions = {
        fault.name: partial(_on_host, backend, getattr(array_api_compat.numpy, fault.name))
        for fault in faults
        if fault.name in FUNCTION_PROBES
    }
    state = {field.name: getattr(backend, field.name) for field in fields(backend)}
    base: Any = type(backend)
    mended: Backend = _mended_class(base, faults)(**state)
    return replace(mended, xp=_MendedNamespace(backend.xp, functions))


@cache
def _mended_class(base: Any, faults: tuple[Fault, ...]) -> Any:
    def host_kernel(name: str) -> Callable[..., Any]:
        def kernel(self: Backend, *arguments: Any, **options: Any) -> Any:
            numpys = getattr(NumpyBackend(precision=self.precision), name)
            return _on_host(self, numpys, *arguments, **options)

        return kernel

    kernels = {
        name: getattr(Backend, name) if fault.stand_in == STANDARD else host_kernel(name)
        for fault in faults
        if (name := fault.name) in KERNEL_PROBES
    }
    stand_ins = base.stand_ins | {fault.name: fault.stand_in for fault in faults}
    return type(base.__name__, (base,), kernels | {"stand_ins": stand_ins})


def _on_host(
    backend: Backend, function: Callable[..., Any], *arguments: Any, **options: Any
) -> Any:
    """Call a function of NumPy's with arrays of the device, and return its results there."""
    names = ("bool", "int32", "int64", "float32", "float64")
    dtypes = [(getattr(backend.xp, name), np.dtype(name)) for name in names]

    def downloaded(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(downloaded, value))
        if array_api_compat.is_array_api_obj(value) and not isinstance(value, np.ndarray):
            return backend.to_host(value)
        matches = (
            ours for theirs, ours in dtypes if type(value) is type(theirs) and value == theirs
        )
        return next(matches, value)

    def uploaded(value: Any) -> Array:
        if callable(value):
            return partial(_on_host, backend, value)
        if isinstance(value, tuple):
            return tuple(map(uploaded, value))
        return backend.from_host(np.array(value))

    options = {name: downloaded(value) for name, value in options.items() if name != "device"}
    return uploaded(function(*downloaded(arguments), **options))
