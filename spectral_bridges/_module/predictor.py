"""The module that labels rows, by the stages of `predict` on a backend that can be traced."""

import json
import math
from collections.abc import Callable
from typing import Any, Self

import torch

from .._backends import to_host
from .._backends._traceable import TraceableBackend
from .._data import Block
from .._fitted.model import Model
from .._fitted.prediction import labelling_cells
from .._typing import Array
from .state import put_together, take_apart

VERSION = 1
RECORD_NAMES = ("frame", "cells", "labelling")


class Predictor(torch.nn.Module):
    """Maps (..., n_features) rows to int64 labels. Noise, and a row that is not finite, gets -1.

    All its state is buffers. One of them, `layout`, holds the JSON text that describes the others.
    """

    def __init__(self, model: Model, n_features: int) -> None:
        super().__init__()
        frame, arrays = model.encoder.frame, dict[str, Array]()
        if frame.kernel_map is not None and callable(frame.kernel_map.kernel.function):
            raise ValueError(
                "to_torch cannot express a callable kernel, since a module's state holds no code; "
                "use a named kernel, or call `predict`."
            )
        records = zip(RECORD_NAMES, (frame, labelling_cells(model), model.labelling), strict=True)
        layout = {name: take_apart(record, name, arrays) for name, record in records}
        facts = {"version": VERSION, "n_features": n_features, "precision": model.encoder.precision}
        text = json.dumps(facts | layout | {"arrays": list(arrays)})
        with torch.inference_mode(False):
            state = {name: torch.tensor(to_host(x)) for name, x in arrays.items()}
            self._take(state | {"layout": torch.tensor(list(text.encode()), dtype=torch.uint8)})

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        n_features = self._layout["n_features"]
        if not torch.jit.is_tracing() and rows.shape[-1:] != (n_features,):
            raise ValueError(
                f"The rows have shape {tuple(rows.shape)}, but the model was fitted on "
                f"{n_features} features; pass those along the last axis."
            )
        if rows.device != self.layout.device:
            raise ValueError(
                f"The rows are on {rows.device}, but the module is on {self.layout.device}; "
                "move it with `.to(rows.device)`."
            )
        backend = TraceableBackend.at(rows.device, self._layout["precision"])
        flat = rows.detach().reshape(-1, n_features)
        with torch.autocast(rows.device.type, enabled=False):
            if torch.compiler.is_compiling() or torch.jit.is_tracing():
                labels = self._labels(backend, flat)
            else:  # Outside a graph, blocks can bound the memory.
                width = max(self.cells_index_points.shape[0], n_features)
                blocks = flat.split(backend.block_rows(width))
                labels = torch.cat([self._labels(backend, block) for block in blocks])
        return labels.reshape(rows.shape[:-1])

    def extra_repr(self) -> str:
        n_clusters = put_together(self._layout["labelling"], self.get_buffer).n_clusters
        return f"n_features={self._layout['n_features']}, n_clusters={n_clusters}"

    def _labels(self, backend: TraceableBackend, rows: torch.Tensor) -> torch.Tensor:
        frame, cells, labelling = [
            put_together(self._layout[name], lambda name: getattr(self, name))
            for name in RECORD_NAMES
        ]
        x = frame.apply(backend, backend.read(rows, slice(None)))
        # A graph cannot raise, and NaN must not turn into an index.
        is_finite = backend.squared_norms(x) < math.inf
        x = torch.where(is_finite[:, None], x, 0.0)
        votes = cells.votes(backend, Block(slice(None), x, backend.squared_norms(x), None))
        return torch.where(is_finite, labelling.labels(backend, votes), -1)

    def _take(self, state: dict[str, torch.Tensor]) -> None:
        """Replace all the buffers."""
        self._layout = _read_layout(state["layout"])
        self._buffers.clear()
        for name, tensor in state.items():
            self.register_buffer(name, tensor)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *more: Any) -> None:
        """Take on the shapes of the incoming fit, so that torch can copy its values."""
        if (text := state.get(prefix + "layout")) is not None:
            names = [prefix + name for name in (*_read_layout(text)["arrays"], "layout")]
            if missing := [name for name in names if name not in state]:
                raise ValueError(f"The state lacks {missing}; pass the whole `state_dict()`.")
            device = self.layout.device
            self._take({x.removeprefix(prefix): state[x].to(device, copy=True) for x in names})
        super()._load_from_state_dict(state, prefix, *more)

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        """Follow a parent to another device, but never to another dtype."""

        def moved(tensor: torch.Tensor) -> torch.Tensor:
            result = fn(tensor)
            return result if result.dtype == tensor.dtype else tensor.to(result.device)

        super()._apply(moved, recurse)  # type: ignore[no-untyped-call,unused-ignore]
        return self


def _read_layout(text: torch.Tensor) -> dict[str, Any]:
    layout: dict[str, Any] = json.loads(bytes(text.tolist()))
    if layout["version"] > VERSION:
        raise ValueError("The state is from a newer release; upgrade spectral-bridges-xp.")
    return layout
