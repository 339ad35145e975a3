"""The libraries and devices that this machine can run."""

import importlib
import platform
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._backends import using_kernels
from .._typing import Array, HostArray

DTYPES = ("float64", "float32", "float16", "bfloat16")
LIBRARIES = ("numpy", "torch", "cupy", "strict", "dpnp", "jax")


@dataclass(frozen=True)
class Target:
    """A place to run; `skipped` says why it cannot be."""

    name: str
    convert: Callable[[HostArray, str], Array] = np.asarray
    dtypes: tuple[str, ...] = DTYPES[:3]
    # CPU tensors borrow NumPy's kernels unless told not to.
    native: bool = False
    # Whether Triton's kernels run on inputs of any size.
    fused: bool = False
    # Whether a first call compiles or loads kernels, so that only a second can be timed.
    warms_up: bool = False
    wait: Callable[[], object] = lambda: None
    skipped: str = ""
    device_name: Callable[[], str] = lambda: platform.processor() or platform.machine()

    def kernels(self) -> AbstractContextManager[None]:
        return using_kernels(native=self.native, fused=self.fused or None)


def find_targets(library: str) -> Iterator[Target]:
    module = {"strict": "array_api_strict"}.get(library, library)
    try:
        imported = importlib.import_module(module)
    except ImportError:
        yield Target(library, skipped=f"{module} is not installed, or does not import")
        return
    yield from _FINDERS[library](imported)


def torch_target(
    name: str, device: str, dtypes: tuple[str, ...] = DTYPES, **options: Any
) -> Target:
    import torch

    def convert(x: HostArray, dtype: str) -> Array:
        return torch.from_numpy(np.array(x)).to(getattr(torch, dtype)).to(device)

    return Target(name, convert, dtypes, **options)


def _torch_targets(torch: Any) -> Iterator[Target]:
    from .._backends._fused import obstacle

    def with_triton(name: str, plain: Target, device: str) -> Target:
        reason = obstacle(torch.device(device))
        return replace(plain, name=name, dtypes=DTYPES[1:], fused=True, skipped=reason)

    yield torch_target("torch:cpu", "cpu")
    yield (native := torch_target("torch:cpu-native", "cpu", native=True))
    if not obstacle(torch.device("cpu")):  # In Triton's interpreter.
        yield with_triton("torch:cpu-triton", native, "cpu")
    if torch.cuda.is_available():
        for index in range(torch.cuda.device_count()):
            plain = torch_target(
                f"torch:cuda:{index}",
                f"cuda:{index}",
                warms_up=True,
                wait=partial(torch.cuda.synchronize, index),
                device_name=partial(torch.cuda.get_device_name, index),
            )
            yield plain
            yield with_triton(f"{plain.name}:triton", plain, f"cuda:{index}")
    else:
        yield Target("torch:cuda", skipped="torch finds no CUDA device")
    if torch.backends.mps.is_available():
        yield torch_target("torch:mps", "mps", DTYPES[1:], wait=torch.mps.synchronize)
    else:
        yield Target("torch:mps", skipped="torch finds no MPS device")


def _cupy_targets(cupy: Any) -> Iterator[Target]:
    def convert(index: int, x: HostArray, dtype: str) -> Array:
        with cupy.cuda.Device(index):
            return cupy.asarray(x.astype(dtype))

    def name(index: int) -> str:
        return str(cupy.cuda.runtime.getDeviceProperties(index)["name"].decode())

    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError:  # No driver.
        count = 0
    if count == 0:
        yield Target("cupy:cuda", skipped="CuPy finds no CUDA driver or device")
    for index in range(count):
        wait = cupy.cuda.Device(index).synchronize
        yield Target(
            f"cupy:cuda:{index}",
            partial(convert, index),
            warms_up=True,
            wait=wait,
            device_name=partial(name, index),
        )


def _strict_targets(xp: Any) -> Iterator[Target]:
    def convert(device: Any, x: HostArray, dtype: str) -> Array:
        return xp.asarray(x.astype(dtype), dtype=getattr(xp, dtype), device=device)

    for name, dtypes in (
        ("CPU_DEVICE", DTYPES[:2]),
        ("device1", DTYPES[:2]),
        ("no_float64", DTYPES[1:2]),
    ):
        label = f"strict:{name.lower().removesuffix('_device')}"
        try:
            device = xp.Device(name)
        except ValueError:
            yield Target(label, skipped="this array_api_strict has no such device")
        else:
            yield Target(label, partial(convert, device), dtypes)


def _dpnp_targets(dpnp: Any) -> Iterator[Target]:
    def convert(device: Any, x: HostArray, dtype: str) -> Array:
        return dpnp.asarray(x.astype(dtype), device=device)

    devices = importlib.import_module("dpctl").get_devices()
    if not devices:
        yield Target("dpnp", skipped="dpnp finds no SYCL device")
    for device in devices:
        dtypes = DTYPES[:2] if device.has_aspect_fp64 else DTYPES[1:2]
        name = partial(getattr, device, "name")
        yield Target(
            f"dpnp:{device.filter_string}", partial(convert, device), dtypes, device_name=name
        )


def _jax_targets(jax: Any) -> Iterator[Target]:
    def convert(device: Any, x: HostArray, dtype: str) -> Array:
        return jax.device_put(x.astype(getattr(jax.numpy, dtype)), device)

    devices = {"jax:cpu": jax.devices("cpu")[0]}
    if jax.default_backend() == "gpu":
        devices |= {f"jax:cuda:{index}": device for index, device in enumerate(jax.local_devices())}
    else:
        yield Target("jax:cuda", skipped="JAX finds no CUDA device")
    for name, device in devices.items():
        yield Target(
            name,
            partial(convert, device),
            DTYPES[1:],
            warms_up=device.platform == "gpu",
            device_name=partial(getattr, device, "device_kind"),
        )


_FINDERS: dict[str, Callable[[Any], Iterator[Target]]] = {
    "numpy": lambda _numpy: iter([Target("numpy:cpu")]),
    "torch": _torch_targets,
    "cupy": _cupy_targets,
    "strict": _strict_targets,
    "dpnp": _dpnp_targets,
    "jax": _jax_targets,
}
