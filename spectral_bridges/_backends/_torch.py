"""Kernels for PyTorch on the CPU, CUDA and MPS."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import ClassVar

import array_api_compat.torch
import numpy as np
import torch
from torch.torch_version import TorchVersion

from .._typing import Array, HostArray
from ._base import Backend
from ._numpy import NumpyBackend
from ._torch_precision import FULL_PRECISION

# The first torch that has `scatter_reduce` on MPS.
MPS_SCATTER_REDUCE = "2.6"
# float32 holds every integer up to here.
FLOAT32_INTEGERS = 2**24
# A product with a one-hot matrix costs in proportion to the segments, so this is its limit.
MAX_ONE_HOT_SEGMENTS = 256
# From this width on, squaring a norm beats writing out the squares, though it rounds once more.
MIN_NORM_WIDTH = 32


@contextmanager
def _plain_modes(device: torch.device) -> Iterator[None]:
    with ExitStack() as stack:
        # Tensors made in inference mode would refuse the caller's later use of them.
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.no_grad())
        if torch.amp.autocast_mode.is_autocast_available(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        yield


@dataclass(frozen=True)
class TorchBackend(Backend):
    """Native torch operations: what runs on an accelerator."""

    kernels: ClassVar[str] = "torch"
    matmul: ClassVar[str] = "blocked addmm"
    batched: ClassVar[str] = "bmm"
    has_float64: ClassVar[bool] = True

    @staticmethod
    def on(device: torch.device) -> "TorchBackend":
        is_mps = device.type == "mps" or not _supports_float64(device)
        return (MpsBackend if is_mps else TorchBackend)(array_api_compat.torch, device)

    @contextmanager
    def context(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(super().context())
            stack.enter_context(_plain_modes(self.device))
            if self.device.type == "cuda":
                stack.enter_context(torch.cuda.device(self.device))
            if self.device.type in ("cpu", "cuda"):
                stack.enter_context(FULL_PRECISION.held())
            yield

    def adopt(self, data: Array) -> Array:
        with _plain_modes(self.device):
            return data.detach()

    def kind(self, data: Array) -> str:
        return _kind(data.dtype)

    def gather(self, data: Array, index: Array) -> Array:
        if data.dtype in _SIGNED:  # CUDA cannot index these.
            return data.view(_SIGNED[data.dtype])[index].view(data.dtype)
        return data[index]

    def from_host(self, x: HostArray) -> Array:
        dtype = np.float32 if x.dtype == np.float64 and not self.has_float64 else x.dtype
        # The copy is writable and has positive strides, as `from_numpy` requires.
        return torch.from_numpy(np.array(x, dtype=dtype, order="C")).to(self.device)

    def to_host(self, x: Array) -> HostArray:
        x = x.detach().cpu()
        if x.is_floating_point() and x.dtype.itemsize < 4:
            x = x.float()  # NumPy has no bfloat16 or float8.
        return np.asarray(x.resolve_neg().numpy())

    @property
    def block_bytes(self) -> int:
        # A GPU needs large launches to be busy; a CPU needs its cache.
        return 2**23 if self.device.type == "cpu" else 2**28

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        return torch.addmm(bias, x, centers.T)

    def batched_matmul(self, x: Array, tiles: Array, tables: Array, owners: Array) -> Array:
        return torch.bmm(x[tiles], tables[owners])

    def clip(self, x: Array, low: float | None = None, high: float | None = None) -> Array:
        return torch.clamp(x, low, high)

    def squared_norms(self, x: Array) -> Array:
        if x.shape[-1] < MIN_NORM_WIDTH or x.dtype != torch.float32:
            return super().squared_norms(x)
        return torch.linalg.vector_norm(x, dim=-1).square_()

    def directions(self, stored: Array) -> tuple[Array, Array]:
        if stored.dtype != torch.float16:
            return super().directions(stored)
        # Both steps widen as they read.
        lengths = torch.linalg.vector_norm(stored, dim=1, dtype=torch.float32)
        divisors = lengths.clamp(self.tiny)
        return stored / divisors[:, None], lengths / divisors

    def order(self, keys: Array, below: int) -> Array:
        # A radix sort takes a pass for each byte of the keys.
        narrow = torch.int16 if below < 2**15 else torch.int32 if below < 2**31 else keys.dtype
        return torch.argsort(keys.to(narrow), stable=True)

    def inverse_order(self, order: Array) -> Array:
        return torch.empty_like(order).scatter_(0, order, self.arange(len(order)))

    def manhattan_distances(self, x: Array, y: Array) -> Array:
        return torch.cdist(x, y, p=1)

    def top_k(self, scores: Array, k: int) -> tuple[Array, Array]:
        if k == 1:
            return tuple(torch.max(scores, dim=1, keepdim=True))  # type: ignore[return-value,unused-ignore]
        return tuple(torch.topk(scores, k, dim=1))  # type: ignore[return-value,unused-ignore]

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        if weights is not None:
            values = values * weights.to(values.dtype)[:, None]
        return values.new_zeros((size, values.shape[1])).index_add_(0, segments, values)

    def running_sum(self, values: Array) -> Array:
        if not torch.are_deterministic_algorithms_enabled():
            return super().running_sum(values)
        # CUDA's own raises in this mode, in some versions. Hillis and Steele's scan does not.
        for shift in (2**power for power in range((values.shape[-1] - 1).bit_length())):
            later = values[..., shift:] + values[..., :-shift]
            values = torch.cat([values[..., :shift], later], dim=-1)
        return values

    def segment_max(self, values: Array, segments: Array, floors: Array) -> Array:
        return floors.scatter_reduce(0, segments, values, "amax")

    def unique_inverse(self, keys: Array, below: int) -> tuple[Array, Array]:
        distinct, inverse = torch.unique(keys, return_inverse=True)
        return distinct, inverse


@dataclass(frozen=True)
class MpsBackend(TorchBackend):
    """Apple's GPUs, which have no float64 and little support for int64."""

    has_float64: ClassVar[bool] = False

    def high_bits(self, x: Array, n_low: int) -> Array:
        # torch 2.4 has no shifts here. With its low bits cleared, the number is exact in float32.
        return ((x & -(2**n_low)).float() * 2.0**-n_low).to(x.dtype)

    def manhattan_distances(self, x: Array, y: Array) -> Array:
        # `cdist` holds rows × landmarks × features at once.
        return Backend.manhattan_distances(self, x, y)

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        if size > MAX_ONE_HOT_SEGMENTS:
            return super().segment_sum(values, segments, size, weights)

        # `index_add_` takes the rows of a segment one at a time, which is slow where there are few.
        def part(rows: slice) -> Array:
            one_hot = (self.arange(size)[:, None] == segments[rows]).to(values.dtype)
            return (one_hot if weights is None else one_hot * weights[rows]) @ values[rows]

        return self.summed_blocks(part, values.shape[0], size)

    def segment_max(self, values: Array, segments: Array, floors: Array) -> Array:
        if TorchVersion(torch.__version__) < MPS_SCATTER_REDUCE:
            return Backend.segment_max(self, values, segments, floors)
        # The maximum of integers needs macOS 15, and labels are exact in float32.
        return floors.float().scatter_reduce(0, segments, values.float(), "amax").to(floors.dtype)

    def unique_inverse(self, keys: Array, below: int) -> tuple[Array, Array]:
        # `unique` casts its input to int32, and is reported to fail from 2²⁴ on.
        if below > FLOAT32_INTEGERS:
            return Backend.unique_inverse(self, keys, below)
        return super().unique_inverse(keys, below)


@dataclass(frozen=True)
class BorrowingBackend(NumpyBackend):
    """CPU tensors seen as NumPy arrays, whose row-wise `argmax` is ten times faster."""

    @property
    def library(self) -> str:
        return "torch"

    @property
    def max_threads(self) -> int:
        return min(super().max_threads, torch.get_num_threads())

    @contextmanager
    def context(self) -> Iterator[None]:
        with super().context(), _plain_modes(torch.device("cpu")):
            yield

    def adopt(self, data: Array) -> Array:
        data = data.detach()
        foreign = data.is_floating_point() and data.dtype not in _NUMPY_FLOATS
        return data if foreign or data.is_complex() or data.is_neg() else data.numpy()

    def kind(self, data: Array) -> str:
        return super().kind(data) if isinstance(data, np.ndarray) else _kind(data.dtype)

    def read(self, data: Array, rows: slice | Array) -> Array:
        if isinstance(data, np.ndarray):
            return super().read(data, rows)
        if data.dtype == torch.bfloat16 and not data.is_neg():
            # The top half of a float32; a shift leaves torch's own threads asleep.
            bits = data.view(torch.uint16).numpy()[rows]
            return np.left_shift(bits, 16, dtype=np.uint32).view(np.float32)
        block = data[rows if isinstance(rows, slice) else torch.from_numpy(rows)]
        wide = _kind(data.dtype) == "wide"
        return block.to(torch.float64 if wide else torch.float32).resolve_neg().numpy()

    def export(self, x: Array) -> Array:
        return torch.from_numpy(x if x.flags.writeable else x.copy())


_NUMPY_FLOATS = (torch.float16, torch.float32, torch.float64)
_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}
_FLOAT64_SUPPORT: dict[torch.device, bool] = {}


def _supports_float64(device: torch.device) -> bool:
    if device not in _FLOAT64_SUPPORT:
        try:
            torch.empty((0,), dtype=torch.float64, device=device)
        except TypeError:  # MPS
            _FLOAT64_SUPPORT[device] = False
        else:
            _FLOAT64_SUPPORT[device] = True
    return _FLOAT64_SUPPORT[device]


def _kind(dtype: torch.dtype) -> str:
    if dtype.is_complex:
        return "complex"
    if dtype.is_floating_point:
        return "narrow" if dtype.itemsize <= 4 else "wide"
    return "narrow" if dtype.itemsize <= 2 else "wide integer"


def draw_seed(generator: torch.Generator) -> int:
    return int(torch.randint(2**62, (), generator=generator, device=generator.device))


def refuse_tracing() -> None:
    """A trace would keep the example's choices of rows, and give wrong labels for any other."""
    if torch.jit.is_tracing() or getattr(torch.compiler, "is_exporting", bool)():
        raise RuntimeError(
            "This call cannot be traced or exported, since its steps depend on the data. "
            "Use `model.to_torch()`, a module that gives the labels of `predict`."
        )


def torch_backend(tensor: torch.Tensor, native: bool) -> Backend:
    if tensor.layout != torch.strided or tensor.is_quantized:
        raise TypeError(
            "Sparse and quantized tensors are not supported; "
            "pass a dense one, from `.to_dense()` or `.dequantize()`."
        )
    if tensor.is_meta:
        raise ValueError("A meta tensor has no values; move the data to a real device.")
    if tensor.device.type == "cpu" and not native:
        return BorrowingBackend()
    return TorchBackend.on(tensor.device)
