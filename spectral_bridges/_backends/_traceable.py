"""Torch's kernels for graphs, in which no shape may depend on the data."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import ClassVar

import array_api_compat.torch
import torch

from .._typing import Array
from ._lists import without_padding
from ._torch import TorchBackend


def _take_along_axis(x: Array, indices: Array, axis: int) -> Array:
    """`torch.take_along_dim` would fix the size of the batch."""
    return x.gather(axis, indices)


_NAMESPACE = SimpleNamespace(**vars(array_api_compat.torch) | {"take_along_axis": _take_along_axis})


@dataclass(frozen=True)
class TraceableBackend(TorchBackend):
    has_static_shapes: ClassVar[bool] = True

    @staticmethod
    def at(device: torch.device, precision: str) -> "TraceableBackend":
        return TraceableBackend(_NAMESPACE, device, precision)

    def nearest_listed(
        self, x: Array, table: Array, ids: Array, probed: Array, k: int
    ) -> tuple[Array, Array]:
        """Score every list of the one set, and keep those that were probed."""
        scores = torch.einsum("nd,ldp->nlp", x, table[:, :-1, :]) + table[:, -1, :]
        scores = scores.gather(1, probed[:, :, None].expand(-1, -1, table.shape[2]))
        best, columns = self.top_k(scores.flatten(1), k)
        return without_padding(self, best, ids[probed].flatten(1).gather(1, columns))
