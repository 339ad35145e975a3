"""The probes notice a wrong kernel, and do not blame a device for what is not its fault."""

import time

import array_api_compat.numpy
import numpy as np
import pytest

from spectral_bridges._backends import Backend, DeviceFaultError, _trust, find_faults
from spectral_bridges._backends._kernel_probes import KERNEL_PROBES
from spectral_bridges._backends._probes import FUNCTION_PROBES
from spectral_bridges._backends._samples import draw_samples


@pytest.fixture(autouse=True)
def _nothing_known(monkeypatch):
    monkeypatch.setattr(_trust, "_known_faults", {})


def with_kernels(xp=array_api_compat.numpy, **kernels):
    """Return the standard kernels on NumPy, with some replaced."""
    return type("Odd", (Backend,), {"to_host": lambda _, x: np.asarray(x)} | kernels)(xp, "cpu")


def with_functions(**functions):
    return with_kernels(_trust._MendedNamespace(array_api_compat.numpy, functions))


def zeroed(function):
    def zeros(result):
        if callable(result):
            return zeroed(result)
        return tuple(map(zeros, result)) if isinstance(result, tuple) else np.zeros_like(result)

    return lambda *arguments, **options: zeros(function(*arguments, **options))


def test_no_kernel_lacks_a_probe():
    kernels = {name for name, value in vars(Backend).items() if callable(value) and name[0] != "_"}
    assert kernels == set(KERNEL_PROBES)


def test_a_sound_backend_has_no_fault():
    assert find_faults(with_kernels()) == ()


@pytest.mark.parametrize("name", KERNEL_PROBES)
def test_a_kernel_that_returns_zeros_is_replaced(name):
    faults = find_faults(with_kernels(**{name: zeroed(getattr(Backend, name))}))
    assert [(fault.name, fault.stand_in) for fault in faults] == [(name, "standard")]


@pytest.mark.parametrize("name", KERNEL_PROBES)
def test_the_host_can_stand_in_for_any_kernel(name):
    fault = _trust.Fault(name, "is wrong", _trust.HOST)
    mended = _trust._mended(with_kernels(**{name: None}), (fault,))
    assert find_faults(mended) == ()


# Without `asarray`, not even the samples reach the device.
@pytest.mark.parametrize("name", sorted(FUNCTION_PROBES.keys() - {"zeros_like", "asarray"}))
def test_a_function_that_returns_zeros_is_replaced(name):
    faults = find_faults(with_functions(**{name: zeroed(getattr(array_api_compat.numpy, name))}))
    assert (faults[0].name, faults[0].stand_in) == (name, "host")


@pytest.mark.parametrize("name", ["argmax", "argmin", "max", "min", "sum", "any", "all"])
def test_a_reduction_that_is_wrong_only_on_long_rows_is_noticed(name):
    """From 128 columns on, CuPy reduces by another kernel."""
    right = getattr(array_api_compat.numpy, name)

    def on_short_rows(x, **options):
        is_long = x.ndim == 2 and x.shape[1] >= 128
        return right(x[:, :64] if is_long else x, **options)

    assert [fault.name for fault in find_faults(with_functions(**{name: on_short_rows}))] == [name]


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cudaErrorMemoryAllocation",
        "CUDA error: out of memory",
    ],
)
def test_a_full_device_is_not_a_faulty_one(message):
    errors = [RuntimeError(message)]

    def scores(*arguments):
        if errors:
            raise errors.pop()
        return Backend.scores(*arguments)

    backend = with_kernels(scores=scores)
    with pytest.raises(RuntimeError) as raised:
        _trust.trusted(backend)
    assert str(raised.value) == message
    assert _trust.trusted(backend).stand_ins == {}


def test_a_fault_that_stops_the_fit_is_probed_again():
    errors = [RuntimeError("CUBLAS_STATUS_NOT_INITIALIZED")]

    def from_host(_, x):
        if errors:
            raise errors.pop()
        return x

    backend = with_kernels(from_host=from_host)
    with pytest.raises(DeviceFaultError, match="NOT_INITIALIZED"):
        _trust.trusted(backend)
    assert _trust.trusted(backend).stand_ins == {}


def test_slow_probes_are_explained(monkeypatch, caplog):
    def slow_samples(*arguments):
        deadline = time.monotonic() + 30
        while not caplog.records and time.monotonic() < deadline:
            time.sleep(0.01)
        return draw_samples(*arguments)

    monkeypatch.setattr(_trust, "PATIENCE", 0.01)
    monkeypatch.setattr(_trust, "draw_samples", slow_samples)
    _trust.trusted(with_kernels())
    assert "compiling its kernels" in caplog.text
