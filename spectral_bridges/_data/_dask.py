"""A Dask array as a source: each chunk is one part, visited where it lives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from .._backends import Backend, move, move_all, select_backend
from .._typing import Array, HostArray
from ._checks import as_matrix
from ._sampling import draw
from ._source import RowMap, Rows, Scan, Source

T = TypeVar("T")

# Partial results are added this many at a time, so no worker holds them all.
FAN_IN = 4


@dataclass(frozen=True)
class DaskSource(Source):
    """Chunks of whole rows; the backend is that of one chunk."""

    @staticmethod
    def example_chunk(data: Array) -> Array:
        from dask.array.utils import meta_from_array

        meta = meta_from_array(data)
        _check_chunk(meta)
        return as_matrix(np.zeros_like(meta, shape=(1, 1)))

    @classmethod
    def over(cls, backend: Backend, data: Array) -> "DaskSource":
        if any(math.isnan(size) for size in data.shape):
            data = as_matrix(data[...].copy().compute_chunk_sizes())
        return cls(backend, data.rechunk({1: -1}))

    def sample(self, size: int, seed: int) -> Rows:
        import dask

        positions, weights = draw(self.n_rows, self.weights, size, seed)
        tasks = []
        for rows, chunk in self._chunks():
            low, high = np.searchsorted(positions, [rows.start, rows.stop])
            if high > low:
                take = partial(_take, positions[low:high] - rows.start)
                tasks.append(self._task(take, chunk, rows.start))
        pieces = [move(piece, self.backend) for piece in dask.compute(*tasks)]
        matrix = self.backend.xp.concat(pieces)
        return Rows(self.backend, matrix, weights, self.weight_unit, self.frame)

    def scan(self, visit: Callable[[Rows], Scan]) -> Scan:
        import dask

        scans = self._visit_all(visit, self.weights)
        level = [dask.delayed(replace)(scan, per_row=None) for scan in scans]
        while len(level) > 1:
            groups = range(0, len(level), FAN_IN)
            level = [dask.delayed(_combine)(*level[i : i + FAN_IN]) for i in groups]
        example = self._try(visit).per_row
        if example is None:
            total: Scan = level[0].compute()
            return move_all(total, self.backend)
        # Persisted together, so that both come from one computation of each chunk.
        # Older Dask optimizes each apart, which would part them again.
        joined = self._join([scan.per_row for scan in scans], example)
        summary, per_row = dask.persist(level[0], joined, optimize_graph=False)
        total = summary.compute()
        return replace(move_all(total, self.backend), per_row=per_row)

    def map(self, visit: Callable[[Rows], Array]) -> Array:
        return self._join(self._visit_all(visit, None), self._try(visit))

    def _chunks(self) -> list[tuple[slice, Any]]:
        edges = np.cumsum([0, *self.data.chunks[0]]).tolist()
        # When older Dask optimizes a persisted array, its chunks turn into their keys.
        delayed = self.data.to_delayed(optimize_graph=False)[:, 0]
        chunks = zip(edges, edges[1:], delayed, strict=False)
        return [(slice(start, stop), chunk) for start, stop, chunk in chunks if stop > start]

    def _task(self, visit: Any, chunk: Any, first_row: int, **seen: Any) -> Any:
        import dask

        return dask.delayed(_visit_chunk)(visit, chunk, self.backend.precision, first_row, **seen)

    def _visit_all(self, visit: Callable[[Rows], object], weights: HostArray | None) -> list[Any]:
        import dask

        # One graph node each, so the centres travel once a worker, not once a chunk.
        shared, frame = (dask.delayed(x, traverse=False) for x in (visit, self.frame))
        return [
            self._task(
                shared,
                chunk,
                rows.start,
                frame=frame,
                weights=None if weights is None else weights[rows] / self.weight_unit,
            )
            for rows, chunk in self._chunks()
        ]

    def _try(self, visit: Callable[[Rows], T]) -> T:
        """Visit no rows, to learn the type and shape of the result."""
        nothing = self.backend.full((0, self.n_features), 0, self.data.dtype)
        return visit(Rows(self.backend, nothing, frame=self.frame))

    def _join(self, pieces: list[Any], example: Array) -> Array:
        import dask.array as da

        sizes = [size for size in self.data.chunks[0] if size]
        return da.concatenate(
            [
                da.from_delayed(piece, (size, *example.shape[1:]), meta=example)
                for piece, size in zip(pieces, sizes, strict=True)
            ]
        )


def _check_chunk(chunk: Array) -> None:
    if type(chunk).__module__.startswith(("scipy.sparse", "sparse.", "cupyx.")):
        raise TypeError(
            "X is a Dask array of sparse chunks. Pass `X.compute()` as one SciPy sparse matrix, or "
            "make each chunk dense with `X.map_blocks(lambda c: c.toarray(), dtype=X.dtype)`."
        )
    if np.ma.is_masked(chunk):
        raise ValueError(
            "X has masked values; fill them with `dask.array.ma.filled`, or drop their rows."
        )


def _visit_chunk(
    visit: Callable[[Rows], T],
    chunk: Array,
    precision: str,
    first_row: int,
    frame: RowMap | None = None,
    weights: HostArray | None = None,
) -> T:
    _check_chunk(chunk)
    backend = select_backend(chunk).at_precision(precision)
    with backend.context(), backend.serial():  # Dask already runs one task a core.
        frame = move_all(frame, backend)
        return visit(Rows(backend, backend.adopt(chunk), weights, frame=frame, first_row=first_row))


def _take(positions: HostArray, part: Rows) -> Array:
    return part.subset(positions, None).raw()


def _combine(*scans: Scan) -> Scan:
    backend = select_backend(scans[0].sums[0])
    with backend.context():
        return reduce(lambda a, b: a.plus(b, backend), move_all(scans, backend))
