"""SciPy's sparse matrices, made dense only a block at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HOST, randomized_eigenpairs
from .._typing import Array, HostArray
from ._source import Rows

# With more columns than this, even the centres would be too large, so rows are first reduced.
MAX_DENSE_COLUMNS = 4096
REDUCED_COLUMNS = 128
POWER_ITERATIONS = 4


def as_csr(data: Any) -> Any:
    """Return rows that can be sliced, and hold each entry once; the caller's stay as they are."""
    data = scipy.sparse.csr_array(data)
    if not data.has_canonical_format:
        data = data.copy()
        data.sum_duplicates()
    return data


@dataclass(frozen=True)
class SparseRows(Rows):
    @property
    def width(self) -> int:
        if self.frame is None or self.frame.reduction is None:
            return super().width
        return max(self.frame.reduction.shape[1], self.frame.width)

    @property
    def too_wide(self) -> bool:
        return self.n_features > MAX_DENSE_COLUMNS

    def fetch(self, where: slice | Array) -> Array:
        return self.backend.read(self.data[where].toarray(), slice(None))

    def prepared(self, where: slice | Array) -> Array:
        if self.frame is None or self.frame.reduction is None:
            return super().prepared(where)
        reduced = (
            self._scaled(self.data[where], self.frame.cosine, self.frame.links)
            @ self.frame.reduction
        )
        return self.frame.apply_reduced(self.backend, reduced)

    def reduction(self, cosine: bool, seed: int) -> tuple[Rows, Array | None]:
        """Find the leading singular vectors, by subspace iteration on the side of the rows."""
        if not self.too_wide:
            return self, None
        x = self._scaled(self.data if self.index is None else self.data[self.index], cosine)
        if not np.isfinite(x.data).all():
            self._refuse()
        count = min(REDUCED_COLUMNS, x.shape[0])
        unit = x / (np.abs(x.data).max(initial=0) or 1)
        left = np.random.default_rng(seed).normal(size=(x.shape[0], count)).astype(x.dtype)
        squares, left = randomized_eigenpairs(
            HOST, lambda columns: unit @ (unit.T @ columns), left, POWER_ITERATIONS
        )
        kept = squares > self.backend.eps * count * squares[-1]
        gains = np.where(kept, 1 / np.sqrt(np.where(kept, squares, 1)), 0)
        columns = unit.T @ (left * gains).astype(x.dtype)
        return Rows(self.backend, x @ columns, self.weights, self.weight_unit), columns

    def _scaled(self, block: Any, cosine: bool, links: str | None = None) -> Any:
        values: HostArray = block.data.astype(np.float64)
        if links == "unweighted":
            values = np.where(np.isfinite(values), 1.0, values)
        if cosine:
            rows = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
            norms = np.sqrt(np.bincount(rows, values * values, block.shape[0]))
            values = values / np.where(norms == 0, 1, norms)[rows]
        parts = (values.astype(self.backend.precision), block.indices, block.indptr)
        return scipy.sparse.csr_array(parts, shape=block.shape)
