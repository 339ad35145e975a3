"""Arrays on disk, such as h5py's, zarr's and AnnData's backed ones: read in storage order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._typing import Array
from ._sampling import draw
from ._source import Rows, Scan, Source
from ._sparse import SparseRows, as_csr

# A span is whole chunks of about this size, so that each is decompressed once a pass...
SPAN_BYTES = 2**25
# ...unless one row of chunks is larger than this.
MAX_SPAN_BYTES = 2**28
SPARSE_SPAN_ROWS = 2**14


def is_stored(data: Any) -> bool:
    sliceable = all(hasattr(data, name) for name in ("shape", "dtype", "__getitem__"))
    backed = hasattr(data, "chunks") or hasattr(data, "to_memory")
    # xarray has `chunks` too, but wraps an array.
    return sliceable and backed and not hasattr(data, "coords") and not hasattr(data, "dask")


@dataclass(frozen=True)
class StoredSource(Source):
    def sample(self, size: int, seed: int) -> Rows:
        positions, weights = draw(self.n_rows, self.weights, size, seed)
        pieces = []
        for part in self._parts():
            low, high = np.searchsorted(positions, part.first_row + np.array([0, part.n_rows]))
            wanted = positions[low:high] - part.first_row
            keeps_sparse = isinstance(part, SparseRows)
            pieces.append(part.data[wanted] if keeps_sparse else part.subset(wanted, None).raw())
        rows = scipy.sparse.vstack(pieces, "csr") if keeps_sparse else _joined(pieces)
        return self._held(rows, weights=weights)

    def scan(self, visit: Callable[[Rows], Scan]) -> Scan:
        total, per_row = None, []
        for scan in map(visit, self._parts()):
            total = scan if total is None else total.plus(scan, self.backend)
            per_row.append(scan.per_row)
        assert total is not None
        return replace(total, per_row=None if per_row[0] is None else _joined(per_row))

    def map(self, visit: Callable[[Rows], Array]) -> Array:
        return _joined([visit(part) for part in self._parts()])

    def _parts(self) -> Iterator[Rows]:
        size, row_bytes = SPARSE_SPAN_ROWS, self.n_features * self.data.dtype.itemsize
        if hasattr(self.data, "chunks"):
            chunk = (self.data.chunks or (1,))[0]
            size = chunk * max(SPAN_BYTES // (chunk * row_bytes), 1)
            size = min(size, max(MAX_SPAN_BYTES // row_bytes, 1))
        for start in range(0, self.n_rows, size):
            rows = slice(start, min(start + size, self.n_rows))
            weights = None if self.weights is None else self.weights[rows]
            yield self._held(self.data[rows], weights=weights, first_row=start)

    def _held(self, block: Any, **facts: Any) -> Rows:
        kind, data = (
            (SparseRows, as_csr(block))
            if scipy.sparse.issparse(block)
            else (Rows, np.asarray(block))
        )
        return kind(self.backend, data, weight_unit=self.weight_unit, frame=self.frame, **facts)


def _joined(pieces: list[Array]) -> Array:
    """Concatenate, letting go of each piece as it is copied."""
    whole = np.empty((sum(map(len, pieces)), *pieces[0].shape[1:]), pieces[0].dtype)
    stop = len(whole)
    while pieces:
        piece = pieces.pop()
        whole[stop - len(piece) : stop] = piece
        stop -= len(piece)
    return whole
