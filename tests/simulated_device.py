"""A torch device that computes on the CPU but behaves like an accelerator.

It refuses mixed devices, counts what crosses to and from the host, and can play
CUDA (row sums that depend on the address), MPS (no float64, no `eigh`, no exact
integer division, a `max` that skips NaN, a `unique` of int32, and the gaps of
older versions), a GPU that is short of memory, or one with a broken operation.
Importing this module changes torch for the whole process, so only subprocesses do.
"""

import math
from dataclasses import dataclass, field

import torch
from simulated_faults import FAULTS
from torch.torch_version import TorchVersion
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

aten = torch.ops.aten


class _Module:
    """What torch asks of a device's Python module."""

    is_initialized = is_available = staticmethod(lambda: True)
    _is_in_bad_fork = staticmethod(lambda: False)
    current_device = staticmethod(lambda: 0)
    device_count = staticmethod(lambda: 1)
    manual_seed_all = staticmethod(lambda seed: None)
    get_amp_supported_dtype = staticmethod(lambda: [torch.float16, torch.bfloat16])


_setup_privateuseone_for_python_backend("sim", backend_module=_Module())
DEVICE = torch.device("sim", 0)


@dataclass
class State:
    like_mps: bool = False
    sums_depend_on_address: bool = False
    # The largest result, in elements, that an operation may make.
    memory: float = float("inf")
    scalar_reads: int = 0
    # Operations whose result has a shape that the host must wait for.
    shape_reads: int = 0
    operations: int = 0
    refusals: int = 0
    downloads: list = field(default_factory=list)
    uploads: int = 0
    # Operations other than views, and the distinct shapes of their results.
    launches: int = 0
    shapes: set = field(default_factory=set)
    # The bytes that the launches read and write.
    traffic: int = 0
    float64_elements: int = 0
    # The names of the operations that ran, and the most rows that `index_add_` put in each segment.
    names: set = field(default_factory=set)
    longest_segments: float = 0
    # The name of one operation, and a key of `FAULTS`.
    broken: tuple = (None, None)

    @property
    def reads(self):
        return self.scalar_reads + self.shape_reads + len(self.downloads)

    def reset(self, **settings):
        self.__init__(**{"like_mps": self.like_mps, **settings})


state = State()


class SimulatedTensor(torch.Tensor):
    @staticmethod
    def __new__(cls, values):
        if state.like_mps and values.dtype == torch.float64:
            raise TypeError("Cannot convert a MPS Tensor to float64 dtype")
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            values.shape,
            strides=values.stride(),
            storage_offset=values.storage_offset(),
            dtype=values.dtype,
            device=DEVICE,
        )
        tensor.values_on_cpu = values
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __repr__(self):
        return f"simulated {self.values_on_cpu!r}"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _run(operation, args, dict(kwargs or {}))


def _on_cpu(value):
    if isinstance(value, SimulatedTensor):
        return value.values_on_cpu
    return torch.device("cpu") if isinstance(value, torch.device) else value


def short_name(operation):
    return operation._schema.name.removeprefix("aten::")


def _mps_lacks(name, args):
    """Tests choose the version by patching `torch.__version__`. The system is macOS 14."""
    version = TorchVersion(torch.__version__)
    if name == "aten::scatter_reduce":
        return version < "2.6" or not args[0].is_floating_point()
    return "shift" in name and version < "2.5"


def _account(operation, args, kwargs):
    """Count the operation, refuse what a device would, and tell if it leaves the device."""
    state.operations += 1
    state.names.add(short_name(operation))
    state.launches += not operation.is_view
    leaves = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    strangers = [x for x in leaves if not isinstance(x, SimulatedTensor) and x.ndim > 0]
    if operation is aten.copy_.default and strangers:
        if isinstance(args[0], SimulatedTensor):
            state.uploads += 1
        else:
            state.downloads.append(tuple(args[1].shape))
        return False
    if strangers:
        raise RuntimeError(f"{operation}: expected all tensors to be on the same device")
    if state.like_mps and "eigh" in str(operation):
        raise NotImplementedError(f"{operation} is not implemented for MPS")
    name, integers = operation._schema.name, all(not x.is_floating_point() for x in leaves)
    if name == "aten::index" and args[0].dtype in (torch.uint16, torch.uint32, torch.uint64):
        raise NotImplementedError(f'"index_cuda" not implemented for {args[0].dtype}')
    if state.like_mps and _mps_lacks(name, args):
        raise NotImplementedError(f"The operator '{name}' is not implemented for the MPS device")
    if name == "aten::index_add_":
        state.longest_segments = max(state.longest_segments, len(args[2]) / (len(args[0]) or 1))
    if name == "aten::cumsum" and not integers and torch.are_deterministic_algorithms_enabled():
        raise RuntimeError("cumsum does not have a deterministic implementation")
    masked = operation is aten.index.Tensor and any(x.dtype == torch.bool for x in leaves[1:])
    state.shape_reads += masked or operation is aten.nonzero.default or "unique" in str(operation)
    state.scalar_reads += operation in (aten._local_scalar_dense.default, aten.item.default)
    leaving = kwargs.get("device") is not None and kwargs["device"].type == "cpu"
    if leaving:
        state.downloads.append(tuple(args[0].shape))
    return leaving


def _compute(operation, args, kwargs):
    """Run on the CPU, but round and reduce as the device does."""
    if short_name(operation) == state.broken[0]:
        return FAULTS[state.broken[1]](operation, args, kwargs)
    name, x = operation._schema.name, args[0] if args else None
    floats = isinstance(x, torch.Tensor) and x.is_floating_point()
    if state.like_mps and floats and name in ("aten::max", "aten::amax"):
        return operation(torch.where(x.isnan(), -torch.inf, x), *args[1:], **kwargs)
    divides = name in ("aten::floor_divide", "aten::remainder") or "rounding_mode" in kwargs
    if state.like_mps and divides and not floats:
        return operation(x.float(), *args[1:], **kwargs).to(x.dtype)
    if state.like_mps and "unique" in name:
        values, *rest = operation(x.int(), *args[1:], **kwargs)
        return values.long(), *rest
    result = operation(*args, **kwargs)
    sums_rows = (
        floats and operation is aten.sum.dim_IntList and list(args[1]) in ([-1], [x.ndim - 1])
    )
    if sums_rows and state.sums_depend_on_address and x.shape[-1] > 128:
        misaligned = torch.arange(result.numel()).reshape(result.shape) * x.shape[-1] % 4 > 0
        return torch.where(misaligned, torch.nextafter(result, 2 * result), result)
    return result


def _bytes(tensors):
    """A broadcast axis is held, and so read, only once."""
    return sum(
        x.element_size() * math.prod(n for n, step in zip(x.shape, x.stride(), strict=True) if step)
        for x in tree_leaves(tensors)
        if isinstance(x, torch.Tensor)
    )


def traffic(operation, args, result):
    """A gather counts what it fetches, and a view or an allocation counts nothing."""
    name = short_name(operation)
    if operation.is_view or name.startswith(("empty", "_unsafe_view")):
        return 0
    if name in ("index", "index_select", "gather"):
        return _bytes(args[1:]) + 2 * _bytes(result)
    is_overwritten = name in ("copy_", "fill_", "zero_") or name.endswith("_like")
    return _bytes(args[is_overwritten or name.startswith("new_") :]) + _bytes(result)


def _run(operation, args, kwargs):
    leaving = _account(operation, args, kwargs)
    result = _compute(operation, tree_map(_on_cpu, args), tree_map(_on_cpu, kwargs))
    state.traffic += traffic(operation, args, result)
    if operation._schema.is_mutable:
        return kwargs.get("out", args[0])

    def wrap(value):
        if not isinstance(value, torch.Tensor) or leaving:
            return value
        if value.numel() > state.memory and not operation.is_view:
            state.refusals += 1
            raise torch.OutOfMemoryError("simulated device out of memory")
        if not operation.is_view:
            state.shapes.add(tuple(value.shape))
            state.float64_elements += value.numel() * (value.dtype == torch.float64)
        return SimulatedTensor(value)

    return tree_map(wrap, result)


_library = torch.library.Library("aten", "IMPL")
for _factory in (
    aten.empty.memory_format,
    aten.empty_strided.default,
    aten.full.default,
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
    aten.scalar_tensor.default,
):
    _library.impl(_factory, lambda *a, _op=_factory, **k: _run(_op, a, k), "PrivateUse1")
_library.impl(
    "_copy_from",
    lambda source, target, _=False: _run(aten.copy_.default, (target, source), {}),
    "PrivateUse1",
)
# Nothing is registered for autocast, so any work done under it fails loudly.
