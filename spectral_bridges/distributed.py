"""Fitting rows that are spread over the ranks of a `torch.distributed` group."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import array_api_compat
import numpy as np
import torch
import torch.distributed as dist

from ._backends import move, move_all, select_backend
from ._data import (
    Rows,
    Scan,
    Source,
    as_matrix,
    as_weights,
    keep_above,
    threshold,
    top_priorities,
    wrap,
)
from ._estimator import SpectralBridges
from ._typing import Array, HostArray

__all__ = ["fit_sharded"]

T = TypeVar("T")

_HOST = select_backend(np.empty(0))


def fit_sharded(
    model: SpectralBridges,
    local_rows: Any,
    group: Any = None,
    *,
    sample_weight: Any = None,
    previous_labels: Any = None,
) -> SpectralBridges:
    """Fit `model` on the rows of all ranks; call it on every rank of `group`.

    Only a bounded sample, and sums that do not grow with the rows, cross between ranks. An error
    on one rank is raised on all of them. With NCCL, call `torch.cuda.set_device` first.

    Parameters
    ----------
    model : SpectralBridges
        Built alike on every rank. `random_state` is read from the first.
    local_rows : tensor or NumPy array of shape (n_rows, n_features)
        This rank's rows. Shards may be uneven, or empty with shape (0, n_features).
    group : ProcessGroup, optional
        By default, all ranks.
    sample_weight : array of shape (n_rows,), optional
        A row of weight 2 counts as two copies of it.
    previous_labels : array of shape (n_rows,), optional
        The labels that this rank's rows had before, as in `fit`. Pass them on every rank or none.

    Returns
    -------
    SpectralBridges
        `model`, identical on every rank except for `labels_`, which covers `local_rows`.

    Examples
    --------
    >>> import torch
    >>> import torch.distributed as dist
    >>> from spectral_bridges import SpectralBridges
    >>> from spectral_bridges.distributed import fit_sharded
    >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
    >>> rows = torch.tensor([[0.0], [0.1], [0.2], [9.0], [9.1]])
    >>> fit_sharded(SpectralBridges(2, random_state=0), rows).labels_
    tensor([0, 0, 0, 1, 1])
    >>> dist.destroy_process_group()
    """
    if not (dist.is_available() and dist.is_initialized()):
        raise RuntimeError("Call `torch.distributed.init_process_group` before `fit_sharded`.")
    if dist.get_rank(group) < 0:
        raise ValueError("This rank is not in `group`; call `fit_sharded` on its members only.")
    channel = _Channel(group)
    earlier = vars(model).copy() if isinstance(model, SpectralBridges) else None
    try:
        if earlier is None:
            raise TypeError(f"model must be a SpectralBridges, not {type(model).__name__}.")
        shard = _open_shard(channel, model, local_rows, sample_weight)
        if len(set(channel.exchange(previous_labels is None))) > 1:
            raise ValueError("Only some ranks passed previous_labels; pass -1 for unknown rows.")
        model._fit(shard, local_rows, previous_labels)
        channel.exchange(None)  # No rank returns a model unless all do.
    except BaseException as error:
        if earlier is not None:
            model.__dict__ = earlier
        if isinstance(error, Exception):
            channel.report(error)
        raise
    return model


def _collective_device(config: str, places: list[str]) -> str:
    """Sum where every rank's data is, if the group serves that; `config` is like "cpu:gloo"."""
    served = [entry.partition(":")[0] for entry in config.split(",")]
    if len(set(places)) == 1 and places[0] in served:
        return places[0]
    return "cpu" if "cpu" in served else served[0]


@dataclass
class _Channel:
    """Collectives that each begin with `exchange`, where a failed rank joins in to say so."""

    group: Any
    # After a failure that every rank has seen, or a lost connection, nobody is listening.
    closed: bool = False

    @property
    def rank(self) -> int:
        return int(dist.get_rank(self.group))

    def exchange(self, value: T) -> list[T]:
        """Return every rank's small `value`, or raise the first rank's failure."""
        messages = self._gather(("ok", value))
        for rank, (status, content) in enumerate(messages):
            if status != "ok":
                self.closed = True
                kind = {"ValueError": ValueError, "TypeError": TypeError}.get(status, RuntimeError)
                raise kind(f"Rank {rank} failed: {content}")
        return [content for _, content in messages]

    def report(self, error: Exception) -> None:
        if not self.closed:
            error.add_note(f"Raised on rank {self.rank} of fit_sharded.")
            self._gather((type(error).__name__, str(error)))

    def add(self, arrays: tuple[Array, ...]) -> list[torch.Tensor]:
        """Sum arrays of one shape and dtype over the ranks."""
        here = "cuda" if getattr(arrays[0], "is_cuda", False) else "cpu"
        kind = _collective_device(str(dist.get_backend_config(self.group)), self.exchange(here))
        device = arrays[0].device if kind == here == "cuda" else torch.device(kind)
        tensors = [
            torch.as_tensor(move(x, _HOST) if kind == "cpu" else x, device=device).contiguous()
            for x in arrays
        ]
        self.exchange(None)
        for tensor in tensors:
            self._call(dist.all_reduce, tensor)
        return tensors

    def broadcast(self, value: T) -> T:
        # Pickled first, so that a failure is reported before anyone waits for the value.
        box = [pickle.dumps(value) if self.rank == 0 else b""]
        self.exchange(None)
        first = 0 if self.group is None else dist.get_global_rank(self.group, 0)
        self._call(dist.broadcast_object_list, box, first)
        received: T = pickle.loads(box[0])
        return received

    def _gather(self, message: tuple[str, Any]) -> list[Any]:
        messages: list[Any] = [None] * dist.get_world_size(self.group)
        self._call(dist.all_gather_object, messages, message)
        return messages

    def _call(self, collective: Callable[..., object], *arguments: Any) -> None:
        try:
            collective(*arguments, group=self.group)
        except RuntimeError as error:
            self.closed = True
            raise RuntimeError(
                f"fit_sharded lost contact with another rank; restart the job. ({error})"
            ) from error


@dataclass(frozen=True, kw_only=True)
class _Shards(Source):
    """The rows of all ranks, of which `data` holds this one's."""

    channel: _Channel
    total_rows: int

    @property
    def n_rows(self) -> int:
        return self.total_rows

    @property
    def total_weight(self) -> float:
        return sum(self.channel.exchange(self._local.total_weight))

    @property
    def _local(self) -> Rows:
        seen = (self.weights, self.weight_unit, self.frame, self.checked)
        return Rows(self.backend, self.data, *seen, first_row=self.first_row)

    def sample(self, size: int, seed: int) -> Rows:
        return self.numbered_sample(size, seed)[1]

    def numbered_sample(self, size: int, seed: int) -> tuple[HostArray, Rows]:
        backend, local, exchange = self.backend, self._local, self.channel.exchange
        positions, priorities = top_priorities(
            local.n_rows, self.weights, size, seed, self.first_row
        )
        level = threshold(np.concatenate(exchange(priorities)), size)
        positions, weights = keep_above(positions, priorities, self.weights, level)
        mine = local.subset(positions, None).raw()
        counts, all_weights, kinds = zip(
            *exchange((len(positions), weights, backend.kind(mine))), strict=True
        )
        # Shards are uneven, so each fills its own stretch of one buffer, and these are added.
        dtype = backend.xp.float64 if "wide" in kinds else backend.xp.float32
        buffer = backend.full((sum(counts), self.n_features), 0, dtype)
        start = sum(counts[: self.channel.rank])
        buffer[start : start + len(positions), ...] = mine
        (rows,) = self._added((buffer,))
        weights = None if weights is None else np.concatenate(all_weights)
        return positions, Rows(backend, rows, weights, self.weight_unit, self.frame)

    def scan(self, visit: Callable[[Rows], Scan]) -> Scan:
        scan, backend = visit(self._local), self.backend
        picked = scan.picked
        if picked is not None:
            picks = move_all(tuple(self.channel.exchange(move_all(picked, _HOST))), backend)
            picked = reduce(lambda a, b: a.merge(b, backend), picks)
        return Scan(self._added(scan.sums), picked, scan.per_row)

    def map(self, visit: Callable[[Rows], Array]) -> Array:
        return self._local.map(visit)

    def agree(self, value: T) -> T:
        return move_all(self.channel.broadcast(move_all(value, _HOST)), self.backend)

    def pooled(self, values: HostArray) -> HostArray:
        return np.concatenate(self.channel.exchange(values))

    def _added(self, arrays: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(move(total, self.backend) for total in self.channel.add(arrays))


def _open_shard(
    channel: _Channel, model: SpectralBridges, rows: Any, sample_weight: Any
) -> _Shards:
    data = as_matrix(rows, "local_rows", allow_empty=True)
    if not (isinstance(data, np.ndarray) or array_api_compat.is_torch_array(data)):
        raise TypeError(f"local_rows is a {type(data).__name__}; pass a tensor or a NumPy array.")
    local = wrap(data, "local_rows")
    weights = as_weights(sample_weight, local.n_rows)
    heaviest = None if weights is None else float(weights.max(initial=0))
    params = {
        name: getattr(value, "__qualname__", "a callable") if callable(value) else repr(value)
        for name, value in model.get_params(deep=False).items()
        if name not in ("random_state", "verbose")
    }
    facts = (local.n_rows, local.n_features, local.backend.precision, heaviest, params)
    sizes, widths, precisions, peaks, settings = zip(*channel.exchange(facts), strict=True)
    if len(set(widths)) > 1:
        raise ValueError(f"The ranks' rows have {list(widths)} features; pass the same columns.")
    if any(other != params for other in settings):
        raise ValueError("The ranks' models have different parameters; build them alike.")
    if sum(sizes) == 0:
        raise ValueError("No rank has any rows; pass at least one.")
    filled = [rank for rank, size in enumerate(sizes) if size]
    unit = max(1.0 if peaks[rank] is None else peaks[rank] for rank in filled)
    if unit == 0:
        raise ValueError("Every sample_weight is zero; give at least one row a positive weight.")
    if weights is None and any(peak is not None for peak in peaks):
        weights = np.ones(local.n_rows)
    backend = local.backend.at_precision(max(precisions[rank] for rank in filled))
    first_row = sum(sizes[: channel.rank])
    return _Shards(
        backend,
        local.data,
        weights,
        unit,
        channel=channel,
        first_row=first_row,
        total_rows=sum(sizes),
    )
