"""The torch backend, with some of its kernels replaced by fused ones.

Each is probed when it first meets a kind of rows. One that cannot be built, or is wrong, gives way
to its plain twin.
"""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch

from ..._typing import Array
from .._torch import TorchBackend
from .._trust import symptom_of
from . import launches
from .probes import Variant, is_right
from .rows import StoredRows

# The types that the kernels read as they are. Others are first widened.
READ_TYPES = (torch.float16, torch.bfloat16, torch.float32)
# Selection takes a round for each of the k best, and a row's shortlists must fit in registers.
MAX_K, MAX_CANDIDATES = 32, 4096
# A kernel holds less than its plain twin by about these factors, so its blocks can be larger.
FRAMED_SAVING, NEAREST_SAVING, PROBED_SAVING = 8, 8, 3

_lock = threading.Lock()
# For each device, kernel and variant that has been tried: what is wrong with it, if anything.
_symptoms: dict[tuple[torch.device, str, Variant], str] = {}


def faults_on(device: torch.device) -> dict[str, str]:
    """Return what is wrong with each kernel that has failed on `device` so far."""
    return {name: x for (place, name, _), x in _symptoms.items() if x and place == device}


def _measured(x: Array) -> StoredRows:
    return x if isinstance(x, StoredRows) else launches.measured(x, False, None, 1.0)


def _unmeasured(x: Array) -> StoredRows:
    return x if isinstance(x, StoredRows) else StoredRows(x)


def _written_out(x: Array) -> Array:
    return x.written_out() if isinstance(x, StoredRows) else x


def _bridge_sums(
    scores: Array, best: Array, cells: Array, stretch: Array, _p: float, weights: Array | None
) -> Array:
    return launches.sums(StoredRows(scores), cells, len(stretch), weights, best, stretch)


# Each takes the arguments of its plain twin.
FUSED: dict[str, Callable[..., Any]] = {
    "framed": lambda *arguments: (rows := launches.measured(*arguments), rows.norms),
    "scores": lambda x, *rest: launches.scores(_measured(x), *rest),
    "nearest": lambda x, *rest: launches.nearest(_measured(x), *rest),
    "nearest_listed": lambda x, *rest: launches.nearest_listed(_measured(x), *rest),
    "distances_to": lambda x, *rest: launches.distances(_unmeasured(x), *rest),
    "segment_sum": lambda x, *rest: launches.sums(_unmeasured(x), *rest),
    "elect": launches.elect,
    "bridge_sums": _bridge_sums,
}


@dataclass(frozen=True)
class FusedBackend(TorchBackend):
    # The kernels that have run. The same set serves this backend at every precision.
    ran: set[str] = field(default_factory=set, compare=False)

    @property
    def fused_kernels(self) -> list[str]:
        return sorted(self.ran)

    def framed_width(self, stored: Array) -> int:
        return int(stored.shape[1]) // (FRAMED_SAVING if stored.dtype in READ_TYPES else 1)

    def nearest_width(self, n_centers: int) -> int:
        return n_centers // NEAREST_SAVING if self.precision == "float32" else n_centers

    def probed_width(self, n_lists: int, n_candidates: int) -> int:
        width = super().probed_width(n_lists, n_candidates)
        return width // PROBED_SAVING if self.precision == "float32" else width

    def gather(self, data: Array, index: Array) -> Array:
        return data.at(index) if isinstance(data, StoredRows) else super().gather(data, index)

    def framed(
        self, stored: Array, cosine: bool, origin: Array | None, scale: float
    ) -> tuple[Array, Array]:
        stored = stored if stored.dtype in READ_TYPES else self.cast(stored)
        rows, norms = self._run("framed", True, stored, cosine, origin, scale, origin=origin)
        return rows, norms

    def scores(self, x: Array, centers: Array, bias: Array) -> Array:
        return self._run("scores", isinstance(x, StoredRows), x, centers, bias)

    def nearest(self, x: Array, centers: Array, bias: Array, k: int) -> tuple[Array, Array]:
        suits = k <= MAX_K and launches.count_candidates(len(centers), k) <= MAX_CANDIDATES
        best, ids = self._run("nearest", suits, x, centers, bias, k)
        return best, ids

    def nearest_listed(
        self, x: Array, table: Array, ids: Array, probed: Array, k: int
    ) -> tuple[Array, Array]:
        n_candidates = probed.shape[1] * launches.count_candidates(ids.shape[2], k, "probe")
        suits = k <= MAX_K and n_candidates <= MAX_CANDIDATES
        best, ids = self._run("nearest_listed", suits, x, table, ids, probed, k)
        return best, ids

    def elect(self, strengths: Array, labels: Array, n_candidates: int) -> Array:
        suits = len(labels) <= launches.TILES["elect"]["VOTES"]
        return self._run("elect", suits, strengths, labels, n_candidates)

    def distances_to(
        self, x: Array, centers: Array, cells: Array, rows: Array | None = None
    ) -> Array:
        return self._run("distances_to", len(cells) > 0, x, centers, cells, rows)

    def segment_sum(
        self, values: Array, segments: Array, size: int, weights: Array | None = None
    ) -> Array:
        suits = isinstance(values, StoredRows)
        return self._run("segment_sum", suits, values, segments, size, weights)

    def bridge_sums(
        self,
        scores: Array,
        best: Array,
        cells: Array,
        stretch: Array,
        p: float,
        weights: Array | None,
    ) -> Array:
        return self._run("bridge_sums", p == 2, scores, best, cells, stretch, p, weights)

    def _run(self, name: str, suits: bool, x: Array, *rest: Any, origin: Array = None) -> Any:
        """Run the fused kernel if it `suits` these arguments and is sound; else its plain twin."""
        values, origin = (x.values, x.origin) if isinstance(x, StoredRows) else (x, origin)
        if suits and self.precision == "float32" and values.dtype in READ_TYPES and values.numel():
            key = (self.device, name, Variant(values.dtype, origin is not None))
            try:
                with _lock:
                    if key not in _symptoms:
                        is_sound = is_right(FUSED, *key)
                        self._record(key, "" if is_sound else "gives wrong results")
                if not _symptoms[key]:
                    result = FUSED[name](x, *rest)
                    self.ran.add(name)
                    return result
            except Exception as error:  # Other strides or widths need builds of their own.
                self._record(key, symptom_of(self, error))
        return getattr(super(), name)(_written_out(x), *rest)

    def _record(self, key: tuple[torch.device, str, Variant], symptom: str) -> None:
        _symptoms[key] = symptom
        if symptom:
            warnings.warn(
                f"On device {self.device}, the Triton kernel {key[1]} {symptom}, and plain torch "
                "stands in. Results stay right, but fits may be slower. Set "
                "SPECTRAL_BRIDGES_TRITON=0 to do without Triton.",
                stacklevel=2,
            )
